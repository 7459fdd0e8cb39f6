"""Projection, by one small matrix for each sex and age rather than the whole growth matrix.

Populations are (sexes, ages, regions). A sex's ``shares`` are (ages, regions, regions): entry 0
takes a step's births to the first age group, and entry x takes group x - 1 to group x. The closing
"pooled" carries the open group on with the one below it; "rogers" drops it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from ..._support.warnings import DataWarning, warn
from ...data.populations import describe_places
from ...numerics.arrays import Floats
from ...numerics.markov import step_change
from .lifetable import LifeTable
from .rates import VitalRates, refuse_immortals

# A population under this share of the largest is negative by more than rounding.
_ROUNDING = 1e-12


def _survival_in_place(deaths: Floats, h: float, closing: str) -> Floats:
    """Each region's own life table: the shares that reach each age group, as (ages, regions)."""
    # For those who enter a closed group: their years in it, and the share who end it.
    years = h / (1 + h * deaths[:-1] / 2)
    p = 2 * years / h - 1
    newborn = years[0] / h
    closed = p[:-1] * years[1:] / years[:-1]
    # The open group's years, p / d, over those of whichever groups feed it; all times d.
    feeding = years[-1] * deaths[-1]
    if closing == "pooled":
        feeding = feeding + p[-1]
    return np.vstack([newborn, closed, p[-1] / feeding])


def _potentials(rates: VitalRates, sex: int, closing: str) -> Floats:
    """Dionne's step for each cohort, then survival in the region that it reaches."""
    h = rates.width
    people = rates.population[sex]
    migration = rates.migration[sex]
    surviving = _survival_in_place(rates.mortality[sex] + rates.emigration[sex], h, closing)
    shares = np.empty(migration.shape)
    for age in range(len(shares)):
        # A cohort spends half the step in each of two groups; the newborn live half a step.
        duration = h if age > 0 else h / 2
        weights = np.zeros(len(shares))
        weights[max(age - 1, 0) : age + 1] = 0.5
        if closing == "pooled" and age == len(shares) - 1:
            weights[-1] = 1
        groups = np.flatnonzero(weights)
        exposed = weights[groups, None] * people[groups]
        flows = np.einsum("ai,aij->ij", exposed, migration[groups]) * duration
        cohort = exposed.sum(axis=0)
        # Where the cohort has nobody, there is no rate of arrival either.
        cohort = np.where(cohort > 0, cohort, np.inf)
        change = step_change(flows, cohort, "potentials", forward=True)
        shares[age] = (np.eye(len(cohort)) + change) * surviving[age]
    return shares


def survivorship(rates: VitalRates, option: str, method: str, closing: str) -> list[Floats]:
    """Each sex's shares. Emigrants leave the system as the dead do."""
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
    """The population one step later."""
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
        births = (mothers * rates.fertility[sex]).sum(axis=0)
        end[sex, 0] = births @ own[0]
    return end + arriving


def _same_survival(one: VitalRates, other: VitalRates) -> bool:
    parts = "migration", "mortality", "emigration", "population"
    return all(getattr(one, part) is getattr(other, part) for part in parts)


def _warn_if_negative(people: Floats, rates: VitalRates, method: str) -> None:
    """``people`` has a leading axis of steps."""
    negative = people < -_ROUNDING * people[0].max()
    if not negative.any():
        return
    step = int(negative.any(axis=(1, 2, 3)).argmax())
    remedy = "Use narrower age groups, merge small regions or the oldest ages"
    if method != "markov":
        remedy += ", or use the Markov method"
    places = describe_places(rates.axes, negative[step])
    warn(f"The population turns negative at step {step} for {places}. {remedy}.", DataWarning)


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
            if not _same_survival(previous, rates):
                shares = []
            # Free the old rates before the new shares are made.
            del previous
        if not shares:
            shares = survivorship(rates, option, method, closing)
        path.append(advance(path[-1], rates, shares, closing))
    people = np.array(path)
    _warn_if_negative(people, rates, method)
    return people
