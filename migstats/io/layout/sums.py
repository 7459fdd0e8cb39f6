"""Finding the columns of a table that are sums of other columns, beyond coincidence.

Each column in turn, from the smallest, is tried as a total:

1. Guess its parts: all the others, the ages within its range, its neighbours in the file, or the
   columns that get a weight of 1 when it is regressed on them.
2. Weigh the guess. The gaps between total and parts are either rounding, or those between counts
   that merely have the same mean. The evidence is the log likelihood ratio of the two.
3. Subtract the cost of the search, which is the logarithm of the number of guesses as likely.

Evidence is in bits: a coincidence has one chance in 2**bits. ``benchmarks/totals_accuracy.py``
measures what the thresholds find and what they wrongly drop.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from ...numerics.arrays import Bools, Floats, Ints

# A total agrees with its parts in this share of the rows. The others may be misprints.
AGREEING = 0.9
# Counts of this many units are seldom zero, or equal, by chance.
LARGE_COUNT = 20
# Figures that are enough to show their rounding. A few rule out most of the units.
ROUNDING_SAMPLE = 100_000
_FIRST_FIGURES = 50
_UNITS = (1000, 100, 50, 10, 5, 3, 1, 0.1, 0.01)
_FINEST_UNIT = 1e-3

# The bits needed to drop a total, to warn of one, and to believe one among columns of one shape.
_SURE_BITS = 16.0
_SUSPECT_BITS = 10.0
_PROPORTIONAL_BITS = 6.0
# What each row that disagrees takes from the evidence.
_MISS_BITS = 6.0
# A gap within this many standard deviations of the rounding error is no disagreement.
_SLACK_DEVIATIONS = 3
# In this share of the rows at least two parts are not zero, or else the total only copies them.
_ADDING = 0.2
# Parts that are hidden or left out may make up this share of a total.
_MISSING_SHARE = 0.06
# Subtotals add up to the total within this share, though some zones may be in none of them.
_LEVEL_TOLERANCE = 0.25
# A guess is weighed only if its size is within this share of the total's.
_SIZE_TOLERANCE = 0.5
# Parts are searched for only if the columns that fit under a total make up this share of it.
_LEAST_COVER = 0.7

# Among many labels the largest few are tried, and the rest only if one of those is a sum.
_FEW_LABELS = 60
_PROBES = 12
# A regression on more columns would be slow.
_MOST_REGRESSORS = 400
# Plain least squares will do with this many rows for each column, and pays from this many rows.
_ROWS_PER_REGRESSOR = 1.2
_MANY_ROWS = 40
# The weights of a true sum are 0 or 1, to within this on average.
_WEIGHT_TOLERANCE = 0.25

_RANGE = re.compile(r"\D*?(\d+)(?: ?(?:-|–|to|à|a|bis) ?(\d+)\D*|( ?\+| \D*(?:over|more))\D*)")


@dataclass(frozen=True)
class Sum:
    """A column, its parts, and the number of rows in which they differ."""

    total: int
    parts: Ints
    sure: bool
    misses: int = 0


def _are_multiples(values: Floats, unit: float) -> bool:
    return np.allclose(values / unit, np.round(values / unit), rtol=0, atol=1e-6)


def rounding_unit(values: Floats) -> float:
    """The step to which the figures seem to be rounded."""
    known = values[np.isfinite(values)][:ROUNDING_SAMPLE]
    for unit in _UNITS:
        if _are_multiples(known[:_FIRST_FIGURES], unit) and _are_multiples(known, unit):
            return unit
    return _FINEST_UNIT


def exact_bits(given: Floats, unit: float) -> float:
    """The evidence in exact agreement, against counts that are merely expected to agree.

    Two Poisson counts of mean n are equal once in sqrt(4 pi n). Large flows vary more, in
    proportion to their size. A figure that comes again is no new evidence.
    """
    counts = np.unique(given[given > 0]) / unit
    odds = np.maximum(np.sqrt(4 * np.pi * counts), counts / 4)
    return float(np.log2(odds).sum())


def _range_of(label: str) -> tuple[float, float]:
    """The range of a label such as 15-64 or 65+, or NaN."""
    found = _RANGE.fullmatch(label)
    if found:
        low = int(found[1])
        high = int(found[2]) if found[2] else np.inf
        if low < high:
            return low, high
    return np.nan, np.nan


def _regression_parts(columns: Floats, given: Floats) -> Bools:
    """The columns whose weights come out near 1 in a fit without negative weights."""
    # The variance of a count is about its size.
    deviations = np.sqrt(given + given.mean() / 10 + 1e-9)
    columns = columns / deviations[:, None]
    given = given / deviations
    n_rows, n_columns = columns.shape
    nothing = np.zeros(n_columns, dtype=bool)
    try:
        if n_rows > _ROWS_PER_REGRESSOR * n_columns > _MANY_ROWS:
            # The unconstrained fit is much quicker, and rules out most labels.
            gram = columns.T @ columns
            weights = np.linalg.solve(gram + 1e-9 * np.diag(gram.diagonal()), columns.T @ given)
            chosen = np.asarray(weights > 0.5)
            return nothing if np.abs(weights - chosen).mean() > _WEIGHT_TOLERANCE else chosen
        # Scaled, and with a slight ridge, older SciPy converges on exact sums too.
        norms = np.linalg.norm(columns, axis=0) + 1e-12
        size = np.linalg.norm(given) + 1e-12
        design = np.vstack([columns / norms, 1e-5 * np.eye(n_columns)])
        target = np.append(given / size, np.zeros(n_columns))
        weights = nnls(design, target, maxiter=10 * n_columns)[0] * size / norms
        return np.asarray(weights > 0.5)
    except (RuntimeError, np.linalg.LinAlgError):
        return nothing


class _Gaps:
    """A total less the sum of its parts, in each row that can be compared.

    ``large`` says that the total's counts are. In each row the gap is ``hidden`` (unknown parts may
    fill it), ``missed`` or ``met``.
    """

    def __init__(
        self, given: Floats, added: Floats, unknown: Bools, n_parts: int, unit: float, large: bool
    ) -> None:
        self.given = given
        self.added = added
        self.unit = unit
        self.large = large
        self.gap = given - added
        # Random rounding gives each figure an error of variance unit**2 / 6.
        self.variance = unit**2 * (n_parts + 1) / 6
        self.slack = _SLACK_DEVIATIONS * math.sqrt(self.variance)
        self.hidden = unknown & (self.gap > 0)
        self.missed = (np.abs(self.gap) > self.slack) & ~self.hidden
        self.met = ~self.hidden & ~self.missed
        self.misses = int(self.missed.sum())

    def could_be_sum(self) -> bool:
        """Whether the parts seldom exceed the total, and make up half of it."""
        if len(self.gap) < 2 or np.mean(self.gap >= -self.slack) < AGREEING:
            return False
        return bool(self.added.sum() >= self.given.sum() / 2)

    def mostly_agree(self) -> bool:
        return bool(self.misses <= (1 - AGREEING) * (~self.hidden).sum())

    def bits(self) -> float:
        """The likelihood of the gaps as rounding, against that of counts expected to be equal."""
        # Such counts differ by Poisson noise or by a twentieth, whichever is more.
        poisson = (self.given + self.added) * min(self.unit, 1)
        by_chance = self.variance + np.maximum(poisson, (self.given / 20) ** 2)
        # Twice the log ratio of two normal densities; dividing by log(4) gives bits.
        precision = 1 / self.variance - 1 / by_chance
        log_ratios = np.log(by_chance / self.variance) - self.gap**2 * precision
        bits = float((log_ratios / math.log(4))[self.met].sum())
        if (np.abs(self.gap[self.met]) < self.unit / 100).all():
            # The normal densities do not hold for small counts, so only exactness speaks for them.
            exact = exact_bits(self.given[self.met], self.unit)
            return max(bits, exact) if self.large else max(0, exact)
        return bits

    def coarse_bits(self) -> float:
        """Coarse rounding can hide the difference between a sum and a line of the same size.

        This is the evidence against any figure of about that size, if the gaps cancel out.
        """
        cancel = abs(self.gap[self.met].sum()) <= self.slack * math.sqrt(self.met.sum())
        if self.unit <= 1 or not cancel:
            return -math.inf
        return float(np.log2((self.given / 2 + self.unit) / (2 * self.slack))[self.met].sum())

    def single_row_bits(self) -> float:
        """The evidence of the largest row alone."""
        widest = np.abs(self.gap[self.met]).max(initial=0)
        return math.log2(self.given.max() / (self.unit + widest) + 1)

    def shortfall_bits(self) -> float:
        """Parts that are hidden or left out make a total a little larger, and never smaller."""
        gap = self.gap
        slight = (gap >= -self.slack).all() and gap.sum() <= _MISSING_SHARE * self.given.sum()
        beyond_rounding = self.hidden.any() or gap.sum() > self.slack * math.sqrt(len(gap))
        if not (self.large and slight and beyond_rounding):
            return -math.inf
        closeness = np.log2((self.given / 8 + self.unit) / (self.unit + np.abs(gap))).sum()
        # The sign of a gap is worth one bit at most, in a row that is well clear of rounding.
        return float(min(closeness / 2, (self.given > 4 * self.slack).sum()))


def _are_proportional(parts: Floats, slack: float) -> bool:
    expected = np.outer(parts.sum(axis=1), parts.sum(axis=0)) / parts.sum()
    return bool(np.abs(parts - expected).max() <= slack / 2)


class SumSearch:
    """``values`` has a column for each label, 0 where ``present`` is not and NaN where unknown.

    For zones, ``own`` is the column of each row's zone at the other end, or -1, and ``two_sided``
    marks the zones that both ends have. A *leaf* is a column that is not known to be a sum.
    """

    def __init__(
        self, values: Floats, present: Bools, labels: list[str], own: Ints, two_sided: Bools | None
    ) -> None:
        self._own = own
        self._two_sided = two_sided
        self._present = present
        diagonal = own[:, None] == np.arange(len(labels))
        self._unknown = np.isnan(values) & ~diagonal
        self._unit = rounding_unit(values)
        with_stayers = np.nan_to_num(values)
        self._moves = np.where(diagonal, 0.0, with_stayers)
        # A total may or may not count those who stay.
        self._tables = [self._moves]
        if with_stayers[diagonal].any():
            self._tables.append(with_stayers)
        self._sizes = self._moves.sum(axis=0)
        # A zone's code may look like a range of ages.
        ranges = np.full((len(labels), 2), np.nan)
        if two_sided is None:
            ranges[:] = [_range_of(label) for label in labels]
        self._low, self._high = ranges.T

    def sums(self) -> list[Sum]:
        """Smallest first, so that each is in terms of labels that are not sums themselves."""
        order = np.argsort(self._sizes, kind="stable")
        order = order[self._sizes[order] > 0]
        if len(order) > _FEW_LABELS and not self._sums_among(order[-_PROBES:]):
            return []
        return self._sums_among(order)

    def duplicates(self, labels: Ints) -> list[tuple[int, int]]:
        """Labels with the same figures, as a region and its only district have."""
        pairs = []
        for k in labels:
            figures = self._moves[:, k]
            for j in labels[(labels > k) & (self._sizes[labels] == self._sizes[k])]:
                same = np.array_equal(figures, self._moves[:, j])
                if same and exact_bits(figures, self._unit) >= _SURE_BITS:
                    pairs.append((int(k), int(j)))
        return pairs

    def upper_level(self, top: Sum, left: Ints) -> Ints:
        """If the labels beside a total's parts add up to it as well, the fewer are subtotals."""
        rest = np.setdiff1d(left, top.parts)
        given = self._moves[:, top.total]
        added = self._moves[:, rest].sum(axis=1)
        rows = (given > 0) & (self._own != top.total)
        partly_hidden = self._unknown[:, rest].any(axis=1) & (added <= given) & (added > 0)
        close = (partly_hidden | (np.abs(given - added) <= _LEVEL_TOLERANCE * given))[rows]
        # So loose an agreement is worth about a bit in each row.
        if len(rest) > len(top.parts) and len(close) >= _SUSPECT_BITS and close.mean() >= AGREEING:
            return top.parts
        return top.parts[:0]

    def _sums_among(self, candidates: Ints) -> list[Sum]:
        found: list[Sum] = []
        leaves = np.array(self._present.any(axis=0))
        for total in candidates:
            leaves[total] = False
            best = self._best_sum(total, leaves, found)
            leaves[total] = best is None or not best.sure
            if best:
                found.append(best)
        return found

    def _best_sum(self, total: int, leaves: Bools, found: list[Sum]) -> Sum | None:
        """The surest reading of a column as a sum, and of those the one with fewest misses."""
        rows = self._present[:, total] & ~self._unknown[:, total] & (self._own != total)
        if rows.sum() < 2:
            return None
        verdicts = []
        for table in self._tables:
            sizes = rows @ table
            for parts, cost in self._guesses(table, rows, total, leaves, found):
                ratio = sizes[parts].sum() / (sizes[total] + 1e-9)
                if len(parts) < 2 or not 1 - _SIZE_TOLERANCE < ratio < 1 + _SIZE_TOLERANCE:
                    continue
                verdict = self._judge(table, total, parts, cost)
                if verdict is None:
                    continue
                if verdict.sure and not verdict.misses:
                    return verdict
                verdicts.append(verdict)
        return min(verdicts, key=lambda x: (not x.sure, x.misses), default=None)

    def _guesses(
        self, table: Floats, rows: Bools, total: int, leaves: Bools, found: list[Sum]
    ) -> Iterator[tuple[Ints, float]]:
        """Sets of parts, each with the bits that it costs to have picked it from many."""
        # All the others; the zones without the likes of "Abroad"; the ages within its range.
        yield np.flatnonzero(leaves), 0.0
        if self._two_sided is not None and not self._two_sided[leaves].all():
            yield np.flatnonzero(leaves & self._two_sided), 1.0
        within = (self._low >= self._low[total]) & (self._high <= self._high[total])
        yield np.flatnonzero(leaves & within), 0.0

        # No part exceeds its total by more than the rounding of the two.
        ceiling = np.where(rows, table[:, total] + 2 * self._unit, np.inf)
        smaller = np.flatnonzero(leaves & (table <= ceiling[:, None]).all(axis=0))
        sizes = rows @ table
        if len(smaller) < 2 or sizes[smaller].sum() < _LEAST_COVER * sizes[total]:
            return
        one_choice = math.log2(leaves.sum() + 1)

        # The parts of the last sum, and the one column that best fills the gap.
        if found:
            last = found[-1].parts
            rest = np.setdiff1d(smaller, last)
            if len(rest):
                gap = table[:, total] - table[:, last].sum(axis=1)
                closest = (rows @ np.abs(table[:, rest] - gap[:, None])).argmin()
                yield np.append(last, rest[closest]), one_choice

        # The columns that follow it in the file, or precede it, as far as they add up to it.
        for run in (smaller[smaller > total], smaller[smaller < total][::-1]):
            if len(run):
                length = np.abs(sizes[run].cumsum() - sizes[total]).argmin() + 1
                yield run[:length], 2 * one_choice

        for parts in self._regression_guesses(table, rows, total, smaller[sizes[smaller] > 0]):
            yield parts, one_choice + math.log2(math.comb(int(leaves.sum()), len(parts)))

    def _regression_guesses(
        self, table: Floats, rows: Bools, total: int, columns: Ints
    ) -> Iterator[Ints]:
        """From the rows in which nothing is unknown, and then from all."""
        if not 1 < len(columns) <= _MOST_REGRESSORS:
            return
        given = table[rows, total]
        regressors = table[:, columns][rows]
        complete = ~self._unknown[:, columns].any(axis=1)[rows]
        if complete.sum() > 1:
            yield columns[_regression_parts(regressors[complete], given[complete])]
        if not complete.all():
            yield columns[_regression_parts(regressors, given)]

    def _compare(self, table: Floats, total: int, parts: Ints) -> tuple[Bools, _Gaps] | None:
        """The rows that can be compared, and their gaps; None if the column is plainly no sum."""
        # 15-64 is not made of 65+.
        low = self._low
        high = self._high
        if (low[parts] < low[total]).any() or (high[parts] > high[total]).any():
            return None
        given = table[:, total]
        weights = np.zeros(table.shape[1])
        weights[parts] = 1
        added = table @ weights
        rows = ~self._unknown[:, total] & (self._own != total) & (given + added > 0)

        # A total stands beside most of its parts, though perhaps not for moves within itself.
        within_total = np.isin(self._own, parts)
        stands_beside = self._present[:, total][rows & ~within_total]
        if stands_beside.sum() < len(stands_beside) / 2:
            return None
        # Among small counts a missing total is a zero, which tells against it.
        large = bool(np.median(given[given > 0]) >= LARGE_COUNT * self._unit)
        rows &= self._present[:, total] | ~(large | within_total)

        unknown = self._unknown[:, parts][rows]
        gaps = _Gaps(given[rows], added[rows], unknown.any(axis=1), len(parts), self._unit, large)
        if not gaps.could_be_sum():
            return None
        n_terms = ((table[:, parts][rows] > 0) | unknown).sum(axis=1)
        if np.mean(n_terms > 1) < _ADDING:
            return None
        return rows, gaps

    def _judge(self, table: Floats, total: int, parts: Ints, cost: float) -> Sum | None:
        compared = self._compare(table, total, parts)
        if compared is None:
            return None
        rows, gaps = compared
        penalty = cost + _MISS_BITS * gaps.misses
        bits = gaps.bits() - penalty
        suspect = gaps.mostly_agree() and max(bits, gaps.coarse_bits() - penalty) >= _SUSPECT_BITS
        if not suspect:
            if gaps.shortfall_bits() < cost + _SUSPECT_BITS:
                return None
            return Sum(total, parts, sure=not gaps.misses and gaps.hidden.mean() > 0.5)
        sure = bits >= _SURE_BITS
        if _are_proportional(table[rows][:, parts], gaps.slack):
            # Columns of one shape agree everywhere if they agree once.
            if gaps.single_row_bits() - cost < _PROPORTIONAL_BITS:
                return Sum(total, parts, sure=False) if self._unit > 1 else None
            # A search among such columns would find some set that fits.
            sure = sure and cost <= 1
        return Sum(total, parts, sure, gaps.misses)
