"""Which names of an expression are columns, and where the others are found."""

from __future__ import annotations

import ast
import builtins
import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .._support.errors import InputError, InputTypeError
from .._support.messages import quote
from ..data.columns import missing_column
from .parsing import FROM_R, called, column_name, syntax

EvalEnv: TypeAlias = int | Mapping[str, Any] | patsy.EvalEnvironment

_ALWAYS = {
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt")},
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "np": np,
    "pd": pd,
}


def caller_namespace(eval_env: EvalEnv) -> Mapping[str, Any]:
    """The variables where the user called the function that calls this one."""
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env.namespace
    if isinstance(eval_env, Mapping):
        return eval_env
    if not isinstance(eval_env, int):
        raise InputTypeError(
            "eval_env= takes a number of frames, a mapping or patsy's EvalEnvironment."
        )
    if eval_env < 0:
        return {}
    frame = sys._getframe(eval_env + 2)
    return {**frame.f_globals, **frame.f_locals}


def lookup(name: str, namespace: Mapping[str, Any]) -> Any:
    for scope in (namespace, _ALWAYS, vars(builtins)):
        if name in scope:
            return scope[name]
    return None


class Names(ast.NodeTransformer):
    """Sorts an expression's names into columns and others, and gives the columns safe aliases.

    A name that is called is never a column, so a column may be named C, offset or contiguity.
    The namespace may bind a whole part, by its text, to a ``column``, a ``constant`` or a ``cut``.
    """

    def __init__(self, data: pd.DataFrame, namespace: Mapping[str, Any]) -> None:
        self._data = data
        self._namespace = namespace
        self.aliases: dict[str, str] = {}
        self.others: dict[str, Any] = {}

    def _lookup(self, name: str) -> Any:
        return lookup(name, self._namespace)

    def scope(self) -> dict[str, Any]:
        """What rewritten code needs besides its columns."""
        return {**self.others, "_bound": self.others, "_cut": pd.cut}

    def visit(self, node: ast.AST) -> Any:
        compound = isinstance(node, ast.Call | ast.Attribute | ast.Subscript | ast.BinOp)
        if not compound or (text := ast.unparse(node)) not in self._namespace:
            return super().visit(node)
        entry = self.others[text] = self._namespace[text]
        if "column" in entry:
            return self._alias(entry["column"])
        if "constant" in entry:
            return syntax(f"_bound[{text!r}]['constant']")
        assert isinstance(node, ast.Call)
        return syntax(f"_cut({ast.unparse(self.visit(node.args[0]))}, **_bound[{text!r}]['cut'])")

    def _alias(self, name: str) -> ast.Name:
        if name not in self._data.columns:
            raise missing_column(name, self._data)
        return ast.Name(self.aliases.setdefault(name, f"_column_{len(self.aliases)}"), ast.Load())

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = column_name(node)
        if name is not None:
            return self._alias(name)
        function = called(node)
        if function is None:
            return self.generic_visit(node)
        # A variable of the user's that happens to be called C or I must not hide patsy's.
        found = self._lookup(function)
        found = found if callable(found) else _ALWAYS.get(function)
        if found is None and function in FROM_R:
            raise InputError(
                f"The formula calls {quote(function)}, which is not defined. {FROM_R[function]}"
            )
        if found is None:
            raise InputError(
                f"The formula calls {quote(function)}, which is not defined. Define or import it; "
                "for saved results, pass it to load(path, namespace={...})."
            )
        self.others[function] = found
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(option) for option in node.keywords]
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        base = node.value
        if isinstance(base, ast.Name) and isinstance(module := self._lookup(base.id), ModuleType):
            # A column comes before a module, unless only the module can be meant.
            of_module = module is _ALWAYS.get(base.id) or (
                hasattr(module, node.attr) and not hasattr(pd.Series, node.attr)
            )
            if base.id in self._data.columns and not of_module:
                return self.generic_visit(node)
            self.others[base.id] = self._lookup(base.id)
            return node
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        value = self._lookup(node.id)
        if node.id in self._data.columns or value is None:
            return self._alias(node.id)
        if isinstance(value, pd.Series | np.ndarray) and value.shape[:1] == (len(self._data),):
            remedy = (
                "A variable has this name, but rows are set aside by column: put it in the data."
            )
            raise missing_column(node.id, self._data, remedy)
        self.others[node.id] = value
        return node

    def rewrite(self, code: str) -> str:
        node = syntax(code)
        name = column_name(node)
        return ast.unparse(self.visit(node) if name is None else self._alias(name))
