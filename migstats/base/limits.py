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
    file_bytes : int
        The size of a file that :func:`read_flows` opens, once any gzip is undone.
    workbook_bytes : int
        The unpacked size of a workbook.
    """

    table_cells: int = 150_000_000
    coefficients: int = 8_000
    file_bytes: int = 4_000_000_000
    workbook_bytes: int = 2_000_000_000


limits = Limits()


def check_cells(cells: int, what: str, remedy: str) -> None:
    if cells > limits.table_cells:
        raise ValueError(
            f"{what} needs {cells:,} cells, over the limit of {limits.table_cells:,}. {remedy} "
            "If the memory allows it, raise migstats.limits.table_cells."
        )


def check_bytes(size: int, limit: str, what: str) -> None:
    if size > (most := getattr(limits, limit)):
        raise ValueError(
            f"{what} is over the limit of {most:,} bytes. Split it, or if the memory allows it, "
            f"raise migstats.limits.{limit}."
        )
