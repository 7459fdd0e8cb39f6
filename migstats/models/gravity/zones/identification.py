"""Which effects and slopes can be estimated. This is settled before the fit starts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._support.errors import InputError
from ....numerics.arrays import Floats
from ....numerics.graphs import components
from ....numerics.rank import independent_in_order
from .effect_equations import cross_products, diagonal_solver, off_diagonal_product, solve_two_way
from .pair_sums import PairSums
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
    most_closed = table.by_period(table.closed_among_live.margins(table.size))[0].max(axis=1)
    n_destinations = table.by_period(table.live)[1].sum(axis=1)
    # If every origin is open to over half of the destinations, any two origins share one.
    if (2 * most_closed < np.maximum(n_destinations, 1)).all():
        return
    n_components, _, _ = components(flows.origins, flows.destinations, table.size, table.size)
    # An end of a zone that takes no part is a component by itself.
    if n_components - np.count_nonzero(~table.live) > table.n_live_periods:
        raise InputError(f"Too few pairs are known for from_zones to link the zones. {GENERAL}")


def _project_on_effects(grid: Grid, counts: Floats, x_margins: Floats) -> Floats:
    """(D'D)⁻D'X, as (2, n, k). With weights of 1 this needs no pass."""
    by_counts = diagonal_solver(counts, grid.has_effect)
    if not grid.terms.is_two_way:
        return by_counts(x_margins)
    table = grid.table
    live = table.live[..., None]
    closed = table.closed_among_live.matrix(table.size)

    def off_diagonal(vectors: Floats) -> Floats:
        # The open pairs are all the pairs of live zones, less the few that are closed.
        other_end_totals = table.by_period(vectors).sum(axis=2)[::-1].repeat(table.n_zones, axis=1)
        return np.asarray(live * other_end_totals - off_diagonal_product(closed, vectors))

    return solve_two_way(
        off_diagonal, counts, table.n_periods, by_counts, x_margins, _PROJECTION_TOLERANCE
    )


def identify(pairs: PairSums) -> Floats:
    """Have the sums keep the regressors that the effects and earlier ones do not span.

    Returns a bound on the absolute value of each that is kept.
    """
    counts, x_margins, gram, x_bounds = pairs.unweighted_moments()
    projection = _project_on_effects(pairs.grid, counts, x_margins)
    net_gram = gram - cross_products(x_margins, projection)
    varies = net_gram.diagonal() > _SPANNED_SHARE * gram.diagonal()
    kept = independent_in_order(net_gram * np.outer(varies, varies))
    pairs.keep(kept)
    return x_bounds[kept]
