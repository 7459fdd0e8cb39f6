"""Coefficients that are held as a plain record, without the data that they came from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NoReturn

import numpy as np

from .._support.errors import UnavailableError
from ..numerics.arrays import Floats
from .coefficients import CoefficientResults
from .model import Model, assemble


class NamesOnly(Model):
    """The names that statsmodels' tests ask a model for."""

    def _attach(self, response: str, labels: Sequence[str], how_to_fit: str) -> None:
        super().__init__()
        self._response_name = response
        self._param_names = list(labels)
        self._how_to_fit = how_to_fit

    def fit(self) -> NoReturn:
        """Not available: the model keeps no data."""
        raise UnavailableError(self._how_to_fit)


class RecordedResults(CoefficientResults):
    """The record is also what is saved."""

    # What a user who calls the model's ``fit`` is told.
    _how_to_fit: ClassVar[str]

    def __init__(self, record: Mapping[str, Any]) -> None:
        super().__init__(assemble(NamesOnly, record["response"], record["names"], self._how_to_fit))
        self._stored = dict(record)
        self.nobs = record["nobs"]
        self.df_resid = record["df_resid"]
        self.cov_type = record["cov_type"]

    @property
    def set_aside(self) -> dict[str, int]:
        """How many rows or effects were left out, by reason."""
        return dict(self._stored["set_aside"])

    def _record(self) -> dict[str, Any]:
        return self._stored

    @cached_property
    def _estimates(self) -> Floats:
        return np.array(self._stored["params"])

    @cached_property
    def cov_params_default(self) -> Floats:
        """The covariance of the coefficients."""
        return np.array(self._stored["covariance"])
