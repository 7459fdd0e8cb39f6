"""The spatial filter S = I - ρo W⊗I - ρd I⊗W - ρw W⊗W, worked in the eigenvectors of W.

Tables are square, with origins in rows. S is never formed: on a whole table it is diagonal in
those eigenvectors, and leaving out the moves within zones is a correction of one row per zone.

With W = R diag(λ) L, the filter's eigenvalue for the pair (a, b) of W's is

    c_ab = 1 - ρo λa - ρd λb - ρw λa λb,    and    S⁻¹(Y) = R [(L Y L') / c] R'.

Let Γ be the (zones, zones) block of S⁻¹ between the moves within zones. Without those moves the
log determinant gains log det Γ, and a solution is the whole table's, less the response to the
shocks on the diagonal that bring the diagonal to zero.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...numerics.arrays import Bools, Floats

# Entries under this share of a matrix's largest are rounding.
_ROUNDING = 1e-14


def _low_rank(matrix: Floats) -> list[tuple[Floats, Floats]]:
    """Outer products that add up to the matrix within rounding, by complete pivoting."""
    rest = matrix.copy()
    floor = _ROUNDING * np.abs(matrix).max()
    terms: list[tuple[Floats, Floats]] = []
    while len(terms) < len(rest):
        row, column = np.unravel_index(np.abs(rest).argmax(), rest.shape)
        if abs(rest[row, column]) <= floor:
            break
        left = rest[:, column] / rest[row, column]
        right = rest[row].copy()
        terms.append((left, right))
        rest -= np.outer(left, right)
    return terms


def _eigenvalues(rho: Floats, of_w: Floats) -> Floats:
    """c_ab for every pair of these eigenvalues of W."""
    a = of_w[:, None]
    b = of_w
    return np.asarray(1 - rho[0] * a - (rho[1] + rho[2] * a) * b)


class Filter:
    """``neighbours`` is symmetric, and W is it with its rows scaled to sum to 1."""

    def __init__(self, neighbours: Bools, without_diagonal: bool) -> None:
        self.size = len(neighbours)
        self.without_diagonal = without_diagonal
        counts = np.maximum(neighbours.sum(axis=1), 1).astype(float)
        root = np.sqrt(counts)
        self._weights = sparse.csr_array(neighbours / counts[:, None])
        # W is similar to a symmetric matrix, so its eigenvalues are real; they ascend to 1.
        self._values, self._vectors = np.linalg.eigh(neighbours / np.outer(root, root))
        self._right = self._vectors / root[:, None]
        self._left = self._vectors.T * root
        # Turns Γ from its symmetric form to its own.
        self._similarity = counts / counts[:, None]

    def lags(self, table: Floats) -> Floats:
        """The means over neighbouring origins, neighbouring destinations, and both."""
        origins = self._weights @ table
        return np.array([origins, table @ self._weights.T, origins @ self._weights.T])

    def spectrum(self, rho: Floats) -> Floats:
        """The eigenvalues of the whole table's filter; the last of each axis is W's 1."""
        return _eigenvalues(rho, self._values)

    def least_eigenvalue(self, rho: Floats) -> float:
        """The model is stable if this is positive. c is bilinear, so it is least at a corner."""
        return float(_eigenvalues(rho, self._values[[0, -1]]).min())

    def _within(self, gains: Floats) -> Floats:
        """Γ in its symmetric form. ``gains`` is 1 / c, which a few outer products give."""
        vectors = self._vectors
        block = np.zeros_like(gains)
        for first, second in _low_rank(gains):
            block += ((vectors * first) @ vectors.T) * ((vectors * second) @ vectors.T)
        return block

    def logdet(self, rho: Floats, *, exact: bool = True) -> float:
        """Jacobi's identity removes the diagonal. The inexact value is only a place to start."""
        spectrum = self.spectrum(rho)
        whole = float(np.log(spectrum).sum())
        if not self.without_diagonal:
            return whole
        if not exact:
            return whole * (1 - 1 / len(spectrum))
        return whole + float(np.linalg.slogdet(self._within(1 / spectrum))[1])

    def solve(self, rho: Floats, table: Floats) -> Floats:
        """The table whose filtered values are those given."""
        gains = 1 / self.spectrum(rho)

        def whole(values: Floats) -> Floats:
            rotated = self._left @ values @ self._left.T
            return self._right @ (rotated * gains) @ self._right.T

        solved = whole(table)
        if self.without_diagonal:
            block = self._within(gains) * self._similarity
            shocks = np.linalg.solve(block, solved.diagonal())
            solved -= whole(np.diag(shocks))
        return solved

    def multipliers(self, rho: Floats) -> Floats:
        """What a unit added to one zone's row (first) or column (second) does to the table.

        The changes in all flows, and in the zone's outflows, inflows and own moves, are summed
        over the zones and divided by the number of pairs.
        """
        right = self._right
        left = self._left
        gains = 1 / self.spectrum(rho)
        size = len(gains)
        by_end = (gains, gains.T)
        # In the eigenvectors, p sums a table along an axis and q spreads a unit along one.
        p = right.sum(axis=0)
        q = left.sum(axis=1)
        pq = p * q

        total = pq @ gains @ pq
        # Rows: a unit on the zone's row, or on its column. Columns: its outflows, or its inflows.
        crossed = pq @ gains.diagonal()
        ends = np.array([[(gains @ pq).sum(), crossed], [crossed, (pq @ gains).sum()]])
        # Entry [i, r] is the change within zone i from a unit on the row, or column, of zone r.
        to_diagonal = [(right * (right @ (g * q).T)) @ left for g in by_end]
        own = np.trace(to_diagonal, axis1=1, axis2=2)
        n_pairs = size * size

        if self.without_diagonal:
            block = self._within(gains) * self._similarity
            shocks = [np.linalg.solve(block, change) for change in to_diagonal]
            # Entry [r, i] is the change in zone r's outflows, or inflows, from a unit within i.
            from_diagonal = [right @ (left * ((g * p) @ left)) for g in by_end]
            ends -= [[np.sum(seen.T * shock) for seen in from_diagonal] for shock in shocks]
            total -= from_diagonal[0].sum(axis=0) @ shocks[0].sum(axis=1)
            own = np.zeros(2)
            n_pairs -= size
        return np.column_stack([np.full(2, total), ends - own[:, None], own]) / n_pairs
