"""The faults of a table that was found, as opposed to a layout that was tried in vain."""

from __future__ import annotations

from .._support.errors import InputError


class FaultyTableError(InputError):
    """The table is there, but a row, a cell or a choice of sheet keeps it from being read."""


class DoubtfulDecimalError(FaultyTableError):
    """A figure such as 1,234 may have decimals or thousands."""


class FaultyFigureError(FaultyTableError):
    """A cell is not a number, or is negative.

    The message ends with ``remedy``, which suits flows; a reader of other figures replaces it.
    """

    def __init__(self, message: str, remedy: str = "") -> None:
        super().__init__(message)
        self.remedy = remedy
