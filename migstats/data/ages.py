"""Reading age groups from their labels."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._support.errors import InputError, InputTypeError
from .._support.messages import names, quote
from .._support.warnings import DataWarning, warn
from ..numerics.arrays import Bools, Floats, Ints
from .columns import check_unique
from .labels import fold, plain_labels

_BELOW = re.compile(
    r"<(?!=)|under|less|below|younger than|moins de|menos de|menor|unter|(?<![a-z])lt"
)
_UP_TO = re.compile(r"<=|≤|up to|bis (?!unter)|hasta|(and|or) (under|younger|less)|(ou|et) moins")
_OPEN = re.compile(
    r"^ab |[+>≥]|over|older|more|above|plus|mas\b|mehr|alter\b(?<!^alter)|(?<![a-z])ge\d"
)


_MONTHS = re.compile(
    r"month|mois|mes(es)?\b|monat|\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\b"
)
_OLDEST = 130
_PER_YEAR = {"day": 365, "week": 52, "month": 12}


def _written_bounds(label: object) -> tuple[float, float, bool]:
    """The first age, the last (NaN if unsaid), and whether that last year is in the group."""
    if isinstance(label, str) and (cut := re.fullmatch(r"\((-?[\d.]+), ([\d.]+)\]", label)):
        label = pd.Interval(float(cut[1]), float(cut[2]))
    if isinstance(label, pd.Interval):
        low = label.left
        high = label.right
        # (4, 9] holds the completed ages 5 to 9.
        return (math.floor(low) + 1 if label.closed == "right" else low), high, label.closed_right
    if isinstance(label, int | float | np.number):
        return float(label), np.nan, False
    text = re.sub(r"\b(one|un|einem) (?=year|an|jahr)", "1 ", fold(str(label)))
    # A spreadsheet turns 5-9 into a date.
    found = [] if _MONTHS.search(text) else [*map(float, re.findall(r"\d+(?:\.\d+)?", text))]
    if len(found) == 2 and found[0] <= found[1]:
        return found[0], found[1], not (_BELOW.search(text) or text.endswith((")", "[")))
    if len(found) != 1:
        raise InputError(
            f"Cannot read an age in {quote(label)}. Drop totals and unknown ages, and write groups "
            "as '5-9' or '85+', or give their limits with ages={label: (first, next_first)}."
        )
    if _UP_TO.search(text) or _BELOW.search(text):
        return 0.0, found[0], bool(_UP_TO.search(text))
    return found[0], np.inf if _OPEN.search(text) else np.nan, False


def _infant_bounds(label: object) -> tuple[float, float] | None:
    """In years, for a label such as "Infant" or "6-11 months"."""
    text = fold(str(label))
    if re.fullmatch(r"infants?|newborns?", text):
        return 0.0, 0.0
    units = [n for word, n in _PER_YEAR.items() if re.search(rf"(?<![a-z]){word}s?\b", text)]
    if len(units) != 1 or "year" in text:
        return None
    first, last, _ = _written_bounds(text.replace("month", ""))
    return first / units[0], last / units[0]


def is_open_group(label: object) -> bool:
    """Whether the label says that it holds everyone older, as "85+" does."""
    return bool(np.isinf(_written_bounds(label)[1]))


def age_order(labels: pd.Index) -> Ints | None:
    """Positions from youngest to oldest, then labels such as "Unknown"; None if most are such."""
    limits = np.full((len(labels), 2), np.inf)
    for k, label in enumerate(labels):
        with suppress(InputError):
            first, last = _infant_bounds(label) or _written_bounds(label)[:2]
            limits[k] = first, first if np.isnan(last) else last
    if 2 * np.isfinite(limits[:, 0]).sum() <= len(labels):
        return None
    return np.lexsort(limits.T[::-1])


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

    @property
    def centres(self) -> Floats:
        return self.closed.mean(axis=1)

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


def age_groups(labels: Sequence[Any], given: Mapping[Any, Any] | None = None) -> AgeGroups:
    """The labels from youngest to oldest, and the exact ages at which each starts and ends."""
    given = {} if given is None else given
    if not isinstance(given, Mapping) or any(np.shape(limits) != (2,) for limits in given.values()):
        raise InputTypeError("ages= maps a label to its two limits, as in {'85+': (85, 95)}.")
    written = {
        label: (*map(float, given[label]), False) if label in given else _written_bounds(label)
        for label in labels
    }
    ordered = sorted(labels, key=lambda label: written[label][:2])
    low, high, inclusive = np.array([written[label] for label in ordered], dtype=float).T
    # Where every group starts at the last one's limit (0-5, 5-10), that limit is not in both.
    ranged = inclusive[:-1] > 0
    if not (ranged.any() and (high[:-1] == low[1:])[ranged].all()):
        high += inclusive
    # After "5-9", "over 9" starts at 10.
    if (
        len(low) > 1
        and re.match(r"over|>(?!=)", fold(str(ordered[-1])))
        and high[-2] == low[-1] + 1
    ):
        low[-1] += 1
    gaps = np.diff(low)
    following = np.append(low[1:], low[-1] + (gaps[-1] if len(gaps) else 1))
    high = np.where(np.isnan(high), following, high)
    for k, (one, other) in enumerate(pairwise(ordered)):
        if high[k] > low[k + 1] or low[k] == low[k + 1]:
            raise InputError(f"The ages {quote(one)} and {quote(other)} overlap. Drop one of them.")
    faulty = np.flatnonzero(~((low >= 0) & (low < _OLDEST) & (high > low)))
    if len(faulty):
        raise InputError(f"{quote(ordered[faulty[0]])} is not an age. Drop it, or correct it.")
    return AgeGroups(plain_labels(ordered).rename("age"), np.column_stack([low, high]))


def even_ages(labels: Sequence[Any]) -> tuple[pd.Index, float]:
    """Groups of one width that run from birth, the last of them open, and that width."""
    groups = age_groups(labels)
    ordered = groups.labels
    bounds = groups.bounds
    if len(ordered) < 2 or bounds[0, 0] != 0:
        raise InputError(
            f"The ages start at {quote(ordered[0])} and end at {quote(ordered[-1])}. Give every "
            "age from 0, in two groups or more."
        )
    gaps = np.flatnonzero(bounds[:-1, 1] != bounds[1:, 0])
    if len(gaps):
        raise InputError(
            f"The ages between {quote(ordered[gaps[0]])} and {quote(ordered[gaps[0] + 1])} are "
            "missing in every region. Add their rows."
        )
    widths = np.diff(bounds[:, 0])
    usual = float(np.sort(widths)[len(widths) // 2])
    odd = np.flatnonzero(~np.isclose(widths, usual))
    if len(odd):
        raise InputError(
            f"The age groups must be of one width, but from {quote(ordered[odd[0]])} to "
            f"{quote(ordered[odd[0] + 1])} the width is {widths[odd[0]]:g}, and elsewhere "
            f"{usual:g}. Add any missing age, and add up narrower groups, as 0 and 1-4 into 0-4."
        )
    last_age = _written_bounds(ordered[-1])[1]
    if np.isfinite(last_age):
        warn(
            f"The last age group, {quote(ordered[-1])}, is closed, but is taken to hold everyone "
            "older too, at its own death rates. If the older ages are missing, life expectancy is "
            f"too long: add them. If it does hold them, call it '{bounds[-1, 0]:g}+'.",
            DataWarning,
        )
    return ordered.rename(None), usual


def whole_year_groups(
    labels: Iterable[Hashable], limits: Mapping[Hashable, tuple[float, float]] | None = None
) -> AgeGroups:
    """Groups for a schedule, which averages the single years of each."""
    index = pd.Index(list(labels), tupleize_cols=False)
    if not len(index):
        raise InputError("There are no ages. Check the filter that produced them.")
    check_unique(index, "The list of ages")
    groups = age_groups(list(index), limits)
    ordered = groups.labels
    bounds = groups.bounds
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
