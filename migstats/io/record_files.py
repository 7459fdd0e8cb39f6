"""Counting the records of CSV or Parquet files through DuckDB, without loading them."""

from __future__ import annotations

import glob
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from .._support.errors import InputError
from .._support.extras import require
from .._support.messages import names
from ..data.columns import column
from .counting import tabulate_flows

_DATA = re.compile(r"\.(parquet|pq|(csv|tsv)(\.gz|\.zst)?)$", re.IGNORECASE)
# DuckDB follows its message with the query and with options that our users do not have.
_AFTER_MESSAGE = re.compile(r"\n\s*(?:Possible|LINE|The search)")
_LONGEST_MESSAGE = 400


def _is_parquet(file: Path) -> bool:
    with file.open("rb") as stream:
        return stream.read(4) == b"PAR1"


def _is_hidden(name: str) -> bool:
    """Such names are the writing engine's own notes, unless they are partitions such as _x=1."""
    return name.startswith((".", "_")) and "=" not in name


def _within(folder: Path) -> list[Path]:
    return [
        file
        for file in sorted(folder.rglob("*"))
        if file.is_file()
        and not any(map(_is_hidden, file.relative_to(folder).parts))
        and (_DATA.search(file.name) or _is_parquet(file))
    ]


def record_files(sources: Sequence[str]) -> list[Path]:
    """The files that some names, folders or patterns stand for, each once."""
    files: list[Path] = []
    for source in sources:
        path = Path(source).expanduser()
        paths = [path] if path.exists() else map(Path, sorted(glob.glob(str(path), recursive=True)))
        found = []
        for match in paths:
            found += _within(match) if match.is_dir() else [match]
        if not found:
            raise FileNotFoundError(f"There is no CSV or Parquet file at {source}. Check the name.")
        files += found
    return list({file.resolve(): file for file in files}.values())


def _query(duckdb: Any, files: Sequence[Path], sep: str | None, encoding: str) -> str:
    """The SQL that reads the files."""

    def literal(value: object) -> str:
        return str(duckdb.ConstantExpression(value))

    kinds = {_is_parquet(file): file.name for file in files}
    if len(kinds) > 1:
        raise InputError(
            f"The files mix Parquet and text ({names(kinds.values())}). Give one kind."
        )
    paths = literal([glob.escape(str(file.absolute())) for file in files])
    # Nothing is guessed to be a number, in a file or in a folder's name: 01 is not 1.
    arguments = [paths, "union_by_name = true", "hive_types_autocast = false"]
    if all(kinds):
        return f"FROM read_parquet({', '.join(arguments)})"
    arguments += ["all_varchar = true", "header = true", "skip = 0", "comment = ''", "quote = '\"'"]
    arguments.append(f"encoding = {literal(encoding)}")
    if sep is not None:
        arguments.append(f"sep = {literal(sep)}")
    return f"FROM read_csv({', '.join(arguments)})"


def _expression(duckdb: Any, name: str, missing: Sequence[str], numeric: bool) -> Any:
    """A column, with NULL for the marks that mean unknown."""
    value = duckdb.SQLExpression('"' + name.replace('"', '""') + '"')
    if missing:
        marked = value.cast("VARCHAR").isin(*map(duckdb.ConstantExpression, missing))
        value = duckdb.CaseExpression(marked, None).otherwise(value)
    if numeric:
        value = value.cast("DOUBLE")
    return value.alias(name)


def _refusal(duckdb: Any, error: Exception) -> InputError:
    message = " ".join(_AFTER_MESSAGE.split(str(error))[0].split())[:_LONGEST_MESSAGE]
    remedy = "Check the files, and sep=, encoding= and memory=."
    if isinstance(error, duckdb.ConversionException):
        remedy = "Weights must be plain numbers; name a mark for unknown with missing=."
    return InputError(f"DuckDB could not count the records. {message}. {remedy}")


def tabulate_files(
    files: Sequence[Path],
    origin: str = "origin",
    destination: str = "destination",
    by: Sequence[str] = (),
    weights: str | None = None,
    missing: Sequence[str] = (),
    sep: str | None = None,
    encoding: str = "utf-8",
    memory: str = "1GB",
) -> pd.DataFrame:
    duckdb = require("duckdb", "duckdb", "Counting the records of files")
    require("pyarrow", "duckdb", "Counting the records of files")
    query = _query(duckdb, files, sep, encoding)
    # Each column that is needed, and the argument that names it.
    wanted = {origin: "origin", destination: "destination"} | dict.fromkeys(by, "by")
    if weights:
        wanted[weights] = "weights"
    with tempfile.TemporaryDirectory() as spill:
        settings = {
            "memory_limit": memory,
            "temp_directory": spill,
            "autoinstall_known_extensions": False,
        }
        try:
            with duckdb.connect(config=settings) as connection:
                records = connection.sql(query)
                header = pd.DataFrame(columns=records.columns)
                for name, argument in wanted.items():
                    column(header, name, argument)
                chosen = [_expression(duckdb, name, missing, name == weights) for name in wanted]
                return tabulate_flows(records.select(*chosen), origin, destination, by, weights)
        except duckdb.Error as error:
            raise _refusal(duckdb, error) from error
