"""The laws of spatial interaction, side by side."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._support.errors import InputTypeError
from ..models.gravity.studies.laws import LawComparison
from .canvas import BLUE, ORANGE, figure_of, one_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_laws(laws: LawComparison, *, ax: Axes | None = None) -> Figure:
    """Plot each law's common part (CPC), on the fitted pairs and on held-out pairs.

    Parameters
    ----------
    laws : LawComparison
        As :func:`migstats.compare_laws` returns it.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import migstats as ms
    >>> flows = ms.datasets.canada_1971.load_pandas().data
    >>> masses = flows.groupby("origin")["pop_origin"].first()
    >>> figure = ms.graphics.plot_laws(ms.compare_laws(flows, masses, folds=0))
    >>> len(figure.axes[0].get_yticks())
    6
    """
    if not isinstance(laws, LawComparison):
        raise InputTypeError("plot_laws takes what migstats.compare_laws returns.")
    table = laws.table.sort_values("cpc")
    ax = one_axes(ax, (6.4, 3.2))
    places = range(len(table))
    ax.plot(table["cpc"], places, "o", color=BLUE, label="Fitted pairs")
    if table["heldout_cpc"].notna().any():
        ax.plot(table["heldout_cpc"], places, "D", color=ORANGE, mfc="none", label="Held-out pairs")
        ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    marks = table["converged"].map({True: "", False: " (not converged)"})
    ax.set_yticks(places, [law.replace("_", " ").capitalize() + x for law, x in marks.items()])
    ax.set_xlabel("Share of the moves put in the right pair (CPC)")
    ax.grid(axis="y", color="#e5e5e5")
    return figure_of(ax)
