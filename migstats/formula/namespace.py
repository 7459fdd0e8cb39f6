"""The variables that a formula takes from the user's script, kept as plain data."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from copy import deepcopy
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

# Opening saved results imports nothing but these; the user passes anything else to load().
_LIBRARIES = ("numpy", "scipy", "pandas", "patsy", "math")


def is_plain(value: object) -> bool:
    if isinstance(value, list | tuple):
        return all(map(is_plain, value))
    if isinstance(value, dict):
        return is_plain(list(value.items()))
    if isinstance(value, pd.Series):
        return is_plain(value.to_numpy()) and is_plain(value.index.to_numpy())
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biufUM" or (value.ndim == 1 and is_plain(value.tolist()))
    return isinstance(value, str | int | float | np.number | np.bool_ | pd.Timestamp)


def snapshot(variables: Mapping[str, Any]) -> dict[str, Any]:
    """With copies of the data among them, which the script may go on to change."""
    return {
        name: deepcopy(value) if isinstance(value, pd.DataFrame) or is_plain(value) else value
        for name, value in variables.items()
    }


def freeze(variables: Mapping[str, Any]) -> dict[str, Any]:
    """Values as they are, and library objects by name. The user's own functions are left out."""
    frozen: dict[str, Any] = {}
    for name, value in variables.items():
        module = value.__name__ if isinstance(value, ModuleType) else None
        owner = "numpy" if isinstance(value, np.ufunc) else getattr(value, "__module__", None)
        attribute = getattr(value, "__name__", "")
        # A lag keeps the rows that it was taken from.
        if is_plain(value) or (isinstance(value, dict) and "shift" in value):
            frozen[name] = {"value": value}
        elif module:
            frozen[name] = {"module": module}
        elif getattr(sys.modules.get(owner or ""), attribute, None) is value:
            frozen[name] = {"module": owner, "attribute": attribute}
    return frozen


def thaw(frozen: Mapping[str, Any]) -> dict[str, Any]:
    variables = {}
    for name, entry in frozen.items():
        if "value" in entry:
            variables[name] = entry["value"]
        elif entry["module"].partition(".")[0] in _LIBRARIES:
            module = import_module(entry["module"])
            variables[name] = (
                getattr(module, entry["attribute"]) if "attribute" in entry else module
            )
    return variables
