"""The model of period mobility."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import names, quote
from ..._support.options import check_choice, check_iteration_options, check_whole
from ...base.model import Model, assemble
from ...base.saving.archive import reads
from ...data import frames
from ...data.axes import roles_of
from ...data.columns import ESTIMATE, check_frame, column, require_labels
from ...data.labels import encode
from ...data.tabulating import TableOptions, table_from_frame
from ...formula.names import EvalEnv, caller_namespace
from ...formula.outside import bind_outside
from ...formula.parsing import category_column, parse
from ...formula.response import flows_of
from ...numerics.arrays import Ints
from .bootstrap import check_people, choose_penalties
from .censuses import AgeBounds, Censuses, Tables, read_censuses
from .estimation import MobilitySettings, equations, estimate, refuse_singular
from .results import PeriodMobilityResults, give_warnings
from .saved import CENSUSES, SETTINGS


class PeriodMobility(Model):
    """Dionne's estimate of transitions between ages, from tables of lifetime mobility.

    Parameters
    ----------
    tables : mapping
        For each age, a square frame of people by category at birth (rows) and now (columns),
        the diagonal included. Ages are numbers, which start their groups, or labels such as
        ``"5-9"`` and ``"85+"``.
    renewable : bool
        Whether people can move again, as between places, or only once, as between languages.
    later : mapping or list of mappings, optional
        The tables of a second census, or of each later census in order. Each cohort is then
        followed from one census to the next, and each interval has its own transitions.
    interval : float or list of float, optional
        The years from each census to the next; one number if they are all the same. Three or
        more censuses are labelled by the years since the first.
    ages : mapping, optional
        The exact ages at which a group starts and ends, where its label does not say:
        ``{"children": (0, 15), "65+": (65, 85)}``.

    Notes
    -----
    With A and B the row shares of two successive ages, the transition M solves A M = B. If
    moves are not renewable, it solves D M = B - (A - D), where D is the diagonal of A.

    References
    ----------
    Dionne, C., "Estimation de matrices de mobilité du moment à partir de matrices de mobilité
    résultante", Bureau de la statistique du Québec.

    Examples
    --------
    >>> import migstats as ms
    >>> import pandas as pd
    >>> young = pd.DataFrame([[950, 50], [20, 980]], ["N", "S"], ["N", "S"])
    >>> older = pd.DataFrame([[900, 100], [45, 955]], ["N", "S"], ["N", "S"])
    >>> model = ms.PeriodMobility({"0-4": young, "5-9": older})
    >>> print(model.fit().transition("0-4").round(3))
    destination      N      S
    origin
    N            0.946  0.054
    S            0.027  0.973
    """

    @frames.takes_frames()
    def __init__(
        self,
        tables: Tables,
        renewable: bool = True,
        *,
        later: Tables | Sequence[Tables] | None = None,
        interval: float | Sequence[float] | None = None,
        ages: AgeBounds | None = None,
    ) -> None:
        check_choice("renewable", renewable, (True, False))
        self._attach(read_censuses(tables, later, interval, bool(renewable), ages))

    _response_name = "transition probability"

    def _attach(self, censuses: Censuses) -> None:
        super().__init__()
        self._censuses = censuses

    @classmethod
    @frames.takes_frames()
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        *,
        origin: str = "origin",
        destination: str = "destination",
        renewable: bool = True,
        census: str | None = None,
        ages: AgeBounds | None = None,
        duplicates: str = "raise",
        eval_env: EvalEnv = 0,
    ) -> PeriodMobility:
        """Build the model from a long frame, in which an absent cell is a zero.

        Parameters
        ----------
        formula : str
            The count of people, then the column of ages: ``"people ~ age"``.
        data : DataFrame
            A row for each age, origin and present category.
        origin, destination : str
            The columns of the category at birth, and now.
        renewable, ages
            As in the constructor.
        census : str, optional
            A column with the years of two censuses or more, to follow each cohort between them.
        duplicates : {"raise", "sum"}
            What to do with rows that repeat a cell.
        eval_env : int, mapping or EvalEnvironment
            Where the formula finds other names: so many frames above the caller, or a mapping.

        Returns
        -------
        PeriodMobility

        Examples
        --------
        >>> import migstats as ms
        >>> import pandas as pd
        >>> data = pd.DataFrame({"origin": list("NNSS") * 2, "destination": list("NS") * 4})
        >>> data["age"] = ["0-4"] * 4 + ["5-9"] * 4
        >>> data["people"] = [950, 50, 20, 980, 900, 100, 45, 955]
        >>> results = ms.PeriodMobility.from_formula("people ~ age", data).fit()
        >>> results.params.round(3).tolist()
        [0.946, 0.054, 0.027, 0.973]
        """
        parsed = parse(formula)
        to_split = "name the column of two census years with census=, or keep one value"
        options = TableOptions(
            "include", duplicates=duplicates, to_split=to_split, unknown=ESTIMATE
        )
        columns = [category_column(code) for term in parsed.terms for code in term]
        if len(columns) != 1 or columns[0] is None or parsed.offsets or parsed.absorbed:
            raise InputError("Write the formula as 'people ~ age', with one column of ages.")
        data, namespace = bind_outside(parsed.codes, check_frame(data), caller_namespace(eval_env))
        people = flows_of(parsed.response, data, namespace)
        roles = roles_of((origin, destination), None, [columns[0]])

        def tables(rows: Ints | slice) -> dict[Hashable, pd.DataFrame]:
            table, _ = table_from_frame(
                data.iloc[rows], people[rows], parsed.response, roles, options
            )
            cube = table.known_cube()
            (*ends, groups) = table.labels
            return {age: pd.DataFrame(cube[..., k], *ends) for k, age in enumerate(groups)}

        if census is None:
            return cls(tables(slice(None)), renewable, ages=ages)
        codes, years = encode(column(data, census, "census"))
        require_labels(codes, census, data)
        years = pd.to_numeric(years.astype(str), errors="coerce")
        if len(years) < 2 or not np.isfinite(years).all() or years.has_duplicates:
            raise InputError(
                f"Column {quote(census)} must hold the years of two censuses or more, but has "
                f"{names(data[census].unique())}. Give each census its year, as a number."
            )
        check_choice("renewable", renewable, (True, False))
        first, *later = (tables(np.flatnonzero(codes == k)) for k in years.argsort())
        dates = np.sort(years.to_numpy(dtype=float))
        gaps = np.diff(dates).tolist()
        return assemble(cls, read_censuses(first, later, gaps, bool(renewable), ages, dates[0]))

    @cached_property
    def _param_names(self) -> list[str]:
        data = self._censuses
        starts = data.labels(data.before)
        ages = starts if data.dates is None else [f"{year}, {age}" for year, age in starts]
        cells = product(ages, data.categories, data.categories)
        return [f"{age}: {one} -> {other}" for age, one, other in cells]

    def fit(
        self,
        method: str = "constrained",
        *,
        smooth: int = 1,
        penalty: float | Literal["auto"] = 0.0,
        tol: float = 1e-12,
        maxiter: int = 20_000,
    ) -> PeriodMobilityResults:
        """Estimate the transition from each age to the next.

        Parameters
        ----------
        method : {"constrained", "direct"}
            Weighted least squares over valid transition matrices, or the paper's method: solve,
            set negative entries to zero and rescale the rows.
        smooth : int
            The odd number of ages in the paper's moving average: of the transitions if moves
            are renewable, and of the tables if not. 1 is none.
        penalty : float or "auto"
            For the constrained fit, the cost of a change in yearly mobility from one age to the
            next, and from one interval between censuses to the next. At 1, it weighs as much as
            the data. ``"auto"`` takes the penalty with the least estimated error, then smooths
            the pattern of who goes where in the same way. Its counts must be the people sampled,
            not weighted totals.
        tol, maxiter : float, int
            The constrained fit stops when no probability moves by ``tol``, or at ``maxiter``.

        Returns
        -------
        PeriodMobilityResults

        Examples
        --------
        >>> import migstats as ms
        >>> import pandas as pd
        >>> young = pd.DataFrame([[950, 50], [20, 980]], ["N", "S"], ["N", "S"])
        >>> older = pd.DataFrame([[900, 100], [45, 955]], ["N", "S"], ["N", "S"])
        >>> model = ms.PeriodMobility({"0-4": young, "5-9": older})
        >>> model.fit("direct").params.round(3).tolist()
        [0.946, 0.054, 0.027, 0.973]
        """
        check_choice("method", method, ("constrained", "direct"))
        check_iteration_options(tol, maxiter)
        if check_whole(smooth, "smooth", 1) % 2 == 0:
            raise InputError(f"smooth={smooth} must be odd, so that each average has a centre.")
        automatic = isinstance(penalty, str)
        valid = penalty == "auto" if isinstance(penalty, str) else 0 <= penalty < np.inf
        if not valid or (penalty and method == "direct"):
            raise InputError(
                "penalty= is a positive number or 'auto', and needs method='constrained'."
            )
        if automatic and smooth > 1:
            raise InputError("penalty='auto' chooses all the smoothing. Leave out smooth=.")
        data = self._censuses
        given = 0.0 if automatic else float(penalty)
        settings = MobilitySettings(method, smooth, given, tol, maxiter)
        refuse_singular(data, equations(data, data.counts, smooth)[0])
        if automatic:
            check_people(data, "penalty='auto'")
            settings = choose_penalties(data, settings)
        fit = estimate(data, data.counts, settings)
        results = PeriodMobilityResults(self, data, settings, fit.matrices, fit.converged)
        give_warnings(results)
        return results


@reads("period_mobility")
def _read(record: dict[str, Any], namespace: Mapping[str, Any]) -> PeriodMobilityResults:
    data = CENSUSES.read(record["censuses"])
    settings = SETTINGS.read(record["settings"])
    data = replace(data, dates=record.get("dates"))
    settings = replace(settings, pattern=record.get("pattern"))
    model = assemble(PeriodMobility, data)
    return PeriodMobilityResults(model, data, settings, record["matrices"], record["converged"])
