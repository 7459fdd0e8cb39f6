"""Square boxes over points of the unit square, and the pairs of boxes that cover all their pairs.

The points are sorted by their Morton codes, which interleave the bits of the two coordinates, so
the points of any box are a run. A box is known by its *key*: a leading 1, then two bits for each
level. The root is 1, and the children of k are 4k to 4k + 3.

A list of pairs of boxes is an array of (2, pairs). Both boxes of a pair are on one level, and each
pair is listed in one direction only. It is *separated* if a whole box fits between the two. A
separated pair with many points is *far*, and a pair with few is *direct*. Others are split.
"""

from __future__ import annotations

import numpy as np

from .arrays import Floats, Ints

# The keys of this level are the last that fit in 63 bits.
DEPTH = 30
ROOT_PAIR = np.ones((2, 1), np.int64)
_FIRST_KEYS = 4 ** np.arange(DEPTH + 1, dtype=np.int64)
# Each mask keeps runs of bits that are half as long as those of the one before.
_MASKS = (
    0x00000000FFFFFFFF,
    0x0000FFFF0000FFFF,
    0x00FF00FF00FF00FF,
    0x0F0F0F0F0F0F0F0F,
    0x3333333333333333,
    0x5555555555555555,
)
_SHIFTS = (16, 8, 4, 2, 1)
# A separated pair of boxes with up to this many pairs of points costs no more than interpolation,
_DIRECT_IF_SEPARATED = 200
# and another with up to this many costs no more than its sixteen parts.
_DIRECT_IF_ADJACENT = 700


def _spread_bits(numbers: Ints) -> Ints:
    """Bit k moves to place 2k."""
    for shift, mask in zip(_SHIFTS, _MASKS[1:], strict=True):
        numbers = (numbers | numbers << shift) & mask
    return numbers


def _even_bits(numbers: Ints) -> Ints:
    """Bit 2k moves to place k."""
    numbers = numbers & _MASKS[-1]
    for shift, mask in zip(_SHIFTS[::-1], _MASKS[-2::-1], strict=True):
        numbers = (numbers | numbers >> shift) & mask
    return numbers


def morton_codes(places: Floats) -> Ints:
    """The key of each point's box on the last level. ``places`` is (2, points), in [0, 1]."""
    cells = np.minimum((places * 2**DEPTH).astype(np.int64), 2**DEPTH - 1)
    return np.asarray(_FIRST_KEYS[-1] | _spread_bits(cells[0]) | _spread_bits(cells[1]) << 1)


def levels_of(keys: Ints) -> Ints:
    return np.asarray(_FIRST_KEYS.searchsorted(keys, "right") - 1)


def cells_of(keys: Ints) -> tuple[Ints, Ints]:
    """Each box's column and row among those of its level."""
    path = keys - _FIRST_KEYS[levels_of(keys)]
    return _even_bits(path), _even_bits(path >> 1)


def spans_of(keys: Ints, codes: Ints) -> tuple[Ints, Ints]:
    """Where each box's points start and stop among the sorted ``codes``."""
    shift = 2 * (DEPTH - levels_of(keys))
    return codes.searchsorted(keys << shift), codes.searchsorted((keys + 1) << shift)


def reduce_by_box(reduction: np.ufunc, values: Floats, keys: Ints, codes: Ints) -> Floats:
    """Reduce the points' rows of ``values`` within each box. The keys are sorted."""
    edges = np.column_stack(spans_of(keys, codes)).ravel()
    # The last box may stop after the last point, and reduceat needs a row there.
    padded = np.concatenate([values, values[:1]])
    return np.asarray(reduction.reduceat(padded, edges)[::2])


def split(pairs: Ints, codes: Ints) -> Ints:
    """The pairs of the boxes' children that have points."""
    boxes, places = np.unique(pairs, return_inverse=True)
    starts, stops = spans_of(4 * boxes[:, None] + np.arange(4), codes)
    has_points = (stops > starts)[places.reshape(pairs.shape)]  # (2, pairs, 4)
    wanted = has_points[0, :, :, None] & has_points[1, :, None, :]
    wanted[pairs[0] == pairs[1]] &= np.tri(4, dtype=bool).T
    parents, first, second = np.nonzero(wanted)
    return np.asarray(4 * pairs[:, parents] + np.stack([first, second]))


def descend(pairs: Ints, codes: Ints) -> tuple[Ints, Ints]:
    """Split some pairs of boxes until all are far or direct, and return these two lists."""
    far = [pairs[:, :0]]
    direct = [pairs[:, :0]]
    while pairs.size:
        starts, stops = spans_of(pairs, codes)
        sizes = (stops - starts).prod(axis=0)
        columns, rows = cells_of(pairs)
        is_separated = (np.ptp(columns, axis=0) > 1) | (np.ptp(rows, axis=0) > 1)
        is_direct = sizes <= np.where(is_separated, _DIRECT_IF_SEPARATED, _DIRECT_IF_ADJACENT)
        is_direct |= levels_of(pairs[0]) == DEPTH
        direct.append(pairs[:, is_direct])
        far.append(pairs[:, is_separated & ~is_direct])
        pairs = split(pairs[:, ~is_separated & ~is_direct], codes)
    return np.hstack(far), np.hstack(direct)
