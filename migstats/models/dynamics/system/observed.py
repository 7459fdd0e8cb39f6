"""The flows and populations of a closed system, checked against each other."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...._support.errors import InputError, InputTypeError
from ...._support.messages import names, quote, some
from ...._support.options import check_choice
from ....data.alignment import check_same_zones, check_values
from ....data.by_zone import ByZone, population_table, tidy_by_zone, zone_vector
from ....data.columns import ESTIMATE
from ....data.flows import FlowColumns, FlowsLike, long_frame, read_table
from ....data.flowtable import FlowTable
from ....data.labels import find_labels, plain_labels
from ....data.periods import first_gap, is_ordered, time_order, times_of
from ....data.tabulating import TableOptions
from ....numerics.arrays import Bools, Floats, Ints

# The share of a period's net migration that has happened when the population is counted.
TIMINGS = {"start": 0.0, "middle": 0.5, "end": 1.0}

PopulationLike: TypeAlias = pd.Series | pd.DataFrame | dict[Any, float] | ArrayLike

# Given in place of a population by a model that can work from the flows alone.
NO_POPULATION = pd.Series(dtype=float)


@dataclass(frozen=True)
class Observed:
    """Periods are the first axis. ``following`` is the population a period after the last.

    Only a forecast allows gaps. ``unknown`` has the flat indices of the flows that are estimates,
    ``skipped`` marks periods that nothing is learnt from, and ``placed`` is behind ``positions``.
    """

    flows: Floats
    population: Floats
    zones: pd.Index
    periods: pd.Index | None
    timing: str
    set_aside: dict[str, int]
    following: Floats | None = None
    unknown: Ints | None = None
    skipped: Bools | None = None
    placed: Ints | None = None

    @property
    def positions(self) -> Ints:
        """Each period's distance from the first, which counts the missing periods too."""
        return np.arange(len(self.flows)) if self.placed is None else self.placed

    @property
    def is_used(self) -> Bools:
        return np.ones(len(self.flows), dtype=bool) if self.skipped is None else ~self.skipped

    def used(self) -> Observed:
        """Without the skipped periods."""
        kept = self.is_used
        if kept.all():
            return self
        assert self.periods is not None
        return Observed(
            self.flows[kept], self.population[kept], self.zones, self.periods[kept], self.timing,
            self.set_aside, placed=self.positions[kept],
        )  # fmt: skip

    def unknown_mask(self) -> Bools:
        mask = np.zeros(self.flows.shape, dtype=bool)
        if self.unknown is not None:
            mask.flat[self.unknown] = True
        return mask

    @cached_property
    def net(self) -> Floats:
        return self.flows.sum(axis=1) - self.flows.sum(axis=2)

    @property
    def has_population(self) -> bool:
        """A system of flows alone has NaN for its populations."""
        return not np.isnan(self.population).any()

    def check_spacing(self, needer: str) -> None:
        gap = None if self.periods is None else first_gap(self.periods)
        if gap is not None:
            raise InputError(
                f"The periods skip from {quote(gap[0])} to {quote(gap[1])}. {needer} needs them "
                "all: keep an unbroken run."
            )

    def population_at(self, timing: str) -> Floats:
        return self.population + (TIMINGS[timing] - TIMINGS[self.timing]) * self.net

    def pooled(self, periods: slice = slice(None)) -> tuple[Floats, Floats]:
        """The flows, and the people exposed to them, over some periods."""
        return self.flows[periods].sum(axis=0), self.population_at("middle")[periods].sum(axis=0)

    @cached_property
    def are_counts(self) -> bool:
        return bool(self.flows.max() >= 1)

    def check(self) -> Observed:
        leavers = self.flows.sum(axis=2)
        start = self.population_at("start")
        residents = start if self.timing == "end" else self.population
        self._refuse(start < -1e-12 * self.population, "gains more people than it has", self.net)
        self._refuse(leavers > residents * (1 + 1e-12), "has more leavers than residents", leavers)
        return self

    def _refuse(self, faulty: Bools, fault: str, moves: Floats) -> None:
        cells = np.argwhere(faulty)
        if not len(cells):
            return
        places = (
            quote(self.zones[z])
            + ("" if self.periods is None else f" in {quote(self.periods[t])}")
            + f" ({moves[t, z]:,.10g} against a population of {self.population[t, z]:,.10g})"
            for t, z in cells
        )
        raise InputError(
            f"A zone {fault}: {some(places, len(cells), 3)}. Give flows and populations in the "
            "same unit, with origins in rows, and check timing=."
        )


def people_by_zone(given: ByZone, zones: pd.Index, what: str) -> Floats:
    people = zone_vector(given, zones, what, closed=True)
    check_values(people, [zones], what, zero=True)
    return people


def _next_period(periods: pd.Index | None, given: pd.Index) -> Hashable | None:
    if periods is None or len(periods) < 2:
        return None
    times = times_of(given)
    if times is None:
        return None
    own = times[find_labels(periods, given)]
    after = own[-1] + np.diff(own).min()
    return next(iter(given[np.isclose(times, after, rtol=1e-12)]), None)


def _with_population(
    flows: Floats,
    zones: pd.Index,
    periods: pd.Index | None,
    population: Any,
    timing: str,
    set_aside: dict[str, int],
) -> Observed:
    check_choice("timing", timing, TIMINGS)
    if population is NO_POPULATION:
        return Observed(flows, np.full(flows.shape[:2], np.nan), zones, periods, timing, set_aside)
    if isinstance(population, list | tuple | np.ndarray):
        if not zones.equals(pd.RangeIndex(len(zones))):
            raise InputTypeError(
                "The flows have labels, so give the population as a Series by zone."
            )
        population = (pd.Series if np.ndim(population) == 1 else pd.DataFrame)(population)
    population = tidy_by_zone(population, zones, periods, "The population")
    people = population_table(population, zones, periods).T
    following = None
    check_same_zones(population.index, zones, "The population")
    if population.size == len(population) and len(flows) > 1 and timing != "middle":
        raise InputError(
            f"With timing={timing!r}, each of the {len(flows)} periods needs its own population. "
            "Give a frame with zones in rows and periods in columns."
        )
    if isinstance(population, pd.DataFrame):
        label = _next_period(periods, plain_labels(population.columns))
        if label is not None and population[label].notna().all():
            following = population_table(population[label], zones, None)[:, 0]
    return Observed(flows, people, zones, periods, timing, set_aside, following).check()


def from_table(
    table: FlowTable,
    population: PopulationLike,
    timing: str,
    data: pd.DataFrame | None,
    allow_unknown: bool = False,
) -> Observed:
    """``data`` is the long frame behind the table, if any. Unknown flows, if allowed, are zero."""
    origins, destinations = table.labels[:2]
    if not origins.equals(destinations) or len(table.labels) > 3:
        raise InputError(
            f"The origins ({names(origins)}) and the destinations ({names(destinations)}) must be "
            "the same zones, with at most one further axis, of periods. Label them alike."
        )
    cells = table.unknown
    if allow_unknown and table.has_time:
        table = replace(table, unknown=cells[:0])
    flows = np.moveaxis(np.atleast_3d(table.known_cube()), 2, 0)
    periods = None
    unknown = None
    if table.has_time:
        ordered = data is None or is_ordered(data[table.names[2]])
        order = time_order(table.labels[2], ordered=ordered)
        flows = flows[order]
        periods = table.labels[2][order]
        if len(cells):
            pair, period = np.divmod(cells, len(periods))
            unknown = np.sort(order.argsort()[period] * flows[0].size + pair)
    system = _with_population(flows, origins, periods, population, timing, table.set_aside)
    return system if unknown is None else replace(system, unknown=unknown)


def from_any(
    flows: FlowsLike,
    columns: FlowColumns,
    population: PopulationLike,
    timing: str,
    allow_unknown: bool = False,
) -> Observed:
    options = TableOptions(
        to_split="keep one value of each, or name the column of periods with time=",
        to_sum="add them up first, with groupby",
        marks_zeros=False,
        closed=True,
        unknown=ESTIMATE,
    )
    table = read_table(flows, columns, options)
    frame = long_frame(flows, columns)
    if frame is None and isinstance(flows, pd.DataFrame | Mapping):
        # A matrix cannot help having a diagonal, so it is not reported.
        reasons = {x: n for x, n in table.set_aside.items() if n and x != "on the diagonal"}
        table = replace(table, set_aside=reasons)
    return from_table(table, population, timing, frame, allow_unknown)
