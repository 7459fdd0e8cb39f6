"""The one table type behind every summary."""

from __future__ import annotations

from collections.abc import Sequence

from . import plain
from .panel import Panel


class Table:
    """A finished table. Summaries return one; it is not built by hand.

    Attributes
    ----------
    title : str
        The caption. It may be replaced.
    notes : list of str
        The notes under the table. They may be edited.
    """

    def __init__(self, title: str, panels: Sequence[Panel], notes: Sequence[str] = ()) -> None:
        self.title = title
        self.notes = [note for note in notes if note]
        self._panels = list(panels)

    @property
    def tables(self) -> list[Table]:
        """Each panel as a table of its own, as in a statsmodels summary."""
        return [Table("", [panel]) for panel in self._panels]

    def as_text(self) -> str:
        """Return the table as aligned plain text."""
        return plain.to_text(self.title, self._panels, self.notes)

    def as_markdown(self) -> str:
        """Return the table as Markdown, with pipe tables."""
        return plain.to_markdown(self.title, self._panels, self.notes)

    def as_csv(self) -> str:
        """Return the table as CSV. Text that would run as a formula gets a leading apostrophe."""
        return plain.to_csv(self.title, self._panels, self.notes)

    def __str__(self) -> str:
        return self.as_text()

    def __repr__(self) -> str:
        return self.as_text()
