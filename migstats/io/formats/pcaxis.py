"""PC-Axis files: keywords that list each variable's labels, then the figures of the whole cube."""

from __future__ import annotations

import codecs
import math
import re
from collections import Counter
from contextlib import suppress

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import names
from ...numerics.arrays import Ints
from .. import words
from ..account import Account
from ..sheet import Sheet, build_sheet, check_size, typed_decimal
from .text import as_utf8

_START = re.compile(rb'\s*[A-Z][A-Z-]+(\[[\w-]+\])? ?= ?("[^"]*"|\w+)\s*;')
_STATEMENT = re.compile(
    r'\s*(?P<key>[A-Z][A-Z0-9_-]*)(?:\[(?P<language>[\w-]+)\])?\s*(?:\((?P<of>(?:"[^"]*"|[^")])*)\))?'
    r"\s*=",
    re.I,
)
_VALUE = re.compile(r'(?:"[^"]*"|[^";])*;')
_DAMAGED = "The PC-Axis file is damaged"

# The value of each keyword, by its name, its language and the variable that it is about.
Keywords = dict[tuple[str, str, str], str]


def is_pcaxis(raw: bytes) -> bool:
    # Without its NULs, a keyword in UTF-16 looks like any other.
    start = raw[:10_000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return bool(_START.match(start) and re.search(rb"STUB|HEADING", raw.replace(b"\0", b"")))


def _strings(value: str) -> list[str]:
    """A long text is written as several quoted pieces with no comma between them."""
    texts = re.findall(r'(?:"[^"]*"\s*)+', value)
    return ["".join(re.findall(r'"([^"]*)"', text)) for text in texts]


def _keywords(text: str) -> tuple[Keywords, str]:
    """The keywords, and the text of the figures."""
    found: Keywords = {}
    at = 0
    while statement := _STATEMENT.match(text, at):
        key = statement["key"].upper()
        if key == "DATA":
            return found, text[statement.end() :]
        value = _VALUE.match(text, statement.end())
        if not value:
            break
        about = ",".join(_strings(statement["of"] or ""))
        found[key, statement["language"] or "", about] = value[0]
        at = value.end()
    line = text.count("\n", 0, at) + 1
    raise InputError(f"{_DAMAGED} after line {line}, before its DATA. Download it again.")


def _variables(found: Keywords, language: str) -> list[str]:
    return [x for key in ("STUB", "HEADING") for x in _strings(found.get((key, language, ""), ""))]


def _labels(found: Keywords, variable: str) -> list[str]:
    labels, codes, times = (
        _strings(found.get((key, "", variable), "")) for key in ("VALUES", "CODES", "TIMEVAL")
    )
    labels = labels or codes or times
    if not labels:
        raise InputError(f"{_DAMAGED}: it has no VALUES for {variable!r}. Download it again.")
    if len(codes) != len(labels):
        return labels
    # Places may share a name, and then only their codes tell them apart.
    tally = Counter(labels)
    return [f"{x} ({code})" if tally[x] > 1 else x for x, code in zip(labels, codes, strict=True)]


def _titles(found: Keywords, variables: list[str], guess_ends: bool) -> list[str]:
    """The variables' names, with what another of the file's languages says of them."""
    titles = list(variables)
    for language in sorted({language for _, language, _ in found}) if guess_ends else []:
        ends = [*map(words.end_of, _variables(found, language))]
        if len(ends) == len(titles) and {0, 1} <= set(ends):
            titles = [
                title if end in (None, words.end_of(title)) else f"{title} ({words.ENDS[end]})"
                for title, end in zip(titles, ends, strict=True)
            ]
            break
    timed = [k for k, x in enumerate(variables) if ("TIMEVAL", "", x) in found]
    if timed and not any(words.says(words.TIME, title) for title in titles):
        titles[timed[0]] = "time"
    return titles


def _keyed(found: Keywords, variable: str, keys: np.ndarray) -> Ints:
    """The positions of the labels or codes that begin the rows of a sparse file."""
    kind = "CODES" if "CODES" in found["KEYS", "", variable].upper() else "VALUES"
    known = _strings(found.get((kind, "", variable), ""))
    places = {f'"{label}"': k for k, label in enumerate(known)}
    if len(places) < len(known) or set(keys) - set(places):
        raise InputError(
            f"{_DAMAGED}: the keys of {variable!r} do not match its {kind}. Download it again."
        )
    return np.array([places[key] for key in keys], dtype=int)


def read_pcaxis(raw: bytes, encoding: str | None, guess_ends: bool, account: Account) -> Sheet:
    """A row for each figure, with a column for each variable."""
    declared = re.search(rb'CODEPAGE\s*=\s*"([\w-]+)"', raw[:100_000])
    # An editor that saves the file as UTF-8 leaves the declaration as it was.
    if declared and not encoding and "\ufffd" in raw.decode(errors="replace"):
        with suppress(LookupError):
            encoding = codecs.lookup(declared[1].decode()).name
    found, data = _keywords(as_utf8(raw, encoding, account).decode())
    variables = _variables(found, "")
    labels = [_labels(found, variable) for variable in variables]
    keyed = [x for x in variables if ("KEYS", "", x) in found]
    shape = [len(x) for x in labels[len(keyed) :]]
    size = math.prod(shape)
    check_size(size * (len(variables) + 1))
    cells = np.array(re.findall(r'"[^"]*"|[^\s,;"]+', data), dtype=object)
    if len(cells) % (size + len(keyed)) if keyed else len(cells) != size:
        raise InputError(
            f"{_DAMAGED}: its DATA has {len(cells):,} cells, which do not fill the variables "
            f"{names(variables, 8)}. Download it again."
        )
    rows = cells.reshape(-1, size + len(keyed))
    check_size(len(rows) * size * (len(variables) + 1))
    axes = [np.repeat(_keyed(found, x, rows[:, k]), size) for k, x in enumerate(keyed)]
    axes += [np.tile(axis.ravel(), len(rows)) for axis in np.indices(shape, dtype=np.int32)]
    codes, texts = pd.factorize(rows[:, len(keyed) :].ravel())
    # The format defines a dash as exactly nil, and dots as unknown.
    figures = ["0" if x == '"-"' else typed_decimal(x.strip('"')) for x in texts]
    account.add(f"A PC-Axis file, laid out as a row for each figure by {names(variables, 12)}.")
    titles = [*_titles(found, variables, guess_ends), "value"]
    header = [(np.zeros(1, dtype=int), [title]) for title in titles]
    return build_sheet([header, [*zip(axes, labels, strict=True), (codes, figures)]])
