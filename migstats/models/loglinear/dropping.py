"""A log-linear model without one of its terms."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...data.flowtable import FlowTable
from ...formula.parsing import as_code, category_column
from ...numerics.cells import closure, maximal_terms
from .solvers.solution import TableFitter, TableSolution
from .specification import Specification


def without_each_term(table: FlowTable, spec: Specification) -> Iterator[tuple[str, TableSolution]]:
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
            yield ":".join(map(as_code, axes)), fitter.fit(rest)
    if covariates is None:
        return
    for name in dict.fromkeys(covariates.names.values()):
        if not any(written[name] < other for other in written.values()):
            kept = np.array([term != name for term in covariates.names.values()])
            fewer = replace(covariates, columns=covariates.columns[kept])
            yield name, TableFitter(table, fewer).fit(spec.margins)
