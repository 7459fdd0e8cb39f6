"""The laws of spatial interaction, side by side."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.messages import Note, names, plural, quote, set_aside_note
from ...._support.options import check_choice, check_whole
from ...._support.progress import counted, showing_progress
from ...._support.warnings import IdentificationWarning, each_warning_once, recording, warn
from ....base.coefficients import NOT_IDENTIFIED
from ....base.measures import score_flows
from ....base.model import assemble
from ....base.results import FitCollection, record_of
from ....base.saving.archive import reads
from ....data import frames
from ....data.alignment import check_values
from ....data.axes import roles_of
from ....data.columns import check_frame, describe_rows, flow_column, numbers
from ....data.rows import drop_totals
from ....formula.parsing import as_code, parse
from ....geography.intervening import read_territory
from ....tables import Table
from ....tables.panel import Columns, count, fixed, frame_panel, label
from .. import building
from ..model import GravityModel
from ..results import fit_of
from .law_folds import fold_of_rows, held_out
from .law_formulas import LAWS, PROFILED
from .law_profiles import profiled
from .law_results import DERIVED, ON_BOUND, LawResults, Setting, read_law

_COMPETING = "competing_destinations"
_ABSORBED = "destination effects absorb accessibility, so it needs constraint='origin'"


def _estimate(value: float) -> str:
    return NOT_IDENTIFIED if np.isnan(value) else f"{value:.4g}"


class LawComparison(FitCollection[LawResults]):
    """The laws fitted to one table. ``laws["stouffer"]`` is a :class:`LawResults`.

    Attributes
    ----------
    constraint : str
    folds : int
    left_out : dict
        For each law that could not be fitted, the reason.

    Examples
    --------
    >>> import migstats as ms
    >>> flows = ms.datasets.canada_1971.load_pandas().data
    >>> masses = flows.groupby("origin")["pop_origin"].first()
    >>> list(ms.compare_laws(flows, masses, folds=0).left_out)
    ['competing_destinations']
    """

    _kind = "laws"
    _noun = "law"

    def __init__(
        self,
        fits: dict[str, LawResults],
        scores: dict[str, dict[str, float]],
        folds: int,
        left_out: dict[str, str],
    ) -> None:
        self._fits = fits
        self._scores = scores
        self.folds = folds
        self.left_out = left_out
        self.constraint = "both" if len(next(iter(fits.values())).absorbed) == 2 else "origin"

    def _why_absent(self, key: Hashable) -> str:
        if key in self.left_out:
            return f"The law {key} was left out: {self.left_out[str(key)]}."
        return super()._why_absent(key)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each law: its parameters, their number, and its fit.

        ``cpc`` and ``deviance`` are those of the fitted rows. ``heldout_cpc`` and
        ``heldout_deviance`` are those of ``n_heldout`` rows, each predicted without its fold.
        """
        rows = {}
        for name, fit in self._fits.items():
            estimates = zip(fit.model.exog_names, fit.params, strict=True)
            written = (f"{term}: {_estimate(value)}" for term, value in estimates)
            rows[name] = {
                "parameters": "; ".join(written),
                "n_parameters": int(np.isfinite(fit.params).sum()),
                "cpc": fit.cpc,
                "deviance": fit.deviance,
                "df_resid": fit.df_resid,
                **self._scores[name],
                "on_bound": fit.on_bound,
                "converged": fit.converged,
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("law")

    @property
    def params(self) -> pd.Series:
        """Every estimate, by law and term."""
        return pd.concat({name: self[name].params for name in self}, names=["law", "term"])

    def summary(self) -> Table:
        """Set out the comparison, with the estimates and their errors."""
        table = self.table
        size = fixed(0 if table["deviance"].max() >= 1e4 else 2)
        formats: Columns = {
            "n_parameters": ("Parameters", count),
            "cpc": ("CPC", fixed(3)),
            "deviance": ("Deviance", size),
            "heldout_cpc": ("Held-out CPC", fixed(3)),
            "heldout_deviance": ("Held-out deviance", size),
        }
        shown = {name: how for name, how in formats.items() if table[name].notna().any()}
        panels = [frame_panel(table, shown, stub="Law")]
        estimates = self.params.rename("estimate").reset_index()
        if len(estimates):
            estimates["error"] = np.concatenate([fit.bse for fit in self._fits.values()])
            number = fixed(4, small=True)
            columns: Columns = {"law": ("Law", label), "term": ("Term", label)}
            columns = {**columns, "estimate": ("coef", number), "error": ("std err", number)}
            panels.append(frame_panel(estimates, columns, stub=None, heading="Estimates"))
        return Table("Laws of spatial interaction", panels, self._notes())

    def _notes(self) -> list[Note]:
        table = self.table
        first = next(iter(self._fits.values()))
        fit = fit_of(first)
        totals = "outflow and inflow" if self.constraint == "both" else "outflow"
        method = (
            f"Poisson fits of {plural(len(fit.offered.y), 'flow')} that keep each zone's {totals}. "
            "CPC is the share of the moves that a law puts in the right pair. Standard errors: "
            f"{fit.errors.label}."
        )
        notes = [Note("method", method)]
        if self.folds:
            scored = plural(int(table["n_heldout"].max()), "flow")
            text = (
                f"Held out: {scored} could be predicted from the other folds, of {self.folds} in "
                "all."
            )
            notes.append(Note("held_out", text))
        for law in table.index[table["on_bound"]]:
            notes.append(Note("on_bound", f"In {law}, {PROFILED[law]} {ON_BOUND}"))
        notes.append(set_aside_note(first.set_aside))
        for law, why in self.left_out.items():
            notes.append(Note("left_out", f"Left out: {law}; {why}."))
        failed = ", ".join(table.index[~table["converged"]])
        if failed:
            notes.append(Note("not_converged", f"Not converged, and not the estimates: {failed}."))
        return notes

    def _record(self) -> dict[str, Any]:
        fits = {name: record_of(fit) for name, fit in self._fits.items()}
        # The laws share their territory, which is written once.
        setting = [fit.pop("setting") for fit in fits.values()][-1]
        rest = {"scores": self._scores, "folds": self.folds, "left_out": self.left_out}
        return {"fits": fits, "setting": setting, **rest}


@reads("laws")
def _read(record: dict[str, Any], namespace: Mapping[str, object]) -> LawComparison:
    shared = {"setting": record["setting"]}
    fits = {law: read_law(fit | shared, namespace) for law, fit in record["fits"].items()}
    return LawComparison(fits, record["scores"], record["folds"], record["left_out"])


def _fit_law(
    law: str,
    data: pd.DataFrame,
    flow: str,
    setting: Setting,
    constraint: str,
    cov_type: str,
    memo: building.Memo,
) -> tuple[LawResults, bool]:
    """Also says whether the law's deviance has a single minimum."""
    terms, size = LAWS[law]
    ends = [setting.origin, setting.destination]
    terms = terms.format(distance=as_code(setting.distance))
    if size and constraint == "origin":
        terms += f" + {size}"
    absorbed = " + ".join(map(as_code, ends if constraint == "both" else ends[:1]))
    formula = parse(f"{as_code(flow)} ~ {terms} | {absorbed}", PROFILED)
    sample, design = building.from_formula(formula, data, {}, ends, memo=memo)
    if law in PROFILED:
        name = PROFILED[law]
        sample = replace(sample, terms=replace(sample.terms, names={name: name}))
    start = profiled(sample)
    model = assemble(GravityModel, start.sample, design)
    with recording() as given:
        results = LawResults(model, fit_of(model.fit(cov_type=cov_type)), law, setting)
    for text, category in given.items():
        if not (results.on_bound and category is IdentificationWarning):
            warn(text, category)
    return results, start.has_one_minimum


def _held_out_scores(
    fits: Mapping[str, LawResults], has_one_minimum: Mapping[str, bool], folds: int, seed: int
) -> dict[str, dict[str, float]]:
    """All the laws are scored on the same rows."""
    parts = [fit_of(fit) for fit in fits.values()]
    y = parts[0].offered.y
    means = np.full((len(parts), len(y)), np.nan)
    if folds:
        fold = fold_of_rows(parts[0].offered, folds, seed)
        for row, law, part in zip(means, fits, counted(parts, "held-out score"), strict=True):
            if part.solution.converged:
                row[:] = held_out(part, fold, has_one_minimum[law])
        lost = np.isnan(means)
        means[:, lost[~lost.all(axis=1)].any(axis=0)] = np.nan
    scores = (score_flows(y, row) for row in means)
    return {
        law: {
            "heldout_cpc": x["cpc"],
            "heldout_deviance": x["deviance"],
            "n_heldout": int(x["nobs"]),
        }
        for law, x in zip(fits, scores, strict=True)
    }


@frames.takes_frames(masses=frames.people)
@showing_progress("comparing the laws")
def compare_laws(
    data: pd.DataFrame,
    masses: pd.Series,
    flow: str | None = None,
    constraint: str = "both",
    *,
    distance: str = "distance",
    origin: str = "origin",
    destination: str = "destination",
    laws: str | Iterable[str] | None = None,
    folds: int = 5,
    seed: int = 0,
    cov_type: str = "HC1",
) -> LawComparison:
    """Fit the laws of gravity, intervening opportunities and radiation to the same flows.

    Parameters
    ----------
    data : DataFrame
        One row for every ordered pair of zones, with its distance. An unknown flow is NaN.
    masses : Series
        The size of each zone. The extended radiation law depends on its unit: count people.
    flow : str, optional
        The column of flows. By default ``flow`` or ``migrants``.
    constraint : {"both", "origin"}
        Whether the fits keep each zone's outflow and inflow, or only its outflow.
    distance, origin, destination : str
        The columns of distances and of zones.
    laws : list of str, optional
        From gravity_power, gravity_exponential, stouffer, schneider, radiation,
        extended_radiation and competing_destinations. By default, all that are identified.
    folds : int
        The groups of pairs that are held out in turn; 0 for no held-out score.
    seed : int
        For the draw of these groups.
    cov_type : str
        As in :meth:`GravityModel.fit`.

    Returns
    -------
    LawComparison

    Notes
    -----
    The mean flow is the law's kernel times a factor for the origin and, under both constraints,
    one for the destination. Parameters minimise the Poisson deviance.

    References
    ----------
    Lenormand, M., Bassolas, A. and Ramasco, J. J. (2016). Systematic comparison of trip
    distribution laws and models. Journal of Transport Geography 51, 158-169.

    Examples
    --------
    >>> import migstats as ms
    >>> flows = ms.datasets.canada_1971.load_pandas().data
    >>> masses = flows.groupby("origin")["pop_origin"].first()
    >>> laws = ms.compare_laws(flows, masses, folds=0)
    >>> print(f"{laws['gravity_power'].params.iloc[0]:.3f}")
    -1.052
    """
    check_choice("constraint", constraint, ("both", "origin"))
    if check_whole(folds, "folds", 0) == 1:
        raise InputError("folds=1 leaves nothing to fit. Give 2 or more, or 0 for no score.")
    seed = check_whole(seed, "seed", 0)
    if isinstance(laws, str):
        laws = [laws]
    chosen = list(LAWS if laws is None else laws)
    for law in chosen or [""]:
        check_choice("laws", law, LAWS)
    left_out = {_COMPETING: _ABSORBED} if constraint == "both" and _COMPETING in chosen else {}
    if left_out and laws is not None:
        raise InputError(f"{_COMPETING} is not identified: {_ABSORBED}.")
    flow = flow_column(check_frame(data), flow)
    ends = [origin, destination]
    taken = [name for name in (flow, distance, *ends) if name in DERIVED]
    if taken:
        raise InputError(f"The laws use the name {names(taken)} themselves. Rename that column.")
    data = drop_totals(data, roles_of(ends), numbers(data[flow], f"Column {quote(flow)}"))[0]
    territory, i, j = read_territory(data, masses, distance, ends)
    if len(territory.zones) < 3:
        raise InputError("No zone can lie between two others. Give at least 3 zones.")
    check_values(territory.masses, [territory.zones], "The mass")
    repeated = pd.Index(i * np.int64(len(territory.zones)) + j).duplicated() & (i != j)
    if repeated.any():
        raise InputError(
            f"A pair is repeated in {describe_rows(data, ends)(np.flatnonzero(repeated))}. Keep "
            "one period, or add up the rows of each pair."
        )
    setting = Setting(territory, origin, destination, distance)
    data = setting.completed(data, fixed=False)
    fits = {}
    has_one_minimum = {}
    memo: building.Memo = {}
    with each_warning_once():
        for law in counted([law for law in chosen if law not in left_out], "law"):
            fitted = _fit_law(law, data, flow, setting, constraint, cov_type, memo)
            fits[law], has_one_minimum[law] = fitted
    scores = _held_out_scores(fits, has_one_minimum, int(folds), seed)
    return LawComparison(fits, scores, int(folds), left_out)
