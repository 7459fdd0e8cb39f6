"""The tables of one census or several, and which pairs of them a transition joins."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..._support.errors import InputError, InputTypeError
from ..._support.messages import names, quote
from ..._support.warnings import DataWarning, warn
from ...data.ages import AgeGroups, age_groups
from ...data.alignment import check_same_zones, check_values
from ...data.labels import find_labels
from ...data.matrices import stack_matrices
from ...numerics.arrays import Floats, Ints

# Both are keyed by age, a number or a label.
Tables = Mapping[Any, pd.DataFrame]
AgeBounds = Mapping[Any, tuple[float, float]]


@dataclass(frozen=True)
class Censuses:
    """``counts`` stacks every table, census by census; ``census`` numbers each one's, from 0.

    Transition k takes ``years[k]`` to go from table ``before[k]`` to table ``after[k]``.
    ``dates`` holds the year of each census if there are three or more, and is None otherwise.
    """

    counts: Floats
    categories: pd.Index
    ages: pd.Index
    centres: Floats
    census: Ints
    before: Ints
    after: Ints
    years: Floats
    renewable: bool
    dates: pd.Index | None = None

    def name(self, table: int) -> str:
        age = f"age {quote(self.ages[table])}"
        if self.dates is not None:
            return f"{age} in census {self.dates[self.census[table]]}"
        which = "later" if self.census[table] else "earlier"
        return f"{age} in the {which} census" if self.census.any() else age

    def labels(self, tables: Ints) -> pd.Index:
        """The ages of these tables, and their censuses where an age alone would be ambiguous."""
        ages = self.ages[tables].rename("age")
        if self.dates is None:
            return ages
        return pd.MultiIndex.from_arrays([self.dates[self.census[tables]].rename("census"), ages])

    @property
    def unfollowed(self) -> pd.Index:
        """The tables, before the last census, from which no transition starts."""
        followed = np.flatnonzero(self.census < self.census.max())
        return self.labels(np.setdiff1d(followed, self.before))

    @property
    def neighbours(self) -> list[tuple[Ints, Ints]]:
        """Pairs of transitions: at successive ages, then at one age in successive intervals."""
        period = self.census[self.before]
        age = self.centres[self.before]
        younger = np.flatnonzero(np.diff(period) == 0)
        if self.dates is None:
            return [(younger, younger + 1)]
        earlier, later = np.nonzero((period[:, None] + 1 == period) & (age[:, None] == age))
        return [(younger, younger + 1), (earlier, later)]


@dataclass(frozen=True)
class _Census:
    """``counts`` runs over age, origin and present category."""

    counts: Floats
    categories: pd.Index
    ages: pd.Index
    groups: AgeGroups


def _one_census(tables: Tables, ages: AgeBounds | None) -> _Census:
    if not isinstance(tables, Mapping):
        raise InputTypeError("Give a mapping of age to table; for a long frame, use from_formula.")
    if not tables:
        raise InputError("There is no table. Give one for each age.")
    groups = age_groups(list(tables), ages)
    labels = groups.labels.rename(None)
    counts, categories = stack_matrices({age: tables[age] for age in labels}, "age")
    check_values(counts, [labels, categories, categories], "A count", zero=True)
    if len(categories) < 2:
        raise InputError("The tables have one category. Mobility needs two or more.")
    empty = counts.sum(axis=2) == 0  # (ages, origins)
    if empty.any():
        age = int(empty.any(axis=1).argmax())
        raise InputError(
            f"At age {quote(labels[age])}, nobody has the origin {names(categories[empty[age]])}. "
            "Merge it with another category, or merge or drop that age."
        )
    no_stayers = labels[np.trace(counts, axis1=1, axis2=2) == 0]
    if len(no_stayers):
        raise InputError(
            f"The diagonal is empty at age {names(no_stayers)}. Include the people who are still "
            "at their origin."
        )
    return _Census(counts, categories, labels, groups)


def _cohorts(earlier: _Census, later: _Census, interval: float, which: str) -> tuple[Ints, Ints]:
    """The age groups of the two censuses that hold the same people."""
    aged = earlier.groups.bounds + interval  # (ages, 2)
    bounds = later.groups.bounds
    before, after = np.nonzero(np.isclose(aged[:, None], bounds).all(axis=2))
    if not len(before):
        raise InputError(
            f"No age group of {which} is an earlier one {interval:g} years on. Regroup "
            "the ages in widths that divide the interval, or check it."
        )
    # The oldest cohorts merge into the open group, as is to be expected.
    lost = np.setdiff1d(np.flatnonzero(aged[:, 1] <= bounds[-1, 0]), before)
    if len(lost):
        warn(
            f"The cohorts aged {names(earlier.ages[lost])} are no age group {interval:g} years "
            "later, and are left out. Regroup the ages to follow them.",
            DataWarning,
        )
    return before, after


def _later_censuses(
    later: Tables | Sequence[Tables] | None, interval: float | Sequence[float] | None
) -> tuple[list[Tables], Floats]:
    if later is None and interval is None:
        return [], np.empty(0)
    gaps = np.asarray(interval, dtype=float)
    if later is None or not (np.isfinite(gaps) & (gaps > 0)).all():
        raise InputError("Give later= with interval=, the positive number of years in between.")
    censuses = list(later) if isinstance(later, Sequence) else [later]
    if not censuses or gaps.shape not in ((), (len(censuses),)):
        raise InputError(
            f"later= has {len(censuses)} censuses and interval= has {gaps.size} numbers. Give "
            "for each later census the years since the one before it, or one number for all."
        )
    return censuses, np.broadcast_to(gaps, len(censuses))


def read_censuses(
    tables: Tables,
    later: Tables | Sequence[Tables] | None,
    interval: float | Sequence[float] | None,
    renewable: bool,
    ages: AgeBounds | None,
    first_year: float = 0,
) -> Censuses:
    others, gaps = _later_censuses(later, interval)
    dates = pd.Index(first_year + np.r_[0, gaps.cumsum()]).round(9)
    dates = dates if np.any(dates.to_numpy() % 1) else dates.astype(int)
    read = []
    for date, one in zip(dates, [tables, *others], strict=True):
        try:
            read.append(_one_census(one, ages))
        except InputError as error:
            if len(others) < 2:
                raise
            raise InputError(f"In census {date}: {error}") from None
    counts = read[0].counts
    categories = read[0].categories
    labels = read[0].ages
    unused = [age for age in ages or {} if all(age not in one for one in [tables, *others])]
    if unused:
        raise InputError(f"ages= names {names(unused)}, but the ages are {names(labels, 20)}.")
    centres = np.concatenate([one.groups.centres for one in read])
    census = np.repeat(np.arange(len(read)), [len(one.ages) for one in read])
    if not others:
        if len(labels) < 2:
            raise InputError(f"There is only the age {quote(labels[0])}. Give two ages or more.")
        before = np.arange(len(labels) - 1)
        years = np.diff(centres)
        return Censuses(
            counts, categories, labels, centres, census, before, before + 1, years, renewable
        )
    pairs = []
    first_table = np.searchsorted(census, np.arange(len(read)))
    for k, (previous, following) in enumerate(pairwise(read)):
        which = f"census {dates[k + 1]}" if len(others) > 1 else "the later census"
        check_same_zones(following.categories, categories, which.capitalize())
        order = find_labels(categories, following.categories)
        younger, older = _cohorts(previous, following, gaps[k], which)
        pairs.append([first_table[k] + younger, first_table[k + 1] + older])
        counts = np.concatenate([counts, following.counts[:, order][:, :, order]])
        labels = labels.append(following.ages)
    before, after = np.concatenate(pairs, axis=1)
    return Censuses(
        counts, categories, labels, centres, census, before, after, gaps[census[before]],
        renewable, dates if len(others) > 1 else None,
    )  # fmt: skip
