"""Eurostat's packed TSV and SDMX-CSV, whose columns are titled by codes such as ``geo``."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import names
from .. import words
from ..account import Account
from ..sheet import TOP, Sheet, build_sheet, check_size, typed_decimal

_PACKED = re.compile(r"(\w+(?:,\w+)+) ?\\ ?(\w+)")
_FLAGGED = re.compile(r"(-?[\d.]+(?:[eE][-+]?\d+)?|:) ?(\|?[a-zA-Z@|]*)")
_REPORTER = re.compile(r"geo|ref_area|reporter", re.I)
_PARTNER = re.compile(r"partner|counterpart_area", re.I)
# The names of data sets about arrivals, whose partner is the origin, and about departures.
_SUBJECTS = (
    re.compile(r"(?<![a-z])(imm(?![a-z])|immigr|inflow)", re.I),
    re.compile(r"(?<![a-z])(emi(?![a-z])|emigr|outflow)", re.I),
)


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
    split = [found.groups() if (found := _FLAGGED.fullmatch(x)) else (x, "") for x in texts]
    body.append((cells, [typed_decimal(figure) for figure, _ in split]))
    account.add(f"Eurostat's packed keys are split into {names(keys, 12)}.")
    flags = sorted({flag for _, flag in split if flag})
    if flags:
        account.add(f"Flags after figures are dropped: {names(flags, 12)}.")
    header = [(np.zeros(1, dtype=int), [title]) for title in (*keys, across, "OBS_VALUE")]
    lines = np.append(sheet.lines[0], np.repeat(sheet.lines[1:], width))
    return replace(build_sheet([header, body], sheet.separator), lines=lines)


def _ends(ids: list[str], subject: str, account: Account) -> dict[str, int]:
    """The end that the reporting area is, and its partner, where the codes do not say."""
    reporters, partners = ([*filter(kind.fullmatch, ids)] for kind in (_REPORTER, _PARTNER))
    said = {end for x in ids if (end := words.end_of(x)) is not None}
    if len(reporters) != 1 or len(said) == 2:
        return {}
    if len(partners) != 1:
        return {reporters[0]: 1 - said.pop()} if said else {}
    hints = [end for end, pattern in enumerate(_SUBJECTS) if pattern.search(subject)]
    end = hints[0] if len(hints) == 1 else 0
    zones = [partners[0], reporters[0]][:: -1 if end else 1]
    taken = f"{zones[0]!r} is taken as the origin and {zones[1]!r} as the destination"
    if len(hints) == 1:
        account.add(f"{taken}, going by the name of the data set.")
    else:
        account.add(
            f"{taken}, as in a table of immigration. For emigration, give origin={zones[1]!r} and "
            f"destination={zones[0]!r}.",
            warning=True,
        )
    return {zones[0]: 0, zones[1]: 1}


def as_ordinary(sheet: Sheet, name: str, guess_ends: bool, account: Account) -> Sheet:
    """The sheet with titles that say what its columns are; any other kind of sheet as it is."""
    if min(sheet.codes.shape) < 2:
        return sheet
    for row, text in enumerate(sheet.texts(sheet.codes[:-1, 0][:TOP])):
        packed = _PACKED.fullmatch(text)
        if packed:
            table = replace(sheet, codes=sheet.codes[row:], lines=sheet.lines[row:])
            sheet = _unpacked(table, packed[1].split(","), packed[2], account)
            break
    titles = sheet.row(0)
    ids = [re.sub(r"^(\w+) ?[:\[].*", r"\1", title) for title in titles]
    if "OBS_VALUE" not in ids:
        return sheet
    figures = ids.index("OBS_VALUE")
    about = [k for k, x in enumerate(ids) if x in ("DATAFLOW", "STRUCTURE_ID", "STRUCTURE_NAME")]
    subject = " ".join(sheet.texts(sheet.codes[1, about])) or name
    # In one form of the file, each column of codes is followed by one of names.
    paired = "STRUCTURE_NAME" in ids
    if paired:
        first = ids.index("ACTION" if "ACTION" in ids else "STRUCTURE_NAME") + 1
        ids = ["" if k > first and (k - first) % 2 else x for k, x in enumerate(ids)]
    ends = _ends(ids, subject, account) if guess_ends else {}
    for k, code in enumerate(ids):
        twin = paired and k + 1 < len(ids)
        if code in ends:
            titles[k] = f"{code}{' code' * twin} ({words.ENDS[ends[code]]})"
            if twin:
                titles[k + 1] = f"{code} name ({words.ENDS[ends[code]]})"
        elif code in ("OBS_VALUE", "TIME_PERIOD"):
            titles[k] = code
            if twin and not sheet.codes[1:, k + 1].any():
                titles[k + 1] = ""
        elif code == "UNIT_MULT":
            powers = {x.partition(":")[0] for x in sheet.labels(sheet.codes[1:, k])[1]}
            if powers - {"", "0"}:
                text = (
                    "The figures are as written: multiply them by 10 to the power of 'UNIT_MULT'."
                )
                account.add(text, warning=True)
    codes = sheet.codes.copy(order="K")
    values = list(sheet.values)
    for k, (old, new) in enumerate(zip(sheet.row(0), titles, strict=True)):
        if new != old:
            codes[0, k] = len(values) if new else 0
            values.append(new)
    if sheet.separator == "," and (about or "TIME_PERIOD" in ids):
        cells, texts = sheet.labels(codes[1:, figures])
        codes[1:, figures] = np.where(codes[1:, figures] == 0, 0, len(values) + cells)
        values += map(typed_decimal, texts)
    return replace(sheet, codes=codes, values=np.array(values, dtype=object))
