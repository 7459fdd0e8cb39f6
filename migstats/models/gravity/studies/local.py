"""A slope of distance for each origin, or for each destination."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...._support.messages import Note, set_aside_note
from ...._support.options import as_list, check_choice
from ....base.coefficients import NOT_IDENTIFIED
from ....base.results import Results, record_of
from ....base.saving.archive import reads
from ....data import frames
from ....data.columns import check_frame, column, flow_column
from ....data.labels import encode
from ....formula.parsing import as_code
from ....tables import Summarised, Table
from ....tables.panel import Columns, fixed, frame_panel
from ..model import GravityModel, read_gravity
from ..results import GravityResults, fit_of

_ENDS = ("origin", "destination")


class LocalDecay(Summarised, Results):
    """Each zone's slope of distance, as :func:`local_decay` returns it.

    Attributes
    ----------
    by : {"origin", "destination"}
    results : GravityResults
        The model behind the slopes, with its residuals, tests and predictions.

    Examples
    --------
    >>> import migstats as ms
    >>> local = ms.local_decay(ms.datasets.canada_1971.load_pandas().data)
    >>> list(local.table)
    ['slope', 'std_err', 'lower', 'upper']
    """

    _kind = "local_decay"

    def __init__(self, results: GravityResults, by: str) -> None:
        self.results = results
        self.by = by

    @property
    def converged(self) -> bool:
        """Whether the iterations reached the estimates."""
        return self.results.converged

    @property
    def set_aside(self) -> dict[str, int]:
        """How many rows were left out, by reason."""
        return self.results.set_aside

    @cached_property
    def table(self) -> pd.DataFrame:
        """Each zone's slope, its error and its 95% interval; NaN where not identified."""
        results = self.results
        sample = fit_of(self.results).offered
        end = _ENDS.index(self.by)
        name = sample.terms.ends[end]
        own = [term.startswith(f"C({as_code(name)}):") for term in sample.terms.names.values()]
        values = np.column_stack([results.params, results.bse, results.conf_int()])[own]
        columns = ["slope", "std_err", "lower", "upper"]
        frame = pd.DataFrame(values, encode(sample.column(name))[1], columns)
        return frame.reindex(sample.labels[end]).rename_axis(name)

    def summary(self) -> Table:
        """List the slopes."""
        number = fixed(3)
        fit = fit_of(self.results)
        formats: Columns = {
            "slope": ("Slope", lambda value: number(value) or NOT_IDENTIFIED),
            "std_err": ("std err", number),
            "lower": ("[0.025", number),
            "upper": ("0.975]", number),
        }
        notes = [
            Note("formula", f"Model: {fit.rows.terms.text}"),
            Note("errors", f"Standard errors: {fit.errors.label}."),
        ]
        if fit.errors.kind not in ("CR3", "HC3", "jackknife"):
            text = "These intervals tend to be too narrow; those of cov_type='CR3' cover better."
            notes.append(Note("narrow_intervals", text))
        notes.append(set_aside_note(fit.rows.set_aside))
        if not fit.solution.converged:
            notes.append(Note("not_converged", "Not converged, and not the estimates."))
        panel = frame_panel(self.table, formats, stub=self.by.capitalize())
        return Table(f"Decay with distance, by {self.by}", [panel], notes)

    def _record(self) -> dict[str, Any]:
        return {"fit": record_of(self.results), "by": self.by}


@reads("local_decay")
def _read(record: dict[str, Any], namespace: Mapping[str, object]) -> LocalDecay:
    return LocalDecay(read_gravity(record["fit"], namespace), record["by"])


@frames.takes_frames()
def local_decay(
    data: pd.DataFrame,
    flow: str | None = None,
    *,
    by: str = "origin",
    distance: str = "distance",
    controls: str | list[str] | None = None,
    origin: str = "origin",
    destination: str = "destination",
    cov_type: str = "HC1",
) -> LocalDecay:
    """Estimate how fast flows fall with distance from each origin, or to each destination.

    Parameters
    ----------
    data : DataFrame
        A row for each flow, zeros included.
    flow : str, optional
        The column of flows. By default ``flow`` or ``migrants``.
    by : {"origin", "destination"}
        The end whose zones each get a slope.
    distance : str
        The column of distances.
    controls : str or list of str, optional
        Further columns, such as contiguity, each with one coefficient for all zones.
    origin, destination : str
        The columns of zones.
    cov_type : str
        As in :meth:`GravityModel.fit`. The default is quick, but its intervals are too narrow.
        Prefer ``"CR3"`` up to a few hundred zones.

    Returns
    -------
    LocalDecay

    Notes
    -----
    One Poisson model is fitted, with log mean o_i + g_j + β_i ln d_ij, so that every outflow and
    inflow is reproduced.

    References
    ----------
    Fotheringham, A. S. (1981). Spatial structure and distance-decay parameters. Annals of the
    Association of American Geographers 71(3), 425-436.

    Examples
    --------
    >>> import migstats as ms
    >>> local = ms.local_decay(ms.datasets.canada_1971.load_pandas().data, by="destination")
    >>> print((local.table["slope"] < 0).sum())
    10
    """
    check_choice("by", by, _ENDS)
    flow = flow_column(check_frame(data), flow)
    others = as_list(controls)
    given = {"origin": origin, "destination": destination, "distance": distance}
    for role, name in [*given.items(), *(("controls", name) for name in others)]:
        column(data, name, role)
    slopes = f"C({as_code(given[by])}):np.log({as_code(distance)})"
    terms = " + ".join([slopes, *map(as_code, others)])
    formula = f"{as_code(flow)} ~ {terms} | {as_code(origin)} + {as_code(destination)}"
    model = GravityModel.from_formula(
        formula, data, origin=origin, destination=destination, eval_env={}
    )
    return LocalDecay(model.fit(cov_type=cov_type), by)
