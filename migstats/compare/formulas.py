"""Named formulas of either family, fitted to the same flows and compared."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.messages import Note, names, quote, set_aside_note
from .._support.options import check_choice
from .._support.progress import counted, showing_progress
from .._support.warnings import DataWarning, each_warning_once, warn
from ..base.comparison import Comparison
from ..base.evidence import Nesting
from ..base.likelihood import MeanResults, is_nested, restrictions, warn_if_on_boundary
from ..base.model import assemble
from ..base.results import record_of
from ..base.saving.archive import reads
from ..data import frames
from ..data.columns import check_frame, holds_numbers, time_column
from ..data.flows import FlowColumns
from ..data.tabulating import TableOptions
from ..formula.names import EvalEnv, caller_namespace
from ..formula.parsing import Formula, as_code, category_column, parse
from ..models.gravity.building import RowOptions, read_sample
from ..models.gravity.decay import USAGE
from ..models.gravity.model import GravityModel, read_gravity
from ..models.gravity.results import GravityResults
from ..models.loglinear.model import model_of, read_loglinear
from ..models.loglinear.reading import TO_SPLIT, find_roles, read_cells
from ..models.loglinear.specification import StructuralZeros, Zones


class ModelComparison(Comparison):
    """Named models of the same flows. ``models["A"]`` is the results of model A.

    Attributes
    ----------
    null_deviance : float
        G² of the constant model, with any offset that all the models share.

    Examples
    --------
    >>> import migstats as ms
    >>> data = ms.datasets.canada_simulated.load_pandas().data
    >>> formulas = {"A": "migrants ~ origin + destination", "B": "migrants ~ origin*destination"}
    >>> ms.compare_models(formulas, data).robust_tests()["term"].tolist()
    ['origin:destination']
    """

    _kind = "models"
    _noun = "model"
    _title = "Models of the flows"
    _tests_heading = "Tests of nested models"

    def __init__(
        self, results: Mapping[Hashable, MeanResults], nested: list[Nesting], null_deviance: float
    ) -> None:
        self._fits = results
        self._pairs = nested
        self.null_deviance = null_deviance

    def _described(self) -> pd.DataFrame:
        formulas = (str(fit.model.formula) for fit in self._fits.values())
        return pd.DataFrame({"terms": [text.partition("~")[2].strip() for text in formulas]})

    def _nested(self) -> list[Nesting]:
        return self._pairs

    def _notes(self, null_deviance: str) -> list[str]:
        aside = self[self.table["n_boundary"].idxmin()].set_aside
        return [
            *(Note("model", f"{name}: {fit.model.formula}") for name, fit in self._fits.items()),
            Note(
                "explained",
                "Explained: share removed from the G² of the constant and any offset that all the "
                f"models share, {null_deviance}.",
            ),
            set_aside_note(aside, "row"),
        ]

    def _record(self) -> dict[str, Any]:
        fits = list(self._fits.values())
        return {
            "family": "gravity" if isinstance(fits[0], GravityResults) else "loglinear",
            "names": list(self),
            "models": [record_of(fit) for fit in fits],
            "nested": [(*pair, restrictions(self[pair[1]], self[pair[0]])) for pair in self._pairs],
            "null_deviance": self.null_deviance,
        }


def comparison_parts(
    record: Mapping[str, Any], namespace: Mapping[str, object]
) -> tuple[dict[Hashable, MeanResults], list[Nesting], float]:
    read = read_gravity if record["family"] == "gravity" else read_loglinear
    fits = [read(own, namespace) for own in record["models"]]
    results = dict(zip(record["names"], fits, strict=True))
    return results, [pair[:3] for pair in record["nested"]], record["null_deviance"]


@reads("models")
def _read(record: dict[str, Any], namespace: Mapping[str, object]) -> ModelComparison:
    return ModelComparison(*comparison_parts(record, namespace))


def _parts(formula: Formula) -> dict[frozenset[str], str]:
    offsets = [(f"offset({code})",) for code in formula.offsets]
    terms = (*formula.terms, *formula.absorbed, *((call,) for call in formula.calls), *offsets)
    return {frozenset(term): ":".join(term) or "1" for term in terms}


def nested_pairs(
    results: Mapping[Hashable, MeanResults], formulas: Mapping[Hashable, Formula]
) -> list[Nesting]:
    """The designs decide what is nested; the formulas only name the difference."""
    pairs: list[Nesting] = []
    for small, large in permutations(results, 2):
        if is_nested(results[small], results[large]):
            held = _parts(formulas[small])
            added = (text for key, text in _parts(formulas[large]).items() if key not in held)
            pairs.append((small, large, " + ".join(added)))
    return pairs


def constant_formula(formulas: Sequence[Formula]) -> Formula:
    shared = [code for code in formulas[0].offsets if all(code in f.offsets for f in formulas)]
    return parse(" + ".join([f"{formulas[0].response} ~ 1", *(f"offset({c})" for c in shared)]))


def _fit_gravity(
    formulas: Sequence[Formula],
    data: pd.DataFrame,
    namespace: Mapping[str, object],
    rows: RowOptions,
    cov_type: str,
    cov_kwds: Mapping[str, Any] | None,
) -> list[MeanResults]:
    """Fit all on the rows that each can use."""
    time = rows.time
    if time is not None and time not in rows.categories and holds_numbers(data[time]):
        bare = (as_code(time),)
        sloped = [f.text for f in formulas if bare in f.terms and not (f.absorbed or f.calls)]
        if sloped:
            warn(
                f"These are gravity models, so {quote(time)} is one slope in {names(sloped)}. "
                f"Write C({bare[0]}) for an effect of each period, or I({bare[0]}) for the slope.",
                DataWarning,
            )
    with each_warning_once():
        parts = [read_sample(formula, data, namespace, rows) for formula in formulas]
    common = np.all([sample.used for sample, _ in parts], axis=0)
    fits: list[MeanResults] = []
    with showing_progress("comparing the models"):
        for sample, design in counted(parts, "model"):
            sample = sample.keep(common[sample.used], "that another model cannot use")
            model = assemble(GravityModel, sample, design)
            fits.append(model.fit(cov_type=cov_type, cov_kwds=cov_kwds))
    return fits


def _are_gravity(formulas: Sequence[Formula], find_axes: Callable[[], Iterable[str]]) -> bool:
    if any(formula.absorbed or formula.calls for formula in formulas):
        return True
    codes = [code for formula in formulas for term in formula.terms for code in term]
    return bool(codes) and set(find_axes()).isdisjoint(map(category_column, codes))


@frames.takes_frames()
def compare_models(
    formulas: Mapping[Hashable, str] | Sequence[str],
    data: pd.DataFrame,
    *,
    time: str | None = None,
    origin: str = "origin",
    destination: str = "destination",
    categories: Sequence[str] = (),
    family: str = "auto",
    diagonal: str = "exclude",
    structural_zeros: StructuralZeros | None = None,
    zones: Zones | None = None,
    duplicates: str = "raise",
    cov_type: str | None = None,
    cov_kwds: Mapping[str, object] | None = None,
    eval_env: EvalEnv = 0,
) -> ModelComparison:
    """Fit several Poisson models to the same flows, and test those that are nested.

    Parameters
    ----------
    formulas : mapping or list
        Formulas of the same flows, by name. Those of a list are numbered from 1.
    data : DataFrame
        A long frame. An axis of any formula is an axis of every model, and a row that one model
        cannot use, for a missing covariate or lag, is left out of all.
    time : str, optional
        The column of periods. By default ``time``, ``year`` or ``period``, if there is one.
    origin, destination, categories, diagonal, structural_zeros, zones, duplicates, eval_env
        As in :meth:`LogLinearFlows.from_formula`.
    family : {"auto", "loglinear", "gravity"}
        By default they are gravity models if a formula has ``|`` or a decay term, or if all the
        terms are covariates.
    cov_type, cov_kwds : optional
        The errors of each model's coefficients, as in its family's ``fit``. They do not change
        the comparison.

    Returns
    -------
    ModelComparison

    Examples
    --------
    >>> import numpy as np
    >>> import migstats as ms
    >>> data = ms.datasets.canada_1971.load_pandas().data
    >>> formulas = {
    ...     "size": "migrants ~ 1 | origin + destination",
    ...     "distance": "migrants ~ np.log(distance) | origin + destination",
    ... }
    >>> ms.compare_models(formulas, data).table["df_resid"].tolist()
    [71, 70]
    """
    check_choice("family", family, ("auto", "loglinear", "gravity"))
    if not isinstance(formulas, Mapping | list | tuple) or not formulas:
        raise InputError("Give named formulas, as in {'A': 'migrants ~ origin + destination'}.")
    named = formulas.items() if isinstance(formulas, Mapping) else enumerate(formulas, 1)
    parsed: dict[Hashable, Formula] = {name: parse(text, USAGE) for name, text in named}
    every = list(parsed.values())
    responses = dict.fromkeys(formula.response for formula in every)
    if len(responses) > 1:
        raise InputError(f"The formulas model {names(responses)}. Give all the same flows.")
    data = check_frame(data)
    namespace = caller_namespace(eval_env)
    columns = FlowColumns(None, time_column(data, time), origin, destination)
    options = TableOptions(diagonal, structural_zeros, zones, duplicates, TO_SPLIT)
    find_axes = partial(find_roles, every, data, columns, categories)
    wanted = [*every, constant_formula(every)]
    if family == "gravity" or (family == "auto" and _are_gravity(every, find_axes)):
        if structural_zeros is not None or zones is not None or duplicates != "raise":
            raise InputError(
                "Gravity models fit the rows as they are, without structural_zeros=, zones= or "
                "duplicates=. Drop or sum those rows first, or use family='loglinear'."
            )
        listed = tuple(np.atleast_1d(categories).tolist())
        rows = RowOptions(origin, destination, columns.time, diagonal, categories=listed)
        fits = _fit_gravity(wanted, data, namespace, rows, cov_type or "HC1", cov_kwds)
    else:
        if cov_kwds or any(formula.calls for formula in every):
            raise InputError("Decay terms and cov_kwds= need family='gravity'.")
        cells = read_cells(every, data, namespace, columns, categories, options)
        with showing_progress("comparing the models"):
            models = (model_of(formula, cells) for formula in counted(wanted, "model"))
            fits = [model.fit(cov_type=cov_type or "nonrobust") for model in models]
    null_deviance = fits.pop().deviance
    results = dict(zip(parsed, fits, strict=True))
    nested = nested_pairs(results, parsed)
    warn_if_on_boundary((results[small], results[full]) for small, full, _ in nested)
    return ModelComparison(results, nested, null_deviance)
