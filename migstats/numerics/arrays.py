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

# A mask that marks over this share of the items has long runs, and picks them as fast as a list.
_NEARLY_ALL = 0.98
# So many cells of several arrays stay in a core's cache.
CACHED_CELLS = 32_768
# For up to this many rows, einsum is faster than a matrix product.
_FEW_ROWS = 2


def is_nearly_all(count: int, size: int) -> bool:
    return count > _NEARLY_ALL * size


def selector(rows: Bools | Ints) -> Bools | Ints:
    """The quickest index of the same rows: numpy is several times slower with a patchy mask."""
    if rows.dtype != bool or is_nearly_all(int(np.count_nonzero(rows)), len(rows)):
        return rows
    return np.flatnonzero(rows)


def take_cells(columns: Floats, cells: Bools | Ints) -> Floats:
    """Some cells of each column, the columns being stored as rows. Each stays contiguous."""
    if cells.dtype == bool:
        return columns.compress(cells, axis=1)
    return columns.take(cells, axis=1)


def ratio(top: ArrayLike, bottom: ArrayLike) -> Floats:
    """Divide, with zero where the divisor is zero."""
    if isinstance(bottom, np.ndarray) and bottom.all():
        return np.asarray(top / bottom, float)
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


def combine(slopes: Floats, columns: Floats, out: Floats | None = None) -> Floats:
    """The sum of the columns, each times its slope."""
    if len(slopes) == 1:
        # A matrix product is slow with a single row.
        return np.multiply(columns[0], slopes[0], out=out)
    return np.dot(slopes, columns, out=out)


def row_products(one: Floats, other: Floats) -> Floats:
    """The dot product of each row of one with each row of the other."""
    if len(one) <= _FEW_ROWS:
        return np.asarray(np.einsum("kn,ln->kl", one, other))
    return one @ other.T


def chunks(size: int) -> list[slice]:
    """Pieces of a long array that stay in the cache."""
    return [slice(start, start + CACHED_CELLS) for start in range(0, size, CACHED_CELLS)]
