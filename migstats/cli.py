"""The command line. Each command imports what it needs, so that --help answers at once."""

from __future__ import annotations

import argparse
import io
import re
import sys
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from . import __version__
from ._support.errors import InputError, LimitError, RefusalError
from ._support.progress import showing_progress

if TYPE_CHECKING:
    import pandas as pd


def _skipped(text: str) -> int | list[int]:
    if not re.fullmatch(r"(\d{1,7}(-\d{1,7})?(,|$))+", text):
        raise argparse.ArgumentTypeError("give a number of rows, or rows such as 4,7-9")
    if text.isdecimal():
        return int(text)
    rows: list[int] = []
    for span in filter(None, text.split(",")):
        bounds = [int(bound) for bound in span.split("-")]
        rows += range(min(bounds), max(bounds) + 1)
    return rows


def _condition(text: str) -> tuple[str, str]:
    column, equals, label = text.partition("=")
    if not (column and equals):
        raise argparse.ArgumentTypeError("give a column and a label, such as sex=Women")
    return column, label


def _named_formula(text: str) -> tuple[str, str]:
    name, equals, formula = text.partition("=")
    if "~" in name or not equals:
        # A formula without a name is its own.
        name = formula = text
    if not name.strip() or "~" not in formula:
        raise argparse.ArgumentTypeError("give a name and a formula, such as 'A=flow ~ distance'")
    return name.strip(), formula.strip()


# The flags of each command, as argparse's settings by the name of the Python argument.
_READING: dict[str, dict[str, Any]] = {
    "rows": {"choices": ["origin", "destination"], "help": "what the rows of a matrix are"},
    "sheet": {"help": "a workbook's sheet, or a file in a zip archive"},
    **{
        role: {
            "action": "append",
            "metavar": "COLUMN",
            "help": f"the column of {role}s, by name or by position from 0; repeat for several",
        }
        for role in ("origin", "destination", "flow")
    },
    "time": {"metavar": "COLUMN", "help": "the column of periods"},
    "where": {
        "action": "append",
        "type": _condition,
        "metavar": "COLUMN=LABEL",
        "help": "keep only the figures with this label; repeat for several",
    },
    "skip": {
        "type": _skipped,
        "metavar": "ROWS",
        "help": "how many rows to pass over at the top, or which rows, such as 4,7-9 or 4-4",
    },
    "count": {"action": "store_const", "const": True, "help": "each row is one person"},
    "zero": {"action": "append", "metavar": "MARK", "help": "a mark that means no moves"},
    "missing": {"action": "append", "metavar": "MARK", "help": "a mark that means unknown"},
    "decimal": {"choices": [".", ","], "metavar": "MARK", "help": "the decimal mark"},
    "sep": {"type": lambda text: text.replace("\\t", "\t"), "help": "the separator"},
    "encoding": {"help": "such as cp1252"},
    "layout": {"choices": ["long", "matrix"]},
    "header": {"type": int, "metavar": "ROW", "help": "the row of column names, from 1"},
    "labels": {"choices": ["names", "codes"], "help": "which to take if there are both"},
    "totals": {"action": "append", "metavar": "LABEL", "help": "a line that is a total"},
    "unmatched": {"choices": ["keep", "drop"], "help": "labels on one side of a matrix only"},
}
_NEGATIONS = {"time": "no column holds periods", "totals": "no line is a total"}
_REPORT: dict[str, dict[str, Any]] = {
    "population": {"metavar": "FILE", "help": "by zone, or by zone and period"},
    "distances": {"metavar": "FILE", "help": "a matrix, or origin, destination and distance"},
    "boundaries": {"metavar": "FILE", "help": "GeoJSON, a GeoPackage or a shapefile"},
    "zone": {"metavar": "COLUMN", "help": "the labels in the boundaries"},
    "zone_names": {"metavar": "COLUMN", "help": "the names to print, in the boundaries"},
    "distance_column": {"metavar": "COLUMN", "help": "the distances, in the file of flows"},
    "population_column": {
        "action": "append",
        "metavar": "COLUMN",
        "help": "the origins' populations, in the file of flows; repeat for the destinations'",
    },
    "by": {"action": "append", "metavar": "COLUMN", "help": "a category such as age; repeatable"},
    "estimator": {"choices": ["poisson", "min_chi2"], "help": "for the gravity models' residuals"},
    "timing": {"choices": ["middle", "start", "end"], "help": "when populations were counted"},
    "hidden_below": {"type": int, "metavar": "COUNT", "help": "fill the counts hidden below this"},
    "hidden": {"choices": ["nan", "absent", "zero"], "help": "how hidden counts are shown"},
    "stocks": {
        "action": "store_const",
        "const": True,
        "help": "the figures are people at a date, and are never added over dates",
    },
    "title": {"help": "the page's heading"},
    **{
        f"{role}_{name}": _READING[name] | {"help": f"as --{name}, for the file of {role}"}
        for role in ("population", "distances")
        for name in ("decimal", "sep", "encoding", "sheet")
    },
}
_COUNTING: dict[str, dict[str, Any]] = {
    **{
        role: {"metavar": "COLUMN", "help": f"the column of {role}s; by default {role}"}
        for role in ("origin", "destination")
    },
    "by": {
        "action": "append",
        "metavar": "COLUMN",
        "help": "count by this too; repeat for several",
    },
    "weights": {"metavar": "COLUMN", "help": "add up this column instead of counting rows"},
    "missing": _READING["missing"],
    "sep": _READING["sep"],
    "encoding": _READING["encoding"],
    "decimal": _READING["decimal"],
    "memory": {"metavar": "SIZE", "help": "what DuckDB may hold in memory; by default 1GB"},
}
_DUPLICATES: dict[str, Any] = {
    "choices": ["raise", "sum"],
    "help": "sum adds up the rows of a pair",
}
_OTHER_FORMATS = re.compile(
    r"\.(xls[xmb]?|od[st]|parquet|feather|dta|sav|rds|rdata|pkl|json|xml|html?|docx?|pdf|tex|md|"
    r"gz|bz2|xz|zst|zip)"
)
_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
# The values that a message may give to an argument: text, True, a number, a list or a dict.
_VALUES = rf"{_QUOTED}|True|False|\[\]|\d+|\[(?:(?:{_QUOTED}|\d+\b)(?:, )?)+\]|\{{[^{{}}]*\}}"
_EXAMPLE = "Simulated flows between the Canadian provinces"
# Python gives a MemoryError no message.
_NO_MEMORY = "There is not enough memory for this table."
# The exit status by which shells know that Ctrl-C was pressed.
_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"migstats: error: {message}. See {self.prog} --help.\n")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _add_flags(command: Any, flags: dict[str, dict[str, Any]]) -> None:
    for name, settings in flags.items():
        command.add_argument(_flag(name), **settings)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="migstats", description="Models of migration flows.")
    parser.add_argument("--version", action="version", version=f"migstats {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    report = commands.add_parser("report", help="write a page of findings, figures and models")
    report.add_argument("-o", "--output", default="report.html", help="by default report.html")
    report.add_argument(
        "--model",
        action="append",
        type=_named_formula,
        metavar="NAME=FORMULA",
        help="a gravity model of your own, to put first; repeat for several",
    )
    _add_flags(report, _REPORT)
    variants = commands.add_parser("variants", help="test and rank the 17 log-linear models")
    variants.add_argument(
        "--tests", action="store_true", help="add the likelihood-ratio and F tests"
    )
    read = commands.add_parser("read", help="show how a file is read")
    read.add_argument("-o", "--output", help="write the long table as CSV")
    tabulate = commands.add_parser("tabulate", help="count records of persons or trips into flows")
    tabulate.add_argument("files", nargs="+", help="CSV or Parquet files, or folders of them")
    tabulate.add_argument("-o", "--output", help="write the table as CSV")
    _add_flags(tabulate, _COUNTING)
    for command in (report, variants, read):
        source = command.add_mutually_exclusive_group(required=True)
        source.add_argument("file", nargs="?", help="a table of flows")
        source.add_argument("--example", action="store_true", help="use bundled, simulated flows")
        if command is not read:
            command.add_argument("--duplicates", default="raise", **_DUPLICATES)
        reading = command.add_argument_group("reading the file")
        _add_flags(reading, _READING)
        for name, meaning in _NEGATIONS.items():
            reading.add_argument(f"--no-{name}", action="store_true", help=meaning)
    return parser


def _given(options: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    values = {name: getattr(options, name) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def _column(text: str) -> str | int:
    """A number is a column's name if there is such a column, and else its position."""
    return int(text) if re.fullmatch(r"0|[1-9][0-9]{0,8}", text) else text


def _reading_arguments(options: argparse.Namespace) -> dict[str, Any]:
    settings = _given(options, _READING)
    for role in ("origin", "destination", "flow"):
        if role in settings:
            columns = [_column(text) for text in settings[role]]
            settings[role] = columns if len(columns) > 1 else columns[0]
    if "time" in settings:
        settings["time"] = _column(settings["time"])
    for name, nothing in (("time", False), ("totals", [])):
        if getattr(options, f"no_{name}"):
            if name in settings:
                raise InputError(f"Give --{name} or --no-{name}, not both.")
            settings[name] = nothing
    if "where" in settings:
        where: dict[str, list[str]] = {}
        for column, label in settings["where"]:
            where.setdefault(column, []).append(label)
        settings["where"] = where
    return settings


def read_flows(path: str, **settings: Any) -> pd.DataFrame:
    from .io import flows

    return flows.read_flows(path, **settings)


def _flows(options: argparse.Namespace) -> pd.DataFrame:
    from . import datasets

    if options.example:
        data = datasets.canada_simulated.load_pandas().data
        data.attrs["account"] = f"{_EXAMPLE}, with invented populations. They are not statistics."
        return data
    with showing_progress("reading"):
        return read_flows(options.file, **_reading_arguments(options))


def _report(options: argparse.Namespace) -> None:
    from . import datasets
    from ._support.files import check_not_an_input
    from ._support.warnings import DataWarning, recording, warn
    from .report.writing import READING_WARNINGS, write_report

    settings = _given(options, [*_REPORT, "duplicates"])
    if options.model:
        settings |= {"models": dict(options.model), "eval_env": {}}
        if len(settings["models"]) < len(options.model):
            raise InputError("Two models have one name. Give each --model its own.")
    companions = (options.population, options.distances, options.boundaries)
    check_not_an_input(options.output, options.file, *companions)
    given: dict[str, type[Warning]] = {}
    try:
        with recording() as given:
            data = _flows(options)
    finally:
        # A warning may explain a refusal, so it is printed then too.
        for text, kind in given.items():
            warn(text, kind)
    data.attrs[READING_WARNINGS] = [x for x, kind in given.items() if issubclass(kind, DataWarning)]
    if options.example:
        population = datasets.canada_simulated.load_pandas().population
        miles = datasets.ledent_1983.load_pandas().road_miles
        defaults = {"title": _EXAMPLE, "population": population, "distances": miles}
    else:
        defaults = _given(options, ["decimal"])
    write_report(data, options.output, **(defaults | settings))
    _print_account(data, options)
    print(f"Wrote {options.output}.")


def _print_account(data: pd.DataFrame, options: argparse.Namespace) -> None:
    from .io.commands import how_to_repeat
    from .tables.plain import one_line

    lines = data.attrs["account"].split("\n")
    if "arguments" in data.attrs:
        # With its folder, the command can be run from here.
        lines[-1] = how_to_repeat(options.file, data.attrs["arguments"])
    print("\n".join(map(one_line, lines)))


def _variants(options: argparse.Namespace) -> None:
    from .base.evidence import affordable_draws
    from .models.loglinear.variants import compare_variants
    from .report.inputs import one_row_a_cell

    data = _flows(options)
    flows, notes = one_row_a_cell(data, options.duplicates)
    variants = compare_variants(flows)
    try:
        evidence = str(variants.evidence(draws=affordable_draws(int(variants[8].nobs))))
    except LimitError as error:
        evidence = f"The robust tests are left out. {error}"
    tables = [evidence, "", variants.summary(tests=options.tests)]
    _print_account(data, options)
    print(*notes, "", *tables, sep="\n")


def _output_suffix(options: argparse.Namespace) -> str:
    suffix = Path(options.output or "").suffix.lower()
    if _OTHER_FORMATS.fullmatch(suffix):
        raise InputError(f"The table is written as CSV, not {suffix}. End the name in .csv.")
    return suffix


def _read(options: argparse.Namespace) -> None:
    suffix = _output_suffix(options)
    _show_or_write(_flows(options), options, suffix, [options.file])


def _tabulate(options: argparse.Namespace) -> None:
    from ._support.warnings import DataWarning
    from .io.record_files import record_files, tabulate_files

    suffix = _output_suffix(options)
    files = record_files(options.files)
    # The account repeats the warning, and is printed in any case.
    warnings.simplefilter("ignore", DataWarning)
    flows = tabulate_files(files, **_given(options, _COUNTING))
    _show_or_write(flows, options, suffix, list(files))


def _show_or_write(
    data: pd.DataFrame, options: argparse.Namespace, suffix: str, inputs: Sequence[object]
) -> None:
    from ._support.files import check_not_an_input, replacing
    from .tables.plain import spreadsheet_cell

    _print_account(data, options)
    if options.output is None:
        print(f"\n{data.head().to_string(index=False)}")
        return
    check_not_an_input(options.output, *inputs)
    for name in data.select_dtypes(exclude=["number", "bool", "datetime"]):
        cells = {x: spreadsheet_cell(str(x)) for x in data[name].dropna().unique()}
        data[name] = data[name].map(cells)
    data = data.rename(columns=spreadsheet_cell)
    separator = "\t" if suffix == ".tsv" else ","
    with replacing(options.output) as stream:
        # Without the byte-order mark, Excel misreads accents.
        data.to_csv(stream, sep=separator, index=False, encoding="utf-8-sig")
    print(f"Wrote {options.output}.")


_COMMANDS = {"report": _report, "variants": _variants, "read": _read, "tabulate": _tabulate}


def _flag_values(name: str, python: str) -> list[str]:
    """What follows each use of a flag, from the argument's value as Python writes it."""
    if python.startswith("{"):
        conditions = []
        for column, labels in re.findall(rf"({_QUOTED}): (\[.*?\]|{_QUOTED}|[\d.]+)", python):
            conditions += [f"{column}={x}" for x in re.findall(rf"{_QUOTED}|[\d.]+", labels)]
        return conditions
    values = re.findall(rf"{_QUOTED}|\d+", python)
    if name == "skip" and python.startswith("["):
        # A lone number would mean so many rows at the top.
        return [",".join(values) if len(values) > 1 else f"{values[0]}-{values[0]}"]
    return values


def _as_flags(found: re.Match[str]) -> str:
    name = found["name"]
    if not name:
        return found[0]
    if found["values"] in ("False", "[]"):
        return f"--no-{name}" if name in _NEGATIONS else found[0]
    uses = []
    for value in _flag_values(name, found["values"] or ""):
        # After a space, a value such as '--' would be taken for a flag itself.
        joint = "=" if re.match(".-..", value) else " "
        uses.append(f"{_flag(name)}{joint}{value}")
    return " ".join(uses) or _flag(name)


def _typed_with_equals(options: argparse.Namespace) -> list[str]:
    """The user's texts that could pass for arguments, as a file year=2020.csv; longest first."""
    from .tables.plain import one_line

    typed = [value for value in vars(options).values() if isinstance(value, str)]
    typed += getattr(options, "files", [])
    forms = {one_line(form) for text in typed for form in (text, str(Path(text)), Path(text).name)}
    return sorted((form for form in forms if "=" in form), key=len, reverse=True)


def _complain(kind: str, message: Exception | str, options: argparse.Namespace) -> None:
    """One line, with Python's arguments written as flags and the user's own text left alone."""
    from .tables.plain import one_line

    known = (*_READING, *_REPORT, *_COUNTING, "duplicates")
    names = "|".join(name for name in known if name in options)
    argument = rf"(?<![^\s(])(?P<name>{names})=(?:(?P<values>{_VALUES})|(?=[\s.,;:)]|$))"
    # These are matched first only so that no argument is found within them.
    untouched = [*map(re.escape, _typed_with_equals(options)), rf"(?<!\w){_QUOTED}(?!\w)"]
    reason = one_line(str(getattr(message, "reason", message))).strip()
    text = re.sub("|".join([*untouched, argument]), _as_flags, reason) or _NO_MEMORY
    guide = getattr(message, "guide", None)
    lines = guide.lines(python=False) if guide else []
    # Showing a file is the job of read, so only there do its columns get a line each.
    joint = "\n" if options.command == "read" else " "
    print(joint.join([f"migstats: {kind}: {text}", *lines]), file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, by default that of ``sys.argv``, and return its exit status."""
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain("warning", message, options)
            _COMMANDS[options.command](options)
    # Any other error is a fault of the program, and needs its traceback.
    except (RefusalError, OSError, ImportError, MemoryError) as error:
        _complain("error", error, options)
        return 1
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0
