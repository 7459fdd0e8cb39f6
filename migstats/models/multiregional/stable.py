"""The growth ratio and stable population, from the renewal of births rather than of all ages.

If births grow by a ratio λ at each step, the women of every age follow from one step's births, and
so do the girls that they bear. That gives a (regions, regions) renewal matrix for each λ. The
growth ratio is the λ at which its dominant eigenvalue is 1, and the stable births are its left
eigenvector. The whole growth matrix, of ages times regions, is never formed.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq

from ..._support.errors import InputError
from ..._support.warnings import InferenceWarning, warn
from ...numerics.arrays import Floats
from .lifetable import LifeTable
from .rates import VitalRates

# No growth ratio is sought below this.
_LEAST_RATIO = 1e-2
# Eigenvalues closer than this are equal.
_ROUNDING = 1e-9


def _spectral_radius(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _by_age(births: Floats, shares: Floats, ratio: float, closing: str) -> Floats:
    """The population kept up by births that grow by ``ratio`` at each step."""
    people = [births @ shares[0]]
    for share in shares[1:]:
        people.append(people[-1] @ share / ratio)
    if closing == "pooled":
        # The open group also holds the survivors of all who entered it before: a geometric series.
        people[-1] = people[-1] @ np.linalg.inv(np.eye(len(shares[0])) - shares[-1] / ratio)
    return np.array(people)


class _Renewal:
    """The girls born in a step, by region, to the women whom a birth in each region keeps up."""

    def __init__(self, fertility: Floats, table: LifeTable, width: float, closing: str) -> None:
        n_ages = np.flatnonzero(fertility.any(axis=1))[-1] + 1
        self._fertility = fertility[:n_ages]
        self._width = width
        self._closing = closing
        self._years = np.array([lived for _, _, lived in table.cohort(n_ages)])
        # How the open group is closed matters only if its women have children.
        self._shares: Floats | None = None
        self.least_ratio = _LEAST_RATIO
        if n_ages == len(fertility):
            self._shares = table.survivorship(closing)
            if closing == "pooled":
                # Below this, the series in ``_by_age`` diverges.
                open_survival = _spectral_radius(self._shares[-1])
                self.least_ratio = max(_LEAST_RATIO, open_survival * (1 + _ROUNDING))

    def matrix(self, ratio: float) -> Floats:
        n_ages, n_regions = self._fertility.shape
        # Mothers are counted at the start of the step and, but for the newborn, at its end.
        counted = np.r_[1 / ratio, np.full(n_ages - 1, 1 + 1 / ratio)]
        if self._shares is None:
            women = self._years / self._width * ratio ** -np.arange(n_ages)[:, None, None]
        else:
            women = _by_age(np.eye(n_regions), self._shares, ratio, self._closing)
            if self._closing == "rogers":
                counted[-1] -= 1 / ratio  # those who start the step in the open group are dropped
        births = self._width / 2 * counted[:, None] * self._fertility
        return np.asarray(np.einsum("aij,aj->ij", women, births))

    def log_radius(self, ratio: float) -> float:
        """Falls as the ratio rises, and is 0 at the growth ratio."""
        return float(np.log(_spectral_radius(self.matrix(ratio)) + 1e-300))


def _growth_ratio(renewal: _Renewal) -> float:
    """Bracket the root from near 1, where real populations are, and then find it."""
    low = 1.0
    high = 1.1
    while low > renewal.least_ratio and renewal.log_radius(low) < 0:
        high = low
        low = max(low / 1.2, renewal.least_ratio)
    while renewal.log_radius(high) > 0:
        low = high
        high = high * 2
    if renewal.log_radius(low) < 0:
        raise InputError("Births are too few for a stable population. Check the column 'births'.")
    return float(brentq(renewal.log_radius, low, high, xtol=1e-14))


def growth(rates: VitalRates, table: LifeTable, closing: str) -> tuple[float, Floats]:
    """The growth ratio, and the regions' shares of the stable births of girls."""
    fertility = rates.fertility[rates.female]
    if not fertility.any():
        raise InputError("There are no births, so the population has no stable growth. Add them.")
    renewal = _Renewal(fertility, table, rates.width, closing)
    ratio = _growth_ratio(renewal)
    roots, vectors = np.linalg.eig(renewal.matrix(ratio).T)
    if (np.abs(roots - 1) < _ROUNDING).sum() > 1:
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
    """The stable population as (sexes, ages, regions), summing to 1."""

    def grown(sex: int, births: Floats) -> Floats:
        shares = tables[sex].survivorship(closing)
        if closing == "pooled" and _spectral_radius(shares[-1]) >= ratio:
            raise InputError(
                "The open age group shrinks more slowly than births do, and would end up as the "
                "whole population. Split it, or use get_stable_population(closing='rogers')."
            )
        return _by_age(births, shares, ratio, closing)

    women = grown(rates.female, girls)
    # The mothers at the start of a step and at its end, as in ``_Renewal.matrix``.
    start = women / ratio
    if closing != "pooled":
        start[-1] = 0
    end = women.copy()
    end[0] = 0
    births = (rates.width / 2 * (start + end) * rates.fertility).sum(axis=1)  # (sexes, regions)
    people = np.array(
        [women if sex == rates.female else grown(sex, own) for sex, own in enumerate(births)]
    )
    return np.asarray(people / people.sum())
