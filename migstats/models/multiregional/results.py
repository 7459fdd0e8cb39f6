"""The results of the multiregional model."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..._support.errors import InputError, InputTypeError, RefusalError
from ..._support.limits import check_memory
from ..._support.messages import Note, names, quote, set_aside_note
from ..._support.options import check_choice, check_whole
from ..._support.warnings import each_warning_once
from ...base.results import Results, nonzero
from ...data import frames
from ...data.columns import check_frame
from ...data.populations import population_by_age
from ...numerics.arrays import Floats
from ...tables import Table
from ...tables.panel import Columns, count, facts_panel, fixed, frame_panel, label
from . import stepping
from .lifetable import LifeTable
from .rates import VitalRates, check_rates
from .saved import RATES
from .scenarios import Factors, aligned, scaled
from .stable import growth, stable_shares

CLOSINGS = "pooled", "rogers"


class MultiregionalResults(Results):
    """A multiregional life table, and the projections that follow from its rates.

    Only projections count international migration.

    Attributes
    ----------
    model : MultiregionalModel
        The model that was fitted.
    option : str
        "multiple" or "single".
    regions, ages, sexes : Index
        The labels; ``sexes`` is None if the data have no sex.
    width : float
        The years in an age group, and in a step of a projection.
    """

    _kind = "multiregional"

    def __init__(self, model: object, rates: VitalRates, option: str) -> None:
        self.model = model
        self._rates = rates
        self.option = option
        self.regions = rates.regions
        self.ages = rates.ages
        self.sexes = rates.sexes
        self.width = rates.width
        self._tables = [
            LifeTable(moves, deaths, rates.width, option)
            for moves, deaths in zip(rates.migration, rates.mortality, strict=True)
        ]

    @property
    def converged(self) -> bool:
        """Always true, since the estimates have a closed form."""
        return True

    @property
    def set_aside(self) -> dict[str, int]:
        """How many rows were left out, by reason."""
        return nonzero(self._rates.set_aside)

    def _record(self) -> dict[str, Any]:
        return {"rates": RATES.write(self._rates), "option": self.option}

    def _chosen(self, sex: Hashable) -> list[int]:
        if sex is None:
            return list(range(len(self._tables)))
        if self.sexes is None:
            raise InputError("The data have no column 'sex', so leave out sex=.")
        check_choice("sex", sex, self.sexes)
        return [self.sexes.get_loc(sex)]

    def _square(self, values: Floats, rows: str = "birthplace") -> pd.DataFrame:
        return pd.DataFrame(values, self.regions.rename(rows), self.regions.rename("region"))

    def life_expectancy(
        self, age: Hashable = 0, *, sex: Hashable = None, by: str = "birthplace"
    ) -> pd.DataFrame:
        """Return the years still to be lived in each region.

        Parameters
        ----------
        age : label or number
            An age group, or the exact age at which it starts.
        sex : label, optional
            By default, where there are two sexes, both, as the first level of the rows.
        by : {"birthplace", "residence"}
            Whether rows are the region of birth, or the region lived in at that age.

        Returns
        -------
        DataFrame
            The regions lived in are the columns. A row's sum is the whole expectancy.
        """
        check_choice("by", by, ("birthplace", "residence"))
        starts: list[Hashable] = [self.width * k for k in range(len(self.ages))]
        known = next((x for x in (list(self.ages), starts) if age in x), None)
        if known is None:
            raise InputError(f"No age group starts at {quote(age)}. They are {names(self.ages)}.")
        position = known.index(age)
        frames = []
        for k in self._chosen(sex):
            years = self._tables[k].expectancy(position)
            if by == "birthplace":
                alive = np.eye(len(years))
                for younger in range(position):
                    alive = alive @ self._tables[k].at(younger)[0]
                total = alive.sum(axis=1, keepdims=True)
                years = alive @ years / np.where(total == 0, np.nan, total)
            frames.append(self._square(years, by))
        return frames[0] if len(frames) == 1 else pd.concat(frames, keys=self.sexes, names=["sex"])

    def life_table(self, sex: Hashable = None) -> pd.DataFrame:
        """Return the life table, with a row for each sex, age, origin and destination.

        Parameters
        ----------
        sex : label, optional
            By default, all.

        Returns
        -------
        DataFrame
            ``P`` is the probability of being in the destination at the next exact age, and ``S``
            the share of the age group who are there a step later. For those born in the origin,
            ``l`` is the share in the destination at this exact age, ``L`` the years lived there in
            this age group, and ``T`` those in this and all later groups.
        """
        chosen = self._chosen(sex)
        frames = []
        rows = len(chosen) * self._tables[0].migration.size
        check_memory(200 * rows, f"A life table of {rows:,} rows", "Use life_expectancy().")
        index = pd.MultiIndex.from_product(
            [self.ages, self.regions, self.regions], names=["age", "origin", "destination"]
        )
        for k in chosen:
            table = self._tables[k]
            p, alive, years = map(np.array, zip(*table.cohort(len(self.ages)), strict=True))
            shares = np.roll(table.survivorship("rogers"), -1, axis=0)
            shares[-1] = np.nan
            parts = {"P": p, "l": alive, "L": years, "T": years[::-1].cumsum(0)[::-1], "S": shares}
            frames.append(pd.DataFrame({n: x.ravel() for n, x in parts.items()}, index))
        if self.sexes is None:
            return frames[0].reset_index()
        return pd.concat(frames, keys=self.sexes[chosen], names=["sex"]).reset_index()

    @property
    def net_reproduction(self) -> pd.DataFrame:
        """The daughters of a newborn girl: her birthplace in rows, and theirs in columns."""
        female = self._rates.female
        total = np.zeros((len(self.regions), len(self.regions)))
        cohort = self._tables[female].cohort(len(self.ages))
        for (_, _, years), fertility in zip(cohort, self._rates.fertility[female], strict=True):
            total += years * fertility
        return self._square(total)

    @cached_property
    def _growth(self) -> tuple[float, Floats]:
        return growth(self._rates, self._tables[self._rates.female], "pooled")

    @property
    def growth_ratio(self) -> float:
        """The factor by which the stable population grows in a step of ``width`` years."""
        return self._growth[0]

    @property
    def stable_population(self) -> pd.DataFrame:
        """The shares by region, sex and age to which the rates lead, under the pooled closing."""
        return self.get_stable_population()

    def get_stable_population(self, closing: str = "pooled") -> pd.DataFrame:
        """Return the shares that a step of the Markov projection leaves as they are.

        Parameters
        ----------
        closing : {"pooled", "rogers"}
            As for :meth:`project`.

        Returns
        -------
        DataFrame
            ``region``, any ``sex``, ``age`` and ``population``, which sums to 1.
        """
        check_choice("closing", closing, CLOSINGS)
        rates = self._rates
        tables = self._tables
        found = (
            self._growth if closing == "pooled" else growth(rates, tables[rates.female], closing)
        )
        return rates.long(stable_shares(rates, tables, *found, closing)[None]).drop(columns="step")

    def _changed(self, change: Factors | MultiregionalResults, international: bool) -> VitalRates:
        if isinstance(change, MultiregionalResults):
            rates = aligned(change._rates, self._rates)
        else:
            rates = scaled(self._rates, change)
        if rates is not self._rates:
            check_rates(rates, self.option)
        none = np.zeros_like(rates.population)
        return rates if international else replace(rates, immigration=none, emigration=none)

    @frames.takes_frames(start=frames.plain)
    def project(
        self,
        steps: int,
        method: str = "markov",
        closing: str = "pooled",
        *,
        start: pd.DataFrame | None = None,
        changes: Mapping[int, Factors | MultiregionalResults] | None = None,
        international: bool = True,
    ) -> pd.DataFrame:
        """Project the population by region, sex and age.

        Parameters
        ----------
        steps : int
            The number of steps, each of ``width`` years.
        method : {"markov", "potentials"}
            Constant rates of leaving, or Dionne's step, in which destinations attract through
            their residents of the same age.
        closing : {"pooled", "rogers"}
            "pooled" survives the last two age groups together. "rogers" drops the open group at
            each step, and refills it from the group before.
        start : DataFrame, optional
            ``region``, any ``sex``, ``age`` and ``population``. By default, the fitted population.
        changes : mapping, optional
            From a step, counted from 1, to the rates that hold until the next change: other
            results, or factors on the fitted "fertility", "mortality", "migration", "immigration"
            and "emigration". A factor is a number, or a Series by region (of origin).
        international : bool
            Whether to count any immigrants, as constant numbers, and emigrants, as rates.

        Returns
        -------
        DataFrame
            ``step``, ``region``, any ``sex``, ``age`` and ``population``. Step 0 is the start.
        """
        steps = check_whole(steps, "steps", 0)
        rates = self._rates
        check_choice("method", method, ("markov", "potentials"))
        check_choice("closing", closing, CLOSINGS)
        people = rates.population
        check_memory(90 * (steps + 1) * people.size, f"{steps:,} steps", "Take fewer steps.")
        if start is not None:
            read = population_by_age(
                check_frame(start, "start"), rates.axes, ["population"], "start"
            )
            people = read[0].reshape(people.shape)
        changes = {} if changes is None else changes
        if not isinstance(changes, Mapping):
            raise InputTypeError("changes= maps steps to rates, as in {3: {'fertility': 0.9}}.")
        schedule = {1: partial(self._changed, {}, international)}
        for step, change in changes.items():
            if check_whole(step, "The step in changes", 1) > steps:
                raise InputError(
                    f"changes= has step {step}, but there are {steps}. Count steps, not years."
                )
            schedule[step] = partial(self._changed, change, international)
        with each_warning_once():
            path = stepping.project(people, steps, schedule, self.option, method, closing)
        return rates.long(path)

    def summary(self) -> Table:
        """Set out each birthplace's life expectancy and net reproduction."""
        rates = self._rates
        panels = []
        text = "At home: years lived in the region of birth. International moves are left out."
        notes = [Note("definitions", text)]
        try:
            ratio = self.growth_ratio
        except RefusalError as error:
            ratio = np.nan
            notes.append(Note("no_growth_ratio", str(error)))
        source = f"{rates.interval:g}-year transitions" if rates.interval else "moves"
        facts = [
            ("Data", source),
            ("Option", self.option),
            ("Regions", count(len(self.regions))),
            ("Age groups", count(len(self.ages))),
            ("Years in a step", count(self.width)),
            ("Growth ratio", fixed(6)(ratio)),
        ]
        for k, table in enumerate(self._tables):
            years = table.expectancy(0)
            values = {"n": rates.population[k].sum(0), "e": years.sum(1), "home": years.diagonal()}
            formats: Columns = {"n": ("Population", count), "e": ("Life expectancy", fixed(2))}
            formats["home"] = "At home", fixed(2)
            if k == rates.female:
                values["net"] = self.net_reproduction.to_numpy().sum(axis=1)
                formats["net"] = "Net reproduction", fixed(3)
            heading = "" if self.sexes is None else label(self.sexes[k])
            frame = pd.DataFrame(values, self.regions)
            panels.append(frame_panel(frame, formats, stub="Birthplace", heading=heading))
        notes.append(set_aside_note(rates.set_aside))
        return Table("Multiregional life table", [facts_panel(facts), *panels], notes)
