"""The report's sections on the log-linear variants and their effects."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from .. import graphics
from .._support.errors import InputError
from .._support.messages import key_of, without_notes
from ..models.loglinear.effects.affinity import effective_distances
from ..models.loglinear.effects.results import Effects
from ..models.loglinear.results import LogLinearResults
from ..models.loglinear.variants import compare_variants
from ..tables import Table
from ..tables.panel import Columns, Panel, count, fixed, frame_panel, label
from ..tables.table import panels_of
from . import drawing
from .inputs import Inputs
from .page import Page
from .wording import decimal, extremes, percent, terms_in_words, without_headings

# The share of the deviance that a variant must explain to be said to suffice.
_ENOUGH = 0.95
_LISTED = 10


def _rewritten(panel: Panel, title: str, write: Callable[[str], str], *hidden: str) -> Panel:
    """The panel with one column put into other words, and without some others."""
    header = list(panel.header[-1])
    place = header.index(title)
    kept = [k for k, x in enumerate(header) if x not in hidden]
    rows = [[write(row[k]) if k == place else row[k] for k in kept] for row in panel.rows]
    align = "".join(panel.align[k] for k in kept)
    return replace(panel, header=[[header[k] for k in kept]], rows=rows, align=align, heading="")


def _which_suffices(table: pd.DataFrame) -> str:
    """A variant with no degrees of freedom fits any table, so it is no finding."""
    tested = table[(table["df_resid"] > 0) & table["explained"].notna()]
    if tested.empty:
        return "The flows are too few or too even to tell the log-linear models apart."
    enough = tested[tested["explained"] >= _ENOUGH]
    best = tested["explained"].idxmax()
    number = best if enough.empty else enough["df_resid"].idxmax()
    terms = terms_in_words(table["terms"][number]).lower()
    share = table["explained"][number]
    model = f"variant {number} ({terms})"
    if enough.empty:
        rest = "each pair's own affinity" if len(table) == 4 else "how single pairs change in time"
        return (
            f"No simple log-linear model explains {percent(_ENOUGH)} of the variation in the flows."
            f" The best, {model}, explains {percent(share, 1)}; the rest is chance and {rest}."
        )
    text = (
        f"The simplest log-linear model that explains at least {percent(_ENOUGH)} of the variation "
        f"in the flows is {model}, with {percent(share, 1)}."
    )
    if best != number:
        text += f" The richest, variant {best}, explains {percent(table['explained'][best], 1)}."
    return text


def compare(page: Page, inputs: Inputs) -> LogLinearResults:
    """Returns the richest variant."""
    with warnings.catch_warnings():
        if inputs.periods is None:
            # That variant then repeats the table, zeros included, and a note says so.
            warnings.filterwarnings("ignore", "The estimate lies on the boundary for variant 13:")
        variants = compare_variants(inputs.flows)
    introduction = (
        "Each variant makes a flow the product of a few effects: the origin's push, the "
        "destination's pull, the affinity of the pair and the level of the period. “Origin by "
        "period” lets each zone's push change over time. The deviance G² is the variation that a "
        "variant leaves unexplained."
    )
    if inputs.periods is None:
        introduction += " There is one period, so only the four variants without time apply."
    page.paragraph(introduction)
    full = variants.summary(tests=True)
    found = _which_suffices(variants.table)
    page.finding("Model", found)
    fits, tests = panels_of(full)
    notes = without_notes(full.notes, "letters")
    page.table(
        "The log-linear variants compared",
        Table(
            "",
            [_rewritten(fits, "Terms", terms_in_words, "Group", "AIC")],
            without_notes(notes, "f_test"),
        ),
        f"{found} With large flows every p-value is tiny, so the share explained says more.",
    )
    steps = variants.lr_tests()
    largest = steps.loc[steps["statistic"].idxmax()]
    page.plot(
        "What each variant leaves unexplained",
        f"The largest fall from one term is {count(largest['statistic'])}, when "
        f"“{terms_in_words(largest['term']).lower()}” is added to variant {largest['restricted']}.",
        drawing.variants_in_words,
        variants,
    )
    page.table(
        f"The {len(steps)} tests of one term",
        Table(
            "",
            [_rewritten(tests, "Adds", terms_in_words)],
            [note for note in notes if key_of(note) == "f_test"],
        ),
        "Each row adds one term to a variant. Trust F rather than p, since flows vary more than "
        "a Poisson law allows. The last rows count most: a term can look weak while a stronger "
        "one is missing. F is blank when the larger variant fits exactly.",
        folded=True,
    )
    return variants[max(variants)]


def _over_time(page: Page, inputs: Inputs, effects: Effects) -> None:
    people = inputs.population if isinstance(inputs.population, pd.DataFrame) else None
    zones, shown = inputs.panel_zones
    growth = "" if people is None else " The dashed line allows for the growth of the population."
    page.plot(
        "The level of migration by period",
        f"{extremes(effects.time, 'The level')} A level of 1.1 is 10% above the usual one.{growth}",
        graphics.plot_time_effects,
        effects,
        people,
    )
    stability = effects.stability()
    push, pull = (stability[end].dropna() for end in ("origin", "destination"))
    varied = ""
    if len(push) and len(pull):
        varied = f"Push has varied most in {push.idxmax()}, and pull in {pull.idxmax()}. "
        if push.idxmax() == pull.idxmax():
            varied = f"Both push and pull have varied most in {push.idxmax()}. "
    shares = "" if people is None else " Per-capita curves allow for its share of the population."
    page.plot(
        "Each zone's push and pull over time",
        f"{varied}Above 1, a zone sends or receives more than it usually does, given the level of "
        f"the period.{shares}{shown}",
        graphics.plot_zone_time_effects,
        effects,
        people,
        method="shares",
        zones=zones,
        overlay=people is not None,
    )
    page.table(
        "The stability of each zone's push and pull",
        without_headings(effects.summary("stability", people, method="shares")),
        f"{varied}The larger the index, the more it has varied.",
    )


def _asymmetries(page: Page, effects: Effects, poisson: bool) -> None:
    largest = effects.largest_asymmetries(_LISTED)
    if largest.empty:
        raise InputError("No pair has moves in both directions.")
    formats: Columns = {
        "origin": ("From", label),
        "destination": ("To", label),
        "ratio": ("Ratio", fixed(2)),
        "lower": ("95% from", fixed(2)),
        "upper": ("to", fixed(2)),
        "flow": ("Moves", count),
        "counterflow": ("Moves back", count),
    }
    first = largest.iloc[0]
    unclear = "" if (largest["lower"] > 1).any() else "No asymmetry stands out from chance. "
    caution = ""
    if poisson:
        caution = (
            " The intervals allow only for Poisson chance, so they are too narrow if people move "
            "in households or the flows come from a sample."
        )
    page.table(
        "The largest asymmetries",
        Table("", [frame_panel(largest, formats, stub=None)]),
        f"{unclear}The affinity from {first['origin']} to {first['destination']} is "
        f"{decimal(first['ratio'])} times that of the way back, once push and pull are allowed "
        "for. The ranking allows for each ratio's error, so that a few movers cannot "
        f"top the list by chance.{caution}",
    )


def effects_of(page: Page, inputs: Inputs, results: LogLinearResults) -> None:
    # A saturated model has no dispersion of its own, which the asymmetries' caption says.
    saturated = results.df_resid == 0
    number = 13 if inputs.periods is None else 17
    effects = results.effects(scale=1.0) if saturated else results.effects()
    page.paragraph(
        f"These are the effects of the richest model, variant {number}. A zone's push is how much "
        "it sends, and its pull how much it receives. Affinity is what then remains for a pair."
    )
    page.table(
        "The push and pull of each zone",
        without_headings(effects.summary("main", inputs.population, method="shares")),
        f"{extremes(effects.origin, 'Push, the origin effect,')} "
        f"{extremes(effects.destination, 'Pull, the destination effect,')} An effect of 2 means "
        "flows twice those of a typical zone.",
    )
    if inputs.periods is not None:
        with page.if_possible("the effects over time"):
            _over_time(page, inputs, effects)
    affinity = effects.origin_destination
    i, j = np.unravel_index(np.argmax(affinity.fillna(0).to_numpy()), affinity.shape)
    page.plot(
        "The affinity of each pair",
        f"The strongest affinity is from {affinity.index[i]} to {affinity.columns[j]}, at "
        f"{decimal(affinity.to_numpy()[i, j], 1)} times the typical one. Zones "
        "with close ties are set side by side, so that any regions appear as blocks.",
        graphics.plot_interaction,
        effects,
        order="cluster",
    )
    with page.if_possible("the asymmetries"):
        _asymmetries(page, effects, saturated)
    if inputs.distances is not None:
        with page.if_possible("the effective distances"):
            distances = effective_distances(affinity, inputs.distances)
            page.plot(
                "Effective against physical distance",
                f"The exponent that links affinity to distance is {decimal(distances.h)}. Pairs "
                "below the line exchange people as if they were closer than they are.",
                graphics.plot_effective_distances,
                distances,
            )
