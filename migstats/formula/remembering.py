"""Expressions whose value in one row depends on the other rows.

Statistics and cut points are remembered from the fitted data. For anything else, such as a rank,
only the fitted rows have a value.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.arrays import Floats, Ints
from .names import lookup
from .namespace import is_plain
from .parsing import called, column_name, syntax

_CONTRASTS = ("Treatment", "Sum", "Poly", "Helmert", "Diff")
_BY_ELEMENT = (np.where, np.clip)


def _function(node: ast.expr, namespace: Mapping[str, Any]) -> Any:
    if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
        return getattr(lookup(node.value.id, namespace), node.attr, None)
    return lookup(node.id, namespace) if isinstance(node, ast.Name) else None


def is_outside(text: str, entry: object) -> bool:
    """Whether a bound part is a column that only the fitted rows have."""
    return isinstance(entry, dict) and entry.get("column") == text and "shift" not in entry


def _row_wise(node: ast.AST, namespace: Mapping[str, Any]) -> bool:
    if column_name(node) is not None or isinstance(node, ast.Constant):
        return True
    if isinstance(node, ast.expr) and (text := ast.unparse(node)) in namespace:
        return not is_outside(text, namespace[text])
    if isinstance(node, ast.Call):
        function = _function(node.func, namespace)
        elementary = isinstance(function, np.ufunc) and not function.signature
        known = elementary or any(function is other for other in _BY_ELEMENT)
        if not (known or called(node) in ("I", "C", *_CONTRASTS)):
            return False
        return all(_row_wise(part, namespace) for part in (*node.args, *node.keywords))
    if isinstance(node, ast.Attribute | ast.Subscript | ast.MatMult | ast.In | ast.NotIn):
        return False
    return all(_row_wise(part, namespace) for part in ast.iter_child_nodes(node))


def is_row_wise(code: str, namespace: Mapping[str, Any]) -> bool:
    """Whether the code is plainly computed from each row alone."""
    return _row_wise(syntax(code), namespace)


def _cut_points(node: ast.Call, run: Callable[[ast.AST], Any]) -> dict[str, Any]:
    options = [option for option in node.keywords if option.arg != "retbins"]
    asked = ast.Call(node.func, node.args, [*options, ast.keyword("retbins", ast.Constant(True))])
    groups, edges = run(asked)
    right = not any(option.arg == "right" and not run(option.value) for option in options)
    labels = False
    if isinstance(groups.dtype, pd.CategoricalDtype):
        labels = groups.dtype.categories
    # New values beyond the fitted range join the outer groups.
    return {"bins": np.r_[-np.inf, edges[1:-1], np.inf], "labels": labels, "right": right}


def _statistic(
    node: ast.AST, namespace: Mapping[str, Any], run: Callable[[ast.AST], Any], n_rows: int
) -> dict[str, Any] | None:
    if isinstance(node, ast.Call) and node.args:
        function = _function(node.func, namespace)
        bins = [
            *node.args[1:2],
            *(option.value for option in node.keywords if option.arg == "bins"),
        ]
        if function is pd.qcut or (function is pd.cut and np.ndim(run(bins[0])) == 0):
            return {"cut": _cut_points(node, run)}
    # The number of rows, as in np.ones(len(x)), is no statistic of them.
    if called(node) == "len" or ast.unparse(node).endswith((".size", ".shape", ".shape[0]")):
        return None
    value = run(node)
    by_row = hasattr(value, "__len__") and np.shape(value)[:1] == (n_rows,)
    return {"constant": value} if is_plain(value) and not by_row else None


def statistics_of(
    code: str, namespace: Mapping[str, Any], run: Callable[[ast.AST], Any], n_rows: int
) -> dict[str, Any]:
    """The parts of the code that summarise the rows, by their text. ``run`` evaluates a part."""
    found: dict[str, Any] = {}

    def visit(node: ast.AST) -> None:
        if _row_wise(node, namespace):
            return
        if isinstance(node, ast.Call | ast.Attribute | ast.Subscript | ast.BinOp):
            try:
                entry = _statistic(node, namespace, run, n_rows)
            except Exception:
                # The whole expression is evaluated next, and explains any real fault.
                entry = None
            if entry is not None:
                found[ast.unparse(node)] = entry
                if "constant" in entry:
                    return
        for part in ast.iter_child_nodes(node):
            visit(part)

    visit(syntax(code))
    return found


def same_values(one: Floats, other: Floats) -> bool:
    floor = 1e-12 * np.abs(one).max(initial=0)
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-9, atol=floor)


def depends_on_other_rows(
    compute: Callable[[pd.DataFrame], Floats], data: pd.DataFrame, whole: Floats
) -> bool:
    """Whether shuffled parts of the data get other values than they have within the ``whole``."""
    parts = np.array_split(np.random.default_rng(0).permutation(len(data)), min(3, len(data)))
    try:
        return not all(same_values(whole[..., rows], compute(data.iloc[rows])) for rows in parts)
    except ValueError:
        return True


def _positions(known: pd.DataFrame, new: pd.DataFrame, values: Floats) -> Ints:
    both = pd.concat([known, new], ignore_index=True).astype(object)
    groups = np.zeros(len(both), dtype=np.intp)
    for _, keys in both.items():
        codes = pd.factorize(keys, use_na_sentinel=False)[0]
        groups = pd.factorize(groups * len(both) + codes)[0]
    own = groups[: len(known)]
    chosen = np.full(groups.max() + 1, -1)
    chosen[own] = np.arange(len(known))
    differing = np.atleast_2d(values != values[..., chosen[own]]).any(axis=0)
    chosen[own[differing]] = -1
    return chosen[groups[len(known) :]]


def fitted_positions(
    known: pd.DataFrame, new: pd.DataFrame, keys: list[str], values: Floats
) -> Ints:
    """Which known row each new one is, going by the keys; -1 for none.

    Rows with the same keys and different values are told apart by everything else that they have.
    """
    found = _positions(known[keys], new[keys], values)
    if (found < 0).any():
        shared = known.columns.intersection(new.columns)
        known, new = (
            frame[shared].assign(**{"\0": frame.index.to_flat_index()}) for frame in (known, new)
        )
        found = np.where(found < 0, _positions(known, new, values), found)
    return found
