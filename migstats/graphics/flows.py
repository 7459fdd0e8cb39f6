"""Pictures of the observed flows: arrows on a map, and a chord diagram."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support.errors import InputError
from .._support.options import check_whole
from ..data import frames
from ..data.tabulating import TableOptions
from ..models.indices.reading import read_known_flows
from ..numerics.arrays import Floats, Ints
from .canvas import BLUE, figure_of, figure_text, one_axes, text, zone_shapes
from .maps import ARROW, rounded

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.path import Path

_WIDEST = 5.0


def _moves(
    flows: pd.DataFrame | ArrayLike, flow: str | None, origin: str, destination: str
) -> tuple[pd.Index, Ints, Ints, Floats]:
    """The zones, and the two ends and the size of each flow between them, largest first."""
    table = read_known_flows(
        flows,
        flow,
        None,
        (origin, destination),
        TableOptions(duplicates="sum", warns_of_copies=True),
    )
    zones = table.zones
    sizes = table.counts.values.sum(axis=1)
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    starts, ends = (zones.get_indexer(table.labels[k])[table.counts.ends[k]] for k in (0, 1))
    return zones, starts[order], ends[order], sizes[order]


@frames.takes_frames(flows=frames.table)
def plot_flow_map(
    flows: pd.DataFrame | ArrayLike,
    boundaries: GeoDataFrame,
    zone: str | None = None,
    *,
    n: int = 50,
    flow: str | None = None,
    origin: str = "origin",
    destination: str = "destination",
    ax: Axes | None = None,
) -> Figure:
    """Map the largest flows as arrows, with widths in proportion to the movers.

    Parameters
    ----------
    flows : DataFrame or array
        A long frame, or a matrix with origins in rows. A pair's rows, such as its periods or
        ages, are summed, so drop any rows of totals. Moves within a zone are left out.
    boundaries : GeoDataFrame
        A shape for each zone.
    zone : str, optional
        Its column of labels. By default, the index.
    n : int
        The number of arrows.
    flow, origin, destination : str, optional
        Columns of a long frame, as in :func:`migstats.compare_variants`.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import migstats as ms
    >>> data = ms.datasets.canada_1971.load_pandas().data
    >>> import geopandas, shapely
    >>> squares = [shapely.box(k, 45, k + 1, 46) for k in range(10)]  # In place of a real map.
    >>> shapes = geopandas.GeoDataFrame(geometry=squares, index=data["origin"].unique(), crs=4326)
    >>> len(ms.graphics.plot_flow_map(data, shapes, n=5).axes[0].texts)
    5
    """
    from matplotlib.lines import Line2D

    check_whole(n, "n", 1)
    zones, starts, ends, sizes = _moves(flows, flow, origin, destination)
    shapes, points = zone_shapes(zones, boundaries, zone)
    ax = one_axes(ax, (6.4, 6.0))
    shapes.plot(ax=ax, facecolor="#f4f4f4", edgecolor="#aaaaaa", linewidth=0.4)
    for start, end, size in zip(points[starts[:n]], points[ends[:n]], sizes[:n], strict=True):
        width = _WIDEST * size / sizes[0]
        look = {"color": BLUE, "alpha": 0.7, "lw": width, "mutation_scale": 6 + width}
        ax.annotate("", end, start, arrowprops=ARROW | look)
    handles = [
        Line2D([], [], c=BLUE, lw=_WIDEST * key / sizes[0], label=f"{figure_text(key)} moves")
        for key in (rounded(sizes[0] / 4), rounded(0.8 * sizes[0]))
    ]
    ax.legend(handles=handles, ncols=2, frameon=False, loc="upper center", bbox_to_anchor=(0.5, 0))
    ax.set_axis_off()
    return figure_of(ax)


def _arc(angles: ArrayLike, radius: float) -> Floats:
    """Points at shares of a turn, clockwise from the top."""
    turned = 2 * np.pi * np.atleast_1d(np.asarray(angles, dtype=float))
    return radius * np.column_stack([np.sin(turned), np.cos(turned)])


def _ribbon(start: float, end: float, width: float) -> Path:
    from matplotlib.path import Path

    foot = _arc(np.linspace(start, start + width, 20), 0.98)
    head = _arc(end + width * np.array([0, 0.5, 1]), 1) * [[0.9], [0.97], [0.9]]
    bend = [Path.CURVE3] * 2
    codes = [Path.MOVETO, *[Path.LINETO] * 19, *bend, Path.LINETO, Path.LINETO, *bend]
    return Path(np.vstack([foot, (0, 0), head, (0, 0), foot[0]]), codes)


@frames.takes_frames(flows=frames.table)
def plot_chords(
    flows: pd.DataFrame | ArrayLike,
    *,
    most: int = 12,
    flow: str | None = None,
    origin: str = "origin",
    destination: str = "destination",
    ax: Axes | None = None,
) -> Figure:
    """Draw a chord diagram: zones round a circle, and a ribbon for each flow.

    A ribbon has its origin's colour and points at its destination. Its width is in proportion to
    the movers, so a zone's arc measures its departures and arrivals together.

    Parameters
    ----------
    flows : DataFrame or array
        As in :func:`plot_flow_map`.
    most : int
        Only the flows among so many zones are drawn: those with the most movers. A note then
        gives their share of all moves.
    flow, origin, destination : str, optional
        Columns of a long frame, as in :func:`migstats.compare_variants`.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import migstats as ms
    >>> figure = ms.graphics.plot_chords(ms.datasets.canada_1971.load_pandas().data, most=4)
    >>> figure.axes[0].texts[0].get_text()
    'ONT'
    """
    from matplotlib import colormaps, patches

    check_whole(most, "most", 2)
    zones, starts, ends, sizes = _moves(flows, flow, origin, destination)
    turnover = np.bincount(np.r_[starts, ends], np.r_[sizes, sizes])
    chosen = pd.Index(np.argsort(-turnover, kind="stable")[:most])
    starts = chosen.get_indexer(starts)
    ends = chosen.get_indexer(ends)
    kept = (starts >= 0) & (ends >= 0)
    if not kept.any():
        raise InputError(f"Nobody moves among the {most} zones with the most movers. Raise most=.")
    share = sizes[kept].sum() / sizes.sum()
    starts = starts[kept]
    ends = ends[kept]
    gap = min(0.015, 0.25 / len(chosen))
    widths = np.tile(sizes[kept], 2) * (1 - gap * len(chosen)) / (2 * sizes[kept].sum())
    # Within a zone, departures come first, in the order in which its ribbons do not cross.
    own = np.r_[starts, ends]
    other = np.r_[ends, starts]
    order = np.lexsort(((own - other) % len(chosen), np.repeat([0, 1], len(starts)), own))
    places = np.empty(len(own))
    places[order] = np.cumsum(widths[order]) - widths[order] + gap * own[order]
    colors = colormaps["tab20"](2 * np.arange(len(chosen)) % 20 + np.arange(len(chosen)) // 10 % 2)
    ax = one_axes(ax, (6.4, 6.4))
    for k, start, end, width in zip(starts, *places.reshape(2, -1), widths, strict=False):
        ax.add_artist(patches.PathPatch(_ribbon(start, end, width), fc=colors[k], lw=0, alpha=0.7))
    spans = np.bincount(own, widths, len(chosen))
    for k, first in enumerate(np.cumsum(spans + gap) - spans - gap):
        angles = np.linspace(first, first + spans[k], 60)
        middle = first + spans[k] / 2
        ax.fill(*np.vstack([_arc(angles, 1), _arc(angles[::-1], 1.06)]).T, color=colors[k], lw=0)
        side, turn = ("left", 90) if middle < 0.5 else ("right", 270)
        x, y = _arc(middle, 1.09)[0]
        ax.text(
            x, y, text(zones[chosen[k]], 18), fontsize=8, ha=side, va="center",
            rotation=turn - 360 * middle, rotation_mode="anchor",
        )  # fmt: skip
    ax.set(xlim=(-1.55, 1.55), ylim=(-1.55, 1.55), aspect="equal")
    ax.set_axis_off()
    if not kept.all():
        note = f"Among the {most} busiest of {len(zones):,} zones: {100 * share:.3g}% of all moves"
        ax.set_title(note, fontsize=9)
    return figure_of(ax)
