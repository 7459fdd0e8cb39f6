"""Figures, grids of panels, scales and labels that all the plots share."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Hashable, Iterable, Sequence
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support.errors import InputError
from .._support.limits import check_memory
from .._support.messages import names
from .._support.warnings import DataWarning, warn
from ..data.alignment import positions_of
from ..data.labels import plain_labels
from ..geography.geometry import read_zones
from ..tables.plain import one_line

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

    PanelAxes = Axes | Sequence[Axes] | np.ndarray

# Okabe and Ito's colours. Lines differ in their dashes too, for print in grey.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREY = "#777777"
STYLES: list[dict[str, Any]] = [
    {"color": color, "linestyle": dashes}
    for color, dashes in zip(
        (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "black"),
        ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (1, 3)), (0, (8, 4))),
        strict=True,
    )
]
MOST_PANELS = 100
# More than any axis spans that has ticks within its decades.
_MOST_DECADES = 10
# A report draws without pyplot, which would open windows and keep the figures.
detached: ContextVar[bool] = ContextVar("detached", default=False)


def text(label: object, width: int = 0) -> str:
    """A label as it is written: two dollar signs would start mathematics."""
    written = one_line(str(label))
    return (textwrap.fill(written, width) if width else written).replace("$", r"\$")


def _figure(size: tuple[float, float]) -> Any:
    if detached.get():
        from matplotlib.figure import Figure

        return Figure(size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def figure_of(ax: Axes) -> Any:
    return ax.figure.figure


def one_axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    ax = _figure(size).add_subplot() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def scatter(ax: Axes, x: np.ndarray, y: np.ndarray) -> Axes:
    """Many points are drawn small and faint, and as an image within a vector file."""
    check_memory(80 * len(x), f"A plot of {len(x):,} points", "Merge zones.")
    many = len(x) > 1000
    size = 2 if many else 4
    alpha = 0.3 if many else 0.7
    ax.plot(x, y, "o", color=BLUE, markersize=size, alpha=alpha, markeredgewidth=0, rasterized=many)
    return ax


class Panels:
    """Small multiples: in a new figure, in the axes given, or inside the one axes given."""

    def __init__(
        self,
        ax: PanelAxes | None,
        count: int,
        columns: int = 0,
        cell: tuple[float, float] = (2.0, 1.65),
    ) -> None:
        check_memory(500_000 * count, f"A plot of {count:,} panels", "Choose fewer with zones=.")
        self.columns = columns or min(
            count, max(3 if count in (5, 6, 9) else 4, math.ceil(math.sqrt(count)))
        )
        rows = math.ceil(count / self.columns)
        self._own = ax is None
        self._host = None
        given = np.asarray(ax).ravel()
        if ax is None:
            scale = max(1.0, 6 / (cell[0] * self.columns)) if count < 3 else 1.0
            figure = _figure((scale * cell[0] * self.columns + 0.4, scale * cell[1] * rows + 0.7))
            figure.get_layout_engine().set(hspace=0.07)
            self.axes = [figure.add_subplot(rows, self.columns, k + 1) for k in range(count)]
        elif len(given) >= count:
            self.axes = list(given[:count])
        elif len(given) == 1:
            self._host = given[0]
            width = 1 / self.columns
            height = 1 / rows
            self._host.set_axis_off()
            places = (divmod(k, self.columns) for k in range(count))
            boxes = (
                ((c + 0.2) * width, 1 - (r + 0.8) * height, 0.75 * width, 0.6 * height)
                for r, c in places
            )
            self.axes = [self._host.inset_axes(box) for box in boxes]
        else:
            raise InputError(
                f"The plot has {count} panels, and ax= {len(given)}. Give one, or {count}."
            )
        self.figure = figure_of(self.axes[0])
        for axes in self.axes:
            axes.spines[["top", "right"]].set_visible(False)
            axes.tick_params(labelsize=8)

    def set_labels(self, titles: Iterable[Hashable], x: str, y: str) -> None:
        for axes, title in zip(self.axes, titles, strict=True):
            axes.set_title(text(title, 28), fontsize=9, pad=3)
        if self._own:
            self.figure.supxlabel(text(x), fontsize=10)
            self.figure.supylabel(text(y), fontsize=10)
        else:
            self.axes[-1].set_xlabel(text(x))
            self.axes[0].set_ylabel(text(y, 20))

    def legend(self, handles: Sequence[Artist] | None = None) -> None:
        handles = handles or self.axes[0].get_legend_handles_labels()[0]
        letters = sum(len(str(handle.get_label())) + 8 for handle in handles)
        rows = math.ceil(letters / (15 * self.figure.get_figwidth()))
        options = {
            "handles": handles,
            "ncols": math.ceil(len(handles) / max(rows, 1)),
            "frameon": False,
            "fontsize": 9,
        }
        if self._own:
            self.figure.legend(loc="outside upper center", **options)
        elif self._host is not None:
            self._host.legend(loc="lower center", bbox_to_anchor=(0.5, 1), **options)
        else:
            self.axes[0].legend(**options | {"ncols": 1})


def chosen_zones(sizes: pd.Series, zones: Iterable[Hashable] | None) -> pd.Index:
    if zones is not None:
        wanted = plain_labels([zones] if isinstance(zones, str) else zones)
        return sizes.index[positions_of(wanted, sizes.index, "The model")]
    if len(sizes) > MOST_PANELS:
        warn(f"Only the {MOST_PANELS} largest zones are drawn. Choose with zones=.", DataWarning)
    return sizes.index[sizes.index.isin(sizes.fillna(0).nlargest(MOST_PANELS).index)]


def zone_shapes(
    zones: pd.Index, boundaries: GeoDataFrame, zone: str | None
) -> tuple[GeoSeries, np.ndarray]:
    """The zones' shapes, no finer than a figure shows, and a point inside each."""
    labels, geometry = read_zones(boundaries, zone)
    shapes = geometry.iloc[positions_of(zones, labels, "The map")].reset_index(drop=True)
    blank = (shapes.isna() | shapes.is_empty).to_numpy()
    if blank.any():
        raise InputError(f"The map has an empty shape for {names(zones[blank])}. Give it one.")
    west, south, east, north = shapes.total_bounds
    points = shapes.representative_point()
    return shapes.simplify(max(east - west, north - south) / 1500), np.c_[points.x, points.y]


def figure_text(value: float, _: float | None = None) -> str:
    return f"{value:,.10g}".replace("-", "−")


def _ticks_in_a_decade(low: float, high: float) -> tuple[float, ...]:
    """The more decades an axis spans, the fewer labels each has room for."""
    if high < 5 * low:
        # From 0.51 to 1.9, the next choice would leave the tick 1 alone.
        return (1, 1.5, 2, 3, 5, 7)
    if high < 40 * low:
        return (1, 2, 5)
    if high < 400 * low:
        return (1, 3)
    return (1,)


def log_ticks(axis: Axis, low: float, high: float) -> None:
    """Plain numbers on a logarithmic axis, however little it spans."""
    from matplotlib import ticker

    if high < 3 * low:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    else:
        subs = _ticks_in_a_decade(low, high)
        # Left to count its own room, a small panel would drop ticks until one is left.
        numticks = _MOST_DECADES if high < 10**_MOST_DECADES * low else None
        axis.set_major_locator(ticker.LogLocator(subs=subs, numticks=numticks))
    axis.set_major_formatter(figure_text)
    axis.set_minor_locator(ticker.NullLocator())


def log_scale(ax: Axes, which: str, values: ArrayLike) -> None:
    shown = np.asarray(values, dtype=float)
    shown = shown[np.isfinite(shown) & (shown > 0)]
    low, high = (shown.min(), shown.max()) if len(shown) else (1, 1)
    margin = max(high / low, 1.1) ** 0.05
    ax.set(**{f"{which}scale": "log", f"{which}lim": (low / margin, high * margin)})
    log_ticks(getattr(ax, f"{which}axis"), low, high)


def along(ax: Axes, labels: pd.Index, most: int = 8) -> np.ndarray:
    """Positions for periods or ages, and their ticks."""
    from matplotlib import ticker

    if pd.api.types.is_numeric_dtype(labels):
        ax.xaxis.set_major_locator(ticker.MaxNLocator(most, integer=True, steps=[1, 2, 5, 10]))
        ax.xaxis.set_major_formatter("{x:g}")
        return labels.to_numpy(dtype=float)
    shown = range(0, len(labels), math.ceil(len(labels) / most))
    ax.set_xticks(shown, [text(name) for name in labels.astype(str)[shown]])
    return np.arange(len(labels))
