"""Leverage under absorbed effects, and the scores that rows would have if they were left out.

With Z the whole design and W the weights, Q = Z (Z'WZ)⁻ Z'. Only its blocks within clusters are
formed. The largest term is eliminated first, so the one dense inverse is that of the other effects.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .absorb import NormalEquations
from .arrays import Bools, Floats, Ints
from .layouts import Layout

# A direction whose leverage is within this of 1 is fitted exactly, and has no residual to inflate.
_EXACT = 1e-8
_BATCH = 1_000_000
# The largest term's share of the inverse is kept whole if it is small, or small beside the rest.
_FEW_LEVELS = 500
_WHOLE_RATIO = 2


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
        largest = next(k for k, span in enumerate(layout.slices) if span == parts.largest)
        self._own = levels[largest] - parts.largest.start
        self._others = np.searchsorted(parts.rest, np.delete(levels, largest, axis=0))
        self._own_inverse = parts.own_inverse
        self._inverse = parts.inverse
        self._shares = parts.shares
        self._whole: tuple[Floats, Floats] | None = None
        if len(self._inverse) and len(self._own_inverse) <= max(
            _WHOLE_RATIO * len(self._inverse), _FEW_LEVELS
        ):
            across = np.asarray(self._shares @ self._inverse)
            self._whole = across, np.asarray(self._shares @ across.T)
        else:
            self._shares = sparse.csr_array(self._shares)

    def _coupled(self, own: Ints) -> tuple[Ints, Floats, Floats]:
        """For some levels of the largest term: their rows in ``across``, that, and their blocks."""
        if self._whole is not None:
            across, among = self._whole
            return own, across, among[own[:, :, None], own[:, None, :]]
        distinct = np.unique(own)
        places = np.searchsorted(distinct, own)
        shares = self._shares[distinct]
        across = np.asarray(shares @ self._inverse)
        keys = places[:, :, None] * len(distinct) + places[:, None, :]
        pairs, slots = np.unique(keys, return_inverse=True)
        first, second = np.divmod(pairs, len(distinct))
        entries = sparse.coo_array(shares[first])
        products = entries.data * across[second[entries.row], entries.col]
        return (
            places,
            across,
            np.bincount(entries.row, products, len(pairs)).astype(float)[slots].reshape(keys.shape),
        )

    def blocks(self, rows: Ints) -> Floats:
        """The block of Q for each row of ``rows``, which lists the members of a cluster."""
        regressors = self.regressors[rows]
        blocks = np.einsum("cak,cbk->cab", regressors, regressors, optimize=regressors.shape[2] > 8)
        if not self._has_effects:
            return blocks
        own = self._own[rows]
        blocks += (own[:, :, None] == own[:, None, :]) * self._own_inverse[own][:, :, None]
        if len(self._inverse):
            places, across, among = self._coupled(own)
            blocks += among
            for one in (others := self._others[:, rows]):
                mixed = across[places[:, :, None], one[:, None, :]]
                blocks -= mixed + mixed.swapaxes(1, 2)
                for other in others:
                    blocks += self._inverse[one[:, :, None], other[:, None, :]]
        return blocks

    def _batches(self, clusters: Ints) -> Iterator[Ints]:
        """The rows of clusters of one size at a time."""
        sizes = np.bincount(clusters)
        order = np.argsort(clusters, kind="stable")
        starts = np.cumsum(sizes) - sizes
        spread = self._has_effects and self._whole is None
        for size in np.unique(sizes[sizes > 0]):
            chosen = starts[sizes == size]
            step = max(1, _BATCH // (size * max(size, len(self._inverse) // 16 if spread else 0)))
            for k in range(0, len(chosen), step):
                yield order[chosen[k : k + step, None] + np.arange(size)]

    def leverages(self) -> Floats:
        found = np.empty(len(self.weights))
        order = np.argsort(self._own, kind="stable") if self._has_effects else np.arange(len(found))
        step = _BATCH // max(len(self._inverse) // 16, 1) if self._has_effects else _BATCH
        for k in range(0, len(order), step):
            found[order[k : k + step]] = self.blocks(order[k : k + step, None])[:, 0, 0]
        return found * self.weights

    def inflated(self, scores: Floats, power: float) -> tuple[Floats, Floats]:
        """Scores over (1 - leverage) to a power, and the regressors of the rows fitted exactly."""
        left = 1 - self.leverages()
        exact: Bools = left < _EXACT
        resting = self.regressors[exact] * np.sqrt(self.weights[exact, None])
        return np.where(exact, 0.0, scores / np.maximum(left, _EXACT) ** power), resting

    def deleted(self, scores: Floats, clusters: Ints) -> tuple[Floats, Floats]:
        """(I - WQ)⁺ times each cluster's scores, and the regressors along its exact directions."""
        found = np.empty(len(scores))
        resting = [np.empty((0, self.regressors.shape[1]))]
        for rows in self._batches(clusters):
            blocks = self.blocks(rows)
            roots = np.sqrt(self.weights[rows])
            own = scores[rows]
            # Woodbury's form needs no division by a weight, which may be zero.
            target = roots * np.einsum("cab,cb->ca", blocks, own)
            left = np.eye(rows.shape[1]) - roots[:, :, None] * blocks * roots[:, None, :]
            # No eigenvalue exceeds 1, so none is smaller than the determinant.
            regular = np.linalg.det(left) > 100 * _EXACT
            target[regular] = np.linalg.solve(left[regular], target[regular, :, None])[..., 0]
            values, vectors = np.linalg.eigh(left[~regular])
            exact = np.abs(values) < _EXACT
            along = np.einsum("cab,ca->cb", vectors, target[~regular]) / np.where(
                exact, np.inf, values
            )
            target[~regular] = np.einsum("cab,cb->ca", vectors, along)
            found[rows] = own + roots * target
            weighted = self.regressors[rows[~regular]] * roots[~regular, :, None]
            resting.append(np.einsum("cab,cak->cbk", vectors, weighted)[exact])
        return found, np.concatenate(resting)
