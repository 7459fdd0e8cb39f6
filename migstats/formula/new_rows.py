"""A design applied to new rows, whose values must not depend on the rows beside them."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import patsy

from .._support.errors import InputError
from ..data.columns import Describe, column, describe_rows
from ..numerics.arrays import Floats
from .design import Design, written_term
from .evaluation import columns_used
from .remembering import (
    depends_on_other_rows,
    fitted_positions,
    is_outside,
    is_row_wise,
    same_values,
)

Compute = Callable[[pd.DataFrame, Describe], Floats]
_REMEDY = (
    "Compute it as a column of the data, refit with that column, and give it to the new rows too."
)


class NewRowsDesign(Design):
    """``unverified`` lists the terms of an old file that could only be computed afresh."""

    def __init__(self, design: Design) -> None:
        super().__init__(design.recipe, design.namespace)
        self.unverified: list[str] = []

    @property
    def columns(self) -> list[str]:
        """Those that new rows must have."""
        return [name for name in self.recipe.sample if not self._is_outside(name)]

    def _is_outside(self, name: str) -> bool:
        return is_outside(name, self.recipe.variables.get(name, {}).get("value"))

    def _block(self, term: patsy.Term, data: pd.DataFrame, describe: Describe) -> Floats:
        block = super()._block
        return self._guarded(written_term(term), lambda *rows: block(term, *rows), data, describe)

    def finite(self, code: str, data: pd.DataFrame, describe: Describe) -> Floats:
        finite = super().finite
        return self._guarded([code], lambda *rows: finite(code, *rows), data, describe)

    def _guarded(
        self, codes: Sequence[str], compute: Compute, data: pd.DataFrame, describe: Describe
    ) -> Floats:
        if all(is_row_wise(code, self.namespace) for code in codes):
            return compute(data, describe)

        def on(rows: pd.DataFrame) -> Floats:
            return compute(rows, describe_rows(rows))

        sample = self.recipe.sample
        text = ":".join(codes)
        used = columns_used(codes, sample, self.namespace)
        keys = [name for name in used if not self._is_outside(name)]
        given = pd.DataFrame({name: column(data, name).array for name in keys}, data.index)
        if self.recipe.is_partial:
            try:
                dependent = depends_on_other_rows(on, sample, on(sample))
            except InputError:
                dependent = True
            self.unverified += [text] if dependent else []
            return compute(data, describe)
        fitted = on(sample)
        if keys == used and not depends_on_other_rows(on, sample, fitted):
            alone = compute(data, describe)
            together = on(pd.concat([sample[used], given]))
            if same_values(together[..., len(sample) :], alone):
                return alone
        if not same_values(fitted, on(sample)):
            raise InputError(f"{text} changes each time it is computed. {_REMEDY}")
        known = sample.copy(deep=False)
        for name, values in ({} if self.recipe.identity is None else self.recipe.identity).items():
            known[name] = values.array
            keys += [name] if name in data and name not in keys else []
        rows = fitted_positions(known, data, keys, fitted)
        lost = np.flatnonzero(rows < 0)
        if len(lost):
            raise InputError(
                f"{text} depends on other rows than its own, so it has a value only for the rows "
                f"as they were fitted, and none for {describe(lost)}. {_REMEDY}"
            )
        return fitted[..., rows]

    def refuse_unverified(self) -> None:
        if self.unverified:
            raise InputError(
                f"{self.unverified[0]} depends on other rows than its own, and these results were "
                "saved without those rows. Predict all the fitted rows together, or refit."
            )
