"""Each method's flows, from stocks with birthplaces in rows and residences in columns."""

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


class Moves:
    """The moves of one interval by birthplace, without a cube of zones³ unless it is asked for.

    Birthplace k's flow from i to j is the sum of ``leave[k, i] * arrive[k, j]`` over the pairs of
    factors. Rogers's method instead applies one matrix of ``rates`` to every birthplace.
    """

    def __init__(self, method: str, stocks: Floats, weight: float) -> None:
        start, end = self.start, self.end = stocks
        lost = np.maximum(start - end, 0)
        gained = np.maximum(end - start, 0)
        home = np.eye(len(start))
        self.rates = np.linalg.solve(start, end) if method == "rogers" else None
        self.factors: list[tuple[Floats, Floats]] = []
        if method in ACCOUNTING:
            self.factors = [
                (weight * lost, ratio(gained, gained.sum(1, keepdims=True))),
                ((1 - weight) * start, ratio(end, end.sum(1, keepdims=True))),
            ]
        elif method != "rogers":
            self.factors = [(home, gained), (lost * (method == "difference_return"), home)]

    def flows(self) -> Floats:
        if self.rates is not None:
            return off_diagonal(self.start.sum(0)[:, None] * self.rates)
        return off_diagonal(np.sum([leave.T @ arrive for leave, arrive in self.factors], 0))

    def born_in(self, zone: int) -> Floats:
        if self.rates is not None:
            return off_diagonal(self.start[zone][:, None] * self.rates)
        return off_diagonal(np.sum([np.outer(a[zone], b[zone]) for a, b in self.factors], 0))

    def split(self) -> Floats:
        """Moves from the birthplace, to it, and between two other zones."""
        if self.rates is not None:
            away = off_diagonal(self.start).T
            people = [np.diag(self.start)[:, None], away, away.sum(1, keepdims=True) - away]
            return off_diagonal(np.array([part * self.rates for part in people]))
        parts = [
            [np.diag(a)[:, None] * b, a.T * np.diag(b), off_diagonal(a).T @ off_diagonal(b)]
            for a, b in self.factors
        ]
        return off_diagonal(np.sum(parts, 0))
