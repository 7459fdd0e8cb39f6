"""Newton's method on sums over the pairs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from ...._support.errors import InputError
from ...._support.messages import names
from ....numerics.arrays import Bools, Floats, ratio
from ....numerics.graphs import components
from ....numerics.rank import independent_in_order
from . import sums
from .equations import (
    Operator,
    Sketch,
    centred,
    conjugate_gradients,
    diagonal_solver,
    inner,
    solve_cheaply,
)
from .reading import GENERAL
from .table import ImplicitPairs, Listed
from .terms import TileTerms
from .tiles import Grid, Passes, Point

_CHUNK = 1 << 17
_PILOT_ZONES = 500


@dataclass(frozen=True)
class ZoneSolution:
    """``projection`` holds the effects that best fit each column; ``hessian`` is net of them."""

    grid: Grid
    point: Point
    projection: Floats
    hessian: Floats
    total: float
    converged: bool
    iterations: int


def on_flows(grid: Grid, flows: Listed) -> Iterator[tuple[slice, Floats, Floats | float]]:
    """The columns and the offset of the positive flows, a part at a time."""
    for start in range(0, len(flows.values), _CHUNK):
        part = slice(start, start + _CHUNK)
        x, offset = grid.terms.on_pairs(grid.table, flows.origins[part], flows.destinations[part])
        yield part, x[grid.kept], offset


def _free(grid: Grid) -> Bools:
    return grid.table.live & np.isin([0, 1], grid.terms.absorbed)[:, None]


def _cross(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.tensordot(one, other, ((0, 1), (0, 1))))


def _without_empty_zones(table: ImplicitPairs, terms: TileTerms, flows: Listed) -> ImplicitPairs:
    absorbed = np.isin([0, 1], terms.absorbed)[:, None]
    table = replace(table, live=table.live & ~(absorbed & (flows.margins(table.size) == 0)))
    # Origins that each reach most destinations share one, so that a single constant is redundant.
    if absorbed.all() and 2 * table.shut.margins(table.size)[0].max() >= table.live[1].sum():
        count = components(flows.origins, flows.destinations, table.size, table.size)[0]
        if count - np.count_nonzero(~table.live) > 1:
            raise InputError(f"Too few pairs are known for from_zones to link the zones. {GENERAL}")
    return table


def _identify(passes: Passes, grid: Grid) -> tuple[Grid, Floats]:
    """Keep the columns that the effects and earlier columns do not span, and measure their size."""
    table = grid.table
    free = _free(grid)
    counts, margins, gram, reach = np.zeros((2, table.size, 1)), *np.zeros((3, 1))
    for part in passes.parts(grid, partial(sums.moments, None, counts + 1)):
        counts = counts + part[0]
        margins = margins + part[1]
        gram = gram + part[2]
        reach = np.maximum(reach, part[3])
    if len(grid.terms.absorbed) == 2:
        shut = table.shut
        live = table.live[..., None]
        matrix = sparse.csr_array(
            (shut.values, (shut.origins, shut.destinations)), (table.size,) * 2
        )

        def across(vectors: Floats) -> Floats:
            closed = np.stack([matrix @ vectors[1], matrix.T @ vectors[0]])
            return np.asarray(live * vectors.sum(axis=1)[::-1, None] - closed)

        projection = solve_cheaply(across, counts[..., 0], margins, 1e-14)
    else:
        projection = diagonal_solver(counts[..., 0], free)(margins)
    net = gram - _cross(margins, projection)
    varies = net.diagonal() > 1e-12 * gram.diagonal()
    kept = independent_in_order(net * np.outer(varies, varies))
    return replace(grid, kept=kept), reach[kept]


def _pilot(passes: Passes, grid: Grid, flows: Listed) -> Floats:
    """Slopes to start from: those of a fit to an eighth of the zones, if it can be made."""
    size = grid.table.size
    slopes = np.zeros(len(grid.kept))
    if size >= 3 * _PILOT_ZONES and grid.width:
        chosen = np.random.default_rng(0).permutation(size) < max(_PILOT_ZONES, size // 8)
        part = flows.among(chosen)
        try:
            if len(part.values) >= 50 * grid.width:
                found = solve(passes, grid.table.among(chosen), grid.terms, part, 1e-2, 25)
                slopes[found.grid.kept] = found.point.slopes * found.converged
        except ValueError:
            # A rare covariate may separate the few zones' flows, and not those of all.
            pass
    return slopes[grid.kept]


def _start(passes: Passes, grid: Grid, observed: Floats, slopes: Floats) -> Point:
    """With effects, or a constant, that roughly give the observed totals."""
    free = _free(grid)
    ones = np.ones((*observed.shape, 1))
    point = Point(slopes, np.log(np.where(free, observed, 1.0)))
    constant = np.array(list(grid.terms.names))[grid.kept] == "Intercept"
    ends = len(grid.terms.absorbed)
    for _ in range(max(ends, 1)):
        fitted = passes.total(grid, partial(sums.products, point, ones))[0][..., 0]
        if not (np.isfinite(fitted).all() and fitted[free].all() and fitted.any()):
            if slopes.any():
                return _start(passes, grid, observed, 0 * slopes)
            raise InputError(
                "The offset is too far from 0. It is added to the log of the mean flow."
            )
        shift = np.log(np.where(free, ratio(observed, fitted), 1.0)) / max(ends, 1)
        level = np.log(observed.sum() / fitted.sum()) * constant
        point = Point(point.slopes + level, point.effects + shift)
    return point


class _State:
    """The exact sums at one point, from one pass, which also tries a ``projection``."""

    def __init__(self, passes: Passes, grid: Grid, point: Point, projection: Floats) -> None:
        self._passes = passes
        self._grid = grid
        self.point = point
        self.projection = projection
        vectors = np.concatenate([np.ones((2, grid.table.size, 1)), projection], axis=2)
        found, self.moments, self.gram, _ = passes.total(
            grid, partial(sums.moments, point, vectors)
        )
        self.margins = found[..., 0]
        self.free = _free(grid)[..., None]
        with np.errstate(all="ignore"):
            self.total = float(self.margins[0].sum())
            self.image = self.free * (self.margins[..., None] * projection + found[..., 1:])

    def apply(self, vectors: Floats) -> Floats:
        found = self._passes.total(self._grid, partial(sums.products, self.point, vectors))[0]
        return np.asarray(self.margins[..., None] * vectors + found)

    def hessian(self, correction: Floats) -> Floats:
        """Net of the effects, given the solution for what the projection leaves."""
        shared = _cross(self.moments, self.projection)
        rest = self.free * self.moments - self.image
        net = self.gram - shared - shared.T + _cross(self.projection, self.image)
        net -= _cross(rest, correction)
        return np.asarray((net + net.T) / 2)

    def exactly(self, guess: Operator, target: Floats, floor: Floats) -> tuple[Floats, bool]:
        return conjugate_gradients(self.apply, guess, centred(target, self.margins), floor, 100)


def _separated(grid: Grid, moves: Floats) -> InputError:
    terms = np.array(list(grid.terms.names))[grid.kept][
        moves > max(0.1 * moves.max(initial=0), 1e-3)
    ]
    return InputError(
        f"The estimates of {names(terms) if len(terms) else 'the effects'} do not exist, or "
        "nearly: they separate some zero flows, and keep growing. from_zones sets aside only "
        f"whole zones without flows. Drop the term or merge its levels. Otherwise: {GENERAL}"
    )


def solve(
    passes: Passes, table: ImplicitPairs, terms: TileTerms, flows: Listed, tol: float, maxiter: int
) -> ZoneSolution:
    table = _without_empty_zones(table, terms, flows)
    passes.stage = f"{table.size:,} zones, starting"
    grid, reach = _identify(passes, Grid(table, terms, np.ones(len(terms.names), dtype=bool)))
    observed = flows.margins(table.size)
    score = np.zeros(grid.width)
    for part, x, _ in on_flows(grid, flows):
        score += x @ flows.values[part]
    slopes = _pilot(passes, grid, flows)
    passes.stage = f"{table.size:,} zones, starting"
    point = _start(passes, grid, observed, slopes)
    state = _State(passes, grid, point, np.zeros((2, table.size, grid.width)))
    two_way = len(terms.absorbed) == 2
    total = float(flows.values.sum())
    drift = np.inf
    last = np.inf
    stalled = 0
    exact = False
    moved = 0.0
    for iteration in range(1, maxiter + 1):
        if two_way and (drift > 0.3 or moved > (2 if last < 2 else 20)):
            moved = 0.0
            sketch = Sketch(passes, grid, state.point, state.margins, flows)
            drift = 0.0
        guess = (
            sketch.solver(state.point, state.margins, 0.1 * (last > 2))
            if two_way
            else diagonal_solver(state.margins, _free(grid))
        )
        gap = state.free * (observed - state.margins)[..., None]
        target = np.concatenate([gap, state.free * state.moments - state.image], axis=2)
        found = guess(target)
        if two_way and ((exact and last < 2) or iteration == 1):
            # The first Hessian rests on the solution alone, and must not come out negative.
            floor = (1e-4 if exact else 1e-2) * inner(target, found)
            found = state.exactly(guess, target, floor)[0]
        projection = state.projection + found[..., 1:]
        hessian = state.hessian(found[..., 1:])
        if not is_positive(hessian):
            hessian = state.hessian(0 * projection)
        pull = score - state.moments[0].sum(axis=0)
        step = inverse(hessian) @ (pull - _cross(projection, gap)[:, 0])
        shift = found[..., 0] - projection @ step
        gain = float(pull @ step + (gap[..., 0] * shift).sum())
        size = float(np.abs(step) @ reach + np.abs(shift).max(axis=1).sum())
        if size < tol or iteration == maxiter:
            break
        stalled = (
            stalled + 1 if size > max(0.5, last / 2) and gain < 1e-4 * flows.values.min() else 0
        )
        if stalled == 3:
            raise _separated(grid, np.abs(step) * reach)
        exact |= two_way and 0.5 * last < size and (size < 0.1 or iteration > 12)
        passes.stage = f"{table.size:,} zones, step {iteration} of size {size:.0e}"
        last = size
        rise = score @ step + (observed * shift).sum()
        for length in min(1.0, 30 / size) * 0.5 ** np.arange(30):
            point = Point(state.point.slopes + length * step, state.point.effects + length * shift)
            trial = _State(passes, grid, point, projection)
            if length * rise - (trial.total - state.total) > 0.1 * length * gain - 1e-11 * total:
                break
        else:
            break
        moved += length * size
        state = trial
        drift = drift + length * np.sqrt(max(gain, 0) / total)
    converged = size < tol
    if converged and not is_positive(hessian):
        raise _separated(grid, np.ones(grid.width))
    if two_way and converged and grid.width:
        rest = target[..., 1:]
        floor = max(tol, 1e-8) ** 2 * 100 * hessian.diagonal()
        if (inner(rest, found[..., 1:]) > floor).any():
            correction, converged = state.exactly(guess, rest, floor)
            projection = state.projection + correction
            hessian = state.hessian(correction)
    return ZoneSolution(grid, state.point, projection, hessian, state.total, converged, iteration)


def _unit(hessian: Floats) -> tuple[Floats, Floats]:
    lengths = np.sqrt(np.abs(hessian.diagonal()))
    scale = ratio(np.ones(hessian.shape), np.outer(lengths, lengths))
    return hessian * scale, scale


def is_positive(hessian: Floats) -> bool:
    return bool((np.linalg.eigvalsh(_unit(hessian)[0]) > 1e-14).all())


def inverse(hessian: Floats) -> Floats:
    """Whatever the columns' units."""
    unit, scale = _unit(hessian)
    return np.asarray(np.linalg.pinv(unit) * scale) if len(unit) else unit
