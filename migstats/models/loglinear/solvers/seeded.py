"""The two-way models of a table with an offset or with cells left out, fitted as factors."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ....numerics.arrays import Floats, Ints, Term, log_or_zero, ratio
from ....numerics.counts import Counts
from ....numerics.islands import FAINT
from ....numerics.scaling import accelerate
from .margins import Factors, MarginFit
from .seeds import CubeSeed, HoledSeed, Triple, offset_cube, two_way_parts
from .supports import Boundaries, collapse, slot_of

# The widest range of an offset whose products are safe from underflow.
_WIDEST = 100.0
# The share of cells beyond which holes cost more than a cube.
_MOST_HOLES = 0.03


class SeededFitter:
    """Fits any of the models to one table, sharing the seed and the check of the boundary."""

    def __init__(self, counts: Counts, offset: Floats | None, tol: float, maxiter: int) -> None:
        self._counts = counts
        self._tol = tol
        self._maxiter = maxiter
        self._shape = *counts.shape[:2], counts.n_layers
        self._boundaries = Boundaries(counts)
        self._has_offset = offset is not None
        self._observed = counts.by_pair, counts.by_origin, counts.by_destination
        self._open, self._closed = self._open_factors()
        self._base = self._open
        self._y_log_weights = 0.0
        self._usable = True
        self._weights: Floats | None = None
        if offset is not None:
            self._take_offset(offset)

    def _open_factors(self) -> tuple[Triple, Ints]:
        """Zeros for the levels that are left out whole, and the cells that those do not cover."""
        counts = self._counts
        pair = counts.open_pairs.astype(float)
        i, j, t = np.unravel_index(counts.closed, self._shape)
        ends = []
        for end, partners in ((i, pair.sum(axis=1)), (j, pair.sum(axis=0))):
            shut = np.bincount(end * counts.n_layers + t, minlength=len(partners) * counts.n_layers)
            ends.append((shut.reshape(len(partners), -1) < partners[:, None]).astype(float))
        return (pair, ends[0], ends[1]), counts.closed[ends[0][i, t] * ends[1][j, t] > 0]

    def _take_offset(self, offset: Floats) -> None:
        counts = self._counts
        low = offset.min()
        high = offset.max()
        self._usable = high - low < _WIDEST
        if not self._usable:
            return
        cube = offset_cube(counts, offset)
        parts = two_way_parts(counts, cube, max(high, -low))
        if parts is not None:
            pair, origin, destination = (
                mask * np.exp(np.where(mask > 0, logs - logs[mask > 0].max(), 0))
                for logs, mask in zip(parts, self._open, strict=True)
            )
            self._base = pair, origin, destination
            return
        closed = np.isnan(cube)
        cube -= high
        cube[closed] = 0
        rows = cube.reshape(-1, counts.n_layers)
        rows = rows if len(rows) == len(counts.pairs) else rows.take(counts.pairs, axis=0)
        self._y_log_weights = float(np.vdot(counts.values, rows))
        self._weights = np.exp(cube, out=cube)
        cube[closed] = 0

    @cached_property
    def _layers(self) -> Floats:
        cube = self._weights
        if cube is None:
            cube = self._counts.open_mask().reshape(self._shape).astype(float)
        return np.ascontiguousarray(cube.transpose(2, 0, 1))

    def _seed(self, terms: tuple[Term, ...], holes: Ints) -> HoledSeed | CubeSeed:
        few = len(self._closed) + len(holes) <= _MOST_HOLES * np.prod(self._shape)
        if self._weights is None and few:
            return HoledSeed(self._shape, np.r_[self._closed, holes])
        layers = self._layers
        if len(holes):
            layers = layers.copy()
            layers.transpose(1, 2, 0)[np.unravel_index(holes, self._shape)] = 0
        return CubeSeed(layers, (0, 1) not in terms and self._base[0] is self._open[0])

    def fit(self, terms: tuple[Term, ...]) -> MarginFit | None:
        """The fit, or None where some means are too small for scaling to settle them."""
        if not self._usable:
            return None
        boundary = self._boundaries.of(terms)
        factors, converged, iterations = self._scale(terms, self._seed(terms, boundary.holes))
        masks = list(self._open)
        for term in terms:
            masks[slot_of(term)] = masks[slot_of(term)] * (self._boundaries.margin(term) > 0)
        for factor, mask in zip(factors, masks, strict=True):
            if not np.isfinite(factor).all() or np.count_nonzero(factor) != np.count_nonzero(mask):
                return None
        found = Factors(*factors, boundary.holes, self._weights)
        if self._has_offset and len(terms) == 2 and self._faint(found, plain=boundary.plain):
            return None
        i, j, t = np.unravel_index(self._closed, self._shape)
        n_positive = np.vdot(masks[0] @ masks[2], masks[1]) - len(boundary.holes)
        n_positive -= masks[0][i, j] @ (masks[1][i, t] * masks[2][j, t])
        logs = self._y_log_weights + sum(
            float(np.vdot(margin, log_or_zero(factor)))
            for margin, factor in zip(self._observed, factors, strict=True)
        )
        # The fitted total equals the observed one, so the linear part of the deviance cancels.
        deviance = max(2 * (self._counts.saturated.y_log_y - logs), 0.0)
        return MarginFit(
            found, deviance, round(n_positive), boundary.rank, boundary.exact, converged, iterations
        )

    def _scale(
        self, terms: tuple[Term, ...], seed: HoledSeed | CubeSeed
    ) -> tuple[Triple, bool, int]:
        # The largest term is scaled first and follows from the others, so only they are mixed.
        order = sorted(terms, key=lambda term: -self._boundaries.margin(term).size)
        targets = {term: self._boundaries.margin(term) for term in order}
        scales = {term: (target > 0).astype(float) for term, target in targets.items()}
        factors = list(self._base)
        mixed = order[1:]
        cuts = np.cumsum([targets[term].size for term in mixed], dtype=int)

        def carried(slot: int, without: Term | None = None) -> Floats:
            factor = self._base[slot]
            for term in order:
                if slot_of(term) == slot and term != without:
                    factor = factor * scales[term]
            return factor

        def step(logs: Floats) -> Floats:
            for term, part in zip(mixed, np.split(logs, cuts), strict=False):
                scales[term] = np.exp(part).reshape(targets[term].shape) * (targets[term] > 0)
                factors[slot_of(term)] = carried(slot_of(term))
            for term in order:
                slot = slot_of(term)
                others = carried(slot, term)
                sums = seed.sums(slot, (factors[0], factors[1], factors[2]))
                sums *= others
                scales[term] = ratio(targets[term], collapse(sums, term))
                factors[slot] = others * scales[term]
            return np.concatenate([[], *(log_or_zero(scales[term]).ravel() for term in mixed)])

        converged = True
        iterations = 1
        start = step(np.zeros(cuts[-1] if mixed else 0))
        if mixed:
            weights = np.sqrt(np.concatenate([targets[term].ravel() for term in mixed]))
            found = accelerate(step, start, weights, self._tol, self._maxiter)
            converged = found.converged
            iterations = found.iterations
        return (factors[0], factors[1], factors[2]), converged, iterations

    @cached_property
    def _least_weights(self) -> Floats | float:
        if self._weights is None:
            return 1.0
        return np.asarray(self._layers.min(axis=0, where=self._layers > 0, initial=1.0))

    @cached_property
    def _floor(self) -> float:
        return FAINT * float(self._counts.values.max())

    def _faint(self, factors: Factors, *, plain: bool) -> bool:
        """Whether a cell that may be all that links two groups of zones has a negligible mean."""
        rows, columns = (
            end.min(axis=1, where=end > 0, initial=end.max())
            for end in (factors.origin, factors.destination)
        )
        least = factors.pair * self._least_weights * rows[:, None] * columns
        suspect = (least < self._floor) & ((self._counts.by_pair if plain else least) > 0)
        periods = self._counts.n_layers
        cells = (np.flatnonzero(suspect)[:, None] * periods + np.arange(periods)).ravel()
        means = replace(factors, holes=np.union1d(factors.holes, self._closed)).at(cells)
        faint = cells[(means > 0) & (means < self._floor)]
        return bool(self._counts.at(faint).any() if plain else len(faint))
