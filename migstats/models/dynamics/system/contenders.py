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
from .paths import advance, resampled_paths

BASELINES = ("markov", "last_rates", "no_migration")
DRAWS = 1000


@dataclass(frozen=True)
class Start:
    """All that a method may know: the past, the population then, and the other growth ahead."""

    past: Observed
    window: int
    people: Floats
    growth: tuple[Floats, Floats]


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
        self._flows = start.past.flows[recent]
        self._middle = start.past.population_at("middle")[recent]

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


def chain(name: str) -> Contender:
    """One of Dionne's methods, or a baseline."""
    return partial(_Chain, name)
