"""Several log-linear formulas on one set of cells."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from ...base.model import assemble
from ...data.tabulating import TableOptions
from ...formula.parsing import Formula
from . import specification
from .model import LogLinearFlows


@dataclass(frozen=True)
class SameCells:
    """The table has the axes of all the ``formulas``, and only cells that all of them can fit."""

    formulas: Sequence[Formula]
    data: pd.DataFrame
    namespace: Mapping[str, object]
    roles: Mapping[str, str | None]
    categories: Sequence[str]
    options: TableOptions

    @property
    def axes(self) -> list[str]:
        return specification.axes_of(self.formulas, self.data, self.roles, self.categories)

    def model(self, formula: Formula) -> LogLinearFlows:
        table, spec, design = specification.from_formula(
            formula, self.data, self.namespace, self.roles, self.categories, self.options,
            self.formulas,
        )  # fmt: skip
        return assemble(LogLinearFlows, table, spec, design=design)
