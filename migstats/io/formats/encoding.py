"""The encoding of a text file.

A byte-order mark decides, and then valid UTF-8. Failing those, the code page is guessed: Western if
its letters stand where Western languages put them, East Asian if nearly all its characters are
everyday ones, and otherwise as charset-normalizer says. Such statistical detectors come last
because they do badly on a few place names.
"""

from __future__ import annotations

import codecs
import re
import unicodedata
from itertools import islice

from ..._support.errors import InputError
from ..account import Account
from .western import doubtful_word

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ASCII = bytes(range(128))
_WESTERN = set("àáâãäåæçèéêëíîïñóôõöøúûüÿßœÀÁÂÄÅÆÇÈÉÊÎÑÓÖØÜŒ\xa0’‘“”–—…°ºª²³¹«»€†‡©·")
# The first bytes of each code page's everyday characters. Misread text soon strays outside them.
_EVERYDAY = {
    "cp949": [*range(0xA1, 0xA4), *range(0xB0, 0xC9)],
    "cp932": [*range(0x81, 0x84), *range(0x88, 0x99)],
    "gb18030": [*range(0xA1, 0xA4), 0xA8, *range(0xB0, 0xD8)],
    "cp950": range(0xA1, 0xC7),
}
_LEAST_SECOND_BYTE = {"cp949": 0xA1, "cp932": 0x40, "gb18030": 0xA1, "cp950": 0x40}
_EVERYDAY_SHARE = 0.85
_OTHERS = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"]
_OTHERS += ["euc_jp", "mac_roman", "cp850"]
# Within a word, these are Polish letters rather than Western signs.
_POLISH = re.compile(rb"[A-Za-z][\xb3\xb9\xbf][a-z]|\xa3[a-z\xf3]")
_WITHIN_LATIN_WORD = re.compile(rb"[a-z]{2}[\x80-\xff]|[\x80-\xff][a-z]{2}")
_MARKUP = re.compile(r"\s*(<[!?a-zA-Z]|\{\s*\"|\[\s*[\[{]|%PDF)")

# How much of a file is looked at: for its kind, for its letters, and as a sample of those.
_HEAD_BYTES = 2000
_SEARCHED_BYTES = 20_000_000
_SAMPLE_LINES = 2000
_LINE_BYTES = 10_000
_TAIL_BYTES = 100_000
# Accented letters mostly stand alone, where other scripts come in long runs of high bytes.
_WESTERN_RUN = 1.5
# In UTF-16, every digit and Latin letter has a NUL byte.
_UTF16_NUL_SHARE = 0.1
# Text that is UTF-8 but for this share of its letters is damaged, not in another encoding.
_STRAY_SHARE = 0.25
# Text may have a few control characters in its head, by accident; binary files have many.
_MOST_CONTROLS = 9


def _sample(raw: bytes) -> bytes:
    """Some lines that are not ASCII, which between them have every such byte of the file."""
    # The last line may be cut short within a character.
    lines = raw[:_SEARCHED_BYTES].splitlines()[:-1] or [raw]
    foreign = (line for line in lines if not line.isascii())
    sample = b"\n".join(islice(foreign, _SAMPLE_LINES)) or raw[-_TAIL_BYTES:]
    # A letter that first comes late in the file counts as much as any other.
    unseen = set(raw.translate(None, _ASCII + bytes(set(sample))))
    for byte in sorted(unseen):
        at = raw.index(byte)
        line_start = raw.rfind(b"\n", 0, at) + 1
        sample += b"\n" + raw[line_start : at + _LINE_BYTES].splitlines()[0]
    return sample


def _everyday_share(sample: bytes, encoding: str) -> float:
    try:
        text = sample.decode(encoding)
    except UnicodeDecodeError:
        return 0.0
    coded = [char.encode(encoding) for char in text if not char.isascii()]
    first = _EVERYDAY[encoding]
    least = _LEAST_SECOND_BYTE[encoding]
    n_everyday = sum(len(pair) == 2 and pair[0] in first and pair[1] >= least for pair in coded)
    return n_everyday / len(coded)


def _east_asian(sample: bytes, n_runs: int) -> str | None:
    if sample.isascii():
        return None
    shares = {encoding: _everyday_share(sample, encoding) for encoding in _EVERYDAY}
    best = max(shares, key=lambda encoding: shares[encoding])
    # An accented letter and the plain one after it can pass for one character, but not in Chinese.
    accented = len(_WITHIN_LATIN_WORD.findall(sample)) >= n_runs / 2 and best != "gb18030"
    return best if shares[best] > _EVERYDAY_SHARE and not accented else None


def _code_page(raw: bytes) -> tuple[str, bool]:
    """A guess, and whether it is safe."""
    sample = _sample(raw)
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", sample)]
    letters = {char for char in set(sample.decode("cp1252", "replace")) if not char.isascii()}
    if sum(runs) <= _WESTERN_RUN * len(runs) and letters <= _WESTERN:
        return "cp1252", doubtful_word(sample.decode("cp1252")) is None
    asian = _east_asian(sample, len(runs))
    if asian:
        return asian, False
    from charset_normalizer import from_bytes

    found = from_bytes(sample, cp_isolation=_OTHERS).best()
    name = found.encoding if found else "cp1252"
    if name == "cp1252" and _POLISH.search(sample):
        name = "cp1250"
    return name, False


def _is_utf8(raw: bytes) -> bool:
    """Whether it is, or is meant to be."""
    try:
        if not raw.isascii():
            raw.decode("utf-8")
    except UnicodeDecodeError:
        letters = re.findall(r"[^\0-\x7f]", raw[:_SEARCHED_BYTES].decode(errors="replace"))
        few_strays = letters.count("\ufffd") < _STRAY_SHARE * len(letters)
        return raw.startswith(codecs.BOM_UTF8) or few_strays
    return True


def find_encoding(raw: bytes, account: Account) -> str:
    for mark, name in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return name
    head = raw[:_HEAD_BYTES]
    if head.count(0) > _UTF16_NUL_SHARE * len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if _is_utf8(raw):
        return "utf-8"
    name, safe = _code_page(raw)
    text = f"The encoding is taken to be {name}. If the names look wrong, give encoding=."
    if not safe and name == "cp1252":
        text += " Central European text is usually cp1250, and Baltic text cp1257."
    account.add(text, warning=not safe)
    return name


def _check_is_text(raw: bytes) -> None:
    head = raw[:_HEAD_BYTES].decode(errors="ignore")
    n_controls = sum(unicodedata.category(char) == "Cc" and not char.isspace() for char in head)
    if b"\0" in raw or n_controls > _MOST_CONTROLS:
        raise InputError("It has NUL or control bytes: it is damaged, or not text. Save it as CSV.")
    if _MARKUP.match(head):
        raise InputError(
            "It holds HTML, XML, JSON or PDF, whatever its name. Save it as CSV or xlsx."
        )


def as_utf8(raw: bytes, encoding: str | None, account: Account) -> bytes:
    name = encoding or find_encoding(raw, account)
    account.arguments["encoding"] = name
    try:
        if name != "utf-8" or not raw.isascii():
            raw = raw.decode(name).lstrip("\ufeff").encode()
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"Line {line} is not {name} text. Give encoding=, or save the file as UTF-8."
        ) from None
    except (LookupError, ValueError):
        # Python also has codecs, such as punycode, that are not for files.
        raise InputError(f"encoding={name!r} is not known. Try 'utf-8' or 'cp1252'.") from None
    # Old programs pad a file with NULs, or end it with Ctrl-Z.
    raw = raw.rstrip(b"\0\x1a")
    _check_is_text(raw)
    return raw
