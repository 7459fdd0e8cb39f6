"""The middle of a sandwich covariance, from the scores of the rows."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Floats, Ints, sum_rows
from .cells import CellIndex, compress

# A negative eigenvalue under this share of the largest is rounding error, and needs no repair.
_ROUNDING_SHARE = 1e-10


def outer_sum(scores: Any) -> Floats:
    """The sum of the outer products of the rows of a dense or sparse matrix."""
    product = scores.T @ scores
    return np.asarray(product.toarray() if sparse.issparse(product) else product)


def cluster_meat(scores: Floats, clusters: CellIndex) -> Floats:
    """Cameron, Gelbach and Miller's inclusion-exclusion, each part scaled by G / (G - 1)."""
    meat = np.zeros((scores.shape[1],) * 2)
    n_ways = len(clusters.shape)
    for size in range(1, n_ways + 1):
        sign = 1 if size % 2 else -1
        for ways in combinations(range(n_ways), size):
            groups = clusters.groups(ways)
            part = outer_sum(sum_rows(groups.codes, groups.count, scores))
            meat += sign * part * groups.count / (groups.count - 1)
    return meat


def dyadic_meat(scores: Floats, ends: Sequence[Ints], n_zones: int) -> Floats:
    """Join, once, any two rows that share a zone in either role."""
    low = np.minimum(*ends)
    high = np.maximum(*ends)
    between_zones = scores * (low != high)[:, None]
    pairs = compress(low.astype(np.intp) * n_zones + high, n_zones**2)
    by_zone = sum_rows(low, n_zones, scores) + sum_rows(high, n_zones, between_zones)
    by_pair = sum_rows(pairs.codes, pairs.count, between_zones)
    # Rows that share both their zones are joined twice in the first part.
    return outer_sum(by_zone) - outer_sum(by_pair)


def clip_negative(meat: Floats) -> tuple[Floats, bool]:
    """Set negative eigenvalues to zero. Whiten the scores first, so that units do not matter."""
    values, vectors = np.linalg.eigh(meat)
    if not len(values) or values[0] >= -_ROUNDING_SHARE * np.abs(values).max():
        return meat, False
    return (vectors * np.maximum(values, 0)) @ vectors.T, True
