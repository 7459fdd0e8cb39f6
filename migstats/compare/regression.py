"""Models side by side."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from .._support.errors import InputError, InputTypeError, RefusalError
from .._support.messages import Note
from .._support.options import as_list, check_choice, check_whole
from ..base.coefficients import NOT_IDENTIFIED
from ..base.comparison import Comparison
from ..formula.response import is_logged
from ..models.gravity.studies.family import SpatialFamily
from ..models.gravity.studies.laws import LawComparison
from ..models.gravity.studies.local import LocalDecay
from ..tables import Table
from ..tables.additions import Groups, column_groups, own_cell, row_values
from ..tables.panel import Number, Panel, count, fixed, p_value
from ..tables.terms import factors, readable, variables
from .columns import (
    Fitted,
    estimates_of,
    facts_of,
    member,
    models_and_titles,
    multipliers,
    shown_terms,
)
from .foreign import ForeignResults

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
    "rsquared_adj": ("Adjusted R²", None),
    "rsquared_within": ("Within R²", None),
    "r2": ("R² (from χ²)", None),
    "explained": ("Deviance explained", None),
    "srmse": ("SRMSE", None),
    "cpc": ("Common part (CPC)", None),
    "alpha": ("Alpha", None),
}
# What OLS on logs measures in logs; the others compare the flows themselves.
_OF_LOGS = {
    "deviance",
    "pearson_chi2",
    "dispersion",
    "llf",
    "aic",
    "bic",
    "prsquared",
    "explained",
    "rsquared",
    "rsquared_adj",
    "rsquared_within",
}
# Each estimator has its own deviance, and these rest on it.
_OF_ESTIMATOR = ("prsquared", "explained", "deviance")
_LIKELIHOODS = {"llf", "aic", "bic"}
_DEFAULT_STATISTICS = ("nobs", "deviance", "prsquared")


def _effect_rows(
    facts: list[dict[str, Any]], frames: list[pd.DataFrame], labels: Mapping[str, str]
) -> list[list[str]]:
    """A model has the effects that its finer ones contain, and those it fits as dummies."""
    effects: dict[frozenset[str], str] = {}
    held = []
    for fact, frame in zip(facts, frames, strict=True):
        own = {frozenset(effect.split(":")): effect for effect in fact["absorbed"]}
        effects |= {key: effect for key, effect in own.items() if key not in effects}
        dummies = (name for name in frame.index if all(level for _, level in factors(name)))
        held.append({*own, *map(variables, dummies)})
    rows = []
    for key, effect in effects.items():
        title = f"{effect[:1].upper()}{effect[1:].replace(':', ' × ')} effects"
        marks = ("Yes" if any(key <= term for term in terms) else "No" for terms in held)
        rows.append([str(labels.get(effect, title)), *marks])
    return rows


def _kind_of_errors(facts: dict[str, Any]) -> str:
    """Without what the clusters are of, since the rows that count them say so."""
    return str(facts.get("kind_of_errors", facts["errors"]))


def _method_rows(
    facts: list[dict[str, Any]], responses: list[str]
) -> tuple[list[list[str]], list[Note]]:
    """Rows for what differs between the models, and sentences for what they share."""
    rows = []
    shared = []
    errors = [fact["errors"] for fact in facts]
    estimators = [fact["estimator"] for fact in facts]
    for key, title, full, short in (
        ("response", "Dependent variable", responses, responses),
        ("estimator", "Estimator", estimators, estimators),
        ("errors", "Standard errors", errors, [_kind_of_errors(fact) for fact in facts]),
    ):
        if len(set(full)) > 1:
            rows.append([title, *short])
        elif full[0]:
            shared.append(Note(key, f"{title}: {full[0]}."))
    return rows, shared


def _cluster_rows(facts: list[dict[str, Any]], labels: Mapping[str, str]) -> list[list[str]]:
    """The number of clusters, in a row for each way of clustering."""
    counts = [fact.get("clusters", {}) for fact in facts]
    rows = []
    for way in dict.fromkeys(way for own in counts for way in own):
        title = str(labels.get("clusters", "Clusters"))
        if way:
            title += f" ({labels.get(way, way)})"
        rows.append([title, *(count(own[way]) if way in own else "" for own in counts)])
    return rows


def _coefficient(
    frame: pd.DataFrame, term: str, digits: int, levels: Sequence[float]
) -> tuple[str, str]:
    """The estimate with its stars, and its standard error."""
    if term not in frame.index:
        return "", ""
    value, error, pvalue = frame.loc[term]
    if np.isnan(value):
        return NOT_IDENTIFIED, ""
    write = fixed(digits, small=True)
    stars = "".join("*" for level in levels if pvalue < level)
    estimate = Number(write(value) + stars)
    if pd.isna(error):
        return estimate, ""
    return estimate, Number(f"({write(error)})")


def _exponentiated(frame: pd.DataFrame) -> pd.DataFrame:
    if frame.empty:
        return frame
    factor = multipliers(frame[0])
    slope = factor.where(factor != 1 + frame[0], 1.0)
    return pd.DataFrame({0: factor, 1: slope * frame[1], 2: frame[2]})


def _exponent_note(models: list[Fitted], titles: list[str]) -> Note:
    text = "Coefficients are exponentiated, and the stars test whether they are 1."
    unlogged = [
        title
        for title, model in zip(titles, models, strict=True)
        if member(model, "method") == "linear" and not is_logged(model.model.endog_names)
    ]
    if unlogged:
        text += f" They are not factors in {', '.join(unlogged)}, whose left side is no log."
    return Note("exponentiated", text)


def _is_estimate(value: object) -> TypeGuard[pd.Series]:
    return isinstance(value, pd.Series) and {"estimate", "se"} <= set(value.index)


def _of_each(function: Callable[[Fitted], object], models: list[Fitted]) -> list[object]:
    """A model that has no such value gets an empty cell, unless none has one."""
    values = []
    refusals = []
    for model in models:
        try:
            values.append(None if isinstance(model, ForeignResults) else function(model))
        except (RefusalError, AttributeError, KeyError) as error:
            values.append(None)
            refusals.append(error)
    if refusals and all(value is None for value in values):
        raise refusals[0]
    return values


def _own_cells(value: object, digits: int, levels: Sequence[float]) -> tuple[str, str]:
    """A value, and the error that goes under it if it has one."""
    if _is_estimate(value):
        figures = value["estimate"], value["se"], value.get("pvalue", np.nan)
        return _coefficient(pd.DataFrame([figures], [""]), "", digits, levels)
    pvalue = getattr(value, "pvalue", None)
    if pvalue is not None:
        return p_value(float(pvalue)), ""
    return own_cell(value, digits), ""


def _own_rows(
    rows: Mapping[str, object],
    models: list[Fitted],
    titles: list[str],
    digits: int,
    levels: Sequence[float],
) -> list[list[str]]:
    if not isinstance(rows, Mapping):
        raise InputTypeError("rows= maps titles to values, as in {'Sample': ['All', 'Men']}.")
    made = []
    for title, given in rows.items():
        if callable(given):
            given = _of_each(given, models)
        elif _is_estimate(given) or hasattr(given, "pvalue"):
            given = [given]
        values = row_values(given, titles, f"The row {title!r}")
        cells, errors = zip(*(_own_cells(value, digits, levels) for value in values), strict=True)
        made.append([str(title), *cells])
        if any(errors):
            made.append(["", *errors])
    return made


def _coefficient_rows(
    frames: list[pd.DataFrame], titles: dict[str, str], digits: int, levels: Sequence[float]
) -> list[list[str]]:
    """``titles`` has the label of each term that is shown."""
    rows = []
    for term, title in titles.items():
        cells = [_coefficient(frame, term, digits, levels) for frame in frames]
        rows.append([title, *(estimate for estimate, _ in cells)])
        rows.append(["", *(error for _, error in cells)])
    return rows


def _statistic(models: list[Fitted], key: str, digits: int) -> list[str]:
    check_choice("stats", key, _STATISTICS)
    places = _STATISTICS[key][1]
    if places is None:
        write = fixed(digits)
    elif places == 0:
        write = count
    else:
        write = fixed(places)
    values = (member(model, key) for model in models)
    return ["" if value is None else write(value) for value in values]


def _statistic_rows(
    models: list[Fitted], keys: Sequence[str], labels: Mapping[str, str], digits: int
) -> tuple[list[list[str]], dict[str, str], list[str]]:
    """The rows; the title of each statistic shown; and the titles of those that no model has."""
    rows = []
    shown = {}
    lacking = []
    for key in keys:
        cells = _statistic(models, key, digits)
        title = str(labels.get(key, _STATISTICS[key][0]))
        if any(cells):
            shown[key] = title
            rows.append([title, *cells])
        else:
            lacking.append(title)
    return rows, shown, lacking


def _method_note(shared: list[Note], has_estimates: bool) -> Note:
    sentences: list[str] = list(shared)
    if has_estimates:
        subject = "They" if any(note.key == "errors" for note in shared) else "Standard errors"
        sentences.append(f"{subject} are under the estimates.")
    return Note("method", " ".join(sentences))


def _stars_note(levels: Sequence[float]) -> Note:
    ranked = enumerate(sorted(levels, reverse=True), 1)
    return Note("stars", ", ".join(f"{'*' * n} p < {level:g}" for n, level in ranked))


def _fit_cautions(models: list[Fitted], names: list[str], stats: Mapping[str, str]) -> list[Note]:
    """What is amiss with single models. ``stats`` has the title of each statistic shown."""

    def which(test: Callable[[object], object]) -> str:
        return ", ".join(name for name, model in zip(names, models, strict=True) if test(model))

    notes = []
    failed = which(lambda model: not member(model, "converged", True))
    if failed:
        notes.append(Note("not_converged", f"Not converged, and not the estimates: {failed}."))
    separated = which(lambda model: np.any(member(model, "separated", False)))
    if separated:
        text = f"Separated rows are not among the observations of {separated}."
        notes.append(Note("separated", text))
    bounded = which(lambda model: member(model, "on_bound", False))
    if bounded:
        text = f"The estimate is on its bound, and so has no error, in {bounded}."
        notes.append(Note("on_bound", text))
    logged = which(lambda model: member(model, "method", "") == "ols")
    of_logs = ", ".join(title for key, title in stats.items() if key in _OF_LOGS)
    if logged and of_logs:
        text = f"For {logged}, these measures are those of the logs: {of_logs}."
        notes.append(Note("of_logs", text))
    squared = which(lambda model: member(model, "method", "") in ("ols", "linear"))
    if squared and {"prsquared", "deviance"} & set(stats):
        text = f"For {squared}, a pseudo-R² is the ordinary R², and a deviance the sum of squares."
        notes.append(Note("least_squares", text))
    return notes


def _uncorrected_estimator(model: Fitted) -> str:
    """A correction for bias leaves the measures of fit on the same scale."""
    facts = facts_of(model)
    return str(facts.get("uncorrected_estimator", facts["estimator"]))


def _comparison_cautions(models: list[Fitted], stats: Mapping[str, str]) -> list[Note]:
    """Which of the statistics shown cannot be compared across the columns."""
    notes = []
    unlike = []
    for key in _OF_ESTIMATOR:
        having = [model for model in models if key in stats and not pd.isna(member(model, key))]
        if len(set(map(_uncorrected_estimator, having))) > 1:
            unlike.append(stats[key])
    if unlike:
        text = f"{' and '.join(unlike)} cannot be compared between different estimators."
        notes.append(Note("unlike_estimators", text))
    sizes = {member(model, "nobs") for model in models} - {None}
    if _LIKELIHOODS.intersection(stats) and len(sizes) > 1:
        text = "Likelihoods of different observations cannot be compared."
        notes.append(Note("unlike_observations", text))
    return notes


def _star_levels(stars: Sequence[float] | bool | None) -> Sequence[float]:
    if stars is True:
        return _STARS
    levels = list(stars or [])
    if not all(0 < level < 1 for level in levels):
        raise InputError(f"stars={levels} must be p-values between 0 and 1, such as 0.05.")
    return levels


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
    exponentiate: bool = False,
) -> Table:
    """Set fitted models side by side.

    Parameters
    ----------
    results : list or mapping
        Results of migstats, statsmodels, pyfixest or linearmodels, or a collection of them, as
        :func:`fit_models` returns. The keys of a mapping name them.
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
        prsquared, rsquared, rsquared_adj, rsquared_within,
        r2, explained, srmse, cpc and alpha. By default nobs, deviance and
        prsquared. One that no model has is left out; if you asked for it, a note says so.
    stars : list of float
        A star for each of these levels that the p-value is below; ``[]`` for none.
    keep, drop : list of str, optional
        Coefficients or whole terms to show, in this order, or to hide. They are named as in
        ``params``, and not by their labels.
    rows : mapping, optional
        Rows of your own: for each title, a value for each model, a mapping from the columns'
        titles to values, one value for all, or a function that gives a model's value. A result of
        ``combine`` is shown with its error, and a test by its p-value.
    groups : mapping or list, optional
        Titles that span columns. Map each to the titles of its columns, or to their number,
        counted from the left; or list the group of each model, with None for none.
    exponentiate : bool
        Show exp(b), the factor by which a unit of the regressor multiplies the mean, with its
        error by the delta method. The stars test whether it is 1.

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
    levels = _star_levels(stars)
    labels = labels or {}
    if not isinstance(labels, Mapping):
        raise InputTypeError("labels= maps names to text, as in {'np.log(distance)': 'Distance'}.")
    models, titles = models_and_titles(results, names)
    digits = check_whole(digits, "digits", 0)
    added = [] if rows is None else _own_rows(rows, models, titles, digits, levels)
    spans = () if groups is None else column_groups(groups, titles)

    wanted = as_list(keep)
    frames = [estimates_of(model, name, wanted) for model, name in zip(models, titles, strict=True)]
    if exponentiate:
        frames = [_exponentiated(frame) for frame in frames]
    terms = shown_terms(models, frames, None if keep is None else wanted, drop)
    if isinstance(results, LocalDecay):
        # Local slopes are looked up by their names in params.
        term_titles = {term: str(labels.get(term, term)) for term in terms}
    else:
        term_titles = readable(terms, labels)
    estimates = _coefficient_rows(frames, term_titles, digits, levels)

    facts = [facts_of(model) for model in models]
    responses = [model.model.endog_names for model in models]
    differing, shared = _method_rows(facts, [str(labels.get(name, name)) for name in responses])
    methods = [*_effect_rows(facts, frames, labels), *differing, *added]

    keys = _DEFAULT_STATISTICS if stats is None else as_list(stats)
    statistics, shown, lacking = _statistic_rows(models, keys, labels, digits)
    # The clusters are counted under the observations, or else first.
    place = len(statistics) - len(shown)
    if "nobs" in shown:
        place += list(shown).index("nobs") + 1
    statistics[place:place] = _cluster_rows(facts, labels)

    own_notes = [_method_note(shared, has_estimates=bool(terms))]
    if terms:
        own_notes.append(_stars_note(levels))
    if exponentiate:
        own_notes.append(_exponent_note(models, titles))
    own_notes += _fit_cautions(models, titles, shown)
    own_notes += _comparison_cautions(models, shown)
    if lacking and stats is not None:
        text = f"Left out, since no model here has a value: {', '.join(lacking)}."
        own_notes.append(Note("left_out", text))
    panel = Panel(
        header=[["", *titles]],
        rows=[*estimates, *methods, *statistics],
        align="l" + "c" * len(models),
        rules=frozenset({len(estimates), len(estimates) + len(methods)} - {0}),
        spans=spans,
    )
    return Table(caption, [panel], [*own_notes, *as_list(notes)])
