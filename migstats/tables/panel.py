"""The content of a table: rows of text, in which numbers are marked as such."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from .._support.limits import check_memory

# Past these, a number is written with a power of ten: the decimals added to show a small one, the
# decimals of one with so many significant digits, and the size at which a float loses whole digits.
_MOST_ADDED_DECIMALS = 4
_MOST_DECIMALS = 6
_HUGE = 1e15
# The memory that one cell takes while a panel is built.
_CELL_BYTES = 140


class Number(str):
    """A formatted number. Any other cell is somebody's text, and is never reinterpreted."""

    __slots__ = ()


def split_stars(number: str) -> tuple[str, str]:
    figure = number.rstrip("*")
    return figure, number[len(figure) :]


Format = Callable[[Any], str]
# The title and the format of each column shown.
Columns = dict[Any, tuple[str, Format]]


def _decimals_for(value: float, significant_digits: int) -> int:
    return significant_digits - 1 - math.floor(math.log10(abs(value)))


def fixed(digits: int, *, small: bool = False) -> Format:
    """A fixed number of decimals; with ``small``, more where these would hide the value."""

    def write(value: float) -> str:
        if value is None or pd.isna(value):
            return ""
        if math.isinf(value):
            return Number("inf" if value > 0 else "-inf")
        places = digits
        if small and 0 < abs(value) < 10.0 ** (1 - digits):
            places = max(digits, _decimals_for(value, significant_digits=2))
        if places > digits + _MOST_ADDED_DECIMALS or abs(value) >= _HUGE:
            return Number(f"{value:.2e}")
        return Number(f"{value:z,.{places}f}")

    return write


def significant(digits: int) -> Format:
    def write(value: float) -> str:
        if pd.isna(value) or not 0 < abs(value) < math.inf:
            return fixed(0)(value)
        places = _decimals_for(value, digits)
        if places > _MOST_DECIMALS:
            return Number(f"{value:.{digits - 1}e}")
        return fixed(max(places, 0))(value)

    return write


def p_value(value: float) -> str:
    return Number("<0.001") if value < 0.001 else fixed(3)(value)


def count(value: float) -> str:
    """Whole numbers as they are; fractional flows keep a decimal or two."""
    if pd.isna(value) or abs(value) >= 1000 or float(value).is_integer():
        return fixed(0)(value)
    return fixed(1 if abs(value) >= 10 else 2)(value)


def label(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(label, value))
    return "" if value is None else str(value)


class Span(NamedTuple):
    """A title over the columns from ``start`` up to, but not including, ``stop``."""

    title: str
    start: int
    stop: int


@dataclass(frozen=True)
class Panel:
    """``align`` has l, c or r for each column; ``rules`` are the rows with a line above.

    ``stubs`` leading columns identify the row, and are repeated if the panel is split.
    ``spans`` stand above the header. In print, a label wider than ``longest`` digits wraps.
    """

    header: Sequence[Sequence[str]]
    rows: Sequence[Sequence[str]]
    align: str
    heading: str = ""
    rules: frozenset[int] = frozenset()
    stubs: int = 1
    spans: tuple[Span, ...] = ()
    longest: int = 34

    @property
    def compares_models(self) -> bool:
        """Whether it has labels and then only centred columns, as a regression table does."""
        return set(self.align[1:]) == {"c"}

    def spanning_row(self) -> list[Span]:
        """The spans, with an untitled one for each column outside them."""
        inside = {k for span in self.spans for k in range(span.start, span.stop)}
        blank = [Span("", k, k + 1) for k in range(len(self.align)) if k not in inside]
        return sorted([*self.spans, *blank], key=lambda span: span.start)

    def group_titles(self) -> list[str]:
        """The title above each column, for formats that cannot merge cells."""
        return [title for title, start, stop in self.spanning_row() for _ in range(start, stop)]


def check_size(cells: int, bytes_each: int) -> None:
    check_memory(
        cells * bytes_each,
        f"Writing a table of {cells:,} cells",
        "Export the DataFrames behind it instead, with their own to_csv.",
    )


def frame_panel(
    frame: pd.DataFrame,
    formats: Format | Columns,
    *,
    stub: str | None = "",
    heading: str = "",
    rules: Iterable[int] = (),
) -> Panel:
    """One format for all the columns, or a title and a format for each column shown."""
    if isinstance(formats, Mapping):
        columns = [(title, write, frame[key]) for key, (title, write) in formats.items()]
    else:
        columns = [(label(key), formats, values) for key, values in frame.items()]
    if stub is not None:
        columns.insert(0, (stub, label, frame.index.to_series()))
    check_size(len(frame) * len(columns), _CELL_BYTES)
    cells = [[write(value) for value in values] for _, write, values in columns]
    return Panel(
        header=[[title for title, _, _ in columns]],
        rows=list(zip(*cells, strict=True)),
        align="".join("l" if write is label else "r" for _, write, _ in columns),
        heading=heading,
        rules=frozenset(rules),
    )


def facts_panel(facts: Sequence[tuple[str, str]], heading: str = "") -> Panel:
    """Names and values in two halves, as at the top of a statsmodels summary."""
    half = (len(facts) + 1) // 2
    padded = [*facts, ("", "")]
    rows = [(*padded[k], *padded[k + half]) for k in range(half)]
    return Panel(header=[], rows=rows, align="lrlr", heading=heading, stubs=0)
