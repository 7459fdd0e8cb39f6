"""The report's sections on the log-linear variants and their effects."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from .. import graphics
from .._support.errors import InputError, RefusalError
from .._support.messages import without_notes
from .._support.warnings import SeparationWarning, recording, warn
from ..models.loglinear.effects.affinity import effective_distances
from ..models.loglinear.effects.results import Effects
from ..models.loglinear.results import LogLinearResults
from ..models.loglinear.variants import VariantComparison, compare_variants
from ..tables import Table
from ..tables.panel import Columns, Panel, count, fixed, frame_panel, label
from ..tables.table import panels_of
from . import drawing
from .evidence import evidence_on_terms
from .inputs import Inputs
from .page import Page
from .wording import decimal, extremes, terms_in_words, without_headings

_LISTED = 10
# The variant of pairs, which has an effect for every cell of a table of one period.
_SATURATED = 13


def _rewritten(panel: Panel, title: str, write: Callable[[str], str], *hidden: str) -> Panel:
    """The panel with one column put into other words, and without some others."""
    header = list(panel.header[-1])
    place = header.index(title)
    kept = [k for k, x in enumerate(header) if x not in hidden]
    rows = [[write(row[k]) if k == place else row[k] for k in kept] for row in panel.rows]
    align = "".join(panel.align[k] for k in kept)
    return replace(panel, header=[[header[k] for k in kept]], rows=rows, align=align, heading="")


def _fitted_variants(inputs: Inputs) -> VariantComparison:
    with recording() as given:
        variants = compare_variants(inputs.flows)
    on_boundary = variants.table.index[variants.table["n_boundary"] > 0]
    # With one period, variant 13 repeats the table, zeros included, and a note says so.
    is_expected = inputs.periods is None and list(on_boundary) == [_SATURATED]
    for text, category in given.items():
        if not (is_expected and category is SeparationWarning):
            warn(text, category)
    return variants


def compare(page: Page, inputs: Inputs) -> LogLinearResults:
    """Returns the richest variant."""
    variants = _fitted_variants(inputs)
    introduction = (
        "Each variant makes a flow the product of a few effects: the origin's push, the "
        "destination's pull, the affinity of the pair and the level of the period. “Origin by "
        "period” lets each zone's push change over time."
    )
    if inputs.periods is None:
        introduction += " There is one period, so only the four variants without time apply."
    page.paragraph(introduction)
    with page.if_possible("the tests of the terms"):
        evidence_on_terms(page, variants)
    summary = variants.summary()
    page.table(
        "The log-linear variants compared",
        Table(
            "",
            [_rewritten(panels_of(summary)[0], "Terms", terms_in_words, "Group", "AIC")],
            without_notes(summary.notes, "letters"),
        ),
        "The deviance G² is the variation that a variant leaves unexplained. Its p-value allows "
        "only for Poisson chance, so with large flows it is always tiny. The share explained "
        "grows with every term, real or not.",
    )
    drawn = variants.table
    exact = ""
    if inputs.periods is None:
        drawn = drawn.drop(index=_SATURATED)
        exact = (
            f" Variant {_SATURATED} is not drawn: with an effect for each pair it repeats any "
            "table of one period, so its exact fit is no evidence for it."
        )
    deviances = drawn["deviance"]
    page.plot(
        "What each variant leaves unexplained",
        f"The deviance falls from {count(deviances.max())} in variant {deviances.idxmax()} to "
        f"{count(deviances.min())} in variant {deviances.idxmin()}.{exact}",
        drawing.variants_in_words,
        drawn,
    )
    return variants[max(variants)]


def _effects_with_errors(results: LogLinearResults) -> tuple[Effects, str]:
    """The effects with the soundest errors that the flows allow, and what those allow for."""
    if results.df_resid == 0:
        return results.effects(scale=1.0), (
            "The intervals allow only for Poisson chance, so they are too narrow if people "
            "migrate in households or the flows come from a sample."
        )
    # Too few periods or residuals, or too large a table, leave the plainer errors.
    with suppress(RefusalError):
        effects = results.effects(cov_type="panel")
        # Errors are worked out when first read, and only then can they be refused.
        _ = effects.bse.origin
        return effects, "The intervals allow for shocks that last and that both directions share."
    return results.effects(cov_type="quasi"), (
        "The intervals do not allow for shocks that last, so those of large flows are too narrow."
    )


def _over_time(page: Page, inputs: Inputs, effects: Effects) -> None:
    people = inputs.population if isinstance(inputs.population, pd.DataFrame) else None
    zones, shown = inputs.panel_zones
    bands = " The bands are 95% intervals." if effects.cov_type == "panel" else ""
    growth = "" if people is None else " The dashed line allows for the growth of the population."
    page.plot(
        "The level of migration by period",
        f"{extremes(effects.time, 'The level')} A level of 1.1 is 10% above the usual one."
        f"{growth}{bands}",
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
        f"the period.{shares}{bands}{shown}",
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


def _asymmetries(page: Page, effects: Effects, caution: str, unit: str) -> None:
    largest = effects.largest_asymmetries(_LISTED)
    if largest.empty:
        raise InputError(f"No pair has {unit} in both directions.")
    formats: Columns = {
        "origin": ("From", label),
        "destination": ("To", label),
        "ratio": ("Ratio", fixed(2)),
        "lower": ("95% from", fixed(2)),
        "upper": ("to", fixed(2)),
        "flow": (unit.capitalize(), count),
        "counterflow": (f"{unit.capitalize()} back", count),
    }
    first = largest.iloc[0]
    unclear = "" if (largest["lower"] > 1).any() else "No asymmetry stands out from chance. "
    page.table(
        "The largest asymmetries",
        Table("", [frame_panel(largest, formats, stub=None)]),
        f"{unclear}The affinity from {first['origin']} to {first['destination']} is "
        f"{decimal(first['ratio'])} times that of the way back, once push and pull are allowed "
        "for. The ranking allows for each ratio's error, so that a few people cannot "
        f"top the list by chance. {caution}",
    )


def effects_of(page: Page, inputs: Inputs, results: LogLinearResults) -> None:
    number = _SATURATED if inputs.periods is None else 17
    effects, caution = _effects_with_errors(results)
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
        drawing.affinities,
        effects,
    )
    with page.if_possible("the asymmetries"):
        _asymmetries(page, effects, caution, inputs.unit)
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
