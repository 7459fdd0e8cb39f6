"""The report's page: findings, numbered tables and figures, with nothing outside the file."""

from __future__ import annotations

import base64
import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from typing import TYPE_CHECKING, Any

from .._support.errors import RefusalError
from .._support.progress import showing_progress
from .._support.warnings import DataWarning, MigstatsWarning, recording
from ..graphics.canvas import detached
from ..tables import Table, html
from ..tables.table import panels_of
from .svg import compact

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body{font:16px/1.45 system-ui,sans-serif;color:#1a1a1a;background:#fff;max-width:56em;
margin:2em auto;padding:0 1em;overflow-wrap:break-word}
h1{line-height:1.2}.source{color:#444;margin-top:-.6em}
h2{margin-top:1.8em;border-bottom:1px solid #ccc}
a{color:#005a8c}nav a{margin-right:1em;display:inline-block}li{margin:.35em 0}
figure,.table{margin:1.8em 0;break-inside:avoid}
img{display:block;max-width:100%;margin:.4em 0}.table .migstats{font-size:.9em;margin:.3em 0}
.title{font-weight:bold;margin:0}figcaption,.guide{color:#444;margin:.3em 0}
code{white-space:nowrap}summary{cursor:pointer;margin:.8em 0;font-weight:bold}
.caution{border-left:4px solid #d55e00;background:#fdf3ec;padding:.4em .8em}
@page{margin:18mm 16mm;@bottom-center{content:counter(page);font:9pt system-ui,sans-serif}}
@media print{
body{font-size:10pt;max-width:none;margin:0;padding:0}nav{display:none}
a{color:inherit;text-decoration:none}h2,h2+p,summary,.title{break-after:avoid}
tr,li,p{break-inside:avoid}img{max-height:140mm}figure,.table{margin:1.3em 0}
.table .migstats{font-size:.82em}
.table .migstats .panel{overflow:visible}.table .migstats :is(th,td){padding-block:.05em}
summary{list-style:none}details::details-content{content-visibility:visible}
details .table{break-inside:auto;margin-top:0}}
"""
# The order of the findings, whatever that of the analyses.
_TOPICS = (
    "Your models", "Their evidence", "Coverage", "Hidden counts", "Gains and losses",
    "Where people live", "Largest flows", "Largest stocks", "Trend", "Who moves", "Groups",
    "Model", "Distance", "Neighbours", "Outlook",
)  # fmt: skip
# A longer table would not fit a printed page, and goes to the appendix.
_OPEN_ROWS = 45
# Heat maps and clouds of points are images. This is a little finer than a usual screen.
_DPI = 110


def _fold(title: str, body: str) -> str:
    return f"<details><summary>{escape(title)}</summary>{body}</details>"


def _with_flags(text: str) -> str:
    """Escaped, with flags kept from breaking at their hyphens."""
    return re.sub(r"(?<=\()--[a-z-]+(?=\))", r"<code>\g<0></code>", escape(text))


def _caution(text: str) -> str:
    return f'<p class="caution">{escape(text)}</p>'


def _list(items: list[str]) -> str:
    return f"<ul>{''.join(f'<li>{item}</li>' for item in items)}</ul>"


class Page:
    """Every method takes plain text, and escapes it."""

    def __init__(self) -> None:
        self._doubts: list[str] = []
        self._sections: dict[str, list[str]] = {}
        self._parts: list[str] = []
        self._appendix: list[str] = []
        self._findings: dict[str, tuple[str, str]] = {}
        self._omissions: dict[str, str] = {}
        self._heading = ""
        self._numbers: Counter[str] = Counter()
        self.cautions: dict[str, type[Warning]] = {}

    @contextmanager
    def section(self, heading: str, step: str = "") -> Iterator[None]:
        """Warnings within the block stand under its heading, or first if they doubt the input.

        An empty section is dropped.
        """
        self._heading = heading
        self._parts = self._sections.setdefault(heading, [])
        with showing_progress(step or heading.lower()), recording() as given:
            yield
        new = [
            text
            for text, kind in given.items()
            if issubclass(kind, MigstatsWarning) and text not in self.cautions
        ]
        doubts = [text for text in new if issubclass(given[text], DataWarning)]
        self.doubt(*doubts)
        self._parts[:0] = [_caution(text) for text in new if text not in doubts]
        self.cautions |= given

    def doubt(self, *texts: str) -> None:
        """Doubts about the input stand above the findings, since they can void them."""
        self._doubts += texts

    @contextmanager
    def if_possible(self, what: str) -> Iterator[None]:
        """For analyses that sound data need not allow. A fault of the program is not caught."""
        try:
            yield
        except (RefusalError, MemoryError) as error:
            # The sections already written are worth keeping.
            full = "This is over the limit of the memory. Merge zones."
            reason = str(error) if isinstance(error, RefusalError) else full
            self.omit(what, reason)
            self.cautions[f"Left out: {what}. {reason}"] = MigstatsWarning

    def omit(self, what: str, reason: str) -> None:
        self._omissions[what[0].upper() + what[1:]] = reason

    def finding(self, topic: str, text: str) -> None:
        earlier, heading = self._findings.get(topic, ("", self._heading))
        self._findings[topic] = f"{earlier} {text}".strip(), heading

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text.strip())}</p>")

    def folded_items(self, title: str, lines: list[str]) -> None:
        self._appendix.append(_fold(title, _list([*map(escape, lines)])))

    def _numbered(self, kind: str) -> str:
        self._numbers[kind] += 1
        return f"{kind}{self._numbers[kind]}"

    def table(self, title: str, table: Table, caption: str, *, folded: bool = False) -> None:
        """A long table folds away in the appendix, and leaves a line that points to it."""
        panels = panels_of(table)
        body = html.to_html("", panels, table.notes) + f'<p class="guide">{escape(caption)}</p>'
        if not folded and sum(len(panel.rows) for panel in panels) <= _OPEN_ROWS:
            heading = escape(f"{self._numbered('Table ')}. {title}")
            self._parts.append(f'<div class="table"><p class="title">{heading}</p>{body}</div>')
            return
        name = self._numbered("Table A")
        key = f"table{len(self._appendix)}"
        self._appendix.append(
            _fold(f"{name}. {title}", f'<div class="table" id="{key}">{body}</div>')
        )
        link = f'<a href="#{key}">{name}</a>'
        self._parts.append(f"<p>{escape(title)}: see {link}, in the appendix.</p>")

    def plot(
        self,
        title: str,
        caption: str,
        draw: Callable[..., Figure],
        *args: object,
        **options: object,
    ) -> None:
        import matplotlib

        stream = io.BytesIO()
        token = detached.set(True)
        # Text is left to the browser, which has fonts for every script.
        style: Any = {"svg.fonttype": "none", "svg.hashsalt": "migstats", "text.usetex": False}
        try:
            with (
                self.if_possible(f"the figure “{title}”"),
                matplotlib.rc_context(style),
                warnings.catch_warnings(),
            ):
                warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
                metadata = {"Date": None, "Creator": None}
                draw(*args, **options).savefig(stream, format="svg", dpi=_DPI, metadata=metadata)
                picture = base64.b64encode(compact(stream.getvalue().decode()).encode()).decode()
                self._parts.append(
                    f'<figure><p class="title">{self._numbered("Figure ")}. {escape(title)}</p>'
                    f'<img alt="{escape(title)}" src="data:image/svg+xml;base64,{picture}">'
                    f"<figcaption>{escape(caption)}</figcaption></figure>"
                )
        finally:
            detached.reset(token)

    def finished(self, title: str, source: str) -> str:
        omitted = [f"<b>{escape(x)}.</b> {_with_flags(why)}" for x, why in self._omissions.items()]
        sections = {"Doubts about the input": [*map(_caution, self._doubts)], "Findings": [""]}
        sections |= {heading: parts for heading, parts in self._sections.items() if parts}
        sections = {heading: parts for heading, parts in sections.items() if parts}
        if omitted:
            sections["What was left out"] = [_list(omitted)]
        sections["Appendix"] = self._appendix
        keys = {heading: f"part{k}" for k, heading in enumerate(sections)}
        findings = [
            f'<b><a href="#{keys.get(heading, keys["Findings"])}">{topic}</a>.</b> {escape(text)}'
            for topic, (text, heading) in sorted(
                self._findings.items(), key=lambda x: _TOPICS.index(x[0])
            )
        ]
        if omitted:
            findings.append(
                f'<b><a href="#{keys["What was left out"]}">Left out</a>.</b> A list at the end '
                "names each analysis that was not made, with the reason."
            )
        links = " ".join(f'<a href="#{key}">{escape(name)}</a>' for name, key in keys.items())
        sections["Findings"] = [_list(findings), *sections["Findings"], f"<nav>{links}</nav>"]
        parts = [f"<h1>{escape(title)}</h1>"]
        if source:
            parts.append(f'<p class="source">{escape(source)}</p>')
        for heading, content in sections.items():
            parts += [f'<h2 id="{keys[heading]}">{escape(heading)}</h2>', *content]
        return html.page(title, "\n".join(parts), html.STYLE + _STYLE)
