"""Shrink the three-way model (ij, it, jt) to the few effects that need linear algebra.

A boundary is a direction a[ij] + b[it] + c[jt] that is zero on the positive cells and nowhere
negative. Some effects may be set to zero without loss. Signs then spread: if two of a cell's
effects
are at most zero, the third is at least zero, and on a positive cell the converse holds too. An
effect
with both signs is fixed: it hides no boundary, and adds one to the rank.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Bools, Ints
from .cells import CellIndex
from .graphs import components

# Axes of the reduced problem: pair, origin-period, destination-period.
REDUCED_TERMS = ((0,), (1,), (2,))


@dataclass(frozen=True)
class Reduction:
    """The cells with an effect that is not fixed, as ``slots`` of a smaller problem.

    The rank of the whole is ``fixed_rank`` plus that of the smaller problem.
    """

    fixed_rank: int
    pairs: Ints
    periods: Ints
    slots: Ints
    index: CellIndex
    positive: Bools
    connected: bool


def _bits(flags: Bools) -> Any:
    """The periods of each row as bits; a row of the result for every 32 periods."""
    packed = np.zeros((len(flags), -(-flags.shape[1] // 32) * 4), dtype=np.uint8)
    packed[:, : -(-flags.shape[1] // 8)] = np.packbits(flags, axis=1)
    return np.ascontiguousarray(packed.view(np.uint32).T)


def _flags(bits: np.ndarray, periods: int) -> Bools:
    packed = np.ascontiguousarray(bits.T).view(np.uint8)
    return np.unpackbits(packed, axis=1, count=periods).view(bool)


def _anchors(ends: tuple[Ints, Ints], first: Ints, live: Bools) -> tuple[Bools, bool]:
    """The effects set to zero: one period of each zone, and all of one zone in each region.

    Also whether there is just one region.
    """
    degree = np.bincount(np.concatenate(ends), minlength=len(live))
    standing = np.lexsort((degree, live.sum(axis=1))).argsort()
    # Any period would do, but one shared with a large partner spreads furthest.
    best = np.zeros(len(live), dtype=np.intp)
    for own, other in (ends, ends[::-1]):
        np.maximum.at(best, own, standing[other] * live.shape[1] + first)
    anchors = np.arange(live.shape[1]) == (best % live.shape[1])[:, None]
    _, left, right = components(*ends, len(live), len(live))
    region = np.where(np.bincount(ends[0], minlength=len(live)) > 0, left, right)
    top = np.zeros(2 * len(live), dtype=np.intp)
    np.maximum.at(top, region, standing)
    anchors[standing == top[region]] = True
    return anchors & live, len(np.unique(region[degree > 0])) == 1


def _spread_signs(
    ends: tuple[Ints, Ints], present: np.ndarray, possible: np.ndarray, anchors: np.ndarray
) -> tuple[Any, Ints, Bools]:
    """The fixed zone-periods; the pairs with an effect left, and whether their own is fixed."""
    at_least = anchors.copy()
    at_most = anchors.copy()
    pending = np.arange(len(ends[0]))
    known = -1
    while True:
        low, high = ([sign[:, end] for end in ends] for sign in (at_least, at_most))
        pair_at_least = (possible & high[0] & high[1]).any(axis=0)
        pair_at_most = (present & low[0] & low[1]).any(axis=0)
        pinned = pair_at_least & pair_at_most
        left = ~pinned | (possible & ~(low[0] & low[1] & high[0] & high[1])).any(axis=0)
        signs = int(np.unpackbits(np.r_[at_least, at_most].view(np.uint8)).sum())
        if signs == known or not left.any():
            return at_least & at_most, pending[left], pinned[left]
        known = signs
        for sign, given, cells, others in (
            (at_least, pair_at_most, possible, high),
            (at_most, pair_at_least, present, low),
        ):
            rows = np.flatnonzero(given & left)
            for own, other in ((0, 1), (1, 0)):
                for word, found in zip(sign, cells[:, rows] & others[other][:, rows], strict=True):
                    np.bitwise_or.at(word, ends[own][rows], found)
        if 2 * np.count_nonzero(left) < len(left):
            ends = (ends[0][left], ends[1][left])
            pending = pending[left]
            present = present[:, left]
            possible = possible[:, left]


def reduce_triangle(
    origins: Ints,
    destinations: Ints,
    present: Bools,
    live_origins: Bools,
    live_destinations: Bools,
    allowed: Bools | None = None,
) -> Reduction:
    """``present`` and ``allowed`` have a row a pair, and ``live_*`` a row a zone."""
    live = np.concatenate([live_origins, live_destinations])
    width = present.shape[1]
    seen = _bits(present)
    used = np.flatnonzero(seen.any(axis=0))
    ends = origins[used], destinations[used] + len(live_origins)
    anchors, connected = _anchors(ends, present.argmax(axis=1)[used], live)
    possible = _bits(live)[:, ends[0]] & _bits(live)[:, ends[1]]
    if allowed is not None:
        possible &= _bits(allowed)[:, used]
    fixed, rest, pinned = _spread_signs(ends, seen[:, used], possible, _bits(anchors))

    settled = np.where(pinned, fixed[:, ends[0][rest]] & fixed[:, ends[1][rest]], np.uint32(0))
    local, periods = np.nonzero(_flags(possible[:, rest] & ~settled, width))
    fixed = _flags(fixed, width).ravel()
    pairs = used[rest[local]]
    # Level 0 stands for every fixed effect, and one more positive cell holds it at zero.
    levels = [np.where(pinned[local], 0, local + 1)]
    for end in ends:
        places = end[rest[local]] * width + periods
        levels.append(np.where(fixed[places], 0, places + 1))
    shape = len(rest) + 1, live.size + 1, live.size + 1
    cells = CellIndex(tuple(np.append(codes, 0) for codes in levels), shape, len(local) + 1)
    distinct = cells.groups((0, 1, 2))
    positive = np.bincount(distinct.codes, np.append(present[pairs, periods], True)) > 0
    fixed_rank = int(len(used) - np.sum(~pinned) + fixed.sum() - anchors.sum()) - 1
    index = CellIndex.from_positions(distinct.keys, shape)
    return Reduction(fixed_rank, pairs, periods, distinct.codes[:-1], index, positive, connected)
