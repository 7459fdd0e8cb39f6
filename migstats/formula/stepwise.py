"""One formula that stands for several, with fixest's functions for stepwise terms.

``sw(a, b)`` gives a and then b, and ``csw(a, b)`` gives a and then a + b. ``sw0`` and ``csw0``
begin with neither. Several left sides are written ``c(y, z)``, ``sw(y, z)`` or ``y + z``.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from .._support.errors import InputError, InputTypeError

_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|[][(){},+|~]""")
_STEPWISE = re.compile(r"""'[^']*'|"[^"]*"|(?<![\w.])(?P<name>c?sw0?)\s*\(""")


def _marks(text: str) -> Iterator[tuple[int, str, int]]:
    """Each bracket or separator outside quotes: its place, itself, and the depth after it."""
    depth = 0
    for token in _TOKEN.finditer(text):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        yield token.start(), token[0], depth


def split_outside_brackets(text: str, separator: str) -> list[str]:
    cuts = [place for place, mark, depth in _marks(text) if mark == separator and not depth]
    return [text[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def _steps(name: str, arguments: str) -> list[str]:
    terms = [term.strip() for term in split_outside_brackets(arguments, ",")]
    if not all(terms):
        raise InputError(f"{name}({arguments}) has an empty step. Write {name}(a, b).")
    if name.startswith("c"):
        terms = [" + ".join(terms[: k + 1]) for k in range(len(terms))]
    return ["", *terms] if name.endswith("0") else terms


def _term_choices(term: str) -> list[str]:
    call = next((found for found in _STEPWISE.finditer(term) if found["name"]), None)
    if call is None:
        return [term.strip()]
    opening = call.end() - 1
    length = next((place for place, _, depth in _marks(term[opening:]) if not depth), None)
    if length is None:
        raise InputError(f"{term.strip()} lacks its closing bracket.")
    steps = _steps(call["name"], term[opening + 1 : opening + length])
    before = term[: call.start()].strip()
    after = term[opening + length + 1 :].strip()
    # What follows a minus, as in sw(a, b) - 1, is no part of the term.
    if not before and after[:1] in ("", "-"):
        return [f"{step} {after}".strip() for step in steps]
    if not all(steps):
        raise InputError(f"{call['name']}(...) must stand alone. Write each whole term inside it.")
    return [each for step in steps for each in _term_choices(f"{before}({step}){after}")]


def _side_choices(side: str) -> list[str]:
    sides = [""]
    for term in split_outside_brackets(side, "+"):
        choices = _term_choices(term)
        sides = [" + ".join(filter(None, (own, choice))) for own in sides for choice in choices]
    return sides


def _left_sides(left: str) -> list[str]:
    listed = re.fullmatch(r"\s*(?:c|sw)\s*\((.*)\)\s*", left)
    sides = split_outside_brackets(listed[1], ",") if listed else split_outside_brackets(left, "+")
    return [side.strip() for side in sides]


def expand(formula: str) -> list[str]:
    """The regressors vary fastest, then the absorbed effects, and last the left side."""
    if not isinstance(formula, str):
        raise InputTypeError("A formula must be text, such as 'migrants ~ sw(a, b) | origin'.")
    left, *rights = split_outside_brackets(" ".join(formula.splitlines()), "~")
    parts = split_outside_brackets(rights[0], "|") if len(rights) == 1 else []
    ends_in_plus = any(part.rstrip().endswith("+") or not part.strip() for part in parts)
    if ends_in_plus or not 1 <= len(parts) <= 2:
        # The parser says what is wrong with it.
        return [formula]
    return [
        f"{response} ~ {terms or 1}{f' | {absorbed}' if absorbed else ''}"
        for response in _left_sides(left)
        for absorbed in _side_choices("".join(parts[1:]))
        for terms in _side_choices(parts[0])
    ]
