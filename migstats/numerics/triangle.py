"""Shrink the three-way model (ij, it, jt) to the few zones that need linear algebra.

Effects that cancel on the positive cells give each zone a time profile. Fix one zone's profile;
any zone whose periods are all linked through pairs with fixed zones is then fixed too. These
zones are the core: their cells hide no boundary, and their rank is a count.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .cells import Bools, CellIndex, Floats, Ints
from .graphs import label_nodes

# Axes of the reduced problem: pair, origin-period, destination-period.
REDUCED_TERMS = ((0,), (1,), (2,))


@dataclass(frozen=True)
class Reduction:
    """The rank of the core, and the cells of the pairs that reach outside it."""

    core_rank: int
    pairs: Ints
    periods: Ints
    index: CellIndex


def sum_rows(codes: Ints, count: int, values: Floats) -> Floats:
    """Add up the rows of ``values`` that share a code."""
    size = len(codes)
    members = sparse.csc_array((np.ones(size), codes, np.arange(size + 1)), shape=(count, size))
    return np.asarray(members @ values)


def _linked_zones(zones: Ints, present: Bools, live: Bools) -> Ints:
    """Those of the zones whose live periods are all linked by these pairs."""
    distinct, local = np.unique(zones, return_inverse=True)
    width = live.shape[1]
    pair, period = np.nonzero(present)
    first = present.argmax(axis=1)[pair]
    base = local[pair] * width
    labels = label_nodes(base + period, base + first, len(distinct) * width)[1].reshape(-1, width)
    own = live[distinct]
    anchor = labels[np.arange(len(distinct)), own.argmax(axis=1)]
    return distinct[((labels == anchor[:, None]) | ~own).all(axis=1)]


def _grow_core(tails: Ints, heads: Ints, present: Bools, live: Bools) -> Bools:
    n_present, n_live = np.einsum("pt->p", present, dtype=np.intp), live.sum(axis=1)
    core = np.zeros(len(live), dtype=bool)
    core[np.lexsort((np.bincount(tails, n_present, len(live)), n_live))[-1]] = True
    pending = np.flatnonzero(n_present)
    while True:
        tail_in, head_in = core[tails[pending]], core[heads[pending]]
        edge = tail_in != head_in
        frontier = pending[edge]
        outside = np.where(tail_in[edge], heads[frontier], tails[frontier])
        joining = outside[n_present[frontier] == n_live[outside]]
        if not len(joining) and len(frontier):
            joining = _linked_zones(outside, present[frontier], live)
        if not len(joining):
            return core
        core[joining] = True
        pending = pending[~(tail_in & head_in)]


def reduce_triangle(
    origins: Ints,
    destinations: Ints,
    present: Bools,
    live_origins: Bools,
    live_destinations: Bools,
    allowed: Bools | None = None,
) -> Reduction:
    """Find the core. ``present`` and ``allowed`` have a row a pair, ``live_*`` a row a zone."""
    heads = destinations + len(live_origins)
    live = np.concatenate([live_origins, live_destinations])
    core = _grow_core(origins, heads, present, live)
    used, inside = present.any(axis=1), core[origins] & core[heads]
    gauge = core.sum() + live[core].any(axis=0).sum() - 1
    core_rank = int((used & inside).sum() + live[core].sum() - gauge)

    outer = np.flatnonzero(used & ~inside)
    candidates = live[origins[outer]] & live[heads[outer]]
    local, periods = np.nonzero(candidates if allowed is None else candidates & allowed[outer])
    pairs = outer[local]
    # One shared level stands for every core zone-period: the pair effects absorb it.
    ends = [
        np.where(core[zone], live.size, zone * live.shape[1] + periods)
        for zone in (origins[pairs], heads[pairs])
    ]
    shape = (max(len(outer), 1), live.size + 1, live.size + 1)
    return Reduction(core_rank, pairs, periods, CellIndex((local, *ends), shape, len(local)))
