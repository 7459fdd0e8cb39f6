"""A sign-flip test of nested log-linear means, which refits nothing.

Under the smaller model, the relative residuals e of one group of cells are as likely to have either
sign, however they are related within the group. With P₀ and P₁ the weighted projections on the two
models' columns, and s a sign for each group, the statistic is

    F(s) = (‖P₁ se‖² - ‖P₀ se‖²) / Σ_pools (Σ w r)² / Σ w,    where r = se - P₁ se.

A *pool* is a set of cells that the added terms cannot tell apart. The p-value is the share of
random signs that give an F as large as the observed one, for which every sign is +1.

The residuals of large flows are shrunk by their leverage, and the added terms lean on the same
flows. So each residual is scaled back before it is flipped, as in the wild bootstrap. Without that,
the test rejects 10% of true nulls under Poisson noise.

Values come as (layers, units). The layers share their design and their weights, as the periods of
a complete table do, so one set of equations serves them all.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from .._support.progress import progress_step
from .absorb import NormalEquations
from .arrays import Floats, Ints, Term, ratio
from .cells import CellIndex
from .layouts import ListLayout

# Weights are cut at this quantile, which bounds the leverage of the largest flows.
_CAP_QUANTILE = 0.75
_REWEIGHTINGS = 3
# Random probes take a seed that no user would choose, lest one be a regressor of the model.
PROBE_SEED = 6_180_339_887
# Draws are taken so many numbers at a time, which bounds the memory.
_BATCH_ENTRIES = 16_000_000
# A regressor that keeps less than this share of its length, net of the others, is collinear.
_COLLINEAR = 1e-7
# A residual is scaled back as if it had kept at least this share of its variance.
_LEAST_KEPT = 0.1
# Statistics that are equal in theory may differ by this rounding.
_TIE = 1e-9


@dataclass(frozen=True)
class UnitDesign:
    """A design on some units: sets of effects, and ``regressors`` as (columns, units)."""

    index: CellIndex
    terms: tuple[Term, ...]
    regressors: Floats


class WeightedProjection:
    """The weighted projection on a design, as effects and an orthonormal basis of the rest."""

    def __init__(self, design: UnitDesign, weights: Floats) -> None:
        self.weights = weights
        self.layout = ListLayout(design.index, design.terms)
        self._equations = NormalEquations(self.layout, weights)
        self.basis = self._orthonormal(design.regressors)  # (columns, units)

    def _orthonormal(self, regressors: Floats) -> Floats:
        if not len(regressors):
            return regressors
        roots = np.sqrt(self.weights)
        lengths = np.linalg.norm(regressors * roots, axis=1)
        net = regressors / np.where(lengths > 0, lengths, 1)[:, None]
        self._equations.partial_out(net)
        vectors, triangle, _ = linalg.qr((net * roots).T, mode="economic", pivoting=True)
        rank = np.count_nonzero(np.abs(triangle.diagonal()) > _COLLINEAR)
        return np.asarray(vectors[:, :rank].T / roots)

    def residuals(self, values: Floats) -> Floats:
        left = np.array(values, order="C")
        self._equations.partial_out(left, 1e-10)
        return np.asarray(left - (left * self.weights) @ self.basis.T @ self.basis)

    def kept_variance(self) -> Floats:
        """Nearly one less each unit's leverage: each term is taken as if it stood alone."""
        kept = 1 - self.weights * (self.basis**2).sum(axis=0)
        for codes in self.layout.codes:
            kept *= 1 - self.weights / np.bincount(codes, self.weights)[codes]
        return np.asarray(np.maximum(kept, _LEAST_KEPT))

    def effects_of(self, sums: Floats) -> Floats:
        """The coefficients of the effects, from their (levels, layers, draws) weighted sums."""
        if not len(sums):
            return sums
        return self._equations.solve(sums.reshape(len(sums), -1), 1e-9).reshape(sums.shape)


def capped(weights: Floats) -> Floats:
    return np.minimum(weights, np.quantile(weights, _CAP_QUANTILE))


def nonnegative_pair(gram: Floats, moments: Floats) -> Floats:
    """The least squares of two coefficients that may not be negative, from their cross-products.

    It is the best of the fits on both and on each alone, among those that are not negative.
    """
    alone = np.diag(np.maximum(ratio(moments, gram.diagonal()), 0))
    candidates = list(alone)
    if np.linalg.det(gram) > _COLLINEAR**2 * gram.diagonal().prod():
        both = np.linalg.solve(gram, moments)
        candidates += [both] if (both >= 0).all() else []
    return min(candidates, key=lambda parts: parts @ gram @ parts - 2 * parts @ moments)


def precision_weights(means: Floats, squares: Floats) -> Floats:
    """One over the variance a / mean + b of relative errors, fitted to their ``squares``."""
    regressors = np.column_stack([means.mean() / means, np.ones(len(means))])
    weights = means
    for _ in range(_REWEIGHTINGS):
        weighted = regressors * (weights / weights.mean())[:, None]
        target = squares * weights / weights.mean()
        parts = nonnegative_pair(weighted.T @ weighted, weighted.T @ target)
        if not parts.any():
            return means
        weights = 1 / (regressors @ parts)
    return weights


class _FlippedSums:
    """The sums X'W(se) of one projection, for any signs s."""

    def __init__(self, projection: WeightedProjection, weighted: Floats, groups: Ints) -> None:
        """``weighted`` is W e, as (layers, units)."""
        self._projection = projection
        self._weighted = weighted
        self._groups = groups
        n_groups = int(groups.max()) + 1
        # (columns, layers, groups)
        self._by_group = np.array(
            [[np.bincount(groups, row * x, n_groups) for row in weighted] for x in projection.basis]
        ).reshape(len(projection.basis), len(weighted), n_groups)

    def _of_term(self, codes: Ints, n_levels: int, signs: Floats) -> Floats:
        if len(self._weighted) == 1:
            shape = n_levels, len(signs)
            by_level = sparse.csr_array((self._weighted[0], (codes, self._groups)), shape)
            return np.asarray(by_level @ signs)[:, None]
        # With several layers, gathering a level's signs once serves them all.
        sums = np.empty((n_levels, len(self._weighted), signs.shape[1]))
        order = np.argsort(codes, kind="stable")
        for level, units in enumerate(np.split(order, np.cumsum(np.bincount(codes))[:-1])):
            sums[level] = self._weighted[:, units] @ signs[self._groups[units]]
        return sums

    def fit(self, signs: Floats) -> tuple[Floats, Floats, Floats]:
        """‖P se‖² for each draw, and the coefficients of the effects and of the basis."""
        layout = self._projection.layout
        sums = [
            self._of_term(codes, len(keys), signs)
            for codes, keys in zip(layout.codes, layout.keys, strict=True)
        ]
        of_effects = np.concatenate([np.empty((0, len(self._weighted), signs.shape[1])), *sums])
        effects = self._projection.effects_of(of_effects)
        slopes = self._by_group @ signs
        explained = np.einsum("klb,klb->b", effects, of_effects) + (slopes**2).sum(axis=(0, 1))
        return explained, effects, slopes


class _Pools:
    """The denominator of the statistic."""

    def __init__(
        self, larger: WeightedProjection, residuals: Floats, pools: Ints, groups: Ints
    ) -> None:
        weights = larger.weights
        self.count = int(pools.max()) + 1
        self._are_units = self.count == len(pools)
        self._total = float((residuals**2 @ weights).sum())
        if self._are_units:
            return
        adding = sparse.csr_array((weights, (pools, np.arange(len(pools)))))
        self._weights = np.bincount(pools, weights)
        self._residuals = (adding @ residuals.T).T  # (layers, pools)
        self._dummies = adding @ larger.layout.dummies()
        self._basis = adding @ larger.basis.T
        self._groups = np.empty(self.count, dtype=np.intp)
        self._groups[pools] = groups

    def squares(self, signs: Floats, explained: Floats, effects: Floats, slopes: Floats) -> Floats:
        if self._are_units:
            return self._total - explained
        squares = np.zeros(signs.shape[1])
        own_signs = signs[self._groups]
        for layer, residuals in enumerate(self._residuals):
            left = residuals[:, None] * own_signs - self._dummies @ effects[:, layer]
            left -= self._basis @ slopes[:, layer]
            squares += (1 / self._weights) @ left**2
        return squares


def _statistics(
    residuals: Floats,
    smaller: WeightedProjection,
    larger: WeightedProjection,
    pools: Ints,
    groups: Ints,
    signs: np.ndarray,
) -> Floats:
    """F for each column of (groups, draws) ``signs``."""
    weighted = residuals * larger.weights
    restricted = _FlippedSums(smaller, weighted, groups)
    full = _FlippedSums(larger, weighted, groups)
    pooled = _Pools(larger, residuals, pools, groups)
    height = max(larger.layout.n_levels * len(residuals), len(signs), pooled.count // 2)
    width = max(_BATCH_ENTRIES // height, 1)
    statistics = []
    for first in range(0, signs.shape[1], width):
        progress_step()
        batch = signs[:, first : first + width].astype(float)
        explained, effects, slopes = full.fit(batch)
        gained = explained - restricted.fit(batch)[0]
        with np.errstate(divide="ignore", invalid="ignore"):
            statistics.append(gained / pooled.squares(batch, explained, effects, slopes))
    return np.concatenate(statistics)


def flipped_statistics(
    residuals: Floats,
    smaller: WeightedProjection,
    larger: WeightedProjection,
    pools: Ints,
    groups: Ints,
    signs: np.ndarray,
) -> Floats:
    """The observed F, and then each draw's. The ``residuals`` are the smaller model's."""
    used, groups = np.unique(groups, return_inverse=True)
    observed = _statistics(residuals, smaller, larger, pools, groups, np.ones((len(used), 1)))
    restored = residuals / np.sqrt(smaller.kept_variance())
    return np.r_[observed, _statistics(restored, smaller, larger, pools, groups, signs[used])]


def random_signs(n_groups: int, draws: int, seed: int) -> np.ndarray:
    """As (groups, draws)."""
    signs = 2 * np.random.default_rng(seed).integers(0, 2, (draws, n_groups), np.int8) - 1
    return np.ascontiguousarray(signs.T)


def permutation_pvalue(statistics: Floats) -> float:
    """The share of all the statistics that reach the first, the observed one."""
    return float(np.mean(statistics >= statistics[0] - _TIE * abs(statistics[0])))
