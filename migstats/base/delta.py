"""Functions of the coefficients, with errors by the delta method."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._support.errors import InputError, InputTypeError
from .._support.messages import names, quote
from ..numerics.arrays import Floats

# A derivative is taken over this share of the coefficient's error, which is free of units.
_STEP = 1e-4


def _evaluate(function: Callable[[pd.Series], Any], params: pd.Series) -> pd.Series:
    try:
        with np.errstate(all="ignore"):
            found = function(params.copy())
    except KeyError as error:
        raise InputError(
            f"There is no coefficient {quote(error.args[0])}. They are {names(params.index, 12)}."
        ) from None
    return pd.Series(found, dtype=float)


def delta_method(
    function: Callable[[pd.Series], Any], params: pd.Series, covariance: Floats
) -> pd.DataFrame:
    """The ``estimate`` and ``se`` of each value that the function returns."""
    if not callable(function):
        raise InputTypeError("Give a function of the coefficients, such as lambda b: b['x'] / 2.")
    estimates = _evaluate(function, params)
    if not np.isfinite(estimates).all():
        raise InputError(
            "The function has no finite value at the estimates. Check that it reads only "
            "coefficients that are identified."
        )
    errors = np.sqrt(covariance.diagonal())
    steps = _STEP * np.where(errors > 0, errors, 1.0)
    gradient = np.zeros((len(estimates), len(params)))
    for k in np.flatnonzero(params.notna()):
        step = steps[k] * (np.arange(len(params)) == k)
        rise = _evaluate(function, params + step) - _evaluate(function, params - step)
        gradient[:, k] = rise / (2 * steps[k])
    # A coefficient that is not read must not spread its NaN.
    read = gradient.any(axis=0)
    gradient = gradient[:, read]
    variances = np.einsum("ak,kl,al->a", gradient, covariance[np.ix_(read, read)], gradient)
    return pd.DataFrame({"estimate": estimates, "se": np.sqrt(np.maximum(variances, 0))})
