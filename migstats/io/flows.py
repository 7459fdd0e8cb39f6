"""read_flows, and its choice of sheet and layout."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import IO, Any

import pandas as pd

from .._files import FilePath
from ..core.messages import names
from ..core.options import check_choice
from ..core.warnings import DataWarning, warn
from . import words
from .account import Account
from .assembly import assemble
from .corner import find_corner, rectangular_corner, with_periods_apart
from .headers import find_header, named
from .long import has_pairs, read_long
from .matrix import read_matrix
from .records import Options, Records
from .sheet import TOP, NoTableError, Sheet, as_text
from .sources import open_sheets

Reader = Callable[[Options, Account], Records]


def _find_table(sheet: Sheet, options: Options) -> tuple[Sheet, Reader]:
    if len(sheet.codes) == 1:
        raise NoTableError("It has one row and no data under it. Check the export.")
    header = None if options.layout == "matrix" else find_header(sheet, options)
    given = {x: name for x in (*words.ENDS, "flow") if (name := getattr(options, x)) is not None}
    long = options.layout == "long" or (options.layout is None and given)
    if header and (long or has_pairs(sheet, header)):
        return sheet, partial(read_long, sheet, header)
    top = sheet.codes[:TOP]
    titles = sheet.row(int((top != 0).sum(axis=1).argmax()))
    if not long:
        apart = with_periods_apart(sheet)
        row = int(sheet.lines.searchsorted(options.header)) if options.header else None
        if apart is not sheet and (corner := find_corner(apart, row)):
            return apart, partial(read_matrix, apart, corner)
        if (corner := find_corner(sheet, row)) is None and header is None:
            corner = rectangular_corner(sheet, row)
            # Any table of figures has this shape, so something must say that it holds flows.
            if corner and options.layout is None and not options.rows:
                said = sheet.texts(top[: corner.row + 2].ravel())
                labels = top[corner.row + 1 :, corner.column]
                distinct = len(set(labels)) > 0.8 * len(labels)
                corner = corner if distinct and any(map(words.ends_named, said)) else None
        if corner:
            return sheet, partial(read_matrix, sheet, corner)
        if header:
            return sheet, partial(read_long, sheet, header)
    try:
        for argument, name in given.items():
            named(name, titles, argument)
    except ValueError as error:
        raise NoTableError(str(error)) from None
    fullest = names(filter(None, titles), 8)
    raise NoTableError(
        "No table of flows was found: neither columns of origins and destinations, nor a matrix "
        f"with the same zones along both sides. Its fullest row has {fullest}. "
        "Name the columns with origin=, destination= and flow=, or check sep= and header=."
    )


def _only_table(
    sheets: dict[str, Callable[[], Sheet]], options: Options
) -> tuple[str, Sheet, Reader]:
    found = []
    for title, load in sheets.items():
        try:
            found.append((title, *_find_table(load(), options)))
        except NoTableError:
            if len(sheets) == 1:
                raise
    if len(found) != 1:
        titles = names([title for title, _, _ in found] or sheets, 30)
        how_many = "Several sheets hold" if found else "No sheet seems to hold"
        raise ValueError(f"{how_many} a table of flows. Choose sheet= from {titles}.")
    return found[0]


def _texts(given: str | Iterable[str]) -> list[str]:
    return [as_text(mark) for mark in (given if pd.api.types.is_list_like(given) else [given])]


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
        Whether each row is one person, so that the flows are the numbers of rows.

    Returns
    -------
    DataFrame
        ``origin`` and ``destination`` as text, ``time`` if there are periods, ``flow``, and any
        further columns of a long table. ``attrs["account"]`` says what was read and left out.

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
        rows, layout, header, origin, destination, time, flow, labels, unmatched,
        None if totals is None else _texts(totals), decimal, _texts(zero), _texts(missing),
    )  # fmt: skip
    if both := set(options.zero) & set(options.missing):
        raise ValueError(f"{names(both)} is in both zero= and missing=. Keep it in one.")
    name = Path(str(getattr(path, "name", "The file") if hasattr(path, "read") else path)).name
    account = Account()
    try:
        title, grid, read = _only_table(open_sheets(path, sheet, sep, encoding, account), options)
        if title:
            name += f", sheet {title!r}"
        frame = assemble(grid, read(options, account), options, account)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error.__cause__
    # Plain text, because pandas copies, compares and saves attrs.
    frame.attrs["account"] = "\n".join([f"Source: {name}.", *account.lines])
    for text in account.warnings:
        warn(f"{name}: {text}", DataWarning)
    return frame
