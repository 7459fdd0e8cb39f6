"""Whether the residuals bear out what F tests, QAIC and quasi-Poisson errors assume.

They assume that flows are independent, with a variance in proportion to their mean.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..data.axes import Axis, HasAxes, Role
from ..numerics.arrays import Bools, Floats, Ints
from ..numerics.cells import CellIndex, locate
from ..numerics.counts import unit_of
from ..numerics.families import Poisson
from .cells import zone_ranks

# The residuals among so many zones, spread through the table, are enough to tell.
SAMPLED_ZONES = 60
# A correlation counts if it is this large, and this many standard errors above zero.
_MATERIAL_CORRELATION = 0.2
_STANDARD_ERRORS = 4
# The variance counts as growing if the third of the cells with the largest means has this many
# times the dispersion of the third with the smallest.
_MATERIAL_GROWTH = 2.5
_LEAST_CELLS = 60
# Residuals this small beside the flows are rounding.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class ResidualSample(HasAxes):
    """Some cells of a fit, on the axes of a ``CellModel``."""

    axes: tuple[Axis, ...]
    index: CellIndex
    y: Floats
    mu: Floats


def sampled_ends(axes: Sequence[Axis]) -> tuple[Bools, Bools]:
    """The origins and the destinations whose flows are examined."""
    origins, destinations, zones = zone_ranks(axes)
    step = -(-len(zones) // SAMPLED_ZONES)
    return origins % step == 0, destinations % step == 0


def _correlation(residuals: Floats, keys: Ints, wanted: Ints) -> float | None:
    """Between each cell and the one with its ``wanted`` key; None unless it counts."""
    distinct, first = np.unique(keys, return_index=True)
    found = locate(distinct, wanted)
    paired = (found >= 0) & (keys != wanted)
    if paired.sum() < _LEAST_CELLS:
        return None
    one = residuals[paired]
    other = residuals[first[found[paired]]]
    correlation = float(one @ other / (np.sqrt((one @ one) * (other @ other)) or np.inf))
    # Both orders of a pair may be among them, which halves what they tell.
    least = max(_MATERIAL_CORRELATION, _STANDARD_ERRORS / np.sqrt(len(one) / 2))
    return correlation if correlation > least else None


def contradictions(sample: ResidualSample) -> list[str]:
    """What the residuals say against the assumptions, as clauses."""
    # Residuals of means below one move are too skewed to judge by.
    kept = sample.mu >= (unit_of(sample.y) or 1e-300)
    mu = sample.mu[kept]
    residuals = Poisson().pearson(sample.y[kept], mu)
    if len(mu) < _LEAST_CELLS or np.abs(sample.y[kept] / mu - 1).max() < _ROUNDING:
        return []
    origins, destinations, zones = zone_ranks(sample.axes)
    codes = list(sample.index.take(kept).codes)
    codes[:2] = origins[codes[0]], destinations[codes[1]]
    # One more level on each axis, so that no period follows the last.
    shape = (len(zones), len(zones), *(size + 1 for size in sample.index.shape[2:]))

    def keys_of(own: Sequence[Ints]) -> Ints:
        return CellIndex(tuple(own), shape, len(mu)).keys(tuple(range(len(shape))))

    found = []
    keys = keys_of(codes)
    timed = [axis.role == Role.PERIOD for axis in sample.axes]
    later = keys_of([own + step for own, step in zip(codes, timed, strict=True)])
    lasting = _correlation(residuals, keys, later)
    if lasting is not None:
        found.append(f"correlate at {lasting:.2f} from one period to the next")
    reciprocal = _correlation(residuals, keys, keys_of([codes[1], codes[0], *codes[2:]]))
    if reciprocal is not None:
        found.append(f"correlate at {reciprocal:.2f} with those of the opposite flows")
    small, _, large = np.array_split(residuals[np.argsort(mu)] ** 2, 3)
    growth = large.mean() / (small.mean() or np.inf)
    if growth > max(_MATERIAL_GROWTH, np.exp(_STANDARD_ERRORS * np.sqrt(4 / len(small)))):
        found.append(f"are {growth:.1f} times as dispersed in large flows as in small ones")
    return found
