"""From the user's frames to a checked table of pairs and its positive flows."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.messages import names, quote
from ...._support.warnings import DataWarning, warn
from ....data.by_zone import table_of_zones
from ....data.columns import (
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
from ....geography.pairs import coordinate_columns, zone_points
from ....numerics.arrays import Floats, Ints
from ..building import MISSING, warn_of_missing
from .table import ImplicitPairs, Listed

GENERAL = "Use migstats.pair_table with GravityModel.from_formula, which holds the pairs."


def zone_codes(data: pd.DataFrame, ends: Sequence[str], labels: pd.Index) -> tuple[Ints, Ints]:
    found = []
    for name in ends:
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


def _listed(
    data: pd.DataFrame,
    table: ImplicitPairs,
    codes: tuple[Ints, Ints],
    values: Floats,
    remedy: str | None,
) -> Listed:
    """Repeated pairs are refused with the ``remedy``, or summed if there is none."""
    keys, first, slots = np.unique(
        codes[0].astype(np.int64) * table.size + codes[1], return_index=True, return_inverse=True
    )
    if remedy and len(keys) < len(slots):
        repeats = np.flatnonzero(first[slots] != np.arange(len(slots)))
        where = describe_rows(data, table.ends)(repeats)
        raise InputError(f"A pair is repeated in {where}. {remedy}")
    listed = Listed.of(codes[0][first], codes[1][first], np.bincount(slots, values).astype(float))
    return listed.keep(listed.values != 0)


def read_positive_flows(
    table: ImplicitPairs, flows: pd.DataFrame, response: str, diagonal: str, duplicates: str
) -> Listed:
    values = numbers(column(flows, response), f"Column {quote(response)}")
    codes = zone_codes(flows, table.ends, table.labels)
    apart = codes[0] != codes[1]
    if diagonal == "exclude" and not apart.all():
        flows = flows[apart]
        values = values[apart]
        codes = (codes[0][apart], codes[1][apart])
    check_flows(values, f"Column {quote(response)}", describe_rows(flows, table.ends))
    if duplicates == "sum":
        warn_of_further_totals(flows, table.ends, values)
    remedy = "Keep one period, or pass duplicates='sum' to add them up."
    return _listed(flows, table, codes, values, remedy if duplicates == "raise" else None)


def read_covariate(table: ImplicitPairs, data: pd.DataFrame, name: str) -> Listed:
    values = numbers(column(data, name), f"Column {quote(name)}")
    codes = zone_codes(data, table.ends, table.labels)
    return _listed(data, table, codes, values, f"Give {quote(name)} once for each pair in pairs=.")


def warn_if_only_with_flows(name: str, covariate: Listed, flows: Listed) -> None:
    if flows.at(covariate.origins, covariate.destinations).all():
        warn(
            f"{quote(name)} comes from the flows, and is taken as 0 for every pair without a flow. "
            "If it is not 0 for some of them, the estimates are biased: list all its pairs in "
            "pairs=.",
            DataWarning,
        )


def _close(table: ImplicitPairs, origins: Ints, destinations: Ints) -> ImplicitPairs:
    old = table.closed
    keys = np.union1d(
        old.origins * table.size + old.destinations, origins * table.size + destinations
    )
    return replace(table, closed=Listed.of(*np.divmod(keys, table.size), np.ones(len(keys))))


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
            gaps = table.zones[source].isna().to_numpy()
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
    flows = flows.keep(table.is_open(flows.origins, flows.destinations))
    return table, flows, {reason: number for reason, number in reasons.items() if number}


def read_zones(
    zones: pd.DataFrame, zone: str, ends: tuple[str, str], coordinates: Sequence[str | None]
) -> ImplicitPairs:
    """``coordinates`` name the latitude, the longitude, x and y."""
    zones = table_of_zones(zones, zone)
    require_labels(pd.factorize(column(zones, zone, "zone"))[0], zone, zones)
    check_unique(pd.Index(zones[zone]), "The table of zones")
    columns, limits = coordinate_columns(*coordinates)
    points = zone_points(zones, zone, columns, limits) if columns else None
    none = np.empty(0, np.intp)
    live = np.ones((2, len(zones)), dtype=bool)
    own = pd.DataFrame(zones).reset_index(drop=True).copy()
    spherical = bool(np.isfinite(limits[0]))
    return ImplicitPairs(
        own, zone, ends, points, spherical, {}, Listed(none, none, np.empty(0)), live
    )


def check_one_period(flows: pd.DataFrame, time: str | None) -> None:
    name = time_column(flows, time)
    if name is not None and flows[name].nunique() > 1:
        raise InputError(
            f"from_zones fits one period, and column {quote(name)} has several. Keep one, or drop "
            f"the column and pass duplicates='sum'. Otherwise: {GENERAL}"
        )
