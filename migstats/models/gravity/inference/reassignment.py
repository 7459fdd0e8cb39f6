"""Giving each row the value that a regressor has between two other zones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.messages import names, quote
from ....base.cells import zone_ranks
from ....formula.parsing import mentions
from ....numerics.arrays import Floats, Ints, is_function_of
from ..evidence import labelled_cells
from ..sample import Regressors, Sample
from .regions import DISTANCE, distance_matrix
from .zone_level import ZoneKeys

# The regressor is said to be unlike its placebos if a correlation of it lies this many of their
# standard deviations above their mean, and by this much.
_DEVIATIONS = 3
_MATERIAL = 0.1


def find_coefficient(sample: Sample, name: str) -> int:
    """The position of a coefficient, named by itself, by its term, or by a column that it reads."""
    terms = sample.terms.names
    found = [k for k, (own, term) in enumerate(terms.items()) if name in (own, term)]
    found = found or [k for k, term in enumerate(terms.values()) if mentions(term, str(name))]
    if len(found) != 1:
        among = np.array(list(terms))[found] if found else terms
        raise InputError(f"{quote(name)} must name one coefficient. Choose among {names(among)}.")
    return found[0]


def _absolute_product(one: Floats, other: Floats) -> float:
    return float(abs(one @ other))


class Reassignment:
    """One regressor of a sample, and the rows that hold its values for other zones."""

    def __init__(self, sample: Sample, position: int) -> None:
        self._sample = sample
        self._position = position
        self.name = list(sample.terms.names)[position]
        self._columns = sample.regressors.jacobian()
        self.values = self._columns[position]
        axes, index = labelled_cells(sample)
        origins, destinations, self.zones = zone_ranks(axes)
        self._ends = origins[index.codes[0]], destinations[index.codes[1]]
        self._layers = index.groups(tuple(range(2, len(axes)))).codes.astype(np.intp)
        # A zone's own regressor can be read from any of its rows.
        end = ZoneKeys(sample).end_of(self.values)
        self._deciding = (0, 1) if end is None else (end,)
        keys = self._keys(*self._ends)
        distinct, self._holders, codes = np.unique(keys, return_index=True, return_inverse=True)
        self._lookup = pd.Index(distinct)
        if not is_function_of(self.values, codes):
            raise InputError(
                f"{self.name} differs between rows of one pair and period, so it cannot be moved "
                "between zones. Add the column that tells those rows apart after '|'."
            )
        if is_function_of(self.values, self._layers):
            raise InputError(f"{self.name} is the same for all zones, so it has no placebo.")

    def _keys(self, *ends: Ints) -> Ints:
        keys = self._layers
        for end in self._deciding:
            keys = keys * len(self.zones) + ends[end]
        return keys

    def sources(self, of_origins: Ints, of_destinations: Ints) -> Ints:
        """Each row's source once its zones are replaced by others; -1 if there is no such row."""
        keys = self._keys(of_origins[self._ends[0]], of_destinations[self._ends[1]])
        found = self._lookup.get_indexer(keys)
        return np.where(found >= 0, self._holders[found], -1)

    def draw(self, rng: np.random.Generator) -> Ints:
        """Zones that only send, or only receive, change places among themselves."""
        sends, receives = (np.bincount(end, minlength=len(self.zones)) > 0 for end in self._ends)
        kinds = sends + 2 * receives
        others = np.arange(len(self.zones))
        for kind in np.unique(kinds):
            others[kinds == kind] = rng.permutation(np.flatnonzero(kinds == kind))
        return self.sources(others, others)

    def sample_with(self, sources: Ints) -> Sample:
        own = self._sample.regressors
        moved = own.take(sources)
        place = self._position - own.width
        columns = own.columns
        decays = list(own.decays)
        if place >= 0:
            decays[place] = moved.decays[place]
        else:
            columns = self._columns[: own.width].copy()
            columns[self._position] = self.values[sources]
        regressors = Regressors(columns, tuple(decays), own.offset)
        return replace(self._sample, regressors=regressors).keep(sources >= 0, "without a placebo")

    def _centred(self, values: Floats) -> Floats:
        """Less each period's mean, and of unit length. What is missing becomes 0."""
        known = ~np.isnan(values)
        counts = np.maximum(np.bincount(self._layers, known), 1)
        means = np.bincount(self._layers, np.nan_to_num(values)) / counts
        centred = np.nan_to_num(values - means[self._layers])
        length = np.linalg.norm(centred)
        is_constant = length <= 1e-9 * np.linalg.norm(values[known])
        return np.zeros(len(values)) if is_constant else centred / length

    def _smoothness(self) -> Callable[[Floats], float]:
        """The correlation of a flow's value with that of a flow from, or to, the nearest zone."""
        distances = distance_matrix(self._sample, self.zones, DISTANCE)
        np.fill_diagonal(distances, np.inf)
        nearest = distances.argmin(axis=1)
        same = np.arange(len(nearest))
        moves = [(nearest, same), (same, nearest)]
        neighbours = [self.sources(*moves[end]) for end in self._deciding]
        return lambda x: float(np.mean([x[rows >= 0] @ x[rows[rows >= 0]] for rows in neighbours]))

    @property
    def has_distances(self) -> bool:
        return DISTANCE in self._sample.data

    def traits(self) -> dict[str, Callable[[Floats], float]]:
        """Correlations that reassigning would destroy, by what each says of the regressor."""
        traits = {"is smooth in space": self._smoothness()} if self.has_distances else {}
        for name, other in zip(self._sample.terms.names, self._columns, strict=True):
            if name != self.name:
                centred = self._centred(other)
                traits[f"is related to {name}"] = partial(_absolute_product, centred)
        return traits

    def centred(self, sources: Ints | None = None) -> Floats:
        if sources is None:
            return self._centred(self.values)
        return self._centred(np.where(sources >= 0, self.values[sources], np.nan))


def stands_out(observed: Floats, placebos: Floats) -> np.ndarray:
    """For each trait, given the placebos' as (draws, traits)."""
    excess = observed - placebos.mean(axis=0)
    return np.asarray(excess > np.maximum(_DEVIATIONS * placebos.std(axis=0), _MATERIAL))
