"""The effects in the shape of the paper's tables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ...._support.errors import InputError, LimitError
from ...._support.messages import Note, plural
from ...._support.options import check_choice
from ....data.axes import ENDS, Axis, Role
from ....data.by_zone import population_table
from ....data.flowtable import FlowTable
from ....numerics.arrays import Term
from ....tables import Table
from ....tables.panel import Columns, Panel, count, fixed, frame_panel, label
from ..solvers.factors import DESTINATION_TIME, ORIGIN_TIME, PAIR, TIME
from .affinity import asymmetry, asymmetry_counts
from .asymmetries import ranked_asymmetries
from .estimation import EffectEstimates

if TYPE_CHECKING:
    from .results import Effects, EffectValues

Population: TypeAlias = pd.DataFrame | pd.Series

_FACTOR = fixed(3, small=True)
_TITLES = {
    "origin": "Origin",
    "destination": "Destination",
    "population": "Population",
    "origin_per_capita": "Origin per capita",
    "destination_per_capita": "Destination per capita",
}
_ASYMMETRY_COLUMNS: Columns = {
    "origin": ("From", label),
    "destination": ("To", label),
    "ratio": ("Ratio", fixed(3)),
    "lower": ("Lower", fixed(2)),
    "upper": ("Upper", fixed(2)),
    "flow": ("Moves", count),
    "counterflow": ("Moves back", count),
}
_LISTED_ASYMMETRIES = 10
# An interaction with more values than this is listed only on request.
_MOST_VALUES = 2000
# Effects with a smaller coefficient of variation differ by rounding alone.
_LEAST_VARIATION = 1e-6


class _Part(NamedTuple):
    """One part of the summary."""

    panels: list[Panel]
    note: Note | None = None


def leading_axis(term: Sequence[Axis]) -> Axis:
    """The axis that a term's effects run along: age, else the period, else the last."""
    for role in (Role.AGE, Role.PERIOD):
        for axis in term:
            if axis.role == role:
                return axis
    return term[-1]


def effect_frame(
    effects: EffectValues, term: Sequence[Axis], rows: Axis, zones: pd.Index | None = None
) -> pd.DataFrame:
    """One axis in rows, and a column for each level of the others, among any ``zones``."""
    values = np.asarray(effects[tuple(axis.name for axis in term)])
    values = values.reshape([len(axis.labels) for axis in term])
    values = np.moveaxis(values, [axis.name for axis in term].index(rows.name), 0)
    others = [axis for axis in term if axis is not rows]
    if not others:
        return pd.DataFrame({"Effect": values}, rows.labels)
    levels = pd.MultiIndex.from_product([axis.labels for axis in others])
    titles = [", ".join(map(str, level)) for level in levels]
    frame = pd.DataFrame(values.reshape(len(rows.labels), -1), rows.labels, titles)
    kept = frame.notna().any().to_numpy(copy=True)
    for k, axis in enumerate(others):
        if zones is not None and axis.role in ENDS:
            kept &= levels.get_level_values(k).isin(zones)
    return frame.loc[:, kept]


def _any_terms(effects: Effects, terms: Sequence[Sequence[Axis]], most: float) -> _Part:
    panels = []
    left_out = []
    for term in terms:
        name = " × ".join(axis.name for axis in term)
        rows = leading_axis(term)
        if len(term) > 1 and math.prod(len(axis.labels) for axis in term) > most:
            left_out.append(name)
            continue
        frame = effect_frame(effects, term, rows)
        panels.append(frame_panel(frame, _FACTOR, stub=rows.name, heading=f"Effects of {name}"))
    if not left_out:
        return _Part(panels)
    text = f"Too many to list: {', '.join(left_out)}. Name one of their axes as part= to see them."
    return _Part(panels, Note("too_many_effects", text))


def _correlation(effects: Effects) -> float:
    """Pearson's, over the zones that have both effects; NaN if either does not vary."""
    ends = pd.concat([effects.origin, effects.destination], axis=1, join="inner").dropna()
    if len(ends) < 3 or (ends.std() <= _LEAST_VARIATION * ends.mean()).any():
        return np.nan
    return float(np.corrcoef(ends.to_numpy().T)[0, 1])


def _main(effects: Effects, population: Population | None, method: str) -> _Part:
    ranks = effects.ranks().add_suffix("_rank")
    frame = ranks.assign(origin=effects.origin, destination=effects.destination)
    per_capita = None
    if population is not None:
        per_capita = effects.per_capita(population, method)
        periods = None if effects.time is None else effects.time.index
        logs = np.log(population_table(population, ranks.index, periods)).mean(axis=1)
        frame["population"] = np.exp(logs - logs.mean())
        frame["origin_per_capita"] = per_capita.origin
        frame["destination_per_capita"] = per_capita.destination
        frame = frame.join(per_capita.ranks().add_suffix("_per_capita_rank"))
    formats: Columns = {}
    for name, title in _TITLES.items():
        if name in frame:
            formats[name] = title, _FACTOR
        if f"{name}_rank" in frame:
            formats[f"{name}_rank"] = "Rank", count
    panel = frame_panel(frame, formats, stub="Zone", heading="Effects of zones")
    return _Part([panel], _main_note(effects, per_capita))


def _main_note(effects: Effects, per_capita: Effects | None) -> Note:
    if effects.coding == "total":
        text = f"Effects are shares of the total, {count(effects.overall)}, and ratios to them."
    else:
        overall = fixed(1, small=True)(effects.overall)
        text = f"Effects have a geometric mean of 1, and multiply w = {overall}."
    correlation = _correlation(effects)
    if np.isfinite(correlation):
        text += " The correlation of push (origin) with pull (destination) is "
        text += fixed(3)(correlation)
        per_capita_correlation = np.nan if per_capita is None else _correlation(per_capita)
        if np.isfinite(per_capita_correlation):
            text += f", and {fixed(3)(per_capita_correlation)} per capita"
        text += "."
    return Note("coding", text)


def _time(effects: Effects, population: Population | None, method: str) -> _Part:
    frame = effects.time.to_frame("Effect")
    if population is not None:
        frame["Per capita"] = effects.per_capita(population, method).time
    return _Part([frame_panel(frame, _FACTOR, stub="Period", heading="Effects of periods")])


def _stability(effects: Effects, population: Population | None, method: str) -> _Part:
    frame = effects.stability(population, printed=True, method=method).rename(columns=_TITLES)
    text = "Stability: T·u, where u = Σ q ln(T q) over a zone's T periods; 0 is constant."
    if population is not None and method == "shares":
        text += " Per capita: over the zone's share of the total population."
    panel = frame_panel(frame, fixed(3), stub="Zone", heading="Stability over time")
    return _Part([panel], Note("stability", text))


def _interaction(effects: Effects, population: Population | None, method: str) -> _Part:
    heading = "Origin-destination effects (origins in rows)"
    return _Part([frame_panel(effects.origin_destination, _FACTOR, stub="Origin", heading=heading)])


def _asymmetry(effects: Effects, table: FlowTable, estimates: EffectEstimates) -> _Part:
    ratios = asymmetry(effects.origin_destination)["ratio"]
    tally = asymmetry_counts(effects.origin_destination).to_frame("Pairs")
    panels = [frame_panel(tally, count, stub="Ratio", heading="Pairs by asymmetry")]
    finite = ratios[np.isfinite(ratios)]
    text = "Asymmetry: a pair's larger origin-destination effect over its smaller."
    if len(finite):
        text += f" Its mean over {plural(len(finite), 'pair')} is {fixed(3)(finite.mean())}."
    one_way = int(np.isinf(ratios).sum())
    if one_way:
        text += f" Counted but not listed: {plural(one_way, 'pair')} with moves one way only."

    saturated = np.isnan(estimates.scale)
    dispersion = 1.0 if saturated else estimates.dispersion
    try:
        largest = ranked_asymmetries(
            table, estimates, _LISTED_ASYMMETRIES, alpha=0.05, dispersion=dispersion
        )
    except (LimitError, MemoryError):
        text += (
            " The model is too large to rank them by their errors; migstats.asymmetry lists the "
            "plain ratios."
        )
        return _Part(panels, Note("asymmetry", text))
    panels.append(
        frame_panel(largest, _ASYMMETRY_COLUMNS, stub=None, heading="Largest asymmetries")
    )
    text += (
        " The ranking allows for errors, so a large ratio of few movers ranks low. Lower and upper"
        " bound a 95% interval. A ratio allows for each zone's push and pull; the moves do not."
    )
    text += estimates.remark
    if saturated:
        text += " The model is saturated, so the errors are Poisson's and likely too small."
    return _Part(panels, Note("asymmetry", text))


_PARTS = {
    "main": _main,
    "time": _time,
    "stability": _stability,
    "interaction": _interaction,
}
_NAMES = [*_PARTS, "asymmetry"]


def _chosen_parts(table: FlowTable, terms: Sequence[Term], part: str | None) -> list[str]:
    """The part asked for, or else all those whose terms the model has."""
    if part is not None:
        offered = [name for name in _NAMES if table.has_time or name not in ("time", "stability")]
        check_choice("part", part, [*offered, *table.names])
        return [part]
    applies = {
        "main": True,
        "time": table.has_time and TIME in terms,
        "stability": table.has_time and (ORIGIN_TIME in terms or DESTINATION_TIME in terms),
        "interaction": PAIR in terms,
        "asymmetry": PAIR in terms and table.labels[0].equals(table.labels[1]),
    }
    return [name for name, shown in applies.items() if shown]


def effects_table(
    effects: Effects,
    table: FlowTable,
    estimates: EffectEstimates,
    part: str | None,
    population: Population | None,
    method: str,
) -> Table:
    """The summary. ``part`` is one of its parts, or an axis whose terms are all to be listed."""
    title = "Effects of the log-linear model"
    terms = [[table.axes[k] for k in term] for term in sorted(estimates.terms, key=len) if term]
    if part in table.names and part not in _NAMES:
        chosen = [term for term in terms if any(axis.name == part for axis in term)]
        if not chosen:
            raise InputError(f"The model has no term with {part!r}, so its effects are all 1.")
        return Table(title, _any_terms(effects, chosen, math.inf).panels, [])

    parts = []
    for name in _chosen_parts(table, estimates.terms, part):
        if name == "asymmetry":
            parts.append(_asymmetry(effects, table, estimates))
        else:
            parts.append(_PARTS[name](effects, population, method))
    if part in (None, "main"):
        # The terms with an axis beyond origin, destination and period, such as age.
        n_usual_axes = 3 if table.has_time else 2
        further = [term for term in terms if term[-1].name in table.names[n_usual_axes:]]
        if part == "main":
            further = [term for term in further if len(term) == 1]
        parts.append(_any_terms(effects, further, _MOST_VALUES))
    panels = [panel for built in parts for panel in built.panels]
    return Table(title, panels, [built.note for built in parts if built.note])
