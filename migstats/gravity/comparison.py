"""Whether two gravity models can be compared by their likelihoods."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..numerics.cells import Floats
from ..numerics.rank import effects_rank, independent_columns, random_member, spans
from .decay import Decay
from .fitting import Estimator
from .sample import Sample


def check_likelihood(estimator: Estimator, sample: Sample) -> None:
    if estimator.method == "min_chi2" or (estimator.method == "gamma" and not sample.y.all()):
        what = "Minimum χ²" if estimator.method == "min_chi2" else "A gamma fit with zero flows"
        raise ValueError(
            f"{what} has no likelihood, and so no likelihood-ratio test. Use wald_test, or "
            "method='poisson'."
        )


def _same(one: Floats | None, other: Floats | None) -> bool:
    return one is other if one is None or other is None else np.array_equal(one, other)


def check_comparable(samples: Sequence[Sample], estimators: Sequence[Estimator]) -> None:
    (one, other), (first, second) = samples, estimators
    check_likelihood(first, one)
    if (first.method, first.alpha) != (second.method, second.alpha):
        raise ValueError("The models differ in method= or alpha=. Fit both in the same way.")
    if not (
        one.row_index.equals(other.row_index)
        and _same(one.y, other.y)
        and _same(one.weights, other.weights)
    ):
        raise ValueError(
            f"The models are not fitted to the same rows, flows and weights ({len(one.y):,} and "
            f"{len(other.y):,} rows). Give both the same data, without its incomplete rows."
        )


def _curves(sample: Sample) -> list[Decay]:
    return [decay for decay in sample.regressors.decays if not decay.linear]


def _linear_columns(sample: Sample) -> Floats:
    return sample.regressors.jacobian()[sample.regressors.linear]


def contains(larger: Sample, smaller: Sample) -> bool:
    for curve in _curves(smaller):
        if not any(
            (curve.kind, curve.floor) == (own.kind, own.floor) and _same(curve.values, own.values)
            for own in _curves(larger)
        ):
            return False
    vector = random_member(smaller.index, smaller.effects, _linear_columns(smaller))
    for sign, offset in ((1, smaller.regressors.offset), (-1, larger.regressors.offset)):
        vector += 0 if offset is None else sign * offset
    return spans(larger.index, larger.effects, _linear_columns(larger), vector)


def design_rank(sample: Sample) -> int:
    """The number of parameters, counting those that separation sends to infinity."""
    slopes = independent_columns(sample.index, sample.effects, sample.regressors.jacobian())
    return effects_rank(sample.index, sample.effects).value + int(slopes.sum())
