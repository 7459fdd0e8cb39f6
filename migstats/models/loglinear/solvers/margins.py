"""The models between the constant and (ij, it, jt), from the two-way margins alone.

The table has no offset, and leaves out whole pairs only. There are three cases.

1. Time is crossed with one end at most. The totals over time are fitted first, in closed form or
   by balancing a matrix, and then shared among the periods.
2. (it, jt). Each period is a matrix to balance, and all are balanced at once.
3. (ij, it, jt). The three factors are scaled in turn, each by one matrix product.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ....numerics.arrays import Bools, Floats, Ints, Term, log_or_zero, ratio, sum_rows
from ....numerics.cells import closure
from ....numerics.counts import Counts
from ....numerics.graphs import components, label_nodes
from ....numerics.scaling import FixedPoint, accelerate
from ....numerics.separation import reduced_support
from ....numerics.triangle import Reduction, reduce_triangle
from .factors import (
    DESTINATION,
    DESTINATION_TIME,
    ORIGIN,
    ORIGIN_TIME,
    PAIR,
    TIME,
    Factors,
    MarginFit,
    deviance_of,
    y_log_factor,
)
from .supports import separated_cells


@dataclass(frozen=True)
class _TotalsFit:
    """A fit to the totals over time; its factors for origins and destinations are vectors."""

    pair: Floats
    origin: Floats
    destination: Floats
    y_log_fit: float
    rank: int
    converged: bool = True
    iterations: int = 1


def _count(values: ArrayLike) -> int:
    return int(np.count_nonzero(values))


def _row_shares(margin: Floats) -> Floats:
    return ratio(margin, margin.sum(axis=1, keepdims=True))


def _count_positive(factors: Factors, pairs: Floats) -> int:
    """The cells with a positive fit. ``pairs`` is 1 where the pair's factor is positive."""
    n_destinations = pairs @ (factors.destination > 0).astype(float)  # (origins, periods)
    return round(float(n_destinations[factors.origin > 0].sum())) - len(factors.holes)


def margins_suffice(counts: Counts, terms: Sequence[Term]) -> bool:
    """Whether the model can be kept as ``Factors``."""
    return len(counts.shape) <= 3 and bool(terms) and all(len(term) <= 2 for term in terms)


class MarginFitter:
    """Fits any of the models to one table, sharing what they have in common."""

    def __init__(self, counts: Counts, tol: float, maxiter: int) -> None:
        self.counts = counts
        self.tol = tol
        self.maxiter = maxiter
        self.by_origin = counts.by_origin  # (origins, periods)
        self.by_destination = counts.by_destination  # (destinations, periods)
        self.outflows = self.by_origin.sum(axis=1)
        self.inflows = self.by_destination.sum(axis=1)
        self.by_period = self.by_origin.sum(axis=0)
        self.total = float(self.by_period.sum())
        self._totals_fits: dict[frozenset[Term], _TotalsFit] = {}

    @cached_property
    def _open(self) -> Floats:
        """1 for the pairs in the model."""
        return self.counts.open_pairs.astype(float)

    @cached_property
    def _used(self) -> Floats:
        """1 for the pairs with any flow."""
        return (self.counts.by_pair > 0).astype(float)

    @cached_property
    def _reduction(self) -> Reduction:
        positive = self.counts.values > 0
        return reduce_triangle(
            *self.counts.ends, positive, self.by_origin > 0, self.by_destination > 0
        )

    def fit(self, terms: Sequence[Term]) -> MarginFit | None:
        """The fit, or None where its zeros cannot be written with factors."""
        parts = set(closure(terms))
        if ORIGIN_TIME in parts and DESTINATION_TIME in parts:
            return self._three_way() if PAIR in parts else self._each_period()
        timeless = frozenset(parts - {TIME, ORIGIN_TIME, DESTINATION_TIME})
        if timeless not in self._totals_fits:
            self._totals_fits[timeless] = self._fit_totals(timeless)
        return self._spread_over_time(self._totals_fits[timeless], parts)

    def _fit_totals(self, parts: frozenset[Term]) -> _TotalsFit:
        rows = np.ones(len(self.outflows))
        columns = np.ones(len(self.inflows))
        if PAIR in parts:
            totals = self.counts.by_pair
            rank = int(self._used.sum())
            return _TotalsFit(totals, rows, columns, y_log_factor(totals, totals), rank)
        if ORIGIN in parts and DESTINATION in parts:
            return self._balance_totals()
        if ORIGIN in parts:
            rows = ratio(self.outflows, self._open @ columns)
            rank = _count(self.outflows)
        elif DESTINATION in parts:
            columns = ratio(self.inflows, rows @ self._open)
            rank = _count(self.inflows)
        else:
            rows = rows * self.total / self._open.sum()
            rank = 1
        return _TotalsFit(self._open, rows, columns, self._y_log_zones(rows, columns), rank)

    def _balance_totals(self) -> _TotalsFit:
        positive = self.counts.by_pair.ravel()[self.counts.pairs] > 0
        pairs, rank = self._two_way_pairs(positive)
        factors, found = self._balance(pairs, self.outflows[:, None], self.inflows[:, None])
        rows = factors.origin[:, 0]
        columns = factors.destination[:, 0]
        y_log_fit = self._y_log_zones(rows, columns)
        return _TotalsFit(pairs, rows, columns, y_log_fit, rank, found.converged, found.iterations)

    def _y_log_zones(self, rows: Floats, columns: Floats) -> float:
        return y_log_factor(self.outflows, rows) + y_log_factor(self.inflows, columns)

    def _y_log_zone_periods(self, factors: Factors) -> float:
        from_origins = y_log_factor(self.by_origin, factors.origin)
        from_destinations = y_log_factor(self.by_destination, factors.destination)
        return from_origins + from_destinations

    def _two_way_pairs(self, positive: Bools) -> tuple[Floats, int]:
        """The pairs with a positive fit under origin and destination effects, and the rank.

        ``positive`` marks the stored pairs. The method is that of ``two_way_support``, without a
        list of the open pairs. Where none is separated, the pairs returned are ``_open`` itself.
        """
        origins, destinations = (end[positive] for end in self.counts.ends)
        # The flows join the zones into components: `left` labels origins, `right` destinations.
        count, left, right = components(origins, destinations, *self._open.shape)
        has_flow = np.bincount(left[origins], minlength=count) > 0
        n_levels = _count(has_flow[left]) + _count(has_flow[right])
        if _count(has_flow) <= 1:
            return self._open, n_levels - _count(has_flow)

        # Open pairs link the components. Those on no cycle of such links are fitted as zero.
        links = sum_rows(right, count, sum_rows(left, count, self._open).T).T
        tails, heads = np.nonzero(links * has_flow * has_flow[:, None])
        _, strong = label_nodes(tails, heads, count, strong=True)
        n_strong = len(np.unique(strong[has_flow]))
        rank = n_levels - n_strong
        if n_strong > 1:
            separated = strong[left][:, None] != strong[right]
            separated &= has_flow[left][:, None] & has_flow[right]
            if self._open[separated].any():
                return self._open * ~separated, rank
        return self._open, rank

    def _spread_over_time(self, totals: _TotalsFit, parts: set[Term]) -> MarginFit:
        """With time tied to one end at most, the totals are simply shared among the periods."""
        ones = np.ones(len(self.by_period))
        if ORIGIN_TIME in parts:
            margin = self.by_origin
        elif DESTINATION_TIME in parts:
            margin = self.by_destination
        else:
            margin = self.by_period[None, :]
        if TIME in parts:
            shares = _row_shares(margin)
            # Each row's shares sum to 1, which costs it one free share.
            n_free_shares = _count(margin) - _count(margin.any(axis=1))
        else:
            shares = ones[None, :] / len(ones)
            n_free_shares = 0

        origin = np.outer(totals.origin, ones)
        destination = np.outer(totals.destination, ones)
        if DESTINATION_TIME in parts:
            destination *= shares
        else:
            origin *= shares
        factors = Factors(totals.pair, origin, destination)
        return MarginFit(
            factors,
            deviance=deviance_of(self.counts, totals.y_log_fit + y_log_factor(margin, shares)),
            n_positive=_count_positive(factors, self._used if PAIR in parts else totals.pair),
            rank=totals.rank + n_free_shares,
            converged=totals.converged,
            iterations=totals.iterations,
        )

    def _balance(
        self, pairs: Floats, outflows: Floats, inflows: Floats
    ) -> tuple[Factors, FixedPoint]:
        """Scale the matrix ``pairs`` to each column of (zones, periods) outflows and inflows."""
        origin = np.empty_like(outflows)
        destination = np.empty_like(inflows)
        has_flow = inflows > 0

        def sweep(logs: Floats) -> Floats:
            destination[:] = np.exp(logs).reshape(has_flow.shape) * has_flow
            origin[:] = ratio(outflows, pairs @ destination)
            destination[:] = ratio(inflows, pairs.T @ origin)
            return log_or_zero(destination).ravel()

        start = log_or_zero(inflows).ravel()
        weights = np.sqrt(inflows).ravel()
        found = accelerate(sweep, start, weights, self.tol, self.maxiter)
        return Factors(pairs, origin, destination), found

    def _each_period(self) -> MarginFit | None:
        rank = self._rank_by_period()
        if rank is None:
            return None
        factors, found = self._balance(self._open, self.by_origin, self.by_destination)
        return MarginFit(
            factors,
            deviance=deviance_of(self.counts, self._y_log_zone_periods(factors)),
            n_positive=_count_positive(factors, self._open),
            rank=rank,
            converged=found.converged,
            iterations=found.iterations,
        )

    def _rank_by_period(self) -> int | None:
        """The rank of (it, jt), or None if a pair is separated in some period."""
        # If the larger model leaves nothing free in one region, neither does any period.
        if not len(self._reduction.pairs) and self._reduction.connected:
            return _count(self.by_origin) + _count(self.by_destination) - _count(self.by_period)
        rank = 0
        for flows in self.counts.values.T:
            pairs, period_rank = self._two_way_pairs(flows > 0)
            if pairs is not self._open:
                return None
            rank += period_rank
        return rank

    def _three_way(self) -> MarginFit:
        support = reduced_support(self._reduction)
        holes = separated_cells(self.counts, self._reduction, support.kept)
        factors, found = self._scale_three_way(holes)
        y_log_pairs = y_log_factor(self.counts.by_pair, factors.pair)
        deviance = deviance_of(self.counts, y_log_pairs + self._y_log_zone_periods(factors))
        no_underflow = bool(
            (factors.origin[self.by_origin > 0] > 0).all()
            and (factors.destination[self.by_destination > 0] > 0).all()
        )
        return MarginFit(
            factors,
            deviance=deviance,
            n_positive=_count_positive(factors, self._used),
            rank=support.rank,
            exact=support.exact,
            converged=found.converged and bool(np.isfinite(deviance)) and no_underflow,
            iterations=found.iterations,
        )

    def _scale_three_way(self, holes: Ints) -> tuple[Factors, FixedPoint]:
        """Each margin is a matrix product over all cells, less the terms of the ``holes``."""
        counts = self.counts
        pair = np.empty(counts.shape[:2])
        i, j, t = np.unravel_index(holes, (*pair.shape, counts.n_layers))
        # The iteration is on the origins' factor stacked over the destinations'.
        targets = np.concatenate([self.by_origin, self.by_destination])
        has_flow = targets > 0
        zones = np.empty(targets.shape)
        origin = zones[: len(pair)]
        destination = zones[len(pair) :]
        unused = 1 - self._used

        def sweep(logs: Floats) -> Floats:
            zones[:] = np.exp(logs).reshape(has_flow.shape) * has_flow

            # In place, since this is the one large array.
            np.matmul(origin, destination.T, out=pair)
            np.subtract.at(pair, (i, j), origin[i, t] * destination[j, t])
            np.add(pair, unused, out=pair)  # avoids 0 / 0 for a pair without a flow
            np.divide(counts.by_pair, pair, out=pair)

            sums = pair @ destination
            np.subtract.at(sums, (i, t), pair[i, j] * destination[j, t])
            origin[:] = ratio(self.by_origin, sums)

            sums = pair.T @ origin
            np.subtract.at(sums, (j, t), pair[i, j] * origin[i, t])
            destination[:] = ratio(self.by_destination, sums)
            return log_or_zero(zones).ravel()

        # Start from each zone's shares of the periods, counting the periods' own shares once.
        origin[:] = _row_shares(self.by_origin)
        destination[:] = ratio(_row_shares(self.by_destination), self.by_period / self.total)
        start = log_or_zero(zones).ravel()
        weights = np.sqrt(targets, out=targets).ravel()
        found = accelerate(sweep, start, weights, self.tol, self.maxiter)
        return Factors(pair, origin, destination, holes), found
