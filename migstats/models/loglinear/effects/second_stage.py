"""Ledent's second stage: the regression of effects on the traits of zones and periods."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...._support.errors import InputError, UnavailableError
from ...._support.messages import Note, names, plural, set_aside_note
from ...._support.warnings import DataWarning, warn
from ....base.coefficients import reopened
from ....base.recorded import RecordedResults
from ....base.saving.archive import reads
from ....data.columns import column, describe_rows
from ....formula.design import Design
from ....formula.evaluation import columns_used
from ....formula.parsing import Formula, category_column
from ....numerics.arrays import Bools, Term
from ....numerics.rank import independent_in_order
from ....numerics.serial import fit_series
from ....tables import Table
from ....tables.panel import count, facts_panel, fixed

# With fewer zones, leaving one out says too little about the errors.
_FEWEST_ZONES = 5
_TERMS: dict[str, list[Term]] = {
    "push": [(0, 2), (0,)],
    "pull": [(1, 2), (1,)],
    "time": [(2,)],
    "origin": [(0,)],
    "destination": [(1,)],
    "origin_time": [(0, 2)],
    "destination_time": [(1, 2)],
}


class SecondStageResults(RecordedResults):
    """A regression of the logs of effects, as :meth:`Effects.regress` returns it.

    ``set_aside`` gives the number of effects left out, by reason.

    Attributes
    ----------
    nobs, df_resid : int
    sigma, rho : float
        The standard deviation of the equation's own error, and its correlation from one period
        to the next; ``rho`` is NaN with fewer than three periods.
    sampling_share : float
        The effects' mean sampling variance, as a share of the whole error's variance.
    absorbed : list of str
        The axes that have a constant for each level.
    """

    _kind = "second_stage"
    _use_t = True
    _how_to_fit = "A second stage is fitted by effects.regress(formula, data)."

    def __init__(self, record: Mapping[str, Any]) -> None:
        super().__init__(record)
        self.sigma, self.rho, self.sampling_share = map(float, record["error"])
        self.absorbed = list(record["absorbed"])

    @property
    def converged(self) -> bool:
        """Always true, since the error's parameters are sought within bounds."""
        return True

    @property
    def df_resid_inference(self) -> int:
        """The degrees of freedom of t and F tests: with the jackknife, the zones less one."""
        return int(self._stored["df_inference"])

    @property
    def llf(self) -> float:
        """Not available: restricted likelihoods of different formulas cannot be compared."""
        raise UnavailableError("A second stage has no likelihood to compare. Use wald_test().")

    def _terms_of_params(self) -> list[str]:
        return list(self._stored["terms"])

    def _table_facts(self) -> dict[str, Any]:
        return {"estimator": "GLS", "errors": self.cov_type, "absorbed": self.absorbed}

    def summary(self, alpha: float = 0.05) -> Table:
        """Summarise the regression.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.
        """
        facts = [
            ("Effect", self.model.endog_names),
            ("Observations", count(self.nobs)),
            ("Equation's error", fixed(4, small=True)(self.sigma)),
            ("Serial correlation", fixed(3)(self.rho)),
            ("Sampling share of variance", fixed(3)(self.sampling_share)),
        ]
        notes = [
            Note("errors", f"Standard errors: {self.cov_type}."),
            set_aside_note(self.set_aside, "effect"),
        ]
        if self.absorbed:
            text = f"Each {' and each '.join(self.absorbed)} has a constant of its own."
            notes.append(Note("absorbed", text))
        panels = [facts_panel([fact for fact in facts if fact[1]]), self._coefficient_panel(alpha)]
        return Table("Regression of effects", panels, notes)


@reads("second_stage")
def read_second_stage(record: dict[str, Any], namespace: Mapping[str, Any]) -> SecondStageResults:
    return reopened(SecondStageResults(record), record)


def chosen_effect(formula: Formula, terms: Sequence[Term], has_time: bool) -> tuple[str, Term]:
    name = re.sub(r"^(?:np\.)?log\((.*)\)$", r"\1", formula.response.strip())
    if name not in _TERMS:
        raise InputError(f"Before '~', name one of the effects {names(_TERMS, 7)}, not {name!r}.")
    if formula.offsets or formula.absorbed:
        raise InputError("Leave out offsets and '|': zones and periods get constants as needed.")
    for term in _TERMS[name]:
        if term in terms and (has_time or 2 not in term):
            return name, term
    raise InputError(f"The model has no {name!r} effect. Refit with its term, and with time=.")


def _matched(
    levels: pd.MultiIndex, data: pd.DataFrame, keys: list[str], used: list[str]
) -> tuple[pd.DataFrame, Bools]:
    """The row of the data for each effect, and whether it has one."""
    for key in keys:
        column(data, key)
    data = data[list(dict.fromkeys([*keys, *used]))].drop_duplicates()
    given = pd.MultiIndex.from_frame(data[keys].astype(object))
    twice = given[given.duplicated() & given.isin(levels)].unique()
    if len(twice):
        raise InputError(
            f"The data have differing rows for {names(twice)}. Give one row for each "
            f"{' and '.join(keys)}, averaging if need be."
        )
    single = ~given.duplicated()
    rows = given[single].get_indexer(levels)
    return data[single].iloc[rows], rows >= 0


def _named(levels: pd.MultiIndex, lost: Bools) -> str:
    """Whole zones and periods first, and then single effects."""
    parts = []
    rest = lost.copy()
    for name in levels.names:
        labels = levels.get_level_values(name)
        whole = ~labels.isin(labels[~lost])
        if whole.any():
            parts.append(f"{name} {names(labels[whole].unique(), 12)}")
        rest &= ~whole
    if rest.any():
        parts.append(names(levels[rest]))
    return "; ".join(parts)


def _usable(effect: pd.DataFrame, rows: pd.DataFrame, found: Bools) -> tuple[Bools, dict[str, int]]:
    """The effects that can be regressed, and how many of the others there are, by reason."""
    levels = effect.index
    kept = effect["value"].notna().to_numpy(copy=True)
    set_aside = {}
    for reason, sound in {
        "without a positive estimate": (effect > 0)["value"] & effect["log_std_err"].notna(),
        "without a row in the data": found,
        "with a missing value": rows.notna().all(axis=1),
    }.items():
        lost = kept & ~np.asarray(sound)
        if lost.any():
            set_aside[reason] = int(lost.sum())
            kept = kept & ~lost
            text = f"Set aside {plural(set_aside[reason], 'effect')} {reason}"
            warn(f"{text}: {_named(levels, lost)}. Check the labels and values.", DataWarning)
    if kept.sum() < 3:
        raise InputError("Fewer than three effects have complete data. Fill the missing values.")
    return kept, set_aside


def regress_effect(
    response: str,
    effect: pd.DataFrame,
    formula: Formula,
    data: pd.DataFrame,
    namespace: Mapping[str, Any],
    *,
    by_zone: bool,
) -> SecondStageResults:
    """``effect`` has ``value`` and ``log_std_err`` on a MultiIndex of every level."""
    levels = effect.index
    panel = effect.index.nlevels == 2
    keys = list(levels.names)
    if by_zone and keys[0] not in data and "zone" in data:
        data = data.assign(**{keys[0]: data["zone"]})
    used = columns_used([code for term in formula.terms for code in term], data, namespace)
    rows, found = _matched(levels, data, keys, list(used))
    if not found.any():
        raise InputError(
            f"No row of the data matches an effect: the model has {names(levels, 3)}, and the data "
            f"{names(pd.MultiIndex.from_frame(data[keys]), 3)}. Spell and type the labels alike."
        )
    kept, set_aside = _usable(effect, rows, found)
    rows = rows[kept]
    effect = effect[kept]
    design = Design.learn(formula.terms, rows, namespace, identity=lambda: rows[keys])
    labels = design.column_names()
    columns = design.dense(rows, describe_rows(rows)).T
    shape = (*levels.levshape, 1) if by_zone else (1, len(levels))
    series, periods = np.divmod(np.flatnonzero(kept), shape[1])
    series = np.unique(series, return_inverse=True)[1]
    n_series = int(series.max()) + 1
    plain = columns
    if panel:
        # The coding centres these effects by zone and by period, so the regressors must be too.
        def is_constant(term: str) -> bool:
            return term == "Intercept" or (term != keys[1] and _is_axis(term, keys))

        wanted = [not is_constant(term) for term in labels.values()]
        labels = {k: v for (k, v), keep in zip(labels.items(), wanted, strict=True) if keep}
        dummies = (periods[:, None] == np.unique(periods)[1:]).astype(float)
        plain = np.hstack([dummies, columns[:, wanted]])
        columns = plain - pd.DataFrame(plain).groupby(series).transform("mean").to_numpy()
        columns[:, np.abs(columns).max(axis=0) <= 1e-10 * np.abs(plain).max(axis=0)] = 0
    if not labels:
        raise InputError("The formula has no regressor. Add one, as in 'push ~ unemployment'.")
    free = independent_in_order(columns.T @ columns)
    own = slice(-len(labels), None)
    if not free[own].all():
        spanned = f"{names(np.array(list(labels))[~free[own]])} is spanned by the other terms"
        if not panel:
            raise InputError(f"{spanned}. Drop it.")
        raise InputError(
            f"{spanned} and the constants of zones and periods. Drop it, or explain the effect "
            "'origin', 'destination' or 'time' with it."
        )
    n_constants = n_series if panel else 0
    df_resid = len(rows) - int(free.sum()) - n_constants
    if df_resid < 2:
        raise InputError(f"{len(rows)} effects are too few for these terms. Drop a term.")
    units = np.sqrt((columns[:, free] ** 2).mean(axis=0))
    values = np.zeros((n_series, shape[1], len(units) + 1))
    values[series, periods] = np.column_stack([columns[:, free] / units, np.log(effect["value"])])
    noise = np.full(values.shape[:2], np.nan)
    noise[series, periods] = effect["log_std_err"] ** 2
    fit = fit_series(values, noise, ~np.isnan(noise), own_levels=panel)
    robust = n_series >= _FEWEST_ZONES
    sampling = np.nanmean(noise)
    covariance = fit.covariance
    if robust:
        # A regressor that rests on one zone has no spread in the jackknife.
        lift = np.maximum(fit.covariance.diagonal() - fit.jackknife.diagonal(), 0)
        covariance = fit.jackknife + np.diag(lift)
    rho = fit.rho if shape[1] > 2 else np.nan
    record = {
        "response": response,
        "names": list(labels),
        "terms": list(labels.values()),
        "params": (fit.slopes / units)[own],
        "covariance": (covariance / np.outer(units, units))[own, own].copy(),
        "cov_type": "jackknife by zone" if robust else "model-based",
        "nobs": len(rows),
        "df_resid": df_resid,
        "df_inference": min(n_series - 1, df_resid) if robust else df_resid,
        "error": np.array([fit.sigma, rho, sampling / (sampling + fit.sigma**2)]),
        "absorbed": keys if panel else [],
        "set_aside": set_aside,
    }
    return SecondStageResults(record)


def _is_axis(term: str, keys: Sequence[str]) -> bool:
    return ":" not in term and category_column(term) in (*keys, "zone")
