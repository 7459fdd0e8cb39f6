"""Bringing the filled cells to an office's published totals."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.messages import names, quote, some
from ...._support.warnings import DataWarning, warn
from ....base.scenarios import Margins
from ....data.labels import encode, recode
from ....numerics.arrays import Bools, Floats, Ints
from ....numerics.bounded_scaling import GroupTotals, scale_within_bounds
from ....numerics.cells import locate
from ....tables.panel import count

# A total is met if it is within this many moves, or within this share.
_SLACK = 0.01
_RELATIVE_SLACK = 1e-7
UNMET_COLUMNS = ["end", "zone", "total", "filled"]


def _groups(data: pd.DataFrame, totals: pd.Series) -> Ints:
    """Each row's place among the totals, or one past the last if it has none."""
    row_keys = np.zeros(len(data), dtype=np.intp)
    total_keys = np.zeros(len(totals), dtype=np.intp)
    for level, name in enumerate(totals.index.names):
        own, labels = encode(totals.index.get_level_values(level).to_series())
        total_keys = total_keys * (len(labels) + 1) + own + 1
        row_keys = row_keys * (len(labels) + 1) + recode(*encode(data[name]), labels) + 1
    if len(np.unique(total_keys)) < len(totals):
        raise InputError(f"The totals of {quote(totals.index.names[0])} repeat a zone. Give one.")
    order = np.argsort(total_keys)
    return np.append(order, len(totals))[locate(total_keys[order], row_keys)]


def meet_totals(
    data: pd.DataFrame,
    margins: Margins,
    flows: Floats,
    hidden: Bools,
    bounds: tuple[int, Floats],
) -> tuple[Floats, pd.DataFrame]:
    """The hidden flows once scaled, and the totals that they miss.

    ``flows`` is on all the rows: filled where hidden, NaN where unknown, and 0 where not counted.
    """
    least, greatest = bounds
    floor = np.where(hidden, least, flows)
    remainders = []
    for (end, *_), totals in margins.items():
        groups = _groups(data, totals)
        size = len(totals) + 1
        if not (groups < len(totals)).any():
            raise InputError(
                f"No total of {quote(end)} is of a zone in the data. Label them alike."
            )
        given = np.append(totals.to_numpy(dtype=float, na_value=np.nan), np.nan)
        remainder = GroupTotals(groups[hidden], given - np.bincount(groups, floor, size))
        free = hidden & np.isnan(remainder.totals)[groups]
        if free.any():
            warn(
                f"The {end} {names(data[end][free].unique())} has no total, or has unknown flows "
                "besides the hidden ones, so its fills rest on the model alone.",
                DataWarning,
            )
        remainders.append(remainder)
    above = scale_within_bounds(flows[hidden] - least, greatest - least, remainders)

    rows = []
    for ((end, *_), totals), remainder in zip(margins.items(), remainders, strict=True):
        gaps = (remainder.sums(above) - remainder.totals)[:-1]
        missed = np.abs(gaps) > np.maximum(_SLACK, _RELATIVE_SLACK * totals.to_numpy(dtype=float))
        for (zone, total), gap in zip(totals[missed].items(), gaps[missed], strict=True):
            rows.append([end, zone, float(total), float(total + gap)])
    unmet = pd.DataFrame(rows, columns=UNMET_COLUMNS)
    worst = np.argsort(-np.abs((unmet["filled"] - unmet["total"]).to_numpy(dtype=float)))
    return least + above, unmet.iloc[worst].reset_index(drop=True)


def unmet_text(unmet: pd.DataFrame) -> str:
    listed = some(
        f"the {x.end} {quote(x.zone)} ({count(round(x.filled, 1))} for {count(x.total)})"
        for x in unmet.itertuples()
    )
    return (
        f"Some totals cannot be met by counts under the threshold: {listed}. See unmet. Check "
        "that the totals cover the same moves as the table, and that both ends add up alike."
    )
