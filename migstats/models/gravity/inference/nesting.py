"""Whether two gravity models can be compared by their likelihoods."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.util import hash_pandas_object

from ...._support.errors import InputError
from ....numerics.arrays import Bools, Floats, Ints
from ....numerics.rank import effects_rank, independent_columns, random_member, spans
from ..decay import Decay
from ..estimation import Estimator
from ..sample import Sample


def check_likelihood(estimator: Estimator, sample: Sample) -> None:
    if estimator.method == "min_chi2" or (estimator.method == "gamma" and not sample.y.all()):
        what = "Minimum χ²" if estimator.method == "min_chi2" else "A gamma fit with zero flows"
        raise InputError(
            f"{what} has no likelihood, and so no likelihood-ratio test. Use wald_test, or "
            "method='poisson'."
        )


def _same(one: Floats | None, other: Floats | None) -> bool:
    return one is other if one is None or other is None else np.array_equal(one, other)


def _matched(one: Sample, other: Sample, order: Ints) -> Sample | None:
    weights = None if other.weights is None else other.weights[order]
    if not (_same(one.y, other.y[order]) and _same(one.weights, weights)):
        return None
    regressors = other.regressors.take(order)
    index = other.index.take(order)
    return replace(other, y=one.y, weights=weights, regressors=regressors, index=index)


def _content_hashes(sample: Sample, columns: list[str]) -> pd.Series:
    text = sample.data.loc[sample.used, columns].astype(str)
    return hash_pandas_object(text.assign(**{"\0": sample.y}), index=False)


def in_same_order(one: Sample, other: Sample) -> Sample:
    """The arrays of the other sample, in the order of the first one's rows."""
    same_flows = _same(one.y, other.y) and _same(one.weights, other.weights)
    if same_flows and one.row_index.equals(other.row_index):
        return other
    shared = list(dict.fromkeys(name for name in one.data.columns if name in other.data.columns))
    if len(one.y) == len(other.y):
        # Rows are known by their index or, if that was reset, by what they hold.
        for keys in (
            [hash_pandas_object(x.row_index) for x in (one, other)],
            [_content_hashes(x, shared) for x in (one, other)],
        ):
            mine, theirs = (pd.Index(own) for own in keys)
            if not (mine.is_unique and theirs.is_unique and mine.isin(theirs).all()):
                continue
            matched = _matched(one, other, theirs.get_indexer(mine))
            if matched is not None:
                return matched
    raise InputError(
        f"The models are not fitted to the same rows, flows and weights ({len(one.y):,} and "
        f"{len(other.y):,} rows). Give both the same data, without its incomplete rows."
    )


def check_comparable(samples: Sequence[Sample], estimators: Sequence[Estimator]) -> None:
    first, second = estimators
    check_likelihood(first, samples[0])
    if (first.method, first.alpha) != (second.method, second.alpha):
        raise InputError("The models differ in method= or alpha=. Fit both in the same way.")
    in_same_order(*samples)


def _curves(sample: Sample) -> list[Decay]:
    return [decay for decay in sample.regressors.decays if not decay.linear]


def _linear_columns(sample: Sample) -> Floats:
    return sample.regressors.jacobian()[sample.regressors.linear]


def contains(larger: Sample, smaller: Sample) -> bool:
    smaller = in_same_order(larger, smaller)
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


def design_rank(sample: Sample, rows: Bools) -> int:
    """The number of parameters on some rows, counting those that separation sends to infinity."""
    index = sample.index.take(rows)
    slopes = independent_columns(index, sample.effects, sample.regressors.take(rows).jacobian())
    return effects_rank(index, sample.effects).value + int(slopes.sum())
