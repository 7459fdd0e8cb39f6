"""A gravity fit as the robust tests, cross-validation and the check of residuals need it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..._support.warnings import recording
from ...base.assumptions import ResidualSample, sampled_ends
from ...base.cells import CellModel
from ...data.axes import Axis, Role
from ...data.ordering import encode_in_order
from ...formula.design import Design
from ...formula.parsing import mentions
from ...numerics.arrays import Bools, Floats
from ...numerics.cells import CellIndex
from .absorbed import AbsorbedEffects
from .estimation import GravitySolution, solve
from .prediction import NewRows
from .sample import Sample
from .state import GravityFit


def labelled_cells(
    sample: Sample, rows: Bools | slice = slice(None)
) -> tuple[tuple[Axis, ...], CellIndex]:
    """The absorbed axes, then the period and the formula's categories that tell rows apart."""
    sample.zone_codes("Comparing models by their pairs")
    axes = list(sample.axes)
    index = sample.index if isinstance(rows, slice) else sample.index.take(rows)
    time = sample.time
    for name in dict.fromkeys([*filter(None, [time]), *sample.terms.recipe.categories]):
        if name in sample.names or name not in sample.data:
            continue
        codes, labels = encode_in_order(sample.column(name)[rows], period=name == time)
        finer = CellIndex(
            (*index.codes, np.maximum(codes, 0)), (*index.shape, max(len(labels), 1)), index.size
        )
        if name == time or _n_cells(finer) > _n_cells(index):
            axes.append(Axis(name, Role.CATEGORY, labels))
            index = finer
    periods = [replace(axis, role=Role.PERIOD) if axis.name == time else axis for axis in axes]
    return tuple(periods), index


def _n_cells(index: CellIndex) -> int:
    return index.groups(tuple(range(len(index.shape)))).count


def _means(fit: GravityFit) -> Floats:
    means = np.zeros(len(fit.offered.y))
    means[fit.solution.kept] = fit.solution.mu
    return means


def gravity_cells(fit: GravityFit) -> CellModel:
    """A curved decay term counts as its tangent at the estimate."""
    sample = fit.offered
    axes, index = labelled_cells(sample)
    columns = sample.regressors.jacobian(fit.solution.slopes)
    owners = tuple(sample.terms.names.values())
    timed = np.array([mentions(term, sample.time) for term in owners], dtype=bool)
    return CellModel(
        axes, index, sample.y, sample.effects, columns, owners, timed, partial(_means, fit)
    )


def gravity_residuals(fit: GravityFit) -> ResidualSample | None:
    sample = fit.rows
    if not sample.terms.ends:
        return None
    origins, destinations = sampled_ends(sample.axes)
    rows = origins[sample.index.codes[0]] & destinations[sample.index.codes[1]]
    if not rows.any():
        return None
    axes, index = labelled_cells(sample, rows)
    return ResidualSample(axes, index, sample.y[rows], fit.solution.mu[rows])


def predicted_by(
    solution: GravitySolution, training: Sample, fitted: Sample, design: Design, rows: pd.DataFrame
) -> Floats:
    """The means of some rows from a fit of others; NaN where that says nothing of them."""
    if not solution.converged:
        return np.full(len(rows), np.nan)
    with recording():
        new = NewRows(AbsorbedEffects(training, fitted, solution), design, rows)
        values = new.linear_predictor() if solution.estimator.method == "linear" else new.mean()
    return np.where(np.isfinite(values), values, np.nan)


def refitted_means(fit: GravityFit, hidden: Bools, scored: Bools) -> Floats:
    sample = fit.offered
    rows = sample.data.iloc[np.flatnonzero(sample.used)[scored]]
    training = sample.keep(~hidden, "held out")
    # An effect that no row informs is unknown, and not zero.
    seen = np.ones(len(rows), dtype=bool)
    for term in sample.effects:
        seen &= np.isin(sample.index.keys(term)[scored], training.index.keys(term))
    means = np.full(len(rows), np.nan)
    if seen.any():
        solution, fitted, _ = solve(training, fit.solution.estimator)
        means[seen] = predicted_by(solution, training, fitted, fit.design, rows[seen])
    return means
