"""A user's coefficients, in sentences."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..base.coefficients import critical_value
from ..base.likelihood import MeanResults
from ..compare.columns import estimates_of, multipliers
from ..formula.parsing import mentions
from ..models.gravity.events.results import EventStudy
from ..tables.panel import fixed
from ..tables.terms import factors, readable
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
    reach = error * critical_value(fit, _ALPHA)
    figures = _number(estimate)
    if np.isfinite(reach):
        figures += f", 95% interval {_number(estimate - reach)} to {_number(estimate + reach)}"
    name = readable([term], {})[term]
    if not abs(estimate) > reach:
        return f"there is no clear effect of {name} ({figures})."
    if not _has_log_mean(fit):
        sign = "positive" if estimate > 0 else "negative"
        return f"the coefficient of {name} is {sign} ({figures})."
    logged = _LOG.fullmatch(term)
    if logged:
        return f"a flow is {_change(2**estimate)} at twice the {logged[1]} ({figures})."
    factor = multipliers(pd.Series({term: estimate})).iloc[0]
    return f"a flow is {_change(factor)} with one unit more of {name} ({figures})."


def _stands_alone(term: str, frame: pd.DataFrame) -> bool:
    """A variable that enters twice, as in an interaction, has no effect of one coefficient."""
    if term not in frame.index or pd.isna(frame.loc[term].iloc[0]) or len(factors(term)) > 1:
        return False
    logged = _LOG.fullmatch(term)
    variable = logged[1] if logged else factors(term)[0][0]
    return sum(mentions(other, variable) for other in frame.index) <= 1


def coefficients_in_words(fits: Mapping[str, Any], ranked: Sequence[str], terms: list[str]) -> str:
    """Each term is quoted from the best of the ``ranked`` models that has it, or else the last."""
    order = dict.fromkeys([*ranked, *reversed(list(fits))])
    sound = (name for name in order if getattr(fits[name], "converged", True))
    frames = {name: estimates_of(fits[name], name, []) for name in sound}
    sentences = []
    for term in terms:
        having = [name for name, frame in frames.items() if _stands_alone(term, frame)]
        if having:
            name = having[0]
            signs = {np.sign(frames[other].loc[term].iloc[0]) for other in having}
            doubt = " Its sign differs between the models." * (len(signs) > 1)
            sentences.append(f"In “{name}”, {_sentence(fits[name], term, frames[name])}{doubt}")
    return " ".join(sentences[:_MOST_SENTENCES]) or "No slope stands on its own: see the table."
