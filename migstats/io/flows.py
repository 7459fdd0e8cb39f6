"""read_flows, and its choice of sheet and layout."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import fields
from itertools import product
from pathlib import Path
from typing import IO, Any

import pandas as pd

from .._support.errors import InputError, RefusalError
from .._support.files import FilePath
from .._support.messages import key_of, names, plural
from .._support.options import check_choice
from .._support.warnings import DataWarning, warn
from ..data import words
from .account import Account
from .commands import how_to_repeat
from .faults import FaultyTableError
from .formats.sources import open_sheets
from .guide import Guide, Proposal, best_readings, list_columns, proposal_of
from .layout.assembly import HALF_OF_FLOWS
from .layout.finding import Reader, find_any_table, find_paired_table, find_table, read_frame
from .layout.headers import is_list
from .layout.records import Options
from .layout.selection import as_texts, rows_to_skip, without_rows
from .sheet import NoTableError, Sheet, Sheets

# The order in which arguments are written out: from the file, through its table, to its cells.
_ORDER = (
    *("sheet", "encoding", "sep", "skip", "layout", "header", "rows", "origin", "destination"),
    *("time", "flow", "count", "labels", "totals", "unmatched", "decimal", "zero", "missing"),
    "where",
)
# How the formats mark the titles to which they have given an end.
_MARKED_ENDS = ("(origin)", "(destination)")


def _options(given: Mapping[str, Any], of_flows: bool) -> Options:
    check_choice("rows", given.get("rows"), (None, *words.ENDS))
    check_choice("decimal", given.get("decimal"), (None, ".", ","))
    check_choice("layout", given.get("layout"), (None, "long", "matrix"))
    check_choice("labels", given.get("labels"), (None, "names", "codes"))
    check_choice("unmatched", given.get("unmatched"), (None, "keep", "drop"))
    values: dict[str, Any] = {field.name: given.get(field.name) for field in fields(Options)}
    values |= {name: given.get(name, []) for name in ("zero", "missing")}
    values |= {"count": bool(given.get("count")), "of_flows": of_flows}
    options = Options(**values)
    if options.count and (options.flow is not None or options.layout == "matrix"):
        raise InputError("count=True counts the rows of a long table. Leave out flow= and layout=.")
    both = set(options.zero) & set(options.missing)
    if both:
        raise InputError(f"{names(both)} is in both zero= and missing=. Keep it in one.")
    return options


def _plain(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that are in use, as plain lists and text, which pandas can copy and save."""
    given = {name: value for name, value in arguments.items() if value is not None}
    where = given.get("where", {})
    if not isinstance(where, Mapping):
        raise InputError(f"where= takes a dict such as {{'sex': 'Women'}}, not {where!r}.")
    given["where"] = {key: as_texts(labels) for key, labels in where.items()}
    given["skip"] = [int(row) for row in rows_to_skip(given.get("skip", ()))]
    for name in ("zero", "missing", "totals"):
        if name in given:
            given[name] = as_texts(given[name])
    for name in ("origin", "destination", "flow"):
        if is_list(given.get(name)):
            given[name] = list(given[name])
    unused = [x for x in ("where", "skip", "zero", "missing", "count") if not given.get(x)]
    return {name: value for name, value in given.items() if name not in unused}


class _Reading:
    """One reading of a file. It remembers the likeliest sheets, so that a refusal can show it."""

    def __init__(self, path: FilePath | IO[Any], given: dict[str, Any], of_flows: bool) -> None:
        self._source = path
        self._given = given
        self._options = _options(given, of_flows)
        self._where = given.get("where", {})
        self._sheets: dict[str, Sheet] = {}
        # The name of the sheet, once one is chosen; it is empty if the file has no sheets.
        self._title: str | None = None
        self.account = Account()
        self.path = str(getattr(path, "name", "FILE") if hasattr(path, "read") else path)
        self.name = _file_name(path)

    def _open(self) -> Sheets:
        given = self._given
        ends = [given[name] for name in words.ENDS if name in given]
        marked = any(text.endswith(_MARKED_ENDS) for end in ends for text in as_texts(end))
        sheet, sep, encoding = (given.get(name) for name in ("sheet", "sep", "encoding"))
        return open_sheets(self._source, sheet, sep, encoding, self.account, marked or not ends)

    def _only_table(self, sheets: Sheets) -> tuple[Sheet, Reader]:
        skip = self._given.get("skip", [])
        if len(sheets) == 1:
            title, load = sheets.popitem()
            self._title = title
            self._sheets = {title: without_rows(load(), skip)}
            return find_any_table(self._sheets[title], self._options)
        found = {}
        # A sheet of notes may have two columns of like labels, so titles are tried first.
        for find in (find_table, find_paired_table):
            for title, load in sheets.items():
                with suppress(NoTableError):
                    sheet = without_rows(load(), skip)
                    self._sheets = self._sheets or {title: sheet}
                    table = find(sheet, self._options)
                    if table:
                        found[title] = (sheet, table)
            if found:
                self._sheets = {title: sheet for title, (sheet, _) in found.items()}
                break
        if len(found) == 1:
            self._title, (_, table) = found.popitem()
            return table
        choose = f"Choose sheet= from {names(found or sheets, 30)}."
        if found:
            raise FaultyTableError(f"Several sheets hold a table of flows. {choose}")
        raise InputError(f"No sheet seems to hold a table of flows. {choose}")

    def frame(self) -> pd.DataFrame:
        # The bytes of the file are freed as soon as the table is found.
        grid, read = self._only_table(self._open())
        if self._title:
            self.name += f", sheet {self._title!r}"
        if "skip" in self._given:
            n_rows = len(set(self._given["skip"]))
            self.account.add(f"Left out, as skip= says: {plural(n_rows, 'row')}.")
        if all(name in self._given for name in words.ENDS):
            self.account.withdraw("direction")
        return read_frame(grid, read, self._options, self._where, self.account)

    def arguments(self, settled: Mapping[str, Any]) -> dict[str, Any]:
        """Those that were given or settled, in their order."""
        sheet = {"sheet": self._title} if self._title else {}
        found = {**self.account.arguments, **self._given, **sheet, **settled}
        return {name: found[name] for name in _ORDER if name in found}

    def guide(self, refusal: RefusalError) -> Guide | None:
        if not self._sheets or not isinstance(refusal, InputError):
            return None
        # What the refused reading settled about the table no longer holds.
        settled = self.account.arguments
        self.account.arguments = {x: settled[x] for x in ("encoding", "sep") if x in settled}
        proposal = proposal_of(refusal)
        choosing = self._title is None
        attempts = [proposal] if proposal.arguments or choosing else []
        if attempts and self._options.layout is None:
            # A long table with few zones can pass for a matrix.
            attempts.append(Proposal({"layout": "long"}))
        for (title, sheet), first in product(self._sheets.items(), attempts):
            found = best_readings(sheet, self._options, self._where, first)
            if found:
                return self._guide_to(sheet, {"sheet": title} if choosing else {}, found)
        sheet = next(iter(self._sheets.values()))
        return Guide(list_columns(sheet, self._options.header), self.path)

    def _guide_to(
        self, sheet: Sheet, chosen: dict[str, Any], found: list[tuple[Proposal, Account]]
    ) -> Guide:
        readings = [self.arguments(chosen | x.arguments | own.arguments) for x, own in found]
        columns = list_columns(sheet, readings[0].get("header"))
        warnings = list(dict.fromkeys(text for _, own in found for text in own.warnings))
        halved = [text for text in warnings if key_of(text) == HALF_OF_FLOWS]
        if halved:
            return Guide(columns, self.path, warnings=halved)
        proposal = found[0][0]
        guessed = [*chosen, *proposal.arguments]
        return Guide(columns, self.path, readings, guessed, proposal.equals, warnings)


def read_table(path: FilePath | IO[Any], of_flows: bool = True, **arguments: Any) -> pd.DataFrame:
    """As ``read_flows``. A table of other figures, such as distances, gets no advice on flows."""
    reading = _Reading(path, _plain(arguments), of_flows)
    try:
        frame = reading.frame()
    except RefusalError as error:
        reason = f"{reading.name}: {error}"
        guide = reading.guide(error) if of_flows else None
        # A copy keeps the error's class and attributes.
        named = copy(error)
        named.args = ("\n".join([reason, *(guide.lines(python=True) if guide else [])]),)
        # The command line words these two parts in its own way.
        vars(named).update(reason=reason, guide=guide)
        raise named from error.__cause__
    account = reading.account
    settled = reading.arguments(account.arguments)
    # The account goes into reports, which should not show the folder.
    repeat = how_to_repeat(Path(reading.path).name, settled)
    # Plain text, because pandas copies, compares and saves attrs.
    frame.attrs["account"] = "\n".join([f"Source: {reading.name}.", *account.lines, repeat])
    frame.attrs["arguments"] = settled
    if account.titles:
        frame.attrs["renamed"] = account.titles
    for text in account.warnings:
        warn(f"{reading.name}: {text}", DataWarning)
    return frame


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
        Delimited text, gzipped or not; xlsx, xls or ods; Parquet; Stata; R's rda or rds; or SPSS's
        sav. Parquet needs the extra ``parquet``, and R and SPSS the extra ``statfiles``.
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
        ``attrs["arguments"]`` has the arguments that repeat the reading with nothing guessed,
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
    To repeat this reading: migstats read flows.csv --encoding utf-8 --sep , --layout matrix ...
    """
    return read_table(
        path,
        rows=rows,
        sheet=sheet,
        origin=origin,
        destination=destination,
        time=time,
        flow=flow,
        zero=zero,
        missing=missing,
        decimal=decimal,
        sep=sep,
        encoding=encoding,
        layout=layout,
        header=header,
        labels=labels,
        totals=totals,
        unmatched=unmatched,
        where=where,
        skip=skip,
        count=count,
    )
