"""Showing that a long job is under way."""

from __future__ import annotations

import sys
import time

_PATIENCE = 2.0
_PAUSE = 0.2


class Progress:
    """One line on the standard error stream, rewritten at each step. An empty step clears it.

    By default it shows on a terminal only. A ``patient`` one shows anywhere, but only once the
    job has taken a few seconds.
    """

    def __init__(self, shown: bool | None, *, patient: bool = False) -> None:
        self._shown = (patient or sys.stderr.isatty()) if shown is None else shown
        self._pause = _PAUSE if patient else 0.0
        self._next = time.monotonic() + (_PATIENCE if patient and shown is None else 0.0)
        self._width = 0

    def __call__(self, step: str) -> None:
        due = time.monotonic() >= self._next if step else self._width > 0
        if self._shown and due:
            line = f"migstats: {step}..." if step else ""
            print(f"\r{line:{self._width}}", end="" if step else "\r", file=sys.stderr, flush=True)
            self._width, self._next = len(line), time.monotonic() + self._pause
