"""Plots of fitted against observed flows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from .._support.errors import InputTypeError
from .._support.messages import quote
from ..base.likelihood import MeanResults, observed_and_fitted
from ..data.alignment import check_values
from ..data.columns import numbers
from ..models.gravity.residuals import FlowResiduals, fitted_rows
from ..numerics.absorb import NormalEquations
from ..numerics.arrays import Floats, Ints, ratio
from ..numerics.cells import CellIndex
from ..numerics.layouts import ListLayout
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
    if isinstance(results, MeanResults):
        observed, fitted = observed_and_fitted(results)
    elif isinstance(results, FlowResiduals):
        rows, fitted = fitted_rows(results)
        observed = rows.y
    else:
        raise InputTypeError(
            "Give the results of one model, such as family['IIa'] or variants[17]."
        )
    ax = scatter(one_axes(ax, (5.2, 4.8)), fitted, observed)
    low = min(fitted.min(), observed.min())
    high = max(fitted.max(), observed.max())
    ax.plot([low, high], [low, high], color="black", linewidth=0.8, label="Equal")
    unit = 1 if high > 10 else 10 ** np.floor(np.log10(high) - 2)
    for scale, axis in ((ax.set_xscale, ax.xaxis), (ax.set_yscale, ax.yaxis)):
        scale("symlog", linthresh=unit, linscale=0.5)
        axis.set_major_formatter(figure_text)
    limits = low / 1.4 - 0.15 * unit, 1.4 * high
    ax.set(xlabel="Fitted flow", ylabel="Observed flow", xlim=limits, ylim=limits)
    ax.legend(frameon=False, loc="upper left")
    return figure_of(ax)


def _without_distance(flows: Floats, ends: Sequence[Ints], lengths: Floats) -> Floats:
    """The flows that the zones' push and pull would give if distance did not matter.

    The zones' totals will not do: close neighbours swell them, which hides the decay nearby.
    """
    live = np.logical_and.reduce([np.bincount(codes, flows)[codes] > 0 for codes in ends])
    y = flows[live] / flows[live].mean()
    codes = [own[live] for own in ends]
    index = CellIndex(tuple(codes), tuple(int(own.max()) + 1 for own in codes), len(y))
    layout = ListLayout(index, [(k,) for k in range(len(codes))])
    costs = np.array([lengths[live] / lengths.max(), np.log(lengths[live] / lengths.max())])
    mu = y + 0.1 * (y == 0)
    for _ in range(30):
        working = np.log(mu) + y / mu - 1
        left = np.vstack([working, costs])
        NormalEquations(layout, mu).partial_out(left)
        # The small ridge gives no slope to a distance that the zones' effects absorb.
        gram = (left * mu) @ left.T / mu.sum()
        slopes = np.linalg.solve(gram[1:, 1:] + 1e-12 * np.eye(2), gram[1:, 0])
        logs = working - left[0] + slopes @ left[1:]
        mu, before = np.exp(np.clip(logs, -30, 30)), mu
        if np.abs(mu - before).sum() < 1e-6 * len(mu):
            break
    sizes = np.zeros(len(flows))
    sizes[live] = special.softmax(logs - slopes @ costs) * flows.sum()
    return sizes


def _by_band(
    results: FlowResiduals, distance: str, bands: int, observed: bool = False
) -> tuple[Floats, Floats]:
    """Each band's distance, and its fitted or observed flows over those without decay."""
    rows, fitted = fitted_rows(results)
    lengths = numbers(rows.column(distance, "distance"), f"Column {quote(distance)}")
    check_values(lengths, [rows.row_index], f"Column {quote(distance)}, by row,")
    edges = np.geomspace(lengths.min(), lengths.max(), bands + 1)
    band = np.unique(np.digitize(lengths, edges[1:-1]), return_inverse=True)[1]
    flows = rows.y if observed else fitted
    base = np.bincount(
        band, _without_distance(flows, rows.index.codes[: len(rows.terms.ends)], lengths)
    )
    middles = np.exp(np.bincount(band, np.log(lengths)) / np.bincount(band))
    return middles[base > 0], ratio(np.bincount(band, flows), base)[base > 0]


def plot_decay(
    results: FlowResiduals | Mapping[str, FlowResiduals],
    distance: str = "distance",
    *,
    bands: int = 15,
    ax: Axes | None = None,
) -> Figure:
    """Plot how observed and fitted flows fall with distance.

    In each band of distance, the flows are divided by what the zones' push and pull would give
    if distance did not matter. So any models of the same data can be compared.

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
    or fitted flow. ``O_i`` and ``D_j`` are the effects of origins and destinations in a Poisson
    regression of those flows on distance and its log, and ``k`` makes the products add up to the
    total. The line of a power or an exponential is therefore that function, averaged in each band,
    whichever zones lie close together.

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
    middles, observed = _by_band(next(iter(models.values())), distance, bands, observed=True)
    ax = one_axes(ax)
    handles = ax.plot(middles, np.where(observed > 0, observed, np.nan), "ko", ms=4, zorder=3)
    for (x, fitted), style in zip(curves, cycle(STYLES)):
        handles += ax.plot(x, fitted, **style)
    log_scale(ax, "x", middles)
    log_scale(ax, "y", np.concatenate([observed, *(fitted for _, fitted in curves)]))
    ax.set(xlabel="Distance", ylabel="Flows, relative to the sizes of the zones")
    # A legend drops a label that starts with an underscore.
    ax.legend(handles, [f" {text(name)}" for name in ("Observed", *models)], frameon=False)
    return figure_of(ax)
