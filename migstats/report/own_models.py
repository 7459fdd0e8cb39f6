"""The report's section on the user's own models."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from contextlib import suppress
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .. import graphics
from .._support.errors import RefusalError
from .._support.messages import listed
from .._support.warnings import IdentificationWarning, ignoring, recording
from ..base.evidence import (
    affordable_draws,
    notes_on_tests,
    robust_tests_of,
    scores_panel,
    tests_panel,
)
from ..base.likelihood import MeanResults
from ..compare.columns import estimates_of
from ..compare.ranking import (
    Fits,
    comparable_sets,
    scale_of,
    scores_of,
    single_steps,
    testable,
    why_apart,
)
from ..compare.regression import regression_table
from ..data.by_zone import ByZone
from ..models.gravity.inference.regions import DISTANCE, regions_of, used_zones
from ..models.gravity.results import GravityResults, fit_of
from ..tables import Table
from ..tables.panel import Columns, fixed, frame_panel, label
from ..tables.terms import factors, readable
from .own_findings import coefficients_in_words
from .own_fits import kinds_of_errors
from .page import Page
from .wording import decimal, percent

# The robust test needs eight regions to hold its level.
_ENOUGH_REGIONS = 8
# A difference of fewer errors than this decides little.
_CLEAR = 2
_MOST_COEFFICIENTS = 12


def _quoted(names: Any) -> str:
    return listed(f"“{name}”" for name in names)


def _main_terms(fits: Mapping[str, Any]) -> list[str]:
    """The slopes, without the constant or the many dummies of a category."""
    every = [term for name, fit in fits.items() for term in estimates_of(fit, name, []).index]
    terms = [term for term in dict.fromkeys(every) if term not in ("Intercept", "const")]
    plain = [x for x in terms if all(level in ("", None, "True") for _, level in factors(x))]
    return (plain if len(terms) > _MOST_COEFFICIENTS else terms)[:_MOST_COEFFICIENTS]


def _flipped_groups(fit: MeanResults) -> tuple[str | ByZone, str]:
    """Regions where there are enough, since a regressor may be smooth in space; and a caption."""
    if isinstance(fit, GravityResults) and DISTANCE in fit_of(fit).offered.data:
        sample = fit_of(fit).offered
        zones = used_zones(sample, "The robust test")[0]
        if round(np.sqrt(len(zones))) >= _ENOUGH_REGIONS:
            regions = pd.Series(regions_of(sample, zones, None), zones)
            return regions, "and, in part, for those that neighbouring flows share."
    return "pair", "but not for those that neighbours share, which matter for distance and borders."


def _tests(page: Page, fits: Fits, suffix: str) -> None:
    poisson = testable(fits)
    steps = single_steps(poisson)
    if not steps:
        reason = "They need two Poisson models without weights, of which one contains the other."
        page.omit(f"robust tests of your models{suffix}", reason)
        return
    first = next(iter(poisson.values()))
    groups, reach = _flipped_groups(first)
    tests = robust_tests_of(poisson, steps, affordable_draws(first.nobs), 0, groups)
    sentences = []
    for verdict, words in ((True, "supports"), (False, "does not clearly support")):
        own = tests[tests["supported"].eq(verdict).fillna(False)]
        added = [f"{x.term} to “{x.restricted}”" for x in own.itertuples()]
        sentences += [f"The robust test {words} adding {listed(added)}."] if added else []
    found = " ".join(sentences) or "No step between these models has a valid test."
    page.finding("Their evidence", found)
    page.table(
        f"Robust tests of your models{suffix}",
        Table("", [tests_panel(tests)], notes_on_tests(tests)),
        f"{found} The test allows for shocks that last and that both directions share, {reach}",
    )


def _scores(page: Page, fits: Fits, suffix: str) -> list[str]:
    """Returns the models in the order of how well they predict."""
    first = next(iter(fits.values()))
    affordable_draws(first.nobs)
    with ignoring(IdentificationWarning):
        scores = scores_of(fits)
    ranked = scores.dropna(subset="deviance").sort_values("deviance", kind="stable")
    if len(ranked) < 2:
        reason = "Fewer than two can predict rows that are left out, for want of their effects."
        page.omit(f"held-out scores of your models{suffix}", reason)
        return []
    best, second = ranked.index[:2]
    runner = ranked.iloc[1]
    margin = "clearly" if runner["difference"] > _CLEAR * runner["se"] else "not clearly"
    found = (
        f"“{best}” best predicts rows that were left out of the fit. Its error is "
        f"{percent(runner['difference'] / (runner['deviance'] or 1))} less than that of "
        f"“{second}”, a lead that is {margin} more than chance."
    )
    page.finding("Their evidence", f"Of {_quoted(fits)}, {found}" if suffix else found)
    page.table(
        f"How well your models predict{suffix}",
        Table("", [scores_panel(scores.dropna(axis=1, how="all"), "Model")]),
        f"{found} Each is refitted five times without a fifth of the rows. The deviance is the "
        f"mean error of such a row, on the scale of {scale_of(first)}, and lower is better.",
    )
    return list(ranked.index)


def _rank(page: Page, fits: Mapping[str, Any]) -> list[str]:
    """Returns each set of models that can be ranked, with its best first."""
    ours: dict[Hashable, MeanResults] = {
        name: fit
        for name, fit in fits.items()
        if isinstance(fit, MeanResults)
        and (not isinstance(fit, GravityResults) or fit_of(fit).rows.terms.ends)
    }
    sets = comparable_sets(ours)
    reasons = [
        f"{_quoted(one)} cannot be ranked against {_quoted(other)}: they "
        f"{why_apart(next(iter(one.values())), next(iter(other.values())))}."
        for one, other in list(combinations(sets, 2))[: max(len(sets) - 1, 0)]
    ]
    others = [name for name in fits if name not in ours]
    if others and len(fits) > 1:
        reasons.append(f"{_quoted(others)} cannot be refitted here, and so cannot be ranked.")
    if reasons:
        page.paragraph(" ".join(reasons))
        page.finding("Their evidence", " ".join(reasons[:2]))
    ranked = []
    for own in (own for own in sets if len(own) > 1):
        suffix = f" {_quoted(own)}" if len(sets) > 1 else ""
        with page.if_possible(f"robust tests of your models{suffix}"):
            _tests(page, own, suffix)
        with page.if_possible(f"held-out scores of your models{suffix}"):
            ranked += _scores(page, own, suffix)
    return ranked


def _errors_by_kind(page: Page, fits: Mapping[str, Any], terms: list[str]) -> None:
    parts = []
    for name, fit in fits.items():
        if isinstance(fit, GravityResults):
            errors = {"estimate": fit.params}
            for title, options in kinds_of_errors(fit_of(fit).rows).items():
                # Some of these are shown because they are unsound, so none is warned of.
                with recording(), suppress(RefusalError):
                    errors[title] = fit.with_errors(**options).bse
            own = pd.DataFrame(errors)
            parts.append(own[own.index.isin(terms)].dropna(subset="estimate").assign(model=name))
    table = pd.concat(parts).reset_index(names="term") if parts else pd.DataFrame()
    kinds = table.drop(columns=["model", "term", "estimate"], errors="ignore")
    ratios = (kinds.max(axis=1) / kinds.min(axis=1).where(lambda x: x > 0)).dropna()
    if ratios.empty:
        page.omit("your models' errors of each kind", "They need slopes of a gravity model.")
        return
    write = fixed(3, small=True)
    formats: Columns = {"model": ("Model", label), "term": ("Term", label)}
    formats |= {"estimate": ("Estimate", write), **{kind: (kind, write) for kind in kinds}}
    table["term"] = table["term"].map(readable(terms, {}))
    most = table.loc[ratios.idxmax()]
    page.table(
        "How the errors change with their kind",
        Table("", [frame_panel(table, formats, stub=None)]),
        f"The choice matters most for {most['term']} in “{most['model']}”, whose largest error is "
        f"{decimal(ratios.max(), 1)} times its smallest. All but the first kind are CR3. Trust "
        "those by pair of regions for a regressor that is smooth in space, as distance is; those "
        "by origin or by destination for a trait of that zone; and otherwise those by pair.",
    )


def own_models(page: Page, fits: Mapping[str, Any]) -> None:
    terms = _main_terms(fits)
    formulas = [
        f"“{name}” is {fit.model.formula}."
        for name, fit in fits.items()
        if isinstance(getattr(fit.model, "formula", None), str)
    ]
    if formulas:
        page.paragraph(" ".join(formulas))
    page.table(
        "Your models side by side",
        regression_table(fits, keep=terms or None, stats=["nobs"]),
        "In a model of flows, a coefficient b multiplies the flow by exp(b) for each unit of its "
        "regressor. That of a log is the per cent by which the flow changes with 1% more of it.",
    )
    if terms:
        page.plot(
            "The coefficients of your models",
            "An interval that crosses the grey line is compatible with no effect.",
            graphics.plot_coefficients,
            fits,
            keep=terms,
            panels=True,
        )
    ranked = _rank(page, fits)
    page.finding("Your models", coefficients_in_words(fits, ranked, terms))
    _errors_by_kind(page, fits, terms)
