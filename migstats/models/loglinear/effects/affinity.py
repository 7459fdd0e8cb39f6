"""What the origin-destination effects say: asymmetry, and effective distances."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import optimize

from ...._support.errors import InputError, InputTypeError
from ...._support.messages import Note, plural
from ...._support.options import check_choice
from ...._support.warnings import InferenceWarning, recording, warn
from ....data import frames
from ....data.alignment import check_values
from ....data.labels import union
from ....data.matrices import check_grid, origins_in_rows, pair_matrix, read_matrix
from ....numerics.absorb import NormalEquations
from ....numerics.arrays import Floats
from ....numerics.cells import CellIndex
from ....numerics.layouts import ListLayout
from ....tables import Summarised, Table
from ....tables.panel import count, fixed, frame_panel


def _interaction(matrix: object, bytes_each: int) -> tuple[Floats, pd.Index, pd.Index]:
    """The values with NaN on the diagonal, the origins and the destinations."""
    if not isinstance(matrix, pd.DataFrame):
        raise InputTypeError(
            "Give a DataFrame with origins in rows, such as effects.origin_destination."
        )
    check_grid(len(matrix), matrix.shape[1], "The matrix of effects", bytes_each)
    effects = read_matrix(matrix, "The matrix of effects")
    values = effects.to_numpy(copy=True)
    origins = effects.index
    destinations = effects.columns
    twins = destinations.get_indexer(origins)
    values[twins >= 0, twins[twins >= 0]] = np.nan
    check_values(values, [origins, destinations], "An effect", zero=True, where=~np.isnan(values))
    return values, origins, destinations


@frames.takes_frames()
def asymmetry(matrix: pd.DataFrame) -> pd.DataFrame:
    """Compare the two directions of each pair of zones.

    Parameters
    ----------
    matrix : DataFrame
        Square, with origins in rows, such as ``effects.origin_destination``.

    Returns
    -------
    DataFrame
        A row for each pair, largest first: ``origin`` and ``destination`` of the stronger
        direction, and its ``ratio`` to the weaker. The ratio is infinite if only the weaker is
        zero, and NaN if both are or either is missing.

    Notes
    -----
    The ratio is max(w_ij, w_ji) / min(w_ij, w_ji).

    References
    ----------
    Ledent, J. (1983), Cahiers québécois de démographie 12(2), 223-250, doi:10.7202/600508ar.

    Examples
    --------
    >>> import migstats as ms
    >>> ledent = ms.datasets.ledent_1983.load_pandas()
    >>> print(ms.asymmetry(ledent.interaction).head(2).round(2))
         origin       destination  ratio
    0   Alberta  British Columbia   1.20
    1  Manitoba  British Columbia   1.15
    """
    values, origins, destinations = _interaction(matrix, 48)
    zones = union(origins, destinations)
    values = pair_matrix(pd.DataFrame(values, origins, destinations), zones, zones, "The matrix")
    rows, columns = np.triu_indices(len(zones), 1)
    # Each pair is listed in its stronger direction.
    swap = values[columns, rows] > values[rows, columns]
    one = np.where(swap, columns, rows)
    other = np.where(swap, rows, columns)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = values[one, other] / values[other, one]
    frame = pd.DataFrame({"origin": zones[one], "destination": zones[other], "ratio": ratios})
    return frame.sort_values("ratio", ascending=False, kind="stable", ignore_index=True)


@frames.takes_frames()
def asymmetry_counts(
    matrix: pd.DataFrame, cuts: Sequence[float] = (1.025, 1.05, 1.075, 1.1)
) -> pd.Series:
    """Count the pairs by their ratio of asymmetry, as in Ledent's Table 5.

    Parameters
    ----------
    matrix : DataFrame
        As for :func:`asymmetry`.
    cuts : sequence of float
        Rising ends of the intervals, above 1. Each interval includes its lower end.

    Returns
    -------
    Series

    References
    ----------
    Ledent, J. (1983), Cahiers québécois de démographie 12(2), 223-250, doi:10.7202/600508ar.

    Examples
    --------
    >>> import migstats as ms
    >>> ledent = ms.datasets.ledent_1983.load_pandas()
    >>> ms.asymmetry_counts(ledent.interaction).tolist()
    [12, 11, 8, 9, 5]
    """
    edges = [1, *cuts]
    if not (np.diff(edges) > 0).all():
        raise InputError(f"cuts={cuts} must rise, and lie above 1.")
    bins = np.searchsorted(cuts, asymmetry(matrix)["ratio"].dropna(), side="right")
    labels = [*(f"{low:g} to {high:g}" for low, high in pairwise(edges)), f"{edges[-1]:g} and over"]
    return pd.Series(
        np.bincount(bins, minlength=len(edges)), pd.Index(labels, name="ratio"), name="pairs"
    )


@dataclass(frozen=True, repr=False)
class EffectiveDistances(Summarised):
    """The distances at which decay alone would give the origin-destination effects.

    Attributes
    ----------
    h : float
        The exponent, or for exponential decay the rate per unit of distance.
    distances, physical : DataFrame
        Effective and given distances, with origins in rows.
    ratios : DataFrame
        Effective over physical distances.
    theoretical : DataFrame
        The decay t, scaled to a geometric mean of 1 in every row and column.
    criterion : float
        Σ (t - w)² / w, which the estimate of h minimises.
    decay : {"power", "exponential"}
    estimated : bool
        Whether h was estimated or given.

    Examples
    --------
    >>> import migstats as ms
    >>> ledent = ms.datasets.ledent_1983.load_pandas()
    >>> found = ms.effective_distances(ledent.interaction, ledent.road_miles)
    >>> print(f"{found.ratios.max().max():.2f}")
    1.99
    """

    h: float
    distances: pd.DataFrame
    physical: pd.DataFrame
    ratios: pd.DataFrame
    theoretical: pd.DataFrame
    criterion: float
    decay: str
    estimated: bool

    def summary(self) -> Table:
        """Set out the physical and effective distances, as in Ledent's Table 6."""
        panels = [
            frame_panel(self.physical, count, stub="Origin", heading="Physical distances"),
            frame_panel(self.distances, count, stub="Origin", heading="Effective distances"),
        ]
        source = "estimated" if self.estimated else "given"
        note = f"{self.decay.capitalize()} decay, h = {fixed(4, small=True)(self.h)} ({source})."
        return Table("Effective distances (origins in rows)", panels, [Note("decay", note)])


def _best_rate(effects: Floats, centred: Floats) -> float:
    reach = np.abs(centred).max()

    def criterion(rate: float) -> float:
        return float(((np.exp(-rate * centred) - effects) ** 2 / effects).sum())

    def slope(rate: float) -> float:
        decay = np.exp(-rate * centred)
        return float(((1 - decay / effects) * decay) @ centred)

    # The criterion need not be convex, so a grid finds the valley first.
    grid = np.r_[0, np.geomspace(1e-3, 60, 80)] / reach
    best = int(np.argmin([criterion(rate) for rate in grid]))
    low = grid[max(best - 1, 0)]
    high = grid[min(best + 1, len(grid) - 1)]
    if not slope(low) < -1e-12 * reach < slope(high):
        raise InputError(
            "The effects do not fall with distance, so h has no positive estimate. Check that the "
            "model has an origin-destination term and that the distances are right, or give h=."
        )
    return float(optimize.brentq(slope, low, high, xtol=1e-14 / reach))


@frames.takes_frames()
def effective_distances(
    interaction: pd.DataFrame,
    distance: pd.DataFrame | pd.Series,
    h: float | None = None,
    *,
    decay: str = "power",
) -> EffectiveDistances:
    """Turn origin-destination effects into distances (Ledent's "real" distances).

    Parameters
    ----------
    interaction : DataFrame
        The effects w, such as ``effects.origin_destination`` in the geometric coding.
    distance : DataFrame or Series
        Positive distances d with origins in rows, or indexed by pair. The diagonal is ignored.
    h : float, optional
        The strength of the decay. By default it minimises Σ (t - w)² / w.
    decay : {"power", "exponential"}
        t is d^-h, giving d (w/t)^(-1/h); or exp(-h d), giving d - ln(w/t) / h.

    Returns
    -------
    EffectiveDistances
        A pair whose effect is 0 takes no part, and is infinitely far.

    References
    ----------
    Ledent, J. (1983), Cahiers québécois de démographie 12(2), 223-250, doi:10.7202/600508ar.

    Examples
    --------
    >>> import migstats as ms
    >>> ledent = ms.datasets.ledent_1983.load_pandas()
    >>> found = ms.effective_distances(ledent.interaction, ledent.road_miles)
    >>> print(f"{found.h:.2f}")
    0.97
    """
    check_choice("decay", decay, ("power", "exponential"))
    if h is not None and not 0 < h < np.inf:
        raise InputError(f"h={h} must be positive: the decay is d^-h or exp(-h d).")
    effects, origins, destinations = _interaction(interaction, 144)
    physical = pair_matrix(distance, origins, destinations, "The matrix of distances")
    check_values(physical, [origins, destinations], "A distance", where=~np.isnan(effects))
    physical[np.isnan(effects)] = np.nan
    used = effects > 0
    if not used.any():
        raise InputError(
            "The matrix has no positive effect off its diagonal. Give the effects themselves, "
            "such as effects.origin_destination, not their logs."
        )
    cost = np.log(physical[used]) if decay == "power" else physical[used]
    layout = ListLayout(CellIndex.from_positions(np.flatnonzero(used), used.shape), [(0,), (1,)])
    centred = cost[None].copy()
    NormalEquations(layout, np.ones(len(cost))).partial_out(centred)
    if h is None and np.abs(centred).max() <= 1e-9 * np.abs(cost).max():
        raise InputError("Origin and destination effects absorb these distances. Give h=.")
    rate = _best_rate(effects[used], centred[0]) if h is None else float(h)

    theoretical = np.full(used.shape, np.nan)
    effective = np.where(effects == 0, np.inf, np.nan)
    theoretical[used] = np.exp(-rate * centred[0])
    shifted = cost - np.log(effects[used] / theoretical[used]) / rate
    effective[used] = np.exp(shifted) if decay == "power" else shifted
    negative = int((effective <= 0).sum())
    if negative:
        warn(
            f"Exponential decay gives {plural(negative, 'pair')} an effective distance below zero: "
            "their affinity exceeds what no distance at all would give. Prefer decay='power'.",
            InferenceWarning,
        )

    with recording():
        axis_names = [axis.name for axis in origins_in_rows(interaction, "").axes]

    def frame(values: Floats) -> pd.DataFrame:
        return pd.DataFrame(
            values, origins.rename(axis_names[0]), destinations.rename(axis_names[1])
        )

    criterion = float(((theoretical[used] - effects[used]) ** 2 / effects[used]).sum())
    matrices = map(frame, (effective, physical, effective / physical, theoretical))
    distances, given, ratios, scaled = matrices
    return EffectiveDistances(rate, distances, given, ratios, scaled, criterion, decay, h is None)
