"""A projected population, step by step, and its intervals."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.limits import check_cells, check_memory
from ...._support.messages import Note, quote, some
from ...._support.options import check_alpha, check_whole
from ...._support.warnings import DataWarning, InferenceWarning, warn
from ....numerics.arrays import Floats
from ....numerics.markov import net_rule
from ....tables import Summarised, Table
from ....tables.panel import count, fixed, frame_panel
from .observed import Observed

_BATCH_CELLS = 2_000_000
FEW_PERIODS = 5


def check_step_memory(n_zones: int, bytes_each: int = 72) -> None:
    """A step matrix is solved from several dense matrices of zones by zones."""
    check_memory(bytes_each * n_zones**2, f"A step between {n_zones:,} zones", "Merge zones.")


def advance(
    start: Floats,
    rule: Callable[[Floats], Floats],
    rates: Floats,
    counts: Floats,
    forward: bool = True,
) -> tuple[Floats, Floats]:
    """Populations from step 0, and net migration from step 1, in the direction of time."""
    people = np.empty((len(rates) + 1, *start.shape))
    net = np.empty(people[1:].shape)
    people[0] = start
    for step, (rate, added) in enumerate(zip(rates, counts, strict=True)):
        # A step back undoes the growth first, since a step forward adds it last.
        movers = people[step] if forward else (people[step] - added) / (1 + rate)
        net[step] = rule(movers)
        moved = movers + net[step]
        people[step + 1] = moved * (1 + rate) + added if forward else moved
    return people, net if forward else -net


def negative_places(people: Floats, zones: pd.Index) -> str:
    """Each zone that falls below zero, and when it first does."""
    below = people < -1e-12 * np.abs(people[0]).sum()
    found = sorted(np.flatnonzero(below.any(axis=0)), key=lambda z: below[:, z].argmax())
    return some(f"{quote(zones[z])} at step {below[:, z].argmax()}" for z in found)


def _draw(
    flows: Floats, middle: Floats, rng: np.random.Generator, size: int
) -> tuple[Floats, Floats]:
    if len(flows) == 1:
        return rng.poisson(flows[0], (size, *flows[0].shape)).astype(float), middle
    times = rng.multinomial(len(flows), np.full(len(flows), 1 / len(flows)), size)
    return np.tensordot(times, flows, 1), times @ middle


def resampled_paths(
    flows: Floats,
    middle: Floats,
    method: str,
    start: Floats,
    growth: tuple[Floats, Floats],
    forward: bool,
    draws: int,
    seed: int,
) -> Floats:
    """Populations by step, draw and zone, with the rates of resampled periods."""
    rng = np.random.default_rng(seed)
    batch = max(1, _BATCH_CELLS // flows[0].size)

    def run(size: int) -> Floats:
        rule = net_rule(*_draw(flows, middle, rng, size), method, forward)
        return advance(np.broadcast_to(start, (size, len(start))), rule, *growth, forward)[0]

    return np.concatenate([run(min(batch, draws - k)) for k in range(0, draws, batch)], axis=1)


class Projection(Summarised):
    """A projection or a back-projection. Frames have a row a step and a column a zone.

    Attributes
    ----------
    method, direction : str
    population : DataFrame
        From step 0, the start.
    net_migration, growth : DataFrame
        The two parts of each step's change, from step 1. In either direction, a positive value
        is a gain as time passes.

    Examples
    --------
    >>> import migstats as ms
    >>> dionne = ms.datasets.dionne_example.load_pandas()
    >>> results = ms.ProvenanceDestination(dionne.flows, dionne.population).fit()
    >>> path = results.get_projection(5)
    >>> path.net_migration.loc[1].round(4).tolist()
    [-0.0133, -0.0083, 0.0216]
    """

    def __init__(
        self,
        observed: Observed,
        method: str,
        direction: str,
        start: Floats,
        growth: tuple[Floats, Floats],
    ) -> None:
        self._observed = observed
        self._start = start
        self._growth = growth
        self.method = method
        self.direction = direction
        self._forward = direction == "forward"
        check_step_memory(len(observed.zones))
        rule = net_rule(*observed.pooled(), method, self._forward)
        people, net = advance(start, rule, *growth, self._forward)
        self.population = self._frame(people, 0)
        self.net_migration = self._frame(net, 1)
        rates, counts = growth
        before = people[:-1] + net if self._forward else (people[:-1] - counts) / (1 + rates)
        self.growth = self._frame(before * rates + counts, 1)
        self._caution = ""
        places = negative_places(people, observed.zones)
        if places:
            self._caution = (
                f"The projected population turns negative: {places}. Nothing from then on is "
                "valid. Take fewer steps, check the growth, or use method='markov'."
            )
            warn(self._caution, DataWarning)

    def _frame(self, values: Floats, first: int) -> pd.DataFrame:
        steps = pd.RangeIndex(first, first + len(values), name="step")
        return pd.DataFrame(values, steps, self._observed.zones.rename("zone"))

    def conf_int(self, alpha: float = 0.05, *, draws: int = 1000, seed: int = 0) -> pd.DataFrame:
        """Compute percentile intervals of the population.

        The observed periods are resampled, or the flows drawn from a Poisson law if there is
        one period. The intervals reflect doubt about past rates, not a change in future ones.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        draws : int
            The number of resamples.
        seed : int
            The same seed gives the same intervals.

        Returns
        -------
        DataFrame
            ``result["lower"]`` and ``result["upper"]`` are shaped like ``population``.
        """
        check_alpha(alpha)
        draws = check_whole(draws, "draws", 2)
        what = f"A sample of {draws:,} paths of {len(self.growth):,} steps"
        remedy = "Take fewer draws or steps; in a plot, pass alpha=None."
        check_cells(draws * self.population.size, what, remedy, 26)
        flows = self._observed.flows
        zones = self._observed.zones
        check_step_memory(len(zones), 88)
        if len(flows) == 1 and not self._observed.are_counts:
            raise InputError("Every flow is below 1. Poisson intervals need numbers of people.")
        if 1 < len(flows) < FEW_PERIODS:
            warn(
                f"Resampling only {len(flows)} periods gives intervals that are too narrow. Pool "
                f"{FEW_PERIODS} periods or more.",
                InferenceWarning,
            )
        middle = self._observed.population_at("middle")
        paths = resampled_paths(
            flows, middle, self.method, self._start, self._growth, self._forward, draws, seed
        )
        lower, upper = np.quantile(paths, [alpha / 2, 1 - alpha / 2], axis=1)
        places = negative_places(lower, zones)
        if places and not self._caution:
            warn(f"The lower bound turns negative: {places}. Take fewer steps.", DataWarning)
        return pd.concat({"lower": self._frame(lower, 0), "upper": self._frame(upper, 0)}, axis=1)

    def summary(self) -> Table:
        """Set out each zone's first and last population, and the parts of its change."""
        people = self.population
        earlier, later = people.index[[0, -1] if self._forward else [-1, 0]]
        title, prefix, note = self._wording()
        parts = {"Net migration": self.net_migration.sum()}
        if self.growth.to_numpy().any():
            parts["Other growth"] = self.growth.sum()
        frame = pd.DataFrame(
            {
                f"{prefix}{earlier}": people.loc[earlier],
                **parts,
                f"{prefix}{later}": people.loc[later],
            }
        )
        # Populations may be shares, or in millions.
        largest = people.iloc[0].max()
        if largest <= 1:
            write = fixed(4)
        elif largest < 10:
            write = count
        else:
            write = fixed(0)
        notes = [Note("method", note), Note("negative_population", self._caution)]
        return Table(title, [frame_panel(frame, write, stub="Zone")], notes)

    def _wording(self) -> tuple[str, str, str]:
        """The summary's title, the word before a row's label, and its note."""
        kind = "Projection" if self._forward else "Back-projection"
        note = f"Method: {self.method}. Time runs from left to right."
        return f"{kind} of the population", "Step ", note


def has_intervals(projection: Projection) -> bool:
    return projection._observed.are_counts or len(projection._observed.flows) > 1
