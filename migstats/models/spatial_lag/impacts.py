"""LeSage and Thomas-Agnan's impacts: what a change in one zone does to all the flows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from ..._support.errors import InputTypeError
from ..._support.options import check_choice
from ...base.coefficients import spread
from ...formula.parsing import category_column
from ...numerics.arrays import Floats
from .estimation import LagSolution, Regressions
from .pairs import LagSample

Together = Mapping[str, Sequence[str]]
_COLUMNS = ["total", "origin", "destination", "intra", "network"]


def _varies_with(pairs: LagSample, values: Floats) -> int | None:
    """0 for a trait of origins, 1 of destinations, 2 of pairs; None for a constant."""
    fixed = []
    for codes in pairs.codes:
        means = np.bincount(codes, values) / np.bincount(codes)
        fixed.append(np.abs(values - means[codes]).max() <= 1e-10 * np.abs(values).max())
    return None if all(fixed) else [*fixed, True].index(True)


class Impacts:
    def __init__(self, pairs: LagSample, regressions: Regressions, solution: LagSolution) -> None:
        self._filter = regressions.filter
        self._rho = solution.rho
        self._names = list(pairs.terms)
        self._slopes = spread(solution.slopes, regressions.kept)
        self._covariance = spread(solution.covariance, np.append([True] * 3, regressions.kept))
        dummies = {term for term in pairs.terms.values() if _is_zone(term, pairs.ends)}
        self._kinds = {
            name: kind
            for (name, term), values in zip(pairs.terms.items(), pairs.x, strict=True)
            if term not in dummies and (kind := _varies_with(pairs, values)) is not None
        }

    def _unit(self, rho: Floats) -> Floats:
        """The impacts of a slope of 1, for each kind of regressor."""
        sums = self._filter.multipliers(rho)
        zones = np.column_stack([sums, sums[:, 0] - sums[:, 1:].sum(axis=1)])
        return np.vstack([zones, [sums[0, 0], *[np.nan] * 4]])

    @cached_property
    def _units(self) -> Floats:
        return self._unit(self._rho)

    @cached_property
    def _gradients(self) -> Floats:
        h = min(1e-5, self._filter.room(self._rho) / 100)
        ends = [self._unit(self._rho + s) - self._unit(self._rho - s) for s in h * np.eye(3)]
        return np.array(ends) / (2 * h)

    def table(self, together: Together | None, *, errors: bool) -> pd.DataFrame:
        groups = {name: [name] for name in self._kinds} if together is None else together
        if not isinstance(groups, Mapping):
            raise InputTypeError(
                "together= maps a name to a list of the terms that change together."
            )
        rows = []
        for members in groups.values():
            listed = [members] if isinstance(members, str) else list(members)
            for name in listed:
                check_choice("together", name, self._kinds)
            places = np.array([self._names.index(name) for name in listed], dtype=np.intp)
            kinds = [self._kinds[name] for name in listed]
            slopes = self._slopes[places]
            if not errors:
                rows.append(slopes @ self._units[kinds])
                continue
            gradient = np.vstack([slopes @ self._gradients[:, kinds], self._units[kinds]])
            chosen = np.append(np.arange(3), places + 3)
            variance = (self._covariance[np.ix_(chosen, chosen)] @ gradient * gradient).sum(axis=0)
            rows.append(np.sqrt(np.maximum(variance, 0)))
        table = pd.DataFrame(np.reshape(rows, (-1, 5)), list(groups), _COLUMNS)
        return table.drop(columns="intra") if self._filter.hollow else table


def _is_zone(term: str, ends: Sequence[str]) -> bool:
    return ":" not in term and category_column(term) in ends
