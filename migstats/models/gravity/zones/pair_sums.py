"""The sums over every pair that a fit needs, and their exact form, which takes a pass for each."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial

import numpy as np

from ....numerics.arrays import Bools, Floats
from . import sums
from .passes import Passes
from .sketch import DrawnSketch, Sketch
from .table import Listed
from .tiles import Grid, Point


class PairSums(ABC):
    """Sums over the open pairs of a ``grid``, weighted by the mean flows at a point."""

    # The rounds of proportional fitting that are worth their cost, to start two-way effects.
    scaling_rounds = 2

    def __init__(self, passes: Passes, grid: Grid, flows: Listed) -> None:
        self.passes = passes
        self.grid = grid
        self.flows = flows

    @property
    def revision(self) -> int:
        """Sums can be compared to the last digit only while this stays the same."""
        return 0

    def keep(self, kept: Bools) -> None:
        """From now on, sum only these regressors."""
        self.grid = replace(self.grid, kept=kept)

    @abstractmethod
    def unweighted_moments(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each zone's count of open pairs, (2, n); D'X; X'X; and a bound on each regressor's size.

        A value that is not finite is refused.
        """

    @abstractmethod
    def margins(self, point: Point) -> Floats:
        """D'W1, as (2, n)."""

    @abstractmethod
    def products(self, point: Point, vectors: Floats) -> Floats:
        """For each zone at each end, the weighted sum of its partners' ``vectors``, (2, n, m)."""

    @abstractmethod
    def moments(self, point: Point, vectors: Floats) -> tuple[Floats, Floats, Floats]:
        """The ``products`` with ones and then the vectors; D'WX, as (2, n, k); and X'WX."""

    @abstractmethod
    def sketch(self, point: Point, margins: Floats) -> Sketch:
        """A cheap stand-in for the weights near this point, where they have these margins."""


class ExactSums(PairSums):
    @property
    def _ones(self) -> Floats:
        return np.ones((2, self.grid.table.size, 1))

    def unweighted_moments(self) -> tuple[Floats, Floats, Floats, Floats]:
        parts = self.passes.by_task(self.grid, sums.unweighted_moments)
        counts, x_margins, gram, x_bounds = next(parts)
        for more_counts, more_margins, more_gram, more_bounds in parts:
            counts = counts + more_counts
            x_margins = x_margins + more_margins
            gram = gram + more_gram
            x_bounds = np.maximum(x_bounds, more_bounds)
        return counts[..., 0], x_margins, gram, x_bounds

    def margins(self, point: Point) -> Floats:
        return self.products(point, self._ones)[..., 0]

    def products(self, point: Point, vectors: Floats) -> Floats:
        (products,) = self.passes.total(self.grid, partial(sums.products, point, vectors))
        return products

    def moments(self, point: Point, vectors: Floats) -> tuple[Floats, Floats, Floats]:
        job = partial(sums.moments, point, np.concatenate([self._ones, vectors], axis=2))
        products, x_margins, gram = self.passes.total(self.grid, job)
        return products, x_margins, gram

    def sketch(self, point: Point, margins: Floats) -> Sketch:
        return DrawnSketch(self.passes, self.grid, point, margins, self.flows)
