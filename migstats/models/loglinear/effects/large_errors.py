"""Variances of the geometric effects of a large model, without a pass for each level.

A margin's effect is its coefficients less what it hands to the terms below, and every lower
effect is a function of those few handed values. So only they need a whole covariance.

For one margin, let b be its coefficients, D the dummies of the terms just below, and W the
weights of its levels. With G = (D'WD)⁻, it hands down h = G D'W b and keeps b - D h. The
covariance of all the coefficients is diag(v) + F F', with v and F from ``InverseRoot``. The first
part is called "own" here, and the second "shared".
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....numerics.arrays import Floats, Term
from ....numerics.inverse_root import InverseRoot
from ..solvers.fitted import FittedCells
from .decomposition import GeometricCoding, Step

# Entries of F that are held at once.
_BLOCK_ENTRIES = 1_000_000


class _Handed(NamedTuple):
    """The values h that one margin hands down; their covariance is own + shared @ shared.T."""

    inverse: Floats  # G
    own: Floats
    shared: Floats


class LargeVariances:
    """``check`` may refuse the size of a dense matrix. Covariates' slopes are held fixed."""

    def __init__(
        self, cells: FittedCells, coding: GeometricCoding, check: Callable[[int], None]
    ) -> None:
        layout = cells.layout
        self._steps = {step.term: step for step in coding.steps if step.term in cells.margins}
        self._spans = dict(zip(cells.margins, layout.slices, strict=True))
        sizes = {term: step.dummies.shape[1] for term, step in self._steps.items()}
        check(sum(sizes.values()))
        self._root = InverseRoot(layout, cells.mu, check)
        self._identity = sparse.eye_array(layout.n_levels, format="csr")
        self._handed = {term: self._hand_down(step) for term, step in self._steps.items()}
        maps = coding.from_handed(sizes)
        covariance = self._handed_covariance()
        self._lower = {
            term: np.einsum("lk,lk->l", linear_map @ covariance, linear_map)
            for term, linear_map in maps.items()
        }

    def _hand_down(self, step: Step) -> _Handed:
        own_levels = self._identity[self._spans[step.term]]
        sums = sparse.csr_array((step.dummies.T * step.equations.weights) @ own_levels)  # D'W
        inverse = step.inverse()
        own = ((sums * self._root.own_variances) @ sums.T).toarray()
        return _Handed(inverse, inverse @ own @ inverse.T, inverse @ self._root.times(sums))

    def _handed_covariance(self) -> Floats:
        """Of the values of all the margins, end to end."""
        shared = np.concatenate([handed.shared for handed in self._handed.values()])
        covariance = shared @ shared.T
        start = 0
        for handed in self._handed.values():
            block = slice(start, start + len(handed.own))
            covariance[block, block] += handed.own
            start = block.stop
        return covariance

    def of(self, term: Term) -> Floats:
        if term in self._lower:
            return np.maximum(self._lower[term], 0)
        step = self._steps[term]
        span = self._spans[term]
        handed = self._handed[term]
        dummies = sparse.csr_array(step.dummies)
        codes = dummies.indices.reshape(dummies.shape[0], -1)  # (levels, lower terms)

        def diagonal(matrix: Floats) -> Floats:
            """Of D matrix D'."""
            return np.asarray(matrix[codes[:, :, None], codes[:, None, :]].sum(axis=(1, 2)))

        # The own part: var(b) - 2 cov(b, D h) + var(D h).
        leverage = step.equations.weights * diagonal(handed.inverse)
        variances = self._root.own_variances[span] * (1 - 2 * leverage) + diagonal(handed.own)

        # The shared part: the squared length of each row of F, less its share of h.
        own_levels = self._identity[span]
        height = max(_BLOCK_ENTRIES // max(self._root.width, 1), 1)
        for start in range(0, len(variances), height):
            block = slice(start, start + height)
            rows = self._root.times(own_levels[block])
            rows -= dummies[block] @ handed.shared
            variances[block] += np.einsum("lk,lk->l", rows, rows)
        return np.maximum(variances, 0)
