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
from ...data import words
from ...numerics.arrays import Ints
from ..account import Account
from ..sheet import Sheet, build_sheet, check_size, header_block, typed_decimal
from .encoding import as_utf8

_START = re.compile(rb'\s*[A-Z][A-Z-]+(\[[\w-]+\])? ?= ?("[^"]*"|\w+)\s*;')
# KEYWORD[language]("variable")=
_STATEMENT = re.compile(
    r'\s*(?P<key>[A-Z][A-Z0-9_-]*)(?:\[(?P<language>[\w-]+)\])?\s*(?:\((?P<of>(?:"[^"]*"|[^")])*)\))?'
    r"\s*=",
    re.I,
)
_VALUE = re.compile(r'(?:"[^"]*"|[^";])*;')
_CELL = re.compile(r'"[^"]*"|[^\s,;"]+')
_CODE_PAGE = re.compile(rb'CODEPAGE\s*=\s*"([\w-]+)"')
# How far into a file its first keyword, and its code page, are looked for.
_START_BYTES = 10_000
_CODE_PAGE_BYTES = 100_000
_BYTE_ORDER_BYTES = b"\xef\xbb\xbf\xff\xfe"
_DAMAGED = "The PC-Axis file is damaged"

# The value of each keyword, by its name, its language and the variable that it is about.
Keywords = dict[tuple[str, str, str], str]


def is_pcaxis(raw: bytes) -> bool:
    # Without its NULs, a keyword in UTF-16 looks like any other.
    start = raw[:_START_BYTES].replace(b"\0", b"").lstrip(_BYTE_ORDER_BYTES)
    return bool(_START.match(start) and re.search(rb"STUB|HEADING", raw.replace(b"\0", b"")))


def _strings(value: str) -> list[str]:
    """A long text is written as several quoted pieces with no comma between them."""
    texts = re.findall(r'(?:"[^"]*"\s*)+', value)
    return ["".join(re.findall(r'"([^"]*)"', text)) for text in texts]


def _keywords(text: str) -> tuple[Keywords, str]:
    """The keywords, and the text of the figures."""
    found: Keywords = {}
    at = 0
    while True:
        statement = _STATEMENT.match(text, at)
        if not statement:
            break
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
    """Those down the side, and then those across the top. The main language has no name."""
    stub = _strings(found.get(("STUB", language, ""), ""))
    heading = _strings(found.get(("HEADING", language, ""), ""))
    return stub + heading


def _listed(found: Keywords, keyword: str, variable: str) -> list[str]:
    return _strings(found.get((keyword, "", variable), ""))


def _labels(found: Keywords, variable: str) -> list[str]:
    codes = _listed(found, "CODES", variable)
    labels = _listed(found, "VALUES", variable) or codes or _listed(found, "TIMEVAL", variable)
    if not labels:
        raise InputError(f"{_DAMAGED}: it has no VALUES for {variable!r}. Download it again.")
    if len(codes) != len(labels):
        return labels
    # Places may share a name, and then only their codes tell them apart.
    tally = Counter(labels)
    return [f"{x} ({code})" if tally[x] > 1 else x for x, code in zip(labels, codes, strict=True)]


def _with_ends(found: Keywords, variables: list[str]) -> list[str]:
    """The variables' names, with the ends that any of the file's languages gives to them."""
    for language in sorted({language for _, language, _ in found}):
        ends = [words.end_of(name) for name in _variables(found, language)]
        if len(ends) != len(variables) or not {0, 1} <= set(ends):
            continue
        titles = list(variables)
        for k, end in enumerate(ends):
            if end is not None and end != words.end_of(titles[k]):
                titles[k] += f" ({words.ENDS[end]})"
        return titles
    return list(variables)


def _titles(found: Keywords, variables: list[str], guess_ends: bool) -> list[str]:
    titles = _with_ends(found, variables) if guess_ends else list(variables)
    timed = [k for k, x in enumerate(variables) if ("TIMEVAL", "", x) in found]
    if timed and not any(words.says(words.TIME, title) for title in titles):
        titles[timed[0]] = "time"
    return titles


def _keyed(found: Keywords, variable: str, keys: np.ndarray) -> Ints:
    """The positions of the labels or codes that begin the rows of a sparse file."""
    kind = "CODES" if "CODES" in found["KEYS", "", variable].upper() else "VALUES"
    known = _listed(found, kind, variable)
    places = {f'"{label}"': k for k, label in enumerate(known)}
    if len(places) < len(known) or set(keys) - set(places):
        raise InputError(
            f"{_DAMAGED}: the keys of {variable!r} do not match its {kind}. Download it again."
        )
    return np.array([places[key] for key in keys], dtype=int)


def _declared_encoding(raw: bytes) -> str | None:
    declared = _CODE_PAGE.search(raw[:_CODE_PAGE_BYTES])
    # An editor that saves the file as UTF-8 leaves the declaration as it was.
    if declared and "\ufffd" in raw.decode(errors="replace"):
        with suppress(LookupError):
            return codecs.lookup(declared[1].decode()).name
    return None


def read_pcaxis(raw: bytes, encoding: str | None, guess_ends: bool, account: Account) -> Sheet:
    """A row for each figure, with a column for each variable.

    A full file is one run of figures, the last variable changing fastest. A sparse file has many
    runs, each led by its labels of the keyed variables.
    """
    encoding = encoding or _declared_encoding(raw)
    found, data = _keywords(as_utf8(raw, encoding, account).decode())
    variables = _variables(found, "")
    labels = [_labels(found, variable) for variable in variables]
    keyed = [variable for variable in variables if ("KEYS", "", variable) in found]
    shape = [len(own) for own in labels[len(keyed) :]]
    n_figures = math.prod(shape)
    check_size(n_figures * (len(variables) + 1))

    cells = np.array(_CELL.findall(data), dtype=object)
    run_length = len(keyed) + n_figures
    n_runs = len(cells) // run_length if keyed else 1
    if len(cells) != n_runs * run_length:
        raise InputError(
            f"{_DAMAGED}: its DATA has {len(cells):,} cells, which do not fill the variables "
            f"{names(variables, 8)}. Download it again."
        )
    runs = cells.reshape(n_runs, run_length)
    check_size(n_runs * n_figures * (len(variables) + 1))
    axes = [np.repeat(_keyed(found, x, runs[:, k]), n_figures) for k, x in enumerate(keyed)]
    axes += [np.tile(axis.ravel(), n_runs) for axis in np.indices(shape, dtype=np.int32)]
    codes, texts = pd.factorize(runs[:, len(keyed) :].ravel())
    # The format defines a dash as exactly nil, and dots as unknown.
    figures = ["0" if text == '"-"' else typed_decimal(text.strip('"')) for text in texts]
    account.add(f"A PC-Axis file, laid out as a row for each figure by {names(variables, 12)}.")
    header = header_block([*_titles(found, variables, guess_ends), "value"])
    return build_sheet([header, [*zip(axes, labels, strict=True), (codes, figures)]])
