"""Carrying the rates forward: the central path, simulated paths and the flows' intervals."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ....numerics.arrays import Floats, ratio
from ..system.contenders import DRAWS
from .estimation import MigrationRates, exposures

# Student's tails would overflow the exponential; no draw moves a factor more than 150-fold.
_LARGEST_LOG = 5.0


def blend(rates: MigrationRates, weight: float) -> tuple[Floats, Floats]:
    """Flows are ``ahead * exposure + (back * exposure).T`` when the present has this weight."""
    back = (1 - weight) * (1 - rates.settings.imbalance) / 2 * rates.mean
    return weight * rates.present + (1 - weight) * rates.mean - back, back


def flows_at(rates: MigrationRates, people: Floats, weight: float) -> Floats:
    exposure = np.outer(*exposures(people, rates.settings.elasticity))
    ahead, back = blend(rates, weight)
    flows = ahead * exposure + (back * exposure).T
    return flows * _room(people, flows.sum(axis=1))[:, None] if rates.closed else flows


def _room(people: Floats, leavers: Floats) -> Floats:
    """The share of its leavers that a zone can supply."""
    return ratio(np.minimum(people, leavers), leavers)


@dataclass(frozen=True)
class Outlook:
    """The future from one start. Without populations, ``start`` is all ones and stays so."""

    rates: MigrationRates
    start: Floats
    growth: tuple[Floats, Floats]

    @property
    def _weights(self) -> Floats:
        return self.rates.settings.persistence ** np.arange(1.0, len(self.growth[0]) + 1)

    def _run(self, factors: Iterator[tuple[Floats, Floats]], draws: int) -> tuple[Floats, Floats]:
        """Populations and net migration, from products that never form a draw's flows."""
        people = np.empty((len(self._weights) + 1, draws, len(self.start)))
        people[0], net = self.start, np.empty(people[1:].shape)
        for step, (weight, (push, pull)) in enumerate(zip(self._weights, factors, strict=False)):
            now = people[step]
            (ahead, back) = blend(self.rates, weight)
            sent, drawn = exposures(now, self.rates.settings.elasticity)
            out = sent * ((drawn * pull) @ ahead.T) + drawn * ((sent * pull) @ back)
            push = push * _room(now, push * out)
            into = drawn * ((sent * push) @ ahead) + sent * ((drawn * push) @ back.T)
            net[step] = pull * into - push * out
            grown = (now + net[step]) * (1 + self.growth[0][step]) + self.growth[1][step]
            people[step + 1] = grown.clip(0)
        return people, net

    @cached_property
    def central(self) -> tuple[Floats, Floats]:
        calm = np.ones(len(self.start))
        people, net = self._run(((calm, calm) for _ in self._weights), 1)
        return people[:, 0], net[:, 0]

    def _factors(self, draws: int, seed: int) -> Iterator[tuple[Floats, Floats]]:
        rng = np.random.default_rng(seed)
        shocks = self.rates.shocks
        count = len(shocks)
        persistence = self.rates.settings.persistence
        # The size of the shocks is itself an estimate, which gives each path Student's tails.
        scale = 1 / np.sqrt(rng.chisquare(count, (draws, 1)))

        def draw() -> Floats:
            # Mixing whole periods keeps the ties between zones.
            return (scale * rng.standard_normal((draws, count))) @ shocks

        doubt = draw()[:, :-1] / np.sqrt(count + 1)
        logs = np.zeros(1)
        level = np.zeros(1)
        while True:
            shock = draw()
            logs = persistence * logs + doubt + shock[:, :-1]
            level = level + shock[:, -1:]
            factors = np.exp((logs + level / 2).clip(-_LARGEST_LOG, _LARGEST_LOG))
            yield factors[:, : len(self.start)], factors[:, len(self.start) :]

    def simulate(self, draws: int, seed: int) -> tuple[Floats, Floats]:
        return self._run(self._factors(draws, seed), draws)

    def population(self) -> Floats:
        return self.central[0]

    def paths(self) -> Floats:
        return self.simulate(DRAWS, 0)[0]

    def flows(self) -> Iterator[Floats]:
        for step, weight in enumerate(self._weights):
            people = self.population()[step] if self.rates.closed else self.start
            yield flows_at(self.rates, people, weight)

    def flow_bounds(self, alpha: float) -> Iterator[tuple[Floats, Floats]]:
        """Student's intervals for the root of each flow, from the variances of ``_factors``."""
        shocks = self.rates.shocks
        size = len(self.start)
        count = len(shocks)
        push = shocks[:, :size]
        pull = shocks[:, size:-1]
        ends = ((push**2).sum(axis=0)[:, None] + (pull**2).sum(axis=0) + 2 * push.T @ pull) / count
        level = shocks[:, -1]
        shared = ((level @ push)[:, None] + level @ pull) / count
        reach = special.stdtrit(count, 1 - alpha / 2)
        echo = np.r_[1, self._weights]
        for step, flows in enumerate(self.flows(), 1):
            total = echo[:step].sum()
            squares = (echo[:step] ** 2).sum()
            variance = ends * (squares + total**2 / (count + 1)) + 2 * shared * total
            variance += step * (level @ level) / count
            width = reach * np.sqrt(flows * variance.clip(0) / 4 + self.rates.noise)
            yield (np.sqrt(flows) - width).clip(0) ** 2, (np.sqrt(flows) + width) ** 2
