"""From records to the long frame: which zones count, and what is left out."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import Note, names, plural
from ...data import words
from ...numerics.arrays import Bools, Floats
from ..account import Account
from ..faults import FaultyTableError
from ..numbers import is_error
from ..sheet import Sheet
from .axes import combination_key, count_distinct, further_axes
from .cells import Cells
from .records import Labelled, Options, Records
from .totals import Totals

# The key of the warning that each pair of zones has one direction only.
HALF_OF_FLOWS = "half of the flows"
# Past this share of one-sided labels, the table is taken to be rectangular on purpose.
_RECTANGULAR = 0.25
# A label at one end only is suspect if it has this share of all moves, among so many true zones.
_HUGE_SHARE = 0.2
_LEAST_ZONES = 3
_WHOLE_NUMBER = re.compile(r"0|[1-9]\d{0,8}(\.0)?")


def _one_sided(records: Records, kept: Bools) -> list[list[str]]:
    """The labels that are only origins, and those that are only destinations."""
    used = [end.used(kept) for end in records.ends]
    shared = set(used[0]) & set(used[1])
    return [[label for label in labels if label not in shared] for labels in used]


def _without(records: Records, kept: Bools, labels: list[list[str]]) -> Bools:
    return kept & ~records.ends[0].among(set(labels[0])) & ~records.ends[1].among(set(labels[1]))


def _drop_measures(records: Records, kept: Bools, account: Account) -> Bools:
    def is_measure(label: str) -> bool:
        return any(words.says(kind, label) for kind in (words.NOT_A_FLOW, words.CODE, words.ERROR))

    labels = [list(filter(is_measure, end)) for end in _one_sided(records, kept)]
    if any(labels):
        account.add(f"Left out, since they are not flows: {names([*labels[0], *labels[1]])}.")
    return _without(records, kept, labels)


def _drop_one_sided(records: Records, kept: Bools, how: str | None, account: Account) -> Bools:
    one_sided = _one_sided(records, kept)
    if not any(one_sided) or how == "keep":
        return kept
    listed = "; ".join(
        f"{names(labels)} only as {end}s"
        for labels, end in zip(one_sided, words.ENDS, strict=True)
        if labels
    )
    if how is None:
        n_origins, n_destinations = (len(end.used(kept)) for end in records.ends)
        if n_origins == n_destinations:
            raise FaultyTableError(
                f"The rows and the columns differ: {listed}. Spell them alike, or give "
                "unmatched='keep' or 'drop'.",
                {"unmatched": "keep"},
            )
        if max(len(one_sided[0]) / n_origins, len(one_sided[1]) / n_destinations) > _RECTANGULAR:
            text = f"The table is not square: it has {listed}. unmatched='drop' leaves them out."
            ends_overlap = len(one_sided[0]) < n_origins
            account.add(text, warning=ends_overlap)
            return kept
    account.add(f"Left out: {listed}. unmatched='keep' keeps them.", warning=how is None)
    return _without(records, kept, one_sided)


def _drop_unstated(records: Records, kept: Bools, flows: Floats, account: Account) -> Bools:
    """A label such as "Not stated" is no place, and a model would take it for one."""
    labels = [[x for x in end.names if words.says(words.NOT_STATED, x)] for end in records.ends]
    if not any(labels):
        return kept
    lost = kept & ~_without(records, kept, labels)
    if not lost.any():
        return kept
    account.add(
        f"Set aside: {plural(int(lost.sum()), 'row')} whose zone is "
        f"{names(dict.fromkeys([*labels[0], *labels[1]]))}, with flows of "
        f"{np.nansum(flows[lost]):,.12g}. unmatched='keep' keeps them.",
        warning=True,
    )
    return kept & ~lost


def _is_triangle(records: Records, moves: Bools) -> bool:
    """Whether most pairs of zones are there, but none in both directions."""
    origins, destinations = records.ends
    zones = pd.Index(list(dict.fromkeys([*origins.names, *destinations.names])))
    n_shared = len(origins.names) + len(destinations.names) - len(zones)
    n_pairs = len(zones) * (len(zones) - 1) / 2
    if n_shared < max(_LEAST_ZONES, len(zones) / 2) or moves.sum() <= n_pairs / 2:
        return False
    start, stop = (zones.get_indexer(end.names)[end.codes[moves]] for end in records.ends)
    pairs = pd.unique(start * len(zones) + stop)
    returns = pairs % len(zones) * len(zones) + pairs // len(zones)
    return len(pairs) > n_pairs / 2 and not np.isin(returns, pairs).any()


def _check_one_sided(
    records: Records, kept: Bools, flows: Floats, diagonal: Bools, account: Account
) -> None:
    """A label that dwarfs the zones, and is at one end only, is often a total or "no answer"."""
    if set(records.ends[0].names) == set(records.ends[1].names):
        return
    if _is_triangle(records, kept & ~diagonal):
        text = (
            "No pair of zones has a row for each direction, so half of the flows may be missing. "
            "If another column has the moves back, read it with origin= and destination= swapped, "
            "and join the two tables."
        )
        account.add(Note(HALF_OF_FLOWS, text), warning=True)
        return
    moves = np.where(kept & ~diagonal, np.fmax(flows, 0), 0)
    for name, end, labels in zip(words.ENDS, records.ends, _one_sided(records, kept), strict=True):
        n_two_sided = len(end.used(kept)) - len(labels)
        if not labels or n_two_sided < max(_LEAST_ZONES, len(labels)) or not moves.any():
            continue
        shares = np.bincount(end.codes, moves) / moves.sum()
        largest = end.names[shares.argmax()]
        if largest in labels and shares.max() >= _HUGE_SHARE:
            account.add(
                f"{largest!r} is the largest {name}, with {shares.max():.0%} of all moves, but is "
                "never at the other end. If it is no place, name it in totals=; if it is one, give "
                "unmatched='keep'.",
                warning=True,
            )


def _check_additive(
    sheet: Sheet, records: Records, groups: dict[str, Labelled], kept: Bools, account: Account
) -> bool:
    """Warn of rows that must not be added to the others. Returns whether all may be."""
    n_warnings = len(account.warnings)
    title = account.titles.get("flow", "")
    if records.time and words.says(words.STOCK, title) and len(records.time.used(kept)) > 1:
        text = f"{title!r} seems to hold stocks, which count the same people in every period."
        remedy = "Do not add the periods: choose one with where=. A report of stocks adds none."
        account.add(f"{text} {remedy}", warning=True)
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
            continue
        units = dict.fromkeys(sheet.units[x] for x in labels if x in sheet.units)
        if len(units) > 1:
            account.add(
                f"The rows of {name!r} are in different units ({names(units)}), but all are among "
                f"the flows. Choose one, as with where={ {name: labels[0]} }.",
                warning=True,
            )
        elif len(labels) > 1 and words.says(words.NOT_ADDITIVE, name):
            account.add(
                f"The rows with {names(labels)} in {name!r} seem to count the same moves in "
                f"different ways. Choose one, as with where={ {name: labels[0]} }.",
                warning=True,
            )
    return len(account.warnings) == n_warnings


def _drop_empty_zones(records: Records, kept: Bools, known: Bools, account: Account) -> Bools:
    """Zones that an office lists although they no longer exist."""
    with_figures = {zone for end in records.ends for zone in end.used(kept & known)}
    origins, destinations = (set(end.used(kept)) for end in records.ends)
    empty = sorted((origins & destinations) - with_figures)
    if not empty or len(with_figures) < 2:
        return kept
    account.add(f"Left out, with no figure at all: {names(empty)}.")
    return _without(records, kept, [empty, empty])


def _periods(time: Labelled, kept: Bools) -> np.ndarray | pd.Index:
    """Whole numbers if every period that is kept is one, and otherwise text."""
    used = set(time.used(kept))
    if all(map(_WHOLE_NUMBER.fullmatch, used)):
        numbers = [int(float(name)) if name in used else 0 for name in time.names]
        return np.array(numbers)[time.codes[kept]]
    return pd.Index(time.names).take(time.codes[kept])


def _check_repeats(
    records: Records, groups: list[Labelled], kept: Bools, frame: pd.DataFrame, account: Account
) -> None:
    main = records.main_axes
    if not kept.all():
        main = [Labelled(axis.codes[kept], axis.names) for axis in main]
        groups = [Labelled(axis.codes[kept], axis.names) for axis in groups]
    if count_distinct(main) == len(frame):
        return
    further = [*records.extras, *records.typed]
    repeated = np.arange(0)
    if count_distinct([*main, *groups]) < len(frame):
        # The key takes a name that no file's column has.
        keyed = frame[further].assign(**{"\0": combination_key(main)[0]})
        repeated = np.flatnonzero(keyed.duplicated())
    if not len(repeated):
        account.add(f"Pairs have several rows, told apart by {names(further)}.")
        return
    origin, destination = frame.iloc[repeated[0], :2]
    place = records.place(np.flatnonzero(kept)[repeated[0]])
    text = f"{origin!r} to {destination!r} appears again in {place}, with nothing to tell it apart"
    if records.is_matrix:
        raise FaultyTableError(
            f"{text}. Give each table a period or a sheet, and each zone its own name."
        )
    account.add(f"{text} ({plural(len(repeated), 'repeat')} in all). All are kept.", warning=True)


def _check_labels(records: Records) -> None:
    for axis in records.main_axes:
        errors = {name for name in axis.names if is_error(name)}
        if not errors:
            continue
        faulty = axis.among(errors)
        if faulty.any():
            first = int(faulty.argmax())
            raise FaultyTableError(
                f"The flow in {records.place(first)} has {axis.names[axis.codes[first]]!r} for a "
                "label. Correct and recalculate the workbook, or type the label."
            )


def _diagonal(records: Records) -> Bools:
    origins, destinations = records.ends
    as_destination = pd.Index(destinations.names).get_indexer(origins.names)
    return np.asarray(as_destination[origins.codes] == destinations.codes)


def _frame(records: Records, cells: Cells, kept: Bools) -> pd.DataFrame:
    columns = {
        name: pd.Index(end.names).take(end.codes[kept])
        for name, end in zip(words.ENDS, records.ends, strict=True)
    }
    if records.time is not None:
        columns["time"] = _periods(records.time, kept)
    columns["flow"] = cells.flows[kept]
    for name, codes in records.extras.items():
        columns[name] = cells.further_column(name, codes[kept])
    for name, values in records.typed.items():
        columns[name] = values.array[kept]
    return pd.DataFrame(columns, copy=False)


def _report_read(
    records: Records, kept: Bools, flows: Floats, diagonal: Bools, additive: bool, account: Account
) -> None:
    """``flows`` are those that are kept."""
    zones = {zone for end in records.ends for zone in end.used(kept)}
    read = f"Read {plural(len(flows), 'row')} for {plural(len(zones), 'zone')}"
    if records.time is not None:
        read += f" in {plural(len(records.time.used(kept)), 'period')}"
    if not additive:
        account.add(f"{read}. They have no meaningful total.")
        return
    total = f"The flows total {np.nansum(flows):,.12g}"
    within = np.nansum(flows[diagonal[kept]])
    if within:
        total += f", of which {within:,.12g} within zones"
    account.add(f"{read}. {total}.")


def assemble(sheet: Sheet, records: Records, options: Options, account: Account) -> pd.DataFrame:
    _check_labels(records)
    diagonal = _diagonal(records)
    cells = Cells(sheet, records, options, account)
    kept = np.ones(len(diagonal), dtype=bool)
    if records.is_matrix and options.unmatched != "keep":
        kept = _drop_measures(records, kept, account)
    groups = further_axes(sheet, records)
    totals = Totals(records, groups, cells.flows, diagonal, account)
    not_totals = totals.drop(kept, options)
    kept = not_totals
    if records.is_matrix or options.unmatched == "drop":
        kept = _drop_one_sided(records, kept, options.unmatched, account)
    if not records.is_matrix and options.unmatched != "keep":
        kept = _drop_unstated(records, kept, cells.flows, account)
    if not kept.any():
        raise InputError(
            "No flow is left once totals and unmatched zones are set aside. Check them."
        )

    if records.is_matrix:
        # Offices write all sorts of things on the diagonal to say that it is empty.
        cells.check(kept & ~(diagonal & np.isnan(cells.flows)), diagonal)
        cells.report_diagonal(kept & diagonal)
    else:
        cells.check(kept, diagonal)
    totals.check(kept, unsure=not_totals & ~kept)
    if records.is_matrix:
        kept = _drop_empty_zones(records, kept, ~cells.unavailable() & ~diagonal, account)

    frame = _frame(records, cells, kept)
    if options.of_flows and not records.is_matrix and options.unmatched is None:
        _check_one_sided(records, kept, cells.flows, diagonal, account)
    additive = _check_additive(sheet, records, groups, kept, account)
    _check_repeats(records, [*groups.values()], kept, frame, account)
    _report_read(records, kept, frame["flow"].to_numpy(), diagonal, additive, account)
    return frame
