"""The report's account of who moves where, before any model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from .. import graphics
from .._support.messages import listed, plural, without_notes
from ..models.indices.indices import MigrationIndices, migration_indices
from ..tables import Table
from ..tables.panel import Columns, count, fixed, frame_panel, label
from .inputs import ENDS, Inputs
from .page import Page
from .wording import decimal, extremes, percent, signed, with_counts, without_headings

# How many zones or flows a sentence, a table, a map and a chord diagram have room for.
NAMED = 3
LISTED = 10
ARROWS = 100
CHORDS = 12


def _coverage(inputs: Inputs, total: float) -> str:
    periods = inputs.dates
    when = ""
    if len(periods) > 1:
        texts = periods.astype(str)
        yearly = texts.str.fullmatch(r"[12]\d{3}").all() and set(np.diff(texts.astype(int))) == {1}
        unit = "years" if yearly else "periods"
        when = f", in the {len(periods)} {unit} from {periods[0]} to {periods[-1]}"
    elif len(periods):
        when = f", in {periods[0]}"
    text = f"The data cover {count(total)} moves between {plural(len(inputs.zones), 'zone')}{when}."
    if inputs.detail is not None:
        text += f" They are added up over {listed(inputs.detail.columns.drop([*ENDS, 'flow']))}."
    return text + uncounted(inputs, "stay in their zone", "unknown flow")


def uncounted(inputs: Inputs, stayers_do: str, unknown_noun: str) -> str:
    """The sentences on what the totals leave out, each after a space."""
    text = ""
    within = inputs.flows["flow"].drop(inputs.moves.index).sum()
    if within > 0:
        text += f" Another {count(within)} people, who {stayers_do}, are not counted."
    unknown = int(inputs.moves["flow"].isna().sum())
    if unknown:
        text += f" Every total leaves out {plural(unknown, unknown_noun)}."
    return text


def _side(net: pd.Series, verb: str) -> str:
    """Such as "2 zones gain: A (30) and B (10)"."""
    ending = "s" if len(net) == 1 else ""
    link = ", led by" if len(net) > NAMED else ":"
    leaders = with_counts(net.abs().nlargest(NAMED))
    return f"{plural(len(net), 'zone')} {verb}{ending}{link} {leaders}"


def _gains(net: pd.Series) -> str:
    gains = net[net > 0]
    losses = net[net < 0]
    sides = [_side(side, verb) for side, verb in ((gains, "gain"), (losses, "lose")) if len(side)]
    if not sides:
        return "Every zone receives as many people as it sends."
    return f"On balance {'; '.join(sides)}."


def _among(indices: MigrationIndices, zones: pd.Index) -> MigrationIndices:
    """The indices with only these zones' rows, for the plots that rank them."""
    by_period = indices.zones_by_period
    if by_period is not None:
        by_period = by_period[by_period.index.isin(zones, level=0)]
    kept = indices.zones[indices.zones.index.isin(zones)]
    return replace(indices, zones=kept, zones_by_period=by_period)


def trend(totals: pd.Series, subject: str) -> str:
    first, last = totals.index[[0, -1]]
    then, now = totals.iloc[[0, -1]]
    way = "rose" if now > then else "fell"
    change = f"{way} by {percent(abs(now / then - 1))}," if then and now != then else "went"
    text = f"{subject} {change} from {count(then)} in {first} to {count(now)} in {last}."
    inner = [
        f"{word} in {period} ({count(totals[period])})"
        for word, period in (("highest", totals.idxmax()), ("lowest", totals.idxmin()))
        if period not in (first, last)
    ]
    if inner:
        text += f" They were {listed(inner)}."
    return text


def _balance(page: Page, inputs: Inputs, indices: MigrationIndices) -> None:
    ranked = _among(indices, inputs.two_ended)
    net = ranked.zones["net"]
    table = indices.summary()
    system, zones = table.tables
    system.notes = without_notes(table.notes, "definitions")
    effectiveness = percent(indices.system["effectiveness"] / 100, 1)
    caption = (
        f"Effectiveness is the share of moves that no other move cancels, here {effectiveness}."
    )
    if inputs.population is not None:
        caption += (
            " Intensity counts all moves per 100 residents, and the net rate those not cancelled."
        )
    if net.empty:
        reason = "No zone is both an origin and a destination, so none has a known balance."
        page.finding("Gains and losses", reason)
        page.omit("net migration and its rates", reason)
        return
    page.finding("Gains and losses", _gains(net))
    unranked = ""
    if len(net) < len(indices.zones):
        unranked = " Labels found at one end only are not ranked, since their balance is not known."
        page.finding("Gains and losses", unranked.strip())
    page.table("Migration in the whole system", without_headings(system), caption)
    page.table(
        "Arrivals, departures and net migration of each zone",
        without_headings(zones),
        f"{extremes(net, 'Net migration', 0)} Turnover counts moves both ways, and effectiveness "
        f"is net migration as a share of it.{unranked}",
    )
    _balance_figures(page, inputs, ranked)


def _balance_figures(page: Page, inputs: Inputs, indices: MigrationIndices) -> None:
    net = indices.zones["net"]
    over_time = indices.zones_by_period
    if over_time is None:
        page.omit("the trend, and net migration over time", "The flows have one period.")
        title = "Net migration by zone"
        caption = _gains(net)
    else:
        each = over_time["net"]
        high, best = each.idxmax()
        low, worst = each.idxmin()
        title = "Net migration over time"
        caption = (
            f"The largest gain is that of {high} in {best} ({signed(each.max())}), and the largest "
            f"loss that of {low} in {worst} ({signed(each.min())})."
        )
    page.plot(title, caption, graphics.plot_net_migration, indices)
    rate = None
    if inputs.population is None:
        page.omit("rates by zone, and effects per resident", inputs.no_population)
    else:
        people = pd.DataFrame(inputs.population).mean(axis=1) * max(len(inputs.dates), 1)
        rate = 1000 * net / people
        page.plot(
            "Rates of migration by zone",
            f"{extremes(rate, 'Net migration per 1,000 residents in a period', 1)} "
            f"{extremes(1000 * indices.zones['outflow'] / people, 'The rate of departure', 1)}",
            graphics.plot_zone_rates,
            indices,
            inputs.population,
        )
    if inputs.boundaries is not None:
        if rate is None:
            range_of_map = extremes(net, "The balance", 0)
        else:
            range_of_map = extremes(rate, "The rate", 1)
        page.plot(
            "Map of net migration",
            f"Of the {len(net):,} zones, {(net > 0).sum():,} gain and {(net < 0).sum():,} lose. "
            + range_of_map,
            graphics.plot_net_map,
            indices,
            inputs.boundaries,
            population=inputs.population,
        )


def _largest_flows(page: Page, inputs: Inputs) -> None:
    pairs = inputs.moves.groupby(ENDS, observed=True)["flow"].sum(min_count=1)
    ranked = pairs[pairs > 0].sort_values(ascending=False, kind="stable")
    total = pairs.sum()
    top = ranked.head(LISTED).reset_index()
    top["back"] = pairs.reindex(pd.MultiIndex.from_frame(top[ENDS[::-1]])).to_numpy()
    routes = [f"from {i} to {j} ({count(flow)})" for i, j, flow, _ in top.to_numpy()[:NAMED]]
    opening = "The largest flows run" if len(routes) > 1 else "The only flow runs"
    page.finding("Largest flows", f"{opening} {listed(routes)}.")
    formats: Columns = {
        "origin": ("From", label),
        "destination": ("To", label),
        "flow": ("Moves", count),
        "share": ("Share (%)", fixed(1)),
        "back": ("Moves the other way", count),
    }
    panel = frame_panel(top.assign(share=100 * top["flow"] / total), formats, stub=None)
    page.table(
        "The largest flows",
        Table("", [panel]),
        f"These carry {percent(top['flow'].sum() / total)} of all moves.",
    )
    flows = ranked.reset_index()
    leaders = pairs.groupby(level=0).sum().add(pairs.groupby(level=1).sum(), fill_value=0)
    rest = ""
    if len(leaders) > CHORDS:
        rest = f" Only flows among the {CHORDS} busiest zones are drawn."
    page.plot(
        "Chord diagram of the flows",
        f"{leaders.idxmax()} is the origin or the destination of {percent(leaders.max() / total)} "
        f"of all moves, more than any other zone. A ribbon is as wide as its flow.{rest}",
        graphics.plot_chords,
        flows,
        most=CHORDS,
    )
    if inputs.boundaries is None:
        page.omit("the maps", "They need a file of the zones' boundaries (--boundaries).")
        return
    arrows = ranked.head(ARROWS)
    page.plot(
        "Map of the largest flows",
        f"The {len(arrows)} largest flows carry {percent(arrows.sum() / total)} of all moves. The "
        f"widest arrow runs {routes[0]}.",
        graphics.plot_flow_map,
        flows,
        inputs.boundaries,
        n=ARROWS,
    )


def describe(page: Page, inputs: Inputs) -> MigrationIndices:
    indices = migration_indices(
        inputs.flows, population=inputs.population, distance=inputs.distances
    )
    page.finding("Coverage", _coverage(inputs, indices.system["migrants"]))
    system = indices.system_by_period
    if system is not None:
        found = trend(system["migrants"], "Moves")
        if isinstance(inputs.population, pd.DataFrame):
            then, now = (decimal(10 * x, 1) for x in system["intensity"].iloc[[0, -1]])
            found += f" Per 1,000 residents they went from {then} to {now}."
        page.finding("Trend", found)
    _balance(page, inputs, indices)
    _largest_flows(page, inputs)
    return indices
