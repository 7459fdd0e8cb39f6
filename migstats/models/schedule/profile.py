"""Migrants and people by age, checked and ordered."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._support.errors import InputError, InputTypeError
from ..._support.messages import names
from ..._support.warnings import DataWarning, warn
from ...base.saving.records import Record
from ...data.ages import age_groups
from ...data.columns import check_unique, numbers
from ...numerics.arrays import Bools, Floats

Limits = Mapping[Hashable, tuple[float, float]]


@dataclass(frozen=True)
class AgeGroups:
    """Ages or groups of ages, youngest first, each with its first age and the next group's."""

    labels: pd.Index
    bounds: Floats

    @cached_property
    def closed(self) -> Floats:
        """An open group is taken to be as wide as the one before it."""
        closed = self.bounds.copy()
        if np.isinf(closed[-1, 1]):
            closed[-1, 1] = closed[-1, 0] + (np.ptp(closed[-2]) if len(closed) > 1 else 1)
        return closed

    @cached_property
    def years(self) -> Floats:
        return np.concatenate([np.arange(first, end) for first, end in self.closed])

    @cached_property
    def members(self) -> Bools:
        return np.asarray((self.years >= self.closed[:, :1]) & (self.years < self.closed[:, 1:]))

    @cached_property
    def mean(self) -> Floats:
        """The matrix that averages the years of each group."""
        return np.asarray(self.members / self.members.sum(axis=1, keepdims=True))


def read_groups(labels: Iterable[Hashable], limits: Limits | None = None) -> AgeGroups:
    index = pd.Index(list(labels), tupleize_cols=False)
    if not len(index):
        raise InputError("There are no ages. Check the filter that produced them.")
    check_unique(index, "The list of ages")
    ordered, bounds = age_groups(list(index), limits)
    groups = AgeGroups(pd.Index(ordered, name="age"), bounds)
    bare = np.array(
        [str(x).replace(".", "").isdigit() and x not in (limits or {}) for x in ordered]
    )
    widths = np.diff(bounds)[:, 0]
    if bare.any():
        usual = np.median(widths[bare])
        if usual == 1:
            # Among single years a gap is a missing age, not a wider group.
            bounds[bare, 1] = np.minimum(bounds[bare, 1], bounds[bare, 0] + 1)
        elif (wide := bare & (widths > usual)).any():
            warn(
                f"Age {names(groups.labels[wide])} is taken to reach the next label, and so is "
                "wider than most groups. If a group is missing, write labels such as '5-9'.",
                DataWarning,
            )
    broken = np.diff(groups.closed)[:, 0] % 1 > 0
    if broken.any():
        raise InputError(
            f"Age {names(groups.labels[broken])} does not span whole years. Merge it with another."
        )
    return groups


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
    if labels is not None and len(absent := labels[~labels.isin(index)]):
        raise InputError(f"{what} lacks age {names(absent)}. Give it, labelled as in migrants.")
    return found if labels is None else found.reindex(labels)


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
    groups = read_groups(moves.index, ages)
    labels = groups.labels
    counts = moves.reindex(groups.labels).to_numpy()
    people = np.ones(len(labels))
    if population is not None:
        people = by_age(population, "population", labels).to_numpy()
        extra = [age for age in population.index if age not in labels]
        if len(extra):
            inside = read_groups(population.index, ages)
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
    if (
        profile.counted
        and profile.rates[0] == 0
        and profile.rates.mean() * profile.exposure[0] > 50
    ):
        warn(
            f"Nobody migrates at age {names(labels[profile.used][:1])}. If the question was not "
            "asked at the youngest ages, drop them: their zeros distort the schedule.",
            DataWarning,
        )
    return profile


GROUPS = Record(AgeGroups, labels="labels", bounds="bounds")
PROFILE = Record(
    Profile, groups=("groups", GROUPS), migrants="migrants", people="people", counted="counted"
)
