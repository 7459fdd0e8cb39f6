"""Stand-ins for the matrix of all the mean flows, to precondition two-way effects.

A *sketch* is cheap to multiply by, so its own equations are solved without any pass. It only
proposes steps. What is left to solve is always measured on every pair.

For exact passes, pairs are drawn once, with a chance in proportion to their mean, and weighted by
the inverse of that chance. Before each Newton step they are scaled to the current margins.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
from scipy import sparse

from ....numerics.arrays import Floats, ratio
from ....numerics.conjugate import Operator
from .effect_equations import diagonal_solver, off_diagonal_product, solve_two_way
from .passes import Passes, Tiles
from .table import ImplicitPairs, Listed
from .tiles import Grid, Point

# The pairs drawn for each end of each zone. A step's error falls with the root of this number.
_DRAWS = 50
# Flows above this quantile count as huge, and earn their zones more draws.
_HUGE_QUANTILE = 0.95
# The most draws on average, which bounds the sketch's memory.
_MAX_MEAN_DRAWS = 4 * _DRAWS
# A chance that no random number reaches.
_CERTAIN = 2
# Random numbers in single precision cannot resolve a smaller chance, so it is taken as 0.
_LEAST_CHANCE = 1e-7
# The sketch is itself only roughly right, so it is scaled and solved only roughly.
_SCALING_SWEEPS = 8
_TOLERANCE = 1e-3
# At least this share of the weight is spread over all pairs, which keeps the sketch connected.
UNIFORM_SHARE = 1e-7


class Sketch(ABC):
    """It ``is_close`` if its solutions are good to several digits."""

    is_close = False

    def __init__(self, table: ImplicitPairs, flows: Listed) -> None:
        self._table = table
        self._flows = flows.matrix(table.size)
        self._flow_margins = flows.margins(table.size)

    @abstractmethod
    def _stand_in(self, point: Point, margins: Floats) -> tuple[Operator, Floats]:
        """The off-diagonal product with the sketch at a point, and the sketch's own margins."""

    def _preconditioner(self, diagonal: Floats) -> Operator:
        return diagonal_solver(diagonal, self._table.live)

    def solver(
        self, point: Point, margins: Floats, damping: float, uniform_share: float
    ) -> Operator:
        """Roughly solves the effects' equations at a point whose means have these ``margins``.

        Its weights are the sketch, plus a ``uniform_share`` of the table of independence, plus
        ``damping`` times the observed flows. These two bound the step of an island.
        """
        table = self._table
        multiply, reached = self._stand_in(point, margins)
        totals = table.by_period(reached)
        shares = ratio(totals, totals[0].sum(axis=1, keepdims=True))

        def off_diagonal(vectors: Floats) -> Floats:
            product = multiply(vectors)
            if damping:
                product += damping * off_diagonal_product(self._flows, vectors)
            mean_by_end = shares[:, :, None] @ table.by_period(vectors)  # (2, periods, 1, m)
            under_independence = totals[..., None] * mean_by_end[::-1]
            return np.asarray(product + uniform_share * under_independence.reshape(vectors.shape))

        diagonal = (1 + uniform_share) * reached + damping * self._flow_margins
        precondition = self._preconditioner(diagonal)
        return partial(
            solve_two_way, off_diagonal, diagonal, table.n_periods, precondition, tol=_TOLERANCE
        )


def _draws_by_zone(flows: Listed, n_zones: int) -> Floats:
    """More for a zone with a few huge flows, which would crowd out its links to the others."""
    cap = np.quantile(flows.values, _HUGE_QUANTILE)
    capped = replace(flows, values=np.minimum(flows.values, cap))
    concentration = ratio(flows.margins(n_zones), capped.margins(n_zones))
    draws = _DRAWS * np.clip(concentration, 1, n_zones / _DRAWS + 1)
    while draws.mean() > _MAX_MEAN_DRAWS:
        draws = np.minimum(draws, draws.max() / 2)
    return draws


def _draw_pairs(
    point: Point, rates: Floats, flows: Listed, grid: Grid, tiles: Tiles
) -> list[np.ndarray]:
    """A job that gives the origins, destinations and weights of the pairs drawn.

    A pair's chance is its mean times the sum of its two zones' ``rates``, which are (2, n).
    """
    found = []
    for tile in chain.from_iterable(tiles):
        mean = tile.mean(point)
        chance = rates[0, tile.rows, None] + rates[1, tile.columns]
        chance *= mean
        # Observed flows may be all that links an island to the rest.
        positive, _ = flows.within(tile.rows, tile.columns)
        chance[positive] = _CERTAIN
        # A seed for each tile gives the same sketch however the tiles are shared out.
        rng = np.random.default_rng([tile.rows.start, tile.columns.start])
        drawn = np.flatnonzero(rng.random(mean.shape, np.float32) + _LEAST_CHANCE < chance)
        rows, columns = np.divmod(drawn.astype(np.int32), mean.shape[1])
        weights = mean.ravel()[drawn] / np.minimum(chance.ravel()[drawn], 1)
        found.append((rows + tile.rows.start, columns + tile.columns.start, weights))
    return [np.concatenate(pieces) for pieces in zip(*found, strict=True)]


class DrawnSketch(Sketch):
    """Drawn in one pass at ``point``, where the mean flows have these ``margins``."""

    def __init__(
        self, passes: Passes, grid: Grid, point: Point, margins: Floats, flows: Listed
    ) -> None:
        super().__init__(grid.table, flows)
        n_zones = grid.table.size
        rates = ratio(_draws_by_zone(flows, n_zones), margins)
        job = partial(_draw_pairs, point, rates, flows)
        origins, destinations, weights = passes.joined(grid, job)
        self._effects_when_drawn = point.effects
        self._matrix = sparse.csr_array((weights, (origins, destinations)), (n_zones, n_zones))

    def _stand_in(self, point: Point, margins: Floats) -> tuple[Operator, Floats]:
        """The drawn pairs are scaled to the margins by proportional fitting."""
        matrix = self._matrix
        column_factors = np.exp(point.effects[1] - self._effects_when_drawn[1])
        for _ in range(_SCALING_SWEEPS):
            row_factors = ratio(margins[0], matrix @ column_factors)
            column_factors = ratio(margins[1], matrix.T @ row_factors)
        # The columns were scaled last, so only the rows can miss their margins.
        reached = np.stack([row_factors * (matrix @ column_factors), margins[1]])
        factors = np.stack([row_factors, column_factors])[..., None]
        return lambda vectors: factors * off_diagonal_product(matrix, factors * vectors), reached
