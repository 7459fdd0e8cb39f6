"""The labelled table of flows that every model starts from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.limits import check_cells
from .._support.messages import quote, some
from ..numerics.arrays import Floats, Ints
from ..numerics.counts import Counts
from .axes import Axis, HasAxes, Role
from .columns import Describe
from .labels import union

TOO_LARGE = "Check that no ID column is taken for a zone, a period or a category."


@dataclass(frozen=True)
class FlowTable(HasAxes):
    """The axes are origin, destination, any period, then any others.

    ``unknown`` lists the closed cells that are unknown rather than impossible. ``row_cells`` and
    ``row_index`` place the input rows that were used; an array or a matrix has none.
    """

    axes: tuple[Axis, ...]
    counts: Counts
    unknown: Ints
    set_aside: dict[str, int]
    row_cells: Ints | None = None
    row_index: pd.Index | None = None

    @property
    def has_time(self) -> bool:
        return self.labels_of(Role.PERIOD) is not None

    @property
    def zones(self) -> pd.Index:
        return union(*self.labels[:2])

    def cell_labels(self, positions: Ints) -> pd.MultiIndex:
        codes = np.unravel_index(positions, self.counts.shape)
        return pd.MultiIndex(self.labels, codes, names=self.names, verify_integrity=False)

    def describe(self, positions: Ints) -> str:
        return describe_cells(self.labels)(positions)

    def check_size(self, bytes_each: float) -> None:
        """For work on every cell, whether or not it has a flow."""
        what = shape_text(self.names, self.labels)
        check_cells(math.prod(self.counts.shape), what, TOO_LARGE, bytes_each)

    def check_pairs(self, bytes_each: float) -> None:
        """For work on every pair, which the number of periods does not enlarge."""
        what = shape_text(self.names, self.labels)
        check_cells(math.prod(self.counts.shape[:2]), what, TOO_LARGE, bytes_each)

    def open_cells(self) -> Ints:
        self.check_size(9)
        return self.counts.open_cells()

    def known_cube(self) -> Floats:
        """Every cell, for models that have no place for an unknown flow."""
        if len(self.unknown):
            raise InputError(
                f"The count is unknown in {self.describe(self.unknown)}. This model needs them "
                "all: fill in an estimate, or 0 if nobody moved."
            )
        counts = self.counts
        self.check_size(20)
        cube = np.zeros((math.prod(counts.shape[:2]), counts.n_layers))
        cube[counts.pairs] = counts.values
        return cube.reshape(counts.shape)

    def same_cells(self, other: FlowTable) -> bool:
        mine = self.counts
        theirs = other.counts
        return self is other or (
            mine.shape == theirs.shape
            and all(a.equals(b) for a, b in zip(self.labels, other.labels, strict=True))
            and np.array_equal(mine.closed_pairs, theirs.closed_pairs)
            and np.array_equal(mine.closed, theirs.closed)
            and all(map(np.array_equal, mine.positive_cells(), theirs.positive_cells()))
        )


def shape_text(axes: Sequence[str], labels: Sequence[pd.Index]) -> str:
    sizes = (f"{len(levels):,} {quote(name)}" for name, levels in zip(axes, labels, strict=True))
    return f"A table of {' by '.join(sizes)}"


def describe_cells(labels: Sequence[pd.Index]) -> Describe:
    def describe(positions: Ints) -> str:
        codes = np.unravel_index(positions[:5], [len(levels) for levels in labels])
        cells = zip(*(levels[c] for levels, c in zip(labels, codes, strict=True)), strict=True)
        return some((f"cell {quote(cell)}" for cell in cells), len(positions))

    return describe
