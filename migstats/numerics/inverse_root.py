"""A square root of the inverse information of absorbed effects, kept in three stages.

The largest term's equations are diagonal. Once it is eliminated, those of the second fall into
small blocks, such as one for each origin. Only the other terms need a dense factorisation.

The stages are called *largest*, *second* and *last*. Throughout, the equations are scaled to a unit
diagonal, and the *root* of a matrix is an R for which RR' is its generalised inverse.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from .absorb import LEAST_PIVOT
from .arrays import Floats, Ints
from .layouts import Layout

# The second stage's columns are made dense this many at a time, to bound the memory.
_CHUNK_COLUMNS = 400
# A dense product is the faster for a row in which more than one entry in this many is filled.
_DENSE_ONE_IN = 30


def _pivoted_root(matrix: Floats) -> tuple[Floats, Ints]:
    """The inverse of an upper Cholesky factor, and the rows it covers. Overwrites the matrix."""
    if matrix.diagonal().max(initial=0) <= LEAST_PIVOT:
        return np.zeros((0, 0)), np.empty(0, dtype=np.intp)
    factor, pivots, rank, _ = linalg.lapack.dpstrf(
        matrix, tol=LEAST_PIVOT, lower=True, overwrite_a=True
    )
    root = linalg.lapack.dtrtri(factor[:rank, :rank], lower=True, overwrite_c=True)[0].T
    # LAPACK leaves the other triangle as it was. Clearing it by rows needs no copy.
    for row in range(rank):
        root[row, :row] = 0
    return root, pivots[:rank] - 1


def _block_root(matrix: sparse.csr_array, check: Callable[[int], None]) -> sparse.csr_array:
    """The root of a matrix that is block diagonal in some order of its rows."""
    _, labels = connected_components(matrix, directed=False)
    order = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels)
    check(int(sizes.max()))
    matrix = matrix[order][:, order]
    blocks = []
    for start, stop in pairwise(np.r_[0, np.cumsum(sizes)]):
        root, pivots = _pivoted_root(matrix[start:stop, start:stop].toarray())
        block = np.zeros((stop - start, len(pivots)))
        block[pivots] = root
        blocks.append(sparse.coo_array(block))
    return sparse.csr_array(sparse.block_diag(blocks))[np.argsort(order)]


def _last_coupling(
    second_root: sparse.csr_array,
    second_largest: sparse.csr_array,
    largest_last: sparse.csr_array,
    second_last: sparse.csr_array,
) -> Floats:
    """The transposed root of the second stage, times its block with the last net of the largest."""
    columns = second_root.T.tocsr()
    coupling = np.empty((columns.shape[0], largest_last.shape[1]))
    for start in range(0, len(coupling), _CHUNK_COLUMNS):
        chunk = columns[start : start + _CHUNK_COLUMNS]
        used = np.unique(chunk.indices)
        net = second_last[used].toarray() - (second_largest[used] @ largest_last).toarray()
        coupling[start : start + _CHUNK_COLUMNS] = chunk[:, used] @ net
    return coupling


class InverseRoot:
    """F, where FF' is a generalised inverse of D'WD; ``check`` may refuse a dense block's size.

    The columns that belong to the largest term are the roots of ``own_variances``, one on each
    level. ``times`` multiplies by all the others.
    """

    def __init__(self, layout: Layout, weights: Floats, check: Callable[[int], None]) -> None:
        terms = layout.terms_by_size()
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
        largest, second, *last = terms

        self._largest_second = cross(largest, second)
        second_largest = self._largest_second.T.tocsr()
        self._second_root = _block_root(
            cross(second, second) - second_largest @ self._largest_second, check
        )
        self.width = self._second_root.shape[1]
        if not last:
            return

        largest_last = sparse.hstack([cross(largest, term) for term in last], format="csr")
        second_last = sparse.hstack([cross(second, term) for term in last], format="csr")
        coupling = _last_coupling(self._second_root, second_largest, largest_last, second_last)
        last_last = sparse.bmat([[cross(a, b) for b in last] for a in last], format="csr")
        # The dense arrays are the largest here, so BLAS works on them in place.
        schur = (last_last - largest_last.T @ largest_last).toarray(order="F")
        if self.width:
            # schur -= coupling'coupling
            schur = linalg.blas.dsyrk(-1.0, coupling.T, 1.0, schur, lower=True, overwrite_c=True)
        root, pivots = _pivoted_root(schur)
        del schur
        coupling = coupling.take(pivots, axis=1)
        if coupling.size:
            # coupling = coupling @ root
            coupling = linalg.blas.dtrmm(1.0, root.T, coupling.T, lower=True, overwrite_b=True).T
        self._last = np.concatenate(rest[1:])[pivots]
        self._largest_last = largest_last[:, pivots]
        self._last_root = root
        self._coupling = coupling
        self.width += len(pivots)

    def times(self, rows: sparse.csr_array) -> Floats:
        """Linear functions of the levels, a row each, times the shared columns of F."""
        out = np.zeros((rows.shape[0], self.width))
        if self._stages == 1:
            return out
        rows = rows @ self._scale
        largest = rows[:, self._largest]
        n_second = self._second_root.shape[1]
        second = (rows[:, self._second] - largest @ self._largest_second) @ self._second_root
        out[:, :n_second] = second.toarray()
        if self._stages == 3:
            last = rows[:, self._last] - largest @ self._largest_last
            if last.nnz:
                out[:, n_second:] = _product(last, self._last_root)
            if second.nnz:
                out[:, n_second:] -= _product(second, self._coupling)
        return out


def _product(left: sparse.csr_array, right: Floats) -> Floats:
    """The matrix product, taking each row as dense or as sparse, whichever is faster."""
    full = _DENSE_ONE_IN * np.diff(left.indptr) > left.shape[1]
    if not full.any():
        return np.asarray(left @ right)
    out = np.empty((left.shape[0], right.shape[1]))
    out[full] = left[np.flatnonzero(full)].toarray() @ right
    out[~full] = left[np.flatnonzero(~full)] @ right
    return out
