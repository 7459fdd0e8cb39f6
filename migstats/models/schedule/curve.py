"""The Rogers-Castro curve, its derivatives and its derived measures.

m(x) = a1 exp(-α1 x)                                  childhood
     + a2 exp(-α2 (x - μ2) - exp(-λ2 (x - μ2)))       labor
     + c                                              constant
     + a3 exp(-α3 (x - μ3) - exp(-λ3 (x - μ3)))       retirement
     + a4 exp(λ4 x)                                   old age
"""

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
# Far before a peak the inner exponential would overflow; the rate is 0 long before this cap.
_LARGEST_EXPONENT = 50
# Turning points are sought up to this age, on a grid with this many points a year.
_OLDEST_PEAK = 50
_POINTS_A_YEAR = 100


def parameter_names(components: Iterable[str]) -> list[str]:
    return [name for component in components for name in COMPONENTS[component]]


def as_parts(components: Iterable[str], vector: Floats) -> Parts:
    parts = {}
    start = 0
    for component in components:
        stop = start + len(COMPONENTS[component])
        parts[component] = vector[start:stop]
        start = stop
    return parts


def derivatives(component: str, values: Floats, x: Floats) -> Floats:
    """A row for each parameter. The first row times the level is the component itself."""
    if component == "constant":
        return np.ones((1, len(x)))
    if component in ("childhood", "old age"):
        level, rate = values
        signed_age = -x if component == "childhood" else x
        shape = np.exp(rate * signed_age)
        return np.array([shape, level * signed_age * shape])
    level, descent, centre, ascent = values
    rise = np.exp(np.minimum(-ascent * (x - centre), _LARGEST_EXPONENT))
    shape = np.exp(-descent * (x - centre) - rise)
    height = level * shape
    by_descent = height * (centre - x)
    by_centre = height * (descent - ascent * rise)
    by_ascent = -by_descent * rise
    return np.array([shape, by_descent, by_centre, by_ascent])


def heights(parts: Parts, x: Floats) -> dict[str, Floats]:
    """Each component's rates; one whose level is zero needs no shape."""
    found = {}
    for name, values in parts.items():
        level = values[0]
        if level == 0:
            found[name] = np.zeros(len(x))
        else:
            found[name] = level * derivatives(name, values, x)[0]
    return found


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
        found = {
            "peaking": mu2,
            "child_dependency": a1 / a2,
            "labor_dependency": a2 / a1,
            "labor_asymmetry": lambda2 / alpha2,
            "regularity": alpha1 / alpha2,
        }
    return pd.Series(found, dtype=float)


def turning_points(parts: Parts) -> pd.Series:
    """The young adults' peak and the low point before it, to a hundredth of a year."""
    x = np.arange(_OLDEST_PEAK * _POINTS_A_YEAR + 1) / _POINTS_A_YEAR
    curve = rates(parts, x)
    inner = curve[1:-1]
    maxima = 1 + np.flatnonzero((inner > curve[:-2]) & (inner >= curve[2:]))
    peak = low = jump = np.nan
    if len(maxima):
        top = maxima[curve[maxima].argmax()]
        peak = x[top]
        bottom = curve[:top].argmin()
        if bottom > 0:
            low = x[bottom]
            jump = curve[top] - curve[bottom]
    return pd.Series({"low_age": low, "peak_age": peak, "labor_shift": peak - low, "jump": jump})
