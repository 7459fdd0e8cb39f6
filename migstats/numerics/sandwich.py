"""A sandwich covariance of slopes, without holding the regressors net of the absorbed effects.

With X the regressors, D the effects' dummies and W the weights, the net regressors are
Z = X - DP, where the projection is P = (D'WD)⁻D'WX. The Hessian is Z'WZ, and the meat is Z'S²Z for
the rows' scores S. Sparse regressors give both from cross-products, and dense ones a block of rows
at a time. Either way gives None if the regressors are too nearly collinear for it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from .absorb import NormalEquations
from .arrays import Bools, Floats, Ints
from .layouts import Layout
from .slopes import OWN_SHARE, SparseColumns

# So many rows stay in the cache.
_BLOCK_ROWS = 32_768
# The projection's relative error, well below the digits of a standard error that anyone reads.
_PROJECTION_TOLERANCE = 1e-11
# Below this eigenvalue of the Hessian, scaled to a unit diagonal, cross-products lose digits.
_LEAST_EIGENVALUE = 1e-4


@dataclass(frozen=True)
class Sandwich:
    """Both parts are (slopes, slopes)."""

    hessian: Floats
    meat: Floats

    def covariance(self, *, robust: bool) -> Floats:
        """H⁻¹ M H⁻¹ if ``robust``, and otherwise H⁻¹."""
        bread = linalg.cho_solve(linalg.cho_factor(self.hessian), np.eye(len(self.hessian)))
        matrix = bread @ self.meat @ bread if robust else bread
        # Rounding can leave a variance of zero slightly negative.
        np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), 0))
        return np.asarray((matrix + matrix.T) / 2)


def sparse_sandwich(
    layout: Layout, columns: sparse.csr_array, score: Floats, weights: Floats
) -> Sandwich | None:
    """``columns`` is (slopes, rows)."""
    regressors = SparseColumns(layout, columns)
    net = regressors.partial_out(weights)
    if not np.linalg.eigvalsh(net.scaled_gram)[0] > OWN_SHARE:
        return None
    hessian = net.scaled_gram * net.lengths * net.lengths[:, None]
    return Sandwich(hessian, regressors.net_products(net.projection, score**2))


def suits_blocks(n_rows: int) -> bool:
    """Whether a table is long enough to gain from being taken in blocks."""
    return n_rows > _BLOCK_ROWS


def poisson_sandwich_in_blocks(
    layout: Layout, codes: Sequence[Ints], columns: Floats, chosen: Bools, y: Floats, mu: Floats
) -> Sandwich | None:
    """For an unweighted Poisson fit on the ``chosen`` of the ``columns``, which are stored as rows.

    ``codes`` has each row's level in each term of the layout.
    """
    blocks = [slice(start, start + _BLOCK_ROWS) for start in range(0, len(mu), _BLOCK_ROWS)]
    terms = list(zip(codes, layout.slices, strict=True))
    width = int(chosen.sum())

    level_sums = np.zeros((width, layout.n_levels))  # X'WD
    for rows in blocks:
        for sums, weighted in zip(level_sums, columns[chosen, rows] * mu[rows], strict=True):
            for term_codes, levels in terms:
                sums[levels] += np.bincount(term_codes[rows], weighted, len(sums[levels]))
    equations = NormalEquations(layout, layout.pack(mu))
    projection = equations.solve(level_sums.T.copy(), _PROJECTION_TOLERANCE).T.copy()
    # Its weights are as large as the table.
    del equations

    hessian = np.zeros((width, width))
    meat = np.zeros((width, width))
    for rows in blocks:
        net = columns[chosen, rows]
        for term_codes, levels in terms:
            net -= projection[:, levels].take(term_codes[rows], axis=1)
        hessian += (net * mu[rows]) @ net.T
        scores = np.multiply(net, y[rows] - mu[rows], out=net)
        meat += scores @ scores.T

    lengths = np.sqrt(hessian.diagonal())
    if not lengths.all():
        return None
    if not np.linalg.eigvalsh(hessian / lengths / lengths[:, None])[0] > _LEAST_EIGENVALUE:
        return None
    return Sandwich(hessian, meat)
