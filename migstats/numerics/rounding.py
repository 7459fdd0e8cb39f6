"""Controlled rounding: each cell goes to a whole number beside it, and the margins are kept.

Every cell is rounded down, and what remains is to choose the cells that go *up*. A margin's *need*
is how many of its cells must, and its *gap* is the need less those chosen so far.

1. Ordinary rounding is taken if it leaves no gap.
2. Otherwise cells are drawn at random, and a maximum flow closes the gaps of two margins.
3. If further margins still have gaps, and the table is small, an integer programme is tried.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.csgraph import maximum_flow

from .arrays import Bools, Floats, Ints

# Three margins make the problem NP-hard, so the search for such a rounding is bounded.
_SEARCH_CELLS = 5_000
_SEARCH_SECONDS = 10
# In each round, a cell may change with this factor times its distance from its rounded value.
_CHANCE_FACTORS = (*4.0 ** np.arange(-3, 12), np.inf)


def round_to_margins(values: Floats, groups: Sequence[Ints], targets: Sequence[Floats]) -> Floats:
    """``groups`` places each cell in each margin. Only the first two are certain to be kept."""
    whole = np.floor(values)
    free = np.flatnonzero(values > whole)
    fractions = (values - whole)[free]
    needs = [
        target - np.bincount(group, whole, len(target))
        for group, target in zip(groups, targets, strict=True)
    ]
    groups = [group[free] for group in groups]
    if len(groups) == 1:
        # The grand total serves as the second margin.
        groups = [*groups, np.zeros_like(groups[0])]
        needs = [*needs, needs[0].sum(keepdims=True)]

    def keeps_margins(up: Bools) -> bool:
        return not any(gap.any() for gap in _gaps(up, groups, needs))

    up = fractions > 0.5
    if len(fractions) and not keeps_margins(up):
        up = _keep_two(fractions, groups[:2], needs[:2])
        if len(fractions) <= _SEARCH_CELLS and not keeps_margins(up):
            found = _search(fractions, groups, needs)
            if found is not None and keeps_margins(found):
                up = found
    whole[free] += up
    return whole


def _gaps(up: Bools, groups: Sequence[Ints], needs: Sequence[Floats]) -> list[Ints]:
    return [
        np.rint(need).astype(np.intp) - np.bincount(group[up], minlength=len(need))
        for group, need in zip(groups, needs, strict=True)
    ]


def _keep_two(fractions: Floats, groups: Sequence[Ints], needs: Sequence[Floats]) -> Bools:
    """Draw cells in proportion to their fractions, then mend the margins by a maximum flow.

    Raising the largest fractions instead would empty the many small cells of a sparse table.
    """
    rows, columns = groups
    rng = np.random.default_rng(0)
    # Shuffled within each row, lest a pattern in the table fall into step with the draws.
    order = np.argsort(rows + rng.random(len(fractions)) / 2)
    # Systematic sampling: a cell goes up if it carries the running total past a whole number.
    row_starts = rng.random(len(needs[0]))
    running = np.cumsum(fractions[order]) + row_starts[rows[order]]
    up = np.empty(len(fractions), dtype=bool)
    up[order] = np.floor(running) > np.floor(running - fractions[order])

    draws = rng.random(len(fractions))
    # Few cells may change at first, and those near their other neighbour are the likeliest to.
    for factor in _CHANCE_FACTORS:
        gaps = _gaps(up, groups, needs)
        if not any(gap.any() for gap in gaps):
            break
        cells = np.flatnonzero(draws < factor * np.where(up, 1 - fractions, fractions))
        cells = cells[np.argsort(draws[cells])]
        flipped = cells[_cells_to_flip(up[cells], rows[cells], columns[cells], gaps)]
        up[flipped] ^= True
    return up


def _cells_to_flip(up: Bools, rows: Ints, columns: Ints, gaps: Sequence[Ints]) -> Ints:
    """By a maximum flow: a unit from a row to a column raises a cell, and one back lowers it."""
    if not len(up):
        return np.empty(0, dtype=np.intp)
    # The nodes are the rows, the columns, the source and the sink.
    supply = np.r_[gaps[0], -gaps[1]]
    source = len(supply)
    sink = source + 1
    n_nodes = sink + 1
    column_nodes = columns + len(gaps[0])
    # An arc for each cell, and one that joins each node with a gap to the source or the sink.
    tails = np.where(up, column_nodes, rows)
    heads = np.where(up, rows, column_nodes)
    with_gap = np.flatnonzero(supply)
    gives = supply[with_gap] > 0
    all_tails = np.r_[tails, np.where(gives, source, with_gap)].astype(np.int32)
    all_heads = np.r_[heads, np.where(gives, with_gap, sink)].astype(np.int32)
    capacity = np.r_[np.ones(len(up)), np.abs(supply[with_gap])].astype(np.int32)
    graph = sparse.csr_matrix((capacity, (all_tails, all_heads)), shape=(n_nodes, n_nodes))
    flow = sparse.csr_matrix(maximum_flow(graph, source, sink).flow)
    flow.sum_duplicates()
    sent = np.asarray(flow[tails, heads]).ravel()

    # With further axes several cells share an arc, and only as many flip as it carries.
    used = np.flatnonzero(sent > 0)
    arcs = tails[used] * n_nodes + heads[used]
    order = np.argsort(arcs, kind="stable")
    used = used[order]
    arcs = arcs[order]
    place_on_arc = np.arange(len(used)) - np.searchsorted(arcs, arcs)
    return used[place_on_arc < sent[used]]


def _search(fractions: Floats, groups: Sequence[Ints], needs: Sequence[Floats]) -> Bools | None:
    """Any rounding that keeps every margin, by integer programming."""
    ones = np.ones(len(fractions))
    cells = np.arange(len(fractions))
    sums = [
        sparse.csc_matrix((ones, (group, cells)), shape=(len(need), len(fractions)))
        for group, need in zip(groups, needs, strict=True)
    ]
    wanted = np.concatenate(needs)
    found = optimize.milp(
        1 - fractions,
        integrality=ones,
        bounds=(0, 1),
        constraints=(sparse.vstack(sums), wanted, wanted),
        # So wide a gap accepts the first rounding that is found.
        options={"time_limit": _SEARCH_SECONDS, "mip_rel_gap": 1},
    )
    return None if found.x is None else np.asarray(found.x > 0.5)
