"""From records to the long frame: which zones count, and what is left out."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import names, plural
from ...numerics.arrays import Bools, Floats
from .. import words
from ..account import Account
from ..numbers import is_error
from ..sheet import Sheet
from .axes import combined, count_distinct, further_axes, main_axes
from .cells import Cells
from .records import Labelled, Options, Records
from .totals import Totals

# Past this share of one-sided labels, the table is taken to be rectangular on purpose.
_RECTANGULAR = 0.25


def _one_sided(records: Records, kept: Bools) -> list[list[str]]:
    used = [end.used(kept) for end in records.ends]
    return [[x for x in used[k] if x not in other] for k, other in enumerate(map(set, used[::-1]))]


def _without(records: Records, kept: Bools, labels: list[list[str]]) -> Bools:
    return kept & ~records.ends[0].among(set(labels[0])) & ~records.ends[1].among(set(labels[1]))


def _drop_measures(records: Records, kept: Bools, account: Account) -> Bools:
    def is_measure(label: str) -> bool:
        return any(words.says(p, label) for p in (words.NOT_A_FLOW, words.CODE, words.ERROR))

    labels = [[*filter(is_measure, loose)] for loose in _one_sided(records, kept)]
    if any(labels):
        account.add(f"Left out, since they are not flows: {names([*labels[0], *labels[1]])}.")
    return _without(records, kept, labels)


def _drop_one_sided(records: Records, kept: Bools, how: str | None, account: Account) -> Bools:
    loose = _one_sided(records, kept)
    sizes = [len(end.used(kept)) for end in records.ends]
    if not any(loose) or how == "keep":
        return kept
    said = "; ".join(
        f"{names(x)} only as {end}s" for x, end in zip(loose, words.ENDS, strict=True) if x
    )
    if how is None and sizes[0] == sizes[1]:
        raise InputError(
            f"The rows and the columns differ: {said}. Spell them alike, or give unmatched='keep' "
            "or 'drop'."
        )
    if how is None and max(len(x) / n for x, n in zip(loose, sizes, strict=True)) > _RECTANGULAR:
        text = f"The table is not square: it has {said}. unmatched='drop' leaves them out."
        account.add(text, warning=len(loose[0]) < sizes[0])
        return kept
    account.add(f"Left out: {said}. unmatched='keep' keeps them.", warning=how is None)
    return _without(records, kept, loose)


def _drop_unstated(records: Records, kept: Bools, flows: Floats, account: Account) -> Bools:
    """ "Not stated" is no place, and a model would take it for one."""
    labels = [[x for x in end.names if words.says(words.NOT_STATED, x)] for end in records.ends]
    if not any(labels) or not (lost := kept & ~_without(records, kept, labels)).any():
        return kept
    account.add(
        f"Set aside: {plural(int(lost.sum()), 'row')} whose zone is "
        f"{names(dict.fromkeys([*labels[0], *labels[1]]))}, with flows of "
        f"{np.nansum(flows[lost]):,.12g}. unmatched='keep' keeps them.",
        warning=True,
    )
    return kept & ~lost


def _check_units(groups: dict[str, Labelled], kept: Bools, account: Account) -> None:
    """Shares or rates in rows of their own would be added to the counts."""
    for name, group in groups.items():
        labels = group.used(kept)
        others = [x for x in labels if words.says(words.UNIT, x)]
        if 0 < len(others) < len(labels):
            choice = {name: next(x for x in labels if x not in others)}
            account.add(
                f"The rows with {names(others)} in {name!r} seem not to count moves, but are among "
                f"the flows. Choose the counts, as with where={choice}.",
                warning=True,
            )


def _drop_empty_zones(records: Records, kept: Bools, known: Bools, account: Account) -> Bools:
    """Zones that an office lists although they no longer exist."""
    alive = {zone for end in records.ends for zone in end.used(kept & known)}
    listed = [set(end.used(kept)) for end in records.ends]
    empty = sorted((listed[0] & listed[1]) - alive)
    if not empty or len(alive) < 2:
        return kept
    account.add(f"Left out, with no figure at all: {names(empty)}.")
    return _without(records, kept, [empty, empty])


def _periods(time: Labelled, kept: Bools) -> np.ndarray | pd.Index:
    used = set(time.used(kept))
    if all(re.fullmatch(r"0|[1-9]\d{0,8}(\.0)?", name) for name in used):
        return np.array([int(float(x)) if x in used else 0 for x in time.names])[time.codes[kept]]
    return pd.Index(time.names).take(time.codes[kept])


def _check_repeats(
    records: Records, groups: list[Labelled], kept: Bools, frame: pd.DataFrame, account: Account
) -> None:
    main = main_axes(records)
    apart = groups
    if not kept.all():
        main, apart = ([Labelled(x.codes[kept], x.names) for x in axes] for axes in (main, apart))
    if count_distinct(main) == len(frame):
        return
    further = [*records.extras, *records.typed]
    repeated = np.arange(0)
    if count_distinct([*main, *apart]) < len(frame):
        repeated = np.flatnonzero(frame[further].assign(**{"\0": combined(main)[0]}).duplicated())
    if not len(repeated):
        account.add(f"Pairs have several rows, told apart by {names(further)}.")
        return
    origin, destination = frame.iloc[repeated[0], :2]
    place = records.place(np.flatnonzero(kept)[repeated[0]])
    text = f"{origin!r} to {destination!r} appears again in {place}, with nothing to tell it apart"
    if records.is_matrix:
        raise InputError(
            f"{text}. Give each table a period or a sheet, and each zone its own name."
        )
    account.add(f"{text} ({plural(len(repeated), 'repeat')} in all). All are kept.", warning=True)


def _check_labels(records: Records) -> None:
    for axis in filter(None, (*records.ends, records.time)):
        errors = {name for name in axis.names if is_error(name)}
        if errors and (faulty := axis.among(errors)).any():
            first = int(faulty.argmax())
            raise InputError(
                f"The flow in {records.place(first)} has {axis.names[axis.codes[first]]!r} for a "
                "label. Correct and recalculate the workbook, or type the label."
            )


def assemble(sheet: Sheet, records: Records, options: Options, account: Account) -> pd.DataFrame:
    _check_labels(records)
    origins, destinations = records.ends
    as_destination = pd.Index(destinations.names).get_indexer(origins.names)
    diagonal = as_destination[origins.codes] == destinations.codes
    cells = Cells(sheet, records, options, account)
    kept = np.ones(len(diagonal), dtype=bool)
    if records.is_matrix and options.unmatched != "keep":
        kept = _drop_measures(records, kept, account)
    groups = further_axes(sheet, records)
    totals = Totals(records, groups, cells.flows, diagonal, account)
    before = kept = totals.drop(kept, options)
    if records.is_matrix or options.unmatched == "drop":
        kept = _drop_one_sided(records, kept, options.unmatched, account)
    if not records.is_matrix and options.unmatched != "keep":
        kept = _drop_unstated(records, kept, cells.flows, account)
    if not kept.any():
        raise InputError(
            "No flow is left once totals and unmatched zones are set aside. Check them."
        )
    cells.check(kept & ~(diagonal & records.is_matrix & np.isnan(cells.flows)), diagonal)
    totals.check(kept, before & ~kept)
    if records.is_matrix:
        kept = _drop_empty_zones(records, kept, ~cells.unavailable() & ~diagonal, account)

    columns = {
        name: pd.Index(end.names).take(end.codes[kept])
        for name, end in zip(words.ENDS, records.ends, strict=True)
    }
    if records.time is not None:
        columns["time"] = _periods(records.time, kept)
    columns["flow"] = flows = cells.flows[kept]
    for name, codes in records.extras.items():
        columns[name] = cells.further_column(name, codes[kept])
    columns |= {name: values.array[kept] for name, values in records.typed.items()}
    frame = pd.DataFrame(columns, copy=False)
    _check_units(groups, kept, account)
    _check_repeats(records, [*groups.values()], kept, frame, account)

    zones = {zone for end in records.ends for zone in end.used(kept)}
    read = f"Read {plural(len(frame), 'row')} for {plural(len(zones), 'zone')}"
    if records.time is not None:
        read += f" in {plural(len(records.time.used(kept)), 'period')}"
    total = f"The flows total {np.nansum(flows):,.12g}"
    within = np.nansum(flows[diagonal[kept]])
    if within:
        total += f", of which {within:,.12g} within zones"
    account.add(f"{read}. {total}.")
    return frame
