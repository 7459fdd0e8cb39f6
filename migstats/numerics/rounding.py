"""Controlled rounding: each cell goes to a whole number beside it, and the margins are kept."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.csgraph import maximum_flow

from .arrays import Bools, Floats, Ints

# Three margins make the problem NP-hard, so the search for such a rounding is bounded.
_SEARCH_CELLS = 5_000
_SEARCH_SECONDS = 10


def round_to_margins(values: Floats, groups: Sequence[Ints], targets: Sequence[Floats]) -> Floats:
    """``groups`` places each cell in each margin. Only the first two are certain to be kept."""
    whole = np.floor(values)
    free = np.flatnonzero(values > whole)
    parts = (values - whole)[free]
    needs = [t - np.bincount(g, whole, len(t)) for g, t in zip(groups, targets, strict=True)]
    groups = [group[free] for group in groups]
    if len(groups) == 1:
        groups = [*groups, np.zeros_like(groups[0])]
        needs = [*needs, needs[0].sum(keepdims=True)]

    def keeps(up: Bools) -> bool:
        return not any(_gap(up, g, need).any() for g, need in zip(groups, needs, strict=True))

    up = parts > 0.5
    if len(parts) and not keeps(up):
        up = _keep_two(parts, groups[:2], needs[:2])
        if len(parts) <= _SEARCH_CELLS and not keeps(up):
            found = _search(parts, groups, needs)
            up = found if found is not None and keeps(found) else up
    whole[free] += up
    return whole


def _gap(up: Bools, group: Ints, need: Floats) -> Ints:
    return np.rint(need).astype(np.intp) - np.bincount(group[up], minlength=len(need))


def _keep_two(parts: Floats, groups: Sequence[Ints], needs: Sequence[Floats]) -> Bools:
    """Draw cells in proportion to their fractions, then mend the margins by a maximum flow.

    Raising the largest fractions instead would empty the many small cells of a sparse table.
    """
    rng = np.random.default_rng(0)
    # Shuffled within each row, lest a pattern in the table fall into step with the draws.
    order = np.argsort(groups[0] + rng.random(len(parts)) / 2)
    reached = np.cumsum(parts[order]) + rng.random(len(needs[0]))[groups[0][order]]
    up = np.empty(len(parts), dtype=bool)
    up[order] = np.floor(reached) > np.floor(reached - parts[order])
    luck = rng.random(len(parts))
    # Few cells may change at first, and those near their other neighbour are the likeliest to.
    for reach in [*4.0 ** np.arange(-3, 12), np.inf]:
        gaps = [_gap(up, group, need) for group, need in zip(groups, needs, strict=True)]
        if not any(gap.any() for gap in gaps):
            break
        cells = np.flatnonzero(luck < reach * np.where(up, 1 - parts, parts))
        cells = cells[np.argsort(luck[cells])]
        up[cells[_changes(up[cells], groups[0][cells], groups[1][cells], gaps)]] ^= True
    return up


def _changes(up: Bools, rows: Ints, columns: Ints, gaps: Sequence[Ints]) -> Ints:
    """Cells to turn over. A unit sent from row to column raises a cell; one sent back lowers it."""
    if not len(up):
        return np.empty(0, dtype=np.intp)
    supply = np.r_[gaps[0], -gaps[1]]
    source = len(supply)
    sink = len(supply) + 1
    nodes = np.flatnonzero(supply)
    columns = columns + len(gaps[0])
    gives = supply[nodes] > 0
    tails = np.where(up, columns, rows)
    heads = np.where(up, rows, columns)
    starts = np.r_[tails, np.where(gives, source, nodes)].astype(np.int32)
    ends = np.r_[heads, np.where(gives, nodes, sink)].astype(np.int32)
    capacity = np.r_[np.ones(len(up)), np.abs(supply[nodes])].astype(np.int32)
    graph = sparse.csr_matrix((capacity, (starts, ends)), shape=(sink + 1, sink + 1))
    flow = sparse.csr_matrix(maximum_flow(graph, source, sink).flow)
    flow.sum_duplicates()
    sent = np.asarray(flow[tails, heads]).ravel()
    # With further axes several cells share an arc, and only as many turn as it carries.
    used = np.flatnonzero(sent > 0)
    arcs = tails[used] * (sink + 1) + heads[used]
    order = np.argsort(arcs, kind="stable")
    used = used[order]
    arcs = arcs[order]
    return used[np.arange(len(used)) - np.searchsorted(arcs, arcs) < sent[used]]


def _search(parts: Floats, groups: Sequence[Ints], needs: Sequence[Floats]) -> Bools | None:
    """Any rounding that keeps every margin, by integer programming."""
    ones = np.ones(len(parts))
    cells = np.arange(len(parts))
    sums = [
        sparse.csc_matrix((ones, (group, cells)), shape=(len(need), len(parts)))
        for group, need in zip(groups, needs, strict=True)
    ]
    wanted = np.concatenate(needs)
    found = optimize.milp(
        1 - parts,
        integrality=ones,
        bounds=(0, 1),
        constraints=(sparse.vstack(sums), wanted, wanted),
        options={"time_limit": _SEARCH_SECONDS, "mip_rel_gap": 1},
    )
    return None if found.x is None else np.asarray(found.x > 0.5)
