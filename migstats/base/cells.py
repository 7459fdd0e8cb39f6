"""A Poisson fit on its known cells, in the same terms whichever family made it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..data.axes import Axis, HasAxes, Role
from ..data.labels import union
from ..numerics.arrays import Bools, Floats, Ints, Term
from ..numerics.cells import CellIndex, Groups, compress, maximal_terms
from ..numerics.panel_noise import SeriesLayout


@dataclass(frozen=True)
class CellModel(HasAxes):
    """The log mean is the effects of the ``terms``, plus slopes on the ``columns``, plus offsets.

    The axes are the origin, the destination, and every other label that tells the cells apart.
    ``columns`` is (regressors, cells), and ``column_terms`` names the term of each. ``timed`` marks
    those whose term names the period. ``means`` gives the fitted means, when they are wanted.
    """

    axes: tuple[Axis, ...]
    index: CellIndex
    y: Floats
    terms: tuple[Term, ...]
    columns: Floats
    column_terms: tuple[str, ...]
    timed: Bools
    means: Callable[[], Floats]

    @property
    def time_axis(self) -> int | None:
        return next((k for k, axis in enumerate(self.axes) if axis.role == Role.PERIOD), None)

    @property
    def series_term(self) -> Term:
        """A *series* is the cells that differ only in their period."""
        return tuple(k for k in range(len(self.axes)) if k != self.time_axis)

    def on_axes_of(self, other: CellModel) -> CellModel:
        """The same model, with the other's axes first. Both have the same cells, in one order."""
        if self.names == other.names:
            return self
        own = [k for k, name in enumerate(self.names) if name not in other.names]
        axes = (*other.axes, *(self.axes[k] for k in own))
        codes = (*other.index.codes, *(self.index.codes[k] for k in own))
        index = CellIndex(codes, tuple(len(axis.labels) for axis in axes), self.index.size)
        places = [[axis.name for axis in axes].index(name) for name in self.names]
        terms = maximal_terms([places[axis] for axis in term] for term in self.terms)
        return replace(self, axes=axes, index=index, terms=terms)


def zone_ranks(axes: Sequence[Axis]) -> tuple[Ints, Ints, pd.Index]:
    """The place of each origin and each destination among all the zones, and those zones.

    They go by their text, so that what is drawn at random does not depend on their order or type.
    """
    zones = union(axes[0].labels, axes[1].labels)
    zones = zones[np.argsort([str(zone) for zone in zones], kind="stable")]
    return zones.get_indexer(axes[0].labels), zones.get_indexer(axes[1].labels), zones


def unordered_pairs(origins: Ints, destinations: Ints) -> Groups:
    """A group for each pair of codes, which both directions share."""
    extent = int(max(origins.max(), destinations.max())) + 1
    first = np.minimum(origins, destinations).astype(np.intp)
    return compress(first * extent + np.maximum(origins, destinations), extent**2)


def pair_groups(axes: Sequence[Axis], index: CellIndex) -> Groups:
    origins, destinations, _ = zone_ranks(axes)
    return unordered_pairs(origins[index.codes[0]], destinations[index.codes[1]])


def series_layout(axes: Sequence[Axis], series: CellIndex, further: Term) -> SeriesLayout:
    """For cells that are each one series, with their zones on the first two axes."""
    origin_ranks, destination_ranks, zones = zone_ranks(axes)
    origins = origin_ranks[series.codes[0]]
    destinations = destination_ranks[series.codes[1]]
    levels = series.groups(further)

    def find(starts: Ints, ends: Ints, own_levels: Ints) -> Ints:
        keys = pd.Index((origins * len(zones) + destinations) * levels.count + levels.codes)
        found = keys.get_indexer((starts * len(zones) + ends) * levels.count + own_levels)
        return np.where(found == np.arange(series.size), -1, found)

    opposite = find(destinations, origins, levels.codes)
    sibling = find(origins, destinations, (levels.codes + 1) % levels.count)
    return SeriesLayout(origins, destinations, levels.codes, opposite, sibling)
