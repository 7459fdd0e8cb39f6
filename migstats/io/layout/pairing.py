"""The two ends of a long table by its structure, and the columns that could stand in for them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import names
from ...data import words
from ...numerics.arrays import Ints
from ..account import Account
from ..faults import ReadingError
from ..sheet import Sheet
from .ends import Pair
from .headers import Header, all_named, argument_for, rows_to_try, shown
from .layers import count_combinations
from .records import Options
from .structure import (
    header_and_start,
    holds_numbers,
    is_determined,
    label_columns,
    sample_of,
    share_labels,
    sharing_pairs,
)

# Sexes, and answers of yes or no, have no more labels than this, even with a total.
_FEW_LABELS = 3


def _are_twins(one: Ints, other: Ints) -> bool:
    """Whether two columns say the same, as a code and its name do."""
    return is_determined(one, [other]) and is_determined(other, [one])


def _with_twins(sample: Ints, pairs: list[tuple[int, int]]) -> Pair:
    """The first pair's columns, each with those of the other pairs that say the same."""
    paired = sorted({k for pair in pairs for k in pair})
    one, other = ([k for k in paired if _are_twins(sample[:, k], sample[:, j])] for j in pairs[0])
    if set(one) & set(other):
        # With one row for each zone, every column is the twin of every other.
        return [pairs[0][0]], [pairs[0][1]]
    return one, other


def _ends_titled(columns: list[int], titles: list[str]) -> set[int]:
    """A single letter is too little to go by, when the other column says nothing."""
    own = [titles[k] for k in columns if len(titles[k]) > 1]
    commuting = any(words.says(words.WORK, title) for title in titles)
    end_of = words.commuting_end if commuting else words.end_of
    return {end for end in map(end_of, own) if end is not None}


def _header_and_sample(sheet: Sheet, options: Options) -> tuple[int, list[str], Ints]:
    row, start = header_and_start(sheet)
    given = rows_to_try(sheet, options.header) if options.header is not None else []
    if given:
        row = given[0]
        start = max(start, row + 1)
    titles = sheet.row(row) if row >= 0 else [""] * sheet.codes.shape[1]
    return row, titles, sample_of(sheet.codes[start:])


def _given_columns(options: Options, titles: list[str]) -> dict[int, int]:
    """The finest column of each end that the user has named, by that end."""
    given = enumerate((options.origin, options.destination))
    return {end: all_named(x, titles, words.ENDS[end])[-1] for end, x in given if x is not None}


def paired_header(sheet: Sheet, options: Options) -> Header | None:
    """The header over two columns that share their labels, where no titles name both ends."""
    row, titles, sample = _header_and_sample(sheet, options)
    try:
        given = _given_columns(options, titles)
    except InputError:
        return None
    pairs = [x for x in sharing_pairs(sheet, sample, titles) if set(given.values()) <= set(x)]
    if not pairs:
        return None
    if given:
        end, column = given.popitem()
        one, other = pairs[0] if pairs[0][end] == column else pairs[0][::-1]
        return Header(row, titles, ([one], [other]))
    left, right = _with_twins(sample, pairs)
    ends_at_left = _ends_titled(left, titles) | {1 - end for end in _ends_titled(right, titles)}
    if ends_at_left == {1}:
        return Header(row, titles, (right, left))
    if ends_at_left == {0}:
        return Header(row, titles, (left, right))
    return Header(row, titles, ([pairs[0][0]], [pairs[0][1]]), directed=False)


def check_directed(header: Header) -> None:
    """The cells show which two columns are the ends, but never which way people moved."""
    if header.directed:
        return
    left, right = (columns[0] for columns in header.ends)
    one, other = (argument_for([k], header.titles) for k in (left, right))
    raise ReadingError(
        f"The columns {shown([left, right], header.titles)} share their labels, but nothing says "
        f"which has the origins. Name the columns: origin={one!r} and destination={other!r}, or "
        f"origin={other!r} and destination={one!r}.",
        {"origin": one, "destination": other, **_header_argument(header.row)},
        directed=False,
    )


def _header_argument(row: int) -> dict[str, int]:
    return {"header": 0} if row < 0 else {}


def _varied_labels(sheet: Sheet, sample: Ints, titles: list[str]) -> list[int]:
    """The columns of labels that are neither sexes nor ages: names first, and the most varied."""

    def merit(k: int) -> tuple[bool, int, int]:
        worded = not holds_numbers(sheet, sample[:, k])
        n_labels = len(pd.unique(sample[:, k]))
        return worded, n_labels, len(sheet.texts(sample[:1, k])[0])

    columns = label_columns(sheet, sample, titles)
    return sorted(
        (k for k in columns if not words.says(words.TRAIT, titles[k])), key=merit, reverse=True
    )


def _seems_place(sheet: Sheet, cells: Ints, title: str) -> bool:
    return not holds_numbers(sheet, cells) or words.is_place(title) or bool(words.ends_named(title))


def _could_be_ends(sheet: Sheet, sample: Ints, titles: list[str], pair: list[int]) -> bool:
    """In a table of flows, zones meet several others, unless one end is a single place."""
    cells = sample[:, pair]
    one, other = cells[cells.all(axis=1)].T
    if not len(one) or _ends_titled(pair[:1], titles) & _ends_titled(pair[1:], titles):
        return False
    for k, own, partner in zip(pair, (one, other), (other, one), strict=True):
        labels = sheet.texts(pd.unique(own))
        # Cells such as "+/- 120" are neither names nor codes.
        if not holds_numbers(sheet, own) and not any(map(str.isalpha, "".join(labels))):
            return False
        is_single_place = len(labels) == 1 and words.is_place(titles[k])
        if is_determined(own, [partner]) and not is_single_place:
            return False
    return True


def likeliest_ends(sheet: Sheet, options: Options) -> tuple[dict[str, object], bool]:
    """Arguments to propose where no columns share labels, as when people come from abroad.

    Also returns whether their titles show the direction.
    """
    row, titles, sample = _header_and_sample(sheet, options)
    if not len(sample) or options.origin is not None or options.destination is not None:
        return {}, True
    columns = _varied_labels(sheet, sample, titles)
    columns = [k for k in columns if _seems_place(sheet, sample[:, k], titles[k])]
    # A title that names an end outweighs the number of labels.
    columns.sort(key=lambda k: not _ends_titled([k], titles))
    others = [k for k in columns[1:] if _could_be_ends(sheet, sample, titles, [columns[0], k])]
    if not others:
        return {}, True
    ends = sorted([columns[0], others[0]])
    # The side, left or right, to which each title gives the origins.
    sides = {side ^ end for side, k in enumerate(ends) for end in _ends_titled([k], titles)}
    sides = sides or {x for x, k in enumerate(ends) if words.says(words.NATIONALITY, titles[k])}
    if not sides and not all(words.is_place(titles[k]) for k in ends):
        # Neither cells nor titles say that these are zones: any table has two columns of labels.
        return {}, True
    if sides == {1}:
        ends.reverse()
    best = {name: argument_for([k], titles) for name, k in zip(words.ENDS, ends, strict=True)}
    return {**best, **_header_argument(row)}, len(sides) == 1


def _check_constant(
    sheet: Sheet, sample: Ints, titles: list[str], ends: Pair, end: int, keys: list[int]
) -> list[int]:
    """Refuse an end whose one label is no place. Returns the columns that vary in its stead."""
    known = list(sample[:, keys].T)
    varying = [k for k in _varied_labels(sheet, sample, titles) if k not in keys]
    varying = [k for k in varying if not is_determined(sample[:, k], known)]
    varying = [k for k in varying if not holds_numbers(sheet, sample[:, k])]
    label = sheet.texts(sample[:1, ends[end][-1]])[0]
    if not words.says(words.NOT_STATED, label):
        return [k for k in varying if len(pd.unique(sample[:, k])) > _FEW_LABELS]
    best = {}
    if varying:
        best[words.ENDS[end]] = argument_for(varying[:1], titles)
        best[words.ENDS[1 - end]] = argument_for(ends[1 - end], titles)
    raise ReadingError(
        f"Every {words.ENDS[end]} in {shown(ends[end], titles)} is {label!r}, which is no place. "
        "Name the columns with origin= and destination=.",
        best,
    )


def _report_regions(
    sheet: Sheet,
    sample: Ints,
    titles: list[str],
    columns: list[int],
    zone: list[Ints],
    end: str,
    account: Account,
) -> None:
    """The finest zones are taken, since the regions follow from them and nothing is lost."""
    n_zones = count_combinations(zone)
    coarser = [k for k in columns if 1 < count_combinations([sample[:, k]]) < n_zones]
    worded = [k for k in coarser if not holds_numbers(sheet, sample[:, k])]
    regions = [k for k in worded if is_determined(sample[:, k], zone)]
    if regions:
        account.add(f"The finest {end}s are taken; {end}= can choose {shown(regions, titles)}.")


def check_ends(
    sheet: Sheet,
    body: Ints,
    titles: list[str],
    ends: Pair,
    taken: list[int],
    options: Options,
    account: Account,
) -> None:
    """Say which other columns could be an end that was not given. ``taken`` have other roles."""
    given = (options.origin, options.destination)
    guessed = [end for end in (0, 1) if given[end] is None]
    if not guessed:
        return
    sample = sample_of(body)
    sample = sample[sample[:, [*ends[0], *ends[1]]].all(axis=1)]
    if len(sample) < 2:
        return
    zones = [list(sample[:, columns].T) for columns in ends]
    roles = [*ends[0], *ends[1], *taken]
    unused = [k for k in label_columns(sheet, sample, titles) if k not in roles]
    for end in guessed:
        titled = [k for k in unused if words.end_of(titles[k]) == end]
        _report_regions(sheet, sample, titles, titled, zones[end], words.ENDS[end], account)
    # A zone's name, or the region that it lies in, goes into the result and is no rival.
    unused = [k for k in unused if not any(is_determined(sample[:, k], own) for own in zones)]
    both = np.r_[zones[0][-1], zones[1][-1]]
    sharing = [k for k in unused if share_labels(sheet, np.tile(sample[:, k], 2), both)]
    worded = [k for k in unused if not holds_numbers(sheet, sample[:, k])]
    for end in guessed:
        titled = [k for k in worded if words.end_of(titles[k]) == end]
        rivals = [k for k in sharing if words.end_of(titles[k]) != 1 - end] + titled
        if count_combinations(zones[end]) == 1 and zones[end][-1][0] not in zones[1 - end][-1]:
            times = [k for k in taken if words.says(words.TIME, titles[k])]
            keys = [*ends[0], *ends[1], *times]
            rivals += _check_constant(sheet, sample, titles, ends, end, keys)
        if rivals:
            others = names(argument_for([k], titles) for k in dict.fromkeys(rivals))
            account.chose(words.ENDS[end], argument_for(ends[end], titles), others)
