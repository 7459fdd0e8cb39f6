"""Ledent's comparison of the 17 hierarchical models."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from ..._support.errors import InputError
from ..._support.messages import Note, set_aside_note
from ..._support.options import check_choice, check_iteration_options
from ..._support.progress import counted, showing_progress
from ..._support.warnings import InferenceWarning, SeparationWarning, warn, warn_not_converged
from ...base.comparison import Comparison
from ...base.evidence import Nesting
from ...base.likelihood import NOT_EXACT
from ...base.saving.archive import reads
from ...base.saving.records import TABLE
from ...data import frames
from ...data.columns import flow_column
from ...data.flows import FlowColumns, long_frame, read_table, time_of
from ...data.flowtable import FlowTable
from ...data.tabulating import TableOptions
from ...formula.names import caller_namespace
from ...formula.parsing import Formula, as_code, column_or_code
from ...numerics.cells import closure, maximal_terms
from . import saved, specification
from .model import results_from
from .reading import read_cells
from .solvers.solution import TableFitter, TableSolution
from .specification import LETTERS, Covariates, StructuralZeros, Zones

_GROUPS = {
    "A": ["t"],
    "B": ["i", "i,t", "it"],
    "C": ["j", "j,t", "jt"],
    "D": ["i,j", "i,j,t", "it,j", "i,jt", "it,jt"],
    "E": ["ij", "ij,t", "ij,it", "ij,jt", "ij,it,jt"],
}
_VARIANTS = dict(enumerate(((g, terms) for g, members in _GROUPS.items() for terms in members), 1))
_LETTERS_NOTE = Note("letters", "Terms: i origin, j destination, t period.")


def _margins(number: int) -> tuple[tuple[int, ...], ...]:
    return maximal_terms([LETTERS.index(a) for a in t] for t in _VARIANTS[number][1].split(","))


class VariantComparison(Comparison):
    """The variants fitted to one table. ``variants[17]`` is the results of variant 17.

    Attributes
    ----------
    null_deviance : float
        G² of the constant model, with the offset if there is one.

    Examples
    --------
    >>> import migstats as ms
    >>> data = ms.datasets.canada_simulated.load_pandas().data
    >>> variants = ms.compare_variants(data, flow="migrants", time="year")
    >>> len(variants), len(variants.robust_tests())
    (17, 27)
    """

    _kind = "variants"
    _noun = "variant"
    _same_offsets = True
    _title = "Hierarchical log-linear models of the flows"
    _tests_heading = "Tests of one term"

    def __init__(
        self,
        table: FlowTable,
        covariates: Covariates | None,
        response: str,
        solutions: dict[int, TableSolution],
        null_deviance: float,
        namespace: Mapping[str, Any] | None = None,
    ) -> None:
        self._covariates = covariates
        self._response = response
        self._solutions = solutions
        self._flows = table
        self.null_deviance = null_deviance
        self._fits = {
            number: results_from(
                table,
                specification.from_letters(_VARIANTS[number][1], table, covariates, response),
                solution,
                namespace,
            )
            for number, solution in solutions.items()
        }

    def _described(self) -> pd.DataFrame:
        return pd.DataFrame([_VARIANTS[n] for n in self._solutions], columns=["group", "terms"])

    def _nested(self) -> list[Nesting]:
        parts = {number: set(closure(_margins(number))) for number in self._solutions}
        pairs: list[Nesting] = []
        for small, large in permutations(parts, 2):
            added = parts[large] - parts[small]
            if len(added) == 1 and parts[small] < parts[large]:
                pairs.append((small, large, "".join(LETTERS[axis] for axis in added.pop())))
        return pairs

    def _notes(self, null_deviance: str) -> list[str]:
        unit = "cell" if self._flows.row_cells is None else "row"
        shape = " × ".join(map(str, self._flows.counts.shape))
        offset = "" if self._covariates is None else " and the offset"
        return [
            _LETTERS_NOTE,
            Note(
                "table",
                f"Table of {shape}, {self._flows.counts.n_cells:,} cells modelled. Explained: "
                f"share removed from the G² of the constant{offset}, {null_deviance}.",
            ),
            set_aside_note(self._flows.set_aside, unit),
        ]

    def _warn(self) -> None:
        table = self.table
        boundary = self._named(table["n_boundary"] > 0)
        if boundary:
            warn(
                f"The estimate lies on the boundary for {boundary}: up to "
                f"{table['n_boundary'].max():,} cells are fitted as zero, for zero margins or "
                "sparse flows. These are the limiting fits, and df leaves those cells out.",
                SeparationWarning,
            )
        counted = self._named(~table["df_exact"])
        if counted:
            warn(f"{counted.capitalize()}: {NOT_EXACT}", InferenceWarning)
        for number in table.index[~table["converged"]]:
            warn_not_converged(f"Variant {number}", self._solutions[number].iterations)

    def _record(self) -> dict[str, Any]:
        return {
            "table": TABLE.write(self._flows),
            "covariates": saved.COVARIATES.write(self._covariates),
            "response": self._response,
            "solutions": {
                k: saved.write_solution(x, self._flows) for k, x in self._solutions.items()
            },
            "null_deviance": self.null_deviance,
        }


@reads("variants")
def _read(record: dict[str, Any], namespace: Mapping[str, Any]) -> VariantComparison:
    table = TABLE.read(record["table"])
    covariates = saved.COVARIATES.read(record["covariates"])
    solutions = {number: saved.SOLUTION.read(x) for number, x in record["solutions"].items()}
    return VariantComparison(
        table, covariates, record["response"], solutions, record["null_deviance"], namespace
    )


@frames.takes_frames(data=frames.table)
def compare_variants(
    data: pd.DataFrame | ArrayLike,
    flow: str | None = None,
    time: str | None = None,
    *,
    origin: str = "origin",
    destination: str = "destination",
    offset: str | ArrayLike | None = None,
    diagonal: str = "exclude",
    structural_zeros: StructuralZeros | None = None,
    zones: Zones | None = None,
    duplicates: str = "raise",
    method: str = "auto",
    tol: float = 1e-10,
    maxiter: int | None = None,
) -> VariantComparison:
    """Fit the 17 hierarchical models of an origin-destination-time table (Ledent 1983).

    Parameters
    ----------
    data : DataFrame or array
        A long frame, an array of origins by destinations by periods, or one matrix. Without
        periods only the variants without time are fitted: 2, 5, 8 and 13.
    flow : str, optional
        The column of flows. By default ``flow`` or ``migrants``.
    time : str, optional
        The column of periods. By default ``time``, ``year`` or ``period``, if there is one.
    origin, destination : str
        The columns of zones.
    offset : str or array, optional
        A known term of the log mean: a column or an expression such as
        ``"np.log(pop_origin)"``; for an array of flows, an array.
    diagonal, structural_zeros, zones, duplicates
        As in :meth:`LogLinearFlows.from_formula`.
    method, tol, maxiter
        As in :meth:`LogLinearFlows.fit`.

    Returns
    -------
    VariantComparison

    References
    ----------
    Ledent, J. (1983), Cahiers québécois de démographie 12(2), 223-250, doi:10.7202/600508ar.

    Examples
    --------
    >>> import migstats as ms
    >>> data = ms.datasets.canada_simulated.load_pandas().data
    >>> variants = ms.compare_variants(data, flow="migrants", time="year")
    >>> print(variants.table.loc[17, "terms"], variants[17].df_resid)
    ij,it,jt 1491
    """
    check_choice("method", method, ("auto", "ipf", "glm"))
    check_iteration_options(tol, maxiter)
    options = TableOptions(diagonal, structural_zeros, zones, duplicates)
    namespace: Mapping[str, Any] = {}
    columns = FlowColumns(flow, time, origin, destination)
    frame = long_frame(data, columns)
    if frame is not None:
        response = flow_column(frame, flow)
        columns = replace(columns, time=time_of(data, frame, columns))
        offsets = () if offset is None else (column_or_code(offset, frame, "offset"),)
        constant = Formula("", as_code(response), ((),), offsets, (), ())
        cells = read_cells([constant], frame, caller_namespace(0), columns, (), options)
        table = cells.table
        spec, design = specification.specify(constant, cells)
        covariates = spec.covariates
        namespace = design.namespace if design else {}
    else:
        table = read_table(data, columns, options)
        response = "flow"
        covariates = specification.array_offset(offset, table)
    if len(table.names) > 3:
        raise InputError("The variants are models of three axes. Sum the array over the others.")
    fitter = TableFitter(table, covariates, method, tol, maxiter)
    numbers = [k for k, (_, terms) in _VARIANTS.items() if table.has_time or "t" not in terms]
    with showing_progress("fitting the variants"):
        solutions = {k: fitter.fit(_margins(k)) for k in counted(numbers, "variant")}
    null_deviance = fitter.fit(((),)).deviance
    comparison = VariantComparison(table, covariates, response, solutions, null_deviance, namespace)
    comparison._warn()
    return comparison
