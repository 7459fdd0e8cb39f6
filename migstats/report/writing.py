"""The model-comparison report."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._files import FilePath, replacing
from ..core import frames
from ..core.messages import plural
from ..core.options import check_choice
from ..core.progress import Progress
from ..core.warnings import warn
from ..io.companions import Companion
from ..io.flows import read_flows
from ..system.observed import TIMINGS
from . import dependence, sections
from .inputs import Population, gather, is_path
from .laws import laws
from .page import Page
from .spatial_lag import knows_neighbours, spatial_lag

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


def check_not_an_input(path: FilePath, *inputs: object) -> None:
    files = [Path(x).expanduser().resolve() for x in inputs if is_path(x)]
    if Path(path).expanduser().resolve() in files:
        raise ValueError(f"{path} is one of the inputs. Write to another file.")


def default_title(flows: FilePath | pd.DataFrame) -> str:
    return f"Migration flows: {Path(flows).name}" if is_path(flows) else "Migration flows"


@frames.takes_frames(flows=frames.table)
def write_report(
    flows: FilePath | pd.DataFrame,
    path: FilePath = "report.html",
    *,
    population: FilePath | Population | None = None,
    distances: FilePath | pd.DataFrame | None = None,
    boundaries: FilePath | GeoDataFrame | None = None,
    zone: str | None = None,
    timing: str = "middle",
    duplicates: str = "raise",
    title: str | None = None,
    progress: bool | None = None,
    population_decimal: str | None = None,
    population_sep: str | None = None,
    population_encoding: str | None = None,
    population_sheet: str | int | None = None,
    distances_decimal: str | None = None,
    distances_sep: str | None = None,
    distances_encoding: str | None = None,
    distances_sheet: str | int | None = None,
    **reading: Any,
) -> Path:
    """Write one self-contained page that describes the flows and compares models of them.

    Parameters
    ----------
    flows : str, path or DataFrame
        A file for :func:`read_flows`, a long frame or a matrix. Its columns ``pop_origin``,
        ``pop_destination``, ``distance``, ``d_min``, ``d_max`` and ``contiguity`` are used if
        it has them.
    path : str or path
        The page. An existing one is replaced only once the new one is whole.
    population : str, path, Series or DataFrame, optional
        By zone, or by zone and period. It adds per-capita effects and a projection.
    distances : str, path or DataFrame, optional
        A matrix with origins in rows, or origin, destination and distance. It adds the gravity
        family.
    boundaries : str, path or GeoDataFrame, optional
        It adds maps and the whole gravity family, and needs the extra ``geo``.
    zone : str, optional
        The boundaries' column of labels. By default, the one that matches the flows.
    timing : {"middle", "start", "end"}
        When, in its period, each population was counted.
    duplicates : {"raise", "sum"}
        What to do with several rows for a pair and period, such as one for each age.
    title : str, optional
        The page's heading. By default, it names the file of flows.
    progress : bool, optional
        Show each step. By default, on a terminal.
    population_decimal, distances_decimal : {".", ","}, optional
        That file's decimal mark. By default, the one that its numbers show, or else ``decimal``.
    population_sep, distances_sep, population_encoding, distances_encoding : str, optional
        That file's separator and encoding.
    population_sheet, distances_sheet : str or int, optional
        The sheet of that workbook, or the file in that zip archive.
    **reading
        Arguments of :func:`read_flows`, such as ``rows=`` and ``sheet=``.

    Returns
    -------
    Path
        The page that was written.

    Examples
    --------
    >>> import migstats as ms
    >>> data = ms.datasets.canada_1971.load_pandas().data
    >>> ms.write_report(data, "canada.html", progress=False).name
    'canada.html'
    """
    check_choice("timing", timing, TIMINGS)
    check_choice("duplicates", duplicates, ("raise", "sum"))
    check_choice("population_decimal", population_decimal, (None, ".", ","))
    check_choice("distances_decimal", distances_decimal, (None, ".", ","))
    own = {
        "population": (population_decimal, population_sep, population_encoding, population_sheet),
        "distances": (distances_decimal, distances_sep, distances_encoding, distances_sheet),
    }
    opening = {role: Companion(role, reading.get("decimal"), *own[role]) for role in own}
    check_not_an_input(path, flows, population, distances, boundaries)
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"The report is a web page. End {path} in .html.")
    if set(reading) - {"decimal"} and not is_path(flows):
        raise TypeError(f"{', '.join(reading)}= is unknown, or only for reading a file.")
    step = Progress(progress)
    page = Page(title or default_title(flows), step)
    try:
        with replacing(path) as stream:
            with page.section("What was read"):
                data: pd.DataFrame = read_flows(flows, **reading) if is_path(flows) else flows
                inputs = gather(data, population, distances, boundaries, zone, duplicates, opening)
                size = f"{plural(len(data), 'row')} for {plural(len(inputs.zones), 'zone')}."
                page.items([*data.attrs.get("account", size).split("\n"), *inputs.notes])
            with page.section("Descriptive indices"):
                sections.describe(page, inputs)
            with page.section("Log-linear models"):
                richest = sections.compare(page, inputs)
            with page.section("Effects"), page.if_possible("the effects"):
                sections.effects_of(page, inputs, richest)
            if inputs.pairs is not None:
                with page.section("Gravity models"), page.if_possible("the gravity models"):
                    sections.gravity(page, inputs)
                    with page.if_possible("Moran's test"):
                        dependence.moran(page, inputs)
            if inputs.pairs is not None:
                with page.section("Laws of spatial interaction"), page.if_possible("the laws"):
                    laws(page, inputs)
            if knows_neighbours(inputs):
                with page.section("Spatial lag models"), page.if_possible("the spatial lags"):
                    spatial_lag(page, inputs)
            if inputs.population is not None:
                with page.section("Projection"), page.if_possible("the projection"):
                    sections.projection(page, inputs, timing)
            stream.write(page.finished().encode())
    finally:
        step("")
    for text, category in page.cautions.items():
        warn(text, category)
    return Path(path)
