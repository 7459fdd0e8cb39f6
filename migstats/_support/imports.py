"""Importing the package name by name, while a script's warning filters stay in force.

statsmodels and SciPy put filters of their own before all others when they are first imported. That
may happen under any module of ours: pickle, for one, goes straight to the module of a class.
"""

from __future__ import annotations

import ast
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from types import ModuleType


@contextmanager
def keeping_filters() -> Iterator[None]:
    """The filters that the block adds go after those that were there."""
    own = list(warnings.filters)
    try:
        yield
    finally:
        added = [entry for entry in warnings.filters if entry not in own]
        warnings.filters[:] = [*own, *added]  # type: ignore[index]


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        with keeping_filters():
            super().exec_module(module)


class _Finder:
    """Finds the package's modules as Python does, and leaves all others alone."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith("migstats."):
            return None
        spec = PathFinder.find_spec(name, path, target)
        if spec is None or type(spec.loader) is not SourceFileLoader:
            return None
        spec.loader = _Loader(name, spec.loader.path)
        return spec


def keep_filters_on_import() -> None:
    """The finders of other tools, which stand before Python's own, keep their precedence."""
    if PathFinder in sys.meta_path:
        sys.meta_path.insert(sys.meta_path.index(PathFinder), _Finder())


@cache
def homes_in(module: str) -> dict[str, str]:
    """Where a module imports each name from, read without running it. Empty without its source."""
    spec = find_spec(module)
    get_source = getattr(spec and spec.loader, "get_source", None)
    source = get_source(module) if get_source else None
    homes: dict[str, str] = {}
    for statement in ast.parse(source or "").body:
        if isinstance(statement, ast.ImportFrom) and statement.module:
            homes |= {alias.name: statement.module for alias in statement.names}
    return homes
