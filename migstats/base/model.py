"""The contract of a model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn, TypeVar

import numpy as np
import pandas as pd
from statsmodels.base.model import Model as StatsmodelsModel

from .._support.errors import UnavailableError
from .results import Results

Built = TypeVar("Built", bound="Model")


class _Labels:
    """Stands in for statsmodels' ModelData, which would copy and factorise the whole design."""

    def __init__(self, model: Model) -> None:
        self._model = model

    @property
    def xnames(self) -> list[str]:
        return list(self._model._param_names)

    param_names = cov_names = xnames

    @property
    def ynames(self) -> str:
        return self._model._response_name

    def wrap_output(self, value: object, how: str = "columns", names: object = None) -> Any:
        """Label an array by the coefficients, as statsmodels' own helpers expect."""
        if how not in ("columns", "cov") or not isinstance(value, np.ndarray):
            return value
        labels = self.xnames
        if value.shape == (len(labels),):
            return pd.Series(value, index=labels, copy=True)
        if how == "cov":
            whole = value.shape == (len(labels),) * 2
            return pd.DataFrame(value, index=labels, columns=labels) if whole else value
        return pd.DataFrame(value, index=labels)


def assemble(kind: type[Built], *parts: object, **named: object) -> Built:
    """A model from parts that are already checked, as a formula or a saved file gives them."""
    model = kind.__new__(kind)
    model._attach(*parts, **named)
    return model


class Model(StatsmodelsModel, ABC):
    """What every model offers: a constructor that reads and checks its input, and ``fit``.

    The constructor, and ``from_formula`` where a family has formulas, take their input through
    ``migstats.data`` and pass the checked parts to ``_attach``. Saved files do the same.
    """

    _response_name: str
    # Takes the checked parts, which differ from family to family.
    _attach: Callable[..., None]

    def __init__(self) -> None:
        # statsmodels' constructor is skipped on purpose: see _Labels.
        self._data_attr: list[str] = []

    @abstractmethod
    def fit(self) -> Results:
        """Estimate the model. Each family adds its own options, all of which have defaults."""

    @classmethod
    def from_formula(cls, *arguments: Any, **options: Any) -> Any:
        """Not available in this family, which takes no formulas."""
        raise UnavailableError(
            f"{cls.__name__} takes no formula. Give its data to the constructor, as "
            f"help(migstats.{cls.__name__}) shows."
        )

    @cached_property
    def _param_names(self) -> list[str]:
        return []

    def predict(self, *arguments: object, **options: object) -> NoReturn:
        """Not available: predictions come from the results of ``fit``."""
        raise UnavailableError(
            "A prediction needs more of the fit than its params. Call fit(), and use the results."
        )

    @cached_property
    def data(self) -> _Labels:
        return _Labels(self)
