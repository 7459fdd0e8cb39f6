"""The report's analyses, each with a sentence on how to read it."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .. import graphics
from ..core.messages import plural
from ..descriptive.indices import migration_indices
from ..gravity.family import spatial_family
from ..loglinear.affinity import effective_distances
from ..loglinear.effects import Effects
from ..loglinear.results import LogLinearResults
from ..loglinear.variants import compare_variants
from ..projection.model import ProvenanceDestination
from ..regression import regression_table
from ..tables import Table
from ..tables.table import panels_of
from .inputs import Inputs, pooled_pairs
from .page import Page

_WINDOW, _STEPS, _PANELS = 5, 20, 24
_MOST_FOR_INTERVALS = 150


def _largest_zones(inputs: Inputs) -> tuple[pd.Index | None, str]:
    """The zones that get a panel: more than a page's worth could not be read."""
    if len(inputs.zones) <= _PANELS:
        return None, ""
    moves = inputs.flows[inputs.flows["origin"] != inputs.flows["destination"]]
    leavers = moves.groupby("origin", observed=True)["flow"].sum()
    return leavers.nlargest(_PANELS).index, f" The {_PANELS} zones with most leavers are shown."


def describe(page: Page, inputs: Inputs) -> None:
    indices = migration_indices(
        inputs.flows, population=inputs.population, distance=inputs.distances
    )
    system, zones = (table := indices.summary()).tables
    system.title, system.notes = table.title, table.notes
    page.table(
        system, "Effectiveness is near 0 if moves cancel out, and near 100 if all go one way."
    )
    page.table(
        zones, "A zone gains people if its net migration is positive; turnover counts both ways."
    )


def compare(page: Page, inputs: Inputs) -> LogLinearResults:
    """Returns the richest variant."""
    variants = compare_variants(inputs.flows)
    if inputs.periods is None:
        page.paragraph("There is one period, so only the four variants without time apply.")
    full = variants.summary(tests=True)
    tests_note = [note for note in full.notes if note.startswith("F:")]
    page.table(
        variants.summary(),
        "G² measures what a variant leaves unexplained, so smaller is better. With large flows "
        "every p-value is tiny: look at the share explained.",
    )
    page.plot(
        "Deviance of each variant. A term matters as much as it shortens the bar.",
        graphics.plot_variants,
        variants,
    )
    page.table(
        Table("", panels_of(full)[1:], tests_note),
        "Each row adds one term to a variant. Trust F rather than p, since flows vary more than "
        "a Poisson law allows. The last rows count most: a term can look weak while a stronger "
        "one is missing. F is blank when the larger variant fits exactly.",
    )
    return variants[max(variants)]


def _over_time(page: Page, inputs: Inputs, effects: Effects) -> None:
    people = inputs.population if isinstance(inputs.population, pd.DataFrame) else None
    zones, shown = _largest_zones(inputs)
    growth = "" if people is None else "; the dashed line allows for the growth of the population"
    page.plot(
        f"The level of migration by period. 1.1 is 10% above the usual level{growth}.",
        graphics.plot_time_effects,
        effects,
        people,
    )
    page.plot(
        "Each zone's push and pull over time. Above 1, it sends or receives more than it usually "
        f"does, given the level of the period.{shown}",
        graphics.plot_zone_time_effects,
        effects,
        zones=zones,
    )
    if people is not None:
        page.plot(
            "The same, divided by each zone's share of the total population. What is left is not "
            f"due to the zone growing faster or slower than the others.{shown}",
            graphics.plot_zone_time_effects,
            effects,
            people,
            method="shares",
            zones=zones,
        )
    page.table(
        effects.summary("stability", people, method="shares"),
        "The larger the index, the more a zone's push or pull has varied.",
    )


def effects_of(page: Page, inputs: Inputs, results: LogLinearResults) -> None:
    effects = results.effects()
    page.paragraph(f"These are the effects of variant {13 if inputs.periods is None else 17}.")
    page.table(
        effects.summary("main", inputs.population, method="shares"),
        "An origin effect of 2 means twice the outflows of a typical zone, and a destination "
        "effect of 2 twice the inflows.",
    )
    if inputs.periods is not None:
        _over_time(page, inputs, effects)
    page.plot(
        "The affinity of each pair. Darker pairs exchange more people than their push and pull "
        "alone would give; white ones have no flow.",
        graphics.plot_interaction,
        effects,
    )
    with page.if_possible("the asymmetries"):
        page.table(
            effects.summary("asymmetry"),
            "A ratio of 1.2 means that the affinity is 20% stronger in the direction shown.",
        )
    if inputs.distances is not None:
        with page.if_possible("the effective distances"):
            distances = effective_distances(effects.origin_destination, inputs.distances)
            page.plot(
                "Effective against physical distance. Pairs below the line exchange people as if "
                f"they were closer than they are. The exponent of distance is {distances.h:.2f}.",
                graphics.plot_effective_distances,
                distances,
            )


def gravity(page: Page, inputs: Inputs) -> None:
    pairs, sizes = pooled_pairs(inputs)
    if inputs.periods is not None:
        sizes = f"Flows are summed over the {len(inputs.periods)} periods. {sizes}"
    if sizes:
        page.paragraph(sizes)
    columns: dict[str, Any] = {x: x for x in ("d_min", "d_max", "contiguity") if x in pairs}
    family = spatial_family(pairs, cov_type="CR3", **columns)
    table = family.summary()
    if family.left_out:
        # The family's own notes name Python's arguments.
        table.notes = [note for note in table.notes if not note.startswith("Left out")]
        table.notes.append(f"Models {', '.join(family.left_out)} need the zones' boundaries.")
    page.table(
        table,
        "The more negative a or b, the faster flows fall with distance; α is the bonus of a "
        "shared border. This estimator overstates the total, as the last column shows.",
    )
    page.table(
        regression_table(family, caption="Estimates and their errors", stats=[], drop="Intercept"),
        "The errors allow for large flows, and for the two directions of a pair moving together.",
    )
    name = "global" if "global" in family else family.table["r2"].idxmax()
    best, called = family[name], "the global model" if name == "global" else f"model {name}"
    page.plot(
        "How flows fall with distance. A good model's line follows the slope of the dots.",
        graphics.plot_decay,
        {key: family[key] for key in ("P", "E", "global") if key in family},
    )
    page.plot(
        f"Observed flows against those of {called}. Points above the line exceed the model.",
        graphics.plot_fit,
        best,
    )
    page.table(
        best.residual_summary(),
        f"The residuals of {called} show the links that size and distance do not explain.",
    )
    if inputs.boundaries is not None:
        page.plot(
            "The 30 largest residuals of each sign. Arrows run from origin to destination, and are "
            "wider where the model is further off.",
            graphics.plot_residual_flows,
            best,
            inputs.boundaries,
        )
        page.plot(
            "Residuals by zone. Full circles are above the model and hollow ones below: in "
            "arrivals (attraction), departures (emission), their difference and their sum. Since "
            "the estimator overstates the total, most are hollow: compare the zones with each "
            "other.",
            graphics.plot_residual_indices,
            best,
            inputs.boundaries,
        )


def projection(page: Page, inputs: Inputs, timing: str) -> None:
    flows, span = inputs.flows, 1
    if inputs.periods is not None:
        flows = flows[flows["time"].isin(inputs.periods[-_WINDOW:])]
        span = min(len(inputs.periods), _WINDOW)
    results = ProvenanceDestination(flows, inputs.population, timing=timing).fit()
    path = results.get_projection(_STEPS)
    base = f"the last {plural(span, 'period')}" if span > 1 else "the period"
    page.paragraph(
        f"This carries the rates of {base} forward for {_STEPS} periods, without births, deaths or "
        "international migration. It is not a forecast. Populations are taken to be at the "
        f"{timing} of their period."
    )
    page.table(path.summary(), "Net migration is what each zone would gain or lose in all.")
    zones, shown = _largest_zones(inputs)
    shaded = len(inputs.zones) <= _MOST_FOR_INTERVALS
    band = " The band is the doubt about past rates; the future may well lie outside it."
    page.plot(
        f"Each zone's population, on its own scale.{band if shaded else ''}{shown}",
        graphics.plot_projection,
        path,
        zones=zones,
        alpha=0.05 if shaded else None,
    )
