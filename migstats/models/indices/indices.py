"""Descriptive indices of a migration system, as defined by Bell and others (2002)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._support.messages import Note
from ...data import frames
from ...data.alignment import check_values, column_by
from ...data.by_zone import population_table
from ...data.flows import FlowColumns, as_long
from ...data.flowtable import FlowTable
from ...data.matrices import at_pairs, by_pair, check_grid, pair_matrix
from ...data.tabulating import TableOptions
from ...numerics.arrays import Floats
from ...tables import Summarised, Table
from ...tables.panel import Columns, count, fixed, frame_panel, significant
from .reading import read_known_flows

_ZONE_COLUMNS: Columns = {
    "inflow": ("Inflow", count),
    "outflow": ("Outflow", count),
    "net": ("Net", count),
    "turnover": ("Turnover", count),
    "effectiveness": ("Effectiveness (%)", fixed(1)),
}
_SYSTEM_COLUMNS: Columns = {
    "migrants": ("Migrants", count),
    "intensity": ("Intensity (%)", fixed(2, small=True)),
    "effectiveness": ("Effectiveness (%)", fixed(1)),
    "net_rate": ("Net rate (%)", fixed(2, small=True)),
    "mean_distance": ("Mean distance", count),
    "median_distance": ("Median distance", count),
}
_SCALED = ["courgeau_k", "velocity", "preference"]


@dataclass(frozen=True, repr=False)
class MigrationIndices(Summarised):
    """Indices of each zone and of the whole system. Ratios are percentages.

    Attributes
    ----------
    zones : DataFrame
        ``inflow``, ``outflow``, ``net``, ``turnover`` and ``effectiveness`` (net over turnover)
        of each zone, over all the periods.
    system : Series
        ``migrants``; ``effectiveness``, Σ|net| over Σ turnover; with populations ``intensity``,
        migrants over population, and ``net_rate``, half of Σ|net| over population; with distances
        ``mean_distance`` and ``median_distance`` of a move; and last, with populations,
        ``courgeau_k``, ``velocity`` and ``preference``. Several periods are pooled, and the rates,
        k and velocity are then per period.
    zones_by_period, system_by_period : DataFrame or None
        The same for each period.

    Examples
    --------
    >>> import migstats as ms
    >>> flows = ms.datasets.austria.load_pandas().data
    >>> print(ms.migration_indices(flows).zones.head(2).round(1))
           inflow  outflow     net  turnover  effectiveness
    zone
    AT11   5146.0   4016.0  1130.0    9162.0           12.3
    AT12  25741.0  20080.0  5661.0   45821.0           12.4
    """

    zones: pd.DataFrame
    system: pd.Series
    zones_by_period: pd.DataFrame | None = None
    system_by_period: pd.DataFrame | None = None

    def summary(self) -> Table:
        """Set out the indices of the system and of each zone."""
        shown = {name: how for name, how in _SYSTEM_COLUMNS.items() if name in self.system}
        panels = [
            frame_panel(self.system.to_frame().T, shown, stub=None, heading="System"),
            frame_panel(self.zones, _ZONE_COLUMNS, stub="Zone", heading="Zones"),
        ]
        notes = [Note("definitions", "Effectiveness: net migration as a share of turnover.")]
        if "courgeau_k" in self.system:
            k, velocity, preference = map(significant(4), self.system[_SCALED])
            text = f"Courgeau's k is {k}, velocity {velocity} and preference {preference}."
            notes.append(Note("courgeau", text))
        n_periods = 1 if self.system_by_period is None else len(self.system_by_period)
        if n_periods > 1:
            text = f"Flows are summed over {n_periods} periods; any rates are per period."
            notes.append(Note("pooled", text))
        return Table("Indices of migration", panels, notes)


def _zone_frame(inflow: Floats, outflow: Floats, index: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame({"inflow": inflow, "outflow": outflow}, index=index)
    frame["net"] = inflow - outflow
    frame["turnover"] = inflow + outflow
    return frame.assign(effectiveness=100 * frame["net"] / frame["turnover"])


def _system(
    net: Floats, flows: Floats, people: Floats | None, distances: Floats | None
) -> dict[str, float]:
    """``distances`` are ascending, and ``flows`` in the same order."""
    total = flows.sum()
    shifted = np.abs(net).sum() / 2
    row = {"migrants": total, "effectiveness": 100 * shifted / total if total else np.nan}
    if people is not None:
        row |= {"intensity": 100 * total / people.sum(), "net_rate": 100 * shifted / people.sum()}
    if distances is not None and total:
        running = np.cumsum(flows)
        half = running[-1] / 2
        middle = [np.searchsorted(running, half), np.searchsorted(running, half, "right")]
        row["mean_distance"] = flows @ distances / total
        row["median_distance"] = distances[middle].mean()
    return row


def _velocities(table: FlowTable, people: Floats) -> Floats:
    """One for each period."""
    origins, destinations = (
        people[table.zones.get_indexer(labels)][codes]
        for labels, codes in zip(table.labels[:2], table.counts.ends, strict=True)
    )
    return np.asarray(people.sum(axis=0) * (table.counts.values / origins / destinations).sum(0))


def _scaled(intensity: float, velocity: float, n_zones: int) -> dict[str, float]:
    preference = 100 * velocity / intensity if intensity else np.nan
    return dict(zip(_SCALED, (intensity / np.log(n_zones**2), velocity, preference), strict=True))


def _pair_distances(table: FlowTable, distance: pd.DataFrame | pd.Series | ArrayLike) -> Floats:
    """The distance of each stored pair; only the pairs with migrants need one."""
    counts = table.counts
    origins, destinations = table.labels[:2]
    pairs = pd.MultiIndex([origins, destinations], counts.ends)
    given = by_pair(distance, "The matrix of distances")
    if isinstance(given, pd.Series):
        lengths = at_pairs(given, pairs, "The distance")
    else:
        matrix = pair_matrix(given, origins, destinations, "The matrix of distances")
        lengths = matrix[counts.ends]
    moved = np.asarray(counts.values.any(axis=1))
    check_values(lengths, [pairs], "A distance", where=moved)
    return np.where(moved, lengths, 0)


@frames.takes_frames(data=frames.table)
def migration_indices(
    data: pd.DataFrame | ArrayLike,
    flow: str | None = None,
    time: str | None = None,
    *,
    origin: str = "origin",
    destination: str = "destination",
    population: pd.Series | pd.DataFrame | str | None = None,
    distance: pd.DataFrame | pd.Series | str | None = None,
    structural_zeros: object = None,
    duplicates: str = "raise",
) -> MigrationIndices:
    """Describe the flows between zones before any model. Moves within a zone are left out.

    Parameters
    ----------
    data : DataFrame or array
        A long frame, or a matrix with origins in rows.
    flow, time, origin, destination : str, optional
        Columns of a long frame, as in :func:`compare_variants`.
    population : Series, DataFrame or str, optional
        By zone; zones in rows and periods in columns; or the column of the origins' populations.
    distance : DataFrame or str, optional
        A matrix with origins in rows, or a column.
    structural_zeros, duplicates
        As in :meth:`LogLinearFlows.from_formula`.

    Returns
    -------
    MigrationIndices

    Notes
    -----
    With inflows D, outflows O, M migrants and a population P, effectiveness is
    100 Σ|D - O| / Σ(D + O), intensity is 100 M / P, and the net rate is 50 Σ|D - O| / P.
    With n zones of populations p, Courgeau's k is the intensity over ln(n²), velocity is
    P Σ M_ij / (p_i p_j), and preference is the velocity times P / M.

    References
    ----------
    Bell, M., Blake, M., Boyle, P., Duke-Williams, O., Rees, P., Stillwell, J. and Hugo, G. (2002).
    Cross-national comparison of internal migration: issues and measures. Journal of the Royal
    Statistical Society A 165(3), 435-464.

    Examples
    --------
    >>> import migstats as ms
    >>> flows = ms.datasets.austria.load_pandas().data
    >>> print(ms.migration_indices(flows, distance="distance").system.round(1).to_dict())
    {'migrants': 89575.0, 'effectiveness': 7.7, 'mean_distance': 124.0, 'median_distance': 92.4}
    """
    options = TableOptions(structural_zeros=structural_zeros, duplicates=duplicates)
    table = read_known_flows(data, flow, time, (origin, destination), options)
    counts = table.counts
    zones = table.zones.rename("zone")
    periods = table.labels[2].rename(table.names[2]) if table.has_time else None
    check_grid(len(zones), counts.n_layers, "The indices by zone and period", 96)
    inflow, outflow = np.zeros((2, len(zones), counts.n_layers))
    outflow[zones.get_indexer(table.labels[0])] = counts.by_origin
    inflow[zones.get_indexer(table.labels[1])] = counts.by_destination
    if isinstance(population, str) or isinstance(distance, str):
        data = as_long(data, FlowColumns(flow, time, origin, destination))
    if isinstance(population, str):
        population = column_by(data, population, [origin, *table.names[2:]])
    people = None if population is None else population_table(population, zones, periods)
    flows = counts.values
    lengths = None
    if isinstance(distance, str):
        distance = column_by(data, distance, [origin, destination])
    if distance is not None:
        lengths = _pair_distances(table, distance)
        flows = flows[np.argsort(lengths)]
        lengths = np.sort(lengths)

    net = inflow - outflow
    totals = _zone_frame(inflow.sum(axis=1), outflow.sum(axis=1), zones)
    pooled = _system(net.sum(axis=1), flows.sum(axis=1), people, lengths)
    velocities = None if people is None else _velocities(table, people)
    if velocities is not None:
        pooled |= _scaled(pooled["intensity"], velocities.mean(), len(zones))
    system = pd.Series(pooled, name="system")
    if periods is None:
        return MigrationIndices(totals, system)
    rows = [
        _system(net[:, t], flows[:, t], None if people is None else people[:, t], lengths)
        for t in range(len(periods))
    ]
    if velocities is not None:
        for row, velocity in zip(rows, velocities, strict=True):
            row |= _scaled(row["intensity"], velocity, len(zones))
    index = pd.MultiIndex.from_product([zones, periods])
    each = _zone_frame(inflow.ravel(), outflow.ravel(), index)
    return MigrationIndices(totals, system, each, pd.DataFrame(rows, periods, system.index))
