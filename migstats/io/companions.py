"""The files that go with a table of flows: populations, distances and boundaries."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._extras import require
from .._files import FilePath
from ..core.messages import names
from ..core.warnings import recording
from ..numerics.arrays import Floats, Ints
from . import numbers, words
from .account import Account
from .flows import read_flows
from .labels import clean, reconcile
from .sheet import Sheet
from .sources import frame_sheet, is_over_limit, open_sheets

_SHAPES = "Give a column of zones, then one of populations, with periods in a column or across."


def _own_advice(error: ValueError) -> str:
    """The arguments that open a file of flows do not apply to the files beside it."""
    text = re.sub(r"Give encoding=, or save", "Save", str(error))
    return re.sub(r"Check the quotes, or give sep=\.|Check sep=\.", "Save it as CSV.", text)


def _figures(sheet: Sheet, cells: Ints, decimal: str | None) -> Floats:
    values = sheet.values[cells.ravel()]
    decimal = decimal or numbers.proven_decimal(values)
    decimal = decimal or numbers.likely_decimal(values, sheet.separator)
    if decimal is None and (either := numbers.doubtful(values)):
        raise ValueError(f"{either[0]!r} may have decimals or thousands. Give decimal=.")
    return numbers.to_numbers(values, decimal or ".").reshape(cells.shape)


def _population(sheet: Sheet, zones: pd.Index, decimal: str | None) -> pd.Series | pd.DataFrame:
    columns = []
    for codes in sheet.codes.T[:10]:
        texts = sheet.texts(codes)
        tidy = clean(texts)[0]
        known = {str(zone): zone for zone in zones}
        spelt = reconcile(known, tidy.values())
        known |= {spelt[name]: zone for name, zone in known.items() if name in spelt}
        matched = [known.get(spelt.get(tidy[x], tidy[x])) for x in texts]
        columns.append(pd.Series(matched, dtype=object))
    own = int(np.argmax([labels.nunique() for labels in columns]))
    if len(lacking := zones[~zones.isin(columns[own])]):
        raise ValueError(f"It lacks the zone {names(lacking)}. Add it, spelt as in the flows.")
    rows = np.flatnonzero(columns[own].notna())
    filled = np.count_nonzero(sheet.codes[: rows[0]], axis=1)
    titles = sheet.row(int(filled.argmax())) if len(filled) else [""] * sheet.codes.shape[1]
    free = [k for k in range(len(titles)) if k != own and not words.says(words.CODE, titles[k])]
    free = [
        k
        for k in free
        if any(map(numbers.is_number, sheet.texts(sheet.codes[rows[:200], k])))
        or words.says(words.TIME, titles[k])
    ]
    times = [k for k in free if words.says(words.TIME, titles[k])][:1]
    dated = [k for k in free if words.period_in(titles[k])]
    index = pd.Index(columns[own][rows].tolist())
    if len(dated) > 1:
        values = _figures(sheet, sheet.codes[rows][:, dated], decimal)
        return pd.DataFrame(values, index, words.periods_of([titles[k] for k in dated]))
    free = [k for k in free if k not in times]
    if len(people := [k for k in free if words.says(words.PEOPLE, titles[k])] or free) != 1:
        raise ValueError(f"Which of {names(titles, 8)} is the population? {_SHAPES}")
    series = pd.Series(_figures(sheet, sheet.codes[rows, people[0]], decimal), index)
    if times:
        series.index = pd.MultiIndex.from_arrays([index, sheet.texts(sheet.codes[rows, times[0]])])
    if len(repeated := series.index[series.index.duplicated()]):
        raise ValueError(f"It repeats {names(repeated, 1)}. {_SHAPES}")
    return series.unstack() if times else series


def read_population(
    source: FilePath | pd.DataFrame, zones: pd.Index, decimal: str | None
) -> pd.Series | pd.DataFrame:
    """The populations of these zones, from a frame or a file's first sheet. Periods are text."""
    framed = isinstance(source, pd.DataFrame)
    try:
        if framed:
            return _population(frame_sheet(source), zones, decimal)
        load = next(iter(open_sheets(source, None, None, None, Account()).values()))
        return _population(load(), zones, decimal)
    except ValueError as error:
        name = "The population" if framed else Path(source).name
        raise ValueError(f"{name}: {_own_advice(error)}") from None


def read_distances(path: FilePath, decimal: str | None) -> pd.DataFrame:
    """A long frame with a ``distance``. A matrix need not say its direction if it is symmetric."""
    # A long table's column is never left to read_flows, which would prefer one of migrants.
    attempts: list[dict[str, Any]] = [{"flow": "distance"}, {"flow": 2}, {"layout": "matrix"}]
    attempts.append({"layout": "matrix", "rows": "origin"})
    faults = []
    for options in attempts:
        try:
            with recording():
                frame = read_flows(path, decimal=decimal, totals=[], time=False, **options)
        except ValueError as error:
            if is_over_limit(error) or re.search("damaged|as UTF-8|never closes", str(error)):
                raise ValueError(_own_advice(error)) from None
            faults.append(error)
            continue
        if options.get("flow") == 2 and frame.shape[1] > 3:
            continue
        if "rows" in options:
            matrix = frame.pivot(index="origin", columns="destination", values="flow")
            if ((matrix - matrix.T).abs() > 1e-6 * matrix).any(axis=None):
                break
        return frame.rename(columns={"flow": "distance"})
    if "decimal=" in str(faults[0]):
        raise faults[0]
    raise ValueError(
        f"{Path(path).name} needs the columns origin, destination and distance, or a matrix that "
        "is symmetric or has 'origin' in its corner."
    )


def read_boundaries(path: FilePath) -> Any:
    geopandas = require("geopandas", "geo", "Reading boundaries")
    if not Path(path).exists():
        raise FileNotFoundError(f"There is no file {path}. Check its name and its folder.")
    fault = ValueError(f"{path} is not a map. Give GeoJSON, a GeoPackage or a shapefile.")
    try:
        shapes = geopandas.read_file(Path(path))
    except RuntimeError as error:
        raise fault from error
    if not isinstance(shapes, geopandas.GeoDataFrame):
        raise fault
    return shapes
