"""Plots of fitted against observed flows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from .._support.errors import InputTypeError
from .._support.messages import quote
from .._support.warnings import warn_not_converged
from ..base.likelihood import MeanResults, observed_and_fitted
from ..data.alignment import check_values
from ..data.columns import numbers
from ..models.gravity.residuals import FlowResiduals, fitted_rows
from ..numerics.arrays import Floats, Ints
from ..numerics.cells import CellIndex
from ..numerics.layouts import choose_layout
from ..numerics.newton import Problem
from ..numerics.poisson import fit_poisson
from ..numerics.separation import find_support
from .canvas import STYLES, figure_of, figure_text, log_scale, one_axes, scatter, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The regression behind ``plot_decay`` only has to be as exact as a picture.
_TOL = 1e-6
_MAX_STEPS = 100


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
    # The scales are linear below 1, or for small flows, below a hundredth or so of the largest.
    unit = 1 if high > 10 else 10 ** np.floor(np.log10(high) - 2)
    for scale, axis in ((ax.set_xscale, ax.xaxis), (ax.set_yscale, ax.yaxis)):
        scale("symlog", linthresh=unit, linscale=0.5)
        axis.set_major_formatter(figure_text)
    # The margin is a factor, and a step on the linear part so that zeros stand clear of the edge.
    limits = (low / 1.4 - 0.15 * unit, 1.4 * high)
    ax.set(xlabel="Fitted flow", ylabel="Observed flow", xlim=limits, ylim=limits)
    ax.legend(frameon=False, loc="upper left")
    return figure_of(ax)


def _without_distance(flows: Floats, ends: Sequence[Ints], lengths: Floats) -> Floats:
    """The flows that the zones' push and pull would give if distance did not matter.

    The zones' totals will not do: close neighbours swell them, which hides the decay nearby.
    """
    if not ends:
        # A model without zones has no push and pull to allow for.
        return np.full(len(flows), flows.mean())
    shape = tuple(int(codes.max()) + 1 for codes in ends)
    index = CellIndex(tuple(ends), shape, len(flows))
    terms = [(axis,) for axis in range(len(ends))]
    relative = lengths / lengths.max()
    costs = np.array([relative, np.log(relative)])
    # A zone without flows is left out, and a distance that the zones' effects absorb has no slope.
    support, identified = find_support(index, terms, flows > 0, costs)
    kept = support.kept
    layout = choose_layout(index.take(kept), terms)
    problem = Problem(flows[kept], costs[np.ix_(identified, kept)], separable=not support.exact)
    fit = fit_poisson(layout, problem, _TOL, _MAX_STEPS)
    if not fit.converged:
        warn_not_converged(
            "The regression for the zones' push and pull in plot_decay",
            fit.iterations,
            remedy="Merge the zones that have few flows.",
        )
    zone_effects = layout.unpack(layout.expand(fit.effects))
    sizes = np.zeros(len(flows))
    sizes[kept] = special.softmax(zone_effects) * flows.sum()
    return sizes


def _by_band(
    results: FlowResiduals, distance: str, bands: int, observed: bool = False
) -> tuple[Floats, Floats]:
    """Each band's distance, and its fitted or observed flows over those without decay."""
    rows, fitted = fitted_rows(results)
    flows = rows.y if observed else fitted
    lengths = numbers(rows.column(distance, "distance"), f"Column {quote(distance)}")
    check_values(lengths, [rows.row_index], f"Column {quote(distance)}, by row,")
    ends = rows.index.codes[: len(rows.terms.ends)]

    edges = np.geomspace(lengths.min(), lengths.max(), bands + 1)
    # Only the bands that hold a pair are numbered.
    _, band = np.unique(np.digitize(lengths, edges[1:-1]), return_inverse=True)
    geometric_means = np.exp(np.bincount(band, np.log(lengths)) / np.bincount(band))
    with_decay = np.bincount(band, flows)
    without_decay = np.bincount(band, _without_distance(flows, ends, lengths))
    shown = without_decay > 0
    return geometric_means[shown], with_decay[shown] / without_decay[shown]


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
