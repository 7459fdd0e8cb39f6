"""Counting the records of CSV or Parquet files through DuckDB, without loading them."""

from __future__ import annotations

import glob
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from .._support.errors import InputError
from .._support.extras import require
from .._support.messages import names
from ..data.columns import column
from .counting import tabulate_flows

_DATA = re.compile(r"\.(parquet|pq|(csv|tsv)(\.gz|\.zst)?)$", re.IGNORECASE)


def _is_parquet(file: Path) -> bool:
    with file.open("rb") as stream:
        return stream.read(4) == b"PAR1"


def _within(folder: Path) -> list[Path]:
    """Names that begin with a dot or an underscore are the writing engine's own notes."""
    return [
        file
        for file in sorted(folder.rglob("*"))
        if file.is_file()
        and not any(part[0] in "._" and "=" not in part for part in file.relative_to(folder).parts)
        and (_DATA.search(file.name) or _is_parquet(file))
    ]


def record_files(sources: Sequence[str]) -> list[Path]:
    """The files that some names, folders or patterns stand for, each once."""
    files: list[Path] = []
    for source in sources:
        path = Path(source).expanduser()
        paths = [path] if path.exists() else map(Path, sorted(glob.glob(str(path), recursive=True)))
        found = [file for x in paths for file in (_within(x) if x.is_dir() else [x])]
        if not found:
            raise FileNotFoundError(f"There is no CSV or Parquet file at {source}. Check the name.")
        files += found
    return list({file.resolve(): file for file in files}.values())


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
    kinds = {_is_parquet(file): file.name for file in files}
    if len(kinds) > 1:
        raise InputError(
            f"The files mix Parquet and text ({names(kinds.values())}). Give one kind."
        )
    # Nothing is guessed to be a number, in a file or in a folder's name: 01 is not 1.
    shared = "union_by_name = true, hive_types_autocast = false"
    reader = f"read_parquet($files, {shared})"
    given: dict[str, object] = {"files": [glob.escape(str(file.absolute())) for file in files]}
    if False in kinds:
        given |= {"encoding": encoding} | ({} if sep is None else {"sep": sep})
        reader = (
            f"read_csv($files, {shared}, all_varchar = true, header = true, skip = 0, "
            f"comment = '', quote = '\"', encoding = $encoding{', sep = $sep' * (sep is not None)})"
        )
    reader = re.sub(r"\$(\w+)", lambda name: str(duckdb.ConstantExpression(given[name[1]])), reader)
    with tempfile.TemporaryDirectory() as spill:
        settings = {
            "memory_limit": memory,
            "temp_directory": spill,
            "autoinstall_known_extensions": False,
        }
        try:
            with duckdb.connect(config=settings) as connection:
                records = connection.sql(f"FROM {reader}")
                header = pd.DataFrame(columns=records.columns)
                wanted = {origin: "origin", destination: "destination"} | dict.fromkeys(by, "by")
                chosen = []
                for name, flag in (wanted | ({weights: "weights"} if weights else {})).items():
                    column(header, name, flag)
                    value = duckdb.SQLExpression('"' + name.replace('"', '""') + '"')
                    if missing:
                        marked = value.cast("VARCHAR").isin(
                            *map(duckdb.ConstantExpression, missing)
                        )
                        value = duckdb.CaseExpression(marked, None).otherwise(value)
                    chosen.append((value.cast("DOUBLE") if name == weights else value).alias(name))
                return tabulate_flows(records.select(*chosen), origin, destination, by, weights)
        except duckdb.Error as error:
            said = " ".join(re.split(r"\n\s*(?:Possible|LINE|The search)", str(error))[0].split())
            remedy = "Check the files, and sep=, encoding= and memory=."
            if isinstance(error, duckdb.ConversionException):
                remedy = "Weights must be plain numbers; name a mark for unknown with missing=."
            raise InputError(
                f"DuckDB could not count the records. {said[:400]}. {remedy}"
            ) from error
