"""Plots of fitted against observed flows."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from ..base.likelihood import MeanResults, observed_and_fitted
from ..base.wrapper import unwrap
from ..core.alignment import check_values
from ..core.columns import numbers
from ..core.messages import quote
from ..gravity.residuals import FlowResiduals, fitted_rows
from ..numerics.arrays import Floats, ratio
from .canvas import STYLES, figure_of, figure_text, log_scale, one_axes, scatter, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_fit(results: MeanResults | FlowResiduals, *, ax: Axes | None = None) -> Figure:
    """Plot observed against fitted flows, on scales that are logarithmic from 1 up.

    Parameters
    ----------
    results : GravityResults, LogLinearResults or GlobalModel
        One fitted model.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import migstats as ms
    >>> data = ms.datasets.canada_1971.load_pandas().data
    >>> formula = "migrants ~ np.log(distance) | origin + destination"
    >>> results = ms.GravityModel.from_formula(formula, data).fit()
    >>> figure = ms.graphics.plot_fit(results)
    >>> figure.axes[0].get_ylabel()
    'Observed flow'
    """
    if isinstance(results := unwrap(results), MeanResults):
        observed, fitted = observed_and_fitted(results)
    elif isinstance(results, FlowResiduals):
        rows, fitted = fitted_rows(results)
        observed = rows.y
    else:
        raise TypeError("Give the results of one model, such as family['IIa'] or variants[17].")
    ax = scatter(one_axes(ax, (5.2, 4.8)), fitted, observed)
    low, high = min(fitted.min(), observed.min()), max(fitted.max(), observed.max())
    ax.plot([low, high], [low, high], color="black", linewidth=0.8, label="Equal")
    unit = 1 if high > 10 else 10 ** np.floor(np.log10(high) - 2)
    for scale, axis in ((ax.set_xscale, ax.xaxis), (ax.set_yscale, ax.yaxis)):
        scale("symlog", linthresh=unit, linscale=0.5)
        axis.set_major_formatter(figure_text)
    limits = low / 1.4 - 0.15 * unit, 1.4 * high
    ax.set(xlabel="Fitted flow", ylabel="Observed flow", xlim=limits, ylim=limits)
    ax.legend(frameon=False, loc="upper left")
    return figure_of(ax)


def _by_band(results: FlowResiduals, distance: str, bands: int) -> tuple[Floats, Floats, Floats]:
    """Each band's distance, and its observed and fitted flows over those of independence."""
    rows, fitted = fitted_rows(results)
    lengths = numbers(rows.column(distance, "distance"), f"Column {quote(distance)}")
    check_values(lengths, [rows.row_index], f"Column {quote(distance)}, by row,")
    expected = np.ones(len(lengths))
    for codes in rows.index.codes[: len(rows.terms.ends)]:
        expected *= ratio(np.bincount(codes, rows.y), np.bincount(codes))[codes]
    expected *= rows.y.sum() / expected.sum()
    edges = np.geomspace(lengths.min(), lengths.max(), bands + 1)
    band = np.digitize(lengths, edges[1:-1])
    pairs, logs, base, observed, modelled = (
        np.bincount(band, values) for values in (None, np.log(lengths), expected, rows.y, fitted)
    )
    kept = base > 0
    middles = np.exp(logs[kept] / pairs[kept])
    return middles, observed[kept] / base[kept], modelled[kept] / base[kept]


def plot_decay(
    results: FlowResiduals | Mapping[str, FlowResiduals],
    distance: str = "distance",
    *,
    bands: int = 15,
    ax: Axes | None = None,
) -> Figure:
    """Plot how observed and fitted flows fall with distance.

    In each band of distance, the flows are divided by what the zones' mean outflows and inflows
    alone would give. So any models of the same data can be compared.

    Parameters
    ----------
    results : GravityResults or mapping
        One model, or several by name.
    distance : str
        The column of the model's data.
    bands : int
        The number of bands, of equal width in logs.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Figure

    Notes
    -----
    A band's height is ``sum(M_ij) / sum(k * O_i * D_j)`` over its pairs. ``M_ij`` is the observed
    or fitted flow, ``O_i`` and ``D_j`` are the mean observed flows out of ``i`` and into ``j``, and
    ``k`` makes the products add up to the observed total.

    Examples
    --------
    >>> import migstats as ms
    >>> data = ms.datasets.canada_1971.load_pandas().data
    >>> formula = "migrants ~ np.log(distance) | origin + destination"
    >>> results = ms.GravityModel.from_formula(formula, data).fit()
    >>> figure = ms.graphics.plot_decay(results, bands=8)
    >>> figure.axes[0].get_xlabel()
    'Distance'
    """
    models = results if isinstance(results, Mapping) else {"Fitted": results}
    curves = [_by_band(model, distance, bands) for model in models.values()]
    ax, (middles, observed, _) = one_axes(ax), curves[0]
    handles = ax.plot(middles, np.where(observed > 0, observed, np.nan), "ko", ms=4, zorder=3)
    for (x, _, fitted), style in zip(curves, cycle(STYLES)):
        handles += ax.plot(x, fitted, **style)
    log_scale(ax, "x", middles)
    log_scale(ax, "y", np.concatenate([observed, *(fitted for _, _, fitted in curves)]))
    ax.set(xlabel="Distance", ylabel="Flows, relative to the sizes of the zones")
    # A legend drops a label that starts with an underscore.
    ax.legend(handles, [f" {text(name)}" for name in ("Observed", *models)], frameon=False)
    return figure_of(ax)
