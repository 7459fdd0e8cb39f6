"""The models between the constant and (ij, it, jt), from the two-way margins alone.

A fit is kept as factors, a[i, j] * b[i, t] * c[j, t], so each scaling is one matrix product.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ....numerics.arrays import Bools, Floats, Ints, Term, log_or_zero, ratio, sum_rows
from ....numerics.cells import closure, locate
from ....numerics.counts import Counts
from ....numerics.graphs import components, label_nodes
from ....numerics.scaling import accelerate
from ....numerics.separation import reduced_support
from ....numerics.triangle import Reduction, reduce_triangle

_PAIR = (0, 1)
_ORIGIN_TIME = (0, 2)
_DESTINATION_TIME = (1, 2)
_BLOCK_CELLS = 30_000


@dataclass(frozen=True)
class Factors:
    """``holes`` are ascending flat positions where the limit is zero though no factor is.

    ``weights`` is a further factor for each cell, from an offset that is no sum of two-way terms.
    """

    pair: Floats
    origin: Floats
    destination: Floats
    holes: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    weights: Floats | None = None

    def at(self, positions: Ints) -> Floats:
        pairs, periods = np.divmod(positions, self.origin.shape[1])
        origins, destinations = np.divmod(pairs, self.pair.shape[1])
        fitted = self.pair.ravel()[pairs] * self.origin[origins, periods]
        fitted *= self.destination[destinations, periods]
        if self.weights is not None:
            fitted *= self.weights.ravel()[positions]
        if len(self.holes):
            fitted[locate(self.holes, positions) >= 0] = 0
        return fitted

    def squares_over_fit(self, counts: Counts) -> float:
        """The sum of y² / fit over the positive flows, in blocks that stay in the cache."""
        origin = ratio(1.0, self.origin)
        destination = ratio(1.0, self.destination)
        sums = np.empty(len(counts.pairs))
        height = max(_BLOCK_CELLS // counts.n_layers, 1)
        for start in range(0, len(sums), height):
            block = slice(start, start + height)
            left = origin.take(counts.ends[0][block], axis=0)
            right = destination.take(counts.ends[1][block], axis=0)
            left *= counts.values[block]
            right *= counts.values[block]
            if self.weights is not None:
                weights = self.weights.reshape(-1, counts.n_layers)
                right = ratio(right, weights.take(counts.pairs[block], axis=0))
            sums[block] = np.einsum("pt,pt->p", left, right)
        return float(ratio(sums, self.pair.ravel()[counts.pairs]).sum())


@dataclass(frozen=True)
class MarginFit:
    factors: Factors
    deviance: float
    n_positive: int
    rank: int
    exact: bool = True
    converged: bool = True
    iterations: int = 1


@dataclass(frozen=True)
class _Base:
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


def _weighted_logs(margin: Floats, factor: Floats) -> float:
    return float(margin.ravel() @ log_or_zero(factor).ravel())


def margins_suffice(counts: Counts, terms: Sequence[Term]) -> bool:
    return len(counts.shape) <= 3 and bool(terms) and all(len(term) <= 2 for term in terms)


class MarginFitter:
    """Fits any of the models to one table, sharing what they have in common."""

    def __init__(self, counts: Counts, tol: float, maxiter: int) -> None:
        self.counts = counts
        self.tol = tol
        self.maxiter = maxiter
        self.by_origin = counts.by_origin
        self.by_destination = counts.by_destination
        self.outflows, self.inflows = self.by_origin.sum(axis=1), self.by_destination.sum(axis=1)
        self.by_period = self.by_origin.sum(axis=0)
        self.total = float(self.by_period.sum())
        self._bases: dict[frozenset[Term], _Base] = {}

    @cached_property
    def _open(self) -> Floats:
        return self.counts.open_pairs.astype(float)

    @cached_property
    def _used(self) -> Floats:
        return (self.counts.by_pair > 0).astype(float)

    def fit(self, terms: Sequence[Term]) -> MarginFit | None:
        """The fit, or None where its zeros cannot be written with factors."""
        parts = set(closure(terms))
        if _ORIGIN_TIME in parts and _DESTINATION_TIME in parts:
            return self._three_way() if _PAIR in parts else self._each_period()
        static = frozenset(part for part in parts if 2 not in part)
        if static not in self._bases:
            self._bases[static] = self._fit_totals(static)
        return self._spread_over_time(self._bases[static], parts)

    def _fit_totals(self, parts: frozenset[Term]) -> _Base:
        rows = np.ones(len(self.outflows))
        columns = np.ones(len(self.inflows))
        if _PAIR in parts:
            totals = self.counts.by_pair
            return _Base(
                totals, rows, columns, _weighted_logs(totals, totals), int(self._used.sum())
            )
        if (0,) in parts and (1,) in parts:
            pairs, rank = self._two_way_pairs(self.counts.by_pair.ravel()[self.counts.pairs] > 0)
            factors, converged, iterations = self._balance(
                pairs, self.outflows[:, None], self.inflows[:, None]
            )
            rows = factors.origin[:, 0]
            columns = factors.destination[:, 0]
            logs = _weighted_logs(self.outflows, rows) + _weighted_logs(self.inflows, columns)
            return _Base(pairs, rows, columns, logs, rank, converged, iterations)
        if (0,) in parts:
            rows = ratio(self.outflows, self._open @ columns)
            rank = _count(self.outflows)
        elif (1,) in parts:
            columns = ratio(self.inflows, rows @ self._open)
            rank = _count(self.inflows)
        else:
            rows = rows * self.total / self._open.sum()
            rank = 1
        logs = _weighted_logs(self.outflows, rows) + _weighted_logs(self.inflows, columns)
        return _Base(self._open, rows, columns, logs, rank)

    def _two_way_pairs(self, positive: Bools) -> tuple[Floats, int]:
        """The pairs with a positive fit under origin and destination effects, and the rank.

        ``positive`` marks the stored pairs. The method is that of ``two_way_support``.
        """
        origins, destinations = (end[positive] for end in self.counts.ends)
        count, left, right = components(origins, destinations, *self._open.shape)
        live = np.bincount(left[origins], minlength=count) > 0
        n_live = _count(live[left]) + _count(live[right])
        n_strong = _count(live)
        if n_strong > 1:
            links = sum_rows(right, count, sum_rows(left, count, self._open).T).T
            tails, heads = np.nonzero(links * live * live[:, None])
            strong = label_nodes(tails, heads, count, strong=True)[1]
            n_strong = len(np.unique(strong[live]))
        if n_strong > 1:
            apart = (strong[left][:, None] != strong[right]) & live[left][:, None] & live[right]
            if self._open[apart].any():
                return self._open * ~apart, n_live - n_strong
        return self._open, n_live - n_strong

    def _spread_over_time(self, base: _Base, parts: set[Term]) -> MarginFit:
        """With time tied to one end at most, the totals are simply shared among the periods."""
        flat = np.ones(len(self.by_period))
        margin = self.by_period[None, :]
        if _ORIGIN_TIME in parts:
            margin = self.by_origin
        elif _DESTINATION_TIME in parts:
            margin = self.by_destination
        if (2,) in parts:
            shares = ratio(margin, margin.sum(axis=1, keepdims=True))
            added = _count(margin) - _count(margin.any(axis=1))
        else:
            shares = flat[None, :] / len(flat)
            added = 0
        origin = np.outer(base.origin, flat)
        destination = np.outer(base.destination, flat)
        if _DESTINATION_TIME in parts:
            destination *= shares
        else:
            origin *= shares
        factors = Factors(base.pair, origin, destination)
        return MarginFit(
            factors,
            self._deviance(base.y_log_fit + _weighted_logs(margin, shares)),
            self._count_positive(factors, self._used if _PAIR in parts else base.pair),
            base.rank + added,
            converged=base.converged,
            iterations=base.iterations,
        )

    def _deviance(self, y_log_fit: float) -> float:
        # The fitted total equals the observed one, so the linear part of the deviance cancels.
        return max(2 * (self.counts.saturated.y_log_y - y_log_fit), 0.0)

    @staticmethod
    def _count_positive(factors: Factors, pairs: Floats) -> int:
        partners = pairs @ (factors.destination > 0).astype(float)
        return round(float(partners[factors.origin > 0].sum())) - len(factors.holes)

    def _balance(
        self, pairs: Floats, outflows: Floats, inflows: Floats
    ) -> tuple[Factors, bool, int]:
        origin = np.empty_like(outflows)
        destination = np.empty_like(inflows)
        live = inflows > 0

        def step(logs: Floats) -> Floats:
            origin[:] = ratio(outflows, pairs @ (np.exp(logs).reshape(live.shape) * live))
            destination[:] = ratio(inflows, pairs.T @ origin)
            return log_or_zero(destination).ravel()

        start = log_or_zero(inflows).ravel()
        weights = np.sqrt(inflows).ravel()
        found = accelerate(step, start, weights, self.tol, self.maxiter)
        return Factors(pairs, origin, destination), found.converged, found.iterations

    @cached_property
    def _reduction(self) -> Reduction:
        live = self.by_origin > 0, self.by_destination > 0
        return reduce_triangle(*self.counts.ends, self.counts.values > 0, *live)

    def _each_period(self) -> MarginFit | None:
        rank = _count(self.by_origin) + _count(self.by_destination) - _count(self.by_period)
        # If the larger model leaves nothing free in one region, neither does any period.
        if len(self._reduction.pairs) or not self._reduction.connected:
            rank = 0
            for flows in self.counts.values.T:
                pairs, period_rank = self._two_way_pairs(flows > 0)
                if pairs is not self._open:
                    return None
                rank += period_rank
        factors, converged, iterations = self._balance(
            self._open, self.by_origin, self.by_destination
        )
        deviance = self._deviance(self._zone_period_logs(factors))
        n_positive = self._count_positive(factors, self._open)
        return MarginFit(factors, deviance, n_positive, rank, True, converged, iterations)

    def _zone_period_logs(self, factors: Factors) -> float:
        return _weighted_logs(self.by_origin, factors.origin) + _weighted_logs(
            self.by_destination, factors.destination
        )

    def _three_way(self) -> MarginFit:
        counts = self.counts
        reduction = self._reduction
        support = reduced_support(reduction)
        rows = reduction.pairs[~support.kept]
        t = reduction.periods[~support.kept]
        i = counts.ends[0][rows]
        j = counts.ends[1][rows]
        live = np.concatenate([self.by_origin, self.by_destination]) > 0
        pair = np.empty(counts.shape[:2])
        zones = np.empty(live.shape)
        origin = zones[: len(pair)]
        destination = zones[len(pair) :]
        unused = 1 - self._used

        def step(logs: Floats) -> Floats:
            zones[:] = np.exp(logs).reshape(live.shape) * live
            np.matmul(origin, destination.T, out=pair)
            np.subtract.at(pair, (i, j), origin[i, t] * destination[j, t])
            np.divide(counts.by_pair, np.add(pair, unused, out=pair), out=pair)
            sums = pair @ destination
            np.subtract.at(sums, (i, t), pair[i, j] * destination[j, t])
            origin[:] = ratio(self.by_origin, sums)
            sums = pair.T @ origin
            np.subtract.at(sums, (j, t), pair[i, j] * origin[i, t])
            destination[:] = ratio(self.by_destination, sums)
            return log_or_zero(zones).ravel()

        shares = [
            ratio(m, m.sum(axis=1, keepdims=True)) for m in (self.by_origin, self.by_destination)
        ]
        start = log_or_zero(
            np.concatenate([shares[0], ratio(shares[1], self.by_period / self.total)])
        )
        weights = np.sqrt(np.concatenate([self.by_origin, self.by_destination])).ravel()
        found = accelerate(step, start.ravel(), weights, self.tol, self.maxiter)
        factors = Factors(pair, origin, destination, counts.pairs[rows] * counts.n_layers + t)
        deviance = self._deviance(
            _weighted_logs(counts.by_pair, pair) + self._zone_period_logs(factors)
        )
        return MarginFit(
            factors,
            deviance,
            self._count_positive(factors, self._used),
            support.rank,
            support.exact,
            found.converged and bool(np.isfinite(deviance)) and bool((zones[live] > 0).all()),
            found.iterations,
        )
