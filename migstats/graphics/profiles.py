"""Effects along any axis of a log-linear model, such as age profiles."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

from .._support.errors import InputError
from ..data import frames
from ..models.loglinear.effects.results import Effects, terms_along
from ..models.loglinear.effects.tables import effect_frame
from .canvas import BLUE, GREY, STYLES, Panels, along, chosen_zones, log_scale, text
from .effects import effects_of, intervals_of, shade

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..models.loglinear.results import LogLinearResults
    from .canvas import PanelAxes


@frames.takes_frames()
def plot_effects(
    effects: Effects | LogLinearResults,
    axis: str | None = None,
    *,
    zones: Iterable[Hashable] | None = None,
    bands: bool | None = None,
    ax: PanelAxes | None = None,
) -> Figure:
    """Plot the effects of each term in a panel, as curves over ages and periods.

    Parameters
    ----------
    effects : Effects or LogLinearResults
        The results of a log-linear model, or their ``effects()``.
    axis : str, optional
        Draw only the terms with this axis, and put it along the bottom. By default all terms are
        drawn, along age if they have it.
    zones : list, optional
        The zones that get a curve. A panel names its curves when it has seven at most.
    bands : bool, optional
        Whether to show the 95% intervals of named curves. By default, only if the errors are
        ``"panel"`` ones.
    ax : Axes or array of Axes, optional
        One to divide, or one for each term.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import migstats as ms
    >>> data = ms.datasets.ages_simulated.load_pandas().data
    >>> formula = "migrants ~ origin*destination + origin*age + sex"
    >>> model = ms.LogLinearFlows.from_formula(formula, data, categories=["age"])
    >>> figure = ms.graphics.plot_effects(model.fit(), "age")
    >>> [axes.get_title() for axes in figure.axes]
    ['age', 'origin × age']
    """
    effects = effects_of(effects)
    terms = terms_along(effects, axis)
    if not terms:
        raise InputError(f"The model has no term with {axis or 'an axis'} to draw. Add one.")
    shown = None if zones is None else chosen_zones(effects.ranks()["origin"], zones)
    intervals = intervals_of(effects, bands)
    panels = Panels(ax, len(terms), min(len(terms), 3), (4.6, 2.8))
    panels.set_labels((" × ".join(a.name for a in term) for term, _ in terms), "", "Effect")
    for axes, (term, bottom) in zip(panels.axes, terms, strict=True):
        frame = effect_frame(effects, term, bottom, shown).where(lambda x: x > 0)
        curve = bottom.role in ("age", "period")
        named = frame.shape[1] <= len(STYLES)
        ends = [effect_frame(end, term, bottom, shown) for end in intervals] if named else []
        log_scale(axes, "y", [frame, *ends])
        places = along(axes, frame.index if curve else frame.index.astype(str), 5 if curve else 20)
        axes.axhline(1, color=GREY, linewidth=0.6)
        points = {} if curve and len(frame) > 1 else {"linestyle": "", "marker": "o", "ms": 4}
        if named:
            for (name, values), style in zip(frame.items(), STYLES, strict=False):
                axes.plot(places, values, linewidth=1.3, label=text(name), **style | points)
        else:
            axes.plot(places, frame.to_numpy(), color=BLUE, linewidth=0.6, alpha=0.4, **points)
        for name, style in zip(frame if ends else (), STYLES, strict=False):
            lower, upper = (end[name] for end in ends)
            if points:
                axes.vlines(places, lower, upper, color=style["color"], linewidth=0.8)
            else:
                shade(axes, places, lower, upper, style["color"])
        if named and len(term) > 1:
            lines = axes.lines[1:]
            titles = [*map(text, frame.columns)]
            axes.legend(lines, titles, loc=(1.01, 0.1), frameon=False, fontsize=7)
        if not curve:
            axes.tick_params("x", labelrotation=90 if len(frame) > 4 else 0)
        axes.set_xlabel(text(bottom.name), fontsize=9)
    return panels.figure
