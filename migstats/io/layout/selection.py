"""The part of a file that was asked for: skip=, where= and count=."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import names, plural
from ...numerics.arrays import Bools
from .. import words
from ..account import Account
from ..sheet import NoTableError, Sheet, as_text
from .layers import combined
from .records import Labelled, Records, written


def as_texts(given: object) -> list[str]:
    many = isinstance(given, Iterable) and not isinstance(given, str)
    return [as_text(x) for x in (given if many else [given])]  # type: ignore[attr-defined]


def rows_to_skip(skip: int | Iterable[int]) -> list[int]:
    given = list(skip) if isinstance(skip, Iterable) else [skip]
    least = int(isinstance(skip, Iterable))
    if not all(isinstance(k, int | np.integer) and k >= least for k in given):
        raise InputError(f"skip= takes a number of rows, or a list of rows from 1, not {skip!r}.")
    return given if least else list(range(1, given[0] + 1))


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
    columns = [*(["time"] if records.time else []), *records.extras, *records.typed]
    known = records.titles | {name: name for name in columns}
    alike = {name for title, name in known.items() if words.plain(title) == words.plain(key)}
    name = known.get(key) or (alike.pop() if len(alike) == 1 else None)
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
    for key in filter(where.__contains__, words.ENDS):
        codes, zones = pd.factorize(frame[key])
        frame = frame[_matching(Labelled(codes, list(zones)), key, where[key], account)]
        frame = frame.reset_index(drop=True)
        account.add(f"That leaves {plural(len(frame), 'row')}, with {frame['flow'].sum():,.12g}.")
    return frame


def counted(sheet: Sheet, records: Records, account: Account) -> Records:
    """A record for each pair and period, holding the number of rows that it had."""
    key = combined([axis.codes for axis in (*records.ends, records.time) if axis])
    _, first, sizes = np.unique(key, return_index=True, return_counts=True)
    further = [*records.extras, *records.typed]
    over = f", whatever their {names(further)}" if further else ""
    account.add(f"Counted {plural(len(key), 'row')} as one person each{over}.")
    cells = written(sheet, Labelled.of(np.arange(len(sizes)), [*map(str, sizes)]))
    return replace(records.take(first), cells=cells, extras={}, typed={})
