"""Regression of estimated series, whose error is an autoregression plus known sampling noise.

Within a series, the errors at periods s and t have the covariance

    V[s, t] = innovation variance * rho^|s - t| / (1 - rho²) + noise[s] * [s = t]

For a trial of the two parameters, each series is whitened by its V. Its cross-products then give
both the restricted likelihood and, at the best trial, the slopes and their jackknife.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from .arrays import Bools, Floats

# The log of the innovation variance is sought this far below and above that of the response's.
_LOG_VARIANCE_BELOW = 16
_LOG_VARIANCE_ABOVE = 4
# This keeps the logarithm finite for a constant response.
_LEAST_VARIANCE = 1e-12
# The autoregression must be stationary.
_MAX_RHO = 0.995
# Leaving out a series may leave a slope unidentified. Smaller eigenvalues, as shares, count as 0.
_RCOND = 1e-11


@dataclass(frozen=True)
class SerialFit:
    """``jackknife`` is the covariance from leaving out one series at a time."""

    slopes: Floats
    covariance: Floats
    jackknife: Floats
    sigma: float
    rho: float


def fit_series(values: Floats, noise: Floats, seen: Bools, *, own_levels: bool) -> SerialFit:
    """Generalised least squares, with the autoregression by restricted maximum likelihood.

    ``values`` is series by periods by columns, the response last, and 0 where not ``seen``.
    With ``own_levels``, each series has a constant of its own.
    """
    n_series, length = seen.shape
    lags = np.abs(np.subtract.outer(np.arange(length), np.arange(length)))
    both_seen = seen[:, :, None] & seen[:, None, :]
    # A period that is not seen has a variance of 1 and no covariance, so it adds nothing.
    sampling = np.where(seen, noise, 1.0)[:, :, None] * np.eye(length)
    with_constant = np.concatenate([values, seen[:, :, None].astype(float)], axis=2)

    def whitened_products(parameters: Floats) -> tuple[Floats, float]:
        """Each series' cross-products, (series, columns, columns), and the log determinant."""
        log_variance, rho = parameters
        autoregression = np.exp(log_variance) / (1 - rho**2) * rho**lags * both_seen
        root = np.linalg.cholesky(autoregression + sampling)
        whitened = np.linalg.solve(root, with_constant)
        grams = whitened.transpose(0, 2, 1) @ whitened
        log_det = 2 * np.log(np.diagonal(root, axis1=1, axis2=2)).sum()
        if own_levels:
            # Partial out each series' constant.
            log_det += np.log(grams[:, -1, -1]).sum()
            grams = grams - grams[:, :, -1:] * grams[:, -1:, :] / grams[:, -1:, -1:]
        return grams[:, :-1, :-1], float(log_det)

    def loss(parameters: Floats) -> float:
        """Minus twice the restricted log-likelihood, up to a constant."""
        grams, log_det = whitened_products(parameters)
        gram = grams.sum(axis=0)
        x_gram = gram[:-1, :-1]
        residual_squares = gram[-1, -1] - gram[-1, :-1] @ np.linalg.solve(x_gram, gram[:-1, -1])
        return float(log_det + np.linalg.slogdet(x_gram)[1] + residual_squares)

    log_total = np.log(values[seen][:, -1].var() + _LEAST_VARIANCE)
    # With one or two periods, rho is not estimated.
    max_rho = _MAX_RHO if length > 2 else 0.0
    bounds = [
        (log_total - _LOG_VARIANCE_BELOW, log_total + _LOG_VARIANCE_ABOVE),
        (-max_rho, max_rho),
    ]
    start = [log_total - 1, max_rho / 2]
    best = optimize.minimize(loss, start, method="L-BFGS-B", bounds=bounds).x
    log_variance, rho = best
    sigma = np.sqrt(np.exp(log_variance) / (1 - rho**2))

    grams, _ = whitened_products(best)
    gram = grams.sum(axis=0)
    covariance = np.linalg.inv(gram[:-1, :-1])
    slopes = covariance @ gram[:-1, -1]

    # The change in the slopes without each series, (series, slopes).
    others = gram - grams
    scores = others[:, :-1, -1:] - others[:, :-1, :-1] @ slopes[:, None]
    shifts = (np.linalg.pinv(others[:, :-1, :-1], _RCOND, hermitian=True) @ scores)[:, :, 0]
    jackknife = shifts.T @ shifts * (n_series - 1) / n_series
    return SerialFit(slopes, covariance, jackknife, float(sigma), float(rho))
