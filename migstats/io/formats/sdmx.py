"""Eurostat's packed TSV and SDMX-CSV, whose columns are titled by codes such as ``geo``."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import names
from ...data import words
from ..account import Account
from ..sheet import TOP, Sheet, build_sheet, check_size, header_block, typed_decimal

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


def _unpacked_if_packed(sheet: Sheet, account: Account) -> Sheet:
    for row, text in enumerate(sheet.texts(sheet.codes[:-1, 0][:TOP])):
        packed = _PACKED.fullmatch(text)
        if packed:
            table = replace(sheet, codes=sheet.codes[row:], lines=sheet.lines[row:])
            return _unpacked(table, packed[1].split(","), packed[2], account)
    return sheet


def _ends(ids: list[str], subject: str, account: Account) -> dict[str, int]:
    """The end that the reporting area is, and its partner, where the codes do not say."""
    reporters = list(filter(_REPORTER.fullmatch, ids))
    partners = list(filter(_PARTNER.fullmatch, ids))
    named_ends = {end for end in map(words.end_of, ids) if end is not None}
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
        account.add(
            f"{taken}, as in a table of immigration. For emigration, give origin={destination!r} "
            f"and destination={origin!r}.",
            warning=True,
        )
    return {origin: 0, destination: 1}


def _without_name_columns(ids: list[str]) -> list[str]:
    """After the columns about the data set, every second one has names, and so no code."""
    first = ids.index("ACTION" if "ACTION" in ids else "STRUCTURE_NAME") + 1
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


def _rewritten(sheet: Sheet, titles: list[str], typed_column: int | None) -> Sheet:
    """A copy with new titles, and with a decimal point taken for granted in one column."""
    codes = sheet.codes.copy(order="K")
    values = list(sheet.values)
    for k, (old, new) in enumerate(zip(sheet.row(0), titles, strict=True)):
        if new != old:
            codes[0, k] = len(values) if new else 0
            values.append(new)
    if typed_column is not None:
        figures = codes[1:, typed_column]
        cells, texts = sheet.labels(figures)
        figures[:] = np.where(figures == 0, 0, len(values) + cells)
        values += map(typed_decimal, texts)
    return replace(sheet, codes=codes, values=np.array(values, dtype=object))


def as_ordinary(sheet: Sheet, name: str, guess_ends: bool, account: Account) -> Sheet:
    """The sheet with titles that say what its columns are; any other kind of sheet as it is."""
    if min(sheet.codes.shape) < 2:
        return sheet
    sheet = _unpacked_if_packed(sheet, account)
    # A code may be followed by its name, as in "geo: Geopolitical entity".
    ids = [re.sub(r"^(\w+) ?[:\[].*", r"\1", title) for title in sheet.row(0)]
    if "OBS_VALUE" not in ids:
        return sheet
    figures = ids.index("OBS_VALUE")
    about = [k for k, code in enumerate(ids) if code in _ABOUT_DATA_SET]
    subject = " ".join(sheet.texts(sheet.codes[1, about])) or name
    # In one form of the file, each column of codes is followed by one of names.
    paired = "STRUCTURE_NAME" in ids
    if paired:
        ids = _without_name_columns(ids)
    ends = _ends(ids, subject, account) if guess_ends else {}
    _check_multiplier(sheet, ids, account)
    # The standard's own CSV has a decimal point, but a spreadsheet's copy of it may not.
    standard = sheet.separator == "," and (about or "TIME_PERIOD" in ids)
    return _rewritten(sheet, _titles(sheet, ids, ends, paired), figures if standard else None)
