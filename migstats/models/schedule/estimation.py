"""The estimates, the tests of the components and the covariance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from ...base.saving.records import Record
from ...numerics.arrays import Bools, Floats
from .curve import COMPONENTS, FORMS, derivatives, rates
from .profile import Profile
from .search import ScheduleSearch, limits

# Stricter than is usual, since a component is free to choose the shape that suits the noise.
LEVEL = 0.01


@dataclass(frozen=True)
class ScheduleFit:
    method: str
    cov_type: str
    params: Floats
    covariance: Floats
    on_bound: Bools
    dispersion: float
    components: pd.DataFrame
    converged: bool


FIT = Record(
    ScheduleFit, method="method", cov_type="cov_type", params="params", covariance="covariance",
    on_bound="on_bound", dispersion="dispersion", components="components", converged="converged",
)  # fmt: skip


def _covariance(
    profile: Profile, fitted: Floats, slopes: Floats, method: str, cov_type: str
) -> tuple[Floats, float]:
    """A sandwich, NaN for parameters that the ages cannot tell apart, and the dispersion."""
    variance = np.maximum(fitted, 1e-6 * fitted.mean()) / profile.exposure
    root = variance**-0.5 if method == "poisson" else np.ones(len(fitted))
    design = slopes * root[:, None]
    norms = np.maximum(np.linalg.norm(design, axis=0), 1e-150)
    left, values, right = np.linalg.svd(design / norms, full_matrices=False)
    kept = values > 1e-7 * values[0]
    influence = (right[kept].T / values[kept]) @ left[:, kept].T * root / norms[:, None]
    remaining = np.eye(len(fitted)) - slopes @ influence
    squares = (profile.rates - fitted) ** 2
    # The divisor is the residual degrees of freedom for Poisson, and their analogue otherwise.
    dispersion = np.sum(squares / variance) / np.sum(remaining**2 @ variance / variance)
    spread = dispersion * variance
    if cov_type == "HC3":
        # An age that is fitted exactly says nothing of its own variance.
        free = np.diag(remaining)
        spread = np.where(free > 1e-3, squares / np.maximum(free, 1e-3) ** 2, spread)
    influence[(np.abs(right[~kept]) > 1e-4).any(axis=0)] = np.nan
    return (influence * spread) @ influence.T, float(dispersion)


def estimate(profile: Profile, size: int, method: str, cov_type: str) -> ScheduleFit:
    components = FORMS[size]
    x = profile.groups.years
    search = ScheduleSearch(profile, "poisson")
    full = search.best(components)
    without = {}
    for name in (name for name in components if name != "constant"):
        rest = {key: values for key, values in full.parts.items() if key != name}
        options = search.best(list(rest), thorough=False), search.polish(rest)
        without[name] = less = min(options, key=lambda found: found.loss)
        if less.loss < full.loss:
            absent = {name: np.r_[0.0, full.parts[name][1:]]}
            full = search.polish(full.parts | less.parts | absent, 1500, 1e-13)

    # Whatever the method, the tests use the likelihood: squared rates have unequal variances.
    df = len(profile.rates) - size
    fitted = np.maximum(profile.mean @ rates(full.parts, x), 1e-6)
    noise = max(np.sum(search.size * (search.y - fitted) ** 2 / fitted) / df, 1e-10)
    tests = pd.DataFrame({"df": {name: len(COMPONENTS[name]) for name in without}})
    tests["F"] = [max(less.loss - full.loss, 0) / noise for less in without.values()] / tests["df"]
    tests["pvalue"] = stats.f.sf(tests["F"], tests["df"], df)

    if method == "ls":
        search = ScheduleSearch(profile, method)
        options = search.best(components), search.polish(full.parts, 1500, 1e-13)
        full = min(options, key=lambda found: found.loss)
    parts = search.in_units(full.parts)
    tests["supported"] = (tests["pvalue"] < LEVEL) & np.array([parts[k][0] > 0 for k in without])

    params = np.concatenate(list(parts.values()))
    owners = pd.Index([name for name in components for _ in COMPONENTS[name]])
    shapeless = owners.duplicated() & np.array([parts[name][0] == 0 for name in owners])
    on_bound = np.isclose(params, limits(components), rtol=1e-4, atol=0).any(axis=0) & ~shapeless
    # A constant at zero is still uncertain: holding it would make the other errors too small.
    free = (~on_bound & ~shapeless) | (owners == "constant")
    slopes = profile.mean @ np.concatenate([derivatives(*part, x) for part in parts.items()]).T
    covariance = np.full((size, size), np.nan)
    covariance[np.ix_(free, free)], dispersion = _covariance(
        profile, profile.mean @ rates(parts, x), slopes[:, free], method, cov_type
    )
    # With one parameter held on a bound, the rest of its component would look falsely precise.
    withheld = owners.isin([*owners[on_bound], *tests.index[~tests["supported"]]])
    covariance[withheld] = covariance[:, withheld] = np.nan
    params[shapeless] = np.nan
    return ScheduleFit(
        method, cov_type, params, covariance, on_bound, dispersion, tests, full.converged
    )
