"""Delimited text: its encoding, its separator and its cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.limits import check_cells
from ..account import Account
from ..numbers import is_number
from ..sheet import Sheet, build_sheet, check_size
from .western import doubtful_word

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = set("àáâãäåæçèéêëíîïñóôõöøúûüßœÀÁÂÄÅÆÇÈÉÊÎÑÓÖØÜŒ\xa0’‘“”–—…°ºª²³¹«»€†‡©·")
# The first bytes of each code page's everyday characters. Misread text soon strays outside them.
_EVERYDAY = {
    "cp949": [*range(0xA1, 0xA4), *range(0xB0, 0xC9)],
    "cp932": [*range(0x81, 0x84), *range(0x88, 0x99)],
    "gb18030": [*range(0xA1, 0xA4), 0xA8, *range(0xB0, 0xD8)],
    "cp950": range(0xA1, 0xC7),
}
_OTHERS = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"]
_OTHERS += ["euc_jp", "mac_roman", "cp850"]
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_BLOCK_CELLS = 4_000_000
_BLOCK_BYTES = 6_000_000
# With this many rows for each column, a file is long.
_LONG = 10_000

# Some rows, as the codes and distinct values of each column.
Block = list[tuple[np.ndarray, np.ndarray]]


def _everyday_share(sample: bytes, encoding: str) -> float:
    try:
        text = sample.decode(encoding)
    except UnicodeDecodeError:
        return 0.0
    coded = [char.encode(encoding) for char in text if not char.isascii()]
    least = 0xA1 if encoding in ("cp949", "gb18030") else 0x40
    usual = [len(c) == 2 and c[0] in _EVERYDAY[encoding] and c[1] >= least for c in coded]
    return sum(usual) / len(usual)


def _code_page(raw: bytes) -> tuple[str, bool]:
    """A guess, and whether it is safe. Statistical detectors do badly on a few place names."""
    lines = (line for line in raw[:20_000_000].splitlines()[:-1] or [raw] if not line.isascii())
    sample = b"\n".join(islice(lines, 2000)) or raw[-100_000:]
    # A letter that first comes late in the file counts as much as any other.
    for byte in sorted(set(raw.translate(None, bytes(range(128)) + bytes(set(sample))))):
        at = raw.index(byte)
        sample += b"\n" + raw[raw.rfind(b"\n", 0, at) + 1 : at + 10_000].splitlines()[0]
    runs = re.findall(rb"[\x80-\xff]+", sample) or [b"\xff"]
    isolated = 2 * sum(map(len, runs)) <= 3 * len(runs)
    if isolated and set(sample.decode("cp1252", "replace")) - set(map(chr, range(128))) <= _WESTERN:
        return "cp1252", doubtful_word(sample.decode("cp1252")) is None
    if not sample.isascii():
        shares = {encoding: _everyday_share(sample, encoding) for encoding in _EVERYDAY}
        best = max(shares, key=shares.__getitem__)
        letters = len(re.findall(rb"[a-z]{2}[\x80-\xff]|[\x80-\xff][a-z]{2}", sample))
        if shares[best] > 0.85 and (2 * letters < len(runs) or best == "gb18030"):
            return best, False
    from charset_normalizer import from_bytes

    found = from_bytes(sample, cp_isolation=_OTHERS).best()
    name = found.encoding if found else "cp1252"
    # Within a word, these are Polish letters rather than Western signs.
    polish = re.search(rb"[A-Za-z][\xb3\xb9\xbf][a-z]|\xa3[a-z\xf3]", sample)
    return ("cp1250" if polish and name == "cp1252" else name), False


def _encoding(raw: bytes, account: Account) -> str:
    for mark, name in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return name
    head = raw[:2000]
    if 10 * head.count(0) > len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        if not raw.isascii():
            raw.decode("utf-8")
    except UnicodeDecodeError:
        # Text that is UTF-8 but for a stray byte is damaged, not in another encoding.
        foreign = re.findall(r"[^\0-\x7f]", raw[:20_000_000].decode(errors="replace"))
        if raw.startswith(codecs.BOM_UTF8) or 4 * foreign.count("\ufffd") < len(foreign):
            return "utf-8"
        name, safe = _code_page(raw)
        text = f"The encoding is taken to be {name}. If the names look wrong, give encoding=."
        if not safe and name == "cp1252":
            text += " Central European text is usually cp1250, and Baltic text cp1257."
        account.add(text, warning=not safe)
        return name
    return "utf-8"


def as_utf8(raw: bytes, encoding: str | None, account: Account) -> bytes:
    name = encoding or _encoding(raw, account)
    try:
        if name != "utf-8" or not raw.isascii():
            raw = raw.decode(name).lstrip("\ufeff").encode()
    except LookupError:
        raise InputError(f"encoding={name!r} is not known. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"Line {line} is not {name} text. Give encoding=, or save the file as UTF-8."
        ) from None
    raw = raw.rstrip(b"\0\x1a")
    head = raw[:2000].decode(errors="ignore")
    if b"\0" in raw or sum(unicodedata.category(c) == "Cc" and not c.isspace() for c in head) > 9:
        raise InputError("It has NUL or control bytes: it is damaged, or not text. Save it as CSV.")
    if re.match(r"\s*(<[!?a-zA-Z]|\{\s*\"|\[\s*[\[{]|%PDF)", head):
        raise InputError(
            "It holds HTML, XML, JSON or PDF, whatever its name. Save it as CSV or xlsx."
        )
    return raw


def _sample_rows(sample: str, separator: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(sample, newline=""), delimiter=separator, skipinitialspace=True)
    try:
        return list(islice(reader, 300))
    except csv.Error:
        return []


def _separator(sample: str) -> str:
    """Commas and spaces also occur within cells, so the other separators come first."""
    scores = {}
    for separator in _SEPARATORS:
        rows = _sample_rows(sample, separator)
        scores[separator] = sum(len(r) > 2 and any(map(is_number, r[1:50])) for r in rows)
    spaced = scores.pop(" ")
    best = max(scores.values())
    if not best:
        only_spaces = spaced > 1 and not re.search("[,;\t]", sample)
        return " " if only_spaces else max("\t;,", key=sample.count)
    return next(separator for separator, score in scores.items() if 2 * score >= best)


def _coded(cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Codes and distinct values of a column, without its first cell, which is ours."""
    if cells.dtype == object:
        return pd.factorize(cells.to_numpy()[1:])
    codes = cells.array.codes
    distinct = np.array(cells.array.categories, dtype=object)
    if codes[0] not in codes[1:]:
        distinct[codes[0]] = ""
    return codes[1:], distinct


def _long_blocks(raw: bytes, first: bytes, read: Callable[..., pd.DataFrame]) -> list[Block]:
    """As categories, labels that repeat never become Python strings, which is much faster."""
    blocks = []
    start = 0
    kinds: type | dict[int, str] = object
    while start < len(raw):
        end = raw.find(b"\n", start + (_BLOCK_BYTES if start else _BLOCK_BYTES // 16)) + 1 or len(
            raw
        )
        # Our line of words leads every block, or pandas would turn a category 01 into 1.
        chunk = read(io.BytesIO(first + memoryview(raw)[start:end]), dtype=kinds)
        blocks.append([_coded(cells) for _, cells in chunk.items()])
        few = (2 * len(distinct) < len(codes) for codes, distinct in blocks[-1])
        kinds = {k: "category" if x else "object" for k, x in enumerate(few)}
        start = end
    return blocks


def _blocks(raw: bytes, separator: str, width: int) -> Iterator[Block]:
    # pandas takes its width from the first line, so that line is one of ours.
    first = separator.join(["y" if separator == "x" else "x"] * width).encode() + b"\n"
    # Counted first, so that a file too large is refused before any of it is parsed.
    height = raw.count(b"\n")
    check_size(max(height, raw.count(b"\r") if b"\r" in raw else 0) * (width - 1))
    read = partial(
        pd.read_csv, sep=separator, na_filter=False, header=None, skip_blank_lines=False,
        skipinitialspace=True, low_memory=False, names=range(width),
    )  # fmt: skip
    if height > _LONG * width:
        # A cut within quotes is an error too. The slower way mends that, and places true faults.
        with suppress(pd.errors.ParserError):
            yield from _long_blocks(raw, first, read)
            return
    rows = max(2, _BLOCK_CELLS // width)
    with read(io.BytesIO(first + raw), dtype=object, chunksize=rows) as chunks:
        for k, chunk in enumerate(chunks):
            yield [pd.factorize(cells) for cells in chunk.to_numpy()[1 if k == 0 else 0 :].T]


def read_text(raw: bytes, sep: str | None, encoding: str | None, account: Account) -> Sheet:
    raw = as_utf8(raw, encoding, account)
    declared = re.match(rb'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', raw)
    if declared:
        sep = sep or declared[1].decode()
        raw = raw[declared.end() :]
    sample = raw[:2_000_000].decode(errors="ignore")
    separator = sep or _separator(sample)
    if len(separator) != 1 or not separator.isascii():
        raise InputError(f"sep={sep!r} must be one character, such as ';' or '\\t'.")
    account.add(f"Text separated by {_SEPARATORS.get(separator, repr(separator))}.")
    # A spare column shows a row that is too long, which pandas would sometimes cut short.
    width = max(map(len, _sample_rows(sample, separator)), default=0) + 1
    for _ in range(5):
        check_cells(100 * width, "The file", "Check sep=.")
        try:
            return build_sheet(_blocks(raw, separator, max(width, 2)), separator)
        except pd.errors.ParserError as error:
            longer = re.search(r"saw (\d+)", str(error))
            if longer:
                width = int(longer[1]) + 1
            elif opened := re.search(r"string starting at row (\d+)", str(error)):
                raise InputError(
                    f"A quote opened in row {opened[1]} never closes. Close it."
                ) from None
            else:
                break
    raise InputError("Its rows do not split into columns. Check the quotes, or give sep=.")
