"""What makes a forecast or its back-test less trustworthy than it looks."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from ...._support.messages import Note, plural, quote
from ...._support.warnings import InferenceWarning, warn
from .estimation import MigrationRates

# On real panels with shorter histories, 80% intervals held as little as 55% of populations.
_SHORT_HISTORY = 10
# Seasonal factors from fewer years take up most of the variation that intervals rest on.
_SHORT_SEASONAL_YEARS = 3
# Starts overlap, so fewer than this amount to about one trial.
_FEW_STARTS = 5
# The last log level is unusual if it is further than this from the median of the three before.
_UNUSUAL_LEVEL = 0.2
_PERIODS_COMPARED = 3


def warn_if_short(rates: MigrationRates) -> None:
    n_periods = len(rates.positions)
    enough = max(_SHORT_HISTORY, _SHORT_SEASONAL_YEARS * rates.settings.seasons)
    if n_periods < enough:
        warn(
            f"Intervals from a short history of only {n_periods} periods are rough, and often too "
            f"narrow. Give {enough} periods or more.",
            InferenceWarning,
        )


def warn_of_few_starts(n_starts: int) -> None:
    if n_starts < _FEW_STARTS:
        warn(
            f"The back-test has only {plural(n_starts, 'start')}, so chance may decide which "
            f"method looks best. Shorten horizon= or lower first=, to have {_FEW_STARTS} or more.",
            InferenceWarning,
        )


def unusual_last_period(rates: MigrationRates, last: Hashable) -> Note:
    """Empty unless the overall level jumped. Only the user can know whether a jump will last."""
    logs = np.log(rates.level)
    jump = logs[-1] - np.median(logs[-1 - _PERIODS_COMPARED : -1])
    text = ""
    if abs(jump) > _UNUSUAL_LEVEL:
        text = (
            f"The last period, {quote(last)}, is unusual: migration is {abs(np.expm1(jump)):.0%} "
            f"{'above' if jump > 0 else 'below'} its level just before, and the forecast keeps the "
            "new level for good. If it will not last, leave that period out with FlowForecast's "
            "skip=."
        )
    return Note("unusual_last_period", text)


def lost_seasons(rates: MigrationRates) -> Note:
    """Empty unless the periods have seasons that could not be measured."""
    n_seasons = rates.settings.seasons
    text = ""
    if n_seasons > 1 and rates.seasonal is None:
        text = (
            f"The flows do not cover all {n_seasons} seasons of a year, so the forecast has no "
            "seasons. Add periods, or pass seasons=1 if there are none."
        )
    return Note("lost_seasons", text)
