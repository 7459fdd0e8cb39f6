"""The sums at one point, and from them the Hessian of the slopes net of the effects."""

from __future__ import annotations

import numpy as np

from ....numerics.arrays import Floats, ratio
from ....numerics.conjugate import Operator
from .effect_equations import conjugate_gradients, cross_products, made_consistent
from .pair_sums import PairSums
from .tiles import Point

# Each iteration of conjugate gradients with the true weights may be a pass.
_MAX_EXACT_ITERATIONS = 100
# With a unit diagonal, a smaller eigenvalue is rounding error.
_LEAST_EIGENVALUE = 1e-14


def _unit_diagonal(hessian: Floats) -> tuple[Floats, Floats]:
    """The Hessian without the regressors' units, and the factors that it was multiplied by."""
    lengths = np.sqrt(np.abs(hessian.diagonal()))
    factors = ratio(1.0, np.outer(lengths, lengths))
    return hessian * factors, factors


def is_positive_definite(hessian: Floats) -> bool:
    scaled, _ = _unit_diagonal(hessian)
    return bool((np.linalg.eigvalsh(scaled) > _LEAST_EIGENVALUE).all())


def pseudo_inverse(hessian: Floats) -> Floats:
    """A generalised inverse that does not depend on the regressors' units."""
    scaled, factors = _unit_diagonal(hessian)
    if not len(scaled):
        return scaled
    return np.asarray(np.linalg.pinv(scaled) * factors)


class Moments:
    """The sums at one point, which also try out a ``projection``."""

    def __init__(self, pairs: PairSums, point: Point, projection: Floats) -> None:
        self._pairs = pairs
        self.point = point
        self.projection = projection
        self.has_effect = pairs.grid.has_effect[..., None]
        products, x_margins, gram = pairs.moments(point, projection)
        self.revision = pairs.revision
        self.margins = products[..., 0]  # D'W1, (2, n)
        self.x_margins = x_margins  # D'WX, (2, n, k)
        self._gram = gram  # X'WX, (k, k)
        # A trial point may overflow. The line search then rejects it.
        with np.errstate(all="ignore"):
            self.total = float(self.margins[0].sum())
            explained = self.margins[..., None] * projection + products[..., 1:]
            self._explained = self.has_effect * explained  # D'WD P, (2, n, k)

    def unexplained(self) -> Floats:
        """D'W(X - DP), which is 0 for the exact projection."""
        return self.has_effect * self.x_margins - self._explained

    def net_hessian(self, correction: Floats) -> Floats:
        """(X - DP)'W(X - DP), less what a ``correction`` to P would still remove."""
        mixed = cross_products(self.x_margins, self.projection)
        net = self._gram - mixed - mixed.T + cross_products(self.projection, self._explained)
        net -= cross_products(self.unexplained(), correction)
        return np.asarray((net + net.T) / 2)

    def _multiply(self, vectors: Floats) -> Floats:
        """D'WD times the vectors."""
        products = self._pairs.products(self.point, vectors)
        return np.asarray(self.margins[..., None] * vectors + products)

    def solve_exactly(
        self, precondition: Operator, right_sides: Floats, goal: Floats
    ) -> tuple[Floats, bool]:
        """Solve two-way equations with the true weights; also say whether the goal was met."""
        right_sides = made_consistent(right_sides, self.margins, self._pairs.grid.table.n_periods)
        return conjugate_gradients(
            self._multiply, precondition, right_sides, goal, _MAX_EXACT_ITERATIONS
        )
