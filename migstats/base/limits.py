"""Sizes past which migstats refuses at once rather than exhaust the memory."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(slots=True)
class Limits:
    """Adjustable limits: assign to an attribute of ``migstats.limits``.

    Attributes
    ----------
    table_cells : int
        Cells that a model or a reader may hold in memory at once.
    coefficients : int
        Coefficients, or absorbed levels, whose whole covariance may be formed.
    """

    table_cells: int = 150_000_000
    coefficients: int = 8_000


limits = Limits()


def check_cells(cells: int, what: str, remedy: str) -> None:
    if cells > limits.table_cells:
        raise ValueError(
            f"{what} needs {cells:,} cells, over the limit of {limits.table_cells:,}. {remedy} "
            "If the memory allows it, raise migstats.limits.table_cells."
        )
