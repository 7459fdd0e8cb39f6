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
from ..._support.messages import names, plural
from ...data import words
from ...numerics.arrays import Ints
from ..account import Account
from ..sheet import Declared, Sheet, as_text, build_sheet, check_size, header_block, typed_decimal
from .encoding import as_utf8

_START = re.compile(rb'\s*[A-Z][A-Z._-]+(\[[\w-]+\])?\s*=\s*(("[^"]*"[\s,]*)+|\w+\s*);')
# KEYWORD[language]("variable")=
_STATEMENT = re.compile(
    r'\s*(?P<key>[A-Z][A-Z0-9._-]*)(?:\[(?P<language>[\w-]+)\])?\s*(?:\((?P<of>(?:"[^"]*"|[^")])*)\))?'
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
_PARENT_AND_CHILD = re.compile(r'"([^"]*)"\s*:\s*"([^"]*)"')
# TIMEVAL may give its first and last periods only, as in TLIST(Q1, "19941"-"19964").
_PERIOD_RANGE = re.compile(r'TLIST\(\s*([AHQM])1[\s,)]*"(\d{4})(\d*)"?\s*-\s*"?(\d{4})(\d*)"')
# The periods in a year, and the digits that number one.
_FREQUENCIES = {"A": (1, 0), "H": (2, 1), "Q": (4, 1), "M": (12, 2)}
# Units that count in hundreds or more, but not rates such as "per 1 000".
_SCALED_UNIT = re.compile(
    r"^(?!.*(\b(per|por|pour|pro|je|pr)\b|/)).*(\b1[ ,.]?000|'000|thousand|hundreds|million|"
    r"\bmiles de|millier|tausend|tusen|tusind|tuhat)",
    re.I,
)
# A sparse file gets its rows of zeros back if the whole cube has no more figures than this.
_MOST_FILLED = 5_000_000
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


def _with_main_language(found: Keywords) -> Keywords:
    """The main language needs no name, but some files give it one."""
    main = "".join(_listed(found, "LANGUAGE", ""))
    named = {(key, "", of): text for (key, language, of), text in found.items() if language == main}
    return named | found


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
            return _with_main_language(found), text[statement.end() :]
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


def _periods(found: Keywords, variable: str) -> list[str]:
    span = _PERIOD_RANGE.search(found.get(("TIMEVAL", "", variable), ""))
    if not span:
        return _listed(found, "TIMEVAL", variable)
    per_year, digits = _FREQUENCIES[span[1]]
    first = int(span[2]) * per_year + int(span[3] or 1) - 1
    last = int(span[4]) * per_year + int(span[5] or 1) - 1
    step = 1 if first <= last else -1
    periods = [divmod(k, per_year) for k in range(first, last + step, step)]
    return [f"{year}{part + 1:0{digits}}" if digits else str(year) for year, part in periods]


def _labels(found: Keywords, variable: str) -> list[str]:
    codes = _listed(found, "CODES", variable)
    labels = _listed(found, "VALUES", variable) or codes or _periods(found, variable)
    if not labels:
        raise InputError(f"{_DAMAGED}: it has no VALUES for {variable!r}. Download it again.")
    if len(codes) != len(labels):
        return labels
    # Places may share a name, and then only their codes tell them apart.
    tally = Counter(labels)
    return [f"{x} ({code})" if tally[x] > 1 else x for x, code in zip(labels, codes, strict=True)]


def _declared_totals(found: Keywords, variable: str, labels: list[str]) -> Declared:
    """The parents in HIERARCHIES, and the label that ELIMINATION puts for the whole variable."""

    def by(keyword: str) -> dict[str, str]:
        # Of several labels with one name, the first is the widest.
        pairs = zip(_listed(found, keyword, variable), labels, strict=False)
        return {as_text(key): as_text(label) for key, label in reversed(list(pairs))}

    totals: Declared = {}
    label_of = by("VALUES") | by("CODES")
    for pair in _PARENT_AND_CHILD.findall(found.get(("HIERARCHIES", "", variable), "")):
        parent, child = (label_of.get(as_text(key)) for key in pair)
        if parent and child and parent != child:
            totals.setdefault(parent, []).append(child)
    # ELIMINATION=YES has no quotes, and says that the labels may be added up.
    label_of = by("CODES") | by("VALUES")
    for key in map(as_text, _listed(found, "ELIMINATION", variable)):
        if key in label_of:
            totals[label_of[key]] = []
    return totals


def _units(found: Keywords, account: Account) -> dict[str, str]:
    """The unit of each label of CONTVARIABLE. Figures in thousands are no counts of persons."""
    contents = _listed(found, "VALUES", "".join(_listed(found, "CONTVARIABLE", "")))
    stated = {as_text(x): as_text("".join(_listed(found, "UNITS", x))) for x in contents}
    units = {label: unit.casefold() for label, unit in stated.items() if unit}
    in_use = dict.fromkeys(units.values() or _listed(found, "UNITS", ""))
    scaled = list(filter(_SCALED_UNIT.search, in_use))
    if scaled:
        account.add(
            f"The figures in {names(scaled)} are as written: multiply them to get persons.",
            warning=True,
        )
    return units


def _figure(cell: str) -> str | float:
    """The format defines a dash as exactly nil, and dots as unknown."""
    text = cell.strip('"')
    return "0" if text == "-" else typed_decimal(text)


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


def _omitted_keys(keys: list[Ints], sizes: list[int], n_figures: int, account: Account) -> Ints:
    """The runs that a sparse file leaves out since they are all zeros: (keyed variables, runs)."""
    none = np.zeros((len(keys), 0), dtype=int)
    if not keys:
        return none
    n_possible = math.prod(sizes)
    if n_possible * n_figures > _MOST_FILLED:
        if len(keys[0]) < n_possible:
            account.add(
                "The file omits its rows of zeros, which are too many to restore. Add those that "
                "a model needs.",
                warning=True,
            )
        return none
    omitted = np.setdiff1d(np.arange(n_possible), np.ravel_multi_index(keys, sizes))
    if len(omitted):
        account.add(f"Read as zeros, as KEYS implies: {plural(len(omitted), 'omitted row')}.")
    return np.array(np.unravel_index(omitted, sizes))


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
    runs, each led by its labels of the keyed variables, and omits the runs that are all zeros.
    """
    encoding = encoding or _declared_encoding(raw)
    found, data = _keywords(as_utf8(raw, encoding, account).decode())
    variables = _variables(found, "")
    labels = [_labels(found, variable) for variable in variables]
    keyed = [variable for variable in variables if ("KEYS", "", variable) in found]
    if keyed != variables[: len(keyed)]:
        raise InputError(f"{_DAMAGED}: its KEYS are not those of its STUB. Download it again.")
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
    keys = [_keyed(found, x, runs[:, k]) for k, x in enumerate(keyed)]
    omitted = _omitted_keys(keys, [len(own) for own in labels[: len(keyed)]], n_figures, account)
    n_runs += omitted.shape[1]
    check_size(n_runs * n_figures * (len(variables) + 1))
    axes = [np.repeat(np.append(*both), n_figures) for both in zip(keys, omitted, strict=True)]
    axes += [np.tile(axis.ravel(), n_runs) for axis in np.indices(shape, dtype=np.int32)]
    codes, texts = pd.factorize(runs[:, len(keyed) :].ravel())
    figures = [_figure(text) for text in texts]
    if omitted.size:
        codes = np.append(codes, np.full(omitted.shape[1] * n_figures, len(figures)))
        figures.append("0")
    account.add(f"A PC-Axis file, laid out as a row for each figure by {names(variables, 12)}.")
    header = header_block([*_titles(found, variables, guess_ends), "value"])
    sheet = build_sheet([header, [*zip(axes, labels, strict=True), (codes, figures)]])
    sheet.units = _units(found, account)
    for k, variable in enumerate(variables):
        totals = _declared_totals(found, variable, labels[k])
        if totals:
            sheet.totals[k] = totals
    return sheet
