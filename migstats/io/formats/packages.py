"""The data files of R and SPSS, and the names of the binary formats that are not read."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator, Mapping

import pandas as pd

from ..._support.errors import InputError
from ..._support.extras import require
from ..sheet import check_size
from .content import opening

# A workspace begins with its kind, and a single object with the version of R's serialization.
R_DATA = re.compile(rb"RD[ABX][23]\n|X\n\0\0\0[\x02\x03]")
SPSS = re.compile(rb"\$FL[23]@\(#\)")
_EXTRA = "statfiles"
# How each format begins.
_UNREAD = {
    "a SAS data set": rb"\0{12}\xc2\xea\x81\x60",
    "a SAS transport file": rb"HEADER RECORD\*{7}LIB",
    "an SPSS portable file": rb"(?s).{40}ASCII SPSS PORT FILE",
    "an Arrow or Feather file": rb"ARROW1\0|FEA1",
    "an HDF5 or netCDF file": rb"\x89HDF|CDF[\x01\x02\x05]",
    "a MATLAB file": rb"MATLAB \d\.\d MAT-file",
    "a NumPy array": rb"\x93NUMPY",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "an SQLite database or a GeoPackage": rb"SQLite format 3\0",
    "a DuckDB database": rb"(?s).{8}DUCK.\0",
    "an Access database": rb"\0\x01\0\0Standard (Jet|ACE) DB",
    "a dBase table": rb"(?s)[\x03\x30\x83].[\x01-\x0c][\x01-\x1f].{3}\0",
    "a shapefile": rb"\0\0\x27\x0a",
    "an Avro file": rb"Obj\x01",
    "an ORC file": rb"ORC[\0-\x08\x11]",
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
    "a tar archive": rb"(?s).{257}ustar(\0| {2}\0)",
    "compressed with Zstandard": rb"\x28\xb5\x2f\xfd",
    "a picture": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*",
}


def check_readable(raw: bytes) -> None:
    for kind, start in _UNREAD.items():
        if re.match(start, raw):
            raise InputError(f"It is {kind}, which migstats does not read. Save it as CSV or xlsx.")


def _frames(name: str, value: object) -> Iterator[tuple[str, pd.DataFrame]]:
    """The tables in one of R's objects. A list's are named as R would name them."""
    if isinstance(value, pd.DataFrame):
        yield name, value
    elif isinstance(value, Mapping):
        for key, part in value.items():
            yield from _frames(f"{name}${key}" if name else str(key), part)
    elif hasattr(value, "to_series"):
        # rdata gives an array with dimnames to xarray.
        cells = value.to_series()
        check_size(len(cells))
        if cells.index.nlevels == 2:
            yield name, value.to_pandas()  # type: ignore[attr-defined]
        elif cells.index.nlevels > 2:
            yield name, cells.rename("value").reset_index()


def r_frames(raw: bytes) -> dict[str, pd.DataFrame]:
    """The data frames and labelled arrays, by name. No code in the file is run."""
    rdata = require("rdata", _EXTRA, "Reading R's files")
    extension = ".rda" if raw.startswith(b"RD") else ".rds"
    with opening("R data"), warnings.catch_warnings():
        # rdata remarks on each class that it reads as a plainer one, such as a tibble.
        warnings.simplefilter("ignore")
        parsed = rdata.parser.parse_data(raw, extension=extension)
        frames = dict(_frames("", rdata.conversion.convert(parsed, _constructors(rdata))))
    if not frames:
        raise InputError("It holds no data frame, and no matrix with dimnames. Save one from R.")
    return frames


def _constructors(rdata: object) -> dict[str, object]:
    """rdata would leave a date as its number of days since 1970."""

    def dates(days: object, _: object) -> object:
        return pd.to_datetime(days, unit="D").to_numpy()

    return {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": dates}  # type: ignore[attr-defined]


def spss_frame(raw: bytes) -> pd.DataFrame:
    """Codes are replaced by their value labels, as in a Stata file."""
    pyreadstat = require("pyreadstat", _EXTRA, "Reading SPSS files")
    with opening("SPSS data"):
        about = pyreadstat.read_sav(io.BytesIO(raw), metadataonly=True)[1]
        check_size((about.number_rows or 0) * about.number_columns)
        return pyreadstat.read_sav(io.BytesIO(raw), apply_value_formats=True)[0]
