"""Weidner and Zylkin's (2021) correction of three-way Poisson slopes.

The bias comes from the noise in the effects of zones by period. It is the slopes' inverse Hessian
times a sum over the origins and a like sum over the destinations. Each pair is a vector over the
periods here: e its residuals, θ its means' shares of their total, and u a regressor, net of the
effects, times the means.
"""

from __future__ import annotations

import numpy as np

from ...._support.errors import InputError
from ...._support.limits import check_cells
from ....numerics.arrays import Floats, Ints, ratio, sum_rows
from ....numerics.layouts import Layout
from ..estimation import GravitySolution
from ..sample import Sample
from .curvature import Curvature

_THREE_WAY = {(0, 1), (0, 2), (1, 2)}
# An eigenvalue of a zone's information under this share of its flows is zero but for rounding.
_ROUNDING = 1e-11


def check_three_way(sample: Sample, method: str) -> None:
    three_way = bool(sample.terms.ends) and set(sample.effects) == _THREE_WAY
    if not (three_way and method == "poisson" and sample.regressors.linear.all()):
        raise InputError(
            "bias_correction=True is for Poisson fits with linear terms and three-way effects, as "
            "in '| origin:year + destination:year + origin:destination'. Leave it out: two-way "
            "slopes have no such bias."
        )


def _pseudo_inverse(matrix: Floats, least: float) -> Floats:
    """Of a symmetric matrix, whose eigenvalues up to ``least`` count as zero."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors / np.where(values > least, values, np.inf)) @ vectors.T)


def _one_end(zones: Ints, mu: Floats, residuals: Floats, weighted: Floats) -> Floats:
    """Σ u′(Cθ − H⁺e) over the pairs, by their zone at one end.

    H is the information on the zone's effects once the pairs' are concentrated out, and
    C = Σ H⁺e e′H⁺ is their covariance. ``mu`` and ``residuals`` are (pairs, periods), and
    ``weighted`` holds u as (pairs, periods, slopes).
    """
    shares = ratio(mu, mu.sum(axis=1, keepdims=True))
    order = np.argsort(zones, kind="stable")
    pairs_by_zone = np.split(order, np.flatnonzero(np.diff(zones[order])) + 1)
    total = np.zeros(weighted.shape[2])
    for pairs in pairs_by_zone:
        information = np.diag(mu[pairs].sum(axis=0)) - mu[pairs].T @ shares[pairs]
        inverse = _pseudo_inverse(information, _ROUNDING * mu[pairs].sum())
        influence = residuals[pairs] @ inverse
        covariance = influence.T @ influence
        total += np.einsum("ptk,pt->k", weighted[pairs], shares[pairs] @ covariance - influence)
    n_zones = len(pairs_by_zone)
    return total * n_zones / max(n_zones - 1, 1)


def three_way_bias(sample: Sample, solution: GravitySolution, layout: Layout) -> Floats:
    """The estimated bias of the identified slopes."""
    curvature = Curvature(sample, solution, layout, "HC0")
    pairs = sample.index.groups((0, 1))
    n_periods = sample.index.shape[2]
    net = curvature.whitened()
    n_cells = pairs.count * n_periods
    check_cells(n_cells * (2 + net.shape[1]), "The bias correction", "Leave it out.")

    # Rows are added up by pair and period, all the columns in one pass.
    mu = solution.mu if sample.weights is None else solution.mu * sample.weights
    by_row = np.column_stack([mu, curvature.score, net * mu[:, None]])
    by_cell = sum_rows(pairs.codes * n_periods + sample.index.codes[2], n_cells, by_row)
    by_cell = by_cell.reshape(pairs.count, n_periods, -1)
    means = by_cell[..., 0]
    residuals = by_cell[..., 1]
    weighted = by_cell[..., 2:]

    origins, destinations = np.divmod(pairs.keys, sample.index.shape[1])
    from_origins = _one_end(origins, means, residuals, weighted)
    from_destinations = _one_end(destinations, means, residuals, weighted)
    return curvature.root @ (from_origins + from_destinations)
