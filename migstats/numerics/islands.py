"""Groups of zones joined only by cells whose means are lost in rounding beside the others."""

from __future__ import annotations

import numpy as np
from scipy import special
from scipy.cluster import hierarchy

from .absorb import NormalEquations
from .arrays import Bools, Floats
from .graphs import components
from .layouts import Layout

# Stands for a mean that underflows, where 0 would mean a separated cell.
LEAST_MEAN = 1e-300
# A mean under this share of the largest flow is left to ``balance_islands``.
FAINT = 1e-9
_MOST_ISLANDS = 200


def _balancing_shifts(logs: Floats) -> Floats:
    """Shifts s that minimise the sum of exp(logs[a, b] + s[a] - s[b])."""
    count = len(logs)
    gaps = -(logs + logs.T)[np.triu_indices(count, 1)]
    # Near islands move together too, or their exchanges would drown those with far ones.
    groups = list(np.eye(count, dtype=bool))
    for one, other, *_ in hierarchy.linkage(np.argsort(np.argsort(gaps)) + 1.0)[:-1]:
        groups.append(groups[int(one)] | groups[int(other)])
    shifts = np.zeros(count)
    for _ in range(200):
        before = shifts.copy()
        for inside in groups:
            gap = shifts[inside, None] - shifts[~inside]
            leaving = special.logsumexp(logs[inside][:, ~inside] + gap)
            entering = special.logsumexp(logs.T[inside][:, ~inside] - gap)
            if np.isfinite(leaving) and np.isfinite(entering):
                shifts[inside] += (entering - leaving) / 2
        if np.ptp(shifts - before) < 1e-9:
            break
    return shifts


def balance_islands(layout: Layout, logs: Floats, solid: Bools) -> Floats:
    """The change in two sets of effects that spares the solid cells and minimises the others.

    At the optimum each island sends as much as it receives, which only logarithms can resolve.
    """
    if len(layout.keys) != 2:
        return np.zeros(layout.n_levels)
    first = layout.level_codes(0)
    second = layout.level_codes(1)
    count, left, right = components(first[solid], second[solid], *map(len, layout.keys))
    live = np.unique(left[first[solid]])
    if not 1 < len(live) <= _MOST_ISLANDS:
        return np.zeros(layout.n_levels)
    island = np.zeros(count, dtype=np.intp)
    island[live] = np.arange(len(live))
    left = island[left]
    right = island[right]
    between = np.full((len(live), len(live)), -np.inf)
    np.logaddexp.at(between, (left[first[~solid]], right[second[~solid]]), logs[~solid])
    shifts = _balancing_shifts(between)
    return np.r_[shifts[left], -shifts[right]]


def effect_logs(layout: Layout, mu: Floats, known: Floats) -> Floats:
    """The effects' part of the log means, given the rest, even where the means underflowed."""
    logs = np.log(mu) - known
    held = mu > LEAST_MEAN
    if held.all():
        return logs
    equations = NormalEquations(layout, layout.pack(held.astype(float)))
    levels = equations.regress(layout.pack(logs)[None])[:, 0]
    logs = layout.unpack(layout.expand(levels))
    return logs + layout.unpack(layout.expand(balance_islands(layout, logs + known, held)))
