"""Parts of a formula that read the script's own frames and arrays, such as ``data['pop']``."""

from __future__ import annotations

import ast
from collections import ChainMap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .names import Names
from .namespace import is_plain
from .parsing import syntax

_LOOKUPS = ("map", "replace", "isin")


class _Binder(ast.NodeVisitor):
    def __init__(self, data: pd.DataFrame, namespace: Mapping[str, Any]) -> None:
        self.data = data
        self.bound = {}
        self.namespace: Mapping[str, Any] = ChainMap(self.bound, namespace)  # type: ignore[arg-type]
        self._within = self._as_table = False

    bound: dict[str, Any]

    def _value(self, node: ast.AST) -> Any:
        """None for a part that reads a column, or that cannot stand alone."""
        found = Names(self.data, self.namespace)
        try:
            code = found.rewrite(ast.unparse(node))
            with np.errstate(all="ignore"):
                return None if found.aliases else eval(code, found.scope())
        except Exception:
            return None

    def _by_row(self, value: Any) -> Any:
        """The value for each row of the data, if that is what it holds."""
        index = self.data.index
        labelled = isinstance(value, pd.Series | pd.DataFrame) and value.index.is_unique
        if labelled and index.isin(value.index).all():
            return value.reindex(index)
        listed = isinstance(value, pd.Series | pd.DataFrame | np.ndarray | list)
        return value if listed and np.shape(value)[:1] == (len(index),) else None

    def _visit_parts(self, node: ast.AST) -> None:
        method = node.func if isinstance(node, ast.Call) else None
        outer = self._as_table
        for part in ast.iter_child_nodes(node):
            # A table that is looked up by label has rows of its own.
            self._as_table = outer or (isinstance(node, ast.Subscript) and part is node.value)
            if isinstance(method, ast.Attribute) and part is method:
                self._as_table |= method.attr in ("reindex", "get")
                part = method.value
            elif isinstance(method, ast.Attribute):
                self._as_table |= method.attr in _LOOKUPS
            self.visit(part)
        self._as_table = outer

    def generic_visit(self, node: ast.AST) -> None:
        compound = isinstance(node, ast.Call | ast.Attribute | ast.Subscript)
        if not compound or (value := self._value(node)) is None:
            return self._visit_parts(node)
        text = ast.unparse(node)
        rows = None if self._as_table else self._by_row(value)
        if rows is None:
            if not is_plain(value):
                return self._visit_parts(node)
            self.bound[text] = {"constant": value}
        elif not isinstance(node, ast.Call) and self._is_own_column(text, rows):
            self.bound[text] = {"column": rows.name}
        else:
            within = self._within
            self._within = True
            self._visit_parts(node)
            self._within = within
            if self._value(node) is not None and (np.ndim(rows) == 1 or not within):
                self._add_column(text, rows)

    def _is_own_column(self, text: str, rows: np.ndarray | pd.Series) -> bool:
        if not isinstance(rows, pd.Series) or rows.name not in self.data.columns:
            return False
        theirs = rows.to_numpy()
        own = self.data[rows.name].to_numpy()
        if pd.Series(theirs).equals(pd.Series(own)):
            return True
        if rows.value_counts().to_dict() == self.data[rows.name].value_counts().to_dict():
            raise InputError(
                f"{text} has the values of column {rows.name!r} in another order, so it belongs to "
                "other rows. Write the column's name alone."
            )
        return False

    def _add_column(self, text: str, rows: np.ndarray | pd.Series) -> None:
        if np.ndim(rows) > 1:
            raise InputError(
                f"{text} has several values for each row. Put them in the data as columns, and "
                "name these in the formula."
            )
        self.data = self.data.copy(deep=False)
        self.data[text] = rows.array if isinstance(rows, pd.Series) else rows
        self.bound[text] = {"column": text}


def bind_outside(
    codes: Iterable[str], data: pd.DataFrame, namespace: Mapping[str, Any]
) -> tuple[pd.DataFrame, Mapping[str, Any]]:
    """Tie each such part to a column or a constant, so that it follows the rows that are used.

    A part that is no column of the data becomes one, named by its own text.
    """
    binder = _Binder(data, namespace)
    for code in codes:
        binder.visit(syntax(code))
    return binder.data, binder.namespace
