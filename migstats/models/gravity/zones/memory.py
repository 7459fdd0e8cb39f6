"""The memory of a fit, which grows with its regressors: each is held for every pair of a tile."""

from __future__ import annotations

from ...._support.errors import LimitError
from ...._support.limits import check_cells, check_memory, free_memory, limits
from .table import TILE
from .tiles import Grid

_FLOAT_BYTES = 8
# For each direction a task holds a tile's regressors and its scores, while it makes the next ones.
_TILE_COPIES = 4
# The arrays of (2, n, k) and of (k, k) that a task sums into, and that Newton's method holds.
_TASK_COPIES = 3
_SOLVER_COPIES = 16
# Tasks that together need less than this are not worth a question to the operating system.
_SMALL_BYTES = 256_000_000

_FEWER_REGRESSORS = (
    "Give slopes to groups of zones rather than to each zone, and write the effects of the origin "
    "and the destination after '|'. Otherwise use migstats.pair_table with "
    "GravityModel.from_formula, which keeps the slopes of many levels sparse."
)


def _tile_cells(grid: Grid) -> int:
    return grid.width * min(grid.table.n_zones, TILE) ** 2


def _sum_cells(grid: Grid) -> int:
    return grid.width * (2 * grid.table.size + grid.width)


def _task_bytes(grid: Grid) -> int:
    n_directions = 1 if grid.table.n_zones <= TILE else 2
    in_tiles = n_directions * _TILE_COPIES * _tile_cells(grid)
    return _FLOAT_BYTES * (in_tiles + _TASK_COPIES * _sum_cells(grid))


def check_size(grid: Grid) -> None:
    """Refuse regressors that are too many for their covariance, or for even one task at a time."""
    if grid.width > limits.coefficients:
        raise LimitError(
            f"The covariance of {grid.width:,} coefficients is over the limit of "
            f"{limits.coefficients:,}. {_FEWER_REGRESSORS} Or raise migstats.limits.coefficients."
        )
    what = f"Fitting {grid.width:,} regressors from zones"
    check_cells(max(_tile_cells(grid), _sum_cells(grid)), what, _FEWER_REGRESSORS)
    solver_bytes = _FLOAT_BYTES * _SOLVER_COPIES * _sum_cells(grid)
    check_memory(_task_bytes(grid) + solver_bytes, what, _FEWER_REGRESSORS)


def affordable_tasks(grid: Grid, n_tasks: int) -> int:
    """How many of a pass's tasks may be under way at once in this machine's memory."""
    each = _task_bytes(grid)
    if n_tasks * each < _SMALL_BYTES:
        return n_tasks
    return max(1, int(min(free_memory() / each, n_tasks)))
