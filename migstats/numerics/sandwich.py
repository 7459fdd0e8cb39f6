"""A sandwich covariance of sparse regressors' slopes, without holding them net of the effects.

With X the regressors, D the effects' dummies and W the weights, the net regressors are
Z = X - DP, where the projection is P = (D'WD)⁻D'WX. The Hessian is Z'WZ, and the meat is Z'S²Z for
the rows' scores S. Both come from cross-products, unless the regressors are too nearly collinear.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from .arrays import Floats
from .layouts import Layout
from .slopes import OWN_SHARE, SparseColumns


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
