"""The gravity model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.options import check_choice, check_iteration_options
from ...base.coefficients import reopened
from ...base.model import Model, assemble
from ...base.saving.archive import reads
from ...data import frames
from ...data.columns import check_frame
from ...data.flows import FlowColumns, as_long
from ...formula.design import Design
from ...formula.names import EvalEnv, caller_namespace
from ...formula.parsing import (
    as_code,
    column_name,
    parse,
    syntax,
)
from ...formula.subsets import Subset, chosen_rows
from ...numerics.arrays import Floats
from . import arrays, building, saved
from .arrays import RowValues
from .cautions import give_warnings
from .decay import USAGE
from .estimation import METHODS, SEPARATED, Estimator
from .fitting import fit_sample, rows_for
from .inference.covariance import ErrorOptions
from .linear import results_of
from .results import GravityResults
from .sample import Sample
from .state import GravityFit

if TYPE_CHECKING:
    from .zones.model import ZoneGravityModel


class GravityModel(Model):
    """A model of flows whose log mean is linear in covariates and absorbed effects.

    Most users build it with :meth:`from_formula`. Labelled inputs are aligned by their index.

    Parameters
    ----------
    endog : array or Series
        The flows.
    exog : array or DataFrame, optional
        The regressors. As in statsmodels, no constant is added.
    offset, weights : array or Series, optional
        A known term of the log mean, and the weight of each row.
    absorb : array, Series or DataFrame, optional
        A column of labels for each set of effects to absorb.
    origin, destination : array or Series, optional
        The zones of each row.
    diagonal : {"exclude", "include"}
        Whether rows whose origin is their destination are set aside.

    Notes
    -----
    The mean flow from i to j is exp(x_ij β + offset_ij + the absorbed effects of the row). With
    effects of origins and destinations, a Poisson fit reproduces every outflow and inflow.

    References
    ----------
    Santos Silva, J. M. C. and Tenreyro, S. (2006). The log of gravity. Review of Economics
    and Statistics 88(4), 641-658.

    Examples
    --------
    >>> import numpy as np
    >>> import migstats as ms
    >>> flows = ms.datasets.austria.load_pandas().data
    >>> exog, zones = np.log(flows[["distance"]]), flows[["origin", "destination"]]
    >>> results = ms.GravityModel(flows["flow"], exog, absorb=zones).fit()
    >>> print(results.params.round(3).to_dict())
    {'distance': -1.264}
    """

    @frames.takes_frames(
        endog=frames.rows,
        exog=frames.rows,
        offset=frames.rows,
        weights=frames.rows,
        absorb=frames.rows,
        origin=frames.rows,
        destination=frames.rows,
    )
    def __init__(
        self,
        endog: RowValues,
        exog: RowValues | None = None,
        *,
        offset: RowValues | None = None,
        weights: RowValues | None = None,
        absorb: RowValues | None = None,
        origin: RowValues | None = None,
        destination: RowValues | None = None,
        diagonal: str = "exclude",
    ) -> None:
        check_choice("diagonal", diagonal, ("exclude", "include"))
        zones = {"origin": origin, "destination": destination}
        formula, data, labels = arrays.as_formula(
            endog, exog, absorb, {"offset": offset, "weights": weights, **zones}
        )
        data = check_frame(data, "endog")
        named = [None if given is None else name for name, given in zones.items()]
        ends = building.zone_columns(data, *named)
        weight_column = None if weights is None else "weights"
        sample, design = building.from_formula(formula, data, {}, ends, weight_column, diagonal)
        terms = replace(sample.terms, names={name: name for name in labels}, from_arrays=True)
        self._attach(replace(sample, terms=terms), design)

    def _attach(self, sample: Sample, design: Design, earlier: GravityFit | None = None) -> None:
        super().__init__()
        self._earlier = earlier
        self._sample = sample
        self._design = design
        self._response_name = sample.terms.response
        self.formula = sample.terms.text

    @classmethod
    @frames.takes_frames()
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        *,
        origin: str | None = "origin",
        destination: str | None = "destination",
        time: str | None = None,
        offset: str | None = None,
        weights: str | None = None,
        subset: Subset | None = None,
        diagonal: str = "exclude",
        eval_env: EvalEnv = 0,
    ) -> GravityModel:
        """Build the model from a formula and a long frame.

        Parameters
        ----------
        formula : str
            Such as ``"migrants ~ np.log(distance) | origin + destination"``. Besides patsy's
            terms it takes ``offset(...)``, ``pareto(...)``, ``exponential(...)`` and
            ``contiguity(...)``, and absorbed effects after ``|``, such as ``origin:year``.
            ``l(x, k)`` is the pair's x of k periods earlier, ``f(x, k)`` that of k periods later,
            and ``reverse(x)`` that of the other direction.
        data : DataFrame
            A row for each flow, zeros included; see :func:`pair_table`.
        origin, destination : str or None
            The columns of zones; both None for data that have no zones.
        time : str, optional
            The column of periods, for ``l`` and ``reverse``. By default ``time``, ``year`` or
            ``period``, if there is one.
        offset : str, optional
            A column or an expression that is added to the log mean, as ``offset(...)`` is.
        weights : str, optional
            A column or an expression that multiplies each row's part in the criterion, as
            statsmodels' ``var_weights`` does.
        subset : str or array of bool, optional
            The rows to fit, as a condition such as ``"year >= 2000"`` or as a mask. Lags and leads
            may come from the other rows.
        diagonal : {"exclude", "include"}
            Whether rows whose origin is their destination are set aside.
        eval_env : int, mapping or EvalEnvironment
            Where the formula finds other names: so many frames above the caller, or a mapping.

        Returns
        -------
        GravityModel

        Notes
        -----
        ``pareto(d)`` multiplies the mean by d^a, ``exponential(d)`` by exp(b d), and
        ``contiguity(c)`` by 1 + α c. Given the least and the greatest distance, the first two use
        the mean distance moved between these bounds.

        References
        ----------
        Poulain, M. and Pumain, D. (1985). Espace Populations Sociétés 3(1), 33-42.
        doi:10.3406/espos.1985.997.

        Examples
        --------
        >>> import migstats as ms
        >>> flows = ms.datasets.austria.load_pandas().data
        >>> formula = "flow ~ np.log(distance) | origin + destination"
        >>> model = ms.GravityModel.from_formula(formula, flows)
        >>> model.exog.shape
        (72, 1)
        """
        check_choice("diagonal", diagonal, ("exclude", "include"))
        parsed = parse(formula, USAGE)
        data = check_frame(data)
        parsed, weights = building.with_arguments(parsed, data, offset, weights)
        namespace = caller_namespace(eval_env)
        chosen = None if subset is None else chosen_rows(subset, data, namespace)
        options = building.RowOptions(origin, destination, time, diagonal, weights)
        sample, design = building.bind(parsed, data, namespace, options).sample(chosen)
        return assemble(cls, sample, design)

    @classmethod
    @frames.takes_frames(flows=frames.plain)
    def from_zones(
        cls,
        formula: str,
        flows: pd.DataFrame,
        zones: pd.DataFrame,
        zone: str = "zone",
        *,
        lat: str | None = None,
        lon: str | None = None,
        x: str | None = None,
        y: str | None = None,
        flow: str | None = None,
        time: str | None = None,
        origin: str = "origin",
        destination: str = "destination",
        diagonal: str = "exclude",
        duplicates: str = "raise",
        pairs: pd.DataFrame | None = None,
        offset: str | None = None,
        eval_env: EvalEnv = 0,
    ) -> ZoneGravityModel:
        """Build the Poisson model of every pair of zones, without ever holding the pairs.

        It is the model that :func:`pair_table` with :meth:`from_formula` gives, zeros included.

        Parameters
        ----------
        formula : str
            Terms of ``distance``, of the zones' columns as ``<name>_origin`` and
            ``<name>_destination``, and of the columns of ``pairs``. None may depend on other
            rows, as a mean does. After ``|`` come the origin, the destination or both; with
            several periods, each by period, as in ``| origin:year + destination:year``.
        flows : DataFrame
            The positive flows, of one period or of several. Other pairs are zero, and a NaN flow
            is unknown.
        zones : DataFrame
            A row for each zone. If it has the column of periods, a row for each zone and period:
            a zone then takes part only in its own periods.
        zone, lat, lon, x, y, flow, time, origin, destination, diagonal, duplicates : str
            As in :func:`pair_table`. The formula names the flow, so ``flow`` is not needed.
        pairs : DataFrame, optional
            Origin, destination and numbers, such as contiguity, that are 0 for every pair that
            is not listed. Each direction needs its own row. Without a column of periods, they
            hold in every period. Further columns of ``flows`` are read in the same way.
        offset : str, optional
            A column or an expression that is added to the log mean, as ``offset(...)`` is.
        eval_env : int, mapping or EvalEnvironment
            Where the formula finds other names: so many frames above the caller, or a mapping.

        Returns
        -------
        ZoneGravityModel

        Examples
        --------
        >>> import pandas as pd
        >>> import migstats as ms
        >>> zones = pd.DataFrame({"zone": list("ABCD"), "x": [0, 1, 3, 7], "y": 0})
        >>> flows = pd.DataFrame({"origin": list("ABCD"), "destination": list("BCAC"), "n": 5})
        >>> model = ms.GravityModel.from_zones("n ~ distance", flows, zones, x="x", y="y")
        >>> print(model.fit().nobs)
        12
        """
        # A model of a frame needs none of these.
        from .zones.building import build
        from .zones.model import ZoneGravityModel
        from .zones.reading import ZoneColumns

        check_choice("diagonal", diagonal, ("exclude", "include"))
        check_choice("duplicates", duplicates, ("raise", "sum"))
        parsed = parse(formula, USAGE)
        response = column_name(syntax(parsed.response)) or parsed.response
        flows = as_long(flows, FlowColumns(None, time, origin, destination), response)
        if flow is not None and parsed.response != as_code(flow):
            raise InputError(f"{flow=} is not the formula's flow, {parsed.response}. Leave it out.")
        building.zone_columns(flows, origin, destination)
        problem = build(
            parsed,
            flows,
            zones,
            pairs,
            ZoneColumns(zone, (origin, destination), time, (lat, lon, x, y)),
            offset=offset,
            namespace=caller_namespace(eval_env),
            diagonal=diagonal,
            duplicates=duplicates,
        )
        return assemble(ZoneGravityModel, problem)

    @cached_property
    def _param_names(self) -> list[str]:
        return list(self._sample.terms.names)

    @property
    def endog(self) -> Floats:
        """The flows of the rows that are modelled."""
        return self._sample.y.copy()

    @property
    def exog(self) -> Floats:
        """Their regressors, without absorbed effects; a decay term has its slope at 0."""
        return self._sample.regressors.jacobian().T.copy()

    @frames.takes_frames()
    def fit(
        self,
        method: str = "poisson",
        *,
        cov_type: str = "HC1",
        cov_kwds: Mapping[str, object] | None = None,
        alpha: float | None = None,
        tol: float = 1e-8,
        maxiter: int = 100,
        use_t: bool | None = None,
        bias_correction: bool = False,
    ) -> GravityResults:
        """Fit the model, after setting aside any separated rows.

        Parameters
        ----------
        method : {"poisson", "negbin", "gamma", "ols", "min_chi2", "linear"}
            Poisson, negative binomial (NB2) or gamma pseudo-likelihood; least squares on the logs
            of the positive flows; the minimum of Pearson's χ²; or least squares on the left side
            as it is written, which may be negative. If the left side is already a log, log1p or
            asinh, ``"ols"`` fits it as ``"linear"`` does.
        cov_type : str
            The kind of standard errors: ``"HC1"``, ``"HC0"``, ``"HC2"``, ``"HC3"``, ``"CR3"``,
            ``"spatial"``, ``"WZ"``, ``"jackknife"``, ``"cluster"``, ``"dyadic"``, ``"quasi"`` or
            ``"nonrobust"``. The default's intervals tend to be too narrow: prefer ``"spatial"``
            for a regressor that is smooth in space, as distance is, and otherwise ``"CR3"``.
        cov_kwds : dict, optional
            For ``"cluster"``, ``{"groups": ...}``: a column, ``"pair"`` for both directions
            between two zones, an interaction such as ``"origin:destination"``, a list of these,
            or the labels themselves. ``"CR3"`` and ``"WZ"`` take one of them, by default the
            unordered and the ordered pair. The jackknife takes ``{"progress": False}``.
            ``"spatial"`` forms regions from the column ``distance``, or takes one of
            ``{"distance": column}``, ``{"regions": each zone's region}`` and
            ``{"coordinates": a frame by zone, with lat and lon or with x and y}``.
        alpha : float, optional
            The negative binomial's dispersion. By default it is estimated by maximum likelihood.
        tol : float
            The relative error allowed in any fitted flow.
        maxiter : int
            The most Newton steps.
        use_t : bool, optional
            Use Student's t and F in place of the normal and chi-squared distributions.
        bias_correction : bool
            Subtract Weidner and Zylkin's estimate of the bias of three-way Poisson slopes.

        Returns
        -------
        GravityResults

        Notes
        -----
        The Poisson fit solves Σ (M - μ) x = 0, for flows M with means μ. It needs only the mean
        to be right, and the default errors do not assume a Poisson variance. Minimum χ² minimises
        Σ (M - μ)² / μ.

        References
        ----------
        Santos Silva, J. M. C. and Tenreyro, S. (2006). The log of gravity. Review of Economics
        and Statistics 88(4), 641-658.

        Weidner, M. and Zylkin, T. (2021). Bias and consistency in three-way gravity models.
        Journal of International Economics 132, 103513.

        Examples
        --------
        >>> import migstats as ms
        >>> flows = ms.datasets.austria.load_pandas().data
        >>> formula = "flow ~ np.log(distance) | origin + destination"
        >>> results = ms.GravityModel.from_formula(formula, flows).fit("poisson", cov_type="HC1")
        >>> print(f"{results.params.iloc[0]:.3f} ({results.bse.iloc[0]:.3f})")
        -1.264 (0.078)
        """
        check_choice("method", method, METHODS)
        check_iteration_options(tol, maxiter)
        if alpha is not None and not (method == "negbin" and 0 <= alpha < np.inf):
            raise InputError(f"alpha={alpha} needs method='negbin', and must be 0 or more.")
        sample, method = rows_for(self._sample, method)
        estimator = Estimator(method, alpha, tol, maxiter)
        errors = ErrorOptions(cov_type, cov_kwds, bias_correction)
        fit = fit_sample(sample, self._design, estimator, errors, self._earlier)
        self._earlier = None
        results = results_of(self, fit)
        if use_t is not None:
            results.use_t = use_t
        give_warnings(fit)
        return results


@reads("gravity")
@reads("gravity_linear")
def read_gravity(record: dict[str, Any], namespace: Mapping[str, object]) -> GravityResults:
    sample = saved.SAMPLE.read(record["sample"])
    solution = saved.SOLUTION.read(record["solution"])
    design = Design(sample.terms.recipe, namespace)
    rows = sample.keep(solution.kept, SEPARATED)
    fit = GravityFit(sample, rows, design, solution, saved.ERRORS.read(record["errors"]))
    return reopened(results_of(assemble(GravityModel, sample, design), fit), record)
