"""The estimates, the tests of the components and the covariance.

A component is tested by refitting without it: F is the rise in the Poisson deviance for each of
its parameters, over the dispersion. Errors are withheld for a component that fails the test.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...base.coefficients import spread
from ...base.measures import f_test
from ...numerics.arrays import Bools, Floats
from .curve import COMPONENTS, FORMS, Parts, derivatives, rates
from .profile import Profile
from .search import Optimum, ScheduleSearch, limits, lowest

# Stricter than is usual, since a component is free to choose the shape that suits the noise.
LEVEL = 0.01
# Variances are those of a rate of at least this share of the mean, so that no weight is infinite.
_LEAST_RATE = 1e-6
# Keeps F finite where the curve fits exactly.
_LEAST_DISPERSION = 1e-10
# A direction whose singular value is under this share of the largest is not identified, and nor
# is a parameter with more than this part in such a direction.
_LEAST_SINGULAR_VALUE = 1e-7
_UNIDENTIFIED_PART = 1e-4
# An age whose leverage is this close to 1 is fitted exactly.
_EXACT_FIT = 1e-3
# An estimate this close to a bound, relatively, is on it.
_ON_BOUND = 1e-4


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


def _influence(slopes: Floats, root_weights: Floats) -> tuple[Floats, Bools]:
    """(J'WJ)⁺ J'W, which is how the rates move the parameters, and those not identified."""
    design = slopes * root_weights[:, None]
    norms = np.maximum(np.linalg.norm(design, axis=0), 1e-150)
    left, values, right = np.linalg.svd(design / norms, full_matrices=False)
    kept = values > _LEAST_SINGULAR_VALUE * values[0]
    pseudo_inverse = (right[kept].T / values[kept]) @ left[:, kept].T
    unidentified = (np.abs(right[~kept]) > _UNIDENTIFIED_PART).any(axis=0)
    return pseudo_inverse * root_weights / norms[:, None], unidentified


def _sandwich(
    profile: Profile, fitted: Floats, slopes: Floats, method: str, cov_type: str
) -> tuple[Floats, float]:
    """The covariance, NaN for parameters that the ages cannot tell apart, and the dispersion."""
    poisson_variance = np.maximum(fitted, _LEAST_RATE * fitted.mean()) / profile.exposure
    root_weights = poisson_variance**-0.5 if method == "poisson" else np.ones(len(fitted))
    influence, unidentified = _influence(slopes, root_weights)
    residual_maker = np.eye(len(fitted)) - slopes @ influence
    squares = (profile.rates - fitted) ** 2
    # These are the residual degrees of freedom for Poisson, and their analogue otherwise.
    df_resid = np.sum(residual_maker**2 @ poisson_variance / poisson_variance)
    dispersion = np.sum(squares / poisson_variance) / df_resid
    variance = dispersion * poisson_variance
    if cov_type == "HC3":
        # An age that is fitted exactly says nothing of its own variance.
        unexplained = np.diag(residual_maker)  # 1 - leverage
        inflated = squares / np.maximum(unexplained, _EXACT_FIT) ** 2
        variance = np.where(unexplained > _EXACT_FIT, inflated, variance)
    influence[unidentified] = np.nan
    return (influence * variance) @ influence.T, float(dispersion)


def _fit_with_and_without(
    search: ScheduleSearch, components: tuple[str, ...]
) -> tuple[Optimum, dict[str, Optimum]]:
    """The best schedule, and the best without each component but the constant."""
    full = search.best(components)
    without = {}
    for name in components:
        if name == "constant":
            continue
        rest = {other: values for other, values in full.parts.items() if other != name}
        reduced = lowest([search.best(list(rest), thorough=False), search.polish(rest)])
        without[name] = reduced
        if reduced.loss < full.loss:
            # The smaller model lies inside the full one, so the full search missed this optimum.
            absent = {name: np.r_[0.0, full.parts[name][1:]]}
            full = search.finish(full.parts | reduced.parts | absent)
    return full, without


def _component_tests(
    search: ScheduleSearch, full: Optimum, without: dict[str, Optimum], df_resid: int
) -> pd.DataFrame:
    fitted = np.maximum(search.mean @ rates(full.parts, search.x), _LEAST_RATE)
    pearson_chi2 = np.sum(search.size * (search.y - fitted) ** 2 / fitted)
    dispersion = max(pearson_chi2 / df_resid, _LEAST_DISPERSION)
    rises = np.array([max(reduced.loss - full.loss, 0) for reduced in without.values()])
    tests = pd.DataFrame({"df": {name: len(COMPONENTS[name]) for name in without}})
    tests["F"], tests["pvalue"] = f_test(rises, tests["df"], dispersion, df_resid)
    return tests


def _covariance(
    profile: Profile, parts: Parts, free: Bools, method: str, cov_type: str
) -> tuple[Floats, float]:
    """The covariance with only the ``free`` parameters estimated, and the dispersion."""
    x = profile.groups.years
    fitted = profile.mean @ rates(parts, x)
    by_year = np.concatenate([derivatives(name, values, x) for name, values in parts.items()])
    slopes = profile.mean @ by_year.T  # (age groups, parameters)
    among_free, dispersion = _sandwich(profile, fitted, slopes[:, free], method, cov_type)
    return spread(among_free, free), dispersion


def estimate(profile: Profile, size: int, method: str, cov_type: str) -> ScheduleFit:
    components = FORMS[size]
    # Whatever the method, the tests use the likelihood: squared rates have unequal variances.
    search = ScheduleSearch(profile, "poisson")
    full, without = _fit_with_and_without(search, components)
    tests = _component_tests(search, full, without, df_resid=len(profile.rates) - size)
    if method == "ls":
        search = ScheduleSearch(profile, method)
        full = lowest([search.best(components), search.finish(full.parts)])
    parts = search.in_units(full.parts)
    levels = {name: values[0] for name, values in parts.items()}
    present = np.array([levels[name] > 0 for name in without])
    tests["supported"] = (tests["pvalue"] < LEVEL) & present

    params = np.concatenate(list(parts.values()))
    component_of = pd.Index([name for name in components for _ in COMPONENTS[name]])
    is_shape = component_of.duplicated()  # all but each component's first, its level
    # A component whose level is zero has no shape to estimate.
    undefined = is_shape & np.array([levels[name] == 0 for name in component_of])
    near_bound = np.isclose(params, limits(components), rtol=_ON_BOUND, atol=0).any(axis=0)
    on_bound = near_bound & ~undefined
    params[undefined] = np.nan

    # A constant at zero is still uncertain: holding it would make the other errors too small.
    free = (~on_bound & ~undefined) | (component_of == "constant")
    covariance, dispersion = _covariance(profile, parts, free, method, cov_type)
    # With one parameter held on a bound, the rest of its component would look falsely precise.
    withheld = component_of.isin([*component_of[on_bound], *tests.index[~tests["supported"]]])
    covariance[withheld] = np.nan
    covariance[:, withheld] = np.nan
    return ScheduleFit(
        method, cov_type, params, covariance, on_bound, dispersion, tests, full.converged
    )
