"""Splitting a log-linear fit into one effect for each term.

Both codings map the coefficients of the margins, given as columns, to the logs of the effects,
linearly or to first order. Errors and tests of identification pass through the same map.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....numerics.absorb import NormalEquations
from ....numerics.arrays import Floats, Term, sum_rows
from ....numerics.cells import CellIndex, Groups, closure, locate
from ....numerics.layouts import ListLayout


def _level_index(index: CellIndex, groups: Groups) -> CellIndex:
    """One cell of each group."""
    members = np.empty(groups.count, dtype=np.intp)
    members[groups.codes] = np.arange(index.size)
    return index.take(members)


class Step(NamedTuple):
    """The weighted regression of a term's levels on the terms just below it."""

    term: Term
    lower: list[Term]
    dummies: sparse.csr_array
    equations: NormalEquations

    def inverse(self) -> Floats:
        """A generalised inverse of the regression's equations."""
        root = np.hstack(list(self.equations.inverse_root(1000)))
        return np.asarray(root @ root.T)


class GeometricCoding:
    """Each effect averages zero along each of its axes, its levels weighted by their cells."""

    def __init__(self, index: CellIndex, margins: Sequence[Term]) -> None:
        self._margins = margins
        self.groups = {term: index.groups(term) for term in closure(margins)}
        self.steps: list[Step] = []
        for term in list(self.groups)[:0:-1]:
            lower = list(combinations(term, len(term) - 1))
            layout = ListLayout(_level_index(index, self.groups[term]), lower)
            weights = np.bincount(self.groups[term].codes).astype(float)
            self.steps.append(Step(term, lower, layout.dummies(), NormalEquations(layout, weights)))

    def split(self, levels: Floats, rng: np.random.Generator | None = None) -> dict[Term, Floats]:
        """With ``rng``, each step picks at random among the solutions that it finds equal."""
        effects = {
            t: np.zeros((groups.count, levels.shape[1])) for t, groups in self.groups.items()
        }
        ends = np.cumsum([self.groups[term].count for term in self._margins])
        for term, part in zip(self._margins, np.split(levels, ends), strict=False):
            effects[term] += part
        return self._hand_down(effects, rng)

    def from_handed(self, sizes: dict[Term, int]) -> dict[Term, Floats]:
        """The effects below the margins, a column for each value that the margins hand down."""
        width = sum(sizes.values())
        start = 0
        effects = {t: np.zeros((g.count, width)) for t, g in self.groups.items() if t not in sizes}
        for step in self.steps:
            if step.term in sizes:
                handed = np.eye(sizes[step.term], width, start)
                start += len(handed)
                for below, span in zip(step.lower, step.equations.layout.slices, strict=True):
                    effects[below] += handed[span]
        return self._hand_down(effects, None)

    def _hand_down(
        self, effects: dict[Term, Floats], rng: np.random.Generator | None
    ) -> dict[Term, Floats]:
        """From the top down, each term hands on whatever the terms just below it can express."""
        for term, lower, dummies, equations in self.steps:
            if term not in effects:
                continue
            handed = equations.solve(dummies.T @ (effects[term] * equations.weights[:, None]))
            if rng is not None:
                handed += equations.null_vectors(handed.shape[1], rng)
            effects[term] -= dummies @ handed
            for below, span in zip(lower, equations.layout.slices, strict=True):
                effects[below] += handed[span]
        return effects


class TotalCoding:
    """Each effect is a margin of the fit over the product of all the effects below it."""

    def __init__(self, index: CellIndex, mu: Floats) -> None:
        self._mu = mu
        self.groups = {t: index.groups(t) for t in closure([tuple(range(len(index.shape)))])}
        self._totals = {t: np.bincount(g.codes, mu)[:, None] for t, g in self.groups.items()}
        self._below = {}
        for term, groups in self.groups.items():
            cells = _level_index(index, groups)
            self._below[term] = [
                (part, locate(self.groups[part].keys, cells.keys(part)))
                for part in closure([term])[:-1]
            ]

    def _difference(self, margins: dict[Term, Floats]) -> dict[Term, Floats]:
        for term, parts in self._below.items():
            for part, rows in parts:
                margins[term] -= margins[part][rows]
        return margins

    def logs(self) -> dict[Term, Floats]:
        return self._difference({term: np.log(total) for term, total in self._totals.items()})

    def variances(self, term: Term) -> Floats:
        """For a term of the model, whose fitted margins are sums of the Poisson flows."""
        totals = {part: self._totals[part][rows, 0] for part, rows in self._below[term]}
        totals[term] = self._totals[term][:, 0]
        variances = np.zeros(len(totals[term]))
        for one in totals:
            for other in totals:
                shared = totals[tuple(sorted({*one, *other}))]
                variances += (-1) ** (len(one) + len(other)) * shared / totals[one] / totals[other]
        return np.maximum(variances, 0)

    def changes(self, log_fit_changes: Floats) -> dict[Term, Floats]:
        moved = log_fit_changes * self._mu[:, None]
        return self._difference(
            {t: sum_rows(g.codes, g.count, moved) / self._totals[t] for t, g in self.groups.items()}
        )
