"""Descriptive statistics of the rows that a model used."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from .._support.errors import InputError, InputTypeError
from .._support.messages import Note, quote, set_aside_note
from .._support.options import as_list, check_whole
from ..base.likelihood import MeanResults, cell_models
from ..data.columns import numbers
from ..models.gravity.results import GravityResults, fit_of
from ..models.loglinear.results import LogLinearResults, axis_terms
from ..numerics.arrays import Floats
from ..tables import Table
from ..tables.panel import Columns, count, fixed, frame_panel
from ..tables.terms import readable
from .columns import models_and_titles

_STATISTICS = {"mean": "Mean", "std": "Std dev", "min": "Min", "median": "Median", "max": "Max"}


def _variables(fit: object, columns: list[str]) -> dict[str, Floats]:
    if isinstance(fit, LogLinearResults) and not columns:
        cells = cell_models([fit])[0]
        slopes = zip(axis_terms(fit)[1], cells.columns, strict=True)
        return {fit.model.endog_names: cells.y, **dict(slopes)}
    if not isinstance(fit, GravityResults):
        raise InputTypeError("Give gravity results or, without columns=, log-linear ones.")
    rows = fit_of(fit).rows
    if columns:
        return {x: numbers(rows.column(x, "columns"), f"Column {quote(x)}") for x in columns}
    regressors = rows.regressors
    design = regressors.jacobian(chosen=np.arange(len(regressors.linear)) < regressors.width)
    found = {rows.terms.response: rows.y, **dict(zip(rows.terms.names, design, strict=False))}
    for decay in regressors.decays:
        found |= dict(zip(decay.arguments, decay.values, strict=False))
    found.pop("Intercept", None)
    return found


def _same_rows(one: MeanResults, other: MeanResults) -> bool:
    return one.nobs == other.nobs and one.fittedvalues.index.equals(other.fittedvalues.index)


def descriptive_table(
    results: MeanResults | Iterable[MeanResults] | Mapping[str, MeanResults],
    columns: str | Iterable[str] | None = None,
    *,
    labels: Mapping[str, str] | None = None,
    digits: int = 2,
    caption: str = "",
) -> Table:
    """Describe a model's variables, over the rows that it used.

    Parameters
    ----------
    results : gravity or log-linear results, or several that used the same rows
    columns : str or list of str, optional
        Columns of a gravity model's data. By default, the left side and each regressor as the
        model sees it, so that a log is described as a log.
    labels : mapping, optional
        Text to print for a variable.
    digits : int
        Decimals.
    caption : str
        The title above the table.

    Returns
    -------
    Table
        The number of values, their mean, standard deviation, least, median and greatest, and the
        per cent that are zero. Any weights of the model are not used.

    Examples
    --------
    >>> import migstats as ms
    >>> data = ms.datasets.canada_1971.load_pandas().data
    >>> model = ms.GravityModel.from_formula("migrants ~ distance", data, subset="migrants > 500")
    >>> print(ms.descriptive_table(model.fit()).notes[0])
    Over the rows that the model used.
    """
    models, titles = models_and_titles(results, None)
    found: dict[str, Floats] = {}
    for model, title in zip(models, titles, strict=True):
        found |= _variables(model, as_list(columns))
        if not _same_rows(models[0], model):
            raise InputError(f"Models {titles[0]} and {title} used different rows. Give one.")
    values = pd.DataFrame(found)
    described = values.agg(["count", *_STATISTICS]).T
    described["zero"] = 100 * (values == 0).sum() / described["count"]
    write = fixed(check_whole(digits, "digits", 0), small=True)
    formats: Columns = {"count": ("N", count)}
    formats |= {key: (title, write) for key, title in _STATISTICS.items()}
    formats["zero"] = "Zero (%)", fixed(1)
    described = described.rename(readable(list(found), labels or {}))
    used = Note("rows", f"Over the rows that the {'model' if len(models) == 1 else 'models'} used.")
    return Table(
        caption, [frame_panel(described, formats)], [used, set_aside_note(models[0].set_aside)]
    )
