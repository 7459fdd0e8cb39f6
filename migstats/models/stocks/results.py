"""Flows estimated from stocks, and the account of how the stocks were adjusted."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.limits import check_memory
from ..._support.messages import Note, plural
from ...base.results import Results
from ...base.saving.archive import reads
from ...data.alignment import positions_of
from ...numerics.arrays import Floats
from ...tables import Table
from ...tables.panel import Panel, count, facts_panel, fixed, frame_panel
from .accounting import STEPS
from .methods import TITLES, Moves
from .saved import STOCK_FLOWS

_CENSUSES = ["start", "end"]
_LISTED = 10
# A smaller adjustment would print as zero.
_LEAST_SHOWN = 0.005


def largest_flows(flows: pd.DataFrame, most: int) -> pd.Series:
    """The largest flows of a matrix, added over any intervals, by origin and destination."""
    zones = flows.columns
    values = flows.to_numpy().reshape(-1, len(zones) ** 2).sum(0)
    top = np.argsort(-np.abs(values), kind="stable")[: min(most, np.count_nonzero(values))]
    ends = [zones[codes] for codes in np.divmod(top, len(zones))]
    return pd.Series(values[top], pd.MultiIndex.from_arrays(ends, names=["origin", "destination"]))


def largest_panel(flows: pd.DataFrame) -> Panel:
    top = largest_flows(flows, _LISTED).to_frame("Flow")
    return frame_panel(top, count, stub="Origin, destination", heading="Largest flows")


class StockFlows(Results):
    """Flows estimated from stocks, as :func:`flows_from_stocks` returns them.

    For a series of censuses, each table has a first level of rows, ``period``, which names an
    interval by its first census.

    Attributes
    ----------
    method : str
    system : str or None
        "closed" or "open" for accounting, and None for the other methods.
    weight : float or None
        The share of the minimum flows in accounting.
    zones : Index
    """

    _kind = "stock_flows"

    def __init__(
        self,
        *,
        method: str,
        system: str | None,
        weight: float | None,
        zones: pd.Index,
        dates: pd.Index | None,
        stocks: Floats,
        events: Floats,
        adjusted: Floats,
        changes: Floats,
        flows: Floats,
    ) -> None:
        self.method = method
        self.system = system
        self.weight = weight
        self.zones = zones
        self._dates = dates
        self._stocks = stocks
        self._events = events
        self._adjusted = adjusted
        self._changes = changes
        self._flows = flows

    @property
    def converged(self) -> bool:
        """Whether, in a closed system, each birthplace has one count at both censuses."""
        born = self._adjusted.sum(axis=-1)
        return self.system != "closed" or bool(np.allclose(born[:, 0], born[:, 1], rtol=1e-6))

    @property
    def set_aside(self) -> dict[str, int]:
        """Nothing: every stock is used, and ``account`` says how each was adjusted."""
        return {}

    def _index(self, **levels: pd.Index | list[str] | tuple[str, ...]) -> pd.Index:
        levels = levels if self._dates is None else {"period": self._dates[:-1], **levels}
        index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
        return index if len(levels) > 1 else index.get_level_values(0)

    def _matrix(self, values: Floats, rows: str, columns: str) -> pd.DataFrame:
        index = self._index(**{rows: self.zones})
        return pd.DataFrame(np.concatenate(values), index, self.zones.rename(columns))

    def _moves(self) -> list[Moves]:
        if self.method == "dennett":
            raise InputError(
                "Dennett's method does not say where movers were born. Use method='minimum' or "
                "'pseudo_bayes' for that."
            )
        return [Moves(self.method, stocks, self.weight or 0.0) for stocks in self._adjusted]

    def _between(self, frame: pd.DataFrame) -> pd.DataFrame:
        origins, destinations = frame.index.codes[-2:]
        return frame[origins != destinations].reset_index()

    @property
    def flows(self) -> pd.DataFrame:
        """The flows, with origins in rows and zeros on the diagonal."""
        return self._matrix(self._flows, "origin", "destination")

    @property
    def adjusted_start(self) -> pd.DataFrame:
        """The first census after every adjustment, with birthplaces in rows."""
        return self._matrix(self._adjusted[:, 0], "birthplace", "residence")

    @property
    def adjusted_end(self) -> pd.DataFrame:
        """The second census after every adjustment, with birthplaces in rows."""
        return self._matrix(self._adjusted[:, 1], "birthplace", "residence")

    @property
    def adjustments(self) -> pd.DataFrame:
        """A row for each change to a stock: step, census, birthplace, residence and change.

        A census and its changes add up to the adjusted census.
        """
        levels = {
            "period": pd.Index([0]) if self._dates is None else self._dates,
            "step": pd.Index(STEPS),
            "census": pd.Index(_CENSUSES),
            "birthplace": self.zones,
            "residence": self.zones,
        }
        cells = np.nonzero(self._changes)
        found = {name: x[codes] for (name, x), codes in zip(levels.items(), cells, strict=True)}
        frame = pd.DataFrame(found).assign(change=self._changes[cells])
        return frame.drop(columns="period") if self._dates is None else frame

    @property
    def account(self) -> pd.DataFrame:
        """How each zone's residents at the start become those at the end.

        ``start + births - deaths + inflow - outflow + from_outside - to_outside + imbalance +
        unexplained = end``. Accounting leaves nothing unexplained.
        """
        # The changes of each step, by census, interval and residence.
        steps = dict(zip(STEPS, self._changes.sum(3).transpose(1, 2, 0, 3), strict=True))
        outside_start, outside_end = steps["outside"]
        imbalance_start, imbalance_end = steps["imbalance"]
        people = self._stocks.sum(1)
        births, deaths = self._events
        columns = {
            "start": people[:-1],
            "births": births,
            "deaths": deaths,
            "inflow": self._flows.sum(1),
            "outflow": self._flows.sum(2),
            # Subtracting from 0, unlike negating, leaves no negative zeros.
            "from_outside": 0 - outside_end,
            "to_outside": 0 - outside_start,
            "imbalance": imbalance_start - imbalance_end,
        }
        signs = [-1 if name in ("deaths", "outflow", "to_outside") else 1 for name in columns]
        explained = np.tensordot(signs, list(columns.values()), 1)
        columns |= {"unexplained": people[1:] - explained, "end": people[1:]}
        flat = {name: values.flatten() for name, values in columns.items()}
        return pd.DataFrame(flat, self._index(zone=self.zones))

    def to_frame(self) -> pd.DataFrame:
        """List the flows in the long form that the models take.

        Returns
        -------
        DataFrame
            With the columns origin, destination and flow.
        """
        index = self._index(origin=self.zones, destination=self.zones)
        return self._between(pd.DataFrame({"flow": self._flows.ravel()}, index))

    def split(self) -> pd.DataFrame:
        """Split each flow into moves from the birthplace, back to it, and between other zones.

        Returns
        -------
        DataFrame
            With the columns origin, destination, outward, return and onward.
        """
        parts = np.hstack([moves.split().reshape(3, -1) for moves in self._moves()])
        index = self._index(origin=self.zones, destination=self.zones)
        return self._between(pd.DataFrame(parts.T, index, ["outward", "return", "onward"]))

    def by_birthplace(self, birthplaces: Hashable | list[Hashable] | None = None) -> pd.DataFrame:
        """List the flows of the people born in each zone.

        Parameters
        ----------
        birthplaces : label or list, optional
            By default all, which makes zones² × (zones - 1) rows.

        Returns
        -------
        DataFrame
            With the columns birthplace, origin, destination and flow. Stayers are left out.
        """
        intervals = self._moves()
        zones = self.zones
        chosen = np.arange(len(self.zones))
        if birthplaces is not None:
            wanted = birthplaces if pd.api.types.is_list_like(birthplaces) else [birthplaces]
            chosen = positions_of(pd.Index(wanted).unique(), zones, "The result", "birthplace")
        rows = len(chosen) * self._flows.size
        check_memory(100 * rows, f"A list of {rows:,} flows", "Choose fewer with birthplaces=.")
        values = np.ravel([moves.born_in(int(k)) for moves in intervals for k in chosen])
        index = self._index(birthplace=zones[chosen], origin=zones, destination=zones)
        return self._between(pd.DataFrame({"flow": values}, index))

    def summary(self) -> Table:
        """Summarise the flows and the adjustments, added over any intervals.

        Returns
        -------
        Table
        """
        facts = [("Zones", count(len(self.zones))), ("Intervals", count(len(self._flows)))]
        if self.system:
            facts.append(("System", self.system))
        if self.method == "pseudo_bayes":
            facts.append(("Weight of the minimum", fixed(3)(self.weight)))
        facts.append(("Moves", count(self._flows.sum())))
        if self.method != "dennett":
            kinds = np.sum([moves.split().sum((1, 2)) for moves in self._moves()], 0)
            facts += zip(("Outward", "Return", "Onward"), map(count, kinds), strict=True)
        panels = [facts_panel(facts), largest_panel(self.flows)]
        added = np.maximum(self._changes, 0).sum((0, 3, 4)).ravel()
        removed = np.maximum(-self._changes, 0).sum((0, 3, 4)).ravel()
        steps = pd.MultiIndex.from_product([STEPS, _CENSUSES])
        made = pd.DataFrame({"Added": added, "Removed": removed}, steps)
        made = made[added + removed >= _LEAST_SHOWN]
        assumed = "Stocks do not determine flows: these rest on the method's assumptions."
        notes = [Note("assumptions", assumed)]
        if len(made):
            panels.append(frame_panel(made, count, stub="Step, census", heading="Adjustments"))
        else:
            notes.append(Note("not_adjusted", "The stocks were not adjusted."))
        if not self._events.any():
            notes.append(Note("no_events", "No births or deaths were allowed for."))
        negative = int((self._flows < 0).sum())
        if negative:
            text = f"The totals include {plural(negative, 'negative flow')}."
            notes.append(Note("negative_flows", text))
        return Table(f"Flows from stocks: {TITLES[self.method]}", panels, notes)

    def _record(self) -> dict[str, Any]:
        return STOCK_FLOWS.write(self)


@reads("stock_flows")
def read_stock_flows(record: dict[str, Any], namespace: Mapping[str, object]) -> StockFlows:
    return StockFlows(**STOCK_FLOWS.read(record))
