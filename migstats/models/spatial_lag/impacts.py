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
from ...numerics.arrays import Floats, Ints
from .estimation import LagSolution, Regressions
from .forms import RHO
from .pairs import LagSample

Together = Mapping[str, Sequence[str]]
_COLUMNS = ["total", "origin", "destination", "intra", "network"]
# What a regressor is a trait of. Each is a row of the impacts of a slope of 1.
_ORIGINS, _DESTINATIONS, _PAIRS = range(3)
# Values that differ by less than this share of the largest are equal.
_ROUNDING = 1e-10
# The step of the numerical derivatives in ρ, and how many must fit in the distance to instability.
_DIFFERENCE = 1e-5
_DIFFERENCES_TO_EDGE = 100


def _is_constant_by(codes: Ints, values: Floats) -> bool:
    means = np.bincount(codes, values) / np.bincount(codes)
    return bool(np.abs(values - means[codes]).max() <= _ROUNDING * np.abs(values).max())


def _trait_of(pairs: LagSample, values: Floats) -> int | None:
    """``_ORIGINS``, ``_DESTINATIONS`` or ``_PAIRS``; None for a constant."""
    by_origin, by_destination = (_is_constant_by(codes, values) for codes in pairs.codes)
    if by_origin and by_destination:
        return None
    if by_origin:
        return _ORIGINS
    if by_destination:
        return _DESTINATIONS
    return _PAIRS


def _is_zone(term: str, ends: Sequence[str]) -> bool:
    return ":" not in term and category_column(term) in ends


class Impacts:
    """Each is a slope times a multiplier, which depends on ρ and on the kind of regressor."""

    def __init__(self, pairs: LagSample, regressions: Regressions, solution: LagSolution) -> None:
        self._filter = regressions.filter
        self._rho = solution.rho
        self._names = list(pairs.terms)
        self._slopes = spread(solution.slopes, regressions.kept)
        known = np.append(np.ones(len(RHO), dtype=bool), regressions.kept)
        self._covariance = spread(solution.covariance, known)
        # Constants and the zones' dummies have no impacts.
        zone_terms = {term for term in pairs.terms.values() if _is_zone(term, pairs.ends)}
        self._kinds: dict[str, int] = {}
        for (name, term), values in zip(pairs.terms.items(), pairs.x, strict=True):
            kind = None if term in zone_terms else _trait_of(pairs, values)
            if kind is not None:
                self._kinds[name] = kind

    def _multipliers_at(self, rho: Floats) -> Floats:
        """The impacts of a slope of 1, as (kinds of regressor, ``_COLUMNS``)."""
        sums = self._filter.multipliers(rho)
        network = sums[:, 0] - sums[:, 1:].sum(axis=1)
        # A trait of pairs belongs to no zone, so its total cannot be split.
        of_pairs = np.full(len(_COLUMNS), np.nan)
        of_pairs[0] = sums[0, 0]
        return np.vstack([np.column_stack([sums, network]), of_pairs])

    @cached_property
    def _multipliers(self) -> Floats:
        return self._multipliers_at(self._rho)

    @cached_property
    def _gradients(self) -> Floats:
        """The multipliers' derivatives in each ρ, by central differences."""
        rho = self._rho
        h = min(_DIFFERENCE, self._filter.least_eigenvalue(rho) / _DIFFERENCES_TO_EDGE)
        differences = [
            self._multipliers_at(rho + step) - self._multipliers_at(rho - step)
            for step in h * np.eye(len(RHO))
        ]
        return np.array(differences) / (2 * h)

    def _errors(self, places: Ints, kinds: list[int]) -> Floats:
        """By the delta method, in the three ρ and the slopes at these places."""
        by_rho = self._slopes[places] @ self._gradients[:, kinds]
        gradient = np.vstack([by_rho, self._multipliers[kinds]])
        chosen = np.append(np.arange(len(RHO)), places + len(RHO))
        covariance = self._covariance[np.ix_(chosen, chosen)]
        variances = ((covariance @ gradient) * gradient).sum(axis=0)
        return np.asarray(np.sqrt(np.maximum(variances, 0)))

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
            if errors:
                rows.append(self._errors(places, kinds))
            else:
                rows.append(self._slopes[places] @ self._multipliers[kinds])
        table = pd.DataFrame(np.reshape(rows, (-1, len(_COLUMNS))), list(groups), _COLUMNS)
        return table.drop(columns="intra") if self._filter.without_diagonal else table
