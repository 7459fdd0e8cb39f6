"""What every comparison of models of the same flows shares: its table, tests and summary."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from .._support.messages import Note, names
from ..tables import Table
from ..tables.panel import Columns, Number, Panel, count, fixed, frame_panel, label, p_value
from .likelihood import NOT_EXACT, MeanResults, deviance_tests, n_separated
from .measures import share_explained, tail_probability
from .results import FitCollection

# A model, a model that contains it, and what the second adds.
Nesting = tuple[Hashable, Hashable, str]


class Comparison(FitCollection[MeanResults]):
    """Poisson models of the same flows, by name."""

    _title: ClassVar[str]
    _tests_heading: ClassVar[str]
    null_deviance: float

    @abstractmethod
    def _described(self) -> pd.DataFrame:
        """The ``terms`` of each model, and any ``group``."""

    @abstractmethod
    def _nested(self) -> list[Nesting]:
        """The pairs of models that are to be tested."""

    @abstractmethod
    def _notes(self, null_deviance: str) -> list[str]:
        """The first notes of the summary."""

    def _further_panels(self) -> list[Panel]:
        return []

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each model: terms, deviance, df_resid, pvalue, aic, bic, and more.

        ``explained`` is the share of the constant model's deviance that the model removes.
        ``n_boundary`` counts the cells fitted as zero; ``df_exact`` and ``converged`` are those
        of the model's results.
        """
        frame = self._described().set_axis(pd.Index(list(self), name=self._noun))
        fits = self._fits.values()
        for name in ("deviance", "df_resid"):
            frame[name] = [getattr(fit, name) for fit in fits]
        frame["pvalue"] = tail_probability(frame["deviance"], frame["df_resid"])
        frame["aic"] = [fit.aic for fit in fits]
        frame["bic"] = [fit.bic for fit in fits]
        frame["explained"] = share_explained(frame["deviance"], self.null_deviance)
        frame["n_boundary"] = [n_separated(fit) for fit in fits]
        for name in ("df_exact", "converged"):
            frame[name] = [getattr(fit, name) for fit in fits]
        return frame

    def lr_tests(self) -> pd.DataFrame:
        """Test the nested pairs of models; among Ledent's variants, those one term apart.

        Returns
        -------
        DataFrame
            ``restricted`` and ``full`` are models, and ``term`` is what the full one adds.
            ``statistic``, ``df`` and ``pvalue`` are the likelihood-ratio test. ``f_statistic``
            is the statistic per degree of freedom over the full model's ``dispersion``, and
            ``f_pvalue`` its p-value; prefer it, since flows are overdispersed.
        """
        nested = self._nested()
        tests = deviance_tests([(self[small], self[full]) for small, full, _ in nested])
        return pd.DataFrame(nested, columns=["restricted", "full", "term"]).join(tests)

    def summary(self, *, tests: bool = False) -> Table:
        """Set out the comparison as in Ledent's Table 1.

        Parameters
        ----------
        tests : bool
            Add the tests of ``lr_tests`` as a second panel.

        Returns
        -------
        Table
        """
        table = self.table
        counted = ~table["df_exact"]
        marked = [
            Number(f"~{count(df)}" if mark else count(df))
            for df, mark in zip(table["df_resid"], counted, strict=True)
        ]
        size = fixed(0 if table["deviance"].max() >= 1e4 else 2)
        formats: Columns = {
            "group": ("Group", label),
            "terms": ("Terms", label),
            "deviance": ("G²", size),
            "df": ("df", Number),
            "pvalue": ("p", p_value),
            "explained": ("Explained (%)", lambda share: fixed(1)(100 * share)),
            "aic": ("AIC", size),
            "bic": ("BIC", size),
        }
        shown = table.assign(df=marked)
        rules = []
        if "group" in table:
            rules = np.flatnonzero(table["group"] != table["group"].shift())[1:].tolist()
        else:
            # Formulas are too long for a column; the notes give them.
            del formats["group"], formats["terms"]
        panels = [frame_panel(shown, formats, stub=self._noun.capitalize(), rules=rules)]
        panels += self._further_panels()
        notes = self._notes(size(self.null_deviance))
        if tests and not self._nested():
            notes.append(Note("no_tests", "No model is nested in another, so there are no tests."))
        elif tests:
            columns: Columns = {
                "restricted": ("From", label),
                "full": ("To", label),
                "term": ("Adds", label),
                "statistic": ("Fall in G²", size),
                "df": ("df", count),
                "pvalue": ("p", p_value),
                "f_statistic": ("F", fixed(2)),
                "f_pvalue": ("p of F", p_value),
            }
            lr_tests = self.lr_tests()
            panels.append(frame_panel(lr_tests, columns, stub=None, heading=self._tests_heading))
            meaning = "F: fall in G² per degree of freedom, over the larger model's dispersion."
            notes.append(Note("f_test", meaning))
        boundary = self._named(table["n_boundary"] > 0)
        if boundary:
            text = f"Some cells are fitted as zero, and left out of df, in {boundary}."
            notes.append(Note("boundary", text))
        if counted.any():
            notes.append(Note("not_exact", f"~ {NOT_EXACT}"))
        failed = self._named(~table["converged"])
        if failed:
            notes.append(Note("not_converged", f"Not converged, and not the estimates: {failed}."))
        return Table(self._title, panels, notes)

    def _named(self, chosen: pd.Series) -> str:
        keys = self.table.index[chosen]
        return f"{self._noun}{'s' * (len(keys) > 1)} {names(keys, 17)}" if len(keys) else ""
