"""Scaling values to totals when each must stay between 0 and a capacity of its own.

A value is its capacity times o / (1 + o), and it is the odds o that are scaled, to each set of
totals in turn. A total that is out of reach is approached as nearly as the capacities allow.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from .arrays import Floats, Ints, ratio
from .scaling import accelerate

_TOL = 1e-8
_MOST_SWEEPS = 150
# The most that one sweep may change a log of the odds.
_MOST_STEP = 3.0
# A value starts no nearer to either of its bounds than this share of its capacity.
_EDGE = 1e-12


@dataclass(frozen=True)
class GroupTotals:
    """Each value's group, and each group's total; NaN for a group that has none."""

    groups: Ints
    totals: Floats

    def sums(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.groups, values, len(self.totals)), dtype=float)


def _settle_bounds(capacities: Floats, margins: Sequence[GroupTotals]) -> tuple[Floats, Floats]:
    """What is certain, and the room that is left. A total may leave no choice to its values."""
    certain = np.zeros(len(capacities))
    room = capacities.copy()
    settled = True
    while settled:
        settled = False
        for margin in margins:
            wanted = margin.totals - margin.sums(certain)
            available = margin.sums(room)
            is_full = wanted >= available * (1 - _TOL)
            is_settled = (available > 0) & (is_full | (wanted <= _TOL))
            if is_settled.any():
                certain += room * is_full[margin.groups]
                room[is_settled[margin.groups]] = 0
                settled = True
    return certain, room


def scale_within_bounds(
    values: Floats, capacities: Floats, margins: Sequence[GroupTotals]
) -> Floats:
    certain, room = _settle_bounds(capacities, margins)
    seed = special.logit(np.clip(ratio(values, capacities), _EDGE, 1 - _EDGE))
    wanted = [margin.totals - margin.sums(certain) for margin in margins]
    available = [margin.sums(room) for margin in margins]
    spans = np.cumsum([0, *(len(margin.totals) for margin in margins)])
    log_odds = seed.copy()

    def sweep(shifts: Floats) -> Floats:
        own_shifts = np.split(shifts.copy(), spans[1:-1])
        log_odds[:] = seed
        for margin, shift in zip(margins, own_shifts, strict=True):
            np.add(log_odds, shift[margin.groups], out=log_odds)
        for margin, shift, goal, most in zip(margins, own_shifts, wanted, available, strict=True):
            reached = margin.sums(special.expit(log_odds) * room)
            # Exact if the group's values all had one share of their capacity, and else short.
            with np.errstate(all="ignore"):
                step = special.logit(goal / most) - special.logit(reached / most)
            step = np.clip(np.nan_to_num(step), -_MOST_STEP, _MOST_STEP)
            shift += step
            np.add(log_odds, step[margin.groups], out=log_odds)
        return np.concatenate(own_shifts)

    weights = np.sqrt(np.nan_to_num(np.concatenate(wanted)).clip(min=0))
    accelerate(sweep, np.zeros(spans[-1]), weights, _TOL, _MOST_SWEEPS)
    return np.asarray(certain + special.expit(log_odds) * room)
