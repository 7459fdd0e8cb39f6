"""Regressors that vary only by the zone at one end, and by period.

All of a zone's flows share its shocks, so such a regressor has only as many independent values as
there are zones. Errors by row or by pair count each flow as one.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...._support.messages import names
from ....data.labels import encode
from ....formula.parsing import mentions
from ....numerics.arrays import Floats, Ints, is_function_of
from ..sample import Sample
from ..state import GravityFit
from .covariance import Errors

# So many first rows settle most regressors, and spare a large table a whole pass.
_FIRST_ROWS = 20_000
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


def _may_allow_for(errors: Errors, sample: Sample, end: int) -> bool:
    """Clusters that hold whole zones cannot be more than the zones."""
    if errors.kind in _BY_ZONE_KINDS:
        return True
    other_end = sample.terms.ends[1 - end]
    fewer = (name for name, count in errors.groups.items() if count <= sample.index.shape[end])
    return errors.kind != "spatial" and any(name != other_end for name in fewer)


def zone_level_cautions(fit: GravityFit) -> list[str]:
    """A sentence for each end that has regressors whose errors ignore its zones' shocks."""
    sample = fit.rows
    ends = sample.terms.ends
    columns = sample.regressors.columns
    if not ends or not isinstance(columns, np.ndarray):
        return []
    keys = ZoneKeys(sample)
    found: dict[int, list[str]] = {}
    for values, term, is_identified in zip(
        columns, sample.terms.names.values(), fit.solution.identified, strict=False
    ):
        # The zones' own dummies are effects, and no clusters can give them errors.
        if is_identified and not any(mentions(term, end) for end in ends):
            end = keys.end_of(values)
            if end is not None and not _may_allow_for(fit.errors, sample, end):
                found.setdefault(end, []).append(term)
    and_period = " and period" * has_periods(sample)
    return [
        f"{names(dict.fromkeys(terms))} varies only by {ends[end]}{and_period}, so its error by "
        "row or by pair is too small. Use cov_type='CR3' with "
        f"cov_kwds={{'groups': {ends[end]!r}}}."
        for end, terms in found.items()
    ]


def has_periods(sample: Sample) -> bool:
    return sample.time is not None and bool(np.ptp(ZoneKeys(sample).periods))
