"""The report's account of stocks: people at a date, who are never added over dates."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from .._support.errors import InputError
from .._support.messages import listed, plural
from ..tables import Table
from ..tables.panel import Columns, count, fixed, frame_panel, label
from . import drawing
from .inputs import ENDS, Inputs
from .overview import ARROWS, CHORDS, LISTED, NAMED, trend, uncounted
from .page import Page
from .wording import percent, with_counts


def at_last_date(inputs: Inputs) -> Inputs:
    """The inputs of the last date alone, as a table of one period."""
    if inputs.periods is None:
        return inputs
    last = inputs.periods[-1]
    flows = inputs.flows[inputs.flows["time"] == last].drop(columns="time")
    detail = inputs.detail
    if detail is not None:
        detail = detail[inputs.detail_periods == last]
    population = inputs.population
    if isinstance(population, pd.DataFrame):
        population = population.iloc[:, -1]
    return replace(
        inputs,
        flows=flows,
        periods=None,
        dates=inputs.dates[-1:],
        detail=detail,
        detail_periods=None,
        population=population,
        # Those are means over all the dates.
        arrivals_population=None,
    )


def _coverage(inputs: Inputs, latest: Inputs) -> str:
    when = f"In {inputs.dates[-1]}, " if len(inputs.dates) else ""
    text = (
        f"The figures are stocks: people at a date. {when}{count(latest.moves['flow'].sum())} "
        f"people live outside their zone of origin, among {plural(len(inputs.zones), 'zone')}."
    )
    if inputs.periods is not None:
        text += (
            f" The {len(inputs.periods)} dates are never added: the trend compares them, and the "
            "other sections describe the last."
        )
    return text + uncounted(latest, "live in their own zone", "unknown figure")


def _over_time(page: Page, inputs: Inputs) -> None:
    by_date = inputs.moves.groupby("time", observed=True)["flow"]
    totals = by_date.sum(min_count=1).dropna()
    found = trend(totals, "The stocks")
    n_pairs = by_date.count()
    if n_pairs.nunique() > 1:
        found += (
            f" A date has figures for {n_pairs.min():,} to {n_pairs.max():,} pairs, so part of "
            "the change may be one of coverage."
        )
    page.finding("Trend", found)
    page.plot(
        "The total stock at each date",
        f"{found} A change is not a count of migrants: births, deaths and returns enter it too.",
        drawing.totals_by_date,
        totals,
    )


def _zones(page: Page, latest: Inputs) -> None:
    away, hosted = (latest.moves.groupby(end)["flow"].sum(min_count=1) for end in ENDS)
    found = (
        f"Most live in {with_counts(hosted.nlargest(NAMED))}. "
        f"Most come from {with_counts(away.nlargest(NAMED))}."
    )
    page.finding("Where people live", found)
    frame = pd.DataFrame({"hosted": hosted, "away": away}).sort_values("hosted", ascending=False)
    formats: Columns = {
        "hosted": ("Living here, from elsewhere", count),
        "away": ("From here, living elsewhere", count),
    }
    if latest.population is not None:
        frame["rate"] = 1000 * frame["hosted"] / latest.population
        formats["rate"] = "From elsewhere, per 1,000 residents", fixed(1)
    page.table(
        "The stocks of each zone",
        Table("", [frame_panel(frame, formats, stub="Zone")]),
        f"{found} A blank means that the data have no figure.",
    )


def _pairs(page: Page, latest: Inputs) -> None:
    ranked = latest.moves[latest.moves["flow"] > 0].sort_values("flow", ascending=False)
    shares = ranked["flow"] / ranked["flow"].sum()
    largest = ranked[[*ENDS, "flow"]].head(NAMED).to_numpy()
    groups = listed(f"from {i} in {j} ({count(people)})" for i, j, people in largest)
    page.finding("Largest stocks", f"Most numerous are the people {groups}.")
    formats: Columns = {
        "origin": ("From", label),
        "destination": ("Living in", label),
        "flow": ("People", count),
        "share": ("Share (%)", fixed(1)),
    }
    panel = frame_panel(ranked.assign(share=100 * shares).head(LISTED), formats, stub=None)
    page.table(
        "The largest stocks",
        Table("", [panel]),
        f"These hold {percent(shares.head(LISTED).sum())} of the people.",
    )
    rest = f" Only the {CHORDS} zones with most people are drawn." * (len(latest.zones) > CHORDS)
    page.plot(
        "Chord diagram of the stocks",
        f"A ribbon points from people's origin to where they live, and is as wide as their "
        f"number.{rest}",
        drawing.chords_of_stocks,
        ranked,
        CHORDS,
    )
    if latest.boundaries is None:
        page.omit("the maps", "They need a file of the zones' boundaries (--boundaries).")
        return
    page.plot(
        "Map of the largest stocks",
        f"An arrow points from people's origin to where they live. Those drawn hold "
        f"{percent(shares.head(ARROWS).sum())} of the people.",
        drawing.map_of_stocks,
        ranked,
        latest.boundaries,
        ARROWS,
    )


def _groups(page: Page, detail: pd.DataFrame) -> None:
    away = detail[detail["origin"] != detail["destination"]]
    formats: Columns = {"people": ("People", count), "share": ("Share (%)", fixed(1))}
    for name in away.columns.drop([*ENDS, "flow"]):
        people = away.groupby(name, observed=True)["flow"].sum()
        shares = people / people.sum()
        found = f"By {name}, the largest group is {shares.idxmax()}, with {percent(shares.max())}."
        page.finding("Groups", found)
        frame = pd.DataFrame({"people": people, "share": 100 * shares})
        panel = frame_panel(frame, formats, stub=name[:1].upper() + name[1:])
        page.table(f"The stocks by {name}", Table("", [panel]), found)


def describe_stocks(page: Page, inputs: Inputs, latest: Inputs) -> None:
    """``latest`` is ``inputs`` at the last date."""
    if not latest.moves["flow"].sum() > 0:
        raise InputError(
            "At the last date nobody lives outside their zone of origin, or no figure is known. "
            "Drop that date (for a file, choose others with where=)."
        )
    page.finding("Coverage", _coverage(inputs, latest))
    page.paragraph("Wherever a model speaks of a pair's flow, it means its stock.")
    if inputs.periods is None:
        page.omit("the trend", "The stocks have one date.")
    else:
        _over_time(page, inputs)
    _zones(page, latest)
    _pairs(page, latest)
    if latest.detail is not None:
        _groups(page, latest.detail)
    page.omit(
        "net migration, its rates and the outlook",
        "They need the migrants of a period, and stocks count people at a date.",
    )
