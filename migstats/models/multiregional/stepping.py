"""Projection, by one small matrix for each sex and age rather than the whole growth matrix."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from ..._support.warnings import DataWarning, warn
from ...data.populations import describe_places
from ...numerics.arrays import Floats
from ...numerics.markov import step_change
from .lifetable import LifeTable
from .rates import VitalRates, refuse_immortals


def _potentials(rates: VitalRates, sex: int, closing: str) -> Floats:
    """Dionne's step for each cohort, then survival in the region that it reaches."""
    h = rates.width
    people = rates.population[sex]
    migration = rates.migration[sex]
    deaths = rates.mortality[sex] + rates.emigration[sex]
    years = h / (1 + h * deaths[:-1] / 2)
    p = 2 * years / h - 1
    last = p[-1] / (years[-1] * deaths[-1] + (p[-1] if closing == "pooled" else 0))
    surviving = np.vstack([years[0] / h, p[:-1] * years[1:] / years[:-1], last])
    shares = np.empty(migration.shape)
    for age in range(len(shares)):
        # A cohort spends half the step in each of two groups; the newborn live half a step.
        weights = np.zeros(len(shares))
        weights[max(age - 1, 0) : age + 1] = 0.5
        if closing == "pooled" and age == len(shares) - 1:
            weights[-1] = 1
        groups = np.flatnonzero(weights)
        exposed = weights[groups, None] * people[groups]
        flows = np.einsum("ai,aij->ij", exposed, migration[groups]) * (h if age else h / 2)
        size = exposed.sum(axis=0)
        # Where the cohort has nobody, there is no rate of arrival either.
        change = step_change(flows, np.where(size > 0, size, np.inf), "potentials", True)
        shares[age] = (np.eye(len(size)) + change) * surviving[age]
    return shares


def survivorship(rates: VitalRates, option: str, method: str, closing: str) -> list[Floats]:
    deaths = rates.mortality + rates.emigration
    if method == "potentials":
        if closing == "rogers":
            refuse_immortals(rates, deaths[:, -1] == 0)
        return [_potentials(rates, sex, closing) for sex in range(len(deaths))]
    return [
        LifeTable(moves, dying, rates.width, option).survivorship(closing)
        for moves, dying in zip(rates.migration, deaths, strict=True)
    ]


def advance(people: Floats, rates: VitalRates, shares: list[Floats], closing: str) -> Floats:
    # Half of the step's immigrants arrive at its start, and half at its end.
    arriving = rates.width / 2 * rates.immigration
    start = people + arriving
    end = np.zeros_like(people)
    if closing == "rogers":
        start[:, -1] = 0
    ageing = start[:, :-1].copy()
    ageing[:, -1] += start[:, -1]
    for sex, own in enumerate(shares):
        end[sex, 1:] = (ageing[sex, :, None] @ own[1:])[:, 0]
    mothers = rates.width / 2 * (start[rates.female] + end[rates.female])
    for sex, own in enumerate(shares):
        end[sex, 0] = (mothers * rates.fertility[sex]).sum(axis=0) @ own[0]
    return end + arriving


def _same_survival(one: VitalRates, other: VitalRates) -> bool:
    parts = "migration", "mortality", "emigration", "population"
    return all(getattr(one, part) is getattr(other, part) for part in parts)


def project(
    start: Floats,
    steps: int,
    schedule: Mapping[int, Callable[[], VitalRates]],
    option: str,
    method: str,
    closing: str,
) -> Floats:
    """``schedule`` makes the rates of step 1, and of each step at which they change."""
    path = [start]
    rates = schedule[1]()
    shares: list[Floats] = []
    for step in range(1, steps + 1):
        if step > 1 and step in schedule:
            previous = rates
            rates = schedule[step]()
            shares = shares if _same_survival(previous, rates) else []
            del previous
        shares = shares or survivorship(rates, option, method, closing)
        path.append(advance(path[-1], rates, shares, closing))
    people = np.array(path)
    negative = people < -1e-12 * start.max()
    if negative.any():
        step = int(negative.any(axis=(1, 2, 3)).argmax())
        warn(
            f"The population turns negative at step {step} for "
            f"{describe_places(rates.axes, negative[step])}. Use narrower age groups, merge small "
            f"regions or the oldest ages{', or use the Markov method' * (method != 'markov')}.",
            DataWarning,
        )
    return people
