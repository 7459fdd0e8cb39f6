"""The wording that messages share."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import islice

import numpy as np


class Note(str):
    """A sentence for the user, with a ``key`` by which code finds it whatever its wording."""

    key: str

    def __new__(cls, key: str, text: str) -> Note:
        note = super().__new__(cls, text)
        note.key = key
        return note

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.key, str(self)


def key_of(note: str) -> str | None:
    """None for a note that a user wrote."""
    return note.key if isinstance(note, Note) else None


def without_notes(notes: Iterable[str], *keys: str) -> list[str]:
    return [note for note in notes if key_of(note) not in keys]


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


def set_aside_note(reasons: dict[str, int], noun: str = "row") -> Note:
    parts = [f"{plural(number, noun)} {reason}" for reason, number in reasons.items() if number]
    return Note("set_aside", f"Set aside: {'; '.join(parts)}." if parts else "")


def listed(items: Iterable[object]) -> str:
    *first, last = map(str, items)
    return f"{', '.join(first)} and {last}" if first else last
