"""The robust tests and the held-out scores of some models, as a table."""

from __future__ import annotations

import pandas as pd

from .._support.errors import LimitError
from .._support.messages import Note, key_of
from ..tables import Table
from ..tables.panel import Columns, Panel, count, fixed, frame_panel, label
from .robust import DRAWS

# Reports and commands take fewer draws above the first of these numbers of cells, and give no
# evidence above the second, so that they never wait more than about half a minute for it.
_FULL_DRAWS_CELLS = 200_000
_MOST_CELLS = 4_000_000
_FEWER_DRAWS = 199


def affordable_draws(n_cells: int) -> int:
    if n_cells > _MOST_CELLS:
        raise LimitError(
            f"Testing and cross-validating {n_cells:,} cells takes minutes. Merge zones, or call "
            "evidence() on the result of compare_variants() in Python."
        )
    return DRAWS if n_cells <= _FULL_DRAWS_CELLS else _FEWER_DRAWS


def tests_panel(tests: pd.DataFrame, heading: str = "") -> Panel:
    verdicts = tests["supported"].map({True: "yes", False: "no"}).astype(object).fillna("no test")
    formats: Columns = {
        "restricted": ("From", label),
        "full": ("To", label),
        "term": ("Adds", label),
        "pvalue": ("p", fixed(3)),
        "supported": ("Supported", label),
    }
    return frame_panel(tests.assign(supported=verdicts), formats, stub=None, heading=heading)


def scores_panel(scores: pd.DataFrame, stub: str, heading: str = "") -> Panel:
    size = fixed(0 if scores["deviance"].min() >= 100 else 2)
    formats: Columns = {
        "terms": ("Terms", label),
        "deviance": ("Held-out deviance", size),
        "difference": ("Over the best", size),
        "se": ("std err", size),
        "cpc": ("CPC", fixed(3)),
        "explained": ("Explained (%)", lambda share: fixed(1)(100 * share)),
    }
    shown = {name: how for name, how in formats.items() if name in scores}
    return frame_panel(scores, shown, stub=stub, heading=heading)


def notes_on_tests(tests: pd.DataFrame) -> list[str]:
    """Each distinct remark, with the terms that it is about."""
    notes: list[str] = []
    for note in dict.fromkeys(filter(None, tests["note"])):
        terms = ", ".join(dict.fromkeys(tests.loc[tests["note"] == note, "term"]))
        notes.append(Note(key_of(note) or "test", f"{terms}: {note}"))
    return notes


def evidence_table(tests: pd.DataFrame, scores: pd.DataFrame, noun: str) -> Table:
    if noun != "variant":
        # Formulas are too long for a column.
        scores = scores.drop(columns="terms")
    panels = [scores_panel(scores, noun.capitalize(), "Prediction of flows left out of the fit")]
    held_out = (
        f"Held-out deviance: the mean over {count(scores['nobs'].max())} cells, each predicted "
        "without its block of periods. Lower is better."
    )
    notes: list[str] = [Note("held_out", held_out)]
    if scores["deviance"].isna().any():
        blank = "A model without a score has effects that the cells left in do not give."
        notes.append(Note("no_score", blank))
    if len(tests):
        panels.insert(0, tests_panel(tests, "Robust tests"))
        meaning = "p: from flipping the signs of each pair's residuals, which allows for shocks."
        notes = [Note("robust_test", meaning), *notes_on_tests(tests), *notes]
    return Table(f"Evidence on the {noun}s", panels, notes)
