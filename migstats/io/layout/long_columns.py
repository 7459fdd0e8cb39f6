"""The columns of a long table: their titles, which may take several rows, and their roles."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import names
from ...data import words
from ...data.periods import period_in, without_period
from ...numerics.arrays import Ints
from ..account import Account
from ..numbers import is_number
from ..sheet import TOP, Sheet
from .ends import Pair, with_parents, zone_columns
from .flow_columns import Evidence, FlowColumns
from .headers import Header, all_named, argument_for, is_list, named
from .layers import Layer, count_combinations, factors, split_periods
from .pairing import check_ends
from .records import Columns, Options, fill_forward
from .structure import holds_years, is_determined, is_figure, sample_of

# A row that counts 1, 2, 3 as far as this is no accident of the data.
_SURELY_NUMBERING = 5
# Such as Age_0 or Age 15-19: a title, and then a label.
_NUMBERED_TITLE = re.compile(r"([^\W\d_]+)[ _]?(\d.*)")


@dataclass(frozen=True)
class Titles:
    """What the header calls each column.

    ``rows`` are its rows, each title spread over the columns that it spans. ``full`` joins them.
    ``own`` has the title in the row that names the ends, or else the full one. The data begin
    in the row ``start``.
    """

    rows: list[list[str]]
    full: list[str]
    own: list[str]
    start: int


@dataclass(frozen=True)
class Roles:
    """Which columns hold what.

    ``ends`` spell the zones, and ``describing`` are all that could have, as codes beside names.
    ``times`` has one column at most. ``free`` were open to be flows. In a ``wide`` table each
    column of flows is a period.
    """

    ends: Pair
    describing: Pair
    times: list[int]
    flows: list[int]
    free: list[int]
    evidence: Evidence
    wide: bool

    @property
    def zones(self) -> list[int]:
        return [*self.ends[0], *self.ends[1]]

    @property
    def finest(self) -> list[int]:
        """The last column of each end, as the county is after its state."""
        return [self.ends[0][-1], self.ends[1][-1]]


def _continues_header(sheet: Sheet, header: Header, row: int) -> bool:
    texts = sheet.row(row)
    for column, *_ in header.ends:
        repeats_title = sheet.codes[row, column] == sheet.codes[header.row, column]
        if not (repeats_title or words.is_subtitle(texts[column])):
            return False
    # A heading, alone in its row, labels the rows under it.
    is_heading = texts[0] and not any(texts[1:])
    return not is_heading and not any(map(is_figure, texts))


def _numbers_columns(sheet: Sheet, row: int, ends: list[int]) -> bool:
    """Whether a row is (1), (2), (3), which some offices put under the header."""
    texts = [text for text in sheet.row(row) if text]
    counting = [str(k + 1) for k in range(len(texts))]
    if len(texts) < 2 or [text.strip("-()[]") for text in texts] != counting:
        return False
    own = sheet.codes[row, ends]
    below = sheet.codes[row + 1 :, ends]
    if not len(below) or not own.any():
        return True
    # Zones that are numbered 1 and 2 come again, or are followed by other numbers.
    could_be_data = all(text.isdecimal() for text in texts) and len(texts) < _SURELY_NUMBERING
    if could_be_data and all(map(is_number, sheet.texts(below[0]))):
        return False
    return not np.isin(below, own).any()


def _spread(sheet: Sheet, rows: list[int]) -> Ints:
    """The header's cells, with each title carried rightwards over the lower titles."""
    grid = sheet.codes[rows].copy()
    for k in range(len(rows) - 1):
        titled_below = grid[k + 1 :].any(axis=0)
        grid[k] = fill_forward(grid[k], titled_below)
    return grid


def _needs_row_above(sheet: Sheet, header: Header, rows: list[int], start: int) -> bool:
    """Whether the row over the header so far gives periods, or tells equal titles apart."""
    if rows[0] == 0:
        return False
    above = sheet.row(rows[0] - 1)
    n_periods = sum(bool(period_in(text)) for text in above)
    if rows[0] == header.row and n_periods > 1:
        return True
    grid = _spread(sheet, rows)
    in_use = grid.any(axis=0) | sheet.codes[start : start + TOP].any(axis=0)
    titles_repeat = count_combinations(list(grid[:, in_use])) < in_use.sum()
    past_ends = max(columns[0] for columns in header.ends) + 1
    return titles_repeat and sum(map(bool, above[past_ends:])) > 1


def _header_rows(sheet: Sheet, header: Header, account: Account) -> tuple[list[list[str]], int]:
    """The texts of each row of the header, and the first row of data."""
    if header.row < 0:
        return [header.titles], 0
    height = len(sheet.codes)
    start = header.row + 1
    while start < height and _continues_header(sheet, header, start):
        start += 1
    rows = list(range(header.row, start))
    ends = [columns[0] for columns in header.ends]
    if start < height and _numbers_columns(sheet, start, ends):
        account.add(f"Left out: row {sheet.lines[start]}, which numbers the columns.")
        start += 1
    while _needs_row_above(sheet, header, rows, start):
        rows.insert(0, rows[0] - 1)
    return [sheet.texts(codes) for codes in _spread(sheet, rows)], start


def read_titles(sheet: Sheet, header: Header, account: Account) -> Titles:
    rows, start = _header_rows(sheet, header, account)
    full = []
    for texts in zip(*rows, strict=True):
        parts = dict.fromkeys(text for text in texts if text)
        full.append(" ".join(parts))
    own = [short or long for short, long in zip(header.titles, full, strict=True)]
    return Titles(rows, full, own, start)


def _with_spanned(columns: list[int], header: Header, titles: Titles) -> list[int]:
    """A heading such as "Origin" may span a state's code and a county's."""
    *upper, lowest = titles.rows
    headings = list(zip(*upper, strict=True))
    spanning = {headings[k] for k in columns if any(headings[k])}
    spanned = [k for k, heading in enumerate(headings) if heading in spanning]
    parts = [k for k in spanned if not header.titles[k] and words.is_place(lowest[k])]
    return sorted({*columns, *parts})


def _end_columns(
    sheet: Sheet, header: Header, titles: Titles, options: Options
) -> tuple[Pair, Pair]:
    """The columns of the two ends, and all those that describe them."""
    given = (options.origin, options.destination)
    guessed = [end for end in (0, 1) if given[end] is None]
    found = [list(columns) for columns in header.ends]
    if len(titles.rows) > 1:
        for end in guessed:
            found[end] = _with_spanned(found[end], header, titles)
    describing = (found[0], found[1])
    if any(map(is_list, given)):
        if guessed and len(found[0]) != len(found[1]):
            raise InputError(f"Give {words.ENDS[guessed[0]]}= too, with the columns of that end.")
        return describing, describing
    body = sheet.codes[titles.start :]
    ends = zone_columns(sheet, body, describing, titles.full, options.labels)
    origin_titles = [header.titles[k] for k in ends[0] if header.titles[k]]
    if len(set(origin_titles)) < len(origin_titles):
        raise InputError(
            f"Several columns are named {origin_titles[0]!r}, as if tables stood side by side. "
            "Give origin=, destination= and flow= by position."
        )
    return ends, describing


def _time_columns(titles: Titles, free: list[int], options: Options) -> list[int]:
    if options.time is None:
        return [k for k in free if words.says(words.TIME, titles.own[k])]
    if options.time is False:
        return []
    return [named(options.time, titles.own, "time")]


def _given_flows(given: Columns, titles: Titles) -> list[int]:
    """Columns by their own titles, or by those together with the headers above and below."""
    try:
        return all_named(given, titles.own, "flow")
    except InputError:
        if titles.own == titles.full:
            raise
        return all_named(given, titles.full, "flow")


def _flow_columns(
    sheet: Sheet,
    titles: Titles,
    ends: Pair,
    times: list[int],
    free: list[int],
    options: Options,
    account: Account,
) -> tuple[list[int], Evidence]:
    if options.count:
        return [], Evidence.NAME
    if options.flow is None:
        body = sheet.codes[titles.start :]
        return FlowColumns(sheet, body, titles.full, free, ends, account).find(
            options.one_column_group
        )
    flows = _given_flows(options.flow, titles)
    if len(flows) > 1 and not times and all(period_in(titles.full[k]) for k in flows):
        return flows, Evidence.PERIODS
    return flows, Evidence.NAME


def _finest_period(body: Ints, times: list[int], titles: list[str], account: Account) -> int:
    """Of a year and a date, say, the finer one tells the rows apart."""
    finest = max(times, key=lambda k: len(pd.unique(body[:, k])))
    sample = sample_of(body)
    # A period's code and its name are one candidate.
    rivals = [k for k in times if not is_determined(sample[:, finest], [sample[:, k]])]
    if rivals:
        others = names(argument_for([k], titles) for k in rivals)
        account.chose("time", argument_for([finest], titles), others)
    return finest


def _warn_of_years(
    sheet: Sheet, body: Ints, free: list[int], titles: list[str], account: Account
) -> None:
    """A column of years may be the periods, or cohorts, and only its title could tell."""
    years = [k for k in free if holds_years(sheet, body[:, k]) and (body[:, k] != body[0, k]).any()]
    if years:
        account.chose("time", False, names(argument_for([k], titles) for k in years))
        account.advised["time"] = argument_for(years[:1], titles)


def find_roles(
    sheet: Sheet, header: Header, titles: Titles, options: Options, account: Account
) -> Roles:
    body = sheet.codes[titles.start :]
    ends, describing = _end_columns(sheet, header, titles, options)
    free = [k for k in range(len(titles.own)) if k not in (*describing[0], *describing[1])]
    times = _time_columns(titles, free, options)
    if not is_list(options.origin) and not is_list(options.destination):
        ends = with_parents(body, ends, times, titles.own, account)
    zones = [*ends[0], *ends[1]]
    free = [k for k in free if k not in (*zones, *times)]
    flows, evidence = _flow_columns(sheet, titles, ends, times, free, options, account)

    # A lone column with a date in its title gives the period only if nothing else has a say.
    undated = not times and options.time is None
    wide = evidence is Evidence.PERIODS and (len(flows) > 1 or undated)
    times = [k for k in times if not wide and k not in flows]
    if len(times) > 1:
        times = [_finest_period(body, times, titles.own, account)]
    if undated and not wide:
        _warn_of_years(sheet, body, [k for k in free if k not in flows], titles.own, account)
    chosen = [*zones, *times, *flows]
    if len(set(chosen)) < len(chosen):
        raise InputError("origin=, destination=, time= and flow= must be different columns.")
    check_ends(sheet, body, titles.full, ends, [*times, *flows], options, account)
    return Roles(ends, describing, times, flows, free, evidence, wide)


def flow_labels(titles: Titles, roles: Roles) -> tuple[list[str], list[Layer]]:
    """The period of each column of flows, and the groups that their headers name."""
    periods: list[str] = []
    rest = [titles.full[k] for k in roles.flows]
    if roles.wide:
        periods, rest = split_periods(rest)
    if len(set(rest)) < 2:
        return periods, []
    groups = []
    for row in titles.rows:
        texts = [row[k] for k in roles.flows]
        if roles.wide:
            texts = [without_period(text) for text in texts]
        groups += [Layer(part) for part in factors(texts) if len(set(part)) > 1]
    if len(groups) > 1:
        return periods, groups
    # Age_0 and Age_1 are the ages 0 and 1.
    matches = [match for match in map(_NUMBERED_TITLE.fullmatch, rest) if match]
    stems = {match[1] for match in matches}
    if not roles.wide and len(matches) == len(rest) and len(stems) == 1:
        return periods, [Layer([match[2] for match in matches], stems.pop())]
    return periods, [Layer(rest)]
