"""Nested log-linear models: one without a term, and the restrictions that this imposes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...data.flowtable import FlowTable
from ...formula.parsing import as_code, category_column
from ...numerics.arrays import Bools, Term
from ...numerics.cells import CellIndex, closure, maximal_terms
from ...numerics.rank import effects_rank, independent_columns
from .solvers.fitted import FittedCells
from .solvers.solution import TableFitter, TableSolution
from .specification import Specification

# Past this many cells, listing them to find a rank would take far longer than the fits did.
_MOST_LISTED = 5_000_000


def without_each_term(
    table: FlowTable, spec: Specification
) -> Iterator[tuple[str, Specification, TableSolution]]:
    """Refit without each term that no other term contains."""
    covariates = spec.covariates
    written = {
        ":".join(term): {name if (name := category_column(c)) in table.names else c for c in term}
        for term in (covariates.terms if covariates else ())
    }
    fitter = TableFitter(table, covariates)
    for margin in filter(None, spec.margins):
        axes = [table.names[axis] for axis in margin]
        if not any(set(axes) < other for other in written.values()):
            rest = maximal_terms([term for term in closure(spec.margins) if term != margin])
            yield ":".join(map(as_code, axes)), replace(spec, margins=rest), fitter.fit(rest)
    if covariates is None:
        return
    for name in dict.fromkeys(covariates.names.values()):
        if not any(written[name] < other for other in written.values()):
            kept = np.array([term != name for term in covariates.names.values()])
            others = {column: term for column, term in covariates.names.items() if term != name}
            fewer = replace(covariates, columns=covariates.columns[kept], names=others)
            solution = TableFitter(table, fewer).fit(spec.margins)
            yield name, replace(spec, covariates=fewer), solution


def _rank_where(cells: FittedCells, live: Bools) -> int:
    index = cells.open_index.take(live)
    slopes = independent_columns(index, cells.margins, cells.covariates.columns[:, live])
    return effects_rank(index, cells.margins).value + int(slopes.sum())


def _levels_fitted(restricted: FittedCells, term: Term) -> int:
    """How many levels of a term have a cell with a positive fit, if the zeros are whole margins."""
    counts = restricted.table.counts
    positive = CellIndex.from_positions(counts.positive_cells()[0], counts.shape)
    if term in closure(restricted.margins):
        return positive.groups(term).count
    live = [np.ones(size, dtype=bool) for size in counts.shape]
    for axis in term:
        if (axis,) in closure(restricted.margins):
            live[axis] = np.bincount(positive.codes[axis], minlength=counts.shape[axis]) > 0
    sizes = [int(live[axis].sum()) for axis in term]
    if term[:2] != (0, 1):
        return math.prod(sizes)
    origins, destinations = np.divmod(counts.closed_pairs, counts.shape[1])
    closed = np.count_nonzero(live[0][origins] & live[1][destinations])
    return (sizes[0] * sizes[1] - int(closed)) * math.prod(sizes[2:])


def restrictions_where_fitted(full: FittedCells, restricted: FittedCells) -> int:
    """The parameters that the full model adds, on the cells that the restricted one fits."""
    has_slopes = len(full.covariates.columns) > 0
    if has_slopes or full.table.counts.n_cells <= _MOST_LISTED:
        return _rank_where(full, restricted.support) - _rank_where(restricted, restricted.support)
    # A term's own parameters are its levels less those of the terms within it.
    added = set(closure(full.margins)) - set(closure(restricted.margins))
    return sum(
        (-1) ** (len(term) - len(part)) * _levels_fitted(restricted, part)
        for term in added
        for part in closure([term])
    )
