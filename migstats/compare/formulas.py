"""Named formulas of either family, fitted to the same flows and compared."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from itertools import permutations
from typing import Any

import pandas as pd

from .._support.errors import InputError
from .._support.messages import names, quote, set_aside_note
from .._support.options import check_choice
from .._support.warnings import DataWarning, warn
from ..base.comparison import Comparison, Nesting
from ..base.likelihood import MeanResults, df_if_nested
from ..base.model import assemble
from ..base.results import record_of
from ..base.saving.archive import reads
from ..base.wrapper import unwrap
from ..data import frames
from ..data.columns import check_frame, holds_numbers, time_column
from ..data.tabulating import TableOptions
from ..formula.names import EvalEnv, caller_namespace
from ..formula.parsing import Formula, as_code, category_column, parse
from ..models.gravity.decay import USAGE
from ..models.gravity.model import GravityModel, read_gravity
from ..models.gravity.results import GravityResults, fit_of
from ..models.loglinear.model import read_loglinear
from ..models.loglinear.same_cells import SameCells
from ..models.loglinear.specification import StructuralZeros, Zones

TO_SPLIT = "name a period with time=, or a category with categories=[...]"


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
    >>> ms.compare_models(formulas, data).lr_tests()["term"].tolist()
    ['origin:destination']
    """

    _kind = "models"
    _noun = "model"
    _title = "Models of the flows"
    _tests_heading = "Tests of nested models"

    def __init__(
        self, results: Mapping[Hashable, MeanResults], nested: list[Nesting], null_deviance: float
    ) -> None:
        self._results = results
        self._pairs = nested
        self.null_deviance = null_deviance

    def _described(self) -> pd.DataFrame:
        formulas = (str(fit.model.formula) for fit in self._results.values())
        return pd.DataFrame({"terms": [text.partition("~")[2].strip() for text in formulas]})

    def _nested(self) -> list[Nesting]:
        return self._pairs

    def _notes(self, null_deviance: str) -> list[str]:
        aside = self[self.table["n_boundary"].idxmin()].set_aside
        return [
            *(f"{name}: {fit.model.formula}" for name, fit in self._results.items()),
            "Explained: share removed from the G² of the constant and any offset that all the "
            f"models share, {null_deviance}.",
            set_aside_note(aside, "row"),
        ]

    def _record(self) -> dict[str, Any]:
        fits = list(self._results.values())
        return {
            "family": "gravity" if isinstance(fits[0], GravityResults) else "loglinear",
            "names": list(self),
            "models": [record_of(fit) for fit in fits],
            "nested": self._pairs,
            "null_deviance": self.null_deviance,
        }


def comparison_parts(
    record: Mapping[str, Any], namespace: Mapping[str, object]
) -> tuple[dict[Hashable, MeanResults], list[Nesting], float]:
    read = read_gravity if record["family"] == "gravity" else read_loglinear
    fits = [unwrap(read(own, namespace)) for own in record["models"]]
    results = dict(zip(record["names"], fits, strict=True))
    return results, list(record["nested"]), record["null_deviance"]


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
        df = df_if_nested(results[large], results[small])
        if df is not None:
            held = _parts(formulas[small])
            added = (text for key, text in _parts(formulas[large]).items() if key not in held)
            pairs.append((small, large, " + ".join(added), df))
    return pairs


def constant_formula(formulas: Sequence[Formula]) -> Formula:
    shared = [code for code in formulas[0].offsets if all(code in f.offsets for f in formulas)]
    return parse(" + ".join([f"{formulas[0].response} ~ 1", *(f"offset({c})" for c in shared)]))


def _fit_gravity(
    formulas: Sequence[Formula], cells: SameCells, cov_type: str, cov_kwds: Mapping[str, Any] | None
) -> list[MeanResults]:
    """Fit all on the rows that each can use."""
    origin, destination, time = (cells.roles[key] for key in ("origin", "destination", "time"))
    if time is not None and holds_numbers(cells.data[time]):
        bare = (as_code(time),)
        sloped = [f.text for f in formulas if bare in f.terms and not (f.absorbed or f.calls)]
        if sloped:
            warn(
                f"These are gravity models, so {quote(time)} is one slope in {names(sloped)}. "
                f"Write C({bare[0]}) for an effect of each period, or I({bare[0]}) for the slope.",
                DataWarning,
            )
    fits = [
        unwrap(
            GravityModel.from_formula(
                formula.text, cells.data, origin=origin, destination=destination, time=time,
                diagonal=cells.options.diagonal, eval_env=cells.namespace,
            ).fit(cov_type=cov_type, cov_kwds=cov_kwds)
        )
        for formula in formulas
    ]  # fmt: skip
    common = pd.DataFrame([fit_of(fit).offered.used for fit in fits]).all().to_numpy()
    for k, own in enumerate(map(fit_of, fits)):
        kept = common[own.offered.used]
        if not kept.all():
            sample = own.offered.keep(kept, "that another model cannot use")
            model = assemble(GravityModel, sample, own.design)
            fits[k] = unwrap(model.fit(cov_type=cov_type, cov_kwds=cov_kwds))
    return fits


def _are_gravity(cells: SameCells) -> bool:
    if any(formula.absorbed or formula.calls for formula in cells.formulas):
        return True
    codes = [code for formula in cells.formulas for term in formula.terms for code in term]
    return bool(codes) and set(cells.axes).isdisjoint(map(category_column, codes))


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
    roles = {"origin": origin, "destination": destination}
    cells = SameCells(
        every, check_frame(data), caller_namespace(eval_env),
        {**roles, "time": time_column(data, time)}, categories,
        TableOptions(diagonal, structural_zeros, zones, duplicates, TO_SPLIT),
    )  # fmt: skip
    wanted = [*every, constant_formula(every)]
    if family == "gravity" or (family == "auto" and _are_gravity(cells)):
        if structural_zeros is not None or zones is not None or duplicates != "raise":
            raise InputError(
                "Gravity models fit the rows as they are, without structural_zeros=, zones= or "
                "duplicates=. Drop or sum those rows first, or use family='loglinear'."
            )
        fits = _fit_gravity(wanted, cells, cov_type or "HC1", cov_kwds)
    else:
        if cov_kwds or any(formula.calls for formula in every):
            raise InputError("Decay terms and cov_kwds= need family='gravity'.")
        models = map(cells.model, wanted)
        fits = [unwrap(model.fit(cov_type=cov_type or "nonrobust")) for model in models]
    null_deviance = fits.pop().deviance
    results = dict(zip(parsed, fits, strict=True))
    return ModelComparison(results, nested_pairs(results, parsed), null_deviance)
