"""Flows that were estimated from stocks or from net totals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._support.errors import InputTypeError
from .._support.options import check_whole
from ..models.stocks.net import NetFlows
from ..models.stocks.results import StockFlows, largest_flows
from .canvas import BLUE, ORANGE, figure_of, figure_text, one_axes, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_estimated_flows(
    results: StockFlows | NetFlows, *, top: int = 15, ax: Axes | None = None
) -> Figure:
    """Plot the largest estimated flows, split by kind of move or set against the seed.

    Parameters
    ----------
    results : StockFlows or NetFlows
        The intervals of a series of censuses are added up.
    top : int
        How many flows to draw.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import migstats as ms
    >>> results = ms.flows_from_stocks([[90, 10], [20, 80]], [[75, 25], [24, 76]])
    >>> len(ms.graphics.plot_estimated_flows(results).axes[0].get_yticks())
    2
    """
    if not isinstance(results, StockFlows | NetFlows):
        raise InputTypeError(
            "plot_estimated_flows takes what flows_from_stocks or flows_from_net gives."
        )
    flows = largest_flows(results.flows, check_whole(top, "top", 1))
    ax = one_axes(ax, (7.2, 1.4 + 0.25 * len(flows)))
    places = np.arange(len(flows))
    if isinstance(results, StockFlows) and results.method not in ("dennett", "rogers"):
        parts = results.split().groupby(["origin", "destination"])
        kinds = parts[["outward", "return", "onward"]].sum().reindex(flows.index)
        left = kinds.cumsum(axis=1) - kinds
        for kind, color in zip(kinds, (BLUE, ORANGE, "#BBBBBB"), strict=True):
            bars = ax.barh(places, kinds[kind], left=left[kind], color=color, label=kind.title())
            for bar in bars:
                bar.sticky_edges.x[:] = [0]
    else:
        ax.barh(places, flows, color=BLUE, label="Estimate")
    if isinstance(results, NetFlows):
        seed = np.array([results.seed.at[pair] for pair in flows.index])
        # With a total, the seed's own level means nothing.
        scale = results.total / results.seed.to_numpy().sum() if results.total else 1.0
        label = "Seed, scaled to the total" if results.total else "Seed"
        ax.plot(scale * seed, places, "D", color=ORANGE, label=label)
    ax.set_yticks(places, [text(f"{i} → {j}") for i, j in flows.index], fontsize=9)
    ax.invert_yaxis()
    ax.locator_params(axis="x", nbins=4)
    ax.xaxis.set_major_formatter(figure_text)
    ax.set_xlabel("Estimated moves")
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return figure_of(ax)
