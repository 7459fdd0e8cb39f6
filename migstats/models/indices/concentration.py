"""How far flows are concentrated on a few pairs of zones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._support.limits import check_cells
from ..._support.messages import Note
from ..._support.warnings import ConvergenceWarning, warn
from ...data import frames
from ...data.flowtable import TOO_LARGE, FlowTable
from ...data.tabulating import TableOptions
from ...numerics.arrays import Floats, Ints
from ...numerics.cells import CellIndex
from ...numerics.feasibility import scale_to_margins
from ...tables import Summarised, Table
from ...tables.panel import Columns, facts_panel, fixed, frame_panel, significant
from .reading import read_known_flows

_SYSTEM = {
    "connectivity": "Connectivity",
    "inequality_equal": "Inequality, against equal flows",
    "inequality_sim": "Inequality, against quasi-independence",
    "gini_total": "Gini, total",
    "gini_total_uncorrected": "Gini, total, uncorrected",
    "gini_row": "Gini, rows",
    "gini_col": "Gini, columns",
    "gini_row_standardized": "Gini, rows, standardized",
    "gini_col_standardized": "Gini, columns, standardized",
    "gini_exchange": "Gini, exchange",
    "weighted_gini_out": "Weighted Gini, out",
    "weighted_gini_in": "Weighted Gini, in",
    "weighted_gini_mean": "Weighted Gini, mean",
    "cv": "CV of all flows",
    "acv_out": "Weighted CV, out",
    "acv_in": "Weighted CV, in",
    "acv": "Aggregate CV",
}
_ZONES: Columns = {
    "gini_out": ("Gini, out", fixed(3)),
    "gini_in": ("Gini, in", fixed(3)),
    "cv_out": ("CV, out", fixed(3)),
    "cv_in": ("CV, in", fixed(3)),
}


@dataclass(frozen=True, repr=False)
class ConcentrationIndices(Summarised):
    """The concentration of flows, in the system and in each zone. None is a percentage.

    Attributes
    ----------
    zones : DataFrame
        ``gini_out``, ``gini_in``, ``cv_out`` and ``cv_in``: the Gini index and the coefficient of
        variation of each zone's outflows and inflows. They are NaN where there are no migrants.
    system : Series
        ``connectivity``; ``inequality_equal`` and ``inequality_sim``; ``gini_total``,
        ``gini_total_uncorrected``, ``gini_row``, ``gini_col``, ``gini_row_standardized``,
        ``gini_col_standardized`` and ``gini_exchange``; ``weighted_gini_out``,
        ``weighted_gini_in`` and ``weighted_gini_mean``; ``cv``, ``acv_out``, ``acv_in`` and
        ``acv``. Like ``zones``, it describes the flows summed over any periods.
    zones_by_period, system_by_period : DataFrame or None
        The same for each period.

    Examples
    --------
    >>> import migstats as ms
    >>> found = ms.concentration_indices([[0, 20, 20], [30, 0, 50], [20, 20, 0]])
    >>> found.zones["gini_out"].tolist()
    [0.0, 0.25, 0.0]
    """

    zones: pd.DataFrame
    system: pd.Series
    zones_by_period: pd.DataFrame | None = None
    system_by_period: pd.DataFrame | None = None

    def summary(self) -> Table:
        """Set out the indices of the system and of each zone."""
        facts = [(label, significant(4)(self.system[name])) for name, label in _SYSTEM.items()]
        panels = [
            facts_panel(facts, "System"),
            frame_panel(self.zones, _ZONES, stub="Zone", heading="Zones"),
        ]
        text = "CV: coefficient of variation. A Gini or a CV is 0 if the flows are equal."
        notes = [Note("definitions", text)]
        n_periods = 1 if self.system_by_period is None else len(self.system_by_period)
        if n_periods > 1:
            notes.append(Note("pooled", f"Flows are summed over {n_periods} periods."))
        return Table("Concentration of migration", panels, notes)


def _over(top: ArrayLike, bottom: ArrayLike) -> Floats:
    return np.asarray(np.divide(top, np.where(np.greater(bottom, 0), bottom, np.nan)))


@dataclass(frozen=True)
class _Spread:
    """For each row: its total, Σ Σ |a - b| over its flows, its Gini and its CV."""

    totals: Floats
    differences: Floats
    gini: Floats
    cv: Floats

    def weighted(self, index: Floats) -> Floats:
        known = ~np.isnan(index)
        return _over(self.totals[known] @ index[known], self.totals[known].sum())


def _spread(rows: Floats) -> _Spread:
    """NaN marks a cell that is left out."""
    ordered = np.array(rows, order="C")
    ordered.sort(axis=1)
    sizes = (~np.isnan(ordered)).sum(axis=1)
    totals = np.nansum(ordered, axis=1)
    # The k-th step between sorted flows parts k of them from the rest. No term is negative,
    # so equal flows give exactly zero.
    below = np.arange(1.0, ordered.shape[1])
    differences = 2 * np.nansum(np.diff(ordered) * below * (sizes[:, None] - below), axis=1)
    means = _over(totals, sizes)
    ordered -= means[:, None]
    deviations = np.sqrt(_over(np.nansum(np.square(ordered, out=ordered), axis=1), sizes))
    gini = _over(differences, 2 * (sizes - 1) * totals)
    return _Spread(totals, differences, gini, _over(deviations, means))


def _off_independence(flows: Floats, outflows: Floats, inflows: Floats) -> float:
    """Σ |flow - fit|, where the fit knows only the zones' totals and the cells left out."""
    live = ~np.isnan(flows) & (outflows > 0)[:, None] & (inflows > 0)
    if not live.any():
        return 0.0
    index = CellIndex.from_positions(np.flatnonzero(live), flows.shape)
    margins = [outflows, inflows]
    fit = scale_to_margins(index, [(0,), (1,)], np.ones(index.size), margins, 1e-12, 2000)
    if not fit.converged:
        warn(
            "The quasi-independence fit did not converge, as can happen when nearly every move "
            "involves one zone, so inequality_sim is NaN. The other indices are not affected.",
            ConvergenceWarning,
        )
        return np.nan
    return float(np.abs(flows[live] - fit.fitted).sum())


def _exchanged(flows: Floats) -> float:
    """Σ |flow - counterflow|; NaN if no pair is open both ways."""
    gaps = np.abs(flows - flows.T)
    return np.nan if np.isnan(gaps).all() else float(np.nansum(gaps))


def _indices(flows: Floats) -> tuple[Floats, dict[str, float]]:
    """From a square table, with NaN on the diagonal and in any other cell left out."""
    cells = flows[~np.isnan(flows)]
    size = len(cells)
    total = cells.sum()
    out = _spread(flows)
    into = _spread(flows.T)
    every = _spread(cells[None])
    overall = every.differences[0]
    scale = 2 * size * total
    system = {
        "connectivity": _over(np.count_nonzero(cells), size),
        "inequality_equal": _over(np.abs(cells - _over(total, size)).sum(), 2 * total),
        "inequality_sim": _over(_off_independence(flows, out.totals, into.totals), 2 * total),
        "gini_total": every.gini[0],
        "gini_total_uncorrected": _over(overall, scale),
        "gini_exchange": _over(_exchanged(flows), scale),
        "cv": every.cv[0],
    }
    for axis, way, spread in (("row", "out", out), ("col", "in", into)):
        system[f"gini_{axis}"] = _over(spread.differences.sum(), scale)
        system[f"gini_{axis}_standardized"] = _over(spread.differences.sum(), overall)
        system[f"weighted_gini_{way}"] = spread.weighted(spread.gini)
        system[f"acv_{way}"] = spread.weighted(spread.cv)
    system["weighted_gini_mean"] = (system["weighted_gini_out"] + system["weighted_gini_in"]) / 2
    system["acv"] = system["acv_out"] + system["acv_in"]
    zones = np.column_stack([out.gini, into.gini, out.cv, into.cv])
    return zones, {name: float(system[name]) for name in _SYSTEM}


def _square(table: FlowTable, values: Floats, left_out: Ints) -> Floats:
    """The stored pairs' values with the same zones on both axes."""
    counts = table.counts
    zones = table.zones
    flows = np.zeros(counts.shape[:2])
    flows.ravel()[counts.pairs] = values
    flows.ravel()[np.r_[counts.closed_pairs, left_out]] = np.nan
    grid = pd.DataFrame(flows, *table.labels[:2], copy=False)
    return np.asarray(grid.reindex(index=zones, columns=zones))


@frames.takes_frames(data=frames.table)
def concentration_indices(
    data: pd.DataFrame | ArrayLike,
    flow: str | None = None,
    time: str | None = None,
    *,
    origin: str = "origin",
    destination: str = "destination",
    structural_zeros: object = None,
    duplicates: str = "raise",
) -> ConcentrationIndices:
    """Measure how far migrants keep to a few routes. Moves within a zone are left out.

    Parameters
    ----------
    data : DataFrame or array
        A long frame, or a matrix with origins in rows. A pair without a row is a flow of zero.
    flow, time, origin, destination : str, optional
        Columns of a long frame, as in :func:`compare_variants`.
    structural_zeros, duplicates
        As in :meth:`LogLinearFlows.from_formula`.

    Returns
    -------
    ConcentrationIndices

    Notes
    -----
    Structural zeros and unknown flows are left out, as the diagonal is, and are not counted as
    zeros. A pair that is unknown in any period is left out of the sum over periods.

    Examples
    --------
    >>> import migstats as ms
    >>> found = ms.concentration_indices([[0, 20, 20], [30, 0, 50], [20, 20, 0]])
    >>> found.system[["connectivity", "gini_total", "acv"]].round(3).tolist()
    [1.0, 0.225, 0.375]
    """
    options = TableOptions(structural_zeros=structural_zeros, duplicates=duplicates)
    table = read_known_flows(data, flow, time, (origin, destination), options)
    counts = table.counts
    zones = table.zones.rename("zone")
    check_cells(len(zones) ** 2, f"A table of every pair of {len(zones):,} zones", TOO_LARGE, 96)
    pooled = _square(table, counts.values.sum(axis=1), table.unknown // counts.n_layers)
    by_zone, overall = _indices(pooled)
    totals = pd.DataFrame(by_zone, zones, list(_ZONES))
    system = pd.Series(overall, name="system")
    if not table.has_time:
        return ConcentrationIndices(totals, system)
    periods = table.labels[2].rename(table.names[2])
    pairs, layers = np.divmod(counts.closed, counts.n_layers)
    found = [(by_zone, overall)]
    if len(periods) > 1:
        found = [
            _indices(_square(table, counts.values[:, t], pairs[layers == t]))
            for t in range(len(periods))
        ]
    values = np.stack([each for each, _ in found], axis=1).reshape(-1, len(_ZONES))
    each = pd.DataFrame(values, pd.MultiIndex.from_product([zones, periods]), list(_ZONES))
    return ConcentrationIndices(totals, system, each, pd.DataFrame([s for _, s in found], periods))
