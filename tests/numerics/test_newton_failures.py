"""Newton's method stops at a numerical failure, and hides no other error."""

import numpy as np
import pytest

from migstats.numerics.cells import CellIndex
from migstats.numerics.families import Poisson
from migstats.numerics.layouts import ListLayout
from migstats.numerics.newton import Problem, fit_newton

FLOWS = np.array([1.0, 4.0, 2.0, 9.0])
X = np.array([0.0, 1.0, 0.0, 2.0])


class Line:
    """A straight curve, whose slope comes from the test."""

    reach = 1.0

    def __init__(self, slope):
        self.slope = slope

    def value(self, parameter):
        return parameter * X

    def second_derivative(self, parameter):
        return 0 * X


def fit(slope):
    layout = ListLayout(CellIndex((np.array([0, 0, 1, 1]),), (2,), 4), [(0,)])
    return fit_newton(layout, Problem(FLOWS, np.empty((0, 4)), curves=[Line(slope)]), Poisson())


def test_an_overflow_ends_the_fit_unconverged():
    assert fit(lambda parameter: X).converged
    overflowed = fit(lambda parameter: 1e200 * X)
    assert (overflowed.converged, overflowed.iterations) == (False, 1)


def test_a_fault_is_not_taken_for_a_failure_to_converge():
    with pytest.raises(ValueError, match="broadcast"):
        fit(lambda parameter: X[:3])
