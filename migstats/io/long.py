"""Tables with a row for each pair, and perhaps a column for each period."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..core.messages import names, plural, quote
from ..numerics.arrays import Bools, Ints
from . import words
from .account import Account
from .headers import Header, flow_columns, named, zone_columns
from .labels import match_ends
from .numbers import is_mark, is_number
from .records import Labelled, Options, Records, fill_forward
from .sheet import TOP, Sheet, column_letter


def has_pairs(sheet: Sheet, header: Header) -> bool:
    """Whether the two ends' columns share labels, as the corner of a matrix does not."""
    body = sheet.codes[header.row + 1 : header.row + 20_000]
    for one in header.ends[0][:4]:
        for other in header.ends[1][:4]:
            ends = match_ends(*(sheet.labels(body[:, k])[1] for k in (one, other)))
            first, second = (set(labels) - {""} for labels in ends)
            if 2 * len(first & second) > min(len(first), len(second)):
                return True
    return False


def _titles(sheet: Sheet, header: Header) -> tuple[list[str], list[str], int]:
    """Each column's title, the same with any rows that continue it, and the first row of data."""
    if header.row < 0:
        return header.titles, header.titles, 0
    ends, start = [columns[0] for columns in header.ends], header.row + 1
    own, layers = sheet.codes[header.row], [header.row]
    while start < len(sheet.codes) and all(sheet.codes[start, k] in (0, own[k]) for k in ends):
        if any(is_number(x) and words.period_in(x) != x for x in sheet.row(start)):
            break
        layers.append(start)
        start += 1
    if header.row and sum(map(bool, map(words.period_in, sheet.row(header.row - 1)))) > 1:
        layers.insert(0, header.row - 1)
    grid = sheet.codes[layers].copy()
    for k in range(len(layers) - 1):
        grid[k] = fill_forward(grid[k], grid[k + 1 :].any(axis=0))
    full = [" ".join(dict.fromkeys(filter(None, sheet.texts(column)))) for column in grid.T]
    return [short or long for short, long in zip(header.titles, full, strict=True)], full, start


def _any_number(sheet: Sheet, cells: Ints) -> Any:
    codes, texts = sheet.labels(cells.ravel())
    return np.array([*map(is_number, texts)], dtype=bool)[codes].reshape(cells.shape).any(axis=1)


def _data_rows(sheet: Sheet, start: int, ends: list[int], flows: list[int], own: Ints) -> Ints:
    """The rows that are neither notes nor repeated headers."""
    body = sheet.codes[start:]
    origins, destinations = body[:, ends[0]], body[:, ends[1]]
    kept = (origins != own[ends[0]]) | (destinations != own[ends[1]]) | (origins == 0)
    for row in np.flatnonzero(kept & ((origins == 0) | (destinations == 0))):
        marked = destinations[row] or any(x and is_mark(x) for x in sheet.texts(body[row, flows]))
        kept[row] = marked or (
            body[row, flows].any() and _any_number(sheet, body[[row]][:, flows])[0]
        )
    # A second header, of variable names, has words in place of figures and of zones.
    if len(body) > 2 and not any(is_number(x) or is_mark(x) for x in sheet.texts(body[0, flows])):
        kept[0] &= np.isin(body[1:, ends], body[0, ends]).any()
    # A footnote split at its commas can fill every column, but names no zone.
    tail = max(len(body) - TOP, 0)
    for k, text in enumerate(sheet.texts(body[tail:, 0]), tail):
        kept[k] &= not words.NOTE.match(text)
    figures = np.flatnonzero(_any_number(sheet, body[tail:, flows]) & kept[tail:])
    if len(figures) and (last := tail + figures[-1] + 1) < len(body):
        known = np.union1d(origins[:last], destinations[:last])
        for row in np.arange(last, len(body)):
            texts = sheet.texts(body[row, flows])
            zones = np.isin(body[row, ends], known[known > 0])
            kept[row] &= zones.any() or (any(texts) and all(map(is_mark, texts)))
    return np.flatnonzero(kept) + start


def _labels(sheet: Sheet, rows: Ints, column: int, totals: Bools, account: Account) -> Labelled:
    codes = sheet.codes[rows, column]
    if (blank := (codes == 0) & ~totals).any():
        written = codes[codes != 0]
        # Under merged cells a label is written once; if it is repeated, a blank is a loss.
        if blank[0] or (written[1:] == written[:-1]).any() or 4 * blank.sum() < len(codes):
            place = sheet.place(rows[blank.argmax()], column)
            raise ValueError(f"There is no label in {place}. Fill it, or delete the row.")
        codes = fill_forward(codes, ~totals)
        account.add(f"Blanks in column {column_letter(column)} take the label above them.")
    local, texts = sheet.labels(codes)
    return Labelled.of(local, [text or "Total" for text in texts])


def _total_rows(sheet: Sheet, rows: Ints, ends: list[int]) -> Bools:
    """Rows that say "Total" at one end and leave the other blank."""
    totals = np.zeros(len(rows), dtype=bool)
    cells = [sheet.codes[rows, k] for k in ends]
    if len(partial := np.flatnonzero((cells[0] == 0) | (cells[1] == 0))):
        codes, texts = sheet.labels(np.maximum(cells[0][partial], cells[1][partial]))
        said = np.array([words.says(words.TOTAL, text) for text in texts])[codes]
        totals[partial] = said & (cells[0][partial] != 0)
    return totals


def _extra_names(titles: list[str], columns: list[int], taken: set[str]) -> dict[str, int]:
    found: dict[str, int] = {}
    for k in columns:
        name = titles[k] or f"column {column_letter(k)}"
        found[f"{name} ({column_letter(k)})" if name in taken or name in found else name] = k
    return found


def _check_widths(sheet: Sheet, rows: Ints, header: Header, full: list[str]) -> None:
    """An unquoted separator in a cell shifts the rest of its row."""
    last = max((k for k, title in enumerate(full) if title), default=len(full))
    if sheet.separator and header.row >= 0:
        long = np.flatnonzero(sheet.codes[rows, last + 1 :].any(axis=1))
        if len(long):
            raise ValueError(
                f"Row {sheet.lines[rows[long[0]]]} has more cells than the header. Put quotes "
                f"around any cell that contains {sheet.separator!r}, or name every column."
            )


def _periods_and_groups(titles: list[str]) -> tuple[list[str], list[str]]:
    """The period of each column; and its group, if each period has columns such as Male, Female."""
    periods, groups = [*map(words.period_in, titles)], [*map(words.without_period, titles)]
    crossed = len(set(groups)) > 1 and len(set(periods)) * len(set(groups)) == len(titles)
    if crossed and not all(words.says(words.SEASON, x) or x.isdecimal() for x in groups):
        return periods, groups
    return words.periods_of(titles), []


def read_long(sheet: Sheet, header: Header, options: Options, account: Account) -> Records:
    titles, full, start = _titles(sheet, header)
    body = slice(start, None)
    ends = zone_columns(sheet, body, header, options.labels)
    free = [k for k in range(len(titles)) if k not in (*header.ends[0], *header.ends[1])]
    times = [k for k in free if words.says(words.TIME, titles[k])]
    if options.time is not None:
        times = [] if options.time is False else [named(options.time, titles, "time")]
    if options.flow is None:
        flows, wide = flow_columns(sheet, body, full, [k for k in free if k not in times])
    else:
        flows, wide = [named(options.flow, titles, "flow")], False
    wide = wide and (len(flows) > 1 or (not times and options.time is None))
    times = [] if wide else [k for k in times if k not in flows]
    # Of a year and a date, say, the finer one tells the rows apart.
    times = sorted(times, key=lambda k: -len(pd.unique(sheet.codes[body, k])))[:1]
    if len({*ends, *times, *flows}) < 2 + len(times) + len(flows):
        raise ValueError("origin=, destination=, time= and flow= must be different columns.")
    own = sheet.codes[header.row] if header.row >= 0 else np.full(len(titles), -1)
    if not len(rows := _data_rows(sheet, start, ends, flows, own)):
        raise ValueError("It has a header and no rows. Check the export.")
    _check_widths(sheet, rows, header, full)

    shown = [quote(title or column_letter(k)) for k, title in enumerate(titles)]
    roles = f"origins in {shown[ends[0]]}, destinations in {shown[ends[1]]}"
    roles += "".join(f", periods in {shown[k]}" for k in times)
    if wide:
        roles += f", and {plural(len(flows), 'column')} of periods"
    else:
        roles += f", flows in {shown[flows[0]]}"
    account.add(f"A row for each pair, from row {sheet.lines[rows[0]]}: {roles}.")
    if skipped := len(sheet.codes) - len(rows) - (header.row >= 0):
        account.add(f"Left out: {plural(skipped, 'row')} of titles, headers and notes.")

    periods, groups = _periods_and_groups([full[k] for k in flows])
    if wide and not groups:
        # A column of totals is read as one more period, to be checked and then dropped.
        summed = [k for k in free if k not in flows and words.says(words.TOTAL, full[k])][:1]
        flows, periods = flows + summed, periods + ["Total"] * len(summed)
    totals, repeats = _total_rows(sheet, rows, ends), len(flows)

    def spread(values: Ints) -> Ints:
        return values if repeats == 1 else np.repeat(values, repeats)

    raw = [_labels(sheet, rows, k, totals, account) for k in (*ends, *times)]
    zones = match_ends(raw[0].names, raw[1].names)
    origins, destinations = (Labelled.of(spread(raw[k].codes), zones[k]) for k in (0, 1))
    account.renamed([*raw[0].names, *raw[1].names], [*zones[0], *zones[1]])
    time = raw[2] if times else None
    others = [k for k in range(len(titles)) if k not in (*ends, *times, *flows)]
    others = [k for k in others if full[k] or sheet.codes[rows, k].any()]
    if wide:
        time = Labelled.of(np.tile(np.arange(repeats), len(rows)), periods)
        if dropped := [k for k in others if words.period_in(full[k])]:
            account.add(f"Left out: the columns {names(full[k] for k in dropped)}.")
        others = [k for k in others if k not in dropped]
    records = Records(
        (origins, destinations),
        time,
        sheet.codes[rows[:, None], flows].ravel(),
        lambda k: sheet.place(rows[k // repeats], flows[k % repeats]),
    )
    if groups:
        records.typed["column_group"] = pd.Series(np.tile(groups, len(rows)))
    taken = {*words.ENDS, "flow"}
    if time is not None:
        taken.add("time")
    for name, k in _extra_names(titles, others, taken).items():
        if sheet.frame is None:
            records.extras[name] = spread(sheet.codes[rows, k])
        else:
            records.typed[name] = sheet.frame.iloc[spread(sheet.lines[rows] - 1), k]
    return records
