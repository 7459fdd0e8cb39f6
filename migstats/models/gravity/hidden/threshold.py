"""The signs that a table's small counts were hidden."""

from __future__ import annotations

import numpy as np

from ...._support.warnings import DataWarning, warn
from ....numerics.arrays import Floats

# A table may lack counts of 1 by chance, but hardly those of 1 and 2.
_LEAST_THRESHOLD = 3
# So many flows just above the least make its edge no accident.
_LEAST_NEAR = 20
# The cells without a count, and those just above the edge, are at least this share of the next.
_LEAST_SHARE = 0.25
# Real flows reach at least this many times their threshold.
_LEAST_RANGE = 10
# One flow in so many is looked at first, which clears most large tables.
_STRIDE = 101


def apparent_threshold(y: Floats, n_unlisted: int) -> int | None:
    first = y[::_STRIDE]
    if ((first > 0) & (first < _LEAST_THRESHOLD)).any():
        return None
    positive = y[y > 0]
    least = positive.min(initial=np.inf)
    if not _LEAST_THRESHOLD <= least <= positive.max(initial=0) / _LEAST_RANGE:
        return None
    near = np.count_nonzero(positive < 2 * least)
    further = np.count_nonzero(positive < 3 * least) - near
    n_blank = n_unlisted + len(y) - len(positive)
    is_edge = near >= max(_LEAST_NEAR, _LEAST_SHARE * further) and n_blank >= _LEAST_SHARE * near
    # Counts that are rounded to a multiple of 3 or 5 have such an edge too, and no bias.
    is_rounded = not (positive % least).any()
    return int(least) if is_edge and not is_rounded and not (positive % 1).any() else None


def warn_of_threshold(y: Floats, n_unlisted: int) -> None:
    """``n_unlisted`` counts the cells outside ``y`` that are unknown, or are taken as zeros."""
    threshold = apparent_threshold(y, n_unlisted)
    if threshold is not None:
        warn(
            f"No flow lies between 1 and {threshold - 1}, though many are just above: the small "
            "counts seem to have been hidden. Taken as zeros they make the slopes too steep, and "
            "as unknown too flat. Fill them with migstats.fill_suppressed.",
            DataWarning,
        )
