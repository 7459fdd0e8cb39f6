"""The formula terms pareto, exponential and contiguity."""

from __future__ import annotations

import ast
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ...data.columns import Describe
from ...formula.design import Design
from ...formula.parsing import called, syntax
from ...numerics.arrays import Bools, Floats
from ...numerics.newton import Curve
from .curves import Contact, ExponentialOfMean, ExtendedRadiation, Law, Line, PowerOfMean, Schneider

USAGE = {
    "pareto": "pareto(d), pareto(d_min, d_max) or pareto(d_min, d_max, floor=0.01)",
    "exponential": "exponential(d) or exponential(d_min, d_max)",
    "contiguity": "contiguity(c)",
}
# A power's mean distance may diverge at d_min = 0, so d_min is raised to this share of d_max.
DEFAULT_FLOOR = 0.01
# Only compare_laws writes these terms, since it must first find where they start.
LAW_CURVES: dict[str, type[Law]] = {"schneider": Schneider, "extended_radiation": ExtendedRadiation}


@dataclass(frozen=True)
class Decay:
    """A term, and its arguments as the rows of ``values``.

    The fit works on the arguments over ``unit``, and so on a parameter that is free of units.
    For a law, ``unit`` is the value of its parameter at which the fit starts.
    """

    text: str
    kind: str
    arguments: tuple[str, ...]
    floor: float
    values: Floats
    unit: float = 1.0

    @cached_property
    def curve(self) -> Curve:
        if self.kind in LAW_CURVES:
            return LAW_CURVES[self.kind](self.values[0], self.values[1], self.unit)
        if self.kind == "contiguity":
            return Contact(self.values[0] / self.unit)
        if self.kind == "exponential":
            scaled = self.values / self.unit
            return Line(scaled[0]) if len(scaled) == 1 else ExponentialOfMean(*scaled)
        if len(self.values) == 1:
            return Line(np.log(self.values[0]))
        low, high = self.values
        return PowerOfMean(np.maximum(low, self.floor * high), high)

    @cached_property
    def linear(self) -> bool:
        """Whether the log factor is linear in the parameter, as it is for a contiguity flag."""
        if self.kind == "contiguity":
            return bool(np.isin(self.values, (0, self.unit)).all())
        return len(self.values) == 1

    def natural(self, parameter: float) -> tuple[float, float]:
        """The a, b or alpha that users see, and its derivative."""
        if self.kind in LAW_CURVES:
            theta = self.unit * np.exp(parameter)
            return theta, theta
        if self.kind == "contiguity":
            return np.expm1(parameter) / self.unit, np.exp(parameter) / self.unit
        return parameter / self.unit, 1 / self.unit

    def evaluated(self, design: Design, data: pd.DataFrame, describe: Describe) -> Decay:
        """The same term on these rows."""
        values = np.array([design.finite(code, data, describe) for code in self.arguments])

        def refuse(rows: Bools, fault: str, remedy: str) -> None:
            if rows.any():
                where = describe(np.flatnonzero(rows))
                raise InputError(f"In {self.text}, {fault} in {where}. {remedy}")

        for code, row in zip(self.arguments, values, strict=True):
            refuse(row < 0, f"{code} is negative", "Correct these values.")
        if self.kind in LAW_CURVES:
            return replace(self, values=values)
        first = self.arguments[0]
        last = self.arguments[-1]
        refuse(values[0] > values[-1], f"{first} exceeds {last}", "Give the least distance first.")
        if self.kind == "pareto":
            refuse(values[-1] == 0, f"{last} is zero", "A power needs a positive distance.")
            if not self.floor:
                refuse(values[0] == 0, f"{first} is zero", "Give a positive floor=.")
        return replace(self, values=values)

    def with_own_unit(self) -> Decay:
        """The term in units of its largest value. A power's exponent has no units to remove."""
        if self.kind == "pareto":
            return self
        largest = float(self.values.max())
        return replace(self, unit=largest or 1)


def parse_decay(text: str) -> Decay:
    """The term as it is written, without values until it is ``evaluated``."""
    node = syntax(text)
    assert isinstance(node, ast.Call)
    kind = called(node) or ""
    floor = DEFAULT_FLOOR
    takes_floor = kind == "pareto" and len(node.args) == 2
    most_arguments = 1 if kind == "contiguity" else 2
    unknown_option = any(option.arg != "floor" or not takes_floor for option in node.keywords)
    if unknown_option or not 1 <= len(node.args) <= most_arguments:
        raise InputError(f"Cannot read {text}. Write {USAGE[kind]}.")
    for option in node.keywords:
        given = option.value.value if isinstance(option.value, ast.Constant) else None
        if not isinstance(given, int | float) or not 0 <= given < 1:
            raise InputError(f"In {text}, floor= must be a number from 0 to below 1, such as 0.01.")
        floor = float(given)
    arguments = tuple(ast.unparse(argument) for argument in node.args)
    return Decay(text, kind, arguments, floor, values=np.empty((0, 0)))
