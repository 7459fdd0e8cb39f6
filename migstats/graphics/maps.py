"""Maps of what a gravity model leaves, after Poulain and Pumain's figures."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._support.errors import InputTypeError
from ..models.gravity.residuals import FlowResiduals, fitted_rows
from ..models.gravity.studies.local import LocalDecay
from .canvas import BLUE, ORANGE, Panels, figure_text, zone_shapes

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.figure import Figure

    from .canvas import PanelAxes

ARROW: dict[str, object] = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.15"}
ARROW |= {"mutation_scale": 7, "shrinkA": 0, "shrinkB": 0}


def _base_maps(
    results: FlowResiduals,
    boundaries: GeoDataFrame,
    zone: str | None,
    count: int,
    ax: PanelAxes | None,
) -> tuple[Panels, pd.DataFrame]:
    """Outlines in each panel, and a point inside each zone."""
    zones = fitted_rows(results)[0].zone_codes("A map")[0]
    shapes, points = zone_shapes(zones, boundaries, zone)
    panels = Panels(ax, count, 2, (4.0, 3.7))
    for axes in panels.axes:
        shapes.boundary.plot(ax=axes, color="#aaaaaa", linewidth=0.4, zorder=0)
        axes.set_axis_off()
    return panels, pd.DataFrame(points, zones)


def rounded(value: float) -> float:
    return float(f"{value:.1g}")


def plot_residual_flows(
    results: FlowResiduals,
    boundaries: GeoDataFrame,
    zone: str | None = None,
    *,
    n: int = 30,
    ax: PanelAxes | None = None,
) -> Figure:
    """Map the largest positive and the largest negative residuals as arrows.

    Parameters
    ----------
    results : GravityResults or GlobalModel
        The fitted model.
    boundaries : GeoDataFrame
        A shape for each zone of the model.
    zone : str, optional
        Its column of labels. By default, the index.
    n : int
        The arrows of each sign.
    ax : Axes or array of Axes, optional
        One to divide, or two.

    Returns
    -------
    Figure

    References
    ----------
    Poulain, M. and Pumain, D. (1985). Espace Populations Sociétés, 3(1), 33-42.

    Examples
    --------
    >>> import migstats as ms
    >>> data = ms.datasets.canada_1971.load_pandas().data
    >>> formula = "migrants ~ np.log(distance) | origin + destination"
    >>> results = ms.GravityModel.from_formula(formula, data).fit()
    >>> import geopandas, shapely
    >>> squares = [shapely.box(k, 45, k + 1, 46) for k in range(10)]  # In place of a real map.
    >>> shapes = geopandas.GeoDataFrame(geometry=squares, index=data["origin"].unique(), crs=4326)
    >>> figure = ms.graphics.plot_residual_flows(results, shapes, n=5)
    >>> [axes.get_title() for axes in figure.axes]
    ['More than the model', 'Fewer than the model']
    """
    from matplotlib.lines import Line2D

    panels, points = _base_maps(results, boundaries, zone, 2, ax)
    lists = [results.largest_residuals(n, sign) for sign in ("positive", "negative")]
    largest = max(np.abs(frame["residual"].to_numpy()).max(initial=1e-12) for frame in lists)
    titles = "More than the model", "Fewer than the model"
    for axes, frame, color, title in zip(panels.axes, lists, (ORANGE, BLUE), titles, strict=True):
        ends = (points.loc[frame.iloc[:, k]].to_numpy() for k in (0, 1))
        for start, end, residual in zip(*ends, frame["residual"], strict=True):
            look = {"color": color, "alpha": 0.8, "lw": 3.5 * abs(residual) / largest}
            axes.annotate("", end, start, arrowprops=ARROW | look)
        axes.set_title(title, fontsize=10)
    handles = [
        Line2D([], [], c="k", lw=3.5 * key / largest, label=f"Residual of {figure_text(key)}")
        for key in (rounded(largest / 4), rounded(0.8 * largest))
    ]
    panels.legend(handles)
    return panels.figure


def plot_residual_indices(
    results: FlowResiduals,
    boundaries: GeoDataFrame,
    zone: str | None = None,
    *,
    ax: PanelAxes | None = None,
) -> Figure:
    """Map each zone's attraction, emission, net and total residual.

    Parameters
    ----------
    results : GravityResults or GlobalModel
        The fitted model.
    boundaries : GeoDataFrame
        A shape for each zone of the model.
    zone : str, optional
        Its column of labels. By default, the index.
    ax : Axes or array of Axes, optional
        One to divide, or four.

    Returns
    -------
    Figure

    References
    ----------
    Poulain, M. and Pumain, D. (1985). Espace Populations Sociétés, 3(1), 33-42.

    Examples
    --------
    >>> import migstats as ms
    >>> data = ms.datasets.canada_1971.load_pandas().data
    >>> formula = "migrants ~ np.log(distance) | origin + destination"
    >>> results = ms.GravityModel.from_formula(formula, data).fit()
    >>> import geopandas, shapely
    >>> squares = [shapely.box(k, 45, k + 1, 46) for k in range(10)]  # In place of a real map.
    >>> shapes = geopandas.GeoDataFrame(geometry=squares, index=data["origin"].unique(), crs=4326)
    >>> figure = ms.graphics.plot_residual_indices(results, shapes)
    >>> [axes.get_title() for axes in figure.axes]
    ['Attraction', 'Emission', 'Net', 'Total']
    """
    from matplotlib.lines import Line2D

    panels, points = _base_maps(results, boundaries, zone, 4, ax)
    indices = results.residual_indices()
    largest = max(float(indices.abs().max(axis=None)), 1e-12)
    area = min(600, 30_000 / len(points)) / largest
    # Full against hollow tells the signs apart in grey.
    looks = {1: (ORANGE, "white"), -1: ("none", BLUE)}
    for axes, (name, values) in zip(panels.axes, indices.items(), strict=True):
        for sign, (face, edge) in looks.items():
            own = (sign * values)[sign * values > 0].sort_values(ascending=False)
            x, y = points.loc[own.index].to_numpy().T
            axes.scatter(x, y, area * own, facecolors=face, edgecolors=edge, linewidths=0.8)
        axes.set_title(name.capitalize(), fontsize=10)
    key = rounded(largest / 2)
    handles = []
    for sign, (face, edge) in looks.items():
        size = np.sqrt(area * key)
        label = f"{sign * key:+,g}".replace("-", "−")
        handles.append(Line2D([], [], ls="", marker="o", ms=size, mfc=face, mec=edge, label=label))
    panels.legend(handles)
    return panels.figure


def plot_local_decay(
    local: LocalDecay,
    boundaries: GeoDataFrame,
    zone: str | None = None,
    *,
    ax: PanelAxes | None = None,
) -> Figure:
    """Map each zone's slope of distance, and its standard error.

    Parameters
    ----------
    local : LocalDecay
        As :func:`migstats.local_decay` returns it.
    boundaries : GeoDataFrame
        A shape for each zone. One without a slope is left blank.
    zone : str, optional
        Its column of labels. By default, the index.
    ax : Axes or array of Axes, optional
        One to divide, or two.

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
    >>> figure = ms.graphics.plot_local_decay(ms.local_decay(data), shapes)
    >>> figure.axes[0].get_title()
    'Slope of distance, by origin'
    """
    if not isinstance(local, LocalDecay):
        raise InputTypeError("plot_local_decay takes what migstats.local_decay returns.")
    panels, _ = _base_maps(local.results, boundaries, zone, 2, ax)
    shapes, _ = zone_shapes(local.table.index, boundaries, zone)
    looks = {
        "slope": (f"Slope of distance, by {local.by}", "Blues_r"),
        "std_err": ("Standard error", "Oranges"),
    }
    for axes, (name, (title, colours)) in zip(panels.axes, looks.items(), strict=True):
        values = local.table[name].to_numpy()
        known = np.isfinite(values)
        if known.any():
            shapes[known].to_frame().plot(
                values[known], ax=axes, cmap=colours, zorder=-1, legend=True,
                legend_kwds={"shrink": 0.6},
            )  # fmt: skip
        axes.set_title(title, fontsize=10)
    return panels.figure
