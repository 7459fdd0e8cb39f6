"""Models side by side."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from statsmodels.base.model import Results

from .._support import messages
from .._support.errors import InputError, InputTypeError
from .._support.options import check_choice, check_whole
from ..base.coefficients import NOT_IDENTIFIED, CoefficientResults, table_facts
from ..base.comparison import Comparison
from ..models.gravity.studies.family import SpatialFamily
from ..models.gravity.studies.laws import LawComparison
from ..models.gravity.studies.local import LocalDecay
from ..models.loglinear.results import LogLinearResults, axis_terms, slope_estimates
from ..tables import Table
from ..tables.additions import Groups, column_groups, custom_rows
from ..tables.panel import Number, Panel, count, fixed
from ..tables.terms import factors, readable, variables

Fitted: TypeAlias = Results

_STARS = (0.05, 0.01, 0.001)
# Each statistic's title, and its decimals where these are not the table's.
_STATISTICS: dict[str, tuple[str, int | None]] = {
    "nobs": ("Observations", 0),
    "df_resid": ("Residual df", 0),
    "df_model": ("Model df", 0),
    "deviance": ("Deviance", 1),
    "pearson_chi2": ("Pearson χ²", 1),
    "dispersion": ("Dispersion", 2),
    "llf": ("Log-likelihood", 1),
    "aic": ("AIC", 1),
    "bic": ("BIC", 1),
    "prsquared": ("Pseudo-R²", None),
    "rsquared": ("R²", None),
    "r2": ("R² (from χ²)", None),
    "explained": ("Deviance explained", None),
    "srmse": ("SRMSE", None),
    "cpc": ("Common part (CPC)", None),
    "alpha": ("Alpha", None),
}
# What OLS on logs measures in logs; the others compare the flows themselves.
_OF_LOGS = {"deviance", "pearson_chi2", "dispersion", "llf", "aic", "bic", "prsquared", "explained"}


def _member(model: object, name: str, default: object = None) -> Any:
    """Results refuse, in either way, a member that makes no sense for them."""
    try:
        return getattr(model, name)
    except (AttributeError, NotImplementedError):
        return default


def _listed(given: str | Iterable[str] | None) -> list[str]:
    return [given] if isinstance(given, str) else [] if given is None else list(given)


def _names_a_dummy(model: Fitted, name: str) -> bool:
    """Whether this is the constant or a term of axes of a log-linear model, or a dummy of one."""
    results = model
    if not isinstance(results, LogLinearResults):
        return False
    terms = [frozenset(term.split(":")) for term in axis_terms(results)[0]]
    return name == "Intercept" or variables(name) in terms


def _estimates(model: Fitted, name: str, keep: list[str]) -> pd.DataFrame:
    dummies = any(_names_a_dummy(model, wanted) for wanted in keep)
    if not dummies and isinstance(model, LogLinearResults):
        return slope_estimates(model)
    if any(_member(model, part) is None for part in ("params", "bse", "pvalues")):
        raise InputTypeError(
            f"Model {name}, a {type(model).__name__}, has no coefficients with standard errors. "
            "Give fitted gravity or log-linear models."
        )
    values = np.column_stack([model.params, model.bse, model.pvalues])
    return pd.DataFrame(values, [*map(str, getattr(model.params, "index", model.model.exog_names))])


def _facts(model: Fitted) -> dict[str, Any]:
    results = model
    if isinstance(results, LogLinearResults):
        return table_facts(results) | {"absorbed": axis_terms(results)[0]}
    results = model
    if isinstance(results, CoefficientResults):
        return table_facts(results)
    kind = type(getattr(model.model, "family", model.model)).__name__
    facts = {"estimator": kind, "errors": _member(model, "cov_type", ""), "absorbed": []}
    if facts["errors"] == "cluster":
        sizes = enumerate(np.atleast_1d(_member(model, "n_groups", [])))
        facts["clusters"] = {"second way" if k else "": size for k, size in sizes}
    return facts


def _effect_rows(
    facts: list[dict[str, Any]], frames: list[pd.DataFrame], labels: Mapping[str, str]
) -> list[list[str]]:
    """A model has the effects that its finer ones contain, and those it fits as dummies."""
    effects: dict[frozenset[str], str] = {}
    held = []
    for fact, frame in zip(facts, frames, strict=True):
        own = {frozenset(effect.split(":")): effect for effect in fact["absorbed"]}
        effects |= {key: effect for key, effect in own.items() if key not in effects}
        dummies = (x for x in frame.index if all(level for _, level in factors(x)))
        held.append({*own, *map(variables, dummies)})
    rows = []
    for key, effect in effects.items():
        title = f"{effect[:1].upper()}{effect[1:].replace(':', ' × ')} effects"
        marks = ("Yes" if any(key <= term for term in terms) else "No" for terms in held)
        rows.append([str(labels.get(effect, title)), *marks])
    return rows


def _method_rows(
    facts: list[dict[str, Any]], responses: list[str]
) -> tuple[list[list[str]], list[str]]:
    """Rows for what differs between the models, and sentences for what they share."""
    rows = []
    shared = []
    errors = [fact["errors"] for fact in facts]
    # The rows that count the clusters say what they are of.
    kinds = [x["errors"].partition(" by ")[0] if x.get("clusters") else x["errors"] for x in facts]
    estimators = [fact["estimator"] for fact in facts]
    for title, full, short in (
        ("Dependent variable", responses, responses),
        ("Estimator", estimators, estimators),
        ("Standard errors", errors, kinds),
    ):
        if len(set(full)) > 1:
            rows.append([title, *short])
        elif full[0]:
            shared.append(f"{title}: {full[0]}.")
    return rows, shared


def _cluster_rows(facts: list[dict[str, Any]], labels: Mapping[str, str]) -> list[list[str]]:
    counts = [fact.get("clusters", {}) for fact in facts]
    title = str(labels.get("clusters", "Clusters"))
    return [
        [
            f"{title} ({labels.get(way, way)})" if way else title,
            *(count(own[way]) if way in own else "" for own in counts),
        ]
        for way in dict.fromkeys(way for own in counts for way in own)
    ]


def _named(terms: list[str], name: str) -> list[str]:
    return [term for term in terms if name in (term, ":".join(x for x, _ in factors(term)))]


def _matching(terms: list[str], wanted: str | Iterable[str], argument: str) -> list[str]:
    found = []
    for name in _listed(wanted):
        own = _named(terms, name)
        if not own:
            raise InputError(
                f"{argument}= names {name!r}, which no model has. They have "
                f"{messages.names(terms, 12)}."
            )
        found += own
    return list(dict.fromkeys(found))


def _coefficient(
    frame: pd.DataFrame, term: str, digits: int, levels: Sequence[float]
) -> tuple[str, str]:
    if term not in frame.index:
        return "", ""
    (value, error, p), write = frame.loc[term], fixed(digits, small=True)
    if np.isnan(value):
        return NOT_IDENTIFIED, ""
    stars = "*" * int(sum(p < level for level in levels))
    return Number(write(value) + stars), Number(f"({write(error)})") if write(error) else ""


def _statistic(models: list[Fitted], key: str, digits: int) -> list[str]:
    check_choice("stats", key, _STATISTICS)
    places = _STATISTICS[key][1]
    write = count if places == 0 else fixed(digits if places is None else places)
    values = (_member(model, key) for model in models)
    return ["" if value is None else write(value) for value in values]


def _cautions(models: list[Fitted], names: list[str], stats: Mapping[str, str]) -> list[str]:
    """``stats`` has the title of each statistic shown."""

    def which(test: Callable[[object], object]) -> str:
        return ", ".join(name for name, model in zip(names, models, strict=True) if test(model))

    notes = []
    unlike = []
    failed = which(lambda model: not _member(model, "converged", True))
    if failed:
        notes.append(f"Not converged, and not the estimates: {failed}.")
    separated = which(lambda model: np.any(_member(model, "separated", False)))
    if separated:
        notes.append(f"Separated rows are not among the observations of {separated}.")
    bounded = which(lambda model: _member(model, "on_bound", False))
    if bounded:
        notes.append(f"The estimate is on its bound, and so has no error, in {bounded}.")
    logged = which(lambda model: _member(model, "method", "") == "ols")
    if logged and (in_logs := ", ".join(stats[key] for key in stats if key in _OF_LOGS)):
        notes.append(f"For {logged}, these measures are those of the logs: {in_logs}.")
    for key in ("prsquared", "explained", "deviance"):
        having = (model for model in models if key in stats and not pd.isna(_member(model, key)))
        # A correction for bias leaves the measures of fit on the same scale.
        kinds = {_facts(model)["estimator"].removesuffix(", bias-corrected") for model in having}
        if len(kinds) > 1:
            unlike.append(stats[key])
    if unlike:
        notes.append(f"{' and '.join(unlike)} cannot be compared between different estimators.")
    sizes = {_member(model, "nobs") for model in models} - {None}
    if {"llf", "aic", "bic"} & set(stats) and len(sizes) > 1:
        notes.append("Likelihoods of different observations cannot be compared.")
    return notes


def regression_table(
    results: Fitted
    | Iterable[Fitted]
    | Mapping[str, Fitted]
    | SpatialFamily
    | Comparison
    | LawComparison
    | LocalDecay,
    names: Sequence[str] | None = None,
    *,
    labels: Mapping[str, str] | None = None,
    digits: int = 3,
    caption: str = "",
    notes: str | Iterable[str] = (),
    stats: str | Iterable[str] | None = None,
    stars: Sequence[float] | bool | None = _STARS,
    keep: str | Iterable[str] | None = None,
    drop: str | Iterable[str] = (),
    rows: Mapping[str, object] | None = None,
    groups: Groups | None = None,
) -> Table:
    """Set fitted models side by side.

    Parameters
    ----------
    results : list or mapping
        Results of migstats or statsmodels, a spatial family or a comparison of laws. The keys of
        a mapping name them.
        For a log-linear model, each term of axes takes one row of Yes and No,
        unless ``keep`` asks for its coefficients.
    names : list of str, optional
        The columns' titles. By default (1), (2) and so on.
    labels : mapping, optional
        Text to print for a coefficient, an absorbed effect, a response or a statistic.
        By default ``contig[T.True]`` reads "contig", and ``C(year)[T.2001]`` "year: 2001".
    digits : int
        Decimals. A small number gets as many more as two significant digits need.
    caption : str
        The title above the table.
    notes : str or list of str
        Added under the table.
    stats : list of str, optional
        From nobs, df_resid, df_model, deviance, pearson_chi2, dispersion, llf, aic, bic,
        prsquared, rsquared, r2, explained, srmse, cpc and alpha. By default nobs, deviance and
        prsquared. One that no model has is left out; if you asked for it, a note says so.
    stars : list of float
        A star for each of these levels that the p-value is below; ``[]`` for none.
    keep, drop : list of str, optional
        Coefficients or whole terms to show, in this order, or to hide. They are named as in
        ``params``, and not by their labels.
    rows : mapping, optional
        Rows of your own: for each title, a value for each model, a mapping from the columns'
        titles to values, or one value for all.
    groups : mapping or list, optional
        Titles that span columns. Map each to the titles of its columns, or to their number,
        counted from the left; or list the group of each model, with None for none.

    Returns
    -------
    Table

    Examples
    --------
    >>> import numpy as np
    >>> import migstats as ms
    >>> data = ms.datasets.canada_1971.load_pandas().data
    >>> formula = "migrants ~ np.log(distance) | origin + destination"
    >>> results = ms.GravityModel.from_formula(formula, data).fit()
    >>> print(ms.regression_table({"Poisson": results}, stats=["nobs"]))
    ================================
                           Poisson
    --------------------------------
    np.log(distance)       -1.052***
                           (0.043)
    --------------------------------
    Origin effects           Yes
    Destination effects      Yes
    --------------------------------
    Observations             90
    ================================
    Dependent variable: migrants. Estimator: Poisson. Standard errors: robust
    (HC1). They are under the estimates.
    * p < 0.05, ** p < 0.01, *** p < 0.001
    """
    stars = _STARS if stars is True else [*stars] if stars else []
    if not all(0 < level < 1 for level in stars):
        raise InputError(f"stars={stars} must be p-values between 0 and 1, such as 0.05.")
    if not isinstance(labels or {}, Mapping):
        raise InputTypeError("labels= maps names to text, as in {'np.log(distance)': 'Distance'}.")
    # Local slopes are looked up by their names in params.
    by_zone = isinstance(results, LocalDecay)
    if isinstance(results, LocalDecay):
        results = results.results
    if isinstance(results, Comparison | LawComparison):
        results = {str(name): results[name] for name in results}
    if isinstance(results, SpatialFamily):
        results = {name: results[name] for name in results if name != "global"}
    if isinstance(results, Mapping):
        names = [*results] if names is None else names
        results = [*results.values()]
    models: list[Fitted] = list(results) if isinstance(results, Iterable) else [results]
    models = [model.results if isinstance(model, LocalDecay) else model for model in models]
    numbered = [f"({k + 1})" for k in range(len(models))]
    titles = numbered if names is None else [*map(str, _listed(names))]
    if not models or len(titles) != len(models):
        raise InputError(f"There are {len(models)} models and {len(titles)} names. Give one each.")
    digits = check_whole(digits, "digits", 0)
    labels = labels or {}
    added = [] if rows is None else custom_rows(rows, titles, digits)
    spans = () if groups is None else column_groups(groups, titles)
    wanted = _listed(keep)
    frames = [_estimates(model, name, wanted) for model, name in zip(models, titles, strict=True)]
    every = list(dict.fromkeys(term for frame in frames for term in frame.index))
    intercept_last = sorted(every, key=lambda term: term in ("Intercept", "const"))
    terms = intercept_last if keep is None else _matching(every, wanted, "keep")
    hidden = []
    for name in _listed(drop):
        # A dummy that was never computed is hidden already.
        excused = any(_names_a_dummy(model, name) for model in models)
        hidden += _named(every, name) if excused else _matching(every, name, "drop")

    terms = [term for term in terms if term not in hidden]
    called = {x: str(labels.get(x, x)) for x in terms} if by_zone else readable(terms, labels)
    body: list[Sequence[str]] = []
    for term in terms:
        values, errors = zip(*(_coefficient(f, term, digits, stars) for f in frames), strict=True)
        body += [[called[term], *values], ["", *errors]]
    rules = {len(body)}
    facts = [_facts(model) for model in models]
    responses = [str(labels.get(y := model.model.endog_names, y)) for model in models]
    differing, shared = _method_rows(facts, responses)
    body += [*_effect_rows(facts, frames, labels), *differing, *added]
    rules.add(len(body))
    keys = ["nobs", "deviance", "prsquared"] if stats is None else _listed(stats)
    shown = {}
    lacking = []
    for key in keys:
        cells = _statistic(models, key, digits)
        title = str(labels.get(key, _STATISTICS[key][0]))
        if any(cells):
            shown[key] = title
            body.append([title, *cells])
        else:
            lacking.append(title)
    after = len(body) - len(shown) + ([*shown].index("nobs") + 1 if "nobs" in shown else 0)
    body[after:after] = _cluster_rows(facts, labels)
    cautions = _cautions(models, titles, shown)
    if lacking and stats is not None:
        cautions.append(f"Left out, since no model here has a value: {', '.join(lacking)}.")

    levels = enumerate(sorted(stars, reverse=True), 1)
    legend = ", ".join(f"{'*' * k} p < {level:g}" for k, level in levels)
    if terms:
        said = shared and shared[-1].startswith("Standard errors")
        shared.append(f"{'They' if said else 'Standard errors'} are under the estimates.")
    align = "l" + "c" * len(models)
    lines = frozenset(rules - {0})
    panel = Panel([["", *titles]], body, align, rules=lines, spans=spans)
    own = [" ".join(shared), legend if terms else "", *cautions]
    return Table(caption, [panel], [*own, *_listed(notes)])
