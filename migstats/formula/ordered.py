"""Columns of labels in expressions, where ``<`` and ``max`` must follow the labels' own order."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.messages import names
from .._support.warnings import DataWarning, warn
from ..data.labels import encode, plain_labels
from ..data.ordering import meaningful_order
from ..data.periods import is_ordered
from ..numerics.arrays import Floats

_NO_ORDER = "Write it with < or >, or make it a column in pandas first."


class Labels(pd.Series):
    """A column of labels that compares in the order of its ``levels``, if it has any.

    Its values are plain objects, as for any other labels, so that ``==`` and the text methods
    take any operand. pandas' own categoricals refuse one whose categories differ.
    """

    _metadata = ["_name", "levels"]  # noqa: RUF012
    levels: pd.Index | None

    def _ranks(self, values: object, levels: pd.Index) -> Floats:
        given = plain_labels(np.atleast_1d(np.asarray(values, dtype=object)))
        ranks = levels.get_indexer(given)
        strange = given[(ranks < 0) & given.notna()]
        if len(strange):
            raise InputError(
                f"{names(strange.unique())} is not among the ordered categories {names(levels, 12)}"
                ". Give both sides of the comparison the same categories."
            )
        return np.where(ranks < 0, np.nan, ranks)

    def _shared_levels(self, other: object) -> pd.Index | None:
        theirs = other.levels if isinstance(other, Labels) else None
        if theirs is None or self.levels is None:
            return self.levels if theirs is None else theirs
        fewer, more = sorted((self.levels, theirs), key=len)
        if not more[more.isin(fewer)].equals(fewer):
            raise InputError(
                f"The categories {names(self.levels)} and {names(theirs)} are not in the same "
                "order. Give both sides of the comparison the same categories."
            )
        return more

    def _compare(self, other: object, test: Callable[[Any, Any], Any]) -> pd.Series:
        levels = self._shared_levels(other)
        if levels is not None:
            return pd.Series(test(self._ranks(self, levels), self._ranks(other, levels)))
        self._warn_if_misordered()
        return test(pd.Series(self), pd.Series(other) if isinstance(other, Labels) else other)

    def _warn_if_misordered(self) -> None:
        labels = encode(pd.Series(self))[1]
        order = meaningful_order(labels, self.name or "")
        if order is not None and (np.diff(order) < 0).any():
            warn(
                f"The formula compares {names(labels[order])} as text, which is not in that order. "
                "Make the column an ordered categorical.",
                DataWarning,
            )

    def _extreme(self, pick: Callable[[Floats], float]) -> Hashable:
        if self.levels is None:
            self._warn_if_misordered()
        levels = encode(pd.Series(self))[1] if self.levels is None else self.levels
        return levels[int(pick(self._ranks(self, levels)))]

    def __lt__(self, other: object) -> pd.Series:
        return self._compare(other, operator.lt)

    def __le__(self, other: object) -> pd.Series:
        return self._compare(other, operator.le)

    def __gt__(self, other: object) -> pd.Series:
        return self._compare(other, operator.gt)

    def __ge__(self, other: object) -> pd.Series:
        return self._compare(other, operator.ge)

    lt = __lt__
    le = __le__
    gt = __gt__
    ge = __ge__

    def max(self, *arguments: object, **options: object) -> Hashable:
        return self._extreme(np.nanmax)

    def min(self, *arguments: object, **options: object) -> Hashable:
        return self._extreme(np.nanmin)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if self.levels is not None and ufunc in (np.maximum, np.minimum, np.fmax, np.fmin):
            raise InputError(
                f"np.{ufunc.__name__} does not know the categories' order. {_NO_ORDER}"
            )
        return super().__array_ufunc__(ufunc, method, *inputs, **options)


def own_order(values: pd.Series) -> pd.Index | None:
    """The categories of an ordered column, unless sorting them would give that order anyway."""
    if not is_ordered(values):
        return None
    levels = plain_labels(values.cat.categories)
    return None if levels.is_monotonic_increasing else levels


def labels_in_order(values: pd.Series, fitted: pd.Series) -> Labels:
    """New rows take their order from the ``fitted`` column."""
    labels = Labels(values.to_numpy(dtype=object), copy=False)
    labels.levels = own_order(fitted)
    return labels
