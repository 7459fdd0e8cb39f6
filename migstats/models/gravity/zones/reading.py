"""From the user's frames to a checked table of pairs and its positive flows."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.messages import names, quote
from ...._support.warnings import DataWarning, warn
from ....data.by_zone import table_of_zones
from ....data.columns import (
    Describe,
    check_flows,
    check_unique,
    column,
    describe_rows,
    numbers,
    require_labels,
    time_column,
)
from ....data.labels import encode, recode
from ....data.repeats import warn_of_further_totals
from ....geography.pairs import coordinate_columns, rows_by_period, zone_points
from ....numerics.arrays import Bools, Floats, Ints
from ..building import MISSING, warn_of_missing
from .table import ImplicitPairs, Listed, pair_keys, sum_by_key

GENERAL = "Use migstats.pair_table with GravityModel.from_formula, which holds the pairs."


@dataclass(frozen=True)
class ZoneColumns:
    """The names that the user gave. ``coordinates`` are the latitude, the longitude, x and y."""

    zone: str
    ends: tuple[str, str]
    time: str | None
    coordinates: tuple[str | None, str | None, str | None, str | None]


def _end_codes(data: pd.DataFrame, table: ImplicitPairs) -> tuple[Ints, Ints]:
    """Each row's origin and destination among the zones of the first period."""
    labels = table.labels[: table.n_zones]
    found = []
    for name in table.ends:
        codes, own = encode(column(data, name))
        require_labels(codes, name, data)
        found.append(recode(codes, own, labels))
        lacking = found[-1] < 0
        if lacking.any():
            raise InputError(
                f"The table of zones lacks the {name} {names(data[name][lacking].unique())}. "
                f"It has {names(labels)}. Add it, or give the labels the same spelling and type "
                "(read codes as text)."
            )
    return found[0], found[1]


def _period_codes(data: pd.DataFrame, name: str, table: ImplicitPairs) -> Ints:
    """Each row's period; -1 if the table has no such period."""
    codes, own = encode(column(data, name))
    require_labels(codes, name, data)
    return recode(codes, own, table.periods)


def zone_codes(data: pd.DataFrame, table: ImplicitPairs) -> tuple[Ints, Ints]:
    """The rows of the table's zones that each row's origin and destination stand for."""
    origins, destinations = _end_codes(data, table)
    if table.time is None:
        return origins, destinations
    periods = _period_codes(data, table.time, table)
    if (periods < 0).any():
        raise InputError(
            f"The model has no {table.time} {names(data[table.time][periods < 0].unique())}. "
            f"Keep to its periods, {names(table.periods)}."
        )
    return origins + periods * table.n_zones, destinations + periods * table.n_zones


def _listed(
    codes: tuple[Ints, Ints], values: Floats, describe: Describe, remedy: str | None
) -> Listed:
    """Repeated pairs are refused with the ``remedy``, or summed if there is none."""
    keys = pair_keys(*codes)
    # The copy keeps the model apart from the user's frame.
    distinct, sums = sum_by_key(keys, values.copy())
    if remedy and len(distinct) < len(keys):
        where = describe(np.flatnonzero(pd.Index(keys).duplicated()))
        raise InputError(f"A pair is repeated in {where}. {remedy}")
    return Listed.from_keys(distinct, sums).keep(sums != 0)


def read_positive_flows(
    table: ImplicitPairs, flows: pd.DataFrame, response: str, diagonal: str, duplicates: str
) -> Listed:
    values = numbers(column(flows, response), f"Column {quote(response)}")
    codes = zone_codes(flows, table)
    absent = np.flatnonzero(~(table.live[0, codes[0]] & table.live[1, codes[1]]))
    if len(absent):
        where = describe_rows(flows, table.roles)(absent)
        raise InputError(
            f"The table of zones lacks a zone in the period of {where}. If boundaries changed, "
            "make the zones the same throughout with migstats.recode_zones."
        )
    apart = codes[0] != codes[1]
    if diagonal == "exclude" and not apart.all():
        flows = flows[apart]
        values = values[apart]
        codes = (codes[0][apart], codes[1][apart])
    describe = describe_rows(flows, table.roles)
    check_flows(values, f"Column {quote(response)}", describe)
    if duplicates == "sum":
        warn_of_further_totals(flows, table.roles, values)
    remedy = "Name the column of periods with time=, or pass duplicates='sum' to add them up."
    return _listed(codes, values, describe, remedy if duplicates == "raise" else None)


def periods_of_pairs(table: ImplicitPairs, data: pd.DataFrame) -> str | None:
    """The column of periods in a frame of pairs, which may call them otherwise than the flows."""
    if table.time is None or table.time in data:
        return table.time
    return time_column(data, None)


def read_covariate(table: ImplicitPairs, data: pd.DataFrame, name: str) -> Listed:
    """Without a column of periods, the values hold in every period."""
    values = numbers(column(data, name), f"Column {quote(name)}")
    origins, destinations = _end_codes(data, table)
    remedy = f"Give {quote(name)} once for each pair in pairs=."
    time = periods_of_pairs(table, data)
    if time is None:
        once = _listed((origins, destinations), values, describe_rows(data, table.ends), remedy)
        return Listed(
            table.in_every_period(once.origins),
            table.in_every_period(once.destinations),
            np.tile(once.values, table.n_periods),
        )
    periods = _period_codes(data, time, table)
    rows = np.flatnonzero(periods >= 0)
    if len(data) and not len(rows):
        raise InputError(
            f"Column {quote(time)} of pairs= has none of the flows' periods, "
            f"{names(table.periods)}. Give them the same spelling and type, or drop the column if "
            f"{quote(name)} is the same in every period."
        )
    first = periods[rows] * table.n_zones
    codes = (first + origins[rows], first + destinations[rows])
    return _listed(codes, values[rows], describe_rows(data.iloc[rows], [*table.ends, time]), remedy)


def warn_if_only_with_flows(name: str, covariate: Listed, flows: Listed) -> None:
    if flows.at(covariate.origins, covariate.destinations).all():
        warn(
            f"{quote(name)} comes from the flows, and is taken as 0 for every pair without a flow. "
            "If it is not 0 for some of them, the estimates are biased: list all its pairs in "
            "pairs=.",
            DataWarning,
        )


def _close(table: ImplicitPairs, origins: Ints, destinations: Ints) -> ImplicitPairs:
    keys = np.union1d(table.closed.keys, pair_keys(origins, destinations))
    return replace(table, closed=Listed.from_keys(keys, np.ones(len(keys))))


def leave_out(
    table: ImplicitPairs, flows: Listed, used: Collection[str], diagonal: str
) -> tuple[ImplicitPairs, Listed, dict[str, int]]:
    """Close the diagonal, unknown flows and pairs with a missing value, and count them."""
    if diagonal == "exclude":
        table = _close(table, np.arange(table.size), np.arange(table.size))
    offered = table.count
    unknown = flows.keep(np.isnan(flows.values))
    table = _close(table, unknown.origins, unknown.destinations)
    known = table.count
    live = table.live.copy()
    faulty = []
    for name in used:
        if name in table.sources:
            end, source = table.sources[name]
            gaps = table.zones[source].isna().to_numpy() & table.live[end]
            live[end] &= ~gaps
            faulty += [name] * bool(gaps.any())
        elif name in table.covariates:
            lost = table.covariates[name].keep(np.isnan(table.covariates[name].values))
            table = _close(table, lost.origins, lost.destinations)
            faulty += [name] * bool(len(lost.values))
    table = replace(table, live=live)
    if known > table.count:
        warn_of_missing(known - table.count, faulty)
    reasons = {"with an unknown flow": offered - known, MISSING: known - table.count}
    if table.count < offered:
        flows = flows.keep(table.is_open(flows.origins, flows.destinations))
    return table, flows, {reason: number for reason, number in reasons.items() if number}


def _by_period(
    zones: pd.DataFrame, zone: str, time: str, periods: pd.Index
) -> tuple[pd.DataFrame, Bools]:
    """A row for every zone in each period, and whether the zone exists then."""
    if time not in zones and zones[zone].duplicated().any():
        zones = zones.rename(columns={time_column(zones, None): time})
    _, rows = rows_by_period(zones, zone, time, periods)
    exists = rows >= 0
    # Where a zone does not exist, any of its rows can hold its place.
    any_row = np.flatnonzero(~zones[zone].duplicated())
    repeated = pd.DataFrame(zones).iloc[np.where(exists, rows, any_row).ravel()]
    return repeated.assign(**{time: periods.repeat(rows.shape[1])}), exists.ravel()


def read_zones(zones: pd.DataFrame, given: ZoneColumns, periods: pd.Index | None) -> ImplicitPairs:
    """The table of the zones alone, in each of the ``periods`` if there are any."""
    zone = given.zone
    zones = table_of_zones(zones, zone)
    require_labels(pd.factorize(column(zones, zone, "zone"))[0], zone, zones)
    if given.time is None or periods is None:
        check_unique(pd.Index(zones[zone]), "The table of zones")
        exists = np.ones(len(zones), dtype=bool)
    else:
        zones, exists = _by_period(zones, zone, given.time, periods)
    columns, limits = coordinate_columns(*given.coordinates)
    points = None
    if columns:
        found = zone_points(zones[exists], zone, columns, limits)
        points = np.zeros((len(zones), found.shape[1]))
        points[exists] = found
    none = np.empty(0, np.intp)
    return ImplicitPairs(
        zones=pd.DataFrame(zones).reset_index(drop=True).copy(),
        zone=zone,
        ends=given.ends,
        points=points,
        spherical=bool(np.isfinite(limits[0])),
        covariates={},
        closed=Listed(none, none, np.empty(0)),
        live=np.stack([exists, exists]),
        time=given.time,
        n_periods=1 if periods is None else len(periods),
        absent=None if exists.all() else ~exists,
    )
