"""The spatial lag model of flows."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from ..._support.errors import InputError, InputTypeError
from ..._support.messages import names
from ..._support.options import check_choice
from ...base.coefficients import reopened
from ...base.model import Model, assemble
from ...base.saving.archive import reads
from ...data import frames
from ...data.columns import check_frame
from ...formula.design import Design
from ...formula.names import EvalEnv, caller_namespace
from ...formula.outside import bind_outside
from ...formula.parsing import parse
from ...geography.neighbours import Neighbours
from ...numerics.arrays import Floats
from .estimation import LagSolution, Regressions, estimate
from .forms import FORMS, RHO, form_name
from .pairs import LagSample, read_pairs
from .results import SpatialLagResults, give_warnings
from .saved import PAIRS, SOLUTION


class SpatialLagFlows(Model):
    """LeSage and Pace's model of log flows that depend on the flows of neighbouring zones.

    Build it with :meth:`from_formula`.

    Notes
    -----
    With the logs in a square table ``y``, origins in rows, and ``W`` the matrix that averages
    over a zone's neighbours::

        y = rho_origin W y + rho_destination y W' + rho_both W y W' + terms + error

    The errors are normal and independent. A diagonal that is left out counts as zero in the
    averages.

    References
    ----------
    LeSage, J. P. and Pace, R. K. (2008). Spatial econometric modeling of origin-destination
    flows. Journal of Regional Science 48, 941-967.

    Examples
    --------
    >>> import numpy as np
    >>> import migstats as ms
    >>> data = ms.datasets.canada_1971.load_pandas().data
    >>> data["near"] = data["distance"] < 900
    >>> formula = "np.log1p(migrants) ~ np.log(distance) + np.log(pop_origin)"
    >>> results = ms.SpatialLagFlows.from_formula(formula, data, neighbours="near").fit()
    >>> list(results.params.index[:3])
    ['rho_origin', 'rho_destination', 'rho_both']
    """

    def __init__(self, *arguments: object, **options: object) -> None:
        raise InputTypeError(
            "Build the model with SpatialLagFlows.from_formula(formula, data, ...)."
        )

    def _attach(
        self, pairs: LagSample, design: Design, regressions: Regressions, form: str = "full"
    ) -> None:
        super().__init__()
        self._pairs = pairs
        self._design = design
        self._regressions = regressions
        self._form = form
        self._response_name = pairs.response

    @classmethod
    @frames.takes_frames(neighbours=frames.matrix)
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        neighbours: Neighbours,
        *,
        origin: str = "origin",
        destination: str = "destination",
        diagonal: str = "exclude",
        eval_env: EvalEnv = 0,
    ) -> SpatialLagFlows:
        """Build the model from a formula and one row for every pair of zones.

        Parameters
        ----------
        formula : str
            Such as ``"np.log1p(migrants) ~ np.log(distance)"``. Effects of the origin, the
            destination or both may follow ``|``.
        data : DataFrame
            One table of flows. A pair that is absent, repeated or has a missing value is refused.
        neighbours : str, DataFrame or libpysal weights
            A column, or a square frame, that is positive for neighbours. They must be mutual.
        origin, destination : str
            The columns of zones.
        diagonal : {"exclude", "include"}
            Whether moves within zones are modelled too.
        eval_env : int or mapping
            Where the formula finds other names: so many frames above the caller, or a mapping.

        Returns
        -------
        SpatialLagFlows
        """
        check_choice("diagonal", diagonal, ("exclude", "include"))
        parsed = parse(formula)
        data, namespace = bind_outside(parsed.codes, check_frame(data), caller_namespace(eval_env))
        ends = [origin, destination]
        without_diagonal = diagonal == "exclude"
        pairs, design = read_pairs(parsed, data, namespace, ends, neighbours, without_diagonal)
        taken = [name for name in RHO if name in pairs.terms]
        if taken:
            raise InputError(f"{names(taken)} is the name of a parameter. Rename the column.")
        return assemble(cls, pairs, design, Regressions(pairs))

    @cached_property
    def _param_names(self) -> list[str]:
        shown = zip(RHO, FORMS[self._form].shown, strict=True)
        return [*(name for name, free in shown if free), *self._pairs.terms]

    @property
    def endog(self) -> Floats:
        """The response of the rows that are modelled."""
        return self._pairs.y.copy()

    @property
    def exog(self) -> Floats:
        """Their regressors, without the lags and the absorbed effects."""
        return self._pairs.x.T.copy()

    def fit(self, form: str | int = "full", *, bias_correction: bool = False) -> SpatialLagResults:
        """Estimate the model by exact maximum likelihood.

        Parameters
        ----------
        form : str or int
            The dependences that are free, by name or by LeSage and Pace's number: 1 "none",
            2 "destination", 3 "origin", 4 "both", 5 "equal_ends", 6 "equal", 7 "additive"
            (``rho_both`` is 0), 8 "product" (it is ``-rho_origin * rho_destination``), 9 "full".
        bias_correction : bool
            Remove the bias that zone effects give the ρ, by maximising the likelihood of what
            they leave unexplained. Without zone effects it changes nothing.

        Returns
        -------
        SpatialLagResults
        """
        corrected = bool(bias_correction) and any(self._regressions.zone_effects)
        solution = estimate(self._regressions, form_name(form), corrected)
        results = _results(self._pairs, self._design, self._regressions, solution)
        give_warnings(results)
        return results


def _results(
    pairs: LagSample, design: Design, regressions: Regressions, solution: LagSolution
) -> SpatialLagResults:
    """The model names the parameters, so each form has its own."""
    model = assemble(SpatialLagFlows, pairs, design, regressions, solution.form)
    return SpatialLagResults(model, pairs, design, regressions, solution)


@reads("spatial_lag")
def read_spatial_lag(record: dict[str, Any], namespace: Mapping[str, object]) -> SpatialLagResults:
    pairs = PAIRS.read(record["pairs"])
    solution = SOLUTION.read(record["solution"])
    design = Design(pairs.recipe, namespace)
    return reopened(_results(pairs, design, Regressions(pairs), solution), record)
