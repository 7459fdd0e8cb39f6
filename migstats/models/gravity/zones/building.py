"""From a formula, the positive flows and the zones to a checked problem."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.messages import names, quote
from ....formula.evaluation import columns_used
from ....formula.parsing import Formula, called, category_column, column_name, syntax
from ....numerics.arrays import Ints
from ..decay import parse_decay
from .reading import GENERAL, leave_out, read_covariate, read_flows, warn_if_only_with_flows
from .saved import ZoneProblem
from .table import ImplicitPairs, Listed
from .terms import TileDesign, TileTerms, check_own_row

_SAMPLE = 2000


def _absorbed(formula: Formula, ends: tuple[str, str]) -> tuple[int, ...]:
    for term in formula.absorbed:
        if len(term) > 1 or category_column(term[0]) not in ends:
            raise InputError(
                f"from_zones absorbs only {names(ends)}, not {':'.join(term)}. Write a category "
                f"with few levels before '|', as C(...). Otherwise: {GENERAL}"
            )
    return tuple(dict.fromkeys(ends.index(category_column(term[0])) for term in formula.absorbed))


def _decay_code(text: str, table: ImplicitPairs) -> str:
    """The column whose slope is the decay's parameter, or for contiguity the log of one more."""
    decay = parse_decay(text)
    code, *others = decay.arguments
    listed = table.covariates.get(column_name(syntax(code)) or "")
    binary = listed is not None and (np.nan_to_num(listed.values, nan=1) == 1).all()
    if others or (decay.kind == "contiguity" and not binary):
        raise InputError(
            f"from_zones cannot fit {text}. It takes pareto and exponential of one distance, and "
            f"contiguity of a column of 0 and 1 in pairs=. Otherwise: {GENERAL}"
        )
    return f"np.log({code})" if decay.kind == "pareto" else code


def _sample(table: ImplicitPairs, flows: Listed) -> tuple[Ints, Ints]:
    """Pairs from which to learn the coding: every zone at both ends, and every kind of pair."""
    draws = np.random.default_rng(0)
    leaving, arriving = (np.flatnonzero(end) for end in table.live)
    parts = [np.stack([draws.choice(leaving, _SAMPLE), draws.choice(arriving, _SAMPLE)])]
    for shift in (0, 1, 2):
        size = max(len(leaving), len(arriving))
        parts.append(
            np.stack([np.resize(leaving, size), np.resize(np.roll(arriving, shift), size)])
        )
    for listed in (flows, *table.covariates.values()):
        rows = draws.permutation(len(listed.values))[:_SAMPLE]
        if listed is not flows:
            rows = np.union1d(rows, np.unique(listed.values, return_index=True)[1][:_SAMPLE])
        parts.append(np.stack([listed.origins[rows], listed.destinations[rows]]))
    origins, destinations = np.concatenate(parts, axis=1)
    shown = table.is_open(origins, destinations)
    return origins[shown], destinations[shown]


def build(
    formula: Formula,
    table: ImplicitPairs,
    flows: pd.DataFrame,
    pairs: pd.DataFrame | None,
    namespace: Mapping[str, object],
    diagonal: str,
    duplicates: str,
) -> ZoneProblem:
    response = column_name(syntax(formula.response))
    if response is None:
        raise InputError(f"from_zones needs a column left of '~'. Put {formula.response} in one.")
    absorbed = _absorbed(formula, table.ends)
    arguments = [code for text in formula.calls for code in parse_decay(text).arguments]
    codes = [*(code for term in formula.terms for code in term), *formula.offsets, *arguments]
    for code in codes:
        if {called(node) for node in ast.walk(syntax(code))} & ({"l", "reverse"} - set(namespace)):
            raise InputError(
                f"{code} depends on other rows, which from_zones never holds. Give its values in "
                f"pairs=. Otherwise: {GENERAL}"
            )
    given = {name: flows for name in flows.columns if name not in (*table.ends, response)}
    if pairs is not None:
        given |= {name: pairs for name in pairs.columns if name not in table.ends}
    used = columns_used(
        codes, pd.DataFrame(columns=list(dict.fromkeys([*table.names, *given]))), namespace
    )
    clashes = [name for name in used if name in given and name in table.names]
    if clashes:
        raise InputError(
            f"{names(clashes)} would come both from the zones and from the pairs. Drop one."
        )
    if "distance" in used and given.get("distance") is not None:
        raise InputError(
            "from_zones needs the distance of every pair, zeros included. Drop that column, and "
            "give lat= and lon=, or x= and y=."
        )
    listed = read_flows(table, flows, response, diagonal, duplicates)
    covariates = {name: read_covariate(table, given[name], name) for name in used if name in given}
    for name in (name for name in covariates if given[name] is flows):
        warn_if_only_with_flows(name, covariates[name], listed)
    table, listed, set_aside = leave_out(
        replace(table, covariates=covariates), listed, used, diagonal
    )
    if not len(listed.values):
        raise InputError(
            f"No positive flow is left in {quote(response)}. Check the column of flows."
        )
    decays = {text: _decay_code(text, table) for text in formula.calls}
    ends = _sample(table, listed)
    sample = table.frame(*ends, used)
    for code in codes:
        check_own_row(code, sample, namespace)
    # The constant fixes the reference categories even where the effects absorb it.
    written = tuple(term for term in formula.terms if term or not absorbed)
    design = TileDesign.learn(
        ((), *written) if absorbed else written,
        sample,
        namespace,
        also=[*formula.offsets, *decays.values()],
        identity=lambda: table.frame(*ends, table.ends),
    )
    assert isinstance(design, TileDesign)
    terms = TileTerms(formula.text, response, written, decays, formula.offsets, absorbed, design)
    if not terms.names and not absorbed:
        raise InputError("The formula has nothing to estimate. Keep at least the constant, 1.")
    terms.on_pairs(table, *ends)
    return ZoneProblem(table, terms, listed, diagonal, set_aside)
