"""The one table type behind every summary."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

from .._support.errors import InputError
from .._support.files import FilePath, replacing
from . import html, latex, plain, word
from .panel import Panel, check_size
from .printing import can_print, printable, printable_panel, safe_to_print

SUFFIXES = (".txt", ".tex", ".html", ".htm", ".md", ".csv", ".docx")
# The memory that writing one cell takes, as text and in Word.
_CELL_BYTES = 90
_WORD_CELL_BYTES = 5000


class Table:
    """A finished table. Summaries return one; it is not built by hand.

    Attributes
    ----------
    title : str
        The caption. It may be replaced.

    Examples
    --------
    >>> import numpy as np
    >>> import migstats as ms
    >>> data = ms.datasets.canada_1971.load_pandas().data
    >>> formula = "migrants ~ np.log(distance) | origin + destination"
    >>> results = ms.GravityModel.from_formula(formula, data).fit()
    >>> table = results.summary()
    >>> table.title = "Migration between provinces"
    >>> print(table.as_csv().split(",")[0])
    Migration between provinces
    >>> table.save("summary.tex")
    """

    def __init__(self, title: str, panels: Sequence[Panel], notes: Sequence[str] = ()) -> None:
        self.title = title
        self.notes = notes
        self._panels = list(panels)

    @property
    def notes(self) -> list[str]:
        """The notes under the table. They may be edited or replaced."""
        return self._notes

    @notes.setter
    def notes(self, notes: str | Sequence[str]) -> None:
        if isinstance(notes, str):
            notes = [notes]
        # Each is kept as the object that it is, so that a Note keeps its key.
        self._notes = [note for note in notes if note]

    @property
    def tables(self) -> list[Table]:
        """Each panel as a table of its own, as in a statsmodels summary."""
        return [Table("", [panel]) for panel in self._panels]

    def _checked_panels(self, bytes_each: int = _CELL_BYTES) -> list[Panel]:
        """The panels, if there is the memory to write them out."""
        check_size(sum(len(panel.rows) * len(panel.align) for panel in self._panels), bytes_each)
        return self._panels

    def as_text(self) -> str:
        """Return the table as aligned plain text."""
        text = plain.to_text(self.title, self._checked_panels(), self.notes)
        if can_print(text):
            return text
        panels = [printable_panel(panel) for panel in self._panels]
        notes = [printable(note) for note in self.notes]
        return safe_to_print(text, plain.to_text(printable(self.title), panels, notes))

    def as_markdown(self) -> str:
        """Return the table as Markdown, with pipe tables."""
        return safe_to_print(plain.to_markdown(self.title, self._checked_panels(), self.notes))

    def as_csv(self) -> str:
        """Return the table as CSV. Text that would run as a formula gets a leading apostrophe."""
        return safe_to_print(plain.to_csv(self.title, self._checked_panels(), self.notes))

    def as_latex(self, label: str | None = None) -> str:
        """Return LaTeX floats, which need booktabs. A wide or long table is split to fit the page.

        Parameters
        ----------
        label : str, optional
            The key for references to the table.
        """
        return safe_to_print(latex.to_latex(self.title, self._checked_panels(), self.notes, label))

    def as_html(self) -> str:
        """Return an HTML fragment, with its own style."""
        body = html.to_html(self.title, self._checked_panels(), self.notes)
        return safe_to_print(f"<style>{html.STYLE}</style>\n{body}")

    def save(self, path: FilePath) -> None:
        """Write the table in the format of the file's suffix.

        Parameters
        ----------
        path : str or path
            Ending in .txt, .tex, .html, .md, .csv or .docx. Word needs the extra ``docx``.
        """
        match Path(path).suffix.lower():
            case ".txt":
                text = plain.to_text(self.title, self._checked_panels(), self.notes)
                content = f"{text}\n".encode()
            case ".tex":
                content = self.as_latex().encode()
            case ".html" | ".htm":
                content = html.page(self.title, self.as_html()).encode()
            case ".md":
                content = self.as_markdown().encode()
            case ".csv":
                # Without the byte-order mark, Excel misreads accents.
                content = self.as_csv().encode("utf-8-sig")
            case ".docx":
                panels = self._checked_panels(_WORD_CELL_BYTES)
                content = word.to_docx(self.title, panels, self.notes)
            case _:
                raise InputError(
                    f"Cannot tell the format of {path}. End it in {', '.join(SUFFIXES)}."
                )
        with replacing(path) as stream:
            stream.write(content)

    def _repr_html_(self) -> str:
        return self.as_html()

    def __str__(self) -> str:
        return str(self.as_text())

    def __repr__(self) -> str:
        return str(self)


class Summarised(ABC):
    """Shows its summary at the prompt and in Jupyter."""

    @abstractmethod
    def summary(self) -> Table:
        """Summarise the figures."""

    def _shown(self) -> Table:
        return self.summary()

    def __repr__(self) -> str:
        return str(self._shown())

    def _repr_html_(self) -> str:
        return self._shown().as_html()


def panels_of(table: Table) -> list[Panel]:
    return table._checked_panels()
