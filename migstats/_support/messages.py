"""The wording that messages share."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import islice

import numpy as np


def quote(value: object) -> str:
    """A label as the user would type it."""
    if isinstance(value, tuple):
        return f"({quote(value[0])},)" if len(value) == 1 else f"({', '.join(map(quote, value))})"
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    return repr(value) if isinstance(value, str) else str(value)


def some(texts: Iterable[str], total: int | None = None, most: int = 5) -> str:
    """The first few of a list, and how many more there are."""
    if total is None:
        texts = list(texts)
        total = len(texts)
    shown = list(islice(texts, most))
    return ", ".join(shown) + (f" and {total - len(shown):,} more" if total > len(shown) else "")


def names(values: Iterable[object], most: int = 5) -> str:
    values = list(values)
    return some(map(quote, values), len(values), most)


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def set_aside_note(reasons: dict[str, int], noun: str = "row") -> str:
    parts = [f"{plural(number, noun)} {reason}" for reason, number in reasons.items() if number]
    return f"Set aside: {'; '.join(parts)}." if parts else ""
