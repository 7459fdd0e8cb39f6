"""A projected population, step by step, and its intervals."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..core.limits import check_cells, check_memory
from ..core.messages import quote, some
from ..core.options import check_alpha, check_whole
from ..core.warnings import DataWarning, InferenceWarning, warn
from ..numerics.arrays import Floats
from ..numerics.markov import step_change
from ..tables import Summarised, Table
from ..tables.panel import count, fixed, frame_panel
from .observed import Observed

_BATCH_CELLS = 2_000_000
_FEW_PERIODS = 5


def check_step_memory(n_zones: int, bytes_each: int = 72) -> None:
    """A step matrix is solved from several dense matrices of zones by zones."""
    check_memory(bytes_each * n_zones**2, f"A step between {n_zones:,} zones", "Merge zones.")


def advance(
    start: Floats, change: Floats, rates: Floats, counts: Floats, forward: bool = True
) -> tuple[Floats, Floats]:
    """Populations from step 0, and net migration from step 1, in the direction of time."""
    people = np.empty((len(rates) + 1, *change.shape[:-1]))
    net = np.empty(people[1:].shape)
    people[0] = start
    for step, (rate, added) in enumerate(zip(rates, counts, strict=True)):
        # A step back undoes the growth first, since a step forward adds it last.
        movers = people[step] if forward else (people[step] - added) / (1 + rate)
        net[step] = (movers[..., None, :] @ change)[..., 0, :]
        moved = movers + net[step]
        people[step + 1] = moved * (1 + rate) + added if forward else moved
    return people, net if forward else -net


def negative_places(people: Floats, zones: pd.Index) -> str:
    """Each zone that falls below zero, and when it first does."""
    below = people < -1e-12 * np.abs(people[0]).sum()
    found = sorted(np.flatnonzero(below.any(axis=0)), key=lambda z: below[:, z].argmax())
    return some(f"{quote(zones[z])} at step {below[:, z].argmax()}" for z in found)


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
        self._observed, self._start, self._growth = observed, start, growth
        self.method, self.direction, self._forward = method, direction, direction == "forward"
        check_step_memory(len(observed.zones))
        people, net = self._run(*observed.pooled())
        self.population, self.net_migration = self._frame(people, 0), self._frame(net, 1)
        rates, counts = growth
        before = people[:-1] + net if self._forward else (people[:-1] - counts) / (1 + rates)
        self.growth = self._frame(before * rates + counts, 1)
        self._caution = ""
        if places := negative_places(people, observed.zones):
            self._caution = (
                f"The projected population turns negative: {places}. Nothing from then on is "
                "valid. Take fewer steps, check the growth, or use method='markov'."
            )
            warn(self._caution, DataWarning)

    def _run(self, flows: Floats, exposed: Floats) -> tuple[Floats, Floats]:
        change = step_change(flows, exposed, self.method, self._forward)
        return advance(self._start, change, *self._growth, self._forward)

    def _frame(self, values: Floats, first: int) -> pd.DataFrame:
        steps = pd.RangeIndex(first, first + len(values), name="step")
        return pd.DataFrame(values, steps, self._observed.zones.rename("zone"))

    def _draw(self, rng: np.random.Generator, size: int) -> tuple[Floats, Floats]:
        flows, middle = self._observed.flows, self._observed.population_at("middle")
        if len(flows) == 1:
            return rng.poisson(flows[0], (size, *flows[0].shape)).astype(float), middle
        times = rng.multinomial(len(flows), np.full(len(flows), 1 / len(flows)), size)
        return np.tensordot(times, flows, 1), times @ middle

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
        flows, zones = self._observed.flows, self._observed.zones
        check_step_memory(len(zones), 88)
        if len(flows) == 1 and not self._observed.are_counts:
            raise ValueError("Every flow is below 1. Poisson intervals need numbers of people.")
        if 1 < len(flows) < _FEW_PERIODS:
            warn(
                f"Resampling only {len(flows)} periods gives intervals that are too narrow. Pool "
                f"{_FEW_PERIODS} periods or more.",
                InferenceWarning,
            )
        rng, batch = np.random.default_rng(seed), max(1, _BATCH_CELLS // flows[0].size)
        sizes = [min(batch, draws - done) for done in range(0, draws, batch)]
        paths = np.concatenate([self._run(*self._draw(rng, size))[0] for size in sizes], axis=1)
        lower, upper = np.quantile(paths, [alpha / 2, 1 - alpha / 2], axis=1)
        if not self._caution and (places := negative_places(lower, zones)):
            warn(f"The lower bound turns negative: {places}. Take fewer steps.", DataWarning)
        return pd.concat({"lower": self._frame(lower, 0), "upper": self._frame(upper, 0)}, axis=1)

    def summary(self) -> Table:
        """Set out each zone's first and last population, and the parts of its change."""
        steps, people = len(self.growth), self.population
        earlier, later = (0, steps) if self._forward else (steps, 0)
        parts = {"Net migration": self.net_migration.sum()}
        if self.growth.to_numpy().any():
            parts["Other growth"] = self.growth.sum()
        frame = pd.DataFrame(
            {f"Step {earlier}": people.loc[earlier], **parts, f"Step {later}": people.loc[later]}
        )
        write = count if people.loc[0].max() < 10 else fixed(0)
        write = fixed(4) if people.loc[0].max() <= 1 else write
        kind = "Projection" if self._forward else "Back-projection"
        notes = [f"Method: {self.method}. Time runs from left to right.", self._caution]
        return Table(f"{kind} of the population", [frame_panel(frame, write, stub="Zone")], notes)


def has_intervals(projection: Projection) -> bool:
    return projection._observed.are_counts or len(projection._observed.flows) > 1
