"""The part of a file that was asked for: skip=, where= and count=."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import names, plural
from ...data import words
from ...numerics.arrays import Bools
from ..account import Account
from ..sheet import NoTableError, Sheet, as_text
from .headers import is_list
from .layers import combined
from .records import Labelled, Records, add_to_sheet


def as_texts(given: object) -> list[str]:
    if is_list(given):
        return [as_text(value) for value in given]  # type: ignore[attr-defined]
    return [as_text(given)]


def rows_to_skip(skip: int | Iterable[int]) -> list[int]:
    if isinstance(skip, Iterable):
        rows = list(skip)
        if all(isinstance(row, int | np.integer) and row >= 1 for row in rows):
            return rows
    elif isinstance(skip, int | np.integer) and skip >= 0:
        return list(range(1, skip + 1))
    raise InputError(f"skip= takes a number of rows, or a list of rows from 1, not {skip!r}.")


def without_rows(sheet: Sheet, skip: list[int]) -> Sheet:
    if not skip:
        return sheet
    kept = ~np.isin(sheet.lines, skip)
    if not kept.any():
        raise NoTableError("skip= leaves no row. Skip fewer.")
    codes = sheet.codes[kept]
    width = np.flatnonzero(codes.any(axis=0))[-1] + 1
    return replace(sheet, codes=codes[:, :width], lines=sheet.lines[kept])


def _matching(column: Labelled, key: str, given: object, account: Account) -> Bools:
    wanted = as_texts(given)
    present = column.used(np.ones(len(column.codes), dtype=bool))
    absent = [x for x in wanted if x not in present]
    if absent or not wanted:
        raise InputError(
            f"where= asks for {names(absent) or 'nothing'} in {key!r}. Choose from "
            f"{names(present, 12)}."
        )
    account.add(f"Kept, as where= says: {names(wanted)} in {key!r}.")
    return column.among(set(wanted))


def _column(sheet: Sheet, records: Records, key: str) -> Labelled:
    """The labels that a key of where= means: by name, by the file's title, or spelt loosely."""
    columns = [*records.extras, *records.typed]
    if records.time:
        columns.insert(0, "time")
    known = records.titles | {name: name for name in columns}
    alike = {name for title, name in known.items() if words.plain(title) == words.plain(key)}
    name = known.get(key)
    if name is None and len(alike) == 1:
        name = alike.pop()
    if name is None:
        raise InputError(
            f"where= names {key!r}, which is not a column of the result. Choose from "
            f"{names([*words.ENDS, *columns], 12)}."
        )
    if name == "time" and records.time:
        return records.time
    if name in records.extras:
        return Labelled(*sheet.labels(records.extras[name]))
    codes, values = pd.factorize(records.typed[name], use_na_sentinel=False)
    return Labelled.of(codes, as_texts(values))


def select_groups(
    sheet: Sheet, records: Records, where: Mapping[str, object], account: Account
) -> Records:
    """Groups are chosen before totals are sought, so that a total can itself be chosen."""
    for key, given in where.items():
        if key not in words.ENDS:
            kept = _matching(_column(sheet, records, str(key)), key, given, account)
            records = records.take(np.flatnonzero(kept))
    return records


def select_zones(
    frame: pd.DataFrame, where: Mapping[str, object], account: Account
) -> pd.DataFrame:
    """Zones are chosen last, since matching the ends and checking totals need them all."""
    for key in words.ENDS:
        if key not in where:
            continue
        codes, zones = pd.factorize(frame[key])
        frame = frame[_matching(Labelled(codes, list(zones)), key, where[key], account)]
        frame = frame.reset_index(drop=True)
        account.add(f"That leaves {plural(len(frame), 'row')}, with {frame['flow'].sum():,.12g}.")
    return frame


def counted(sheet: Sheet, records: Records, account: Account) -> Records:
    """A record for each pair and period, holding the number of rows that it had."""
    key = combined([axis.codes for axis in records.main_axes])
    _, first, sizes = np.unique(key, return_index=True, return_counts=True)
    further = [*records.extras, *records.typed]
    over = f", whatever their {names(further)}" if further else ""
    account.add(f"Counted {plural(len(key), 'row')} as one person each{over}.")
    cells = add_to_sheet(sheet, Labelled.each([str(size) for size in sizes]))
    return replace(records.take(first), cells=cells, extras={}, typed={})
