"""The two estimators of the transitions between neighbouring tables of lifetime mobility.

With E and E' the shares before and after, the transition M solves A M = B. For renewable moves
A = E and B = E'. For moves made once at most, A is E's diagonal, and B is E' less the rest of E.
One estimator solves this exactly and clips negative entries. The other finds the transition
matrix that comes closest by weighted least squares, and may penalise differences between ages.

Counts are (tables, origins, categories), and may have a leading axis of bootstrap draws.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support.errors import InputError
from ..._support.limits import check_memory
from ..._support.messages import names
from ...numerics.arrays import Bools, Floats
from .censuses import Censuses
from .stochastic import StochasticFit, clip_rows, fit_stochastic

# The condition number beyond which a table is singular.
SINGULAR = 1e12
# A category with a larger part in a singular direction is named as its cause.
_INVOLVED = 1e-6
# An age at which nobody seems to move has no pattern, and must not weigh without limit. So its
# mobility is taken to be at least this share of the mean.
_LEAST_MOBILITY = 0.1
_MERGE = "Merge categories or ages."


@dataclass(frozen=True)
class MobilitySettings:
    """``pattern`` is the penalty of the second stage, and None unless the data chose both."""

    method: str
    smooth: int
    penalty: float
    tol: float
    maxiter: int
    pattern: float | None = None

    @property
    def smoothed(self) -> bool:
        return bool(self.smooth > 1 or self.penalty or self.pattern)


def shares_of(counts: Floats) -> Floats:
    return counts / counts.sum(axis=-1, keepdims=True)


def _table_smoother(data: Censuses, window: int) -> Floats:
    """A moving average within each census, corrected for the trend where it is off centre.

    Lifetime mobility rises with age, so a plain average of uneven ages would bias every step.
    """
    smoother = np.eye(len(data.ages))
    for census in np.unique(data.census):
        tables = np.flatnonzero(data.census == census)
        for place, table in enumerate(tables):
            reach = min(window // 2, place, len(tables) - 1 - place)
            if reach:
                near = tables[place - reach : place + reach + 1]
                # The weights that give a fitted line's value at this table's age.
                line = np.vander(data.centres[near] - data.centres[table], 2)
                smoother[table, near] = np.linalg.pinv(line)[1]
    return smoother


def _average_over_ages(smoother: Floats, matrices: Floats) -> Floats:
    return np.asarray(np.einsum("ab,...bij->...aij", smoother, matrices))


def _smooth_transitions(matrices: Floats, data: Censuses, window: int) -> Floats:
    """A moving average of M - I within each period."""
    years = data.years
    period = data.census[data.before]
    places = np.arange(len(years))
    eye = np.eye(matrices.shape[-1])
    near = (np.abs(places[:, None] - places) <= window // 2) & (period[:, None] == period)
    # Moves are averaged per year, since neighbouring transitions may differ in length.
    smoother = near * years[:, None] / (near @ years)[:, None]
    return clip_rows(eye + _average_over_ages(smoother, matrices - eye))


def equations(data: Censuses, counts: Floats, smooth: int) -> tuple[Floats, Floats]:
    """The two sides of A M = B."""
    what = f"A fit of {len(data.ages):,} tables of {len(data.categories):,} categories"
    smoother_bytes = 8 * len(data.ages) ** 2 if smooth > 1 else 0
    check_memory(32 * counts.size + smoother_bytes, what, _MERGE)
    shares = shares_of(counts)
    if smooth > 1 and not data.renewable:
        shares = clip_rows(_average_over_ages(_table_smoother(data, smooth), shares))
    before = shares[..., data.before, :, :]
    after = shares[..., data.after, :, :]
    if data.renewable:
        return before, after
    stayers = before * np.eye(before.shape[-1])
    return stayers, after - (before - stayers)


def _is_invertible(matrices: Floats) -> Bools:
    return np.asarray(np.linalg.cond(matrices) < SINGULAR)


def is_regular(data: Censuses, counts: Floats, smooth: int) -> Bools:
    """For each draw, whether the equations of all its ages can be solved."""
    left, _ = equations(data, counts, smooth)
    return np.asarray(_is_invertible(left).all(axis=-1))


def _why_singular(data: Censuses, matrix: Floats) -> str:
    rows, _, columns = np.linalg.svd(matrix)
    if data.renewable and matrix.any(axis=0).all():
        origins = names(data.categories[np.abs(rows[:, -1]) > _INVOLVED])
        return f"the origins {origins} cannot be told apart by where their people are"
    empty = names(data.categories[np.abs(columns[-1]) > _INVOLVED])
    return f"nobody is in {empty}" if data.renewable else f"nobody is still in {empty}"


def refuse_singular(data: Censuses, left: Floats) -> None:
    singular = np.flatnonzero(~_is_invertible(left))
    if len(singular):
        k = singular[0]
        reason = _why_singular(data, left[k])
        raise InputError(
            f"The table of {data.name(data.before[k])} is singular: {reason}. Merge categories or "
            "ages. People born elsewhere are best modelled as a group of their own."
        )


def weights_of(data: Censuses, counts: Floats) -> Floats:
    """The inverse variance of each cell's change; half a person keeps empty cells finite."""
    before = counts[..., data.before, :, :]
    after = counts[..., data.after, :, :]
    inverse_sizes = 1 / before.sum(axis=-1, keepdims=True) + 1 / after.sum(axis=-1, keepdims=True)
    return 1 / (shares_of(before + after + 0.5) * inverse_sizes)


def smooth_pattern(
    data: Censuses, counts: Floats, first: StochasticFit, settings: MobilitySettings
) -> StochasticFit:
    """Refit with a penalty on moves relative to each age's overall mobility in the first fit.

    Who goes where changes more slowly with age than how many move, so this can smooth much harder
    without flattening a peak.
    """
    if not settings.pattern:
        return first
    mobility = 1 - np.einsum("...ii->...", first.matrices) / len(data.categories)
    least = _LEAST_MOBILITY * mobility.mean(axis=-1, keepdims=True) + 1e-12
    left, right = equations(data, counts, smooth=1)
    fit = fit_stochastic(
        left,
        right,
        weights_of(data, counts),
        start=first.matrices,
        spans=np.maximum(mobility, least),
        neighbours=data.neighbours,
        penalty=settings.pattern,
        tol=settings.tol,
        maxiter=settings.maxiter,
    )
    return StochasticFit(fit.matrices, fit.converged and first.converged)


def estimate(data: Censuses, counts: Floats, settings: MobilitySettings) -> StochasticFit:
    left, right = equations(data, counts, settings.smooth)
    fit = StochasticFit(clip_rows(np.asarray(np.linalg.solve(left, right))), converged=True)
    if settings.method == "constrained":
        check_memory(112 * left.size, "The constrained fit", _MERGE)
        fit = fit_stochastic(
            left,
            right,
            weights_of(data, counts),
            start=fit.matrices,
            spans=data.years,
            neighbours=data.neighbours,
            penalty=settings.penalty,
            tol=settings.tol,
            maxiter=settings.maxiter,
        )
    if settings.smooth > 1 and data.renewable:
        smoothed = _smooth_transitions(fit.matrices, data, settings.smooth)
        return StochasticFit(smoothed, fit.converged)
    return smooth_pattern(data, counts, fit, settings)
