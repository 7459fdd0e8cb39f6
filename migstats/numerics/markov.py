"""Dionne's step matrices, and their equilibria.

Matrices are held less the identity, which would swamp small rates. Leading axes are draws.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .arrays import Floats, Ints

METHODS = ("markov", "potentials", "potentials_rates", "retention")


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
