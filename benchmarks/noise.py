"""Noise like that of real flows, for simulations."""

import numpy as np


def lasting_shocks(rng, shape, persistence=0.9, reciprocity=0.8):
    """A unit autoregression for each (origin, destination, ...), with periods on the last axis."""

    def innovation():
        draws = rng.standard_normal(shape[:-1])
        angle = np.arcsin(reciprocity) / 2
        return np.cos(angle) * draws + np.sin(angle) * draws.swapaxes(0, 1)

    shocks = np.empty(shape)
    shocks[..., 0] = innovation()
    for period in range(1, shape[-1]):
        fresh = np.sqrt(1 - persistence**2) * innovation()
        shocks[..., period] = persistence * shocks[..., period - 1] + fresh
    return shocks


def canadian_noise(rng, mean, variance=0.04, persistence=0.9, reciprocity=0.8, dispersion=6):
    """Counts around (origins, destinations, periods, ...) means, with the noise of Canada's.

    Shocks last for years, are shared by both directions, and differ in size between pairs. Any
    further axes share half of each shock's variance.
    """
    zones, _, periods, *further = mean.shape
    volatility = np.triu(rng.standard_normal((zones, zones)))
    volatility += np.triu(volatility, 1).T
    variances = variance * np.exp(0.6 * volatility - 0.18)
    variances = variances.reshape(zones, zones, *[1] * (mean.ndim - 2))
    shocks = lasting_shocks(rng, (zones, zones, periods), persistence, reciprocity)
    if further:
        own = lasting_shocks(rng, (zones, zones, *further, periods), persistence, reciprocity)
        shocks = shocks.reshape(*shocks.shape, *[1] * len(further))
        shocks = (shocks + np.moveaxis(own, -1, 2)) / np.sqrt(2)
    shocked = mean * np.exp(np.sqrt(variances) * shocks - variances / 2)
    if dispersion > 1:
        shocked = rng.gamma(shocked / (dispersion - 1), dispersion - 1)
    return rng.poisson(shocked).astype(float)


def variant_means(rng, zones, periods, variant, size=2000, drift=0.15):
    """Means of variant 13 to 17, with zones of unequal size and random walks over time."""

    def walks(count, step):
        logs = rng.normal(0, step, (count, periods)).cumsum(axis=1)
        return np.exp(logs - logs.mean(axis=1, keepdims=True))

    sizes = rng.lognormal(0, 0.9, zones)
    affinity = rng.normal(0, 0.6, (zones, zones))
    mean = size * np.outer(sizes, sizes) * np.exp(affinity + affinity.T)
    mean = mean[:, :, None] * np.ones(periods)
    if variant >= 14:
        mean = mean * walks(1, drift)
    if variant in (15, 17):
        mean = mean * walks(zones, drift)[:, None]
    if variant in (16, 17):
        mean = mean * walks(zones, drift)
    return mean * (1 - np.eye(zones))[:, :, None]
