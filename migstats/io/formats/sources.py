"""Opening a file, whose kind is judged by its content rather than its name."""

from __future__ import annotations

import io
import re
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas.api.types import is_scalar

from ..._support.errors import InputError
from ..._support.extras import require
from ..._support.files import FilePath
from ..._support.messages import names
from ..account import Account
from ..sheet import Sheet, Sheets, build_sheet, check_size, header_block
from .archives import ZIP, archive_sheets, members_of
from .content import opening, read_content
from .packages import R_DATA, SPSS, check_readable, r_frames, spss_frame
from .pcaxis import is_pcaxis, read_pcaxis
from .sdmx import as_ordinary
from .text import read_text
from .workbooks import Faults, check_extent, inspect

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

# How each kind of file begins. Older Stata files give their version, byte order and type.
_XLS = b"\xd0\xcf\x11\xe0"
_PARQUET = b"PAR1"
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")


def _write_faults(rows: list[list[Any]], faults: Faults) -> None:
    """Put in the cells that calamine reads as blanks, which may lie beyond all the others."""
    height, width = np.max([*faults], axis=0) + 1
    if rows:
        height = max(height, len(rows))
        width = max(width, len(rows[0]))
    check_extent(height, width)
    rows += [[] for _ in range(height - len(rows))]
    for cells in rows:
        cells += [""] * (width - len(cells))
    for (row, column), text in faults.items():
        rows[row][column] = text


def _worksheet(workbook: CalamineWorkbook, name: str, faults: Faults) -> Sheet:
    with opening("a workbook"):
        sheet = workbook.get_sheet_by_name(name)
        check_extent(sheet.total_height + 1, sheet.total_width + 1)
        rows = sheet.to_python(skip_empty_area=False) if sheet.height else []
        if faults:
            _write_faults(rows, faults)
    columns = []
    for column in zip(*rows, strict=True):
        # pandas would take True for the number 1.
        cells = [str(cell) if isinstance(cell, bool) else cell for cell in column]
        columns.append(pd.factorize(np.array(cells, dtype=object)))
    return build_sheet([columns] if columns else [])


def _wanted_title(titles: list[str], wanted: str | int) -> str:
    if str(wanted) not in titles and wanted not in range(len(titles)):
        raise InputError(f"It has no sheet {wanted!r}. Choose sheet= from {names(titles, 30)}.")
    if isinstance(wanted, int) and wanted < len(titles):
        return titles[wanted]
    return str(wanted)


def _workbook_sheets(raw: bytes, wanted: str | int | None, account: Account) -> Sheets:
    from python_calamine import CalamineWorkbook

    with opening("a workbook"):
        found: dict[Any, Faults] | None = inspect(raw)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    if found is None:
        text = "In this kind of workbook, cells in error look blank. Save it as xlsx."
        account.add(text, warning=True)
        found = {}
    titles = workbook.sheet_names
    faults = {title: found.get(title) or found.get(k, {}) for k, title in enumerate(titles)}
    if wanted is not None:
        titles = [_wanted_title(titles, wanted)]
    return {title: partial(_worksheet, workbook, title, faults[title]) for title in titles}


def frame_sheet(frame: pd.DataFrame) -> Sheet:
    check_size(frame.size)
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(names=[name or "" for name in frame.index.names])
    header = header_block(map(str, frame.columns))
    body = [pd.factorize(values) for _, values in frame.items()]
    sheet = build_sheet([header, body] if header else [])
    sheet.frame = frame
    # The header is no row of a frame, so the first row of data is row 1.
    sheet.lines = sheet.lines - 1
    return sheet


def _parquet(raw: bytes) -> Sheet:
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    with opening("Parquet"):
        shape = parquet.ParquetFile(io.BytesIO(raw)).metadata
        check_size(shape.num_rows * shape.num_columns)
        return frame_sheet(pd.read_parquet(io.BytesIO(raw)))


def _stata(raw: bytes) -> Sheet:
    with opening("Stata data"):
        return frame_sheet(pd.read_stata(io.BytesIO(raw)))


def _r_sheet(frame: pd.DataFrame) -> Sheet:
    # A column may hold lists, such as shapes, which cannot be coded.
    with opening("R data"):
        nested = [name for name, cells in frame.items() if not all(map(is_scalar, cells[:1]))]
        return frame_sheet(frame.drop(columns=nested))


def _r_sheets(raw: bytes, wanted: str | int | None) -> Sheets:
    frames = r_frames(raw)
    titles = list(frames) if wanted is None else [_wanted_title(list(frames), wanted)]
    return {title: partial(_r_sheet, frames[title]) for title in titles}


def open_sheets(
    source: FilePath | IO[Any],
    sheet: str | int | None,
    sep: str | None,
    encoding: str | None,
    account: Account,
    guess_ends: bool = True,
) -> Sheets:
    """A way to load each sheet, by its name; other files have one, with no name.

    With ``guess_ends``, a title such as Eurostat's ``geo`` gains the end that it stands for.
    """

    def opener(raw: bytes, name: str, sheet: str | int | None, account: Account) -> Sheets:
        if raw.startswith((ZIP, _XLS)):
            return _workbook_sheets(raw, sheet, account)
        if R_DATA.match(raw):
            return _r_sheets(raw, sheet)
        if sheet is not None:
            raise InputError("It is not a workbook, so it has no sheets. Leave out sheet=.")
        if raw.startswith(_PARQUET):
            return {"": partial(_parquet, raw)}
        if _STATA.match(raw):
            return {"": partial(_stata, raw)}
        if SPSS.match(raw):
            return {"": lambda: frame_sheet(spss_frame(raw))}
        check_readable(raw)
        if is_pcaxis(raw):
            return {"": partial(read_pcaxis, raw, encoding, guess_ends, account)}
        text = partial(read_text, raw, sep, encoding, account)
        return {"": lambda: as_ordinary(text(), Path(name).name, guess_ends, account)}

    raw = read_content(source)
    members = members_of(raw)
    if members is not None:
        return archive_sheets(raw, members, sheet, opener, account)
    name = getattr(source, "name", "") if hasattr(source, "read") else source
    return opener(raw, str(name), sheet, account)
