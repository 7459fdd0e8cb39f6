"""The stages of a fit.

1. Set aside the zones without flows, and pack the others. Drop the regressors not identified.
2. If there are many zones, take the slopes from a *pilot*: the same fit to a random few of them.
3. Scale the effects, or the constant, until the means have roughly the observed totals.
4. Run Newton's method from there.

If a tree can sum the terms, all this is done on a rough tree, and Newton's method goes on with a
finer one. Its solution stands once it passes the ``spot_check``. If the finest tree fails, exact
passes take over from the point reached.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._support.errors import InputError, RefusalError
from ....numerics.arrays import Floats
from ....numerics.tree import TreeError
from .identification import check_connected, identify, without_empty_zones
from .memory import check_size
from .newton import Newton, Observed, ZoneSolution
from .packing import Packing
from .pair_sums import ExactSums, PairSums
from .passes import Passes
from .table import ImplicitPairs, Listed
from .terms import TileTerms
from .tiles import Grid, Point
from .tree_sums import TreeSums, plant_tree, tree_pays

# A pilot takes one zone in eight, so that its passes cost a sixty-fourth; but at least this many.
_PILOT_THINNING = 8
_PILOT_ZONES = 500
# It pays only if the whole has this many times those zones.
_PILOT_PAYS_FROM = 3
# With fewer positive flows for each slope, its estimates are too noisy to start from.
_PILOT_FLOWS_PER_SLOPE = 50
# Its slopes are only a sample's, so they need not be exact.
_PILOT_TOL = 1e-2
_PILOT_MAXITER = 25
# After a step this short, the error left is about that of a rough tree itself.
_ROUGH_TOL = 0.1
# A tree that has not converged in so many steps is taken to be at fault. The rough one may start
# far away, and under a steep decay its steps must be short.
_MAX_ROUGH_STEPS = 60
_MAX_FINE_STEPS = 15


def solve(
    passes: Passes,
    table: ImplicitPairs,
    terms: TileTerms,
    flows: Listed,
    tol: float,
    maxiter: int,
    exact: bool,
) -> tuple[ZoneSolution, TreeSums | None]:
    """Fit until no log mean would change by ``tol``.

    Also returns the tree, if the solution rests on one. It holds the packed table.
    """
    packing, grid, flows = _packed(table, terms, flows)
    tree = None
    if not exact and tree_pays(grid, flows):
        tree = plant_tree(passes, grid, flows)
    newton = None
    if tree is not None:
        try:
            # A trial step may overflow: the sums are checked where they are used.
            with np.errstate(all="ignore"):
                newton = _start(tree)
                solution = _solve_by_tree(tree, newton, tol, maxiter)
            return packing.unpack_solution(solution), tree
        except (TreeError, np.linalg.LinAlgError):
            pass
    reached = None
    spent = 0
    if tree is not None and newton is not None:
        reached = Point(_of_every_regressor(tree.grid, newton.point.slopes), newton.point.effects)
        spent = newton.iterations
    del tree, newton
    solution = _start(ExactSums(passes, grid, flows), reached).solve(tol, maxiter)
    return packing.unpack_solution(replace(solution, iterations=spent + solution.iterations)), None


def _packed(table: ImplicitPairs, terms: TileTerms, flows: Listed) -> tuple[Packing, Grid, Listed]:
    table = without_empty_zones(table, terms, flows)
    if terms.is_two_way:
        check_connected(table, flows)
    packing = Packing.of(table)
    grid = Grid(packing.packed, terms, np.ones(len(terms.names), dtype=bool))
    check_size(grid)
    return packing, grid, packing.pack_flows(flows)


def _solve_by_tree(tree: TreeSums, newton: Newton, tol: float, maxiter: int) -> ZoneSolution:
    """A solution that has passed the check, or one that ``maxiter`` has cut short."""
    if maxiter > 1:
        newton.solve(_ROUGH_TOL, min(maxiter - 1, _MAX_ROUGH_STEPS))
    while tree.tighten():
        solution = newton.solve(tol, min(maxiter, newton.iterations + _MAX_FINE_STEPS))
        if not solution.converged and newton.iterations >= maxiter:
            return solution
        if solution.converged and tree.agrees_with_exact_sums(solution.point, solution.projection):
            return solution
    raise TreeError


def _start(pairs: PairSums, reached: Point | None = None) -> Newton:
    """Newton's method, ready to run. A point already ``reached`` has every regressor's slope."""
    starting = f"{pairs.grid.table.n_zones:,} zones, starting"
    pairs.passes.stage = starting
    x_bounds = identify(pairs)
    grid = pairs.grid
    observed = Observed.of(grid, pairs.flows)
    effects = np.log(np.where(grid.has_effect, observed.margins, 1.0))
    if reached is None:
        guess = Point(_pilot_slopes(pairs), effects)
    else:
        guess = Point(reached.slopes[grid.kept], reached.effects)
    # A pilot has shown stages of its own.
    pairs.passes.stage = starting
    start = _scaled(pairs, observed.margins, guess)
    if start is None and (guess.slopes.any() or reached is not None):
        start = _scaled(pairs, observed.margins, Point(0 * guess.slopes, effects))
    if start is None and isinstance(pairs, TreeSums):
        raise TreeError
    if start is None:
        raise InputError("The offset is too far from 0. It is added to the log of the mean flow.")
    return Newton(pairs, observed, x_bounds, start)


def _of_every_regressor(grid: Grid, slopes: Floats) -> Floats:
    """With 0 for those that are not kept, since another fit may keep others."""
    every = np.zeros(len(grid.kept))
    every[grid.kept] = slopes
    return every


def _pilot_slopes(pairs: PairSums) -> Floats:
    """The slopes of a fit to some of the zones; zeros if it does not pay, or fails."""
    grid = pairs.grid
    table = grid.table
    zeros = np.zeros(grid.width)
    if table.n_zones < _PILOT_PAYS_FROM * _PILOT_ZONES or not grid.width:
        return zeros
    n_chosen = max(_PILOT_ZONES, table.n_zones // _PILOT_THINNING)
    is_chosen = np.random.default_rng(0).permutation(table.n_zones) < n_chosen
    chosen = table.in_every_period(np.flatnonzero(is_chosen))
    flows = pairs.flows.among(chosen, table.size)
    if len(flows.values) < _PILOT_FLOWS_PER_SLOPE * grid.width:
        return zeros
    try:
        _, small, flows = _packed(table.among(chosen), grid.terms, flows)
        # A rough tree is enough for a start, and needs no check.
        tree = plant_tree(pairs.passes, small, flows) if isinstance(pairs, TreeSums) else None
        newton = _start(tree or ExactSums(pairs.passes, small, flows))
        pilot = newton.solve(_PILOT_TOL, _PILOT_MAXITER)
    except (RefusalError, TreeError, np.linalg.LinAlgError):
        # A rare covariate may separate the few zones' flows, and not those of all.
        return zeros
    if not pilot.converged:
        return zeros
    return _of_every_regressor(pilot.grid, pilot.point.slopes)[grid.kept]


def _scaled(pairs: PairSums, observed: Floats, point: Point) -> Point | None:
    """A point whose margins are roughly the ``observed``; None if its means overflow or vanish."""
    grid = pairs.grid
    has_effect = grid.has_effect
    is_constant = grid.names == "Intercept"
    # A round scales both ends at once. So each takes half of its correction, over several rounds.
    n_ends = 2 if grid.terms.is_two_way else 1
    for _ in range(pairs.scaling_rounds if grid.terms.is_two_way else 1):
        fitted = pairs.margins(point)
        with np.errstate(all="ignore"):
            effects_change = np.log(np.where(has_effect, observed / fitted, 1.0)) / n_ends
        if not (np.isfinite([fitted, effects_change]).all() and fitted.sum() > 0):
            return None
        constant_change = np.log(observed.sum() / fitted.sum()) * is_constant
        point = Point(point.slopes + constant_change, point.effects + effects_change)
    return point
