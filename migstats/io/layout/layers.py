"""The labels that a figure has besides its zones, wherever the table writes them."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data import words
from ...data.periods import period_in, without_period
from ...numerics.arrays import Ints

# With this many figures for each pair and period, the repeats are the table's plan and no slip.
REPEATED = 1.5
_GAP = re.compile(r"\s*[,;:|_]\s*|\s+[-–/]\s+|\s+")
# Labels stand this close to their figures; anything further up is a title or a note.
_MOST_HEADINGS = 12

# A title, which may be empty, and a label.
_Heading = tuple[str, str]


@dataclass(frozen=True)
class Layer:
    """A label for each line of figures, and what the table calls such labels."""

    texts: list[str]
    title: str = ""

    @property
    def varies(self) -> bool:
        return len(set(self.texts)) > 1

    @property
    def is_dated(self) -> bool:
        """Whether the labels are periods, with perhaps their total."""
        labels = set(self.texts) - {""}
        undated = [label for label in labels if not period_in(label)]
        return len(undated) < len(labels) and all(words.says(words.TOTAL, x) for x in undated)


def combined(columns: Sequence[Ints]) -> Ints:
    """One code, counted from 0, for each combination of codes."""
    key = np.zeros(len(columns[0]), dtype=np.int64)
    for codes in columns:
        size = int(codes.max(initial=0)) + 1
        key = pd.factorize(key * size + codes)[0]
    return key


def count_combinations(columns: Sequence[Ints]) -> int:
    return int(combined(columns).max(initial=-1)) + 1


def needed(known: Sequence[Ints], layers: Sequence[Ints]) -> list[int]:
    """The layers without which two figures would have the same labels; the first are preferred."""
    key = combined(known)
    kept = list(range(len(layers)))
    with_all = count_combinations([key, *layers])
    for k in reversed(range(len(layers))):
        others = [layers[j] for j in kept if j != k]
        if count_combinations([key, *others]) == with_all:
            kept.remove(k)
    return kept


def _crossed(first: list[str], second: list[str]) -> bool:
    """Whether each label of one list occurs with each label of the other."""
    return len(set(first)) * len(set(second)) == len(set(zip(first, second, strict=True)))


def factors(texts: list[str]) -> list[list[str]]:
    """Compound labels, such as "Men 15-19", in parts that occur in every combination."""
    gaps = [list(_GAP.finditer(text)) for text in texts]
    for k in range(min(map(len, gaps))):
        # Either part may have gaps of its own, so they are counted from both ends.
        for at in (k, -1 - k):
            heads = [text[: own[at].start()] for text, own in zip(texts, gaps, strict=True)]
            tails = [text[own[at].end() :] for text, own in zip(texts, gaps, strict=True)]
            if len(set(heads)) > 1 and len(set(tails)) > 1 and _crossed(heads, tails):
                return [*factors(heads), *factors(tails)]
    return [texts]


def split_periods(texts: list[str], loosely: bool = False) -> tuple[list[str], list[str]]:
    """The period in each text; and the rest, if that is a group such as a sex and not a season.

    With ``loosely``, a group need not occur in every period.
    """
    periods = [period_in(text) or text for text in texts]
    if len(set(periods)) == len(set(texts)):
        return periods, []
    rest = [without_period(text) for text in texts]
    seasons = all(words.says(words.SEASON, text) or text.isdecimal() for text in set(rest))
    if not seasons and (loosely or _crossed(periods, rest)):
        return periods, rest
    return texts, []


def _heading(cells: list[str]) -> _Heading:
    """A title and a label from "Sex: Men", or from the same in two cells."""
    cells = [cell for cell in cells if cell]
    parts = re.split(r" ?[:=] ", cells[0]) if len(cells) == 1 else cells
    if len(parts) == 2 and not re.search(r"\d", parts[0]):
        return parts[0].rstrip(":"), parts[1]
    return "", " ".join(cells)


def _layer_of(level: Sequence[_Heading]) -> Layer:
    """The headings at one height above each run. Titles that differ are part of the labels."""
    titles = {title for title, _ in level}
    if len(titles) == 1:
        return Layer([label for _, label in level], titles.pop())
    return Layer([" ".join(filter(None, heading)) for heading in level])


def _nearest_date(stack: list[_Heading]) -> str:
    return next((label for _, label in stack if period_in(label)), "")


def headings(rows: Ints, cells: Callable[[int], list[str]]) -> tuple[Ints, list[Layer], list[str]]:
    """What is written above each run of rows: headings among them, and captions of blocks.

    Returns the run of each row; the layers that vary, from the nearest; and each run's period, if
    they give periods. A heading holds until another one stands as far above its rows.
    """
    previous = np.r_[-1, rows[:-1]]
    starts_run = rows - previous > 1
    starts_run[0] = True
    runs = np.cumsum(starts_run) - 1

    # For each run, the headings in force, from the nearest upwards.
    stacks: list[list[_Heading]] = []
    stack = [("", "")] * _MOST_HEADINGS
    for last, first in zip(previous[starts_run], rows[starts_run], strict=True):
        between = range(first - 1, last, -1)[:_MOST_HEADINGS]
        stack = [_heading(cells(row)) for row in between] + stack[len(between) :]
        stacks.append(stack)
    layers = [_layer_of(level) for level in zip(*stacks, strict=True)]
    layers = [layer for layer in layers if layer.varies and all(layer.texts)]

    # Captions of different lengths do not line up, so the nearest date will also do.
    nearest = Layer([_nearest_date(stack) for stack in stacks])
    for layer in (*layers, nearest):
        if layer.is_dated and layer.varies and all(layer.texts):
            periods, rest = split_periods(layer.texts, loosely=True)
            if rest:
                layers = [*map(Layer, factors(rest)), *layers]
            return runs, layers, periods
    return runs, layers, []
