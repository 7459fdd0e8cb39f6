"""From formulas and a long frame to the one table of cells that all of them model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import names, plural
from ..._support.warnings import DataWarning, warn
from ...data.axes import Role, roles_of
from ...data.columns import column, holds_numbers, time_column
from ...data.flows import FlowColumns
from ...data.flowtable import FlowTable
from ...data.labels import encode
from ...data.tabulating import TableOptions, table_from_frame
from ...formula.evaluation import columns_used
from ...formula.outside import bind_outside
from ...formula.parsing import Formula, category_column, column_name, mentions, syntax
from ...formula.response import flows_of
from ...formula.shifts import bind_shifts
from ...numerics.arrays import Bools
from ...numerics.cells import compress

TO_SPLIT = "name a period with time=, or a category with categories=[...]"


@dataclass(frozen=True)
class ModelledCells:
    """The table, and the rows ``used`` for it. ``data`` has a column for each lag too."""

    table: FlowTable
    data: pd.DataFrame
    namespace: Mapping[str, Any]
    used: Bools


def _splitting(data: pd.DataFrame, given: Sequence[str], candidates: Iterable[str]) -> list[str]:
    """The candidates that tell apart rows which the given columns do not, in the frame's order."""
    coded = {name: encode(column(data, name)) for name in candidates if name not in given}
    if not coded:
        return []
    # Of a column and a grouping of it, the column is the axis.
    ordered = [(name, encode(data[name])) for name in given]
    ordered += sorted(coded.items(), key=lambda item: -len(item[1][1]))
    cells = np.zeros(len(data), dtype=np.intp)
    count = 1
    added = set()
    for name, (codes, labels) in ordered:
        finer = compress(cells * (len(labels) + 1) + codes + 1, count * (len(labels) + 1))
        if finer.count > count:
            added.add(name)
        cells = finer.codes
        count = finer.count
    return [name for name in data.columns if name in added and name not in given]


def _categories_written(formulas: Sequence[Formula], data: pd.DataFrame) -> list[str]:
    found = []
    for code in (code for formula in formulas for term in formula.terms for code in term):
        name = category_column(code)
        is_bare = column_name(syntax(code)) is not None
        if name is not None and not (is_bare and holds_numbers(column(data, name))):
            found.append(name)
    return list(dict.fromkeys(found))


def find_roles(
    formulas: Sequence[Formula],
    data: pd.DataFrame,
    columns: FlowColumns,
    categories: Sequence[str],
) -> dict[str, Role]:
    """The axes: those named, the formulas' categories that tell rows apart, and any period."""
    listed = np.atleast_1d(categories).tolist()
    time = columns.time
    named = {"origin": columns.origin, "destination": columns.destination, "time": time}
    for argument, name in [*named.items(), *(("categories", name) for name in listed)]:
        if name is not None:
            column(data, name, argument)
    given = [*columns.ends, *filter(None, [time]), *listed]
    further = listed + _splitting(data, given, _categories_written(formulas, data))
    usual = time_column(data, None)
    if time is None and usual is not None and usual not in given:
        terms = (term for formula in formulas for term in formula.terms)
        is_written = any(category_column(code) == usual for term in terms for code in term)
        if further[:1] == [usual]:
            time = further.pop(0)
        elif usual not in further and is_written:
            time = next(iter(_splitting(data, [*given, *further], [usual])), None)
    return roles_of(columns.ends, time, further)


def rows_within(
    chosen: Bools,
    formula: Formula,
    data: pd.DataFrame,
    columns: FlowColumns,
    categories: Sequence[str],
) -> pd.DataFrame:
    """A row that was merely dropped would count as a flow of zero, so it is kept as unknown."""
    ends = [columns.origin, columns.destination]
    inside = np.ones(len(data), dtype=bool)
    for name in find_roles([formula], data, columns, categories):
        labels = data.loc[chosen, ends if name in ends else [name]]
        inside &= data[name].isin(pd.unique(labels.to_numpy().ravel())).to_numpy()
    read = [name for name in data if mentions(formula.response, str(name))]
    return data.assign(**{name: data[name].where(chosen) for name in read})[inside]


def covariate_columns(
    formulas: Sequence[Formula],
    axes: Sequence[str],
    data: pd.DataFrame,
    namespace: Mapping[str, Any],
) -> list[str]:
    """The columns, other than the axes, that the covariates and the offsets read."""
    codes: list[str] = []
    for term in (term for formula in formulas for term in formula.terms):
        if not all(category_column(code) in axes for code in term):
            codes += term
    codes += [code for formula in formulas for code in formula.offsets]
    return [name for name in columns_used(codes, data, namespace) if name not in axes]


def read_cells(
    formulas: Sequence[Formula],
    data: pd.DataFrame,
    namespace: Mapping[str, Any],
    columns: FlowColumns,
    categories: Sequence[str],
    options: TableOptions,
) -> ModelledCells:
    """The table has the axes of all the formulas, and only cells that all of them can fit."""
    if any(formula.absorbed for formula in formulas):
        raise InputError("A log-linear formula has no '|': write its effects as ordinary terms.")
    codes = list(dict.fromkeys(code for formula in formulas for code in formula.codes))
    data, namespace = bind_outside(codes, data, namespace)
    roles = find_roles(formulas, data, columns, categories)
    axes = list(roles)
    time = next((name for name, role in roles.items() if role == Role.PERIOD), None)
    data, namespace, absent = bind_shifts(codes, data, namespace, axes[:2], time, axes[2:])
    extra = covariate_columns(formulas, axes, data, namespace)
    response = formulas[0].response
    table, used = table_from_frame(
        data,
        flows_of(response, data, namespace),
        column_name(syntax(response)) or response,
        roles,
        options,
        incomplete=data[extra].isna().any(axis=1).to_numpy() if extra else None,
    )
    # The first periods are expected to have no lag.
    expected = absent is not None and not data.loc[~absent, extra].isna().any(axis=None)
    lost = table.set_aside.get("with a missing covariate")
    if lost and not expected:
        warn(
            f"{plural(lost, 'row')} set aside for a missing value in "
            f"{names(name for name in extra if data[name].isna().any())}. Fill it to keep them.",
            DataWarning,
        )
    return ModelledCells(table, data, namespace, used)
