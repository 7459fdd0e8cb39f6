"""The files that go with a table of flows: populations, distances and boundaries."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._support.errors import InputError, RefusalError
from .._support.extras import require
from .._support.files import FilePath
from .._support.limits import check_bytes
from .._support.messages import names
from .._support.warnings import DataWarning, recording, warn
from ..data import words
from ..data.periods import period_in, periods_of
from ..numerics.arrays import Floats, Ints
from . import numbers
from .account import Account
from .faults import DoubtfulDecimalError, FaultyFigureError, FaultyTableError
from .flows import read_table
from .formats.sources import frame_sheet, open_sheets
from .layout.labels import clean, reconcile
from .sheet import NoTableError, Sheet, as_text

_SHAPES = "Give a column of zones, then one of populations, with periods in a column or across."
# The arguments of read_flows that each companion has too, as in population_sep=.
_OWN = "decimal|sep|encoding|sheet"
_BEFORE_OWN_ARGUMENT = re.compile(rf"(?<![\w'])(?=({_OWN})=)")
_FLOWS_ARGUMENT = re.compile(rf"(?<![\w'])(?!({_OWN})=)[a-z]+=")
_BETWEEN_SENTENCES = re.compile(r"(?<=\.) (?=[A-Z]|\w+=)")
# Zones are sought in so many columns from the left, and numbers in so many rows from the top.
_ZONE_COLUMNS = 10
_SAMPLED_ROWS = 200
# The two directions' distances are the same if they differ by less than this share.
_SYMMETRY = 1e-6
# A long table's column is never left to read_flows, which would prefer one of migrants.
_BY_NAME = {"flow": "distance"}
_THIRD_COLUMN = {"flow": 2}
_MATRIX = {"layout": "matrix"}
_SYMMETRIC_MATRIX = {"layout": "matrix", "rows": "origin"}


@dataclass(frozen=True)
class Companion:
    """How to open one file. ``usual`` is the flows' decimal mark, used if the file allows."""

    role: str
    usual: str | None = None
    decimal: str | None = None
    sep: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    # The labels of each of the flows' categories.
    groups: dict[str, set[str]] = field(default_factory=dict)

    def advice(self, text: str) -> str:
        """The message with this file's own arguments, and without those that only flows have."""
        first, *rest = _BETWEEN_SENTENCES.split(text)
        kept = [sentence for sentence in rest if not _FLOWS_ARGUMENT.search(sentence)]
        return _BEFORE_OWN_ARGUMENT.sub(f"{self.role}_", " ".join([first, *kept]))

    def refusal(self, error: RefusalError) -> str:
        """The error's message, with a remedy that suits this file."""
        text = str(error)
        if isinstance(error, DoubtfulDecimalError):
            # The flows' own decimal= would serve too, so it keeps its name.
            return f"{text.removesuffix('.')}, or {self.role}_decimal= for this file alone."
        if isinstance(error, FaultyFigureError):
            text = text.removesuffix(error.remedy) + "Correct it."
        return self.advice(text)


def _figures(sheet: Sheet, rows: Ints, columns: list[int], how: Companion) -> Floats:
    values = sheet.values[sheet.codes[rows][:, columns].ravel()]
    decimal = how.decimal or numbers.proven_decimal(values) or how.usual
    decimal = decimal or numbers.likely_decimal(values, sheet.separator)
    if decimal is None:
        doubtful = numbers.doubtful(values)
        if doubtful:
            raise DoubtfulDecimalError(
                f"{doubtful[0]!r} may have decimals or thousands. Give decimal='.' or ','."
            )
    found = numbers.to_numbers(values, decimal or ".")
    for k in np.flatnonzero(np.isnan(found)):
        text = as_text(values[k])
        if not numbers.is_mark(text):
            place = sheet.place(rows[k // len(columns)], columns[k % len(columns)])
            raise InputError(f"{text[:60]!r} in {place} is not a number. Correct it.")
    return found.reshape(len(rows), len(columns))


def _summed(series: pd.Series, groups: dict[str, list[str]], how: Companion) -> pd.Series:
    """Over the flows' categories. A label that the flows lack may be a total, unless a number."""
    for name, labels in groups.items():
        odd = sorted(x for x in set(labels) - how.groups[name] if not x.isdecimal())
        if odd:
            raise InputError(f"Its {name!r} has {names(odd)}, unlike the flows'. Drop any totals.")
    cells = series.index.to_frame(index=False).join(pd.DataFrame(groups))
    if cells.duplicated().any():
        return series
    parts = series.groupby(level=list(range(series.index.nlevels)), sort=False)
    return parts.sum().where(parts.count() == parts.size())


def _zone_column(sheet: Sheet, zones: pd.Index) -> tuple[int, pd.Series]:
    """The column that names most of the zones, and the zone of each of its rows, if any."""
    columns = []
    for codes in sheet.codes.T[:_ZONE_COLUMNS]:
        texts = sheet.texts(codes)
        tidy = clean(texts)[0]
        known = {str(zone): zone for zone in zones}
        spelt = reconcile(known, tidy.values())
        known |= {spelt[name]: zone for name, zone in known.items() if name in spelt}
        matched = [known.get(spelt.get(tidy[x], tidy[x])) for x in texts]
        columns.append(pd.Series(matched, dtype=object))
    own = int(np.argmax([labels.nunique() for labels in columns]))
    return own, columns[own]


def _population(sheet: Sheet, zones: pd.Index, how: Companion) -> pd.Series | pd.DataFrame:
    own, zone_of_row = _zone_column(sheet, zones)
    lacking = zones[~zones.isin(zone_of_row)]
    if len(lacking):
        raise InputError(f"It lacks the zone {names(lacking)}. Add it, spelt as in the flows.")
    rows = np.flatnonzero(zone_of_row.notna())
    # The header is the fullest row above the first zone.
    filled = np.count_nonzero(sheet.codes[: rows[0]], axis=1)
    titles = sheet.row(int(filled.argmax())) if len(filled) else [""] * sheet.codes.shape[1]
    free = [k for k in range(len(titles)) if k != own and not words.says(words.CODE, titles[k])]
    free = [
        k
        for k in free
        if any(map(numbers.is_number, sheet.texts(sheet.codes[rows[:_SAMPLED_ROWS], k])))
        or words.says(words.TIME, titles[k])
    ]
    times = [k for k in free if words.says(words.TIME, titles[k])][:1]
    dated = [k for k in free if period_in(titles[k])]
    index = pd.Index(zone_of_row[rows].tolist())
    if len(dated) > 1:
        values = _figures(sheet, rows, dated, how)
        return pd.DataFrame(values, index, periods_of([titles[k] for k in dated]))
    groups = {x: sheet.texts(sheet.codes[rows, k]) for k, x in enumerate(titles) if x in how.groups}
    free = [k for k in free if k not in times and titles[k] not in groups]
    people = [k for k in free if words.says(words.PEOPLE, titles[k])] or free
    if len(people) != 1:
        raise InputError(f"Which of {names(titles, 8)} is the population? {_SHAPES}")
    series = pd.Series(_figures(sheet, rows, people, how)[:, 0], index)
    if times:
        series.index = pd.MultiIndex.from_arrays([index, sheet.texts(sheet.codes[rows, times[0]])])
    if groups and series.index.has_duplicates:
        series = _summed(series, groups, how)
    repeated = series.index[series.index.duplicated()]
    if len(repeated):
        raise InputError(f"It repeats {names(repeated, 1)}. {_SHAPES}")
    return series.unstack() if times else series


def read_population(
    source: FilePath | pd.DataFrame, zones: pd.Index, how: Companion
) -> pd.Series | pd.DataFrame:
    """The populations of these zones, from a frame or a file's first sheet. Periods are text."""
    account = Account()
    name = "The population" if isinstance(source, pd.DataFrame) else Path(source).name
    try:
        if isinstance(source, pd.DataFrame):
            return _population(frame_sheet(source), zones, how)
        # A workbook's first sheet is its main one, but an archive's files are in no order.
        sheets = open_sheets(source, how.sheet, how.sep, how.encoding, account, guess_ends=False)
        if name.lower().endswith(".zip") and len({x.split("/")[0] for x in sheets}) > 1:
            raise InputError(f"It holds several files. Choose sheet= from {names(sheets, 30)}.")
        return _population(next(iter(sheets.values()))(), zones, how)
    except RefusalError as error:
        raise type(error)(f"{name}: {how.refusal(error)}") from None
    finally:
        # A wrong encoding may be why a zone is not found, so this is said on a refusal too.
        for text in account.warnings:
            warn(f"{name}: {how.advice(text)}", DataWarning)


def _is_symmetric(frame: pd.DataFrame) -> bool:
    matrix = frame.pivot(index="origin", columns="destination", values="flow")
    return not ((matrix - matrix.T).abs() > _SYMMETRY * matrix).any(axis=None)


def _distances(path: FilePath, how: Companion, decimal: str | None) -> pd.DataFrame:
    read = partial(
        read_table, path, of_flows=False, decimal=decimal, sep=how.sep, encoding=how.encoding,
        sheet=how.sheet, totals=[], time=False, missing=["", "-"],
    )  # fmt: skip
    attempts: list[dict[str, Any]] = [_BY_NAME, _THIRD_COLUMN, _MATRIX, _SYMMETRIC_MATRIX]
    faults = []
    for options in attempts:
        try:
            with recording() as cautions:
                frame = read(**options)
        except FaultyTableError as error:
            faults.append(error)
            continue
        except InputError:
            # The file has another layout.
            continue
        if options is _THIRD_COLUMN and frame.shape[1] > 3:
            continue
        if options is _SYMMETRIC_MATRIX and not _is_symmetric(frame):
            # The table could be read, so its only fault is that it does not say its direction.
            faults.clear()
            break
        for text, category in cautions.items():
            warn(how.advice(text), category)
        return frame.rename(columns={"flow": "distance"})
    if faults:
        raise InputError(how.refusal(faults[0]))
    raise InputError(
        f"{Path(path).name} needs the columns origin, destination and distance, or a matrix that "
        "is symmetric or has 'origin' in its corner."
    )


def _check_file(path: FilePath, how: Companion) -> None:
    """Refuse a file that cannot be opened, or has a sheet that cannot be loaded."""
    try:
        sheets = open_sheets(path, how.sheet, how.sep, how.encoding, Account())
        for load in sheets.values():
            try:
                load()
            except NoTableError:
                if len(sheets) == 1:
                    raise
    except RefusalError as error:
        raise type(error)(f"{Path(path).name}: {how.refusal(error)}") from None


def read_distances(path: FilePath, how: Companion) -> pd.DataFrame:
    """A long frame with a ``distance``. A matrix need not say its direction if it is symmetric."""
    try:
        if how.usual and not how.decimal:
            with suppress(InputError):
                return _distances(path, how, how.usual)
        return _distances(path, how, how.decimal)
    except RefusalError:
        # A fault of the file itself comes first, since it defeats every layout.
        _check_file(path, how)
        raise


def read_boundaries(path: FilePath) -> Any:
    geopandas = require("geopandas", "geo", "Reading boundaries")
    if not Path(path).exists():
        raise FileNotFoundError(f"There is no file {path}. Check its name and its folder.")
    check_bytes(Path(path).stat().st_size, "file_bytes", str(path))
    fault = InputError(f"{path} is not a map. Give GeoJSON, a GeoPackage or a shapefile.")
    try:
        shapes = geopandas.read_file(Path(path))
    except RuntimeError as error:
        raise fault from error
    if not isinstance(shapes, geopandas.GeoDataFrame):
        raise fault
    return shapes
