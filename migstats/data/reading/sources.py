"""Opening a file, whose kind is judged by its content rather than its name."""

from __future__ import annotations

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._extras import require
from ...base.limits import check_bytes, check_cells
from ...base.warnings import names
from .account import Account
from .sheet import Sheet, build_sheet
from .text import read_text

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_CHUNK = 1 << 24


def _bounded(stream: Any) -> bytes:
    parts, size = [], 0
    while part := stream.read(_CHUNK):
        parts.append(part.encode() if isinstance(part, str) else part)
        check_bytes(size := size + len(part), "file_bytes", "It")
    return b"".join(parts)


def _content(source: Any) -> bytes:
    if hasattr(source, "read"):
        raw = _bounded(source)
    else:
        path = Path(source).expanduser()
        if not path.exists() or path.is_dir():
            raise FileNotFoundError(f"There is no file {source}. Check its name and its folder.")
        check_bytes(path.stat().st_size, "file_bytes", "It")
        with path.open("rb") as stream:
            raw = _bounded(stream)
    if raw.startswith(b"\x1f\x8b"):
        try:
            return _bounded(gzip.open(io.BytesIO(raw)))
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError("Its compression is damaged. Download it again.") from error
    return raw


@contextmanager
def _opening(kind: str) -> Iterator[None]:
    """Libraries report damage in many ways; users need one."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        if "migstats.limits" in str(error):
            raise
        raise ValueError(
            f"It cannot be opened as {kind} ({error}). It may be damaged, encrypted or an archive: "
            "unpack it, or save it again."
        ) from error


def _check_workbook(raw: bytes) -> None:
    """calamine fills the rectangle around the cells, so one stray cell can exhaust the memory."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = archive.infolist()
        check_bytes(sum(m.file_size for m in members), "workbook_bytes", "Unpacked, the workbook")
        for member in (m for m in members if re.match(r"xl/worksheets/[^/]+\.xml", m.filename)):
            height = width = 0
            with archive.open(member) as stream:
                while part := stream.read(_CHUNK):
                    if cells := _FILLED_CELL.findall(part):
                        last = max({letters for letters, _ in cells}, key=lambda x: (len(x), x))
                        number = sum(26**k * (char - 64) for k, char in enumerate(last[::-1]))
                        height, width = max(height, int(cells[-1][1])), max(width, number)
                    check_cells(height * width, "A sheet", "Delete any stray, distant cell.")


def _worksheet(workbook: Any, name: str) -> Sheet:
    with _opening("a workbook"):
        sheet = workbook.get_sheet_by_name(name)
        check_cells((sheet.total_height + 1) * (sheet.total_width + 1), "The sheet", "Split it.")
        rows = sheet.to_python(skip_empty_area=False) if sheet.height else []
    columns = [
        pd.factorize(np.array([str(v) if isinstance(v, bool) else v for v in column], dtype=object))
        for column in zip(*rows, strict=True)
    ]
    return build_sheet([columns] if columns else [])


def _workbook_sheets(raw: bytes, wanted: str | int | None) -> dict[str, Callable[[], Sheet]]:
    from python_calamine import CalamineWorkbook

    with _opening("a workbook"):
        if raw.startswith(b"PK"):
            _check_workbook(raw)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    titles = workbook.sheet_names
    if wanted is not None:
        if str(wanted) not in titles and wanted not in range(len(titles)):
            raise ValueError(f"It has no sheet {wanted!r}. Choose sheet= from {names(titles, 30)}.")
        by_place = isinstance(wanted, int) and wanted < len(titles)
        titles = [titles[int(wanted)] if by_place else str(wanted)]
    return {title: partial(_worksheet, workbook, title) for title in titles}


def frame_sheet(frame: pd.DataFrame) -> Sheet:
    check_cells(frame.size, "The file", "Split it.")
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(names=[name or "" for name in frame.index.names])
    header = [(np.zeros(1, dtype=int), [str(name)]) for name in frame.columns]
    body = [pd.factorize(values) for _, values in frame.items()]
    sheet = build_sheet([header, body] if header else [])
    sheet.frame, sheet.lines = frame, sheet.lines - 1
    return sheet


def _parquet(raw: bytes) -> Sheet:
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    with _opening("Parquet"):
        shape = parquet.ParquetFile(io.BytesIO(raw)).metadata
        check_cells(shape.num_rows * shape.num_columns, "The file", "Split it.")
        return frame_sheet(pd.read_parquet(io.BytesIO(raw)))


def _stata(raw: bytes) -> Sheet:
    with _opening("Stata data"):
        return frame_sheet(pd.read_stata(io.BytesIO(raw)))


def open_sheets(
    source: Any, sheet: str | int | None, sep: str | None, encoding: str | None, account: Account
) -> dict[str, Callable[[], Sheet]]:
    """A way to load each sheet, by its name; other files have one, with no name."""
    raw = _content(source)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook_sheets(raw, sheet)
    if sheet is not None:
        raise ValueError("It is not a workbook, so it has no sheets. Leave out sheet=.")
    if raw.startswith(b"PAR1"):
        return {"": partial(_parquet, raw)}
    if re.match(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", raw):
        return {"": partial(_stata, raw)}
    return {"": partial(read_text, raw, sep, encoding, account)}
