"""An effect for each cohort and period, by one gravity fit with their dummies."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...._support.errors import InputError
from ...._support.limits import check_cells
from ...._support.messages import names
from ...._support.warnings import ignoring
from ....base.coefficients import spread
from ....formula.design import Design
from ....numerics.arrays import Bools, Floats, Ints
from ....numerics.rank import spans
from ..estimation import Estimator, with_columns
from ..fitting import fit_sample
from ..inference.covariance import ErrorOptions, SingleClusterWarning
from ..state import GravityFit
from .cohorts import NEVER, Adoption


@dataclass(frozen=True)
class CellEffects:
    """A *cell* is one cohort in one period, and ``since`` its time since adoption.

    ``estimates`` and their ``covariance`` have the cells first, and then the formula's terms.
    A cell that is ``alone`` belongs to a cohort of a single cluster.
    """

    fit: GravityFit
    cohorts: Ints
    periods: Ints
    since: Ints
    sizes: Ints
    alone: Bools
    estimates: Floats
    covariance: Floats

    def weights(self, chosen: Bools) -> Floats:
        """Those of the mean of some cells, by their numbers of rows."""
        weights = np.zeros(len(self.estimates))
        weights[: len(chosen)] = self.sizes * chosen / (self.sizes @ chosen)
        return weights

    def has_error(self, chosen: Bools) -> bool:
        """A mean within one cluster has no other to be compared with."""
        return not self.alone[chosen].all() or len(set(self.cohorts[chosen])) > 1


def check_effects(adoption: Adoption) -> None:
    """Without effects of cohorts and periods, the dummies would measure levels and not changes."""
    sample = adoption.sample
    columns = sample.regressors.jacobian()
    origin, destination = sample.terms.ends
    needed = {f"{origin}:{destination}": adoption.cohorts, sample.time: adoption.periods}
    for term, keys in needed.items():
        codes = np.unique(keys, return_inverse=True)[1]
        levels = np.random.default_rng(0).normal(size=codes.max() + 1)
        if not spans(sample.index, sample.effects, columns, levels[codes]):
            raise InputError(f"An event study needs effects of {term}. Add them after '|'.")


def _own_noise(effects: CellEffects) -> Floats:
    """What the covariance lacks for cohorts of one cluster, whose dummies leave no residual.

    Each is given its departures from the other cohorts at the nearest time since adoption. These
    include any true difference between cohorts, so the errors err on the large side.
    """
    departures = np.zeros((len(set(effects.cohorts[effects.alone])), len(effects.estimates)))
    for row, cohort in zip(departures, np.unique(effects.cohorts[effects.alone]), strict=True):
        for cell in np.flatnonzero(effects.cohorts == cohort):
            same_side = (effects.since < 0) == (effects.since[cell] < 0)
            others = (effects.cohorts != cohort) & same_side
            if others.any():
                apart = np.abs(effects.since - effects.since[cell])
                nearest = others & (apart == apart[others].min())
                expected = effects.weights(nearest) @ np.nan_to_num(effects.estimates)
                row[cell] = effects.estimates[cell] - expected
    return np.asarray(departures.T @ departures)


def fit_cells(
    adoption: Adoption, marked: Bools, design: Design, options: ErrorOptions, clusters: Ints
) -> CellEffects:
    """Fit a dummy for each cohort and period of the ``marked`` rows."""
    n_periods = len(adoption.labels)
    keys, codes = np.unique(
        (adoption.cohorts * n_periods + adoption.periods)[marked], return_inverse=True
    )
    cohorts, periods = np.divmod(keys, n_periods)
    cells = np.full(len(marked), -1)
    cells[marked] = codes
    dates = adoption.labels
    labels = [f"cohort {dates[c]} in {dates[t]}" for c, t in zip(cohorts, periods, strict=True)]
    what = f"An event study of {len(labels):,} cohorts and periods"
    check_cells(len(labels) * len(cells), what, "Merge periods, or keep fewer.", 48)
    sample = with_columns(adoption.sample, cells == np.arange(len(labels))[:, None], labels)
    with ignoring(SingleClusterWarning):
        fit = fit_sample(sample, design, Estimator(), options)

    first = adoption.sample.regressors.width
    places = np.arange(first, first + len(keys))
    lost = ~fit.solution.identified[places]
    if lost.any():
        raise InputError(
            f"The effect of {names(np.array(labels)[lost], 3)} cannot be estimated: its flows are "
            "all zero, or the effects after '|' absorb it. For a policy of destinations leave out "
            "those of destination and period together, and likewise for origins; or merge periods."
        )
    order = np.r_[places, np.delete(np.arange(len(sample.terms.names)), places)]
    estimates, derivatives = fit.rows.regressors.natural(fit.solution.slopes)
    covariance = spread(fit.errors.matrix, fit.solution.identified)
    covariance = (covariance * np.outer(derivatives, derivatives))[np.ix_(order, order)]
    n_clusters = {c: len(set(clusters[adoption.cohorts == c])) for c in set(cohorts)}
    effects = CellEffects(
        fit=fit,
        cohorts=cohorts,
        periods=periods,
        since=adoption.clock[periods] - adoption.clock[cohorts],
        sizes=np.bincount(codes),
        alone=np.array([n_clusters[cohort] == 1 for cohort in cohorts]),
        estimates=estimates[order],
        covariance=covariance,
    )
    return replace(effects, covariance=covariance + _own_noise(effects))


def all_but_base_periods(adoption: Adoption) -> Bools:
    """The rows of the cohorts, but for each one's last period before adoption."""
    marked = adoption.cohorts != NEVER
    for cohort in np.unique(adoption.cohorts[marked]):
        own = adoption.cohorts == cohort
        base = adoption.periods[own & ~adoption.is_treated].max()
        marked &= ~(own & (adoption.periods == base))
    return marked
