"""The rows of a long table: which hold data, and what their blank labels stand for."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from ..._support.messages import plural
from ...data import words
from ...numerics.arrays import Bools, Ints
from ..account import Account
from ..faults import FaultyTableError
from ..numbers import doubtful, is_mark, is_number, is_number_or_mark, to_numbers
from ..sheet import TOP, Sheet, column_letter
from .ends import Pair
from .headers import Header
from .long_columns import Roles, Titles
from .records import fill_forward
from .structure import is_figure

# Merged cells leave at least this share of a column blank. Fewer blanks are lost labels.
_MERGED_SHARE = 0.25


def _holding(sheet: Sheet, cells: Ints, test: Callable[[str], bool]) -> Bools:
    """The rows in which some cell that is not blank passes a test."""
    codes, texts = sheet.labels(cells.ravel())
    passed = np.array([bool(text) and test(text) for text in texts], dtype=bool)
    return np.asarray(passed[codes].reshape(cells.shape).any(axis=1))


def _like_records(sheet: Sheet, body: Ints, roles: Roles, header: Ints) -> Bools:
    """The rows that are neither the header again nor a heading."""
    origin, destination = roles.finest
    origins = body[:, origin]
    destinations = body[:, destination]
    kept = (origins != header[origin]) | (destinations != header[destination]) | (origins == 0)
    partial = np.flatnonzero(kept & ((origins == 0) | (destinations == 0)))
    if roles.flows:
        has_data = _holding(sheet, body[partial][:, roles.flows], is_number_or_mark)
    else:
        # Without a figure to go by, a row is a record if it is more than a heading.
        has_data = np.count_nonzero(body[partial], axis=1) > 1
    kept[partial] = has_data | (destinations[partial] != 0)
    return kept


def _has_second_header(sheet: Sheet, body: Ints, roles: Roles) -> bool:
    """A second header, of variable names, has words in place of figures and of zones."""
    if len(body) <= 2 or not roles.flows:
        return False
    if any(map(is_number_or_mark, sheet.texts(body[0, roles.flows]))):
        return False
    return not np.isin(body[1:, roles.finest], body[0, roles.finest]).any()


def _is_data(sheet: Sheet, cells: Ints, roles: Roles, width: int, zones: Ints) -> bool:
    """Whether a row with no figure for its flow is data even so. ``zones`` are the others'."""
    if np.isin(cells[roles.finest], zones).any():
        return True
    flows = sheet.texts(cells[roles.flows])
    if any(flows) and all(map(is_mark, flows)):
        return True
    # An unquoted separator may have pushed the rest of the row to the right.
    further = sheet.texts(cells[roles.flows[0] + 1 :])
    if np.isin(cells, zones).any():
        return any(map(is_number, further))
    return bool(cells[width:].any()) and any(map(is_figure, further))


def data_rows(sheet: Sheet, header: Header, titles: Titles, roles: Roles) -> Ints:
    """The rows that are neither notes nor repeated headers."""
    body = sheet.codes[titles.start :]
    # No cell has the code -1, so none repeats a header that is not there.
    header_cells = sheet.codes[header.row] if header.row >= 0 else np.full(body.shape[1], -1)
    kept = _like_records(sheet, body, roles, header_cells)

    # A footnote split at its commas can fill every column, but names no zone.
    tail = max(len(body) - TOP, 0)
    for row, text in enumerate(sheet.texts(body[tail:, 0]), tail):
        if words.NOTE.match(text):
            kept[row] = False

    # The rows from first to stop are surely data, and vouch for those before and after them.
    first = int(_has_second_header(sheet, body, roles))
    figured = np.flatnonzero(_holding(sheet, body[tail:, roles.flows], is_number) & kept[tail:])
    stop = tail + figured[-1] + 1 if len(figured) else len(body)
    doubted = [*range(first), *range(stop, len(body))]
    if doubted:
        zones = pd.unique(body[first:stop, roles.finest].ravel())
        zones = zones[zones > 0]
        width = np.flatnonzero(header_cells)[-1] + 1
        for row in doubted:
            kept[row] &= _is_data(sheet, body[row], roles, width, zones)
    return np.flatnonzero(kept) + titles.start


def check_widths(sheet: Sheet, rows: Ints, header: Header, titles: Titles) -> None:
    """An unquoted separator in a cell shifts the rest of its row."""
    if not sheet.separator or header.row < 0:
        return
    last = max((k for k, title in enumerate(titles.full) if title), default=len(titles.full))
    if last < max(columns[-1] for columns in header.ends):
        # This is a title over columns that were given by position.
        return
    too_long = np.flatnonzero(sheet.codes[rows, last + 1 :].any(axis=1))
    if len(too_long):
        line = sheet.lines[rows[too_long[0]]]
        raise FaultyTableError(
            f"Row {line} has more cells than the header. Put quotes around any cell that "
            f"contains {sheet.separator!r}, name every column, or give skip=[{line}]."
        )


def total_rows(sheet: Sheet, rows: Ints, ends: list[int]) -> Bools:
    """Rows that say "Total" at the end that comes first and leave the other blank."""
    totals = np.zeros(len(rows), dtype=bool)
    left = sheet.codes[rows, min(ends)]
    right = sheet.codes[rows, max(ends)]
    partial = np.flatnonzero((left != 0) & (right == 0))
    if len(partial):
        codes, texts = sheet.labels(left[partial])
        totals[partial] = np.array([words.says(words.TOTAL, text) for text in texts])[codes]
    return totals


def _is_merged(codes: Ints, blank: Bools) -> bool:
    """Under merged cells a label is written once; if it is repeated, a blank is a loss."""
    if blank[0] or blank.sum() < _MERGED_SHARE * len(codes):
        return False
    written = codes[codes != 0]
    return not (written[1:] == written[:-1]).any()


def label_cells(
    sheet: Sheet, rows: Ints, column: int, other: int | None, totals: Bools, account: Account
) -> Ints:
    """A column of labels, with merged cells filled. ``other`` is the column of the other end."""
    codes = sheet.codes[rows, column]
    if other is not None and rows[0] > 0 and not codes.any():
        filled_above = np.flatnonzero(sheet.codes[rows[0] - 1])
        if filled_above.tolist() == [column]:
            account.add(f"Headings in column {column_letter(column)} label the rows under them.")
            return fill_forward(sheet.codes[:, column])[rows]
    if codes.all():
        return codes
    blank = (codes == 0) & ~totals
    if not _is_merged(codes, blank):
        return codes
    if other is not None:
        # If filling only repeated the pair above, the blanks are zones that were not stated.
        beside = sheet.codes[rows, other]
        as_above = (beside == np.roll(beside, 1)) & (beside != 0)
        if as_above[blank].all():
            return codes
    account.add(f"Blanks in column {column_letter(column)} take the label above them.")
    return fill_forward(codes, ~totals)


def _names_known_zone(cells: dict[int, Ints], ends: Pair, stated: Bools) -> bool:
    """Whether some row that lacks an end has, at the other, a zone of the complete rows."""
    origins = cells[ends[0][-1]]
    destinations = cells[ends[1][-1]]
    known = pd.unique(np.r_[origins[stated], destinations[stated]])
    # A blank is 0, so the larger code is that of the zone that is there.
    return bool(np.isin(np.maximum(origins, destinations)[~stated], known).any())


def _report_unstated(
    sheet: Sheet, rows: Ints, end: str, flows: list[int], account: Account
) -> None:
    values = sheet.values[sheet.codes[rows][:, flows].ravel()]
    figures = to_numbers(values, ".")
    held = ""
    # The decimal mark is not settled yet, so a sum is given only if it does not depend on that.
    if flows and not doubtful(values) and not np.isnan(figures).all():
        held = f", with flows of {np.nansum(figures[figures > 0]):,.12g}"
    account.add(
        f"Set aside: {plural(len(rows), 'row')} whose {end} is not stated{held}. The first is "
        f"row {sheet.lines[rows[0]]}. To keep them, write a label there.",
        warning=True,
    )


def stated_rows(
    sheet: Sheet, rows: Ints, cells: dict[int, Ints], roles: Roles, totals: Bools, account: Account
) -> Bools:
    """The rows that have both zones. The others are counted, unless they look like slips."""
    blank = {k: (codes == 0) & ~totals for k, codes in cells.items()}
    no_origin = np.any([blank[k] for k in roles.ends[0]], axis=0)
    no_destination = np.any([blank[k] for k in roles.ends[1]], axis=0)
    stated = ~no_origin & ~no_destination

    slips = {k: blank[k] for k in roles.times}
    if not stated.all() and not _names_known_zone(cells, roles.ends, stated):
        slips |= {k: (cells[k] == 0) & ~stated for k in roles.zones}
    for column, lost in slips.items():
        if lost.any():
            row = rows[lost.argmax()]
            raise FaultyTableError(
                f"There is no label in {sheet.place(row, column)}. Fill it, or give "
                f"skip=[{sheet.lines[row]}]."
            )
    for end, lost in zip(words.ENDS, (no_origin, no_destination & ~no_origin), strict=True):
        if lost.any():
            _report_unstated(sheet, rows[lost], end, roles.flows, account)
    return np.asarray(stated)
