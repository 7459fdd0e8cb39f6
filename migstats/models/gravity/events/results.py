"""The results of an event study."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd
from scipy import stats

from ...._support.errors import UnavailableError
from ...._support.messages import Note, set_aside_note
from ....base.coefficients import reopened
from ....base.likelihood import NOT_CONVERGED
from ....base.recorded import RecordedResults
from ....base.saving.archive import reads
from ....tables import Table
from ....tables.panel import Columns, count, facts_panel, fixed, frame_panel, p_value
from ....tables.table import Summarised


def with_intervals(means: pd.DataFrame, alpha: float = 0.05) -> pd.DataFrame:
    reach = stats.norm.isf(alpha / 2) * means["se"]
    return means.assign(lower=means["estimate"] - reach, upper=means["estimate"] + reach)


class EventStudy(Summarised, RecordedResults):
    """The effects of a policy on the log of the mean flow, as :func:`event_study` returns them.

    ``params`` has the overall effect under the policy's name, and then the formula's terms. Each
    table has the ``estimate``, its ``se``, and the ``lower`` and ``upper`` ends of a 95% interval.

    Attributes
    ----------
    nobs, df_resid : int
    cov_type : str
    """

    _kind = "event_study"
    _how_to_fit = "To fit an event study again, call migstats.event_study()."

    @property
    def converged(self) -> bool:
        """Whether the fits reached their estimates."""
        return bool(self._stored["converged"])

    @property
    def df_resid_inference(self) -> int:
        """The degrees of freedom of t and F tests: with clusters, the fewest of them less one."""
        return int(min(self._table_facts()["clusters"].values(), default=self.df_resid + 1)) - 1

    @property
    def llf(self) -> float:
        """Not available: the effects are averages, and not the parameters of one likelihood."""
        raise UnavailableError("An event study has no likelihood to compare. Use wald_test().")

    def _table_facts(self) -> dict[str, Any]:
        return dict(self._stored["facts"])

    @property
    def overall(self) -> pd.Series:
        """The mean effect over all the treated rows."""
        mean = pd.DataFrame({"estimate": self.params, "se": self.bse})
        return with_intervals(mean).iloc[0]

    @property
    def by_time(self) -> pd.DataFrame:
        """The mean effect by periods since adoption, which is 0. Negative times are the leads.

        The leads are measured from the period before adoption, whose own row is 0.
        """
        return with_intervals(self._stored["by_time"])

    @property
    def by_cohort(self) -> pd.DataFrame:
        """The mean effect by period of adoption. A cohort of one cluster has no error."""
        return with_intervals(self._stored["by_cohort"])

    @property
    def leads_test(self) -> pd.Series:
        """The F test that the leads nearest to adoption are 0: statistic, df and pvalue.

        A small p says that adopters were already parting from the others. It is NaN without leads.
        """
        return pd.Series(self._stored["leads_test"], ["statistic", "df", "pvalue"], dtype=float)

    def summary(self, alpha: float = 0.05) -> Table:
        """Summarise the study.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.
        """
        stored = self._stored
        test = self.leads_test
        facts = [
            ("Flow", stored["response"]),
            ("Observations", count(self.nobs)),
            ("Cohorts", count(len(self.by_cohort))),
            (f"P-value of {test['df']:.0f} leads", p_value(test["pvalue"])),
        ]
        panels = [facts_panel([fact for fact in facts if fact[1]]), self._coefficient_panel(alpha)]
        write = fixed(4, small=True)
        titles = "effect", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"
        formats: Columns = {
            x: (title, write) for x, title in zip(self.by_time, titles, strict=True)
        }
        for key, stub in (("by_cohort", "Adopted in"), ("by_time", "Periods since")):
            panels.append(frame_panel(with_intervals(stored[key], alpha), formats, stub=stub))
        notes = [
            Note(
                "model", f"Model: {stored['formula']}, with an effect for each cohort and period."
            ),
            Note("errors", f"Standard errors: {stored['facts']['errors']}."),
            set_aside_note(self.set_aside),
            *(Note("caution", text) for text in stored["cautions"]),
        ]
        if not self.converged:
            notes.append(NOT_CONVERGED)
        return Table(f"Event study of {stored['names'][0]}", panels, notes)


@reads("event_study")
def _read(record: dict[str, Any], namespace: Mapping[str, object]) -> EventStudy:
    return reopened(EventStudy(record), record)
