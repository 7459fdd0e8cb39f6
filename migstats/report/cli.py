"""The ``migstats`` command of an earlier editable install looks for its entry point here."""

from ..cli import main

__all__ = ["main"]
