"""The command line."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

from .. import __version__, datasets
from ..loglinear.variants import compare_variants


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="migstats", description="Models of migration flows.")
    parser.add_argument("--version", action="version", version=f"migstats {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    variants = commands.add_parser("variants", help="compare the 17 log-linear models")
    source = variants.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?", help="a table of flows")
    source.add_argument("--example", action="store_true", help="use bundled, simulated flows")
    for role in ("origin", "destination"):
        variants.add_argument(f"--{role}", default=role, help=f"the column of {role}s")
    variants.add_argument("--time", help="the column of periods")
    variants.add_argument("--flow", help="the column of flows")
    variants.add_argument("--tests", action="store_true", help="add the tests of each term")
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"migstats: warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            if options.example:
                print("Simulated flows between the Canadian provinces.")
                data = datasets.canada_simulated.load_pandas().data
            else:
                text = {options.origin: str, options.destination: str}
                data = pd.read_csv(options.file, dtype=text, keep_default_na=False, na_values=[""])
            roles = {
                name: getattr(options, name) for name in ("origin", "destination", "time", "flow")
            }
            print(compare_variants(data, **roles).summary(tests=options.tests))
    except (ValueError, OSError) as error:
        print(f"migstats: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 1
    return 0
