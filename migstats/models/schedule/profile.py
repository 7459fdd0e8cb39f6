"""Migrants and people by age, checked and ordered."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._support.errors import InputError, InputTypeError
from ..._support.messages import names
from ..._support.warnings import DataWarning, warn
from ...data.ages import AgeGroups, whole_year_groups
from ...data.columns import check_unique, numbers
from ...numerics.arrays import Bools, Floats

Limits = Mapping[Hashable, tuple[float, float]]
# If the mean rate would give the youngest age more migrants than this, a zero there is no chance.
_TOO_MANY_TO_MISS = 50


def by_age(values: pd.Series, what: str, labels: pd.Index | None = None) -> pd.Series:
    """Floats, NaN where unknown, in the order of ``labels``."""
    if not isinstance(values, pd.Series) or values.index.nlevels > 1:
        raise InputTypeError(
            f"{what} must be a Series indexed by age alone, such as "
            f"data.groupby('age')['{what}'].sum()."
        )
    index = pd.Index(list(values.index))
    check_unique(index, f"The index of {what}")
    found = pd.Series(numbers(values, what), index, copy=True)
    faulty = (found < 0) | np.isinf(found)
    if faulty.any():
        raise InputError(
            f"{what} is negative or infinite at age {names(index[faulty])}. Correct it."
        )
    if labels is None:
        return found
    absent = labels[~labels.isin(index)]
    if len(absent):
        raise InputError(f"{what} lacks age {names(absent)}. Give it, labelled as in migrants.")
    return found.reindex(labels)


@dataclass(frozen=True)
class Profile:
    """``people`` is one throughout where the user gave rates, and ``counted`` is then false."""

    groups: AgeGroups
    migrants: Floats
    people: Floats
    counted: bool

    @cached_property
    def used(self) -> Bools:
        return np.asarray(~np.isnan(self.migrants) & (self.people > 0))

    @cached_property
    def exposure(self) -> Floats:
        return self.people[self.used]

    @cached_property
    def rates(self) -> Floats:
        return self.migrants[self.used] / self.exposure

    @cached_property
    def mean(self) -> Floats:
        return self.groups.mean[self.used]


def read_profile(migrants: pd.Series, population: pd.Series | None, ages: Limits | None) -> Profile:
    moves = by_age(migrants, "migrants")
    groups = whole_year_groups(moves.index, ages)
    labels = groups.labels
    counts = moves.reindex(groups.labels).to_numpy()
    people = np.ones(len(labels))
    if population is not None:
        people = by_age(population, "population", labels).to_numpy()
        extra = [age for age in population.index if age not in labels]
        if len(extra):
            inside = whole_year_groups(population.index, ages)
            if not np.array_equal(
                inside.bounds[inside.labels.isin(labels)][:-1], groups.bounds[:-1]
            ):
                raise InputError(
                    f"population has age {names(extra)} and migrants has not. Group both alike, "
                    "or give migrants a zero or NaN there."
                )
    empty = (people == 0) & (counts > 0)
    if empty.any():
        raise InputError(
            f"Age {names(labels[empty])} has migrants but no population. Correct or drop it."
        )
    profile = Profile(groups, counts, people, population is not None)
    if not profile.rates.any():
        raise InputError("There are no migrants at any age, so there is no schedule to fit.")
    unknown = np.isnan(counts + people)
    if unknown.any():
        warn(f"Age {names(labels[unknown])} has a missing value, and is not fitted.", DataWarning)
    expected_youngest = profile.rates.mean() * profile.exposure[0]
    if profile.counted and profile.rates[0] == 0 and expected_youngest > _TOO_MANY_TO_MISS:
        warn(
            f"Nobody migrates at age {names(labels[profile.used][:1])}. If the question was not "
            "asked at the youngest ages, drop them: their zeros distort the schedule.",
            DataWarning,
        )
    return profile
