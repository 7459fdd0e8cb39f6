"""The best of several optima, from profiles over alpha and over the parameters of curves.

Every criterion is convex in the effects and the linear slopes, so only these can have several.
Each is searched in the same way: hold it at the points of a geometric grid, fit the rest roughly,
and fit in full from each local optimum of that profile which is not the one already known.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import optimize

from ...numerics.arrays import Floats
from ...numerics.dispersion import AlphaLikelihood
from ...numerics.families import Family, NegativeBinomial, Poisson, total
from ...numerics.islands import NEGLIGIBLE_SHARE
from ...numerics.layouts import Layout
from ...numerics.newton import NewtonFit, Problem, fit_newton

# The grids' step, in logs. Beyond many rows the profiles are scanned in longer steps.
_STEP = 0.4
_LONG_STEP = 1.2
_MANY_ROWS = 20_000
# The points of a profile only have to be ranked, so their fits are rough.
_ROUGH_TOL = 1e-3
_ROUGH_MAXITER = 40
# A curve's parameter is free of units; its grid starts at ±exp(-1).
_LEAST_LOG_PARAMETER = -1
# Alpha's grid starts where it adds 2% to the largest flow's variance, and ends by exp(30).
_LEAST_EXTRA_VARIANCE = 0.02
_MOST_LOG_ALPHA = 30
# A peak may replace a fit that did not converge even if its log-likelihood is lower by this.
_LLF_SLACK = 1e-6
# The relative error that rounding leaves in a loss.
_ROUNDING = 1e-11


class ProfileSearch:
    """Fits one problem from as many starts as its profiles call for."""

    def __init__(self, layout: Layout, problem: Problem, tol: float, maxiter: int) -> None:
        self.layout = layout
        self.problem = problem
        self.tol = tol
        self.maxiter = maxiter
        self.step = _STEP if len(problem.y) <= _MANY_ROWS else _LONG_STEP

    def _fit(self, family: Family, start: NewtonFit | None, tol: float = 0.0) -> NewtonFit:
        tol = max(tol, self.tol)
        return fit_newton(
            self.layout, self.problem, family, start=start, tol=tol, maxiter=self.maxiter
        )

    def _place(self, k: int) -> int:
        """Where the parameter of curve ``k`` is among the slopes."""
        return len(self.problem.columns) + k

    def _fit_holding(
        self, family: Family, k: int, value: float, near: NewtonFit, tol: float = _ROUGH_TOL
    ) -> NewtonFit:
        """A fit with the parameter of one curve held at a value, and so moved into the offset."""
        place = self._place(k)
        curves = list(self.problem.curves)
        offset = curves.pop(k).value(value)
        if self.problem.offset is not None:
            offset = offset + self.problem.offset
        held = replace(self.problem, offset=offset, curves=curves)
        # Without other curves the problem is convex, and any start will do.
        start = replace(near, slopes=np.delete(near.slopes, place)) if curves else None
        fit = fit_newton(self.layout, held, family, start=start, tol=tol, maxiter=_ROUGH_MAXITER)
        return replace(fit, slopes=np.insert(fit.slopes, place, value))

    def _profile(self, family: Family, k: int, best: NewtonFit) -> list[NewtonFit]:
        """Fits at ascending values of a curve's parameter, walking out from 0 on each side."""
        problem = self.problem
        centre = self._fit_holding(family, k, 0.0, best)
        # A walk stops once the loss has risen by the best fit's whole deviance.
        deviance = total(np.nan_to_num(family.unit_deviance(problem.y, best.mu)), problem.weights)
        ceiling = max(centre.loss, best.loss) + deviance
        sizes = np.exp(np.arange(_LEAST_LOG_PARAMETER, np.log(problem.curves[k].reach), self.step))

        def walk(values: Floats) -> list[NewtonFit]:
            points = [centre]
            for value in values:
                point = self._fit_holding(family, k, value, near=points[-1])
                if np.isfinite(point.loss):
                    points.append(point)
                if not point.loss < ceiling:
                    break
            return points[1:]

        return [*reversed(walk(-sizes)), centre, *walk(sizes)]

    def _local_minima(self, family: Family, k: int, best: NewtonFit) -> Iterator[NewtonFit]:
        """The low points of a curve's profile, other than the one around ``best``."""
        place = self._place(k)
        points = self._profile(family, k, best)
        # Padded, so that point n has its neighbours at n and n + 2.
        losses = [np.inf, *(point.loss for point in points), np.inf]
        values = [-np.inf, *(point.slopes[place] for point in points), np.inf]
        for n, point in enumerate(points):
            is_minimum = point.loss < losses[n] and point.loss <= losses[n + 2]
            around_best = values[n] < best.slopes[place] < values[n + 2]
            known = around_best and best.converged and best.loss <= point.loss
            if is_minimum and not known:
                yield point

    def over_curves(self, family: Family, best: NewtonFit) -> NewtonFit:
        """The lowest optimum; it has not converged if the criterion is lower towards infinity."""
        for k, curve in enumerate(self.problem.curves):
            if best.converged and np.log(curve.reach) <= _LEAST_LOG_PARAMETER:
                continue
            with np.errstate(all="ignore"):
                starts = list(self._local_minima(family, k, best))
            for start in starts:
                fit = self._fit(family, start)
                if fit.loss < best.loss - _rounding(best) or np.isnan(best.loss):
                    best = fit
        return best

    def runs_off(self, family: Family, fit: NewtonFit) -> bool:
        """Whether a curve stopped only because the means that it still lowers became negligible."""
        if not (self.problem.curves and fit.mu.min() < NEGLIGIBLE_SHARE * self.problem.y.max()):
            return False
        for k, value in enumerate(fit.slopes[len(self.problem.columns) :]):
            # At a true optimum the loss is higher well beyond it.
            beyond = 1.5 * value + np.sign(value)
            with np.errstate(all="ignore"):
                further = self._fit_holding(family, k, beyond, fit, self.tol)
            if further.loss <= fit.loss + _rounding(fit):
                return True
        return False

    @cached_property
    def _in_alpha(self) -> AlphaLikelihood:
        return AlphaLikelihood(self.problem.y, self.problem.weights)

    def _llf(self, mu: Floats, alpha: float) -> float:
        return _count_family(alpha).llf(self.problem.y, mu, self.problem.weights, 1.0)

    def _alternate(self, fit: NewtonFit, alpha: float) -> tuple[NewtonFit, float]:
        """Alternate between alpha and the means, which are nearly independent."""
        iterations = fit.iterations
        for _ in range(self.maxiter):
            previous = alpha
            alpha = self._in_alpha.best(fit.mu, start=alpha or 1.0)
            if abs(alpha - previous) <= 10 * self.tol * alpha:
                return replace(fit, iterations=iterations), previous
            fit = self._fit(_count_family(alpha), fit)
            iterations += fit.iterations
            if not fit.converged:
                break
        return replace(fit, converged=False, iterations=iterations), alpha

    def _peak(self, fit: NewtonFit, low: float, high: float) -> tuple[NewtonFit, float]:
        """The maximum between two logs of alpha, where the profile's slope changes sign."""

        def slope(log_alpha: float) -> float:
            nonlocal fit
            fit = self._fit(NegativeBinomial(np.exp(log_alpha)), fit)
            return self._in_alpha.slope(fit.mu, log_alpha)

        alpha = float(np.exp(_root(slope, low, high)))
        return self._fit(NegativeBinomial(alpha), fit), alpha

    def _scan(self, start: NewtonFit, best: NewtonFit, alpha: float) -> tuple[NewtonFit, float]:
        """Walk up alpha's grid from ``start``, for a higher peak than ``best`` at ``alpha``."""
        y = self.problem.y
        highest = self._llf(best.mu, alpha)
        fit = start
        rising = False
        for here in np.arange(np.log(_LEAST_EXTRA_VARIANCE / y.max()), _MOST_LOG_ALPHA, self.step):
            before = here - self.step
            fit = self._fit(NegativeBinomial(np.exp(here)), fit, _ROUGH_TOL)
            was_rising = rising
            rising = self._in_alpha.slope(fit.mu, here) > 0
            known = best.converged and np.exp(before) <= alpha <= np.exp(here)
            if was_rising and not rising and not known:
                peak, peak_alpha = self._peak(fit, before, here)
                llf = self._llf(peak.mu, peak_alpha)
                slack = 0 if best.converged else _LLF_SLACK
                if not llf < highest - slack:
                    best = peak
                    alpha = peak_alpha
                    highest = llf
            # No means are likelier than the flows themselves, and less so as alpha grows.
            if not rising and self._llf(y, np.exp(here)) < highest:
                break
        return best, alpha

    def _highest_peak(self, start: NewtonFit, alpha: float) -> tuple[NewtonFit, float]:
        nearest, nearest_alpha = self._alternate(start, alpha)
        return self._scan(start, nearest, nearest_alpha)

    def over_alpha(self, poisson: NewtonFit) -> tuple[NewtonFit, float]:
        """The negative binomial at the highest maximum of its likelihood.

        The searches over alpha and over the curves take turns until one finds nothing better.
        """
        with np.errstate(all="ignore"):
            fit, alpha = self._highest_peak(poisson, 0.0)
            while True:
                better = self.over_curves(_count_family(alpha), fit)
                if better is fit:
                    break
                llf_before = self._llf(fit.mu, alpha)
                fit, alpha = self._highest_peak(better, alpha)
                if not (fit.converged and self._llf(fit.mu, alpha) > llf_before):
                    break
        return fit, alpha


def _rounding(fit: NewtonFit) -> float:
    return _ROUNDING * (1 + abs(fit.loss))


def _count_family(alpha: float) -> Family:
    return NegativeBinomial(alpha) if alpha else Poisson()


def _root(slope: Callable[[float], float], low: float, high: float) -> float:
    """Where a slope falls through zero; an end, if rough fits misjudged its sign there."""
    at_low = slope(low)
    at_high = slope(high)
    if not at_low > 0:
        return low
    if not at_high < 0:
        return high
    # Each value of the slope costs a fit, so Brent's method is given those at the ends.
    known = {low: at_low, high: at_high}

    def cached_slope(x: float) -> float:
        return known[x] if x in known else slope(x)

    return float(optimize.brentq(cached_slope, low, high, xtol=1e-10))
