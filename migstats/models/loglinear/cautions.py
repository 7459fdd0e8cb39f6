"""What a user must know before trusting a log-linear fit."""

from __future__ import annotations

import math

import numpy as np

from ..._support.messages import names, plural, quote, some
from ..._support.warnings import (
    IdentificationWarning,
    InferenceWarning,
    SeparationWarning,
    warn,
    warn_not_converged,
)
from ...base.covariance import warn_if_saturated
from ...base.likelihood import NOT_EXACT
from ...data.flowtable import FlowTable
from ...numerics.arrays import Term
from ...numerics.cells import CellIndex, closure
from .solvers.fitted import FittedCells


def zero_margins(table: FlowTable, margins: tuple[Term, ...]) -> str:
    """Names the zero margins of the lowest order that has any; "" if there are none."""
    counts = table.counts
    positive = CellIndex.from_positions(counts.pairs[counts.values.any(axis=1)], counts.shape[:2])
    pairs = CellIndex.from_positions(np.flatnonzero(counts.open_pairs), counts.shape[:2])
    for term in closure(margins)[1:]:
        if max(term) > 1:
            positive = CellIndex.from_positions(counts.positive_cells()[0], counts.shape)
        shape = [counts.shape[axis] for axis in term]
        live = np.zeros(math.prod(shape), dtype=bool)
        live[positive.keys(term)] = True
        ends = tuple(axis for axis in term if axis < 2)
        others = math.prod(counts.shape[2:]) * pairs.extent(ends) // len(live)
        n_open = np.bincount(pairs.keys(ends), minlength=pairs.extent(ends)) * others
        n_closed = np.bincount(
            CellIndex.from_positions(counts.closed, counts.shape).keys(term), minlength=len(live)
        )
        empty = np.flatnonzero(~live & (np.repeat(n_open, len(live) // len(n_open)) > n_closed))
        if len(empty):
            levels = zip(*np.unravel_index(empty[:3], shape), strict=True)
            texts = (
                " with ".join(
                    f"{table.names[a]} {quote(table.labels[a][k])}"
                    for a, k in zip(term, level, strict=True)
                )
                for level in levels
            )
            return some(texts, len(empty))
    return ""


def warn_of_fit(cells: FittedCells, df_resid: int, cov_type: str) -> None:
    solution = cells.solution
    n_boundary = cells.table.counts.n_cells - solution.n_positive
    if not solution.converged:
        warn_not_converged("The fit", solution.iterations)
    if n_boundary:
        margins = zero_margins(cells.table, cells.margins)
        if margins:
            cause = f"The margin is zero for {margins}"
        else:
            zeros = cells.table.describe(cells.open_cells[~cells.support])
            cause = f"Every margin is positive, but the zeros force the fit to zero in {zeros}"
        warn(
            f"The estimate lies on the boundary. {cause}. This is the limiting fit: "
            f"{plural(n_boundary, 'cell')} fitted as zero, and left out of the degrees of "
            "freedom. Merge sparse zones or drop a term to avoid it.",
            SeparationWarning,
        )
    if not cells.identified.all():
        lost = np.array(list(cells.covariates.names))[~cells.identified]
        warn(
            f"Not identified, and reported as NaN: {names(lost)}. On the cells with a positive "
            "fit, the margins or the earlier covariates already span it. Drop it.",
            IdentificationWarning,
        )
    if not solution.exact:
        warn(NOT_EXACT, InferenceWarning)
    warn_if_saturated(df_resid, cov_type)
