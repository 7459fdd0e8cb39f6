"""Completing a list of flows to every pair of zones."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from .._support.errors import InputError
from .._support.limits import check_cells, check_memory
from .._support.messages import names, plural, quote
from .._support.options import check_choice
from .._support.warnings import DataWarning, warn
from ..data import frames
from ..data.axes import Axis, roles_of
from ..data.by_zone import table_of_zones
from ..data.columns import (
    check_flows,
    check_unique,
    column,
    describe_rows,
    flow_column,
    numbers,
    require_labels,
    time_column,
)
from ..data.flows import FlowColumns, as_long
from ..data.labels import encode, find_labels, plain_labels, recode
from ..data.repeats import warn_of_further_totals
from ..data.rows import drop_totals
from ..numerics.arrays import Floats, Ints
from .sphere import great_circles, unit_vectors


def _zone_codes(codes: Ints, axis: Axis, labels: pd.Index) -> Ints:
    used = axis.labels[np.bincount(codes, minlength=len(axis.labels)) > 0]
    unknown = used[find_labels(used, labels) < 0]
    if len(unknown):
        raise InputError(
            f"The table of zones lacks the {axis.role} {names(unknown)}; it has {names(labels)}. "
            "Add it, or give the labels the same spelling and type (read codes as text)."
        )
    return recode(codes, axis.labels, labels)


def rows_by_period(
    zones: pd.DataFrame, zone: str, time: str | None, periods: pd.Index
) -> tuple[pd.Index, Ints]:
    """The labels, and the row of ``zones`` for each period and zone; -1 where it has none."""
    codes, found = pd.factorize(column(zones, zone, "zone"))
    require_labels(codes, zone, zones)
    labels = plain_labels(found)
    check_memory(
        9 * len(labels) * len(periods),
        f"Listing {plural(len(labels), 'zone')} in {plural(len(periods), 'period')}",
        "Check that zone= and time= name the right columns.",
    )
    if time is None or time not in zones:
        check_unique(labels[codes], "The table of zones")
        return labels, np.tile(np.arange(len(labels)), (len(periods), 1))
    check_unique(pd.MultiIndex.from_frame(zones[[zone, time]]), "The table of zones")
    when = recode(*encode(zones[time]), periods)
    rows = np.full((len(periods), len(labels)), -1)
    rows[when[when >= 0], codes[when >= 0]] = np.flatnonzero(when >= 0)
    return labels, rows


def zone_points(
    zones: pd.DataFrame, zone: str, columns: Sequence[str], limits: Sequence[float]
) -> Floats:
    """Unit vectors, or points of the plane.

    ``limits`` are those of longitude and latitude, or infinite on a plane.
    """
    axes = [numbers(column(zones, name), f"Column {quote(name)}") for name in columns]
    for name, values, limit in zip(columns, axes, limits, strict=True):
        bad = ~(np.isfinite(values) & (np.abs(values) <= limit))
        if bad.any():
            raise InputError(
                f"Column {quote(name)} is missing or out of range for {names(zones[zone][bad])}. "
                "lat= and lon= take degrees; projected coordinates go in x= and y=."
            )
    return unit_vectors(*axes) if np.isfinite(limits[0]) else np.column_stack(axes)


def coordinate_columns(
    lat: str | None, lon: str | None, x: str | None, y: str | None
) -> tuple[list[str], tuple[float, float]]:
    given = [name is not None for name in (lon, lat, x, y)]
    if given not in ([True, True, False, False], [False, False, True, True], [False] * 4):
        raise InputError("For distances give lat= and lon=, or else x= and y=.")
    if {str(x).lower(), str(y).lower()} & {"lat", "lon", "lng", "latitude", "longitude"}:
        raise InputError("Degrees are not planar: pass these columns as lat= and lon=.")
    columns = [name for name in (lon, lat, x, y) if name is not None]
    return columns, (360.0, 90.0) if given[0] else (np.inf, np.inf)


@frames.takes_frames(flows=frames.plain)
def pair_table(
    flows: pd.DataFrame,
    zones: pd.DataFrame,
    zone: str = "zone",
    *,
    lat: str | None = None,
    lon: str | None = None,
    x: str | None = None,
    y: str | None = None,
    flow: str | None = None,
    time: str | None = None,
    origin: str = "origin",
    destination: str = "destination",
    diagonal: str = "exclude",
    duplicates: str = "raise",
) -> pd.DataFrame:
    """List every pair of zones, with a flow of zero where none is given.

    Parameters
    ----------
    flows : DataFrame
        A long frame. A NaN flow stays NaN. Further columns are kept, and are missing on the rows
        that are added.
    zones : DataFrame
        A row for each zone. If it has the column of periods, a row for each zone and period:
        a zone then takes part only in its own periods.
    zone : str
        The column, or the index, of ``zones`` that holds the labels.
    lat, lon : str, optional
        Columns of ``zones`` in degrees, for great-circle distances in km.
    x, y : str, optional
        Columns of projected coordinates, for planar distances in their unit.
    flow, time, origin, destination : str, optional
        Columns of ``flows``, as in :func:`compare_variants`.
    diagonal : {"exclude", "include"}
        Whether a zone is paired with itself.
    duplicates : {"raise", "sum"}
        What to do with rows that repeat a pair.

    Returns
    -------
    DataFrame
        Origin, destination, the period, the flow and ``distance``. Each other
        column of ``zones`` appears as ``<name>_origin`` and ``<name>_destination``.

    Notes
    -----
    Great circles are measured on a sphere with a radius of 6,371.0088 km.

    Examples
    --------
    >>> import pandas as pd
    >>> import migstats as ms
    >>> flows = pd.DataFrame({"origin": ["A"], "destination": ["B"], "flow": [12]})
    >>> zones = pd.DataFrame({"zone": ["A", "B"], "x": [0, 3], "y": [0, 4]})
    >>> pairs = ms.pair_table(flows, zones, x="x", y="y")
    >>> print(pairs[["origin", "destination", "flow", "distance"]])
      origin destination  flow  distance
    0      A           B    12       5.0
    1      B           A     0       5.0
    """
    check_choice("diagonal", diagonal, ("exclude", "include"))
    check_choice("duplicates", duplicates, ("raise", "sum"))
    flows = as_long(flows, FlowColumns(flow, time, origin, destination))
    zones = table_of_zones(zones, zone)
    flow = flow_column(flows, flow)
    time = time_column(flows, time)
    coordinates, bounds = coordinate_columns(lat, lon, x, y)
    if time is not None and time not in zones and zones[zone].duplicated().any():
        # The reader calls the periods "time", and a table of zones seldom does.
        zones = zones.rename(columns={time_column(zones, None): time})
    roles = roles_of((origin, destination), time)
    flows, values, coded = drop_totals(
        flows, roles, numbers(flows[flow], f"Column {quote(flow)}"), near_matches=False
    )
    index = coded.index
    axes = coded.axes
    when = np.zeros(len(flows), dtype=np.intp) if time is None else index.codes[2]
    periods = pd.Index([0]) if time is None else axes[2].labels
    labels, zone_rows = rows_by_period(zones, zone, time, periods)
    size = len(labels)
    present = float(np.mean((zone_rows >= 0).mean(axis=1) ** 2))
    check_cells(
        size**2 * len(periods),
        f"Pairing {plural(size, 'zone')} in {plural(len(periods), 'period')}",
        "Check that zone= and time= name the right columns, or drop columns that are not needed.",
        bytes_each=1 + present * (56 + 16 * zones.shape[1] + 8 * flows.shape[1]),
    )
    ends = [_zone_codes(index.codes[k], axes[k], labels) for k in (0, 1)]
    describe = describe_rows(flows, list(roles))
    bad = np.flatnonzero(np.minimum(*(zone_rows[when, end] for end in ends)) < 0)
    if len(bad):
        raise InputError(
            f"The table of zones lacks a zone in the period of {describe(bad)}. If boundaries "
            "changed, make the zones the same throughout with migstats.recode_zones."
        )

    listed = (zone_rows >= 0)[:, :, None] & (zone_rows >= 0)[:, None, :]
    if diagonal == "exclude":
        listed[:, np.arange(size), np.arange(size)] = False
    cells = np.flatnonzero(listed)
    given = np.flatnonzero(listed[when, *ends])
    slots = np.searchsorted(cells, ((when * size + ends[0]) * size + ends[1])[given])
    values = values[given]
    check_flows(values, f"Column {quote(flow)}", lambda rows: describe(given[rows]))
    source = np.full(len(cells), -1)
    source[slots] = given
    others = [name for name in flows.columns if name not in (origin, destination, time, flow)]
    repeats = np.flatnonzero(source[slots] != given)
    if len(repeats):
        if duplicates == "raise":
            raise InputError(
                f"A pair is repeated in {describe(given[repeats])}. Name the column of periods "
                "with time=, or pass duplicates='sum' to add them up."
            )
        warn_of_further_totals(flows.iloc[given], list(roles), values)
        if others:
            warn(f"Left out, since rows were summed: {names(others)}.", DataWarning)
        others = []

    period, pair = np.divmod(cells, size**2)
    starts, stops = np.divmod(pair, size)
    table = {origin: labels.take(starts), destination: labels.take(stops)}
    if time is not None:
        table[time] = periods.take(period)
    summed = np.bincount(slots, values, len(cells))
    whole = isinstance(flows[flow].dtype, np.dtype) and flows[flow].dtype.kind in "iu"
    table[flow] = summed.astype(np.int64) if whole else summed
    added = {}
    if coordinates:
        by_period = []
        for rows, pairs in zip(zone_rows, listed, strict=True):
            points = zone_points(zones.iloc[rows[rows >= 0]], zone, coordinates, bounds)
            matrix = great_circles(points) if np.isfinite(bounds[0]) else cdist(points, points)
            by_period.append(matrix[pairs[np.ix_(rows >= 0, rows >= 0)]])
        added["distance"] = np.concatenate(by_period)
        # Freed before the other columns are built, to keep the peak of memory down.
        del by_period, matrix
    at = {"origin": zone_rows[period, starts], "destination": zone_rows[period, stops]}
    for name, held in zones.items():
        if name not in (zone, time) and held.dtype.name != "geometry":
            added |= {f"{name}_{end}": held.array.take(rows) for end, rows in at.items()}
    clashes = [name for name in added if name in flows]
    if clashes:
        raise InputError(f"flows already has {names(clashes)}, which would be replaced. Drop it.")
    kept = {name: column(flows, name).array.take(source, allow_fill=True) for name in others}
    return pd.DataFrame(table | added | kept, copy=False)
