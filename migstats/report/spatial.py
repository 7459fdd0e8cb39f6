"""The report's sections on other laws of distance, and on the dependence between neighbours."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import graphics
from .._support.errors import InputError
from .._support.messages import Note, key_of, listed, names, without_notes
from ..compare.regression import regression_table
from ..models.gravity.inference.regions import FEWEST_REGIONS
from ..models.gravity.model import GravityModel
from ..models.gravity.studies.laws import compare_laws
from ..models.gravity.studies.local import local_decay
from ..models.spatial_lag.forms import RHO
from ..models.spatial_lag.model import SpatialLagFlows
from ..tables import Table
from ..tables.panel import Columns, fixed, frame_panel, p_value
from ..tables.table import panels_of
from . import drawing
from .inputs import Inputs, pooled_pairs
from .page import Page
from .wording import decimal, extremes, percent

# Held-out scores refit every law several times, and matter least where pairs are many.
_MOST_FOR_FOLDS = 120
_FOLDS = 5
# The time grows with the cube of the zones, and a report should not keep its reader waiting.
_MOST_FOR_LAGS = 200
_FEWEST_FOR_MORAN = 10
_LAWS = {
    "gravity_power": "Gravity, power",
    "gravity_exponential": "Gravity, exponential",
    "stouffer": "Stouffer",
    "schneider": "Schneider",
    "radiation": "Radiation",
    "extended_radiation": "Extended radiation",
}
_TERMS = {
    "np.log(distance)": "Log of distance",
    "distance": "Distance",
    "np.log(intervening + mass_destination)": "Log of opportunities",
    "gamma": "γ",
    "alpha": "α",
}
_NEIGHBOURS = {
    "origin": "Neighbouring origins",
    "destination": "Neighbouring destinations",
    "both": "Neighbours at both ends",
}
_DISTANCE = "np.log1p(flow) ~ np.log(distance)"
_FORMULAS = {
    "With sizes": f"{_DISTANCE} + np.log(pop_origin) + np.log(pop_destination)",
    "With zone effects": f"{_DISTANCE} | origin + destination",
}
_LABELS = {
    **{rho: f"{name} (ρ)" for rho, name in zip(RHO, _NEIGHBOURS.values(), strict=True)},
    "np.log1p(flow)": "Log of one plus the flow",
    "np.log(distance)": "Log of distance",
    "np.log(pop_origin)": "Log of the origin's size",
    "np.log(pop_destination)": "Log of the destination's size",
}


def laws(page: Page, inputs: Inputs) -> None:
    pairs, sizes = pooled_pairs(inputs)
    masses = pairs.groupby("destination", observed=True)["pop_destination"].first()
    if inputs.population is None:
        sizes = "Without populations, each zone's total inflow stands for its mass."
    masses = masses[masses.index.isin(pairs["origin"].unique())]
    if len(masses) < 3:
        raise InputError("They need three zones or more that both send and receive people.")
    page.paragraph(
        "Distance may matter only through the opportunities on the way: the mass of the zones that "
        "are nearer to the origin. Four laws that say so are set here against gravity. All keep "
        f"each zone's arrivals and departures, so their exponents differ from those above. {sizes}"
    )
    lost = inputs.zones[~inputs.zones.isin(masses.index)]
    if len(lost):
        page.paragraph(
            f"Left out here, for want of a mass, of flows or of distances: {names(lost)}."
        )
    pairs = pairs[pairs["origin"].isin(masses.index) & pairs["destination"].isin(masses.index)]
    small = len(masses) <= _MOST_FOR_FOLDS
    cov_type = "spatial" if len(masses) >= FEWEST_REGIONS else "CR3"
    compared = compare_laws(pairs, masses, "flow", folds=_FOLDS if small else 0, cov_type=cov_type)
    if not small:
        page.omit(
            "held-out scores of the laws",
            f"They would slow a report on more than {_MOST_FOR_FOLDS} zones. Use compare_laws.",
        )
    page.omit(
        "the law of competing destinations",
        "It cannot be told from gravity once each zone's arrivals are kept.",
    )
    table = compared.summary()
    common = compared.table["cpc"].rename(_LAWS)
    # That note names Python's arguments.
    kept = without_notes(table.notes, "left_out")
    notes = [
        Note(key_of(note) or "law", note.replace("_", " ").replace("moves", inputs.unit))
        for note in kept
    ]
    words = _LAWS | _TERMS
    panels = [
        replace(panel, rows=[[words.get(cell, cell) for cell in row] for row in panel.rows])
        for panel in panels_of(table)
    ]
    found = (
        f"The law that puts most {inputs.unit} in the right pair is “{common.idxmax()}”, "
        f"with {percent(common.max(), 1)}; “{common.idxmin()}” puts fewest, "
        f"{percent(common.min(), 1)}."
    )
    power = compared["gravity_power"]
    if power.converged:
        page.finding(
            "Distance",
            "With each zone's own push and pull in place of its size, the exponent is "
            f"{decimal(power.params.iloc[0])}.",
        )
    held = "Held-out scores are those of pairs that the fit did not see; the deviance is a sum."
    page.table(
        "Laws of spatial interaction compared",
        Table("", panels, notes),
        f"The smallest deviance is that of “{compared.table['deviance'].rename(_LAWS).idxmin()}”. "
        + held * small,
    )
    page.plot("The fit of each law", found, drawing.laws, compared, inputs.unit)
    if inputs.boundaries is not None:
        with page.if_possible("the map of distance decay"):
            local = local_decay(pairs, "flow")
            page.plot(
                "Map of distance decay by origin",
                f"{extremes(local.table['slope'], 'The exponent of distance')} The lower it is, "
                "the nearer to home a zone's people stay. The errors tend to be too small.",
                graphics.plot_local_decay,
                local,
                inputs.boundaries,
            )


def _moran(page: Page, inputs: Inputs) -> None:
    assert inputs.pairs is not None
    known = inputs.pairs["contiguity"].unstack().reindex(index=inputs.zones, columns=inputs.zones)
    near = (known > 0).to_numpy()
    size = len(known)
    if size < _FEWEST_FOR_MORAN or near.sum() - near.trace() == size * (size - 1):
        page.omit(
            "Moran's test",
            f"It needs {_FEWEST_FOR_MORAN} zones or more, of which not all share a border.",
        )
        return
    formula = "flow ~ np.log(distance) | origin + destination"
    results = GravityModel.from_formula(formula, pooled_pairs(inputs)[0], eval_env={}).fit()
    test = results.moran(known > 0).rename(index=_NEIGHBOURS)
    # Three tests are read together, so each is held to a third of the level.
    alike = test.index[(test["pvalue"] < 0.05 / len(test)) & (test["z"] > 0)]
    found = "There is no clear sign that neighbouring flows depart from gravity together."
    if len(alike):
        found = (
            f"Flows with {listed(alike.str.lower())} depart from gravity together (Moran's I up to "
            f"{decimal(test['I'][alike].max())}), which points to regional causes beyond distance."
        )
    page.finding("Neighbours", found)
    formats: Columns = {
        "I": ("Moran's I", fixed(3)),
        "expected": ("Expected", fixed(3)),
        "z": ("z", fixed(1)),
        "pvalue": ("p", p_value),
    }
    note = (
        "Residuals of a Poisson model with a power of distance and an effect for each origin and "
        "each destination."
    )
    caution = " The gravity models' errors may therefore be too small." if len(alike) else ""
    page.table(
        "Dependence between neighbouring flows",
        Table("", [frame_panel(test, formats, stub="Flows with")], [Note("residuals", note)]),
        found + caution,
    )


def _spatial_lags(page: Page, inputs: Inputs) -> None:
    if len(inputs.zones) > _MOST_FOR_LAGS:
        page.omit(
            "the spatial lag models",
            f"They would slow a report on more than {_MOST_FOR_LAGS} zones. Use SpatialLagFlows.",
        )
        return
    pairs = pooled_pairs(inputs)[0]
    fits = {}
    for name, formula in _FORMULAS.items():
        model = SpatialLagFlows.from_formula(formula, pairs, "contiguity", eval_env={"np": np})
        fits[name] = model.fit(bias_correction=True)
    sized, absorbed = (
        fit.params[list(RHO)].set_axis(_NEIGHBOURS.values()) for fit in fits.values()
    )
    strongest = sized.abs().idxmax()
    page.table(
        "Spatial lag models",
        regression_table(fits, labels=_LABELS, stats=["nobs"], drop="Intercept"),
        f"With sizes, the strongest dependence is on {str(strongest).lower()} (ρ = "
        f"{decimal(sized[strongest])}). A positive ρ means that a flow is larger when the "
        "neighbouring flows are larger.",
    )
    page.plot(
        "Dependence with and without zone effects",
        f"With zone effects, the ρ of {str(strongest).lower()} goes from "
        f"{decimal(sized[strongest])} to {decimal(absorbed[strongest])}. What vanishes came from "
        "neighbouring zones having a similar push or pull. The strongest dependence is then on "
        f"{str(absorbed.abs().idxmax()).lower()}.",
        graphics.plot_spatial_lag,
        fits,
    )


def neighbours(page: Page, inputs: Inputs) -> None:
    pairs = inputs.pairs
    what = "Moran's test and the spatial lag models"
    if pairs is None or "contiguity" not in pairs:
        page.omit(
            what,
            "They need distances and neighbours. Give boundaries (--boundaries), or a column "
            "'contiguity' or 'border' beside the distances.",
        )
    elif not (pairs["contiguity"] > 0).any():
        page.omit(what, "No two zones share a border.")
    else:
        page.paragraph(
            "The models above take each pair on its own. Moran's test asks whether flows between "
            "neighbours, which are zones that share a border, depart from a model together. "
            "Spatial lag models measure that dependence."
        )
        with page.if_possible("Moran's test"):
            _moran(page, inputs)
        with page.if_possible("the spatial lag models"):
            _spatial_lags(page, inputs)
