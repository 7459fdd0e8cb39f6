"""Whether a matrix has origins or destinations in its rows, from its own words alone."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain

from ..._support.errors import InputError
from .. import words
from ..account import Account

# Each clue is the end that it puts in the rows, and the text that says so.
Clue = tuple[int, str]
EndOf = Callable[[str], int | None]
_ACROSS = re.compile(r"[→⇒►▶➔]|-+>|=>")
_DOWN = re.compile(r"[↓⇓▼]")
_MOST_WORDS = 12


@dataclass
class Wording:
    """Each block's corner is above its row labels, from the top; ``beside`` is to their left."""

    titles: list[str] = field(default_factory=list)
    corners: list[list[str]] = field(default_factory=list)
    beside: list[str] = field(default_factory=list)
    above: list[str] = field(default_factory=list)
    clues: list[Clue] = field(default_factory=list)


def _heading(text: str, end_of: EndOf) -> int | None:
    words_only = words.plain(text)
    if not len(words_only) > 1 or len(words_only.split()) > _MOST_WORDS:
        return None
    return None if words.says(words.TITLE, text) else end_of(text)


def _sentence(text: str, end_of: EndOf) -> Iterator[Clue]:
    """Such as "origins in rows" or "Zeilen: Herkunft, Spalten: Ziel"."""
    for part in re.split(r"[,;./\\|]|(?<=\))| (?:and|et|y|und|by|par|por) ", text):
        axis = words.axis_of(part)
        if axis is not None and (end := end_of(part)) is not None:
            yield end ^ axis, part.strip()


def _corner(cells: list[str], end_of: EndOf) -> Iterator[Clue]:
    said = []
    for cell in cells:
        if any(words.axis_of(part) is not None for part in re.split(r"[^\w()]", cell)):
            continue
        parts = [part for part in re.split(r"[\\/|]", cell) if part.strip()]
        if _ACROSS.search(cell) and _DOWN.search(cell) and len(parts) == 1:
            parts = re.findall(r"[→↓][^→↓]+" if cell[0] in "→↓" else r"[^→↓]+[→↓]", cell)
        ends = [end_of(part) for part in parts]
        if len(parts) == 2 and set(ends) == {0, 1}:
            across = _ACROSS.search(parts[0]) or _DOWN.search(parts[1])
            yield int(bool(ends[0]) != bool(across)), cell
        elif (end := _heading(cell, end_of)) is not None:
            if re.search(rf"({_ACROSS.pattern})\W*$", cell):
                yield 1 - end, cell
            elif not _ACROSS.search(cell):
                said.append((end, cell))
    # Of two headings, the lower one stands on the row labels. "To:" alone may point either way.
    if said and (len({end for end, _ in said}) > 1 or not said[-1][1].endswith(":")):
        yield said[-1]


def rows_end(wording: Wording, given: str | None, account: Account) -> int:
    headings = [*chain(*wording.corners), *wording.beside, *wording.above]
    # A title that speaks of work does not outweigh a heading that names an origin.
    titles = [] if any(0 in words.ends_named(x) for x in headings) else wording.titles
    commuting = any(words.says(words.WORK, x) for x in (*headings, *titles))
    end_of = words.commuting_end if commuting else words.end_of
    clues = [*wording.clues, *(clue for x in wording.corners for clue in _corner(x, end_of))]
    for axis, texts in enumerate((wording.beside, wording.above)):
        clues += [(end ^ axis, x) for x in texts if (end := _heading(x, end_of)) is not None]
    for text in (*wording.titles, *chain(*wording.corners), *wording.above):
        clues += _sentence(text, end_of)
    said = dict(reversed(clues))
    if given is not None:
        end = words.ENDS.index(given)
        if list(said) == [1 - end]:
            text = f"rows={given!r} is followed, but {said[1 - end]!r} says the opposite. Check it."
            account.add(text, warning=True)
        account.add(f"A matrix with {given}s in rows, as rows= says.")
        return end
    if len(said) != 1:
        reason = f"{said[0]!r} and {said[1]!r} disagree on" if said else "The matrix does not say"
        raise InputError(
            f"{reason} whether its rows are origins or destinations. Give rows='origin' or "
            "rows='destination'; most offices put destinations in rows."
        )
    ((end, text),) = said.items()
    account.add(f"A matrix with {words.ENDS[end]}s in rows, going by {text!r}.")
    return end
