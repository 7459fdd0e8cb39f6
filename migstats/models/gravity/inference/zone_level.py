"""Regressors that vary by zone and period, and not by pair.

All of a zone's flows share its shocks, so such a regressor has only as many independent values as
there are zones. Errors by row or by pair count each flow as one.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import compress

import numpy as np

from ...._support.messages import names
from ....base.assumptions import sampled_ends
from ....base.zone_traits import follow_zones
from ....data.labels import encode
from ....formula.parsing import mentions
from ....numerics.arrays import Bools, Floats, Ints, is_function_of
from ....numerics.cells import CellIndex
from ..sample import Sample
from ..state import GravityFit
from .covariance import ErrorOptions, Errors

# So many first rows settle most regressors, and spare a large table a whole pass.
_FIRST_ROWS = 20_000
# Only so many regressors are projected on the zones' effects, which keeps that quick.
_MOST_EXAMINED = 10
_BY_ZONE_KINDS = ("dyadic", "jackknife")


class ZoneKeys:
    """Each row's zone and period, as one key for each end."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample

    @cached_property
    def periods(self) -> Ints:
        sample = self._sample
        if sample.time is None:
            return np.zeros(len(sample.y), dtype=np.int8)
        if sample.time in sample.names:
            return sample.index.codes[sample.names.index(sample.time)]
        return encode(sample.column(sample.time))[0] + 1

    def of(self, end: int, rows: slice = slice(None)) -> Ints:
        index = self._sample.index
        return self.periods[rows].astype(np.intp) * index.shape[end] + index.codes[end][rows]

    def end_of(self, values: Floats) -> int | None:
        """The end whose zone, with the period, decides the values; None unless just one does."""
        first = slice(_FIRST_ROWS)
        ends = [
            end
            for end in (0, 1)
            if is_function_of(values[first], self.of(end, first))
            and is_function_of(values, self.of(end))
        ]
        return ends[0] if len(ends) == 1 else None

    @cached_property
    def open_ends(self) -> list[int]:
        """The ends that have no effect for each zone and period."""
        sample = self._sample
        period = [sample.time] if np.ptp(self.periods) else []
        absorbed = [set(term) for term in sample.terms.absorbed]
        wanted = [{end, *period} for end in sample.terms.ends]
        return [end for end in (0, 1) if not any(wanted[end] <= term for term in absorbed)]

    def follow_zones(self, columns: Sequence[Floats]) -> Bools:
        """Whether each column varies mostly with the zones of the open ends; judged on a sample."""
        if not (self.open_ends and len(columns)):
            return np.zeros(len(columns), dtype=bool)
        given = self._sample.index
        origins, destinations = sampled_ends(self._sample.axes)
        rows = np.flatnonzero(origins[given.codes[0]] & destinations[given.codes[1]])
        if not len(rows):
            return np.zeros(len(columns), dtype=bool)
        codes = given.codes[0][rows], given.codes[1][rows], self.periods[rows].astype(np.intp)
        index = CellIndex(codes, (*given.shape[:2], int(codes[2].max()) + 1), len(rows))
        absorbed = [end for end in (0, 1) if end not in self.open_ends]
        return follow_zones(np.array([x[rows] for x in columns]), index, absorbed)

    def errors_for_open_ends(self) -> ErrorOptions:
        if len(self.open_ends) == 2:
            return ErrorOptions("jackknife")
        return ErrorOptions("CR3", {"groups": self._sample.terms.ends[self.open_ends[0]]})


def _may_allow_for(errors: Errors, sample: Sample, end: int) -> bool:
    """Clusters that hold whole zones cannot be more than the zones."""
    other_end = sample.terms.ends[1 - end]
    fewer = (name for name, count in errors.groups.items() if count <= sample.index.shape[end])
    return errors.kind != "spatial" and any(name != other_end for name in fewer)


def _advice(options: ErrorOptions) -> str:
    further = f" with cov_kwds={options.cov_kwds!r}" if options.cov_kwds else ""
    return (
        f"so its error by row or by pair is too small. Use cov_type={options.cov_type!r}{further}."
    )


def zone_level_cautions(fit: GravityFit) -> list[str]:
    """A sentence for each kind of regressor whose errors ignore the shocks of its zones."""
    sample = fit.rows
    ends = sample.terms.ends
    columns = sample.regressors.columns
    if not ends or not isinstance(columns, np.ndarray) or fit.errors.kind in _BY_ZONE_KINDS:
        return []
    keys = ZoneKeys(sample)
    if not keys.open_ends:
        return []
    terms = list(sample.terms.names.values())
    by_end: dict[int | None, list[int]] = {0: [], 1: [], None: []}
    for k in np.flatnonzero(fit.solution.identified[: len(columns)]):
        # The zones' own dummies are effects, and no clusters can give them errors.
        if not any(mentions(terms[k], end) for end in ends):
            by_end[keys.end_of(columns[k])].append(int(k))

    def listed(places: Iterable[int]) -> str:
        return names(dict.fromkeys(terms[k] for k in places))

    and_period = " and period" * has_periods(sample)
    cautions = [
        f"{listed(by_end[end])} varies only by {ends[end]}{and_period}, "
        + _advice(ErrorOptions("CR3", {"groups": ends[end]}))
        for end in (0, 1)
        if by_end[end] and not _may_allow_for(fit.errors, sample, end)
    ]
    if not all(_may_allow_for(fit.errors, sample, end) for end in keys.open_ends):
        others = by_end[None][:_MOST_EXAMINED]
        following = list(compress(others, keys.follow_zones([columns[k] for k in others])))
        if following:
            cautions.append(
                f"{listed(following)} varies mostly with the zones, rather than with their pairs, "
                + _advice(keys.errors_for_open_ends())
            )
    return cautions


def has_periods(sample: Sample) -> bool:
    return sample.time is not None and bool(np.ptp(ZoneKeys(sample).periods))
