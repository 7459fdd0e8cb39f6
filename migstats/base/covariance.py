"""The kinds of errors, and the last steps of a sandwich, which every family shares."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from .._support.errors import LimitError
from .._support.limits import check_memory, limits
from .._support.messages import Note, names
from .._support.warnings import InferenceWarning, warn
from ..numerics.arrays import Floats, Term
from ..numerics.cells import CellIndex
from ..numerics.covariance import clip_negative

COVARIANCE_NAMES = {
    "nonrobust": "model-based",
    "quasi": "scaled by the dispersion",
    "HC0": "robust (HC0)",
    "HC1": "robust (HC1)",
    "HC2": "robust (HC2)",
    "HC3": "robust (HC3)",
}
MODEL_BASED = ("nonrobust", "quasi")
# The power of one less a row's leverage that its residual is divided by.
LEVERAGE_POWERS = {"HC2": 0.5, "HC3": 1.0}
REPAIRED = Note(
    "repaired",
    "The covariance was not positive semi-definite; its negative eigenvalues were set to 0.",
)
# Past this dispersion, Poisson errors are too small by a third or more.
OVERDISPERSED = 2
# With fewer clusters than this, the meat rests on too few sums to be trusted.
_FEW_CLUSTERS = 10


def sandwich_factor(cov_type: str, nobs: int, df_resid: int) -> float:
    """What a sandwich is multiplied by: n / (n - k) for HC1, and NaN if no residual is free."""
    if df_resid <= 0:
        return np.nan
    return nobs / df_resid if cov_type == "HC1" else 1.0


def repaired_meat(meat: Floats) -> tuple[Floats, bool]:
    """A whitened meat without the negative eigenvalues that crossed clusters can give it."""
    meat, repaired = clip_negative(meat)
    if repaired:
        warn(
            f"{REPAIRED} Errors may be too small, or NaN: there are few clusters for so many "
            "regressors. Compare them with one-way clusters.",
            InferenceWarning,
        )
        if not meat.any():
            # With nothing left, an error of 0 would claim certainty.
            meat = np.full(meat.shape, np.nan)
    return meat, repaired


def warn_of_few_clusters(counts: Mapping[str, int]) -> None:
    few = [name for name, number in counts.items() if number < _FEW_CLUSTERS]
    if few:
        warn(
            f"There are only {min(counts.values())} clusters of {names(few)}, so the errors are "
            "unreliable and tend to be too small. Compare them with cov_type='HC1'.",
            InferenceWarning,
        )


def check_leverage(index: CellIndex, effects: Sequence[Term], cov_type: str, remedy: str) -> None:
    """Leverage needs a dense inverse for the effects outside the largest set."""
    levels = [index.groups(term).count for term in effects]
    size = sum(levels) - max(levels, default=0)
    if size > limits.coefficients:
        raise LimitError(
            f"{cov_type=} inverts a matrix of {size:,} effects, over the limit of "
            f"{limits.coefficients:,}. {remedy} Or raise migstats.limits.coefficients."
        )
    check_memory(64 * size**2 + 120 * index.size, f"{cov_type=}", remedy)


def warn_if_saturated(df_resid: int, cov_type: str, *, scaled: bool = False) -> None:
    """An estimator whose model-based errors are ``scaled`` by the dispersion has none either."""
    if df_resid <= 0 and cov_type != "nonrobust":
        remedy = "Drop a term." if scaled else "Drop a term, or use cov_type='nonrobust'."
        warn(
            f"The model leaves no degrees of freedom, so {cov_type!r} errors do not exist and are "
            f"NaN. {remedy}",
            InferenceWarning,
        )
