"""Fitting the formulas that a user gives to a report."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._support.errors import InputError, InputTypeError, LimitError, RefusalError
from .._support.messages import quote
from ..base.coefficients import CoefficientResults
from ..base.model import assemble
from ..compare.columns import member, models_and_titles
from ..data.columns import time_column
from ..formula.parsing import parse
from ..formula.response import is_logged
from ..models.gravity.building import RowOptions, read_sample
from ..models.gravity.decay import USAGE
from ..models.gravity.inference.regions import DISTANCE, FEWEST_REGIONS
from ..models.gravity.inference.zone_level import ZoneKeys
from ..models.gravity.model import GravityModel
from ..models.gravity.results import GravityResults
from ..models.gravity.sample import Sample
from .inputs import ENDS, Inputs

Options = dict[str, Any]


def _people(population: pd.Series | pd.DataFrame, rows: pd.DataFrame, end: str) -> np.ndarray:
    if isinstance(population, pd.Series):
        return population.reindex(rows[end]).to_numpy()
    time = time_column(rows, None)
    if time is None or population.shape[1] == 1:
        return population.mean(axis=1).reindex(rows[end]).to_numpy()
    return population.stack().reindex(pd.MultiIndex.from_frame(rows[[end, time]])).to_numpy()


def formula_data(inputs: Inputs, file_names: Mapping[str, str]) -> pd.DataFrame:
    """The rows, with any distances and populations that came apart from them.

    ``file_names`` are those that the file had for the columns that its reader has renamed.
    """
    rows = inputs.rows
    if inputs.pairs is not None:
        lacking = inputs.pairs.drop(columns=rows.columns, errors="ignore")
        rows = rows.join(lacking, on=ENDS) if lacking.shape[1] else rows
    added: dict[str, Any] = {own: rows[usual] for usual, own in file_names.items() if usual in rows}
    if inputs.population is not None:
        added |= {f"pop_{end}": _people(inputs.population, rows, end) for end in ENDS}
    return rows.assign(**{name: values for name, values in added.items() if name not in rows})


def kinds_of_errors(sample: Sample) -> dict[str, Options]:
    """Those worth trying, by the titles that the report gives them."""
    kinds: dict[str, Options] = {"By row (HC1)": {"cov_type": "HC1"}}
    if not sample.terms.ends:
        return kinds
    kinds["By pair"] = {"cov_type": "CR3"}
    for role, end in zip(ENDS, sample.terms.ends, strict=True):
        kinds[f"By {role}"] = {"cov_type": "CR3", "cov_kwds": {"groups": end}}
    if DISTANCE in sample.data and min(sample.index.shape[:2]) >= FEWEST_REGIONS:
        kinds["By pair of regions"] = {"cov_type": "spatial"}
    return kinds


def _advised_errors(sample: Sample) -> Options:
    """By zone if all the regressors belong to one end; else spatial, if pairs are compared."""
    kinds = kinds_of_errors(sample)
    keys = ZoneKeys(sample)
    varying = [values for values in sample.regressors.jacobian() if np.ptp(values)]
    ends = {keys.end_of(values) for values in varying}
    for end, role in enumerate(ENDS):
        if ends == {end}:
            return kinds[f"By {role}"]
    if varying and keys.follow_zones(varying).all():
        options = keys.errors_for_open_ends()
        return {"cov_type": options.cov_type, "cov_kwds": options.cov_kwds}
    has_pair_effects = any(term[:2] == (0, 1) for term in sample.effects)
    if "By pair of regions" in kinds and not has_pair_effects:
        return kinds["By pair of regions"]
    return kinds["By pair"]


def _fit(text: str, data: pd.DataFrame, namespace: Mapping[str, object]) -> GravityResults:
    formula = parse(text, USAGE)
    method = "linear" if is_logged(formula.response) else "poisson"
    sample, design = read_sample(formula, data, namespace, RowOptions())
    model = assemble(GravityModel, sample, design)
    try:
        return model.fit(method, **_advised_errors(sample))
    except LimitError:
        return model.fit(method, cov_type="cluster", cov_kwds={"groups": "pair"})


def named_models(models: object) -> dict[str, Any]:
    if isinstance(models, str):
        models = [models]
    found, titles = models_and_titles(models, None)
    for model, title in zip(found, titles, strict=True):
        is_fitted = isinstance(model, CoefficientResults) or member(model, "bse") is not None
        if not (isinstance(model, str) or is_fitted):
            raise InputTypeError(f"Model {quote(title)} is neither a formula nor fitted results.")
    return dict(zip(titles, found, strict=True))


def fit_formulas(
    models: Mapping[str, Any], data: pd.DataFrame, namespace: Mapping[str, object]
) -> dict[str, Any]:
    """Results are taken as they are."""
    fits = dict(models)
    for name, model in models.items():
        if isinstance(model, str):
            try:
                fits[name] = _fit(model, data, namespace)
            except RefusalError as error:
                raise InputError(f"Model {quote(name)}: {error}") from error
    return fits
