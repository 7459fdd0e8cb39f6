"""Poulain and Pumain's six spatial models, and their mean."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.messages import Note, set_aside_note
from ...._support.options import check_choice
from ...._support.progress import counted, showing_progress
from ...._support.warnings import each_warning_once
from ....base.measures import share_explained
from ....base.model import assemble
from ....base.results import FitCollection, Results, record_of
from ....base.saving.archive import reads
from ....data import frames
from ....data.columns import check_frame, column, flow_column
from ....formula.parsing import as_code, parse
from ....tables import Summarised, Table
from ....tables.panel import Columns, count, facts_panel, fixed, frame_panel, label, significant
from .. import building
from ..decay import DEFAULT_FLOOR, USAGE
from ..estimation import METHODS
from ..model import GravityModel, read_gravity
from ..residuals import FlowResiduals
from ..results import GravityResults, fit_of


@dataclass(frozen=True)
class _SpatialModel:
    """A model's factor as the paper writes it, its terms, and the columns that they need."""

    factor: str
    terms: str
    needs: tuple[str, ...]


_MODELS = {
    "P": _SpatialModel("d^a", "pareto({distance})", ("distance",)),
    "E": _SpatialModel("exp(b d)", "exponential({distance})", ("distance",)),
    "Ia": _SpatialModel("D^a", "pareto({d_min}, {d_max}{floor})", ("d_min", "d_max")),
    "Ib": _SpatialModel("exp(b D)", "exponential({d_min}, {d_max})", ("d_min", "d_max")),
    "IIa": _SpatialModel(
        "d^a (1 + α c)", "pareto({distance}) + contiguity({contiguity})", ("distance", "contiguity")
    ),
    "IIb": _SpatialModel(
        "exp(b d) (1 + α c)",
        "exponential({distance}) + contiguity({contiguity})",
        ("distance", "contiguity"),
    ),
}
_AVERAGED = ("Ia", "Ib", "IIa", "IIb")
_PARAMETERS = {"pareto": "a", "exponential": "b", "contiguity": "alpha"}


class GlobalModel(FlowResiduals, Summarised, Results):
    """The mean of the fitted flows of models Ia, Ib, IIa and IIb. It has no parameters of its own.

    Attributes
    ----------
    nobs : int
    converged : bool
        Whether all four fits converged.

    References
    ----------
    Poulain, M. and Pumain, D. (1985). Espace Populations Sociétés 3(1), 33-42.
    doi:10.3406/espos.1985.997.

    Examples
    --------
    >>> import migstats as ms
    >>> flows = ms.datasets.canada_1971.load_pandas().data
    >>> d = flows["distance"]
    >>> flows = flows.assign(low=d / 2, high=2 * d, near=(d < 700).astype(float))
    >>> family = ms.spatial_family(flows, d_min="low", d_max="high", contiguity="near")
    >>> print(f"{family['global'].r2:.2f}")
    0.58
    """

    _kind = "global_model"

    def __init__(self, members: list[GravityResults]) -> None:
        self._members = members
        self._offered = self._rows = fit_of(members[0]).offered
        self._mu = np.zeros(len(self._rows.y))
        for fit in map(fit_of, members):
            self._mu[fit.solution.kept] += fit.solution.mu / len(members)
        self.nobs = len(self._mu)

    @property
    def converged(self) -> bool:
        """Whether all four models converged."""
        return all(member.converged for member in self._members)

    @property
    def set_aside(self) -> dict[str, int]:
        """How many rows were left out, by reason."""
        return dict(self._rows.set_aside)

    def _record(self) -> dict[str, Any]:
        return {"fits": [record_of(member) for member in self._members]}

    @property
    def fittedvalues(self) -> pd.Series:
        """Fitted flows, on the index of the input rows that were used."""
        return pd.Series(self._mu, self._rows.row_index, copy=True)

    @property
    def resid_pearson(self) -> pd.Series:
        """The same as ``resid_weighted``."""
        return self.resid_weighted

    @property
    def pearson_chi2(self) -> float:
        """The same as ``chi2``."""
        return self.chi2

    @frames.takes_frames()
    def predict(self, exog: pd.DataFrame | None = None) -> pd.Series:
        """Average the four models' predictions for a frame; by default, the fitted rows.

        Parameters
        ----------
        exog : DataFrame, optional
            The columns that the four models read.
        """
        if exog is None:
            return self.fittedvalues
        parts = [member.predict(exog).to_numpy() for member in self._members]
        return pd.Series(np.mean(parts, axis=0), exog.index)

    def summary(self) -> Table:
        """Summarise the fit."""
        facts = [
            ("Observations", count(self.nobs)),
            ("Converged", "yes" if self.converged else "NO"),
            ("Observed total", count(self._rows.y.sum())),
            ("Fitted total", count(self._mu.sum())),
            ("Pearson χ²", fixed(2)(self.chi2)),
            ("R² (from χ²)", fixed(4)(self.r2)),
        ]
        note = f"The mean of the fitted flows of models {', '.join(_AVERAGED)}."
        return Table("Global spatial model", [facts_panel(facts)], [Note("method", note)])


@reads("global_model")
def _read_global(record: dict[str, Any], namespace: Mapping[str, object]) -> GlobalModel:
    return GlobalModel([read_gravity(fit, namespace) for fit in record["fits"]])


class SpatialFamily(FitCollection[Any]):
    """The spatial models of one table. ``family["IIa"]`` is the results of model IIa.

    Attributes
    ----------
    left_out : dict
        For each model that could not be fitted, what it needs. The summary says if the frame
        has such columns.

    References
    ----------
    Poulain, M. and Pumain, D. (1985). Espace Populations Sociétés 3(1), 33-42.
    doi:10.3406/espos.1985.997.

    Examples
    --------
    >>> import migstats as ms
    >>> flows = ms.datasets.canada_1971.load_pandas().data
    >>> family = ms.spatial_family(flows)
    >>> list(family), family.left_out["IIa"]
    (['P', 'E'], 'contiguity=')
    """

    _kind = "spatial_family"
    _noun = "model"

    def __init__(self, fits: dict[str, GravityResults], left_out: dict[str, str]) -> None:
        self._estimated = fits
        self.left_out = left_out
        members: dict[str, Any] = dict(fits)
        if "global" not in left_out:
            members["global"] = GlobalModel([fits[name] for name in _AVERAGED])
        self._fits = members

    def _why_absent(self, key: Hashable) -> str:
        if key not in self.left_out:
            return super()._why_absent(key)
        needs = self.left_out[str(key)]
        return f"Model {key} was left out: it needs {needs}. {self._unused}".strip()

    @property
    def _given(self) -> set[str]:
        """The optional arguments of ``spatial_family`` that named a column."""
        given = {role for name in self._estimated for role in _MODELS[name].needs}
        # IIa needs only the contiguity more than P does, so with it they lack the same.
        if self.left_out.get("IIa") == self.left_out.get("P"):
            given.add("contiguity")
        return given

    @property
    def _unused(self) -> str:
        """A sentence on the frame's columns that would add models, if it has any."""
        columns = fit_of(next(iter(self._fits.values()))).offered.data.columns
        found = {role: role for role in ("distance", "d_min", "d_max") if role in columns}
        if "contiguity" in columns or "border" in columns:
            found["contiguity"] = "contiguity" if "contiguity" in columns else "border"
        models: list[str] = []
        arguments: dict[str, str] = {}
        given = self._given
        for name, model in _MODELS.items():
            lacking = [role for role in model.needs if role not in given]
            if lacking and set(lacking) <= set(found):
                models.append(name)
                arguments |= {role: f"{role}={found[role]!r}" for role in lacking}
        if not models:
            return ""
        return (
            f"The frame has columns for {', '.join(models)}: add {', '.join(arguments.values())}."
        )

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each model: factor, k, a, b, alpha, chi2, r2, fitted_total and converged.

        The last column, ``variance_fall``, is the share of model P's residual variance, its χ²,
        that a model removes. It is negative for a worse model, and NaN if P was left out.
        """
        rows = {}
        for name, member in self.items():
            row: dict[str, Any] = dict.fromkeys(["factor", "k", *_PARAMETERS.values()], np.nan)
            row["factor"] = _MODELS[name].factor if name in _MODELS else "mean of Ia to IIb"
            if name in self._estimated:
                row["k"] = np.exp(member.params["Intercept"])
                for decay in fit_of(self._fits[name]).rows.regressors.decays:
                    row[_PARAMETERS[decay.kind]] = member.params[decay.text]
            row |= {"chi2": member.chi2, "r2": member.r2, "fitted_total": member.fittedvalues.sum()}
            rows[name] = row | {"converged": member.converged}
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
        chi2 = table["chi2"]
        return table.assign(variance_fall=share_explained(chi2, chi2.get("P", np.nan)))

    def summary(self) -> Table:
        """Set out the comparison, as the paper does."""
        formats: Columns = {
            "factor": ("Factor", label),
            "k": ("k", significant(3)),
            "a": ("a", fixed(3)),
            "b": ("b", significant(3)),
            "alpha": ("α", fixed(3)),
            "chi2": ("χ²", count),
            "r2": ("R²", fixed(3)),
            "variance_fall": ("Fall", fixed(3)),
            "fitted_total": ("Fitted total", count),
        }
        shown = {name: how for name, how in formats.items() if self.table[name].notna().any()}
        panel = frame_panel(self.table.replace({r"\^a": "ᵃ"}, regex=True), shown, stub="Model")
        return Table("Spatial models of the flows", [panel], self._notes())

    def _notes(self) -> list[Note]:
        first = fit_of(next(iter(self._fits.values())))
        flows = first.offered.y
        definitions = (
            "Flows are k times both populations times the factor; d is the distance, D the mean "
            "distance moved between two zones, and c their contiguity."
        )
        method = (
            f"Method: {METHODS[first.method]}. R² is 1 − χ² / χ² of the mean flow. "
            f"{len(flows):,} flows, with a total of {count(flows.sum())}."
        )
        notes = [Note("definitions", definitions), Note("method", method)]
        if self.table["variance_fall"].notna().any():
            text = "Fall is the share of model P's residual variance (χ²) that a model removes."
            notes.append(Note("variance_fall", text))
        notes.append(set_aside_note(first.offered.set_aside))
        for name, what in self.left_out.items():
            notes.append(Note("left_out", f"Left out: {name}, which needs {what}."))
        notes.append(Note("unused_columns", self._unused))
        failed = ", ".join(self.table.index[~self.table["converged"]])
        if failed:
            notes.append(Note("not_converged", f"Not converged, and not the estimates: {failed}."))
        return notes

    def _record(self) -> dict[str, Any]:
        fits = {name: record_of(fit) for name, fit in self._estimated.items()}
        return {"fits": fits, "left_out": self.left_out}


@reads("spatial_family")
def _read(record: dict[str, Any], namespace: Mapping[str, object]) -> SpatialFamily:
    fits = {name: read_gravity(fit, namespace) for name, fit in record["fits"].items()}
    return SpatialFamily(fits, record["left_out"])


@frames.takes_frames()
def spatial_family(
    data: pd.DataFrame,
    flow: str | None = None,
    *,
    pop_origin: str = "pop_origin",
    pop_destination: str = "pop_destination",
    distance: str | None = "distance",
    d_min: str | None = None,
    d_max: str | None = None,
    contiguity: str | None = None,
    origin: str = "origin",
    destination: str = "destination",
    method: str = "min_chi2",
    floor: float = DEFAULT_FLOOR,
    cov_type: str = "HC1",
    cov_kwds: Mapping[str, object] | None = None,
) -> SpatialFamily:
    """Fit the spatial models of Poulain and Pumain (1985) that the columns allow.

    Parameters
    ----------
    data : DataFrame
        A row for each pair. All the models use the same rows.
    flow : str, optional
        The column of flows. By default ``flow`` or ``migrants``.
    pop_origin, pop_destination : str
        The origin's population at the start of the period, and the destination's at its end.
    distance : str, optional
        The distance between centres, for models P, E, IIa and IIb.
    d_min, d_max : str, optional
        The least and the greatest distance between the zones, for models Ia and Ib.
    contiguity : str, optional
        An index or a flag of contiguity, for models IIa and IIb.
    origin, destination : str
        The columns of zones.
    method, cov_type, cov_kwds
        As in :meth:`GravityModel.fit`; the default is the paper's minimum χ².
    floor : float
        The least share of ``d_max`` that model Ia takes for ``d_min``.

    Returns
    -------
    SpatialFamily

    See Also
    --------
    zone_geometry : The distances and the contiguity, from boundaries.

    Notes
    -----
    The mean flow is k P_i P_j times a factor: d^a (model P), exp(b d) (E), D^a (Ia),
    exp(b D) (Ib), d^a (1 + α c) (IIa) or exp(b d) (1 + α c) (IIb). Here d is the distance, D the
    mean distance moved between the two zones, and c their contiguity.

    References
    ----------
    Poulain, M. and Pumain, D. (1985). Espace Populations Sociétés 3(1), 33-42.
    doi:10.3406/espos.1985.997.

    Examples
    --------
    >>> import migstats as ms
    >>> flows = ms.datasets.canada_1971.load_pandas().data
    >>> print(ms.spatial_family(flows).table["r2"].round(3).to_dict())
    {'P': 0.547, 'E': 0.579}
    """
    check_choice("method", method, METHODS)
    response = as_code(flow_column(check_frame(data), flow))
    given = {"pop_origin": pop_origin, "pop_destination": pop_destination}
    optional = {"distance": distance, "d_min": d_min, "d_max": d_max, "contiguity": contiguity}
    given |= {role: name for role, name in optional.items() if name is not None}
    for role, name in given.items():
        column(data, name, role)
    if (d_min is None) != (d_max is None) or (distance is None and d_min is None):
        raise InputError("Name the column distance=, or both d_min= and d_max=, or all three.")
    codes = {role: as_code(name) for role, name in given.items()}
    codes["floor"] = "" if floor == DEFAULT_FLOOR else f", floor={float(floor)!r}"
    size = "offset(np.log({pop_origin})) + offset(np.log({pop_destination}))"
    ends = building.zone_columns(data, origin, destination)
    fits = {}
    left_out = {}
    with showing_progress("fitting the spatial models"), each_warning_once():
        for name, spec in counted(_MODELS.items(), "model"):
            lacking = [f"{role}=" for role in spec.needs if role not in given]
            if lacking:
                left_out[name] = " and ".join(lacking)
                continue
            formula = parse(f"{response} ~ " + f"{spec.terms} + {size}".format(**codes), USAGE)
            parts = building.from_formula(formula, data, {}, ends, required=list(given.values()))
            model = assemble(GravityModel, *parts)
            fits[name] = model.fit(method, cov_type=cov_type, cov_kwds=cov_kwds)
    absent = [name for name in _AVERAGED if name in left_out]
    if absent:
        left_out["global"] = f"models {', '.join(absent)}"
    return SpatialFamily(fits, left_out)
