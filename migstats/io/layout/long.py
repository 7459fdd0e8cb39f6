"""Tables with a row for each pair, and perhaps a column for each period."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import names, plural, quote
from ...numerics.arrays import Bools, Ints
from .. import words
from ..account import Account
from ..numbers import doubtful, is_mark, is_number, to_numbers
from ..sheet import TOP, Sheet, column_letter
from .ends import Pair, agreed, with_parents, with_totals_named, zone_columns
from .headers import Header, all_named, flow_columns, is_list, named
from .labels import match_ends
from .layers import Layer, combined, distinct, factors, headings, needed, split_periods
from .records import Columns, Labelled, Options, Records, fill_forward, written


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


def _numbers_columns(sheet: Sheet, row: int, ends: list[int]) -> bool:
    """Whether a row is (1), (2), (3), which some offices put under the header."""
    texts = sheet.row(row)
    found = [x.strip("-()[]") for x in texts if x]
    if len(found) < 2 or found != [str(k + 1) for k in range(len(found))]:
        return False
    below = sheet.codes[row + 1 :, ends]
    if not len(below) or not sheet.codes[row, ends].any():
        return True
    # Zones that are numbered 1 and 2 come again, or are followed by other numbers.
    plain = all(x.isdecimal() for x in texts if x) and len(found) < 5
    numbered = plain and all(map(is_number, sheet.texts(below[0])))
    return not numbered and not np.isin(below, sheet.codes[row, ends]).any()


def _titles(sheet: Sheet, header: Header, account: Account) -> tuple[list[list[str]], int]:
    """The rows of the header, each spread over the columns it spans; and the first row of data."""
    if header.row < 0:
        return [header.titles], 0
    ends = [columns[0] for columns in header.ends]
    start = header.row + 1
    own = sheet.codes[header.row]
    layers = [header.row]
    while start < len(sheet.codes):
        texts = sheet.row(start)
        if not all(sheet.codes[start, k] == own[k] or words.is_subtitle(texts[k]) for k in ends):
            break
        if any(is_number(x) and words.period_in(x) != x for x in texts):
            break
        # A heading, alone in its row, labels the rows under it.
        if texts[0] and not any(texts[1:]):
            break
        layers.append(start)
        start += 1
    if start < len(sheet.codes) and _numbers_columns(sheet, start, ends):
        account.add(f"Left out: row {sheet.lines[start]}, which numbers the columns.")
        start += 1
    while True:
        grid = sheet.codes[layers].copy()
        for k in range(len(layers) - 1):
            grid[k] = fill_forward(grid[k], grid[k + 1 :].any(axis=0))
        above = sheet.row(layers[0] - 1) if layers[0] else []
        dated = layers[0] == header.row and sum(map(bool, map(words.period_in, above))) > 1
        used = grid[:, grid.any(axis=0) | sheet.codes[start : start + TOP].any(axis=0)]
        repeated = (
            distinct(list(used)) < used.shape[1] and sum(map(bool, above[max(ends) + 1 :])) > 1
        )
        if not (dated or repeated):
            return [sheet.texts(row) for row in grid], start
        layers.insert(0, layers[0] - 1)


def _holding(sheet: Sheet, cells: Ints, test: Callable[[str], object]) -> Bools:
    """The rows in which some cell passes a test."""
    codes, texts = sheet.labels(cells.ravel())
    passed = np.array([bool(test(x)) for x in texts], dtype=bool)
    return np.asarray(passed[codes].reshape(cells.shape).any(axis=1))


def _is_shifted(sheet: Sheet, cells: Ints, flow: int, width: int, known: Ints) -> bool:
    """Whether a row that seems a note is data, pushed to the right by an unquoted separator."""
    texts = sheet.texts(cells)
    figures = [x for x in texts[flow + 1 :] if is_number(x)]
    if np.isin(cells, known).any():
        return bool(figures)
    return bool(cells[width:].any()) and any(words.period_in(x) != x for x in figures)


def _data_rows(sheet: Sheet, start: int, ends: list[int], flows: list[int], own: Ints) -> Ints:
    """The rows that are neither notes nor repeated headers."""
    body = sheet.codes[start:]
    origins = body[:, ends[0]]
    destinations = body[:, ends[1]]
    kept = (origins != own[ends[0]]) | (destinations != own[ends[1]]) | (origins == 0)
    partial = np.flatnonzero(kept & ((origins == 0) | (destinations == 0)))
    marked = _holding(sheet, body[partial][:, flows], lambda x: x and (is_number(x) or is_mark(x)))
    # Without a figure to go by, a row is a record if it is more than a heading.
    marked |= (np.count_nonzero(body[partial], axis=1) > 1) & (not flows)
    kept[partial] = marked | (destinations[partial] != 0)
    doubted = []
    # A second header, of variable names, has words in place of figures and of zones.
    if (
        len(body) > 2
        and flows
        and not any(is_number(x) or is_mark(x) for x in sheet.texts(body[0, flows]))
    ):
        doubted += [] if np.isin(body[1:, ends], body[0, ends]).any() else [0]
    # A footnote split at its commas can fill every column, but names no zone.
    tail = max(len(body) - TOP, 0)
    for k, text in enumerate(sheet.texts(body[tail:, 0]), tail):
        kept[k] &= not words.NOTE.match(text)
    figures = np.flatnonzero(_holding(sheet, body[tail:, flows], is_number) & kept[tail:])
    last = tail + figures[-1] + 1 if len(figures) else len(body)
    if doubted or last < len(body):
        known = pd.unique(body[len(doubted) : last, ends].ravel())
        known = known[known > 0]
        width = np.flatnonzero(own)[-1] + 1
        for row in (*doubted, *range(last, len(body))):
            texts = sheet.texts(body[row, flows])
            data = np.isin(body[row, ends], known).any() or (
                any(texts) and all(map(is_mark, texts))
            )
            kept[row] &= data or _is_shifted(sheet, body[row], flows[0], width, known)
    return np.flatnonzero(kept) + start


def _is_merged(codes: Ints, blank: Bools) -> bool:
    """Under merged cells a label is written once; if it is repeated, a blank is a loss."""
    if blank[0] or 4 * blank.sum() < len(codes):
        return False
    own = codes[codes != 0]
    return not (own[1:] == own[:-1]).any()


def _label_cells(
    sheet: Sheet, rows: Ints, column: int, other: int | None, totals: Bools, account: Account
) -> Ints:
    """A column of labels, with merged cells filled. ``other`` is the column of the other end."""
    codes = sheet.codes[rows, column]
    if other is not None and rows[0] and not codes.any():
        above = sheet.codes[rows[0] - 1]
        if np.flatnonzero(above).tolist() == [column]:
            account.add(f"Headings in column {column_letter(column)} label the rows under them.")
            return fill_forward(sheet.codes[:, column])[rows]
    if codes.all() or not _is_merged(codes, blank := (codes == 0) & ~totals):
        return codes
    if other is not None:
        # If filling only repeated the pair above, the blanks are zones that were not stated.
        beside = sheet.codes[rows, other]
        if ((beside == np.roll(beside, 1)) & (beside != 0))[blank].all():
            return codes
    account.add(f"Blanks in column {column_letter(column)} take the label above them.")
    return fill_forward(codes, ~totals)


def _labels(sheet: Sheet, parts: list[Ints]) -> Labelled:
    """The labels of one or more columns, joined with hyphens."""
    if len(parts) == 1:
        codes, texts = sheet.labels(parts[0])
        return (
            Labelled.of(codes, [x or "Total" for x in texts])
            if "" in texts
            else Labelled(codes, texts)
        )
    key = combined(parts)
    first = np.unique(key, return_index=True)[1]
    cells = zip(*(sheet.texts(part[first]) for part in parts), strict=True)
    return Labelled.of(key, ["-".join(filter(None, own)) or "Total" for own in cells])


def _stated(
    sheet: Sheet, rows: Ints, cells: dict[int, Ints], ends: Pair, flows: list[int], totals: Bools,
    account: Account,
) -> Bools:  # fmt: skip
    """The rows that have both zones. The others are counted, unless they look like slips."""
    blank = {k: (codes == 0) & ~totals for k, codes in cells.items()}
    lacking = [np.any([blank.pop(k) for k in end], axis=0) for end in ends]
    stated = ~lacking[0] & ~lacking[1]
    if not stated.all():
        zones = [cells[end[-1]] for end in ends]
        known = pd.unique(np.r_[zones[0][stated], zones[1][stated]])
        if not np.isin(np.maximum(*zones)[~stated], known).any():
            blank |= {k: (cells[k] == 0) & ~stated for k in (*ends[0], *ends[1])}
    for column, lost in blank.items():
        if lost.any():
            row = rows[lost.argmax()]
            raise InputError(
                f"There is no label in {sheet.place(row, column)}. Fill it, or give "
                f"skip=[{sheet.lines[row]}]."
            )
    for end, lost in zip(words.ENDS, (lacking[0], lacking[1] & ~lacking[0]), strict=True):
        if lost.any():
            values = sheet.values[sheet.codes[rows[lost]][:, flows].ravel()]
            figures = to_numbers(values, ".")
            sure = flows and not doubtful(values) and not np.isnan(figures).all()
            held = f", with flows of {np.nansum(figures[figures > 0]):,.12g}" if sure else ""
            account.add(
                f"Set aside: {plural(int(lost.sum()), 'row')} whose {end} is not stated{held}. The "
                f"first is row {sheet.lines[rows[lost.argmax()]]}. To keep them, write a "
                "label there.",
                warning=True,
            )
    return np.asarray(stated)


def _total_rows(sheet: Sheet, rows: Ints, ends: list[int]) -> Bools:
    """Rows that say "Total" at the end that comes first and leave the other blank."""
    totals = np.zeros(len(rows), dtype=bool)
    cells = [sheet.codes[rows, k] for k in sorted(ends)]
    partial = np.flatnonzero((cells[0] == 0) | (cells[1] == 0))
    if len(partial):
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
            raise InputError(
                f"Row {sheet.lines[rows[long[0]]]} has more cells than the header. Put quotes "
                f"around any cell that contains {sheet.separator!r}, name every column, or "
                f"give skip=[{sheet.lines[rows[long[0]]]}]."
            )


def _given(given: Columns, titles: list[str], full: list[str], argument: str) -> list[int]:
    """Columns by their own titles, or by those together with the headers above and below."""
    try:
        return all_named(given, titles, argument)
    except ValueError:
        if titles == full:
            raise
        return all_named(given, full, argument)


def _zone_columns(
    sheet: Sheet, header: Header, layers: list[list[str]], full: list[str], start: int,
    options: Options,
) -> tuple[Pair, Pair]:  # fmt: skip
    """The columns of the two ends, and all those that describe them."""
    given = (options.origin, options.destination)
    found = [list(x) for x in header.ends]
    for end in (end for end in (0, 1) if given[end] is None and len(layers) > 1):
        # A heading such as "Origin" may span a state's code and a county's.
        spans = {tuple(x[k] for x in layers[:-1]) for k in found[end]} - {("",) * (len(layers) - 1)}
        under = (k for k, own in enumerate(zip(*layers[:-1], strict=True)) if own in spans)
        parts = [k for k in under if not header.titles[k] and words.is_place(layers[-1][k])]
        found[end] = sorted({*found[end], *parts})
    ends = candidates = found[0], found[1]
    if any(map(is_list, given)):
        for end in (end for end in (0, 1) if given[end] is None):
            if len(found[end]) != len(found[1 - end]):
                raise InputError(f"Give {words.ENDS[end]}= too, with the columns of that end.")
    else:
        ends = zone_columns(sheet, sheet.codes[start:], candidates, full, options.labels)
        own = [header.titles[k] for k in ends[0] if header.titles[k]]
        if len(set(own)) < len(own):
            raise InputError(
                f"Several columns are named {own[0]!r}, as if tables stood side by side. Give "
                "origin=, destination= and flow= by position."
            )
    return ends, candidates


def _column_labels(
    layers: list[list[str]], full: list[str], flows: list[int], dated: bool
) -> tuple[list[str], list[Layer]]:
    """The period of each column of flows, and the groups that their headers name."""
    titles = [full[k] for k in flows]
    periods, rest = split_periods(titles) if dated else ([], titles)
    if len(set(rest)) < 2:
        return periods, []
    rows = ([words.without_period(x[k]) if dated else x[k] for k in flows] for x in layers)
    groups = [part for row in rows for part in factors(row) if len(set(part)) > 1]
    if len(groups) > 1:
        return periods, [*map(Layer, groups)]
    # Age_0 and Age_1 are the ages 0 and 1.
    cuts = [cut for x in rest if (cut := re.fullmatch(r"([^\W\d_]+)[ _]?(\d.*)", x))]
    if not dated and len(cuts) == len(rest) and len({cut[1] for cut in cuts}) == 1:
        return periods, [Layer([cut[2] for cut in cuts], cuts[0][1])]
    return periods, [Layer(rest)]


def _add_headings(sheet: Sheet, rows: Ints, stated: Bools, records: Records, dated: bool) -> None:
    """Headings among the rows label them, if the rows would otherwise be repeats."""
    if rows[-1] - rows[0] < len(rows):
        return
    runs, layers, periods = headings(rows, sheet.row)
    if not layers and not periods:
        return
    runs = np.repeat(runs[stated], len(records.cells) // stated.sum())
    known = [axis.codes for axis in (*records.ends, records.time) if axis]
    known += [codes for codes in records.extras.values() if 2 * distinct([codes]) <= len(codes)]
    if periods and dated and records.time is None and distinct(known) < len(runs):
        records.time = Labelled.of(runs, periods)
        known.append(records.time.codes)
    labels = [Labelled.of(runs, layer.texts) for layer in layers]
    if len(runs) >= 1.5 * distinct(known):
        for k in needed(known, [label.codes for label in labels]):
            records.add_label(layers[k].title or "row_group", written(sheet, labels[k]))


def _check_unnamed_flow(records: Records, title: str) -> None:
    """A column that nothing calls a count is not one if the rows are records of persons."""
    key = [axis.codes for axis in (*records.ends, records.time) if axis]
    size = len(records.cells)
    if 1.5 * distinct(key) <= size:
        further = [
            *records.extras.values(),
            *(pd.factorize(x)[0] + 1 for x in records.typed.values()),
        ]
        if distinct([*key, *(x for x in further if distinct([x]) < size)]) < size:
            raise InputError(
                f"Pairs come several times, and nothing says that {title!r} counts moves. Give "
                f"count=True if each row is one person, or else flow={title!r}."
            )


def read_long(sheet: Sheet, header: Header, options: Options, account: Account) -> Records:
    layers, start = _titles(sheet, header, account)
    full = [" ".join(dict.fromkeys(filter(None, own))) for own in zip(*layers, strict=True)]
    titles = [short or long for short, long in zip(header.titles, full, strict=True)]
    body = sheet.codes[start:]
    if not len(body):
        raise InputError("It has a header and no rows. Check the export.")
    ends, described = _zone_columns(sheet, header, layers, full, start, options)
    free = [k for k in range(len(titles)) if k not in (*described[0], *described[1])]
    times = [k for k in free if words.says(words.TIME, titles[k])]
    if options.time is not None:
        times = [] if options.time is False else [named(options.time, titles, "time")]
    if not is_list(options.origin) and not is_list(options.destination):
        ends = with_parents(body, ends, times, titles, account)
    zones = [*ends[0], *ends[1]]
    free = [k for k in free if k not in (*zones, *times)]
    flows: list[int]
    if options.count:
        flows = []
        evidence = "name"
    elif options.flow is None:
        flows, evidence = flow_columns(sheet, slice(start, None), full, free, list(ends))
    else:
        flows = _given(options.flow, titles, full, "flow")
        dated = len(flows) > 1 and not times and all(words.period_in(full[k]) for k in flows)
        evidence = "periods" if dated else "name"
    wide = evidence == "periods" and (len(flows) > 1 or (not times and options.time is None))
    times = [] if wide else [k for k in times if k not in flows]
    if len(times) > 1:
        # Of a year and a date, say, the finer one tells the rows apart.
        times = [max(times, key=lambda k: len(pd.unique(body[:, k])))]
    if len({*zones, *times, *flows}) < len(zones) + len(times) + len(flows):
        raise InputError("origin=, destination=, time= and flow= must be different columns.")
    own = sheet.codes[header.row] if header.row >= 0 else np.full(len(titles), -1)
    last = [ends[0][-1], ends[1][-1]]
    rows = _data_rows(sheet, start, last, flows, own)
    if not len(rows):
        raise InputError("It has a header and no rows. Check the export.")
    _check_widths(sheet, rows, header, full)

    def shown(columns: list[int]) -> str:
        return " and ".join(quote(titles[k] or column_letter(k)) for k in columns)

    roles = [f"origins in {shown(ends[0])}", f"destinations in {shown(ends[1])}"]
    roles += [f"periods in {shown(times)}"] if times else []
    if wide or len(flows) > 1:
        roles.append(f"and {plural(len(flows), 'column')} of {'periods' if wide else 'groups'}")
    elif flows:
        roles.append(f"flows in {shown(flows)}")
    each = "pair" if flows else "person"
    account.add(f"A row for each {each}, from row {sheet.lines[rows[0]]}: {', '.join(roles)}.")
    skipped = len(sheet.codes) - len(rows) - (header.row >= 0)
    if skipped:
        account.add(f"Left out: {plural(skipped, 'row')} of titles, headers and notes.")

    periods, groups = _column_labels(layers, full, flows, wide)
    if wide and not groups:
        # A column of totals is read as one more period, to be checked and then dropped.
        summed = [k for k in free if k not in flows and words.says(words.TOTAL, full[k])][:1]
        flows = flows + summed
        periods = periods + ["Total"] * len(summed)
    totals = _total_rows(sheet, rows, last)
    repeats = max(len(flows), 1)
    opposite = dict(zip(last, last[::-1], strict=True))
    cells = {
        k: _label_cells(sheet, rows, k, opposite.get(k), totals, account) for k in (*zones, *times)
    }
    lines = rows
    stated = _stated(sheet, rows, cells, ends, flows, totals, account)
    if not stated.all():
        rows = rows[stated]
        totals = totals[stated]
        cells = {k: codes[stated] for k, codes in cells.items()}

    def spread(values: Ints) -> Ints:
        return values if repeats == 1 else np.repeat(values, repeats)

    def across(texts: list[str]) -> Labelled:
        return Labelled.of(np.tile(np.arange(repeats), len(rows)), texts)

    when = [_labels(sheet, [cells[k]]) for k in times]
    raw = [_labels(sheet, [cells[k] for k in end]) for end in ends]
    for end in (0, 1) if options.totals is None else ():
        beside = [sheet.codes[rows, k] for k in described[end] if k not in zones]
        raw[end] = with_totals_named(sheet, raw[end], raw[1 - end], beside)
    raw = agreed(raw, [x.codes for x in when], options.unmatched is not None, account)
    origins, destinations, *when = (Labelled(spread(x.codes), x.names) for x in (*raw, *when))
    others = [k for k in range(len(titles)) if k not in (*zones, *times, *flows)]
    others = [k for k in others if full[k] or sheet.codes[rows, k].any()]
    if wide:
        when = [across(periods)]
        dropped = [k for k in others if words.period_in(full[k])]
        if dropped:
            account.add(f"Left out: the columns {names(full[k] for k in dropped)}.")
        others = [k for k in others if k not in dropped]
    columns = flows or last
    records = Records(
        (origins, destinations),
        when[0] if when else None,
        sheet.codes[rows[:, None], columns[:repeats]].ravel(),
        lambda k: sheet.place(rows[k // repeats], columns[k % repeats]),
        titles={titles[k]: "time" for k in times},
    )
    taken = {*words.ENDS, "flow", *["time"] * len(when)}
    for name, k in _extra_names(titles, others, taken).items():
        if sheet.frame is not None:
            records.typed[name] = sheet.frame.iloc[spread(sheet.lines[rows] - 1), k]
            continue
        codes = sheet.codes[rows, k]
        # A group to the left of the figures may be merged too, if the pairs come again.
        if k < max(columns) and not codes.all() and distinct(list(cells.values())) < len(rows):
            codes = _label_cells(sheet, rows, k, None, totals, account)
        records.extras[name] = spread(codes)
    for layer in groups:
        records.add_label(layer.title or "column_group", written(sheet, across(layer.texts)))
    _add_headings(sheet, lines, stated, records, options.time is not False)
    if options.count or words.says(words.FLOWS[-1], titles[flows[0]]):
        # The edges of a network have weights too, and may come with totals.
        said = (x for k in others for x in sheet.labels(sheet.codes[rows[:TOP], k])[1])
        again = distinct(list(cells.values())) < len(rows)
        records.of_persons = options.count or (again and not any(map(words.may_be_total, said)))
    if evidence == "none":
        _check_unnamed_flow(records, titles[flows[0]])
    return records
