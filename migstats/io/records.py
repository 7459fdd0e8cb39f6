"""What every layout is reduced to, and the options that guide it."""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..numerics.arrays import Bools, Ints


@dataclass(frozen=True)
class Options:
    rows: str | None
    layout: str | None
    header: int | None
    origin: str | int | None
    destination: str | int | None
    time: str | int | None
    flow: str | int | None
    labels: str | None
    unmatched: str | None
    totals: list[str] | None
    decimal: str | None
    zero: list[str]
    missing: list[str]


@dataclass(frozen=True)
class Labelled:
    """A label for each record."""

    codes: Ints
    names: list[str]

    @classmethod
    def of(cls, codes: Ints, names: Sequence[str]) -> Labelled:
        """The same, with equal names merged."""
        merged, distinct = pd.factorize(np.array(names, dtype=object))
        return cls(merged.astype(np.int32)[codes], list(distinct))

    def among(self, names: Container[str]) -> Bools:
        return np.array([name in names for name in self.names], dtype=bool)[self.codes]

    def used(self, kept: Bools) -> list[str]:
        present = np.bincount(self.codes[kept], minlength=len(self.names))
        return [self.names[k] for k in np.flatnonzero(present)]


@dataclass
class Records:
    """A record for each cell of flow. ``cells`` and ``extras`` are codes of the sheet.

    ``typed`` holds the further columns of a file that has types of its own.
    """

    ends: tuple[Labelled, Labelled]
    time: Labelled | None
    cells: Ints
    place: Callable[[int], str]
    is_matrix: bool = False
    extras: dict[str, Ints] = field(default_factory=dict)
    typed: dict[str, pd.Series] = field(default_factory=dict)


def fill_forward(codes: Ints, allowed: Bools | np.bool_ | bool = True) -> Ints:
    """Blanks take the code before them, as under a merged cell."""
    own = (codes != 0) | ~np.asarray(allowed)
    return codes[np.maximum.accumulate(np.where(own, np.arange(len(codes)), 0))]
