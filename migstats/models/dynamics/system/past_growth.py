"""The growth that migration between the zones does not explain, measured in past periods."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._support.errors import InputError
from ....numerics.arrays import Floats, Ints, ratio
from .observed import TIMINGS, Observed

# One rate gives a level, and a second its first change.
_LEAST_RATES = 2


@dataclass(frozen=True)
class PastGrowth:
    """Rates of other growth from one count to the next, as (periods, zones).

    ``people`` are the earlier counts, and ``positions`` the periods whose flows go with each rate.
    ``until`` is the time of the last rate's later count, in periods from the start of the first.
    """

    rates: Floats
    people: Floats
    positions: Ints
    until: float


def never_changes(observed: Observed) -> bool:
    return bool((observed.population == observed.population[0]).all())


def past_growth(observed: Observed) -> PastGrowth:
    """With x the counts and n the net migration between them, r = x[t + 1] / (x[t] + n) - 1."""
    if never_changes(observed):
        raise InputError(
            "growth='past' needs a population for each zone and period, and this one never "
            "changes. Give them, or state the growth with a Growth."
        )
    people = observed.population
    net = observed.net
    positions = observed.positions
    used = observed.is_used
    if observed.following is not None:
        # A count in the middle of the next period follows flows that are not known yet, for
        # which the last period's stand in.
        people = np.vstack([people, observed.following])
        net = np.vstack([net, net[-1]])
        positions = np.append(positions, positions[-1] + 1)
        used = np.append(used, True)
    late = TIMINGS[observed.timing]
    between = (1 - late) * net[:-1] + late * net[1:]
    measured = (np.diff(positions) == 1) & used[:-1] & used[1:]
    if measured.sum() < _LEAST_RATES:
        raise InputError(
            f"growth='past' needs {_LEAST_RATES} or more changes of population from one period to "
            f"the next, and there are {measured.sum()}. Add periods, or in a back-test raise "
            "first=."
        )
    rates = ratio(people[1:], people[:-1] + between) - 1
    earlier = positions[:-1][measured]
    return PastGrowth(
        rates=rates[measured],
        people=people[:-1][measured],
        positions=earlier + int(late),
        until=earlier[-1] + 1 + late,
    )
