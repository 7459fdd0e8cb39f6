"""The saved format: a zip file of one JSON manifest and numpy arrays, with nothing pickled."""

from __future__ import annotations

import dataclasses
import datetime
import decimal
import json
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from .._files import FilePath, replacing
from ..tables.table import SUFFIXES

FORMAT_VERSION = 1
_MANIFEST = "migstats.json"
_RECORDS: dict[str, Any] = {}
_RESTORERS: dict[str, Callable[[dict[str, Any], Mapping[str, Any]], Any]] = {}


def register_records(**records: type) -> None:
    """Name the dataclasses that may be saved. These names and their fields are the format."""
    _RECORDS.update(records)


def register_kind(kind: str, restore: Callable[[dict[str, Any], Mapping[str, Any]], Any]) -> None:
    _RESTORERS[kind] = restore


class _Writer:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._tags = {record: tag for tag, record in _RECORDS.items()}

    def _array(self, values: Any) -> dict[str, Any]:
        if values.dtype == object:
            return {"objects": [self.encode(value) for value in values]}
        name = f"{len(self._archive.filelist)}.npy"
        with self._archive.open(name, "w", force_zip64=True) as stream:
            np.lib.format.write_array(stream, values, allow_pickle=False)
        return {"array": name}

    def _vector(self, values: pd.Index | pd.Series) -> dict[str, Any]:
        if isinstance(values.dtype, pd.CategoricalDtype):
            held = pd.Categorical(values)
            return {"categorical": self.encode((held.codes, held.categories, bool(held.ordered)))}
        if isinstance(values.dtype, np.dtype) and values.dtype != object:
            return self._array(values.to_numpy())
        codes, distinct = pd.factorize(values)
        return {"coded": self.encode((codes, list(distinct)))}

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.number | np.bool_ | np.str_):
            value = value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, tuple):
            return {"tuple": self.encode(list(value))}
        if isinstance(value, dict):
            return {"dict": [[self.encode(k), self.encode(v)] for k, v in value.items()]}
        if type(value) in self._tags:
            fields = {
                f.name: self.encode(getattr(value, f.name)) for f in dataclasses.fields(value)
            }
            return {"record": [self._tags[type(value)], fields]}
        return self._pandas(value)

    def _pandas(self, value: Any) -> Any:
        match value:
            case pd.RangeIndex():
                return {"range": self.encode([value.start, value.stop, value.step, value.name])}
            case pd.MultiIndex():
                return {
                    "multi": self.encode([list(value.levels), list(value.codes), list(value.names)])
                }
            case pd.Index():
                return {"index": [self._vector(value), self.encode(value.name)]}
            case pd.Series():
                return {"series": [self._vector(value), *self.encode([value.index, value.name])]}
            case pd.DataFrame():
                vectors = [self._vector(values) for _, values in value.items()]
                return {"frame": [vectors, *self.encode([value.index, value.columns])]}
            case pd.Period():
                return {"period": [value.ordinal, value.freqstr]}
            case pd.Interval():
                return {"interval": self.encode([value.left, value.right, value.closed])}
            case datetime.datetime():
                return {"timestamp": [value.isoformat(), value.tzinfo and str(value.tzinfo)]}
            case datetime.date():
                return {"date": value.isoformat()}
            case datetime.timedelta():
                return {"duration": pd.Timedelta(value).value}
            case decimal.Decimal():
                return {"decimal": str(value)}
        raise TypeError(
            f"Cannot save the label {value!r}, of type {type(value).__name__}. Use text, numbers "
            "or dates as labels."
        )


def _decoded_vector(codes: Any, distinct: list[Any]) -> Any:
    labels = pd.Index([*distinct, None] if (codes < 0).any() else distinct, tupleize_cols=False)
    return labels.take(codes).array


def _decoded_frame(vectors: list[Any], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(vectors)), index=pd.RangeIndex(len(index)))
    return frame.set_axis(index).set_axis(columns, axis=1)


_BUILDERS: dict[str, Callable[[Any], Any]] = {
    "objects": lambda items: np.fromiter(items, dtype=object, count=len(items)),
    "categorical": lambda parts: pd.Categorical.from_codes(*parts),
    "coded": lambda parts: _decoded_vector(*parts),
    "tuple": tuple,
    "dict": dict,
    "range": lambda parts: pd.RangeIndex(*parts[:3], name=parts[3]),
    "multi": lambda parts: pd.MultiIndex(parts[0], parts[1], names=parts[2]),
    "index": lambda parts: pd.Index(parts[0], name=parts[1], tupleize_cols=False),
    "series": lambda parts: pd.Series(parts[0], index=parts[1], name=parts[2]),
    "frame": lambda parts: _decoded_frame(*parts),
    "period": lambda parts: pd.Period(ordinal=parts[0], freq=parts[1]),
    "interval": lambda parts: pd.Interval(*parts),
    "timestamp": lambda parts: pd.Timestamp(parts[0], tz=parts[1]),
    "date": datetime.date.fromisoformat,
    "duration": pd.Timedelta,
    "decimal": decimal.Decimal,
}


def _decode(node: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(node, list):
        return [_decode(item, archive) for item in node]
    if not isinstance(node, dict):
        return node
    ((tag, content),) = node.items()
    if tag == "array":
        with archive.open(content) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)
    if tag == "record":
        return _RECORDS[content[0]](**{k: _decode(v, archive) for k, v in content[1].items()})
    return _BUILDERS[tag](_decode(content, archive))


def _write(stream: IO[bytes], kind: str, state: dict[str, Any]) -> None:
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        content = _Writer(archive).encode(state)
        manifest = {"format_version": FORMAT_VERSION, "kind": kind, "state": content}
        archive.writestr(_MANIFEST, json.dumps(manifest))


def save(path: FilePath | IO[bytes], kind: str, state: dict[str, Any]) -> None:
    if hasattr(path, "write"):
        _write(path, kind, state)  # type: ignore[arg-type]
        return
    if Path(path).suffix.lower() in SUFFIXES:
        raise ValueError(
            f"save() stores results for migstats.load, and {path} is named like a table. Use "
            "summary().save(...) for a table, or end the name in .zip."
        )
    with replacing(path) as stream:
        _write(stream, kind, state)


def load(path: FilePath | IO[bytes], namespace: Mapping[str, Any] | None = None) -> Any:
    """Open results written by their ``save`` method.

    Parameters
    ----------
    path : str, path or binary file
        The saved file.
    namespace : mapping, optional
        Functions of your own that the formula calls, by name. Only prediction on new data
        needs them.

    Returns
    -------
    results
        The results as they were saved. Nothing is refitted.

    Notes
    -----
    The file holds plain data, and opening it runs no code. Its formula is Python code, however,
    which ``predict`` and the coefficients of a log-linear model evaluate: use files you trust.
    """
    source: Any = path if hasattr(path, "read") else Path(path).expanduser()
    try:
        with zipfile.ZipFile(source) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            version, kind = manifest["format_version"], manifest["kind"]
            readable = version <= FORMAT_VERSION and kind in _RESTORERS
            state = _decode(manifest["state"], archive) if readable else {}
    except (zipfile.BadZipFile, zlib.error, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is not a file of migstats results, or it is damaged. Write one with "
            "results.save(path)."
        ) from error
    if not readable:
        raise ValueError(
            f"{path} was saved by a later migstats (format {version}, {kind!r}); this one reads "
            f"formats up to {FORMAT_VERSION}. Upgrade migstats."
        )
    return _RESTORERS[kind](state, namespace or {})
