"""The contracts of results: of any fit, of a collection of fits, and of whatever projects.

Results with coefficients, with a likelihood and with mean flows add to these, in the modules
``coefficients``, ``likelihood`` and ``prediction``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping
from typing import IO, Any, ClassVar, Protocol, TypeVar, runtime_checkable

import pandas as pd

from .._support.files import FilePath
from .._support.messages import names
from ..tables import Summarised, Table
from .saving import archive

Fitted = TypeVar("Fitted", bound="Results")


class Results(ABC):
    """What every fit offers: a summary, which a notebook shows, a plain account, and ``save``."""

    # The name under which the results are saved.
    _kind: ClassVar[str]

    @property
    @abstractmethod
    def converged(self) -> bool:
        """Whether the figures are the estimates. It is always true of a closed form."""

    @property
    @abstractmethod
    def set_aside(self) -> dict[str, int]:
        """How many rows or cells of the input were left out, by reason."""

    @abstractmethod
    def summary(self) -> Table:
        """Summarise the fit."""

    @abstractmethod
    def _record(self) -> dict[str, Any]:
        """Plain data from which the function marked with ``reads(_kind)`` rebuilds the results."""

    def _changeable(self) -> dict[str, Any]:
        """What a user may have changed since the fit, and is saved with it."""
        return {}

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def save(self, fname: FilePath | IO[bytes]) -> None:
        """Write the results as plain data, for :func:`migstats.load`.

        Parameters
        ----------
        fname : str, path or binary file
            Where to write. An existing file is replaced only once the new one is whole.
        """
        archive.save(fname, self._kind, record_of(self))

    @classmethod
    def load(cls, fname: FilePath | IO[bytes]) -> Any:
        """Open saved results; the same as :func:`migstats.load`.

        Parameters
        ----------
        fname : str, path or binary file
            The saved file.
        """
        return archive.load(fname)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: see summary()>"


def record_of(results: Results) -> dict[str, Any]:
    return results._record() | results._changeable()


def nonzero(reasons: Mapping[str, int]) -> dict[str, int]:
    return {reason: number for reason, number in reasons.items() if number}


class FitCollection(Summarised, Results, Mapping[Any, Fitted]):
    """Several fits of the same flows, as a mapping from their names. It prints its summary."""

    # What one fit is called, as "variant" or "law".
    _noun: ClassVar[str]
    _fits: Mapping[Any, Fitted]

    # Fits have no equality of their own, so neither has their collection.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    @abstractmethod
    def table(self) -> pd.DataFrame:
        """A row for each fit."""

    def _why_absent(self, key: Hashable) -> str:
        return f"There is no {self._noun} {key!r}; there are {names(self._fits, 17)}."

    def __getitem__(self, key: Hashable) -> Fitted:
        if key not in self._fits:
            raise KeyError(self._why_absent(key))
        return self._fits[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def converged(self) -> bool:
        """Whether every fit converged."""
        return all(fit.converged for fit in self._fits.values())

    @property
    def set_aside(self) -> dict[str, int]:
        """How many rows or cells were left out of every fit, by reason."""
        first, *others = (fit.set_aside for fit in self._fits.values())
        return nonzero({x: min([n, *(own.get(x, 0) for own in others)]) for x, n in first.items()})


@runtime_checkable
class Projecting(Protocol):
    """Results that carry populations forward."""

    def project(self, steps: int) -> pd.DataFrame:
        """The populations from step 0, which is the start, to ``steps``."""
