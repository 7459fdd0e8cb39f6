"""Many gravity models in one call: formulas, left sides, estimators and samples."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress, product
from typing import Any

import numpy as np
import pandas as pd

from .._support.errors import InputError, InputTypeError, RefusalError
from .._support.messages import Note, plural, quote, some
from .._support.options import check_choice
from .._support.progress import counted, showing_progress
from .._support.warnings import DataWarning, InferenceWarning, recording, warn
from ..base.evidence import robust_tests_of
from ..base.model import assemble
from ..base.results import FitCollection, record_of
from ..base.saving.archive import reads
from ..data import frames
from ..data.by_zone import ByZone
from ..data.columns import check_frame, column
from ..data.ordering import encode_in_order
from ..formula.names import EvalEnv, caller_namespace
from ..formula.parsing import parse
from ..formula.stepwise import expand
from ..formula.subsets import Subset, chosen_rows
from ..models.gravity import building
from ..models.gravity.decay import USAGE
from ..models.gravity.estimation import METHODS
from ..models.gravity.inference.covariance import COVARIANCES
from ..models.gravity.model import GravityModel, read_gravity
from ..models.gravity.results import GravityResults, fit_of
from ..models.gravity.state import GravityFit
from ..numerics.arrays import Bools
from ..tables import Table
from .columns import Titled
from .ranking import check_comparable, scores_of, single_steps, testable
from .regression import regression_table


class ModelSet(Titled, FitCollection[GravityResults]):
    """The fits of :func:`fit_models`, as a mapping. It prints its regression table.

    A key is what sets a model apart: its formula's name or number, its method, or its value of
    ``split``. If several of these vary, it is a tuple of them, in that order.

    Attributes
    ----------
    failures : dict
        Why each model that could not be fitted was refused, by its key.
    """

    _kind = "model_set"
    _noun = "model"

    def __init__(
        self,
        fits: Mapping[Hashable, GravityResults],
        titles: Sequence[str],
        failures: Mapping[Hashable, str],
    ) -> None:
        self._fits = fits
        self._titles = list(titles)
        self.failures = dict(failures)

    def _why_absent(self, key: Hashable) -> str:
        if key in self.failures:
            return f"Model {key!r} was not fitted. {self.failures[key]}"
        return super()._why_absent(key)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each model: its formula, method, nobs, df_resid, deviance and converged."""
        members = "method", "nobs", "df_resid", "deviance", "converged"
        rows = [
            {"formula": fit.model.formula, **{name: getattr(fit, name) for name in members}}
            for fit in self.values()
        ]
        return pd.DataFrame(rows, pd.Index(list(self), name="model", tupleize_cols=False))

    def summary(self) -> Table:
        """Set the models side by side, as :func:`regression_table` does."""
        table = regression_table(self)
        for key, reason in self.failures.items():
            table.notes.append(Note("failed", f"Model {key!r} was not fitted. {reason}"))
        return table

    def with_errors(self, cov_type: str, cov_kwds: Mapping[str, object] | None = None) -> ModelSet:
        """Return the same estimates with another kind of errors, without fitting again.

        Parameters
        ----------
        cov_type, cov_kwds
            As in :meth:`GravityModel.fit`.

        Returns
        -------
        ModelSet
        """
        jobs = [
            _Job(key, title, partial(fit.with_errors, cov_type, cov_kwds))
            for (key, fit), title in zip(self.items(), self._titles, strict=True)
        ]
        changed = _run(jobs)
        changed.failures |= self.failures
        return changed

    def cross_validate(self, folds: int = 5, seed: int = 0, *, by: str = "block") -> pd.DataFrame:
        """Rank models of the same rows and scale by their prediction of rows that are left out.

        Parameters
        ----------
        folds, seed, by
            As in :meth:`ModelComparison.cross_validate`. For least squares, ``deviance`` is the
            mean squared error.

        Returns
        -------
        DataFrame
        """
        check_comparable(self)
        return scores_of(self, folds, seed, by)

    @frames.takes_frames(groups=frames.labelled)
    def robust_tests(
        self, draws: int = 999, seed: int = 0, groups: str | ByZone = "pair"
    ) -> pd.DataFrame:
        """Test each Poisson model against the next that contains it.

        Parameters
        ----------
        draws, seed, groups
            As in :meth:`ModelComparison.robust_tests`.

        Returns
        -------
        DataFrame
        """
        fits = testable(self)
        if not fits:
            raise InputError("The robust test needs Poisson fits without weights. Use wald_test.")
        check_comparable(fits)
        return robust_tests_of(fits, single_steps(fits), draws, seed, groups)

    def _record(self) -> dict[str, Any]:
        return {
            "keys": list(self),
            "titles": self._titles,
            "models": [record_of(fit) for fit in self.values()],
            "failures": list(self.failures.items()),
        }


@reads("model_set")
def _read(record: dict[str, Any], namespace: Mapping[str, object]) -> ModelSet:
    fits = (read_gravity(own, namespace) for own in record["models"])
    by_key = dict(zip(record["keys"], fits, strict=True))
    return ModelSet(by_key, record["titles"], dict(record["failures"]))


@dataclass(frozen=True)
class _Job:
    key: Hashable
    title: str
    fit: Callable[[], GravityResults]


def _run(jobs: Sequence[_Job]) -> ModelSet:
    """Each warning is given once, with the models that it is about unless that is all of them."""
    fits = {}
    titles = []
    refusals: dict[Hashable, RefusalError] = {}
    concerned: dict[tuple[str, type[Warning]], list[str]] = {}
    with showing_progress("fitting the models"):
        for job in counted(jobs, "model"):
            with recording() as given:
                try:
                    fits[job.key] = job.fit()
                    titles.append(job.title)
                except RefusalError as error:
                    refusals[job.key] = error
            if job.key in refusals:
                given = {f"It is left out. {refusals[job.key]}": InferenceWarning}
            for warning in given.items():
                concerned.setdefault(warning, []).append(job.title)
    if not fits:
        raise next(iter(refusals.values()))
    for (text, category), own in concerned.items():
        is_shared = own == titles
        warn(text if is_shared else f"Model {some(own)}: {text}", category)
    return ModelSet(fits, titles, {key: str(error) for key, error in refusals.items()})


def _formulas(given: object) -> dict[Hashable, str]:
    """Unnamed formulas are numbered from 1, as are the steps of a named one."""
    if isinstance(given, Mapping):
        found: dict[Hashable, str] = {}
        for name, formula in given.items():
            steps = expand(formula)
            keys = [name] if len(steps) == 1 else [f"{name} {k + 1}" for k in range(len(steps))]
            found.update(zip(keys, steps, strict=True))
    elif isinstance(given, str | list | tuple):
        written = [given] if isinstance(given, str) else given
        found = dict(enumerate((step for formula in written for step in expand(formula)), 1))
    else:
        raise InputTypeError("Give a formula, a list of them, or a mapping from names to them.")
    if not found:
        raise InputError("There is no formula. Give at least one.")
    return found


def _samples(
    data: pd.DataFrame, split: str | None, chosen: Bools | None
) -> dict[Hashable, Bools | None]:
    if split is None:
        return {None: chosen}
    codes, labels = encode_in_order(column(data, split, "split"))
    inside = np.ones(len(data), dtype=bool) if chosen is None else chosen
    lost = int(np.count_nonzero(inside & (codes < 0)))
    if lost:
        warn(f"{plural(lost, 'row')} without a value of {quote(split)} left out.", DataWarning)
    values = labels.tolist()
    found = np.unique(codes[inside & (codes >= 0)])
    if not len(found):
        raise InputError(f"Column {quote(split)} has no value to split by. Fill it.")
    return {values[code]: inside & (codes == code) for code in found}


class _Preparation:
    """Reads each formula once, codes each sample once, and starts each fit from the last."""

    def __init__(
        self,
        data: pd.DataFrame,
        namespace: Mapping[str, object],
        rows: building.RowOptions,
        offset: str | None,
        chosen: Bools | None,
    ) -> None:
        self._data = data
        self._namespace = namespace
        self._rows = rows
        self._offset = offset
        self._chosen = chosen
        self._bound: dict[str, building.BoundFormula] = {}
        self._memos: dict[Hashable, building.Memo] = {}
        self._latest: dict[Hashable, GravityFit] = {}

    def fit(
        self, text: str, sample_key: Hashable, rows: Bools | None, method: str, **errors: Any
    ) -> GravityResults:
        if text not in self._bound:
            formula, weights = building.with_arguments(
                parse(text, USAGE), self._data, self._offset, self._rows.weights
            )
            options = replace(self._rows, weights=weights)
            self._bound[text] = building.bind(formula, self._data, self._namespace, options)
        memo = self._memos.setdefault(sample_key, {})
        sample, design = self._bound[text].sample(self._chosen, rows, memo)
        model = assemble(GravityModel, sample, design, self._latest.get((sample_key, method)))
        results = model.fit(method, **errors)
        self._latest[sample_key, method] = fit_of(results)
        return results


@frames.takes_frames()
def fit_models(
    formulas: str | Sequence[str] | Mapping[Hashable, str],
    data: pd.DataFrame,
    *,
    split: str | None = None,
    method: str | Sequence[str] = "poisson",
    cov_type: str = "HC1",
    cov_kwds: Mapping[str, object] | None = None,
    subset: Subset | None = None,
    origin: str | None = "origin",
    destination: str | None = "destination",
    time: str | None = None,
    offset: str | None = None,
    weights: str | None = None,
    diagonal: str = "exclude",
    eval_env: EvalEnv = 0,
) -> ModelSet:
    """Fit every combination of some gravity formulas, estimators and samples.

    Parameters
    ----------
    formulas : str, list or mapping
        One or more formulas, perhaps by name. Before or after ``|``, ``sw(a, b)`` gives a model
        with a and one with b, and ``csw(a, b)`` one with a and one with both. ``sw0`` and ``csw0``
        begin with neither. ``c(y, z) ~ ...`` gives a model for each left side.
    data : DataFrame
        A long frame. Each model uses all the rows that it can.
    split : str, optional
        A column, for each of whose values the models are fitted apart.
    method : str or list of str
        The estimators, as in :meth:`GravityModel.fit`.
    cov_type, cov_kwds : optional
        As in :meth:`GravityModel.fit`.
    subset, origin, destination, time, offset, weights, diagonal, eval_env : optional
        As in :meth:`GravityModel.from_formula`. Lags may come from outside a sample.

    Returns
    -------
    ModelSet
        A model that is refused is left out with a warning, unless all are.

    Examples
    --------
    >>> import numpy as np
    >>> import migstats as ms
    >>> data = ms.datasets.canada_1971.load_pandas().data
    >>> fits = ms.fit_models("migrants ~ np.log(distance) | csw0(origin, destination)", data)
    >>> fits.table["df_resid"].to_dict()
    {1: 88, 2: 79, 3: 70}
    """
    methods = [method] if isinstance(method, str) else list(dict.fromkeys(method))
    for each in methods or [""]:
        check_choice("method", each, METHODS)
    check_choice("cov_type", cov_type, COVARIANCES)
    check_choice("diagonal", diagonal, ("exclude", "include"))
    written = _formulas(formulas)
    data = check_frame(data)
    namespace = caller_namespace(eval_env)
    chosen = None if subset is None else chosen_rows(subset, data, namespace)
    samples = _samples(data, split, chosen)
    rows = building.RowOptions(origin, destination, time, diagonal, weights)
    preparation = _Preparation(data, namespace, rows, offset, chosen)

    def fit(name: Hashable, estimator: str, value: Hashable) -> GravityResults:
        return preparation.fit(
            written[name], value, samples[value], estimator, cov_type=cov_type, cov_kwds=cov_kwds
        )

    varies = [len(written) > 1, len(methods) > 1, split is not None]
    varies[0] |= not any(varies)
    jobs = []
    for name, estimator, value in product(written, methods, samples):
        key = tuple(compress((name, estimator, value), varies))
        formula_title = str(name) if isinstance(formulas, Mapping) else f"({name})"
        title = " ".join(compress((formula_title, METHODS[estimator], str(value)), varies))
        jobs.append(
            _Job(key if len(key) > 1 else key[0], title, partial(fit, name, estimator, value))
        )
    return _run(jobs)
