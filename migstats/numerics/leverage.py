"""Leverage under absorbed effects, and the scores that rows would have if they were left out.

With Z the whole design and W the weights, Q = Z (Z'WZ)⁻ Z'. Only its blocks within clusters are
formed. The largest term is eliminated first, so the one dense inverse is that of the other effects.

In the terms of ``absorb``, with T = A⁻¹B the shares, take two rows whose levels are a and b in the
largest term, whose dummies in the other terms are d and e, and whose net regressors are x and z:

    Q = x'z + [a = b] A⁻¹[a] + (d - T[a])' S⁻ (e - T[b])

The last part is expanded, with ``cross`` for T S⁻ and ``quadratic`` for T S⁻ T'.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from .absorb import NormalEquations
from .arrays import Bools, Floats, Ints
from .cells import compress
from .layouts import Layout

# A direction whose leverage is within this of 1 is fitted exactly, and has no residual to inflate.
EXACT = 1e-8
# A block whose determinant is above this has no such direction, since no eigenvalue exceeds 1.
_REGULAR_DETERMINANT = 100 * EXACT
# The entries of Q that are formed at a time, which bounds the memory.
_BATCH = 1_000_000
# So many entries of a row of ``cross`` count as one of those, which has many temporary copies.
_CROSS_PER_ENTRY = 16
# With more regressors than this, einsum gains by handing their products to BLAS.
_FEW_REGRESSORS = 8
# The largest term's share of the inverse is kept whole if it is small, or small beside the rest.
_FEW_LEVELS = 500
_WHOLE_RATIO = 2


@dataclass(frozen=True)
class Touched:
    """The levels that some rows have, of the largest term and then of the rest.

    ``places`` gives each row's among them, as (terms, rows).
    """

    largest: Ints
    rest: Ints
    places: Ints

    @property
    def count(self) -> int:
        return len(self.largest) + len(self.rest)


class Hat:
    """``levels`` gives each row's coefficient in each term of the layout.

    ``regressors`` are net of the effects, in coordinates in which their Hessian is the identity.
    """

    def __init__(
        self, layout: Layout, equations: NormalEquations, levels: Ints, regressors: Floats
    ) -> None:
        self.regressors = regressors
        self._has_effects = bool(len(levels))
        self.weights = layout.unpack(equations.weights)
        if not self._has_effects:
            return
        parts = equations.eliminated()
        largest = layout.slices.index(parts.largest)
        self._largest_levels = levels[largest] - parts.largest.start  # (rows,)
        other_levels = np.delete(levels, largest, axis=0)
        self._rest_levels = np.searchsorted(parts.rest, other_levels)  # (other terms, rows)
        self._largest_inverse = parts.largest_inverse
        self._reduced_inverse = parts.reduced_inverse
        self._shares = parts.shares
        self._n_rest = len(parts.rest)
        is_small = len(parts.largest_inverse) <= max(_WHOLE_RATIO * self._n_rest, _FEW_LEVELS)
        self._is_whole = bool(self._n_rest) and is_small
        if not self._is_whole:
            self._shares = sparse.csr_array(self._shares)

    @cached_property
    def _whole(self) -> tuple[Floats, Floats]:
        """``cross`` and ``quadratic``, for all the levels."""
        cross = np.asarray(self._shares @ self._reduced_inverse)
        return cross, np.asarray(self._shares @ cross.T)

    def touched(self, rows: Ints) -> Touched:
        if not self._has_effects:
            none = np.empty(0, dtype=np.intp)
            return Touched(none, none, np.empty((0, len(rows)), dtype=np.intp))
        largest = compress(self._largest_levels[rows], len(self._largest_inverse))
        rest = compress(self._rest_levels[:, rows].ravel(), self._n_rest)
        places = np.vstack([largest.codes, largest.count + rest.codes.reshape(-1, len(rows))])
        return Touched(largest.keys, rest.keys, places)

    def inverse_among(self, touched: Touched) -> Floats:
        """The block of the effects' inverse Hessian for these levels."""
        if not self._has_effects:
            return np.empty((0, 0))
        largest = touched.largest
        own = np.diag(self._largest_inverse[largest])
        if not self._n_rest:
            return own
        if self._is_whole:
            cross = self._whole[0][np.ix_(largest, touched.rest)]
            own += self._whole[1][np.ix_(largest, largest)]
        else:
            shares = self._shares[largest]
            cross = np.asarray(shares @ self._reduced_inverse)
            own += shares @ cross.T
            cross = cross[:, touched.rest]
        rest = self._reduced_inverse[np.ix_(touched.rest, touched.rest)]
        return np.block([[own, -cross], [-cross.T, rest]])

    def inverse_product(self, touched: Touched) -> Callable[[Floats], Floats]:
        """Multiplies (levels, columns) by that block, without forming it."""
        if not self._has_effects:
            return np.copy
        largest_inverse = self._largest_inverse[touched.largest, None]
        if not self._n_rest:
            return partial(np.multiply, largest_inverse)
        shares = self._shares
        if not isinstance(shares, np.ndarray):
            shares = sparse.csr_array(shares)
        shares = shares[touched.largest]

        def multiply(sums: Floats) -> Floats:
            of_largest, of_rest = np.split(sums, [len(touched.largest)])
            target = -(shares.T @ of_largest)
            target[touched.rest] += of_rest
            rest = self._reduced_inverse @ target
            return np.vstack([largest_inverse * of_largest - shares @ rest, rest[touched.rest]])

        return multiply

    def _share_products(self, levels: Ints) -> tuple[Floats, Ints, Floats]:
        """For levels of the largest term, given as (clusters, members).

        Returns rows of ``cross``, each level's place among them, and each cluster's ``quadratic``.
        """
        if self._is_whole:
            cross, quadratic = self._whole
            return cross, levels, quadratic[levels[:, :, None], levels[:, None, :]]
        distinct = np.unique(levels)
        places = np.searchsorted(distinct, levels)
        shares = self._shares[distinct]
        cross = np.asarray(shares @ self._reduced_inverse)
        # Each pair of levels that meet in a cluster takes one sparse dot product.
        keys = places[:, :, None] * len(distinct) + places[:, None, :]
        pairs, pair_of_key = np.unique(keys, return_inverse=True)
        first, second = np.divmod(pairs, len(distinct))
        entries = sparse.coo_array(shares[first])
        products = entries.data * cross[second[entries.row], entries.col]
        by_pair = np.bincount(entries.row, products, len(pairs)).astype(float)
        return cross, places, by_pair[pair_of_key].reshape(keys.shape)

    def blocks(self, rows: Ints) -> Floats:
        """The blocks of Q, as (clusters, members, members), for ``rows`` of (clusters, members)."""
        regressors = self.regressors[rows]
        are_many = regressors.shape[2] > _FEW_REGRESSORS
        blocks = np.einsum("cak,cbk->cab", regressors, regressors, optimize=are_many)
        if not self._has_effects:
            return blocks
        levels = self._largest_levels[rows]
        same_level = levels[:, :, None] == levels[:, None, :]
        blocks += same_level * self._largest_inverse[levels][:, :, None]
        if self._n_rest:
            cross, places, quadratic = self._share_products(levels)
            blocks += quadratic
            rest_levels = self._rest_levels[:, rows]
            for one in rest_levels:
                mixed = cross[places[:, :, None], one[:, None, :]]
                blocks -= mixed + mixed.swapaxes(1, 2)
                for other in rest_levels:
                    blocks += self._reduced_inverse[one[:, :, None], other[:, None, :]]
        return blocks

    def _batches(self, clusters: Ints, chosen: Bools) -> Iterator[Ints]:
        """The rows of some clusters of one size at a time, as (clusters, members)."""
        sizes = np.bincount(clusters)
        order = np.argsort(clusters, kind="stable")
        starts = np.cumsum(sizes) - sizes
        cross_entries = 0
        if self._has_effects and not self._is_whole:
            cross_entries = self._n_rest // _CROSS_PER_ENTRY
        for size in np.unique(sizes[chosen & (sizes > 0)]):
            firsts = starts[chosen & (sizes == size)]
            entries_per_cluster = size * max(size, cross_entries)
            step = max(1, _BATCH // entries_per_cluster)
            for k in range(0, len(firsts), step):
                yield order[firsts[k : k + step, None] + np.arange(size)]

    def leverages(self) -> Floats:
        """The diagonal of WQ."""
        diagonal = np.empty(len(self.weights))
        if self._has_effects:
            # Rows of one level share their row of ``cross``.
            order = np.argsort(self._largest_levels, kind="stable")
            step = _BATCH // max(self._n_rest // _CROSS_PER_ENTRY, 1)
        else:
            order = np.arange(len(diagonal))
            step = _BATCH
        for k in range(0, len(order), step):
            rows = order[k : k + step]
            diagonal[rows] = self.blocks(rows[:, None])[:, 0, 0]
        return diagonal * self.weights

    def inflated(self, scores: Floats, power: float) -> tuple[Floats, Floats]:
        """Scores over (1 - leverage) to a power, and the regressors of the rows fitted exactly."""
        complement = 1 - self.leverages()
        exact: Bools = complement < EXACT
        exact_regressors = self.regressors[exact] * np.sqrt(self.weights[exact, None])
        inflated = np.where(exact, 0.0, scores / np.maximum(complement, EXACT) ** power)
        return inflated, exact_regressors

    def deleted(self, scores: Floats, clusters: Ints, chosen: Bools) -> tuple[Floats, Floats]:
        """(I - WQ)⁺ times each cluster's scores, and the regressors along its exact directions.

        With R the root of W, Woodbury's form is s + R (I - RQR)⁺ RQs. It needs no division by a
        weight, which may be zero. Clusters that are not ``chosen`` get zeros.
        """
        deleted = np.zeros(len(scores))
        exact_regressors = [np.empty((0, self.regressors.shape[1]))]
        for rows in self._batches(clusters, chosen):
            blocks = self.blocks(rows)
            roots = np.sqrt(self.weights[rows])
            cluster_scores = scores[rows]
            target = roots * np.einsum("cab,cb->ca", blocks, cluster_scores)
            complement = np.eye(rows.shape[1]) - roots[:, :, None] * blocks * roots[:, None, :]
            regular = np.linalg.det(complement) > _REGULAR_DETERMINANT
            solved = np.empty(target.shape)
            solved[regular] = np.linalg.solve(complement[regular], target[regular, :, None])[..., 0]

            # The other clusters take the pseudo-inverse, which leaves out the exact directions.
            values, vectors = np.linalg.eigh(complement[~regular])
            exact = np.abs(values) < EXACT
            coordinates = np.einsum("cab,ca->cb", vectors, target[~regular])
            coordinates /= np.where(exact, np.inf, values)
            solved[~regular] = np.einsum("cab,cb->ca", vectors, coordinates)

            deleted[rows] = cluster_scores + roots * solved
            weighted = self.regressors[rows[~regular]] * roots[~regular, :, None]
            exact_regressors.append(np.einsum("cab,cak->cbk", vectors, weighted)[exact])
        return deleted, np.concatenate(exact_regressors)
