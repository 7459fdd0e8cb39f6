"""Many regressors that are mostly zero, such as a slope for each zone, beside absorbed effects.

They are the rows of a sparse matrix. Net of the effects they would be dense, so only their
cross-products are formed.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from .absorb import DENSE_LIMIT, NormalEquations
from .arrays import Bools, Floats, Term
from .cells import CellIndex
from .layouts import Layout, choose_layout

# Cross-products lose the digits of a regressor with less than this share of its variation its own.
OWN_SHARE = 1e-8


def sparse_scales(columns: sparse.csr_array) -> Floats:
    """Root mean squares, 1 for a column of zeros."""
    scales = np.sqrt((columns * columns).sum(axis=1) / columns.shape[1])
    return np.where(scales > 0, scales, 1.0)


class SparseColumns:
    def __init__(self, layout: Layout, columns: sparse.csr_array) -> None:
        self.layout = layout
        self.columns = columns
        self._dummies = layout.dummies()
        self._by_cell = sparse.csr_array(columns.T)

    def _weighted(self, weights: Floats) -> sparse.csr_array:
        own = self.columns
        return sparse.csr_array(
            (own.data * weights[own.indices], own.indices, own.indptr), own.shape
        )

    def _products(self, weights: Floats) -> tuple[Floats, Floats]:
        """The weighted regressors' sums by level, and their cross-products."""
        weighted = self._weighted(weights)
        return (weighted @ self._dummies).toarray().T, (weighted @ self._by_cell).toarray()

    def partial_out(self, weights: Floats) -> tuple[NormalEquations, Floats, Floats, Floats]:
        """The effects' equations; the regressors' projection on them, net products and lengths.

        The products are those of regressors that had a length of 1 before the projection.
        """
        equations = NormalEquations(self.layout, self.layout.pack(weights))
        equations.dense = equations.reduced_size <= DENSE_LIMIT
        sums, gram = self._products(weights)
        projection = equations.solve(sums)
        lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
        net = (gram - projection.T @ sums) / lengths / lengths[:, None]
        return equations, projection, (net + net.T) / 2, lengths

    def net_products(self, projection: Floats, weights: Floats) -> Floats:
        """The cross-products, under other weights, of the regressors less that projection."""
        sums, gram = self._products(weights)
        among = self._dummies.T @ (self._dummies * weights[:, None])
        mixed = projection.T @ (sums - (among @ projection) / 2)
        return np.asarray(gram - mixed - mixed.T)


def entangled(
    index: CellIndex, terms: Sequence[Term], columns: sparse.csr_array, cells: Bools
) -> Bools:
    """The regressors that may be part of a combination that the effects span on these cells.

    The others are identified and separate nothing, so the exact checks can leave them out.
    """
    layout = choose_layout(index, terms)
    net = SparseColumns(layout, columns).partial_out(cells.astype(float))[2]
    free = np.zeros(len(net), dtype=bool)
    if net.diagonal().max(initial=0) > OWN_SHARE:
        _, pivots, rank, _ = linalg.lapack.dpstrf(net, tol=OWN_SHARE)
        free[pivots[:rank] - 1] = True
    if free.any() and not free.all():
        factor = linalg.cho_factor(net[np.ix_(free, free)])
        parts = linalg.cho_solve(factor, net[np.ix_(free, ~free)])
        free[free] = np.abs(parts).max(axis=1) < 1e-9
    return np.asarray(~free)
