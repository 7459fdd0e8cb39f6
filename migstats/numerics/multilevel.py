"""A preconditioner for two sets of effects whose levels have few, and only near, neighbours.

The equations are then a graph's Laplacian, across which an iteration moves one link at a time.
Levels are merged with their strongest neighbours until the graph is cheap to factorise. A solve
is then one V-cycle of aggregation multigrid: smooth, correct on the merged graph, and smooth again.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from .arrays import Floats, Ints, ratio
from .graphs import label_nodes

# The most operations that a banded factorisation may need; the one used needs far fewer.
_MAX_BANDED_WORK = 2e9
# The smoother is Jacobi's, which on a bipartite graph oscillates unless it is damped.
_DAMPING = 0.7
# Links are strengthened at random by up to this factor, to break ties.
_JITTER = 1.01


def _banded_work(links: sparse.csr_array) -> float:
    """The sum of the squared widths of the rows, in an order that keeps them narrow."""
    order = reverse_cuthill_mckee(links, symmetric_mode=True)
    places = np.argsort(order)
    linked = np.flatnonzero(np.diff(links.indptr))
    if not len(linked):
        return 0.0
    first_neighbour = np.minimum.reduceat(places[links.indices], links.indptr[linked])
    widths = np.maximum(places[linked] - first_neighbour, 0.0)
    return float((widths**2).sum())


def _merge(links: sparse.csr_array) -> tuple[int, Ints]:
    """Join each node to its strongest neighbour. Ties fall at random, or they would form chains."""
    degrees = np.diff(links.indptr)
    linked = degrees > 0
    strengths = links.data * np.random.default_rng(0).uniform(1, _JITTER, links.nnz)
    greatest = np.maximum.reduceat(strengths, links.indptr[:-1][linked])
    is_strongest = strengths == np.repeat(greatest, degrees[linked])
    tails = np.repeat(np.arange(len(degrees)), degrees)
    return label_nodes(tails[is_strongest], links.indices[is_strongest], len(degrees))


def _compact(matrix: sparse.sparray) -> sparse.csr_array:
    """With the 32-bit indices that SciPy's orderings and factorisations take."""
    rows = sparse.csr_array(matrix)
    parts = rows.data, rows.indices.astype(np.int32), rows.indptr.astype(np.int32)
    return sparse.csr_array(parts, shape=rows.shape)


class Multilevel:
    """A symmetric, rough inverse of the Laplacian of ``links`` plus the diagonal ``ridge``."""

    def __init__(self, links: sparse.sparray, ridge: Floats) -> None:
        links = _compact(links)
        diagonal = links.sum(axis=1) + ridge
        self._matrix = sparse.csr_array(sparse.diags_array(diagonal) - links)
        self._coarse: Multilevel | None = None
        if _banded_work(links) <= _MAX_BANDED_WORK:
            self._scale = np.sqrt(ratio(1.0, diagonal))[:, None]
            scaling = sparse.diags_array(self._scale[:, 0])
            unit = _compact(sparse.eye_array(len(ridge)) - scaling @ links @ scaling)
            # The matrix is positive definite, so it needs no pivoting, which would add fill.
            options = {"SymmetricMode": True}
            self._factor = splu(unit.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
            return
        count, groups = _merge(links)
        self._smoother = ratio(_DAMPING, diagonal)[:, None]
        self._members = sparse.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))
        tails = np.repeat(groups, np.diff(links.indptr))
        heads = groups[links.indices]
        apart = tails != heads
        merged = sparse.coo_array((links.data[apart], (tails[apart], heads[apart])), (count, count))
        self._coarse = Multilevel(merged, self._members.T @ ridge)

    def solve(self, sums: Floats) -> Floats:
        if self._coarse is None:
            return np.asarray(self._factor.solve(sums * self._scale) * self._scale)
        solution = self._smoother * sums
        coarse_residual = self._members.T @ (sums - self._matrix @ solution)
        solution += self._members @ self._coarse.solve(coarse_residual)
        return np.asarray(solution + self._smoother * (sums - self._matrix @ solution))
