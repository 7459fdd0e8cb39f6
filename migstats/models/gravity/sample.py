"""The rows of a gravity model as arrays, with what is needed to label and rebuild them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from ..._support.errors import InputError
from ..._support.limits import check_cells
from ...data.axes import Axis, HasAxes
from ...data.columns import Describe, column, describe_rows, time_column
from ...data.labels import union
from ...formula.design import Recipe
from ...formula.parsing import FormulaTerm
from ...numerics.arrays import Bools, Floats, Ints, Term, selector, take_cells
from ...numerics.cells import CellIndex, maximal_terms
from ...numerics.slopes import entangled
from .decay import Decay


@dataclass(frozen=True)
class Regressors:
    """The right-hand side on some rows. Parameters are those of ``columns``, then the decays'.

    ``columns`` is sparse if a term gives a slope to each of many levels.
    """

    columns: Floats | sparse.csr_array
    decays: tuple[Decay, ...]
    offset: Floats | None

    @property
    def width(self) -> int:
        return int(self.columns.shape[0])

    @property
    def held_width(self) -> int:
        """How many numbers a row has in memory."""
        held = -(-self.columns.size // max(self.columns.shape[1], 1))
        return int(held) + len(self.decays)

    @property
    def stored_columns(self) -> Floats | tuple[Floats, Ints, Ints, tuple[int, int]]:
        """For a saved file: sparse columns as their values, places, rows' starts and shape."""
        own = self.columns
        if isinstance(own, np.ndarray):
            return own
        return own.data, own.indices, own.indptr, (self.width, int(own.shape[1]))

    @property
    def linear(self) -> Bools:
        return np.array([True] * self.width + [d.linear for d in self.decays], dtype=bool)

    def jacobian(self, slopes: Floats | None = None, chosen: Bools | None = None) -> Floats:
        """The derivatives of the log mean, as rows; by default all, where the fit starts."""
        columns = self.columns
        every = chosen is None or chosen.all()
        chosen = np.ones(len(self.linear), dtype=bool) if chosen is None else chosen
        if not every:
            columns = columns[chosen[: self.width]]
        if not isinstance(columns, np.ndarray):
            width, rows = columns.shape
            remedy = (
                "Only the fit, its HC1, HC0, quasi or nonrobust errors and its predicted means "
                "can do without it, and not beside a curved decay term. Or keep fewer zones."
            )
            check_cells(
                width * rows, f"A design of {width:,} columns and {rows:,} rows", remedy, 40
            )
            columns = columns.toarray()
        if not chosen[self.width :].any():
            return np.asarray(columns)
        own = np.zeros(len(self.decays)) if slopes is None else slopes[self.width :]
        triples = zip(self.decays, np.nan_to_num(own), chosen[self.width :], strict=True)
        return np.vstack([columns, *(d.curve.slope(value) for d, value, kept in triples if kept)])

    def sparse_jacobian(self) -> sparse.csr_array | None:
        """The same, if the columns are sparse and every term is linear."""
        if isinstance(self.columns, np.ndarray) or not self.linear.all():
            return None
        decays = [sparse.csr_array(decay.curve.slope(0.0)[None]) for decay in self.decays]
        return sparse.csr_array(sparse.vstack([self.columns, *decays], format="csr"))

    def natural(self, slopes: Floats) -> tuple[Floats, Floats]:
        """The coefficients as users see them, and their derivatives in the fit's own."""
        values = slopes.copy()
        derivatives = np.ones(len(slopes))
        for k, decay in enumerate(self.decays, self.width):
            values[k], derivatives[k] = decay.natural(values[k])
        return values, derivatives

    def log_mean(self, slopes: Floats) -> Floats:
        """Without the absorbed effects, and without the terms that are not identified."""
        slopes = np.nan_to_num(slopes)
        logs: Floats = slopes[: self.width] @ self.columns
        for decay, value in zip(self.decays, slopes[self.width :], strict=True):
            logs += decay.curve.value(value)
        return logs if self.offset is None else logs + self.offset

    def take(self, rows: Bools | Ints) -> Regressors:
        columns = self.columns
        return Regressors(
            take_cells(columns, rows) if isinstance(columns, np.ndarray) else columns[:, rows],
            tuple(replace(decay, values=take_cells(decay.values, rows)) for decay in self.decays),
            None if self.offset is None else self.offset[rows],
        )


@dataclass(frozen=True)
class Terms:
    """The formula, taken apart. ``names`` maps each parameter to its term.

    ``references`` are the parameters of stated reference levels that still have a column.
    ``time`` is the column of periods, if the user has named one.
    """

    text: str
    response: str
    names: dict[str, str]
    recipe: Recipe
    written: tuple[FormulaTerm, ...]
    offsets: tuple[str, ...]
    absorbed: tuple[tuple[str, ...], ...]
    ends: tuple[str, ...]
    diagonal: str
    from_arrays: bool = False
    references: tuple[str, ...] = ()
    time: str | None = None


@dataclass(frozen=True)
class Sample(HasAxes):
    """``used`` marks the rows of ``data`` that the arrays hold.

    ``index`` codes the ``axes``: origin and destination if there are zones, then the other
    absorbed columns. Their labels are those of all the data, used or not.
    """

    terms: Terms
    data: pd.DataFrame
    used: Bools
    set_aside: dict[str, int]
    y: Floats
    regressors: Regressors
    weights: Floats | None
    axes: tuple[Axis, ...]
    index: CellIndex

    @cached_property
    def effects(self) -> tuple[Term, ...]:
        return maximal_terms([self.names.index(n) for n in term] for term in self.terms.absorbed)

    @property
    def time(self) -> str | None:
        return time_column(self.data, self.terms.time)

    @cached_property
    def row_index(self) -> pd.Index:
        return self.data.index if self.used.all() else self.data.index[self.used]

    @property
    def describe(self) -> Describe:
        describe = describe_rows(self.data, self.terms.ends)
        if len(self.y) == len(self.used):
            return describe
        return lambda rows: describe(np.flatnonzero(self.used)[rows])

    def column(self, name: str, argument: str = "") -> pd.Series:
        return column(self.data, name, argument)[self.used]

    def zone_codes(self, purpose: str) -> tuple[pd.Index, Ints, Ints]:
        """The zones of both ends, and each row's origin and destination among them."""
        if not self.terms.ends:
            raise InputError(
                f"{purpose} needs zones. Give the model its origin= and destination= columns."
            )
        zones = union(*self.labels[:2])
        return zones, self.index.codes[0], zones.get_indexer(self.labels[1])[self.index.codes[1]]

    def doubtful(self, cells: Bools) -> Bools:
        """The parameters that these cells may not identify: all, unless the columns are sparse."""
        columns = self.regressors.sparse_jacobian()
        if columns is None:
            return np.ones(len(self.regressors.linear), dtype=bool)
        return entangled(self.index, self.effects, columns, cells)

    def keep(self, rows: Bools, reason: str) -> Sample:
        """Set the other rows aside."""
        if rows.all():
            return self
        chosen = selector(rows)
        y = self.y[chosen]
        if not y.any():
            raise InputError(f"No positive flow is left without the rows {reason}. Check them.")
        used = self.used.copy()
        used[self.used] = rows
        lost = self.set_aside.get(reason, 0) + len(rows) - int(np.count_nonzero(rows))
        return replace(
            self,
            used=used,
            set_aside={**self.set_aside, reason: lost},
            y=y,
            regressors=self.regressors.take(chosen),
            weights=None if self.weights is None else self.weights[chosen],
            index=self.index.take(chosen),
        )

    def for_saving(self, usual: Sequence[str]) -> Sample:
        """With only the columns that the formula reads, and any of the usual ones."""
        wanted = {*self.terms.recipe.sample.columns, *self.names, *usual, self.time}
        wanted |= {"time", "year", "period"}
        return replace(self, data=self.data.loc[:, self.data.columns.isin(wanted)])
