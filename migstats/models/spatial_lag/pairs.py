"""From a formula and a frame to one checked row for every pair of zones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.limits import check_cells, check_coefficients
from ..._support.messages import names, plural, quote, some
from ..._support.warnings import DataWarning, warn
from ...data.axes import roles_of
from ...data.columns import (
    ESTIMATE,
    Describe,
    check_flows,
    column,
    describe_rows,
    holds_numbers,
    known_codes,
    numbers,
)
from ...data.labels import encode
from ...data.rows import drop_totals
from ...data.totals import TOTALS
from ...formula.design import Design, Recipe, warn_of_unused_references
from ...formula.evaluation import columns_used, evaluate
from ...formula.parsing import Formula, FormulaTerm, category_column, column_name, syntax
from ...formula.response import is_logged
from ...geography.neighbours import Neighbours, neighbour_matrix
from ...numerics.arrays import Bools, Floats, Ints
from ...numerics.counts import unit_of

_EVERY_PAIR = "Each flow enters its neighbours' equations, so the model needs every pair."
# No count of people has a log this large.
_LARGEST_LOG = 100


@dataclass(frozen=True)
class LagSample:
    """The rows that are modelled, in the user's order. ``cells`` places them in the square table.

    ``x`` has a row for each regressor, and ``terms`` maps each regressor to its term.
    """

    formula: str
    response: str
    recipe: Recipe
    written: tuple[FormulaTerm, ...]
    offsets: tuple[str, ...]
    terms: dict[str, str]
    ends: tuple[str, ...]
    absorbed: tuple[str, ...]
    zones: pd.Index
    neighbours: Bools
    without_diagonal: bool
    set_aside: dict[str, int]
    row_index: pd.Index
    cells: Ints
    y: Floats
    x: Floats
    offset: Floats | None

    @property
    def codes(self) -> tuple[Ints, Ints]:
        return self.cells // len(self.zones), self.cells % len(self.zones)

    def square(self, values: Floats) -> Floats:
        table = np.zeros(len(self.zones) ** 2)
        table[self.cells] = values
        return table.reshape(len(self.zones), -1)

    def positions(self, data: pd.DataFrame) -> Ints:
        """Where each row's pair is among ours; -1 on a diagonal that is left out."""
        origins, destinations = (known_codes(data, end, self.zones) for end in self.ends)
        places = self.square(np.arange(1.0, len(self.cells) + 1)).astype(np.intp) - 1
        return np.asarray(places[origins, destinations])


def _listed(marked: Bools, zones: pd.Index) -> str:
    found = np.argwhere(marked)
    return some((f"{quote(zones[i])} to {quote(zones[j])}" for i, j in found), len(found))


def check_every_pair(cells: Ints, zones: pd.Index, without_diagonal: bool) -> None:
    size = len(zones)
    counts = np.bincount(cells, minlength=size**2).reshape(size, size)
    if (counts > 1).any():
        raise InputError(
            f"There are several rows for {_listed(counts > 1, zones)}. The model takes one table: "
            "keep one period or group, or add up the flows."
        )
    absent = (counts == 0) & ~(np.eye(size, dtype=bool) & without_diagonal)
    if absent.any():
        raise InputError(
            f"There is no row for {_listed(absent, zones)}. {_EVERY_PAIR} Add flows of zero with "
            "migstats.pair_table, or drop a zone as both origin and destination."
        )


def _response(
    code: str, rows: pd.DataFrame, namespace: Mapping[str, object], describe: Describe
) -> Floats:
    y = evaluate(code, rows, namespace).copy()
    used = columns_used([code], rows, namespace)
    if "log" in code and len(used) == 1 and column_name(syntax(code)) is None:
        what = f"Column {quote(used[0])}"
        check_flows(numbers(rows[used[0]], what), what, describe, unknown=ESTIMATE)
    bad = np.flatnonzero(~np.isfinite(y))
    if len(bad):
        raise InputError(
            f"{code} is not finite in {describe(bad)}. A flow of zero has no log: use np.log1p, "
            "which adds 1 first."
        )
    if y.min() >= 0 and y.max() > _LARGEST_LOG:
        warn(
            f"{code} reaches {y.max():,.0f}, so it seems to hold flows rather than their logs. "
            f"The model is meant for logs: write np.log1p({code}).",
            DataWarning,
        )
    return y


def _mutual(matrix: Bools, zones: pd.Index) -> Bools:
    one_way = matrix & ~matrix.T
    if one_way.any():
        raise InputError(
            f"The neighbours are not mutual: {_listed(one_way, zones)} holds in that direction "
            "only. The exact likelihood needs both. Mark each pair in both directions, as "
            "(frame + frame.T) does for a square frame."
        )
    return matrix


def _absorbed(formula: Formula, ends: Sequence[str]) -> tuple[str, ...]:
    found = [category_column(term[0]) if len(term) == 1 else None for term in formula.absorbed]
    if not set(found) <= set(ends):
        raise InputError(
            f"Only {names(ends)} can come after '|' in this model. Write any other category "
            "before it, as C(name)."
        )
    return tuple(end for end in ends if end in found)


def read_pairs(
    formula: Formula,
    data: pd.DataFrame,
    namespace: Mapping[str, object],
    ends: Sequence[str],
    neighbours: Neighbours,
    without_diagonal: bool,
) -> tuple[LagSample, Design]:
    # Totals add up as flows, and not as the logs that the model takes.
    flow = next(iter(columns_used([formula.response], data, namespace)), None)
    flows = np.zeros(len(data))
    if flow is not None and holds_numbers(data[flow]):
        flows = numbers(data[flow], f"Column {quote(flow)}")
    n_rows = len(data)
    data, flows, coded = drop_totals(data, roles_of(ends), flows)
    index = coded.index
    axes = coded.axes
    zones = axes[0].labels
    absorbed = _absorbed(formula, ends)
    if not zones.equals(axes[1].labels):
        raise InputError(f"The origins and destinations are not the same zones. {_EVERY_PAIR}")
    check_cells(len(zones) ** 2, f"A table of {len(zones):,} zones", "Merge zones.", 250)
    origins, destinations = (codes.astype(np.intp) for codes in index.codes)
    used = (origins != destinations) | (not without_diagonal)
    cells = (origins * len(zones) + destinations)[used]
    rows = data.loc[used]
    check_every_pair(cells, zones, without_diagonal)
    matrix = _mutual(neighbour_matrix(neighbours, data, ends, zones), zones)
    describe = describe_rows(rows, ends)
    for name in columns_used(formula.codes, rows, namespace):
        gaps = np.flatnonzero(column(rows, name).isna())
        if len(gaps):
            raise InputError(
                f"Column {quote(name)} is missing in {plural(len(gaps), 'row')}: {describe(gaps)}. "
                f"{_EVERY_PAIR} Fill these values, or drop a zone as both origin and destination."
            )
    y = _response(formula.response, rows, namespace, describe)
    if without_diagonal and is_logged(formula.response) and unit_of(flows) not in (1, None):
        warn(
            "The flows do not seem to count single persons. Moves within zones count as a log of "
            "zero in the neighbours' means, so the estimates depend on the unit: give persons.",
            DataWarning,
        )
    # The constant fixes the reference categories even where the effects absorb it.
    written = tuple(term for term in formula.terms if term or not absorbed)
    bare = {category_column(code) for term in written for code in term}
    design = Design.learn(
        ((), *written) if absorbed else written,
        rows,
        namespace,
        categories={end: encode(rows[end])[1] for end in ends if end in bare},
        also=formula.offsets,
        identity=lambda: rows[list(ends)],
    )
    set_aside = {"on the diagonal": int((~used).sum())}
    if len(data) < n_rows:
        set_aside[TOTALS] = n_rows - len(data)
    check_coefficients(len(design.column_names(written)), "Absorb the zones after '|'.")
    warn_of_unused_references(design.kept_references())
    pairs = LagSample(
        formula.text, formula.response, design.recipe, written, formula.offsets,
        design.column_names(written), tuple(ends), absorbed, zones, matrix, without_diagonal,
        set_aside, rows.index, cells, y,
        design.dense(rows, describe, written), design.total(formula.offsets, rows, describe),
    )  # fmt: skip
    return pairs, design
