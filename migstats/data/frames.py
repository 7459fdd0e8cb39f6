"""Frames of other libraries, turned into pandas where they enter the package.

Such frames have no index. A *shape* says where an argument's labels are to be found instead.
"""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, ParamSpec, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from .._support.errors import InputError, InputTypeError
from .._support.extras import require
from .._support.messages import names

if TYPE_CHECKING:
    import narwhals as nw

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Pandas: TypeAlias = pd.DataFrame | pd.Series
Shape: TypeAlias = Callable[[Pandas, str], Pandas | np.ndarray]

# Each library, with the call that brings one of its lazy frames into memory.
_LIBRARIES = {
    "polars": "collect()",
    "pyarrow": "to_table()",
    "narwhals": "collect()",
    "duckdb": "df()",
    "dask": "compute()",
    "dask_expr": "compute()",
    "pyspark": "toPandas()",
}


def library_of(value: object) -> str | None:
    """Told from the type's name, so that no library is imported only to be ruled out."""
    homes = (str(kind.__module__).partition(".")[0].lstrip("_") for kind in type(value).__mro__)
    return next((home for home in homes if home in _LIBRARIES), None)


def wrapped(value: object) -> nw.DataFrame | nw.LazyFrame | nw.Series | None:
    import narwhals as nw

    if library_of(value) == "pyarrow":
        import pyarrow as pa

        if isinstance(value, pa.RecordBatch):
            value = pa.Table.from_batches([value])
        elif isinstance(value, pa.Array):
            value = pa.chunked_array([value])
    found = nw.from_native(value, pass_through=True, allow_series=True)
    return found if isinstance(found, nw.DataFrame | nw.LazyFrame | nw.Series) else None


def to_pandas(data: nw.DataFrame | nw.Series) -> Pandas:
    import narwhals as nw

    if data.implementation.is_polars():
        require("pyarrow", "parquet", "Reading a Polars frame")
        if isinstance(data, nw.Series):
            return to_pandas(data.to_frame()).iloc[:, 0].rename(data.name or None)
        # Unlike an Enum's, the order of a Categorical's levels is an accident of the process.
        loose = [name for name, kind in data.schema.items() if kind == nw.Categorical]
        data = data.with_columns(*(data[name].cast(nw.String) for name in loose))
    found = data.to_pandas()
    return found.rename(found.name or None) if isinstance(found, pd.Series) else found


def plain(data: Pandas, what: str) -> pd.DataFrame | np.ndarray:
    """A long frame, or values that are matched by position."""
    return data.to_numpy() if isinstance(data, pd.Series) else data


def values(data: Pandas, what: str) -> np.ndarray:
    """Values that are matched by position, whatever held them."""
    return data.to_numpy()


def rows(data: Pandas, what: str) -> Pandas:
    """Columns that stand side by side with those of the call's other arguments."""
    return data.reset_index(drop=True)


def _unindexed(data: pd.DataFrame) -> pd.DataFrame:
    """An Arrow table that was made from pandas brings its index back."""
    numbered = data.index.names == [None] and pd.api.types.is_integer_dtype(data.index)
    return data if numbered else data.reset_index()


def _is_figure(values: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(values) or pd.api.types.infer_dtype(values) == "decimal"


def labelled(data: Pandas, what: str) -> Pandas:
    """Columns of labels and then one of figures, as a Series."""
    if isinstance(data, pd.Series) or (data := _unindexed(data)).shape[1] < 2:
        raise InputTypeError(
            f"{what} is matched by label, and a Polars or Arrow column has no labels. Give a "
            "frame of two columns: the labels, then the figures."
        )
    figures = [name for name in data if _is_figure(data[name])]
    name = figures[-1] if figures else data.columns[-1]
    return data.set_index([other for other in data if other != name])[name]


def _as_matrix(data: pd.DataFrame, rectangular: bool = True) -> pd.DataFrame | None:
    """The frame indexed by its first column, if it is laid out as a matrix."""
    data = _unindexed(data)
    if data.shape[1] < 3 or "destination" in data:
        return None
    first, *others = data.columns
    if not data[first].is_unique or not all(_is_figure(data[name]) for name in others):
        return None
    # Headers are always text, so they take their type from the labels of the rows.
    labels = {str(label): label for label in data[first]}
    shared = labels.keys() & set(others)
    numeric = _is_figure(data[first])
    if (numeric and str(first).isdecimal()) or (not shared and (numeric or not rectangular)):
        return None
    header = [labels.get(x, int(x) if numeric and str(x).isdecimal() else x) for x in others]
    return data.set_index(first).set_axis(header, axis=1)


def _bare(data: pd.DataFrame) -> bool:
    """Whether the frame is numbers alone, with no column that is named as one of labels."""
    usual = {"origin", "destination", "zone", "flow", "migrants"} & set(data.columns)
    return not usual and all(_is_figure(data[name]) for name in data)


def table(data: Pandas, what: str) -> Pandas | np.ndarray:
    """A long frame, unless its headers are the zones of its first column."""
    if isinstance(data, pd.Series):
        return data.to_numpy()
    found = _as_matrix(data, rectangular=False)
    if found is not None:
        return found
    data = _unindexed(data)
    return data.to_numpy() if _bare(data) and len(data) == data.shape[1] else data


def matrix(data: Pandas, what: str) -> Pandas | np.ndarray:
    """A matrix whose first column labels its rows, or else a long frame."""
    if isinstance(data, pd.DataFrame) and (found := _as_matrix(data)) is not None:
        return found
    found = table(data, what)
    if isinstance(found, pd.DataFrame) and _bare(found):
        raise InputError(
            f"{what} has only columns of numbers ({names(found.columns)}), and no labels for its "
            "rows. Give a matrix a first column of origins, or name a long frame's columns "
            "'origin' and 'destination'."
        )
    return found


def cells(data: Pandas, what: str) -> Pandas:
    """A matrix, or one row for each cell with its figure last."""
    found = _as_matrix(data) if isinstance(data, pd.DataFrame) else None
    return labelled(data, what) if found is None else found


def seed(data: Pandas, what: str) -> Pandas | np.ndarray:
    return found if isinstance(found := table(data, what), np.ndarray) else cells(data, what)


def margin(data: Pandas, what: str) -> Pandas | np.ndarray:
    return data.to_numpy() if isinstance(data, pd.Series) else cells(data, what)


def people(data: Pandas, what: str) -> Pandas:
    """Zones and their figures, a column for each period, or a long frame."""
    if isinstance(data, pd.Series) or (data := _unindexed(data)).shape[1] < 2:
        return labelled(data, what)
    first, *others = map(str, data.columns)
    if all(re.match(r"\d", name) for name in others):
        periods = [int(name) if name.isdecimal() else name for name in others]
        return data.set_index(first).set_axis(periods, axis=1)
    return labelled(data, what) if len(others) == 1 else data


def by_step(data: Pandas, what: str) -> Pandas:
    """Zones and their figures, or a long frame that also has the column ``step``."""
    found = labelled(data, what)
    stepped = found.index.nlevels == 2 and "step" in found.index.names
    return found.unstack("step").T if stepped else found


# An argument has the same shape wherever its name occurs, unless its function says otherwise.
_SHAPES: dict[str, Shape] = {
    **dict.fromkeys(["flows", "tables", "later", "matrix", "interaction", "distances"], matrix),
    **dict.fromkeys(["offset", "structural_zeros"], table),
    **dict.fromkeys(["start", "migrants", "params", "pop_origin", "pop_destination"], labelled),
    **dict.fromkeys(["origin_totals", "destination_totals"], labelled),
    "distance": cells,
    "seed": seed,
    "margins": margin,
    "population": people,
}


def from_other(value: object, what: str, shape: Shape = plain) -> object:
    """A frame or column of another library in pandas' terms; anything else as it is."""
    library = library_of(value)
    if library is None:
        return value
    import narwhals as nw

    # Every Dask frame is lazy, and narwhals warns when it is shown one.
    found = None if library.startswith("dask") else wrapped(value)
    if isinstance(found, nw.LazyFrame) or (found is None and hasattr(value, "to_frame")):
        raise InputTypeError(
            f"{what} is a lazy {type(value).__name__}, whose rows are not in memory. Call its "
            f"{_LIBRARIES[library]} first or, if its rows are persons or trips, count them with "
            "migstats.tabulate_flows."
        )
    return value if found is None else shape(to_pandas(found), what)


def _argument(value: object, what: str, shape: Shape) -> object:
    """Also looks one level down: at a table for each period, or a pair of lists of zones."""
    if isinstance(value, Mapping) and any(map(library_of, value.values())):
        return {key: from_other(part, what, shape) for key, part in value.items()}
    if isinstance(value, list | tuple) and value and library_of(value[0]):
        return type(value)(from_other(part, what, shape) for part in value)
    return from_other(value, what, shape)


def _side_by_side(given: dict[str, object], found: dict[str, object], keys: list[str]) -> None:
    """Columns without an index go by position, so they take that of any pandas argument."""
    own = [value.index for key in keys if isinstance(value := given[key], Pandas)]
    framed = {key: value for key in keys if isinstance(value := found[key], Pandas)}
    for key, value in framed.items():
        index = own[0] if own else next(iter(framed.values())).index
        if value is not given[key]:
            if len(value) != len(index):
                raise InputError(
                    f"{key} has {len(value):,} rows, the flows {len(index):,}. Match them."
                )
            found[key] = value.set_axis(index)


def takes_frames(
    **shapes: Shape,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Let a public function take Polars and Arrow frames for any of its arguments."""
    chosen = _SHAPES | shapes

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        parameters = inspect.signature(function).parameters
        positional = [key for key, p in parameters.items() if p.kind == p.POSITIONAL_OR_KEYWORD]
        call: Callable[..., Result] = function

        @functools.wraps(function)
        def converting(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
            leading = dict(zip(positional, arguments, strict=False))
            if len(leading) < len(arguments) or leading.keys() & options.keys():
                return function(*arguments, **options)  # Python words the TypeError.
            given = leading | options
            found = {
                key: value if key == "eval_env" else _argument(value, key, chosen.get(key, plain))
                for key, value in given.items()
            }
            _side_by_side(given, found, [key for key in given if chosen.get(key) is rows])
            # Formulas look for the user's variables, which are now one call further up.
            depth = found.get("eval_env", 0)
            if "eval_env" in parameters and isinstance(depth, int) and depth >= 0:
                found["eval_env"] = depth + 1
            first = [found.pop(key) for key in leading]
            return call(*first, **found)

        return converting

    return decorate
