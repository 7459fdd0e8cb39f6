"""The coefficients of several models, side by side."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.options import as_list, check_alpha
from ..base.coefficients import critical_value
from ..compare.columns import estimates_of, models_and_titles, multipliers, shown_terms
from ..tables.terms import readable
from .canvas import BLUE, GREY, MOST_PANELS, STYLES, Panels, figure_of, one_axes, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "osD^vP*"
# The share of the space between two coefficients over which the models are spread.
_SPREAD = 0.7


def _intervals(model: Any, frame: pd.DataFrame, alpha: float, exponentiate: bool) -> pd.DataFrame:
    frame = frame.reindex(columns=[0, 1]).astype(float)
    reach = frame[1] * critical_value(model, alpha)
    ends = {"estimate": frame[0], "lower": frame[0] - reach, "upper": frame[0] + reach}
    return pd.DataFrame({key: multipliers(x) if exponentiate else x for key, x in ends.items()})


def _draw(ax: Axes, values: pd.DataFrame, heights: np.ndarray, colour: str, marker: str) -> Any:
    ax.hlines(heights, values["lower"], values["upper"], color=colour, linewidth=1.2)
    return ax.plot(values["estimate"], heights, marker, color=colour, markersize=4)[0]


def _name_rows(ax: Axes, titles: Sequence[str], null: float) -> None:
    ax.axvline(null, color=GREY, linewidth=0.8, zorder=0)
    ax.set_yticks(range(len(titles)), [text(title, 40) for title in titles])
    ax.set_ylim(len(titles) - 0.5, -0.5)


def plot_coefficients(
    results: Any,
    names: Sequence[str] | None = None,
    *,
    keep: str | Iterable[str] | None = None,
    drop: str | Iterable[str] = (),
    labels: Mapping[str, str] | None = None,
    exponentiate: bool = False,
    panels: bool = False,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Figure:
    """Plot the estimates and intervals of one model or several.

    Parameters
    ----------
    results, names, keep, drop, labels, exponentiate
        As in :func:`migstats.regression_table`. The intercept is drawn only if it is kept by name.
    panels : bool
        Give each coefficient a panel and a scale of its own, which suits regressors in unlike
        units. More than seven models always get panels.
    alpha : float
        One less the coverage of the intervals.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import numpy as np
    >>> import migstats as ms
    >>> data = ms.datasets.canada_1971.load_pandas().data
    >>> fits = ms.fit_models("migrants ~ np.log(distance) | csw(origin, destination)", data)
    >>> ms.graphics.plot_coefficients(fits).axes[0].get_yticklabels()[0].get_text()
    'np.log(distance)'
    """
    check_alpha(alpha)
    models, titles = models_and_titles(results, names)
    wanted = as_list(keep)
    frames = [estimates_of(x, title, wanted) for x, title in zip(models, titles, strict=True)]
    terms = shown_terms(models, frames, wanted or None, drop)
    terms = [term for term in terms if wanted or term not in ("Intercept", "const")]
    if not 0 < len(terms) <= MOST_PANELS:
        raise InputError(f"There are {len(terms):,} coefficients to draw. Name some with keep=.")
    values = [
        _intervals(model, frame, alpha, exponentiate).reindex(terms)
        for model, frame in zip(models, frames, strict=True)
    ]
    term_titles = list(readable(terms, labels or {}).values())
    null = float(exponentiate)
    quantity = (
        f"{'Factor' if exponentiate else 'Estimate'}, with its {100 * (1 - alpha):g}% interval"
    )

    if panels or len(models) > len(STYLES):
        grid = Panels(ax, len(terms), min(len(terms), 3), (2.6, 0.7 + 0.2 * len(models)))
        for k, (axes, term) in enumerate(zip(grid.axes, terms, strict=True)):
            by_model = pd.DataFrame([own.loc[term] for own in values])
            _draw(axes, by_model, np.arange(len(models)), BLUE, "o")
            _name_rows(axes, titles, null)
            axes.locator_params(axis="x", nbins=4)
            axes.tick_params(labelleft=k % grid.columns == 0)
        grid.set_labels(term_titles, quantity, "")
        return grid.figure

    ax = one_axes(ax, (6.4, 1.3 + len(terms) * (0.2 + 0.1 * len(models))))
    handles = []
    for k, own in enumerate(values):
        heights = np.arange(len(terms)) + _SPREAD * ((k + 0.5) / len(models) - 0.5)
        handles.append(_draw(ax, own, heights, STYLES[k]["color"], _MARKERS[k]))
    _name_rows(ax, term_titles, null)
    ax.set_xlabel(quantity)
    if len(models) > 1:
        entries = [text(title, 30) for title in titles]
        ax.legend(handles, entries, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure_of(ax)
