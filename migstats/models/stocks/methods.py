"""Each method's flows, from stocks with birthplaces in rows and residences in columns.

With s and e the stocks at the start and the end, and x⁺ = max(x, 0), the flow from i to j is:

    difference           (e - s)⁺_ij
    difference_return    the same, plus (s - e)⁺_ji
    rogers               (Σ_k s_ki) (s⁻¹ e)_ij
    minimum              Σ_k (s - e)⁺_ki · j's share of row k of (e - s)⁺
    independent          Σ_k s_ki · j's share of row k of e
    pseudo_bayes         weight · minimum + (1 - weight) · independent
"""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Floats, ratio

TITLES = {
    "difference": "differencing",
    "difference_return": "differencing with returns",
    "dennett": "Dennett's rates",
    "rogers": "Rogers's rates",
    "minimum": "minimum accounting",
    "independent": "independent accounting",
    "pseudo_bayes": "pseudo-Bayes accounting",
}
ACCOUNTING = ("minimum", "independent", "pseudo_bayes")


def off_diagonal(flows: Floats) -> Floats:
    return np.where(np.eye(flows.shape[-1], dtype=bool), 0.0, flows)


def _row_shares(values: Floats) -> Floats:
    return ratio(values, values.sum(axis=1, keepdims=True))


def _factors(method: str, start: Floats, end: Floats, weight: float) -> list[tuple[Floats, Floats]]:
    """The pairs of (birthplaces, zones) matrices ``leave`` and ``arrive`` of a method."""
    lost = np.maximum(start - end, 0)
    gained = np.maximum(end - start, 0)
    if method in ACCOUNTING:
        minimum = (weight * lost, _row_shares(gained))
        independent = ((1 - weight) * start, _row_shares(end))
        return [minimum, independent]
    home = np.eye(len(start))
    if method == "difference_return":
        return [(home, gained), (lost, home)]
    return [(home, gained)]


class Moves:
    """The moves of one interval by birthplace, without a cube of zones³ unless it is asked for.

    Birthplace k's flow from i to j is the sum of ``leave[k, i] * arrive[k, j]`` over the pairs of
    factors. Rogers's method instead applies one matrix of ``rates`` to every birthplace.
    """

    def __init__(self, method: str, stocks: Floats, weight: float) -> None:
        self.start, end = stocks
        self.rates: Floats | None = None
        self.factors: list[tuple[Floats, Floats]] = []
        if method == "rogers":
            self.rates = np.asarray(np.linalg.solve(self.start, end))
        else:
            self.factors = _factors(method, self.start, end, weight)

    def flows(self) -> Floats:
        if self.rates is not None:
            return off_diagonal(self.start.sum(axis=0)[:, None] * self.rates)
        parts = [leave.T @ arrive for leave, arrive in self.factors]
        return off_diagonal(np.sum(parts, axis=0))

    def born_in(self, zone: int) -> Floats:
        if self.rates is not None:
            return off_diagonal(self.start[zone][:, None] * self.rates)
        parts = [np.outer(leave[zone], arrive[zone]) for leave, arrive in self.factors]
        return off_diagonal(np.sum(parts, axis=0))

    def split(self) -> Floats:
        """Moves from the birthplace, to it, and between two other zones."""
        if self.rates is not None:
            # Those living in i who were born in i, in j, and elsewhere.
            natives = np.diag(self.start)[:, None]
            born_there = off_diagonal(self.start).T
            others = born_there.sum(axis=1, keepdims=True) - born_there
            groups = (natives, born_there, others)
            return off_diagonal(np.array([people * self.rates for people in groups]))
        parts = []
        for leave, arrive in self.factors:
            outward = np.diag(leave)[:, None] * arrive
            returning = leave.T * np.diag(arrive)
            transit = off_diagonal(leave).T @ off_diagonal(arrive)
            parts.append([outward, returning, transit])
        return off_diagonal(np.sum(parts, axis=0))
