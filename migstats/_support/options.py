"""Checking the options that users pass."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .errors import InputError
from .messages import names


def check_alpha(alpha: float) -> None:
    if not 0 < alpha < 1:
        raise InputError(f"alpha={alpha} must lie between 0 and 1; 0.05 gives 95% intervals.")


def check_whole(value: object, argument: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{argument}={value!r} must be a whole number, {least} or more.")
    return int(value)


def check_choice(argument: str, value: object, options: Iterable[object]) -> None:
    options = list(options)
    if value not in options:
        raise InputError(f"{argument}={value!r} is not known. Choose from {names(options, 20)}.")


def check_iteration_options(tol: float, maxiter: int | None) -> None:
    if not 0 < tol < 1 or (maxiter is not None and maxiter < 1):
        raise InputError(f"tol={tol} must lie between 0 and 1, and maxiter={maxiter} be 1 or more.")


def as_list(given: str | Iterable[str] | None) -> list[str]:
    if given is None:
        return []
    return [given] if isinstance(given, str) else list(given)
