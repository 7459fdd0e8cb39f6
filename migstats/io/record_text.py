"""Text files of records, as far as DuckDB must be told how to read them, or cannot say why not."""

from __future__ import annotations

import csv
import io
import os
import re
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO

from .._support.errors import InputError
from .._support.messages import plural
from ..tables.plain import from_spreadsheet_cell
from . import numbers
from .account import Account
from .formats.content import CHUNK_BYTES, opening
from .formats.encoding import find_encoding
from .formats.packages import check_readable
from .sheet import as_text

_SEPARATORS = ",;\t|"
# Excel's first line, such as sep=;
_DECLARED = re.compile(r'"?sep=(.)"?\W*')
_COMPRESSIONS = {".gz": "gzip", ".zst": "zstd"}
# The header is looked for in this much of a file.
_HEAD_BYTES = 1 << 18
# The encodings that DuckDB reads reliably by itself.
NATIVE_ENCODINGS = ("utf-8", "latin-1")


@dataclass(frozen=True)
class Dialect:
    """``skip`` lines stand above the header."""

    separator: str
    encoding: str
    skip: int


def tidy_label(text: str) -> str:
    """As ``read_flows`` would give it."""
    return as_text(from_spreadsheet_cell(text))


@contextmanager
def _unpacked(file: Path) -> Iterator[IO[bytes]]:
    import pyarrow as pa

    compression = _COMPRESSIONS.get(file.suffix.lower())
    with file.open("rb") as stream:
        yield pa.CompressedInputStream(stream, compression) if compression else stream


def _whole_lines(raw: bytes, size: int) -> bytes:
    """A part of ``size`` bytes may end within a character."""
    return raw if len(raw) < size else raw[: raw.rfind(b"\n") + 1] or raw


def _head(file: Path, encoding: str | None, account: Account) -> tuple[list[str], str]:
    """The first lines, and their encoding."""
    with _unpacked(file) as stream, opening(f"text, in {file.name}"):
        raw = stream.read(_HEAD_BYTES)
    check_readable(raw)
    encoding = encoding or find_encoding(_whole_lines(raw, _HEAD_BYTES), account)
    try:
        text = raw.decode(encoding, "replace")
    except (LookupError, ValueError):
        raise InputError(f"encoding={encoding!r} is not known. Try 'latin-1'.") from None
    lines = re.split(r"\r\n?|\n", text.lstrip("\ufeff"))
    return lines if len(raw) < _HEAD_BYTES else lines[:-1] or lines, encoding


def late_encoding(file: Path, account: Account) -> str:
    """The encoding of a file whose head is plain ASCII. It is slow, so it follows a failure."""
    with _unpacked(file) as stream, opening(f"text, in {file.name}"):
        while True:
            part = stream.read(CHUNK_BYTES)
            if not part:
                return "utf-8"
            if not part.isascii():
                return find_encoding(_whole_lines(part, CHUNK_BYTES), account)


def _not_text(file: Path, encoding: str) -> InputError:
    return InputError(f"{file} is not {encoding} text throughout. Give encoding=.")


def copy_as_utf8(file: Path, encoding: str, folder: Path) -> Path:
    """A copy under ``folder``, within the same folders, since their names may be partitions."""
    copy = folder.joinpath(*Path(os.path.abspath(file)).parent.parts[1:], f"{file.name}.csv")
    copy.parent.mkdir(parents=True, exist_ok=True)
    with _unpacked(file) as stream, copy.open("w", encoding="utf-8", newline="") as target:
        try:
            shutil.copyfileobj(io.TextIOWrapper(stream, encoding, newline=""), target)
        except UnicodeError:
            raise _not_text(file, encoding) from None
    return copy


def _separator(header: str, wanted: Collection[str]) -> str:
    """The one that shows most of the wanted columns. The rows have no say: some may be faulty."""

    def merit(separator: str) -> tuple[int, int]:
        titles = [title.strip(' "') for title in header.split(separator)]
        return sum(name in titles for name in wanted), len(titles)

    return max(_SEPARATORS, key=merit)


def dialect_of(
    file: Path, wanted: Collection[str], sep: str | None, encoding: str | None, account: Account
) -> Dialect | None:
    """None for an empty file."""
    lines, encoding = _head(file, encoding, account)
    for skip, line in enumerate(lines):
        declared = _DECLARED.fullmatch(line)
        if declared:
            sep = sep or declared[1]
        elif line.strip():
            return Dialect(sep or _separator(line, wanted), encoding, skip)
    return None


def first_cells(file: Path, dialect: Dialect, title: str) -> list[str]:
    """The cells at the top of a column; none if it cannot be found."""
    lines = _head(file, dialect.encoding, Account())[0][dialect.skip :]
    if len(dialect.separator) == 1:
        with suppress(csv.Error):
            header, *rows = csv.reader(lines, delimiter=dialect.separator, skipinitialspace=True)
            titles = [tidy_label(text) for text in header]
            if title in titles:
                k = titles.index(title)
                return list({row[k].strip(): None for row in rows if len(row) > k})
    return []


def decimal_of(cells: list[str], separator: str) -> str | None:
    """The decimal mark of some weights; None if they are plain numbers, which need no help."""
    figures = [text for text in cells if numbers.is_number(text)]
    doubtful = numbers.doubtful(figures)
    if not any(re.search("[^-+.\\deE]|[.].*[.]", text) for text in figures):
        return None
    decimal = numbers.proven_decimal(figures)
    if decimal or not doubtful:
        return decimal or "."
    decimal = numbers.likely_decimal(figures, separator)
    if decimal is None:
        raise InputError(
            f"The weight {doubtful[0]!r} may have decimals or thousands. Give decimal='.' or ','."
        )
    return decimal


def check_rows(file: Path, dialect: Dialect) -> None:
    """Name the first row that does not fit the header. It is slow, so it follows a failure."""
    if len(dialect.separator) != 1:
        return
    with _unpacked(file) as stream:
        lines = io.TextIOWrapper(stream, dialect.encoding, newline="")
        reader = csv.reader(
            islice(lines, dialect.skip, None), delimiter=dialect.separator, strict=True
        )
        number = dialect.skip + 1
        try:
            width = len(next(reader))
            number = dialect.skip + reader.line_num + 1
            for row in reader:
                if row and len(row) != width:
                    raise InputError(
                        f"Line {number:,} of {file} has {plural(len(row), 'cell')}, and the first "
                        f"line {width}. Begin with the header, give every row as many cells, and "
                        f"put quotes around any cell that contains {dialect.separator!r}."
                    )
                number = dialect.skip + reader.line_num + 1
        except csv.Error:
            raise InputError(
                f"A quote in line {number:,} of {file} does not close at the end of its cell. "
                "Close it, and double any quote within a cell."
            ) from None
        except UnicodeError:
            raise _not_text(file, dialect.encoding) from None
        except OSError:
            # The file is damaged in another way, of which DuckDB's own message tells.
            return
        if isinstance(lines.newlines, tuple):
            raise InputError(f"The lines of {file} end in different ways. Save it again as CSV.")
