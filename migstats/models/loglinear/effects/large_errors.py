"""Variances of the geometric effects of a large model, without a pass for each level.

A margin's effect is its coefficients less what it hands to the terms below, and every lower
effect is a function of those few handed values. So only they need a whole covariance.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ....numerics.arrays import Floats, Term
from ....numerics.inverse_root import InverseRoot
from ..solvers.fitted import FittedCells
from .decomposition import GeometricCoding

_BLOCK_ENTRIES = 1_000_000


class LargeVariances:
    """``check`` may refuse the size of a dense matrix. Covariates' slopes are held fixed."""

    def __init__(
        self, cells: FittedCells, coding: GeometricCoding, check: Callable[[int], None]
    ) -> None:
        layout = cells.layout
        self._steps = {step.term: step for step in coding.steps if step.term in cells.margins}
        self._spans = dict(zip(cells.margins, layout.slices, strict=True))
        sizes = [step.dummies.shape[1] for step in self._steps.values()]
        check(sum(sizes))
        self._root = root = InverseRoot(layout, cells.mu, check)
        self._levels = sparse.eye_array(layout.n_levels, format="csr")
        self._handed: dict[Term, tuple[Floats, Floats, Floats]] = {}
        for term, step in self._steps.items():
            sums = (step.dummies.T * step.equations.weights) @ self._levels[self._spans[term]]
            sums = sparse.csr_array(sums)
            inverse = step.inverse()
            own = ((sums * root.own_variances) @ sums.T).toarray()
            self._handed[term] = inverse, inverse @ own @ inverse.T, inverse @ root.times(sums)
        maps = coding.from_handed({term: len(x[0]) for term, x in self._handed.items()})
        shared = np.concatenate([x[2] for x in self._handed.values()])
        covariance = shared @ shared.T
        for start, (_, own, _) in zip(np.cumsum([0, *sizes]), self._handed.values(), strict=False):
            covariance[start : start + len(own), start : start + len(own)] += own
        self._lower = {t: np.einsum("lk,lk->l", m @ covariance, m) for t, m in maps.items()}

    def of(self, term: Term) -> Floats:
        if term in self._lower:
            return np.maximum(self._lower[term], 0)
        step = self._steps[term]
        span = self._spans[term]
        inverse, own, shared = self._handed[term]
        dummies = sparse.csr_array(step.dummies)
        levels = self._levels[span]
        codes = dummies.indices.reshape(dummies.shape[0], -1)

        def diagonal(matrix: Floats) -> Floats:
            return np.asarray(matrix[codes[:, :, None], codes[:, None, :]].sum(axis=(1, 2)))

        kept = 1 - 2 * step.equations.weights * diagonal(inverse)
        variances = self._root.own_variances[span] * kept + diagonal(own)
        height = max(_BLOCK_ENTRIES // max(self._root.width, 1), 1)
        for start in range(0, len(variances), height):
            block = slice(start, start + height)
            rows = self._root.times(levels[block])
            rows -= dummies[block] @ shared
            variances[block] += np.einsum("lk,lk->l", rows, rows)
        return np.maximum(variances, 0)
