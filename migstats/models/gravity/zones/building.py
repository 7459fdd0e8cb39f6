"""From a formula, the positive flows and the zones to a checked problem.

1. Refuse what the formula asks for that needs the pairs to be held.
2. Find each column's source: the zones, the coordinates, the flows or ``pairs=``.
3. Read the flows and the pairs' covariates, and leave out the pairs that cannot be used.
4. Learn the coding of the terms from a sample of the pairs that has every level of every category,
   and try the terms on it.
"""

from __future__ import annotations

import ast
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.messages import names, quote
from ....base.results import nonzero
from ....data.axes import roles_of
from ....data.columns import check_frame, column, numbers, time_column
from ....data.labels import encode
from ....data.rows import drop_totals
from ....data.totals import TOTALS
from ....formula.evaluation import columns_used
from ....formula.parsing import Formula, FormulaTerm, called, category_column, column_name, syntax
from ....formula.shifts import SHIFTS
from ....formula.tiles import TileDesign, depends_on_other_rows
from ....numerics.arrays import Ints
from ..building import with_arguments
from ..decay import parse_decay
from .levels import pairs_with_new_levels, sample_pairs
from .reading import (
    GENERAL,
    ZoneColumns,
    leave_out,
    periods_of_pairs,
    read_covariate,
    read_positive_flows,
    read_zones,
    warn_if_only_with_flows,
)
from .saved import ZoneProblem
from .table import ImplicitPairs
from .terms import TileTerms


def build(
    formula: Formula,
    flows: pd.DataFrame,
    zones: pd.DataFrame,
    pairs: pd.DataFrame | None,
    given: ZoneColumns,
    *,
    offset: str | None,
    namespace: Mapping[str, object],
    diagonal: str,
    duplicates: str,
) -> ZoneProblem:
    """The arguments are those of ``from_zones``, with the flows as a long frame."""
    response = column_name(syntax(formula.response))
    if response is None:
        raise InputError(f"from_zones needs a column left of '~'. Put {formula.response} in one.")
    given = replace(given, time=_period_column(formula, flows, given.time))
    absorbed = _absorbed_ends(formula, given)

    n_rows = len(flows)
    flows, periods = _without_totals(flows, response, given)
    table = read_zones(check_frame(zones, "zones"), given, periods)
    formula, _ = with_arguments(formula, pd.DataFrame(columns=table.names), offset)
    codes = _expressions(formula)
    _refuse_shifts(codes, namespace)

    frame_of = {name: flows for name in flows.columns if name not in (*table.roles, response)}
    if pairs is not None:
        pairs = check_frame(pairs, "pairs")
        keys = (*table.ends, periods_of_pairs(table, pairs))
        frame_of |= {name: pairs for name in pairs.columns if name not in keys}
    used = _used_columns(codes, table, list(frame_of), namespace)

    positive = read_positive_flows(table, flows, response, diagonal, duplicates)
    covariates = {
        name: read_covariate(table, frame_of[name], name) for name in used if name in frame_of
    }
    for name, covariate in covariates.items():
        if frame_of[name] is flows:
            warn_if_only_with_flows(name, covariate, positive)
    table = replace(table, covariates=covariates)
    table, positive, set_aside = leave_out(table, positive, used, diagonal)
    set_aside |= nonzero({TOTALS: n_rows - len(flows)})
    if not len(positive.values):
        raise InputError(
            f"No positive flow is left in {quote(response)}. Check the column of flows."
        )

    decays = {text: _decay_code(text, table) for text in formula.calls}
    written = formula.terms
    coded = written
    if absorbed:
        # The effects absorb the constant, (), but it still fixes the reference categories.
        written = tuple(term for term in formula.terms if term)
        coded = ((), *written)

    def learn(origins: Ints, destinations: Ints) -> TileDesign:
        sample = table.frame(origins, destinations, used)
        _refuse_statistics(codes, sample, namespace)
        design = TileDesign.learn(
            coded,
            sample,
            namespace,
            categories=_zones_as_levels(written, sample, table.ends),
            also=[*formula.offsets, *decays.values()],
            identity=lambda: table.frame(origins, destinations, table.roles),
        )
        assert isinstance(design, TileDesign)
        return design

    sampled = sample_pairs(table, positive)
    design = learn(*sampled)
    missed = pairs_with_new_levels(table, design)
    if missed.size:
        sampled = np.hstack([sampled, missed])
        design = learn(*sampled)
    terms = TileTerms(
        text=formula.text,
        response=response,
        written=written,
        decays=decays,
        offsets=formula.offsets,
        absorbed=tuple(absorbed),
        design=design,
        effect_names=tuple(absorbed.values()),
    )
    if not terms.names and not absorbed:
        raise InputError("The formula has nothing to estimate. Keep at least the constant, 1.")
    # Most values that are not finite are refused here, before any pass.
    terms.check_finite(table, *sampled)
    return ZoneProblem(table, terms, positive, diagonal, set_aside)


def _period_column(formula: Formula, flows: pd.DataFrame, given: str | None) -> str | None:
    """None if the flows have one period, unless the effects name it."""
    name = time_column(flows, given)
    if name is None:
        return None
    is_absorbed = any(category_column(code) == name for term in formula.absorbed for code in term)
    return name if is_absorbed or flows[name].nunique() > 1 else None


def _without_totals(
    flows: pd.DataFrame, response: str, given: ZoneColumns
) -> tuple[pd.DataFrame, pd.Index | None]:
    """The other rows, and their periods if there are any."""
    values = numbers(column(flows, response), f"Column {quote(response)}")
    roles = roles_of(given.ends, given.time)
    flows, _, coded = drop_totals(flows, roles, values, near_matches=False)
    return flows, None if given.time is None else coded.axes[2].labels


def _absorbed_ends(formula: Formula, given: ZoneColumns) -> dict[int, str]:
    """The ends that have effects, in the formula's order, and the names of these terms."""
    periods = [] if given.time is None else [given.time]
    offered = [[end, *periods] for end in given.ends]
    absorbed: dict[int, str] = {}
    for term in formula.absorbed:
        crossed = [category_column(code) or code for code in term]
        matches = [set(crossed) == set(columns) for columns in offered]
        if any(matches):
            absorbed.setdefault(matches.index(True), ":".join(crossed))
            continue
        written = [":".join(columns) for columns in offered]
        remedy = "Write a category with few levels before '|', as C(...)."
        if len(crossed) == 1 and crossed[0] in given.ends:
            remedy = (
                f"Column {quote(given.time)} has several periods, so write "
                f"'| {' + '.join(written)}'. Or keep one period, or drop the column and pass "
                "duplicates='sum'."
            )
        elif given.time is None and len(crossed) == 2 and len(set(crossed) - set(given.ends)) == 1:
            remedy += " Name a column of periods with time=."
        raise InputError(
            f"from_zones absorbs only {names(written)}, not {':'.join(term)}. {remedy} "
            f"Otherwise: {GENERAL}"
        )
    return absorbed


def _zones_as_levels(
    terms: Sequence[FormulaTerm], sample: pd.DataFrame, ends: tuple[str, str]
) -> dict[str, pd.Index]:
    """The origin and the destination are categories, even if their labels are numbers."""
    bare = {category_column(code) for term in terms for code in term}
    return {name: encode(sample[name])[1] for name in ends if name in bare}


def _expressions(formula: Formula) -> list[str]:
    """The code of every factor, offset and argument of a decay."""
    factors = [code for term in formula.terms for code in term]
    arguments = [code for text in formula.calls for code in parse_decay(text).arguments]
    return [*factors, *formula.offsets, *arguments]


def _refuse_shifts(codes: Sequence[str], namespace: Mapping[str, object]) -> None:
    # The user may have a function of their own under one of these names.
    shifts = set(SHIFTS) - set(namespace)
    for code in codes:
        if any(called(node) in shifts for node in ast.walk(syntax(code))):
            raise InputError(
                f"{code} depends on other rows, which from_zones never holds. Give its values in "
                f"pairs=. Otherwise: {GENERAL}"
            )


def _refuse_statistics(
    codes: Sequence[str], sample: pd.DataFrame, namespace: Mapping[str, object]
) -> None:
    """A mean, a rank or a quantile would differ from tile to tile."""
    for code in codes:
        if depends_on_other_rows(code, sample, namespace):
            raise InputError(
                f"{code} depends on other rows, and from_zones never holds them all. Write its "
                "means, knots, bounds or cut points as numbers, or compute it in the table of "
                f"zones. Otherwise: {GENERAL}"
            )


def _used_columns(
    codes: Sequence[str],
    table: ImplicitPairs,
    listed: Sequence[str],
    namespace: Mapping[str, object],
) -> list[str]:
    """The columns that the code reads: the table's own, or those ``listed`` for some pairs."""
    available = list(dict.fromkeys([*table.names, *listed]))
    used = columns_used(codes, pd.DataFrame(columns=available), namespace)
    clashes = [name for name in used if name in listed and name in table.names]
    if clashes:
        raise InputError(
            f"{names(clashes)} would come both from the zones and from the pairs. Drop one."
        )
    if "distance" in used and "distance" in listed:
        raise InputError(
            "from_zones needs the distance of every pair, zeros included. Drop that column, and "
            "give lat= and lon=, or x= and y=."
        )
    return used


def _is_indicator(code: str, table: ImplicitPairs) -> bool:
    """Whether the code is a covariate of the pairs whose known values are all 0 or 1."""
    name = column_name(syntax(code))
    if name is None or name not in table.covariates:
        return False
    # Zeros are not listed.
    return bool((np.nan_to_num(table.covariates[name].values, nan=1) == 1).all())


def _decay_code(text: str, table: ImplicitPairs) -> str:
    """The regressor whose slope is the decay's parameter; for contiguity, log(1 + parameter)."""
    decay = parse_decay(text)
    code, *bounds = decay.arguments
    if bounds or (decay.kind == "contiguity" and not _is_indicator(code, table)):
        raise InputError(
            f"from_zones cannot fit {text}. It takes pareto and exponential of one distance, and "
            f"contiguity of a column of 0 and 1 in pairs=. Otherwise: {GENERAL}"
        )
    return f"np.log({code})" if decay.kind == "pareto" else code
