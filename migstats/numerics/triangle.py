"""Shrink the three-way model (ij, it, jt) to the few effects that need linear algebra.

A boundary is a direction a[ij] + b[it] + c[jt] that is zero on the positive cells and nowhere
negative. Some effects, the *anchors*, may be set to zero without loss. Signs then spread:

- If two of a cell's effects are at most zero, the third is at least zero.
- On a positive cell, if two are at least zero, the third is at most zero.

An effect with both signs is *fixed*: it hides no boundary, and adds one to the rank.

Origins and destinations are numbered together as *zones*, the origins first. A zone is *live* in a
period if it has a flow then. A cell is *present* if it is positive, and *possible* if it is
modelled and both its zones are live. Flags by period are packed into bits, as (words, rows).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Bools, Ints
from .cells import CellIndex
from .graphs import components

# Axes of the reduced problem: pair, origin-period, destination-period.
REDUCED_TERMS = ((0,), (1,), (2,))
_WORD_BITS = 32


@dataclass(frozen=True)
class Reduction:
    """The cells with an effect that is not fixed, as ``slots`` of a smaller problem.

    ``pairs`` and ``periods`` list those cells. The smaller problem has the cells of ``index``, of
    which some are ``positive``. The rank of the whole is ``fixed_rank`` plus its rank.
    ``connected`` says that the pairs with a flow join all their zones.
    """

    fixed_rank: int
    pairs: Ints
    periods: Ints
    slots: Ints
    index: CellIndex
    positive: Bools
    connected: bool


def _bits(flags: Bools) -> Any:
    """Pack (rows, periods) into (words, rows)."""
    n_rows, n_periods = flags.shape
    n_words = math.ceil(n_periods / _WORD_BITS)
    packed = np.zeros((n_rows, n_words * _WORD_BITS // 8), dtype=np.uint8)
    packed[:, : math.ceil(n_periods / 8)] = np.packbits(flags, axis=1)
    return np.ascontiguousarray(packed.view(np.uint32).T)


def _flags(bits: np.ndarray, periods: int) -> Bools:
    """The reverse of ``_bits``."""
    packed = np.ascontiguousarray(bits.T).view(np.uint8)
    return np.unpackbits(packed, axis=1, count=periods).view(bool)


def _anchors(ends: tuple[Ints, Ints], first_period: Ints, live: Bools) -> tuple[Bools, bool]:
    """The effects set to zero: one period of each zone, and all of one zone in each component.

    ``first_period`` is that of each pair's first flow. Also says whether there is one component.
    """
    n_zones, n_periods = live.shape
    degree = np.bincount(np.concatenate(ends), minlength=n_zones)
    # Zones are ranked by their live periods, and then by their partners.
    rank = np.lexsort((degree, live.sum(axis=1))).argsort()

    # Any period would do, but one shared with the partner of highest rank spreads furthest.
    best = np.zeros(n_zones, dtype=np.intp)
    for zone, partner in (ends, ends[::-1]):
        np.maximum.at(best, zone, rank[partner] * n_periods + first_period)
    anchors = np.arange(n_periods) == (best % n_periods)[:, None]

    _, as_origin, as_destination = components(*ends, n_zones, n_zones)
    is_origin = np.bincount(ends[0], minlength=n_zones) > 0
    component = np.where(is_origin, as_origin, as_destination)
    top_rank = np.zeros(2 * n_zones, dtype=np.intp)
    np.maximum.at(top_rank, component, rank)
    anchors[rank == top_rank[component]] = True
    return anchors & live, len(np.unique(component[degree > 0])) == 1


def _pass_sign(
    sign: np.ndarray,
    ends: tuple[Ints, Ints],
    pairs: Ints,
    cells: np.ndarray,
    opposite: list[np.ndarray],
) -> None:
    """Give the ``sign`` to the zone at each end of these cells whose other end has the opposite.

    The ``pairs`` are those whose own effect has the opposite sign too.
    """
    for end, other_end in ((0, 1), (1, 0)):
        gained = cells[:, pairs] & opposite[other_end][:, pairs]
        for word, gained_word in zip(sign, gained, strict=True):
            np.bitwise_or.at(word, ends[end][pairs], gained_word)


def _spread_signs(
    ends: tuple[Ints, Ints], present: np.ndarray, possible: np.ndarray, anchors: np.ndarray
) -> tuple[Any, Ints, Bools]:
    """The fixed zone-periods; the pairs with an effect left, and whether their own is fixed."""
    nonnegative = anchors.copy()
    nonpositive = anchors.copy()
    pending = np.arange(len(ends[0]))
    n_signs_before = -1
    while True:
        # The signs at the two ends of each pair, and what they imply for the pair's own effect.
        end_nonnegative = [nonnegative[:, zones] for zones in ends]
        end_nonpositive = [nonpositive[:, zones] for zones in ends]
        pair_nonnegative = (possible & end_nonpositive[0] & end_nonpositive[1]).any(axis=0)
        pair_nonpositive = (present & end_nonnegative[0] & end_nonnegative[1]).any(axis=0)
        pair_fixed = pair_nonnegative & pair_nonpositive
        ends_fixed = end_nonnegative[0] & end_nonnegative[1]
        ends_fixed &= end_nonpositive[0] & end_nonpositive[1]
        unsettled = ~pair_fixed | (possible & ~ends_fixed).any(axis=0)

        n_signs = int(np.unpackbits(np.r_[nonnegative, nonpositive].view(np.uint8)).sum())
        if n_signs == n_signs_before or not unsettled.any():
            return nonnegative & nonpositive, pending[unsettled], pair_fixed[unsettled]
        n_signs_before = n_signs

        pairs = np.flatnonzero(pair_nonpositive & unsettled)
        _pass_sign(nonnegative, ends, pairs, possible, end_nonpositive)
        pairs = np.flatnonzero(pair_nonnegative & unsettled)
        _pass_sign(nonpositive, ends, pairs, present, end_nonnegative)
        # Dropping the settled pairs takes a copy, which pays once they are the majority.
        if 2 * np.count_nonzero(unsettled) < len(unsettled):
            ends = (ends[0][unsettled], ends[1][unsettled])
            pending = pending[unsettled]
            present = present[:, unsettled]
            possible = possible[:, unsettled]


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
    n_periods = present.shape[1]
    present_bits = _bits(present)
    with_flow = np.flatnonzero(present_bits.any(axis=0))
    ends = origins[with_flow], destinations[with_flow] + len(live_origins)
    anchors, connected = _anchors(ends, present.argmax(axis=1)[with_flow], live)
    live_bits = _bits(live)
    possible = live_bits[:, ends[0]] & live_bits[:, ends[1]]
    if allowed is not None:
        possible &= _bits(allowed)[:, with_flow]
    fixed_bits, unsettled, pair_fixed = _spread_signs(
        ends, present_bits[:, with_flow], possible, _bits(anchors)
    )

    # The cells that remain. ``rows`` places their pairs among the unsettled ones.
    ends_fixed = fixed_bits[:, ends[0][unsettled]] & fixed_bits[:, ends[1][unsettled]]
    all_fixed = np.where(pair_fixed, ends_fixed, np.uint32(0))
    rows, periods = np.nonzero(_flags(possible[:, unsettled] & ~all_fixed, n_periods))
    pairs = with_flow[unsettled[rows]]

    # Level 0 stands for every fixed effect, and one more positive cell holds it at zero.
    zone_fixed = _flags(fixed_bits, n_periods).ravel()
    levels = [np.where(pair_fixed[rows], 0, rows + 1)]
    for zones in ends:
        zone_periods = zones[unsettled[rows]] * n_periods + periods
        levels.append(np.where(zone_fixed[zone_periods], 0, zone_periods + 1))
    shape = len(unsettled) + 1, live.size + 1, live.size + 1
    cells = CellIndex(tuple(np.append(codes, 0) for codes in levels), shape, len(rows) + 1)
    distinct = cells.groups((0, 1, 2))
    positive = np.bincount(distinct.codes, np.append(present[pairs, periods], True)) > 0
    index = CellIndex.from_positions(distinct.keys, shape)

    # Anchors are fixed by choice, and so add nothing. The smaller problem counts level 0 once.
    n_fixed_pairs = len(with_flow) - np.sum(~pair_fixed)
    fixed_rank = int(n_fixed_pairs + zone_fixed.sum() - anchors.sum()) - 1
    return Reduction(fixed_rank, pairs, periods, distinct.codes[:-1], index, positive, connected)
