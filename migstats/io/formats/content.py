"""The bytes of a file, within the limits, and one way to report that they are damaged."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, cast

from ..._support.errors import InputError, LimitError
from ..._support.files import FilePath
from ..._support.limits import check_bytes, check_memory

CHUNK_BYTES = 1 << 24
# The bytes are held beside their decoded text and the parser's copy.
_COPIES = 4
# How each kind of compressed file begins. R uses all three.
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
# calamine has no class of error for its own limit.
_CALAMINE_LIMIT = "Cell limit exceeded"


def check_file_size(size: int) -> None:
    check_bytes(size, "file_bytes", "It")
    check_memory(_COPIES * size, f"Reading {size:,} bytes or more", "Split the file.")


def _next_bytes(stream: IO[Any], size: int) -> bytes:
    try:
        part = stream.read(size)
        return part.encode() if isinstance(part, str) else part
    except ValueError as error:
        # The user's stream is closed, or was opened for writing or with the wrong encoding.
        raise InputError(
            f"It cannot be read ({error}). Give its path, or open it with mode 'rb'."
        ) from error


def _read_bounded(stream: IO[Any], expected: int = 0) -> bytes:
    """Reads in parts, so that a stream of unknown length is refused before it fills the memory."""
    parts: list[bytes] = []
    size = 0
    while True:
        part = _next_bytes(stream, max(expected - size, CHUNK_BYTES))
        if not part:
            return b"".join(parts)
        parts.append(part)
        size += len(part)
        check_file_size(size)


def read_content(source: FilePath | IO[Any]) -> bytes:
    """All the bytes, with any compression undone."""
    if hasattr(source, "read"):
        raw = _read_bounded(cast(IO[Any], source))
    else:
        path = Path(source).expanduser()
        if not path.exists() or path.is_dir():
            raise FileNotFoundError(f"There is no file {source}. Check its name and its folder.")
        size = path.stat().st_size
        check_file_size(size)
        try:
            with path.open("rb") as stream:
                raw = _read_bounded(stream, size)
        except PermissionError as error:
            raise PermissionError(
                f"Cannot read {source}. Close it if it is open in another program, such as Excel, "
                "or else check your right to read it."
            ) from error
    unpack = next((x for start, x in _COMPRESSIONS.items() if re.match(start, raw)), None)
    if unpack is None:
        return raw
    try:
        return _read_bounded(unpack(io.BytesIO(raw)))
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError("Its compression is damaged. Download it again.") from error


@contextmanager
def opening(kind: str) -> Iterator[None]:
    """Libraries report damage in many ways; users need one."""
    try:
        yield
    except (ImportError, MemoryError, LimitError):
        raise
    except Exception as error:
        if _CALAMINE_LIMIT in str(error):
            raise LimitError(
                f"A sheet is over the limit of the workbook reader ({error}). Delete any stray, "
                "distant cell, or save the sheet as CSV."
            ) from error
        raise InputError(
            f"It cannot be opened as {kind} ({error}). It may be damaged or encrypted: "
            "unpack it, or save it again."
        ) from error
