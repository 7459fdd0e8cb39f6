"""The two-way models of a table with an offset or with cells left out, fitted as factors.

The fit is seed[i, j, t] * pair[i, j] * origin[i, t] * destination[j, t], where the seed is
exp(offset) on the open cells and 0 on the others. As much of the seed as possible is moved into
the factors: levels that are left out whole, and an offset that is a sum of two-way terms. What
remains is a few holes, or else a whole cube (see ``seeds``). Iterative proportional fitting then
scales the factors, never the cells.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ....numerics.arrays import Floats, Ints, Term, log_or_zero, ratio
from ....numerics.counts import Counts
from ....numerics.islands import NEGLIGIBLE_SHARE
from ....numerics.scaling import accelerate
from .factors import (
    PAIR,
    PAIR_SLOT,
    Factors,
    MarginFit,
    collapse,
    deviance_of,
    slot_of,
    y_log_factor,
)
from .seeds import CubeSeed, HoledSeed, Triple, offset_cube, two_way_parts
from .supports import Boundaries

# The widest range of an offset whose products are safe from underflow.
_WIDEST_OFFSET = 100.0
# The share of cells beyond which holes cost more than a cube.
_MOST_HOLES = 0.03


def _open_levels(zones: Ints, periods: Ints, n_partners: Floats, n_periods: int) -> Floats:
    """1 for each (zone, period) with an open cell, given the zones and periods of closed cells."""
    n_closed = np.bincount(zones * n_periods + periods, minlength=len(n_partners) * n_periods)
    return (n_closed.reshape(len(n_partners), -1) < n_partners[:, None]).astype(float)


def _factor_from_logs(logs: Floats, mask: Floats) -> Floats:
    """Zero off the mask, and scaled to a maximum of 1 so that nothing overflows."""
    largest = logs[mask > 0].max()
    return mask * np.exp(np.where(mask > 0, logs - largest, 0))


def _least_positive(factor: Floats) -> Floats:
    """Each zone's smallest positive factor over the periods."""
    return np.asarray(factor.min(axis=1, where=factor > 0, initial=factor.max()))


class SeededFitter:
    """Fits any of the models to one table, sharing the seed and the check of the boundary."""

    def __init__(self, counts: Counts, offset: Floats | None, tol: float, maxiter: int) -> None:
        self._counts = counts
        self._tol = tol
        self._maxiter = maxiter
        self._shape = (*counts.shape[:2], counts.n_layers)
        self._boundaries = Boundaries(counts)
        self._observed = (counts.by_pair, counts.by_origin, counts.by_destination)
        self._open, self._closed = self._open_factors()
        # The part of the seed that the factors carry, and the part that needs a cube.
        self._base = self._open
        self._weights: Floats | None = None
        self._y_log_weights = 0.0
        self._has_offset = offset is not None
        self._usable = True
        if offset is not None:
            self._take_offset(offset)

    def _open_factors(self) -> tuple[Triple, Ints]:
        """Zeros for the levels that are left out whole, and the cells that those do not cover."""
        counts = self._counts
        i, j, t = np.unravel_index(counts.closed, self._shape)
        pair = counts.open_pairs.astype(float)
        origin = _open_levels(i, t, pair.sum(axis=1), counts.n_layers)
        destination = _open_levels(j, t, pair.sum(axis=0), counts.n_layers)
        uncovered = origin[i, t] * destination[j, t] > 0
        return (pair, origin, destination), counts.closed[uncovered]

    def _take_offset(self, offset: Floats) -> None:
        counts = self._counts
        low = offset.min()
        high = offset.max()
        self._usable = high - low < _WIDEST_OFFSET
        if not self._usable:
            return
        cube = offset_cube(counts, offset)
        parts = two_way_parts(counts, cube, magnitude=max(high, -low))
        if parts is not None:
            pair, origin, destination = map(_factor_from_logs, parts, self._open)
            self._base = (pair, origin, destination)
            return

        # The cube turns from logs to weights in place.
        closed = np.isnan(cube)
        cube -= high
        cube[closed] = 0
        by_pair = cube.reshape(-1, counts.n_layers)
        if len(by_pair) != len(counts.pairs):
            by_pair = by_pair.take(counts.pairs, axis=0)
        self._y_log_weights = float(np.vdot(counts.values, by_pair))
        np.exp(cube, out=cube)
        cube[closed] = 0
        self._weights = cube

    @cached_property
    def _layers(self) -> Floats:
        """The seed as (periods, origins, destinations)."""
        cube = self._weights
        if cube is None:
            cube = self._counts.open_mask().reshape(self._shape).astype(float)
        return np.ascontiguousarray(cube.transpose(2, 0, 1))

    def _seed(self, terms: tuple[Term, ...], holes: Ints) -> HoledSeed | CubeSeed:
        few_holes = len(self._closed) + len(holes) <= _MOST_HOLES * np.prod(self._shape)
        if self._weights is None and few_holes:
            return HoledSeed(self._shape, np.r_[self._closed, holes])
        layers = self._layers
        if len(holes):
            layers = layers.copy()
            i, j, t = np.unravel_index(holes, self._shape)
            layers[t, i, j] = 0
        offset_in_pairs = self._base[PAIR_SLOT] is not self._open[PAIR_SLOT]
        return CubeSeed(layers, pairs_matter=PAIR in terms or offset_in_pairs)

    def fit(self, terms: tuple[Term, ...]) -> MarginFit | None:
        """The fit, or None where some means are too small for scaling to settle them."""
        if not self._usable:
            return None
        boundary = self._boundaries.of(terms)
        scaled, converged, iterations = self._scale(terms, self._seed(terms, boundary.holes))
        masks = self._positive_levels(terms)
        for factor, mask in zip(scaled, masks, strict=True):
            underflowed = np.count_nonzero(factor) != np.count_nonzero(mask)
            if underflowed or not np.isfinite(factor).all():
                return None
        pair, origin, destination = scaled
        factors = Factors(pair, origin, destination, boundary.holes, self._weights)
        # Newton's method can do better only with two sets of effects: see `balance_islands`.
        may_have_islands = self._has_offset and len(terms) == 2
        if may_have_islands and self._has_negligible_link(factors, boundary.regular):
            return None
        y_log_fit = self._y_log_weights + sum(map(y_log_factor, self._observed, scaled))
        return MarginFit(
            factors,
            deviance=deviance_of(self._counts, y_log_fit),
            n_positive=self._count_open(masks) - len(boundary.holes),
            rank=boundary.rank,
            exact=boundary.exact,
            converged=converged,
            iterations=iterations,
        )

    def _positive_levels(self, terms: tuple[Term, ...]) -> list[Floats]:
        """For each factor, 1 where it should be positive: open, and in no zero margin."""
        masks = list(self._open)
        for term in terms:
            slot = slot_of(term)
            masks[slot] = masks[slot] * (self._boundaries.margin(term) > 0)
        return masks

    def _count_open(self, masks: list[Floats]) -> int:
        """The open cells on which all three masks are 1."""
        pair, origin, destination = masks
        i, j, t = np.unravel_index(self._closed, self._shape)
        n_cells = np.vdot(pair @ destination, origin)
        n_closed = pair[i, j] @ (origin[i, t] * destination[j, t])
        return round(float(n_cells - n_closed))

    def _scale(
        self, terms: tuple[Term, ...], seed: HoledSeed | CubeSeed
    ) -> tuple[list[Floats], bool, int]:
        """The three factors, whether they converged, and the number of sweeps.

        Each term has a scale. A factor is its part of the seed times the scales that it carries.
        """
        order = sorted(terms, key=lambda term: -self._boundaries.margin(term).size)
        targets = {term: self._boundaries.margin(term) for term in order}
        scales = {term: (target > 0).astype(float) for term, target in targets.items()}
        factors = list(self._base)
        # The largest term is scaled first and follows from the others, so only they are iterated.
        iterated = order[1:]
        sizes = [targets[term].size for term in iterated]
        cuts = np.cumsum(sizes, dtype=int)

        def product(slot: int, without: Term | None = None) -> Floats:
            factor = self._base[slot]
            for term in order:
                if slot_of(term) == slot and term != without:
                    factor = factor * scales[term]
            return factor

        def sweep(logs: Floats) -> Floats:
            for term, part in zip(iterated, np.split(logs, cuts), strict=False):
                scales[term] = np.exp(part).reshape(targets[term].shape) * (targets[term] > 0)
                factors[slot_of(term)] = product(slot_of(term))
            for term in order:
                slot = slot_of(term)
                others = product(slot, without=term)
                sums = seed.sums(slot, factors)
                sums *= others
                scales[term] = ratio(targets[term], collapse(sums, term))
                factors[slot] = others * scales[term]
            new_logs = [log_or_zero(scales[term]).ravel() for term in iterated]
            return np.concatenate([np.empty(0), *new_logs])

        start = sweep(np.zeros(sum(sizes)))
        if not iterated:
            return factors, True, 1
        weights = np.sqrt(np.concatenate([targets[term].ravel() for term in iterated]))
        found = accelerate(sweep, start, weights, self._tol, self._maxiter)
        return factors, found.converged, found.iterations

    @cached_property
    def _least_weights(self) -> Floats | float:
        """Each pair's smallest positive weight over the periods."""
        if self._weights is None:
            return 1.0
        return np.asarray(self._layers.min(axis=0, where=self._layers > 0, initial=1.0))

    @cached_property
    def _negligible(self) -> float:
        return NEGLIGIBLE_SHARE * float(self._counts.values.max())

    def _has_negligible_link(self, factors: Factors, regular: bool) -> bool:
        """Whether a cell that may be all that links two groups of zones has a negligible mean.

        In a ``regular`` model the positive flows link all that can be linked, so only they count.
        """
        # A lower bound on each pair's means rules out nearly all pairs at little cost.
        rows = _least_positive(factors.origin)
        columns = _least_positive(factors.destination)
        bound = factors.pair * self._least_weights * rows[:, None] * columns
        may_link = (self._counts.by_pair if regular else bound) > 0
        suspects = np.flatnonzero(may_link & (bound < self._negligible))

        n_periods = self._counts.n_layers
        cells = (suspects[:, None] * n_periods + np.arange(n_periods)).ravel()
        zeros = np.union1d(factors.holes, self._closed)
        means = replace(factors, holes=zeros).at(cells)
        negligible = cells[(means > 0) & (means < self._negligible)]
        if regular:
            return bool(self._counts.at(negligible).any())
        return len(negligible) > 0
