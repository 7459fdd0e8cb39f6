"""Plots of the multiregional model: pyramids, and where a life is lived."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._support.errors import InputError, InputTypeError
from .._support.options import check_choice
from ..data import frames
from ..data.ages import age_groups
from ..data.columns import check_frame, column
from ..data.labels import encode
from ..models.multiregional.results import MultiregionalResults
from .canvas import BLUE, GREY, ORANGE, STYLES, Panels, chosen_zones, figure_text, text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .canvas import PanelAxes


@frames.takes_frames(population=frames.plain)
def plot_pyramids(
    population: pd.DataFrame,
    *,
    step: int | None = None,
    zones: Iterable[Hashable] | None = None,
    ax: PanelAxes | None = None,
) -> Figure:
    """Plot each region's population by age and sex, with a projection's start in outline.

    Parameters
    ----------
    population : DataFrame
        ``region``, any ``sex``, ``age`` and ``population``, as from ``results.project(steps)``
        or ``results.stable_population``.
    step : int, optional
        The step of a projection to draw. By default, the last.
    zones : list, optional
        The regions to draw. By default all, up to the 100 largest.
    ax : Axes or array of Axes, optional
        One to divide, or one for each region.

    Returns
    -------
    Figure
    """
    data = check_frame(population, "population")
    steps = column(data, "step") if "step" in data or step is not None else pd.Series(0, data.index)
    step = steps.max() if step is None else step
    check_choice("step", step, steps.unique())
    sex = data["sex"] if "sex" in data else pd.Series("Population", data.index)
    keys = [steps, column(data, "region"), sex, column(data, "age")]
    people = column(data, "population").set_axis(pd.MultiIndex.from_arrays(keys)).sort_index()
    sexes = encode(sex)[1]
    if people.index.has_duplicates or len(sexes) > 2:
        raise InputError("Give one row for each region, age and sex, of one year and no totals.")
    groups = age_groups(list(encode(data["age"])[1]))
    ages = list(groups.labels)
    bounds = groups.bounds
    # The last group, which may be open, is drawn as wide as the one before it.
    top = 2 * bounds[-1, 0] - bounds[-2, 0] if len(ages) > 1 else 1
    edges = np.r_[bounds[:, 0], top]
    shown = chosen_zones(people.loc[step].groupby(level=0, observed=True).sum(), zones)
    panels = Panels(ax, len(shown), cell=(2.4, 2.4))
    for axes, region in zip(panels.axes, shown, strict=True):
        for name, side, color in zip(sexes, (-1, 1)[-len(sexes) :], (ORANGE, BLUE), strict=False):
            # The outline is on both sides, and the legend names it once.
            outline = f"Step {steps.min()}" if side > 0 else ""
            layers: dict[int, dict[str, object]] = {
                steps.min(): {"color": "black", "label": outline}
            }
            layers[step] = {"color": color, "fill": True, "alpha": 0.6, "label": text(name)}
            for at, style in reversed(layers.items()):
                values = people.reindex([(at, region, name, age) for age in ages]).to_numpy(float)
                axes.stairs(side * values, edges, orientation="horizontal", **style)
        reach = np.abs(axes.get_xlim()).max()
        axes.set_xlim(-reach * (len(sexes) - 1), reach)
        axes.locator_params(axis="x", nbins=4)
        axes.xaxis.set_major_formatter(lambda value, _: figure_text(abs(value)))
    panels.set_labels(
        shown, f"Population at step {step}" if "step" in data else "Population", "Age"
    )
    panels.legend()
    return panels.figure


@frames.takes_frames()
def plot_life_expectancy(
    results: MultiregionalResults,
    *,
    age: Hashable = 0,
    by: str = "birthplace",
    zones: Iterable[Hashable] | None = None,
    ax: PanelAxes | None = None,
) -> Figure:
    """Plot where a life is lived: the years to be spent in each region, for each sex.

    With more than seven regions, the years are split into those at home and those elsewhere.

    Parameters
    ----------
    results : MultiregionalResults
        The fitted model.
    age : label or number
        The age from which years are counted.
    by : {"birthplace", "residence"}
        Whether a bar is for those born in a region, or those who live there at that age.
    zones : list, optional
        The regions that get a bar. By default all, up to 100.
    ax : Axes or array of Axes, optional
        One to divide, or one for each sex.

    Returns
    -------
    Figure
    """
    if not isinstance(results, MultiregionalResults):
        raise InputTypeError("Give the results of MultiregionalModel(moves, regions).fit().")
    sexes = [None] if results.sexes is None else list(results.sexes)
    shown = chosen_zones(pd.Series(1, results.regions), zones)
    panels = Panels(ax, len(sexes), cell=(4.0, 1.2 + 0.22 * len(shown)))
    for axes, sex in zip(panels.axes, sexes, strict=True):
        years = results.life_expectancy(age, sex=sex, by=by)
        colors = [style["color"] for style in STYLES]
        if len(years) > len(STYLES):
            home = pd.Series(np.diag(years), years.index)
            years = pd.DataFrame({"At home": home, "Elsewhere": years.sum(axis=1) - home})
            colors = [BLUE, GREY]
        left = np.zeros(len(shown))
        rows = np.arange(len(shown))
        for (name, part), color in zip(years.loc[shown].items(), colors, strict=False):
            axes.barh(rows, part, left=left, color=color, edgecolor="white", label=text(name))
            left = left + part.to_numpy()
        axes.set_yticks(rows, [text(name) for name in shown])
        axes.invert_yaxis()
    titles = ["" if sex is None else sex for sex in sexes]
    panels.set_labels(titles, f"Years to be lived from age {age}", by.capitalize())
    panels.legend(panels.axes[0].containers)
    return panels.figure
