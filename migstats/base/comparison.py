"""What every comparison of models of the same flows shares: its table, tests and summary."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from .._support.messages import Note, names
from .._support.warnings import IdentificationWarning, ignoring
from ..data import frames
from ..data.by_zone import ByZone
from ..numerics.families import Poisson
from ..tables import Table
from ..tables.panel import Columns, Number, Panel, count, fixed, frame_panel, label, p_value
from .evidence import Nesting, evidence_table, held_out_scores, robust_tests_of
from .likelihood import (
    NOT_EXACT,
    MeanResults,
    deviance_tests,
    n_separated,
    warn_of_f_tests,
)
from .measures import share_explained, tail_probability
from .results import FitCollection


class Comparison(FitCollection[MeanResults]):
    """Poisson models of the same flows, by name."""

    _title: ClassVar[str]
    _tests_heading: ClassVar[str]
    null_deviance: float
    # Whether every model has the same offset, so that its terms alone say what it is.
    _same_offsets = False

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
            ``f_pvalue`` its p-value. On real flows both tests find terms that are not there:
            prefer :meth:`robust_tests`. A warning says when the residuals show this.
        """
        nested = self._nested()
        tests = deviance_tests([(self[small], self[full]) for small, full, _ in nested])
        if nested:
            warn_of_f_tests([self[full] for _, full, _ in nested])
        return pd.DataFrame(nested, columns=["restricted", "full", "term"]).join(tests)

    @frames.takes_frames(groups=frames.labelled)
    def robust_tests(
        self, draws: int = 999, seed: int = 0, groups: str | ByZone = "pair"
    ) -> pd.DataFrame:
        """Test the nested pairs of models by flipping the signs of residuals.

        The test holds when shocks last for years, are shared by both directions and grow with
        the flow, as those of real flows do.

        Parameters
        ----------
        draws : int
            The number of random sets of signs. The least p-value is one over ``draws + 1``.
        seed : int
            The same seed gives the same p-values.
        groups : "pair", or a Series or dict by zone
            The cells that flip together: those of a pair of zones in both directions or, given
            each zone's region, those of a pair of regions. Use regions to test a regressor that
            is smooth in space.

        Returns
        -------
        DataFrame
            The rows of :meth:`lr_tests`, with ``restricted``, ``full``, ``term``, ``statistic``
            and ``pvalue``. ``supported`` says whether p is at most 0.05, or 0.01 with five to
            seven zones. Where there is no valid test, p is NaN and ``note`` says why.

        Notes
        -----
        A term that is a change over time is tested with an effect for each series, the cells that
        differ only in their period, in both models. ``note`` says so too.

        Examples
        --------
        >>> import migstats as ms
        >>> data = ms.datasets.canada_shocks.load_pandas().data
        >>> tests = ms.compare_variants(data).robust_tests().set_index(["restricted", "full"])
        >>> tests.loc[[(15, 17), (16, 17)], ["term", "supported"]].to_numpy().tolist()
        [['jt', True], ['it', False]]
        """
        return robust_tests_of(self, self._nested(), draws, seed, groups, self._same_offsets)

    def cross_validate(self, folds: int = 5, seed: int = 0, *, by: str = "block") -> pd.DataFrame:
        """Rank the models by how well they predict flows that were left out of the fit.

        Parameters
        ----------
        folds : int
            The number of refits of each model.
        seed : int
            The same seed gives the same folds.
        by : {"block", "pair", "origin", "period"}
            What a fold leaves out: a block of periods of each pair; whole pairs; whole origins;
            or one of the last ``folds`` periods, with all that follow it. A model with effects of
            pairs, origins or periods cannot predict new ones, and then has no score.

        Returns
        -------
        DataFrame
            Indexed as ``table``. ``deviance`` is the mean over the ``nobs`` held-out cells,
            ``difference`` its excess over the best model's, and ``se`` the error of that
            difference, clustered by pair or by origin. ``rmse``, ``mae`` and ``cpc`` are of the
            same cells.

        Notes
        -----
        This ranks prediction, not truth: lasting shocks reward a term that only tracks them.
        In the deviance, a prediction below a tenth of a move counts as a tenth.

        Examples
        --------
        >>> import migstats as ms
        >>> data = ms.datasets.canada_shocks.load_pandas().data
        >>> ms.compare_variants(data).cross_validate().shape
        (17, 7)
        """
        return held_out_scores(list(self.values()), self.table.index, folds, seed, by, Poisson())

    def evidence(self, *, draws: int = 999, folds: int = 5, seed: int = 0) -> Table:
        """Set out the robust tests and the held-out scores.

        Parameters
        ----------
        draws, folds, seed : int
            As in :meth:`robust_tests` and :meth:`cross_validate`.

        Returns
        -------
        Table
        """
        # The table says which models have no score.
        with ignoring(IdentificationWarning):
            scores = self.cross_validate(folds, seed).join(self.table[["terms", "explained"]])
        return evidence_table(self.robust_tests(draws, seed), scores, self._noun)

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
