"""Printing where the output cannot take every character, as when Windows sends it to a file."""

from __future__ import annotations

import re
import sys
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

from .panel import Panel, Span

# A letter that stands alone is a symbol, as in χ²; several make a Greek word.
_GREEK_SYMBOL = re.compile(r"(?<![Ά-ώ])[Α-Ωα-ω](?![Ά-ώ])")
_SIGNS = {
    "²": "2", "³": "3", "¹": "1", "⁻": "^-", "⁺": "^+", "′": "'", "\u0302": "-hat",
    "−": "-", "×": "x", "·": "*", "±": "+/-", "√": "sqrt", "≤": "<=", "≥": ">=", "→": "->",
    "–": "-", "—": "-", "“": '"', "”": '"', "‘": "'", "’": "'", "…": "...",
}  # fmt: skip


def _output_encoding() -> str:
    return getattr(sys.stdout, "encoding", None) or "utf-8"


def can_print(text: str) -> bool:
    if text.isascii():
        return True
    try:
        text.encode(_output_encoding())
    except UnicodeEncodeError:
        return False
    return True


def _letter_name(found: re.Match[str]) -> str:
    letter = found[0]
    if can_print(letter):
        return letter
    # Unicode's own spelling is "lamda".
    name = unicodedata.name(letter, letter).split()[-1].lower().replace("lamda", "lambda")
    return name.title() if letter.isupper() else name


def printable(text: str) -> str:
    """Symbols that the output lacks are spelt out. Letters are escaped, so labels stay distinct."""
    if can_print(text):
        return text
    text = _GREEK_SYMBOL.sub(_letter_name, text)
    for sign, spelling in _SIGNS.items():
        if sign in text and not can_print(sign):
            text = text.replace(sign, spelling)
    encoding = _output_encoding()
    return text.encode(encoding, "backslashreplace").decode(encoding)


def printable_panel(panel: Panel) -> Panel:
    """Cells are spelt before they are laid out, so that the columns stay in line."""

    def spelt(rows: Sequence[Sequence[str]]) -> list[list[str]]:
        return [[printable(cell) for cell in row] for row in rows]

    return replace(
        panel,
        header=spelt(panel.header),
        rows=spelt(panel.rows),
        heading=printable(panel.heading),
        spans=tuple(Span(printable(title), start, stop) for title, start, stop in panel.spans),
    )


class _Unprintable(str):
    """The exact text wherever it is written or joined. Only print() and str() get the stand-in."""

    stand_in: str

    def __str__(self) -> str:
        return self.stand_in

    def __format__(self, spec: str) -> str:
        return format(super().__str__(), spec)


def safe_to_print(text: str, stand_in: str | None = None) -> str:
    if can_print(text):
        return text
    marked = _Unprintable(text)
    marked.stand_in = printable(text) if stand_in is None else stand_in
    return marked
