"""The Newton step of the slopes on leaving out each cluster, for clusters of any size.

With H the Hessian of the slopes and the effects, G its inverse, and Hᶜ and g a cluster's own
Hessian and score, the step solves (H - Hᶜ) δ = g. Each cluster takes the cheapest of three routes:

1. Among its rows, by ``Hat.deleted``. This suits small clusters.
2. Among the slopes and the levels that it touches. With G = RR' on those, δ = R (I - R'HᶜR)⁺ R'g.
   This suits a cluster of many rows and few levels, such as a pair of regions.
3. By conjugate gradients, with G as the preconditioner. This suits one that touches very many
   levels, such as an origin, since it then holds little of the weight of most.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import nullcontext

import numpy as np
from scipy import linalg, sparse
from threadpoolctl import threadpool_limits

from .._support.progress import progress_step
from .arrays import Floats, Ints, ratio, sum_rows
from .leverage import EXACT, Hat, Touched

# Clusters of up to this many rows are always solved among their rows.
_SMALL = 150
# The most that the cubes of the blocks' sizes may add up to, among rows and among levels.
_ROW_WORK = 1e10
_LEVEL_WORK = 2e11
# Iterated clusters are taken so many rows at a time, which bounds the memory.
_BATCH_ROWS = 1_000_000
_BATCH_CLUSTERS = 500
_TOLERANCE = 1e-6
_MAX_ITERATIONS = 1000
# Iterations cannot tell that a direction is fitted exactly. A cluster that holds this share of the
# information on one is taken to fit it so.
_NEARLY_ALL = 0.9


def _dummies(touched: Touched) -> sparse.csr_array:
    n_terms, n_rows = touched.places.shape
    entries = np.ones(n_terms * n_rows), touched.places.T.ravel(), n_terms * np.arange(n_rows + 1)
    return sparse.csr_array(entries, (n_rows, touched.count))


def _root(inverse: Floats) -> Floats:
    """R, with as many columns as the rank."""
    scale = np.sqrt(inverse.diagonal())
    if not scale.any():
        return np.empty((len(inverse), 0))
    unit = ratio(1.0, scale)
    factor, pivots, rank, _ = linalg.lapack.dpstrf(inverse * np.outer(unit, unit), lower=True)
    root = np.empty((len(inverse), rank))
    # LAPACK counts from 1.
    root[pivots - 1] = np.tril(factor[:, :rank])
    return np.asarray(root * scale[:, None])


def _among_levels(hat: Hat, scores: Floats, rows: Ints) -> tuple[Floats, Floats]:
    """One cluster's step, and the regressors along its exact directions."""
    touched = hat.touched(rows)
    dummies = _dummies(touched)
    net = hat.regressors[rows]
    weights = hat.weights[rows, None]
    root = _root(hat.inverse_among(touched))
    mixed = root.T @ (dummies.T @ (net * weights))
    of_levels = root.T @ (sparse.csr_array(dummies.T @ (dummies * weights)) @ root)
    own = np.block([[net.T @ (net * weights), mixed.T], [mixed, of_levels]])
    complement = np.eye(len(own)) - own
    target = np.r_[net.T @ scores[rows], root.T @ (dummies.T @ scores[rows])]
    width = net.shape[1]
    factor, failed = linalg.lapack.dpotrf(complement)
    if not failed and linalg.lapack.dpocon(factor, 1.0)[0] > 100 * EXACT:
        return linalg.cho_solve((factor, False), target)[:width], np.empty((0, width))
    values, vectors = np.linalg.eigh(complement)
    exact = np.abs(values) < EXACT
    step = vectors[:width, ~exact] @ (target @ vectors[:, ~exact] / values[~exact])
    return step, vectors[:width, exact].T


class _Batch:
    """Some clusters, each with a column of coefficients: the slopes, then the touched levels."""

    def __init__(self, hat: Hat, members: Sequence[Ints]) -> None:
        self.rows = np.concatenate(members)
        self.weights = hat.weights[self.rows]
        self.net = hat.regressors[self.rows]
        self.owners = np.repeat(np.arange(len(members)), [len(rows) for rows in members])
        touched = hat.touched(self.rows)
        self._shape = touched.count, len(members)
        self._slots = touched.places * len(members) + self.owners
        self._inverse_product = hat.inverse_product(touched)

    def sums(self, values: Floats) -> Floats:
        """Z' times each cluster's values."""
        of_levels = np.zeros(self._shape)
        for slots in self._slots:
            of_levels += np.bincount(slots, values, of_levels.size).reshape(self._shape)
        of_slopes = sum_rows(self.owners, self._shape[1], self.net * values[:, None])
        return np.vstack([of_slopes.T, of_levels])

    def own_product(self, columns: Floats) -> Floats:
        """Each cluster's Hᶜ times its column."""
        slopes, levels = np.split(columns, [self.net.shape[1]])
        fitted = np.einsum("nk,nk->n", self.net, slopes.T[self.owners])
        fitted += levels.ravel()[self._slots].sum(axis=0)
        return self.sums(fitted * self.weights)

    def precondition(self, columns: Floats) -> Floats:
        slopes, levels = np.split(columns, [self.net.shape[1]])
        return np.vstack([slopes, self._inverse_product(levels)])


def _by_iteration(hat: Hat, scores: Floats, members: Sequence[Ints]) -> tuple[Floats, Floats]:
    """The same for some clusters at once. The step is NaN if the iterations do not reach it."""
    batch = _Batch(hat, members)
    width = batch.net.shape[1]
    residual = batch.sums(scores[batch.rows])
    direction = batch.precondition(residual)
    # H times the direction is known without H, since the direction is G times it.
    whole_product = residual.copy()
    error = (residual * direction).sum(axis=0)
    goal = _TOLERANCE**2 * error
    steps = np.zeros((width, len(members)))
    unsolved = error > 0
    for _ in range(_MAX_ITERATIONS):
        if not unsolved.any():
            break
        product = whole_product - batch.own_product(direction)
        curvature = (direction * product).sum(axis=0)
        # All that is left lies along a direction that is fitted exactly.
        unsolved &= curvature > EXACT * (direction * whole_product).sum(axis=0)
        length = ratio(error, curvature) * unsolved
        steps += length * direction[:width]
        residual -= length * product
        preconditioned = batch.precondition(residual)
        last_error = error
        error = (residual * preconditioned).sum(axis=0)
        unsolved &= error > goal
        momentum = ratio(error, last_error) * unsolved
        direction = preconditioned + momentum * direction
        whole_product = residual + momentum * whole_product
    steps[:, unsolved] = np.nan

    exact = []
    for rows in members:
        weighted = hat.regressors[rows] * np.sqrt(hat.weights[rows, None])
        shares, vectors = np.linalg.eigh(weighted.T @ weighted)
        exact.append(vectors[:, shares > _NEARLY_ALL].T)
    return steps.T, np.concatenate(exact)


def _batches(clusters: Ints, sizes: Ints) -> Iterator[Ints]:
    step = int(np.clip(_BATCH_ROWS // sizes[clusters].max(initial=1), 1, _BATCH_CLUSTERS))
    return (clusters[first : first + step] for first in range(0, len(clusters), step))


def deletion_steps(hat: Hat, scores: Floats, clusters: Ints) -> tuple[Floats, Floats]:
    """Each cluster's step, and the regressors along the directions that one fits exactly."""
    sizes = np.bincount(clusters)
    width = hat.regressors.shape[1]
    large = sizes > _SMALL
    members = np.split(np.argsort(clusters, kind="stable"), sizes.cumsum()) if large.any() else []
    unknowns = sizes.astype(float)
    unknowns[large] = [width + hat.touched(members[k]).count for k in np.flatnonzero(large)]
    by_levels = unknowns < sizes / 2
    by_levels &= (unknowns[by_levels] ** 3).sum() <= _LEVEL_WORK
    iterated = large & ~by_levels
    iterated &= (sizes[iterated].astype(float) ** 3).sum() > _ROW_WORK
    by_rows = ~(by_levels | iterated)

    steps = np.zeros((len(sizes), width))
    exact = [np.empty((0, width))]
    if by_rows.any():
        deleted, exact[0] = hat.deleted(scores, clusters, by_rows)
        steps = sum_rows(clusters, len(sizes), hat.regressors * deleted[:, None])
    # These small blocks alternate between numpy and SciPy, whose threads obstruct each other.
    with threadpool_limits(1, "blas") if by_levels.any() else nullcontext():
        for cluster in np.flatnonzero(by_levels):
            progress_step()
            steps[cluster], own = _among_levels(hat, scores, members[cluster])
            exact.append(own)
    for batch in _batches(np.flatnonzero(iterated), sizes):
        progress_step()
        steps[batch], own = _by_iteration(hat, scores, [members[k] for k in batch])
        exact.append(own)
    return steps, np.concatenate(exact)
