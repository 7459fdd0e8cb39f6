"""The report's last analysis: a forecast, or a projection where the past is too short for one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from .._support.errors import InputError
from ..data.calendar import future_periods, span_of
from ..data.periods import first_gap
from ..models.dynamics.forecast.model import FlowForecast
from ..models.dynamics.forecast.paths import Forecast
from ..models.dynamics.forecast.results import LEAST_PERIODS, FlowForecastResults
from ..models.dynamics.projection.model import ProvenanceDestination
from ..models.dynamics.system.paths import has_intervals
from ..models.indices.indices import MigrationIndices
from ..tables import Table
from ..tables.panel import Columns, fixed, frame_panel
from . import drawing
from .inputs import ENDS, Inputs
from .page import Page
from .wording import decimal, signed

# A projection pools the rates of so many recent periods, and carries them so many steps on.
_WINDOW = 5
_STEPS = 20
# A forecast runs for half as long as the data do, up to this.
_FORECAST_STEPS = 10
# Two rows of panels.
_FLOWS = 8
_MOST_FOR_INTERVALS = 150
_BANDS = {"95% interval": 0.05, "80% interval": 0.2}
_CLOSED = "Births, deaths and international migration are not counted."
_WHOLE = fixed(0)


def _changes(
    page: Page,
    title: str,
    people: pd.DataFrame,
    heads: list[str],
    bounds: pd.DataFrame | None,
    ranked: pd.Index,
) -> str:
    """Adds the table of a path, and returns which of ``ranked`` gains and which loses most."""
    start = people.iloc[0]
    end = people.iloc[-1]
    frame = pd.DataFrame({"start": start, "net": end - start, "end": end})
    formats: Columns = {"start": (heads[0], _WHOLE), "net": ("Net migration", _WHOLE)}
    if bounds is not None:
        frame = frame.assign(**{x: bounds[x].iloc[-1] - start for x in ("lower", "upper")})
        formats |= {"lower": ("95% from", _WHOLE), "upper": ("to", _WHOLE)}
    formats["end"] = heads[1], _WHOLE

    def change(zone: object) -> str:
        row = frame.loc[[zone]].iloc[0]
        if bounds is None:
            return signed(row["net"])
        return (
            f"{signed(row['net'])}; 95% interval {signed(row['lower'])} to {signed(row['upper'])}"
        )

    high = frame["net"][ranked].idxmax()
    low = frame["net"][ranked].idxmin()
    said = f"{high} gains most ({change(high)}) and {low} loses most ({change(low)})"
    caption = f"{said}. {_CLOSED}"
    if not frame["net"].round(6).any():
        said = "no zone gains or loses"
        caption = f"No zone gains or loses. {_CLOSED}"
    page.table(title, Table("", [frame_panel(frame, formats, stub="Zone")]), caption)
    return said


def _changes_with_growth(
    page: Page, title: str, path: Forecast, heads: list[str], ranked: pd.Index
) -> str:
    """Adds the table of a path that has other growth, and returns what migration does in it."""
    bounds = path.conf_int().iloc[-1]
    start = path.population.iloc[0]
    end = path.population.iloc[-1]
    net = path.net_migration.sum()
    other = path.growth.sum()
    frame = pd.DataFrame({"start": start, "net": net, "other": other, "end": end})
    frame = frame.assign(lower=bounds["lower"], upper=bounds["upper"])
    titles = [heads[0], "Net migration", "Other growth", heads[1], "95% from", "to"]
    formats: Columns = {key: (text, _WHOLE) for key, text in zip(frame, titles, strict=True)}
    page.table(
        title,
        Table("", [frame_panel(frame, formats, stub="Zone")]),
        "Net migration is that between these zones. Other growth is births, deaths and "
        "international migration. The interval is the last population's, and allows for both.",
    )
    if not net.round(6).any():
        return "no zone gains or loses"

    totals = path.simulate(of="net_migration").groupby(level="draw").sum()

    def change(zone: object) -> str:
        lower, upper = totals[zone].quantile([0.025, 0.975])
        return f"{signed(net[zone])}; 95% interval {signed(lower)} to {signed(upper)}"

    high = net[ranked].idxmax()
    low = net[ranked].idxmin()
    share = net.abs().sum() / (net.abs().sum() + other.abs().sum())
    return (
        f"{high} gains most ({change(high)}) and {low} loses most ({change(low)}). Such migration "
        f"makes up {share:.0%} of the zones' gains and losses; the rest is births, deaths and "
        f"international migration. With those, the population of {high} changes by "
        f"{signed(end[high] - start[high])}, and that of {low} by {signed(end[low] - start[low])}"
    )


def _populations(
    page: Page, inputs: Inputs, results: FlowForecastResults, past: pd.DataFrame, steps: int
) -> None:
    try:
        path = results.get_projection(steps, growth="past")
        has_growth = True
    except InputError:
        path = results.get_projection(steps)
        has_growth = False
    if has_growth:
        first = "the last count, carried to the end of its period"
        if inputs.following_population is not None:
            first = f"the count at the start of {inputs.following_population.name}"
        page.paragraph(
            "Each zone's other growth is forecast from its own past. The first population is "
            f"{first}."
        )
    else:
        page.paragraph(
            "Other growth is left out, since it needs populations of successive periods."
        )
    net = path.net_migration
    people = path.population
    span = f"{net.index[0]} to {net.index[-1]}"
    heads = [f"Population, {label}" for label in people.index[[0, -1]]]
    title = f"Forecast of the population, with the migration of {span}"
    if has_growth:
        said = _changes_with_growth(page, title, path, heads, inputs.two_ended)
    else:
        said = _changes(page, title, people, heads, path.conf_int(), inputs.two_ended)
    page.finding("Outlook", f"In the forecast of migration from {span}, {said}.")
    zones, shown = inputs.panel_zones
    bands = {name: path.conf_int(alpha, of="net_migration") for name, alpha in _BANDS.items()}
    last = bands["95% interval"].iloc[-1]
    unsure = int(((last["lower"] < 0) & (last["upper"] > 0)).sum())
    page.plot(
        f"Forecast of net migration, {span}",
        f"In {net.index[-1]}, the 95% interval allows either a gain or a loss for "
        f"{'all' if unsure == net.shape[1] else unsure} of the {net.shape[1]} zones. Each zone has "
        f"its own scale.{shown}",
        drawing.fans,
        past.iloc[-3 * steps :],
        (net if zones is None else net[zones]).rename_axis(None),
        bands,
        "Net migration",
    )


def _flows(page: Page, inputs: Inputs, results: FlowForecastResults, steps: int) -> None:
    ahead = results.forecast_flows(steps)
    periods = pd.Index(ahead["time"].unique())
    last = ahead[ahead["time"] == periods[-1]]
    top = last.nlargest(_FLOWS, "flow")
    routes = pd.MultiIndex.from_frame(top[ENDS])
    titles = [f"{i} → {j}" for i, j in routes]

    def wide(frame: pd.DataFrame, value: str, order: pd.Index) -> pd.DataFrame:
        chosen = frame.merge(top[ENDS]).astype({"time": object})
        table = chosen.pivot(index="time", columns=ENDS, values=value)
        return table.reindex(index=order, columns=routes).set_axis(titles, axis=1)

    first = top.iloc[0]
    said = (
        f"The largest flow in {periods[-1]} is forecast to run from {first['origin']} to "
        f"{first['destination']}, with {decimal(first['flow'], 0)} moves (95% interval "
        f"{decimal(first['lower'], 0)} to {decimal(first['upper'], 0)})."
    )
    if inputs.population is None:
        page.finding("Outlook", said)
    band = pd.concat({end: wide(ahead, end, periods) for end in ("lower", "upper")}, axis=1)
    page.plot(
        f"Forecast of the largest flows, {periods[0]} to {periods[-1]}",
        f"{said} Each flow has its own scale.",
        drawing.fans,
        wide(inputs.moves, "flow", inputs.dates[-3 * steps :]),
        wide(ahead, "flow", periods),
        {"95% interval": band},
        "Moves",
    )


def _forecast(page: Page, inputs: Inputs, indices: MigrationIndices, timing: str) -> None:
    population = inputs.population
    if population is not None and inputs.following_population is not None:
        population = pd.concat([population, inputs.following_population], axis=1)
    results = FlowForecast(inputs.flows, population, timing=timing).fit(pairs="smoothed")
    steps = int(np.clip(len(inputs.dates) // 2, 2, _FORECAST_STEPS))
    page.paragraph(
        "In this forecast each zone's push and pull return from their present levels towards "
        "their long-run ones, and large flows keep most of their recent drift. The intervals come "
        "from how much they have varied in the past."
    )
    if "seasons" in results.settings:
        page.paragraph(f"It keeps the {results.settings['seasons']:.0f} seasons of recent years.")
    if inputs.population is None:
        page.omit("the forecast of the populations", inputs.no_population)
    else:
        assert indices.zones_by_period is not None
        past = indices.zones_by_period["net"].unstack(0).reindex(inputs.dates)
        page.paragraph(f"Populations are taken to have been counted at the {timing} of a period.")
        _populations(page, inputs, results, past, steps)
    with page.if_possible("the forecast of single flows"):
        _flows(page, inputs, results, steps)


def _years(dates: pd.Index) -> tuple[pd.Index | None, str]:
    """The period that starts at each step, if the labels tell; and what that assumes."""
    if len(dates) > 1:
        ahead = future_periods(dates, _STEPS + 1)
        return (ahead if first_gap(dates) is None else None), ""
    span = span_of(dates[0]) if len(dates) else None
    if span is None:
        return None, "The flows name no year, so time is counted in periods."
    first, length = span
    years = pd.Index(first + (length or 1) * np.arange(1, _STEPS + 2))
    return years, "" if length else "The period is taken to be one year long."


def _projection(page: Page, inputs: Inputs, timing: str) -> None:
    flows = inputs.flows
    base = "the observed rates"
    if inputs.periods is not None:
        recent = inputs.periods[-_WINDOW:]
        flows = flows[flows["time"].isin(recent)]
        base = f"the rates of {recent[0]} to {recent[-1]}"
    path = ProvenanceDestination(flows, inputs.population, timing=timing).fit()
    projected = path.get_projection(_STEPS)
    years, assumed = _years(inputs.dates)
    page.paragraph(
        f"This projection carries {base} forward for {_STEPS} periods. It is not a forecast. "
        f"Populations are taken to have been counted at the {timing} of a period. {assumed}"
    )
    people = projected.population.rename_axis("Periods from the start")
    bands = {}
    heads = ["Population now", f"After {_STEPS} periods"]
    until = f"for {_STEPS} more periods"
    if years is not None:
        people = people.set_axis(years.rename(None))
        heads = [f"Population, {x}" for x in years[[0, -1]]]
        until = f"until {years[-1]}"
    if len(inputs.zones) > _MOST_FOR_INTERVALS:
        reason = f"They would slow a report on more than {_MOST_FOR_INTERVALS} zones."
        page.omit("the projection's intervals", reason)
    elif has_intervals(projected):
        bands["95% interval"] = projected.conf_int(draws=400)
    said = _changes(page, "Projection of the population", people, heads, None, inputs.two_ended)
    page.finding("Outlook", f"If {base} hold {until}, {said}. This is not a forecast.")
    zones, shown = inputs.panel_zones
    people = people if zones is None else people[zones]
    is_ranked = people.columns.isin(inputs.two_ended)
    people = people.loc[:, is_ranked] if is_ranked.any() else people
    growth = 100 * (people.iloc[-1] / people.iloc[0] - 1)
    band = ""
    if bands:
        band = " The band is the doubt about past rates; the future may well lie outside it."
    page.plot(
        "Each zone's population at constant rates",
        f"In these zones the change runs from {signed(growth.min(), 1)}% in {growth.idxmin()} to "
        f"{signed(growth.max(), 1)}% in {growth.idxmax()}. Each zone has its own scale."
        f"{band}{shown}",
        drawing.fans,
        people.iloc[:0],
        people,
        bands,
        "Population",
    )


def outlook(page: Page, inputs: Inputs, indices: MigrationIndices, timing: str) -> None:
    if inputs.two_ended.empty:
        page.omit("the outlook", "No zone is both an origin and a destination.")
        return None
    if timing != "start":
        # Only a count at the start of the next period is taken before the forecast begins.
        inputs = replace(inputs, following_population=None)
    if len(inputs.dates) < LEAST_PERIODS:
        page.omit("the forecast", f"It needs flows for {LEAST_PERIODS} periods or more.")
    else:
        with page.if_possible("the forecast"):
            return _forecast(page, inputs, indices, timing)
    if inputs.population is None:
        page.omit("the projection", inputs.no_population)
        return None
    with page.if_possible("the projection"):
        _projection(page, inputs, timing)
    return None
