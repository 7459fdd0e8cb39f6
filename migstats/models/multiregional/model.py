"""The multiregional model."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.options import check_choice
from ...base.model import Model, assemble
from ...base.saving.archive import reads
from ...data import frames
from ...data.columns import check_frame
from .rates import VitalRates, check_rates
from .reading import RegionalColumns, read_rates
from .results import MultiregionalResults
from .saved import RATES


class MultiregionalModel(Model):
    """Rogers's life table and projection for regions that exchange migrants.

    Parameters
    ----------
    moves : DataFrame
        A year's moves: ``origin``, ``destination``, ``age``, optionally ``sex``, and ``migrants``.
        A cell without a row is zero.
    regions : DataFrame
        A row for each ``region``, ``age`` and optionally ``sex``, with the mean ``population``
        and the year's ``deaths`` and ``births`` (of that sex, by the mother's age). ``immigrants``
        and ``emigrants``, to and from abroad, are optional. Age groups start at 0 and have one
        width; the last is open.
    flow : str, optional
        The column of counts in ``moves``; by default ``migrants``, ``flow`` or ``persons``.
    interval : float, optional
        Says that ``moves`` holds census transitions over this many years, by age at the census
        and with those who stayed.
    female : label, optional
        The sex that gives birth, unless it has a usual name such as "female" or "f".
    origin, destination, region, age, sex : str
        The columns of labels, if they have other names.
    population, deaths, births, immigrants, emigrants : str
        Likewise the columns of figures in ``regions``.

    References
    ----------
    Rogers, A. (1975). Introduction to Multiregional Mathematical Demography. Wiley.

    Examples
    --------
    >>> import migstats as ms
    >>> example = ms.datasets.ages_simulated.load_pandas()
    >>> results = ms.MultiregionalModel(example.data, example.regions).fit()
    >>> results.life_expectancy(sex="female").shape
    (4, 4)
    >>> list(results.project(8))
    ['step', 'region', 'sex', 'age', 'population']
    """

    _response_name = "rate"

    @frames.takes_frames()
    def __init__(
        self,
        moves: pd.DataFrame,
        regions: pd.DataFrame,
        *,
        flow: str | None = None,
        interval: float | None = None,
        female: Hashable = None,
        origin: str = "origin",
        destination: str = "destination",
        region: str = "region",
        age: str = "age",
        sex: str = "sex",
        population: str = "population",
        deaths: str = "deaths",
        births: str = "births",
        immigrants: str = "immigrants",
        emigrants: str = "emigrants",
    ) -> None:
        if interval is not None:
            if not isinstance(interval, int | float | np.number) or not 0 < interval < np.inf:
                raise InputError(f"interval={interval!r} must be a positive number of years.")
            interval = float(interval)
        roles = {
            "origin": origin,
            "destination": destination,
            "region": region,
            "age": age,
            "sex": sex,
            "population": population,
            "deaths": deaths,
            "births": births,
            "immigrants": immigrants,
            "emigrants": emigrants,
        }
        columns = RegionalColumns(flow, roles)
        moves = check_frame(moves, "moves")
        regions = check_frame(regions, "regions")
        self._attach(read_rates(moves, regions, columns, interval, female))

    def _attach(self, rates: VitalRates) -> None:
        super().__init__()
        self._rates = rates

    def fit(self, option: str = "multiple") -> MultiregionalResults:
        """Build the life table.

        Parameters
        ----------
        option : {"multiple", "single"}
            Whether a person may move several times within an age group, or only once.

        Returns
        -------
        MultiregionalResults

        Notes
        -----
        With M the matrix of annual rates and h the width of a group, "multiple" gives the
        probabilities ``(I - hM/2) inv(I + hM/2)``, and "single" ``I - h inv(I + h diag(M)/2) M``.
        """
        check_choice("option", option, ("multiple", "single"))
        check_rates(self._rates, option)
        return MultiregionalResults(self, self._rates, option)


@reads("multiregional")
def _read(record: Mapping[str, Any], *_: object) -> MultiregionalResults:
    model = assemble(MultiregionalModel, RATES.read(record["rates"]))
    return MultiregionalResults(model, model._rates, record["option"])
