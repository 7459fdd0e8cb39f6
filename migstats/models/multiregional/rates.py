"""The annual rates behind a life table, and their checks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.warnings import DataWarning, warn
from ...data.axes import Axis
from ...data.populations import describe_places
from ...numerics.arrays import Bools, Floats
from ...numerics.markov import closed_groups


@dataclass(frozen=True)
class VitalRates:
    """Arrays run over sex, age and region, then destination. ``axes`` may lack the sex."""

    axes: tuple[Axis, ...]
    width: float
    female: int
    population: Floats
    migration: Floats
    mortality: Floats
    fertility: Floats
    emigration: Floats
    immigration: Floats
    interval: float | None
    set_aside: dict[str, int]

    @property
    def regions(self) -> pd.Index:
        return self.axes[-1].labels

    @property
    def ages(self) -> pd.Index:
        return self.axes[-2].labels

    @property
    def sexes(self) -> pd.Index | None:
        return self.axes[0].labels if len(self.axes) == 3 else None

    def long(self, people: Floats) -> pd.DataFrame:
        """Populations by step, sex, age and region as a long frame."""
        axes = self.axes[-1], *self.axes[:-1]
        index = pd.MultiIndex.from_product(
            [range(len(people)), *(axis.labels for axis in axes)],
            names=["step", *(axis.name for axis in axes)],
        )
        return index.to_frame(index=False).assign(population=np.moveaxis(people, -1, 1).ravel())


def refuse_immortals(rates: VitalRates, marked: Bools) -> None:
    """``marked`` runs over sex and region."""
    if marked.any():
        cells = np.zeros(rates.population.shape, dtype=bool)
        cells[:, -1] = marked
        raise InputError(
            f"Nobody dies in the open age group of {describe_places(rates.axes, cells)}, so life "
            "there would never end. Add up the oldest ages, or average several years' deaths."
        )


def check_rates(rates: VitalRates, option: str) -> None:
    immortal = rates.mortality[:, -1] == 0
    if option == "multiple":
        for sex, links in enumerate(rates.migration[:, -1]):
            trapped = [group for group in closed_groups(links) if immortal[sex, group].all()]
            immortal[sex] = np.isin(np.arange(len(links)), np.concatenate([[], *trapped]))
    refuse_immortals(rates, immortal)
    leaving = rates.mortality + rates.emigration + rates.migration.sum(axis=-1)
    leaving[:, -1] = 0
    high = rates.width * leaving > 2
    if high.any():
        warn(
            f"The probability of staying turns negative, or nearly, for "
            f"{describe_places(rates.axes, high)}: the annual rate of dying or leaving is above "
            f"{2 / rates.width:g}. Use narrower age groups, or merge regions or the oldest ages.",
            DataWarning,
        )
