"""Which fits can be ranked against each other, and the evidence among those."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from itertools import permutations

import numpy as np
import pandas as pd

from .._support.errors import InputError
from ..base.evidence import Nesting, held_out_scores
from ..base.likelihood import MeanResults, cell_models, is_nested
from ..models.gravity.estimation import LEAST_SQUARES
from ..models.gravity.results import GravityResults, fit_of
from ..models.loglinear.results import LogLinearResults, axis_terms
from ..numerics.families import Family, Poisson

Fits = Mapping[Hashable, MeanResults]
_FLOWS = "the flows"


def scale_of(fit: MeanResults) -> str:
    """What the model's errors are measured in."""
    if isinstance(fit, GravityResults) and fit.method in LEAST_SQUARES:
        return (
            "the logs of the flows"
            if fit.method == "ols"
            else f"{fit.model.endog_names} in least squares"
        )
    return _FLOWS


def why_apart(one: MeanResults, other: MeanResults) -> str:
    """Why two fits cannot be ranked, as a clause about both; empty if they can."""
    if scale_of(one) != scale_of(other):
        return f"are on different scales, those of {scale_of(one)} and of {scale_of(other)}"
    if isinstance(one, GravityResults) != isinstance(other, GravityResults):
        return "are of different families, log-linear and gravity"
    first, second = (cell_models([fit])[0] for fit in (one, other))
    if len(first.y) != len(second.y):
        return f"are fitted to different rows, {len(first.y):,} and {len(second.y):,} of them"
    labels = [
        [np.asarray(cells.axes[end].labels)[cells.index.codes[end]] for cells in (first, second)]
        for end in (0, 1)
    ]
    if not all(np.array_equal(a, b) for a, b in (*labels, (first.y, second.y))):
        return "are fitted to different rows or flows"
    return ""


def comparable_sets(fits: Fits) -> list[dict[Hashable, MeanResults]]:
    sets: list[dict[Hashable, MeanResults]] = []
    for name, fit in fits.items():
        own = next((each for each in sets if not why_apart(next(iter(each.values())), fit)), None)
        if own is None:
            sets.append({name: fit})
        else:
            own[name] = fit
    return sets


def check_comparable(fits: Fits) -> None:
    (name, first), *others = fits.items()
    for other, fit in others:
        reason = why_apart(first, fit)
        if reason:
            raise InputError(
                f"Models {name!r} and {other!r} {reason}, so they cannot be ranked. Give "
                "models of one left side and the same rows, and keep least squares apart."
            )


def scores_of(fits: Fits, folds: int = 5, seed: int = 0, by: str = "block") -> pd.DataFrame:
    """Least squares are scored by their squared errors, and the rest by the Poisson deviance."""
    first = next(iter(fits.values()))
    family: Family = Poisson()
    if isinstance(first, GravityResults) and scale_of(first) != _FLOWS:
        family = fit_of(first).solution.family
    keys = pd.Index(list(fits), name="model", tupleize_cols=False)
    return held_out_scores(list(fits.values()), keys, folds, seed, by, family)


def testable(fits: Fits) -> dict[Hashable, MeanResults]:
    """The robust test is of Poisson fits without weights."""

    def is_plain(fit: MeanResults) -> bool:
        if not isinstance(fit, GravityResults):
            return True
        return fit.method == "poisson" and fit_of(fit).rows.weights is None

    return {name: fit for name, fit in fits.items() if is_plain(fit)}


def _terms(fit: MeanResults) -> list[str]:
    if isinstance(fit, LogLinearResults):
        return [term for terms in axis_terms(fit) for term in terms]
    assert isinstance(fit, GravityResults)
    return list(dict.fromkeys([*fit_of(fit).rows.terms.names.values(), *fit.absorbed]))


def single_steps(fits: Fits) -> list[Nesting]:
    """The nested pairs that have no other model between them."""
    nested = [(a, b) for a, b in permutations(fits, 2) if is_nested(fits[a], fits[b])]
    steps = []
    for small, full in nested:
        if not any((small, between) in nested and (between, full) in nested for between in fits):
            added = (term for term in _terms(fits[full]) if term not in _terms(fits[small]))
            steps.append((small, full, " + ".join(added)))
    return steps
