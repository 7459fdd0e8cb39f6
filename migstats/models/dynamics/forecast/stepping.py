"""Carrying the rates forward: the central path, simulated paths and the flows' intervals.

At step h the rates are φ^h times the present ones plus (1 - φ^h) times the long run's. In the
long run a pair's two flows keep only the share ``imbalance`` of their difference. A simulated path
multiplies the flows by a push and a pull, whose logs are AR(1), and by a level that is a random
walk. Their shocks are random mixtures of the past periods' shocks.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat

import numpy as np
from scipy import special

from ....numerics.arrays import Floats, ratio
from ..system.contenders import DRAWS
from .estimation import MigrationRates, exposures

# Student's tails would overflow the exponential; no draw moves a factor more than 150-fold.
_LARGEST_LOG = 5.0


def blend(rates: MigrationRates, weight: float) -> tuple[Floats, Floats]:
    """Flows are ``own * exposure + (counter * exposure).T`` when the present has this weight.

    ``counter`` is the part of a pair's long-run rate that is handed to the opposite flow.
    """
    counter = (1 - weight) * (1 - rates.settings.imbalance) / 2 * rates.mean
    own = weight * rates.present + (1 - weight) * rates.mean - counter
    return own, counter


def flows_at(rates: MigrationRates, people: Floats, weight: float) -> Floats:
    exposure = np.outer(*exposures(people, rates.settings.elasticity))
    own, counter = blend(rates, weight)
    flows = own * exposure + (counter * exposure).T
    if rates.closed:
        flows *= _supplied(people, flows.sum(axis=1))[:, None]
    return flows


def _supplied(people: Floats, leavers: Floats) -> Floats:
    """The share of its leavers that a zone can supply."""
    return ratio(np.minimum(people, leavers), leavers)


@dataclass(frozen=True)
class Outlook:
    """The future from one start. Without populations, ``start`` is all ones and stays so.

    ``growth`` is other growth, as rates and as counts; each is (steps, zones).
    """

    rates: MigrationRates
    start: Floats
    growth: tuple[Floats, Floats]

    @property
    def _weights(self) -> Floats:
        """The weight of the present at each step."""
        steps = len(self.growth[0])
        return self.rates.settings.persistence ** np.arange(1.0, steps + 1)

    def _net_migration(self, people: Floats, weight: float, push: Floats, pull: Floats) -> Floats:
        """For (draws, zones) people, from matrix products that never form a draw's flows."""
        own, counter = blend(self.rates, weight)
        origin, destination = exposures(people, self.rates.settings.elasticity)
        # Each zone's outflow at a push of 1, and then its inflow at a pull of 1.
        out = origin * ((destination * pull) @ own.T) + destination * ((origin * pull) @ counter)
        push = push * _supplied(people, push * out)
        into = destination * ((origin * push) @ own) + origin * ((destination * push) @ counter.T)
        return pull * into - push * out

    def _run(self, factors: Iterator[tuple[Floats, Floats]], draws: int) -> tuple[Floats, Floats]:
        """Populations from the start on, and net migration, each as (steps, draws, zones)."""
        growth_rates, growth_counts = self.growth
        net = np.empty((len(self._weights), draws, len(self.start)))
        people = np.empty((len(net) + 1, draws, len(self.start)))
        people[0] = self.start
        for step, weight in enumerate(self._weights):
            push, pull = next(factors)
            net[step] = self._net_migration(people[step], weight, push, pull)
            grown = (people[step] + net[step]) * (1 + growth_rates[step]) + growth_counts[step]
            people[step + 1] = grown.clip(0)
        return people, net

    @cached_property
    def central(self) -> tuple[Floats, Floats]:
        """Populations and net migration without any shocks."""
        ones = np.ones(len(self.start))
        people, net = self._run(repeat((ones, ones)), draws=1)
        return people[:, 0], net[:, 0]

    def _factors(self, draws: int, seed: int) -> Iterator[tuple[Floats, Floats]]:
        """Each step's push and pull, as (draws, zones); each carries half of the level."""
        rng = np.random.default_rng(seed)
        shocks = self.rates.shocks
        n_shocks = len(shocks)
        persistence = self.rates.settings.persistence
        # The size of the shocks is itself an estimate, which gives each path Student's tails.
        scale = 1 / np.sqrt(rng.chisquare(n_shocks, (draws, 1)))

        def draw() -> Floats:
            # Mixing whole periods keeps the ties between zones.
            return (scale * rng.standard_normal((draws, n_shocks))) @ shocks

        # The long-run means are estimates too; their error drives a path at every step.
        mean_error = draw()[:, :-1] / np.sqrt(n_shocks + 1)
        logs = np.zeros(1)
        level = np.zeros(1)
        while True:
            shock = draw()
            logs = persistence * logs + mean_error + shock[:, :-1]
            level = level + shock[:, -1:]
            factors = np.exp((logs + level / 2).clip(-_LARGEST_LOG, _LARGEST_LOG))
            push, pull = np.split(factors, 2, axis=1)
            yield push, pull

    def simulate(self, draws: int, seed: int) -> tuple[Floats, Floats]:
        return self._run(self._factors(draws, seed), draws)

    def population(self) -> Floats:
        return self.central[0]

    def paths(self) -> Floats:
        people, _ = self.simulate(DRAWS, seed=0)
        return people

    def flows(self) -> Iterator[Floats]:
        for step, weight in enumerate(self._weights):
            people = self.population()[step] if self.rates.closed else self.start
            yield flows_at(self.rates, people, weight)

    def flow_bounds(self, alpha: float) -> Iterator[tuple[Floats, Floats]]:
        """Student's intervals for the root of each flow, from the variances of ``_factors``."""
        shocks = self.rates.shocks
        size = len(self.start)
        n_shocks = len(shocks)
        push = shocks[:, :size]
        pull = shocks[:, size:-1]
        level = shocks[:, -1]
        # For one step: the variance of log(push[i] * pull[j]), and its covariance with the level.
        push_squares = (push**2).sum(axis=0)
        pull_squares = (pull**2).sum(axis=0)
        pair_variance = (push_squares[:, None] + pull_squares + 2 * push.T @ pull) / n_shocks
        level_covariance = ((level @ push)[:, None] + level @ pull) / n_shocks
        quantile = special.stdtrit(n_shocks, 1 - alpha / 2)
        # What is left of a shock to push or pull after 0, 1, ... steps.
        decay = np.r_[1, self._weights]
        for step, flows in enumerate(self.flows(), 1):
            carried = decay[:step].sum()
            from_shocks = (decay[:step] ** 2).sum()
            from_means = carried**2 / (n_shocks + 1)
            variance = pair_variance * (from_shocks + from_means) + 2 * level_covariance * carried
            variance += step * (level @ level) / n_shocks
            # That is the variance of the log; the root's is flows / 4 times as much.
            width = quantile * np.sqrt(flows * variance.clip(0) / 4 + self.rates.noise)
            yield (np.sqrt(flows) - width).clip(0) ** 2, (np.sqrt(flows) + width) ** 2
