"""The types of arrays, and arithmetic that every kernel needs."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

# The axes that a margin or an absorbed effect crosses, ascending; () is the constant.
Term = tuple[int, ...]


def ratio(top: ArrayLike, bottom: ArrayLike) -> Floats:
    """Divide, with zero where the divisor is zero."""
    out = np.zeros(np.broadcast_shapes(np.shape(top), np.shape(bottom)))
    return np.divide(top, bottom, out=out, where=bottom != 0)


def log_or_zero(values: Floats) -> Floats:
    """The logarithm, with zero in place of minus infinity."""
    return np.log(values, out=np.zeros(values.shape), where=values > 0)


def sum_rows(codes: Ints, count: int, values: Floats) -> Floats:
    """Add up the rows of ``values`` that share a code."""
    size = len(codes)
    # Column i has a single 1, in the row of code i.
    members = sparse.csc_array((np.ones(size), codes, np.arange(size + 1)), shape=(count, size))
    return np.asarray(members @ values)


def is_function_of(values: Floats, keys: Ints) -> bool:
    """Whether rows of one key always have one value."""
    table = np.empty(int(keys.max()) + 1)
    table[keys] = values
    return bool(np.allclose(table[keys], values, rtol=1e-9, atol=0))
