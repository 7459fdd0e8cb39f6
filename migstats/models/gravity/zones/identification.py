"""Which effects and slopes can be estimated. This is settled before the fit starts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._support.errors import InputError
from ....numerics.arrays import Floats
from ....numerics.graphs import components
from ....numerics.rank import independent_in_order
from . import sums
from .effect_equations import cross_products, diagonal_solver, off_diagonal_product, solve_two_way
from .memory import check_size
from .passes import Passes
from .reading import GENERAL
from .table import ImplicitPairs, Listed
from .terms import TileTerms
from .tiles import Grid

# The effects span a regressor if they leave less than this share of its sum of squares.
_SPANNED_SHARE = 1e-12
# The projection must be more exact than that.
_PROJECTION_TOLERANCE = 1e-14


def without_empty_zones(table: ImplicitPairs, terms: TileTerms, flows: Listed) -> ImplicitPairs:
    """Set aside each zone that has an effect and no flow, since its effect is minus infinity."""
    separated = terms.has_effects & (flows.margins(table.size) == 0)
    return replace(table, live=table.live & ~separated)


def check_connected(table: ImplicitPairs, flows: Listed) -> None:
    """Refuse zones that may fall into unlinked groups: two-way effects must share one constant."""
    most_closed = table.closed_among_live.margins(table.size)[0].max()
    # If every origin is open to over half of the destinations, any two origins share one.
    if 2 * most_closed < table.live[1].sum():
        return
    n_components, _, _ = components(flows.origins, flows.destinations, table.size, table.size)
    # An end of a zone that takes no part is a component by itself.
    if n_components - np.count_nonzero(~table.live) > 1:
        raise InputError(f"Too few pairs are known for from_zones to link the zones. {GENERAL}")


def _project_on_effects(grid: Grid, counts: Floats, x_margins: Floats) -> Floats:
    """(D'D)⁻D'X, as (2, n, k). With weights of 1 this needs no pass."""
    if not grid.terms.is_two_way:
        return diagonal_solver(counts, grid.has_effect)(x_margins)
    table = grid.table
    live = table.live[..., None]
    closed = table.closed_among_live.matrix(table.size)

    def off_diagonal(vectors: Floats) -> Floats:
        # The open pairs are all the pairs of live zones, less the few that are closed.
        other_end_totals = vectors.sum(axis=1)[::-1, None]
        return np.asarray(live * other_end_totals - off_diagonal_product(closed, vectors))

    return solve_two_way(off_diagonal, counts, x_margins, _PROJECTION_TOLERANCE)


def identify(passes: Passes, table: ImplicitPairs, terms: TileTerms) -> tuple[Grid, Floats]:
    """Keep the regressors that the effects and earlier ones do not span, in one pass.

    Also returns the largest absolute value of each that is kept.
    """
    width = len(terms.names)
    grid = Grid(table, terms, np.ones(width, dtype=bool))
    check_size(grid)
    counts = np.zeros((2, table.size))
    x_margins = np.zeros((2, table.size, width))
    gram = np.zeros((width, width))
    x_bounds = np.zeros(width)
    for part in passes.by_task(grid, sums.unweighted_moments):
        part_counts, part_margins, part_gram, part_bounds = part
        counts += part_counts[..., 0]
        x_margins += part_margins
        gram += part_gram
        x_bounds = np.maximum(x_bounds, part_bounds)

    projection = _project_on_effects(grid, counts, x_margins)
    net_gram = gram - cross_products(x_margins, projection)
    varies = net_gram.diagonal() > _SPANNED_SHARE * gram.diagonal()
    kept = independent_in_order(net_gram * np.outer(varies, varies))
    return replace(grid, kept=kept), x_bounds[kept]
