"""A fit kept as factors: mu[i, j, t] = pair[i, j] * origin[i, t] * destination[j, t].

Every model between the constant and (ij, it, jt) has this form. It takes far less room than the
cells, and each of its margins is one matrix product.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ....numerics.arrays import Floats, Ints, Term, log_or_zero, ratio
from ....numerics.cells import locate
from ....numerics.counts import Counts

ORIGIN: Term = (0,)
DESTINATION: Term = (1,)
TIME: Term = (2,)
PAIR: Term = (0, 1)
ORIGIN_TIME: Term = (0, 2)
DESTINATION_TIME: Term = (1, 2)
# The terms of the three factors. A factor's "slot" is its place here.
TWO_WAY = (PAIR, ORIGIN_TIME, DESTINATION_TIME)
PAIR_SLOT, ORIGIN_SLOT, DESTINATION_SLOT = range(3)

# Blocks of this many cells stay in the processor's cache.
_BLOCK_CELLS = 30_000


@dataclass(frozen=True)
class Factors:
    """``holes`` are ascending flat positions where the limit is zero though no factor is.

    ``weights`` is a further factor for each cell, from an offset that is no sum of two-way terms.
    """

    pair: Floats  # (origins, destinations)
    origin: Floats  # (origins, periods)
    destination: Floats  # (destinations, periods)
    holes: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    weights: Floats | None = None  # (origins, destinations, periods)

    def at(self, positions: Ints) -> Floats:
        pairs, periods = np.divmod(positions, self.origin.shape[1])
        origins, destinations = np.divmod(pairs, self.pair.shape[1])
        fitted = self.pair.ravel()[pairs] * self.origin[origins, periods]
        fitted *= self.destination[destinations, periods]
        if self.weights is not None:
            fitted *= self.weights.ravel()[positions]
        if len(self.holes):
            fitted[locate(self.holes, positions) >= 0] = 0
        return fitted

    def squares_over_fit(self, counts: Counts) -> float:
        """Σ y² / mu over the positive flows, as Σ_ij [Σ_t (y / origin)(y / destination)] / pair."""
        origins, destinations = counts.ends
        over_origin = ratio(1.0, self.origin)
        over_destination = ratio(1.0, self.destination)
        sums = np.empty(len(counts.pairs))
        height = max(_BLOCK_CELLS // counts.n_layers, 1)
        for start in range(0, len(sums), height):
            block = slice(start, start + height)
            left = over_origin.take(origins[block], axis=0)
            right = over_destination.take(destinations[block], axis=0)
            left *= counts.values[block]
            right *= counts.values[block]
            if self.weights is not None:
                weights = self.weights.reshape(-1, counts.n_layers)
                right = ratio(right, weights.take(counts.pairs[block], axis=0))
            sums[block] = np.einsum("pt,pt->p", left, right)
        return float(ratio(sums, self.pair.ravel()[counts.pairs]).sum())


@dataclass(frozen=True)
class MarginFit:
    """``n_positive`` counts the cells with a positive fit; ``exact`` says that ``rank`` is."""

    factors: Factors
    deviance: float
    n_positive: int
    rank: int
    exact: bool = True
    converged: bool = True
    iterations: int = 1


def slot_of(term: Term) -> int:
    """Which of the three factors carries a term."""
    if term == PAIR:
        return PAIR_SLOT
    if term in (DESTINATION, DESTINATION_TIME):
        return DESTINATION_SLOT
    return ORIGIN_SLOT


def collapse(values: Floats, term: Term) -> Floats:
    """Sum a two-way margin down to a term that it carries."""
    axes = tuple(k for k, axis in enumerate(TWO_WAY[slot_of(term)]) if axis not in term)
    return values.sum(axis=axes, keepdims=True) if axes else values


def y_log_factor(margin: Floats, factor: Floats) -> float:
    """One factor's part of Σ y log mu, from the observed margin of the same shape."""
    return float(margin.ravel() @ log_or_zero(factor).ravel())


def deviance_of(counts: Counts, y_log_fit: float) -> float:
    """2 Σ y log(y / mu). The fitted total is the observed one, so Σ (y - mu) drops out."""
    return max(2 * (counts.saturated.y_log_y - y_log_fit), 0.0)
