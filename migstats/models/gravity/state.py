"""Everything behind one gravity result, for the modules that read it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ...formula.design import Design
from .absorbed import AbsorbedEffects
from .estimation import METHODS, GravitySolution
from .inference.covariance import ErrorOptions, Errors
from .sample import Sample


@dataclass(frozen=True)
class GravityFit:
    """``offered`` has the separated rows too, and ``rows`` has not."""

    offered: Sample
    rows: Sample
    design: Design
    solution: GravitySolution
    errors: Errors
    # A saved fit has none.
    options: ErrorOptions | None = None

    @cached_property
    def effects(self) -> AbsorbedEffects:
        return AbsorbedEffects(self.offered, self.rows, self.solution)

    @property
    def method(self) -> str:
        return self.solution.estimator.method

    @property
    def df_resid(self) -> int:
        return max(len(self.rows.y) - self.solution.rank, 0)

    @property
    def table_facts(self) -> dict[str, Any]:
        errors = self.errors
        estimator = METHODS[self.method]
        return {
            "estimator": estimator if errors.bias is None else f"{estimator}, bias-corrected",
            "uncorrected_estimator": estimator,
            "errors": errors.label,
            "kind_of_errors": errors.kind_label,
            "absorbed": [":".join(term) for term in self.offered.terms.absorbed],
            "clusters": errors.groups,
        }
