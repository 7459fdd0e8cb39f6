"""Counting the records of CSV or Parquet files through DuckDB, without loading them."""

from __future__ import annotations

import glob
import re
import tempfile
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd

from .._support.errors import InputError
from .._support.extras import require
from .._support.messages import names, quote
from .._support.options import check_choice
from .._support.warnings import DataWarning, warn
from ..data.columns import column
from ..tables.plain import from_spreadsheet_cell
from .account import Account
from .counting import count_records
from .layout.labels import alike_labels
from .numbers import marked_numbers
from .record_text import (
    NATIVE_ENCODINGS,
    Dialect,
    check_rows,
    copy_as_utf8,
    decimal_of,
    dialect_of,
    first_cells,
    late_encoding,
    tidy_label,
)

_DATA = re.compile(r"\.(parquet|pq|(csv|tsv)(\.gz|\.zst)?)$", re.IGNORECASE)
# DuckDB follows its message with the query and with options that our users do not have.
_AFTER_MESSAGE = re.compile(r"\n\s*(?:Possible|LINE|The search)")
_LONGEST_MESSAGE = 400
_LONGEST_CELL = 60
_PATH = "migstats_path_of_record"
# What engines call the folder of the records that have no label.
_UNKNOWN_PARTITIONS = ("", "NULL", "__HIVE_DEFAULT_PARTITION__")
# DuckDB's types that spell the number 9999 with decimals.
_FRACTIONAL = ("float", "double", "decimal")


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


def record_files(sources: Sequence[str]) -> dict[Path, Path]:
    """The files that some names, folders or patterns stand for, each once.

    Each file leads to the part of its path that lies within the folder given.
    """
    files: dict[tuple[str, int], tuple[Path, Path]] = {}
    for source in sources:
        path = Path(source).expanduser()
        paths = [path] if path.exists() else map(Path, sorted(glob.glob(str(path), recursive=True)))
        found = []
        for match in paths:
            if match.is_dir():
                found += [(file, file.relative_to(match)) for file in _within(match)]
            else:
                found.append((match, Path(match.name)))
        if not found:
            raise FileNotFoundError(f"There is no CSV or Parquet file at {source}. Check the name.")
        for file, inner in found:
            # Where names ignore case, one file has several spellings.
            identity = (str(file.resolve()).casefold(), file.stat().st_ino)
            files.setdefault(identity, (file, inner))
    return dict(files.values())


def _literal(duckdb: Any, value: object) -> str:
    return str(duckdb.ConstantExpression(value))


def _dialects(
    files: Collection[Path],
    wanted: Collection[str],
    sep: str | None,
    encoding: str | None,
    account: Account,
) -> dict[Path, Dialect]:
    """Those of the text files that are not empty; none for Parquet."""
    kinds = {_is_parquet(file): file.name for file in files}
    if len(kinds) > 1:
        raise InputError(
            f"The files mix Parquet and text ({names(kinds.values())}). Give one kind."
        )
    if all(kinds):
        return {}
    found = {file: dialect_of(file, wanted, sep, encoding, account) for file in files}
    if not any(found.values()):
        raise InputError(f"There are no rows in {names(map(str, files))}. Check the export.")
    return {file: dialect for file, dialect in found.items() if dialect}


def _readable(dialects: dict[Path, Dialect], folder: Path) -> dict[Path, Dialect]:
    """The files, with a copy in UTF-8 in place of each one that DuckDB could not decode."""
    found = {}
    for file, dialect in dialects.items():
        if dialect.encoding in NATIVE_ENCODINGS:
            found[file] = dialect
        else:
            copy = copy_as_utf8(file, dialect.encoding, folder)
            found[copy] = replace(dialect, encoding="utf-8")
    return found


def _query(duckdb: Any, files: Iterable[Path], dialects: dict[Path, Dialect]) -> str:
    """The SQL that reads the files, with each record's path as a further column."""

    def reading(paths: Iterable[Path]) -> str:
        listed = _literal(duckdb, [glob.escape(str(file.absolute())) for file in paths])
        # DuckDB would take every folder of a path for a partition, however far above the data.
        return f"{listed}, union_by_name = true, hive_partitioning = false, filename = '{_PATH}'"

    if not dialects:
        return f"FROM read_parquet({reading(files)})"
    queries = []
    for dialect in dict.fromkeys(dialects.values()):
        arguments = [
            reading(file for file, own in dialects.items() if own == dialect),
            # Nothing is guessed to be a number: 01 is not 1.
            "all_varchar = true, header = true, comment = '', quote = '\"'",
            f"sep = {_literal(duckdb, dialect.separator)}",
            f"encoding = {_literal(duckdb, dialect.encoding)}",
            f"skip = {dialect.skip}",
        ]
        queries.append(f"FROM read_csv({', '.join(arguments)})")
    return " UNION ALL BY NAME ".join(queries)


def _partition_keys(file: Path) -> set[str]:
    """Such as "year", for a file under the folder year=2020."""
    return {folder.partition("=")[0] for folder in file.parent.parts if "=" in folder}


def _partition_value(duckdb: Any, key: str) -> str:
    """The SQL for what follows key= in the nearest such folder. It stays text."""
    pattern = _literal(duckdb, rf".*[/\\]{re.escape(key)}=([^/\\]*)[/\\]")
    value = f"url_decode(regexp_extract({_PATH}, {pattern}, 1))"
    for unknown in _UNKNOWN_PARTITIONS:
        value = f"nullif({value}, '{unknown}')"
    return value


def _available(duckdb: Any, records: Any, files: dict[Path, Path]) -> dict[str, tuple[str, str]]:
    """The SQL and the type of each column, of the files or of their folders.

    A folder replaces a column of the files only if it lies within the folder given.
    """
    found = {}
    for name, kind in zip(records.columns, records.types, strict=True):
        if name != _PATH:
            found[name] = ('"' + name.replace('"', '""') + '"', kind.id)
    # Our own CSV guards its titles as it does its labels.
    found |= {from_spreadsheet_cell(name): found[name] for name in found}
    found = {tidy_label(name): found[name] for name in found} | found
    inner = set.intersection(*map(_partition_keys, files.values()))
    for key in sorted(set.union(*(_partition_keys(file.absolute()) for file in files))):
        name = unquote(key)
        name = next((own for own in found if own.casefold() == name.casefold()), name)
        if key in inner or name not in found:
            found[name] = (_partition_value(duckdb, key), "varchar")
    return found


def _plain_number(sql: str, decimal: str) -> str:
    """The SQL for a figure with a decimal point, and without separators of thousands."""
    separators = f"[{'.' if decimal == ',' else ','} \u00a0\u202f’'']"
    grouped = rf"-?\d{{1,3}}({separators}\d{{3}})+([{decimal}]\d*)?"
    text = f"trim({sql})"
    joined = f"regexp_replace({text}, '{separators}', '', 'g')"
    digits = f"CASE WHEN regexp_full_match({text}, '{grouped}') THEN {joined} ELSE {text} END"
    return f"nullif(replace({digits}, '{decimal}', '.'), '')"


def _expression(duckdb: Any, sql: str, kind: str, missing: Sequence[str], numeric: bool) -> Any:
    """A column, with NULL for the marks that mean unknown."""
    value = duckdb.SQLExpression(sql)
    if missing:
        text = duckdb.SQLExpression(f"trim({sql})") if numeric and kind == "varchar" else value
        marked = text.cast("VARCHAR").isin(*map(duckdb.ConstantExpression, missing))
        figures = marked_numbers(missing)
        if figures and (numeric or kind in _FRACTIONAL):
            # A mark of many digits was rounded when it was stored in single precision.
            exact = "FLOAT" if kind == "float" else "DOUBLE"
            listed = ", ".join(f"TRY_CAST('{figure!r}' AS {exact})" for figure in figures)
            marked |= duckdb.SQLExpression(f"TRY_CAST({sql} AS {exact}) IN ({listed})")
        value = duckdb.CaseExpression(marked, None).otherwise(value)
    return value


def _check_weights(records: Any, name: str, written: Any, weight: Any) -> None:
    """Refuse the first weight that is no number. ``written`` is its cell before any tidying."""
    cells = records.select(written.cast("VARCHAR").alias("written"), weight.alias("weight"))
    faulty = cells.filter("weight IS NOT NULL AND TRY_CAST(weight AS DOUBLE) IS NULL")
    for text, _ in faulty.limit(1).fetchall():
        raise InputError(
            f"Column {quote(name)} has {text[:_LONGEST_CELL]!r}, which is not a number. Check "
            "weights=, or name a mark for unknown with missing=; see also decimal=."
        )


def _tidied_text(
    counts: pd.DataFrame, keys: dict[str, str], missing: Sequence[str]
) -> pd.DataFrame:
    """The counts of text files, with one spelling for a label, and without repeated headers."""
    # A program that holds codes as floats writes 9999.0.
    marks = {*missing, *map(str, marked_numbers(missing))}
    for key in keys:
        spellings = {text: tidy_label(text) for text in counts[key].dropna().unique()}
        changes = {old: new for old, new in spellings.items() if new != old}
        changes |= {old: "" for old, new in spellings.items() if new in marks}
        if changes:
            counts[key] = counts[key].map(spellings | changes)
    # Files that were joined end to end each bring their header.
    is_header = counts[list(keys)].eq(pd.Series(keys)).all(axis=1)
    return counts[~is_header].copy() if is_header.any() else counts


def _refusal(error: Exception) -> InputError:
    message = " ".join(_AFTER_MESSAGE.split(str(error))[0].split())[:_LONGEST_MESSAGE]
    remedy = "Check the files, and sep=, encoding= and memory=."
    return InputError(f"DuckDB could not count the records. {message}. {remedy}")


def _with_late_encodings(dialects: dict[Path, Dialect], account: Account) -> dict[Path, Dialect]:
    unsure = {file: dialect for file, dialect in dialects.items() if dialect.encoding == "utf-8"}
    late = {
        file: replace(own, encoding=late_encoding(file, account)) for file, own in unsure.items()
    }
    return dialects | late


def _warn_of_spellings(table: pd.DataFrame, account: Account) -> None:
    zones = dict.fromkeys([*table["origin"].unique(), *table["destination"].unique()])
    # Codes such as 01 and 1 are different zones on purpose.
    worded = [zone for zone in zones if not zone.isdecimal()]
    for alike in alike_labels(worded)[:1]:
        text = f"{names(alike)} are kept as different zones. If they are one, spell them alike."
        account.add(text, warning=True)


def _weights_decimal(dialects: dict[Path, Dialect], weights: str, account: Account) -> str | None:
    """As the first file shows it."""
    file, dialect = next(iter(dialects.items()))
    decimal = decimal_of(first_cells(file, dialect, weights), dialect.separator)
    if decimal:
        account.add(f"The weights have {decimal!r} for a decimal mark. If not, give decimal=.")
    return decimal


def tabulate_files(
    files: dict[Path, Path],
    origin: str = "origin",
    destination: str = "destination",
    by: Sequence[str] = (),
    weights: str | None = None,
    missing: Sequence[str] = (),
    sep: str | None = None,
    encoding: str | None = None,
    memory: str = "1GB",
    decimal: str | None = None,
) -> pd.DataFrame:
    duckdb = require("duckdb", "duckdb", "Counting the records of files")
    require("pyarrow", "duckdb", "Counting the records of files")
    check_choice("decimal", decimal, (None, ".", ","))
    # Each column that is needed, and the argument that names it.
    wanted = {origin: "origin", destination: "destination"} | dict.fromkeys(by, "by")
    if weights:
        wanted[weights] = "weights"
    account = Account()
    dialects = _dialects(files, wanted, sep, encoding, account)
    tidy = partial(_tidied_text, missing=missing) if dialects else None
    if dialects and weights and not decimal:
        decimal = _weights_decimal(dialects, weights, account)

    def count(dialects: dict[Path, Dialect]) -> pd.DataFrame:
        with tempfile.TemporaryDirectory() as spill, tempfile.TemporaryDirectory() as copies:
            settings = {
                "memory_limit": memory,
                "temp_directory": spill,
                "autoinstall_known_extensions": False,
            }
            with duckdb.connect(config=settings) as connection:
                records = connection.sql(_query(duckdb, files, _readable(dialects, Path(copies))))
                available = _available(duckdb, records, files)
                header = pd.DataFrame(columns=list(available))
                values = {}
                for name, argument in wanted.items():
                    column(header, name, argument)
                    sql, kind = available[name]
                    if name == weights and dialects:
                        # A repeated header has the title in place of a weight.
                        sql = f"nullif({sql}, {_literal(duckdb, name)})"
                    if name == weights and decimal and kind == "varchar":
                        sql = _plain_number(sql, decimal)
                    values[name] = _expression(duckdb, sql, kind, missing, name == weights)
                typed = values | ({weights: values[weights].cast("DOUBLE")} if weights else {})
                chosen = records.select(*(value.alias(name) for name, value in typed.items()))
                try:
                    return count_records(chosen, origin, destination, list(by), weights, tidy)
                except duckdb.ConversionException:
                    if weights:
                        written = duckdb.SQLExpression(available[weights][0])
                        _check_weights(records, weights, written, values[weights])
                    raise

    try:
        try:
            table = count(dialects)
        except duckdb.InvalidInputException:
            # The first letter that is not ASCII may come long after the head of a file.
            revised = dialects if encoding else _with_late_encodings(dialects, account)
            if revised == dialects:
                raise
            dialects = revised
            table = count(dialects)
    except duckdb.Error as error:
        if isinstance(error, duckdb.InvalidInputException):
            blamed = [file for file in dialects if str(file.absolute()) in str(error)]
            for file in blamed or dialects:
                check_rows(file, dialects[file])
        raise _refusal(error) from error
    if dialects:
        _warn_of_spellings(table, account)
    table.attrs["account"] = "\n".join([*account.lines, table.attrs["account"]])
    for text in account.warnings:
        warn(text, DataWarning)
    return table
