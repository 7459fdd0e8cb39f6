"""Poisson fits near a point whose curvature is known: the *anchor*.

A Newton step solves the effects' equations anew, which takes many passes over the table. Here one
rough inverse of them serves every step, and a step is a single pass:

1. Multiply the anchor's means by the exponential of the changes in the slopes and the effects.
2. Scale them to the margins of the largest term, which solves for its effects.
3. Take the scores of the slopes and of the other effects, and apply the anchor's inverses. The
   regressors are net of the effects there, so the two parts are independent.

Anderson's mixing makes up for what the inverses lack. A step measures the error that is left only
while the curvature is like the anchor's, so a slow or distant fit is not called ``certain``.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .absorb import NormalEquations
from .arrays import Floats, combine, log_or_zero, ratio
from .conjugate import Operator
from .islands import LEAST_MEAN
from .poisson_table import PoissonTable
from .scaling import accelerate

# The projection of the regressors is rough, and so is the Hessian of one with less of its own.
LEAST_OWN_SHARE = 1e-3
ANCHOR_TOLERANCE = 0.01
# A fit that needs more passes is one for Newton's method.
_MOST_PASSES = 40
# Steps that take longer than this to settle shrink slowly, and so understate the error left.
_TRUSTED_PASSES = 25
# The most that a step may move any parameter's part of a log mean.
_MAX_STEP = 2
# The error left may be somewhat more than the last step, so that is held to this share of ``tol``.
_TOL_SHARE = 0.5
# Net of the effects, slopes are exact to ``tol`` once the effects are so to this many times that.
_SLOPES_SLACK = 20
_LEAST_TOLERANCE = 1e-12
# If the slopes move no log mean by more than this, no curvature changes by a factor over 10.
_MOST_DRIFT = 2.3


@dataclass(frozen=True)
class Anchor:
    """A problem at its start: the packed ``means``, and the regressors ``x`` net of the effects.

    ``margins`` is D'y and ``x_totals`` is X'y. A refit may change them, but not ``own_margins``,
    for which the inverses were made. ``reach`` has each regressor's largest size.
    """

    equations: NormalEquations
    rough_inverse: Operator
    inverse_hessian: Floats
    means: Floats
    x: Floats
    reach: Floats
    own_margins: Floats
    margins: Floats
    x_totals: Floats

    @classmethod
    def at(cls, table: PoissonTable) -> Anchor | None:
        """None if the regressors are nearly collinear, or the effects have no quick inverse."""
        # Only the projection is wanted, and not the step.
        tolerances = np.r_[np.full(len(table.x), ANCHOR_TOLERANCE), np.inf]
        try:
            direction = table.direction(tolerances, LEAST_OWN_SHARE)
        except (np.linalg.LinAlgError, FloatingPointError):
            return None
        equations = direction.equations
        inverse = equations.rough_inverse()
        if inverse is None:
            return None
        table.finish_netting()
        return cls(
            equations=equations,
            rough_inverse=inverse,
            inverse_hessian=direction.inverse_hessian,
            means=table.mu,
            x=table.x,
            reach=largest_sizes(table.x),
            own_margins=table.margins,
            margins=table.margins,
            x_totals=table.x_totals,
        )


def largest_sizes(columns: Floats) -> Floats:
    return np.asarray(np.maximum(columns.max(axis=1), -columns.min(axis=1)))


@dataclass(frozen=True)
class Change:
    """From the anchor to the fit."""

    slopes: Floats
    effects: Floats
    passes: int
    certain: bool


class _Passes:
    """A point has the slopes' changes times their reach, then those of the smaller terms."""

    def __init__(self, anchor: Anchor) -> None:
        self._anchor = anchor
        layout = anchor.equations.layout
        self._largest, *self._others = layout.terms_by_size()
        self._slabs = layout.slabs_within(self._largest)
        self._rest = anchor.equations.rest
        self._width = len(anchor.x)
        self._rest_margins = anchor.margins[self._rest]
        self._has_flow = self._rest_margins > 0
        # A level that has lost some of its flows has less curvature than the inverse knows of.
        self._flattening = ratio(1.0, self._rest_margins) - ratio(
            1.0, anchor.own_margins[self._rest]
        )
        # The exponentials of the changes in all the effects.
        self.factors = np.ones(layout.n_levels)
        # One slab's means at a time, which so stay in the cache.
        self._means = np.empty(self._slabs[0].cells.stop)

    def weights(self) -> Floats:
        """The root of each coordinate's curvature."""
        anchor = self._anchor
        of_slopes = 1 / (np.sqrt(anchor.inverse_hessian.diagonal()) * anchor.reach)
        return np.concatenate([of_slopes, np.sqrt(self._rest_margins)])

    def slopes(self, point: Floats) -> Floats:
        return point[: self._width] / self._anchor.reach

    def _fitted_sums(self, point: Floats) -> tuple[Floats, Floats]:
        """Set the means at a point; return X'mu, and D'mu for all terms but the largest."""
        anchor = self._anchor
        layout = anchor.equations.layout
        slopes = self.slopes(point)
        # A level that has lost all its flows has no mean either.
        self.factors[self._rest] = np.exp(point[self._width :]) * self._has_flow
        x_sums = np.zeros(self._width)
        sums = np.zeros(layout.n_levels)
        for slab in self._slabs:
            x = anchor.x[:, slab.cells]
            mu = combine(slopes, x, out=self._means[: x.shape[1]])
            np.exp(mu, out=mu)
            mu *= anchor.means[slab.cells]
            for term in self._others:
                layout.apply(np.multiply, mu, term, self.factors[slab.levels[term]])
            levels = slab.levels[self._largest]
            # A level without a mean has no flow either.
            totals = np.maximum(layout.term_sums(mu, self._largest), LEAST_MEAN)
            np.divide(anchor.margins[levels], totals, out=self.factors[levels])
            layout.apply(np.multiply, mu, self._largest, self.factors[levels])
            for term in self._others:
                sums[slab.levels[term]] += layout.term_sums(mu, term)
            x_sums += x @ mu
        return x_sums, sums[self._rest]

    def step(self, point: Floats) -> Floats:
        anchor = self._anchor
        x_sums, sums = self._fitted_sums(point)
        slope_step = anchor.inverse_hessian @ (anchor.x_totals - x_sums)
        score = self._rest_margins - sums
        effect_step = (anchor.rough_inverse(score) + self._flattening * score) * self._has_flow
        step = np.concatenate([slope_step * anchor.reach, effect_step])
        self.last_image = point + step / max(1.0, np.abs(step).max(initial=0) / _MAX_STEP)
        return self.last_image


def _stays_near(anchor: Anchor, slopes: Floats) -> bool:
    if np.abs(slopes) @ anchor.reach <= _MOST_DRIFT:
        return True
    return bool(np.abs(combine(slopes, anchor.x)).max() <= _MOST_DRIFT)


def fit_near(anchor: Anchor, tol: float) -> Change | None:
    """None if the steps do not settle."""
    passes = _Passes(anchor)
    weights = passes.weights()
    found = accelerate(passes.step, np.zeros(len(weights)), weights, _TOL_SHARE * tol, _MOST_PASSES)
    if not found.converged:
        return None
    slopes = passes.slopes(found.point)
    certain = found.iterations <= _TRUSTED_PASSES and _stays_near(anchor, slopes)
    return Change(slopes, log_or_zero(passes.factors), found.iterations, certain)


def slopes_near(anchor: Anchor, tol: float) -> Floats | None:
    """The change in the slopes alone, which settle well before the effects; None unless certain."""
    passes = _Passes(anchor)
    weights = passes.weights()
    with np.errstate(all="ignore"):
        first = passes.step(np.zeros(len(weights)))
    # It is the change that must be exact, so a small one has a smaller tolerance.
    tolerance = max(_SLOPES_SLACK * tol * min(np.abs(first).max(initial=0), 1), _LEAST_TOLERANCE)
    found = accelerate(passes.step, first, weights, tolerance, _TRUSTED_PASSES)
    slopes = passes.slopes(passes.last_image)
    return slopes if found.converged and _stays_near(anchor, slopes) else None
