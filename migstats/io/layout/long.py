"""Tables with a row for each pair, and perhaps a column for each period or group.

``long_columns`` gives the columns their roles, and ``long_rows`` picks the rows of data. Here each
of those rows becomes a record for each column of flows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import names, plural
from ...data import words
from ...data.periods import period_in
from ...numerics.arrays import Bools, Ints
from ..account import Account
from ..faults import ReadingError
from ..sheet import TOP, Sheet, column_letter
from .ends import spelt_alike, totals_named_beside, warn_of_spellings
from .flow_columns import Evidence
from .headers import Header, argument_for, shown
from .labels import match_ends
from .layers import REPEATED, combined, count_combinations, headings, needed
from .long_columns import Roles, Titles, find_roles, flow_labels, read_titles
from .long_rows import check_widths, data_rows, label_cells, stated_rows, total_rows
from .pairing import check_directed
from .records import Labelled, Options, Records, add_to_sheet
from .structure import is_data, sample_of, share_labels

# Matching labels is slow, so the ends are compared in a few columns and rows only.
_COMPARED_COLUMNS = 4
_COMPARED_ROWS = 20_000
_NO_ROWS = "It has a header and no rows. Check the export."


def has_pairs(sheet: Sheet, header: Header) -> bool:
    """Whether the two ends' columns share labels, as the corner of a matrix does not."""
    body = sheet.codes[header.row + 1 : header.row + _COMPARED_ROWS]
    for one in header.ends[0][:_COMPARED_COLUMNS]:
        for other in header.ends[1][:_COMPARED_COLUMNS]:
            matched = match_ends(sheet.labels(body[:, one])[1], sheet.labels(body[:, other])[1])
            origins = set(matched[0]) - {""}
            destinations = set(matched[1]) - {""}
            if len(origins & destinations) > min(len(origins), len(destinations)) / 2:
                return True
    return False


@dataclass(frozen=True)
class _Body:
    """The rows that become records, ``per_row`` of them each.

    ``cells`` has the codes in each column of zones or periods, with merged cells filled.
    ``totals`` marks the rows that leave a label blank because they sum over it.
    """

    rows: Ints
    cells: dict[int, Ints]
    totals: Bools
    per_row: int

    def take(self, chosen: Bools) -> _Body:
        if chosen.all():
            return self
        cells = {k: codes[chosen] for k, codes in self.cells.items()}
        return _Body(self.rows[chosen], cells, self.totals[chosen], self.per_row)

    def by_row(self, values: Ints) -> Ints:
        """A value for each record, from one for each row."""
        return values if self.per_row == 1 else np.repeat(values, self.per_row)

    def by_column(self, texts: list[str]) -> Labelled:
        """A label for each record, from one for each column of flows."""
        return Labelled.of(np.tile(np.arange(self.per_row), len(self.rows)), texts)

    def repeats_pairs(self) -> bool:
        """Whether some pair has several rows in one period."""
        return count_combinations(list(self.cells.values())) < len(self.rows)


def _report_roles(
    sheet: Sheet, header: Header, titles: Titles, roles: Roles, rows: Ints, account: Account
) -> None:
    clauses = [
        f"origins in {shown(roles.ends[0], titles.own)}",
        f"destinations in {shown(roles.ends[1], titles.own)}",
    ]
    if roles.times:
        clauses.append(f"periods in {shown(roles.times, titles.own)}")
    if roles.wide:
        clauses.append(f"and {plural(len(roles.flows), 'column')} of periods")
    elif len(roles.flows) > 1:
        clauses.append(f"and {plural(len(roles.flows), 'column')} of groups")
    elif roles.flows:
        clauses.append(f"flows in {shown(roles.flows, titles.own)}")
    usual = {"origin": roles.ends[0], "destination": roles.ends[1], "time": roles.times}
    for name, columns in (usual | {"flow": roles.flows}).items():
        if len(columns) == 1 and titles.own[columns[0]] not in ("", name):
            account.titles[name] = titles.own[columns[0]]
    each = "pair" if roles.flows else "person"
    account.add(f"A row for each {each}, from row {sheet.lines[rows[0]]}: {', '.join(clauses)}.")
    skipped = len(sheet.codes) - len(rows)
    if header.row >= 0:
        skipped -= 1
    if skipped:
        account.add(f"Left out: {plural(skipped, 'row')} of titles, headers and notes.")


def _read_body(sheet: Sheet, rows: Ints, roles: Roles, account: Account) -> tuple[_Body, Bools]:
    """The rows that state both zones, and which of ``rows`` those are."""
    totals = total_rows(sheet, rows, roles.finest)
    origin, destination = roles.finest
    opposite = {origin: destination, destination: origin}
    cells = {
        k: label_cells(sheet, rows, k, opposite.get(k), totals, account)
        for k in (*roles.zones, *roles.times)
    }
    stated = stated_rows(sheet, rows, cells, roles, totals, account)
    body = _Body(rows, cells, totals, per_row=max(len(roles.flows), 1))
    return body.take(stated), stated


def _joined_labels(sheet: Sheet, parts: list[Ints]) -> Labelled:
    """The labels of one or more columns, joined with hyphens. Only totals are blank by now."""
    if len(parts) == 1:
        codes, texts = sheet.labels(parts[0])
        if "" not in texts:
            return Labelled(codes, texts)
        return Labelled.of(codes, [text or "Total" for text in texts])
    key = combined(parts)
    first_rows = np.unique(key, return_index=True)[1]
    spellings = zip(*(sheet.texts(part[first_rows]) for part in parts), strict=True)
    return Labelled.of(key, ["-".join(filter(None, texts)) or "Total" for texts in spellings])


def _main_labels(sheet: Sheet, body: _Body, roles: Roles, account: Account) -> list[Labelled]:
    """Each row's origin and destination, and its period if a column gives one."""
    times = [_joined_labels(sheet, [body.cells[k]]) for k in roles.times]
    ends = [_joined_labels(sheet, [body.cells[k] for k in columns]) for columns in roles.ends]
    return [*spelt_alike(ends, [time.codes for time in times], account), *times]


def _totals_by_name(
    sheet: Sheet, body: _Body, roles: Roles, ends: list[Labelled]
) -> tuple[list[str], list[str]]:
    """The codes that their end's own names call totals, and those that other columns do."""
    sure = []
    likely = []
    untitled = [k for k in roles.free if k not in roles.flows]
    for end in (0, 1):
        titled = [k for k in roles.describing[end] if k not in roles.zones]
        search = partial(totals_named_beside, sheet, ends[end], ends[1 - end], body.rows)
        sure += search(titled, titled=True)
        likely += search(untitled, titled=False)
    return sure, likely


def _further_columns(
    sheet: Sheet, body: _Body, titles: Titles, roles: Roles, account: Account
) -> list[int]:
    """The columns that have no role, and go into the result beside the flows."""
    taken = (*roles.zones, *roles.times, *roles.flows)
    further = [k for k in range(len(titles.own)) if k not in taken]
    further = [k for k in further if titles.full[k] or sheet.codes[body.rows, k].any()]
    # A column about one period would be repeated beside the flows of all the others.
    dated = [k for k in further if roles.wide and period_in(titles.full[k])]
    if dated:
        account.add(f"Left out: the columns {names(titles.full[k] for k in dated)}.")
    return [k for k in further if k not in dated]


def _distinct_names(titles: list[str], columns: list[int], taken: set[str]) -> dict[str, int]:
    found: dict[str, int] = {}
    for k in columns:
        name = titles[k] or f"column {column_letter(k)}"
        if name in taken or name in found:
            name += f" ({column_letter(k)})"
        found[name] = k
    return found


def _add_further(
    sheet: Sheet,
    body: _Body,
    titles: Titles,
    roles: Roles,
    further: list[int],
    records: Records,
    account: Account,
) -> None:
    taken = {*words.ENDS, "flow"}
    if records.time is not None:
        taken.add("time")
    last_figures = max(roles.flows or roles.finest)
    for name, k in _distinct_names(titles.own, further, taken).items():
        if sheet.frame is not None:
            records.typed[name] = sheet.frame.iloc[body.by_row(sheet.lines[body.rows] - 1), k]
            continue
        codes = sheet.codes[body.rows, k]
        # A group to the left of the figures may be merged too, if the pairs come again.
        if k < last_figures and not codes.all() and body.repeats_pairs():
            codes = label_cells(sheet, body.rows, k, None, body.totals, account)
        records.extras[name] = body.by_row(codes)
        if k in sheet.totals:
            records.declared[name] = sheet.totals[k]


def _add_declared(sheet: Sheet, body: _Body, roles: Roles, records: Records) -> None:
    """The totals declared among zones and periods, whose labels may have been tidied."""
    columns = [*roles.finest, *roles.times]
    for name, axis, k in zip((*words.ENDS, "time"), records.main_axes, columns, strict=False):
        if k not in sheet.totals:
            continue
        cells, rows = np.unique(body.cells[k], return_index=True)
        tidied = [axis.names[code] for code in axis.codes[rows * body.per_row]]
        spelling = dict(zip(sheet.texts(cells), tidied, strict=True))
        records.declared[name] = {
            spelling.get(total, total): [spelling.get(part, part) for part in parts]
            for total, parts in sheet.totals[k].items()
        }


def _add_headings(sheet: Sheet, rows: Ints, stated: Bools, records: Records, dated: bool) -> None:
    """Headings among the rows label them, if the rows would otherwise be repeats."""
    unbroken = rows[-1] - rows[0] < len(rows)
    if unbroken:
        return
    runs, layers, periods = headings(rows, sheet.row)
    if not layers and not periods:
        return
    size = len(records.cells)
    runs = np.repeat(runs[stated], size // stated.sum())
    known = [axis.codes for axis in records.main_axes]
    # A column whose values seldom repeat is a measurement, and would tell any rows apart.
    known += [codes for codes in records.extras.values() if count_combinations([codes]) <= size / 2]
    if periods and dated and records.time is None and count_combinations(known) < size:
        records.time = Labelled.of(runs, periods)
        known.append(records.time.codes)
    labels = [Labelled.of(runs, layer.texts) for layer in layers]
    if size >= REPEATED * count_combinations(known):
        for k in needed(known, [label.codes for label in labels]):
            records.add_label(layers[k].title or "row_group", add_to_sheet(sheet, labels[k]))


def _are_weighted_persons(sheet: Sheet, body: _Body, title: str, further: list[int]) -> bool:
    """The edges of a network have weights too, but come once each, or else with totals."""
    if not words.says(words.FLOWS[-1], title) or not body.repeats_pairs():
        return False
    labels = (text for k in further for text in sheet.labels(sheet.codes[body.rows[:TOP], k])[1])
    return not any(map(words.may_be_total, labels))


def _check_unnamed_flow(records: Records, title: str) -> None:
    """A column that nothing calls a count is not one if the rows are records of persons."""
    main = [axis.codes for axis in records.main_axes]
    size = len(records.cells)
    if size < REPEATED * count_combinations(main):
        return
    # pandas codes a missing value as -1.
    typed = [pd.factorize(values)[0] + 1 for values in records.typed.values()]
    # A column that differs in every row identifies persons, and is no group.
    groups = [x for x in (*records.extras.values(), *typed) if count_combinations([x]) < size]
    if count_combinations([*main, *groups]) < size:
        raise ReadingError(
            f"Pairs come several times, and nothing says that {title!r} counts moves. Give "
            f"count=True if each row is one person, or else flow={title!r}.",
            {"flow": title} if title else {"count": True},
        )


def _check_header(sheet: Sheet, header: Header, options: Options, account: Account) -> None:
    check_directed(header)
    if header.row < 0:
        return
    line = int(sheet.lines[header.row])
    if header.rival is not None:
        account.chose("header", line, f"row {sheet.lines[header.rival]}")
    if options.header and is_data(sheet, header.row):
        account.add(
            f"Row {line} is the header, as header= says, but looks like a row of data. If the "
            "table has no header, give header=0.",
            warning=True,
        )


def _check_most_stated(
    sheet: Sheet, rows: Ints, stated: Bools, titles: Titles, roles: Roles, options: Options
) -> None:
    """Where most ``rows`` lack a zone, the ends may be the wrong columns.

    They are not if the user named them, or if they share their labels. A survey may well be so.
    """
    are_persons = all(words.says(words.FLOWS[-1], titles.own[k]) for k in roles.flows)
    are_given = options.origin is not None and options.destination is not None
    if stated.mean() >= 0.5 or are_persons or are_given or options.unmatched is not None:
        return
    origins, destinations = sheet.codes[sample_of(rows[stated])][:, roles.finest].T
    if not share_labels(sheet, origins, destinations):
        raise ReadingError(
            f"Most rows, {np.count_nonzero(~stated):,} of {len(stated):,}, lack a zone in "
            f"{shown(roles.zones, titles.own)}. Check origin=, destination= and header=; if they "
            "are right, give unmatched='keep' to read the other rows.",
            {"unmatched": "keep"},
        )


def _arguments(
    sheet: Sheet, header: Header, titles: Titles, roles: Roles, records: Records
) -> dict[str, object]:
    found: dict[str, object] = {"layout": "long"}
    if sheet.frame is None:
        found["header"] = int(sheet.lines[header.row]) if header.row >= 0 else 0
    for name, columns in zip(words.ENDS, roles.ends, strict=True):
        found[name] = argument_for(columns, header.titles)
    if roles.times:
        found["time"] = argument_for(roles.times, titles.own)
    elif records.time is None:
        found["time"] = False
    # Named in flow=, a lone column would no longer give its period.
    if len(roles.flows) > 1 or (roles.flows and not roles.wide):
        found["flow"] = argument_for(roles.flows, titles.own)
    return found


def read_long(sheet: Sheet, header: Header, options: Options, account: Account) -> Records:
    _check_header(sheet, header, options, account)
    titles = read_titles(sheet, header, account)
    if titles.start >= len(sheet.codes):
        raise InputError(_NO_ROWS)
    roles = find_roles(sheet, header, titles, options, account)
    rows = data_rows(sheet, header, titles, roles)
    if not len(rows):
        raise InputError(_NO_ROWS)
    check_widths(sheet, rows, header, titles)
    _report_roles(sheet, header, titles, roles, rows, account)

    chosen = roles
    periods, groups = flow_labels(titles, roles)
    if roles.wide and not groups:
        # A column of totals is read as one more period, to be checked and then dropped.
        unused = [k for k in roles.free if k not in roles.flows]
        totals = [k for k in unused if words.says(words.TOTAL, titles.full[k])]
        if totals:
            roles = replace(roles, flows=[*roles.flows, totals[0]])
            periods = [*periods, "Total"]

    body, stated = _read_body(sheet, rows, roles, account)
    _check_most_stated(sheet, rows, stated, titles, roles, options)
    by_row = _main_labels(sheet, body, roles, account)
    total_codes, likely_totals = _totals_by_name(sheet, body, roles, by_row)
    if options.unmatched is None:
        warn_of_spellings(by_row, [*total_codes, *likely_totals, *(options.totals or [])], account)
    origins, destinations, *times = (Labelled(body.by_row(x.codes), x.names) for x in by_row)
    del by_row
    if roles.wide:
        times = [body.by_column(periods)]
    further = _further_columns(sheet, body, titles, roles, account)
    # Rows of persons have no flow, so a message points to their origin.
    columns = roles.flows or roles.finest[:1]
    stated_only = body.rows

    def place(record: int) -> str:
        row, column = divmod(record, len(columns))
        return sheet.place(stated_only[row], columns[column])

    records = Records(
        ends=(origins, destinations),
        time=times[0] if times else None,
        cells=sheet.codes[body.rows[:, None], columns].ravel(),
        place=place,
        titles={titles.own[k]: "time" for k in roles.times},
        total_codes=total_codes,
        likely_totals=likely_totals,
    )
    _add_further(sheet, body, titles, roles, further, records, account)
    _add_declared(sheet, body, roles, records)
    for layer in groups:
        codes = add_to_sheet(sheet, body.by_column(layer.texts))
        records.add_label(layer.title or "column_group", codes)
    _add_headings(sheet, rows, stated, records, dated=options.time is not False)

    flow_title = titles.own[columns[0]]
    records.of_persons = options.count or _are_weighted_persons(sheet, body, flow_title, further)
    if roles.evidence is Evidence.NONE:
        _check_unnamed_flow(records, flow_title)
    account.arguments |= _arguments(sheet, header, titles, chosen, records)
    return records
