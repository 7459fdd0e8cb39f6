"""Text files of records, as far as DuckDB must be told how to read them, or cannot say why not."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from .._support.errors import InputError
from .._support.messages import plural
from ..tables.plain import from_spreadsheet_cell
from .formats.content import opening
from .sheet import as_text

_SEPARATORS = ",;\t|"
# Excel's first line, such as sep=;
_DECLARED = re.compile(r'"?sep=(.)"?\W*')
_COMPRESSIONS = {".gz": "gzip", ".zst": "zstd"}
# The header is looked for in this much of a file.
_HEAD_BYTES = 1 << 18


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


def _head(file: Path, encoding: str | None) -> tuple[list[str], str]:
    """The first lines, and their encoding."""
    with _unpacked(file) as stream, opening(f"text, in {file.name}"):
        raw = stream.read(_HEAD_BYTES)
    encoding = encoding or ("utf-16" if raw.startswith(codecs.BOM_UTF16_LE) else "utf-8")
    try:
        text = raw.decode(encoding, "replace")
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not known. Try 'latin-1'.") from None
    return re.split(r"\r\n?|\n", text.lstrip("\ufeff")), encoding


def _separator(header: str, wanted: Collection[str]) -> str:
    """The one that shows most of the wanted columns. The rows have no say: some may be faulty."""

    def merit(separator: str) -> tuple[int, int]:
        titles = [title.strip(' "') for title in header.split(separator)]
        return sum(name in titles for name in wanted), len(titles)

    return max(_SEPARATORS, key=merit)


def dialect_of(
    file: Path, wanted: Collection[str], sep: str | None, encoding: str | None
) -> Dialect | None:
    """None for an empty file."""
    lines, encoding = _head(file, encoding)
    for skip, line in enumerate(lines):
        declared = _DECLARED.fullmatch(line)
        if declared:
            sep = sep or declared[1]
        elif line.strip():
            return Dialect(sep or _separator(line, wanted), encoding, skip)
    return None


def check_rows(file: Path, dialect: Dialect) -> None:
    """Name the first row that does not fit the header. It is slow, so it follows a failure."""
    if len(dialect.separator) != 1:
        return
    with _unpacked(file) as stream:
        lines = io.TextIOWrapper(stream, dialect.encoding, "replace", newline="")
        for _ in range(dialect.skip):
            next(lines)
        reader = csv.reader(lines, delimiter=dialect.separator, strict=True)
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
        except (OSError, UnicodeError):
            # The file is damaged in another way, of which DuckDB's own message tells.
            return
        if isinstance(lines.newlines, tuple):
            raise InputError(f"The lines of {file} end in different ways. Save it again as CSV.")
