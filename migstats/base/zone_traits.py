"""Whether a regressor varies with the zones rather than with their pairs.

A gap in wages does, and so does a policy that applies whenever either end has adopted it. All of a
zone's flows share its shocks, so errors and tests that count the pairs as independent then fail.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ..numerics.arrays import Bools, Floats, Term
from ..numerics.cells import CellIndex, maximal_terms
from ..numerics.sign_flips import PROBE_SEED, UnitDesign, WeightedProjection

# The share of a regressor's variation, beyond chance, that the zones must account for. Within one
# period they account for much of distance too, so nearly all is asked.
_OF_CHANGES = 0.5
_OF_LEVELS = 0.95
_ROUNDING = 1e-12


def follow_zones(columns: Floats, index: CellIndex, absorbed: Collection[int]) -> Bools:
    """``index`` has the origin, the destination and the period; ``absorbed`` ends have effects."""
    has_periods = bool(np.ptp(index.codes[2]))
    fixed: list[Term] = [(0, 1), (2,)] if has_periods else [(2,)]
    noise = np.random.default_rng(PROBE_SEED).normal(size=(1, index.size))
    values = np.vstack([columns, noise])

    def left_by(ends: Collection[int]) -> Floats:
        terms = maximal_terms([*fixed, *((end, 2) for end in ends)])
        design = UnitDesign(index, terms, columns[:0])
        return (WeightedProjection(design, np.ones(index.size)).residuals(values) ** 2).sum(axis=1)

    before = left_by(absorbed)
    varies = before > _ROUNDING * (values**2).sum(axis=1)
    if not varies[:-1].any():
        return varies[:-1]
    kept = left_by((0, 1)) / np.where(varies, before, np.inf)
    most = 1 - (_OF_CHANGES if has_periods else _OF_LEVELS)
    return np.asarray((varies & (kept < most * kept[-1]) & (kept[-1] > _ROUNDING))[:-1])
