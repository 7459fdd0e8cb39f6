"""Carrying the rates forward: the central path, simulated paths and the flows' intervals.

The rates return from the present ones to the long run's, as ``pairs`` says. In the long run a
pair's two flows keep only the share ``imbalance`` of their difference. A simulated path multiplies
the flows by a push and a pull, whose logs are AR(1), and by a level that is a random walk. Their
shocks are random mixtures of the past periods' shocks. If other growth is forecast too, the same
mixtures give its shocks, which keeps its ties to migration.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, repeat
from typing import NamedTuple

import numpy as np
from scipy import special

from ....numerics.arrays import Floats, ratio
from ..system.contenders import DRAWS
from .estimation import MigrationRates, exposures
from .growth import GrowthForecast, GrowthPaths
from .pairs import remaining

# Student's tails would overflow the exponential; no draw moves a factor more than 150-fold.
_LARGEST_LOG = 5.0


class _Shock(NamedTuple):
    """A step's factors of push and pull, and its addition to the rate of growth; (draws, zones)."""

    push: Floats
    pull: Floats
    growth: Floats | float


def blend(rates: MigrationRates, ahead: float, season: Floats | None) -> tuple[Floats, Floats]:
    """Flows are ``own * exposure + (counter * exposure).T``, so many periods after the last used.

    ``counter`` is the part of a pair's long-run rate that is handed to the opposite flow.
    """
    rate, usual = rates.pairs.rates(ahead)
    weight = remaining(rates.settings.persistence, ahead)
    counter = (1 - weight) * (1 - rates.settings.imbalance) / 2 * usual
    own = (rate - counter).clip(0)
    if season is None:
        return own, counter
    return own * season, counter * season.T


def flows_at(
    rates: MigrationRates, people: Floats, ahead: float, season: Floats | None = None
) -> Floats:
    exposure = np.outer(*exposures(people, rates.settings.elasticity))
    own, counter = blend(rates, ahead, season)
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
    ``growth_forecast`` is where those rates come from, unless they are taken as known.
    """

    rates: MigrationRates
    start: Floats
    growth: tuple[Floats, Floats]
    growth_forecast: GrowthForecast | None = None

    @classmethod
    def with_past_growth(
        cls, rates: MigrationRates, people: Floats, forecast: GrowthForecast, steps: int
    ) -> Outlook:
        growth = forecast.central(steps)
        start = people * (1 + forecast.uncounted * growth[0])
        return cls(rates, start, (growth[1:], np.zeros(growth[1:].shape)), forecast)

    @property
    def _ahead(self) -> range:
        """For each step, the periods since the last that was used."""
        first = self.rates.n_unseen + 1
        return range(first, first + len(self.growth[0]))

    def _net_migration(self, people: Floats, step: int, push: Floats, pull: Floats) -> Floats:
        """For (draws, zones) people, from matrix products that never form a draw's flows."""
        own, counter = blend(self.rates, self._ahead[step], self.rates.season(step))
        origin, destination = exposures(people, self.rates.settings.elasticity)
        # Each zone's outflow at a push of 1, and then its inflow at a pull of 1.
        out = origin * ((destination * pull) @ own.T) + destination * ((origin * pull) @ counter)
        push = push * _supplied(people, push * out)
        into = destination * ((origin * push) @ own) + origin * ((destination * push) @ counter.T)
        return pull * into - push * out

    def _run(self, start: Floats, shocks: Iterator[_Shock]) -> tuple[Floats, Floats]:
        """Populations from the start on, and net migration, each as (steps, draws, zones)."""
        growth_rates, growth_counts = self.growth
        net = np.empty((len(growth_rates), *start.shape))
        people = np.empty((len(net) + 1, *start.shape))
        people[0] = start
        for step, shock in enumerate(islice(shocks, len(net))):
            net[step] = self._net_migration(people[step], step, shock.push, shock.pull)
            rate = growth_rates[step] + shock.growth
            grown = (people[step] + net[step]) * (1 + rate) + growth_counts[step]
            people[step + 1] = grown.clip(0)
        return people, net

    @cached_property
    def central(self) -> tuple[Floats, Floats]:
        """Populations and net migration without any shocks."""
        ones = np.ones(len(self.start))
        people, net = self._run(self.start[None], repeat(_Shock(ones, ones, 0.0)))
        return people[:, 0], net[:, 0]

    def _shocks(
        self, rng: np.random.Generator, scale: Floats, growth: GrowthPaths | None
    ) -> Iterator[_Shock]:
        """Push and pull each carry half of the level."""
        shocks = self.rates.shocks
        n_shocks = len(shocks)
        persistence = self.rates.settings.persistence

        def mixture() -> Floats:
            # Mixing whole periods keeps the ties between zones.
            return scale * rng.standard_normal((len(scale), n_shocks))

        # The long-run means are estimates too; their error drives a path at every step.
        mean_error = (mixture() @ shocks)[:, :-1] / np.sqrt(n_shocks + 1)
        logs = np.zeros(1)
        level = np.zeros(1)
        for ahead in range(1, self._ahead.stop):
            weights = mixture()
            shock = weights @ shocks
            logs = persistence * logs + mean_error + shock[:, :-1]
            level = level + shock[:, -1:]
            if ahead in self._ahead:
                factors = np.exp((logs + level / 2).clip(-_LARGEST_LOG, _LARGEST_LOG))
                push, pull = np.split(factors, 2, axis=1)
                yield _Shock(push, pull, 0.0 if growth is None else growth.step(weights))

    def simulate(self, draws: int, seed: int) -> tuple[Floats, Floats]:
        rng = np.random.default_rng(seed)
        # The size of the shocks is itself an estimate, which gives each path Student's tails.
        scale = 1 / np.sqrt(rng.chisquare(len(self.rates.shocks), (draws, 1)))
        start = np.broadcast_to(self.start, (draws, len(self.start)))
        growth = None
        if self.growth_forecast is not None:
            growth = GrowthPaths(self.growth_forecast, scale, seed)
            start = (start * (1 + growth.until_start())).clip(0)
        return self._run(start, self._shocks(rng, scale, growth))

    def population(self) -> Floats:
        return self.central[0]

    def paths(self) -> Floats:
        people, _ = self.simulate(DRAWS, seed=0)
        return people

    def flows(self) -> Iterator[Floats]:
        for step, ahead in enumerate(self._ahead):
            people = self.population()[step] if self.rates.closed else self.start
            yield flows_at(self.rates, people, ahead, self.rates.season(step))

    def flow_bounds(self, alpha: float) -> Iterator[tuple[Floats, Floats]]:
        """Student's intervals for the root of each flow, from the variances of ``_shocks``."""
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
        decay = self.rates.settings.persistence ** np.arange(self._ahead.stop)
        for step, flows in enumerate(self.flows()):
            ahead = self._ahead[step]
            carried = decay[:ahead].sum()
            from_shocks = (decay[:ahead] ** 2).sum()
            from_means = carried**2 / (n_shocks + 1)
            variance = pair_variance * (from_shocks + from_means) + 2 * level_covariance * carried
            variance += ahead * (level @ level) / n_shocks
            noise = self.rates.pairs.noise(ahead)
            season = self.rates.season(step)
            if season is not None:
                noise = noise * season
            # That is the variance of the log; the root's is flows / 4 times as much.
            width = quantile * np.sqrt(flows * variance.clip(0) / 4 + noise)
            yield (np.sqrt(flows) - width).clip(0) ** 2, (np.sqrt(flows) + width) ** 2
