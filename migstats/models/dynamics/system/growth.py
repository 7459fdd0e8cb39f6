"""Growth from births, deaths and international migration."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ...._support.errors import InputError, InputTypeError
from ...._support.limits import check_memory
from ...._support.messages import quote
from ....data.alignment import check_values
from ....data.by_zone import zone_table
from ....data.frames import by_step, from_other
from ....numerics.arrays import Floats

# The growth, the path and its parts, for each step and zone.
_BYTES_EACH = 76

Component: TypeAlias = float | pd.Series | pd.DataFrame | dict[Any, float]


@dataclass(frozen=True, kw_only=True)
class Growth:
    """What changes a population besides migration between the zones.

    Each component is one number that holds for every zone, a Series by zone, or a DataFrame
    with a row for each step, numbered from 1, and a column for each zone.

    Parameters
    ----------
    births, deaths, international : float, Series or DataFrame
        People per step. Deaths are positive; international migration is net, of either sign.
    birth_rate, death_rate, international_rate : float, Series or DataFrame
        The same per person and step, applied to the population once it has migrated.

    Notes
    -----
    After migration, a population Y becomes Y (1 + net rate) + net count.

    Examples
    --------
    >>> import migstats as ms
    >>> dionne = ms.datasets.dionne_example.load_pandas()
    >>> results = ms.ProvenanceDestination(dionne.flows, dionne.population).fit()
    >>> growth = ms.Growth(birth_rate=0.02, death_rate=0.01)
    >>> results.project(2, growth=growth).sum(axis=1).round(4).tolist()
    [1.0, 1.01, 1.0201]
    """

    births: Component = 0.0
    deaths: Component = 0.0
    international: Component = 0.0
    birth_rate: Component = 0.0
    death_rate: Component = 0.0
    international_rate: Component = 0.0

    def __post_init__(self) -> None:
        for name, given in vars(self).items():
            object.__setattr__(self, name, from_other(given, name, by_step))


def _by_step_and_zone(growth: Growth, name: str, steps: pd.Index, zones: pd.Index) -> Floats:
    given = getattr(growth, name)
    what = f"{name}="
    if isinstance(given, int | float | np.number):
        values = np.full((len(steps), len(zones)), float(given))
    elif isinstance(given, pd.Series | pd.DataFrame | Mapping):
        if isinstance(given, pd.DataFrame) and "step" in given:
            given = given.rename(columns={"step": "time"})
        values = zone_table(given, zones, steps, what, closed=True, figure=name, noun="step").T
    else:
        raise InputTypeError(
            f"{what} takes a number, a Series by zone or a frame of steps by zones."
        )
    signed = name in ("international", "international_rate")
    check_values(np.abs(values) if signed else values, [steps, zones], what, zero=True)
    if name.endswith("rate") and (np.abs(values) >= 1).any():
        step, zone = np.argwhere(np.abs(values) >= 1)[0]
        raise InputError(
            f"{what} is {values[step, zone]:g} for {quote(zones[zone])}. Give rates "
            "per person, not per hundred or per thousand."
        )
    return values


def check_growth_memory(steps: int, n_zones: int) -> None:
    what = f"A projection of {steps:,} steps and {n_zones:,} zones"
    check_memory(_BYTES_EACH * steps * n_zones, what, "Take fewer steps.")


def growth_arrays(growth: Growth | None, steps: int, zones: pd.Index) -> tuple[Floats, Floats]:
    """The net rates and the net counts, by step and zone."""
    growth = Growth() if growth is None else growth
    if not isinstance(growth, Growth):
        raise InputTypeError(
            "growth= takes a Growth, such as migstats.Growth(birth_rate=0.01). The results of "
            "FlowForecast also take 'past'."
        )
    check_growth_memory(steps, len(zones))
    numbers = pd.RangeIndex(1, steps + 1)

    def net(*components: str) -> Floats:
        born, dead, came = (_by_step_and_zone(growth, c, numbers, zones) for c in components)
        return born - dead + came

    rates = net("birth_rate", "death_rate", "international_rate")
    fatal = np.argwhere(rates <= -1)
    if len(fatal):
        raise InputError(
            f"The rates remove everyone from {quote(zones[fatal[0, 1]])} at step "
            f"{fatal[0, 0] + 1}. Correct death_rate= or international_rate=."
        )
    return rates, net("births", "deaths", "international")
