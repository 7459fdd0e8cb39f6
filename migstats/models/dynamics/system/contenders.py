"""What a back-test asks of a method, and the answers of the methods with fixed rates."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from ....numerics.arrays import Floats
from ....numerics.markov import net_rule, rate_matrix
from .observed import Observed
from .past_growth import PastGrowth
from .paths import advance, resampled_paths

BASELINES = ("markov", "last_rates", "no_migration")
DRAWS = 1000


@dataclass(frozen=True)
class Start:
    """All that a method may know: the past, the population then, and the other growth ahead.

    ``first_step`` is the position of the first period ahead. If the growth ahead is not known,
    ``growth`` is the window's mean, and ``past_growth`` is what that was taken from.
    """

    past: Observed
    window: int
    people: Floats
    growth: tuple[Floats, Floats]
    first_step: int
    past_growth: PastGrowth | None


class Attempt(Protocol):
    """A method's answer from one start. Populations run from step 0, and flows from step 1."""

    def population(self) -> Floats: ...

    def flows(self) -> Iterator[Floats] | None: ...

    def paths(self) -> Floats | None:
        """Simulated populations by step, draw and zone."""

    def flow_bounds(self, alpha: float) -> Iterator[tuple[Floats, Floats]] | None: ...


Contender = Callable[[Start], Attempt]


class _Chain:
    def __init__(self, name: str, start: Start) -> None:
        self._name = name
        self._start = start
        self._method = "markov" if name in BASELINES else name
        recent = slice(-1 if name == "last_rates" else -start.window, None)
        used = start.past.used()
        self._flows = used.flows[recent]
        self._middle = used.population_at("middle")[recent]

    def _pooled(self) -> tuple[Floats, Floats]:
        moves = self._flows.sum(axis=0)
        if self._name == "no_migration":
            moves = np.zeros_like(moves)
        return moves, self._middle.sum(axis=0)

    def population(self) -> Floats:
        rule = net_rule(*self._pooled(), self._method, True)
        return advance(self._start.people, rule, *self._start.growth)[0]

    def flows(self) -> Iterator[Floats] | None:
        if self._method == "retention":
            # It defines net migration only.
            return None
        moves, exposed = self._pooled()
        past = self._start.past
        if not past.has_population:
            return (moves / len(self._flows) for _ in self._start.growth[0])
        path = self.population()
        rates = moves / exposed[:, None]
        middle = path[:-1] if past.timing == "middle" else (path[:-1] + path[1:]) / 2
        if self._method == "gravity":
            shares = exposed / exposed.sum()
            return (rates * np.outer(row, row / row.sum() / shares) for row in middle)
        if self._method != "markov":
            middle = middle + middle @ rate_matrix(moves + moves.T, exposed)
        return (row[:, None] * rates for row in middle)

    def paths(self) -> Floats | None:
        start = self._start
        if self._name in BASELINES[1:] or (start.window == 1 and not start.past.are_counts):
            return None
        return resampled_paths(
            self._flows, self._middle, self._method, start.people, start.growth, True, DRAWS, 0
        )

    def flow_bounds(self, alpha: float) -> None:
        return None


class SameSeason:
    """The baseline that repeats the latest flows of each season."""

    def __init__(self, n_seasons: int, start: Start) -> None:
        self._start = start
        self._past = start.past.used()
        latest = {position % n_seasons: row for row, position in enumerate(self._past.positions)}
        ahead = start.first_step + np.arange(len(start.growth[0]))
        # A season that was always missing takes the last period's flows.
        self._rows = [latest.get(position % n_seasons, -1) for position in ahead]

    def population(self) -> Floats:
        net = iter(self._past.net[self._rows])
        return advance(self._start.people, lambda _: next(net), *self._start.growth)[0]

    def flows(self) -> Iterator[Floats]:
        return (self._past.flows[row] for row in self._rows)

    def paths(self) -> None:
        return None

    def flow_bounds(self, alpha: float) -> None:
        return None


def baselines(n_seasons: int) -> dict[str, Contender]:
    found = {name: chain(name) for name in BASELINES}
    if n_seasons > 1:
        found["same_season"] = partial(SameSeason, n_seasons)
    return found


def chain(name: str) -> Contender:
    """One of Dionne's methods, or a baseline."""
    return partial(_Chain, name)
