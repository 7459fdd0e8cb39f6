"""A square root of the inverse information of absorbed effects, kept in three stages.

The largest term's equations are diagonal. Once it is eliminated, those of the second fall into
small blocks, such as one for each origin. Only the other terms need a dense factorisation.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from .arrays import Floats, Ints
from .layouts import Layout

_CHUNK = 400


def _pivoted_root(matrix: Floats) -> tuple[Floats, Ints]:
    """The inverse of an upper Cholesky factor, and the rows it covers. Overwrites the matrix."""
    if matrix.diagonal().max(initial=0) <= 1e-11:
        return np.zeros((0, 0)), np.empty(0, dtype=np.intp)
    factor, pivots, rank, _ = linalg.lapack.dpstrf(matrix, tol=1e-11, lower=True, overwrite_a=True)
    root = linalg.lapack.dtrtri(factor[:rank, :rank], lower=True, overwrite_c=True)[0].T
    for row in range(rank):
        root[row, :row] = 0
    return root, pivots[:rank] - 1


def _block_root(matrix: sparse.csr_array, check: Callable[[int], None]) -> sparse.csr_array:
    labels = connected_components(matrix, directed=False)[1]
    order = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels)
    check(int(sizes.max()))
    matrix = matrix[order][:, order]
    blocks = []
    for start, stop in pairwise(np.r_[0, np.cumsum(sizes)]):
        root, pivots = _pivoted_root(matrix[start:stop, start:stop].toarray())
        blocks.append(np.zeros((stop - start, len(pivots))))
        blocks[-1][pivots] = root
    return sparse.csr_array(sparse.block_diag([*map(sparse.coo_array, blocks)]))[np.argsort(order)]


class InverseRoot:
    """F, where FF' is a generalised inverse of D'WD; ``check`` may refuse a dense block's size.

    The columns that belong to the largest term are the roots of ``own_variances``, one on each
    level. ``times`` multiplies by all the others.
    """

    def __init__(self, layout: Layout, weights: Floats, check: Callable[[int], None]) -> None:
        terms = sorted(range(len(layout.keys)), key=lambda term: -len(layout.keys[term]))
        levels = np.arange(layout.n_levels)
        diagonal = layout.sums(weights)
        self._largest = layout.slices[terms[0]]
        self.own_variances = np.zeros(layout.n_levels)
        self.own_variances[self._largest] = 1 / diagonal[self._largest]
        self.width = 0
        self._stages = min(len(terms), 3)
        if len(terms) == 1:
            return
        rest = [levels[layout.slices[term]] for term in terms[1:]]
        check(sum(map(len, rest[1:])))
        scales = {term: diagonal[layout.slices[term]] ** -0.5 for term in terms}

        def cross(one: int, other: int) -> sparse.csr_array:
            """A block of the equations, scaled to a unit diagonal."""
            if one == other:
                return sparse.eye_array(len(scales[one]), format="csr")
            block = sparse.csr_array(layout.cross(weights, one, other).as_matrix())
            return sparse.diags_array(scales[one]) @ block @ sparse.diags_array(scales[other])

        self._scale = sparse.diags_array(diagonal**-0.5)
        self._second = rest[0]
        self._to_second = cross(terms[0], terms[1])
        back = self._to_second.T.tocsr()
        self._blocks = _block_root(cross(terms[1], terms[1]) - back @ self._to_second, check)
        self.width = self._blocks.shape[1]
        if len(terms) == 2:
            return
        to_last, direct = (
            sparse.hstack([cross(term, last) for last in terms[2:]], format="csr")
            for term in terms[:2]
        )
        coupling = np.empty((self.width, to_last.shape[1]))
        columns = self._blocks.T.tocsr()
        for start in range(0, self.width, _CHUNK):
            part = columns[start : start + _CHUNK]
            used = np.unique(part.indices)
            net = direct[used].toarray() - (back[used] @ to_last).toarray()
            coupling[start : start + _CHUNK] = part[:, used] @ net
        among = sparse.bmat([[cross(a, b) for b in terms[2:]] for a in terms[2:]], format="csr")
        matrix = (among - to_last.T @ to_last).toarray(order="F")
        if self.width:
            matrix = linalg.blas.dsyrk(-1.0, coupling.T, 1.0, matrix, lower=True, overwrite_c=True)
        root, pivots = _pivoted_root(matrix)
        del matrix
        coupling = coupling.take(pivots, axis=1)
        if coupling.size:
            coupling = linalg.blas.dtrmm(1.0, root.T, coupling.T, lower=True, overwrite_b=True).T
        self._last = np.concatenate(rest[1:])[pivots]
        self._to_last = to_last[:, pivots]
        self._root = root
        self._coupling = coupling
        self.width += len(pivots)

    def times(self, rows: sparse.csr_array) -> Floats:
        """Linear functions of the levels, a row each, times the shared columns of F."""
        out = np.zeros((rows.shape[0], self.width))
        if self._stages == 1:
            return out
        rows = rows @ self._scale
        largest = rows[:, self._largest]
        split = self._blocks.shape[1]
        second = (rows[:, self._second] - largest @ self._to_second) @ self._blocks
        out[:, :split] = second.toarray()
        if self._stages == 3:
            last = rows[:, self._last] - largest @ self._to_last
            if last.nnz:
                out[:, split:] = _product(last, self._root)
            if second.nnz:
                out[:, split:] -= _product(second, self._coupling)
        return out


def _product(left: sparse.csr_array, right: Floats) -> Floats:
    """The dense product is the faster for rows that are more than a thirtieth full."""
    full = 30 * np.diff(left.indptr) > left.shape[1]
    if not full.any():
        return np.asarray(left @ right)
    out = np.empty((left.shape[0], right.shape[1]))
    out[full] = left[np.flatnonzero(full)].toarray() @ right
    out[~full] = left[np.flatnonzero(~full)] @ right
    return out
