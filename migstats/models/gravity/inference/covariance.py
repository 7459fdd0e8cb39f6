"""The covariance of the slopes, of each kind."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...._support.messages import names
from ...._support.warnings import InferenceWarning, warn
from ....base.covariance import (
    COVARIANCE_NAMES,
    LEVERAGE_POWERS,
    MODEL_BASED,
    check_leverage,
    repaired_meat,
    sandwich_factor,
    warn_of_few_clusters,
)
from ....numerics.arrays import Floats, Ints, sum_rows
from ....numerics.cells import CellIndex
from ....numerics.covariance import cluster_meat, dyadic_meat, outer_sum
from ....numerics.deletion import deletion_steps
from ....numerics.families import total
from ....numerics.layouts import Layout
from ..estimation import GravitySolution
from ..sample import Sample
from .clusters import cluster_index
from .curvature import Curvature, sparse_covariance

COVARIANCES = (*COVARIANCE_NAMES, "cluster", "dyadic", "CR3", "WZ", "jackknife", "spatial")
WITH_LEVERAGE = (*LEVERAGE_POWERS, "CR3", "WZ", "spatial")
# Spatial errors hold their level with four regions, even if one is a lone zone.
_PAIRS_OF_THREE_REGIONS = 6
_KIND_LABELS = COVARIANCE_NAMES | {"cluster": "clustered", "spatial": "spatial CR3"}


@dataclass(frozen=True)
class ErrorOptions:
    cov_type: str = "HC1"
    cov_kwds: Mapping[str, object] | None = None
    bias_correction: bool = False


class SingleClusterWarning(InferenceWarning):
    """An estimate rests on one row or cluster."""


@dataclass(frozen=True)
class Errors:
    """The covariance of the identified slopes, on the fit's own scale.

    ``groups`` counts the clusters of each column; ``factor`` is the scale, or HC1's correction.
    ``bias`` is that of the same slopes, if they are to be corrected.
    """

    kind: str
    matrix: Floats
    groups: dict[str, int]
    factor: float
    repaired: bool
    bias: Floats | None = None

    @property
    def kind_label(self) -> str:
        """Without what the clusters are of."""
        return _KIND_LABELS.get(self.kind, self.kind)

    @property
    def label(self) -> str:
        if not self.groups or self.kind == "dyadic":
            return self.kind_label
        return f"{self.kind_label} by {' and '.join(self.groups)}"


def pearson_chi2(sample: Sample, solution: GravitySolution) -> float:
    return total(solution.family.pearson(sample.y, solution.mu) ** 2, sample.weights)


def _factor(sample: Sample, solution: GravitySolution, kind: str) -> float:
    df_resid = len(sample.y) - solution.rank
    if kind == "nonrobust" and solution.estimator.method in ("poisson", "negbin"):
        return 1.0
    if kind in MODEL_BASED and df_resid > 0:
        return pearson_chi2(sample, solution) / df_resid
    return sandwich_factor(kind, len(sample.y), df_resid)


def check_size(sample: Sample, kind: str) -> None:
    """Refuse, before the fit, errors that would take too long or too much memory."""
    if kind not in WITH_LEVERAGE:
        return
    remedy = "Use cov_type='cluster' with cov_kwds={'groups': 'pair'}, or cov_type='dyadic'."
    check_leverage(sample.index, sample.effects, kind, remedy)


def _leverage_meat(
    curvature: Curvature, kind: str, clusters: CellIndex | None
) -> tuple[Floats, Floats]:
    """The meat, and the regressors along each direction that is fitted exactly."""
    hat = curvature.hat()
    net = hat.regressors
    if clusters is None:
        scores, exact_regressors = hat.inflated(curvature.score, LEVERAGE_POWERS[kind])
        return outer_sum(net * scores[:, None]), exact_regressors
    (codes,), (count,) = clusters.codes, clusters.shape
    deleted, exact_regressors = deletion_steps(hat, curvature.score, codes)
    if kind != "WZ":
        return outer_sum(deleted), exact_regressors
    across = deleted.T @ sum_rows(codes, count, net * curvature.score[:, None])
    return (across + across.T) / 2 * count / (count - 1), exact_regressors


def _warn_if_fitted_exactly(exact_regressors: Floats, root: Floats, terms: list[str]) -> None:
    """A residual of zero hides the share of a slope's variance that comes from its rows."""
    hidden = ((exact_regressors @ root.T) ** 2).sum(axis=0) > 1e-4 * (root**2).sum(axis=1)
    if hidden.any():
        text = (
            f"The estimate of {names(np.array(terms)[hidden])} rests on a single row or cluster, "
            "whose leverage is 1. Its error leaves that row's noise out, and is too small: do not "
            "test it."
        )
        warn(text, SingleClusterWarning)


def estimate_errors(
    sample: Sample,
    solution: GravitySolution,
    layout: Layout,
    kind: str,
    clusters: Mapping[str, Ints],
) -> Errors:
    factor = _factor(sample, solution, kind)
    groups = {}
    index = cluster_index(clusters, sample) if clusters else None
    if index is not None:
        groups = dict(zip(clusters, index.shape, strict=True))
    elif kind == "dyadic":
        zones, *ends = sample.zone_codes("cov_type='dyadic'")
        groups = {"zone": int(np.count_nonzero(np.bincount(np.concatenate(ends))))}
    if kind != "spatial" or min(groups.values()) <= _PAIRS_OF_THREE_REGIONS:
        warn_of_few_clusters(groups)
    if kind in ("HC0", "HC1", *MODEL_BASED):
        quick = sparse_covariance(sample, solution, layout, robust=kind not in MODEL_BASED)
        if quick is not None:
            return Errors(kind, factor * quick, groups, factor, False)
    width = int(solution.identified.sum())
    try:
        curvature = Curvature(sample, solution, layout, kind)
    except (np.linalg.LinAlgError, FloatingPointError, ValueError):
        # SciPy refuses with a ValueError the weights that a diverging fit has made infinite.
        if solution.converged:
            raise
        return Errors(kind, np.full((width, width), np.nan), groups, factor, False)
    if kind in MODEL_BASED or not width:
        meat = np.eye(width)
    elif kind in WITH_LEVERAGE:
        meat, exact_regressors = _leverage_meat(curvature, kind, index)
        terms = np.array(list(sample.terms.names))[solution.identified].tolist()
        if np.isfinite(factor):
            _warn_if_fitted_exactly(exact_regressors, curvature.root, terms)
    elif index is not None:
        meat = cluster_meat(curvature.scores(), index)
    elif kind == "dyadic":
        meat = dyadic_meat(curvature.scores(), ends, len(zones))
    else:
        meat = curvature.meat()
    repaired = False
    if groups:
        meat, repaired = repaired_meat(meat)
    matrix = factor * curvature.root @ meat @ curvature.root.T
    np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), 0))
    return Errors(kind, matrix, groups, factor, repaired)
