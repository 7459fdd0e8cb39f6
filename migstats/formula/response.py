"""What the left side of a formula holds: flows, or their logs."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.messages import quote
from .._support.warnings import DataWarning, warn
from ..data.columns import Describe, describe_rows
from ..numerics.arrays import Floats
from .evaluation import evaluate
from .parsing import called, column_name, syntax

_LOGS = ("log", "log1p", "log2", "log10", "arcsinh", "asinh", "logit")
_LOG_NAME = re.compile(r"(?i)^(ln|log|log1p|log10|asinh|ihs)[_ (.]|[_ .](ln|log|asinh|ihs)$")
_INVERSES = (np.exp, np.sinh, lambda values: 10**values)
# Only the logs of flows below this are held exactly enough, in single precision, to be undone.
_LARGEST_UNDONE = 10_000
# So many distinct fractions do not all undo to whole numbers by chance.
_LEAST_UNDONE = 5
# No flow has a larger log than this.
_LARGEST_LOG = 30
_ROWS_TRIED = 2000


def _is_log(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        name = node.func.attr if isinstance(node.func, ast.Attribute) else called(node)
        return name in _LOGS or (name == "I" and any(map(_is_log, node.args)))
    if isinstance(node, ast.UnaryOp):
        return _is_log(node.operand)
    if not isinstance(node, ast.BinOp):
        return False
    if isinstance(node.op, ast.Add | ast.Sub):
        return _is_log(node.left) or _is_log(node.right)
    if isinstance(node.op, ast.Mult) and isinstance(node.left, ast.Constant):
        return _is_log(node.right)
    is_scaled = isinstance(node.op, ast.Mult | ast.Div) and isinstance(node.right, ast.Constant)
    return is_scaled and _is_log(node.left)


def is_logged(code: str) -> bool:
    """Whether the left side is a log, log1p or asinh, or a sum or multiple of these."""
    with suppress(InputError):
        return _is_log(syntax(code))
    # A column's name need not be code.
    return False


def looks_logged(name: str, values: Floats) -> bool:
    """Whether a column's name says that it holds logs, or its values are logs of whole numbers."""
    tried = values[:_ROWS_TRIED][np.isfinite(values[:_ROWS_TRIED])]
    fractions = np.unique(tried[tried % 1 > 0])
    if not len(fractions) or fractions.max() > _LARGEST_LOG:
        return False
    if _LOG_NAME.search(name):
        return True
    for inverse in _INVERSES:
        flows = inverse(fractions)
        flows = flows[(flows < _LARGEST_UNDONE) & (flows > 0.5)]
        if len(flows) >= _LEAST_UNDONE and np.allclose(flows, flows.round(), rtol=2e-6, atol=0):
            return True
    return False


def warn_if_logged(response: str, values: Floats, remedy: str) -> None:
    """For a model that takes the flows themselves."""
    if is_logged(response):
        warn(f"{response} is a log, and this model takes it for the flow. {remedy}", DataWarning)
    elif looks_logged(response, values):
        warn(
            f"Column {quote(response)} seems to hold logs, and this model takes it for the flow. "
            f"{remedy}",
            DataWarning,
        )


def check_not_negative_log(response: str, values: Floats, describe: Describe, remedy: str) -> None:
    if is_logged(response) and (values < 0).any():
        negative = np.flatnonzero(values < 0)
        raise InputError(
            f"{response} is negative in {describe(negative)}. It is a log, and this "
            f"model takes the flows themselves. {remedy}"
        )


def flows_of(code: str, data: pd.DataFrame, namespace: Mapping[str, Any]) -> Floats:
    """The left side of a model that has no other form than one of flows."""
    flows = evaluate(code, data, namespace)
    response = column_name(syntax(code)) or code
    remedy = "Put the flows themselves on the left."
    check_not_negative_log(response, flows, describe_rows(data), remedy)
    warn_if_logged(response, flows, remedy)
    return flows
