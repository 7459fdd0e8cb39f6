"""The terms of a model from zones, and their values for pairs that are listed one by one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.messages import quote
from ....data.columns import Describe
from ....formula.parsing import FormulaTerm
from ....formula.tiles import TileDesign
from ....numerics.arrays import Bools, Floats, Ints
from .table import ImplicitPairs

# The regressors of listed pairs are held for this many pairs at a time, or for fewer if they would
# fill more than this many cells.
_CHUNK_PAIRS = 1 << 17
_CHUNK_CELLS = 1 << 21


@dataclass(frozen=True)
class TileTerms:
    """The regressors are the columns of the ``written`` terms, then one for each of the ``decays``.

    ``decays`` has the expression behind each call of pareto, exponential and contiguity.
    ``absorbed`` lists the ends that have effects, and ``effect_names`` has these terms as written.
    """

    text: str
    response: str
    written: tuple[FormulaTerm, ...]
    decays: dict[str, str]
    offsets: tuple[str, ...]
    absorbed: tuple[int, ...]
    design: TileDesign
    effect_names: tuple[str, ...]

    @cached_property
    def names(self) -> dict[str, str]:
        """Each regressor's name, and the name of its term."""
        return self.design.column_names(self.written) | {text: text for text in self.decays}

    @property
    def used(self) -> list[str]:
        """The columns of the table that the formula reads."""
        return list(self.design.recipe.sample.columns)

    @property
    def is_two_way(self) -> bool:
        return len(self.absorbed) == 2

    @property
    def has_effects(self) -> Bools:
        """Whether each end is absorbed, as (2, 1)."""
        return np.isin([0, 1], self.absorbed)[:, None]

    def on_frame(self, data: pd.DataFrame, describe: Describe) -> tuple[Floats, Floats | float]:
        """The regressors, as (k, rows), and the offset. A value that is not finite is refused."""
        decays = [self.design.finite(code, data, describe) for code in self.decays.values()]
        x = np.vstack([self.design.dense(data, describe, self.written), *decays])
        offset = self.design.total(self.offsets, data, describe)
        return x, 0.0 if offset is None else offset

    def on_pairs(
        self, table: ImplicitPairs, origins: Ints, destinations: Ints
    ) -> tuple[Floats, Floats | float]:
        """As ``on_frame``, for some pairs of the table."""
        frame = table.frame(origins, destinations, self.used)
        return self.on_frame(frame, lambda rows: table.describe(origins, destinations, rows))

    def in_chunks(
        self, table: ImplicitPairs, origins: Ints, destinations: Ints
    ) -> Iterator[tuple[slice, Floats, Floats | float]]:
        """As ``on_pairs``, a chunk of the pairs at a time, each after its place in the list."""
        length = min(_CHUNK_PAIRS, _CHUNK_CELLS // (len(self.names) + 1) + 1)
        for start in range(0, len(origins), length):
            chunk = slice(start, start + length)
            yield chunk, *self.on_pairs(table, origins[chunk], destinations[chunk])

    def check_finite(self, table: ImplicitPairs, origins: Ints, destinations: Ints) -> None:
        """Refuse any of these pairs for which a term has no finite value."""
        for _ in self.in_chunks(table, origins, destinations):
            pass

    def not_finite_error(
        self, table: ImplicitPairs, origins: Ints, destinations: Ints
    ) -> InputError:
        """Why a tile had no finite regressors or offset for these pairs."""
        # This raises an error that names the term, unless the cause is a level never seen.
        self.check_finite(table, origins, destinations)
        where = table.describe(origins, destinations, np.arange(len(origins)))
        return InputError(f"{quote(self.text)} has no value in {where}. List its levels in C().")
