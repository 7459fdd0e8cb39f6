"""Ledent's comparison of the 17 hierarchical models."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from ..base.likelihood import NOT_EXACT, tail_probability
from ..base.records import TABLE
from ..base.results import Results
from ..base.saving import reads
from ..base.wrapper import ResultsWrapper
from ..core.columns import check_frame, flow_column, is_long, time_column
from ..core.flowtable import FlowTable
from ..core.messages import names, set_aside_note
from ..core.options import check_choice, check_iteration_options
from ..core.tabulating import TableOptions, table_from_array
from ..core.warnings import InferenceWarning, SeparationWarning, warn, warn_not_converged
from ..formula.names import caller_namespace
from ..formula.parsing import Formula, as_code, column_or_code
from ..numerics.cells import closure, maximal_terms
from ..tables import Summarised, Table
from ..tables.panel import Columns, Number, count, fixed, frame_panel, label, p_value
from . import records, specification
from .fitting import Solution, TableFitter
from .model import results_from
from .specification import LETTERS, Covariates, StructuralZeros, Zones

_GROUPS = {
    "A": ["t"],
    "B": ["i", "i,t", "it"],
    "C": ["j", "j,t", "jt"],
    "D": ["i,j", "i,j,t", "it,j", "i,jt", "it,jt"],
    "E": ["ij", "ij,t", "ij,it", "ij,jt", "ij,it,jt"],
}
_VARIANTS = dict(enumerate(((g, terms) for g, members in _GROUPS.items() for terms in members), 1))
_KEY = "Terms: i origin, j destination, t period."


def _margins(number: int) -> tuple[tuple[int, ...], ...]:
    return maximal_terms([LETTERS.index(a) for a in t] for t in _VARIANTS[number][1].split(","))


class VariantComparison(Summarised, Results):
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
    >>> len(variants), len(variants.lr_tests())
    (17, 27)
    """

    _kind = "variants"

    def __init__(
        self,
        table: FlowTable,
        covariates: Covariates | None,
        response: str,
        solutions: dict[int, Solution],
        null_deviance: float,
        namespace: Mapping[str, Any] | None = None,
    ) -> None:
        self._covariates, self._response, self._solutions = covariates, response, solutions
        self._flows, self.null_deviance = table, null_deviance
        self._results = {}
        for number, solution in solutions.items():
            spec = specification.from_letters(_VARIANTS[number][1], table, covariates, response)
            self._results[number] = results_from(table, spec, solution, namespace)

    def __getitem__(self, number: int) -> ResultsWrapper:
        if number not in self._results:
            raise KeyError(f"There is no variant {number!r}; there are {names(self._results, 17)}.")
        return ResultsWrapper(self._results[number])

    def __iter__(self) -> Iterator[int]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each variant: group, terms, deviance, df_resid, pvalue, aic, bic, and more.

        ``explained`` is the share of the constant model's deviance that the variant removes.
        ``n_boundary``, ``df_exact`` and ``converged`` are those of its results.
        """
        frame = pd.DataFrame(
            [_VARIANTS[number] for number in self],
            index=pd.Index(list(self), name="variant"),
            columns=["group", "terms"],
        )
        for name in ("deviance", "df_resid", "aic", "bic", "n_boundary", "df_exact", "converged"):
            frame[name] = [getattr(results, name) for results in self._results.values()]
        frame.insert(4, "pvalue", tail_probability(frame["deviance"], frame["df_resid"]))
        frame.insert(7, "explained", 1 - frame["deviance"] / (self.null_deviance or np.nan))
        return frame

    def lr_tests(self) -> pd.DataFrame:
        """Test every pair of variants that are one term apart.

        Returns
        -------
        DataFrame
            ``restricted`` and ``full`` are variants, and ``term`` is what the full one adds.
            ``statistic``, ``df`` and ``pvalue`` are the likelihood-ratio test. ``f_statistic``
            is the statistic per degree of freedom over the full variant's ``dispersion``, and
            ``f_pvalue`` its p-value; prefer it, since flows are overdispersed.
        """
        parts = {number: set(closure(_margins(number))) for number in self}
        rows = []
        for small, large in permutations(self, 2):
            added = parts[large] - parts[small]
            if len(added) == 1 and parts[small] < parts[large]:
                restricted, full = self._results[small], self._results[large]
                rows.append(
                    {
                        "restricted": small,
                        "full": large,
                        "term": "".join(LETTERS[axis] for axis in added.pop()),
                        "statistic": max(restricted.deviance - full.deviance, 0.0),
                        "df": restricted.df_resid - full.df_resid,
                        "dispersion": full.dispersion,
                        "df_resid": full.df_resid,
                    }
                )
        tests = pd.DataFrame(rows)
        df = tests["df"].where(tests["df"] > 0)
        tests.insert(5, "pvalue", tail_probability(tests["statistic"], tests["df"]))
        tests["f_statistic"] = tests["statistic"] / df / tests["dispersion"]
        tests["f_pvalue"] = stats.f.sf(tests["f_statistic"], df, tests.pop("df_resid"))
        return tests

    def summary(self, *, tests: bool = False) -> Table:
        """Set out the comparison as in Ledent's Table 1.

        Parameters
        ----------
        tests : bool
            Add the tests of ``lr_tests`` as a second panel.

        Returns
        -------
        Table
        """
        table = self.table
        counted = ~table["df_exact"]
        marked = [
            Number(f"~{count(df)}" if mark else count(df))
            for df, mark in zip(table["df_resid"], counted, strict=True)
        ]
        size = fixed(0 if table["deviance"].max() >= 1e4 else 2)
        formats: Columns = {
            "group": ("Group", label),
            "terms": ("Terms", label),
            "deviance": ("G²", size),
            "df": ("df", Number),
            "pvalue": ("p", p_value),
            "explained": ("Explained (%)", lambda share: fixed(1)(100 * share)),
            "aic": ("AIC", size),
            "bic": ("BIC", size),
        }
        rules = np.flatnonzero(table["group"] != table["group"].shift())[1:]
        shown = table.assign(df=marked)
        panels = [frame_panel(shown, formats, stub="Variant", rules=rules.tolist())]
        unit = "cell" if self._flows.row_cells is None else "row"
        shape = " × ".join(map(str, self._flows.counts.shape))
        offset = "" if self._covariates is None else " and the offset"
        notes = [
            f"{_KEY} Table of {shape}, {self._flows.counts.n_cells:,} cells modelled. Explained: "
            f"share removed from the G² of the constant{offset}, {size(self.null_deviance)}.",
            set_aside_note(self._flows.set_aside, unit),
        ]
        if tests:
            columns: Columns = {
                "restricted": ("From", label),
                "full": ("To", label),
                "term": ("Adds", label),
                "statistic": ("Fall in G²", size),
                "df": ("df", count),
                "pvalue": ("p", p_value),
                "f_statistic": ("F", fixed(2)),
                "f_pvalue": ("p of F", p_value),
            }
            lr_tests = self.lr_tests()
            panels.append(frame_panel(lr_tests, columns, stub=None, heading="Tests of one term"))
            notes.append("F: fall in G² per degree of freedom, over the larger model's dispersion.")
        if boundary := self._numbers(table["n_boundary"] > 0):
            notes.append(f"Some cells are fitted as zero, and left out of df, in {boundary}.")
        if counted.any():
            notes.append(f"~ {NOT_EXACT}")
        if failed := self._numbers(~table["converged"]):
            notes.append(f"Not converged, and not the estimates: {failed}.")
        return Table("Hierarchical log-linear models of the flows", panels, notes)

    def _numbers(self, chosen: pd.Series) -> str:
        numbers = self.table.index[chosen]
        noun = "variants" if len(numbers) > 1 else "variant"
        return f"{noun} {names(numbers, 17)}" if len(numbers) else ""

    def _warn(self) -> None:
        table = self.table
        if boundary := self._numbers(table["n_boundary"] > 0):
            warn(
                f"The estimate lies on the boundary for {boundary}: up to "
                f"{table['n_boundary'].max():,} cells are fitted as zero, for zero margins or "
                "sparse flows. These are the limiting fits, and df leaves those cells out.",
                SeparationWarning,
            )
        if counted := self._numbers(~table["df_exact"]):
            warn(f"{counted.capitalize()}: {NOT_EXACT}", InferenceWarning)
        for number in table.index[~table["converged"]]:
            warn_not_converged(f"Variant {number}", self._results[number].iterations)

    def _record(self) -> dict[str, Any]:
        return {
            "table": TABLE.write(self._flows),
            "covariates": records.COVARIATES.write(self._covariates),
            "response": self._response,
            "solutions": {k: records.SOLUTION.write(x) for k, x in self._solutions.items()},
            "null_deviance": self.null_deviance,
        }


@reads("variants")
def _read(record: dict[str, Any], namespace: Mapping[str, Any]) -> VariantComparison:
    table, covariates = TABLE.read(record["table"]), records.COVARIATES.read(record["covariates"])
    solutions = {number: records.SOLUTION.read(x) for number, x in record["solutions"].items()}
    return VariantComparison(
        table, covariates, record["response"], solutions, record["null_deviance"], namespace
    )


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
    if is_long(data, flow):
        response = flow_column(check_frame(data), flow)
        time = time_column(data, time)
        offsets = () if offset is None else (column_or_code(offset, data, "offset"),)
        table, spec, design = specification.from_formula(
            Formula("", as_code(response), ((),), offsets, (), ()),
            data,
            caller_namespace(0),
            {"origin": origin, "destination": destination, "time": time},
            (),
            options,
        )
        covariates, namespace = spec.covariates, design.namespace if design else {}
    else:
        table, response = table_from_array(data, options), "flow"
        covariates = specification.array_offset(offset, table)
    if len(table.names) > 3:
        raise ValueError("The variants are models of three axes. Sum the array over the others.")
    fitter = TableFitter(table, covariates, method, tol, maxiter)
    solutions = {
        number: fitter.fit(_margins(number))
        for number, (_, terms) in _VARIANTS.items()
        if table.has_time or "t" not in terms
    }
    null_deviance = fitter.fit(((),)).deviance
    comparison = VariantComparison(table, covariates, response, solutions, null_deviance, namespace)
    comparison._warn()
    return comparison
