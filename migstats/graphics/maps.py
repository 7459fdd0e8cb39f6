"""Maps of what a gravity model leaves, after Poulain and Pumain's figures."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..core.alignment import positions_of
from ..gravity.residuals import fitted_rows
from ..spatial.geometry import read_zones
from .canvas import BLUE, ORANGE, Panels, figure_text


def _base_maps(
    results: Any, boundaries: Any, zone: str | None, count: int, ax: Any
) -> tuple[Panels, pd.DataFrame]:
    """Outlines in each panel, and a point inside each zone."""
    zones = fitted_rows(results)[0].zone_codes("A map")[0]
    labels, geometry = read_zones(boundaries, zone)
    shapes = geometry.iloc[positions_of(zones, labels, "The map")]
    points = shapes.representative_point()
    panels = Panels(ax, count, 2, (4.0, 3.7))
    west, south, east, north = shapes.total_bounds
    outlines = shapes.simplify(max(east - west, north - south) / 1500).boundary
    for axes in panels.axes:
        outlines.plot(ax=axes, color="#aaaaaa", linewidth=0.4, zorder=0)
        axes.set_axis_off()
    return panels, pd.DataFrame({"x": points.x.to_numpy(), "y": points.y.to_numpy()}, zones)


def _rounded(value: float) -> float:
    return float(f"{value:.1g}")


def plot_residual_flows(
    results: Any, boundaries: Any, zone: str | None = None, *, n: int = 30, ax: Any = None
) -> Any:
    """Map the largest positive and the largest negative residuals as arrows.

    Parameters
    ----------
    results : GravityResults or GlobalModel
    boundaries : GeoDataFrame
    zone : str, optional
        Its column of labels. By default, the index.
    n : int
        The arrows of each sign.
    ax : Axes or array of Axes, optional
        One to divide, or two.

    Returns
    -------
    Figure
    """
    from matplotlib.lines import Line2D

    panels, points = _base_maps(results, boundaries, zone, 2, ax)
    lists = [results.largest_residuals(n, sign) for sign in ("positive", "negative")]
    largest = max(np.abs(frame["residual"].to_numpy()).max(initial=1e-12) for frame in lists)
    titles = "More than the model", "Fewer than the model"
    for axes, frame, color, title in zip(panels.axes, lists, (ORANGE, BLUE), titles, strict=True):
        ends = (points.loc[frame.iloc[:, k]].to_numpy() for k in (0, 1))
        for start, end, residual in zip(*ends, frame["residual"], strict=True):
            arrow = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.15", "color": color}
            sizes = {
                "lw": 3.5 * abs(residual) / largest,
                "mutation_scale": 7,
                "shrinkA": 0,
                "shrinkB": 0,
            }
            axes.annotate("", end, start, arrowprops=arrow | sizes | {"alpha": 0.8})
        axes.set_title(title, fontsize=10)
    keys = _rounded(largest / 4), _rounded(0.8 * largest)
    panels.legend(
        [
            Line2D([], [], c="k", lw=3.5 * k / largest, label=f"Residual of {figure_text(k)}")
            for k in keys
        ]
    )
    return panels.figure


def plot_residual_indices(
    results: Any, boundaries: Any, zone: str | None = None, *, ax: Any = None
) -> Any:
    """Map each zone's attraction, emission, net and total residual.

    Parameters
    ----------
    results : GravityResults or GlobalModel
    boundaries : GeoDataFrame
    zone : str, optional
        Its column of labels. By default, the index.
    ax : Axes or array of Axes, optional
        One to divide, or four.

    Returns
    -------
    Figure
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
    key = _rounded(largest / 2)
    panels.legend(
        [
            Line2D(
                [],
                [],
                ls="",
                marker="o",
                ms=np.sqrt(area * key),
                mfc=face,
                mec=edge,
                label=f"{sign * key:+,g}".replace("-", "−"),
            )
            for sign, (face, edge) in looks.items()
        ]
    )
    return panels.figure
