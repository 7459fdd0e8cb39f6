"""Finding the columns of a table that are sums of other columns, beyond coincidence."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from ...numerics.arrays import Bools, Floats, Ints

# Evidence is in bits: a coincidence has one chance in 2**bits, after allowing for the search.
_SURE = 16.0
_SUSPECT = 10.0
_PROPORTIONAL = 6.0
_MISS = 6.0
_AGREEING = 0.9
_ADDING = 0.2
_NEAR = 0.06
# Among many labels the largest few are tried, and the rest only if one of those is a sum.
_FEW = 60
_PROBES = 12
_MOST_SOLVED = 400
_SPAN = re.compile(r"\D*?(\d+)(?: ?(?:-|–|to|à|a|bis) ?(\d+)\D*|( ?\+| \D*(?:over|more))\D*)")


@dataclass(frozen=True)
class Sum:
    """A column, its parts, and the rows in which they differ."""

    total: int
    parts: Ints
    sure: bool
    misses: int = 0


def rounding_unit(values: Floats) -> float:
    """The step to which the figures seem to be rounded."""
    known = values[np.isfinite(values)][:100_000]
    for unit in (1000, 100, 50, 10, 5, 3, 1, 0.1, 0.01):
        if all(np.allclose(x / unit, np.round(x / unit), 0, 1e-6) for x in (known[:50], known)):
            return unit
    return 1e-3


def exact_bits(given: Floats, unit: float) -> float:
    """The evidence in exact agreement, against counts that are merely expected to agree."""
    counts = np.unique(given[given > 0]) / unit
    return float(np.log2(np.maximum(np.sqrt(4 * np.pi * counts), counts / 4)).sum())


def _span(label: str) -> tuple[float, float]:
    """The range of a label such as 15-64 or 65+, or NaN."""
    found = _SPAN.fullmatch(label)
    if not found:
        return np.nan, np.nan
    low = int(found[1])
    high = int(found[2]) if found[2] else np.inf
    return (low, high) if low < high else (np.nan, np.nan)


class SumSearch:
    """``values`` has a column for each label, 0 where ``present`` is not and NaN where unknown.

    For zones, ``own`` is the column of each row's zone at the other end, or -1, and ``inner``
    marks the zones that both ends have.
    """

    def __init__(
        self, values: Floats, present: Bools, labels: list[str], own: Ints, inner: Bools | None
    ) -> None:
        self._own = own
        self._inner = inner
        self._present = present
        diagonal = own[:, None] == np.arange(len(labels))
        self._unknown = np.isnan(values) & ~diagonal
        self._unit = rounding_unit(values)
        full = np.nan_to_num(values)
        self._moves = np.where(diagonal, 0.0, full)
        # A total may or may not count those who stay.
        self._tables = [self._moves, full] if full[diagonal].any() else [self._moves]
        self._sizes = self._moves.sum(axis=0)
        self._low, self._high = np.array([_span(x if inner is None else "") for x in labels]).T

    def sums(self) -> list[Sum]:
        """Smallest first, so that each is in terms of labels that are not sums themselves."""
        order = np.argsort(self._sizes, kind="stable")
        order = order[self._sizes[order] > 0]
        if len(order) > _FEW and not self._among(order[-_PROBES:]):
            return []
        return self._among(order)

    def twins(self, labels: Ints) -> list[tuple[int, int]]:
        """Labels with the same figures, as a region and its only district have."""
        pairs = []
        for k in labels:
            for j in labels[(labels > k) & (self._sizes[labels] == self._sizes[k])]:
                one = self._moves[:, k]
                other = self._moves[:, j]
                if np.array_equal(one, other) and exact_bits(one, self._unit) >= _SURE:
                    pairs.append((int(k), int(j)))
        return pairs

    def upper_level(self, top: Sum, left: Ints) -> Ints:
        """If the labels beside a total's parts add up to it as well, the fewer are subtotals."""
        rest = np.setdiff1d(left, top.parts)
        given = self._moves[:, top.total]
        added = self._moves[:, rest].sum(axis=1)
        rows = (given > 0) & (self._own != top.total)
        short = self._unknown[:, rest].any(axis=1) & (added <= given) & (added > 0)
        close = (short | (np.abs(given - added) <= 0.25 * given))[rows]
        if len(rest) > len(top.parts) and len(close) >= _SUSPECT and close.mean() >= _AGREEING:
            return top.parts
        return top.parts[:0]

    def _among(self, candidates: Ints) -> list[Sum]:
        found: list[Sum] = []
        leaves = np.array(self._present.any(axis=0))
        for total in candidates:
            leaves[total] = False
            best: Sum | None = None
            for verdict in self._verdicts(total, leaves, found):
                best = min(best or verdict, verdict, key=lambda x: (not x.sure, x.misses))
                if best.sure and not best.misses:
                    break
            leaves[total] = best is None or not best.sure
            found += [best] if best else []
        return found

    def _verdicts(self, total: int, leaves: Bools, found: list[Sum]) -> Iterator[Sum]:
        rows = self._present[:, total] & ~self._unknown[:, total] & (self._own != total)
        if rows.sum() < 2:
            return
        for table in self._tables:
            sizes = rows @ table
            for parts, cost in self._guesses(table, rows, total, leaves, found):
                possible = len(parts) > 1 and 0.5 < sizes[parts].sum() / (sizes[total] + 1e-9) < 1.5
                if possible and (verdict := self._judge(table, total, parts, cost)):
                    yield verdict

    def _guesses(
        self, table: Floats, rows: Bools, total: int, leaves: Bools, found: list[Sum]
    ) -> Iterator[tuple[Ints, float]]:
        """Sets of parts, each with the bits that it costs to have picked it from many."""
        given = table[rows, total]
        choice = math.log2(leaves.sum() + 1)
        yield np.flatnonzero(leaves), 0.0
        if self._inner is not None and not self._inner[leaves].all():
            yield np.flatnonzero(leaves & self._inner), 1.0
        within = (self._low >= self._low[total]) & (self._high <= self._high[total])
        yield np.flatnonzero(leaves & within), 0.0
        ceiling = np.where(rows, table[:, total] + 2 * self._unit, np.inf)
        small = np.flatnonzero(leaves & (table <= ceiling[:, None]).all(axis=0))
        sizes = rows @ table
        if len(small) < 2 or sizes[small].sum() < 0.7 * sizes[total]:
            return
        if found and len(rest := np.setdiff1d(small, last := found[-1].parts)):
            gap = table[:, total] - table[:, last].sum(axis=1)
            closest = (rows @ np.abs(table[:, rest] - gap[:, None])).argmin()
            yield np.append(last, rest[closest]), choice
        for run in (small[small > total], small[small < total][::-1]):
            if len(run):
                yield run[: np.abs(sizes[run].cumsum() - sizes[total]).argmin() + 1], 2 * choice
        small = small[sizes[small] > 0]
        if not 1 < len(small) <= _MOST_SOLVED:
            return
        complete = ~self._unknown[:, small].any(axis=1)[rows]
        table = table[:, small][rows]
        for used in (complete,) if complete.all() else (complete, complete | True):
            if used.sum() > 1:
                parts = small[_solve(table[used], given[used])]
                yield parts, choice + math.log2(math.comb(int(leaves.sum()), len(parts)))

    def _judge(self, table: Floats, total: int, parts: Ints, cost: float) -> Sum | None:
        unit = self._unit
        given = table[:, total]
        chosen = np.zeros(table.shape[1])
        chosen[parts] = 1
        added = table @ chosen
        rows = ~self._unknown[:, total] & (self._own != total) & (given + added > 0)
        # A total stands beside most of its parts, and is more than a copy of one at a time.
        beside = self._present[:, total][rows & ~np.isin(self._own, parts)]
        if 2 * beside.sum() < len(beside):
            return None
        # Among small counts a missing total is a zero, which tells against it.
        large = np.median(given[given > 0]) >= 20 * unit
        rows &= self._present[:, total] | ~(large | np.isin(self._own, parts))
        given = given[rows]
        added = added[rows]
        gap = given - added
        rounding = unit**2 * (len(parts) + 1) / 6
        slack = 3 * math.sqrt(rounding)
        if len(gap) < 2 or np.mean(gap >= -slack) < _AGREEING or added.sum() < given.sum() / 2:
            return None
        if (self._low[parts] < self._low[total]).any() or (
            self._high[parts] > self._high[total]
        ).any():
            return None
        terms = ((table[:, parts] > 0) | self._unknown[:, parts])[rows].sum(axis=1)
        if np.mean(terms > 1) < _ADDING:
            return None
        hidden = self._unknown[rows][:, parts].any(axis=1) & (gap > 0)
        missed = (np.abs(gap) > slack) & ~hidden
        met = ~hidden & ~missed
        exact = met & (np.abs(gap) < unit / 100)
        # The likelihood of the gaps as rounding, against that of counts expected to be equal.
        chance = rounding + np.maximum((given + added) * min(unit, 1), (given / 20) ** 2)
        each = (np.log(chance / rounding) - gap**2 * (1 / rounding - 1 / chance)) / math.log(4)
        bits = each[met].sum()
        if exact.sum() == met.sum():
            bits = max(bits if large else 0, exact_bits(given[exact], unit))
        bits -= cost + _MISS * missed.sum()
        agrees = missed.sum() <= (1 - _AGREEING) * (~hidden).sum()
        # Coarse rounding can hide the difference between a sum and a line of the same size.
        loose = np.log2((given / 2 + unit) / (2 * slack))[met].sum() - cost - _MISS * missed.sum()
        level = abs(gap[met].sum()) <= slack * math.sqrt(met.sum())
        suspect = agrees and (bits >= _SUSPECT or (unit > 1 and level and loose >= _SUSPECT))
        if suspect and self._proportional(table[rows][:, parts], slack):
            # Columns of one shape agree everywhere if they agree once.
            once = math.log2(given.max() / (unit + np.abs(gap[met]).max(initial=0)) + 1) - cost
            if once < _PROPORTIONAL:
                return Sum(total, parts, False) if unit > 1 else None
            return Sum(total, parts, bits >= _SURE and cost <= 1, int(missed.sum()))
        if suspect:
            return Sum(total, parts, bits >= _SURE, int(missed.sum()))
        # Parts that are hidden or left out make a total a little larger, and never smaller.
        close = np.log2((given / 8 + unit) / (unit + np.abs(gap))).sum()
        near = (gap >= -slack).all() and gap.sum() <= _NEAR * given.sum()
        near = near and large and (hidden.any() or gap.sum() > slack * math.sqrt(len(gap)))
        if near and min(close / 2, (given > 4 * slack).sum()) >= cost + _SUSPECT:
            return Sum(total, parts, not missed.any() and hidden.mean() > 0.5)
        return None

    @staticmethod
    def _proportional(parts: Floats, slack: float) -> bool:
        expected = np.outer(parts.sum(axis=1), parts.sum(axis=0)) / parts.sum()
        return bool(np.abs(parts - expected).max() <= slack / 2)


def _solve(parts: Floats, given: Floats) -> Bools:
    """The columns whose weights come out near 1 in a fit without negative weights."""
    scale = np.sqrt(given + given.mean() / 10 + 1e-9)
    parts, given, nothing = parts / scale[:, None], given / scale, np.zeros(parts.shape[1], bool)
    try:
        if len(given) > 1.2 * len(nothing) > 40:
            # The unconstrained fit is much quicker, and rules out most labels.
            gram = parts.T @ parts
            weights = np.linalg.solve(gram + 1e-9 * np.diag(gram.diagonal()), parts.T @ given)
            if not (weights > 0.5).any() or np.abs(weights - (weights > 0.5)).mean() > 0.25:
                return nothing
            return np.asarray(weights > 0.5)
        # Scaled, and with a slight ridge, older SciPy converges on exact sums too.
        norms = np.linalg.norm(parts, axis=0) + 1e-12
        size = np.linalg.norm(given) + 1e-12
        padded = np.vstack([parts / norms, 1e-5 * np.eye(len(norms))])
        target = np.append(given / size, np.zeros(len(norms)))
        return np.asarray(nnls(padded, target, maxiter=10 * len(norms))[0] * size / norms > 0.5)
    except (RuntimeError, np.linalg.LinAlgError):
        return nothing
