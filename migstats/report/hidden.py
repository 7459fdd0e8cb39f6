"""Filling the hidden counts of a report's flows, before anything else is made of them."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import pandas as pd

from .._support.errors import InputError
from .._support.messages import without_notes
from .._support.warnings import InferenceWarning, ignoring
from ..data.columns import flow_column, time_column
from ..formula.parsing import as_code
from ..models.gravity.hidden.filling import fill_suppressed
from ..models.gravity.hidden.results import FilledFlows
from .inputs import ENDS, Inputs
from .page import Page
from .wording import without_headings


def fill(plain: Inputs, whole: Inputs, below: int, hidden: str) -> FilledFlows:
    """``plain`` is gathered from the flows alone, and ``whole`` with all else, names included."""
    rows = plain.rows
    time = time_column(rows, None)
    by_period = "" if plain.periods is None or time is None else f":{as_code(time)}"
    axes = [] if plain.detail is None else plain.detail.columns.drop([*ENDS, "flow"])
    effects = [*(end + by_period for end in ENDS), *map(as_code, axes)]
    pairs = None
    if whole.pairs is not None:
        pairs = whole.pairs["distance"].rename(dict(zip(whole.zones, plain.zones, strict=True)))
        rows = rows if "distance" in rows else rows.join(pairs, on=ENDS)
        pairs = pairs.reset_index()
    flow = as_code(flow_column(rows, None))
    absorbed = " + ".join(effects)
    options: dict[str, Any] = {"hidden": hidden, "pairs": pairs, "eval_env": {}}
    # A report takes no totals, and its finding says what follows from that.
    with ignoring(InferenceWarning):
        if pairs is not None:
            # Absent cells may have no distance. Any other refusal comes again below.
            with suppress(InputError):
                with_distance = f"{flow} ~ np.log(distance) | {absorbed}"
                return fill_suppressed(with_distance, rows, below, **options)
        return fill_suppressed(f"{flow} ~ 1 | {absorbed}", rows, below, **options)


def filled_data(filled: FilledFlows, given: pd.DataFrame) -> pd.DataFrame:
    """Without the distances that were joined to it for the fit."""
    data = filled.data
    return data.drop(columns=[name for name in ["distance"] if name in data and name not in given])


def hidden_counts(page: Page, filled: FilledFlows, below: int, can_add: bool) -> None:
    """``can_add`` says whether the table's totals, which are over all periods, mean anything."""
    found = (
        f"{filled.hidden.sum():,} cells hid a count under {below:,}. Each was given its expected "
        "count from a gravity model, and every figure on this page includes those. The fills rest "
        "on that model alone, so the intervals on this page may be far too narrow."
    )
    page.finding("Hidden counts", found)
    if not can_add:
        return
    summary = filled.summary()
    # The cautions name Python's arguments.
    summary.notes = without_notes(summary.notes, "caution")
    page.table("The hidden counts, filled", without_headings(summary), found)
