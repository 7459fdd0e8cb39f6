"""How far single flows lie from their means."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from .arrays import Floats, Ints, ratio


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
        live = mean > 0
        lower = 0 * mean
        upper = 0 * mean
        mu = mean[live]
        spread = variance[live] / mu * (stats.t.isf(tail, self.df) / stats.norm.isf(tail)) ** 2
        if self.counts:
            spread = np.maximum(spread, 1 + 1e-6)
            law = stats.nbinom(mu / (spread - 1), 1 / spread)
            lower[live] = law.ppf(tail)
            upper[live] = law.isf(tail)
        else:
            spread = np.maximum(spread, 1e-12 * mu)
            law = stats.gamma(mu / spread, scale=spread)
            # A gamma has no zeros, though a sum of a few weighted moves often is one.
            lower[live] = np.where(mu / spread < -np.log(tail), 0, law.ppf(tail))
            upper[live] = law.isf(tail)
        return lower, upper


def fit_scatter(y: Floats, mu: Floats, weights: Floats, levels: Ints, df: int) -> Scatter:
    """Regress the squared residuals, enlarged for their leverage, on μ and μ²."""
    # One less the leverage: exact in a balanced table, and needing no inverse in any.
    free = np.ones(len(y))
    for codes in levels:
        free *= 1 - ratio(weights, np.bincount(codes, weights)[codes])
    counts = bool((y == np.round(y)).all())
    used = (free > 1e-6) & (mu > 1e-9 * mu.mean())
    if not used.any():
        free = np.ones(len(y))
        used = mu > 0
    unit = mu[used].mean()
    squares = ((y - mu)[used] / unit) ** 2 / (free[used] * df / free[used].sum())
    powers = np.column_stack([mu[used] / unit, (mu[used] / unit) ** 2])
    parts = np.ones(2)
    for _ in range(100):
        variance = powers @ parts
        new = optimize.nnls(powers / variance[:, None], squares / variance)[0]
        if not new.any() or np.allclose(new, parts, rtol=1e-8, atol=0):
            break
        parts = (parts + new) / 2 if new.all() else (parts + 3 * new) / 4
    return Scatter(float(new[0] * unit), float(new[1]), df, counts)
