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
from .layouts import Layout, SparseBlock, StackedBlock
from .multilevel import Multilevel

# Most levels, outside the largest term, for which a dense factorisation is attempted.
DENSE_LIMIT = 6000
_ALWAYS_DENSE = 250
_PATIENCE = 300
_MAX_ITERATIONS = 10_000
# A graph is sparse with more levels than this, and under this share of the possible links.
_GRAPH_LEVELS = 1000
_GRAPH_SHARE = 0.02
_GRAPH_PATIENCE = 60
# The equations are singular but consistent; a ridge picks one of the equivalent solutions.
_RIDGE = 1e-13


def _dense(matrix: Any) -> Floats:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def _dots(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.einsum("ik,ik->k", one, other))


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
    """D'WD for the dummies D of a layout. Right-hand sides are columns.

    ``dense`` says that plain iterations are too slow, so that a factorisation is worth its cost.
    """

    def __init__(self, layout: Layout, weights: Floats, *, dense: bool = False) -> None:
        self.layout = layout
        self.weights = weights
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
        self._second = others.index(terms[1]) if others else 0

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
        only = self._coupling[0][1] if len(self._coupling) == 1 else None
        if isinstance(only, StackedBlock) and only.is_large_matrix and rest.shape[1] < 4:
            out = -only.there_and_back(self._inverse, rest)
        else:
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

    @cached_property
    def _is_graph(self) -> bool:
        """Whether the two largest terms hold nearly all the levels, and are thinly linked."""
        span, block = self._coupling[self._second]
        size = span.stop - span.start
        return (
            isinstance(block, SparseBlock)
            and size > max(_GRAPH_LEVELS, 0.9 * self.reduced_size)
            and block.matrix.nnz < _GRAPH_SHARE * size * len(self._inverse)
        )

    @cached_property
    def _multilevel(self) -> Multilevel:
        span, block = self._coupling[self._second]
        links = sparse.csr_array(block.as_matrix(), copy=True)
        links.sum_duplicates()
        links.eliminate_zeros()
        diagonal = np.r_[self.diagonal[self._largest], self.diagonal[self._rest][span]]
        return Multilevel(sparse.block_array([[None, links], [links.T, None]]), 1e-12 * diagonal)

    def _precondition(self, residual: Floats) -> Floats:
        span = self._coupling[self._second][0]
        first = len(self._inverse)
        roots = ratio(1.0, self._scale[span])
        out = residual.copy()
        sums = np.vstack([np.zeros((first, residual.shape[1])), residual[span] * roots])
        out[span] = self._multilevel.solve(sums)[first:] * roots
        return out

    def _iterate(
        self, residual: Floats, tolerance: float, steps: int, *, guided: bool = False
    ) -> tuple[Floats, bool]:
        """Conjugate gradients on all columns at once; ``guided`` ones are preconditioned."""
        solution, direction = np.zeros((2, *residual.shape))
        residual, norm = residual.copy(), _dots(residual, residual)
        # Below this floor the right-hand side is rounding error, and no longer consistent.
        goal = np.maximum(tolerance**2 * norm, 1e-28 * self.diagonal.sum())
        energy = np.full(len(norm), np.inf)
        for _ in range(steps):
            live = np.flatnonzero(norm > goal)
            if not len(live):
                return solution, True
            left = residual[:, live]
            guess = self._precondition(left) if guided else left
            updated = _dots(left, guess) if guided else norm[live]
            direction[:, live] = moving = guess + ratio(updated, energy[live]) * direction[:, live]
            image = self._product(moving) + _RIDGE * moving
            length = ratio(updated, _dots(moving, image))
            solution[:, live] += length * moving
            residual[:, live] = left = left - length * image
            norm[live] = _dots(left, left)
            energy[live] = updated
        return solution, False

    def _solve_reduced(self, target: Floats, tolerance: float) -> Floats:
        small = self.reduced_size <= DENSE_LIMIT
        steps = _PATIENCE if small else _MAX_ITERATIONS
        if not self.dense:
            plain = _GRAPH_PATIENCE if self._is_graph else steps
            scaled, solved = self._iterate(target, tolerance, plain)
            if solved or not (small or self._is_graph):
                return scaled
            self.dense = True
        if self._is_graph:
            scaled, solved = self._iterate(target, tolerance, steps, guided=True)
            if solved or not small:
                return scaled
        scaled = linalg.cho_solve(self._cholesky, target, check_finite=False)
        # One refinement removes the bias of the ridge.
        scaled += _RIDGE * linalg.cho_solve(self._cholesky, scaled, check_finite=False)
        return np.asarray(scaled)

    def solve(self, sums: Floats, tolerance: float = 1e-13) -> Floats:
        out = np.empty_like(sums)
        out[self._largest] = self._inverse * sums[self._largest]
        if not self.reduced_size or not sums.size:
            return out
        target = (sums[self._rest] - self._to_rest(out[self._largest])) * self._scale
        out[self._rest] = self._solve_reduced(target, tolerance) * self._scale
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
