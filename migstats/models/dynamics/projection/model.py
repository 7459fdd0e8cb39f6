"""The provenance-destination model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import permutations
from typing import Any

import pandas as pd

from ...._support.errors import InputError
from ...._support.limits import check_memory
from ...._support.options import check_choice
from ....base.coefficients import reopened
from ....base.model import Model, assemble
from ....base.saving.archive import reads
from ....data import frames
from ....data.flows import FlowColumns, FlowsLike
from ....formula.names import EvalEnv, caller_namespace
from ....numerics.markov import LINEAR, METHODS
from ..system import observed
from ..system.backtest import Backtest, Trial
from ..system.contenders import chain
from ..system.formulas import from_formula
from ..system.observed import PopulationLike
from ..system.paths import check_step_memory
from ..system.saved import OBSERVED
from .results import ProvenanceDestinationResults


class ProvenanceDestination(Model):
    """Dionne's model for projecting the populations of a closed set of zones.

    Parameters
    ----------
    flows : DataFrame, mapping or array
        A square frame with origins in rows, a mapping of period to such frames, a long frame as
        :func:`read_flows` returns, or an array. Periods are pooled; the diagonal is ignored.
    population : Series or DataFrame
        By zone; with zones in rows and periods in columns; or a long frame.
    timing : {"middle", "start", "end"}
        When, in its period, each population was counted.
    flow, time, origin, destination : str, optional
        The columns of a long frame, if they do not have the usual names.

    Notes
    -----
    With P the emigration probabilities and Q the provenance probabilities, the method of
    potentials takes the populations Y to Y + Y P Q (P - I) in one step, and the Markov chain
    takes them to Y P.

    References
    ----------
    Dionne, C., "Un modèle migratoire de provenance-destination", Bureau de la statistique du
    Québec.

    Examples
    --------
    >>> import migstats as ms
    >>> dionne = ms.datasets.dionne_example.load_pandas()
    >>> results = ms.ProvenanceDestination(dionne.flows, dionne.population).fit()
    >>> results.equilibrium().round(3).tolist()
    [0.166, 0.131, 0.703]
    """

    _response_name = "emigration rate"

    @frames.takes_frames()
    def __init__(
        self,
        flows: FlowsLike,
        population: PopulationLike,
        *,
        timing: str = "middle",
        flow: str | None = None,
        time: str | None = None,
        origin: str = "origin",
        destination: str = "destination",
    ) -> None:
        columns = FlowColumns(flow, time, origin, destination)
        self._attach(observed.from_any(flows, columns, population, timing))

    def _attach(self, system: observed.Observed) -> None:
        super().__init__()
        self._observed = system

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
        timing: str = "middle",
        population: PopulationLike | None = None,
        duplicates: str = "raise",
        eval_env: EvalEnv = 0,
    ) -> ProvenanceDestination:
        """Build the model from a long frame, in which an absent pair is a zero.

        Parameters
        ----------
        formula : str
            The flows, then the population of the origin: ``"migrants ~ pop_origin"``.
        data : DataFrame
            A row for each pair and period.
        origin, destination : str
            The columns of zones.
        time : str, optional
            The column of periods. By default ``time``, ``year`` or ``period``, if there is one.
        timing : {"middle", "start", "end"}
            When, in its period, each population was counted.
        population : Series or DataFrame, optional
            The populations as the constructor takes them, with the formula ``"migrants ~ 1"``.
        duplicates : {"raise", "sum"}
            What to do with rows that repeat a cell.
        eval_env : int, mapping or EvalEnvironment
            Where the formula finds other names: so many frames above the caller, or a mapping.

        Returns
        -------
        ProvenanceDestination

        Examples
        --------
        >>> import migstats as ms
        >>> data = ms.datasets.dionne_example.load_pandas().data
        >>> model = ms.ProvenanceDestination.from_formula("migrants ~ pop_origin", data)
        >>> len(model.exog_names)
        6
        """
        columns = (origin, destination, time)
        namespace = caller_namespace(eval_env)
        system = from_formula(formula, data, columns, timing, population, duplicates, namespace)
        return assemble(cls, system)

    @cached_property
    def _param_names(self) -> list[str]:
        size = len(self._observed.zones)
        check_memory(150 * size**2, f"Naming the pairs of {size:,} zones", "Use emigration_rates.")
        return [f"{one} -> {other}" for one, other in permutations(self._observed.zones, 2)]

    def fit(self, cov_type: str = "nonrobust") -> ProvenanceDestinationResults:
        """Estimate the rates: all the moves over all the mid-period populations.

        Parameters
        ----------
        cov_type : {"nonrobust", "periods"}
            Poisson errors, or errors from the spread of the rates between periods.

        Returns
        -------
        ProvenanceDestinationResults

        Examples
        --------
        >>> import migstats as ms
        >>> canada = ms.datasets.canada_simulated.load_pandas()
        >>> model = ms.ProvenanceDestination(canada.data, canada.population)
        >>> results = model.fit(cov_type="periods")
        >>> print(results.nobs, results.df_resid)
        1980 21
        """
        check_choice("cov_type", cov_type, ("nonrobust", "periods"))
        if cov_type == "periods" and len(self._observed.flows) < 2:
            raise InputError("cov_type='periods' needs two periods or more.")
        check_step_memory(len(self._observed.zones), 42)
        return ProvenanceDestinationResults(self, self._observed, cov_type)

    def backtest(
        self, window: int = 5, horizon: int = 10, *, methods: Sequence[str] | None = None
    ) -> Backtest:
        """Score each method against the observed populations, from every possible start.

        The periods must follow each other without a gap. Growth other than migration between
        the zones is taken as observed, so the errors are those of migration alone.

        Parameters
        ----------
        window : int
            The periods before each start whose rates are pooled.
        horizon : int
            The steps projected.
        methods : list of str, optional
            The columns of ``table``. By default Dionne's four linear methods and
            ``"no_migration"``; ``"gravity"`` and ``"last_rates"`` may be chosen too.

        Returns
        -------
        Backtest
        """
        methods = [*LINEAR, "no_migration"] if methods is None else methods
        chosen = list(dict.fromkeys([methods] if isinstance(methods, str) else methods))
        for method in chosen or [""]:
            check_choice("methods", method, [*METHODS, "no_migration", "last_rates"])
        trial = Trial(self._observed, window, horizon, window)
        return Backtest(trial, {name: chain(name) for name in chosen})


@reads("provenance_destination")
def _read(record: dict[str, Any], namespace: Mapping[str, Any]) -> ProvenanceDestinationResults:
    system = OBSERVED.read(record["observed"])
    model = assemble(ProvenanceDestination, system)
    return reopened(ProvenanceDestinationResults(model, system, record["cov_type"]), record)
