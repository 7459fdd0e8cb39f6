"""Dionne's step matrices, and their equilibria.

Matrices are held less the identity, which would swamp small rates. Leading axes are draws.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.csgraph import connected_components

from .._support.errors import InputError
from .arrays import Floats, Ints, ratio

LINEAR = ("markov", "potentials", "potentials_rates", "retention")
METHODS = (*LINEAR, "gravity")


def rate_matrix(flows: Floats, population: Floats) -> Floats:
    """Each row over its population, with the diagonal that makes it sum to zero."""
    rates = flows / population[..., None]
    return rates - rates.sum(axis=-1)[..., None] * np.eye(rates.shape[-1])


def probability_change(rates: Floats) -> Floats:
    """(I + M/2)(I - M/2)⁻¹ - I."""
    return np.asarray(np.linalg.solve(np.eye(rates.shape[-1]) - rates / 2, rates))


def step_change(flows: Floats, population: Floats, method: str, forward: bool) -> Floats:
    """The step matrix less the identity. A step back is a step forward on the reversed flows."""
    reverse = flows.swapaxes(-1, -2)
    m, n = (rate_matrix(f, population) for f in ((flows, reverse) if forward else (reverse, flows)))
    if method == "potentials_rates":
        return m + (m + n) @ m
    p = probability_change(m)
    if method == "markov":
        return p
    q = probability_change(n)
    both = p + q + p @ q
    potentials = p + both @ p
    return potentials if method == "potentials" else both + potentials


def gravity_gains(flows: Floats, population: Floats, forward: bool) -> Floats:
    """Shares times this matrix are the net migration rates, if m_ij grows as Y_i times share j."""
    shares = population / population.sum(axis=-1, keepdims=True)
    gains = (flows - flows.swapaxes(-1, -2)) / (shares[..., None] * population[..., None, :])
    return gains if forward else -gains


def _times(rows: Floats, matrix: Floats) -> Floats:
    return (rows[..., None, :] @ matrix)[..., 0, :]


def _gravity_net(people: Floats, gains: Floats) -> Floats:
    """Rates apply to the mid-period population, as in P, and that is found by iteration."""
    middle = people
    total = people.sum(axis=-1, keepdims=True)
    for _ in range(500):
        rates = _times(ratio(middle, total), gains)
        if rates.max() >= 2:
            break
        before = middle
        middle = people / (1 - rates / 2)
        if (np.abs(middle - before) <= 1e-13 * np.abs(middle)).all():
            return before * rates
    raise InputError(
        "By method 'gravity' a zone would gain more people in a step than the rates can "
        "describe. Take fewer steps, or use 'markov'."
    )


def net_rule(
    flows: Floats, population: Floats, method: str, forward: bool
) -> Callable[[Floats], Floats]:
    """The function that gives a step's net migration from the populations before it."""
    if method == "gravity":
        gains = gravity_gains(flows, population, forward)
        return lambda people: _gravity_net(people, gains)
    change = step_change(flows, population, method, forward)
    return lambda people: _times(people, change)


def gravity_rest(gains: Floats) -> Floats | None:
    """The shares at which no zone gains, even an empty one; None unless there is one such."""
    size = len(gains)
    scaled = ratio(gains, np.abs(gains).max())
    solved = optimize.linprog(np.zeros(size), scaled.T, np.zeros(size), np.ones((1, size)), [1])
    if not solved.success:
        return None
    held = solved.x > 1e-12
    # An empty zone that would not lose people could hold some at another point of rest.
    if ((solved.x @ scaled)[~held] > -1e-12).any():
        return None
    single = np.linalg.matrix_rank(scaled[np.ix_(held, held)]) == held.sum() - 1
    return np.where(held, solved.x, 0.0) if single else None


def closed_groups(links: Floats) -> list[Ints]:
    """The smallest groups of zones that no link leaves."""
    graph = sparse.coo_array(links > 0)
    _, group = connected_components(graph, connection="strong")
    leaking = group[graph.row[group[graph.row] != group[graph.col]]]
    return [np.flatnonzero(group == k) for k in np.setdiff1d(group, leaking)]


def stationary(change: Floats) -> Floats | None:
    """The shares that a step leaves as they are; None unless there is one such vector."""
    system = change.T / np.abs(change).max() + 1 / len(change)
    if not np.linalg.cond(system) < 1e13:
        return None
    shares = np.linalg.solve(system, np.full(len(change), 1 / len(change)))
    return np.where(np.abs(shares) < 1e-13, 0.0, shares)


def second_modulus(change: Floats) -> float:
    """The share of the slowest departure from equilibrium that outlasts a step."""
    roots = np.linalg.eigvals(change)
    return float(np.abs(1 + np.delete(roots, np.abs(roots).argmin())).max())
