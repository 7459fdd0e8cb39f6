"""Scaling a seed to net totals: which pairs can carry flow, and Newton's method on them."""

from __future__ import annotations

import numpy as np
from scipy import linalg, optimize, sparse

from ...numerics.arrays import Bools, Floats, Ints
from ...numerics.graphs import label_nodes


def _incidence(tails: Ints, heads: Ints, size: int) -> sparse.csr_array:
    pairs = np.tile(np.arange(len(tails)), 2)
    signs = np.repeat([-1.0, 1.0], len(tails))
    return sparse.csr_array((signs, (np.r_[tails, heads], pairs)), shape=(size, len(tails)))


def reach(seed: Floats, net: Floats) -> tuple[Floats, Bools]:
    """The part of each net total that no table can meet, and the pairs that can be positive."""
    tails, heads = np.nonzero(seed)
    count, group = label_nodes(tails, heads, len(net), strong=True)
    if count == 1:
        return np.zeros(len(net)), seed > 0
    # Within a group that all can cross, any totals can be met; only links between groups bind.
    origins, destinations = np.nonzero((seed > 0) & (group[:, None] != group))
    tails, heads = np.divmod(np.unique(group[origins] * count + group[destinations]), count)
    # In these units the solver's tolerance is far below any real shortfall.
    unit = np.abs(net).sum() * 1e-6 or 1.0
    slack = sparse.eye_array(count)
    solution = optimize.linprog(
        np.r_[np.zeros(len(tails)), np.ones(2 * count)],
        A_eq=sparse.hstack([_incidence(tails, heads, count), slack, -slack]),
        b_eq=np.bincount(group, net) / unit,
    ).x
    solution[solution < 1e-6] = 0
    used = solution[: len(tails)] > 0
    gaps = solution[len(tails) :].reshape(2, -1).sum(0)
    # A link can carry flow only on a cycle that runs backwards along used links alone.
    _, joined = label_nodes(
        np.r_[tails, heads[used]], np.r_[heads, tails[used]], count, strong=True
    )
    return unit * gaps[group], (seed > 0) & (joined[group][:, None] == joined[group])


def total_range(seed: Floats, net: Floats) -> tuple[float, float]:
    """The least and the greatest sum of flows on the seed's pairs that have these net totals."""
    if not seed.any():
        return 0.0, 0.0
    tails, heads = np.nonzero(seed)
    links = _incidence(tails, heads, len(net))
    unit = np.abs(net).sum() or 1.0
    low, high = (
        optimize.linprog(np.full(links.shape[1], sign), A_eq=links, b_eq=net / unit)
        for sign in (1.0, -1.0)
    )
    return unit * low.fun if low.success else 0.0, -unit * high.fun if high.success else np.inf


def scale_to_net(seed: Floats, net: Floats, total: float | None) -> Floats | None:
    """Minimise ``sum(y) + net @ u - total * c``, where ``y = seed * exp(c + u[i] - u[j])``.

    Without a total, c is 0. Returns None if the totals were not met.
    """
    size = len(net)
    flows = seed * (total / seed.sum() if total and seed.any() else 1.0)
    for _ in range(300):
        out = flows.sum(1)
        into = flows.sum(0)
        moved = flows.sum()
        gradient = out - into + net
        curvature = out + into
        hessian = np.diag(curvature) - flows - flows.T
        if total is not None:
            gradient = np.r_[gradient, moved - total]
            curvature = np.r_[curvature, moved]
            border = (out - into)[:, None]
            hessian = np.block([[hessian, border], [border.T, moved]])
        if (np.abs(gradient) <= 1e-11 * curvature + 1e-15 * moved).all():
            return flows
        if not 1e-200 < moved < 1e200:
            break
        # The ridge fixes the level of u, which is free in each group of connected zones.
        spread = np.sqrt(np.where(curvature > 1e-200, curvature, 1.0))
        scaled = hessian / spread / spread[:, None] + 1e-12 * np.eye(len(spread))
        step = -linalg.cho_solve(linalg.cho_factor(scaled), gradient / spread) / spread
        change = (step[:size, None] - step[:size] + step[size:].sum()) * (flows > 0)
        # A longer step in the logarithms could overshoot; one this short always descends.
        longest = np.abs(change).max()
        if not longest:
            break
        flows = flows * np.exp(change * np.log1p(longest) / longest)
    return None
