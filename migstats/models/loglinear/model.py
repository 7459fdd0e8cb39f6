"""The log-linear model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._support.limits import check_memory
from ..._support.options import check_choice, check_iteration_options
from ..._support.progress import showing_progress
from ...base.coefficients import reopened
from ...base.model import Model, assemble
from ...base.saving.archive import reads
from ...base.saving.records import TABLE
from ...data import frames
from ...data.columns import check_frame
from ...data.flows import FlowColumns, FlowsLike, read_table
from ...data.flowtable import FlowTable
from ...data.tabulating import TableOptions
from ...formula.design import Design
from ...formula.names import EvalEnv, caller_namespace
from ...formula.parsing import Formula, parse
from ...formula.subsets import Subset, chosen_rows
from ...numerics.arrays import Bools, Floats
from ...numerics.cells import CellIndex
from . import saved, specification
from .coefficients import Coding
from .panel import check_panel
from .reading import TO_SPLIT, ModelledCells, read_cells, rows_within
from .results import ERROR_NAMES, LogLinearResults, give_warnings, supported_cells
from .solvers.solution import TableFitter, TableSolution
from .specification import Specification, StructuralZeros, Zones


class LogLinearFlows(Model):
    """A hierarchical log-linear model of a table of flows (Ledent 1983).

    Parameters
    ----------
    flows : array or DataFrame
        Origins by destinations, then periods and any further axes. A DataFrame has origins in
        rows, unless the names of its axes say otherwise, and is aligned by label. NaN marks an
        unknown flow. Any other layout of flows will also do.
    terms : str, optional
        The margins to fit, such as ``"ij,it,jt"``: i is the origin, j the destination, t the
        period, and k, l, m are further axes. By default, every two-way margin; for a single
        matrix, ``"i,j"``.
    offset : array or DataFrame, optional
        A known term of the log mean, for each cell or each pair.
    diagonal : {"exclude", "include"}
        Whether moves within a zone are structural zeros. An array has a diagonal only if it is
        square or ``zones`` labels it.
    structural_zeros : optional
        Further impossible cells: a boolean array or matrix, or a list of (origin, destination)
        pairs, of whole cells, or of dicts such as ``{"zone": "A", "time": 0}``.
    zones : list, or pair of lists, optional
        The zones, or the origins and the destinations. They label an array.

    See Also
    --------
    compare_variants : The 17 models of an origin-destination-time table in one call.

    Notes
    -----
    Flows are Poisson, and their mean is a product of one effect for each term and for each
    term within it. For ``"ij,it,jt"`` it is w · w_i · w_j · w_t · w_ij · w_it · w_jt.

    References
    ----------
    Ledent, J. (1983), Cahiers québécois de démographie 12(2), 223-250, doi:10.7202/600508ar.

    Examples
    --------
    >>> import migstats as ms
    >>> data = ms.datasets.canada_1971.load_pandas().data
    >>> flows = data.pivot(index="origin", columns="destination", values="migrants")
    >>> print(ms.LogLinearFlows(flows, terms="i,j").fit().df_resid)
    71
    """

    @frames.takes_frames()
    def __init__(
        self,
        flows: FlowsLike,
        terms: str | Sequence[Sequence[str | int]] | None = None,
        *,
        offset: ArrayLike | None = None,
        diagonal: str = "exclude",
        structural_zeros: StructuralZeros | None = None,
        zones: Zones | None = None,
    ) -> None:
        options = TableOptions(
            diagonal,
            structural_zeros,
            zones,
            to_split="use LogLinearFlows.from_formula",
            to_sum="add them up first, with groupby",
        )
        table = read_table(flows, FlowColumns(), options)
        covariates = specification.array_offset(offset, table)
        self._attach(table, specification.from_letters(terms, table, covariates))

    def _attach(
        self,
        table: FlowTable,
        spec: Specification,
        namespace: Mapping[str, Any] | None = None,
        design: Design | None = None,
        supported: Bools | None = None,
    ) -> None:
        super().__init__()
        self._supported = supported
        self._table = table
        self._specification = spec
        self._response_name = spec.response
        self.formula = spec.text
        self._coding = Coding(table, spec, namespace or {}, design)

    @classmethod
    @frames.takes_frames()
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        *,
        origin: str = "origin",
        destination: str = "destination",
        time: str | None = None,
        categories: Sequence[str] = (),
        diagonal: str = "exclude",
        structural_zeros: StructuralZeros | None = None,
        zones: Zones | None = None,
        duplicates: str = "raise",
        subset: Subset | None = None,
        eval_env: EvalEnv = 0,
    ) -> LogLinearFlows:
        """Build the model from a formula and a long frame.

        Parameters
        ----------
        formula : str
            Such as ``"migrants ~ origin*destination + year"``. It may have numeric covariates
            and ``offset(...)``.
        data : DataFrame
            A row for each cell. An absent cell is a zero, and a NaN flow is unknown.
        origin, destination, time : str
            Columns of the table's axes. They are categories even when they hold numbers. By
            default, ``time`` is the formula's column ``time``, ``year`` or ``period``.
        categories : list of str
            Further axes, such as age. A text column of the formula that tells rows apart is one
            already; list those that hold numbers or that the formula leaves out.
        diagonal : {"exclude", "include"}
            Whether moves within a zone are structural zeros.
        structural_zeros : optional
            Further impossible cells: the name of a boolean column, a boolean matrix, or a list
            of (origin, destination) pairs, of whole cells, or of dicts such as
            ``{"zone": "Nunavut", "year": [1990, 1991]}``.
        zones : list, or pair of lists, optional
            The zones, or the origins and the destinations. By default the two ends share their
            labels if they have any in common.
        duplicates : {"raise", "sum"}
            What to do with rows that repeat a cell.
        subset : str or array of bool, optional
            The rows to fit, as a condition such as ``"year >= 2000"`` or as a mask. A zone or a
            period without such a row leaves the table, and the cells of other rows are unknown.
        eval_env : int, mapping or EvalEnvironment
            Where the formula finds other names: so many frames above the caller, or a mapping.

        Returns
        -------
        LogLinearFlows

        Examples
        --------
        >>> import migstats as ms
        >>> data = ms.datasets.canada_1971.load_pandas().data
        >>> model = ms.LogLinearFlows.from_formula("migrants ~ origin + destination", data)
        >>> len(model.exog_names)
        19
        """
        parsed = parse(formula)
        columns = FlowColumns(None, time, origin, destination)
        options = TableOptions(diagonal, structural_zeros, zones, duplicates, TO_SPLIT)
        namespace = caller_namespace(eval_env)
        data = check_frame(data)
        if subset is not None:
            data = rows_within(
                chosen_rows(subset, data, namespace), parsed, data, columns, categories
            )
        cells = read_cells([parsed], data, namespace, columns, categories, options)
        return model_of(parsed, cells, cls)

    @cached_property
    def _param_names(self) -> list[str]:
        return list(self._coding.terms)

    @property
    def endog(self) -> Floats:
        """The flows of the modelled cells, in the order of the table."""
        self._table.check_size(56)
        return self._table.counts.at(self._table.open_cells())

    @property
    def exog(self) -> Floats:
        """The dense design on the same cells. Fitting never builds it."""
        rows = self._table.counts.n_cells
        width = len(self._param_names)
        what = f"A dense design of {rows:,} rows and {width:,} columns"
        check_memory(rows * (24 * width + 100), what, "The fit does not need it.")
        index = CellIndex.from_positions(self._table.open_cells(), self._table.counts.shape)
        covariates = self._specification.covariates
        blocks = [self._coding.dummies(index).toarray()]
        if covariates:
            blocks.append(covariates.columns.T)
        return np.hstack(blocks)[:, self._coding.order]

    def fit(
        self,
        method: str = "auto",
        *,
        cov_type: str = "nonrobust",
        tol: float = 1e-10,
        maxiter: int | None = None,
        use_t: bool = False,
    ) -> LogLinearResults:
        """Fit by maximum likelihood.

        Parameters
        ----------
        method : {"auto", "ipf", "glm"}
            Iterative proportional fitting, or Newton's method for the Poisson GLM. They agree;
            ``"auto"`` uses IPF unless there are covariates or it is slow to converge.
        cov_type : {"nonrobust", "quasi", "HC0", "HC1", "HC2", "HC3", "panel"}
            Poisson errors, Poisson errors scaled by the dispersion, or robust errors. HC2 and
            HC3 allow for each cell's leverage. ``"panel"`` allows for shocks that last for years
            and that both directions share; it needs three periods, and the effects follow it.
        tol : float
            The relative error allowed in the fitted margins.
        maxiter : int, optional
            The most iterations. By default 10,000 for IPF and 100 for Newton's method.
        use_t : bool, optional
            Use Student's t and F in place of the normal and chi-squared distributions.

        Returns
        -------
        LogLinearResults

        Examples
        --------
        >>> import migstats as ms
        >>> data = ms.datasets.canada_1971.load_pandas().data
        >>> model = ms.LogLinearFlows.from_formula("migrants ~ origin + destination", data)
        >>> results = model.fit(cov_type="quasi")
        >>> print(f"{results.scale:.0f}")
        5747
        """
        check_choice("method", method, ("auto", "ipf", "glm"))
        check_choice("cov_type", cov_type, ERROR_NAMES)
        if cov_type == "panel":
            check_panel(self._table)
        check_iteration_options(tol, maxiter)
        spec = self._specification
        fitter = TableFitter(self._table, spec.covariates, method, tol, maxiter, self._supported)
        with showing_progress("fitting the log-linear model"):
            solution = fitter.fit(spec.margins)
        results = LogLinearResults(self, self._coding, solution, cov_type)
        results.use_t = use_t
        give_warnings(results)
        return results


def model_of(
    formula: Formula, cells: ModelledCells, kind: type[LogLinearFlows] = LogLinearFlows
) -> LogLinearFlows:
    spec, design = specification.specify(formula, cells)
    return assemble(kind, cells.table, spec, design=design)


def submodel_of(formula: Formula, cells: ModelledCells, larger: LogLinearResults) -> LogLinearFlows:
    """A model that lies within a ``larger`` one, and so can separate only cells that it does."""
    spec, design = specification.specify(formula, cells)
    supported = supported_cells(larger)
    return assemble(LogLinearFlows, cells.table, spec, design=design, supported=supported)


def results_from(
    table: FlowTable,
    spec: Specification,
    solution: TableSolution,
    namespace: Mapping[str, Any] | None,
    cov_type: str = "nonrobust",
) -> LogLinearResults:
    model = assemble(LogLinearFlows, table, spec, namespace)
    return LogLinearResults(model, model._coding, solution, cov_type)


@reads("loglinear")
def read_loglinear(record: dict[str, Any], namespace: Mapping[str, Any]) -> LogLinearResults:
    table = TABLE.read(record["table"])
    spec = saved.SPECIFICATION.read(record["specification"])
    solution = saved.SOLUTION.read(record["solution"])
    return reopened(results_from(table, spec, solution, namespace, record["cov_type"]), record)
