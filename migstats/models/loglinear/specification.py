"""From a formula, or from letters such as "ij,it,jt", to margins, covariates and an offset."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._support.errors import InputError
from ..._support.messages import names, quote
from ...data.flowtable import FlowTable
from ...data.labels import encode
from ...data.matrices import pair_matrix
from ...data.ordering import chosen_levels
from ...formula.design import Design, Recipe, warn_of_unused_references
from ...formula.parsing import Formula, FormulaTerm, as_code, category_column, column_name, syntax
from ...numerics.arrays import Bools, Floats, Ints, Term
from ...numerics.cells import CellIndex, closure, locate, maximal_terms
from ...numerics.layouts import ListLayout
from .reading import ModelledCells, covariate_columns

LETTERS = "ijtklmnop"

# A column's name, a mask, or a list of pairs, of cells or of dicts.
StructuralZeros = ArrayLike | Iterable[object]
# The zones, or the origins and the destinations.
Zones = Iterable[Hashable] | Iterable[Iterable[Hashable]]


@dataclass(frozen=True)
class Covariates:
    """Numbers on the table's open cells, and how to compute them for new ones.

    ``names`` maps each column to its term; ``order`` lists all the coefficients as patsy would.
    """

    columns: Floats
    names: dict[str, str]
    offset: Floats | None
    recipe: Recipe | None = None
    terms: tuple[FormulaTerm, ...] = ()
    offsets: tuple[str, ...] = ()
    order: tuple[str, ...] = ()

    def take(self, cells: Bools) -> Covariates:
        offset = None if self.offset is None else self.offset[cells]
        return replace(self, columns=self.columns[:, cells], offset=offset)

    def are_at(self, slots: Ints, columns: Floats, offset: Floats | None) -> bool:
        """Whether these are the values that were fitted at some open cells."""
        same = (slots >= 0).all() and np.allclose(self.columns[:, slots], columns)
        return bool(
            same
            and (self.offset is None or offset is None or np.allclose(self.offset[slots], offset))
        )


@dataclass(frozen=True)
class Specification:
    """``margins`` are the maximal terms as axes; ``written`` all the terms as typed.

    ``chosen_levels`` orders the dummies of an axis whose categories the user has rearranged.
    """

    text: str
    response: str
    margins: tuple[Term, ...]
    written: tuple[FormulaTerm, ...]
    variables: dict[str, Any]
    covariates: Covariates | None = None
    chosen_levels: dict[str, pd.Index] = field(default_factory=dict)


def from_letters(
    terms: str | Sequence[Sequence[str | int]] | None,
    table: FlowTable,
    covariates: Covariates | None = None,
    response: str = "flow",
) -> Specification:
    n_axes = len(table.names)
    if terms is None:
        terms = "i,j" if n_axes == 2 else [(a, b) for a in range(n_axes) for b in range(a)]
    parts = terms.replace("+", ",").replace(" ", "").split(",") if isinstance(terms, str) else terms
    axes: dict[str | int, int] = dict(zip(LETTERS, range(n_axes), strict=False))
    axes |= {k: k for k in range(n_axes)}
    margins: list[Sequence[int]] = []
    for part in parts:
        if part != "1" and not all(letter in axes for letter in part):
            raise InputError(
                f"The term {quote(part)} does not fit a table of {n_axes} axes, whose letters are "
                f"{names(LETTERS[:n_axes], 9)}. Write terms such as 'i,j' or 'ij,it,jt'."
            )
        margins.append([] if part == "1" else [axes[letter] for letter in part])
    maximal = maximal_terms(margins or [()])
    written = tuple(tuple(as_code(table.names[a]) for a in term) for term in closure(maximal))
    text = " + ".join("*".join(as_code(table.names[a]) for a in t) or "1" for t in maximal)
    return Specification(
        f"{as_code(response)} ~ {text}", response, maximal, written, {}, covariates
    )


def array_offset(offset: ArrayLike | None, table: FlowTable) -> Covariates | None:
    if offset is None:
        return None
    shape = table.counts.shape
    if isinstance(offset, pd.DataFrame | pd.Series):
        offset = pair_matrix(offset, table.labels[0], table.labels[1], "offset=", partial=True)
    values = np.asarray(offset, dtype=float)
    if values.ndim == 2:
        values = values.reshape(values.shape + (1,) * (len(shape) - 2))
    if values.ndim != len(shape) or any(
        n not in (1, m) for n, m in zip(values.shape, shape, strict=True)
    ):
        raise InputError(
            f"offset= has shape {np.shape(offset)}. Give it the table's shape, {shape}, or its "
            "first two axes."
        )
    cells = table.open_cells()
    values = np.broadcast_to(values, shape).ravel()[cells]
    bad = cells[~np.isfinite(values)]
    if len(bad):
        raise InputError(
            f"offset= is missing or not finite in {table.describe(bad)}. Correct it, or mark "
            "these cells with structural_zeros=."
        )
    return Covariates(np.empty((0, len(cells))), {}, values)


def specify(formula: Formula, cells: ModelledCells) -> tuple[Specification, Design | None]:
    """One of the formulas that the cells were read for, or a formula of some of their terms."""
    table = cells.table
    data = cells.data
    namespace = cells.namespace
    axes = list(table.names)
    written = tuple(t for t in formula.terms if all(category_column(code) in axes for code in t))
    others = tuple(term for term in formula.terms if term not in written)
    margins = maximal_terms(
        [axes.index(category_column(code) or "") for code in t] for t in written
    )

    response = column_name(syntax(formula.response)) or formula.response
    variables = Design.variables([code for term in written for code in term], data, namespace)
    chosen = {name: own for name in axes[2:] if (own := chosen_levels(data[name])) is not None}
    specification = Specification(formula.text, response, margins, written, variables, None, chosen)
    if not others and not formula.offsets:
        return specification, None
    extra = covariate_columns([formula], axes, data, namespace)
    frame, held = _covariate_rows(table, margins, data.loc[cells.used, extra])
    levels = dict(zip(axes, table.labels, strict=True)) | chosen
    design = Design.learn(
        formula.terms if others else (),
        frame,
        namespace,
        categories=levels,
        also=formula.offsets,
        identity=lambda: frame[axes],
    )
    open_cells = table.open_cells()
    own_columns = design.column_names(others)
    warn_of_unused_references(name for name in design.kept_references() if name in own_columns)

    def describe(found: Ints) -> str:
        return table.describe(open_cells[held][found])

    values = design.dense(frame, describe, others)
    offset = design.total(formula.offsets, frame, describe)
    covariates = Covariates(
        np.zeros((len(values), len(open_cells))),
        own_columns,
        None if offset is None else np.zeros(len(open_cells)),
        design.recipe,
        others,
        formula.offsets,
        tuple(design.column_names()),
    )
    covariates.columns[:, held] = values
    if covariates.offset is not None:
        covariates.offset[held] = offset
    return replace(specification, covariates=covariates), design


def _covariate_rows(
    table: FlowTable, margins: Sequence[Term], extra: pd.DataFrame
) -> tuple[pd.DataFrame, Bools | slice]:
    """A row of the data for each open cell that needs one, and which cells those are."""
    cells = table.open_cells()
    if not len(extra.columns):
        return table.cell_labels(cells).to_frame(index=False), slice(None)
    assert table.row_cells is not None
    slots = locate(cells, table.row_cells)
    row_of = np.full(len(cells), -1)
    row_of[slots] = np.arange(len(slots))
    held = row_of >= 0
    if held.sum() < len(slots):
        for name, values in extra.items():
            codes = encode(values)[0]
            differing = table.row_cells[codes != codes[row_of[slots]]]
            if len(differing):
                raise InputError(
                    f"Column {quote(name)} differs among the rows summed into "
                    f"{table.describe(np.unique(differing))}. Aggregate it first."
                )
    if not held.all():
        # A cell in a zero margin is fitted as zero whatever its covariates.
        layout = ListLayout(CellIndex.from_positions(cells, table.counts.shape), margins)
        empty = layout.expand((layout.sums(table.counts.at(cells)) == 0).astype(float)) > 0
        absent = cells[~held & ~empty]
        if len(absent):
            raise InputError(
                f"The data have no row for {table.describe(absent)}. An absent cell is a zero, but "
                f"the model needs its {names(extra.columns)}. Add these rows with a flow of 0, or "
                "mark them with structural_zeros=."
            )
    frame = table.cell_labels(cells[held]).to_frame(index=False)
    return frame.join(extra.iloc[row_of[held]].reset_index(drop=True)), held
