"""The report's section on gravity models."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .. import graphics
from .._support.messages import listed, without_notes
from ..compare.regression import regression_table
from ..models.gravity.studies.family import SpatialFamily, spatial_family
from ..tables import Table
from ..tables.panel import Columns, count, fixed, frame_panel, label
from ..tables.table import panels_of
from .inputs import Inputs, pooled_pairs
from .page import Page
from .wording import decimal, extremes, percent, signed

ESTIMATORS = {"poisson": "Poisson", "min_chi2": "minimum χ²"}
_LABELS = {
    "pareto(distance)": "Power of distance (a)",
    "exponential(distance)": "Exponential of distance (b)",
    "pareto(d_min, d_max)": "Power of mean distance (a)",
    "exponential(d_min, d_max)": "Exponential of mean distance (b)",
    "contiguity(contiguity)": "Shared border (α)",
}


def _decay(family: SpatialFamily, by_pair: SpatialFamily) -> str:
    power = family["P"]
    a = power.params.iloc[-1]
    low, high = power.conf_int().iloc[-1]
    interval = f", 95% interval {decimal(low)} to {decimal(high)}" if pd.notna(low) else ""
    exponent = f"(an exponent of {decimal(a)}{interval})"
    if not power.converged:
        return "The gravity model did not converge, so the effect of distance is not known."
    narrow_low, narrow_high = by_pair["P"].conf_int().iloc[-1]
    if low < 0 < high and narrow_low < 0 < narrow_high:
        return f"Allowing for the zones' sizes, distance has no clear effect on flows {exponent}."
    if low < 0 < high:
        exponent += (
            ". That interval includes no effect at all, because it lets the flows of whole regions "
            "move together and a few regions weigh heavily. If only a pair's two directions move "
            f"together, it is {decimal(narrow_low)} to {decimal(narrow_high)}"
        )
    change = f"{percent(abs(2**a - 1))} {'smaller' if a < 0 else 'larger'}"
    return f"Allowing for the zones' sizes, a flow is {change} at twice the distance {exponent}."


def _fits(family: SpatialFamily, observed: float) -> tuple[Table, str]:
    table = family.summary()
    rows = family.table
    # The family's own notes name Python's arguments.
    table.notes = without_notes(table.notes, "left_out", "unused_columns")
    best = rows["chi2"].idxmin()
    low, high = (signed(100 * (x / observed - 1)) for x in rows["fitted_total"].agg(["min", "max"]))
    return table, (
        f"The smallest χ² is that of {_called(best)}. This estimator inflates the total: the "
        f"fitted ones differ from the observed by {low}% to {high}%."
    )


def _called(name: object) -> str:
    return "the global model" if name == "global" else f"model {name}"


def _residuals(page: Page, inputs: Inputs, family: SpatialFamily, estimator: str) -> None:
    name = "global" if "global" in family else family.table["chi2"].idxmin()
    best = family[name]
    called = f"{_called(name)}, fitted by {ESTIMATORS[estimator]}"
    page.plot(
        "Observed against fitted flows",
        f"Observed flows and those of {called}, have {percent(best.cpc)} of their {inputs.unit} in "
        "common. Points above the line exceed the model.",
        graphics.plot_fit,
        best,
    )
    excess = "".join(
        f"The flow from {x.origin} to {x.destination} exceeds the model most, with "
        f"{count(x.observed)} {inputs.unit} against {decimal(x.fitted, 0)}. "
        for x in best.largest_residuals(1).itertuples()
    )
    panels = best.residual_summary()
    page.table(
        "The flows that size and distance explain least",
        Table("", panels_of(panels)[1:], panels.notes),
        f"{excess}These are the residuals of {called}.",
    )
    if inputs.boundaries is None:
        return
    page.plot(
        "Map of the largest residuals",
        f"{excess}Arrows run from origin to destination, and are wider where {called}, is further "
        "off.",
        graphics.plot_residual_flows,
        best,
        inputs.boundaries,
    )
    indices = best.residual_indices()
    bias = ""
    if estimator == "min_chi2":
        bias = " This estimator overstates the total, so compare the zones with each other."
    page.plot(
        "Residuals by zone",
        f"{extremes(indices['attraction'], 'Attraction', 0)} Emission is below the model in "
        f"{(indices['emission'] < 0).sum()} of the {len(indices)} zones. Attraction sums the "
        f"residuals of arrivals and emission those of departures, for {called}. Full circles are "
        f"above the model and hollow ones below.{bias}",
        graphics.plot_residual_indices,
        best,
        inputs.boundaries,
    )


def _both_errors(page: Page, spatial: SpatialFamily, by_pair: SpatialFamily) -> None:
    parts = [
        pd.DataFrame(
            {"estimate": fit.params, "regions": fit.bse, "pair": by_pair[name].bse, "model": name}
        ).drop("Intercept")
        for name, fit in spatial.items()
        if name != "global"
    ]
    errors = pd.concat(parts).rename(_LABELS).reset_index(names="term")
    write = fixed(3, small=True)
    formats: Columns = {
        "model": ("Model", label),
        "term": ("Term", label),
        "estimate": ("Estimate", write),
        "regions": ("Error by pair of regions", write),
        "pair": ("Error by pair", write),
    }
    first = errors.iloc[0]
    page.table(
        "The errors with and without shocks that neighbours share",
        Table("", [frame_panel(errors, formats, stub=None)]),
        f"Model P's exponent has an error of {write(first['regions'])} if neighbouring flows may "
        f"vary together, and of {write(first['pair'])} if only a pair's two directions may. The "
        "intervals in this report use the first, for which zones are grouped into regions by "
        "their distances.",
    )


def gravity(page: Page, inputs: Inputs, estimator: str) -> None:
    pairs, sizes = pooled_pairs(inputs)
    page.paragraph(
        "A gravity model makes a flow proportional to the sizes of its two zones, and lets it fall "
        f"with distance: as a power in model P, and exponentially in model E. {inputs.pooling} "
        f"{sizes}"
    )
    columns: dict[str, Any] = {x: x for x in ("d_min", "d_max", "contiguity") if x in pairs}
    by_pair = spatial_family(pairs, method=estimator, cov_type="CR3", **columns)
    family = by_pair
    with page.if_possible("the errors by pair of regions"):
        fits = {key: fit.with_errors("spatial") for key, fit in by_pair.items() if key != "global"}
        family = SpatialFamily(fits, by_pair.left_out)
    if len(family) > 2:
        page.paragraph(
            "Models Ia and Ib use the mean distance between two zones, and IIa and IIb add "
            "a bonus for a shared border. The global model is the mean of those four."
        )
    found = _decay(family, by_pair)
    page.finding("Distance", found)
    if family.left_out:
        needs = {"d_min": "the least and greatest distances", "contiguity": "the shared borders"}
        page.omit(
            f"gravity models {listed(family.left_out)}",
            f"They need {listed(x for key, x in needs.items() if key not in pairs)} of the pairs, "
            "which a file of boundaries gives (--boundaries).",
        )
    page.table(
        f"Gravity models fitted by {ESTIMATORS[estimator]}",
        regression_table(
            family, labels=_LABELS | {"flow": inputs.unit.capitalize()}, stats=[], drop="Intercept"
        ),
        f"{found} This is model P. The errors allow for large flows, and for the two directions "
        f"of a pair{'' if family is by_pair else ', and neighbouring flows,'} varying together.",
    )
    if family is not by_pair:
        _both_errors(page, family, by_pair)
    page.plot(
        "How flows fall with distance",
        f"Model P has an exponent of {decimal(family['P'].params.iloc[-1])}. The dots are the "
        "observed flows once each zone's own push and pull are allowed for, so they may fall at "
        "another pace than a model that knows only sizes.",
        graphics.plot_decay,
        {key: family[key] for key in ("P", "E", "global") if key in family},
    )
    with page.if_possible("the gravity models by minimum χ²"):
        same = estimator == "min_chi2"
        table, said = _fits(
            family if same else spatial_family(pairs, **columns), pairs["flow"].sum()
        )
        page.table(
            "Spatial models of the flows, by Poulain and Pumain's minimum χ²",
            table,
            said if same else f"{said} The residuals below are Poisson's, which keep the total.",
        )
    _residuals(page, inputs, family, estimator)
