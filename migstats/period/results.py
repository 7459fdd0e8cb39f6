"""Estimated transitions between ages, and their diagnostics."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..base.model import FlowModel
from ..base.results import Results
from ..core.messages import names, quote
from ..core.options import check_alpha, check_whole
from ..core.warnings import ConvergenceWarning, InferenceWarning, warn
from ..numerics.arrays import Floats
from ..tables import Table
from ..tables.panel import Columns, count, facts_panel, fixed, frame_panel, label
from .bootstrap import resampled_transitions
from .censuses import Censuses
from .estimation import Settings, equations, shares_of
from .records import CENSUSES, SETTINGS
from .stochastic import matrix_root

_ROUNDING = 1e-10
_ILL_CONDITIONED = 1000
# The direct solution's negative entries, as a share of its moves, past which noise prevails.
_NOISY = 0.25


class PeriodMobilityResults(Results):
    """The transition from each age to the next. Matrices have origins in rows.

    Attributes
    ----------
    ages : Index
        The ages that a transition starts from, youngest first.
    method : str
    converged : bool
    nobs : float
        The people in the tables.

    References
    ----------
    Dionne, C., "Estimation de matrices de mobilité du moment à partir de matrices de mobilité
    résultante", Bureau de la statistique du Québec.

    Examples
    --------
    >>> import migstats as ms
    >>> import pandas as pd
    >>> young = pd.DataFrame([[950, 50], [20, 980]], ["N", "S"], ["N", "S"])
    >>> older = pd.DataFrame([[900, 100], [45, 955]], ["N", "S"], ["N", "S"])
    >>> model = ms.PeriodMobility({"0-4": young, "5-9": older})
    >>> model.fit().mobility().loc["0-4"].round(3).tolist()
    [0.054, 0.027]
    """

    _kind = "period_mobility"

    def __init__(
        self,
        model: FlowModel,
        data: Censuses,
        settings: Settings,
        matrices: Floats,
        converged: bool,
    ) -> None:
        self.model, self._settings, self._matrices = model, settings, matrices
        self._data = data
        self.method, self.converged = settings.method, converged
        self.ages = self._data.ages[self._data.before].rename("age")
        self.nobs = float(self._data.counts.sum())

    def _matrix(self, values: Floats) -> pd.DataFrame:
        labels = self._data.categories
        return pd.DataFrame(
            values, labels.rename("origin"), labels.rename("destination"), copy=True
        )

    def _cells(self) -> pd.MultiIndex:
        levels = [self.ages, self._data.categories, self._data.categories]
        return pd.MultiIndex.from_product(levels, names=["age", "origin", "destination"])

    @property
    def params(self) -> pd.Series:
        """Every transition probability, indexed by age, origin and destination."""
        return pd.Series(self._matrices.ravel(), self._cells(), copy=True)

    def _yearly(self, places: list[int]) -> Floats:
        roots = [matrix_root(self._matrices[k], self._data.years[k]) for k in places]
        if poor := [k for k, (_, gap) in zip(places, roots, strict=True) if not gap <= 0.01]:
            warn(
                f"The yearly matrix from age {names(self.ages[poor])} is approximate: compounded, "
                "it misses a probability by more than 0.01. Smooth the fit, or use the whole span.",
                InferenceWarning,
            )
        return np.array([matrix for matrix, _ in roots])

    def transition(self, age: Hashable, yearly: bool = False) -> pd.DataFrame:
        """Return the probabilities of moving between an age and the next.

        Parameters
        ----------
        age : label
            One of ``ages``.
        yearly : bool
            Return the matrix of one year: the root of the transition, less any negative entry.

        Returns
        -------
        DataFrame
        """
        if age not in (ages := list(self.ages)):
            raise KeyError(
                f"No transition starts at age {quote(age)}. They start at {names(ages, 20)}."
            )
        place = ages.index(age)
        return self._matrix(self._yearly([place])[0] if yearly else self._matrices[place])

    @property
    def from_birth(self) -> pd.DataFrame:
        """The transition from birth to the youngest age: that age's table, in the last census."""
        return self._matrix(shares_of(self._data.counts[self._data.census.argmax()]))

    def mobility(self, yearly: bool = False) -> pd.DataFrame:
        """Return the probability of leaving each category (columns) at each age (rows).

        Parameters
        ----------
        yearly : bool
            Give the probability for one year, in place of the whole span between two ages.
        """
        matrices = self._yearly(list(range(len(self.ages)))) if yearly else self._matrices
        leaving = 1 - np.einsum("aii->ai", matrices)
        return pd.DataFrame(leaving, self.ages, self._data.categories.rename("origin"))

    def conf_int(self, alpha: float = 0.05, *, draws: int = 500, seed: int = 0) -> pd.DataFrame:
        """Bootstrap the probabilities, by resampling the people of each age and origin.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% percentile intervals.
        draws : int
            The number of resamples.
        seed : int
            The same seed gives the same intervals.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, indexed like ``params``.
        """
        check_alpha(alpha)
        draws = check_whole(draws, "draws", 2)
        sample = resampled_transitions(self._data, self._settings, draws, seed)
        lower, upper = np.quantile(sample.reshape(len(sample), -1), [alpha / 2, 1 - alpha / 2], 0)
        return pd.DataFrame({"lower": lower, "upper": upper}, self._cells())

    @cached_property
    def _violations(self) -> Floats:
        shares = shares_of(self._data.counts)
        change = shares[self._data.after] - shares[self._data.before]
        wrong_way = np.where(np.eye(change.shape[1], dtype=bool), change, -change)
        return np.where(wrong_way > _ROUNDING, change, 0.0)

    def violations(self) -> pd.DataFrame:
        """List the cells of the observed tables that non-renewable moves cannot produce.

        Returns
        -------
        DataFrame
            ``age``, ``origin``, ``destination`` and the ``change`` in the share by the next age:
            a rise among those still in their origin, or a fall anywhere else.
        """
        changes = pd.Series(self._violations.ravel(), self._cells(), name="change")
        return changes[changes != 0].reset_index()

    @cached_property
    def _direct(self) -> tuple[Floats, Floats, Floats]:
        left, right = equations(self._data, self._data.counts, self._settings.smooth)
        return left, right, np.asarray(np.linalg.solve(left, right))

    @property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each age.

        ``next_age``, ``years`` and ``people`` describe the transition. ``condition`` is the
        condition number of its table. In the direct solution, ``negative`` is the share of
        entries below zero and ``clipped`` their size, per row. ``misfit`` is the largest error in
        the next table. Non-renewable moves add the number of ``violations``.
        """
        data, (left, right, raw) = self._data, self._direct
        below = raw < -_ROUNDING
        columns = {
            "next_age": data.ages[data.after],
            "years": data.years,
            "people": data.counts[data.before].sum(axis=(1, 2)),
            "condition": np.linalg.cond(left),
            "negative": below.mean(axis=(1, 2)),
            "clipped": np.abs(raw * below).sum(axis=2).mean(axis=1),
            "misfit": np.abs(left @ self._matrices - right).max(axis=(1, 2)),
        }
        if not data.renewable:
            columns["violations"] = np.count_nonzero(self._violations, axis=(1, 2))
        return pd.DataFrame(columns, self.ages)

    def _cautions(self) -> dict[str, type[Warning]]:
        table, raw = self.diagnostics, self._direct[2]
        cautions: dict[str, type[Warning]] = {}
        if len(fragile := self.ages[table["condition"] > _ILL_CONDITIONED]):
            cautions[
                f"The table is nearly singular at age {names(fragile)}, so small errors in it "
                "grow a thousandfold. Merge the categories that are alike."
            ] = InferenceWarning
        moves = (np.maximum(raw, 0) * (1 - np.eye(raw.shape[1]))).sum(axis=2).mean(axis=1)
        noisy = self.ages[table["clipped"] > _NOISY * moves]
        if len(noisy) and self._settings.smooth == 1 and not self._settings.penalty:
            cautions[
                f"At age {names(noisy)} the exact solution is far from a transition matrix: "
                "sampling noise or differences between cohorts rival the moves, and inflate them. "
                "See diagnostics; try penalty= or smooth=, or wider groups."
            ] = InferenceWarning
        if not self.converged:
            cautions["The constrained fit did not converge. Raise maxiter=."] = ConvergenceWarning
        return cautions

    def summary(self) -> Table:
        """Set out each age's mobility and diagnostics."""
        data, settings = self._data, self._settings
        residents = data.counts[data.before].sum(axis=1)
        if not data.renewable:
            residents = np.einsum("aii->ai", data.counts[data.before])
        moving = (self.mobility().to_numpy() * residents).sum(axis=1) / residents.sum(axis=1)
        table = self.diagnostics.assign(moving=moving)
        smoothing = [f"{settings.smooth} ages"] if settings.smooth > 1 else []
        if settings.penalty > 0:
            smoothing.append(f"penalty {settings.penalty:g}")
        facts = [
            ("Method", self.method),
            ("Moves", "renewable" if data.renewable else "non-renewable"),
            ("Smoothing", ", ".join(smoothing) or "none"),
            ("Censuses", count(data.census.max() + 1)),
            ("Categories", count(len(data.categories))),
            ("People", count(self.nobs)),
        ]
        formats: Columns = {"next_age": ("To", label), "years": ("Years", count)}
        formats |= {"people": ("People", count), "moving": ("Moving", fixed(4))}
        formats |= {"condition": ("Condition", fixed(1)), "negative": ("Negative", fixed(2))}
        formats |= {"clipped": ("Clipped", fixed(4)), "misfit": ("Misfit", fixed(4))}
        if not data.renewable:
            formats["violations"] = "Violations", count
        notes = [
            "Moving: the share who change category, of those who can. Negative, clipped: the share "
            "of the direct solution's entries below zero, and their size per row. Misfit: the "
            "largest error in the next table."
        ]
        if data.census.any() and len(data.unfollowed):
            notes.append(f"No transition starts at age {', '.join(map(label, data.unfollowed))}.")
        notes += self._cautions()
        panels = [facts_panel(facts), frame_panel(table, formats, stub="Age")]
        return Table("Period mobility from lifetime mobility", panels, notes)

    def _record(self) -> dict[str, Any]:
        parts = {"censuses": CENSUSES.write(self._data), "settings": SETTINGS.write(self._settings)}
        return parts | {"matrices": self._matrices, "converged": self.converged}


def give_warnings(results: PeriodMobilityResults) -> None:
    for text, category in results._cautions().items():
        warn(text, category)


def category_sizes(results: PeriodMobilityResults) -> pd.Series:
    return pd.Series(results._data.counts.sum(axis=(0, 1)), results._data.categories)
