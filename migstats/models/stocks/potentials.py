"""Scaling a seed to net totals: which pairs can carry flow, and Newton's method on them.

The flows are seed[i, j] * exp(c + u[i] - u[j]), with a potential u for each zone, and a constant c
if the total is given too. They minimise a convex function whose gradient is the gap in the totals.
The minimum exists only on the pairs that some table with these totals can use, so ``reach`` finds
those first.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, optimize, sparse

from ...numerics.arrays import Bools, Floats, Ints
from ...numerics.graphs import label_nodes

# The programme's unit, as a share of the net totals: its tolerance is then far below any real
# shortfall. Fewer units than ``_ROUNDING`` count as none.
_UNIT = 1e-6
_ROUNDING = 1e-6
_MOST_STEPS = 300
# A total is met to this share of the flows that it adds up, or to the rounding of all the flows.
_TOLERANCE = 1e-11
_EPSILON = 1e-15
# Sums beyond these are about to underflow or overflow: the potentials are running off.
_TINY = 1e-200
_HUGE = 1e200
# The ridge fixes the level of u, which is free in each group of connected zones.
_RIDGE = 1e-12


def _incidence(tails: Ints, heads: Ints, size: int) -> sparse.csr_array:
    """The (nodes, links) matrix that turns flows on the links into net gains."""
    pairs = np.tile(np.arange(len(tails)), 2)
    signs = np.repeat([-1.0, 1.0], len(tails))
    return sparse.csr_array((signs, (np.r_[tails, heads], pairs)), shape=(size, len(tails)))


def _closest_flows(tails: Ints, heads: Ints, net: Floats) -> tuple[Floats, Floats]:
    """Flows on the links that miss the net totals by the least, and each node's miss."""
    n_links = len(tails)
    n_nodes = len(net)
    slack = sparse.eye_array(n_nodes)
    solution = optimize.linprog(
        np.r_[np.zeros(n_links), np.ones(2 * n_nodes)],
        A_eq=sparse.hstack([_incidence(tails, heads, n_nodes), slack, -slack]),
        b_eq=net,
    ).x
    solution[solution < _ROUNDING] = 0
    under, over = solution[n_links:].reshape(2, n_nodes)
    return solution[:n_links], under + over


def reach(seed: Floats, net: Floats) -> tuple[Floats, Bools]:
    """The part of each net total that no table can meet, and the pairs that can be positive."""
    tails, heads = np.nonzero(seed)
    count, group = label_nodes(tails, heads, len(net), strong=True)
    if count == 1:
        return np.zeros(len(net)), seed > 0

    # Within a group that all can cross, any totals can be met; only links between groups bind.
    origins, destinations = np.nonzero((seed > 0) & (group[:, None] != group))
    links = np.unique(group[origins] * count + group[destinations])
    tails, heads = np.divmod(links, count)
    unit = np.abs(net).sum() * _UNIT or 1.0
    flows, misses = _closest_flows(tails, heads, np.bincount(group, net) / unit)

    # A link can carry flow only on a cycle that runs backwards along used links alone.
    used = flows > 0
    _, cycle = label_nodes(np.r_[tails, heads[used]], np.r_[heads, tails[used]], count, strong=True)
    on_a_cycle = cycle[group][:, None] == cycle[group]
    return unit * misses[group], (seed > 0) & on_a_cycle


def total_range(seed: Floats, net: Floats) -> tuple[float, float]:
    """The least and the greatest sum of flows on the seed's pairs that have these net totals."""
    if not seed.any():
        return 0.0, 0.0
    tails, heads = np.nonzero(seed)
    links = _incidence(tails, heads, len(net))
    unit = np.abs(net).sum() or 1.0
    ones = np.ones(len(tails))
    low = optimize.linprog(ones, A_eq=links, b_eq=net / unit)
    high = optimize.linprog(-ones, A_eq=links, b_eq=net / unit)
    least = unit * low.fun if low.success else 0.0
    # Any cycle in the seed leaves the sum unbounded.
    greatest = -unit * high.fun if high.success else np.inf
    return least, greatest


def _derivatives(flows: Floats, net: Floats, total: float | None) -> tuple[Floats, Floats, Floats]:
    """The gradient in u, and then in c if there is a total; the Hessian; the flows each adds up."""
    outflows = flows.sum(axis=1)
    inflows = flows.sum(axis=0)
    gradient = outflows - inflows + net
    turnover = outflows + inflows
    hessian = np.diag(turnover) - flows - flows.T
    if total is None:
        return gradient, hessian, turnover
    moves = flows.sum()
    border = (outflows - inflows)[:, None]
    hessian = np.block([[hessian, border], [border.T, moves]])
    return np.r_[gradient, moves - total], hessian, np.r_[turnover, moves]


def _newton_step(gradient: Floats, hessian: Floats, turnover: Floats) -> Floats:
    scales = np.sqrt(np.where(turnover > _TINY, turnover, 1.0))
    scaled = hessian / scales / scales[:, None] + _RIDGE * np.eye(len(scales))
    return np.asarray(-linalg.cho_solve(linalg.cho_factor(scaled), gradient / scales) / scales)


def scale_to_net(seed: Floats, net: Floats, total: float | None) -> Floats | None:
    """Minimise ``sum(y) + net @ u - total * c``, where ``y = seed * exp(c + u[i] - u[j])``.

    Without a total, c is 0. Returns None if the totals were not met.
    """
    size = len(net)
    start_factor = total / seed.sum() if total and seed.any() else 1.0
    flows = seed * start_factor
    for _ in range(_MOST_STEPS):
        moves = flows.sum()
        gradient, hessian, turnover = _derivatives(flows, net, total)
        if (np.abs(gradient) <= _TOLERANCE * turnover + _EPSILON * moves).all():
            return flows
        if not _TINY < moves < _HUGE:
            break
        step = _newton_step(gradient, hessian, turnover)
        potentials = step[:size]
        constant = 0.0 if total is None else step[size]
        change = (potentials[:, None] - potentials + constant) * (flows > 0)
        # A longer step in the logarithms could overshoot; one this short always descends.
        longest = np.abs(change).max()
        if not longest:
            break
        flows = flows * np.exp(change * np.log1p(longest) / longest)
    return None
