"""The absorbed effects of a fit, level by level."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from ..._support.warnings import IdentificationWarning, warn
from ...numerics.arrays import Bools, Floats, Ints
from ...numerics.cells import locate
from ...numerics.extrapolation import Indeterminacy, find_indeterminacy
from ...numerics.layouts import ListLayout
from .estimation import GravitySolution
from .sample import Regressors, Sample

# A regressor with a smaller part in a vanishing combination is there by rounding alone.
_ROUNDING = 1e-6


class AbsorbedEffects:
    """``offered`` has the separated rows too, and ``fitted`` has not."""

    def __init__(self, offered: Sample, fitted: Sample, solution: GravitySolution) -> None:
        self.offered = offered
        self.fitted = fitted
        self.solution = solution

    @cached_property
    def layout(self) -> ListLayout:
        return ListLayout(self.fitted.index, self.fitted.effects)

    @cached_property
    def offered_layout(self) -> ListLayout:
        if self.offered is self.fitted:
            return self.layout
        return ListLayout(self.offered.index, self.offered.effects)

    @cached_property
    def values(self) -> Floats:
        """In the order of ``layout``. Every term but the first has a mean of zero."""
        parts = self.solution.effects_on(self.layout)
        for part in parts[1:]:
            parts[0] += part.mean()
            part -= part.mean()
        return np.concatenate([np.empty(0), *parts])

    @cached_property
    def doubtful(self) -> Bools:
        """The parameters that ``indeterminacy`` is about; it moves none of the others."""
        every_row = np.ones(len(self.fitted.y), dtype=bool)
        return self.fitted.doubtful(every_row) | ~self.solution.identified

    def doubtful_columns(self, regressors: Regressors) -> Floats:
        return regressors.jacobian(self.solution.slopes, self.doubtful)

    @cached_property
    def indeterminacy(self) -> Indeterminacy:
        columns = self.doubtful_columns(self.fitted.regressors)
        return find_indeterminacy(self.layout, columns, self.solution.identified[self.doubtful])

    def spanning(self) -> Bools:
        """The identified regressors that take part in spanning an unidentified one."""
        columns = self.doubtful_columns(self.fitted.regressors)
        largest_changes = np.abs(self.indeterminacy.slopes).max(axis=1)
        root_mean_squares = np.sqrt((columns**2).mean(axis=1))
        parts = np.zeros(len(self.doubtful))
        parts[self.doubtful] = largest_changes * root_mean_squares
        return (parts > _ROUNDING) & self.solution.identified

    def _labels(self, term: tuple[int, ...], keys: Ints) -> pd.Index:
        sample = self.fitted
        codes = np.unravel_index(keys, [sample.index.shape[axis] for axis in term])
        levels = [
            sample.labels[axis][own].rename(sample.names[axis])
            for axis, own in zip(term, codes, strict=True)
        ]
        return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)

    def _warn_if_not_unique(self) -> None:
        rank = self.solution.rank - self.solution.identified.sum()
        free = self.layout.n_levels - rank
        fixed_by_centring = max(len(self.fitted.effects) - 1, 0)
        if free > fixed_by_centring:
            warn(
                f"The absorbed effects need {free:,} normalisations, more than centring gives, so "
                "these are one of many equivalent sets. Only their sums over a row are identified.",
                IdentificationWarning,
            )

    def labelled(self) -> dict[str, pd.Series]:
        """Each term's effects; -inf for a level whose rows are all separated."""
        self._warn_if_not_unique()
        sample = self.fitted
        layout = self.layout
        written = {frozenset(term): ":".join(term) for term in sample.terms.absorbed}
        effects = {}
        for k, term in enumerate(sample.effects):
            name = written[frozenset(sample.names[axis] for axis in term)]
            keys = self.offered_layout.keys[k]
            found = locate(layout.keys[k], keys)
            values = np.where(found >= 0, self.values[layout.slices[k]][found], -np.inf)
            effects[name] = pd.Series(values, self._labels(term, keys), name=name)
        return effects
