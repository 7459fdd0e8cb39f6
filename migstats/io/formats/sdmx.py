"""Eurostat's packed TSV and SDMX-CSV, whose columns are titled by codes such as ``geo``."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import Note, names
from ...data import words
from ..account import Account
from ..sheet import TOP, Declared, Sheet, build_sheet, check_size, header_block, typed_decimal
from .sdmx_actions import FIXED, check_no_deletions, standing_observations

# The first cell of a packed file, such as freq,partner,geo\TIME_PERIOD.
_PACKED = re.compile(r"(\w+(?:,\w+)+) ?\\ ?(\w+)")
_FLAGGED = re.compile(r"(-?[\d.]+(?:[eE][-+]?\d+)?|:) ?(\|?[a-zA-Z@|]*)")
_REPORTER = re.compile(r"geo|ref_area|reporter", re.I)
_PARTNER = re.compile(r"partner|counterpart_area", re.I)
# The names of data sets about arrivals, whose partner is the origin, and about departures.
_SUBJECTS = (
    re.compile(r"(?<![a-z])(imm(?![a-z])|immigr|inflow)", re.I),
    re.compile(r"(?<![a-z])(emi(?![a-z])|emigr|outflow)", re.I),
)
_ABOUT_DATA_SET = ("DATAFLOW", "STRUCTURE_ID", "STRUCTURE_NAME")
# Under their own titles, these dates would pass for the two ends.
_VALIDITY = {"VALID_FROM": "valid since", "VALID_TO": "valid until"}
_FIRST_TITLE = re.compile(r"DATAFLOW|STRUCTURE(\[.\])?")
# SDMX's code for a total in any dimension, and Eurostat's for both sexes; perhaps with a name.
_TOTAL = re.compile(r"_T(:.*)?")
_BOTH_SEXES = re.compile(r"_?T(:.*)?")


def _figure_and_flag(text: str) -> tuple[str, str]:
    found = _FLAGGED.fullmatch(text)
    return (found[1], found[2]) if found else (text, "")


def _unpacked(sheet: Sheet, keys: list[str], across: str, account: Account) -> Sheet:
    """A row for each figure, with a column for each part of its key."""
    height = len(sheet.codes) - 1
    width = sheet.codes.shape[1] - 1
    check_size(height * width * (len(keys) + 2))
    rows, packed = sheet.labels(sheet.codes[1:, 0])
    parts = [key.split(",") for key in packed]
    for k, key in enumerate(parts):
        if len(key) != len(keys):
            raise InputError(
                f"The key {packed[k]!r} in {sheet.place(int((rows == k).argmax()) + 1, 0)} does "
                f"not have the {len(keys)} parts of the header. Correct it."
            )
    body = []
    for part in zip(*parts, strict=True):
        codes, distinct = pd.factorize(np.array(part, dtype=object))
        body.append((np.repeat(codes[rows], width), list(distinct)))
    body.append((np.tile(np.arange(width), height), sheet.row(0)[1:]))
    cells, texts = sheet.labels(sheet.codes[1:, 1:].ravel())
    split = [_figure_and_flag(text) for text in texts]
    body.append((cells, [typed_decimal(figure) for figure, _ in split]))
    account.add(f"Eurostat's packed keys are split into {names(keys, 12)}.")
    flags = sorted({flag for _, flag in split if flag})
    if flags:
        account.add(f"Flags after figures are dropped: {names(flags, 12)}.")
    header = header_block([*keys, across, "OBS_VALUE"])
    lines = np.append(sheet.lines[0], np.repeat(sheet.lines[1:], width))
    return replace(build_sheet([header, body], sheet.separator), lines=lines)


def _from_row(sheet: Sheet, row: int) -> Sheet:
    return replace(sheet, codes=sheet.codes[row:], lines=sheet.lines[row:])


def _from_header(sheet: Sheet, account: Account) -> Sheet:
    """The table without any titles above it, and unpacked if it is packed."""
    for row, text in enumerate(sheet.texts(sheet.codes[:-1, 0][:TOP])):
        packed = _PACKED.fullmatch(text)
        if packed:
            return _unpacked(_from_row(sheet, row), packed[1].split(","), packed[2], account)
        if _FIRST_TITLE.fullmatch(text):
            return _from_row(sheet, row)
    return sheet


def _ends(ids: list[str], subject: str, account: Account) -> dict[str, int]:
    """The end that the reporting area is, and its partner, where the codes do not say."""
    reporters = list(filter(_REPORTER.fullmatch, ids))
    partners = list(filter(_PARTNER.fullmatch, ids))
    named_ends = {end for end in map(words.end_of, set(ids) - set(FIXED)) if end is not None}
    if len(reporters) != 1 or len(named_ends) == 2:
        return {}
    if len(partners) != 1:
        return {reporters[0]: 1 - named_ends.pop()} if named_ends else {}
    partner_ends = [end for end, pattern in enumerate(_SUBJECTS) if pattern.search(subject)]
    if partner_ends == [1]:
        origin = reporters[0]
        destination = partners[0]
    else:
        origin = partners[0]
        destination = reporters[0]
    taken = f"{origin!r} is taken as the origin and {destination!r} as the destination"
    if len(partner_ends) == 1:
        account.add(f"{taken}, going by the name of the data set.")
    else:
        advice = f"For emigration, give origin={destination!r} and destination={origin!r}."
        text = f"{taken}, as in a table of immigration. {advice}"
        account.add(Note("direction", text), warning=True)
    return {origin: 0, destination: 1}


def _without_name_columns(ids: list[str]) -> list[str]:
    """After the columns about the data set, every second one has names, and so no code."""
    first = max(k for k, code in enumerate(ids) if code in FIXED) + 1
    name_columns = range(first + 1, len(ids), 2)
    return ["" if k in name_columns else code for k, code in enumerate(ids)]


def _titles(sheet: Sheet, ids: list[str], ends: dict[str, int], paired: bool) -> list[str]:
    titles = sheet.row(0)
    for k, code in enumerate(ids):
        has_names = paired and k + 1 < len(ids)
        if code in ends and has_names:
            titles[k] = f"{code} code ({words.ENDS[ends[code]]})"
            titles[k + 1] = f"{code} name ({words.ENDS[ends[code]]})"
        elif code in ends:
            titles[k] = f"{code} ({words.ENDS[ends[code]]})"
        elif code in _VALIDITY:
            titles[k] = _VALIDITY[code]
        elif code in ("OBS_VALUE", "TIME_PERIOD"):
            titles[k] = code
            if has_names and not sheet.codes[1:, k + 1].any():
                titles[k + 1] = ""
    return titles


def _check_multiplier(sheet: Sheet, ids: list[str], account: Account) -> None:
    for k, code in enumerate(ids):
        if code != "UNIT_MULT":
            continue
        powers = {text.partition(":")[0] for text in sheet.labels(sheet.codes[1:, k])[1]}
        if powers - {"", "0"}:
            text = "The figures are as written: multiply them by 10 to the power of 'UNIT_MULT'."
            account.add(text, warning=True)


def _figure(text: str) -> str | float:
    """In SDMX, #N/A is a figure that is meant to be missing, and no spreadsheet's error."""
    return "NaN" if text == "#N/A" else typed_decimal(text)


def _period(text: str) -> str:
    """A period may be followed by its name, as in "2020-Q1: First quarter of 2020"."""
    return text.partition(": ")[0]


def _declared_totals(sheet: Sheet, ids: list[str]) -> dict[int, Declared]:
    found: dict[int, Declared] = {}
    for k, code in enumerate(ids):
        if code and code != "OBS_VALUE" and code not in FIXED:
            pattern = _BOTH_SEXES if code.lower() == "sex" else _TOTAL
            labels = sheet.texts(pd.unique(sheet.codes[1:, k]))
            totals: Declared = {label: [] for label in labels if pattern.fullmatch(label)}
            if totals:
                found[k] = totals
    return found


def _rewritten(
    sheet: Sheet, titles: list[str], readers: dict[int, Callable[[str], str | float]]
) -> Sheet:
    """A copy with new titles, and with the cells of some columns read as the standard says."""
    codes = sheet.codes.copy(order="K")
    values = list(sheet.values)
    for k, (old, new) in enumerate(zip(sheet.row(0), titles, strict=True)):
        if new != old:
            codes[0, k] = len(values) if new else 0
            values.append(new)
    for k, read in readers.items():
        column = codes[1:, k]
        cells, texts = sheet.labels(column)
        column[:] = np.where(column == 0, 0, len(values) + cells)
        values += map(read, texts)
    return replace(sheet, codes=codes, values=np.array(values, dtype=object))


def as_ordinary(sheet: Sheet, name: str, guess_ends: bool, account: Account) -> Sheet:
    """The sheet with titles that say what its columns are; any other kind of sheet as it is."""
    if min(sheet.codes.shape) < 2:
        return sheet
    sheet = _from_header(sheet, account)
    # A code may be followed by its name, as in "geo: Geopolitical entity".
    ids = [re.sub(r"^(\w+) ?[:\[].*", r"\1", title) for title in sheet.row(0)]
    if "OBS_VALUE" not in ids and _FIRST_TITLE.fullmatch(ids[0].upper()):
        # Some programs change the case of titles.
        standard = (*FIXED, "TIME_PERIOD", "OBS_VALUE", "UNIT_MULT")
        ids = [code.upper() if code.upper() in standard else code for code in ids]
    if "OBS_VALUE" not in ids:
        check_no_deletions(sheet, ids)
        return sheet
    about = [k for k, code in enumerate(ids) if code in _ABOUT_DATA_SET]
    # In one form of the file, each column of codes is followed by one of names.
    paired = "STRUCTURE_NAME" in ids
    if paired:
        ids = _without_name_columns(ids)
    _check_multiplier(sheet, ids, account)
    sheet = standing_observations(sheet, ids, account)
    # A message may hold several data sets, and they need not run in one direction.
    data_sets = [text for k in about for text in sheet.texts(pd.unique(sheet.codes[1:, k]))]
    ends = _ends(ids, " ".join(data_sets).strip() or name, account) if guess_ends else {}
    readers: dict[int, Callable[[str], str | float]] = {}
    if "TIME_PERIOD" in ids:
        readers[ids.index("TIME_PERIOD")] = _period
    # The standard's own CSV has a decimal point, but a spreadsheet's copy of it may not.
    if sheet.separator == "," and (about or "TIME_PERIOD" in ids):
        readers[ids.index("OBS_VALUE")] = _figure
    sheet = _rewritten(sheet, _titles(sheet, ids, ends, paired), readers)
    return replace(sheet, totals=_declared_totals(sheet, ids))
