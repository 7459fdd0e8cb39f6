"""The mean flow of new rows, its variance and the seed of a scenario."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from ..._support.errors import InputError, LimitError
from ..._support.limits import limits
from ..._support.warnings import IdentificationWarning, warn
from ...base.covariance import MODEL_BASED
from ...base.prediction import FlowPrediction
from ...base.scenarios import Margins, Structure, effect_logs, with_stand_ins
from ...data.columns import Describe, column, describe_rows, known_codes
from ...data.labels import encode, recode
from ...formula.design import Design
from ...formula.new_rows import NewRowsDesign
from ...formula.remembering import same_values
from ...formula.shifts import with_shifts
from ...numerics.arrays import Bools, Floats, Ints
from ...numerics.cells import CellIndex
from ...numerics.covariance import outer_sum
from ...numerics.extrapolation import find_levels
from ...numerics.islands import LEAST_MEAN
from ...numerics.vanishing import vanishing_cells
from .absorbed import AbsorbedEffects
from .building import evaluate_regressors
from .inference.covariance import Errors
from .inference.curvature import Curvature
from .sample import Regressors, Sample

# Columns of the root of the effects' covariance that are solved for at once.
_BLOCK_WIDTH = 1024


class GravityPrediction(FlowPrediction):
    """The :class:`FlowPrediction` of a gravity model."""


def on_diagonal(sample: Sample, data: pd.DataFrame) -> Bools:
    """The rows within one zone, if the model leaves those out."""
    ends = sample.terms.ends
    if not ends or sample.terms.diagonal == "include" or not set(ends) <= set(data.columns):
        return np.zeros(len(data), dtype=bool)
    origins, labels = encode(column(data, ends[0]))
    destinations = recode(*encode(column(data, ends[1])), labels)
    return (origins == destinations) & (origins >= 0)


def _absorbed_index(sample: Sample, absorbed: set[str], rows: pd.DataFrame) -> CellIndex:
    """The rows' codes on the absorbed axes. The other axes do not matter, and get zeros."""
    codes = []
    for name, labels in zip(sample.names, sample.labels, strict=True):
        if name in absorbed:
            codes.append(known_codes(rows, name, labels))
        else:
            codes.append(np.zeros(len(rows), dtype=np.intp))
    return CellIndex(tuple(codes), sample.index.shape, len(rows))


class NewRows:
    """The rows of a frame that can be predicted: complete, and off an excluded diagonal."""

    def __init__(self, effects: AbsorbedEffects, design: Design, data: pd.DataFrame) -> None:
        self._effects = effects
        sample = effects.fitted
        terms = sample.terms
        absorbed = {name for term in terms.absorbed for name in term}
        self.usable = ~on_diagonal(sample, data)
        data = with_shifts(data, design.recipe.variables)
        design = NewRowsDesign(design)
        needed = list(dict.fromkeys([*design.columns, *sorted(absorbed)]))
        for name in needed:
            self.usable &= column(data, name).notna().to_numpy()
        if not self.usable.any():
            return
        has_ends = set(terms.ends) <= set(data.columns)
        in_data = describe_rows(data, terms.ends if has_ends else ())
        self._describe: Describe = lambda rows: in_data(np.flatnonzero(self.usable)[rows])
        rows = data if self.usable.all() else data.loc[self.usable]
        self._index = _absorbed_index(sample, absorbed, rows)
        self._regressors = evaluate_regressors(
            design, terms.written, sample.regressors.decays, terms.offsets, rows, self._describe
        )
        if design.unverified and not _same_regressors(self._regressors, effects):
            design.refuse_unverified()
        self._levels = find_levels(effects.layout, sample.effects, self._index)

    def _spread(self, values: Floats) -> Floats:
        whole = np.full(len(self.usable), np.nan)
        whole[self.usable] = values
        return whole

    def _log_mean(self) -> Floats:
        """-inf for a separated row, and NaN for one that the fit does not determine."""
        effects = self._effects
        levels = self._levels
        with np.errstate(all="ignore"):
            logs = self._regressors.log_mean(effects.solution.slopes)
        bad = np.flatnonzero(~np.isfinite(logs))
        if len(bad):
            raise InputError(
                f"The contiguity factor 1 + αc is not positive in {self._describe(bad)}, where c "
                "is larger than any that was fitted. Check these values."
            )
        logs += effects.values[levels].sum(axis=0)
        columns = effects.doubtful_columns(self._regressors)
        undetermined = ~effects.indeterminacy.is_estimable(levels, columns)
        if undetermined.any():
            offered = effects.offered
            solution = effects.solution
            vanishing = vanishing_cells(
                offered.index,
                offered.effects,
                effects.doubtful_columns(offered.regressors),
                solution.kept,
                solution.identified[effects.doubtful],
                self._index.take(undetermined),
                columns[:, undetermined],
            )
            logs[undetermined] = np.where(vanishing, -np.inf, np.nan)
        return logs

    def linear_predictor(self) -> Floats:
        if not self.usable.any():
            return self._spread(np.empty(0))
        logs = self._log_mean()
        lost = np.flatnonzero(np.isnan(logs))
        if len(lost):
            warn(
                f"The fitted rows do not determine the mean of {self._describe(lost)}; it is NaN. "
                "It needs an effect or a coefficient that is not identified.",
                IdentificationWarning,
            )
        return self._spread(logs)

    def mean(self) -> Floats:
        logs = self.linear_predictor()
        # A mean that underflows is tiny, not separated.
        least = np.where(np.isfinite(logs), LEAST_MEAN, 0)
        return np.maximum(np.exp(logs), least)

    def log_variance(self, errors: Errors, *, with_effects: bool) -> Floats:
        """x'Vx for each row's regressors x net of the effects, plus the effects' own share."""
        if not self.usable.any():
            return self._spread(np.empty(0))
        sample = self._effects.fitted
        solution = self._effects.solution
        layout = self._effects.layout
        if with_effects and layout.n_levels > limits.coefficients:
            raise LimitError(
                f"The errors of {layout.n_levels:,} absorbed effects are over the limit of "
                f"{limits.coefficients:,}. Pass effects_error=False for the slopes' share alone, "
                "or raise migstats.limits.coefficients."
            )
        curvature = Curvature(sample, solution, layout, errors.kind)
        net = self._regressors.jacobian(solution.slopes)[solution.identified].T  # (rows, slopes)
        net = net - sum(curvature.projection[codes] for codes in self._levels)
        variance = np.einsum("nk,nk->n", net @ errors.matrix, net)
        if with_effects and layout.n_levels:
            share = _effects_share(curvature, layout.dummies(), errors.kind, self._levels, net)
            variance += errors.factor * share
        return self._spread(np.maximum(variance, 0))


def _effects_share(
    curvature: Curvature, dummies: sparse.csr_array, kind: str, levels: Ints, net: Floats
) -> Floats:
    """The effects' variance given the slopes, and twice their covariance with them."""
    root = np.hstack(list(curvature.equations.inverse_root(_BLOCK_WIDTH)))
    covariance = root @ root.T
    share = np.zeros(len(net))
    if kind not in MODEL_BASED:
        scores = dummies * curvature.score[:, None]
        # Scores cancel within the clusters that an effect covers, so its error is never clustered.
        if kind in ("HC0", "HC1"):
            across = covariance @ (scores.T @ curvature.scores()) @ curvature.root.T
            share += 2 * sum(np.einsum("nk,nk->n", across[codes], net) for codes in levels)
        covariance = covariance @ outer_sum(scores) @ covariance
    # A row's effect is the sum of one level of each term.
    return share + sum(covariance[one, other] for one in levels for other in levels)


def _same_regressors(regressors: Regressors, effects: AbsorbedEffects) -> bool:
    slopes = effects.solution.slopes
    return same_values(regressors.log_mean(slopes), effects.offered.regressors.log_mean(slopes))


def seed_logs(
    effects: AbsorbedEffects,
    design: Design,
    structure: Structure,
    data: pd.DataFrame,
    margins: Margins,
) -> Floats:
    """The rows' log means, but for the effects that scaling to ``margins`` will find."""
    sample = effects.fitted
    slopes = effects.solution.slopes
    design = NewRowsDesign(design)
    terms = sample.terms
    describe = describe_rows(data, sample.terms.ends)
    rows = with_stand_ins(data, design, terms.offsets, margins)
    regressors = evaluate_regressors(
        design, terms.written, sample.regressors.decays, terms.offsets, rows, describe
    )
    design.refuse_unverified()
    columns = effects.doubtful_columns(regressors)
    logs = effect_logs(structure, effects.values, effects.indeterminacy, data, columns, margins)
    return logs + regressors.log_mean(slopes)
