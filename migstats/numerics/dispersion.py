"""The negative binomial's alpha, for given means."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import optimize, special

from .arrays import Floats, chunks
from .families import tally, total

# With alpha mu below this no variance differs from Poisson's, and alpha's slope is rounding error.
_LEAST_EXCESS_VARIANCE = 1e-4
# The search for alpha gives up at this logarithm, and otherwise finds it to this tolerance.
_MAX_LOG_ALPHA = 50
_LOG_ALPHA_TOLERANCE = 1e-12
# From this size, 1 / alpha, three terms of the digamma function's series are exact.
_LARGE_SIZE = 200
# Below this r, 1 + r has lost digits.
_NEARLY_MINUS_ONE = -0.99


def _digamma_excess(y: Floats, size: float) -> Floats:
    """ψ(y + size) - ψ(size) - ln(1 + y / size)."""
    if size < _LARGE_SIZE:
        return np.asarray(special.digamma(y + size) - special.digamma(size) - np.log1p(y / size))
    before = 1 / size
    after = 1 / (y + size)
    series = 1 / 2 + (before + after) * (1 / 12 - (before**2 + after**2) / 120)
    return np.asarray(y * before * after * series)


def _gap_from_tangent(y: Floats, mu: Floats, size: float) -> Floats:
    """r - ln(1 + r), where 1 + r = (y + size) / (mu + size)."""
    r = (y - mu) / (mu + size)
    logs = np.log1p(np.maximum(r, _NEARLY_MINUS_ONE))
    low = np.flatnonzero(r < _NEARLY_MINUS_ONE)
    logs[low] = np.log((y[low] + size) / (mu[low] + size))
    return r - logs


class AlphaLikelihood:
    """The likelihood of some flows as a function of alpha."""

    def __init__(self, y: Floats, weights: Floats | None) -> None:
        self._y = y
        self._weights = weights
        self._values, self._repeats = tally(y, weights)

    def slope(self, mu: Floats, log_alpha: float) -> float:
        """A positive multiple of its slope, in two parts that keep their digits at any alpha."""
        size = np.exp(-log_alpha)
        slope = -total(_digamma_excess(self._values, size), self._repeats)
        for cells in chunks(len(mu)):
            of_means = _gap_from_tangent(self._y[cells], mu[cells], size)
            slope += total(of_means, None if self._weights is None else self._weights[cells])
        return slope

    def best(self, mu: Floats, start: float) -> float:
        """The nearest maximum; 0 if the likelihood rises to Poisson's."""

        @cache
        def slope(log_alpha: float) -> float:
            return self.slope(mu, log_alpha)

        # Walk uphill in the log of alpha until the slope changes sign, and then find its root.
        least = np.log(_LEAST_EXCESS_VARIANCE / mu.max())
        here = max(np.log(start), least)
        step = 1.0 if slope(here) > 0 else -1.0
        while least <= here < _MAX_LOG_ALPHA:
            if slope(here + step) * step <= 0:
                root = optimize.brentq(slope, here, here + step, xtol=_LOG_ALPHA_TOLERANCE)
                return float(np.exp(root))
            here += step
        return 0.0 if step < 0 else float(np.exp(here))
