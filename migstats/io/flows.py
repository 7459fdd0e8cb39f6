"""read_flows, and its choice of sheet and layout."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from .._support.errors import InputError, RefusalError
from .._support.files import FilePath
from .._support.messages import names, plural
from .._support.options import check_choice
from .._support.warnings import DataWarning, warn
from ..data import words
from .account import Account
from .faults import FaultyTableError
from .formats.sources import open_sheets
from .layout.assembly import assemble
from .layout.compound import with_groups_apart, with_headings_apart, with_periods_apart
from .layout.corner import (
    Corner,
    Resemblance,
    find_corner,
    rectangular_corner,
    resemblance_to_flows,
)
from .layout.headers import all_named, find_header
from .layout.long import has_pairs, read_long
from .layout.matrix import read_matrix
from .layout.records import Columns, Options, Records
from .layout.selection import (
    as_texts,
    counted,
    rows_to_skip,
    select_groups,
    select_zones,
    without_rows,
)
from .sheet import TOP, NoTableError, Sheet, Sheets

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
    if corner is None:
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


def _no_table(sheet: Sheet, given: Mapping[str, Columns]) -> NoTableError:
    """Why nothing was found: a column that the user named is not there, or else in general."""
    n_cells = np.count_nonzero(sheet.codes[:TOP], axis=1)
    titles = sheet.row(int(n_cells.argmax()))
    try:
        for argument, name in given.items():
            all_named(name, titles, argument)
    except InputError as error:
        return NoTableError(str(error))
    fullest = names(filter(None, titles), 8)
    return NoTableError(
        "No table of flows was found: neither columns of origins and destinations, nor a matrix "
        f"with the same zones along both sides. Its fullest row has {fullest}. "
        "Name the columns with origin=, destination= and flow=, or check sep= and header=. "
        "If its rows and columns are different sets of zones, give rows=."
    )


def _find_table(sheet: Sheet, options: Options) -> tuple[Sheet, Reader]:
    """The sheet, rearranged if need be, and how to read it. The surest layouts are tried first."""
    if len(sheet.codes) == 1:
        raise NoTableError("It has one row and no data under it. Check the export.")
    columns = {"origin": options.origin, "destination": options.destination, "flow": options.flow}
    given = {argument: name for argument, name in columns.items() if name is not None}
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
    raise _no_table(sheet, given)


def _only_table(sheets: Sheets, options: Options, skip: list[int]) -> tuple[str, Sheet, Reader]:
    found = []
    for title, load in sheets.items():
        try:
            found.append((title, *_find_table(without_rows(load(), skip), options)))
        except NoTableError:
            if len(sheets) == 1:
                raise
    if len(found) != 1:
        titles = names([title for title, _, _ in found] or sheets, 30)
        choose = f"Choose sheet= from {titles}."
        if found:
            raise FaultyTableError(f"Several sheets hold a table of flows. {choose}")
        raise InputError(f"No sheet seems to hold a table of flows. {choose}")
    return found[0]


def _read_frame(
    sheet: Sheet, read: Reader, options: Options, where: Mapping[str, object], account: Account
) -> pd.DataFrame:
    records = select_groups(sheet, read(options, account), where, account)
    if options.count:
        records = counted(sheet, records, account)
    if records.of_persons and options.totals is None:
        # No person is the sum of others, so the figures are not searched for totals.
        zones = (zone for end in records.ends for zone in end.names)
        options = replace(options, totals=[x for x in zones if words.says(words.TOTAL, x)])
    return select_zones(assemble(sheet, records, options, account), where, account)


def _file_name(path: FilePath | IO[Any]) -> str:
    if hasattr(path, "read"):
        return Path(str(getattr(path, "name", "The file"))).name
    return Path(str(path)).name


def read_flows(
    path: FilePath | IO[Any],
    rows: str | None = None,
    sheet: str | int | None = None,
    *,
    origin: str | int | Sequence[str | int] | None = None,
    destination: str | int | Sequence[str | int] | None = None,
    time: str | int | None = None,
    flow: str | int | Sequence[str | int] | None = None,
    zero: str | Iterable[str] = (),
    missing: str | Iterable[str] = (),
    decimal: str | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    layout: str | None = None,
    header: int | None = None,
    labels: str | None = None,
    totals: str | Iterable[str] | None = None,
    unmatched: str | None = None,
    where: Mapping[str, object] | None = None,
    skip: int | Iterable[int] = (),
    count: bool = False,
) -> pd.DataFrame:
    """Read a table of flows as an office or a spreadsheet saved it.

    Parameters
    ----------
    path : str, path or file
        Delimited text, gzipped or not; xlsx, xls or ods; Parquet; or Stata. Parquet needs
        the extra ``parquet``.
    rows : {"origin", "destination"}, optional
        What the rows of a matrix are. It is needed if the file does not say.
    sheet : str or int, optional
        A sheet's name, or its position from 0. It is needed if several hold a table.
    origin, destination, time, flow : str or int, optional
        The columns of a long table, by name or by position from 0. ``time=False`` takes none.
        A list for ``origin`` or ``destination`` joins several columns, such as a state's code and
        a county's, with hyphens. A list for ``flow`` takes a column for each group, such as ages.
    zero, missing : str or list of str
        Marks that mean no moves, such as ``"-"`` or ``""`` for a blank; and marks or numbers that
        mean unknown.
    decimal : {".", ","}, optional
        The decimal mark. The other one separates thousands.
    sep, encoding : str, optional
        The separator and the encoding of a text file.
    layout : {"long", "matrix"}, optional
        A row for each pair, or zones along both sides.
    header : int, optional
        The row of column names or of zones, counted from 1; 0 if a long table has none.
    labels : {"names", "codes"}, optional
        Which to take where there are both. By default, names if they are distinct.
    totals : list of str, optional
        The labels of totals, in place of those recognised; ``[]`` for none.
    unmatched : {"keep", "drop"}, optional
        What to do with labels on one side of a matrix only. By default a few are dropped and
        many are kept, with a warning.
    where : dict, optional
        Keep only the figures with these labels, such as ``{"sex": "Women", "time": [2020, 2021]}``.
        The keys are columns of the result.
    skip : int or list of int, optional
        How many rows to pass over at the top, or a list of the rows to pass over, counted from 1.
    count : bool
        Whether each row is one person, so that the flows are the numbers of rows for each pair
        and period.

    Returns
    -------
    DataFrame
        ``origin`` and ``destination`` as text, ``time`` if there are periods, ``flow``, and any
        further columns of a long table. ``attrs["account"]`` says what was read and left out,
        and ``attrs["renamed"]`` has the file's own titles of a long table's four columns.

    Examples
    --------
    >>> import migstats as ms
    >>> matrix = ms.datasets.dionne_example.load_pandas().flows
    >>> matrix.rename_axis("origin").to_csv("flows.csv")
    >>> flows = ms.read_flows("flows.csv")
    >>> list(flows.columns), len(flows)
    (['origin', 'destination', 'flow'], 9)
    >>> print(flows.attrs["account"])
    Source: flows.csv.
    Text separated by commas.
    A matrix with origins in rows, going by 'origin'.
    Read 9 rows for 3 zones. The flows total ...
    """
    check_choice("rows", rows, (None, *words.ENDS))
    check_choice("decimal", decimal, (None, ".", ","))
    check_choice("layout", layout, (None, "long", "matrix"))
    check_choice("labels", labels, (None, "names", "codes"))
    check_choice("unmatched", unmatched, (None, "keep", "drop"))
    options = Options(
        rows=rows,
        layout=layout,
        header=header,
        origin=origin,
        destination=destination,
        time=time,
        flow=flow,
        labels=labels,
        unmatched=unmatched,
        totals=None if totals is None else as_texts(totals),
        decimal=decimal,
        zero=as_texts(zero),
        missing=as_texts(missing),
        count=count,
    )
    if count and (flow is not None or layout == "matrix"):
        raise InputError("count=True counts the rows of a long table. Leave out flow= and layout=.")
    where = {} if where is None else where
    if not isinstance(where, Mapping):
        raise InputError(f"where= takes a dict such as {{'sex': 'Women'}}, not {where!r}.")
    skipped = rows_to_skip(skip)
    both = set(options.zero) & set(options.missing)
    if both:
        raise InputError(f"{names(both)} is in both zero= and missing=. Keep it in one.")
    name = _file_name(path)
    guess_ends = origin is None and destination is None
    account = Account()
    try:
        sheets = open_sheets(path, sheet, sep, encoding, account, guess_ends)
        title, grid, read = _only_table(sheets, options, skipped)
        # This frees the bytes of the file.
        del sheets
        if title:
            name += f", sheet {title!r}"
        if skipped:
            account.add(f"Left out, as skip= says: {plural(len(set(skipped)), 'row')}.")
        frame = _read_frame(grid, read, options, where, account)
    except RefusalError as error:
        # A copy keeps the error's class and attributes.
        named = copy(error)
        named.args = (f"{name}: {error}",)
        raise named from error.__cause__
    # Plain text, because pandas copies, compares and saves attrs.
    frame.attrs["account"] = "\n".join([f"Source: {name}.", *account.lines])
    if account.titles:
        frame.attrs["renamed"] = account.titles
    for text in account.warnings:
        warn(f"{name}: {text}", DataWarning)
    return frame
