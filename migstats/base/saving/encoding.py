"""Plain data, labels and arrays as JSON and numpy files, with nothing pickled."""

from __future__ import annotations

import datetime
import decimal
import math
import re
import zipfile
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from dateutil import tz

from ..._support.errors import InputError, InputTypeError

_FIXED_ZONES: dict[str, Callable[[Any, Any], datetime.tzinfo]] = {
    "timezone": datetime.timezone,
    "tzoffset": lambda offset, name: tz.tzoffset(name, offset),
    "tzutc": lambda offset, name: tz.tzutc(),
}


def _zone_name(moment: datetime.datetime) -> str | None:
    """A name that gives the time zone back. Without one, the offset from UTC stands for it."""
    if moment.tzinfo is None:
        return None
    name = str(moment.tzinfo)
    file = re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", name)
    if file:
        name = f"dateutil/{file[1]}"
    with suppress(KeyError, ValueError, TypeError, OSError):
        if pd.Timestamp(moment.isoformat(), tz=name).isoformat() == moment.isoformat():
            return name
    return None


def _encoded_timestamp(moment: datetime.datetime) -> dict[str, Any]:
    """A zone's name is part of a coefficient's, so a fixed offset keeps that too."""
    zone = moment.tzinfo
    name = _zone_name(moment)
    if name is None and (kind := type(zone).__name__) in _FIXED_ZONES:
        return {"fixed_timestamp": [moment.isoformat(), kind, moment.tzname()]}
    return {"timestamp": [moment.isoformat(), name]}


def _decoded_fixed(text: str, kind: str, name: str | None) -> pd.Timestamp:
    moment = pd.Timestamp(text)
    return moment.tz_convert(_FIXED_ZONES[kind](moment.utcoffset(), name))


def _decoded_timestamp(text: str, zone: str | None) -> pd.Timestamp:
    try:
        return pd.Timestamp(text, tz=zone)
    except (KeyError, ValueError, OSError):
        # This machine may not know the zone, but the text has its offset.
        return pd.Timestamp(text)


class Writer:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive

    def _array(self, values: np.ndarray) -> dict[str, Any]:
        if values.dtype == object and values.ndim != 1:
            return {"shaped": self.encode([values.ravel(), list(values.shape)])}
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

    def encode(self, value: object) -> Any:
        if isinstance(value, np.datetime64):
            value = pd.Timestamp(value)
        if isinstance(value, np.timedelta64):
            value = pd.Timedelta(value)
        if value is pd.NA:
            return {"missing": None}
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
        return self._pandas(value)

    def _pandas(self, value: object) -> Any:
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
                return _encoded_timestamp(value)
            case datetime.date():
                return {"date": value.isoformat()}
            case datetime.timedelta():
                return {"duration": pd.Timedelta(value).value}
            case decimal.Decimal():
                return {"decimal": str(value)}
        raise InputTypeError(
            f"Cannot save the label {value!r}, of type {type(value).__name__}. Use text, numbers "
            "or dates as labels."
        )


def _decoded_vector(codes: np.ndarray, distinct: list[Any]) -> Any:
    labels = pd.Index([*distinct, None] if (codes < 0).any() else distinct, tupleize_cols=False)
    return labels.take(codes).array


def _decoded_frame(vectors: list[Any], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(vectors)), index=pd.RangeIndex(len(index)))
    return frame.set_axis(index).set_axis(columns, axis=1)


_BUILDERS: dict[str, Callable[[Any], Any]] = {
    "objects": lambda items: np.fromiter(items, dtype=object, count=len(items)),
    "categorical": lambda parts: pd.Categorical.from_codes(*parts),
    "coded": lambda parts: _decoded_vector(*parts),
    "shaped": lambda parts: parts[0].reshape(parts[1]),
    "missing": lambda _: pd.NA,
    "tuple": tuple,
    "dict": dict,
    "range": lambda parts: pd.RangeIndex(*parts[:3], name=parts[3]),
    "multi": lambda parts: pd.MultiIndex(parts[0], parts[1], names=parts[2]),
    "index": lambda parts: pd.Index(parts[0], name=parts[1], tupleize_cols=False),
    "series": lambda parts: pd.Series(parts[0], index=parts[1], name=parts[2]),
    "frame": lambda parts: _decoded_frame(*parts),
    "period": lambda parts: pd.Period(ordinal=parts[0], freq=parts[1]),
    "interval": lambda parts: pd.Interval(*parts),
    "timestamp": lambda parts: _decoded_timestamp(*parts),
    "fixed_timestamp": lambda parts: _decoded_fixed(*parts),
    "date": datetime.date.fromisoformat,
    "duration": pd.Timedelta,
    "decimal": decimal.Decimal,
}


def _decoded_array(name: str, archive: zipfile.ZipFile) -> np.ndarray:
    npy = np.lib.format
    with archive.open(name) as stream:
        first = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
            stream
        )
        # numpy would allocate whatever the header asks for.
        if stream.tell() + math.prod(shape) * dtype.itemsize != archive.getinfo(name).file_size:
            raise InputError(f"{name} is not of the size that it states.")
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)


def decode(node: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(node, list):
        return [decode(item, archive) for item in node]
    if not isinstance(node, dict):
        return node
    ((tag, content),) = node.items()
    if tag == "array":
        return _decoded_array(content, archive)
    if tag == "record":
        # Only format 1 has these, and its upgrade reads them.
        return {"__record__": content[0], **{k: decode(v, archive) for k, v in content[1].items()}}
    return _BUILDERS[tag](decode(content, archive))
