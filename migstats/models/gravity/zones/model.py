"""The gravity model of all the pairs of some zones."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np

from ...._support.errors import InputError
from ...._support.messages import names, plural
from ...._support.options import check_iteration_options
from ...._support.warnings import IdentificationWarning, SeparationWarning, warn, warn_not_converged
from ....base.coefficients import reopened
from ....base.model import Model, assemble
from ....base.saving.archive import reads
from ....numerics.arrays import Floats
from ..hidden.threshold import warn_of_threshold
from . import saved
from .clusters import read_groups
from .covariance import estimate_errors
from .estimation import solve
from .newton import ZoneSolution
from .passes import running
from .reading import GENERAL
from .results import EXACT, TREE, ZoneFit, ZoneGravityResults
from .saved import ZoneProblem
from .table import Listed


class ZoneGravityModel(Model):
    """A Poisson gravity model that never holds its pairs; see :meth:`GravityModel.from_zones`."""

    def _attach(self, problem: ZoneProblem) -> None:
        super().__init__()
        self._problem = problem
        self._response_name = problem.terms.response
        self.formula = problem.terms.text

    @cached_property
    def _param_names(self) -> list[str]:
        return list(self._problem.terms.names)

    def fit(
        self,
        method: str = "poisson",
        *,
        cov_type: str = "HC1",
        cov_kwds: Mapping[str, object] | None = None,
        tol: float = 1e-8,
        maxiter: int = 100,
        use_t: bool | None = None,
        exact: bool = False,
        executor: Executor | None = None,
        progress: bool | None = None,
    ) -> ZoneGravityResults:
        """Fit the model, after setting aside the zones whose effects are minus infinity.

        Parameters
        ----------
        method : {"poisson"}
            No other estimator needs only sums over the positive flows.
        cov_type : {"HC1", "HC0", "cluster", "quasi", "nonrobust"}
            The kind of standard errors.
        cov_kwds : dict, optional
            For ``"cluster"``, ``{"groups": ...}``: ``"pair"`` for both directions between two
            zones; or the origin, the destination, a column such as ``"region_origin"``, an
            interaction of these, or a list of them.
        tol : float
            The relative error allowed in any fitted flow.
        maxiter : int
            The most Newton steps. If exact passes take over from a tree, they have as many again.
        use_t : bool, optional
            Use Student's t and F in place of the normal and chi-squared distributions.
        exact : bool
            Sum over every pair, even where a tree could interpolate the distant ones. The tree is
            far faster for many zones, and agrees to about six digits. The results' ``route`` says
            which was used.
        executor : concurrent.futures.Executor, optional
            Runs the blocks of pairs, and is left open. It implies ``exact``. By default, a thread
            for each core.
        progress : bool, optional
            Show progress on the standard error stream. By default, after a few seconds.

        Returns
        -------
        ZoneGravityResults
        """
        if method != "poisson":
            raise InputError(f"from_zones fits only method='poisson', not {method!r}. {GENERAL}")
        check_iteration_options(tol, maxiter)
        problem = self._problem
        flows = problem.flows
        groups = read_groups(problem.table, cov_type, cov_kwds)
        if isinstance(executor, ProcessPoolExecutor):
            # Other executors, such as Dask's, can send more than pickle can.
            problem.terms.design.check_sendable()
        exact = exact or executor is not None
        with running(executor, progress) as passes:
            table = problem.table
            solution, tree = solve(passes, table, problem.terms, flows, tol, maxiter, exact)
            fit = ZoneFit(problem, solution, _fitted_means(solution, flows))
            errors = estimate_errors(
                passes, tree, solution, flows, cov_type, groups, fit.df_resid, fit.pearson
            )
        n_passes = passes.visited / (table.size * table.n_zones)
        results = ZoneGravityResults(self, fit, errors, n_passes, EXACT if tree is None else TREE)
        results.use_t = bool(use_t)
        _give_warnings(problem, solution)
        return results


def _fitted_means(solution: ZoneSolution, flows: Listed) -> Floats:
    """The means of the positive flows."""
    log_means = np.empty(len(flows.values))
    for chunk, x, offset in solution.grid.on_flows(flows):
        ends = (flows.origins[chunk], flows.destinations[chunk])
        log_means[chunk] = solution.point.log_means(*ends, x, offset)
    return np.exp(log_means)


def _give_warnings(problem: ZoneProblem, solution: ZoneSolution) -> None:
    table = solution.grid.table
    kept = solution.grid.kept
    listed = problem.flows.values
    warn_of_threshold(listed, problem.table.count - len(listed))
    n_separated = problem.table.count - table.count
    if n_separated:
        empty = table.labels[(problem.table.live & ~table.live).any(axis=0)].unique()
        when = "" if table.time is None else " in some period"
        warn(
            f"{plural(n_separated, 'pair')} set aside as separated, and fitted as 0: no flow "
            f"leaves, or none reaches, {names(empty)}{when}.",
            SeparationWarning,
        )
    if not kept.all():
        warn(
            f"{names(np.array(list(problem.terms.names))[~kept])} is not identified: the effects "
            "or the earlier terms span it. Its coefficient is NaN.",
            IdentificationWarning,
        )
    if not solution.converged:
        warn_not_converged("The gravity model", solution.iterations)


@reads("gravity_zones")
def read_zone_gravity(
    record: dict[str, Any], namespace: Mapping[str, object]
) -> ZoneGravityResults:
    problem, solution, fitted, errors = saved.read(record, namespace)
    model = assemble(ZoneGravityModel, problem)
    fit = ZoneFit(problem, solution, fitted)
    route = record.get("route", EXACT)
    return reopened(ZoneGravityResults(model, fit, errors, record["passes"], route), record)
