"""Counting records of persons or trips inside the engine that holds them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._support.errors import InputError, InputTypeError
from .._support.messages import names, plural, quote, set_aside_note, some
from .._support.warnings import DataWarning, warn
from ..data.columns import column, numbers
from ..data.frames import library_of, to_pandas, wrapped
from ..data.labels import encode, of_one_type, plain_labels
from ..data.matrices import USUAL_ENDS

if TYPE_CHECKING:
    import narwhals as nw
    from narwhals.typing import IntoFrame


def _columns(header: pd.DataFrame, wanted: dict[str, str]) -> dict[str, pd.Series]:
    arguments = {"origin": "origin", "destination": "destination", "weight": "weights"}
    return {key: column(header, name, arguments.get(key, "by")) for key, name in wanted.items()}


def _not_numbers(weights: str | None, kind: object) -> InputError:
    return InputError(f"Column {quote(weights)} holds {kind}, not numbers. Cast it first.")


def _groupable(table: Any) -> Any:
    """An Arrow table in which each column has one dictionary, whatever files it came from."""
    import pyarrow as pa

    for k, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type) and table[k].num_chunks > 1:
            # Together, the dictionaries may outgrow the narrow codes of each.
            wide = pa.dictionary(pa.int32(), field.type.value_type, field.type.ordered)
            labels = table[k].cast(wide)
            try:
                labels = labels.unify_dictionaries()
            except pa.ArrowInvalid:
                # Arrow cannot join dictionaries that hold a null.
                labels = labels.cast(field.type.value_type)
            table = table.set_column(k, field.name, labels)
    return table


def _selected(
    records: object, keys: dict[str, str], weights: str | None
) -> nw.DataFrame | nw.LazyFrame:
    """The columns in use, under names that no engine can misread."""
    import narwhals as nw

    wanted = keys if weights is None else keys | {"weight": weights}
    frame = wrapped(records) if library_of(records) else None
    if isinstance(records, pd.DataFrame):
        header = records
    elif frame is None or isinstance(frame, nw.Series):
        raise InputTypeError(
            "records must be a frame of pandas, Polars, Arrow, DuckDB, Dask or PySpark, not "
            f"{type(records).__name__}. For files, use the command migstats tabulate."
        )
    else:
        header = pd.DataFrame(columns=frame.collect_schema().names())
    columns = _columns(header, wanted)
    if frame is None or isinstance(frame, nw.Series):
        values = {key: part.reset_index(drop=True) for key, part in columns.items()}
        if weights is not None:
            values["weight"] = numbers(columns["weight"], f"Column {quote(weights)}")
        return nw.from_native(pd.DataFrame(values, copy=False))
    if frame.implementation.is_pyspark() or frame.implementation.is_pyspark_connect():
        # Spark reads a dot in a name as a field of a struct, unless all are renamed by position.
        safe = {name: f"column{k}" for k, name in enumerate(header.columns)}
        frame = nw.from_native(frame.to_native().toDF(*safe.values()))
        wanted = {key: safe[name] for key, name in wanted.items()}
    chosen = frame.select(**{key: nw.col(name) for key, name in wanted.items()})
    kind = chosen.collect_schema().get("weight")
    if kind is not None and not kind.is_numeric() and kind != nw.Boolean:
        raise _not_numbers(weights, kind)
    if chosen.implementation.is_pyarrow():
        return nw.from_native(_groupable(chosen.to_native()))
    return chosen


def _grouped(frame: nw.DataFrame | nw.LazyFrame, keys: list[str], weighted: bool) -> pd.DataFrame:
    """One pass over the records. Faulty ones are counted in it, beside the others."""
    import narwhals as nw

    sums = []
    if weighted:
        weight = nw.col("weight")
        frame = frame.with_columns(weight.cast(nw.Float64))
        # Engines disagree on whether NaN is null, and on how it compares.
        unknown = weight.is_null() | weight.is_nan().fill_null(False)
        frame = frame.with_columns(
            unknown=unknown.cast(nw.Int64), weight=nw.when(~unknown).then(weight).otherwise(0.0)
        ).with_columns(faulty=((weight < 0) | (weight == float("inf"))).cast(nw.Int64))
        sums = [nw.col(name).sum() for name in ("weight", "unknown", "faulty")]
    grouped = frame.group_by(keys, drop_null_keys=False).agg(nw.len().alias("records"), *sums)
    if isinstance(grouped, nw.LazyFrame):
        streaming = {"engine": "streaming"} if grouped.implementation.is_polars() else {}
        grouped = grouped.collect(None, **streaming)
    counts = to_pandas(grouped).reset_index(drop=True)
    for key in keys:
        # Beside a null, pandas would turn whole codes into floats, and round the long ones.
        if grouped.schema[key].is_integer() and counts[key].dtype.kind == "f":
            counts[key] = pd.array(grouped[key].to_list())
    for name in counts.columns.difference([*keys, "weight"]):
        counts[name] = counts[name].astype("int64")
    return counts


def _grouped_by_dask(records: Any, keys: dict[str, str], weights: str | None) -> pd.DataFrame:
    """As ``_grouped``. narwhals leaves Dask to a further package, so Dask is asked directly."""
    wanted = keys if weights is None else keys | {"weight": weights}
    _columns(pd.DataFrame(columns=records.columns), wanted)
    records = records[list(dict.fromkeys(wanted.values()))].reset_index(drop=True)
    frame = records[list(keys.values())].rename(columns={name: key for key, name in keys.items()})
    frame = frame.assign(records=1)
    if weights is not None:
        if not pd.api.types.is_numeric_dtype(records[weights].dtype):
            raise _not_numbers(weights, records[weights].dtype)
        weight = records[weights].astype("float64")
        frame = frame.assign(
            weight=weight.fillna(0.0),
            unknown=weight.isna().astype("int64"),
            faulty=((weight < 0) | (weight == np.inf)).astype("int64"),
        )
    return frame.groupby(list(keys), dropna=False, observed=True).sum().compute().reset_index()


def _counts(records: object, keys: dict[str, str], weights: str | None) -> pd.DataFrame:
    """A row for each combination of labels, as the engine that holds the records finds them."""
    if library_of(records) in ("dask", "dask_expr") and hasattr(records, "columns"):
        return _grouped_by_dask(records, keys, weights)
    return _grouped(_selected(records, keys, weights), list(keys), weights is not None)


def _without_blanks(labels: pd.Series) -> pd.Series:
    blanks = [x for x in labels.dropna().unique() if isinstance(x, str) and not x.strip()]
    return labels.mask(labels.isin(blanks)) if blanks else labels


def _tidied(counts: pd.DataFrame, keys: list[str], flow: pd.Series) -> pd.DataFrame:
    """In the labels' order, with the engine's several kinds of missing label made one."""
    codes = [encode(counts[key])[0] for key in keys]
    groups = flow.groupby([np.where(part < 0, len(flow), part) for part in codes])
    first = np.unique(groups.ngroup(), return_index=True)[1]
    table = counts[keys].iloc[first].reset_index(drop=True)
    for key in keys:
        if table[key].dtype.kind in "iu" and table[key].notna().all():
            table[key] = np.array(table[key].tolist())
    return table.assign(flow=groups.sum(min_count=1).to_numpy())


def tabulate_flows(
    records: IntoFrame,
    origin: str = "origin",
    destination: str = "destination",
    by: str | Sequence[str] | None = None,
    weights: str | None = None,
) -> pd.DataFrame:
    """Count records of persons or trips into a table of flows.

    The engine that holds the records counts them in one pass, and only the table comes back.

    Parameters
    ----------
    records : DataFrame
        One row for each person or trip, in pandas, Polars (eager or lazy), Arrow, a DuckDB
        relation, Dask or PySpark.
    origin, destination : str
        The columns of zones. Records in which either is null or blank are set aside, with a
        warning.
    by : str or list of str, optional
        Further columns to count by, such as the year. Records that lack one are kept in rows
        with a missing label, with a warning.
    weights : str, optional
        A column to add up, such as survey weights. Records without a weight are set aside with
        a warning, and a flow that has no others is NaN. A negative or infinite weight is refused.

    Returns
    -------
    DataFrame
        A pandas frame with ``origin``, ``destination``, the ``by`` columns and ``flow``, and a
        row for each combination that occurs, stayers included. ``attrs["account"]`` says what was
        counted, and ``attrs["set_aside"]`` has the number of records left out for each reason.

    Examples
    --------
    >>> import migstats as ms
    >>> import pandas as pd
    >>> people = pd.DataFrame({"from": ["N", "N", "S"], "to": ["S", "S", "N"]})
    >>> ms.tabulate_flows(people, origin="from", destination="to").to_numpy().tolist()
    [['N', 'S', 2], ['S', 'N', 1]]
    """
    further = [] if by is None else list(by) if pd.api.types.is_list_like(by) else [str(by)]
    return count_records(records, origin, destination, further, weights)


def count_records(
    records: object,
    origin: str,
    destination: str,
    further: list[str],
    weights: str | None,
    tidy: Callable[[pd.DataFrame, dict[str, str]], pd.DataFrame] | None = None,
) -> pd.DataFrame:
    """``tidy`` corrects the engine's counts, given their keys and the user's name for each."""
    keys = {"origin": origin, "destination": destination}
    keys |= {f"by{k}": name for k, name in enumerate(further)}
    # Values given in place of a name are refused later, with their own message.
    named = [name for name in keys.values() if isinstance(name, Hashable)]
    if len(set(named)) < len(named):
        raise InputError(
            f"origin=, destination= and by= name {names(keys.values())}. Use each once."
        )
    taken = [name for name in further if str(name) in ("origin", "destination", "flow")]
    if taken:
        raise InputError(f"by= names {names(taken)}, which the table needs for itself. Rename it.")
    counts = _counts(records, keys, weights)
    if tidy:
        counts = tidy(counts, keys)
    total = int(counts["records"].sum())
    if not total:
        raise InputError("records has no rows. Check the filter that produced it.")
    if weights is not None and len(faulty := counts[counts["faulty"] > 0]):
        pairs = faulty[["origin", "destination"]].drop_duplicates().to_numpy(dtype=object)
        raise InputError(
            f"Column {quote(weights)} is negative or infinite in "
            f"{plural(int(faulty['faulty'].sum()), 'record')}, of "
            f"{some(f'{quote(a)} to {quote(b)}' for a, b in pairs)}. Correct or drop them; if the "
            "value is a code for an unknown weight, make it null."
        )

    for key in keys:
        counts[key] = _without_blanks(counts[key])
    seen = [plain_labels(counts[end].dropna().unique()) for end in USUAL_ENDS]
    for end, own, shared in zip(USUAL_ENDS, seen, of_one_type(*seen), strict=True):
        if shared is not own:
            counts[end] = counts[end].astype(object).map(dict(zip(own, shared, strict=True)))
    no_origin = counts["origin"].isna()
    no_destination = counts["destination"].isna()
    lost = counts[no_origin | no_destination]
    counts = counts[~no_origin & ~no_destination]
    reasons = {
        "without an origin": lost["records"][no_origin & ~no_destination].sum(),
        "without a destination": lost["records"][~no_origin & no_destination].sum(),
        "without either zone": lost["records"][no_origin & no_destination].sum(),
        "without a weight": 0 if weights is None else counts["unknown"].sum(),
    }
    set_aside = {reason: int(number) for reason, number in reasons.items() if number}
    notes: list[str] = [set_aside_note(set_aside, "record")] if set_aside else []
    if sum(set_aside.values()) == total:
        raise InputError(f"No record can be counted. {notes[0]} Check the columns named.")
    flow = counts["records"]
    if weights is not None:
        flow = counts["weight"].astype(float).where(counts["unknown"] < counts["records"])
        if len(lost):
            notes.append(f"Those that lack a zone weigh {lost['weight'].sum():,.10g} in all.")
    for k, name in enumerate(further):
        number = int(counts["records"][counts[f"by{k}"].isna()].sum())
        if number:
            notes.append(
                f"Column {quote(name)} is missing in {plural(number, 'record')}, kept in rows "
                "without that label: fill or drop these rows before fitting."
            )
    table = _tidied(counts, list(keys), flow)
    table.columns = ["origin", "destination", *further, "flow"]
    counted = (
        f"Counted {total - sum(set_aside.values()):,} of {plural(total, 'record')} into "
        f"{plural(len(table), 'flow')}."
    )
    table.attrs = {"account": "\n".join([counted, *notes]), "set_aside": set_aside}
    if notes:
        warn(" ".join([counted, *notes]), DataWarning)
    return table
