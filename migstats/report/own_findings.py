"""A user's coefficients, in sentences."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..base.coefficients import CoefficientResults, critical_value
from ..base.likelihood import MeanResults
from ..compare.columns import estimates_of, multipliers
from ..formula.parsing import mentions
from ..models.gravity.events.results import EventStudy
from ..tables.panel import fixed
from .wording import percent

_MOST_SENTENCES = 4
_ALPHA = 0.05
_LOG = re.compile(r"(?:(?:np\.)?log|pareto)\((\w+)\)")


def _number(value: float) -> str:
    return fixed(3, small=True)(value).replace("-", "−")


def _change(factor: float) -> str:
    if factor > 2:
        return f"{fixed(1)(factor)} times as large"
    return f"{percent(abs(factor - 1))} {'larger' if factor > 1 else 'smaller'}"


def _has_log_mean(fit: object) -> bool:
    is_linear = getattr(fit, "method", "") == "linear"
    return isinstance(fit, MeanResults | EventStudy) and not is_linear


def _sentence(fit: Any, term: str, frame: pd.DataFrame) -> str:
    estimate, error = frame.loc[term].iloc[:2]
    is_ours = isinstance(fit, CoefficientResults)
    reach = error * (critical_value(fit, _ALPHA) if is_ours else stats.norm.isf(_ALPHA / 2))
    figures = _number(estimate)
    if np.isfinite(reach):
        figures += f", 95% interval {_number(estimate - reach)} to {_number(estimate + reach)}"
    if not abs(estimate) > reach:
        return f"There is no clear effect of {term} ({figures})."
    logged = _LOG.fullmatch(term)
    variable = logged[1] if logged else term
    # A variable that enters twice, as in an interaction, has no effect of one coefficient.
    is_alone = sum(mentions(other, variable) for other in frame.index) <= 1
    if not (_has_log_mean(fit) and is_alone):
        sign = "positive" if estimate > 0 else "negative"
        return f"The coefficient of {term} is {sign} ({figures})."
    if logged:
        return f"A flow is {_change(2**estimate)} at twice the {variable} ({figures})."
    factor = multipliers(pd.Series({term: estimate})).iloc[0]
    return f"A flow is {_change(factor)} with one unit more of {term} ({figures})."


def coefficients_in_words(fits: Mapping[str, Any], best: str | None, terms: list[str]) -> str:
    """Those of the model that predicts best, or else of the one with the most of these terms."""
    frames = {name: estimates_of(fit, name, []) for name, fit in fits.items()}
    known = {
        name: [term for term in terms if term in frame.index and pd.notna(frame.loc[term].iloc[0])]
        for name, frame in frames.items()
        if getattr(fits[name], "converged", True)
    }
    if not any(known.values()):
        return "No model has a slope to report: see the table."
    name = best if best is not None and known.get(best) else max(known, key=lambda x: len(known[x]))
    sentences = [
        _sentence(fits[name], term, frames[name]) for term in known[name][:_MOST_SENTENCES]
    ]
    for term in known[name][:_MOST_SENTENCES]:
        signs = {
            np.sign(frames[other].loc[term].iloc[0]) for other in known if term in known[other]
        }
        if len(signs) > 1:
            sentences.append(f"The sign of {term} differs between the models.")
    return " ".join([f"These are the estimates of “{name}”.", *sentences])
