"""What is left once a model has filtered out size and distance (Poulain and Pumain 1985)."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from ..._support.errors import InputError, InputTypeError
from ..._support.limits import check_cells
from ..._support.messages import Note, names, quote
from ..._support.options import check_choice
from ..._support.warnings import DataWarning, warn
from ...base.measures import common_part, standardised_rmse
from ...data import frames
from ...data.alignment import check_values
from ...data.by_zone import zone_vector
from ...data.columns import numbers
from ...numerics.arrays import Floats, Ints, ratio
from ...numerics.families import total
from ...tables import Table
from ...tables.panel import Columns, count, fixed, frame_panel, label
from .sample import Sample

POPULATIONS = "pop_origin", "pop_destination"


class FlowResiduals:
    """Measures that need only the observed and the fitted flows."""

    _offered: Sample
    _rows: Sample
    _mu: Floats
    _models_flows: ClassVar[bool] = True

    @cached_property
    def _weighted(self) -> Floats:
        return ratio(self._rows.y - self._mu, np.sqrt(self._mu))

    @property
    def resid_weighted(self) -> pd.Series:
        """The weighted residuals (M - M̂) / √M̂, whatever the estimator."""
        return pd.Series(self._weighted, self._rows.row_index, copy=True)

    @property
    def chi2(self) -> float:
        """Σ (M - M̂)² / M̂, with any weights of the rows."""
        return total(self._weighted**2, self._rows.weights)

    @property
    def r2(self) -> float:
        """Poulain and Pumain's R²: one less ``chi2`` over that of the mean flow."""
        # Separated rows count, so that models of the same data share their denominator.
        y = self._offered.y
        weights = self._offered.weights
        mean = np.average(y, weights=weights)
        return float(1 - self.chi2 / (total((y - mean) ** 2 / mean, weights) or np.nan))

    @property
    def srmse(self) -> float:
        """The root mean squared error over the mean flow."""
        return standardised_rmse(self._rows.y, self._mu)

    @property
    def cpc(self) -> float:
        """The common part of commuters, 2 Σ min(M, M̂) / (Σ M + Σ M̂)."""
        return common_part(self._rows.y, self._mu)

    def _frame(self, chosen: slice | Ints) -> pd.DataFrame:
        rows = self._rows
        axes = zip(rows.names, rows.labels, rows.index.codes, strict=True)
        parts = {name: labels[codes[chosen]] for name, labels, codes in axes}
        parts |= {"observed": rows.y[chosen], "fitted": self._mu[chosen]}
        return pd.DataFrame({**parts, "residual": self._weighted[chosen]}, rows.row_index[chosen])

    def residual_frame(self) -> pd.DataFrame:
        """List each row's zones, ``observed`` and ``fitted`` flows, and weighted ``residual``."""
        return self._frame(slice(None))

    def fitted_matrix(self, period: Hashable = None) -> pd.DataFrame:
        """Return the fitted flows as a matrix, with origins in rows.

        Parameters
        ----------
        period : label, optional
            The period to show. By default the rows of each pair are added up.

        Returns
        -------
        DataFrame
            A pair that was not modelled, as on the diagonal, is NaN. A separated one is 0.
        """
        sample = self._offered
        sample.zone_codes("fitted_matrix()")
        shape = sample.index.shape[:2]
        check_cells(shape[0] * shape[1], "A matrix of fitted flows", "Use fittedvalues.", 32)
        fitted = np.zeros(len(sample.y))
        fitted[self._rows.used[sample.used]] = self._mu
        pairs = sample.index.keys((0, 1))
        if period is not None:
            if sample.time is None:
                raise InputError("The model has no periods. Leave out period=.")
            periods = sample.column(sample.time)
            chosen = (periods == period).to_numpy()
            if not chosen.any():
                raise InputError(f"There is no period {period!r}, only {names(periods.unique())}.")
            pairs = pairs[chosen]
            fitted = fitted[chosen]
        counts = np.bincount(pairs, minlength=shape[0] * shape[1])
        if counts.max() > 1 and not self._models_flows:
            raise InputError("A linear model's values cannot be added up. Choose one period=.")
        if counts[counts > 0].min() < counts.max():
            warn(
                f"Pairs have from {counts[counts > 0].min():,} to {counts.max():,} fitted rows, so "
                "their sums cannot be compared. Choose one period=.",
                DataWarning,
            )
        sums = np.where(counts > 0, np.bincount(pairs, fitted, len(counts)), np.nan)
        ends = (sample.labels[end].rename(sample.names[end]) for end in (0, 1))
        return pd.DataFrame(sums.reshape(shape), *ends)

    def _top(self, values: Floats, n: int) -> pd.DataFrame:
        if n < 1:
            raise InputError(f"n={n} must be 1 or more.")
        return self._frame(pd.Series(values)[values > 0].nlargest(n).index.to_numpy())

    def largest_flows(self, n: int = 10) -> pd.DataFrame:
        """Return the ``n`` rows of ``residual_frame()`` with the largest observed flows.

        Parameters
        ----------
        n : int
            The most rows in a list.
        """
        return self._top(self._rows.y, n)

    def largest_residuals(self, n: int = 10, sign: str = "positive") -> pd.DataFrame:
        """Return the rows of ``residual_frame()`` that the model fits worst.

        Parameters
        ----------
        n : int
            The most rows.
        sign : {"positive", "negative"}
            Flows above the model, or below it.

        Returns
        -------
        DataFrame
        """
        check_choice("sign", sign, ("positive", "negative"))
        return self._top(self._weighted if sign == "positive" else -self._weighted, n)

    def residual_indices(self) -> pd.DataFrame:
        """Sum the weighted residuals by zone.

        Returns
        -------
        DataFrame
            ``attraction`` sums a zone's inflows and ``emission`` its outflows; ``net`` is their
            difference and ``total`` their sum.
        """
        zones, origins, destinations = self._rows.zone_codes("residual_indices()")
        attraction = np.bincount(destinations, self._weighted, len(zones))
        emission = np.bincount(origins, self._weighted, len(zones))
        indices = {"attraction": attraction, "emission": emission}
        indices |= {"net": attraction - emission, "total": attraction + emission}
        return pd.DataFrame(indices, zones.rename("zone"))

    @frames.takes_frames()
    def intensity(
        self,
        pop_origin: str | pd.Series = POPULATIONS[0],
        pop_destination: str | pd.Series = POPULATIONS[1],
    ) -> pd.DataFrame:
        """Compute Courgeau's migration intensity, M / (P_i P_j).

        Parameters
        ----------
        pop_origin, pop_destination : str or Series
            A column of the data, or a value for each zone.

        Returns
        -------
        DataFrame
            The ``observed`` and the ``fitted`` intensity of each row used.
        """
        rows, _ = fitted_rows(self)
        size = np.ones(len(self._mu))
        for end, given in enumerate((pop_origin, pop_destination)):
            if isinstance(given, str):
                what = f"Column {quote(given)}"
                people = numbers(rows.column(given, POPULATIONS[end]), what)
            else:
                what = POPULATIONS[end]
                (zones, *ends) = rows.zone_codes("A population by zone")
                present, codes = np.unique(ends[end], return_inverse=True)
                people = zone_vector(given, zones[present], what)[codes]
            check_values(people, [rows.row_index], f"{what}, by row,")
            size *= people
        return pd.DataFrame({"observed": rows.y / size, "fitted": self._mu / size}, rows.row_index)

    def residual_summary(self, n: int = 10) -> Table:
        """List the ``n`` largest flows, and the ``n`` largest residuals of each sign.

        Parameters
        ----------
        n : int
            The most rows in a list.
        """
        formats: Columns = {name: (name[:1].upper() + name[1:], label) for name in self._rows.names}
        formats |= {
            "observed": ("Observed", count),
            "fitted": ("Fitted", fixed(0 if self._mu.max() >= 1000 else 2)),
        }
        formats["residual"] = "Residual", fixed(1)
        lists = {
            "Largest flows": self.largest_flows(n),
            "Largest positive residuals": self.largest_residuals(n),
            "Largest negative residuals": self.largest_residuals(n, "negative"),
        }
        meaning = "(observed − fitted) / √fitted" if self._models_flows else "observed − fitted"
        stub = None if self._rows.names else "Row"
        panels = [frame_panel(f, formats, stub=stub, heading=name) for name, f in lists.items()]
        return Table(
            "Flows and residuals",
            panels,
            [Note("residual", f"Residual: {meaning}.")],
        )


def fitted_rows(results: object) -> tuple[Sample, Floats]:
    """The rows of gravity results or of a global model, and their means."""
    if not isinstance(results, FlowResiduals):
        raise InputTypeError("Give the results of a gravity model, such as family['IIa'].")
    if not results._models_flows:
        raise InputError("This needs a model of the flows themselves, and not method='linear'.")
    return results._rows, results._mu
