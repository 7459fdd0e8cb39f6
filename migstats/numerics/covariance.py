"""The middle of a sandwich covariance, from the scores of the rows."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Floats, Ints, sum_rows
from .cells import CellIndex, compress


def outer_sum(scores: Any) -> Floats:
    """Scores are rows of a dense or sparse matrix."""
    product = scores.T @ scores
    return np.asarray(product.toarray() if sparse.issparse(product) else product)


def cluster_meat(scores: Floats, clusters: CellIndex) -> Floats:
    """Cameron, Gelbach and Miller's inclusion-exclusion, each part scaled by G / (G - 1)."""
    meat = np.zeros((scores.shape[1],) * 2)
    for size in range(1, len(clusters.shape) + 1):
        for axes in combinations(range(len(clusters.shape)), size):
            groups = clusters.groups(axes)
            part = outer_sum(sum_rows(groups.codes, groups.count, scores))
            meat += part * groups.count / (groups.count - 1) * (1 if size % 2 else -1)
    return meat


def dyadic_meat(scores: Floats, ends: Sequence[Ints], n_zones: int) -> Floats:
    """Join, once, any two rows that share a zone in either role."""
    low = np.minimum(*ends)
    high = np.maximum(*ends)
    apart = scores * (low != high)[:, None]
    pairs = compress(low.astype(np.intp) * n_zones + high, n_zones**2)
    by_zone = sum_rows(low, n_zones, scores) + sum_rows(high, n_zones, apart)
    return outer_sum(by_zone) - outer_sum(sum_rows(pairs.codes, pairs.count, apart))


def clip_negative(meat: Floats) -> tuple[Floats, bool]:
    """Set negative eigenvalues to zero. Whiten the scores first, so that units do not matter."""
    values, vectors = np.linalg.eigh(meat)
    if not len(values) or values[0] >= -1e-10 * np.abs(values).max():
        return meat, False
    return (vectors * np.maximum(values, 0)) @ vectors.T, True
