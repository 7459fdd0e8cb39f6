"""Finding a matrix: a row and a column that list the same zones.

Each row near the top is tried as the header, against each column near the left as the row labels.
The pair that shares most labels, and has figures under them, is the corner.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from ...data import words
from ...data.labels import fold
from ...data.periods import period_in
from ...numerics.arrays import Ints
from ..numbers import is_number, is_number_or_mark
from ..sheet import TOP, Sheet
from .labels import clean, match_ends
from .records import fill_forward

# Row labels are looked for in this many columns.
LABEL_COLUMNS = 8
# These bound the work on a large file, which is usually a long table and no matrix at all.
_MOST_ROWS = 20_000
_MOST_LABELS = 1000
_LABELS_PER_COLUMN = 20
_CELLS_OF_ROW = 50
_CELLS_UNDER_HEADER = 30
# No header comes after more rows of figures than this. A row with only a few counts for less.
_MOST_FIGURE_ROWS = 3
_PARTLY_FIGURES = 0.25
# Nearly all the row labels of a matrix differ, unlike those of a long table.
_DISTINCT_LABELS = 0.8


@dataclass(frozen=True)
class Corner:
    """``joined`` says that the names start in the row above; ``shared`` counts the zones.

    ``diagonal`` has, for each column of a zone, the first row of that zone. ``rivals`` are the
    rows that would also do as the header, and would give the figures to other zones.
    """

    row: int
    column: int
    joined: bool
    shared: int
    diagonal: dict[int, int] = field(default_factory=dict)
    rivals: tuple[int, ...] = ()


class Resemblance(Enum):
    """How strongly the words of a rectangular table say that it holds flows."""

    NONE = auto()
    WEAK = auto()
    STRONG = auto()


def header_texts(sheet: Sheet, row: int, joined: bool) -> list[str]:
    texts = sheet.row(row)
    if not joined:
        return texts
    return [f"{a} {b}".strip() for a, b in zip(sheet.row(row - 1), texts, strict=True)]


def mostly_numbers(texts: list[str]) -> bool:
    sample = texts[:_CELLS_OF_ROW]
    return sum(map(is_number, sample)) > len(sample) / 2


def _first_rows_below(sheet: Sheet, row: int, column: int) -> Ints:
    """The rows in which each text under a cell first comes."""
    cells = sheet.codes[row + 1 : row + _MOST_ROWS, column]
    first_rows = np.sort(np.unique(cells, return_index=True)[1])
    most = max(_MOST_LABELS, _LABELS_PER_COLUMN * sheet.codes.shape[1])
    return row + 1 + first_rows[:most]


def labels_below(sheet: Sheet, row: int, column: int) -> list[str]:
    """The distinct texts under a cell, in their order."""
    return sheet.texts(sheet.codes[_first_rows_below(sheet, row, column), column])


def possible_headers(sheet: Sheet) -> Iterator[int]:
    """Zones may be numbered, but a header cannot come after rows of figures."""
    figure_rows = 0.0
    for row in range(min(TOP, len(sheet.codes) - 1)):
        texts = [text for text in sheet.row(row) if text]
        if len(texts) < 2:
            continue
        if mostly_numbers(texts):
            figure_rows += 1
        elif any(is_number(x) and not period_in(x) for x in texts[1:_CELLS_OF_ROW]):
            figure_rows += _PARTLY_FIGURES
        if figure_rows > _MOST_FIGURE_ROWS:
            return
        yield row


def _has_figures_below(sheet: Sheet, row: int, columns: list[int]) -> bool:
    """Two columns of zones in a long table share labels too, but hold no figures."""
    columns = columns[:_CELLS_UNDER_HEADER]
    body = sheet.codes[row + 1 : row + _CELLS_UNDER_HEADER][:, columns]
    with_figures = sum(any(map(is_number, sheet.texts(cells))) for cells in body.T)
    return with_figures >= len(columns) / 2


def _tokens(text: str) -> set[str]:
    """The words and numbers of a label, and all of them run together."""
    folded = text.lower() if text.isascii() else fold(text)
    found = re.findall(r"[^\W\d_]+|\d+", folded)
    if not found:
        return set()
    return {"".join(found), *(word.lstrip("0") for word in found)}


def _is_data(sheet: Sheet, row: int, zone_columns: list[int]) -> bool:
    """Whether a row whose numbers match a column of codes is just a row of a long table.

    It is if its words come again in several rows that have other numbers.
    """
    texts = sheet.row(row)
    if not any(is_number(texts[k]) for k in zone_columns):
        return False
    worded = [k for k, text in enumerate(texts) if not is_number_or_mark(text)]
    same = sheet.codes[row + 1 : row + _MOST_ROWS] == sheet.codes[row]
    alike = same[:, worded].any(axis=1) & ~same[:, zone_columns].all(axis=1)
    return bool(alike.sum() > 1)


def _may_match(
    sheet: Sheet, row: int, column: int, header: list[set[str]], vocabulary: set[str]
) -> bool:
    """Matching is slow, and hopeless unless headers of figures share words with the labels."""
    alike = [k for k in range(column + 1, len(header)) if header[k] & vocabulary]
    return any(_has_figures_below(sheet, row, [k]) for k in alike[:_CELLS_UNDER_HEADER])


def _shared_zones(
    sheet: Sheet, row: int, column: int, header: list[str], numeric: bool
) -> tuple[set[str], dict[int, int]]:
    """The zones that a header shares with a column, and their diagonal; none if it is no matrix."""
    # R leaves out the cell above the row labels, so the first cell may be a zone.
    start = 0 if column == 0 and not numeric else column + 1
    first_rows = _first_rows_below(sheet, row, column)
    down, across = match_ends(sheet.texts(sheet.codes[first_rows, column]), header[start:])
    row_labels = set(down) - {""}
    column_labels = set(across) - {""}
    shared = row_labels & column_labels
    zone_columns = [k for k, label in enumerate(across, start) if label in shared and k > column]
    enough = len(shared) >= max(2, min(len(row_labels), len(column_labels)) / 2)
    heads_figures = enough and _has_figures_below(sheet, row, zone_columns)
    if heads_figures and not _is_data(sheet, row, zone_columns):
        row_of = dict(zip(down[::-1], first_rows[::-1].tolist(), strict=True))
        return shared, {k: row_of[across[k - start]] for k in zone_columns}
    return set(), {}


def _reads_alike(sheet: Sheet, chosen: Corner, other: Corner) -> bool:
    """Whether two headers agree on each column, as codes do with names, or states with counties."""
    columns = list(chosen.diagonal.keys() & other.diagonal.keys())
    own, others = ([corner.diagonal[k] for k in columns] for corner in (chosen, other))
    # Rows of figures above the chosen header would be left out.
    if not columns or min(others) <= chosen.row:
        return False
    # The two labels over a column must stand together beside some row, perhaps in merged cells.
    stubs = [fill_forward(sheet.codes[:_MOST_ROWS, x.column]) for x in (chosen, other)]
    over_columns = zip(
        sheet.codes[own, chosen.column], sheet.codes[others, other.column], strict=True
    )
    return set(over_columns) <= set(zip(*stubs, strict=True))


def _best_corner(sheet: Sheet, corners: list[Corner]) -> Corner:
    best = max(corners, key=lambda x: (x.shared, -x.row, -x.column))
    alike = {best.row} | {x.row for x in corners if _reads_alike(sheet, best, x)}
    return replace(best, rivals=tuple(sorted({x.row for x in corners} - alike)))


def find_corner(sheet: Sheet, only_row: int | None) -> Corner | None:
    columns = range(min(LABEL_COLUMNS, sheet.codes.shape[1] - 2))
    vocabularies = [set().union(*map(_tokens, labels_below(sheet, 0, k))) for k in columns]
    corners: list[Corner] = []
    under_names: set[int] = set()
    numeric_rows = 0
    for row in possible_headers(sheet) if only_row is None else [only_row]:
        if row >= len(sheet.codes) - 1:
            break
        texts = sheet.row(row)
        numeric = mostly_numbers([text for text in texts if text])
        numeric_rows += numeric
        may_join = row > 0 and not numeric
        for joined in (False, True) if may_join else (False,):
            header = header_texts(sheet, row, joined)
            tokens = [_tokens(text) for text in header]
            for column in columns:
                # Numbers after a numeric label, or after other such rows in a matrix, are flows.
                in_body = bool(corners) and numeric_rows > 1
                if numeric and texts[column] and (is_number(texts[column]) or in_body):
                    continue
                if not _may_match(sheet, row, column, tokens, vocabularies[column]):
                    continue
                shared, diagonal = _shared_zones(sheet, row, column, header, numeric)
                if shared:
                    corners.append(Corner(row, column, joined, len(shared), diagonal))
                    if not mostly_numbers(list(shared)):
                        under_names.update(diagonal)
    # Small figures can match a header of ages, but a column under a zone's name holds no labels.
    corners = [corner for corner in corners if corner.column not in under_names]
    return _best_corner(sheet, corners) if corners else None


def resemblance_to_flows(sheet: Sheet, corner: Corner) -> Resemblance:
    """Any table of figures is rectangular, so its words must say that it holds flows."""
    labels = sheet.codes[corner.row + 1 : TOP, corner.column]
    headers = sheet.row(corner.row)[corner.column + 1 :]
    headers = [text for text in headers if text and not words.says(words.TOTAL, text)]
    n_measures = sum(words.is_measure(text) and not text.isdecimal() for text in headers)
    if len(set(labels)) <= _DISTINCT_LABELS * len(labels) or n_measures >= len(headers) / 2:
        return Resemblance.NONE
    texts = sheet.texts(sheet.codes[: corner.row + 2].ravel())
    if len(set().union(*map(words.ends_named, texts))) == 2:
        return Resemblance.STRONG

    # "Current" or "to" within a heading may mean an end, but only "origin" and "destination" must.
    bare_preposition = any(words.plain(text) in ("from", "to") for text in texts)
    mentions_end = any(map(words.is_exact, words.plain(" ".join(texts)).split()))
    has_quantities = any(words.says(words.QUANTITY, text) for text in headers)
    if has_quantities or not (bare_preposition or mentions_end):
        return Resemblance.NONE
    # With one end named, only the columns' own names can show that they are the other.
    are_places = all(words.says(words.COMPASS, text) or words.is_place(text) for text in headers)
    if are_places and (bare_preposition or any(map(words.is_exact, texts))):
        return Resemblance.STRONG
    return Resemblance.WEAK


def _could_name_zones(texts: list[str], after_label: list[str]) -> bool:
    """Whether a row has several names, and is not one of periods or of margins of error."""
    if len(set(clean(texts)[0].values()) - {""}) < 2:
        return False
    return not any(period_in(text) or words.says(words.ERROR, text) for text in after_label)


def rectangular_corner(sheet: Sheet, only_row: int | None) -> Corner | None:
    """For origins and destinations that differ: the last row of names before the figures."""
    header = only_row
    first = 0 if only_row is None else only_row + 1
    for row in range(first, min(TOP, len(sheet.codes))):
        texts = sheet.row(row)
        filled = [k for k, text in enumerate(texts) if text]
        after_label = [texts[k] for k in filled[1:]]
        has_figures = len(after_label) > 1 and all(map(is_number_or_mark, after_label))
        if header is not None and has_figures:
            column = filled[0]
            if is_number(texts[column]) and sheet.codes[header, :column].any():
                # The row's label is missing, and its first figure would be taken for one.
                return None
            if not all(map(period_in, after_label)):
                return Corner(header, column, joined=False, shared=0)
            continue
        under_titles = row > 0 and sheet.codes[row - 1, 1:].all()
        if header is None and under_titles and mostly_numbers(after_label):
            # These are figures under a header that was not understood.
            return None
        if only_row is None and _could_name_zones(texts, after_label):
            header = row
    return None
