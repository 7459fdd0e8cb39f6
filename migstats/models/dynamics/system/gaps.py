"""Histories with holes: periods that are missing or skipped, and counts that are unknown."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.messages import names, plural, quote, some
from ....data.calendar import span_of
from ....data.labels import find_labels, plain_labels
from ....data.periods import first_gap, positions_in_time, times_of, years_of
from ....numerics.arrays import Bools, Floats, Ints, ratio
from .observed import Observed

# Filled counts vary less than real ones, so with more of them the intervals would be too narrow.
_MOST_UNKNOWN = 0.1
# A period's level is measured on its known counts, which must be most of them.
_MOST_UNKNOWN_IN_A_PERIOD = 0.5


def interpolated(values: Floats, positions: Ints, length: int) -> Floats:
    """Rows for the positions 0 to ``length - 1``, on straight lines between the rows given."""
    if len(values) == length:
        return values
    return np.column_stack([np.interp(np.arange(length), positions, x) for x in values.T])


def _positions(periods: pd.Index) -> Ints:
    positions = positions_in_time(periods)
    gap = first_gap(periods)
    if gap is None:
        return np.arange(len(periods))
    lengths = {span[1] for span in map(span_of, periods) if span}
    # Censuses followed by single years would pass for years of which most are missing.
    if positions is None or positions[-1] >= 2 * len(periods) or len(lengths) > 1:
        raise InputError(
            f"The periods skip from {quote(gap[0])} to {quote(gap[1])}. A forecast needs periods "
            "of one length, of which at most half are missing: keep such a run."
        )
    return positions


def _lies_in_a_gap(label: Hashable, periods: pd.Index) -> bool:
    times = times_of(plain_labels([*periods, label]))
    if times is None or first_gap(periods) is None:
        return False
    return bool(times[0] < times[-1] < times[-2] and times[-1] not in times[:-1])


def _named(skip: Iterable[Hashable], periods: pd.Index) -> Bools:
    """The periods with these labels. A year names all its quarters or months."""
    is_one = isinstance(skip, str) or not isinstance(skip, Iterable)
    labels: list[Any] = [skip] if is_one else list(skip)
    named = np.zeros(len(periods), dtype=bool)
    for label in labels:
        row = find_labels(plain_labels([label]), periods)[0]
        in_year = years_of(periods) == (int(str(label)) if str(label).isdecimal() else np.nan)
        if in_year.any():
            named |= in_year
        elif row >= 0:
            named[row] = True
        elif not _lies_in_a_gap(label, periods):
            raise InputError(
                f"skip= names {quote(label)}, which is not among the periods ({names(periods)}). "
                "Spell it as the flows do."
            )
    return named


def _check_unknown(observed: Observed) -> None:
    assert observed.periods is not None
    zones = observed.zones
    unknown = observed.unknown_mask()[observed.is_used]
    shares = unknown.sum(axis=(1, 2)) / (len(zones) * (len(zones) - 1))
    thin = observed.periods[observed.is_used][shares > _MOST_UNKNOWN_IN_A_PERIOD]
    if len(thin):
        raise InputError(
            f"Most counts are unknown in {names(thin)}. Name such periods in skip=, or fill in "
            "estimates."
        )
    if shares.mean() > _MOST_UNKNOWN:
        raise InputError(
            f"A forecast allows {_MOST_UNKNOWN:.0%} of the counts to be unknown, and these flows "
            f"have {plural(int(unknown.sum()), 'unknown count')} ({shares.mean():.1%}). Fill in "
            "estimates, or merge small zones."
        )
    never = np.argwhere(unknown.all(axis=0))
    if len(never):
        pairs = (f"{quote(zones[i])} to {quote(zones[j])}" for i, j in never)
        raise InputError(
            f"The count is unknown in every period from {some(pairs, len(never), 3)}. Fill in an "
            "estimate, or 0 if nobody moved."
        )


def filled(observed: Observed) -> Observed:
    """Estimate each unknown count from the pair's nearest known ones, at its period's level."""
    if observed.unknown is None:
        return observed
    unknown = observed.unknown_mask()
    positions = observed.positions
    flows = np.where(unknown, 0.0, observed.flows)
    donors = ~unknown & observed.is_used[:, None, None]
    means = ratio(flows.sum(axis=0, where=donors), donors.sum(axis=0))
    # A period's known flows, over what the same pairs usually have.
    level = ratio(flows.sum(axis=(1, 2)), np.einsum("tij,ij->t", ~unknown, means))
    measured = level > 0
    level = np.interp(positions, positions[measured], level[measured])
    for i, j in np.argwhere(unknown.any(axis=0) & donors.any(axis=0)):
        known = donors[:, i, j]
        wanted = unknown[:, i, j]
        relative = flows[known, i, j] / level[known]
        flows[wanted, i, j] = level[wanted] * np.interp(
            positions[wanted], positions[known], relative
        )
    return replace(observed, flows=flows)


def with_gaps(observed: Observed, skip: Iterable[Hashable] | None) -> Observed:
    """Place the periods in time, mark those to skip, and fill the unknown counts."""
    assert observed.periods is not None
    skipped = ~observed.is_used
    if skip is not None:
        skipped |= _named(skip, observed.periods)
    if observed.unknown is not None:
        n_pairs = len(observed.zones) * (len(observed.zones) - 1)
        skipped |= observed.unknown_mask().sum(axis=(1, 2)) == n_pairs
    if skipped.all():
        raise InputError("skip= leaves no period with known flows. Skip fewer.")
    observed = replace(
        observed, skipped=skipped if skipped.any() else None, placed=_positions(observed.periods)
    )
    if observed.unknown is not None:
        _check_unknown(observed)
    return filled(observed)


def before(observed: Observed, n_periods: int, following: Floats | None) -> Observed:
    """The first periods alone, with unknown counts estimated from nothing later."""
    assert observed.periods is not None
    unknown = observed.unknown
    if unknown is not None:
        unknown = unknown[unknown < n_periods * observed.flows[0].size]
    past = replace(
        observed,
        flows=observed.flows[:n_periods],
        population=observed.population[:n_periods],
        periods=observed.periods[:n_periods],
        following=following,
        unknown=unknown,
        skipped=~observed.is_used[:n_periods],
        placed=observed.positions[:n_periods],
    )
    return filled(past)
