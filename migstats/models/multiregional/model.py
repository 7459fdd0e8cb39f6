"""The multiregional model."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.options import check_choice
from ...base.saving.archive import reads
from ...data import frames
from ...data.columns import check_frame
from .rates import RATES, check_rates
from .reading import read_rates
from .results import MultiregionalResults


class MultiregionalModel:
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

    @frames.takes_frames()
    def __init__(
        self,
        moves: pd.DataFrame,
        regions: pd.DataFrame,
        *,
        flow: str | None = None,
        interval: float | None = None,
        female: Hashable = None,
    ) -> None:
        if interval is not None:
            if not isinstance(interval, int | float | np.number) or not 0 < interval < np.inf:
                raise InputError(f"interval={interval!r} must be a positive number of years.")
            interval = float(interval)
        frames = check_frame(moves, "moves"), check_frame(regions, "regions")
        self._rates = read_rates(*frames, flow, interval, female)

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
    model = MultiregionalModel.__new__(MultiregionalModel)
    model._rates = RATES.read(record["rates"])
    return MultiregionalResults(model, model._rates, record["option"])
