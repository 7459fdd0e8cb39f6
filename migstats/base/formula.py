"""Parsing formulas: patsy's language, with offsets, absorbed effects and special calls."""

from __future__ import annotations

import ast
import builtins
import keyword
import re
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .columns import missing_column
from .warnings import quote

# A term is the source text of each of its factors; () is the intercept.
FormulaTerm = tuple[str, ...]
EvalEnv: TypeAlias = int | Mapping[str, Any] | patsy.EvalEnvironment

_ALWAYS = {
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt")},
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "np": np,
    "pd": pd,
}


@dataclass(frozen=True)
class Formula:
    text: str
    response: str
    terms: tuple[FormulaTerm, ...]
    offsets: tuple[str, ...]
    absorbed: tuple[FormulaTerm, ...]
    calls: tuple[str, ...]

    @property
    def codes(self) -> list[str]:
        """Every expression, the response included."""
        factors = (code for term in self.terms for code in term)
        return [self.response, *factors, *self.offsets, *self.calls]


def syntax(code: str) -> ast.expr:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        raise ValueError(
            f"Cannot read {code!r} in the formula. Write a column whose name has spaces or marks "
            "as Q('its name')."
        ) from None


def called(node: ast.AST) -> str | None:
    """The name of the plain function that the node calls, if it does."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def column_name(node: ast.AST) -> str | None:
    """The column that the node names bare, or with Q."""
    if isinstance(node, ast.Call) and called(node) == "Q" and len(node.args) == 1:
        value = node.args[0]
        return (
            value.value
            if isinstance(value, ast.Constant) and isinstance(value.value, str)
            else None
        )
    return node.id if isinstance(node, ast.Name) else None


def category_column(code: str) -> str | None:
    """The column of a factor that is a bare column or C(column, ...)."""
    node = syntax(code)
    if isinstance(node, ast.Call) and called(node) == "C" and node.args:
        node = node.args[0]
    return column_name(node)


def as_code(name: str) -> str:
    """A column's name as a formula must write it."""
    plain = name.isidentifier() and not keyword.iskeyword(name)
    return name if plain else f"Q({name!r})"


def column_or_code(given: Any, data: pd.DataFrame, argument: str) -> str:
    if not isinstance(given, str):
        raise TypeError(
            f"{argument}= takes the name of a column, or an expression. Put the values in the data."
        )
    return as_code(given) if given in data.columns else given


def _split_absorbed(text: str) -> list[str]:
    parts, depth, start = [], 0, 0
    for token in re.finditer(r"""'[^']*'|"[^"]*"|[][(){}|]""", text):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        if token[0] == "|" and depth == 0:
            parts.append(text[start : token.start()])
            start = token.end()
    return [*parts, text[start:]]


def _terms(text: str) -> tuple[list[FormulaTerm], list[FormulaTerm]]:
    try:
        description = patsy.ModelDesc.from_formula(text)
    except patsy.PatsyError as error:
        raise ValueError(f"Cannot read the formula: {error}") from None
    left, right = (
        [tuple(factor.code for factor in term.factors) for term in side]
        for side in (description.lhs_termlist, description.rhs_termlist)
    )
    return left, right


def parse(text: str, special: Collection[str] = ()) -> Formula:
    """Split a formula; calls to the ``special`` functions are set apart, as offsets are."""
    if not isinstance(text, str):
        raise TypeError("The formula must be text, such as 'migrants ~ origin + destination'.")
    main, *after = _split_absorbed(" ".join(text.splitlines()))
    left, right = _terms(main)
    if len(left) != 1 or len(left[0]) != 1:
        raise ValueError(f"The formula {text!r} needs one column of flows to the left of '~'.")
    if len(after) > 1 or (after and not after[0].strip()):
        raise ValueError("Write one '|', then the absorbed effects: '| origin + destination'.")
    terms, offsets, calls = [], [], []
    for term in right:
        marked = [code for code in term if called(syntax(code)) in ("offset", *special)]
        if not marked:
            terms.append(term)
            continue
        if len(term) > 1:
            raise ValueError(f"{marked[0]} cannot be part of an interaction. Add it on its own.")
        node = syntax(term[0])
        assert isinstance(node, ast.Call)
        if called(node) != "offset":
            calls.append(term[0])
        elif len(node.args) == 1 and not node.keywords:
            offsets.append(ast.unparse(node.args[0]))
        else:
            raise ValueError(f"{term[0]} must have one argument, as in offset(np.log(population)).")
    for name in ("offset", *special):
        if re.search(rf"-\s*{name}\s*\(", main):
            raise ValueError(f"'- {name}(...)' removes nothing. Put the sign inside the brackets.")
    # fixest writes an interaction of effects with ^.
    absorbed = [term for part in after for term in _terms(part.replace("^", ":"))[1] if term]
    return Formula(text, left[0][0], tuple(terms), tuple(offsets), tuple(absorbed), tuple(calls))


def caller_namespace(eval_env: EvalEnv) -> Mapping[str, Any]:
    """The variables where the user called the function that calls this one."""
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env.namespace
    if isinstance(eval_env, Mapping):
        return eval_env
    if not isinstance(eval_env, int):
        raise TypeError("eval_env= takes a number of frames, a mapping or patsy's EvalEnvironment.")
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
        self._data, self._namespace = data, namespace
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
        if (name := column_name(node)) is not None:
            return self._alias(name)
        if (function := called(node)) is None:
            return self.generic_visit(node)
        # A variable of the user's that happens to be called C or I must not hide patsy's.
        found = self._lookup(function)
        found = found if callable(found) else _ALWAYS.get(function)
        if found is None:
            raise ValueError(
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
