"""The commonest errors, without holding every row's regressors net of the effects."""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse

from ....numerics.absorb import NormalEquations
from ....numerics.arrays import Floats
from ....numerics.layouts import GridLayout, Layout
from ....numerics.slopes import OWN_SHARE, SparseColumns
from ..estimation import GravitySolution
from ..sample import Sample

_BLOCK_ROWS = 32_768


def derivatives(
    sample: Sample, solution: GravitySolution, *, expected: bool
) -> tuple[Floats, Floats]:
    """Each row's score in its log mean, and its observed or expected curvature."""
    score, weights = solution.family.derivatives(sample.y, solution.mu)
    if expected:
        weights = solution.family.information(solution.mu)
    if sample.weights is None:
        return score, weights
    return score * sample.weights, weights * sample.weights


def _from_sparse(
    sample: Sample,
    solution: GravitySolution,
    layout: Layout,
    columns: sparse.csr_array,
    expected: bool,
) -> tuple[Floats, Floats] | None:
    score, weights = derivatives(sample, solution, expected=expected)
    regressors = SparseColumns(layout, columns)
    _, projection, net, lengths = regressors.partial_out(weights)
    if not np.linalg.eigvalsh(net)[0] > OWN_SHARE:
        return None
    return net * lengths * lengths[:, None], regressors.net_products(projection, score**2)


def _in_blocks(
    sample: Sample, solution: GravitySolution, layout: Layout
) -> tuple[Floats, Floats] | None:
    """For an unweighted Poisson fit whose effects are each of one column."""
    columns = sample.regressors.jacobian()
    identified = solution.identified
    mu = solution.mu
    blocks = [slice(top, top + _BLOCK_ROWS) for top in range(0, len(mu), _BLOCK_ROWS)]
    codes = [sample.index.codes[axis] for (axis,) in sample.effects]
    terms = list(zip(codes, layout.slices, strict=True))
    width = int(identified.sum())
    sums = np.zeros((width, layout.n_levels))
    for rows in blocks:
        for total, column in zip(sums, columns[identified, rows] * mu[rows], strict=True):
            for own, levels in terms:
                total[levels] += np.bincount(own[rows], column, len(total[levels]))
    projection = NormalEquations(layout, layout.pack(mu)).solve(sums.T.copy(), 1e-11).T.copy()
    hessian, meat = np.zeros((2, width, width))
    for rows in blocks:
        net = columns[identified, rows]
        for own, levels in terms:
            net -= projection[:, levels].take(own[rows], axis=1)
        hessian += (net * mu[rows]) @ net.T
        net *= sample.y[rows] - mu[rows]
        meat += net @ net.T
    lengths = np.sqrt(hessian.diagonal())
    # The general method keeps the digits of nearly collinear regressors.
    apart = lengths.all() and np.linalg.eigvalsh(hessian / lengths / lengths[:, None])[0] > 1e-4
    return (hessian, meat) if apart else None


def quick_covariance(
    sample: Sample, solution: GravitySolution, layout: Layout, *, robust: bool
) -> Floats | None:
    """HC0, or the inverse information; None where the general method must be used."""
    if not (solution.converged and solution.identified.any() and sample.regressors.linear.all()):
        return None
    parts = None
    columns = sample.regressors.sparse_jacobian()
    if columns is not None:
        parts = _from_sparse(sample, solution, layout, columns[solution.identified], not robust)
    elif (
        isinstance(layout, GridLayout)
        and all(len(term) == 1 for term in sample.effects)
        and solution.estimator.method == "poisson"
        and sample.weights is None
        and len(sample.y) > _BLOCK_ROWS
    ):
        parts = _in_blocks(sample, solution, layout)
    if parts is None:
        return None
    hessian, meat = parts
    inverse = linalg.cho_solve(linalg.cho_factor(hessian), np.eye(len(hessian)))
    matrix = inverse @ meat @ inverse if robust else inverse
    np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), 0))
    return np.asarray((matrix + matrix.T) / 2)
