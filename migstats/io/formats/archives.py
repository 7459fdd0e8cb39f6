"""Zip archives. Each file counts as a sheet, and a workbook's are called ``book.xlsx/sheet``."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..._support.errors import InputError, RefusalError
from ..._support.messages import names
from ..account import Account
from ..sheet import NoTableError, Sheet, Sheets
from .content import check_file_size, opening, read_content

ZIP = b"PK\x03\x04"
_EMPTY_ZIP = b"PK\x05\x06"
# An ods, xlsx or xlsb file is a zip archive too.
_WORKBOOK_PART = re.compile(r"^content\.xml$|/workbook\.(xml|bin)$", re.I)
# Folders, hidden files, and what macOS and Excel leave behind.
_CLUTTER = re.compile(r"/$|(^|/)(__MACOSX/|\.[^./]|~\$)")
_TABLES = re.compile(
    r"\.(csv|tsv|tab|txt|dat|px|xls[xmb]?|ods|parquet|dta|rda|rdata|rds|sav)(\.gz)?$", re.I
)
_WORKBOOKS = re.compile(r"\.(xls[xmb]?|ods|rda|rdata)$", re.I)
_ABOUT = re.compile(r"read_?me|meta_?data|licen[cs]e|codebook", re.I)

# Opens one file, from its bytes, its name and the sheet that is wanted.
Opener = Callable[[bytes, str, str | int | None, Account], Sheets]


def members_of(raw: bytes) -> list[str] | None:
    """The files in a zip archive; None for anything else, such as a workbook."""
    if not raw.startswith((ZIP, _EMPTY_ZIP)):
        return None
    with opening("a workbook or a zip archive"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        files = archive.namelist()
    if any(map(_WORKBOOK_PART.search, files)):
        return None
    return [file for file in files if not _CLUTTER.search(file)]


def _extracted(raw: bytes, member: str) -> bytes:
    with opening("a zip archive"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_file_size(archive.getinfo(member).file_size)
        with archive.open(member) as stream:
            content = read_content(stream)
    if members_of(content) is not None:
        raise InputError(f"{member!r} is an archive within an archive. Unpack it.")
    return content


def _chosen(members: list[str], wanted: str | int | None) -> tuple[list[str], str | int | None]:
    """The files that sheet= allows, and the sheet that it names within a workbook."""
    tables = [member for member in members if _TABLES.search(member)] or members
    tables = [member for member in tables if not _ABOUT.search(Path(member).name)] or tables
    if not tables:
        raise InputError("It is empty.")
    if wanted is None:
        return tables, None
    asked = str(wanted)
    by_path = [member for member in members if member == asked]
    by_name = [member for member in members if Path(member).name == asked]
    if by_path or by_name:
        return by_path or by_name, None
    for member in members:
        if asked.startswith(f"{member}/"):
            return [member], asked.removeprefix(f"{member}/")
    if len(tables) == 1 and _WORKBOOKS.search(tables[0]):
        return tables, wanted
    if wanted in range(len(tables)):
        return [tables[int(wanted)]], None
    raise InputError(f"It has no sheet {wanted!r}. Choose sheet= from {names(tables, 30)}.")


def _sheet_name(member: str, title: str) -> str:
    return "/".join(filter(None, (member, title)))


def archive_sheets(
    raw: bytes, members: list[str], wanted: str | int | None, opener: Opener, account: Account
) -> Sheets:
    tables, inner = _chosen(members, wanted)
    if len(tables) == 1:
        sheets = opener(_extracted(raw, tables[0]), tables[0], inner, account)
        return {_sheet_name(tables[0], title): load for title, load in sheets.items()}
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_file_size(sum(archive.getinfo(member).file_size for member in tables))

    def load(member: str, title: str) -> Sheet:
        """Among several files, whatever is said of one must name it."""
        own = Account()
        try:
            sheet = opener(_extracted(raw, member), member, title or None, own)[title]()
        except NoTableError:
            raise
        except RefusalError as error:
            text = f"{member}: {error} Choose sheet= from {names(tables, 30)}."
            raise type(error)(text) from None
        for text in own.lines:
            account.add(f"{member}: {text}", warning=text in own.warnings)
        return sheet

    found: Sheets = {}
    for member in tables:
        titles = [""]
        if _WORKBOOKS.search(member):
            titles = list(opener(_extracted(raw, member), member, None, Account()))
        for title in titles:
            found[_sheet_name(member, title)] = partial(load, member, title)
    return found
