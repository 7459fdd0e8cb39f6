"""An event study: the fits, and the means of their effects."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

from ...._support.errors import InputError
from ...._support.messages import names, quote
from ...._support.options import check_choice, check_whole
from ...._support.warnings import InferenceWarning, each_warning_once, warn
from ....data import frames
from ....data.columns import check_frame
from ....formula.names import EvalEnv, caller_namespace
from ....formula.parsing import mentions, parse
from ....formula.response import is_logged
from ....numerics.arrays import Bools, Floats, Ints
from ..building import RowOptions, read_sample
from ..cautions import give_warnings
from ..decay import USAGE
from ..fitting import prepare_errors, rows_for
from ..inference.clusters import PAIR, cluster_index, read_clusters
from ..inference.covariance import ErrorOptions
from ..inference.zone_level import ZoneKeys
from .cells import CellEffects, all_but_base_periods, check_effects, fit_cells
from .cohorts import NEVER, Adoption, read_adoption
from .results import EventStudy


def _suited_errors(
    adoption: Adoption, cov_type: str | None, cov_kwds: Mapping[str, object] | None
) -> tuple[ErrorOptions, Ints]:
    """The options, and each row's cluster. Errors without clusters count the units that adopt."""
    sample = adoption.sample
    unit: dict[str, object] = {
        "groups": PAIR if adoption.end is None else sample.terms.ends[adoption.end]
    }
    keys = ZoneKeys(sample)
    if adoption.end is None and keys.follow_zones([adoption.is_treated.astype(float)])[0]:
        # Zones adopt it after all, though it applies to only some of their flows.
        advised = keys.errors_for_open_ends()
        unit = dict(advised.cov_kwds or unit)
        cov_type = cov_type or (None if cov_kwds else advised.cov_type)
    cov_type = cov_type or "CR3"
    if cov_type in ("CR3", "cluster") and not cov_kwds:
        cov_kwds = unit
    options = ErrorOptions(cov_type, cov_kwds)
    complete, clusters = prepare_errors(sample, "poisson", options)
    if len(complete.y) < len(sample.y):
        raise InputError(f"{names(clusters)} has missing values. Fill them, or drop those rows.")
    index = cluster_index(clusters or read_clusters(sample, "CR3", unit), sample)
    return options, index.codes[int(np.argmin(index.shape))]


def _means_by(effects: CellEffects, keys: Ints, among: Bools) -> pd.DataFrame:
    covariance = np.nan_to_num(effects.covariance)
    rows = {}
    for key in np.unique(keys[among]):
        chosen = among & (keys == key)
        weights = effects.weights(chosen)
        is_known = effects.has_error(chosen) and not np.isnan(effects.covariance[0, 0])
        error = np.sqrt(weights @ covariance @ weights) if is_known else np.nan
        rows[int(key)] = weights @ np.nan_to_num(effects.estimates), error
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se"], dtype=float)


def _leads_test(effects: CellEffects, most: int, n_clusters: int) -> list[float]:
    """Hotelling's F on the adopters' clusters, since few of them make a chi-squared too large."""
    times = [k for k in np.unique(effects.since)[::-1] if k < 0]
    times = [k for k in times if effects.has_error(effects.since == k)][: min(most, n_clusters - 1)]
    if not times:
        return [np.nan, 0, np.nan]
    weights = np.array([effects.weights(effects.since == k) for k in times])
    leads = weights @ np.nan_to_num(effects.estimates)
    covariance = weights @ np.nan_to_num(effects.covariance) @ weights.T
    df = int(np.linalg.matrix_rank(covariance, hermitian=True))
    if not df:
        return [np.nan, 0, np.nan]
    wald = leads @ np.linalg.pinv(covariance, hermitian=True) @ leads
    statistic = float(wald * (n_clusters - df) / (df * (n_clusters - 1)))
    return [statistic, df, float(stats.f.sf(statistic, df, n_clusters - df))]


def _coefficients(effects: CellEffects) -> tuple[Floats, Floats]:
    """The overall effect and the formula's terms, and their covariance."""
    n_cells = len(effects.sizes)
    every = np.ones(n_cells, dtype=bool)
    weights = np.vstack([effects.weights(every), np.eye(len(effects.estimates))[n_cells:]])
    estimates = weights @ np.nan_to_num(effects.estimates)
    estimates[1:] = effects.estimates[n_cells:]
    covariance = weights @ np.nan_to_num(effects.covariance) @ weights.T
    unknown = np.isnan(effects.covariance.diagonal()[np.r_[0, n_cells : len(effects.estimates)]])
    unknown[0] |= not effects.has_error(every)
    covariance[unknown] = covariance[:, unknown] = np.nan
    return estimates, covariance


def _lone_cohorts(adoption: Adoption, effects: CellEffects) -> list[str]:
    lone = adoption.labels[np.unique(effects.cohorts[effects.alone])]
    if not len(lone):
        return []
    if not effects.has_error(effects.since >= 0):
        return [
            "Only one pair or zone adopts the policy, so its effects have no errors. Fit one dummy "
            "with GravityModel, and use placebo_test()."
        ]
    return [
        f"Only one cluster adopts in {names(lone)}, so that cohort has no error of its own. The "
        "means take its distance from the other cohorts for noise, so their errors may be large."
    ]


@frames.takes_frames()
def event_study(
    formula: str,
    data: pd.DataFrame,
    policy: str = "policy",
    *,
    time: str | None = None,
    origin: str = "origin",
    destination: str = "destination",
    diagonal: str = "exclude",
    cov_type: str | None = None,
    cov_kwds: Mapping[str, object] | None = None,
    leads: int = 4,
    eval_env: EvalEnv = 0,
) -> EventStudy:
    """Estimate the effects of a policy that pairs or zones adopt at different dates.

    One dummy misleads if effects change with time, since it uses early adopters as controls for
    late ones. This fits a Poisson effect for each cohort and period, and averages them by their
    numbers of rows.

    Parameters
    ----------
    formula : str
        A gravity formula without the policy, with effects of pairs and of periods, such as
        ``"migrants ~ 1 | origin:year + destination:year + origin:destination"``.
    data : DataFrame
        A row for each pair and period, zeros included.
    policy : str
        A column that is 1 from adoption on, and 0 before. It may not go back to 0.
    time, origin, destination, diagonal : str
        As in :meth:`GravityModel.from_formula`.
    cov_type, cov_kwds : optional
        As in :meth:`GravityModel.fit`. By default they are CR3, by zone if the zones at one end
        adopt the policy and by pair if pairs do; and the jackknife if it follows those of both.
    leads : int
        How many of the leads nearest to adoption are tested jointly. With 0, none is fitted.
    eval_env : int, mapping or EvalEnvironment
        Where the formula finds other names.

    Returns
    -------
    EventStudy

    Notes
    -----
    Pairs that are always treated, and periods without an untreated pair, are set aside with a
    warning. The leads come from a second fit, which has dummies before adoption too.

    References
    ----------
    Wooldridge, J. M. (2023). Simple approaches to nonlinear difference-in-differences with panel
    data. Econometrics Journal 26(3), C31-C66.

    Nagengast, A. J. and Yotov, Y. V. (2025). Staggered difference-in-differences in gravity
    settings. American Economic Journal: Applied Economics 17(1), 271-296.

    Examples
    --------
    >>> import migstats as ms
    >>> flows = ms.datasets.canada_shocks.load_pandas().data
    >>> formula = "migrants ~ 1 | origin:destination + destination:year"
    >>> ms.event_study(formula, flows, policy="policy").by_cohort.index.tolist()
    [1968, 1972, 1976]
    """
    check_choice("diagonal", diagonal, ("exclude", "include"))
    leads = check_whole(leads, "leads", 0)
    parsed = parse(formula, USAGE)
    if any(mentions(code, policy) for code in parsed.codes):
        raise InputError(f"Leave {quote(policy)} out of the formula: the study adds its effects.")
    if is_logged(parsed.response):
        raise InputError("An event study is a Poisson model. Put the flows themselves on the left.")
    rows = RowOptions(origin, destination, time, diagonal)
    sample, design = read_sample(parsed, check_frame(data), caller_namespace(eval_env), rows)
    adoption = read_adoption(rows_for(sample, "poisson")[0], policy)
    check_effects(adoption)
    options, clusters = _suited_errors(adoption, cov_type, cov_kwds)

    with each_warning_once():
        effects = fit_cells(adoption, adoption.is_treated, design, options, clusters)
        give_warnings(effects.fit)
        cautions = _lone_cohorts(adoption, effects)
        marked = all_but_base_periods(adoption)
        with_leads = None
        if leads and (marked & ~adoption.is_treated).any():
            try:
                with_leads = fit_cells(adoption, marked, design, options, clusters)
            except InputError as error:
                cautions.append(f"There are no leads. {error}")
    for text in cautions:
        warn(text, InferenceWarning)

    is_after = effects.since >= 0
    by_time = [pd.DataFrame({"estimate": 0.0, "se": 0.0}, [-1])]
    by_time.append(_means_by(effects, effects.since, is_after))
    leads_test = [np.nan, 0, np.nan]
    if with_leads is not None:
        by_time.insert(0, _means_by(with_leads, with_leads.since, with_leads.since < 0))
        n_adopting = len(set(clusters[adoption.cohorts != NEVER]))
        leads_test = _leads_test(with_leads, leads, n_adopting)
    by_cohort = _means_by(effects, effects.cohorts, is_after)
    params, covariance = _coefficients(effects)
    fit = effects.fit
    record = {
        "response": sample.terms.response,
        "formula": sample.terms.text,
        "names": [policy, *sample.terms.names],
        "params": params,
        "covariance": covariance,
        "by_time": pd.concat(by_time).rename_axis("since"),
        "by_cohort": by_cohort.set_axis(adoption.labels[by_cohort.index].rename("cohort")),
        "leads_test": leads_test,
        "nobs": len(fit.rows.y),
        "df_resid": fit.df_resid,
        "cov_type": fit.errors.kind,
        "converged": all(x.fit.solution.converged for x in (effects, with_leads) if x),
        "set_aside": fit.rows.set_aside,
        "cautions": cautions,
        "facts": fit.table_facts | {"estimator": "Poisson, by cohort and period"},
    }
    return EventStudy(record)
