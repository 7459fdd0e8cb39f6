"""The model-comparison report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._support.errors import InputError, InputTypeError
from .._support.files import FilePath, check_not_an_input, replacing
from .._support.messages import plural
from .._support.options import as_list, check_choice
from .._support.progress import showing_progress
from .._support.warnings import warn
from ..data import frames
from ..formula.names import EvalEnv, caller_namespace
from ..io.companions import Companion
from ..io.flows import read_flows
from ..models.dynamics.system.observed import TIMINGS
from . import loglinear, spatial
from .categories import by_category
from .doubts import warn_of_doubts
from .gravity import ESTIMATORS, gravity
from .hidden import fill, filled_data, hidden_counts
from .inputs import ENDS, Choices, Inputs, gather, is_path
from .outlook import outlook
from .overview import describe
from .own_fits import fit_formulas, formula_data, named_models
from .own_models import own_models
from .page import Page
from .populations import Population
from .stocks import at_last_date, describe_stocks

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

# The key in a frame's attrs under which the command line hands on its reader's warnings.
READING_WARNINGS = "reading_warnings"


def _default_title(inputs: Inputs) -> str:
    """Such as "Migration between 10 zones, 1971 to 2022"."""
    subject = "Migrant stocks in" if inputs.stocks else "Migration between"
    title = f"{subject} {plural(len(inputs.zones), 'zone')}"
    if len(inputs.dates) > 1:
        return f"{title}, {inputs.dates[0]} to {inputs.dates[-1]}"
    return f"{title}, {inputs.dates[0]}" if len(inputs.dates) else title


def _given_twice(column: str, table: str) -> InputError:
    return InputError(f"{column}= names a column of the flows. Give it or {table}=, not both.")


def _models(page: Page, inputs: Inputs, estimator: str) -> None:
    with page.section("Log-linear models"):
        richest = loglinear.compare(page, inputs)
    with page.section("Push, pull and affinity"), page.if_possible("the effects"):
        loglinear.effects_of(page, inputs, richest)
    if inputs.pairs is None:
        page.omit(
            "gravity models, the laws of spatial interaction and effective distances",
            "No distances were given. Give a file of them (--distances) or of boundaries "
            "(--boundaries), or name their column in the flows (--distance-column).",
        )
    else:
        with page.section("Gravity models"), page.if_possible("the gravity models"):
            gravity(page, inputs, estimator)
        with page.section("Laws of spatial interaction"), page.if_possible("the laws"):
            spatial.laws(page, inputs)
    with page.section("Neighbouring flows"):
        spatial.neighbours(page, inputs)


def _analyse_stocks(page: Page, inputs: Inputs, estimator: str) -> None:
    latest = at_last_date(inputs)
    with page.section("Where people live"):
        describe_stocks(page, inputs, latest)
    if min(latest.moves[end].nunique() for end in ENDS) < 2:
        page.omit("the models", "They need two origins and two destinations or more.")
        return
    with page.if_possible("the models"):
        _models(page, latest, estimator)


def _analyse(page: Page, inputs: Inputs, timing: str, estimator: str) -> None:
    with page.section("Gains, losses and flows"):
        indices = describe(page, inputs)
    with page.section("Who moves"):
        by_category(page, inputs)
    _models(page, inputs, estimator)
    with page.section("Outlook"):
        outlook(page, inputs, indices, timing)


@frames.takes_frames(flows=frames.table)
def write_report(
    flows: FilePath | pd.DataFrame,
    path: FilePath = "report.html",
    *,
    models: Mapping[str, Any] | Sequence[Any] | str | None = None,
    population: FilePath | Population | None = None,
    distances: FilePath | pd.DataFrame | None = None,
    boundaries: FilePath | GeoDataFrame | None = None,
    zone: str | None = None,
    zone_names: str | None = None,
    distance_column: str | None = None,
    population_column: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    estimator: str = "poisson",
    timing: str = "middle",
    duplicates: str = "raise",
    hidden_below: int | None = None,
    hidden: str = "nan",
    stocks: bool = False,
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
    eval_env: EvalEnv = 0,
    **reading: Any,
) -> Path:
    """Write one self-contained page of findings about the flows, and the models behind them.

    Parameters
    ----------
    flows : str, path or DataFrame
        A file for :func:`read_flows`, a long frame or a matrix. Its columns ``pop_origin``,
        ``pop_destination``, ``distance``, ``d_min``, ``d_max`` and ``contiguity`` or
        ``border`` are used if it has them.
    path : str or path
        The page. An existing one is replaced only once the new one is whole.
    models : mapping, optional
        Your own models by name, which then come first: gravity formulas, fitted results, or both.
        A formula may use any column of the flows, and ``distance``, ``pop_origin`` and
        ``pop_destination`` if those were given. It is fitted by Poisson, or by least squares if
        its left side is a log.
    population : str, path, Series or DataFrame, optional
        By zone, or by zone and period. It adds rates, and the outlook for each population.
    distances : str, path or DataFrame, optional
        A matrix with origins in rows, or origin, destination and distance. It adds the gravity
        family.
    boundaries : str, path or GeoDataFrame, optional
        It adds maps and the whole gravity family, and needs the extra ``geo``.
    zone : str, optional
        The boundaries' column of labels. By default, the one that matches the flows.
    zone_names : str, optional
        The boundaries' column of names to print. By default it is found, if the zones are codes.
    distance_column : str, optional
        The flows' column of distances.
    population_column : str or list of str, optional
        The flows' column of the origins' populations, and perhaps that of the destinations'.
    by : str or list of str, optional
        Columns of categories. Ages, and text that tells a pair's rows apart, are found anyway.
    estimator : {"poisson", "min_chi2"}
        For the gravity models' errors, residuals and maps. The second is Poulain and Pumain's,
        which has a table in any case.
    timing : {"middle", "start", "end"}
        When, in its period, each population was counted.
    duplicates : {"raise", "sum"}
        What to do with several rows for a pair and period that no category tells apart.
    hidden_below : int, optional
        Counts under this were hidden. They are filled by :func:`fill_suppressed`, from effects of
        the zones and from any distances.
    hidden : {"nan", "absent", "zero"}
        How those counts appear in the flows.
    stocks : bool
        The figures are people at a date, such as refugees or residents by birthplace. The dates
        are then compared but never added, the tables and models describe the last, and there is
        no net migration or outlook.
    title : str, optional
        The page's heading. By default, it gives the number of zones and the periods.
    progress : bool, optional
        Show each step. By default, on a terminal.
    population_decimal, distances_decimal : {".", ","}, optional
        That file's decimal mark. By default, the one that its numbers show, or else ``decimal``.
    population_sep, distances_sep, population_encoding, distances_encoding : str, optional
        That file's separator and encoding.
    population_sheet, distances_sheet : str or int, optional
        The sheet of that workbook, or the file in that zip archive.
    eval_env : int, mapping or EvalEnvironment
        Where the formulas find other names.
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
    if hidden != "nan" and hidden_below is None:
        raise InputError("hidden= says how hidden counts appear. Give hidden_below= too.")
    check_choice("stocks", stocks, (False, True))
    check_choice("timing", timing, TIMINGS)
    check_choice("duplicates", duplicates, ("raise", "sum"))
    check_choice("population_decimal", population_decimal, (None, ".", ","))
    check_choice("distances_decimal", distances_decimal, (None, ".", ","))
    check_choice("estimator", estimator, ESTIMATORS)
    named = Choices(zone, zone_names, distance_column, as_list(population_column), as_list(by))
    if named.populations and population is not None:
        raise _given_twice("population_column", "population")
    if distance_column and distances is not None:
        raise _given_twice("distance_column", "distances")
    if zone_names is not None and boundaries is None:
        raise InputError("zone_names= names a column of the boundaries. Give boundaries= too.")
    own = {
        "population": (population_decimal, population_sep, population_encoding, population_sheet),
        "distances": (distances_decimal, distances_sep, distances_encoding, distances_sheet),
    }
    opening = {role: Companion(role, reading.get("decimal"), *own[role]) for role in own}
    check_not_an_input(path, flows, population, distances, boundaries)
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page. End {path} in .html.")
    if set(reading) - {"decimal"} and not is_path(flows):
        raise InputTypeError(f"{', '.join(reading)}= is unknown, or only for reading a file.")
    own_given = {} if models is None else named_models(models)
    namespace = caller_namespace(eval_env)
    page = Page()
    with showing_progress("writing the report", progress), replacing(path) as stream:
        with page.section("Findings", "reading"):
            data: pd.DataFrame = read_flows(flows, **reading) if is_path(flows) else flows
            inputs = gather(data, population, distances, boundaries, named, duplicates, opening)
            inputs = replace(inputs, stocks=stocks)
            # An account opens with its source.
            source = data.attrs.get("account", "").partition("\n")[0]
            page.doubt(*data.attrs.get(READING_WARNINGS, ()))
            warn_of_doubts(data, inputs, source)
        if hidden_below is not None:
            with page.section("Hidden counts"):
                plain = gather(
                    data, None, None, None, replace(named, zone_names=None), duplicates, opening
                )
                filled = fill(plain, inputs, hidden_below, hidden)
                hidden_counts(page, filled, hidden_below, not stocks or inputs.periods is None)
                whole = filled_data(filled, plain.rows)
                # The columns now have their usual names.
                named = replace(named, distance=None, populations=())
                inputs = gather(
                    whole, population, distances, boundaries, named, duplicates, opening
                )
                inputs = replace(inputs, stocks=stocks)
        if own_given:
            with page.section("Your models"):
                rows = formula_data(inputs, data.attrs.get("renamed", {}))
                own_models(page, fit_formulas(own_given, rows, namespace))
        if stocks:
            _analyse_stocks(page, inputs, estimator)
        else:
            _analyse(page, inputs, timing, estimator)
        size = f"{plural(len(data), 'row')} for {plural(len(inputs.zones), 'zone')}."
        account = data.attrs.get("account", size).split("\n")
        page.folded_items("How the data were read", [*account, *inputs.notes])
        stream.write(page.finished(title or _default_title(inputs), source).encode())
    for text, category in page.cautions.items():
        warn(text, category)
    return Path(path)
