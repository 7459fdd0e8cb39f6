"""Estimated transitions between ages, and their diagnostics."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import Note, names, quote
from ..._support.options import check_alpha, check_whole
from ..._support.warnings import ConvergenceWarning, InferenceWarning, warn
from ...base.model import Model
from ...base.results import Results, nonzero
from ...numerics.arrays import Floats
from ...tables import Table
from ...tables.panel import Columns, count, facts_panel, fixed, frame_panel, label
from .bootstrap import intervals
from .censuses import Censuses
from .estimation import MobilitySettings, equations, shares_of
from .saved import CENSUSES, SETTINGS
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
        The ages that a transition starts from, youngest first. With three or more censuses, it
        has the levels ``census`` and ``age``, as has every table of the results.
    method : str
    penalty : float
        The penalty that was given, or chosen.
    pattern_penalty : float
        The penalty that ``penalty="auto"`` chose for its second stage, and otherwise 0.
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
        model: Model,
        data: Censuses,
        settings: MobilitySettings,
        matrices: Floats,
        converged: bool,
    ) -> None:
        self.model = model
        self._settings = settings
        self._matrices = matrices
        self._data = data
        self.method = settings.method
        self._converged = converged
        self.ages = data.labels(data.before)
        self.penalty = settings.penalty
        self.pattern_penalty = settings.pattern or 0.0
        self.nobs = float(self._data.counts.sum())

    @property
    def converged(self) -> bool:
        """Whether the iterations reached the estimates."""
        return self._converged

    @property
    def set_aside(self) -> dict[str, int]:
        """How many tables were left out, by reason."""
        return nonzero({"that no later table follows": len(self._data.unfollowed)})

    def _matrix(self, values: Floats) -> pd.DataFrame:
        labels = self._data.categories
        return pd.DataFrame(
            values, labels.rename("origin"), labels.rename("destination"), copy=True
        )

    def _cells(self) -> pd.MultiIndex:
        zones = self._data.categories
        start, origin, destination = np.indices(self._matrices.shape).reshape(3, -1)
        starts = [self.ages.get_level_values(k)[start] for k in range(self.ages.nlevels)]
        return pd.MultiIndex.from_arrays(
            [*starts, zones[origin], zones[destination]],
            names=[*self.ages.names, "origin", "destination"],
        )

    @property
    def params(self) -> pd.Series:
        """Every transition probability, indexed by age, origin and destination."""
        return pd.Series(self._matrices.ravel(), self._cells(), copy=True)

    def _yearly(self, places: list[int]) -> Floats:
        roots = [matrix_root(self._matrices[k], self._data.years[k]) for k in places]
        poor = [k for k, (_, gap) in zip(places, roots, strict=True) if not gap <= 0.01]
        if poor:
            warn(
                f"The yearly matrix from age {names(self.ages[poor])} is approximate: compounded, "
                "it misses a probability by more than 0.01. Smooth the fit, or use the whole span.",
                InferenceWarning,
            )
        return np.array([matrix for matrix, _ in roots])

    def transition(
        self, age: Hashable, yearly: bool = False, *, census: float | None = None
    ) -> pd.DataFrame:
        """Return the probabilities of moving between an age and the next.

        Parameters
        ----------
        age : label
            One of ``ages``.
        yearly : bool
            Return the matrix of one year: the root of the transition, less any negative entry.
        census : number, optional
            Of three or more censuses, the one at which the transition starts. By default the
            latest interval is taken.

        Returns
        -------
        DataFrame
        """
        ages = list(self.ages)
        dates = self._data.dates
        if dates is None:
            if census is not None:
                raise InputError("census= picks among three or more censuses. Leave it out.")
        elif age not in ages or census is not None:
            if census is not None and census not in list(dates[:-1]):
                raise KeyError(
                    f"No transition starts at census {quote(census)}. They start at "
                    f"{names(dates[:-1], 20)}."
                )
            age = (dates[-2] if census is None else census, age)
        if age not in ages:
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

        Smoothing biases an estimate, so a smoothed fit takes the intervals of one that is smoothed
        too little to matter, stretched to hold its own estimate. They are not centred on it.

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
        lower, upper = intervals(self._data, self._settings, self._matrices, alpha, draws, seed)
        return pd.DataFrame({"lower": lower.ravel(), "upper": upper.ravel()}, self._cells())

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
        data = self._data
        left, right, raw = self._direct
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
        table = self.diagnostics
        _, _, raw = self._direct
        cautions: dict[str, type[Warning]] = {}
        fragile = self.ages[table["condition"] > _ILL_CONDITIONED]
        if len(fragile):
            text = (
                f"The table is nearly singular at age {names(fragile)}, so small errors in it "
                "grow a thousandfold. Merge the categories that are alike."
            )
            cautions[Note("ill_conditioned", text)] = InferenceWarning
        moves = (np.maximum(raw, 0) * (1 - np.eye(raw.shape[1]))).sum(axis=2).mean(axis=1)
        noisy = self.ages[table["clipped"] > _NOISY * moves]
        if len(noisy) and not self._settings.smoothed:
            text = (
                f"At age {names(noisy)} the exact solution is far from a transition matrix: "
                "sampling noise or differences between cohorts rival the moves, and inflate them. "
                "See diagnostics; try penalty='auto' or smooth=, or wider groups."
            )
            cautions[Note("noisy", text)] = InferenceWarning
        if not self.converged:
            text = "The constrained fit did not converge. Raise maxiter=."
            cautions[Note("not_converged", text)] = ConvergenceWarning
        return cautions

    def summary(self) -> Table:
        """Set out each age's mobility and diagnostics."""
        data = self._data
        settings = self._settings
        residents = data.counts[data.before].sum(axis=1)
        if not data.renewable:
            residents = np.einsum("aii->ai", data.counts[data.before])
        moving = (self.mobility().to_numpy() * residents).sum(axis=1) / residents.sum(axis=1)
        table = self.diagnostics.assign(moving=moving)
        smoothing = [f"{settings.smooth} ages"] if settings.smooth > 1 else []
        if settings.pattern is not None:
            smoothing.append(
                f"auto: penalty {settings.penalty:.2g}, pattern {settings.pattern:.2g}"
            )
        elif settings.penalty > 0:
            smoothing.append(f"penalty {settings.penalty:g}")
        facts = [
            ("Method", self.method),
            ("Moves", "renewable" if data.renewable else "non-renewable"),
            ("Smoothing", ", ".join(smoothing) or "none"),
            ("Censuses", count(data.census.max() + 1)),
            ("Categories", count(len(data.categories))),
            ("People", count(self.nobs)),
        ]
        formats: Columns = {
            "next_age": ("To", label),
            "years": ("Years", count),
            "people": ("People", count),
            "moving": ("Moving", fixed(4)),
            "condition": ("Condition", fixed(1)),
            "negative": ("Negative", fixed(2)),
            "clipped": ("Clipped", fixed(4)),
            "misfit": ("Misfit", fixed(4)),
        }
        if not data.renewable:
            formats["violations"] = "Violations", count
        definitions = (
            "Moving: the share who change category, of those who can. Negative, clipped: the share "
            "of the direct solution's entries below zero, and their size per row. Misfit: the "
            "largest error in the next table."
        )
        notes: list[str] = [Note("definitions", definitions)]
        unfollowed = data.unfollowed
        stub = "Age"
        if data.dates is not None:
            table.index = _with_census(self.ages)
            stub = "Age (census)"
            unfollowed = _with_census(unfollowed)
        if len(unfollowed):
            text = f"No transition starts at age {', '.join(map(label, unfollowed))}."
            notes.append(Note("unfollowed", text))
        notes += self._cautions()
        panels = [facts_panel(facts), frame_panel(table, formats, stub=stub)]
        return Table("Period mobility from lifetime mobility", panels, notes)

    def _record(self) -> dict[str, Any]:
        parts = {"censuses": CENSUSES.write(self._data), "settings": SETTINGS.write(self._settings)}
        record = parts | {"matrices": self._matrices, "converged": self.converged}
        # Written only where they apply, so that other fits keep the keys that they always had.
        if self._data.dates is not None:
            record["dates"] = self._data.dates
        if self._settings.pattern is not None:
            record["pattern"] = self._settings.pattern
        return record


def _with_census(starts: pd.Index) -> pd.Index:
    return pd.Index([f"{label(age)} ({census})" for census, age in starts])


def give_warnings(results: PeriodMobilityResults) -> None:
    for text, category in results._cautions().items():
        warn(text, category)


def category_sizes(results: PeriodMobilityResults) -> pd.Series:
    return pd.Series(results._data.counts.sum(axis=(0, 1)), results._data.categories)
