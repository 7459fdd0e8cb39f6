"""The numbers behind the effects: factors and the errors of their logs, as arrays.

The logs of the effects are a map of the model's coefficients (see ``decomposition``). If F is a
square root of the coefficients' covariance, an effect's variance is the sum of the squares of its
images of F's columns. That takes a pass over the effects for each level, so large models use
closed forms or ``large_errors`` instead.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy import linalg

from ...._support.errors import LimitError
from ...._support.limits import check_memory, limits
from ...._support.warnings import IdentificationWarning, InferenceWarning, warn
from ....numerics.absorb import NormalEquations
from ....numerics.arrays import Bools, Floats, Ints, Term
from ....numerics.cells import closure, locate
from ....numerics.newton import gram_root
from ..solvers.fitted import FittedCells
from .decomposition import GeometricCoding, TotalCoding
from .large_errors import LargeVariances

# Errors take a pass over the effects for each level, so the levels are limited too.
_LEVELS_PER_COEFFICIENT = 5
# Up to this many levels those passes are quick.
_FEW_LEVELS = 2000
# F is mapped in blocks of about this many entries, and of no fewer than this many columns.
_BLOCK_ENTRIES = 2_000_000
_LEAST_BLOCK_WIDTH = 8
# A random change that moves no fitted cell moves an identified effect by rounding alone.
_ROUNDING = 1e-6


class EffectEstimates:
    """Arrays have the shape of their term; a term outside the model has factors of 1."""

    # What the summary says of the errors, if they are not the default ones.
    remark = ""
    cov_type = "quasi"

    def __init__(
        self,
        cells: FittedCells,
        coding: str,
        scale: float,
        cautions: Callable[[], None] | None = None,
    ) -> None:
        """``cautions`` gives any warnings about the errors, when these are first wanted."""
        self._cautions = cautions
        self._cells = cells
        self.scale = scale
        size = math.prod(cells.table.counts.shape)
        n_axes = len(cells.table.names)
        bytes_a_positive = 36 * len(cells.margins)
        if coding == "total":
            bytes_a_positive = max(bytes_a_positive, 46 * n_axes)
        check_memory(
            24 * n_axes * size + bytes_a_positive * cells.solution.n_positive,
            f"Finding the effects of {size:,} cells",
            "Merge zones or periods.",
        )
        self._coding: GeometricCoding | TotalCoding
        if coding == "total":
            self._coding = TotalCoding(cells.index, cells.mu)
            self._logs = self._coding.logs()
        else:
            self._coding = GeometricCoding(cells.index, cells.margins)
            self._logs = self._identified_logs(self._coding)
        self.terms = list(self._coding.groups)
        self._scaled_variances: dict[Term, Floats] = {}

    def _identified_logs(self, coding: GeometricCoding) -> dict[Term, Floats]:
        logs = coding.split(self._cells.levels[:, None])
        # An effect is identified if no equally good set of coefficients would change it.
        null_vectors = self._cells.indeterminacy.effects[:, :2]
        changes = coding.split(null_vectors, np.random.default_rng(1))
        for term, values in logs.items():
            values[np.abs(changes[term]).max(axis=1) > _ROUNDING] = np.nan
        lost = sum(int(np.isnan(values).sum()) for values in logs.values())
        if lost:
            warn(
                f"The pattern of zeros leaves {lost:,} effects unidentified, as when regions have "
                "no flows between them. They are NaN. Fit each region apart, or use "
                "coding='total'.",
                IdentificationWarning,
            )
        return logs

    def modelled(self, term: Term) -> Bools:
        """The levels that have any cell in the model."""
        index = self._cells.open_index
        found = np.zeros(index.extent(term), dtype=bool)
        found[index.keys(term)] = True
        return found.reshape([index.shape[axis] for axis in term])

    def factors(self, term: Term) -> Floats:
        """0 in a zero margin; NaN for a level without cells, or one that is not identified."""
        if term not in self._logs:
            return np.where(self.modelled(term), 1.0, np.nan)
        factors = np.where(self.modelled(term), 0.0, np.nan)
        factors.reshape(-1)[self._coding.groups[term].keys] = np.exp(self._logs[term][:, 0])
        return factors

    def log_errors(self, term: Term) -> Floats:
        errors = np.full(self.modelled(term).shape, np.nan)
        if term not in self._logs:
            return errors
        if term not in self._scaled_variances:
            self._scaled_variances[term] = self._unscaled_variances(term) * self.dispersion
        identified = np.isfinite(self._logs[term][:, 0])
        variances = np.where(identified, self._scaled_variances[term], np.nan)
        errors.reshape(-1)[self._coding.groups[term].keys] = np.sqrt(variances)
        return errors

    def contrast_variances(self, term: Term, one: Ints, other: Ints) -> Floats:
        """Unscaled variances of the differences in logs between levels, given by flat position."""
        keys = self._coding.groups[term].keys
        one = locate(keys, one)
        other = locate(keys, other)
        if self._cells.layout.n_levels > _FEW_LEVELS:
            # Two levels that share no row or column are nearly independent in a large table.
            variances = self._unscaled_variances(term)
            return variances[one] + variances[other]
        return self._exact_contrasts(term, one, other)

    def _exact_contrasts(self, term: Term, one: Ints, other: Ints) -> Floats:
        variances = np.zeros(len(one))
        for root in self._effect_roots():
            variances += ((root[term][one] - root[term][other]) ** 2).sum(axis=1)
        return variances

    def _unscaled_variances(self, term: Term) -> Floats:
        cells = self._cells
        coding = self._coding
        only_constant = not any(cells.margins)
        if cells.layout.n_levels <= _FEW_LEVELS or only_constant:
            return self._variances[term]
        if isinstance(coding, TotalCoding):
            if term in closure(cells.margins):
                return coding.variances(term)
            return self._variances[term]
        variances = self._large.of(term)
        if len(cells.columns):
            variances = variances + (self._by_slopes[term] ** 2).sum(axis=1)
        return variances

    @cached_property
    def _large(self) -> LargeVariances:
        assert isinstance(self._coding, GeometricCoding)
        return LargeVariances(self._cells, self._coding, self._check_size)

    @cached_property
    def _by_slopes(self) -> dict[Term, Floats]:
        """The effects' images of the columns of F that belong to the slopes."""
        assert isinstance(self._coding, GeometricCoding)
        equations = NormalEquations(self._cells.layout, self._cells.mu)
        levels, _ = self._slopes_root(equations)
        return self._coding.split(levels)

    def _check_size(self, size: int) -> None:
        """Refuse a dense matrix of this many rows if it is too large."""
        if size > limits.coefficients:
            self._refuse()
        layout = self._cells.layout
        beyond_largest_term = layout.n_levels - max(map(len, layout.keys), default=0)
        check_memory(
            max(32 * size**2, 20 * size * beyond_largest_term) + 100 * layout.size,
            "Finding the errors of the effects",
            "Use to_frame(errors=False).",
        )

    def _refuse(self) -> None:
        raise LimitError(
            f"The model has too many levels ({self._cells.layout.n_levels:,}) for the errors of "
            "its effects. Use to_frame(errors=False), or raise migstats.limits.coefficients."
        )

    def _slopes_root(self, equations: NormalEquations) -> tuple[Floats, Floats]:
        """The slopes' columns of F: how each moves the levels, and the slopes."""
        cells = self._cells
        residuals = cells.columns.copy()
        projection = equations.partial_out(residuals)
        root = linalg.solve_triangular(gram_root(residuals, cells.mu), np.eye(len(residuals)))
        return -projection @ root, root

    def _root(self, width: int) -> Iterator[tuple[Floats, Floats]]:
        """F in blocks of ``width`` columns: its rows of the levels, and those of the slopes."""
        cells = self._cells
        equations = NormalEquations(cells.layout, cells.mu)
        if cells.layout.n_levels > _LEVELS_PER_COEFFICIENT * limits.coefficients:
            self._refuse()
        self._check_size(equations.reduced_size)
        for block in equations.inverse_root(width):
            yield block, np.zeros((len(cells.columns), block.shape[1]))
        if len(cells.columns):
            yield self._slopes_root(equations)

    def _effect_roots(self) -> Iterator[dict[Term, Floats]]:
        """Blocks of columns of a square root of the covariance of the effects' logs."""
        coding = self._coding
        layout = self._cells.layout
        dummies = layout.dummies()
        height = layout.size if isinstance(coding, TotalCoding) else layout.n_levels
        width = max(_BLOCK_ENTRIES // max(height, 1), _LEAST_BLOCK_WIDTH)
        for levels, slopes in self._root(width):
            if isinstance(coding, TotalCoding):
                changes = dummies @ levels
                if slopes.any():
                    changes += self._cells.columns.T @ slopes
                yield coding.changes(changes)
            else:
                yield coding.split(levels)

    @cached_property
    def _variances(self) -> dict[Term, Floats]:
        variances = {term: np.zeros(len(values)) for term, values in self._logs.items()}
        for roots in self._effect_roots():
            for term, root in roots.items():
                variances[term] += np.einsum("lk,lk->l", root, root)
        return variances

    @cached_property
    def dispersion(self) -> float:
        if np.isnan(self.scale):
            warn(
                "A saturated model has no dispersion, so the errors of its effects are Poisson "
                "errors and likely too small. Pass a smaller model's with effects(scale=...).",
                InferenceWarning,
            )
            return 1.0
        if self._cautions is not None:
            self._cautions()
        return self.scale
