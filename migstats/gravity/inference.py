"""The covariance of the slopes, of each kind."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from ..base.likelihood import COVARIANCE_NAMES
from ..core.columns import column
from ..core.labels import encode
from ..core.messages import names, quote
from ..core.warnings import InferenceWarning, warn
from ..numerics.absorb import NormalEquations
from ..numerics.arrays import Bools, Floats, Ints
from ..numerics.cells import CellIndex, compress
from ..numerics.covariance import clip_negative, cluster_meat, dyadic_meat, outer_sum
from ..numerics.families import total
from ..numerics.layouts import Layout
from ..numerics.newton import gram_root, less_bends
from .arrays import aligned
from .fitting import Solution
from .sample import Sample

COVARIANCES = (*COVARIANCE_NAMES, "cluster", "dyadic")
MODEL_BASED = ("nonrobust", "quasi")
REPAIRED = "The covariance was not positive semi-definite; its negative eigenvalues were set to 0."
_FEW_CLUSTERS = 10


@dataclass(frozen=True)
class Errors:
    """The covariance of the identified slopes, on the fit's own scale.

    ``groups`` counts the clusters of each column; ``factor`` is the scale, or HC1's correction.
    """

    kind: str
    matrix: Floats
    groups: dict[str, int]
    factor: float
    repaired: bool

    @property
    def label(self) -> str:
        if self.kind == "cluster":
            return f"clustered by {' and '.join(self.groups)}"
        return COVARIANCE_NAMES.get(self.kind, self.kind)


def read_clusters(sample: Sample, cov_type: str, cov_kwds: object) -> dict[str, Ints]:
    """Codes of each way of clustering, on all the rows of the data; -1 where missing."""
    if cov_type != "cluster":
        if cov_kwds:
            raise ValueError(f"cov_kwds= has no use with {cov_type=}. Pass cov_type='cluster'.")
        return {}
    if not isinstance(cov_kwds, Mapping) or set(cov_kwds) != {"groups"}:
        raise ValueError(
            "cov_type='cluster' takes one option, its columns: cov_kwds={'groups': ['origin', "
            "'destination']}."
        )
    groups, data = cov_kwds["groups"], sample.data
    if isinstance(groups, str):
        groups = [groups]
    if isinstance(groups, list | tuple) and len(groups) != len(data):
        if not groups or not all(isinstance(name, str) for name in groups):
            raise ValueError("Give groups as names of columns, or as a label for each row.")
    elif not (isinstance(groups, list | tuple) and all(name in data for name in groups)):
        frame = aligned(groups, data.index, "groups")
        return {
            key if isinstance(key, str) else f"group {k}": encode(values)[0]
            for k, (key, values) in enumerate(frame.items(), 1)
        }
    return {name: _crossed(data, name) for name in groups}


def _crossed(data: pd.DataFrame, name: str) -> Ints:
    """The codes of a column, or of an interaction such as origin:destination."""
    parts = [name] if name in data else name.replace("^", ":").split(":")
    encoded = [encode(column(data, part.strip(), "groups")) for part in parts]
    codes = encoded[0][0]
    for other, labels in encoded[1:]:
        crossed = compress((codes + 1) * (len(labels) + 1) + other + 1, 2**62).codes
        codes = np.where((codes < 0) | (other < 0), -1, crossed)
    return codes


def complete_clusters(clusters: Mapping[str, Ints], used: Bools) -> tuple[Bools, list[str]]:
    """The rows used that have every cluster, and the columns that lack some."""
    present = {name: codes[used] >= 0 for name, codes in clusters.items()}
    complete = np.all(list(present.values()), axis=0)
    return complete, [name for name, rows in present.items() if not rows.all()]


class Curvature:
    """The regressors net of the effects, and the inverse Hessian of their slopes."""

    def __init__(self, sample: Sample, solution: Solution, layout: Layout, kind: str) -> None:
        family, identified, regressors = solution.family, solution.identified, sample.regressors
        self.score, weights = family.derivatives(sample.y, solution.mu)
        if kind in MODEL_BASED:
            weights = family.information(solution.mu)
        if sample.weights is not None:
            self.score, weights = self.score * sample.weights, weights * sample.weights
        self.layout, weights = layout, layout.pack(weights)
        self.equations = NormalEquations(layout, weights)
        columns = regressors.jacobian(solution.slopes)
        self._packed = np.empty((int(identified.sum()), layout.size))
        for row, k in zip(self._packed, np.flatnonzero(identified), strict=True):
            row[:] = layout.pack(columns[k])
        self.projection = self.equations.partial_out(self._packed, 1e-11)
        root = gram_root(self._packed, weights)
        if kind not in MODEL_BASED and not regressors.linear[identified].all():
            second_order = np.zeros(len(identified))
            for n, decay in enumerate(regressors.decays, len(regressors.columns)):
                parameter = np.nan_to_num(solution.slopes[n])
                second_order[n] = decay.curve.second_derivative(parameter) @ self.score
            root = less_bends(root, second_order[identified], 1e-8)
        self.root = linalg.solve_triangular(root, np.eye(len(root))) if len(root) else root

    def scores(self) -> Floats:
        """Each row's score, in coordinates in which the Hessian is the identity."""
        scores = np.empty((len(self._packed), len(self.score)))
        for row, packed in zip(scores, self._packed, strict=True):
            np.multiply(self.layout.unpack(packed), self.score, out=row)
        return scores.T @ self.root


def pearson_chi2(sample: Sample, solution: Solution) -> float:
    return total(solution.family.pearson(sample.y, solution.mu) ** 2, sample.weights)


def _factor(sample: Sample, solution: Solution, kind: str) -> float:
    df_resid = len(sample.y) - solution.rank
    if kind == "nonrobust" and solution.estimator.method in ("poisson", "negbin"):
        return 1.0
    if df_resid <= 0:
        return np.nan
    if kind in MODEL_BASED:
        return pearson_chi2(sample, solution) / df_resid
    return len(sample.y) / df_resid if kind == "HC1" else 1.0


def _cluster_index(clusters: Mapping[str, Ints], sample: Sample) -> CellIndex:
    groups = [compress(codes[sample.used], codes.max() + 1) for codes in clusters.values()]
    for name, group in zip(clusters, groups, strict=True):
        if group.count < 2:
            raise ValueError(f"{quote(name)} has one cluster only. Cluster by another column.")
    shape = tuple(group.count for group in groups)
    return CellIndex(tuple(group.codes for group in groups), shape, len(sample.y))


def estimate_errors(
    sample: Sample, solution: Solution, layout: Layout, kind: str, clusters: Mapping[str, Ints]
) -> Errors:
    factor, groups = _factor(sample, solution, kind), {}
    if kind == "cluster":
        index = _cluster_index(clusters, sample)
        groups = dict(zip(clusters, index.shape, strict=True))
    elif kind == "dyadic":
        zones, *ends = sample.zone_codes("cov_type='dyadic'")
        groups = {"zone": int(np.count_nonzero(np.bincount(np.concatenate(ends))))}
    if few := [name for name, number in groups.items() if number < _FEW_CLUSTERS]:
        warn(
            f"There are only {min(groups.values())} clusters of {names(few)}, so the errors are "
            "unreliable and tend to be too small. Compare them with cov_type='HC1'.",
            InferenceWarning,
        )
    width = int(solution.identified.sum())
    try:
        curvature = Curvature(sample, solution, layout, kind)
    except (np.linalg.LinAlgError, FloatingPointError, ValueError):
        if solution.converged:
            raise
        return Errors(kind, np.full((width, width), np.nan), groups, factor, False)
    if kind in MODEL_BASED or not width:
        meat = np.eye(width)
    elif kind == "cluster":
        meat = cluster_meat(curvature.scores(), index)
    elif kind == "dyadic":
        meat = dyadic_meat(curvature.scores(), ends, len(zones))
    else:
        meat = outer_sum(curvature.scores())
    repaired = False
    if groups:
        meat, repaired = clip_negative(meat)
    if repaired:
        warn(
            f"{REPAIRED} Errors may be too small, or NaN: there are few clusters for so many "
            f"regressors. Compare them with one-way clusters.",
            InferenceWarning,
        )
        # With nothing left, an error of 0 would claim certainty.
        factor = factor if meat.any() else np.nan
    matrix = factor * curvature.root @ meat @ curvature.root.T
    np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), 0))
    return Errors(kind, matrix, groups, factor, repaired)
