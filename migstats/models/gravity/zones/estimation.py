"""The stages of a fit.

1. Set aside the zones without flows, and pack the others. Drop the regressors not identified.
2. If there are many zones, take the slopes from a *pilot*: the same fit to a random few of them.
3. Scale the effects, or the constant, until the means have roughly the observed totals.
4. Run Newton's method from there.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ...._support.errors import InputError, RefusalError
from ....numerics.arrays import Floats, ratio
from . import sums
from .identification import check_connected, identify, without_empty_zones
from .newton import Newton, Observed, ZoneSolution
from .packing import Packing
from .passes import Passes
from .table import ImplicitPairs, Listed
from .terms import TileTerms
from .tiles import Grid, Point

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


def solve(
    passes: Passes, table: ImplicitPairs, terms: TileTerms, flows: Listed, tol: float, maxiter: int
) -> ZoneSolution:
    """Fit until no log mean would change by ``tol``."""
    table = without_empty_zones(table, terms, flows)
    if terms.is_two_way:
        check_connected(table, flows)
    packing = Packing.of(table)
    solution = _solve_packed(passes, packing.packed, terms, packing.pack_flows(flows), tol, maxiter)
    return packing.unpack_solution(solution)


def _solve_packed(
    passes: Passes, table: ImplicitPairs, terms: TileTerms, flows: Listed, tol: float, maxiter: int
) -> ZoneSolution:
    starting = f"{table.size:,} zones, starting"
    passes.stage = starting
    grid, x_bounds = identify(passes, table, terms)
    observed = Observed.of(grid, flows)
    slopes = _pilot_slopes(passes, grid, flows)
    # A pilot has shown stages of its own.
    passes.stage = starting
    start = _scaled_start(passes, grid, observed.margins, slopes)
    if start is None and slopes.any():
        start = _scaled_start(passes, grid, observed.margins, 0 * slopes)
    if start is None:
        raise InputError("The offset is too far from 0. It is added to the log of the mean flow.")
    return Newton(passes, grid, observed, x_bounds).solve(start, tol, maxiter)


def _pilot_slopes(passes: Passes, grid: Grid, flows: Listed) -> Floats:
    """The slopes of a fit to some of the zones; zeros if it does not pay, or fails."""
    n_zones = grid.table.size
    zeros = np.zeros(grid.width)
    if n_zones < _PILOT_PAYS_FROM * _PILOT_ZONES or not grid.width:
        return zeros
    n_chosen = max(_PILOT_ZONES, n_zones // _PILOT_THINNING)
    chosen = np.flatnonzero(np.random.default_rng(0).permutation(n_zones) < n_chosen)
    pilot_flows = flows.among(chosen, n_zones)
    if len(pilot_flows.values) < _PILOT_FLOWS_PER_SLOPE * grid.width:
        return zeros
    pilot_table = grid.table.among(chosen)
    try:
        pilot = solve(passes, pilot_table, grid.terms, pilot_flows, _PILOT_TOL, _PILOT_MAXITER)
    except (RefusalError, np.linalg.LinAlgError):
        # A rare covariate may separate the few zones' flows, and not those of all.
        return zeros
    if not pilot.converged:
        return zeros
    # The pilot may have kept other regressors than the whole.
    slopes = np.zeros(len(grid.kept))
    slopes[pilot.grid.kept] = pilot.point.slopes
    return slopes[grid.kept]


def _scaled_start(passes: Passes, grid: Grid, observed: Floats, slopes: Floats) -> Point | None:
    """A point whose margins are roughly the ``observed``; None if its means overflow or vanish."""
    has_effect = grid.has_effect
    is_constant = grid.names == "Intercept"
    ones = np.ones((*observed.shape, 1))
    point = Point(slopes, np.log(np.where(has_effect, observed, 1.0)))
    # One pass scales both ends at once. So each takes half of its correction, and there are two.
    rounds = 2 if grid.terms.is_two_way else 1
    for _ in range(rounds):
        (products,) = passes.total(grid, partial(sums.products, point, ones))
        fitted = products[..., 0]
        if not (np.isfinite(fitted).all() and fitted[has_effect].all() and fitted.any()):
            return None
        effects_change = np.log(np.where(has_effect, ratio(observed, fitted), 1.0)) / rounds
        constant_change = np.log(observed.sum() / fitted.sum()) * is_constant
        point = Point(point.slopes + constant_change, point.effects + effects_change)
    return point
