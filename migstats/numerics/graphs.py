"""Two sets of effects form a bipartite graph, whose components settle rank and separation."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .arrays import Bools, Ints

# A sample of about this many edges for each node joins nearly all that can be joined.
_SAMPLED_EDGES = 16
# The other edges are checked this many at a time, to bound the memory.
_BLOCK_EDGES = 65_536


def label_nodes(tails: Ints, heads: Ints, size: int, *, strong: bool = False) -> tuple[int, Ints]:
    """The number of components, and each node's; ``strong`` ones follow the edges' direction."""
    graph = sparse.coo_array((np.ones(len(tails), dtype=bool), (tails, heads)), shape=(size, size))
    count, labels = connected_components(graph, directed=strong, connection="strong")
    return int(count), labels


def components(
    left: Ints, right: Ints, n_left: int, n_right: int, *, edges: Bools | None = None
) -> tuple[int, Ints, Ints]:
    """The number of components, isolated nodes included, and each side's labels.

    ``edges`` marks the pairs that are joined; by default all.
    """
    size = n_left + n_right
    if edges is None:
        edges = np.ones(len(left), dtype=bool)
    stride = int(np.count_nonzero(edges)) // (_SAMPLED_EDGES * max(size, 1))
    # An odd stride is at least 1, and is less apt to fall into step with the rows of a table.
    stride |= 1
    sampled = np.flatnonzero(edges[::stride]) * stride
    count, labels = label_nodes(left[sampled], right[sampled] + n_left, size)
    if stride > 1 and count > 1:
        # Only the edges between the sample's components can merge them.
        missed = []
        for start in range(0, len(left), _BLOCK_EDGES):
            block = start + np.flatnonzero(edges[start : start + _BLOCK_EDGES])
            ends = np.array([labels[:n_left][left[block]], labels[n_left:][right[block]]])
            missed.append(ends[:, ends[0] != ends[1]])
        tails, heads = np.hstack(missed)
        count, merged = label_nodes(tails, heads, count)
        labels = merged[labels]
    return count, labels[:n_left], labels[n_left:]


def two_way_support(
    left: Ints, right: Ints, n_left: int, n_right: int, positive: Bools
) -> tuple[Bools, int]:
    """Cells with a positive fit, and the rank on them.

    Flow can be moved into a zero cell exactly when it lies on a cycle that crosses zero cells in
    one direction only: when its two levels fall in one strongly connected component.
    """
    count, left_part, right_part = components(left, right, n_left, n_right, edges=positive)
    if count == 1:
        return np.ones(len(left), dtype=bool), n_left + n_right - 1
    tails = left_part[left]
    heads = right_part[right]
    across = tails != heads
    n_strong, strong = label_nodes(tails[across], heads[across], count, strong=True)
    return strong[tails] == strong[heads], n_left + n_right - n_strong
