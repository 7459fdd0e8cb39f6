"""Writing files without ever leaving half of one."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from .errors import InputError

FilePath = str | os.PathLike[str]


def is_same_file(one: FilePath, other: FilePath) -> bool:
    """The file system is asked, since names may ignore case and a file may have several."""
    paths = [Path(path).expanduser() for path in (one, other)]
    try:
        return paths[0].samefile(paths[1])
    except OSError:
        return paths[0].resolve() == paths[1].resolve()


def check_not_an_input(path: FilePath, *inputs: object) -> None:
    """Inputs that are not paths are passed over."""
    if any(is_same_file(path, x) for x in inputs if isinstance(x, str | os.PathLike)):
        raise InputError(f"{path} is one of the inputs. Write to another file.")


@contextmanager
def _when_denied(message: str) -> Iterator[None]:
    """Windows, and shared drives elsewhere, tell of a lock or a missing right only on trying."""
    try:
        yield
    except OSError as error:
        if isinstance(error, PermissionError) or error.errno == errno.EBUSY:
            raise PermissionError(message) from error
        raise


@contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """A stream whose content replaces the file only if the block succeeds."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Give a file name.")
    if target.exists() and not target.is_file():
        # A device or a pipe must be written to, not replaced.
        with target.open("wb") as stream:
            yield stream
        return
    # Renaming over a file needs no right to write to it, so that is asked here.
    if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
        raise PermissionError(
            f"Cannot write {path}: it is read-only. Give another name, or make it writable."
        )
    closed_folder = f"Cannot write {path}: its folder is read-only. Choose another."
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(closed_folder)
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}")
    with _when_denied(closed_folder):
        stream = draft.open("wb")
    try:
        with stream:
            yield stream
        if target.exists():
            shutil.copymode(target, draft)
        with _when_denied(
            f"Cannot write {path}: it seems to be open in another program, such as Word or Excel. "
            "Close it there and try again, or give another name."
        ):
            draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
