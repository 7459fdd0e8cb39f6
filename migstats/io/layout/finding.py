"""Finding the table in a sheet, whatever its layout, and reading it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import names
from ...data import words
from ..account import Account
from ..sheet import NoTableError, Sheet
from .assembly import assemble
from .compound import with_groups_apart, with_headings_apart, with_periods_apart
from .corner import Corner, Resemblance, find_corner, rectangular_corner, resemblance_to_flows
from .headers import all_named, find_header
from .long import has_pairs, read_long
from .matrix import read_matrix
from .pairing import likeliest_ends, paired_header
from .records import Columns, Options, Records
from .selection import as_texts, counted, select_groups, select_zones
from .structure import header_and_start

# Reads a table that has been found.
Reader = Callable[[Options, Account], Records]


def _read_unsure(sheet: Sheet, corner: Corner, options: Options, account: Account) -> Records:
    headers = names(filter(None, sheet.row(corner.row)[corner.column + 1 :]), 3)
    account.add(
        f"The columns {headers} are taken to be zones, though no row has their names. If they "
        "are, give rows= to say so; if not, the table holds no flows.",
        warning=True,
    )
    return read_matrix(sheet, corner, options, account)


def _find_matrix(sheet: Sheet, options: Options, paired: bool) -> tuple[Sheet, Reader] | None:
    """``paired`` says that a header names both ends, so that the table may be a long one."""
    row = int(sheet.lines.searchsorted(options.header)) if options.header else None
    for arrange in (with_periods_apart, lambda as_it_is: as_it_is, with_groups_apart):
        grid = arrange(sheet)
        corner = grid and find_corner(grid, row)
        if grid and corner:
            return grid, partial(read_matrix, grid, corner)
    corner = None if paired else rectangular_corner(sheet, row)
    if corner is None or find_paired_table(sheet, options):
        return None
    told = options.layout or options.rows
    resemblance = Resemblance.STRONG if told else resemblance_to_flows(sheet, corner)
    if resemblance is Resemblance.STRONG:
        return sheet, partial(read_matrix, sheet, corner)
    if resemblance is Resemblance.WEAK:
        return sheet, partial(_read_unsure, sheet, corner)
    return None


def _find_headed_lists(sheet: Sheet, options: Options) -> tuple[Sheet, Reader] | None:
    """A long table that has one end in headings, such as "From North"."""
    grid = with_headings_apart(sheet)
    header = grid and find_header(grid, options)
    if grid and header and has_pairs(grid, header):
        return grid, partial(read_long, grid, header)
    return None


def _given(options: Options) -> dict[str, Columns]:
    columns = {"origin": options.origin, "destination": options.destination, "flow": options.flow}
    return {argument: name for argument, name in columns.items() if name is not None}


def _no_table(sheet: Sheet, options: Options) -> NoTableError:
    """Why nothing was found: a column that the user named is not there, or else in general."""
    titles = sheet.row(max(header_and_start(sheet)[0], 0))
    try:
        for argument, name in _given(options).items():
            all_named(name, titles, argument)
    except InputError as error:
        return NoTableError(str(error))
    listed = names(filter(None, titles), 8)
    best, directed = likeliest_ends(sheet, options)
    return NoTableError(
        "No table of flows was found: neither columns of origins and destinations, nor a matrix "
        f"with the same zones along both sides. Its header seems to be {listed}. "
        "Name the columns with origin=, destination= and flow=, or check sep= and header=. "
        "If its rows and columns are different sets of zones, give rows=.",
        best,
        directed=directed,
    )


def find_table(sheet: Sheet, options: Options) -> tuple[Sheet, Reader] | None:
    """A matrix, or a table whose titles name both ends; rearranged if need be, with its reader."""
    if len(sheet.codes) == 1:
        raise NoTableError("It has one row and no data under it. Check the export.")
    given = _given(options)
    must_be_long = options.layout == "long" or (options.layout is None and (given or options.count))
    header = None
    found = None
    if options.layout != "matrix":
        header = find_header(sheet, options)
        if header is None:
            found = _find_headed_lists(sheet, options)
        elif must_be_long or has_pairs(sheet, header):
            return sheet, partial(read_long, sheet, header)
    if not found and not must_be_long:
        found = _find_matrix(sheet, options, paired=header is not None)
    if found:
        return found
    if header:
        return sheet, partial(read_long, sheet, header)
    return None


def find_paired_table(sheet: Sheet, options: Options) -> tuple[Sheet, Reader] | None:
    """A long table that only its structure shows to be one."""
    if options.layout == "matrix" or options.rows or len(sheet.codes) == 1:
        return None
    header = paired_header(sheet, options)
    return (sheet, partial(read_long, sheet, header)) if header else None


def find_any_table(sheet: Sheet, options: Options) -> tuple[Sheet, Reader]:
    found = find_table(sheet, options) or find_paired_table(sheet, options)
    if not found:
        raise _no_table(sheet, options)
    return found


def read_frame(
    sheet: Sheet, read: Reader, options: Options, where: Mapping[str, object], account: Account
) -> pd.DataFrame:
    options = replace(options, one_column_group=len(as_texts(where.get("column_group", []))) == 1)
    records = select_groups(sheet, read(options, account), where, account)
    if options.count:
        records = counted(sheet, records, account)
    if records.of_persons and options.totals is None:
        # No person is the sum of others, so the figures are not searched for totals.
        zones = (zone for end in records.ends for zone in end.names)
        options = replace(options, totals=[x for x in zones if words.says(words.TOTAL, x)])
    return select_zones(assemble(sheet, records, options, account), where, account)
