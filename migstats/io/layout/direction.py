"""Whether a matrix has origins or destinations in its rows, from its own words alone.

Every label, corner, heading and title that names an end gives a clue. The clues must agree.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain

from ...data import words
from ..account import Account
from ..faults import ReadingError

# Each clue is the end that it puts in the rows, and the text that says so.
Clue = tuple[int, str]
EndOf = Callable[[str], int | None]
_ACROSS = re.compile(r"[→⇒►▶➔]|-+>|=>")
_ENDS_ACROSS = re.compile(rf"({_ACROSS.pattern})\W*$")
_DOWN = re.compile(r"[↓⇓▼]")
_BETWEEN_CLAUSES = re.compile(r"[,;./\\|]|(?<=\))| (?:and|et|y|und|by|par|por) ")
# A longer text is a sentence, and heads nothing.
_MOST_WORDS = 12


@dataclass
class Wording:
    """Each block's corner is above its row labels, from the top; ``beside`` is to their left."""

    titles: list[str] = field(default_factory=list)
    corners: list[list[str]] = field(default_factory=list)
    beside: list[str] = field(default_factory=list)
    above: list[str] = field(default_factory=list)
    clues: list[Clue] = field(default_factory=list)


def end_in_rows(end: int, side: int) -> int:
    """The end in the rows, given the end along the rows (side 0) or the columns (side 1)."""
    return end if side == 0 else 1 - end


def _heading_end(text: str, end_of: EndOf) -> int | None:
    plain = words.plain(text)
    if len(plain) <= 1 or len(plain.split()) > _MOST_WORDS or words.says(words.TITLE, text):
        return None
    return end_of(text)


def _sentence_clues(text: str, end_of: EndOf) -> Iterator[Clue]:
    """Such as "origins in rows" or "Zeilen: Herkunft, Spalten: Ziel"."""
    for clause in _BETWEEN_CLAUSES.split(text):
        side = words.axis_of(clause)
        if side is None:
            continue
        end = end_of(clause)
        if end is not None:
            yield end_in_rows(end, side), clause.strip()


def _halves(cell: str) -> list[str]:
    """The parts of "From / To", or of "From ↓ To →" with its arrows before or after the words."""
    parts = [part for part in re.split(r"[\\/|]", cell) if part.strip()]
    if len(parts) != 1 or not (_ACROSS.search(cell) and _DOWN.search(cell)):
        return parts
    if cell[0] in "→↓":
        return re.findall(r"[→↓][^→↓]+", cell)
    return re.findall(r"[^→↓]+[→↓]", cell)


def _corner_clues(cells: list[str], end_of: EndOf) -> Iterator[Clue]:
    headings = []
    for cell in cells:
        # A cell that speaks of rows or columns is read as a sentence.
        if any(words.axis_of(word) is not None for word in re.split(r"[^\w()]", cell)):
            continue
        parts = _halves(cell)
        ends = [end for end in map(end_of, parts) if end is not None]
        if len(parts) == 2 and set(ends) == {0, 1}:
            # The first half is about the rows, unless an arrow says otherwise.
            if _ACROSS.search(parts[0]) or _DOWN.search(parts[1]):
                ends.reverse()
            yield ends[0], cell
            continue
        end = _heading_end(cell, end_of)
        if end is None:
            continue
        if _ENDS_ACROSS.search(cell):
            yield 1 - end, cell
        elif not _ACROSS.search(cell):
            headings.append((end, cell))
    if headings:
        # Of two headings, the lower one stands on the row labels. "To:" alone may point either way.
        end, lowest = headings[-1]
        if len({end for end, _ in headings}) > 1 or not lowest.endswith(":"):
            yield end, lowest


def _is_commuting(wording: Wording) -> bool:
    texts = [*chain(*wording.corners), *wording.beside, *wording.above]
    # A title that speaks of work does not outweigh a heading that names an origin.
    if not any(0 in words.ends_named(text) for text in texts):
        texts += wording.titles
    return any(words.says(words.WORK, text) for text in texts)


def _clues(wording: Wording) -> Iterator[Clue]:
    end_of = words.commuting_end if _is_commuting(wording) else words.end_of
    yield from wording.clues
    for cells in wording.corners:
        yield from _corner_clues(cells, end_of)
    for side, texts in enumerate((wording.beside, wording.above)):
        for text in texts:
            end = _heading_end(text, end_of)
            if end is not None:
                yield end_in_rows(end, side), text
    for text in (*wording.titles, *chain(*wording.corners), *wording.above):
        yield from _sentence_clues(text, end_of)


def rows_end(wording: Wording, given: str | None, account: Account) -> int:
    """0 if the rows are origins, and 1 if they are destinations."""
    first_clue: dict[int, str] = {}
    for end, text in _clues(wording):
        first_clue.setdefault(end, text)
    if given is not None:
        end = words.ENDS.index(given)
        if list(first_clue) == [1 - end]:
            account.add(
                f"rows={given!r} is followed, but {first_clue[1 - end]!r} says the opposite. "
                "Check it.",
                warning=True,
            )
        account.add(f"A matrix with {given}s in rows, as rows= says.")
        return end
    if len(first_clue) != 1:
        reason = "The matrix does not say"
        if first_clue:
            reason = f"{first_clue[0]!r} and {first_clue[1]!r} disagree on"
        raise ReadingError(
            f"{reason} whether its rows are origins or destinations. Give rows='origin' or "
            "rows='destination'.",
            {"rows": "origin"},
            directed=False,
        )
    end, text = first_clue.popitem()
    account.add(f"A matrix with {words.ENDS[end]}s in rows, going by {text!r}.")
    return end
