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


class AlphaLikelihood:
    """The likelihood of some flows as a function of alpha."""

    def __init__(self, y: Floats, weights: Floats | None) -> None:
        self._y = y
        self._weights = weights
        self._values, self._repeats = tally(y, weights)

    def slope(self, mu: Floats, log_alpha: float) -> float:
        """A positive multiple of its slope."""
        size = np.exp(-log_alpha)
        of_flows = special.digamma(self._values + size) - special.digamma(size)
        slope = -total(of_flows, self._repeats)
        for cells in chunks(len(mu)):
            means = mu[cells]
            of_means = np.log1p(means / size) - (means - self._y[cells]) / (means + size)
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
