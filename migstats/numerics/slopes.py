"""Many regressors that are mostly zero, such as a slope for each zone, beside absorbed effects.

They are the rows of a sparse matrix. Net of the effects they would be dense, so only their
cross-products are formed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from .absorb import DENSE_LIMIT, NormalEquations
from .arrays import Bools, Floats, Term
from .cells import CellIndex
from .layouts import Layout, choose_layout

# Cross-products lose the digits of a regressor with less than this share of its variation its own.
OWN_SHARE = 1e-8
# A smaller coefficient, in a combination of regressors of length 1, is rounding error.
_LEAST_COEFFICIENT = 1e-9


def sparse_scales(columns: sparse.csr_array) -> Floats:
    """Root mean squares, 1 for a column of zeros."""
    scales = np.sqrt((columns * columns).sum(axis=1) / columns.shape[1])
    return np.where(scales > 0, scales, 1.0)


@dataclass(frozen=True)
class NetColumns:
    """Regressors X net of the effects D, under weights W.

    ``equations`` is D'WD, and ``projection`` is (D'WD)⁻D'WX, as (levels, regressors).
    ``scaled_gram`` has the net cross-products over the products of the ``lengths``, which are
    those of the regressors before the projection.
    """

    equations: NormalEquations
    projection: Floats
    scaled_gram: Floats
    lengths: Floats


class SparseColumns:
    """``columns`` is (regressors, cells). No array of cells here is packed."""

    def __init__(self, layout: Layout, columns: sparse.csr_array) -> None:
        self.layout = layout
        self.columns = columns
        self._dummies = layout.dummies()
        self._by_cell = sparse.csr_array(columns.T)

    def _weighted(self, weights: Floats) -> sparse.csr_array:
        columns = self.columns
        values = columns.data * weights[columns.indices]
        return sparse.csr_array((values, columns.indices, columns.indptr), columns.shape)

    def _products(self, weights: Floats) -> tuple[Floats, Floats]:
        """D'WX and X'WX."""
        weighted = self._weighted(weights)
        return (weighted @ self._dummies).toarray().T, (weighted @ self._by_cell).toarray()

    def partial_out(self, weights: Floats) -> NetColumns:
        equations = NormalEquations(self.layout, self.layout.pack(weights))
        # With so many right-hand sides, a factorisation pays wherever it is possible.
        equations.dense = equations.reduced_size <= DENSE_LIMIT
        sums, gram = self._products(weights)
        projection = equations.solve(sums)
        lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
        net = (gram - projection.T @ sums) / lengths / lengths[:, None]
        return NetColumns(equations, projection, (net + net.T) / 2, lengths)

    def net_products(self, projection: Floats, weights: Floats) -> Floats:
        """(X - DP)'W(X - DP), for a projection P that was found under other weights."""
        sums, gram = self._products(weights)
        dummy_gram = self._dummies.T @ (self._dummies * weights[:, None])
        # This and its transpose each carry half of P'D'WDP.
        mixed = projection.T @ (sums - (dummy_gram @ projection) / 2)
        return np.asarray(gram - mixed - mixed.T)


def entangled(
    index: CellIndex, terms: Sequence[Term], columns: sparse.csr_array, cells: Bools
) -> Bools:
    """The regressors that may be part of a combination that the effects span on these cells.

    The others are identified and separate nothing, so the exact checks can leave them out.
    """
    layout = choose_layout(index, terms)
    gram = SparseColumns(layout, columns).partial_out(cells.astype(float)).scaled_gram
    in_basis = np.zeros(len(gram), dtype=bool)
    if gram.diagonal().max(initial=0) > OWN_SHARE:
        _, pivots, rank, _ = linalg.lapack.dpstrf(gram, tol=OWN_SHARE)
        in_basis[pivots[:rank] - 1] = True
    involved = ~in_basis
    if in_basis.any() and not in_basis.all():
        # Write the others in terms of the basis, and see which of its members that takes.
        factor = linalg.cho_factor(gram[np.ix_(in_basis, in_basis)])
        coefficients = linalg.cho_solve(factor, gram[np.ix_(in_basis, ~in_basis)])
        is_unused = np.abs(coefficients).max(axis=1) < _LEAST_COEFFICIENT
        involved[in_basis] = ~is_unused
    return involved
