"""Showing that a long job is under way, by one policy.

Nothing shows until a job has taken a few seconds. A terminal then has one line that is rewritten.
Anything else, such as a log, gets a whole line now and then. A job within a job shares its line.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

# The seconds before the first line and between lines: on a terminal, and in a log.
_TERMINAL_WAITS = (2.0, 0.2)
_LOG_WAITS = (5.0, 15.0)
Item = TypeVar("Item")


class Progress:
    """The line on the standard error stream. An empty step clears it.

    ``shown`` is True to show it at once, and False never to show it.
    """

    def __init__(self, shown: bool | None) -> None:
        self._shown = shown is not False and sys.stderr is not None
        self._on_terminal = self._shown and sys.stderr.isatty()
        patience, self._pause = _TERMINAL_WAITS if self._on_terminal else _LOG_WAITS
        self._next = time.monotonic() + (0.0 if shown else patience)
        if shown:
            self._pause = _TERMINAL_WAITS[1]
        self._width = 0

    def __call__(self, step: str) -> None:
        if not step:
            if self._width:
                print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)
            self._width = 0
            return
        if not self._shown or time.monotonic() < self._next:
            return
        line = f"migstats: {step}..."
        if self._on_terminal:
            print(f"\r{line:{self._width}}", end="", file=sys.stderr, flush=True)
            self._width = len(line)
        else:
            print(line, file=sys.stderr, flush=True)
        self._next = time.monotonic() + self._pause


# The line of the outermost job, and the titles of the jobs under way.
_running: ContextVar[tuple[Progress, tuple[str, ...]] | None] = ContextVar("job", default=None)


@contextmanager
def showing_progress(title: str, shown: bool | None = None) -> Iterator[None]:
    """Within the block, ``progress_step`` shows how far this job has come."""
    outer = _running.get()
    is_own = outer is None or shown is not None
    line, titles = (Progress(shown), ()) if is_own or outer is None else outer
    token = _running.set((line, (*titles, title)))
    try:
        if outer is not None and not is_own:
            progress_step()
        yield
    finally:
        _running.reset(token)
        if is_own:
            line("")


def progress_step(detail: str = "") -> None:
    running = _running.get()
    if running is not None:
        line, titles = running
        # The outermost job says what is waited for, and the next how far it has come.
        line(", ".join(filter(None, (*titles, detail)[:3])))


def counted(items: Collection[Item], noun: str) -> Iterator[Item]:
    """The items, with a step of the running job before each."""
    for k, item in enumerate(items, 1):
        progress_step(f"{noun} {k:,} of {len(items):,}")
        yield item
