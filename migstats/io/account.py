"""What a reading did, in sentences."""

from __future__ import annotations

from dataclasses import dataclass, field

from .._support.messages import some


@dataclass
class Account:
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # The file's own title for each column that is given a usual name.
    titles: dict[str, str] = field(default_factory=dict)

    def add(self, text: str, *, warning: bool = False) -> None:
        if text not in self.lines:
            self.lines.append(text)
            if warning:
                self.warnings.append(text)

    def renamed(self, old: list[str], new: list[str]) -> None:
        changes = {a: b for a, b in zip(old, new, strict=True) if a != b}
        if changes:
            listed = some((f"{a!r} as {b!r}" for a, b in changes.items()), len(changes), 3)
            self.add(f"Labels tidied: {listed}.")
