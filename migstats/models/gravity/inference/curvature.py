"""The scores and the curvature of a fit, from which every kind of errors is made."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg

from ....base.covariance import MODEL_BASED
from ....numerics.absorb import NormalEquations
from ....numerics.arrays import Floats, chunks, row_products
from ....numerics.extrapolation import find_levels
from ....numerics.layouts import Layout
from ....numerics.leverage import Hat
from ....numerics.newton import downdate_cholesky, gram_root
from ....numerics.sandwich import sparse_sandwich
from ..estimation import GravitySolution
from ..sample import Sample

# The error of the projection, as a share of itself or of the net regressors that it leaves. Either
# is well below the digits of a standard error that anyone reads.
_PROJECTION_TOLERANCE = 1e-11
_NET_TOLERANCE = 1e-9
# Curves' second derivatives are used unless they leave less than this share of the curvature.
_LEAST_CURVATURE_SHARE = 1e-8


def _derivatives(
    sample: Sample, solution: GravitySolution, layout: Layout, *, expected: bool
) -> tuple[Floats, Floats]:
    """Each cell's score in its log mean, and its observed or expected curvature, both packed."""
    family = solution.family
    # They take the place of the flows and the means.
    scores = layout.pack(sample.y, 1.0, out=np.empty(layout.size))
    curvatures = layout.pack(solution.mu, 1.0, out=np.empty(layout.size))
    for cells in chunks(layout.size):
        scores[cells], observed = family.derivatives(scores[cells], curvatures[cells])
        curvatures[cells] = family.information(curvatures[cells]) if expected else observed
    curvatures[layout.pads] = 0
    if sample.weights is not None:
        weights = layout.pack(sample.weights)
        scores *= weights
        curvatures *= weights
    return scores, curvatures


def sparse_covariance(
    sample: Sample, solution: GravitySolution, layout: Layout, *, robust: bool
) -> Floats | None:
    """HC0 or the inverse information of sparse regressors; None where that cannot be had."""
    columns = sample.regressors.sparse_jacobian()
    if columns is None or not (solution.converged and solution.identified.any()):
        return None
    scores, curvatures = _derivatives(sample, solution, layout, expected=not robust)
    sandwich = sparse_sandwich(
        layout, columns[solution.identified], layout.unpack(scores), layout.unpack(curvatures)
    )
    return None if sandwich is None else sandwich.covariance(robust=robust)


class Curvature:
    """The regressors net of the effects, and the inverse Hessian of their slopes, root root'."""

    def __init__(
        self, sample: Sample, solution: GravitySolution, layout: Layout, kind: str
    ) -> None:
        identified = solution.identified
        regressors = sample.regressors
        self._sample = sample
        self.layout = layout
        self._score, weights = _derivatives(sample, solution, layout, expected=kind in MODEL_BASED)
        self.equations = NormalEquations(layout, weights)
        columns = regressors.jacobian(solution.slopes)
        self._packed = np.empty((int(identified.sum()), layout.size))
        for row, k in zip(self._packed, np.flatnonzero(identified), strict=True):
            layout.pack(columns[k], out=row)
        start = solution.projection
        if start is not None and len(start) == layout.n_levels:
            self.projection = self.equations.partial_out_from(start, self._packed, _NET_TOLERANCE)
        else:
            self.projection = self.equations.partial_out(self._packed, _PROJECTION_TOLERANCE)
        root = gram_root(self._packed, weights)
        if kind not in MODEL_BASED and not regressors.linear[identified].all():
            second_order = np.zeros(len(identified))
            for n, decay in enumerate(regressors.decays, regressors.width):
                parameter = np.nan_to_num(solution.slopes[n])
                second_order[n] = decay.curve.second_derivative(parameter) @ self.score
            root = downdate_cholesky(root, second_order[identified], _LEAST_CURVATURE_SHARE)
        self.root = linalg.solve_triangular(root, np.eye(len(root))) if len(root) else root

    @cached_property
    def score(self) -> Floats:
        """Each row's score in its log mean."""
        return self.layout.unpack(self._score)

    def meat(self) -> Floats:
        """The sum of the outer products of the rows' ``scores``, which it never holds."""
        meat = np.zeros(self.root.shape)
        for cells in chunks(self.layout.size):
            scores = np.dot(self.root.T, self._packed[:, cells] * self._score[cells])
            meat += row_products(scores, scores)
        return meat

    def whitened(self) -> Floats:
        """Each row's net regressors, in coordinates in which the Hessian is the identity."""
        net = np.empty((len(self._packed), len(self.score)))
        for row, packed in zip(net, self._packed, strict=True):
            row[:] = self.layout.unpack(packed)
        return net.T @ self.root

    def scores(self) -> Floats:
        """Each row's score, in the same coordinates."""
        scores = self.whitened()
        scores *= self.score[:, None]
        return scores

    def hat(self) -> Hat:
        levels = find_levels(self.layout, self._sample.effects, self._sample.index)
        return Hat(self.layout, self.equations, levels, self.whitened())
