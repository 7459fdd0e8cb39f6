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
from ....numerics.arrays import Floats, Ints, Term, sum_rows
from ....numerics.cells import CellIndex, Groups, closure, locate
from ....numerics.layouts import ListLayout

# Columns of an inverse's root that are solved for at once.
_BLOCK_WIDTH = 1000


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
        root = np.hstack(list(self.equations.inverse_root(_BLOCK_WIDTH)))
        return np.asarray(root @ root.T)


class GeometricCoding:
    """Each effect averages zero along each of its axes, its levels weighted by their cells.

    From the highest term down, a term's values are regressed on the terms just below it. It keeps
    the residuals, which have those zero averages, and hands the coefficients down to those terms.
    """

    def __init__(self, index: CellIndex, margins: Sequence[Term]) -> None:
        self._margins = margins
        self.groups = {term: index.groups(term) for term in closure(margins)}
        self.steps: list[Step] = []
        terms = [term for term in self.groups if term != ()]
        for term in reversed(terms):
            lower = list(combinations(term, len(term) - 1))
            layout = ListLayout(_level_index(index, self.groups[term]), lower)
            weights = np.bincount(self.groups[term].codes).astype(float)
            self.steps.append(Step(term, lower, layout.dummies(), NormalEquations(layout, weights)))

    def split(self, levels: Floats, rng: np.random.Generator | None = None) -> dict[Term, Floats]:
        """Each term's effects, for each column of (levels of the margins, columns) coefficients.

        With ``rng``, each step picks at random among the solutions that it finds equal.
        """
        width = levels.shape[1]
        effects = {term: np.zeros((groups.count, width)) for term, groups in self.groups.items()}
        ends = np.cumsum([self.groups[term].count for term in self._margins])
        for term, part in zip(self._margins, np.split(levels, ends), strict=False):
            effects[term] += part
        return self._hand_down(effects, rng)

    def from_handed(self, sizes: dict[Term, int]) -> dict[Term, Floats]:
        """The effects below the margins, a column for each value that the margins hand down."""
        width = sum(sizes.values())
        start = 0
        below_margins = [term for term in self.groups if term not in sizes]
        effects = {term: np.zeros((self.groups[term].count, width)) for term in below_margins}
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
        all_axes = tuple(range(len(index.shape)))
        self.groups = {term: index.groups(term) for term in closure([all_axes])}
        self._totals = {
            term: np.bincount(groups.codes, mu)[:, None] for term, groups in self.groups.items()
        }
        # For each term: every term inside it, and that one's level for each of its own.
        self._below: dict[Term, list[tuple[Term, Ints]]] = {}
        for term, groups in self.groups.items():
            cells = _level_index(index, groups)
            self._below[term] = [
                (part, locate(self.groups[part].keys, cells.keys(part)))
                for part in closure([term])[:-1]
            ]

    def _difference(self, margins: dict[Term, Floats]) -> dict[Term, Floats]:
        """From the bottom up, turn log margins into log effects, in place."""
        for term, parts in self._below.items():
            for part, rows in parts:
                margins[term] -= margins[part][rows]
        return margins

    def logs(self) -> dict[Term, Floats]:
        return self._difference({term: np.log(total) for term, total in self._totals.items()})

    def variances(self, term: Term) -> Floats:
        """For a term of the model, whose fitted margins are sums of the Poisson flows.

        The log effect is an alternating sum of log margins. The logs of two margins A and B have
        the covariance C / (A B), where C is the total of the cells that they share.
        """
        totals = {part: self._totals[part][rows, 0] for part, rows in self._below[term]}
        totals[term] = self._totals[term][:, 0]
        variances = np.zeros(len(totals[term]))
        for one in totals:
            for other in totals:
                shared = totals[tuple(sorted({*one, *other}))]
                sign = (-1) ** (len(one) + len(other))
                variances += sign * shared / totals[one] / totals[other]
        return np.maximum(variances, 0)

    def changes(self, log_fit_changes: Floats) -> dict[Term, Floats]:
        """The first-order changes in the log effects, for each column of changes in log mu."""
        fit_changes = log_fit_changes * self._mu[:, None]
        log_margin_changes = {
            term: sum_rows(groups.codes, groups.count, fit_changes) / self._totals[term]
            for term, groups in self.groups.items()
        }
        return self._difference(log_margin_changes)
