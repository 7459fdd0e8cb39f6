"""Groups of zones joined only by cells whose means are lost in rounding beside the others.

Such a group is an *island*. Raising its origins' effects and lowering its destinations' by the
same *shift* moves no cell within it, so Newton's method cannot see what the shift should be. At
the optimum each island sends as much as it receives. That is solved here in logarithms, by
Osborne's balancing of the matrix of flows between the islands.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from .absorb import NormalEquations
from .arrays import Bools, Floats
from .graphs import components
from .layouts import Layout

# Stands for a mean that underflows, where 0 would mean a separated cell.
LEAST_MEAN = 1e-300
# A mean under this share of the largest flow is negligible, and is left to ``balance_islands``.
NEGLIGIBLE_SHARE = 1e-9
# A sweep's work grows as the cube of the number of islands.
_MOST_ISLANDS = 200
_MAX_SWEEPS = 200
# The sweeps stop when no shift moves by this much against another.
_SHIFT_TOLERANCE = 1e-9


def _nested_groups(logs: Floats) -> list[Bools]:
    """Each island alone, and then the unions that single linkage forms, short of the whole."""
    # Few fits have islands, and this is slow to import.
    from scipy.cluster import hierarchy

    count = len(logs)
    distances = -(logs + logs.T)[np.triu_indices(count, 1)]
    # Linkage needs finite, positive distances, and uses only their order.
    ranks = np.argsort(np.argsort(distances)) + 1.0
    groups = list(np.eye(count, dtype=bool))
    for one, other, *_ in hierarchy.linkage(ranks)[:-1]:
        groups.append(groups[int(one)] | groups[int(other)])
    return groups


def _balancing_shifts(logs: Floats) -> Floats:
    """Shifts s that minimise the sum of exp(logs[a, b] + s[a] - s[b])."""
    # Near islands move together too, or their exchanges would drown those with far ones.
    groups = _nested_groups(logs)
    shifts = np.zeros(len(logs))
    for _ in range(_MAX_SWEEPS):
        before = shifts.copy()
        for inside in groups:
            gap = shifts[inside, None] - shifts[~inside]
            leaving = special.logsumexp(logs[inside][:, ~inside] + gap)
            entering = special.logsumexp(logs.T[inside][:, ~inside] - gap)
            if np.isfinite(leaving) and np.isfinite(entering):
                shifts[inside] += (entering - leaving) / 2
        if np.ptp(shifts - before) < _SHIFT_TOLERANCE:
            break
    return shifts


def balance_islands(layout: Layout, logs: Floats, fixed: Bools) -> Floats:
    """The change in two sets of effects that moves no ``fixed`` cell, and minimises the others.

    ``logs`` has the cells' log means. The change is 0 for any other model, or too many islands.
    """
    if len(layout.keys) != 2:
        return np.zeros(layout.n_levels)
    first = layout.level_codes(0)
    second = layout.level_codes(1)
    count, first_part, second_part = components(first[fixed], second[fixed], *map(len, layout.keys))
    # A level without a fixed cell is a component, but no island.
    islands = np.unique(first_part[first[fixed]])
    if not 1 < len(islands) <= _MOST_ISLANDS:
        return np.zeros(layout.n_levels)
    island_of_part = np.zeros(count, dtype=np.intp)
    island_of_part[islands] = np.arange(len(islands))
    first_island = island_of_part[first_part]
    second_island = island_of_part[second_part]

    log_flows = np.full((len(islands), len(islands)), -np.inf)
    places = first_island[first[~fixed]], second_island[second[~fixed]]
    np.logaddexp.at(log_flows, places, logs[~fixed])
    shifts = _balancing_shifts(log_flows)
    return np.r_[shifts[first_island], -shifts[second_island]]


def effect_logs(layout: Layout, mu: Floats, known: Floats) -> Floats:
    """The effects' part of the log means, given the rest, even where the means underflowed."""
    logs = np.log(mu) - known
    is_exact = mu > LEAST_MEAN
    if is_exact.all():
        return logs
    # The exact cells give the effects within each island, and balancing gives the shifts.
    equations = NormalEquations(layout, layout.pack(is_exact.astype(float)))
    effects = equations.regress(layout.pack(logs)[None])[:, 0]
    logs = layout.unpack(layout.expand(effects))
    shifts = balance_islands(layout, logs + known, is_exact)
    return logs + layout.unpack(layout.expand(shifts))
