"""What follows a refusal: the table's columns, and the commands for its best readings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from .._support.errors import RefusalError
from .._support.messages import names, quote
from ..data import words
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
_DIRECTION = ("rows", *words.ENDS)


@dataclass(frozen=True)
class Proposal:
    """Arguments to try. ``directed`` and ``equals`` are as in ``ReadingError``."""

    arguments: dict[str, Any]
    directed: bool = True
    equals: dict[str, list[Any]] = field(default_factory=dict)

    def __or__(self, later: Proposal) -> Proposal:
        return Proposal(
            self.arguments | later.arguments,
            self.directed and later.directed,
            self.equals | later.equals,
        )


@dataclass(frozen=True)
class Guide:
    """``readings`` has the arguments that read the file, if any were found that do.

    There are two sets if the direction is unknown. ``guessed`` names the doubtful arguments.
    ``warnings`` are the readings' own: the arguments settle some, which would then never be seen.
    """

    columns: list[str]
    path: str
    readings: list[dict[str, Any]] = field(default_factory=list)
    guessed: list[str] = field(default_factory=list)
    equals: dict[str, list[Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def lines(self, python: bool) -> list[str]:
        lines = ["Its columns, by position, with some of their values:", *self.columns]
        if not self.readings:
            return lines + [one_line(f"No command reads it whole. {x}") for x in self.warnings]
        two_ways = len(self.readings) > 1
        subject = "A reading below" if two_ways else "The best reading"
        lines += [one_line(f"{subject} warns: {text}") for text in self.warnings]
        lines += [self._choice(name, python) for name in self.equals]
        if not two_ways:
            lines.append(f"The best reading guesses at {', '.join(self.guessed)}, so check it:")
            return lines + self._commands(self.readings[0], python)
        others = [name for name in self.guessed if name not in _DIRECTION]
        if others:
            lines.append(f"Both readings guess at {', '.join(others)}, so check them.")
        for arguments in self.readings:
            lines += [_condition(arguments), *self._commands(arguments, python)]
        return lines

    def _choice(self, name: str, python: bool) -> str:
        argument = f"{name}=" if python else f"--{name} "
        return one_line(
            f"Choose the {name}: {argument}{self.readings[0][name]!r} is written below, but "
            f"{names(self.equals[name], _MOST_COLUMNS)} could as well be meant."
        )

    def _commands(self, arguments: dict[str, Any], python: bool) -> list[str]:
        forms = (as_call, as_command) if python else (as_command,)
        return [f"  {form(self.path, arguments)}" for form in forms]


def _condition(arguments: Mapping[str, Any]) -> str:
    """What a reading's direction means, in plain words."""
    if "origin" in arguments:
        ends = [arguments[name] for name in words.ENDS]
        start, stop = (f"column {x}" if isinstance(x, int) else repr(x) for x in ends)
    else:
        sides = ["the zone of the row", "the zone of the column"]
        start, stop = sides if arguments["rows"] == "origin" else sides[::-1]
    return one_line(f"If people move from {start} to {stop}:")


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


def _follow(
    sheet: Sheet, options: Options, where: Mapping[str, object], proposal: Proposal
) -> tuple[Proposal, Account] | None:
    """Read with a proposal, and follow each refusal's until the table reads.

    Returns all that was proposed or chosen, and the account of the reading.
    """
    for _ in range(_MOST_ATTEMPTS):
        tried = replace(options, **proposal.arguments)
        account = Account()
        try:
            frame = read_frame(*find_any_table(sheet, tried), tried, where, account)
        except RefusalError as error:
            further = proposal_of(error)
            if all(proposal.arguments.get(name) == x for name, x in further.arguments.items()):
                return None
            proposal |= further
            continue
        if proposal.arguments.get("count") and frame["flow"].max() <= 1:
            # No pair comes twice, so the rows are pairs rather than persons.
            return None
        if not account.advised:
            chosen = {x: value for x, value in account.arguments.items() if x in account.choices}
            return proposal | Proposal(chosen), account
        proposal |= Proposal(account.advised)
    return None


def _reversed(arguments: Mapping[str, Any]) -> Proposal:
    if "origin" in arguments:
        return Proposal({"origin": arguments["destination"], "destination": arguments["origin"]})
    return Proposal({"rows": "destination" if arguments["rows"] == "origin" else "origin"})


def best_readings(
    sheet: Sheet, options: Options, where: Mapping[str, object], first: Proposal
) -> list[tuple[Proposal, Account]]:
    """The reading that ``first`` leads to, if any; one for each direction if that is unknown."""
    found = _follow(sheet, options, where, first)
    if not found:
        return []
    proposal = found[0]
    if proposal.directed:
        return [found]
    opposite = _follow(sheet, options, where, proposal | _reversed(proposal.arguments))
    # One direction alone would pass for the right one.
    return [found, opposite] if opposite else []


def proposal_of(refusal: RefusalError) -> Proposal:
    if isinstance(refusal, ReadingError):
        return Proposal(refusal.best, refusal.directed, refusal.equals)
    return Proposal({})
