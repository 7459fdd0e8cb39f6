"""Weighted least squares on absorbed effects, by the Schur complement of the largest term.

Each term's own block of D'WD is diagonal. With the *largest* term first and the *rest* after it,

    D'WD = [A  B]      and eliminating the largest leaves the *reduced* matrix S = C - B'A⁻¹B.
           [B' C]

B is the *coupling*. S is scaled by the diagonal of C, and solved by the first of these that works:

1. Conjugate gradients, which need only products with B and C. Three-way effects have a
   preconditioner of their own, in ``kronecker``.
2. If the two largest terms form a sparse graph, the same with a multilevel preconditioner.
3. A dense Cholesky factorisation, if S is small enough. The smallest go straight to this.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .arrays import Floats, Ints, chunks, ratio
from .conjugate import Operator, column_dots, solve_columns
from .cross_blocks import SparseBlock, StackedBlock
from .kronecker import Kronecker, ThreeWay
from .layouts import Layout
from .multilevel import Multilevel

# Most levels, outside the largest term, for which a dense factorisation is attempted.
DENSE_LIMIT = 6000
# Up to this many, it costs less than iterating.
_ALWAYS_DENSE = 250
# The factorisation is turned to once the iterations have cost as much, within these bounds. It
# takes about the cube of the levels; an iteration takes so much for each cell, and so much besides.
_PATIENCE_BOUNDS = 50, 300
_WORK_PER_CELL = 50
_WORK_PER_ITERATION = 3e6
# The iterations where there is no factorisation to turn to.
_MAX_ITERATIONS = 10_000
# A graph is sparse with more levels than this, and under this share of the possible links.
_GRAPH_LEVELS = 1000
_GRAPH_SHARE = 0.02
# Its preconditioner covers two terms, so the second must hold this share of the rest.
_GRAPH_COVERAGE = 0.9
# Plain iterations before building that preconditioner, and the ridge that makes it invertible.
_GRAPH_PATIENCE = 60
_GRAPH_RIDGE = 1e-12
# The equations are singular but consistent; a ridge picks one of the equivalent solutions.
_RIDGE = 1e-13
# If rounding defeats the factorisation, the ridge grows tenfold, up to this many times.
_RIDGE_TRIALS = 12
# A squared residual under this share of all the weight is rounding error, and not consistent.
_ROUNDING_SHARE = 1e-28
# An explicit inverse may have so many entries for each cell. Its ridge bounds its rounding error.
_INVERSE_PER_CELL = 10
_INVERSE_RIDGE = 1e-5
# A sparse coupling that is fuller than this is multiplied faster as a dense one.
_DENSE_FILL = 0.1
# Smaller pivots of the scaled matrix count as zero: under weights of 0 and 1, and under any.
_RANK_PIVOT = 1e-9
LEAST_PIVOT = 1e-11

# A relative error, for all the right-hand sides or for each.
Tolerance = float | Floats


def _dense(matrix: Any) -> Floats:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


@dataclass(frozen=True)
class Eliminated:
    """The inverse of D'WD in parts: ``largest_inverse`` is A⁻¹, and ``reduced_inverse`` is S⁻.

    ``shares`` is A⁻¹B: for each level of the largest term, the part of its weight in each other
    level. ``largest`` and ``rest`` place the two sets of levels among all.
    """

    largest: slice
    rest: Ints
    largest_inverse: Floats
    shares: Floats | sparse.sparray
    reduced_inverse: Floats


class NormalEquations:
    """D'WD for the dummies D of a layout. Right-hand sides are columns.

    ``dense`` says that plain iterations are too slow, so that a factorisation is worth its cost.
    """

    def __init__(self, layout: Layout, weights: Floats, *, dense: bool = False) -> None:
        self.layout = layout
        self.weights = weights
        self.diagonal = layout.sums(weights)
        by_size = layout.terms_by_size()
        self._largest = layout.slices[by_size[0]] if by_size else slice(0, 0)
        self.rest = np.delete(np.arange(layout.n_levels), self._largest)

        # Where each other term's levels lie among the rest.
        others = sorted(by_size[1:])
        ends = np.cumsum([0, *(len(layout.keys[term]) for term in others)])
        spans = {term: slice(ends[k], ends[k + 1]) for k, term in enumerate(others)}
        # The blocks of B, and those above the diagonal of C.
        self._coupling = [(spans[k], layout.cross(weights, by_size[0], k)) for k in others]
        self._rest_blocks = [
            (spans[a], spans[b], layout.cross(weights, a, b)) for a, b in combinations(others, 2)
        ]
        self._second_largest = others.index(by_size[1]) if others else 0

        self._largest_inverse = ratio(1.0, self.diagonal[self._largest])[:, None]
        self._scale = np.sqrt(ratio(1.0, self.diagonal[self.rest]))[:, None]
        self.dense = dense or self.reduced_size <= _ALWAYS_DENSE
        # Whether any solution has missed its tolerance.
        self.has_failed = False

    @property
    def reduced_size(self) -> int:
        return len(self.rest)

    @property
    def _n_largest(self) -> int:
        return len(self._largest_inverse)

    def _to_largest(self, rest: Floats) -> Floats:
        """B times values of the rest."""
        out = np.zeros((self._n_largest, rest.shape[1]))
        for span, block in self._coupling:
            out += block.dot(rest[span])
        return out

    def _to_rest(self, largest: Floats) -> Floats:
        """B' times values of the largest term."""
        return np.concatenate([block.transposed.dot(largest) for _, block in self._coupling])

    def _through_largest(self, rest: Floats) -> Floats:
        """B'A⁻¹B times values of the rest."""
        if len(self._coupling) == 1:
            _, block = self._coupling[0]
            if isinstance(block, StackedBlock) and block.suits_gram_dot(rest):
                return block.gram_dot(self._largest_inverse, rest)
        return self._to_rest(self._largest_inverse * self._to_largest(rest))

    def _reduced_product(self, scaled: Floats) -> Floats:
        """Multiply by the scaled S."""
        rest = scaled * self._scale
        out = -self._through_largest(rest)
        for first, second, block in self._rest_blocks:
            out[first] += block.dot(rest[second])
            out[second] += block.transposed.dot(rest[first])
        # The scaled diagonal of C is 1.
        return out * self._scale + scaled

    def _coupling_matrix(self) -> Floats | sparse.sparray:
        parts = [block.as_matrix() for _, block in self._coupling]
        if len(parts) == 1:
            return parts[0]
        return sparse.hstack([sparse.csr_array(part) for part in parts])

    def _reduced_matrix(self) -> Floats:
        """The scaled S, as a dense matrix."""
        coupling = self._coupling_matrix() * np.sqrt(self._largest_inverse)
        most_entries = _DENSE_FILL * np.prod(coupling.shape)
        if not isinstance(coupling, np.ndarray) and coupling.nnz > most_entries:
            coupling = coupling.toarray()
        matrix = -_dense(coupling.T @ coupling)
        for first, second, block in self._rest_blocks:
            part = _dense(block.as_matrix())
            matrix[first, second] += part
            matrix[second, first] += part.T
        matrix *= self._scale
        matrix *= self._scale.T
        has_weight = self._scale[:, 0] > 0
        matrix[np.diag_indices_from(matrix)] += has_weight
        return matrix

    @cached_property
    def _cholesky(self) -> tuple[Floats, bool]:
        matrix = self._reduced_matrix()
        for ridge in _RIDGE * 10.0 ** np.arange(_RIDGE_TRIALS):
            matrix[np.diag_indices_from(matrix)] += ridge
            try:
                return linalg.cho_factor(matrix, check_finite=False)
            except linalg.LinAlgError:
                continue
        raise FloatingPointError("The weights of the absorbed effects are not finite.")

    @cached_property
    def _is_graph(self) -> bool:
        """Whether the two largest terms hold nearly all the levels, and are thinly linked."""
        span, block = self._coupling[self._second_largest]
        size = span.stop - span.start
        return (
            isinstance(block, SparseBlock)
            and size > max(_GRAPH_LEVELS, _GRAPH_COVERAGE * self.reduced_size)
            and block.matrix.nnz < _GRAPH_SHARE * size * self._n_largest
        )

    @cached_property
    def _multilevel(self) -> Multilevel:
        """Its nodes are the levels of the largest term, and then those of the second."""
        span, block = self._coupling[self._second_largest]
        links = sparse.csr_array(block.as_matrix(), copy=True)
        links.sum_duplicates()
        links.eliminate_zeros()
        adjacency = sparse.block_array([[None, links], [links.T, None]])
        diagonal = np.r_[self.diagonal[self._largest], self.diagonal[self.rest][span]]
        return Multilevel(adjacency, _GRAPH_RIDGE * diagonal)

    @cached_property
    def _kronecker(self) -> Kronecker | None:
        shape = ThreeWay.of(self.layout)
        if shape is None:
            return None
        return Kronecker(shape, self.diagonal[self._largest], self.diagonal[self.rest])

    def _graph_inverse(self, residual: Floats) -> Floats:
        """Roughly solve the second term's part of the reduced equations."""
        span, _ = self._coupling[self._second_largest]
        unscale = ratio(1.0, self._scale[span])
        out = residual.copy()
        # With zeros for the largest term, solving the whole graph solves its Schur complement.
        sums = np.vstack([np.zeros((self._n_largest, out.shape[1])), residual[span] * unscale])
        out[span] = self._multilevel.solve(sums)[self._n_largest :] * unscale
        return out

    def _conjugate_gradients(
        self, target: Floats, goals: Floats, maxiter: int, precondition: Operator | None
    ) -> tuple[Floats, bool]:
        def multiply(scaled: Floats) -> Floats:
            return self._reduced_product(scaled) + _RIDGE * scaled

        goals = np.maximum(goals, _ROUNDING_SHARE * self.diagonal.sum())
        return solve_columns(multiply, target, goals, maxiter, precondition)

    @property
    def _patience(self) -> int:
        iteration_work = _WORK_PER_CELL * self.layout.size + _WORK_PER_ITERATION
        least, most = _PATIENCE_BOUNDS
        return min(max(int(self.reduced_size**3 / iteration_work), least), most)

    def _solve_reduced(self, target: Floats, goals: Floats) -> Floats:
        """Both the target and the solution are scaled. ``goals`` bound the squared residuals."""
        can_factorise = self.reduced_size <= DENSE_LIMIT
        maxiter = self._patience if can_factorise else _MAX_ITERATIONS
        if not self.dense:
            plain_maxiter = _GRAPH_PATIENCE if self._is_graph else maxiter
            inverse = None if self._kronecker is None else self._kronecker.solve
            scaled, solved = self._conjugate_gradients(target, goals, plain_maxiter, inverse)
            if solved or not (can_factorise or self._is_graph):
                self.has_failed |= not solved
                return scaled
            self.dense = True
        if self._is_graph:
            scaled, solved = self._conjugate_gradients(target, goals, maxiter, self._graph_inverse)
            if solved or not can_factorise:
                self.has_failed |= not solved
                return scaled
        scaled = linalg.cho_solve(self._cholesky, target, check_finite=False)
        # One refinement removes the bias of the ridge.
        scaled += _RIDGE * linalg.cho_solve(self._cholesky, scaled, check_finite=False)
        return np.asarray(scaled)

    def solve(
        self, sums: Floats, tolerance: Tolerance = 1e-13, squares: Floats | None = None
    ) -> Floats:
        """(D'WD)⁻ times ``sums``, which is (levels, right-hand sides).

        The tolerance is relative to the sums, or to the columns' weighted sums of ``squares``.
        """
        out = np.empty_like(sums)
        out[self._largest] = self._largest_inverse * sums[self._largest]
        if not self.reduced_size or not sums.size:
            return out
        target = (sums[self.rest] - self._to_rest(out[self._largest])) * self._scale
        if squares is None:
            squares = column_dots(target, target)
        out[self.rest] = self._solve_reduced(target, np.square(tolerance) * squares) * self._scale
        out[self._largest] -= self._largest_inverse * self._to_largest(out[self.rest])
        return out

    def rough_inverse(self) -> Operator | None:
        """Nearly S⁻, for one vector; None if that would cost more than many passes."""
        scale = self._scale
        kronecker = self._kronecker
        if kronecker is not None:
            return lambda sums: (kronecker.solve(sums[:, None] * scale) * scale)[:, 0]
        if self.reduced_size**2 > _INVERSE_PER_CELL * self.layout.size:
            return None
        matrix = self._reduced_matrix() if self.reduced_size else np.zeros((0, 0))
        matrix[np.diag_indices_from(matrix)] += _INVERSE_RIDGE
        return (np.linalg.inv(matrix) * scale * scale.T).dot

    def is_well_linked(self) -> bool:
        """Whether three-way effects have no direction that is too flat for the rough inverse."""
        return self._kronecker is not None and self._kronecker.is_sharp

    def regress(self, columns: Floats, tolerance: float = 1e-13) -> Floats:
        """Coefficients, a column for each row of ``columns``."""
        return self.solve(self.layout.weighted_sums(columns, self.weights), tolerance)

    def _subtract(self, columns: Floats, coefficients: Floats) -> None:
        for column, removed in zip(columns, -coefficients.T.copy(), strict=True):
            for slab in self.layout.slabs:
                self.layout.add(column[slab.cells], removed, slab)

    def partial_out(self, columns: Floats, tolerance: float = 1e-13) -> Floats:
        """Replace each row of ``columns`` by its residual, and return the coefficients."""
        coefficients = self.regress(columns, tolerance)
        self._subtract(columns, coefficients)
        return coefficients

    def partial_out_from(self, start: Floats, columns: Floats, tolerance: float) -> Floats:
        """The same from a close ``start``, with a tolerance that is relative to the residuals."""
        self._subtract(columns, start)
        squares = np.zeros(len(columns))
        for cells in chunks(self.layout.size):
            squares += np.square(columns[:, cells]) @ self.weights[cells]
        sums = self.layout.weighted_sums(columns, self.weights)
        if (ratio(1.0, self.diagonal) @ sums**2 <= tolerance**2 * squares).all():
            return start
        correction = self.solve(sums, tolerance, squares)
        self._subtract(columns, correction)
        return start + correction

    def null_vectors(self, count: int, rng: np.random.Generator) -> Floats:
        """Random coefficients whose effects cancel on every cell of positive weight."""
        vectors = rng.standard_normal((self.layout.n_levels, count))
        # The second round removes the error of the first.
        for _ in range(2):
            sums = [self.layout.sums(self.layout.expand(v) * self.weights) for v in vectors.T]
            vectors -= self.solve(np.column_stack(sums))
        return vectors

    def _pivoted_cholesky(self, least_pivot: float) -> tuple[Floats, Ints]:
        """The upper factor of the scaled S on a basis of its levels, and those levels."""
        matrix = self._reduced_matrix() if self.reduced_size else np.zeros((0, 0))
        if matrix.diagonal().max(initial=0) <= least_pivot:
            return np.zeros((0, 0)), np.empty(0, dtype=int)
        factor, pivots, rank, _ = linalg.lapack.dpstrf(matrix, tol=least_pivot, overwrite_a=True)
        # LAPACK counts from 1.
        return np.triu(factor[:rank, :rank]), pivots[:rank] - 1

    def rank(self) -> int:
        """The rank of the dummies; reliable when the weights are all 0 or 1."""
        _, basis = self._pivoted_cholesky(_RANK_PIVOT)
        return int(np.count_nonzero(self._largest_inverse)) + len(basis)

    def eliminated(self) -> Eliminated:
        factor, basis = self._pivoted_cholesky(LEAST_PIVOT)
        inverse = np.zeros((self.reduced_size, self.reduced_size))
        if len(basis):
            upper, _ = linalg.lapack.dpotri(factor)
            inverse[np.ix_(basis, basis)] = upper + np.triu(upper, 1).T
        inverse *= self._scale
        inverse *= self._scale.T
        shares = np.zeros((0, 0))
        if self._coupling:
            shares = self._coupling_matrix() * self._largest_inverse
        return Eliminated(self._largest, self.rest, self._largest_inverse[:, 0], shares, inverse)

    def inverse_root(self, width: int) -> Iterator[Floats]:
        """Blocks of the columns of F, where FF' is a generalised inverse of the equations.

        With S = R'R, the first columns are [A^(-1/2); 0], and the others [-A⁻¹BR⁻¹; R⁻¹].
        """
        for start in range(0, self._n_largest, width):
            levels = np.arange(start, min(start + width, self._n_largest))
            block = np.zeros((self.layout.n_levels, len(levels)))
            block[self._largest][levels, levels - start] = np.sqrt(self._largest_inverse[levels, 0])
            yield block
        factor, basis = self._pivoted_cholesky(LEAST_PIVOT)
        for start in range(0, len(basis), width):
            n_columns = min(width, len(basis) - start)
            identity_columns = np.eye(len(basis), n_columns, -start)
            rest = np.zeros((self.reduced_size, n_columns))
            rest[basis] = linalg.solve_triangular(factor, identity_columns)
            block = np.empty((self.layout.n_levels, n_columns))
            block[self.rest] = rest * self._scale
            block[self._largest] = -self._largest_inverse * self._to_largest(block[self.rest])
            yield block
