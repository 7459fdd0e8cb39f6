"""A table whose hidden counts have been filled."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...._support.messages import Note, set_aside_note
from ...._support.options import check_whole
from ....base.likelihood import NOT_CONVERGED
from ....base.results import Results
from ....base.saving.archive import reads
from ....data.columns import own_copy
from ....numerics.censoring import draw_counts
from ....tables import Table
from ....tables.panel import Columns, count, facts_panel, fixed, frame_panel
from ....tables.table import Summarised


class FilledFlows(Summarised, Results):
    """A table with an expected count in each hidden cell, as :func:`fill_suppressed` gives it.

    Attributes
    ----------
    alpha : float
        The dispersion of the negative binomial, in the variance μ + αμ².
    slopes : DataFrame
        The formula's Poisson slopes with the hidden cells as ``zeros``, as ``unknown`` and
        ``filled``, and the ``censored`` negative binomial's own.
    unmet : DataFrame
        Each total that could not be met: its ``end`` and ``zone``, the ``total``, and what the
        ``filled`` table has.
    """

    _kind = "filled_flows"

    def __init__(self, record: Mapping[str, Any]) -> None:
        self._stored = dict(record)
        self.alpha = float(record["alpha"])
        self.slopes = record["slopes"].copy()
        self.unmet = record["unmet"].copy()

    @property
    def converged(self) -> bool:
        """Whether the censored model reached its estimates."""
        return bool(self._stored["converged"])

    @property
    def set_aside(self) -> dict[str, int]:
        """How many rows the model left out, by reason. They stay in ``data``."""
        return dict(self._stored["set_aside"])

    def _record(self) -> dict[str, Any]:
        return self._stored

    @property
    def data(self) -> pd.DataFrame:
        """The data with the expected counts. Rows that were absent come last."""
        return own_copy(self._stored["data"])

    @property
    def hidden(self) -> pd.Series:
        """Whether each row of ``data`` was filled."""
        return pd.Series(self._stored["kinds"] >= 0, self._stored["data"].index)

    def draw(self, seed: int = 0) -> pd.DataFrame:
        """Return the data with a random whole count in each hidden cell.

        Expected counts are more even than real ones, so use draws for the Gini and its kin, and
        for anything that counts zeros. A draw meets any totals on average, and not exactly.

        Parameters
        ----------
        seed : int
            The same seed gives the same counts.

        Returns
        -------
        DataFrame
        """
        rng = np.random.default_rng(check_whole(seed, "seed", 0))
        data = self._stored["data"]
        flow = self._stored["flow"]
        flows = data[flow].to_numpy(copy=True)
        for kind, (least, greatest) in enumerate(self._stored["intervals"]):
            own = self._stored["kinds"] == kind
            flows[own] = draw_counts(flows[own], (least, greatest), self.alpha, rng)
        return data.assign(**{flow: flows})

    def summary(self) -> Table:
        """Say how much was filled, and how that changes the slopes."""
        stored = self._stored
        flows = stored["data"][stored["flow"]]
        filled = flows[stored["kinds"] >= 0]
        least, lowest = stored["intervals"][0]
        highest = stored["intervals"][-1][1]
        greatest = f"{highest}" if lowest == highest else f"between {lowest} and {highest}"
        facts = [
            ("Cells filled", count(len(filled))),
            ("Share of cells (%)", fixed(1)(100 * len(filled) / stored["nobs"])),
            ("Hidden counts", f"{least} to {greatest}"),
            ("Moves filled", count(round(filled.sum()))),
            ("Share of moves (%)", fixed(1)(100 * filled.sum() / stored["total"])),
            ("Alpha", fixed(4, small=True)(self.alpha)),
        ]
        panels = [facts_panel(facts)]
        write = fixed(4, small=True)
        titles = {"zeros": "As zeros", "unknown": "As unknown", "filled": "Filled"}
        formats: Columns = {key: (title, write) for key, title in titles.items()}
        if len(self.slopes):
            heading = "Poisson slopes, by what is made of the hidden cells"
            panels.append(frame_panel(self.slopes, formats, heading=heading))
        notes = [Note("model", f"Model: {stored['formula']}"), set_aside_note(self.set_aside)]
        notes += [Note("caution", text) for text in stored["cautions"]]
        if not self.converged:
            notes.append(NOT_CONVERGED)
        return Table("Hidden counts, filled", panels, notes)


@reads("filled_flows")
def _read(record: dict[str, Any], namespace: Mapping[str, object]) -> FilledFlows:
    return FilledFlows(record)
