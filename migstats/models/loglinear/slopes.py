"""The covariates' slopes and errors, found without the dummy coefficients."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ...base.coefficients import spread
from ...base.covariance import MODEL_BASED, sandwich_factor
from ...numerics.absorb import NormalEquations
from ...numerics.arrays import Floats
from ...numerics.newton import gram_root
from .solvers.fitted import FittedCells


def slopes_and_errors(cells: FittedCells, cov_type: str, scale: float) -> tuple[Floats, Floats]:
    """For errors that need no leverages. The margins are partialled out of the covariates."""
    slopes = cells.solution.slopes[cells.identified]
    variances = np.zeros(0)
    if len(slopes):
        net = cells.columns.copy()
        NormalEquations(cells.layout, cells.mu).partial_out(net, 1e-11)
        root = linalg.solve_triangular(gram_root(net, cells.mu), np.eye(len(net)))
        if cov_type not in MODEL_BASED:
            size = cells.solution.n_positive
            rank = cells.solution.rank
            root = root @ root.T @ (net * (cells.y - cells.mu))
            scale = sandwich_factor(cov_type, size, size - rank)
        variances = scale * (root**2).sum(axis=1)
    return spread(slopes, cells.identified), spread(np.sqrt(variances), cells.identified)
