"""What follows a refusal: the table's columns, and the command for its best reading."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from .._support.errors import RefusalError
from .._support.messages import quote
from ..tables.plain import one_line
from .account import Account
from .commands import as_call, as_command
from .faults import ReadingError
from .layout.finding import find_any_table, read_frame
from .layout.records import Options
from .layout.structure import header_and_start
from .sheet import TOP, Sheet

# A large matrix has a column for each zone, and the first few show what they all are.
_MOST_COLUMNS = 120
_SAMPLE_VALUES = 3
_LONGEST_TEXT = 60
# Each refusal settles one argument or two, and a table has only so many.
_MOST_ATTEMPTS = 6


@dataclass(frozen=True)
class Guide:
    """``arguments`` read the file, if any were found that do; ``guessed`` names the doubtful.

    ``warnings`` are that reading's. The arguments settle some, which would then never be seen.
    """

    columns: list[str]
    path: str
    arguments: dict[str, Any]
    guessed: list[str]
    warnings: list[str]

    def lines(self, python: bool) -> list[str]:
        lines = ["Its columns, by position, with some of their values:", *self.columns]
        if not self.arguments:
            return lines
        lines += [one_line(f"The best reading warns: {text}") for text in self.warnings]
        lines.append(f"The best reading guesses at {', '.join(self.guessed)}, so check it:")
        if python:
            lines.append(f"  {as_call(self.path, self.arguments)}")
        return [*lines, f"  {as_command(self.path, self.arguments)}"]


def _short(text: str) -> str:
    return quote(text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}...")


def list_columns(sheet: Sheet, header: int | None) -> list[str]:
    """A line for each column. ``header`` is the file's number for the row of titles, if known."""
    row, start = header_and_start(sheet)
    if header and header <= sheet.lines[-1]:
        row = int(sheet.lines.searchsorted(header))
        start = max(start, row + 1)
    width = sheet.codes.shape[1]
    titles = sheet.row(row) if row >= 0 else [""] * width
    lines = []
    for k, title in enumerate(titles[:_MOST_COLUMNS]):
        cells = sheet.codes[start : start + TOP, k]
        values = sheet.texts(pd.unique(cells[cells != 0])[:_SAMPLE_VALUES])
        examples = ", ".join(map(_short, values)) or "blank"
        lines.append(one_line(f"  {k} {_short(title) if title else '(no title)'}: {examples}"))
    if width > _MOST_COLUMNS:
        lines.append(f"  and {width - _MOST_COLUMNS:,} more")
    return lines


def best_reading(
    sheet: Sheet, options: Options, where: Mapping[str, object], first: Mapping[str, Any]
) -> tuple[dict[str, Any], Account] | None:
    """Read with the ``first`` proposal, and follow each refusal's until the table reads.

    Returns all that was proposed or chosen, and the account of the reading.
    """
    proposed = dict(first)
    for _ in range(_MOST_ATTEMPTS):
        tried = replace(options, **proposed)
        account = Account()
        try:
            read_frame(*find_any_table(sheet, tried), tried, where, account)
        except RefusalError as error:
            best = proposal_of(error)
            if all(proposed.get(name) == value for name, value in best.items()):
                return None
            proposed |= best
            continue
        if not account.advised:
            chosen = {x: value for x, value in account.arguments.items() if x in account.choices}
            return proposed | chosen, account
        proposed |= account.advised
    return None


def proposal_of(refusal: RefusalError) -> dict[str, Any]:
    return refusal.best if isinstance(refusal, ReadingError) else {}
