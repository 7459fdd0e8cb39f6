"""Rates that differ from the fitted ones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._support.errors import InputError, InputTypeError
from ..._support.messages import names
from ..._support.options import check_choice
from ...data.alignment import check_same_zones, check_values
from ...data.by_zone import zone_vector
from ...numerics.arrays import Floats
from .rates import VitalRates

Factors = Mapping[str, float | pd.Series]
COMPONENTS = "fertility", "mortality", "migration", "immigration", "emigration"


def scaled(rates: VitalRates, factors: Factors) -> VitalRates:
    if not isinstance(factors, Mapping):
        raise InputTypeError("A change is other results, or factors such as {'fertility': 0.9}.")
    for name, given in factors.items():
        check_choice("changes", name, COMPONENTS)
        what = f"The factor of {name}"
        if isinstance(given, int | float | np.number):
            given = pd.Series(given, rates.regions)
        factor = zone_vector(given, rates.regions, what)
        check_values(factor, [rates.regions], what, zero=True)
        values = getattr(rates, name)
        if name in COMPONENTS[3:] and not values.any():
            raise InputError(
                f"There is no {name} to scale. Give regions a column '{name[:-3]}nts'."
            )
        values = values * (factor[:, None] if name == "migration" else factor)
        rates = replace(rates, **{name: values})
    return rates


def aligned(other: VitalRates, rates: VitalRates) -> VitalRates:
    """Another fit's rates, in this one's order of regions and sexes."""
    if len(other.axes) != len(rates.axes) or not other.ages.equals(rates.ages):
        raise InputError(
            f"The results in changes= must have the same sexes and ages ({names(rates.ages)})."
        )
    check_same_zones(other.regions, rates.regions, "The fit in changes=")
    zones = other.regions.get_indexer(rates.regions)
    sexes = np.zeros(1, dtype=int)
    if other.sexes is not None and rates.sexes is not None:
        check_same_zones(other.sexes, rates.sexes, "Column 'sex' of the fit in changes=")
        sexes = other.sexes.get_indexer(rates.sexes)

    def ordered(values: Floats) -> Floats:
        # After sex and age come the region and, for migration, the destination.
        places = [zones for _ in values.shape[2:]]
        return values[np.ix_(sexes, np.arange(len(rates.ages)), *places)]

    for name in (*COMPONENTS, "population"):
        rates = replace(rates, **{name: ordered(getattr(other, name))})  # type: ignore[arg-type]
    return rates
