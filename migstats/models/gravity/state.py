"""Everything behind one gravity result, for the modules that read it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ...formula.design import Design
from .absorbed import AbsorbedEffects
from .estimation import GravitySolution
from .inference.covariance import Errors
from .sample import Sample


@dataclass(frozen=True)
class GravityFit:
    """``offered`` has the separated rows too, and ``rows`` has not."""

    offered: Sample
    rows: Sample
    design: Design
    solution: GravitySolution
    errors: Errors

    @cached_property
    def effects(self) -> AbsorbedEffects:
        return AbsorbedEffects(self.offered, self.rows, self.solution)

    @property
    def method(self) -> str:
        return self.solution.estimator.method

    @property
    def df_resid(self) -> int:
        return max(len(self.rows.y) - self.solution.rank, 0)
