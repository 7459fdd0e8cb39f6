"""Scenarios held to given totals, which may stand in for effects that were never fitted."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.messages import names
from ..data.by_zone import tidy_by_zone
from ..data.columns import column, describe_rows, require_labels, time_column
from ..data.ipf import ipf
from ..data.labels import encode, find_labels, plain_labels, recode
from ..data.totals import named_like_totals
from ..formula.design import Design
from ..formula.evaluation import columns_used
from ..formula.parsing import category_column
from ..numerics.absorb import NormalEquations
from ..numerics.arrays import Bools, Floats, Ints, Term
from ..numerics.cells import CellIndex
from ..numerics.extrapolation import Indeterminacy, find_levels
from ..numerics.layouts import ListLayout

Totals: TypeAlias = pd.Series | pd.DataFrame | Mapping[Hashable, float]
Margins: TypeAlias = dict[tuple[str, ...], pd.Series]


@dataclass(frozen=True)
class Structure:
    """A fit as sets of effects. ``offered`` lists the cells fitted as zero too."""

    names: Sequence[str]
    labels: Sequence[pd.Index]
    terms: Sequence[Term]
    layout: ListLayout
    fitted: CellIndex
    offered: CellIndex
    y: Floats
    mu: Floats
    information: Floats
    n_slopes: int

    def index_of(self, data: pd.DataFrame) -> CellIndex:
        """Codes are -1 for a label that is new or missing, and 0 on an axis without a column."""
        codes = tuple(
            recode(*encode(column(data, name)), labels)
            if name in data or any(axis in term for term in self.terms)
            else np.zeros(len(data), np.intp)
            for axis, (name, labels) in enumerate(zip(self.names, self.labels, strict=True))
        )
        return CellIndex(codes, self.fitted.shape, len(data))

    def levels_of(self, index: CellIndex) -> tuple[Ints, Bools]:
        """For each term and row, its coefficient or -1, and whether its level is new."""
        levels = find_levels(self.layout, self.terms, index)
        new = np.zeros(levels.shape, dtype=bool)
        for k, term in enumerate(self.terms):
            new[k] = ~np.isin(index.keys(term), self.offered.keys(term))
            for axis in term:
                new[k] |= index.codes[axis] < 0
        return np.where(new, -1, levels), new


def _indexed_totals(given: Totals, data: pd.DataFrame, end: str) -> pd.Series:
    """By zone, and by any further columns of the scenario that the totals name."""
    zones = encode(column(data, end))[1]
    what = f"The totals of {end!r}"
    if isinstance(given, pd.DataFrame) and given.shape[1] > 2 and end in given:
        given = given.set_index([end, *(x for x in given.columns[:-1] if x != end)]).iloc[:, 0]
    if not (isinstance(given, pd.Series) and given.index.nlevels > 1):
        time = time_column(data, None)
        periods = None if time is None else encode(data[time])[1]
        given = tidy_by_zone(given, zones, periods, what, "total")
    if isinstance(given, pd.DataFrame):
        is_title = given.shape[1] == 1 and given.columns.name not in data.columns
        given = given.iloc[:, 0] if is_title else given.stack()
    if end in given.index.names[1:]:
        given = given.swaplevel(0, end)
    own = plain_labels(given.index.get_level_values(0))
    return given[(find_labels(own, zones) >= 0) | ~named_like_totals(own)]


def read_totals(data: pd.DataFrame, ends: Sequence[str], *totals: Totals | None) -> Margins:
    margins = {}
    for end, given in zip(ends, totals, strict=True):
        if given is None:
            continue
        given = _indexed_totals(given, data, end)
        further = list(given.index.names[1:])
        if any(name in ends or name not in data.columns for name in further):
            raise InputError(
                f"The totals of {end!r} have the levels {given.index.names}. Put the zone first, "
                "and name each further level after its column, such as 'year'."
            )
        margins[end, *further] = given.rename_axis([end, *further])
    if not margins:
        raise InputError("Give origin_totals=, destination_totals= or both.")
    return margins


def _groups(data: pd.DataFrame, keys: Sequence[str]) -> Ints:
    codes = np.zeros(len(data), np.intp)
    for name in keys:
        own, labels = encode(column(data, name))
        require_labels(own, name, data)
        codes = pd.factorize(codes * len(labels) + own)[0]
    return codes


def is_fixed(data: pd.DataFrame, keys: Sequence[str], margins: Margins) -> bool:
    """Whether an effect of these columns is the same throughout each total of some margin."""
    return any(_groups(data, [*m, *keys]).max() == _groups(data, m).max() for m in margins)


def _refusal(keys: Sequence[str], data: pd.DataFrame, new: Bools) -> InputError:
    levels = data.loc[new, list(keys)].drop_duplicates().itertuples(index=False, name=None)
    return InputError(
        f"The term {':'.join(keys)!r} has {names(x if len(x) > 1 else x[0] for x in levels)}, "
        "unseen in the fitted data, and the totals given do not determine its effect. Totals by "
        "origin or by destination settle an effect of that end and of the further levels of their "
        "index, such as the year. Give such totals, drop these rows, or refit without the term."
    )


def with_stand_ins(
    data: pd.DataFrame, design: Design, offsets: Sequence[str], margins: Margins
) -> pd.DataFrame:
    """Put a fitted level for a new one among dummy regressors, where the totals undo the choice."""
    changed = data.copy(deep=False)
    for name, labels in design.recipe.categories.items():
        if name not in data or not (new := recode(*encode(data[name]), labels) < 0).any():
            continue
        for term in (*design.recipe.terms, *((code,) for code in offsets)):
            keys = list(columns_used(term, data, design.namespace))
            if name in keys:
                if not (all(map(category_column, term)) and is_fixed(data, keys, margins)):
                    raise _refusal(keys, data, new)
                changed[name] = data[name].astype(object).mask(new, labels[-1]).infer_objects()
    return changed


def effect_logs(
    structure: Structure,
    values: Floats,
    indeterminacy: Indeterminacy,
    data: pd.DataFrame,
    columns: Floats,
    margins: Margins,
) -> Floats:
    """The sum of the effects that the totals leave open; -inf in a zero margin."""
    levels, new = structure.levels_of(structure.index_of(data))
    keys = [[structure.names[axis] for axis in term] for term in structure.terms]
    needed = np.array([not is_fixed(data, own, margins) for own in keys], dtype=bool)
    for k in np.flatnonzero(needed & new.any(axis=1)):
        raise _refusal(keys[k], data, new[k])
    live = (levels[needed] >= 0).all(axis=0)
    logs = np.where(live, values[levels[needed]].sum(axis=0), -np.inf)
    if (
        live.any()
        and (moves := indeterminacy.moves(levels[needed][:, live], columns[:, live])).any()
    ):
        # Equally good estimates may differ only by what scaling to the totals removes.
        groups = tuple(_groups(data[live], margin) for margin in margins)
        index = CellIndex(groups, tuple(int(g.max()) + 1 for g in groups), len(moves))
        layout = ListLayout(index, tuple((k,) for k in range(len(groups))))
        left = np.array(moves.T / np.maximum(np.abs(moves).max(axis=0), 1)[:, None], order="C")
        NormalEquations(layout, np.ones(len(moves))).partial_out(left)
        lost = np.flatnonzero(np.abs(left).max(axis=0) > 1e-5)
        if len(lost):
            raise InputError(
                f"The fit and the totals do not determine {describe_rows(data[live])(lost)}, which "
                "needs an effect or a coefficient that is not identified. Give the totals of both "
                "ends, or refit without that term."
            )
    return logs


def rebalanced(
    mean: pd.Series, data: pd.DataFrame, margins: Margins, ends: Sequence[str], rescale: bool
) -> pd.Series:
    """Scale the rows of each pair, or of each pair and period, by the factors of an IPF."""
    keys = list(dict.fromkeys([*ends, *(name for margin in margins for name in margin)]))
    known = mean.notna().to_numpy()
    for name in keys:
        require_labels(np.where(known, encode(column(data, name))[0], 0), name, data)
    groups = mean[known].groupby([column(data, name).to_numpy()[known] for name in keys])
    seed = groups.sum().rename_axis(keys)
    totals = {key if len(key) > 1 else key[0]: given for key, given in margins.items()}
    factors = (ipf(seed, totals, rescale=rescale).fitted / seed).fillna(0).to_numpy()
    scaled = mean.to_numpy(copy=True)
    scaled[known] *= factors[groups.ngroup().to_numpy()]
    return pd.Series(scaled, index=mean.index)
