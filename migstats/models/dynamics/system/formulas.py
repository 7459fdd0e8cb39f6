"""A closed system from a formula and a long frame."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ...._support.errors import InputError
from ...._support.messages import names
from ....data.alignment import column_by
from ....data.axes import roles_of
from ....data.columns import ESTIMATE, check_frame, time_column
from ....data.labels import encode, find_labels, recode
from ....data.tabulating import TableOptions, table_from_frame
from ....formula.evaluation import evaluate
from ....formula.outside import bind_outside
from ....formula.parsing import parse
from ....formula.response import flows_of
from .observed import NO_POPULATION, Observed, PopulationLike, from_table


def from_formula(
    formula: str,
    data: pd.DataFrame,
    columns: tuple[str, str, str | None],
    timing: str,
    population: PopulationLike | None,
    duplicates: str,
    namespace: Mapping[str, Any],
    optional: bool = False,
    allow_unknown: bool = False,
) -> Observed:
    """``columns`` are the origin, destination and period. ``optional`` admits flows alone."""
    parsed = parse(formula)
    origin, destination, time = columns
    codes = [code for term in parsed.terms for code in term]
    if population is None and optional and not codes:
        population = NO_POPULATION
    n_expected = 1 if population is None else 0
    if len(codes) != n_expected or parsed.offsets or parsed.absorbed:
        raise InputError(
            "Write the formula as 'migrants ~ pop_origin', or as 'migrants ~ 1' with population=."
        )
    data, namespace = bind_outside(parsed.codes, check_frame(data), namespace)
    time = time_column(data, time)
    axes = [origin, destination] if time is None else [origin, destination, time]
    flows = flows_of(parsed.response, data, namespace)
    options = TableOptions(duplicates=duplicates, marks_zeros=False, unknown=ESTIMATE)
    roles = roles_of((origin, destination), time)
    table, _ = table_from_frame(data, flows, parsed.response, roles, options)
    if population is None:
        people = data[axes].assign(**{codes[0]: evaluate(codes[0], data, namespace)})
        # The rows of totals are gone from the table.
        for name, labels in zip(axes, table.labels, strict=True):
            people = people[recode(*encode(people[name]), labels) >= 0]
        population = column_by(people, codes[0], [origin, *axes[2:]])
        lacking = table.zones[find_labels(table.zones, encode(data[origin])[1]) < 0]
        if 0 < len(lacking) < len(table.labels[1]):
            raise InputError(
                f"{names(lacking)} is never an origin, so it has no population. Check its "
                "spelling, or add a row from it with a flow of 0."
            )
    return from_table(table, population, timing, data, allow_unknown)
