"""One fitted law, which remembers the territory that its opportunities came from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.messages import Note, key_of, quote
from ....base.coefficients import reopened
from ....base.model import Model
from ....base.prediction import FlowPrediction
from ....base.saving.archive import reads
from ....base.saving.records import Record
from ....data import frames
from ....data.columns import check_frame, column, describe_rows, known_codes, numbers
from ....geography.intervening import Territory
from ....numerics.arrays import Bools, Floats
from ....tables import Table
from ..arrays import RowValues
from ..model import read_gravity
from ..results import GravityResults, fit_of
from ..state import GravityFit

DERIVED = ("mass_origin", "mass_destination", "intervening", "accessibility")
ON_BOUND = "is on its bound of 0, where a Wald error is not valid. It counts as a parameter."


@dataclass(frozen=True)
class Setting:
    """A territory, and the columns that place a row in it."""

    territory: Territory
    origin: str
    destination: str
    distance: str

    def completed(self, data: pd.DataFrame, *, fixed: bool) -> pd.DataFrame:
        """The rows with their masses and opportunities. If ``fixed``, no distance may change."""
        territory = self.territory
        ends = (self.origin, self.destination)
        i, j = (known_codes(data, end, territory.zones) for end in ends)
        lengths = territory.distances[i, j]
        if self.distance not in data:
            data = data.assign(**{self.distance: lengths})
        elif fixed:
            given = numbers(column(data, self.distance), f"Column {quote(self.distance)}")
            moved = np.flatnonzero(np.abs(given - lengths) > 1e-6 * lengths)
            if len(moved):
                raise InputError(
                    f"The distance is not the fitted one in {describe_rows(data, ends)(moved)}, "
                    "which would change the opportunities of other pairs too. For such a "
                    "scenario, use migstats.opportunities with GravityModel."
                )
        masses = territory.masses
        values = masses[i], masses[j], territory.intervening[i, j], territory.accessibility[i, j]
        return data.assign(**dict(zip(DERIVED, values, strict=True)))


_TERRITORY = Record(Territory, zones="zones", masses="masses", distances="distances")
SETTING = Record(
    Setting, territory=("territory", _TERRITORY), origin="origin", destination="destination",
    distance="distance",
)  # fmt: skip


def held_on_bound(fit: GravityFit) -> bool:
    return any(decay.unit == 0 for decay in fit.rows.regressors.decays)


class LawResults(GravityResults):
    """A row of :func:`compare_laws`, with the members of :class:`GravityResults`.

    A frame to predict needs only origins and destinations. Masses and opportunities are always
    those of the whole fitted table.

    Attributes
    ----------
    law : str
    on_bound : bool
        Whether the law's parameter is at 0, its least value. Its error is then NaN.

    Examples
    --------
    >>> import migstats as ms
    >>> flows = ms.datasets.canada_1971.load_pandas().data
    >>> masses = flows.groupby("origin")["pop_origin"].first()
    >>> results = ms.compare_laws(flows, masses, laws="schneider")["schneider"]
    >>> print(list(results.params.index), results.df_resid)
    ['gamma'] 70
    """

    _kind = "law"

    def __init__(self, model: Model, fit: GravityFit, law: str, setting: Setting) -> None:
        super().__init__(model, fit)
        self.law = law
        self._setting = setting
        self.on_bound = held_on_bound(fit)
        self._rank += self.on_bound
        self.df_resid = max(self.df_resid - self.on_bound, 0)

    def _with_fit(self, fit: GravityFit) -> Self:
        return type(self)(self.model, fit, self.law, self._setting)

    def _record(self) -> dict[str, Any]:
        return super()._record() | {"law": self.law, "setting": SETTING.write(self._setting)}

    @cached_property
    def _natural(self) -> tuple[Floats, Floats]:
        if self.on_bound:
            return np.zeros(1), np.full(1, np.nan)
        return self._rows.regressors.natural(self._solution.slopes)

    @cached_property
    def _identified(self) -> Bools:
        return self._solution.identified

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of a constant flow, which is the same for every law."""
        return self._deviance_of(np.full(self.nobs, self._observed.mean()))

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood of a constant flow."""
        return self.llf - (self.null_deviance - self.deviance) / 2

    def _check_inside(self) -> None:
        if self.on_bound:
            raise InputError(f"{self.model.exog_names[0]} {ON_BOUND} Compare deviances instead.")

    def _df_gained(self, other: GravityResults) -> int:
        self._check_inside()
        return super()._df_gained(other)

    def _testable(self, r_matrix: Any) -> tuple[Any, Any]:
        self._check_inside()
        return super()._testable(r_matrix)

    def _shifted(self, data: pd.DataFrame) -> pd.DataFrame:
        fixed = not self.law.startswith("gravity")
        return self._setting.completed(check_frame(data, "exog"), fixed=fixed)

    @frames.takes_frames(offset=frames.values)
    def predict(
        self, exog: RowValues | None = None, *, offset: RowValues | None = None
    ) -> pd.Series:
        """Predict mean flows, as :meth:`GravityResults.predict` does.

        Parameters
        ----------
        exog : DataFrame, optional
            Origins and destinations. Only the two gravity laws take other distances than those
            that were fitted. By default, the rows that were fitted.
        offset : None
            A law has no offset to replace.

        Returns
        -------
        Series
        """
        return super().predict(None if exog is None else self._shifted(exog), offset=offset)

    @frames.takes_frames(offset=frames.values)
    def get_prediction(self, exog: RowValues | None = None, **options: Any) -> FlowPrediction:
        """Predict flows with intervals, as :meth:`GravityResults.get_prediction` does.

        Parameters
        ----------
        exog : DataFrame, optional
            As in ``predict``.
        **options
            Those of :meth:`GravityResults.get_prediction`.

        Returns
        -------
        GravityPrediction
        """
        return super().get_prediction(None if exog is None else self._shifted(exog), **options)

    def summary(self, alpha: float = 0.05) -> Table:
        """Summarise the fit.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        Table
        """
        table = super().summary(alpha)
        table.title = f"Law of spatial interaction: {self.law.replace('_', ' ')}"
        if self.on_bound:
            bound = f"{self.model.exog_names[0]} {ON_BOUND}"
            table.notes = [
                Note("on_bound", bound) if key_of(x) == "not_identified" else x for x in table.notes
            ]
        return table


@reads("law")
def read_law(record: dict[str, Any], namespace: Mapping[str, object]) -> LawResults:
    plain = read_gravity(record, namespace)
    setting = SETTING.read(record["setting"])
    return reopened(LawResults(plain.model, fit_of(plain), record["law"], setting), record)
