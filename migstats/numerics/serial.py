"""Regression of estimated series, whose error is an autoregression plus known sampling noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from .arrays import Bools, Floats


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
    n, length = seen.shape
    lags = np.abs(np.subtract.outer(np.arange(length), np.arange(length)))
    both = seen[:, :, None] & seen[:, None, :]
    ones = seen[:, :, None].astype(float)
    known = np.where(seen, noise, 1.0)[:, :, None] * np.eye(length)
    stacked = np.concatenate([values, ones], axis=2)

    def products(point: Floats) -> tuple[Floats, float]:
        rho = point[1]
        root = np.linalg.cholesky(np.exp(point[0]) / (1 - rho**2) * rho**lags * both + known)
        white = np.linalg.solve(root, stacked)
        gram = white.transpose(0, 2, 1) @ white
        volume = 2 * np.log(np.diagonal(root, axis1=1, axis2=2)).sum()
        if own_levels:
            volume += np.log(gram[:, -1, -1]).sum()
            gram = gram - gram[:, :, -1:] * gram[:, -1:, :] / gram[:, -1:, -1:]
        return gram[:, :-1, :-1], float(volume)

    def loss(point: Floats) -> float:
        grams, volume = products(point)
        gram = grams.sum(axis=0)
        left = gram[-1, -1] - gram[-1, :-1] @ np.linalg.solve(gram[:-1, :-1], gram[:-1, -1])
        return float(volume + np.linalg.slogdet(gram[:-1, :-1])[1] + left)

    size = np.log(values[seen][:, -1].var() + 1e-12)
    most = 0.995 if length > 2 else 0.0
    bounds = [(size - 16, size + 4), (-most, most)]
    best = optimize.minimize(loss, [size - 1, most / 2], method="L-BFGS-B", bounds=bounds).x
    grams = products(best)[0]
    gram = grams.sum(axis=0)
    covariance = np.linalg.inv(gram[:-1, :-1])
    slopes = covariance @ gram[:-1, -1]
    rest = gram - grams
    scores = rest[:, :-1, -1:] - rest[:, :-1, :-1] @ slopes[:, None]
    shifts = (np.linalg.pinv(rest[:, :-1, :-1], 1e-11, hermitian=True) @ scores)[:, :, 0]
    sigma = np.sqrt(np.exp(best[0]) / (1 - best[1] ** 2))
    jackknife = shifts.T @ shifts * (n - 1) / n
    return SerialFit(slopes, covariance, jackknife, float(sigma), float(best[1]))
