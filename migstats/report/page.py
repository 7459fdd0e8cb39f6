"""The report's page: headings, tables and plots, with nothing outside the file."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

from ..core.progress import Progress
from ..core.warnings import MigstatsWarning, recording
from ..graphics.canvas import detached
from ..tables import Table, html
from ..tables.table import panels_of

_STYLE = """
body{font:16px/1.45 system-ui,sans-serif;color:#1a1a1a;background:#fff;max-width:56em;
margin:2em auto;padding:0 1em}
h2{margin-top:2em;border-bottom:1px solid #ccc}nav a{margin-right:1em;color:#005a8c}
figure{margin:1.8em 0;break-inside:avoid}img{max-width:100%}.migstats{font-size:.9em}
figcaption,.guide{color:#444;max-width:48em}summary{cursor:pointer;margin:.8em 0}
.caution{border-left:4px solid #d55e00;background:#fdf3ec;padding:.4em .8em}
"""
_OPEN_ROWS = 45


class Page:
    def __init__(self, title: str, progress: Progress) -> None:
        self._title, self._progress = title, progress
        self._parts: list[str] = []
        self._headings: list[str] = []
        self.cautions: dict[str, type[Warning]] = {}

    @contextmanager
    def section(self, heading: str) -> Iterator[None]:
        """Warnings given within the block are shown under its heading."""
        self._progress(heading.lower())
        self._parts.append(f'<h2 id="part{len(self._headings)}">{escape(heading)}</h2>')
        self._headings.append(heading)
        place = len(self._parts)
        with recording() as given:
            yield
        new = [
            text
            for text, kind in given.items()
            if issubclass(kind, MigstatsWarning) and text not in self.cautions
        ]
        self._parts[place:place] = [f'<p class="caution">{escape(text)}</p>' for text in new]
        self.cautions |= given

    @contextmanager
    def if_possible(self, what: str) -> Iterator[None]:
        """For analyses that sound data need not allow."""
        try:
            yield
        except ValueError as error:
            warnings.warn(f"Left out: {what}. {error}", MigstatsWarning, stacklevel=1)
        except MemoryError:
            # The sections already written are worth keeping.
            text = f"Left out: {what}. This is over the limit of the memory. Merge zones."
            warnings.warn(text, MigstatsWarning, stacklevel=1)

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def items(self, lines: list[str]) -> None:
        self._parts.append(f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>")

    def table(self, table: Table, guide: str) -> None:
        panels = panels_of(table)
        body = html.to_html(table.title, panels, table.notes)
        if (rows := sum(len(panel.rows) for panel in panels)) > _OPEN_ROWS:
            name = panels[-1].heading if len(panels) == 1 else ""
            folded = f"<summary>{escape(name or table.title)} ({rows:,} rows)</summary>"
            body = f"<details>{folded}{body}</details>"
        self._parts += [body, f'<p class="guide">{escape(guide)}</p>']

    def plot(self, guide: str, draw: Callable[..., Any], *args: object, **options: object) -> None:
        import matplotlib

        stream, token = io.BytesIO(), detached.set(True)
        # Text is left to the browser, which has fonts for every script.
        style: Any = {"svg.fonttype": "none", "svg.hashsalt": "migstats", "text.usetex": False}
        try:
            with matplotlib.rc_context(style), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
                metadata = {"Date": None, "Creator": None}
                draw(*args, **options).savefig(stream, format="svg", dpi=150, metadata=metadata)
        finally:
            detached.reset(token)
        first_sentence = guide.partition(". ")[0]
        source = f"data:image/svg+xml;base64,{base64.b64encode(stream.getvalue()).decode()}"
        self._parts.append(
            f'<figure><img alt="{escape(first_sentence)}" src="{source}">'
            f"<figcaption>{escape(guide)}</figcaption></figure>"
        )

    def finished(self) -> str:
        links = (f'<a href="#part{k}">{escape(name)}</a>' for k, name in enumerate(self._headings))
        top = f"<h1>{escape(self._title)}</h1>\n<nav>{' '.join(links)}</nav>"
        return html.page(self._title, "\n".join([top, *self._parts]), _STYLE + html.STYLE)
