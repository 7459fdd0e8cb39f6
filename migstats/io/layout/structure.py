"""What a table's cells show in any language: where its data begin, and what its columns are."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from ...data import words
from ...data.periods import period_in
from ...numerics.arrays import Ints
from ..numbers import is_mark, is_number, to_numbers
from ..sheet import TOP, Sheet
from .labels import wordiness
from .layers import count_combinations

# Rows that are enough to judge a column's kind, and to compare columns with one another.
_FEW_ROWS = 40
_SAMPLE = 5000
# A header may be this far above the data, with units or column numbers between.
_HEADER_DEPTH = 3
# Columns of labels stand among the first; the rest of a wide table is figures.
_LABEL_COLUMNS = 60
# So few figures may run 1, 2, 3 by chance.
_LEAST_COUNTED = 5
# The two ends differ in at least this share of rows, even in a survey that is mostly of stayers.
_LEAST_MOVERS = 0.01
_YEAR = re.compile(r"(18|19|20)\d\d([-/–]\d{2,4}| ?[QKM]\d\d?)?")


def is_figure(text: str) -> bool:
    """Whether a cell is a number that no header would have, as it might a year."""
    return is_number(text) and period_in(text) != text


def holds_numbers(sheet: Sheet, cells: Ints) -> bool:
    """Whether the first cells of a column are mostly numbers, leaving aside blanks and marks."""
    texts = [text for text in sheet.texts(cells[cells != 0][:_FEW_ROWS]) if not is_mark(text)]
    return sum(map(is_number, texts)) > len(texts) / 2


def sample_of(body: Ints) -> Ints:
    """Rows from all over a table. Even steps could fall on the same zone every time."""
    if len(body) <= _SAMPLE:
        return body
    rows = np.random.default_rng(0).integers(len(body), size=_SAMPLE)
    return body[np.unique(rows)]


def is_determined(cells: Ints, keys: Sequence[Ints]) -> bool:
    """Whether rows with the same keys always have the same cell."""
    return count_combinations([*keys, cells]) == count_combinations(keys)


def is_constant_within(cells: Ints, keys: Sequence[Ints]) -> bool:
    """The same, where it is no accident: the keys repeat, and the cells are not all alike."""
    keys_repeat = count_combinations(keys) <= len(cells) / 2
    return keys_repeat and len(pd.unique(cells)) > 1 and is_determined(cells, keys)


def counts_up(sheet: Sheet, cells: Ints) -> bool:
    """Whether the cells are 1, 2, 3 or 0, 1, 2, each once and in any order."""
    cells = cells[:_SAMPLE]
    if len(cells) < _LEAST_COUNTED or len(pd.unique(cells)) < len(cells):
        return False
    figures = np.sort(to_numbers(sheet.values[cells], "."))
    return bool(figures[0] in (0, 1) and (np.diff(figures) == 1).all())


def holds_years(sheet: Sheet, cells: Ints) -> bool:
    """Whether a column has a few years, each many times, whatever its title."""
    if not all(map(_YEAR.fullmatch, sheet.texts(cells[:_FEW_ROWS]))):
        return False
    distinct = pd.unique(cells)
    return len(distinct) <= len(cells) / 2 and all(map(_YEAR.fullmatch, sheet.texts(distinct)))


def is_data(sheet: Sheet, row: int) -> bool:
    """Whether a row is like those beneath it, as a header is not."""
    texts = sheet.row(row)[:_LABEL_COLUMNS]
    filled = [k for k, text in enumerate(texts) if not is_mark(text)]
    beneath = sheet.codes[row + 1 : row + _SAMPLE, :_LABEL_COLUMNS]
    if len(filled) < 2 or not len(beneath):
        return False
    worded = [k for k in filled if not is_number(texts[k])]
    if not worded:
        # Programs number the columns that have no names, and periods may head a matrix.
        numbering = [[str(k + first) for k in range(len(texts))] for first in (0, 1)]
        return texts not in numbering and any(map(is_figure, texts))

    # A header may come again as a whole, but a row's labels come again in other company.
    labels = sheet.codes[row, worded]
    others = beneath[(beneath[:, worded] != labels).any(axis=1)]
    if any(
        holds_numbers(sheet, beneath[:, k]) and label not in others[:, k]
        for k, label in zip(worded, labels, strict=True)
    ):
        # This is a title over figures.
        return False
    if np.isin(labels, others).mean() >= 0.5:
        return True
    figures = to_numbers([texts[k] for k in filled if is_figure(texts[k])], ".")
    may_be_ages = len(figures) > 1 and (np.diff(figures) > 0).all()
    names_an_end = any(words.ends_named(texts[k]) for k in worded)
    return len(figures) > 0 and not may_be_ages and not names_an_end


def header_and_start(sheet: Sheet) -> tuple[int, int]:
    """The row that is most like a header, or -1 if there is none, and the first row of data."""
    n_filled = np.count_nonzero(sheet.codes[:TOP], axis=1)
    # Titles and notes are short, whatever they hold.
    full_rows = np.flatnonzero(n_filled >= np.median(n_filled) / 2)
    start = next((int(row) for row in full_rows if is_data(sheet, int(row))), None)
    if start is None:
        start = int(np.argmax(n_filled >= np.median(n_filled))) + 1
    above = range(start - 1, max(start - 1 - _HEADER_DEPTH, -1), -1)
    return max(above, key=lambda row: n_filled[row], default=-1), start


def may_hold_zones(sheet: Sheet, cells: Ints, title: str) -> bool:
    """Whether a column has words, or else whole numbers that repeat and are called no measure."""
    distinct = pd.unique(cells[cells != 0])
    if not len(distinct) or words.says(words.TIME, title):
        return False
    if holds_years(sheet, cells) and not words.is_place(title) and not words.ends_named(title):
        return False
    texts = sheet.texts(distinct[:_FEW_ROWS])
    if not holds_numbers(sheet, cells):
        return not all(period_in(text) == text or is_mark(text) for text in texts)
    if not words.is_place(title) and (words.is_measure(title) or period_in(title)):
        return False
    has_fractions = any(is_number(text) and not text.lstrip("-").isdecimal() for text in texts)
    return not has_fractions and len(distinct) < len(cells)


def share_labels(sheet: Sheet, one: Ints, other: Ints) -> bool:
    """Whether two columns draw on one list of labels, and are not copies of each other."""
    labels = [set(pd.unique(cells).tolist()) - {0} for cells in (one, other)]
    n_shared = len(labels[0] & labels[1])
    if n_shared < 2 or np.mean(one != other) < _LEAST_MOVERS:
        return False
    # Small counts are found among any numbered zones, so numbers must be shared both ways.
    size = max if holds_numbers(sheet, one) else min
    return n_shared > size(map(len, labels)) / 2


def label_columns(sheet: Sheet, sample: Ints, titles: list[str]) -> list[int]:
    columns = range(min(len(titles), _LABEL_COLUMNS))
    return [k for k in columns if may_hold_zones(sheet, sample[:, k], titles[k])]


def sharing_pairs(sheet: Sheet, sample: Ints, titles: list[str]) -> list[tuple[int, int]]:
    """The pairs of columns that share their labels: the finest first, and names before codes."""

    def merit(pair: tuple[int, int]) -> tuple[int, float]:
        one, other = sample[:, pair].T
        return count_combinations([one, other]), wordiness(sheet.texts(one[:_FEW_ROWS]))

    columns = label_columns(sheet, sample, titles)
    if columns[:1] == [0] and len(pd.unique(sample[:, 0])) == len(sample):
        # Each row has a name of its own, so the numbers beside it are its figures.
        columns = [k for k in columns if not holds_numbers(sheet, sample[:, k])]
    pairs = combinations(columns, 2)
    sharing = [(a, b) for a, b in pairs if share_labels(sheet, sample[:, a], sample[:, b])]
    return sorted(sharing, key=merit, reverse=True)
