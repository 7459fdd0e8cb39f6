"""What every model shares with statsmodels' own."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn, TypeVar

import numpy as np
import pandas as pd
from statsmodels.base.model import Model

Built = TypeVar("Built", bound="FlowModel")


class _Labels:
    """Stands in for statsmodels' ModelData, which would copy and factorise the whole design."""

    def __init__(self, model: FlowModel) -> None:
        self._model = model

    @property
    def xnames(self) -> list[str]:
        return list(self._model._param_names)

    param_names = cov_names = xnames

    @property
    def ynames(self) -> str:
        return self._model._response_name

    def wrap_output(self, value: object, how: str = "columns", names: object = None) -> Any:
        if how not in ("columns", "cov") or not isinstance(value, np.ndarray):
            return value
        labels = self.xnames
        if value.shape == (len(labels),):
            return pd.Series(value, index=labels)
        if how == "cov":
            whole = value.shape == (len(labels),) * 2
            return pd.DataFrame(value, index=labels, columns=labels) if whole else value
        return pd.DataFrame(value, index=labels)


def assemble(kind: type[Built], *parts: object, **named: object) -> Built:
    """A model from parts that are already checked, as a formula or a saved file gives them."""
    model = kind.__new__(kind)
    model._attach(*parts, **named)
    return model


class FlowModel(Model):
    """A statsmodels model whose design is built only when something asks for it."""

    _response_name: str
    _attach: Callable[..., None]

    def __init__(self) -> None:
        # Model.__init__ is skipped on purpose: see _Labels.
        self._data_attr: list[str] = []

    @cached_property
    def _param_names(self) -> list[str]:
        raise NotImplementedError

    def predict(self, *arguments: object, **options: object) -> NoReturn:
        """Not available: predictions come from the results of ``fit``."""
        raise NotImplementedError(
            "A prediction needs more of the fit than its params. Call fit(), and use the results."
        )

    @cached_property
    def data(self) -> _Labels:
        return _Labels(self)
