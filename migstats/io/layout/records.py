"""What every layout is reduced to, and the options that guide it."""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...numerics.arrays import Bools, Ints
from ..sheet import Declared, Sheet

Columns = str | int | Sequence[str | int] | None


@dataclass(frozen=True)
class Options:
    """The arguments of ``read_flows`` that guide a layout, with marks and totals as text."""

    rows: str | None
    layout: str | None
    header: int | None
    origin: Columns
    destination: Columns
    time: str | int | None
    flow: Columns
    labels: str | None
    unmatched: str | None
    totals: list[str] | None
    decimal: str | None
    zero: list[str]
    missing: list[str]
    count: bool = False
    # False for a table of distances, to which the checks of flows do not apply.
    of_flows: bool = True
    # Whether where= keeps one group of columns, so that no two measures can be added.
    one_column_group: bool = False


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

    @classmethod
    def each(cls, names: Sequence[str]) -> Labelled:
        """From a list that has a name for each record."""
        return cls.of(np.arange(len(names)), names)

    def among(self, names: Container[str]) -> Bools:
        """The records that have one of these names."""
        return np.array([name in names for name in self.names], dtype=bool)[self.codes]

    def used(self, kept: Bools) -> list[str]:
        """The names that some kept record has."""
        present = np.bincount(self.codes[kept], minlength=len(self.names))
        return [self.names[k] for k in np.flatnonzero(present)]


@dataclass
class Records:
    """A record for each cell of flow. ``cells`` and ``extras`` are codes of the sheet.

    ``typed`` holds the further columns of a file that has types of its own. ``titles`` leads from
    what the file calls a label to the column that holds it. ``of_persons`` says that the records
    are a survey's or a register's, so that none is the sum of others. ``declared`` has the totals
    that the file itself names, by the column of the result. ``total_codes`` are zones that their
    end's column of names calls totals, and ``likely_totals`` those that another column does.
    """

    ends: tuple[Labelled, Labelled]
    time: Labelled | None
    cells: Ints
    place: Callable[[int], str]
    is_matrix: bool = False
    extras: dict[str, Ints] = field(default_factory=dict)
    typed: dict[str, pd.Series] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)
    of_persons: bool = False
    declared: dict[str, Declared] = field(default_factory=dict)
    total_codes: list[str] = field(default_factory=list)
    likely_totals: list[str] = field(default_factory=list)

    @property
    def main_axes(self) -> list[Labelled]:
        """The two ends, and the periods if there are any."""
        if self.time is None:
            return [*self.ends]
        return [*self.ends, self.time]

    def take(self, chosen: Ints) -> Records:
        def part(axis: Labelled) -> Labelled:
            codes, used = pd.factorize(axis.codes[chosen], sort=True)
            return Labelled(codes, [axis.names[k] for k in used])

        return replace(
            self,
            ends=(part(self.ends[0]), part(self.ends[1])),
            time=self.time and part(self.time),
            cells=self.cells[chosen],
            place=lambda k: self.place(chosen[k]),
            extras={name: codes[chosen] for name, codes in self.extras.items()},
            typed={name: values.iloc[chosen] for name, values in self.typed.items()},
        )

    def add_label(self, name: str, codes: Ints) -> str:
        """Keep a further label, numbering its name if that is taken."""
        taken = {"origin", "destination", "time", "flow", *self.extras, *self.typed}
        numbered = (f"{name}_{k}" for k in range(2, len(taken) + 2))
        name = next(x for x in (name, *numbered) if x not in taken)
        self.extras[name] = codes
        return name


def add_to_sheet(sheet: Sheet, labels: Labelled) -> Ints:
    """Codes of the sheet for labels that no cell holds by itself, which are added to it."""
    codes = np.arange(len(labels.names), dtype=np.int32) + len(sheet.values)
    sheet.values = np.r_[sheet.values, np.array(labels.names, dtype=object)]
    filled = [name != "" for name in labels.names]
    return np.where(filled, codes, 0)[labels.codes]


def latest(marked: Bools | list[bool]) -> Ints:
    """For each position, the last marked one up to it; 0 before the first."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))


def fill_forward(codes: Ints, allowed: Bools | np.bool_ | bool = True) -> Ints:
    """Blanks take the code before them, as under a merged cell."""
    keeps_own = (codes != 0) | ~np.asarray(allowed)
    return codes[latest(keeps_own)]
