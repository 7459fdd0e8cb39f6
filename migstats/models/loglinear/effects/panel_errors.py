"""Errors of the effects under shocks that last and that both directions share.

A model of few levels takes the sandwich of its coefficients, which is exact for the fitted noise.
A large table of three axes takes each effect's variance as a factor for time times a variance over
the pairs of one period, which needs no matrix larger than twice the zones.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ...._support.limits import check_coefficients, check_memory
from ....numerics.absorb import NormalEquations
from ....numerics.arrays import Floats, Ints, Term
from ....numerics.cells import closure, locate
from ....numerics.layouts import ListLayout
from ..panel import PanelErrors
from ..solvers.fitted import FittedCells
from .estimation import EffectEstimates

# Up to this many levels the exact sandwich is quick.
_EXACT_LEVELS = 1500
# A meat that is singular gets this share of its diagonal, so that it has a Cholesky factor.
_JITTER = 1e-10
_ENDS = ((0,), (1,))
_TIME = 2


@dataclass(frozen=True)
class _Field:
    """One period of a part of the noise: each pair's variance, and its covariance with its reverse.

    ``over_time`` is that part's covariance between periods.
    """

    variances: Floats
    reverse: Floats
    over_time: Floats


class _TwoWayMap:
    """The weighted regression of a field on a constant and the dummies of some ends."""

    def __init__(self, panel: PanelErrors, ends: Sequence[Term], weights: Floats) -> None:
        layout = ListLayout(panel.series_index, [(), *ends])
        self._layout = layout
        self._terms = [(), *ends]
        self._opposite = panel.series.opposite
        self._weights = weights
        self._dummies = layout.dummies()
        root = np.hstack(list(NormalEquations(layout, weights).inverse_root(layout.n_levels)))
        self._inverse = root @ root.T

    def covariance(self, field: _Field) -> Floats:
        """That of the coefficients."""
        size = len(self._weights)
        paired = np.flatnonzero(self._opposite >= 0)
        between = (field.reverse[paired], (paired, self._opposite[paired]))
        noise = sparse.diags_array(field.variances) + sparse.csr_array(between, (size, size))
        weighted = self._dummies * self._weights[:, None]
        meat = (weighted.T @ noise @ weighted).toarray()
        return np.asarray(self._inverse @ meat @ self._inverse)

    def variances(self, field: _Field) -> dict[Term, Floats]:
        """Of each end's effects, centred over the pairs, and of the level that they leave."""
        covariance = self.covariance(field)
        shares = self._layout.sums(np.ones(len(self._weights))) / len(self._weights)
        found: dict[Term, Floats] = {(): np.array([shares @ covariance @ shares])}
        for term, span in list(zip(self._terms, self._layout.slices, strict=True))[1:]:
            block = covariance[span, span]
            with_mean = block @ shares[span]
            found[term] = block.diagonal() - 2 * with_mean + shares[span] @ with_mean
        return found

    def residual_covariances(self, field: _Field, one: Ints, other: Ints) -> Floats:
        """Between the residuals of some pairs and of others, in an unweighted regression."""
        starts = (span.start for span in self._layout.slices)
        levels = [codes + start for codes, start in zip(self._layout.codes, starts, strict=True)]

        def between(matrix: Floats, rows: Ints, columns: Ints) -> Floats:
            return np.sum([matrix[a[rows], b[columns]] for a in levels for b in levels], axis=0)

        def with_fit(pairs: Ints, fitted: Ints) -> Floats:
            own = field.variances[pairs] * between(self._inverse, fitted, pairs)
            return own + field.reverse[pairs] * between(
                self._inverse, fitted, self._opposite[pairs]
            )

        direct = np.where(one == other, field.variances[one], 0.0)
        direct += np.where(self._opposite[one] == other, field.reverse[one], 0.0)
        of_fits = between(self.covariance(field), one, other)
        return direct - with_fit(one, other) - with_fit(other, one) + of_fits


class _Separable:
    """Variances of the geometric effects of a table of origins, destinations and periods."""

    def __init__(self, panel: PanelErrors, margins: Sequence[Term]) -> None:
        terms = closure(margins)
        means = np.nan_to_num(panel.means)
        sizes = means.mean(axis=1)
        levels = means.sum(axis=0) / sizes.sum()
        self._live = levels > 0
        has_reverse = panel.series.opposite >= 0
        white = np.diag(panel.noise.white / levels[self._live])
        self._fields = [_Field(1 / sizes, np.zeros(len(sizes)), white)]
        for shock in panel.noise.shocks:
            over_time = shock.over_time(panel.n_periods)[np.ix_(self._live, self._live)]
            reverse = np.where(has_reverse, shock.reciprocity, 0.0)
            self._fields.append(_Field(np.ones(len(sizes)), reverse, over_time))
        # Pair effects are split without weights. Any other effect is fitted with the flows' own.
        self._has_pairs = (0, 1) in terms
        lasting_weights = np.ones(len(sizes)) if self._has_pairs else sizes
        self._lasting = _TwoWayMap(panel, [x for x in _ENDS if x in terms], lasting_weights)
        self._changing = _TwoWayMap(panel, [x for x in _ENDS if (*x, _TIME) in terms], sizes)
        self._n_pairs = len(sizes)

    def of(self, term: Term) -> Floats:
        """With every period of every level of a term that has time."""
        if term == (0, 1):
            pairs = np.arange(self._n_pairs)
            return self.between_pairs(pairs, pairs)
        total: Any = 0.0
        for field in self._fields:
            if _TIME not in term:
                total += field.over_time.mean() * self._lasting.variances(field)[term]
                continue
            covariance = field.over_time
            centred = np.full(len(self._live), np.nan)
            centred[self._live] = (
                covariance.diagonal() - 2 * covariance.mean(axis=0) + covariance.mean()
            )
            total += np.outer(self._changing.variances(field)[term[:-1]], centred)
        return np.asarray(total)

    def between_pairs(self, one: Ints, other: Ints) -> Floats:
        parts = [
            field.over_time.mean() * self._lasting.residual_covariances(field, one, other)
            for field in self._fields
        ]
        return np.sum(parts, axis=0)


class PanelEstimates(EffectEstimates):
    """The same effects, whose variances need no further scale."""

    remark = " The errors allow for shocks that last and that both directions share."
    cov_type = "panel"

    def __init__(self, cells: FittedCells, coding: str, panel: PanelErrors) -> None:
        super().__init__(cells, coding, scale=1.0)
        self._panel = panel
        is_plain = coding == "geometric" and len(cells.table.names) == 3 and not len(cells.columns)
        is_two_way = all(len(term) <= 2 for term in cells.margins)
        self._is_separable = is_plain and is_two_way and cells.layout.n_levels > _EXACT_LEVELS

    @cached_property
    def _separable(self) -> _Separable:
        check_coefficients(sum(self._cells.index.shape[:2]), "Use to_frame(errors=False).")
        return _Separable(self._panel, self._cells.margins)

    @cached_property
    def _sandwich_root(self) -> Floats:
        """F times the root of F'MF, for the meat M; rows are the levels, then the slopes."""
        cells = self._cells
        size = cells.layout.n_levels + len(cells.columns)
        check_coefficients(size, "Merge levels, or use to_frame(errors=False).")
        check_memory(40 * size**2, "The panel errors of the effects", "Merge levels.")
        root = np.hstack([np.vstack(block) for block in super()._root(size)])
        design = sparse.hstack([cells.layout.dummies(), sparse.csr_array(cells.columns.T)], "csr")
        meat = root.T @ self._panel.meat(sparse.csr_array(design)) @ root
        meat[np.diag_indices_from(meat)] += _JITTER * meat.diagonal().max() + np.finfo(float).tiny
        return np.asarray(root @ linalg.cholesky(meat, lower=True))

    def _root(self, width: int) -> Iterator[tuple[Floats, Floats]]:
        n_levels = self._cells.layout.n_levels
        for first in range(0, self._sandwich_root.shape[1], width):
            block = self._sandwich_root[:, first : first + width]
            yield block[:n_levels], block[n_levels:]

    def _unscaled_variances(self, term: Term) -> Floats:
        if not self._is_separable:
            return self._variances[term]
        variances = np.maximum(self._separable.of(term), 0)
        if _TIME not in term:
            return variances
        zones, periods = np.divmod(self._coding.groups[term].keys, self._panel.n_periods)
        return np.asarray(variances[np.unique(zones, return_inverse=True)[1], periods])

    def contrast_variances(self, term: Term, one: Ints, other: Ints) -> Floats:
        keys = self._coding.groups[term].keys
        one = locate(keys, one)
        other = locate(keys, other)
        if not self._is_separable:
            return self._exact_contrasts(term, one, other)
        variances = self._unscaled_variances(term)
        return variances[one] + variances[other] - 2 * self._separable.between_pairs(one, other)
