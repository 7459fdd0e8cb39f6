"""The models that a table or a plot sets side by side, and the coefficients that it shows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from statsmodels.base.model import Results

from .._support import messages
from .._support.errors import InputError, InputTypeError
from .._support.options import as_list
from ..base.coefficients import CoefficientResults, table_facts
from ..base.comparison import Comparison
from ..models.gravity.studies.family import SpatialFamily
from ..models.gravity.studies.laws import LawComparison
from ..models.gravity.studies.local import LocalDecay
from ..models.loglinear.results import LogLinearResults, axis_terms, slope_estimates
from ..tables.terms import factors, variables
from .foreign import ForeignResults, adapted, models_within

Fitted: TypeAlias = Results


class Titled:
    """A mapping of fits whose columns have titles other than their keys."""

    _titles: list[str]


def member(model: object, name: str, default: object = None) -> Any:
    """Results refuse, in either way, a member that makes no sense for them."""
    try:
        return getattr(model, name)
    except (AttributeError, NotImplementedError):
        return default


def _names_a_dummy(model: Fitted, name: str) -> bool:
    """Whether this is the constant or a term of axes of a log-linear model, or a dummy of one."""
    if not isinstance(model, LogLinearResults):
        return False
    terms = [frozenset(term.split(":")) for term in axis_terms(model)[0]]
    return name == "Intercept" or variables(name) in terms


def estimates_of(model: Fitted, name: str, keep: list[str]) -> pd.DataFrame:
    dummies = any(_names_a_dummy(model, wanted) for wanted in keep)
    if not dummies and isinstance(model, LogLinearResults):
        return slope_estimates(model)
    if any(member(model, part) is None for part in ("params", "bse", "pvalues")):
        raise InputTypeError(
            f"Model {name}, a {type(model).__name__}, has no coefficients with standard errors. "
            "Give fitted gravity or log-linear models."
        )
    values = np.column_stack([model.params, model.bse, model.pvalues])
    return pd.DataFrame(values, [*map(str, getattr(model.params, "index", model.model.exog_names))])


def facts_of(model: Fitted) -> dict[str, Any]:
    if isinstance(model, LogLinearResults):
        return table_facts(model) | {"absorbed": axis_terms(model)[0]}
    if isinstance(model, CoefficientResults):
        return table_facts(model)
    if isinstance(model, ForeignResults):
        return model.facts
    kind = type(getattr(model.model, "family", model.model)).__name__
    facts = {"estimator": kind, "errors": member(model, "cov_type", ""), "absorbed": []}
    if facts["errors"] == "cluster":
        sizes = enumerate(np.atleast_1d(member(model, "n_groups", [])))
        facts["clusters"] = {"second way" if k else "": size for k, size in sizes}
    return facts


def _named(terms: list[str], name: str) -> list[str]:
    """The coefficient of this name, or all those of this term."""
    return [term for term in terms if name in (term, ":".join(x for x, _ in factors(term)))]


def _matching(terms: list[str], wanted: str | Iterable[str], argument: str) -> list[str]:
    found = []
    for name in as_list(wanted):
        own = _named(terms, name)
        if not own:
            raise InputError(
                f"{argument}= names {name!r}, which no model has. They have "
                f"{messages.names(terms, 12)}."
            )
        found += own
    return list(dict.fromkeys(found))


def shown_terms(
    models: list[Fitted],
    frames: list[pd.DataFrame],
    keep: list[str] | None,
    drop: str | Iterable[str],
) -> list[str]:
    every = list(dict.fromkeys(term for frame in frames for term in frame.index))
    if keep is None:
        # The intercept goes last.
        terms = sorted(every, key=lambda term: term in ("Intercept", "const"))
    else:
        terms = _matching(every, keep, "keep")
    hidden = []
    for name in as_list(drop):
        if any(_names_a_dummy(model, name) for model in models):
            # A dummy that was never computed is hidden already, and is no mistake.
            hidden += _named(every, name)
        else:
            hidden += _matching(every, name, "drop")
    return [term for term in terms if term not in hidden]


def models_and_titles(results: Any, names: Sequence[str] | None) -> tuple[list[Fitted], list[str]]:
    """The columns, from whatever kind of collection holds the models."""
    if isinstance(results, LocalDecay):
        results = results.results
    if isinstance(results, Titled) and names is None:
        names = results._titles
    results = models_within(results)
    if isinstance(results, Comparison | LawComparison):
        results = {str(name): results[name] for name in results}
    if isinstance(results, SpatialFamily):
        results = {name: results[name] for name in results if name != "global"}
    if isinstance(results, Mapping):
        if names is None:
            names = list(results)
        results = results.values()
    if not isinstance(results, Iterable):
        results = [results]
    models = [model.results if isinstance(model, LocalDecay) else model for model in results]
    models = [adapted(model) for model in models]
    if names is None:
        titles = [f"({k + 1})" for k in range(len(models))]
    else:
        titles = [str(name) for name in as_list(names)]
    if not models or len(titles) != len(models):
        raise InputError(f"There are {len(models)} models and {len(titles)} names. Give one each.")
    return models, titles


def multipliers(coefficients: pd.Series) -> pd.Series:
    """What a unit of each regressor multiplies the mean by. A contiguity's α is no log."""
    is_bonus = [str(name).startswith("contiguity(") for name in coefficients.index]
    with np.errstate(over="ignore"):
        return np.exp(coefficients).mask(np.array(is_bonus, dtype=bool), 1 + coefficients)
