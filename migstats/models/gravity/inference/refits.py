"""The quick refits of the jackknife and of placebo tests, which start from a Poisson fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....numerics.arrays import Bools, Floats, Ints
from ....numerics.layouts import Layout, choose_layout
from ....numerics.refits import WarmRefits
from ....numerics.separation import independent_on
from ..estimation import SEPARATED, Estimator, GravitySolution, linear_problem, only_terms, solve
from ..sample import Sample


def _warm_refits(rows: Sample, solution: GravitySolution, layout: Layout) -> WarmRefits | None:
    is_plain = solution.estimator.method == "poisson" and rows.regressors.linear.all()
    if not (is_plain and solution.converged):
        return None
    problem = linear_problem(rows, solution)
    start = solution.as_start(layout, np.flatnonzero(solution.identified))
    return WarmRefits.of(layout, problem, start, solution.estimator.tol)


class ZoneRefits:
    """The slopes without each zone in turn. ``ends`` has each row's two zones."""

    def __init__(self, rows: Sample, full: GravitySolution, ends: tuple[Ints, Ints]) -> None:
        self._rows = rows
        self._full = full
        self._ends = ends
        self._refits = _warm_refits(rows, full, choose_layout(rows.index, rows.effects))
        self._is_harmless = np.zeros(max(ends[0].max(), ends[1].max()) + 1, dtype=bool)
        if self._refits is not None:
            self._columns = rows.regressors.jacobian(None, full.identified)
            for half in np.array_split(np.arange(len(self._is_harmless)), 2):
                self._find_harmless(half)

    def _find_harmless(self, zones: Ints) -> None:
        """Mark the zones that no slope needs. If a group can go at once, so can each of them."""
        is_out = np.zeros(len(self._is_harmless), dtype=bool)
        is_out[zones] = True
        rows = self._rows
        others = ~is_out[self._ends[0]] & ~is_out[self._ends[1]] & (rows.y > 0)
        if others.any() and independent_on(rows.index, rows.effects, others, self._columns):
            self._is_harmless[zones] = True
        elif len(zones) > 1:
            for half in np.array_split(zones, 2):
                self._find_harmless(half)

    def slopes_without(self, zone: int, touching: Bools) -> Floats | None:
        """None where the general fit is needed. ``touching`` marks the rows of the zone."""
        if self._refits is None or not self._is_harmless[zone]:
            return None
        found = self._refits.slopes_without(np.flatnonzero(touching))
        if found is None:
            return None
        slopes = self._full.slopes.copy()
        slopes[self._full.identified] = found
        return slopes


class RegressorRefits:
    """Fits of a sample with other values of the regressor at one ``position``."""

    def __init__(self, sample: Sample, estimator: Estimator, position: int) -> None:
        self._sample = sample
        self._estimator = estimator
        self._position = position
        self._refits = None
        regressors = sample.regressors
        is_dense = isinstance(regressors.columns, np.ndarray)
        if estimator.method == "poisson" and regressors.linear.all() and is_dense:
            others = only_terms(sample, np.arange(len(regressors.linear)) != position)
            self._without, rows, self._layout = solve(others, estimator)
            self._refits = _warm_refits(rows, self._without, self._layout)

    def solve(self, sample: Sample) -> tuple[GravitySolution, Sample, Layout]:
        """As ``solve``, for the same sample with other values, and perhaps fewer rows."""
        if self._refits is None or len(sample.y) < len(self._sample.y):
            return solve(sample, self._estimator)
        without = self._without
        rows = sample.keep(without.kept, SEPARATED)
        is_new = np.arange(len(without.slopes) + 1) == self._position
        fit = self._refits.with_column(rows.regressors.jacobian(None, is_new)[0])
        if fit is None:
            return solve(sample, self._estimator)
        slopes = without.slopes.copy()
        slopes[without.identified] = fit.slopes[:-1]
        solution = replace(
            without,
            mu=fit.mu,
            slopes=np.insert(slopes, self._position, fit.slopes[-1]),
            effects=tuple(fit.effects[levels] for levels in self._layout.slices),
            rank=without.rank + 1,
            projection=None,
        )
        return solution, rows, self._layout
