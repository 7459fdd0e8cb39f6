"""The arguments of ``read_flows``, written out so that a user can paste them."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from ..tables.plain import one_line


def _values(name: str, value: Any) -> list[str]:
    """What follows each use of the argument's flag."""
    if name == "where":
        return [f"{key}={x}" for key, labels in value.items() for x in _values("", labels)]
    if name == "skip" and isinstance(value, list):
        # A lone number would mean so many rows at the top.
        return [",".join(map(str, value)) if len(value) > 1 else f"{value[0]}-{value[0]}"]
    if name == "sep":
        return [value.replace("\t", "\\t")]
    return [str(x) for x in value] if isinstance(value, list) else [str(value)]


def _flags(name: str, value: Any) -> Iterator[str]:
    if value is True:
        yield f"--{name}"
    elif value is False or value == []:
        yield f"--no-{name}"
    else:
        for text in _values(name, value):
            # After a space, a value such as '-x' would be taken for a flag itself.
            joint = "=" if text.startswith("-") else " "
            yield f"--{name}{joint}{shlex.quote(text)}"


def as_command(path: str, arguments: Mapping[str, Any]) -> str:
    file = shlex.quote(f"./{path}" if path.startswith("-") else path)
    flags = [flag for name, value in arguments.items() for flag in _flags(name, value)]
    return one_line(" ".join(["migstats read", file, *flags]))


def how_to_repeat(path: str, arguments: Mapping[str, Any]) -> str:
    """The last line of an account."""
    return f"To repeat this reading: {as_command(path, arguments)}"


def as_call(path: str, arguments: Mapping[str, Any]) -> str:
    listed = [f"{name}={value!r}" for name, value in arguments.items()]
    return f"read_flows({', '.join([repr(path), *listed])})"
