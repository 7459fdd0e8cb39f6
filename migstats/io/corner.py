"""Finding a matrix: a row and a column that list the same zones."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from . import words
from .labels import clean, match_ends
from .numbers import is_mark, is_number
from .sheet import TOP, Sheet

_LABEL_COLUMNS = 8
_MOST_ROWS = 20_000


@dataclass(frozen=True)
class Corner:
    """``joined`` says that the names start in the row above; ``shared`` counts the zones."""

    row: int
    column: int
    joined: bool
    shared: int


def header_texts(sheet: Sheet, row: int, joined: bool) -> list[str]:
    texts = sheet.row(row)
    if not joined:
        return texts
    return [f"{a} {b}".strip() for a, b in zip(sheet.row(row - 1), texts, strict=True)]


def _mostly_numbers(texts: list[str]) -> bool:
    return 2 * sum(map(is_number, texts[:50])) > len(texts[:50])


def _figures_below(sheet: Sheet, row: int, columns: list[int]) -> bool:
    """Two columns of zones in a long table share labels too, but hold no figures."""
    body = sheet.codes[row + 1 : row + 30][:, columns[:30]]
    return 2 * sum(any(map(is_number, sheet.texts(cells))) for cells in body.T) >= len(body.T)


def with_periods_apart(sheet: Sheet) -> Sheet:
    """A header such as "North 2019, North 2020" as two rows, of zones and of periods."""
    for row in range(min(TOP, len(sheet.codes))):
        texts = sheet.row(row)
        dated = {k: words.without_period(x) for k, x in enumerate(texts) if words.period_in(x)}
        zones = set(dated.values())
        if "" in zones or not 1 < len(zones) <= len(dated) / 2:
            continue
        periods = {words.period_in(texts[k]) for k in dated}
        if 2 * len(dated) < sum(map(bool, texts)) or len(periods) < 2:
            continue
        layers = [[dated.get(k, x) for k, x in enumerate(texts)], [*map(words.period_in, texts)]]
        codes, values = pd.factorize(np.array(layers, dtype=object).ravel())
        codes = np.where(values[codes] == "", 0, codes + len(sheet.values)).reshape(2, -1)
        above, below = sheet.codes[:row], sheet.codes[row + 1 :]
        grid = np.vstack([above, codes.astype(sheet.codes.dtype), below])
        lines = np.insert(sheet.lines, row, sheet.lines[row])
        return replace(sheet, codes=grid, values=np.r_[sheet.values, values], lines=lines)
    return sheet


def find_corner(sheet: Sheet, only_row: int | None) -> Corner | None:
    best, figures = None, 0
    rows = range(min(TOP, len(sheet.codes) - 1)) if only_row is None else [only_row]
    for row in (row for row in rows if row < len(sheet.codes) - 1):
        if np.count_nonzero(sheet.codes[row]) < 2:
            continue
        own = sheet.row(row)
        numeric = _mostly_numbers([text for text in own if text])
        # Zones may be numbered, but a header cannot come after rows of figures.
        if (figures := figures + numeric) > 3:
            break
        for column in range(min(_LABEL_COLUMNS, sheet.codes.shape[1] - 2)):
            below = sheet.labels(sheet.codes[row + 1 : row + _MOST_ROWS, column])[1]
            if numeric and own[column] and (is_number(own[column]) or (best and figures > 1)):
                continue
            start = column + 1 if column > 0 or numeric else column
            for joined in (False, True) if row > 0 and not numeric else (False,):
                labels, across = match_ends(below, header_texts(sheet, row, joined)[start:])
                down, over = set(labels) - {""}, set(across) - {""}
                zoned = [k for k, x in enumerate(across, start) if x in down and k > column]
                shared = len(down & over)
                enough = shared >= max(2, min(len(down), len(over)) / 2)
                better = best is None or shared > best.shared
                if enough and better and _figures_below(sheet, row, zoned):
                    best = Corner(row, column, joined, shared)
    return best


def rectangular_corner(sheet: Sheet, only_row: int | None) -> Corner | None:
    """For origins and destinations that differ: the last row of names before the figures."""
    header = only_row
    for row in range(0 if only_row is None else only_row + 1, min(TOP, len(sheet.codes))):
        texts = sheet.row(row)
        filled = [k for k, text in enumerate(texts) if text]
        rest = [texts[k] for k in filled[1:]]
        if header is not None and len(rest) > 1 and all(is_number(x) or is_mark(x) for x in rest):
            if is_number(texts[filled[0]]) and sheet.codes[header, : filled[0]].any():
                return None
            if not all(map(words.period_in, rest)):
                return Corner(header, filled[0], False, 0)
        elif header is None and _mostly_numbers(rest) and row and sheet.codes[row - 1, 1:].all():
            # These are figures under a header that was not understood.
            return None
        elif only_row is None and len(set(clean(texts)[0].values()) - {""}) > 1:
            asides = (words.period_in(x) or words.says(words.ERROR, x) for x in rest)
            header = header if any(asides) else row
    return None
