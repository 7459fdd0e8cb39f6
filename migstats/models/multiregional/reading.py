"""From frames of events and populations to annual rates."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.limits import check_cells
from ..._support.messages import names, plural, quote
from ..._support.warnings import DataWarning, warn
from ...data import words
from ...data.ages import even_ages, is_open_group
from ...data.axes import Axis, Role, roles_of
from ...data.columns import ESTIMATE, check_flows, column, describe_rows, guess_column, numbers
from ...data.labels import encode
from ...data.matrices import USUAL_ENDS
from ...data.populations import codes_on, describe_places, population_by_age
from ...data.rows import drop_totals
from ...data.totals import TOTALS
from ...numerics.arrays import Bools, Floats
from .rates import VitalRates

# Nobody's life expectancy takes them past this age.
_OLDEST_EXPECTED = 115
# A table that ends before this age follows a cohort of children, and is no life table.
_YOUNGEST_END = 15
# Rows coded at a time: the codes of a full table would take several times its own memory.
_BLOCK = 1_000_000


@dataclass(frozen=True)
class RegionalColumns:
    """The user's names for the columns of ``moves`` and of ``regions``."""

    flow: str | None
    roles: Mapping[str, str]

    def with_usual_names(self, frame: pd.DataFrame, wanted: Sequence[str]) -> pd.DataFrame:
        renamed = {self.roles[role]: role for role in wanted if self.roles[role] != role}
        for name, role in renamed.items():
            column(frame, name, role)
        displaced = [role for role in renamed.values() if role in frame and role not in renamed]
        return frame.drop(columns=displaced).rename(columns=renamed) if renamed else frame


def _without_totals(
    moves: pd.DataFrame, regions: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame, int]:
    """Both frames less any total of the regions, ages or sexes, and the number of rows lost."""
    keys = [name for name in ("region", "age", "sex") if name != "sex" or name in regions]
    people = numbers(column(regions, "population", "population"), "Column 'population'")
    kept, _, rows = drop_totals(regions, roles_of((), None, keys), people)
    if len(kept) == len(regions):
        return moves, regions, 0
    is_total = np.zeros(len(moves), dtype=bool)
    for axis in rows.axes:
        totals = regions.loc[~regions[axis.name].isin(axis.labels), axis.name].unique()
        for name in USUAL_ENDS if axis.name == "region" else [axis.name]:
            is_total |= column(moves, name).isin(totals).to_numpy()
    return moves[~is_total], kept, int(is_total.sum()) + len(regions) - len(kept)


def _warn_of_lost_ages(people: Floats, deaths: Floats, ages: pd.Index, width: float) -> None:
    """A bare last age, such as 60, may or may not hold everyone older. Its death rate tells."""
    if is_open_group(ages[-1]) or not deaths[:, -1].any():
        return
    expected = width * (len(ages) - 1) + people[:, -1].sum() / deaths[:, -1].sum()
    if expected > _OLDEST_EXPECTED > width * len(ages) > _YOUNGEST_END:
        warn(
            f"At the death rates of the last age group, {quote(ages[-1])}, those who reach it "
            f"live to {expected:.0f} on average. It must hold everyone older: add the older ages.",
            DataWarning,
        )


def _female(sexes: pd.Index, given: Hashable) -> int:
    if len(sexes) > 2:
        raise InputError(f"Column 'sex' has {names(sexes)}. Keep two sexes, and drop any total.")
    if given is None and len(sexes) == 1:
        if words.says(words.MALE, str(sexes[0])):
            warn(
                "There are only men, so births are taken to be sons by the father's age. If they "
                "are by the mother's age, add the women's rows before projecting.",
                DataWarning,
            )
        return 0
    named = [words.says(words.FEMALE, str(sex)) for sex in sexes]
    found = np.flatnonzero(named if given is None else sexes == given)
    if len(found) != 1:
        raise InputError(f"Say which of the sexes {names(sexes)} gives birth, with female=.")
    return int(found[0])


def _count_moves(
    moves: pd.DataFrame, flow: str, axes: tuple[Axis, ...], census: bool
) -> tuple[Floats, Bools, int]:
    """The counts by sex, age, origin and destination, the cells with a row, and the blanks."""
    keys = [(a.name, a.labels) for a in axes[:-1]]
    keys += [(end, axes[-1].labels) for end in ("origin", "destination")]
    shape = tuple(len(labels) for _, labels in keys)
    check_cells(math.prod(shape), "The table of moves", "Merge regions.", 26)
    counts = np.zeros(shape)
    seen = np.zeros(shape, dtype=bool)
    blanks = 0
    for first in range(0, len(moves), _BLOCK):
        block = moves.iloc[first : first + _BLOCK]
        cells = np.ravel_multi_index([codes_on(block, *key, "moves") for key in keys], shape)
        describe = describe_rows(block, ["origin", "destination", *(a.name for a in axes[:-1])])
        values = numbers(column(block, flow, "flow"), f"Column {quote(flow)}")
        check_flows(values, f"Column {quote(flow)}", describe, unknown=ESTIMATE)
        blank = np.isnan(values)
        if not census and blank.any():
            blank &= block["origin"].to_numpy() != block["destination"].to_numpy()
            if blank.any():
                raise InputError(
                    f"Column {quote(flow)} is missing in {describe(np.flatnonzero(blank))}. A life "
                    "table needs every flow: fill in an estimate, or 0."
                )
        repeated = seen.ravel()[cells] | pd.Index(cells).duplicated()
        if repeated.any():
            raise InputError(
                f"moves repeats a cell in {describe(np.flatnonzero(repeated))}. Keep one year or "
                "average the years; if the rows differ by sex, give regions a column 'sex' too."
            )
        seen.ravel()[cells] = True
        counts.ravel()[cells] = np.nan_to_num(values)
        blanks += int(blank.sum())
    return counts.reshape(-1, *shape[-3:]), seen.reshape(-1, *shape[-3:]), blanks


def _from_transitions(
    counts: Floats, seen: Bools, axes: tuple[Axis, ...], width: float, interval: float
) -> None:
    """Turn counts by age at the census into annual rates by age at the move, in place."""
    present = seen.any(axis=(2, 3))
    totals = counts.sum(axis=-1)
    starts = width * np.arange(counts.shape[1])
    needed = starts >= min(interval, starts[-1])
    absent = ~present & needed
    if absent.any():
        raise InputError(
            f"The transitions have no row for {describe_places(axes[:-1], absent)}. Add them, by "
            "age at the census."
        )
    lacking = (totals > 0) & ~np.einsum("saii->sai", seen)
    if lacking.any():
        raise InputError(
            f"The transitions lack those who stayed in {describe_places(axes, lacking)}. Add rows "
            "whose origin is their destination, or drop interval= if these are a year's moves."
        )
    empty = (totals == 0) & needed[:, None]
    if empty.any():
        warn(
            f"The transitions count nobody from {describe_places(axes, empty)}, so nobody is "
            "taken to leave. Merge the oldest ages or the smallest regions.",
            DataWarning,
        )
    counts /= interval * np.where(totals > 0, totals, 1)[..., None]
    for shares, sums in zip(counts, totals, strict=True):
        known = np.flatnonzero(needed | (sums.any(axis=1) & (starts + width > interval)))
        # Those who moved at some age are, on average, half an interval older at the census.
        place = np.interp(starts + interval / 2, starts[known], np.arange(len(known)))
        observed = shares[known]
        for age, at in enumerate(place):
            shares[age] = (1 - at % 1) * observed[int(at)] + at % 1 * observed[math.ceil(at)]


def _per_head(events: Floats, people: Floats, axes: tuple[Axis, ...], what: str) -> Floats:
    impossible = (events > 0) & (people == 0)
    if impossible.any():
        raise InputError(
            f"There are {what} but a population of zero for {describe_places(axes, impossible)}. "
            "Give the mean population of the year, or merge ages or regions."
        )
    return events / np.where(people > 0, people, 1)


def _warn_of_gaps(seen: Bools, people: Floats, axes: tuple[Axis, ...]) -> None:
    linked = seen.any(axis=(0, 1))
    for own, marked in (
        (axes[:-1], ~seen.any(axis=(2, 3))),
        (axes[-1:], ~(linked | linked.T).any(axis=0)),
    ):
        if marked.any():
            warn(
                f"moves has no row for {describe_places(own, np.asarray(marked))}, so nobody is "
                "taken to move there. Add the missing rows, with zeros if that is true.",
                DataWarning,
            )
    if (people == 0).any():
        warn(
            f"The population is zero for {describe_places(axes, people == 0)}, so those who get "
            "there are taken not to die or give birth. Merge the oldest ages or small regions.",
            DataWarning,
        )


def read_rates(
    moves: pd.DataFrame,
    regions: pd.DataFrame,
    columns: RegionalColumns,
    interval: float | None,
    female: Hashable,
) -> VitalRates:
    of_moves = ("origin", "destination", "age", "sex")
    of_regions = [role for role in columns.roles if role not in USUAL_ENDS]
    moves = columns.with_usual_names(moves, of_moves)
    regions = columns.with_usual_names(regions, of_regions)
    moves, regions, n_totals = _without_totals(moves, regions)
    ages, width = even_ages(list(encode(column(regions, "age"))[1]))
    zones = encode(column(regions, "region"))[1]
    axes: tuple[Axis, ...] = (Axis("age", Role.AGE, ages), Axis("region", Role.ORIGIN, zones))
    mothers = 0
    if "sex" in regions:
        axes = (Axis("sex", Role.CATEGORY, encode(column(regions, "sex"))[1]), *axes)
        mothers = _female(axes[0].labels, female)
    elif "sex" in moves and moves["sex"].nunique() > 1:
        raise InputError("moves has a column 'sex' and regions has none. Give it to both, or none.")
    wanted = ["population", "deaths", "births"]
    wanted += [name for name in ("immigrants", "emigrants") if name in regions]
    arrays = population_by_age(regions, axes, wanted, "regions")
    found = {k: x.reshape(-1, len(ages), len(zones)) for k, x in zip(wanted, arrays, strict=True)}
    people = found["population"]
    none = np.zeros_like(people)
    _warn_of_lost_ages(people, found["deaths"], ages, width)
    mortality = _per_head(found["deaths"], people, axes, "deaths")
    fertility = _per_head(found["births"], people[mothers], axes, "births to women")
    if len(people) == 2 and fertility.any() and not fertility.any(axis=(1, 2)).all():
        childless = axes[0].labels[~fertility.any(axis=(1, 2))]
        warn(
            f"No births are of the sex {names(childless)}, so that sex dies out, and reproduction "
            "and growth are wrong. Put daughters in women's rows and sons in men's, both by the "
            "mother's age.",
            DataWarning,
        )
    emigration = _per_head(found.get("emigrants", none), people, axes, "emigrants")

    flow = guess_column(moves, columns.flow, ("migrants", "flow", "persons")) or "migrants"
    counts, seen, blanks = _count_moves(moves, flow, axes, interval is not None)
    within = np.einsum("saii->sai", counts)
    if interval is None:
        if within.sum() > people.sum() / 2:
            warn(
                "The rows within regions count most of the population, as a census does. If these "
                "are transitions, give their length in years with interval=.",
                DataWarning,
            )
        set_aside = {"on the diagonal": int(np.einsum("saii->sai", seen).sum())}
        within[:] = 0
        _per_head(counts.sum(axis=-1), people, axes, "moves out")
        counts /= np.where(people > 0, people, 1)[..., None]
    else:
        set_aside = {"with a blank count, taken as zero": blanks}
        if blanks:
            warn(
                f"Column {quote(flow)} is blank in {plural(blanks, 'row')}, taken as zero. If the "
                "census suppressed these counts, fill in an estimate.",
                DataWarning,
            )
        _from_transitions(counts, seen, axes, width, interval)
        within[:] = 0
        seen[:] |= ~seen.any(axis=(2, 3), keepdims=True) & seen[:, -1:]
    _warn_of_gaps(seen, people, axes)
    if n_totals:
        set_aside[TOTALS] = n_totals
    return VitalRates(
        axes, width, mothers, people, counts, mortality, fertility, emigration,
        found.get("immigrants", none), interval, set_aside,
    )  # fmt: skip
