"""Labels that stand for the total of the others on their axis, and so would count moves twice.

A label is left out if it is named like a total and its figures bear that out, or if its figures
are the sums of the others beyond coincidence. With weaker evidence it stays, with a warning.

A *line* is a set of cells that differ only along the axis examined, such as a matrix's column.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
import pandas as pd

from .._support.messages import quote, some
from .._support.warnings import DataWarning, warn
from ..numerics.arrays import Bools, Floats, Ints
from ..numerics.cells import CellIndex
from . import words
from .axes import ENDS, Axis, Role
from .labels import find_labels, plain_labels

# A total may fall short of its parts' sum by this share, as when it leaves out a small category.
_SHORTFALL = 0.1
# The error, as a share of the total, that rounding and random perturbation may leave.
_ROUNDING = 0.02
# The error within which arithmetic alone proves a total.
_EXACT = 0.001
# A larger error is suspect only within this share of how much the lines differ.
_TELLING = 0.1
# Arithmetic needs this many lines of two parts or more, and these odds against chance. The chance
# that a line adds up by accident is about one over its size.
_LEAST_LINES = 3
_LEAST_ODDS = 1e5
# Of cells that tie for the largest flow, so many are tried.
_PEAKS = 4
# Every word for a total has one of these, which rule out most labels at little cost.
_HINT = re.compile(r"(?im)to[tud]|all|both|sum|somme|ensemble|gesamt|zusam|whole|nation|sex|^_?t$")
TOTALS = "with a total"


class Naming(Enum):
    PLAIN = auto()
    # "All" and "T" may also be the codes of places.
    PERHAPS_TOTAL = auto()
    TOTAL = auto()


@dataclass(frozen=True)
class Total:
    """A label by its axis and its position there. One that is not ``certain`` is only suspected."""

    axis: int
    code: int
    certain: bool


def naming_of(label: object) -> Naming:
    if not isinstance(label, str) or not _HINT.search(label):
        return Naming.PLAIN
    if words.says(words.TOTAL, label) or words.says(words.CATEGORY_TOTAL, label):
        return Naming.TOTAL
    if words.may_be_total(label) or words.plain(label) == "t":
        return Naming.PERHAPS_TOTAL
    return Naming.PLAIN


def named_like_totals(labels: pd.Index) -> Bools:
    if labels.dtype.kind != "O":
        return np.zeros(len(labels), dtype=bool)
    listed = labels.tolist()
    # One search of all the labels clears most axes.
    if not _HINT.search("\n".join(map(str, listed))):
        return np.zeros(len(labels), dtype=bool)
    return np.array([naming_of(label) is not Naming.PLAIN for label in listed], dtype=bool)


def _twins(axes: Sequence[Axis], axis: int) -> Ints | None:
    """For an end, the position there of each zone of the other end; None for any other axis."""
    if axes[axis].role not in ENDS or len(axes) < 2 or axes[1].role != Role.DESTINATION:
        return None
    return find_labels(axes[1 - axis].labels, axes[axis].labels)


def _is_sum_of_line(line: Floats, code: int, diagonal: int) -> bool:
    """Totals may count the stayers, at the position ``diagonal``, or leave them out."""
    parts = np.nansum(line) - line[code]
    sums = [parts]
    if diagonal not in (-1, code):
        sums.append(parts - np.nan_to_num(line[diagonal]))
    return any(abs(line[code] - total) <= _ROUNDING * line[code] for total in sums)


def _suspects(
    axes: Sequence[Axis],
    axis: int,
    peaks: Sequence[tuple[int, ...]],
    line_through: Callable[[tuple[int, ...], int], Floats],
) -> list[int]:
    """Labels named like totals, or else one that adds up at the table's largest flow.

    The largest flow of a table lies in every total that it has, so one line rules most tables out.
    """
    labels = axes[axis].labels
    named = np.flatnonzero(named_like_totals(labels)).tolist()
    if len(labels) < 3:
        return named if len(labels) == 2 else []
    twins = _twins(axes, axis)
    for cell in peaks:
        diagonal = -1 if twins is None else int(twins[cell[1 - axis]])
        if _is_sum_of_line(line_through(cell, axis), cell[axis], diagonal):
            return list(dict.fromkeys([*named, cell[axis]]))
    return named


def _disproportion(parts: Floats, codes: Ints, lines: Ints) -> float:
    """The share by which the lines differ in how they divide their sums among the labels."""
    expected = np.bincount(lines, parts)[lines] * np.bincount(codes, parts)[codes] / parts.sum()
    return float(np.abs(parts - expected).sum() / parts.sum())


def _judge(
    axes: Sequence[Axis], axis: int, code: int, index: CellIndex, flows: Floats
) -> Total | None:
    """Compare one label with the sum of the others, line by line."""
    codes = index.codes[axis]
    labels = axes[axis].labels
    naming = naming_of(labels[code])
    lines = index.groups(tuple(k for k in range(len(axes)) if k != axis))
    is_own = codes == code
    # Subtotals are no parts.
    subtotals = np.array([naming_of(label) is Naming.TOTAL for label in labels])
    is_part = ~is_own & ~subtotals[codes]
    on_diagonal = np.zeros(index.size, dtype=bool)
    twins = _twins(axes, axis)
    if twins is not None:
        twin_of_line = twins[index.codes[1 - axis]]
        on_diagonal = twin_of_line == codes
        # The grand total, in the corner, is often left blank.
        is_own &= twin_of_line != code
        is_part &= twin_of_line != code

    def by_line(chosen: Bools) -> Floats:
        return np.bincount(lines.codes, flows * chosen, lines.count).astype(float)

    own = by_line(is_own)
    if not own.any():
        return None
    with_stayers = by_line(is_part)
    movers = by_line(is_part & ~on_diagonal)
    error = min(np.abs(own - parts).sum() for parts in (with_stayers, movers)) / own.sum()
    is_large = own.sum() >= (1 - _SHORTFALL) * movers.sum()
    if naming is Naming.TOTAL:
        return Total(axis, code, certain=bool(is_large))

    n_parts = np.bincount(lines.codes, is_part & (flows > 0), lines.count)
    telling = own[n_parts >= 2]
    if naming is Naming.PERHAPS_TOTAL:
        if error <= _ROUNDING and len(telling):
            return Total(axis, code, certain=True)
        return Total(axis, code, certain=False) if is_large and len(labels) > 3 else None
    if error > _ROUNDING or len(telling) < _LEAST_LINES:
        return None
    if np.log1p(telling).sum() < np.log(_LEAST_ODDS):
        return None
    # If all lines divide alike, as ages do, any label with half of the whole adds up in each.
    disproportion = _disproportion(flows[is_part], codes[is_part], lines.codes[is_part])
    if error > max(_EXACT, _TELLING * disproportion):
        return None
    return Total(axis, code, certain=bool(error <= _EXACT and disproportion > _ROUNDING))


def _peak_positions(flows: Floats) -> Ints:
    largest = np.fmax.reduce(flows, initial=0.0)
    if not 0 < largest < np.inf:
        return np.empty(0, dtype=np.intp)
    return np.flatnonzero(flows == largest)[:_PEAKS]


def _judge_all(
    axes: Sequence[Axis], suspects: Sequence[tuple[int, int]], index: CellIndex, flows: Floats
) -> list[Total]:
    # Faulty flows are refused elsewhere, by row.
    known = np.where(np.isfinite(flows) & (flows > 0), flows, 0.0)
    judged = (_judge(axes, axis, code, index, known) for axis, code in suspects)
    return [total for total in judged if total is not None]


def totals_of_rows(axes: Sequence[Axis], index: CellIndex, flows: Floats) -> list[Total]:
    """The totals of a list of cells. Rows that lack a label are passed over."""
    if any(codes.min(initial=0) < 0 for codes in index.codes):
        complete = np.all([codes >= 0 for codes in index.codes], axis=0)
        index = index.take(complete)
        flows = flows[complete]

    def line_through(cell: tuple[int, ...], axis: int) -> Floats:
        others = [other for other in range(len(axes)) if other != axis]
        if others:
            rows = np.flatnonzero(index.codes[others[0]] == cell[others[0]])
        else:
            rows = np.arange(index.size)
        for other in others[1:]:
            rows = rows[index.codes[other][rows] == cell[other]]
        parts = np.nan_to_num(flows[rows])
        return np.bincount(index.codes[axis][rows], parts, index.shape[axis]).astype(float)

    peaks = [tuple(int(codes[row]) for codes in index.codes) for row in _peak_positions(flows)]
    suspects = [
        (axis, code)
        for axis in range(len(axes))
        for code in _suspects(axes, axis, peaks, line_through)
    ]
    return _judge_all(axes, suspects, index, flows) if suspects else []


def totals_of_array(axes: Sequence[Axis], values: Floats, first_axis: int = 0) -> list[Total]:
    """The totals of a dense table, on its axes from ``first_axis`` on."""

    def line_through(cell: tuple[int, ...], axis: int) -> Floats:
        return np.asarray(np.moveaxis(values, axis, -1)[cell[:axis] + cell[axis + 1 :]])

    flat = values.ravel()
    peaks = [tuple(map(int, np.unravel_index(k, values.shape))) for k in _peak_positions(flat)]
    suspects = [
        (axis, code)
        for axis in range(first_axis, len(axes))
        for code in _suspects(axes, axis, peaks, line_through)
    ]
    if not suspects:
        return []
    index = CellIndex.from_positions(np.arange(values.size), values.shape)
    return _judge_all(axes, suspects, index, flat)


def _listed(axes: Sequence[Axis], totals: Iterable[Total]) -> str:
    return some(f"{axes[x.axis].name} {quote(axes[x.axis].labels[x.code])}" for x in totals)


def to_leave_out(
    axes: Sequence[Axis], totals: Sequence[Total], kept_roles: Collection[Role] = ()
) -> list[Total]:
    """Warn of every total, and return those that are to go.

    Totals stay on the axes of the ``kept_roles``, whose labels the user has chosen or may mean.
    """
    dropped = [x for x in totals if x.certain and axes[x.axis].role not in kept_roles]
    kept = [x for x in totals if x not in dropped]
    if dropped:
        warn(
            f"The {_listed(axes, dropped)} is taken for the total of the others, and left out, "
            "since its moves would count twice. Drop totals from the data to avoid this warning.",
            DataWarning,
        )
    if kept:
        warn(
            f"Kept, though it seems to be a total of others: {_listed(axes, kept)}. If it is one, "
            "its moves count twice: drop it from the data.",
            DataWarning,
        )
    return dropped


def rows_of(totals: Iterable[Total], index: CellIndex) -> Bools:
    marked = np.zeros(index.size, dtype=bool)
    for total in totals:
        marked |= index.codes[total.axis] == total.code
    return marked


def without_totals(
    values: Floats, axes: Sequence[Axis], totals: Sequence[Total]
) -> tuple[Floats, list[Axis]]:
    """A dense table and its axes, less some totals."""
    smaller = list(axes)
    for k, axis in enumerate(axes):
        codes = [total.code for total in totals if total.axis == k]
        if codes:
            values = np.delete(values, codes, axis=k)
            smaller[k] = replace(axis, labels=plain_labels(axis.labels.delete(codes)))
    return values, smaller
