"""The best of several optima, from profiles over alpha and over the parameters of curves.

Every criterion is convex in the effects and the linear slopes, so only these can have several.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import optimize

from ...numerics.arrays import Floats
from ...numerics.families import Family, NegativeBinomial, Poisson, alpha_slope, best_alpha, total
from ...numerics.islands import FAINT
from ...numerics.layouts import Layout
from ...numerics.newton import NewtonFit, Problem, fit_newton

# Beyond this many rows the profiles are scanned in longer steps.
_MANY_ROWS = 20_000
_ROUGH = 1e-3


class ProfileSearch:
    """Fits one problem from as many starts as its profiles call for."""

    def __init__(self, layout: Layout, problem: Problem, tol: float, maxiter: int) -> None:
        self.layout = layout
        self.problem = problem
        self.tol = tol
        self.maxiter = maxiter
        self.step = 0.4 if len(problem.y) <= _MANY_ROWS else 1.2

    def _fit(self, family: Family, start: NewtonFit | None, tol: float = 0.0) -> NewtonFit:
        tol = max(tol, self.tol)
        return fit_newton(
            self.layout, self.problem, family, start=start, tol=tol, maxiter=self.maxiter
        )

    def _fit_holding(
        self, family: Family, k: int, value: float, near: NewtonFit, tol: float = _ROUGH
    ) -> NewtonFit:
        """A fit with the parameter of one curve held at a value."""
        problem = self.problem
        place = len(self.problem.columns) + k
        curves = list(problem.curves)
        offset = curves.pop(k).value(value) + (0.0 if problem.offset is None else problem.offset)
        held = replace(problem, offset=offset, curves=curves)
        start = replace(near, slopes=np.delete(near.slopes, place)) if curves else None
        fit = fit_newton(self.layout, held, family, start=start, tol=tol, maxiter=40)
        return replace(fit, slopes=np.insert(fit.slopes, place, value))

    def _local_minima(self, family: Family, k: int, best: NewtonFit) -> Iterator[NewtonFit]:
        """The low points of a curve's profile, other than the one around ``best``."""
        problem = self.problem
        place = len(self.problem.columns) + k
        points = [self._fit_holding(family, k, 0.0, best)]
        deviance = total(np.nan_to_num(family.unit_deviance(problem.y, best.mu)), problem.weights)
        ceiling = max(points[0].loss, best.loss) + deviance
        for sign in (-1, 1):
            points.reverse()
            for size in np.exp(np.arange(-1, np.log(problem.curves[k].reach), self.step)):
                point = self._fit_holding(family, k, sign * size, points[-1])
                if np.isfinite(point.loss):
                    points.append(point)
                if not point.loss < ceiling:
                    break
        losses = [np.inf, *(point.loss for point in points), np.inf]
        values = [-np.inf, *(point.slopes[place] for point in points), np.inf]
        for n, point in enumerate(points):
            known = best.converged and values[n] < best.slopes[place] < values[n + 2]
            if losses[n] > point.loss <= losses[n + 2] and not (known and best.loss <= point.loss):
                yield point

    def over_curves(self, family: Family, best: NewtonFit) -> NewtonFit:
        """The lowest optimum; it has not converged if the criterion is lower towards infinity."""
        for k in range(len(self.problem.curves)):
            with np.errstate(all="ignore"):
                starts = list(self._local_minima(family, k, best))
            for start in starts:
                fit = self._fit(family, start)
                if fit.loss < best.loss - _rounding(best) or np.isnan(best.loss):
                    best = fit
        return best

    def runs_off(self, family: Family, fit: NewtonFit) -> bool:
        """Whether a curve stopped only because the means that it still lowers became negligible."""
        if not (self.problem.curves and fit.mu.min() < FAINT * self.problem.y.max()):
            return False
        for k, value in enumerate(fit.slopes[len(self.problem.columns) :]):
            with np.errstate(all="ignore"):
                further = self._fit_holding(family, k, 1.5 * value + np.sign(value), fit, self.tol)
            if further.loss <= fit.loss + _rounding(fit):
                return True
        return False

    def _llf(self, mu: Floats, alpha: float) -> float:
        return _count_family(alpha).llf(self.problem.y, mu, self.problem.weights, 1.0)

    def _alternate(self, fit: NewtonFit, alpha: float) -> tuple[NewtonFit, float]:
        """Alternate between alpha and the means, which are nearly independent."""
        y = self.problem.y
        weights = self.problem.weights
        iterations = fit.iterations
        for _ in range(self.maxiter):
            previous = alpha
            alpha = best_alpha(y, fit.mu, weights, alpha or 1.0)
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
            return alpha_slope(self.problem.y, fit.mu, self.problem.weights, log_alpha)

        alpha = float(np.exp(_root(slope, low, high)))
        return self._fit(NegativeBinomial(alpha), fit), alpha

    def _scan(self, fit: NewtonFit, best: NewtonFit, alpha: float) -> tuple[NewtonFit, float]:
        y = self.problem.y
        weights = self.problem.weights
        highest = self._llf(best.mu, alpha)
        rising = False
        for here in np.arange(np.log(0.02 / y.max()), 30, self.step):
            fit = self._fit(NegativeBinomial(np.exp(here)), fit, _ROUGH)
            rose = rising
            rising = alpha_slope(y, fit.mu, weights, here) > 0
            known = best.converged and np.exp(here - self.step) <= alpha <= np.exp(here)
            if rose and not rising and not known:
                peak, at = self._peak(fit, here - self.step, here)
                llf = self._llf(peak.mu, at)
                if not llf < highest - (0 if best.converged else 1e-6):
                    best = peak
                    alpha = at
                    highest = llf
            # No means are likelier than the flows themselves, and less so as alpha grows.
            if not rising and self._llf(y, np.exp(here)) < highest:
                break
        return best, alpha

    def over_alpha(self, poisson: NewtonFit) -> tuple[NewtonFit, float]:
        """The negative binomial at the highest maximum of its likelihood."""
        with np.errstate(all="ignore"):
            fit, alpha = self._scan(poisson, *self._alternate(poisson, 0.0))
            while (other := self.over_curves(_count_family(alpha), fit)) is not fit:
                before = self._llf(fit.mu, alpha)
                fit, alpha = self._scan(other, *self._alternate(other, alpha))
                if not (fit.converged and self._llf(fit.mu, alpha) > before):
                    break
        return fit, alpha


def _rounding(fit: NewtonFit) -> float:
    return 1e-11 * (1 + abs(fit.loss))


def _count_family(alpha: float) -> Family:
    return NegativeBinomial(alpha) if alpha else Poisson()


def _root(slope: Callable[[float], float], low: float, high: float) -> float:
    """Where a slope falls through zero; an end, if rough fits misjudged its sign there."""
    ends = {low: slope(low), high: slope(high)}
    if not ends[low] > 0 > ends[high]:
        return high if ends[low] > 0 else low
    return float(optimize.brentq(lambda x: ends.get(x) or slope(x), low, high, xtol=1e-10))
