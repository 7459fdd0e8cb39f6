"""Warning categories, and the wording that messages share."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from statsmodels.tools import sm_exceptions

_PACKAGE = str(Path(__file__).parent.parent)


class MigstatsWarning(UserWarning):
    """The base of every warning that migstats gives."""


class DataWarning(MigstatsWarning):
    """The data may not mean what the model takes them to mean."""


class SeparationWarning(MigstatsWarning, sm_exceptions.PerfectSeparationWarning):
    """An estimate lies on the boundary: some fitted flows are exactly zero."""


class IdentificationWarning(MigstatsWarning):
    """The data do not determine a quantity, which is reported as NaN."""


class InferenceWarning(MigstatsWarning):
    """An estimate, an error or a test should be read with care."""


class ConvergenceWarning(MigstatsWarning, sm_exceptions.ConvergenceWarning):
    """An iteration stopped before it reached the estimate."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's line, however deep the call."""
    frame, level = inspect.currentframe(), 1
    while frame and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__", "").startswith(
            ("functools", "contextlib", "statsmodels.")
        )
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def recording() -> Iterator[dict[str, type[Warning]]]:
    """Hold back the block's warnings; once it ends, the mapping has each distinct one."""
    distinct: dict[str, type[Warning]] = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield distinct
        finally:
            distinct |= {str(warning.message): warning.category for warning in caught}


@contextmanager
def each_warning_once() -> Iterator[None]:
    with recording() as distinct:
        yield
    for message, category in distinct.items():
        warn(message, category)


def quote(value: Any) -> str:
    """A label as the user would type it."""
    if isinstance(value, tuple):
        return f"({', '.join(map(quote, value))}{',' * (len(value) == 1)})"
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    return repr(value) if isinstance(value, str) else str(value)


def some(texts: Iterable[str], total: int | None = None, most: int = 5) -> str:
    """The first few of a list, and how many more there are."""
    if total is None:
        texts = list(texts)
        total = len(texts)
    shown = list(islice(texts, most))
    return ", ".join(shown) + (f" and {total - len(shown):,} more" if total > len(shown) else "")


def names(values: Iterable[Any], most: int = 5) -> str:
    values = list(values)
    return some(map(quote, values), len(values), most)


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def choose(argument: str, value: Any, options: Iterable[Any]) -> None:
    options = list(options)
    if value not in options:
        raise ValueError(f"{argument}={value!r} is not known. Choose from {names(options, 20)}.")
