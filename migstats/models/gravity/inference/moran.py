"""Moran's I of a gravity model's residuals, between flows whose ends are neighbours.

The lag of a table E, with origins in rows, is A E B'. No matrix of pairs by pairs is formed.
With e the Pearson residuals of N flows, L the lag, S the sum of its weights and H the model's
hat matrix:

    I        = (N / S) · e'Le / e'e
    E[I]     = (N / S) · -tr(HL) / (N - tr H)
    var e'Le = Σ_ab e_a² e_b² (L_ab² + L_ab L_ba)

The variance lets each flow have a variance of its own.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse, stats

from ...._support.errors import InputError
from ...._support.limits import check_cells
from ...._support.messages import names
from ...._support.warnings import ConvergenceWarning, InferenceWarning, warn
from ....data.columns import missing_column
from ....geography.neighbours import Neighbours, neighbour_matrix
from ....numerics.arrays import Floats, Ints
from ....numerics.inverse_root import InverseRoot
from ..sample import Sample
from ..state import GravityFit

# Cells whose dummies are lagged at once.
_BLOCK_CELLS = 250_000
# Flows this close to their means, relatively, leave residuals of rounding alone.
_EXACT_FIT = 1e-6
# Under this share of (e'e)², a variance is rounding: no two residuals are neighbours.
_LEAST_VARIANCE = 1e-20
# With fewer flows than this for each parameter, the p-values are not to be trusted.
_FLOWS_PER_PARAMETER = 4
_REMEDY = "Merge zones, or absorb fewer effects."


class _Grid:
    """Lays the rows of a fit out as a square table. Flows within a zone are left out of it."""

    def __init__(self, size: int, origins: Ints, destinations: Ints) -> None:
        self.size = size
        self.between = origins != destinations
        self.cells = (origins.astype(np.intp) * size + destinations)[self.between]

    def quadratic_form(
        self, values: Floats, left: sparse.csr_array, right: sparse.csr_array
    ) -> float:
        """v'Lv: the sum of the values times their lags."""
        table = np.zeros((self.size, self.size))
        table.ravel()[self.cells] = values[self.between]
        return float(np.vdot(left @ table, table @ right))

    def by_cell(self, rows: sparse.csr_array) -> sparse.csr_array:
        """A matrix with a row for each flow, as one with a row for each cell."""
        places = self.cells, np.flatnonzero(self.between)
        shape = self.size**2, len(self.between)
        return sparse.csr_array((np.ones(len(self.cells)), places), shape=shape) @ rows


class _Hat:
    """The projection on the weighted design: on the effects, and on what the regressors add."""

    def __init__(self, fit: GravityFit, weights: Floats, grid: _Grid) -> None:
        solution = fit.solution
        layout = fit.effects.layout
        root = np.sqrt(weights)
        columns = (fit.rows.regressors.jacobian(solution.slopes, solution.identified) * root).T
        self._grid = grid
        self._n_levels = layout.n_levels
        if self._n_levels:
            check_cells(self._n_levels**2, "Moran's test with these effects", _REMEDY, 32)
            dummies = sparse.diags_array(root) @ layout.dummies()
            inverse = InverseRoot(layout, weights, check=lambda size: None)
            shared = inverse.times(sparse.eye_array(self._n_levels, format="csr"))
            self._inverse = shared @ shared.T + np.diag(inverse.own_variances)  # (D'WD)⁻
            columns = columns - dummies @ (self._inverse @ (dummies.T @ columns))
            self._dummies = grid.by_cell(dummies)
        # An orthonormal basis, as rows, of the regressors net of the effects.
        self._basis = np.linalg.qr(columns)[0].T if columns.size else columns.T

    def trace(self, left: sparse.csr_array, right: sparse.csr_array) -> float:
        """The trace of the projection times the lag."""
        trace = sum(self._grid.quadratic_form(column, left, right) for column in self._basis)
        if not self._n_levels:
            return trace
        # The effects add tr((D'WD)⁻ D'LD), where L = left ⊗ right, for some origins at a time.
        size = self._grid.size
        step = max(_BLOCK_CELLS // size, 1)
        for top in range(0, size, step):
            block = left[top : top + step]
            height = block.shape[0]
            own = self._dummies[top * size : (top + height) * size]
            by_origin = sparse.kron(block, sparse.eye_array(size), format="csr") @ self._dummies
            by_destination = sparse.kron(sparse.eye_array(height), right.T, format="csr") @ own
            product = sparse.coo_array(by_destination.T @ by_origin)
            trace += float(product.data @ self._inverse[product.row, product.col])
        return trace


def _check_testable(fit: GravityFit, size: int, origins: Ints, destinations: Ints) -> None:
    if fit.method == "min_chi2":
        raise InputError(
            "Minimum χ² does not fit the mean flow, so its residuals share a bias that Moran's "
            "test would take for dependence. Fit again with method='poisson'."
        )
    repeated = pd.Series(origins.astype(np.intp) * size + destinations).duplicated().to_numpy()
    if repeated.any():
        raise InputError(
            "Moran's test needs one row for each pair, but a pair is repeated in "
            f"{fit.rows.describe(np.flatnonzero(repeated))}. Fit each period or group on its own, "
            "or add up the rows of each pair."
        )
    if not fit.df_resid or np.allclose(fit.rows.y, fit.solution.mu, rtol=_EXACT_FIT, atol=0):
        raise InputError("The model fits exactly, and leaves no residuals to test. Drop a term.")
    check_cells(size**2, f"Moran's test of {size:,} zones", _REMEDY, 120)


def _caution(fit: GravityFit, untested: list[str]) -> None:
    if not fit.solution.converged:
        warn(
            "The fit did not converge, so Moran's test may only show that. Raise maxiter.",
            ConvergenceWarning,
        )
    if _FLOWS_PER_PARAMETER * fit.solution.rank > len(fit.rows.y):
        warn(
            f"The model has {fit.solution.rank:,} parameters for {len(fit.rows.y):,} flows, too "
            "many for Moran's p-values to be trusted. Absorb fewer effects.",
            InferenceWarning,
        )
    if untested:
        warn(
            f"No two flows with residuals are neighbours in the sense of {names(untested)}, so "
            "there is no test for it. Widen the neighbourhoods.",
            InferenceWarning,
        )


def _mean_of_neighbours(rows: Sample, neighbours: Neighbours, zones: pd.Index) -> sparse.csr_array:
    """The (zones, zones) matrix that averages over each zone's neighbours."""
    if isinstance(neighbours, str) and neighbours not in rows.data:
        remedy = (
            "Give neighbours= a column that is positive for neighbours, a square frame or "
            "libpysal's weights. Saved results keep only some of their columns."
        )
        raise missing_column(neighbours, rows.data, remedy)
    near = neighbour_matrix(neighbours, rows.data, rows.terms.ends, zones)
    n_neighbours = np.maximum(near.sum(axis=1), 1)
    return sparse.diags_array(1 / n_neighbours) @ sparse.csr_array(near)


def moran_test(fit: GravityFit, neighbours: Neighbours) -> pd.DataFrame:
    """See ``GravityResults.moran``."""
    rows = fit.rows
    mu = fit.solution.mu
    family = fit.solution.family
    zones, origins, destinations = rows.zone_codes("moran()")
    _check_testable(fit, len(zones), origins, destinations)
    mean = _mean_of_neighbours(rows, neighbours, zones)
    same = sparse.eye_array(len(zones), format="csr")
    lags = {"origin": (mean, same), "destination": (same, mean), "both": (mean, mean)}

    grid = _Grid(len(zones), origins, destinations)
    weights = np.ones(len(mu)) if rows.weights is None else rows.weights
    hat = _Hat(fit, weights * family.information(mu), grid)
    residuals = np.sqrt(weights) * family.pearson(rows.y, mu)
    squares = residuals**2
    n_flows = len(grid.cells)
    sum_of_squares = squares[grid.between].sum()
    # Flows within a zone take no part, and nor does their share of the hat's trace.
    df_resid = fit.df_resid if grid.between.all() else n_flows - hat.trace(same, same)

    table = pd.DataFrame(np.nan, list(lags), ["I", "expected", "z", "pvalue"])
    for name, (left, right) in lags.items():
        variance = grid.quadratic_form(squares, left * left, right * right)
        variance += grid.quadratic_form(squares, left * left.T, right * right.T)
        if not variance > _LEAST_VARIANCE * sum_of_squares**2:
            continue
        scale = n_flows / grid.quadratic_form(np.ones(len(mu)), left, right)
        observed = grid.quadratic_form(residuals, left, right) / sum_of_squares
        expected = -hat.trace(left, right) / df_resid
        z = (observed - expected) * sum_of_squares / np.sqrt(variance)
        table.loc[name] = [scale * observed, scale * expected, z, 2 * stats.norm.sf(abs(z))]
    _caution(fit, untested=table.index[table["I"].isna()].tolist())
    return table.rename_axis("neighbourhood")
