"""The forecasting model."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.messages import names, plural, quote, some
from ...._support.options import check_choice, check_whole
from ...._support.warnings import DataWarning, warn
from ....base.model import Model, assemble
from ....base.saving.archive import reads
from ....data import frames
from ....data.flows import FlowColumns, FlowsLike
from ....data.periods import seasons_of
from ....formula.names import EvalEnv, caller_namespace
from ..system.formulas import from_formula
from ..system.gaps import with_gaps
from ..system.observed import NO_POPULATION, Observed, PopulationLike, from_any
from ..system.saved import OBSERVED
from .estimation import ForecastSettings
from .results import LEAST_PERIODS, FlowForecastResults

# A zone that usually has so many moves does not have none by chance.
_MANY_MOVES = 30
_YEARLY_PERSISTENCE = 0.7


def _check_length(system: Observed) -> None:
    if system.periods is None or len(system.periods) < LEAST_PERIODS:
        raise InputError(
            f"The flows cover {plural(len(system.flows), 'period')}, and a forecast needs "
            f"{LEAST_PERIODS} or more. Add periods, or project with ProvenanceDestination."
        )


def _check_moves(system: Observed) -> None:
    assert system.periods is not None
    empty = ~system.flows.any(axis=(1, 2))
    if empty.any():
        raise InputError(
            f"Nobody moves in {names(system.periods[empty])}. Name such periods in skip=."
        )
    for axis, fault in ((2, "leaves"), (1, "enters")):
        moves = system.flows.sum(axis=axis)
        usual = np.ma.median(np.ma.masked_equal(moves, 0), axis=0).filled(0)
        cells = np.argwhere((moves == 0) & (usual >= _MANY_MOVES))
        if len(cells):
            places = (f"{quote(system.zones[z])} in {quote(system.periods[t])}" for t, z in cells)
            raise InputError(
                f"Nobody {fault} {some(places, len(cells), 3)}, though many do in other periods: "
                "a zone seems to appear or vanish. Merge it with the zone that held its people, "
                "as migstats.recode_zones does, or keep the periods in which all the zones exist."
            )


class FlowForecast(Model):
    """Forecasts in which each zone's push and pull return towards their long-run levels.

    Parameters
    ----------
    flows : DataFrame, mapping or array
        As for :class:`ProvenanceDestination`, with three or more periods of one length. Some
        periods may be missing, and up to a tenth of the counts may be NaN, for unknown.
    population : Series or DataFrame, optional
        As for :class:`ProvenanceDestination`. Without it only the flows are forecast.
    timing : {"middle", "start", "end"}
        When, in its period, each population was counted.
    skip : list, optional
        Unusual periods, from which no rate is learnt. A year names all its quarters or months.
        The forecast still starts after the last period, even if that is skipped.
    flow, time, origin, destination : str, optional
        The columns of a long frame, if they do not have the usual names.

    Notes
    -----
    A flow is a rate times its origin's population times its destination's share of all the
    people to the power γ. The long-run flows L have the mean past rates, and keep a share κ of
    the difference between opposite flows. With P the flows at the present rates, the forecast h
    periods ahead is L + φ^h (P - L).

    Examples
    --------
    >>> import migstats as ms
    >>> canada = ms.datasets.canada_simulated.load_pandas()
    >>> results = ms.FlowForecast(canada.data, canada.population).fit()
    >>> results.project(10).shape
    (11, 10)
    """

    _response_name = "flow"

    @frames.takes_frames()
    def __init__(
        self,
        flows: FlowsLike,
        population: PopulationLike | None = None,
        *,
        timing: str = "middle",
        skip: Iterable[Hashable] | None = None,
        flow: str | None = None,
        time: str | None = None,
        origin: str = "origin",
        destination: str = "destination",
    ) -> None:
        columns = FlowColumns(flow, time, origin, destination)
        people = NO_POPULATION if population is None else population
        self._attach(from_any(flows, columns, people, timing, allow_unknown=True), skip)

    def _attach(self, system: Observed, skip: Iterable[Hashable] | None = None) -> None:
        super().__init__()
        _check_length(system)
        system = with_gaps(system, skip)
        used = system.used()
        if len(used.flows) < LEAST_PERIODS:
            raise InputError(
                f"Skipping leaves {plural(len(used.flows), 'period')} with known flows, and a "
                f"forecast needs {LEAST_PERIODS} or more. Name fewer in skip=, or add periods."
            )
        _check_moves(used)
        self._observed = system
        self._param_names = ["elasticity", "persistence", "imbalance"]

    @classmethod
    @frames.takes_frames()
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        *,
        origin: str = "origin",
        destination: str = "destination",
        time: str | None = None,
        timing: str = "middle",
        population: PopulationLike | None = None,
        skip: Iterable[Hashable] | None = None,
        duplicates: str = "raise",
        eval_env: EvalEnv = 0,
    ) -> FlowForecast:
        """Build the model from a long frame, in which an absent pair is a zero.

        Parameters
        ----------
        formula : str
            ``"migrants ~ pop_origin"``; or ``"migrants ~ 1"``, with or without ``population``.
        data, origin, destination, time, timing, population, duplicates, eval_env
            As in :meth:`ProvenanceDestination.from_formula`.
        skip : list, optional
            Unusual periods, as in the constructor.

        Returns
        -------
        FlowForecast
        """
        columns = (origin, destination, time)
        namespace = caller_namespace(eval_env)
        system = from_formula(
            formula, data, columns, timing, population, duplicates, namespace,
            optional=True, allow_unknown=True,
        )  # fmt: skip
        return assemble(cls, system, skip)

    def fit(
        self,
        *,
        elasticity: float = 0.5,
        persistence: float | None = None,
        imbalance: float = 0.8,
        pairs: str | None = None,
        seasons: int | None = None,
    ) -> FlowForecastResults:
        """Estimate the present and long-run rates. The first three settings lie from 0 to 1.

        Parameters
        ----------
        elasticity : float
            γ: the per cent by which a flow grows when its destination's share grows by 1%.
        persistence : float, optional
            φ: the share of a departure from the long run that outlasts a period. By default 0.7,
            or with s seasons 0.7^(1/s), which is as much a year.
        imbalance : float
            κ: the share of the mean difference between opposite flows that lasts for good.
        pairs : {"blended", "smoothed"}, optional
            Whether a pair's present rate blends its last and its mean rate, or follows its drift
            by exponential smoothing. The second forecasts large flows better, and is the default
            where there are seasons.
        seasons : int, optional
            The periods in a year. By default the labels tell: 4 for quarters and 12 for months.
            1 forecasts without seasons.

        Returns
        -------
        FlowForecastResults
        """
        if seasons is None:
            seasons = seasons_of(self._observed.periods)
        seasons = check_whole(seasons, "seasons", 1)
        if pairs is None:
            pairs = "smoothed" if seasons > 1 else "blended"
        check_choice("pairs", pairs, ("blended", "smoothed"))
        if persistence is None:
            persistence = _YEARLY_PERSISTENCE ** (1 / seasons)
        given = (elasticity, persistence, imbalance)
        for name, value in zip(self._param_names, given, strict=True):
            if not (isinstance(value, Real) and 0 <= float(value) <= 1):
                raise InputError(f"{name}={value!r} must be a number from 0 to 1.")
        settings = ForecastSettings(
            float(elasticity), float(persistence), float(imbalance), pairs, seasons
        )
        return FlowForecastResults(self, self._observed, settings)


@reads("flow_forecast")
def _read(record: dict[str, Any], namespace: Mapping[str, Any]) -> FlowForecastResults:
    model = assemble(FlowForecast, OBSERVED.read(record["observed"]))
    if "seasons" not in record and seasons_of(model._observed.periods) > 1:
        warn(
            "This forecast was saved without the seasons that its periods have, and keeps its "
            "figures. To have the seasons, call results.model.fit().",
            DataWarning,
        )
    settings = {key: record[key] for key in ("elasticity", "persistence", "imbalance")}
    return model.fit(
        **settings, pairs=record.get("pairs", "blended"), seasons=record.get("seasons", 1)
    )
