"""What a reading did, in sentences."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from .._support.messages import some, without_notes


@dataclass
class Account:
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # The file's own title for each column that is given a usual name.
    titles: dict[str, str] = field(default_factory=dict)
    # The arguments of read_flows that would repeat each decision.
    arguments: dict[str, Any] = field(default_factory=dict)
    # The arguments that were chosen among several candidates.
    choices: list[str] = field(default_factory=list)
    # Better arguments, which are not used unasked because they would change the result's columns.
    advised: dict[str, Any] = field(default_factory=dict)

    def add(self, text: str, *, warning: bool = False) -> None:
        if text not in self.lines:
            self.lines.append(text)
            if warning:
                self.warnings.append(text)

    def withdraw(self, key: str) -> None:
        """Take back the notes on a guess that an argument has overruled."""
        self.lines = without_notes(self.lines, key)
        self.warnings = without_notes(self.warnings, key)

    def chose(self, argument: str, value: object, others: str) -> None:
        """A choice among several candidates is never silent."""
        self.choices.append(argument)
        text = f"It is read with {argument}={value!r}, but {others} could be meant instead."
        self.add(f"{text} Give {argument}= to settle it.", warning=True)

    def renamed(self, old: list[str], new: list[str]) -> None:
        changes = {a: b for a, b in zip(old, new, strict=True) if a != b}
        if changes:
            listed = some((f"{a!r} as {b!r}" for a, b in changes.items()), len(changes), 3)
            self.add(f"Labels tidied: {listed}.")
