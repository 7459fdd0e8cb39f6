"""The report's section on the dependence between flows."""

from __future__ import annotations

import numpy as np

from ..graphics.spatial_lag import plot_spatial_lag
from ..regression import regression_table
from ..spatial_lag.model import SpatialLagFlows
from .inputs import Inputs, pooled_pairs
from .page import Page

# The time grows with the cube of the zones, and a report should not keep its reader waiting.
_MOST_ZONES = 200
_DISTANCE = "np.log1p(flow) ~ np.log(distance)"
_FORMULAS = {
    "With sizes": f"{_DISTANCE} + np.log(pop_origin) + np.log(pop_destination)",
    "With zone effects": f"{_DISTANCE} | origin + destination",
}


def knows_neighbours(inputs: Inputs) -> bool:
    pairs = inputs.pairs
    return pairs is not None and "contiguity" in pairs and bool((pairs["contiguity"] > 0).any())


def spatial_lag(page: Page, inputs: Inputs) -> None:
    if len(inputs.zones) > _MOST_ZONES:
        page.paragraph(
            f"This model is left out, since it would slow the report with more than {_MOST_ZONES} "
            "zones. Fit it with migstats.SpatialLagFlows."
        )
        return
    pairs, fits = pooled_pairs(inputs)[0], {}
    for name, formula in _FORMULAS.items():
        model = SpatialLagFlows.from_formula(formula, pairs, "contiguity", eval_env={"np": np})
        fits[name] = model.fit(bias_correction=True)
    page.table(
        regression_table(fits, caption="Spatial lag models", stats=["nobs"], drop="Intercept"),
        "These models explain the log of one plus each flow. A positive rho means that a flow is "
        "larger when those from neighbouring origins, to neighbouring destinations, or between "
        "the neighbours of both are larger.",
    )
    page.plot(
        "The dependence between flows. What vanishes with zone effects came from neighbouring "
        "zones having a similar push or pull.",
        plot_spatial_lag,
        fits,
    )
