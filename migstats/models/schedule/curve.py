"""The Rogers-Castro curve, its derivatives and its derived measures."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from ..._support.errors import InputError, InputTypeError
from ..._support.messages import names
from ...numerics.arrays import Floats

# A component's first parameter is its level, in which the curve is linear.
COMPONENTS = {
    "childhood": ("a1", "alpha1"),
    "labor": ("a2", "alpha2", "mu2", "lambda2"),
    "constant": ("c",),
    "retirement": ("a3", "alpha3", "mu3", "lambda3"),
    "old age": ("a4", "lambda4"),
}
_BASIC = ("childhood", "labor", "constant")
FORMS = {7: _BASIC, 9: (*_BASIC, "old age"), 11: (*_BASIC, "retirement"), 13: tuple(COMPONENTS)}
# Shapes by component, each a vector that starts with the level.
Parts = dict[str, Floats]


def parameter_names(components: Iterable[str]) -> list[str]:
    return [name for component in components for name in COMPONENTS[component]]


def as_parts(components: Iterable[str], vector: Floats) -> Parts:
    parts = {}
    start = 0
    for component in components:
        parts[component] = vector[start : (start := start + len(COMPONENTS[component]))]
    return parts


def derivatives(component: str, values: Floats, x: Floats) -> Floats:
    """A row for each parameter. The first row times the level is the component itself."""
    if component == "constant":
        return np.ones((1, len(x)))
    if len(values) == 2:
        signed = -x if component == "childhood" else x
        shape = np.exp(values[1] * signed)
        return np.array([shape, values[0] * signed * shape])
    level, descent, centre, ascent = values
    rise = np.exp(np.minimum(-ascent * (x - centre), 50))
    shape = np.exp(-descent * (x - centre) - rise)
    height = level * shape
    moved = height * (centre - x)
    return np.array([shape, moved, height * (descent - ascent * rise), -moved * rise])


def heights(parts: Parts, x: Floats) -> dict[str, Floats]:
    """Each component's rates; one whose level is zero needs no shape."""
    return {
        name: values[0] * derivatives(name, values, x)[0] if values[0] else np.zeros(len(x))
        for name, values in parts.items()
    }


def rates(parts: Parts, x: Floats) -> Floats:
    return np.asarray(np.sum(list(heights(parts, x).values()), axis=0))


def read_parts(params: Mapping[str, float] | pd.Series) -> Parts:
    """A user's parameters, checked. A further component is absent if all of it is missing."""
    if not isinstance(params, Mapping | pd.Series):
        raise InputTypeError("Give the parameters by name, as a dict or a Series.")
    known = parameter_names(COMPONENTS)
    unknown = [name for name in dict(params) if name not in known]
    if unknown:
        raise InputError(f"{names(unknown)} is not a parameter. Choose from {names(known, 13)}.")
    given = pd.to_numeric(pd.Series(params)).reindex(known).astype(float)
    parts = {}
    for component, members in COMPONENTS.items():
        values = given[list(members)]
        if component not in _BASIC and values.isna().all():
            continue
        # Published schedules include some whose old-age term falls.
        faulty = ~np.isfinite(values) | ((values < 0) & (values.index != "lambda4"))
        if values.iloc[0] != 0 and faulty.any():
            raise InputError(f"Give a number, zero or more, for {names(values.index[faulty])}.")
        parts[component] = values.to_numpy()
    return parts


def measures(parts: Parts) -> pd.Series:
    """NaN where a measure needs a component that ``parts`` lacks, or a turn the curve lacks."""
    present = {name: values for name, values in parts.items() if values[0]}
    a1, alpha1 = present.get("childhood", np.full(2, np.nan))
    a2, alpha2, mu2, lambda2 = present.get("labor", np.full(4, np.nan))
    with np.errstate(divide="ignore", invalid="ignore"):
        found = {"peaking": mu2, "child_dependency": a1 / a2, "labor_dependency": a2 / a1}
        found |= {"labor_asymmetry": lambda2 / alpha2, "regularity": alpha1 / alpha2}
    return pd.Series(found, dtype=float)


def turning_points(parts: Parts) -> pd.Series:
    """The young adults' peak and the low point before it, to a hundredth of a year."""
    x = np.arange(5001) / 100
    curve = rates(parts, x)
    tops = 1 + np.flatnonzero((curve[1:-1] > curve[:-2]) & (curve[1:-1] >= curve[2:]))
    peak = low = jump = np.nan
    if len(tops):
        top = tops[curve[tops].argmax()]
        peak = x[top]
        bottom = curve[:top].argmin()
        if bottom:
            low = x[bottom]
            jump = curve[top] - curve[bottom]
    return pd.Series({"low_age": low, "peak_age": peak, "labor_shift": peak - low, "jump": jump})
