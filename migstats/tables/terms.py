"""Reading the names of coefficients, to label them for people."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence

_WRAPPED = re.compile(r"""C\((\w+|Q\((['"]).*?\2\))\s*(,.*)?\)""")
_QUOTED = re.compile(r"""Q\((['"])(.*)\1\)""")
_LEVEL = re.compile(r"\[(.*?)\](?::|\Z)", re.DOTALL)
# How patsy names the columns of sum, Helmert, difference, polynomial and custom contrasts.
_CONTRAST = re.compile(r"[SHD]?\.|mean$|custom\d|H\.intercept")


def factors(name: str) -> list[tuple[str, str | None]]:
    """Each factor of an interaction and its level. Either may hold colons and brackets."""
    found: list[tuple[str, str | None]] = []
    start = 0
    depth = 0
    for k, char in enumerate(name):
        if k < start:
            # This is within a level that has been read.
            continue
        if char == "(":
            depth += 1
        elif char == ")":
            depth -= 1
        elif char == ":" and depth == 0:
            found.append((name[start:k], None))
            start = k + 1
        elif char == "[" and depth == 0:
            level = _LEVEL.match(name, k)
            if level:
                found.append((name[start:k], level[1]))
                start = level.end()
    if start < len(name):
        found.append((name[start:], None))
    return found


def variable(factor: str) -> str:
    """The column inside ``C()`` or ``Q()``."""
    wrapped = _WRAPPED.fullmatch(factor)
    inner = wrapped[1] if wrapped else factor
    quoted = _QUOTED.fullmatch(inner)
    return quoted[2] if quoted else inner


def variables(name: str) -> frozenset[str]:
    return frozenset(variable(factor) for factor, _ in factors(name))


def _factor_label(factor: str, level: str | None, labels: Mapping[str, str]) -> str:
    raw = factor if level is None else f"{factor}[{level}]"
    column = variable(factor)
    title = str(labels.get(factor, labels.get(column, column)))
    if raw in labels or level is None:
        return str(labels.get(raw, title))
    # A spline's columns, and contrasts other than with a reference, are not levels.
    contrast = "," in factor and _CONTRAST.match(level)
    basis = column == factor and factor.endswith(")") and level.isdigit()
    if contrast or basis:
        return raw
    level = level.removeprefix("T.")
    if level == "True":
        return title
    if level == "False":
        return f"{title}: no"
    return f"{title}: {level}"


def readable(names: Sequence[str], labels: Mapping[str, str]) -> dict[str, str]:
    """A label for each name. Names that would read alike stay as they are."""
    made = {
        name: " × ".join(_factor_label(*factor, labels) for factor in factors(name))
        for name in names
    }
    uses = Counter(made.values())
    return {
        name: str(labels.get(name, text if uses[text] == 1 else name))
        for name, text in made.items()
    }
