"""The commonest errors, without holding every row's regressors net of the effects."""

from __future__ import annotations

from ....numerics.arrays import Floats
from ....numerics.layouts import GridLayout, Layout
from ....numerics.sandwich import (
    Sandwich,
    poisson_sandwich_in_blocks,
    sparse_sandwich,
    suits_blocks,
)
from ..estimation import GravitySolution
from ..sample import Sample


def derivatives(
    sample: Sample, solution: GravitySolution, *, expected: bool
) -> tuple[Floats, Floats]:
    """Each row's score in its log mean, and its observed or expected curvature."""
    score, weights = solution.family.derivatives(sample.y, solution.mu)
    if expected:
        weights = solution.family.information(solution.mu)
    if sample.weights is None:
        return score, weights
    return score * sample.weights, weights * sample.weights


def _sandwich(
    sample: Sample, solution: GravitySolution, layout: Layout, *, expected: bool
) -> Sandwich | None:
    """By whichever shortcut applies."""
    identified = solution.identified
    sparse_columns = sample.regressors.sparse_jacobian()
    if sparse_columns is not None:
        score, weights = derivatives(sample, solution, expected=expected)
        return sparse_sandwich(layout, sparse_columns[identified], score, weights)
    is_plain_poisson = solution.estimator.method == "poisson" and sample.weights is None
    # On a grid, the levels of an effect of one column are that column's codes.
    has_codes = isinstance(layout, GridLayout) and all(len(term) == 1 for term in sample.effects)
    if not (is_plain_poisson and has_codes and suits_blocks(len(sample.y))):
        return None
    codes = [sample.index.codes[axis] for (axis,) in sample.effects]
    columns = sample.regressors.jacobian()
    return poisson_sandwich_in_blocks(layout, codes, columns, identified, sample.y, solution.mu)


def quick_covariance(
    sample: Sample, solution: GravitySolution, layout: Layout, *, robust: bool
) -> Floats | None:
    """HC0, or the inverse information; None where the general method must be used."""
    if not (solution.converged and solution.identified.any() and sample.regressors.linear.all()):
        return None
    sandwich = _sandwich(sample, solution, layout, expected=not robust)
    return None if sandwich is None else sandwich.covariance(robust=robust)
