"""The robust tests and the held-out scores of some models of the same flows."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from .._support.errors import LimitError
from .._support.limits import check_memory
from .._support.messages import Note, key_of
from .._support.progress import counted, showing_progress
from .._support.warnings import InferenceWarning, warn
from ..data.by_zone import ByZone
from ..numerics.families import Family
from ..tables import Table
from ..tables.panel import Columns, Panel, count, fixed, frame_panel, label
from .likelihood import NOT_CONVERGED, MeanResults, cell_models, held_out_means
from .robust import DRAWS, RobustTest, SignFlipTester
from .validation import assign_folds, held_out_table

# A model, a model that contains it, and what the second adds.
Nesting = tuple[Hashable, Hashable, str]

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


def robust_tests_of(
    fits: Mapping[Hashable, MeanResults],
    nested: Sequence[Nesting],
    draws: int,
    seed: int,
    groups: str | ByZone,
    same_offsets: bool = False,
) -> pd.DataFrame:
    if not nested:
        warn(
            "No model contains another, so there is no test. Use cross_validate().",
            InferenceWarning,
        )
    models = dict(zip(fits, cell_models(fits.values()), strict=True))
    cells = next(iter(models.values()))
    tester = SignFlipTester(cells, draws, seed, groups, same_offsets=same_offsets)
    tester.warn_of_few_zones()
    tests = {}
    with showing_progress("testing the terms"):
        # The largest models go first, since the tests of smaller ones may reuse theirs.
        for small, full, _ in counted(nested[::-1], "test"):
            tests[small, full] = tester.test(models[small], models[full])
            if not fits[small].converged:
                tests[small, full] = RobustTest(note=NOT_CONVERGED)
    found = [tests[small, full] for small, full, _ in nested]
    table = pd.DataFrame(nested, columns=["restricted", "full", "term"])
    table["statistic"] = np.array([test.statistic for test in found], dtype=float)
    table["pvalue"] = np.array([test.pvalue for test in found], dtype=float)
    supported = (table["pvalue"] <= tester.level).astype("boolean")
    table["supported"] = supported.mask(table["pvalue"].isna())
    return table.assign(note=pd.Series([test.note for test in found], dtype=object))


def held_out_scores(
    fits: Sequence[MeanResults], keys: pd.Index, folds: int, seed: int, by: str, family: Family
) -> pd.DataFrame:
    """The ``family`` gives the deviance by which the predictions are scored."""
    cells = cell_models(fits[:1])[0]
    assigned = assign_folds(cells, folds, seed, by)
    check_memory(9 * len(fits) * len(cells.y), "Cross-validation", "Merge zones or periods.")
    means = np.full((len(fits), len(cells.y)), np.nan)
    with showing_progress("cross-validating"):
        for hidden, scored in counted(assigned.splits(), "fold"):
            if not cells.y[~hidden].any():
                continue
            for row, own in zip(means, held_out_means(fits, hidden, scored), strict=True):
                row[scored] = own
    return held_out_table(cells.y, means, assigned, keys, family)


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
    size = fixed(0) if scores["deviance"].min() >= 100 else fixed(2, small=True)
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
