"""Who adopts a policy and when, and which rows can show its effect.

A *unit* is what adopts: a zone at one end, or else a pair. A *cohort* is the units that adopt in
one period.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.messages import names, plural, quote
from ...._support.warnings import DataWarning, warn
from ....data.axes import Axis, Role
from ....data.columns import numbers
from ....data.labels import encode, recode
from ....data.totals import TOTALS, Naming, naming_of
from ....numerics.arrays import Bools, Ints, Term
from ....numerics.cells import CellIndex
from ..building import MISSING, warn_of_missing
from ..evidence import labelled_cells
from ..inference.zone_level import ZoneKeys
from ..sample import Sample

NEVER = np.iinfo(np.int32).max
_ALWAYS = "of pairs that are always treated"
_NO_CONTROLS = "in periods without an untreated pair"


@dataclass(frozen=True)
class Adoption:
    """Each row's period and cohort, as positions among the ``labels`` of the periods.

    ``end`` is that of the zones that adopt, and None if pairs do.
    """

    sample: Sample
    periods: Ints
    cohorts: Ints
    labels: pd.Index
    end: int | None

    @property
    def is_treated(self) -> Bools:
        return self.periods >= self.cohorts

    @property
    def clock(self) -> Ints:
        """Each period's distance from the first. Whole numbers, such as years, may have gaps."""
        if self.labels.dtype.kind not in "iuf" or (self.labels % 1).any():
            return np.arange(len(self.labels))
        elapsed = np.asarray(self.labels - self.labels[0], dtype=np.intp)
        return np.asarray(elapsed // np.gcd.reduce(elapsed))


def _read_policy(sample: Sample, policy: str) -> tuple[Sample, Bools]:
    for name, argument in ((policy, "policy"), (sample.time or "", "time")):
        missing = sample.column(name, argument).isna().to_numpy()
        if missing.any():
            warn_of_missing(int(missing.sum()), [name])
            sample = sample.keep(~missing, MISSING)
    values = numbers(sample.column(policy), f"Column {quote(policy)}")
    wrong = np.flatnonzero((values != 0) & (values != 1))
    if len(wrong):
        raise InputError(
            f"Column {quote(policy)} is neither 0 nor 1 in {sample.describe(wrong)}. Make it 1 "
            "where the policy is in force, and 0 elsewhere."
        )
    return sample, values == 1


def _without_total_period(sample: Sample) -> Sample:
    periods = sample.column(sample.time or "", "time")
    totals = [label for label in periods.unique() if naming_of(label) is Naming.TOTAL]
    if totals:
        warn(f"{names(totals)} is a total and no period, so it is left out.", DataWarning)
    return sample.keep(~periods.isin(totals).to_numpy(), TOTALS)


def _first_period(units: Ints, periods: Ints, marked: Bools) -> Ints:
    """For each row, the first period in which its unit is marked."""
    first = np.full(int(units.max()) + 1, NEVER)
    np.minimum.at(first, units[marked], periods[marked])
    return np.asarray(first[units])


def _cohorts(sample: Sample, policy: str, axes: Sequence[Axis], unit: Term, time: int) -> Ints:
    """Each row's period of adoption, by all the data: a row without a flow may still give it."""
    data = sample.data
    codes = np.array([recode(*encode(data[axes[k].name]), axes[k].labels) for k in (*unit, time)])
    values = numbers(data[policy], f"Column {quote(policy)}")
    is_known = (codes >= 0).all(axis=0) & ~np.isnan(values)
    is_known |= sample.used
    shape = tuple(len(axes[k].labels) for k in unit)
    index = CellIndex(tuple(np.maximum(codes[:-1, is_known], 0)), shape, int(is_known.sum()))
    units = index.groups(tuple(range(len(unit)))).codes
    periods = codes[-1, is_known]
    cohorts = _first_period(units, periods, values[is_known] == 1)

    is_dated = np.bincount(units, periods == cohorts - 1) > 0
    has_earlier = np.bincount(units, periods < cohorts) > 0
    adopts = np.bincount(units, cohorts != NEVER) > 0
    n_undated = int(np.count_nonzero(adopts & has_earlier & ~is_dated))
    if n_undated:
        warn(
            f"For {plural(n_undated, 'adopter')}, {quote(policy)} is not given in the period "
            "before its first 1, so adoption may be dated too late. Add those rows with NaN flows.",
            DataWarning,
        )
    return cohorts[sample.used[is_known]]


def read_adoption(sample: Sample, policy: str) -> Adoption:
    sample.zone_codes("An event study")
    if sample.time is None:
        raise InputError("An event study needs periods. Name their column with time=.")
    sample, is_treated = _read_policy(_without_total_period(sample), policy)
    axes, index = labelled_cells(sample)
    time = [axis.role for axis in axes].index(Role.PERIOD)
    periods = index.codes[time].astype(np.intp)
    series_term = tuple(k for k in range(len(axes)) if k != time)
    series = index.groups(series_term).codes
    end = ZoneKeys(sample).end_of(is_treated.astype(float))
    cohorts = _cohorts(sample, policy, axes, series_term if end is None else (end,), time)
    reversals = np.flatnonzero((periods >= cohorts) & ~is_treated)
    if len(reversals):
        raise InputError(
            f"{quote(policy)} goes back to 0 in {sample.describe(reversals)}. An event study "
            "needs a policy that stays in force: drop those pairs, or their periods after its end. "
            f"The periods were taken in the order {names(axes[time].labels)}."
        )

    always = _first_period(series, periods, ~is_treated) == NEVER
    no_controls = ~always & (np.bincount(periods, ~is_treated)[periods] == 0)
    kept = ~(always | no_controls)
    if not is_treated[kept].any():
        raise InputError(
            f"No pair adopts {quote(policy)} while another is still without it, so there is "
            "nothing to compare. The data need periods before adoption, and untreated pairs."
        )
    for lost, reason in ((always, _ALWAYS), (no_controls, _NO_CONTROLS)):
        if lost.any():
            text = f"{plural(int(lost.sum()), 'row')} {reason} set aside: they show no effect."
            warn(text, DataWarning)
    sample = sample.keep(~always, _ALWAYS).keep(kept[~always], _NO_CONTROLS)
    # A cohort that has no treated row left is only a control.
    cohorts = np.where(np.isin(cohorts, cohorts[kept & is_treated]), cohorts, NEVER)
    return Adoption(sample, periods[kept], cohorts[kept], axes[time].labels, end)
