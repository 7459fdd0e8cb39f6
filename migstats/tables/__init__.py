"""Publication tables and their escaping."""

from .table import Summarised, Table

__all__ = ["Summarised", "Table"]
