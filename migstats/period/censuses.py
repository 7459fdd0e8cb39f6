"""The tables of one census or two, and which pairs of them a transition joins."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.ages import age_groups, central_ages
from ..core.alignment import check_same_zones, check_values, stack_matrices
from ..core.labels import plain_labels
from ..core.messages import names, quote
from ..core.warnings import DataWarning, warn
from ..numerics.arrays import Floats, Ints

# Both are keyed by age, a number or a label.
Tables = Mapping[Any, pd.DataFrame]
AgeBounds = Mapping[Any, tuple[float, float]]


@dataclass(frozen=True)
class Censuses:
    """``counts`` stacks every table, the later census last; ``census`` is 0 or 1 for each.

    Transition k takes ``years[k]`` to go from table ``before[k]`` to table ``after[k]``.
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

    def name(self, table: int) -> str:
        age = f"age {quote(self.ages[table])}"
        which = "later" if self.census[table] else "earlier"
        return f"{age} in the {which} census" if self.census.any() else age

    @property
    def unfollowed(self) -> pd.Index:
        """The ages of the first census from which no transition starts."""
        return self.ages[np.setdiff1d(np.flatnonzero(self.census == 0), self.before)]


def _one_census(
    tables: Tables, ages: AgeBounds | None
) -> tuple[Floats, pd.Index, pd.Index, Floats]:
    if not isinstance(tables, Mapping):
        raise TypeError("Give a mapping of age to table; for a long frame, use from_formula.")
    if not tables:
        raise ValueError("There is no table. Give one for each age.")
    ordered, bounds = age_groups(list(tables), ages)
    counts, categories = stack_matrices({age: tables[age] for age in ordered}, "age")
    labels = plain_labels(ordered)
    check_values(counts, [labels, categories, categories], "A count", zero=True)
    if len(categories) < 2:
        raise ValueError("The tables have one category. Mobility needs two or more.")
    if len(empty := np.argwhere(counts.sum(axis=2) == 0)):
        raise ValueError(
            f"At age {quote(labels[empty[0, 0]])}, nobody has the origin "
            f"{names(categories[empty[empty[:, 0] == empty[0, 0], 1]])}. Merge it with another "
            "category, or merge or drop that age."
        )
    if len(hollow := labels[np.trace(counts, axis1=1, axis2=2) == 0]):
        raise ValueError(
            f"The diagonal is empty at age {names(hollow)}. Include the people who are still at "
            "their origin."
        )
    return counts, categories, labels, bounds


def _cohorts(earlier: Floats, later: Floats, interval: float, ages: pd.Index) -> tuple[Ints, Ints]:
    before, after = np.nonzero(np.isclose(earlier[:, None] + interval, later).all(axis=2))
    if not len(before):
        raise ValueError(
            f"No age group of the later census is an earlier one {interval:g} years on. Regroup "
            "the ages in widths that divide the interval, or check it."
        )
    # The oldest cohorts merge into the open group, as is to be expected.
    lost = np.setdiff1d(np.flatnonzero(earlier[:, 1] + interval <= later[-1, 0]), before)
    if len(lost):
        warn(
            f"The cohorts aged {names(ages[lost])} are no age group {interval:g} years later, and "
            "are left out. Regroup the ages to follow them.",
            DataWarning,
        )
    return before, after


def read_censuses(
    tables: Tables,
    later: Tables | None,
    interval: float | None,
    renewable: bool,
    ages: AgeBounds | None,
) -> Censuses:
    if (later is None) != (interval is None) or not (interval is None or interval > 0):
        raise ValueError("Give later= with interval=, the positive number of years in between.")
    counts, categories, labels, bounds = _one_census(tables, ages)
    if unused := [age for age in ages or {} if age not in tables and age not in (later or {})]:
        raise ValueError(f"ages= names {names(unused)}, but the ages are {names(labels, 20)}.")
    centres, census = central_ages(bounds), np.zeros(len(labels), dtype=np.intp)
    if interval is None or later is None:
        if len(labels) < 2:
            raise ValueError(f"There is only the age {quote(labels[0])}. Give two ages or more.")
        before, years = np.arange(len(labels) - 1), np.diff(centres)
        after = before + 1
    else:
        more, others, later_labels, later_bounds = _one_census(later, ages)
        check_same_zones(others, categories, "The later census")
        order = others.get_indexer(categories)
        before, after = _cohorts(bounds, later_bounds, interval, labels)
        after, years = after + len(labels), np.full(len(before), float(interval))
        counts = np.concatenate([counts, more[:, order][:, :, order]])
        labels, centres = labels.append(later_labels), np.r_[centres, central_ages(later_bounds)]
        census = np.r_[census, np.ones(len(more), dtype=np.intp)]
    return Censuses(counts, categories, labels, centres, census, before, after, years, renewable)
