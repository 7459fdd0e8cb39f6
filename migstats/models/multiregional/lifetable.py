"""The life table of one sex, an age at a time, so that only a few matrices are held at once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Floats


@dataclass(frozen=True)
class LifeTable:
    migration: Floats
    mortality: Floats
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
        single = self.option == "single"
        if age == len(self.mortality) - 1:
            return 0 * eye, np.diag(1 / deaths) if single else np.linalg.inv(m)
        if single:
            p = eye - h * m / (1 + h * leaving / 2)[:, None]
        else:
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
            following = self.at(age)
            later = p @ following[1]
            pooled = closing == "pooled" and age == len(shares) - 1
            shares[age] = np.linalg.solve(years + later if pooled else years, later)
            p, years = following
        return shares
