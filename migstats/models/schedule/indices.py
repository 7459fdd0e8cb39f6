"""Indices read from migration rates by age, without a model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import names, quote
from ..._support.warnings import DataWarning, warn
from ...data import frames
from .profile import read_profile

# The ages searched for the peak, and the years on each side of it that make its breadth.
_FIRST = 6
_LAST = 64
_REACH = 5


def _single_years(migrants: pd.Series, population: pd.Series | None) -> pd.Series:
    profile = read_profile(migrants, population, None)
    labels = profile.groups.labels[profile.used]
    first, end = profile.groups.closed[profile.used].T
    wide = end - first != 1
    if wide.any():
        raise InputError(
            f"The age indices need single years, and age {names(labels[wide])} is a group. Fit "
            "RogersCastro to the groups, and pass the rates from its predict()."
        )
    gaps = np.flatnonzero(first[1:] != end[:-1])
    if len(gaps):
        raise InputError(
            f"There is no rate between ages {quote(labels[gaps[0]])} and "
            f"{quote(labels[gaps[0] + 1])}. Give one for every age, with 0 if nobody moved, or "
            "fit RogersCastro and pass the rates from its predict()."
        )
    return pd.Series(profile.rates, np.floor(first).astype(int))


@frames.takes_frames()
def age_indices(migrants: pd.Series, population: pd.Series | None = None) -> pd.Series:
    """Describe the level and the peak of migration rates by single year of age.

    Parameters
    ----------
    migrants : Series
        Migrants by single year of age; or their rates per person, with no population.
    population : Series, optional
        The people at risk, under the same labels.

    Returns
    -------
    Series
        ``gmr``, the sum of the rates; ``peak_mi``, 100 times the highest rate from age 6 to 64,
        and its ``peak_age``; ``peak_breadth``, 100 times the sum of the rates within five years
        of that age, and ``peak_share``, their percentage of ``gmr``; ``murc`` and ``mdrc``, the
        ages from 6 to 64 of the steepest rise and fall; and ``asymmetry``, ``murc / mdrc``.

    Notes
    -----
    An open last group counts as one year. Of tied ages, the youngest is taken. Noise moves the
    steepest rise and fall, so smooth a small sample's rates with :class:`RogersCastro` first.

    Examples
    --------
    >>> import migstats as ms
    >>> given = dict(a1=0.02, alpha1=0.1, a2=0.06, alpha2=0.1, mu2=20, lambda2=0.4, c=0.003)
    >>> int(ms.age_indices(ms.RogersCastro.schedule(given))["peak_age"])
    23
    """
    rates = _single_years(migrants, population)
    span = f"The rates run from age {rates.index[0]} to {rates.index[-1]}"
    searched = rates.loc[_FIRST:_LAST]
    changes = rates.diff().loc[_FIRST:_LAST].dropna()
    if changes.empty or not searched.any():
        raise InputError(
            f"{span}, and show no peak from {_FIRST} to {_LAST}. Give the migrants of these ages."
        )
    peak = searched.idxmax()
    around = rates.reindex(range(peak - _REACH, peak + _REACH + 1))
    breadth = 100 * around.sum(skipna=False)
    if len(changes) <= _LAST - _FIRST or np.isnan(breadth):
        lost = " The peak is too near their end to have a breadth." if np.isnan(breadth) else ""
        warn(
            f"{span}, and the indices describe these ages alone.{lost} Give more ages before "
            "comparing with other profiles.",
            DataWarning,
        )
    rise = changes.idxmax() if changes.max() > 0 else np.nan
    fall = changes.idxmin() if changes.min() < 0 else np.nan
    found = {
        "gmr": rates.sum(),
        "peak_mi": 100 * rates[peak],
        "peak_age": peak,
        "peak_breadth": breadth,
        "peak_share": breadth / rates.sum(),
        "murc": rise,
        "mdrc": fall,
        "asymmetry": rise / fall,
    }
    return pd.Series(found, dtype=float, name="age_indices")
