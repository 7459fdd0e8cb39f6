"""The labels that a figure has besides its zones, wherever the table writes them."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...numerics.arrays import Ints
from .. import words

_GAP = re.compile(r"\s*[,;:|_]\s*|\s+[-–/]\s+|\s+")
# Labels stand this close to their figures; anything further up is a title or a note.
_MOST_HEADINGS = 12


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
        distinct = set(self.texts) - {""}
        others = [x for x in distinct if not words.period_in(x)]
        return len(others) < len(distinct) and all(words.says(words.TOTAL, x) for x in others)


def combined(columns: Sequence[Ints]) -> Ints:
    """One code, counted from 0, for each combination of codes."""
    key = np.zeros(len(columns[0]), dtype=np.int64)
    for codes in columns:
        key = pd.factorize(key * (int(codes.max(initial=0)) + 1) + codes)[0]
    return key


def distinct(columns: Sequence[Ints]) -> int:
    return int(combined(columns).max(initial=-1)) + 1


def needed(known: Sequence[Ints], layers: Sequence[Ints]) -> list[int]:
    """The layers without which two figures would have the same labels; the first are preferred."""
    key = combined(known)
    kept = list(range(len(layers)))
    most = distinct([key, *layers])
    for k in reversed(range(len(layers))):
        if distinct([key, *(layers[j] for j in kept if j != k)]) == most:
            kept.remove(k)
    return kept


def _crossed(first: list[str], second: list[str]) -> bool:
    return len(set(first)) * len(set(second)) == len(set(zip(first, second, strict=True)))


def factors(texts: list[str]) -> list[list[str]]:
    """Compound labels, such as "Men 15-19", in parts that occur in every combination."""
    gaps = [list(_GAP.finditer(text)) for text in texts]
    for k in range(min(map(len, gaps))):
        for at in (k, -1 - k):
            heads = [x[: own[at].start()] for x, own in zip(texts, gaps, strict=True)]
            tails = [x[own[at].end() :] for x, own in zip(texts, gaps, strict=True)]
            if min(len(set(heads)), len(set(tails))) > 1 and _crossed(heads, tails):
                return [*factors(heads), *factors(tails)]
    return [texts]


def split_periods(texts: list[str], loosely: bool = False) -> tuple[list[str], list[str]]:
    """The period in each text; and the rest, if that is a group such as a sex and not a season."""
    periods = [words.period_in(x) or x for x in texts]
    rest = [*map(words.without_period, texts)]
    if len(set(periods)) == len(set(texts)):
        return periods, []
    seasons = all(words.says(words.SEASON, x) or x.isdecimal() for x in set(rest))
    return (periods, rest) if not seasons and (loosely or _crossed(periods, rest)) else (texts, [])


def _heading(cells: list[str]) -> tuple[str, str]:
    """A title and a label from "Sex: Men", or from the same in two cells."""
    cells = [*filter(None, cells)]
    parts = re.split(r" ?[:=] ", cells[0]) if len(cells) == 1 else cells
    titled = len(parts) == 2 and not re.search(r"\d", parts[0])
    return (parts[0].rstrip(":"), parts[1]) if titled else ("", " ".join(cells))


def headings(rows: Ints, cells: Callable[[int], list[str]]) -> tuple[Ints, list[Layer], list[str]]:
    """What is written above each run of rows: headings among them, and captions of blocks.

    Returns the run of each row; the layers that vary, from the nearest; and each run's period, if
    they give periods. A heading holds until another one stands as far above its rows.
    """
    before = np.r_[-1, rows[:-1]]
    starts = rows - before > 1
    starts[0] = True
    stacks: list[list[tuple[str, str]]] = []
    stack = [("", "")] * _MOST_HEADINGS
    for last, row in zip(before[starts], rows[starts], strict=True):
        found = [_heading(cells(k)) for k in range(row - 1, last, -1)[:_MOST_HEADINGS]]
        stack = found + stack[len(found) :]
        stacks.append(stack)
    layers = []
    for level in zip(*stacks, strict=True):
        if len({title for title, _ in level}) == 1:
            layers.append(Layer([label for _, label in level], level[0][0]))
        else:
            layers.append(Layer([" ".join(filter(None, parts)) for parts in level]))
    layers = [layer for layer in layers if layer.varies and all(layer.texts)]
    # Captions of different lengths do not line up, so the nearest date will also do.
    nearest = Layer([next((x for _, x in own if words.period_in(x)), "") for own in stacks])
    periods: list[str] = []
    for layer in (*layers, nearest):
        if layer.is_dated and layer.varies and all(layer.texts):
            periods, rest = split_periods(layer.texts, loosely=True)
            layers = [*map(Layer, factors(rest) if rest else []), *layers]
            break
    return np.cumsum(starts) - 1, layers, periods
