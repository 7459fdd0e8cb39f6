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

# The iteration for the mid-period population stops at this relative change.
_MIDDLE_TOLERANCE = 1e-13
_MIDDLE_ITERATIONS = 500
# At this net rate, the mid-period population, people / (1 - rate / 2), is infinite.
_MAX_NET_RATE = 2
# A smaller share, or scaled rate, in the solution of a linear programme is zero.
_PROGRAMME_ZERO = 1e-12
# The same for a share from linear equations, which are singular beyond this condition number.
_LEAST_SHARE = 1e-13
_MAX_CONDITION = 1e13


def rate_matrix(flows: Floats, population: Floats) -> Floats:
    """Each row over its population, with the diagonal that makes it sum to zero."""
    rates = flows / population[..., None]
    return rates - rates.sum(axis=-1)[..., None] * np.eye(rates.shape[-1])


def probability_change(rates: Floats) -> Floats:
    """(I + M/2)(I - M/2)⁻¹ - I."""
    return np.asarray(np.linalg.solve(np.eye(rates.shape[-1]) - rates / 2, rates))


def step_change(flows: Floats, population: Floats, method: str, forward: bool) -> Floats:
    """The step matrix less the identity. A step back is a step forward on the reversed flows."""
    if not forward:
        flows = flows.swapaxes(-1, -2)
    out_rates = rate_matrix(flows, population)
    in_rates = rate_matrix(flows.swapaxes(-1, -2), population)
    if method == "potentials_rates":
        return out_rates + (out_rates + in_rates) @ out_rates
    # With P and Q the probabilities that these two rates give, each name holds its matrix less I.
    p = probability_change(out_rates)
    if method == "markov":
        return p
    q = probability_change(in_rates)
    pq = p + q + p @ q
    potentials = p + pq @ p
    return potentials if method == "potentials" else pq + potentials


def gravity_gains(flows: Floats, population: Floats, forward: bool) -> Floats:
    """Shares times this matrix are the net migration rates, if m_ij grows as Y_i times share j."""
    shares = population / population.sum(axis=-1, keepdims=True)
    gains = (flows - flows.swapaxes(-1, -2)) / (shares[..., None] * population[..., None, :])
    return gains if forward else -gains


def _times(rows: Floats, matrix: Floats) -> Floats:
    """Each draw's row vector times its matrix."""
    return (rows[..., None, :] @ matrix)[..., 0, :]


def _gravity_net(people: Floats, gains: Floats) -> Floats:
    """Rates apply to the mid-period population, as in P, and that is found by iteration."""
    middle = people
    total = people.sum(axis=-1, keepdims=True)
    for _ in range(_MIDDLE_ITERATIONS):
        rates = _times(ratio(middle, total), gains)
        if rates.max() >= _MAX_NET_RATE:
            break
        before = middle
        middle = people / (1 - rates / 2)
        if (np.abs(middle - before) <= _MIDDLE_TOLERANCE * np.abs(middle)).all():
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


def gravity_equilibrium(gains: Floats) -> Floats | None:
    """The shares at which no zone gains, even an empty one; None unless there is one such."""
    size = len(gains)
    scaled = ratio(gains, np.abs(gains).max())
    solved = optimize.linprog(
        np.zeros(size), A_ub=scaled.T, b_ub=np.zeros(size), A_eq=np.ones((1, size)), b_eq=[1]
    )
    if not solved.success:
        return None
    shares = solved.x
    inhabited = shares > _PROGRAMME_ZERO
    net_rates = shares @ scaled
    # An empty zone that would not lose people could hold some at another equilibrium.
    if (net_rates[~inhabited] > -_PROGRAMME_ZERO).any():
        return None
    is_unique = np.linalg.matrix_rank(scaled[np.ix_(inhabited, inhabited)]) == inhabited.sum() - 1
    return np.where(inhabited, shares, 0.0) if is_unique else None


def closed_groups(links: Floats) -> list[Ints]:
    """The smallest groups of zones that no link leaves."""
    graph = sparse.coo_array(links > 0)
    _, group = connected_components(graph, connection="strong")
    leaves = group[graph.row] != group[graph.col]
    open_groups = group[graph.row[leaves]]
    return [np.flatnonzero(group == k) for k in np.setdiff1d(group, open_groups)]


def stationary(change: Floats) -> Floats | None:
    """The shares that a step leaves as they are; None unless there is one such vector."""
    # Adding a constant to every entry folds in the condition that the shares sum to 1.
    system = change.T / np.abs(change).max() + 1 / len(change)
    if not np.linalg.cond(system) < _MAX_CONDITION:
        return None
    shares = np.linalg.solve(system, np.full(len(change), 1 / len(change)))
    return np.where(np.abs(shares) < _LEAST_SHARE, 0.0, shares)


def second_modulus(change: Floats) -> float:
    """The share of the slowest departure from equilibrium that outlasts a step."""
    eigenvalues = np.linalg.eigvals(change)
    # The one nearest to 0 belongs to the equilibrium itself.
    others = np.delete(eigenvalues, np.abs(eigenvalues).argmin())
    return float(np.abs(1 + others).max())
