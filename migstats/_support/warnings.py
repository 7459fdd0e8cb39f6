"""Warning categories, and how a warning reaches the user's line."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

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
    frame = inspect.currentframe()
    level = 1
    while frame and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__", "").startswith(
            ("functools", "contextlib", "statsmodels.")
        )
    ):
        frame = frame.f_back
        level = level + 1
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
def each_warning_once() -> Iterator[dict[str, type[Warning]]]:
    with recording() as distinct:
        yield distinct
    for message, category in distinct.items():
        warn(message, category)


@contextmanager
def ignoring(category: type[Warning]) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", category)
        yield


def warn_not_converged(
    what: str,
    iterations: int,
    hint: str = "",
    remedy: str = "Raise maxiter= or simplify the model.",
) -> None:
    warn(
        f"{what} did not converge in {iterations:,} iterations, so its figures are not the "
        f"estimates. {remedy} {hint}".strip(),
        ConvergenceWarning,
    )
