"""The spatial filter S = I - ρo W⊗I - ρd I⊗W - ρw W⊗W, worked in the eigenvectors of W.

Tables are square, with origins in rows. S is never formed: on a whole table it is diagonal in
those eigenvectors, and leaving out the moves within zones is a correction of one row per zone.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...numerics.arrays import Bools, Floats


def _low_rank(matrix: Floats) -> list[tuple[Floats, Floats]]:
    """Outer products that add up to the matrix within rounding, by complete pivoting."""
    rest = matrix.copy()
    floor = 1e-14 * np.abs(matrix).max()
    terms: list[tuple[Floats, Floats]] = []
    while len(terms) < len(rest):
        row, column = np.unravel_index(np.abs(rest).argmax(), rest.shape)
        if abs(rest[row, column]) <= floor:
            break
        terms.append((rest[:, column] / rest[row, column], rest[row].copy()))
        rest -= np.outer(*terms[-1])
    return terms


class Filter:
    """``neighbours`` is symmetric. A ``hollow`` table has no diagonal."""

    def __init__(self, neighbours: Bools, hollow: bool) -> None:
        self.size = len(neighbours)
        self.hollow = hollow
        counts = np.maximum(neighbours.sum(axis=1), 1).astype(float)
        root = np.sqrt(counts)
        self._weights = sparse.csr_array(neighbours / counts[:, None])
        self._values, self._vectors = np.linalg.eigh(neighbours / np.outer(root, root))
        # W = right @ diag(values) @ left.
        self._right, self._left = self._vectors / root[:, None], self._vectors.T * root
        self._similarity = counts / counts[:, None]

    def lags(self, table: Floats) -> Floats:
        """The means over neighbouring origins, neighbouring destinations, and both."""
        origins = self._weights @ table
        return np.array([origins, table @ self._weights.T, origins @ self._weights.T])

    def spectrum(self, rho: Floats) -> Floats:
        """The eigenvalues of the whole table's filter; the last of each axis is W's 1."""
        a = self._values[:, None]
        b = self._values
        return np.asarray(1 - rho[0] * a - (rho[1] + rho[2] * a) * b)

    def room(self, rho: Floats) -> float:
        """The smallest eigenvalue, which is at a corner. The model is stable if it is positive."""
        b = self._values[[0, -1]]
        return float((1 - rho[0] * b[:, None] - (rho[1] + rho[2] * b[:, None]) * b).min())

    def _within(self, gains: Floats) -> Floats:
        """The block of the inverse filter for moves within zones, in its symmetric form."""
        vectors = self._vectors
        block = np.zeros_like(gains)
        for first, second in _low_rank(gains):
            block += ((vectors * first) @ vectors.T) * ((vectors * second) @ vectors.T)
        return block

    def logdet(self, rho: Floats, *, exact: bool = True) -> float:
        """Jacobi's identity removes the diagonal. The inexact value is only a place to start."""
        spectrum = self.spectrum(rho)
        whole = float(np.log(spectrum).sum())
        if not self.hollow:
            return whole
        if not exact:
            return whole * (1 - 1 / len(spectrum))
        return whole + float(np.linalg.slogdet(self._within(1 / spectrum))[1])

    def solve(self, rho: Floats, table: Floats) -> Floats:
        """The table whose filtered values are those given."""
        gains = 1 / self.spectrum(rho)

        def whole(values: Floats) -> Floats:
            return self._right @ (self._left @ values @ self._left.T * gains) @ self._right.T

        solved = whole(table)
        if self.hollow:
            block = self._within(gains) * self._similarity
            solved -= whole(np.diag(np.linalg.solve(block, solved.diagonal())))
        return solved

    def multipliers(self, rho: Floats) -> Floats:
        """What a unit added to one zone's row (first) or column (second) does to the table.

        The changes in all flows, and in the zone's outflows, inflows and own moves, are summed
        over the zones and divided by the number of pairs.
        """
        right = self._right
        left = self._left
        gains = 1 / self.spectrum(rho)
        p = right.sum(axis=0)
        q = left.sum(axis=1)
        size = len(gains)
        # Entry [i, r] is the change within zone i from a unit on the row, or column, of zone r.
        inward = [(right * (right @ (g * q).T)) @ left for g in (gains, gains.T)]
        crossed = (p * q) @ gains.diagonal()
        ends = np.array([[(gains @ (p * q)).sum(), crossed], [crossed, ((p * q) @ gains).sum()]])
        total = (p * q) @ gains @ (p * q)
        own = np.trace(inward, axis1=1, axis2=2)
        if self.hollow:
            block = self._within(gains) * self._similarity
            outward = [right @ (left * ((g * p) @ left)) for g in (gains, gains.T)]
            held = [np.linalg.solve(block, change) for change in inward]
            ends -= [[np.sum(seen.T * change) for seen in outward] for change in held]
            total -= outward[0].sum(axis=0) @ held[0].sum(axis=1)
            own = np.zeros(2)
        sums = np.column_stack([np.full(2, total), ends - own[:, None], own])
        return sums / (size * (size - self.hollow))
