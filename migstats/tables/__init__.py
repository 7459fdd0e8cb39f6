"""Publication tables and their escaping."""

from .table import Table

__all__ = ["Table"]
