"""How far single flows lie from their means."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from .arrays import Floats, Ints, ratio

# A negative binomial needs a variance above its mean, and a gamma needs one above 0.
_LEAST_DISPERSION = 1 + 1e-6
_LEAST_RELATIVE_VARIANCE = 1e-12
# A residual says nothing of the variance if its leverage is this near to 1,
_LEAST_COMPLEMENT = 1e-6
# or if its mean is under this share of the average.
_LEAST_MEAN_SHARE = 1e-9
# The reweighting stops at this relative change in the coefficients.
_TOLERANCE = 1e-8
_MAX_ITERATIONS = 100


@dataclass(frozen=True)
class Scatter:
    """The variance ``linear`` μ + ``square`` μ², estimated with ``df`` degrees of freedom."""

    linear: float
    square: float
    df: int
    counts: bool

    def variance(self, mean: Floats) -> Floats:
        return self.linear * mean + self.square * mean**2

    def interval(self, mean: Floats, variance: Floats, alpha: float) -> tuple[Floats, Floats]:
        """Quantiles of a negative binomial for counts, and of a gamma for other flows."""
        tail = alpha / 2
        positive = mean > 0
        # These are NaN where the mean is.
        lower = 0 * mean
        upper = 0 * mean
        mu = mean[positive]
        # The variance is itself an estimate, so it is widened as Student's t widens the normal.
        widening = (stats.t.isf(tail, self.df) / stats.norm.isf(tail)) ** 2
        dispersion = variance[positive] / mu * widening
        if self.counts:
            dispersion = np.maximum(dispersion, _LEAST_DISPERSION)
            law = stats.nbinom(mu / (dispersion - 1), 1 / dispersion)
            lower[positive] = law.ppf(tail)
        else:
            dispersion = np.maximum(dispersion, _LEAST_RELATIVE_VARIANCE * mu)
            shape = mu / dispersion
            law = stats.gamma(shape, scale=dispersion)
            # A gamma has no zeros, though a sum of a few weighted moves often is one. A Poisson
            # number of moves with the same relative variance is 0 with a chance of exp(-shape).
            lower[positive] = np.where(shape < -np.log(tail), 0, law.ppf(tail))
        upper[positive] = law.isf(tail)
        return lower, upper


def fit_scatter(y: Floats, mu: Floats, weights: Floats, levels: Ints, df: int) -> Scatter:
    """Regress the squared residuals, enlarged for their leverage, on μ and μ²."""
    # One less the leverage: exact in a balanced table, and needing no inverse in any.
    complement = np.ones(len(y))
    for codes in levels:
        complement *= 1 - ratio(weights, np.bincount(codes, weights)[codes])
    used = (complement > _LEAST_COMPLEMENT) & (mu > _LEAST_MEAN_SHARE * mu.mean())
    if not used.any():
        complement = np.ones(len(y))
        used = mu > 0
    # The true complements sum to the degrees of freedom.
    complement = complement[used] * df / complement[used].sum()
    unit = mu[used].mean()
    squares = ((y - mu)[used] / unit) ** 2 / complement
    powers = np.column_stack([mu[used] / unit, (mu[used] / unit) ** 2])
    linear, square = _reweighted_fit(powers, squares)
    are_counts = bool((y == np.round(y)).all())
    return Scatter(float(linear * unit), float(square), df, are_counts)


def _reweighted_fit(powers: Floats, squares: Floats) -> Floats:
    """Non-negative least squares, with each square's error in proportion to its fitted value."""
    current = np.ones(2)
    for _ in range(_MAX_ITERATIONS):
        variance = powers @ current
        fitted, _ = optimize.nnls(powers / variance[:, None], squares / variance)
        if not fitted.any() or np.allclose(fitted, current, rtol=_TOLERANCE, atol=0):
            break
        # The step is damped: half of the way, or three quarters if a coefficient has reached 0.
        current = (current + fitted) / 2 if fitted.all() else (current + 3 * fitted) / 4
    return np.asarray(fitted)
