"""The variables that a formula takes from the user's script, kept as plain data."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

# Opening saved results imports nothing but these; the user passes anything else to load().
_LIBRARIES = ("numpy", "scipy", "pandas", "patsy", "math")


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    if isinstance(value, dict):
        return _is_plain(list(value.items()))
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biufU"
    return isinstance(value, str | int | float | np.number | np.bool_)


def freeze(variables: Mapping[str, Any]) -> dict[str, Any]:
    """Values as they are, and library objects by name. The user's own functions are left out."""
    frozen: dict[str, Any] = {}
    for name, value in variables.items():
        module = value.__name__ if isinstance(value, ModuleType) else None
        owner = "numpy" if isinstance(value, np.ufunc) else getattr(value, "__module__", None)
        attribute = getattr(value, "__name__", "")
        if _is_plain(value):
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
