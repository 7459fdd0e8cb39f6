"""Numbering the zones anew, so that a pass skips those that take no part.

A pass skips a tile that has no live origin or no live destination, but such zones are usually
scattered among the others. *Packing* drops the zones that are live at neither end, and sorts the
others into three runs: live at both ends, as origins alone, and as destinations alone. With
several periods, a zone counts as live if it is in any.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ....numerics.arrays import Floats, Ints
from .newton import ZoneSolution
from .table import TILE, ImplicitPairs, Listed
from .tiles import Point

# Packing copies the zones and the flows, so it is left undone if this share of the pairs is open.
_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Packing:
    """Zone z of the ``packed`` table is zone ``order[z]`` of the ``whole``."""

    whole: ImplicitPairs
    packed: ImplicitPairs
    order: Ints

    @classmethod
    def of(cls, table: ImplicitPairs) -> Packing:
        if table.n_zones <= TILE or table.count >= _NEARLY_ALL * table.size * table.n_zones:
            return cls(table, table, np.arange(table.size))
        sends, receives = np.asarray(table.by_period(table.live).any(axis=1))
        runs = sends & receives, sends & ~receives, receives & ~sends
        order = table.in_every_period(np.concatenate([np.flatnonzero(run) for run in runs]))
        return cls(table, table.among(order), order)

    def pack_flows(self, flows: Listed) -> Listed:
        if self.packed is self.whole:
            return flows
        return flows.among(self.order, self.whole.size)

    def pack_solution(self, solution: ZoneSolution) -> ZoneSolution:
        if self.packed is self.whole:
            return solution
        return replace(
            solution,
            grid=replace(solution.grid, table=self.packed),
            point=Point(solution.point.slopes, solution.point.effects[:, self.order]),
            projection=solution.projection[:, self.order],
        )

    def unpack_solution(self, solution: ZoneSolution) -> ZoneSolution:
        if self.packed is self.whole:
            return solution
        return replace(
            solution,
            grid=replace(solution.grid, table=self.whole),
            point=Point(solution.point.slopes, self._unpack(solution.point.effects)),
            projection=self._unpack(solution.projection),
        )

    def _unpack(self, by_zone: Floats) -> Floats:
        """From (2, packed zones, ...) to (2, n, ...), with 0 for the zones that were dropped."""
        unpacked = np.zeros((2, self.whole.size, *by_zone.shape[2:]))
        unpacked[:, self.order] = by_zone
        return unpacked
