"""Filling hidden counts from a censored gravity model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.messages import names, plural, quote
from ...._support.options import check_choice
from ...._support.progress import showing_progress
from ...._support.warnings import DataWarning, InferenceWarning, recording, warn, warn_not_converged
from ....base.scenarios import Margins, Totals, read_totals
from ....data import frames
from ....data.columns import check_flows, check_frame, column, numbers
from ....data.labels import encode, recode
from ....formula.names import EvalEnv, caller_namespace
from ....formula.parsing import Formula, column_name, parse, syntax
from ....numerics.arrays import Floats
from ....numerics.cells import locate
from ....numerics.censoring import HiddenCells
from ..building import UNKNOWN, RowOptions, read_sample
from ..decay import USAGE
from ..estimation import Estimator, GravitySolution, solve, solve_censored
from ..sample import Sample
from .absent import absent_rows
from .marking import (
    MARKS,
    Thresholds,
    hidden_cells,
    least_count,
    thresholds_of,
    warn_of_other_threshold,
)
from .results import FilledFlows
from .totals import UNMET_COLUMNS, meet_totals, unmet_text

# The slopes of the summary are shown to four decimals.
_POISSON = Estimator(tol=1e-6)
_NO_TOTALS = (
    "Without totals, the fills rest on the shape of the negative binomial, and intervals from the "
    "filled table may be far too narrow. Give origin_totals= and destination_totals= if they are "
    "published."
)


def _with_absent_rows(
    formula: Formula,
    data: pd.DataFrame,
    namespace: Mapping[str, object],
    options: RowOptions,
    pairs: pd.DataFrame | None,
    margins: Margins,
) -> pd.DataFrame:
    """A zone that has a total, but no row at all, gets its rows too."""
    # The whole table is read again, and any warning is given then.
    with recording():
        sample, _ = read_sample(formula, data, namespace, options)
    with_totals = [totals.index.get_level_values(0) for totals in margins.values()]
    added = absent_rows(sample, pairs, pd.Index([x for own in with_totals for x in own]).unique())
    for name in sample.terms.recipe.sample.columns:
        lacking = np.flatnonzero(added[name].isna())
        if len(lacking):
            raise InputError(
                f"No row gives {quote(name)} for {plural(len(lacking), 'absent cell')}, such as "
                f"{' to '.join(map(str, added[list(sample.terms.ends)].iloc[lacking[0]]))}. Give "
                "pairs=, or list every pair with migstats.pair_table and pass hidden='zero'."
            )
    return pd.concat([data, added], ignore_index=True) if len(added) else data


def _log_means(sample: Sample, solution: GravitySolution) -> Floats:
    """A level without a published move gets the lowest effect, by which to share out its total."""
    logs = np.empty(len(sample.y))
    with np.errstate(divide="ignore"):
        logs[solution.kept] = np.log(solution.mu)
    lost = ~solution.kept
    index = sample.index.take(lost)
    own = sample.regressors.take(lost).log_mean(solution.slopes)
    for term, keys, effects in zip(sample.effects, solution.keys, solution.effects, strict=True):
        own += np.append(effects, effects.min())[locate(keys, index.keys(term))]
    logs[lost] = own
    return logs


def _slopes(sample: Sample, solution: GravitySolution) -> Floats:
    slopes = sample.regressors.natural(solution.slopes)[0]
    return slopes if solution.converged else np.full(len(slopes), np.nan)


def _censored_fills(sample: Sample, cells: HiddenCells) -> tuple[Floats, GravitySolution, Floats]:
    """The expected counts, the censored fit, and the Poisson slopes with zeros in their place."""
    is_hidden = cells.kinds >= 0
    start = solve(sample, _POISSON)[0]
    with_zeros = _slopes(sample, start)
    least = cells.intervals[0][0]
    if least:
        # A hidden cell then holds someone, so it keeps its zones' effects finite.
        sample = replace(sample, y=np.where(is_hidden, least, sample.y))
        start = solve(sample, _POISSON)[0]
    solution = solve_censored(sample, cells, start)
    if not solution.converged:
        remedy = "Simplify the formula."
        warn_not_converged("The censored model", solution.iterations, remedy=remedy)
    return cells.expected(_log_means(sample, solution), solution.alpha), solution, with_zeros


def _counted_flows(sample: Sample, published: Floats, filled: Floats) -> Floats:
    """On all the rows, as a total counts them: rows of totals and an excluded diagonal are 0."""
    data = sample.data
    flows = published.copy()
    flows[sample.used] = filled
    others = np.flatnonzero(~sample.used)
    labels = zip(sample.terms.ends, sample.labels, strict=False)
    origins, destinations = (recode(*encode(data[end].iloc[others]), own) for end, own in labels)
    is_counted = (origins >= 0) & (destinations >= 0)
    if sample.terms.diagonal == "exclude" and sample.labels[0].equals(sample.labels[1]):
        is_counted &= origins != destinations
    flows[others[~is_counted]] = 0
    return flows


@frames.takes_frames()
def fill_suppressed(
    formula: str,
    data: pd.DataFrame,
    below: Thresholds = 20,
    origin_totals: Totals | None = None,
    destination_totals: Totals | None = None,
    *,
    hidden: str | Sequence[str] = "nan",
    least: int | None = None,
    pairs: pd.DataFrame | None = None,
    origin: str = "origin",
    destination: str = "destination",
    time: str | None = None,
    diagonal: str = "exclude",
    eval_env: EvalEnv = 0,
) -> FilledFlows:
    """Fill the small counts that an office has hidden, each with its expected value.

    A negative binomial gravity model is fitted, in which a hidden cell is known only to be under
    the threshold. The fills are then scaled to any totals, and stay under the threshold.

    Parameters
    ----------
    formula : str
        A gravity formula with the column of flows on its left, such as
        ``"migrants ~ np.log(distance) | origin + destination"``.
    data : DataFrame
        A long frame.
    below : int, str or mapping
        Counts under this are hidden. It may be a column, or a mapping from periods.
    origin_totals, destination_totals : Series, DataFrame or dict, optional
        Each zone's published outflow and inflow, perhaps by period, hidden moves included. They
        leave out moves within the zone, unless ``diagonal="include"``.
    hidden : {"nan", "absent", "zero"}, or a list of these
        How the hidden cells appear: as NaN flows, as cells without a row, or as zeros.
    least : int, optional
        The least that a hidden cell may hold. By default 1 if the table has published zeros, and
        otherwise 0.
    pairs : DataFrame, optional
        Both ends, and traits such as distance, for pairs that have no row. Traits of zones, and
        those that another period or the other direction gives, are found without it.
    origin, destination, time, diagonal, eval_env : optional
        As in :meth:`GravityModel.from_formula`.

    Returns
    -------
    FilledFlows

    Examples
    --------
    >>> import numpy as np
    >>> import migstats as ms
    >>> data = ms.datasets.canada_1971.load_pandas().data
    >>> totals = data.groupby("origin")["migrants"].sum()
    >>> data["migrants"] = data["migrants"].where(data["migrants"] >= 500)
    >>> formula = "migrants ~ np.log(distance) | origin + destination"
    >>> filled = ms.fill_suppressed(formula, data, below=500, origin_totals=totals)
    >>> print(round(filled.data["migrants"].sum()) == totals.sum())
    True
    """
    marks = [hidden] if isinstance(hidden, str) else list(hidden)
    for mark in marks or [""]:
        check_choice("hidden", mark, MARKS)
    check_choice("diagonal", diagonal, ("exclude", "include"))
    parsed = parse(formula, USAGE)
    flow = column_name(syntax(parsed.response))
    if flow is None:
        raise InputError(f"{parsed.response} is no column. Put the flows themselves on the left.")
    data = check_frame(data)
    ends = [origin, destination]
    namespace = caller_namespace(eval_env)
    options = RowOptions(origin, destination, time, diagonal)
    n_given = len(data)
    margins: Margins = {}
    if origin_totals is not None or destination_totals is not None:
        margins = read_totals(data, ends, origin_totals, destination_totals)
    if "absent" in marks:
        data = _with_absent_rows(parsed, data, namespace, options, pairs, margins)
    flows = numbers(column(data, flow), f"Column {quote(flow)}")
    is_marked = (np.isnan(flows) & ("nan" in marks)) | ((flows == 0) & ("zero" in marks))
    is_marked[n_given:] = True
    published = np.where(is_marked, np.nan, flows)

    with showing_progress("filling the hidden counts"):
        with_zeros = data.assign(**{flow: np.where(is_marked, 0.0, flows)})
        sample, _ = read_sample(parsed, with_zeros, namespace, options)
        check_flows(sample.y, f"Column {quote(flow)}", sample.describe)
        is_hidden = is_marked & sample.used
        if not is_hidden.any():
            raise InputError(
                f"No cell is hidden as {names(marks)}. Say how the hidden counts appear, with "
                "hidden='nan', 'absent' or 'zero'."
            )
        thresholds = thresholds_of(below, data, sample.time)
        warn_of_other_threshold(published[sample.used], thresholds[sample.used])
        least = least_count(least, published[sample.used], int(is_hidden.sum()))
        cells = hidden_cells(data, is_hidden, thresholds, least, ends)
        modelled = is_hidden[sample.used]
        fills, censored, zero_slopes = _censored_fills(
            sample, replace(cells, kinds=cells.kinds[sample.used])
        )
        y = sample.y.copy()
        y[modelled] = fills
        counted = _counted_flows(sample, published, y)

        cautions = []
        unmet = pd.DataFrame(columns=UNMET_COLUMNS)
        if not margins:
            cautions.append(_NO_TOTALS)
            y[~censored.kept] = 0
            n_empty = int(np.count_nonzero(modelled & ~censored.kept))
            if n_empty:
                cautions.append(
                    f"The zones or levels of {plural(n_empty, 'hidden cell')} have no published "
                    "move, so the best estimate of those cells is 0. Only totals can improve on it."
                )
        else:
            bounds = least, thresholds[is_hidden] - 1
            y[modelled], unmet = meet_totals(data, margins, counted, is_hidden, bounds)
            cautions += [unmet_text(unmet)] if len(unmet) else []

        as_unknown = sample.keep(~modelled, UNKNOWN)
        as_filled = replace(sample, y=y)
        slopes = {
            "zeros": zero_slopes,
            "unknown": _slopes(as_unknown, solve(as_unknown, _POISSON)[0]),
            "filled": _slopes(as_filled, solve(as_filled, _POISSON)[0]),
            "censored": _slopes(sample, censored),
        }
    for text in cautions:
        warn(text, DataWarning if len(unmet) else InferenceWarning)
    # A marked cell that the model could not use is unknown, unless it is on the diagonal.
    filled = np.where(np.isnan(counted), np.nan, flows)
    filled[sample.used] = y
    record = {
        "data": data.assign(**{flow: filled}),
        "flow": flow,
        "kinds": cells.kinds,
        "intervals": list(cells.intervals),
        "formula": sample.terms.text,
        "alpha": censored.alpha,
        "converged": censored.converged,
        "slopes": pd.DataFrame(slopes, list(sample.terms.names)),
        "unmet": unmet,
        "nobs": len(y),
        "total": float(y.sum()),
        "set_aside": sample.set_aside,
        "cautions": cautions,
    }
    return FilledFlows(record)
