"""The growth ratio and stable population, from the renewal of births rather than of all ages."""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq

from ..._support.errors import InputError
from ..._support.warnings import InferenceWarning, warn
from ...numerics.arrays import Floats
from .lifetable import LifeTable
from .rates import VitalRates


def _by_age(births: Floats, shares: Floats, ratio: float, closing: str) -> Floats:
    """The population kept up by births that grow by ``ratio`` at each step."""
    people = [births @ shares[0]]
    for share in shares[1:]:
        people.append(people[-1] @ share / ratio)
    if closing == "pooled":
        people[-1] = people[-1] @ np.linalg.inv(np.eye(len(shares[0])) - shares[-1] / ratio)
    return np.array(people)


def growth(rates: VitalRates, table: LifeTable, closing: str) -> tuple[float, Floats]:
    """The growth ratio, and the regions' shares of the stable births of girls."""
    fertility = rates.fertility[rates.female]
    if not fertility.any():
        raise InputError("There are no births, so the population has no stable growth. Add them.")
    stop = np.flatnonzero(fertility.any(axis=1))[-1] + 1
    eye = np.eye(fertility.shape[1])
    shares = None
    least = 1e-2
    if stop == len(fertility):
        shares = table.survivorship(closing)
        if closing == "pooled":
            least = max(least, np.abs(np.linalg.eigvals(shares[-1])).max() * (1 + 1e-9))
    years = np.array([lived for _, _, lived in table.cohort(stop)])

    def renewal(ratio: float) -> Floats:
        if shares is None:
            women = years / rates.width * ratio ** -np.arange(stop)[:, None, None]
        else:
            women = _by_age(eye, shares, ratio, closing)
        # Mothers are counted at the start of the step and, but for the newborn, at its end.
        counted = np.r_[1 / ratio, np.full(stop - 1, 1 + 1 / ratio)]
        counted[-1] -= (shares is not None and closing == "rogers") / ratio
        weights = rates.width / 2 * counted[:, None] * fertility[:stop]
        return np.asarray(np.einsum("aij,aj->ij", women, weights))

    def excess(ratio: float) -> float:
        return float(np.log(np.abs(np.linalg.eigvals(renewal(ratio))).max() + 1e-300))

    low = 1.0
    high = 1.1
    while low > least and excess(low) < 0:
        low, high = max(low / 1.2, least), low
    while excess(high) > 0:
        low = high
        high = high * 2
    if excess(low) < 0:
        raise InputError("Births are too few for a stable population. Check the column 'births'.")
    ratio = float(brentq(excess, low, high, xtol=1e-14))
    roots, vectors = np.linalg.eig(renewal(ratio).T)
    if (np.abs(roots - 1) < 1e-9).sum() > 1:
        warn(
            "Regions that exchange nobody grow equally fast, so their stable shares depend on the "
            "start, and those given are one choice of many. Model these regions separately.",
            InferenceWarning,
        )
    births = np.abs(vectors[:, roots.real.argmax()])
    return ratio, births / births.sum()


def stable_shares(
    rates: VitalRates, tables: list[LifeTable], ratio: float, girls: Floats, closing: str
) -> Floats:
    def grown(sex: int, births: Floats) -> Floats:
        shares = tables[sex].survivorship(closing)
        if closing == "pooled" and np.abs(np.linalg.eigvals(shares[-1])).max() >= ratio:
            raise InputError(
                "The open age group shrinks more slowly than births do, and would end up as the "
                "whole population. Split it, or use get_stable_population(closing='rogers')."
            )
        return _by_age(births, shares, ratio, closing)

    women = grown(rates.female, girls)
    start = women / ratio
    end = women.copy()
    start[-1] *= closing == "pooled"
    end[0] = 0
    births = (rates.width / 2 * (start + end) * rates.fertility).sum(axis=1)
    people = np.array([women if k == rates.female else grown(k, b) for k, b in enumerate(births)])
    return np.asarray(people / people.sum())
