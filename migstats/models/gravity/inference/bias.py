"""Weidner and Zylkin's (2021) correction of three-way Poisson slopes."""

from __future__ import annotations

import numpy as np

from ...._support.errors import InputError
from ...._support.limits import check_cells
from ....numerics.arrays import Floats, Ints, ratio, sum_rows
from ....numerics.layouts import Layout
from ..estimation import GravitySolution
from ..sample import Sample
from .covariance import Curvature


def check_three_way(sample: Sample, method: str) -> None:
    three_way = bool(sample.terms.ends) and set(sample.effects) == {(0, 1), (0, 2), (1, 2)}
    if not (three_way and method == "poisson" and sample.regressors.linear.all()):
        raise InputError(
            "bias_correction=True is for Poisson fits with linear terms and three-way effects, as "
            "in '| origin:year + destination:year + origin:destination'. Leave it out: two-way "
            "slopes have no such bias."
        )


def _one_end(zones: Ints, mu: Floats, residuals: Floats, weighted: Floats) -> Floats:
    """Σ u′(Cθ − H⁺e) over the pairs, which are rows, by their zone at one end."""
    shares = ratio(mu, mu.sum(axis=1, keepdims=True))
    total = np.zeros(weighted.shape[2])
    order = np.argsort(zones, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(zones[order])) + 1)
    for pairs in groups:
        information = np.diag(mu[pairs].sum(axis=0)) - mu[pairs].T @ shares[pairs]
        values, vectors = np.linalg.eigh(information)
        inverse = vectors / np.where(values > 1e-11 * mu[pairs].sum(), values, np.inf) @ vectors.T
        moved = residuals[pairs] @ inverse
        total += np.einsum("ptk,pt->k", weighted[pairs], shares[pairs] @ (moved.T @ moved) - moved)
    return total * len(groups) / max(len(groups) - 1, 1)


def three_way_bias(sample: Sample, solution: GravitySolution, layout: Layout) -> Floats:
    """The estimated bias of the identified slopes."""
    curvature = Curvature(sample, solution, layout, "HC0")
    pairs = sample.index.groups((0, 1))
    n_periods = sample.index.shape[2]
    net = curvature.whitened()
    check_cells(
        pairs.count * n_periods * (2 + net.shape[1]), "The bias correction", "Leave it out."
    )
    mu = solution.mu if sample.weights is None else solution.mu * sample.weights
    values = np.column_stack([mu, curvature.score, net * mu[:, None]])
    cells = sum_rows(
        pairs.codes * n_periods + sample.index.codes[2], pairs.count * n_periods, values
    )
    cells = cells.reshape(pairs.count, n_periods, -1)
    ends = np.divmod(pairs.keys, sample.index.shape[1])
    return curvature.root @ sum(
        _one_end(end, cells[..., 0], cells[..., 1], cells[..., 2:]) for end in ends
    )
