"""Weighted least squares on absorbed effects, by the Schur complement of the largest term."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .arrays import Floats, Ints, ratio
from .layouts import Layout

# Most levels, outside the largest term, for which a dense factorisation is attempted.
DENSE_LIMIT = 6000
_ALWAYS_DENSE = 250
_PATIENCE = 300
_MAX_ITERATIONS = 10_000
# The equations are singular but consistent; a ridge picks one of the equivalent solutions.
_RIDGE = 1e-13


def _dense(matrix: Any) -> Floats:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


@dataclass(frozen=True)
class Eliminated:
    """The inverse in parts: of the ``largest`` term's diagonal, and of the reduced ``rest``.

    ``shares`` has, for each level of the largest term, the part of its weight in each other level.
    """

    largest: slice
    rest: Ints
    own_inverse: Floats
    shares: Floats | sparse.sparray
    inverse: Floats


class NormalEquations:
    """D'WD for the dummies D of a layout. Right-hand sides are columns."""

    def __init__(self, layout: Layout, weights: Floats, *, dense: bool = False) -> None:
        self.layout, self.weights = layout, weights
        self.diagonal = layout.sums(weights)
        terms = sorted(range(len(layout.keys)), key=lambda term: -len(layout.keys[term]))
        self._largest = layout.slices[terms[0]] if terms else slice(0, 0)
        others = sorted(terms[1:])
        self._rest = np.delete(np.arange(layout.n_levels), self._largest)
        ends = np.cumsum([0, *(len(layout.keys[term]) for term in others)])
        spans = {term: slice(ends[k], ends[k + 1]) for k, term in enumerate(others)}
        self._coupling = [(spans[k], layout.cross(weights, terms[0], k)) for k in others]
        self._among = [
            (spans[a], spans[b], layout.cross(weights, a, b)) for a, b in combinations(others, 2)
        ]
        self._inverse = ratio(1.0, self.diagonal[self._largest])[:, None]
        self._scale = np.sqrt(ratio(1.0, self.diagonal[self._rest]))[:, None]
        self.dense = dense or self.reduced_size <= _ALWAYS_DENSE

    @property
    def reduced_size(self) -> int:
        return len(self._rest)

    def _to_largest(self, rest: Floats) -> Floats:
        out = np.zeros((len(self._inverse), rest.shape[1]))
        for span, block in self._coupling:
            out += block.dot(rest[span])
        return out

    def _to_rest(self, largest: Floats) -> Floats:
        return np.concatenate([block.transposed().dot(largest) for _, block in self._coupling])

    def _product(self, scaled: Floats) -> Floats:
        """Multiply by the Schur complement, scaled to the unit diagonal of the full system."""
        rest = scaled * self._scale
        out = -self._to_rest(self._inverse * self._to_largest(rest))
        for first, second, block in self._among:
            out[first] += block.dot(rest[second])
            out[second] += block.transposed().dot(rest[first])
        return out * self._scale + scaled

    def _coupling_matrix(self) -> Floats | sparse.sparray:
        parts = [block.as_matrix() for _, block in self._coupling]
        return parts[0] if len(parts) == 1 else sparse.hstack([*map(sparse.csr_array, parts)])

    def _complement(self) -> Floats:
        coupling = self._coupling_matrix() * np.sqrt(self._inverse)
        if not isinstance(coupling, np.ndarray) and coupling.nnz > 0.1 * np.prod(coupling.shape):
            coupling = coupling.toarray()
        matrix = -_dense(coupling.T @ coupling)
        for first, second, block in self._among:
            part = _dense(block.as_matrix())
            matrix[first, second] += part
            matrix[second, first] += part.T
        matrix *= self._scale
        matrix *= self._scale.T
        matrix[np.diag_indices_from(matrix)] += self._scale[:, 0] > 0
        return matrix

    @cached_property
    def _cholesky(self) -> tuple[Floats, bool]:
        matrix = self._complement()
        for ridge in _RIDGE * 10.0 ** np.arange(12):
            matrix[np.diag_indices_from(matrix)] += ridge
            try:
                return linalg.cho_factor(matrix, check_finite=False)
            except linalg.LinAlgError:
                continue
        raise FloatingPointError("The weights of the absorbed effects are not finite.")

    def _iterate(self, residual: Floats, tolerance: float) -> tuple[Floats, bool]:
        """Conjugate gradients on all columns at once."""
        solution, residual = np.zeros_like(residual), residual.copy()
        norm = np.einsum("ik,ik->k", residual, residual)
        # Below this floor the right-hand side is rounding error, and no longer consistent.
        goal = np.maximum(tolerance**2 * norm, 1e-28 * self.diagonal.sum())
        direction = residual.copy()
        for _ in range(_PATIENCE if self.reduced_size <= DENSE_LIMIT else _MAX_ITERATIONS):
            live = np.flatnonzero(norm > goal)
            if not len(live):
                return solution, True
            moving = direction[:, live]
            image = self._product(moving) + _RIDGE * moving
            length = ratio(norm[live], np.einsum("ik,ik->k", moving, image))
            solution[:, live] += length * moving
            residual[:, live] -= length * image
            updated = np.einsum("ik,ik->k", residual[:, live], residual[:, live])
            direction[:, live] = residual[:, live] + updated / norm[live] * moving
            norm[live] = updated
        return solution, False

    def solve(self, sums: Floats, tolerance: float = 1e-13) -> Floats:
        out = np.empty_like(sums)
        out[self._largest] = self._inverse * sums[self._largest]
        if not self.reduced_size or not sums.size:
            return out
        target = (sums[self._rest] - self._to_rest(out[self._largest])) * self._scale
        if not self.dense:
            scaled, solved = self._iterate(target, tolerance)
            self.dense = not solved and self.reduced_size <= DENSE_LIMIT
        if self.dense:
            scaled = linalg.cho_solve(self._cholesky, target, check_finite=False)
            # One refinement removes the bias of the ridge.
            scaled += _RIDGE * linalg.cho_solve(self._cholesky, scaled, check_finite=False)
        out[self._rest] = scaled * self._scale
        out[self._largest] -= self._inverse * self._to_largest(out[self._rest])
        return out

    def regress(self, columns: Floats, tolerance: float = 1e-13) -> Floats:
        """Coefficients, a column for each row of ``columns``."""
        sums = np.empty((self.layout.n_levels, len(columns)))
        for k, column in enumerate(columns):
            sums[:, k] = self.layout.sums(column * self.weights)
        return self.solve(sums, tolerance)

    def partial_out(self, columns: Floats, tolerance: float = 1e-13) -> Floats:
        """Replace each row of ``columns`` by its residual, and return the coefficients."""
        coefficients = self.regress(columns, tolerance)
        for k, column in enumerate(columns):
            self.layout.add(column, -coefficients[:, k])
        return coefficients

    def null_vectors(self, count: int, rng: np.random.Generator) -> Floats:
        """Random coefficients whose effects cancel on every cell of positive weight."""
        vectors = rng.standard_normal((self.layout.n_levels, count))
        for _ in range(2):
            sums = [self.layout.sums(self.layout.expand(v) * self.weights) for v in vectors.T]
            vectors -= self.solve(np.column_stack(sums))
        return vectors

    def _pivoted(self, tolerance: float) -> tuple[Floats, Ints]:
        matrix = self._complement() if self.reduced_size else np.zeros((0, 0))
        if matrix.diagonal().max(initial=0) <= tolerance:
            return np.zeros((0, 0)), np.empty(0, dtype=int)
        factor, pivots, rank, _ = linalg.lapack.dpstrf(matrix, tol=tolerance, overwrite_a=True)
        return np.triu(factor[:rank, :rank]), pivots[:rank] - 1

    def rank(self) -> int:
        """The rank of the dummies; reliable when the weights are all 0 or 1."""
        return int(np.count_nonzero(self._inverse)) + len(self._pivoted(1e-9)[1])

    def eliminated(self) -> Eliminated:
        factor, pivots = self._pivoted(1e-11)
        inverse = np.zeros((self.reduced_size,) * 2)
        if len(pivots):
            upper = linalg.lapack.dpotri(factor)[0]
            inverse[np.ix_(pivots, pivots)] = upper + np.triu(upper, 1).T
        inverse *= self._scale
        inverse *= self._scale.T
        shares = self._coupling_matrix() * self._inverse if self._coupling else np.zeros((0, 0))
        return Eliminated(self._largest, self._rest, self._inverse[:, 0], shares, inverse)

    def inverse_root(self, width: int) -> Iterator[Floats]:
        """Blocks of the columns of F, where FF' is a generalised inverse of the equations."""
        for start in range(0, len(self._inverse), width):
            levels = np.arange(start, min(start + width, len(self._inverse)))
            block = np.zeros((self.layout.n_levels, len(levels)))
            block[self._largest][levels, levels - start] = np.sqrt(self._inverse[levels, 0])
            yield block
        factor, pivots = self._pivoted(1e-11)
        for start in range(0, len(pivots), width):
            unit = np.eye(len(pivots), min(width, len(pivots) - start), -start)
            rest = np.zeros((self.reduced_size, unit.shape[1]))
            rest[pivots] = linalg.solve_triangular(factor, unit)
            block = np.empty((self.layout.n_levels, unit.shape[1]))
            block[self._rest] = rest * self._scale
            block[self._largest] = -self._inverse * self._to_largest(block[self._rest])
            yield block
