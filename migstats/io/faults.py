"""Refusals of a file, and the faults of a table that was found rather than tried in vain."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._support.errors import InputError


class ReadingError(InputError):
    """``best`` has the arguments of ``read_flows`` that are likeliest to get past this refusal.

    Unless they are ``directed``, the opposite direction is as likely. ``equals`` has, for an
    argument, the other values that are as good as the one in ``best``.
    """

    def __init__(
        self,
        message: str,
        best: Mapping[str, Any] | None = None,
        *,
        directed: bool = True,
        equals: Mapping[str, list[Any]] | None = None,
    ) -> None:
        super().__init__(message)
        self.best = dict(best or {})
        self.directed = directed
        self.equals = dict(equals or {})


class FaultyTableError(ReadingError):
    """The table is there, but a row, a cell or a choice of sheet keeps it from being read."""


class DoubtfulDecimalError(FaultyTableError):
    """A figure such as 1,234 may have decimals or thousands."""


class FaultyFigureError(FaultyTableError):
    """A cell is not a number, or is negative.

    The message ends with ``remedy``, which suits flows; a reader of other figures replaces it.
    """

    def __init__(
        self, message: str, remedy: str = "", best: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(message, best)
        self.remedy = remedy
