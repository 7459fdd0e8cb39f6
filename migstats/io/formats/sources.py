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
from typing import IO, TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from ..._support.errors import InputError, LimitError
from ..._support.extras import require
from ..._support.files import FilePath
from ..._support.limits import check_bytes, check_memory
from ..._support.messages import names
from ..account import Account
from ..sheet import NoTableError, Sheet, build_sheet, check_size
from .pcaxis import is_pcaxis, read_pcaxis
from .sdmx import as_ordinary
from .text import read_text
from .workbooks import Faults, check_extent, inspect

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

_CHUNK = 1 << 24
# The bytes are held beside their decoded text and the parser's copy.
_COPIES = 4
_ZIP = b"PK\x03\x04"
_TABLES = re.compile(r"\.(csv|tsv|tab|txt|dat|px|xls[xmb]?|ods|parquet|dta)(\.gz)?$", re.I)
_WORKBOOKS = re.compile(r"\.(xls[xmb]?|ods)$", re.I)
_ABOUT = re.compile(r"read_?me|meta_?data|licen[cs]e|codebook", re.I)

# A way to load each sheet, by its name.
Sheets = dict[str, Callable[[], Sheet]]


def _check_size(size: int) -> None:
    check_bytes(size, "file_bytes", "It")
    check_memory(_COPIES * size, f"Reading {size:,} bytes or more", "Split the file.")


def _bounded(stream: IO[Any] | gzip.GzipFile, expected: int = 0) -> bytes:
    parts = []
    size = 0
    while part := stream.read(max(expected - size, _CHUNK)):
        parts.append(part.encode() if isinstance(part, str) else part)
        size = size + len(parts[-1])
        _check_size(size)
    return b"".join(parts)


def _content(source: FilePath | IO[Any]) -> bytes:
    if hasattr(source, "read"):
        raw = _bounded(cast(IO[Any], source))
    else:
        path = Path(source).expanduser()
        if not path.exists() or path.is_dir():
            raise FileNotFoundError(f"There is no file {source}. Check its name and its folder.")
        size = path.stat().st_size
        _check_size(size)
        with path.open("rb") as stream:
            raw = _bounded(stream, size)
    if raw.startswith(b"\x1f\x8b"):
        try:
            return _bounded(gzip.open(io.BytesIO(raw)))
        except (OSError, EOFError, zlib.error) as error:
            raise InputError("Its compression is damaged. Download it again.") from error
    return raw


def is_over_limit(error: Exception) -> bool:
    return isinstance(error, ValueError) and "over the limit of" in str(error)


@contextmanager
def _opening(kind: str) -> Iterator[None]:
    """Libraries report damage in many ways; users need one."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        if is_over_limit(error):
            raise
        if "Cell limit exceeded" in str(error):
            raise LimitError(
                f"A sheet is over the limit of the workbook reader ({error}). Delete any stray, "
                "distant cell, or save the sheet as CSV."
            ) from error
        raise InputError(
            f"It cannot be opened as {kind} ({error}). It may be damaged or encrypted: "
            "unpack it, or save it again."
        ) from error


def _worksheet(workbook: CalamineWorkbook, name: str, faults: Faults) -> Sheet:
    with _opening("a workbook"):
        sheet = workbook.get_sheet_by_name(name)
        check_extent(sheet.total_height + 1, sheet.total_width + 1)
        rows = sheet.to_python(skip_empty_area=False) if sheet.height else []
        if faults:
            height, width = np.max([*faults], axis=0) + 1
            height = max(height, len(rows))
            width = max(width, len(rows[0]) if rows else 0)
            check_extent(height, width)
            rows += [[] for _ in range(height - len(rows))]
            for cells in rows:
                cells += [""] * (width - len(cells))
            for (row, column), text in faults.items():
                rows[row][column] = text
    columns = [
        pd.factorize(np.array([str(v) if isinstance(v, bool) else v for v in column], dtype=object))
        for column in zip(*rows, strict=True)
    ]
    return build_sheet([columns] if columns else [])


def _workbook_sheets(raw: bytes, wanted: str | int | None, account: Account) -> Sheets:
    from python_calamine import CalamineWorkbook

    with _opening("a workbook"):
        found: dict[Any, Faults] | None = inspect(raw)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    if found is None:
        text = "In this kind of workbook, cells in error look blank. Save it as xlsx."
        account.add(text, warning=True)
    titles = workbook.sheet_names
    found = found or {}
    faults = {title: found.get(title) or found.get(k, {}) for k, title in enumerate(titles)}
    if wanted is not None:
        if str(wanted) not in titles and wanted not in range(len(titles)):
            raise InputError(f"It has no sheet {wanted!r}. Choose sheet= from {names(titles, 30)}.")
        by_place = isinstance(wanted, int) and wanted < len(titles)
        titles = [titles[int(wanted)] if by_place else str(wanted)]
    return {title: partial(_worksheet, workbook, title, faults[title]) for title in titles}


def frame_sheet(frame: pd.DataFrame) -> Sheet:
    check_size(frame.size)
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
        check_size(shape.num_rows * shape.num_columns)
        return frame_sheet(pd.read_parquet(io.BytesIO(raw)))


def _stata(raw: bytes) -> Sheet:
    with _opening("Stata data"):
        return frame_sheet(pd.read_stata(io.BytesIO(raw)))


def _members(raw: bytes) -> list[str] | None:
    """The files in a zip archive; None for anything else, such as a workbook."""
    if not raw.startswith((_ZIP, b"PK\x05\x06")):
        return None
    with _opening("a workbook or a zip archive"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        files = archive.namelist()
    if any(re.search(r"^content\.xml$|/workbook\.(xml|bin)$", x, re.I) for x in files):
        return None
    return [x for x in files if not re.search(r"/$|(^|/)(__MACOSX/|\.[^./]|~\$)", x)]


def _extracted(raw: bytes, member: str) -> bytes:
    with _opening("a zip archive"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        _check_size(archive.getinfo(member).file_size)
        with archive.open(member) as stream:
            content = _content(stream)
    if _members(content) is not None:
        raise InputError(f"{member!r} is an archive within an archive. Unpack it.")
    return content


def _archive_sheets(
    raw: bytes,
    members: list[str],
    wanted: str | int | None,
    opener: Callable[[bytes, str, str | int | None, Account], Sheets],
    account: Account,
) -> Sheets:
    """Each file counts as a sheet, and a workbook's sheets are called ``book.xlsx/sheet``."""
    tables = [x for x in members if _TABLES.search(x)] or members
    tables = [x for x in tables if not _ABOUT.search(Path(x).name)] or tables
    if not tables:
        raise InputError("It is empty.")
    inner: str | int | None = None
    if wanted is not None:
        asked = str(wanted)
        chosen = [x for x in members if x == asked] or [x for x in members if Path(x).name == asked]
        if chosen:
            tables = chosen
        elif books := [x for x in members if asked.startswith(f"{x}/")]:
            tables = books[:1]
            inner = asked[len(books[0]) + 1 :]
        elif len(tables) == 1 and _WORKBOOKS.search(tables[0]):
            inner = wanted
        elif wanted in range(len(tables)):
            tables = [tables[int(wanted)]]
        else:
            raise InputError(f"It has no sheet {wanted!r}. Choose sheet= from {names(tables, 30)}.")
    if len(tables) == 1:
        sheets = opener(_extracted(raw, tables[0]), tables[0], inner, account)
        return {"/".join(filter(None, (tables[0], x))): load for x, load in sheets.items()}
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        _check_size(sum(archive.getinfo(x).file_size for x in tables))

    def load(member: str, title: str) -> Sheet:
        own = Account()
        try:
            sheet = opener(_extracted(raw, member), member, title or None, own)[title]()
        except NoTableError:
            raise
        except ValueError as error:
            raise InputError(f"{member}: {error} Choose sheet= from {names(tables, 30)}.") from None
        for text in own.lines:
            account.add(f"{member}: {text}", warning=text in own.warnings)
        return sheet

    found: Sheets = {}
    for member in tables:
        book = _WORKBOOKS.search(member)
        for title in opener(_extracted(raw, member), member, None, Account()) if book else [""]:
            found[f"{member}/{title}" if title else member] = partial(load, member, title)
    return found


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
        if raw.startswith((_ZIP, b"\xd0\xcf\x11\xe0")):
            return _workbook_sheets(raw, sheet, account)
        if sheet is not None:
            raise InputError("It is not a workbook, so it has no sheets. Leave out sheet=.")
        if raw.startswith(b"PAR1"):
            return {"": partial(_parquet, raw)}
        if re.match(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", raw):
            return {"": partial(_stata, raw)}
        if is_pcaxis(raw):
            return {"": partial(read_pcaxis, raw, encoding, guess_ends, account)}
        text = partial(read_text, raw, sep, encoding, account)
        return {"": lambda: as_ordinary(text(), Path(name).name, guess_ends, account)}

    raw = _content(source)
    members = _members(raw)
    if members is not None:
        return _archive_sheets(raw, members, sheet, opener, account)
    name = getattr(source, "name", "") if hasattr(source, "read") else source
    return opener(raw, str(name), sheet, account)
