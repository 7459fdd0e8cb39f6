"""Adjusting two censuses until they count the same people, with a record of each step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import quote, some
from ..._support.warnings import DataWarning, warn
from ...data.ipf import UnmetMarginError, ipf
from ...numerics.arrays import Floats, ratio

STEPS = ("imbalance", "deaths", "births", "outside", "rescaling")
# The share of the population beyond which an imbalance is unlikely to be census error.
_LARGE_IMBALANCE = 0.01


@dataclass
class Ledger:
    """``stocks`` holds the two censuses as they now stand, and ``changes`` what each step did."""

    stocks: Floats
    zones: pd.Index
    when: str

    def __post_init__(self) -> None:
        self.stocks = self.stocks.copy()
        self.changes = np.zeros((len(STEPS), *self.stocks.shape))

    def _set(self, step: str, census: int, values: Floats) -> None:
        self.changes[STEPS.index(step), census] += values - self.stocks[census]
        self.stocks[census] = values

    def check_events(self, events: Floats, what: str, census: int) -> None:
        people = self.stocks[census].sum(0)
        over = np.flatnonzero(events > people * (1 + 1e-12))
        if len(over):
            places = (
                f"{quote(self.zones[k])} ({events[k]:,.10g} against {people[k]:,.10g})"
                for k in over
            )
            raise InputError(
                f"The {what}{self.when} exceed the stock at the {('start', 'end')[census]} in "
                f"{some(places, len(over), 3)}. Check the units, or merge these zones with others."
            )

    def balance(self, growth: float) -> None:
        """Share between the two censuses' natives whatever change ``growth`` does not explain."""
        before, after = self.stocks.sum((1, 2))
        gap = after - before - growth
        if not gap:
            return
        said = f"The total stock{self.when} changes by {gap:+,.0f} beyond births less deaths"
        remedy = "Check births= and deaths=, or use system='open'."
        for census, change in enumerate((gap / 2, -gap / 2)):
            natives = np.diag(self.stocks[census])
            if not natives.any() or natives.sum() + change < 0:
                raise InputError(f"{said}, and too few live in their birthplace for that. {remedy}")
            added = np.diag(change * natives / natives.sum())
            self._set("imbalance", census, self.stocks[census] + added)
        if abs(gap) > _LARGE_IMBALANCE * before:
            warn(f"{said}, which a closed system treats as census error. {remedy}", DataWarning)

    def remove_deaths(self, deaths: Floats) -> None:
        self.check_events(deaths, "deaths", 0)
        start = self.stocks[0]
        self._set("deaths", 0, start * np.maximum(1 - ratio(deaths, start.sum(0)), 0))

    def remove_births(self, births: Floats, native: bool) -> None:
        self.check_events(births, "births", 1)
        end = self.stocks[1]
        own = np.where(native & (births <= np.diag(end)), births, 0.0)
        kept = np.maximum(1 - ratio(births - own, end.sum(0)), 0)
        self._set("births", 1, end * kept - np.diag(own))

    def open(self) -> None:
        """A birthplace's surplus at the start left the system; one at the end entered it."""
        totals = self.stocks.sum(2)
        for census, share in enumerate(ratio(totals.min(0), totals)):
            self._set("outside", census, self.stocks[census] * share[:, None])

    def close(self) -> None:
        """Scale each census to its own residents and to the mean count of each birthplace."""
        born = pd.Series(self.stocks.sum(2).mean(0), self.zones)
        for census, name in enumerate(("start", "end")):
            table = pd.DataFrame(self.stocks[census], self.zones, self.zones)
            table = table.rename_axis(index="birthplace", columns="residence")
            try:
                found = ipf(table, {"residence": table.sum(), "birthplace": born}, tol=1e-12)
            except InputError as error:
                fault = error.fault if isinstance(error, UnmetMarginError) else str(error)
                raise InputError(
                    f"The stocks{self.when} cannot be those of a closed system: no scaling of "
                    f"the {name} census gives each birthplace its mean count. "
                    f"{fault}. Merge zones, or use system='open'."
                ) from error
            self._set("rescaling", census, found.fitted.to_numpy())

    def settle(
        self, births: Floats, deaths: Floats, *, closed: bool, native: bool, early: bool
    ) -> None:
        self.check_events(deaths, "deaths", 0)
        self.check_events(births, "births", 1)
        if closed and early:
            self.balance(births.sum() - deaths.sum())
        self.remove_deaths(deaths)
        self.remove_births(births, native)
        if closed and not early:
            self.balance(0.0)
        if closed:
            self.close()
        else:
            self.open()
