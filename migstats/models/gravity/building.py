"""From a formula and a frame, or from arrays, to a checked sample."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import names, plural, quote, set_aside_note
from ..._support.warnings import DataWarning, recording, warn
from ...data.axes import Axis, Role, roles_of
from ...data.columns import (
    Describe,
    SetAside,
    check_flows,
    column,
    describe_rows,
    missing_column,
    own_copy,
    time_column,
)
from ...data.labels import encode
from ...data.ordering import encode_in_order
from ...data.repeats import warn_of_repeats
from ...data.rows import code_rows
from ...data.totals import TOTALS
from ...formula.design import Design
from ...formula.evaluation import columns_used, evaluate
from ...formula.outside import bind_outside
from ...formula.parsing import (
    Formula,
    FormulaTerm,
    category_column,
    column_name,
    column_or_code,
    syntax,
)
from ...formula.response import is_logged
from ...formula.shifts import NO_SOURCE, bind_shifts
from ...formula.subsets import OUTSIDE
from ...numerics.arrays import Bools, Floats, Ints
from ...numerics.cells import CellIndex
from .decay import Decay, parse_decay
from .sample import Regressors, Sample, Terms

MISSING = "with a missing value"
UNKNOWN = "with an unknown flow"
NO_LOG = "with a zero flow, which has no log"
# Each row is a flow of its own, so a total of these may be modelled beside its parts.
_STRATA = (Role.PERIOD, Role.AGE, Role.CATEGORY)


# What formulas of the same rows work out once: their cells, and the warnings about those.
Memo: TypeAlias = dict[Hashable, Any]


@dataclass(frozen=True)
class RowOptions:
    """What the user has said of the rows. ``categories`` stay so even if they hold numbers."""

    origin: str | None = "origin"
    destination: str | None = "destination"
    time: str | None = None
    diagonal: str = "exclude"
    weights: str | None = None
    categories: tuple[str, ...] = ()


def warn_of_missing(lost: int, columns: Sequence[str], ends: Sequence[str] = ()) -> None:
    text = f"{plural(lost, 'row')} set aside for a missing value in {names(columns)}."
    text += " Fill it to keep them."
    if set(columns) & set(ends):
        text += " If a zone is called 'NA', read the file with keep_default_na=False."
    warn(text, DataWarning)


def zone_columns(data: pd.DataFrame, origin: str | None, destination: str | None) -> list[str]:
    if origin is None and destination is None:
        return []
    if origin is None or destination is None or origin == destination:
        raise InputError("origin= and destination= must name two columns, or both be None.")
    for argument, name in (("origin", origin), ("destination", destination)):
        if name not in data.columns:
            no_zones = "pass origin=None, destination=None for data without zones"
            raise missing_column(name, data, f"Name the right one with {argument}=, or {no_zones}.")
    return [origin, destination]


def _absorbed_columns(formula: Formula) -> tuple[tuple[str, ...], ...]:
    for code in (code for term in formula.absorbed for code in term):
        if category_column(code) is None:
            raise InputError(
                f"Cannot absorb {code}: after '|' come columns and their interactions, such as "
                "'origin:year + destination'. Put its values in a column first."
            )
    return tuple(tuple(category_column(code) or "" for code in term) for term in formula.absorbed)


def evaluate_regressors(
    design: Design,
    written: Sequence[FormulaTerm],
    decays: Sequence[Decay],
    offsets: Sequence[str],
    data: pd.DataFrame,
    describe: Describe,
) -> Regressors:
    return Regressors(
        design.columns_of(data, describe, written),
        tuple(decay.evaluated(design, data, describe) for decay in decays),
        design.total(offsets, data, describe),
    )


def _drop_missing(
    rows: SetAside, gaps: Mapping[str, Bools], y: Floats, ends: Sequence[str]
) -> None:
    rows.drop(np.isnan(y), UNKNOWN)
    faulty = [name for name, missing in gaps.items() if (missing & rows.used).any()]
    if faulty:
        warn_of_missing(sum(rows.drop(gaps[name], MISSING) for name in faulty), faulty, ends)


def _drop_flows_without_log(
    code: str, logs: Floats, data: pd.DataFrame, namespace: Mapping[str, object], rows: SetAside
) -> None:
    known = data[columns_used([code], data, namespace)].notna().all(axis=1).to_numpy()
    undefined = np.flatnonzero(np.isnan(logs) & known & rows.used)
    if len(undefined):
        raise InputError(
            f"{code} has no value in {describe_rows(data)(undefined)}, since a negative number has "
            "no log. Correct these rows, or for net flows use np.arcsinh."
        )
    warn_of_lost_zeros(rows.drop(np.isneginf(logs), NO_LOG))


def warn_of_lost_zeros(zeros: int) -> None:
    if zeros:
        warn(
            f"OLS on logs loses {plural(zeros, 'zero flow')}, which biases it. "
            "method='poisson' keeps them.",
            DataWarning,
        )


def _read_weights(
    code: str,
    data: pd.DataFrame,
    namespace: Mapping[str, object],
    rows: SetAside,
    describe: Describe,
) -> Floats:
    weights = evaluate(code, data, namespace)
    bad = np.flatnonzero(rows.used & ~((weights >= 0) & (weights < np.inf)))
    if len(bad):
        raise InputError(
            f"The weight {code} is negative or not finite in {describe(bad)}. Correct it."
        )
    rows.drop(weights == 0, "with a weight of zero")
    return weights[rows.used]


@dataclass(frozen=True)
class BoundFormula:
    """A formula with its data, in which any lags and the script's own variables are columns.

    ``absent`` marks the rows whose lag or reverse has no row to come from.
    """

    formula: Formula
    data: pd.DataFrame
    namespace: Mapping[str, object]
    ends: Sequence[str]
    options: RowOptions
    absent: Bools | None

    def sample(
        self, subset: Bools | None = None, part: Bools | None = None, memo: Memo | None = None
    ) -> tuple[Sample, Design]:
        """On a subset of the rows, or on one ``part`` of that. Lags may come from any row."""
        options = self.options
        rows = subset if part is None else part
        sample, design = from_formula(
            self.formula,
            self.data if rows is None else self.data[rows],
            self.namespace,
            self.ends,
            options.weights,
            options.diagonal,
            absent=self.absent if rows is None or self.absent is None else self.absent[rows],
            categories=options.categories,
            time=options.time,
            memo=memo,
            whole=None if subset is None else self.data,
        )
        outside = {} if subset is None or subset.all() else {OUTSIDE: int((~subset).sum())}
        return replace(sample, set_aside=outside | sample.set_aside), design


def bind(
    formula: Formula, data: pd.DataFrame, namespace: Mapping[str, object], options: RowOptions
) -> BoundFormula:
    ends = zone_columns(data, options.origin, options.destination)
    codes = [*formula.codes, *filter(None, [options.weights])]
    data, namespace = bind_outside(codes, data, namespace)
    absorbed = [category_column(code) for term in formula.absorbed for code in term]
    further = [x for x in dict.fromkeys([*absorbed, *options.categories]) if x and x not in ends]
    time = time_column(data, options.time)
    if time is not None:
        column(data, time, "time")
    data, namespace, absent = bind_shifts(codes, data, namespace, ends, time, further)
    return BoundFormula(formula, data, namespace, ends, options, absent)


def read_sample(
    formula: Formula, data: pd.DataFrame, namespace: Mapping[str, object], options: RowOptions
) -> tuple[Sample, Design]:
    """For a formula as a user writes it, which may have lags and the script's own variables."""
    return bind(formula, data, namespace, options).sample()


def with_arguments(
    formula: Formula, data: pd.DataFrame, offset: str | None, weights: str | None = None
) -> tuple[Formula, str | None]:
    """The formula with ``offset=``, and the code of ``weights=``. Its text names both."""
    if offset is not None:
        code = column_or_code(offset, data, "offset")
        text = f"{formula.text}, with the offset {code}"
        formula = replace(formula, text=text, offsets=(*formula.offsets, code))
    if weights is not None:
        weights = column_or_code(weights, data, "weights")
        formula = replace(formula, text=f"{formula.text}, weighted by {weights}")
    return formula, weights


def _coded(
    data: pd.DataFrame, ends: Sequence[str], axes: Sequence[str], y: Floats
) -> tuple[tuple[Axis, ...], CellIndex, Bools | None]:
    """The axes, each row's cell, and the rows that are totals."""
    roles = roles_of(ends, None, axes[len(ends) :])
    coded = code_rows(data, roles, y, complete=False, kept_roles=_STRATA)
    return coded.axes, coded.index.narrowed(), coded.totals


def from_formula(
    formula: Formula,
    data: pd.DataFrame,
    namespace: Mapping[str, object],
    ends: Sequence[str],
    weights: str | None = None,
    diagonal: str = "exclude",
    required: Sequence[str] = (),
    absent: Bools | None = None,
    categories: Sequence[str] = (),
    time: str | None = None,
    memo: Memo | None = None,
    whole: pd.DataFrame | None = None,
) -> tuple[Sample, Design]:
    """Rows that lack a ``required`` column are set aside even if the formula does not use it.

    So are ``absent`` ones, whose lag or reverse has no row to come from. If the data are a subset,
    it is the ``whole`` that should list every pair.
    """
    data = own_copy(data)
    absorbed = _absorbed_columns(formula)
    decays = [parse_decay(text) for text in formula.calls]
    axes = list(dict.fromkeys([*ends, *(name for term in absorbed for name in term)]))
    y = evaluate(formula.response, data, namespace)
    memo = {} if memo is None else memo
    key = formula.response, *axes
    if key not in memo:
        memo[key] = _coded(data, ends, axes, y)
    found_axes, index, totals = memo[key]
    codes = index.codes
    labels = [axis.labels for axis in found_axes]
    also = [*formula.offsets, *(code for decay in decays for code in decay.arguments)]
    inputs = columns_used([*(c for term in formula.terms for c in term), *also], data, namespace)

    rows = SetAside(np.ones(len(data), dtype=bool))
    if totals is not None:
        rows.drop(totals, TOTALS)
    if ends and diagonal == "exclude" and labels[0].equals(labels[1]):
        rows.drop((codes[0] == codes[1]) & (codes[0] >= 0), "on the diagonal")
    if absent is not None:
        rows.drop(absent, NO_SOURCE)
    gaps = {name: own < 0 for name, own in zip(axes, codes, strict=True)}
    for name in (*inputs, *required, *columns_used([weights] if weights else [], data, namespace)):
        gaps[name] = column(data, name).isna().to_numpy()
    if is_logged(formula.response):
        _drop_flows_without_log(formula.response, y, data, namespace, rows)
    _drop_missing(rows, gaps, y, ends)
    in_data = describe_rows(data, ends)
    given = None if weights is None else _read_weights(weights, data, namespace, rows, in_data)

    def describe(found: Ints) -> str:
        return in_data(np.flatnonzero(rows.used)[found])

    response = column_name(syntax(formula.response)) or formula.response
    y = y[rows.used]
    # Whether it may be negative depends on the method, and so is checked by the fit.
    check_flows(y, f"Column {quote(response)}", describe, signed=True)
    if not y.any():
        remedy = "Check the column of flows."
        if rows.reasons.get("on the diagonal"):
            remedy += " To model moves within zones, use GravityModel with diagonal='include'."
        note = set_aside_note(rows.reasons)
        raise InputError(f"No positive flow is left in {quote(response)}. {note} {remedy}")
    frame = data[inputs] if rows.used.all() else data[inputs].loc[rows.used]
    # The constant fixes the reference categories even where the effects absorb it.
    written = tuple(term for term in formula.terms if term or not absorbed)
    coded = ((), *written) if absorbed else written
    bare = {category_column(code) for term in written for code in term}
    levels = {name: encode(frame[name])[1] for name in ends if name in bare}
    levels |= {name: encode_in_order(frame[name])[1] for name in categories if name in bare}
    keys = list(dict.fromkeys([*axes, *filter(None, [time_column(data, None)])]))
    design = Design.learn(
        coded,
        frame,
        namespace,
        categories=levels,
        also=also,
        identity=lambda: data.loc[rows.used, keys],
    )
    regressors = evaluate_regressors(design, written, decays, formula.offsets, frame, describe)
    regressors = replace(regressors, decays=tuple(d.with_own_unit() for d in regressors.decays))
    parameters = design.column_names(written) | {decay.text: decay.text for decay in decays}
    if not parameters and not absorbed:
        raise InputError("The formula has nothing to estimate. Keep at least the constant, 1.")
    terms = Terms(
        formula.text, response, parameters, design.recipe, written, formula.offsets, absorbed,
        tuple(ends), diagonal,
        references=tuple(design.kept_references()), time=time,
    )  # fmt: skip
    checked = key, np.packbits(rows.used).tobytes()
    if checked not in memo:
        cells = index.take(rows.used)
        with recording() as cautions:
            if ends and y.min() > 0 and whole is None:
                _warn_of_absent_zeros(data, index.codes, labels)
            elif ends and y.min() > 0 and whole is not None:
                _check_whole_for_zeros(whole, ends, evaluate(formula.response, whole, namespace))
            if ends:
                warn_of_repeats(data, axes, cells, y, rows.used)
        memo[checked] = cells, cautions
    cells, cautions = memo[checked]
    for text, category in cautions.items():
        warn(text, category)
    sample = Sample(terms, data, rows.used, rows.reasons, y, regressors, given, found_axes, cells)
    return sample, design


def _check_whole_for_zeros(whole: pd.DataFrame, ends: Sequence[str], y: Floats) -> None:
    if not (y <= 0).any():
        # Any other warning is of rows that the user has left out.
        with recording():
            axes, index, _ = _coded(whole, ends, ends, y)
        _warn_of_absent_zeros(whole, index.codes, [axis.labels for axis in axes])


def _warn_of_absent_zeros(
    data: pd.DataFrame, codes: Sequence[Ints], labels: Sequence[pd.Index]
) -> None:
    """Count, in each period, the pairs of its origins and destinations that have no row."""
    time = time_column(data, None)
    square = labels[0].equals(labels[1])
    periods = np.zeros(len(data), np.intp) if time is None else encode(column(data, time))[0] + 1
    shape = len(labels[0]), len(labels[1]), int(periods.max()) + 1
    apart = (codes[0] >= 0) & (codes[1] >= 0) & ((codes[0] != codes[1]) | (not square))
    cells = CellIndex((codes[0], codes[1], periods), shape, len(data)).take(apart)
    leaving, arriving = np.zeros((2, max(shape[:2]), shape[2]), dtype=bool)
    leaving[cells.codes[0], cells.codes[2]] = arriving[cells.codes[1], cells.codes[2]] = True
    diagonal = (leaving & arriving).sum() if square else 0
    possible = int(leaving.sum(axis=0) @ arriving.sum(axis=0) - diagonal)
    absent = possible - cells.groups((0, 1, 2)).count
    if absent:
        warn(
            f"No flow is zero, and {absent:,} of {possible:,} pairs have no row: the zeros seem to "
            "have been left out, which biases the estimates. If so, add them with "
            "migstats.pair_table. If small counts were hidden instead, use "
            "migstats.fill_suppressed with hidden='absent'.",
            DataWarning,
        )
