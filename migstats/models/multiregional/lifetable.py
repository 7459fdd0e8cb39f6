"""The life table of one sex, an age at a time, so that only a few matrices are held at once.

In Rogers's notation, for age groups of width h and with origins in rows:

    M    minus the rates of migration off the diagonal; all the rates of leaving on it
    P    (I - hM/2)(I + hM/2)⁻¹, where those who enter the group end it; 0 in the open group
    l    the survivors by birthplace and residence: I at birth, then l P
    L    the years lived in the group: h (l + l P) / 2, and l M⁻¹ in the open group
    T    the sum of L from the group on
    S    L⁻¹ times the next group's L

The option "single" allows one move at most in each group.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Floats


@dataclass(frozen=True)
class LifeTable:
    migration: Floats  # (ages, regions, regions)
    mortality: Floats  # (ages, regions)
    width: float
    option: str

    def at(self, age: int) -> tuple[Floats, Floats]:
        """For those who enter an age group: where they end it (P), and their years in it (l⁻¹L)."""
        moves = self.migration[age]
        deaths = self.mortality[age]
        h = self.width
        leaving = deaths + moves.sum(axis=1)
        m = np.diag(leaving) - moves
        eye = np.eye(len(deaths))
        is_open = age == len(self.mortality) - 1
        if self.option == "single":
            if is_open:
                return np.zeros_like(eye), np.diag(1 / deaths)
            p = eye - h * m / (1 + h * leaving / 2)[:, None]
        else:
            if is_open:
                return np.zeros_like(eye), np.linalg.inv(m)
            p = 2 * np.linalg.inv(eye + h * m / 2) - eye
        return p, h * (eye + p) / 2

    def cohort(self, stop: int) -> Iterator[tuple[Floats, Floats, Floats]]:
        """P, l and L of each age group before ``stop``."""
        alive = np.eye(self.mortality.shape[1])
        for age in range(stop):
            p, years = self.at(age)
            yield p, alive, alive @ years
            alive = alive @ p

    def expectancy(self, age: int) -> Floats:
        """l⁻¹T, from the oldest age down: l itself is nearly singular once people have mixed."""
        ahead = np.zeros(self.migration.shape[1:])
        for older in range(len(self.mortality) - 1, age - 1, -1):
            p, years = self.at(older)
            ahead = years + p @ ahead
        return ahead

    def survivorship(self, closing: str) -> Floats:
        """The share of a step's births alive at its end, then S of each closed age group."""
        shares = np.empty(self.migration.shape)
        p, years = self.at(0)
        shares[0] = years / self.width
        for age in range(1, len(shares)):
            next_p, next_years = self.at(age)
            # Both groups' years are for those who enter the younger, so that l cancels from S.
            later_years = p @ next_years
            if closing == "pooled" and age == len(shares) - 1:
                years = years + later_years
            shares[age] = np.linalg.solve(years, later_years)
            p = next_p
            years = next_years
        return shares
