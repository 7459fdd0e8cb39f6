"""A preconditioner for three-way effects: those of pairs, origin-periods and destination-periods.

The weight of a cell is nearly that of its pair times the share of its period. If it were exactly
so, then eliminating the pairs would leave the same equations in every period: the two-way
equations H of origins and destinations, under the pairs' weights. One inverse of H therefore
serves all the periods, and it holds all the geography that makes plain iterations slow.

A *pair* is a level of the largest term, and a *zone* one of its two ends.
"""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from .arrays import Floats, Ints, ratio
from .cells import Groups
from .layouts import Layout

# H is singular, and its inverse would magnify rounding error without this on its unit diagonal.
_RIDGE = 1e-5
_RIDGE_SHARE = 0.1
# The least eigenvalue of the inverse. A smaller one slows the fits of steep decays.
_LEAST_EIGENVALUE = 0.35
# Flat directions are smooth on the map only if each level's weight is allowed for in full. Where
# there are none, going half of the way takes a fifth fewer iterations.
_FLATNESS_RANGE = 5, 100
_POWER_RANGE = 0.5, 1.0
# The inverse takes about the cube of the zones. It pays up to this much for each cell.
_WORK_PER_CELL = 1500
# Only the weights change from one of Newton's steps to the next.
_SHAPES: WeakKeyDictionary[Layout, ThreeWay | None] = WeakKeyDictionary()


@dataclass(frozen=True)
class _End:
    """Each pair's zone at one end, and each level's place in a table of those zones by periods."""

    zones: Groups
    slots: Ints


@dataclass(frozen=True)
class ThreeWay:
    """The shape of a three-way layout. The ``ends`` are in the order of their terms."""

    ends: tuple[_End, _End]
    n_periods: int

    @classmethod
    def of(cls, layout: Layout) -> ThreeWay | None:
        """None for other effects, or if the zones are too many for the inverse to pay."""
        if layout not in _SHAPES:
            _SHAPES[layout] = cls._find(layout)
        return _SHAPES[layout]

    @classmethod
    def _find(cls, layout: Layout) -> ThreeWay | None:
        if len(layout.terms) != 3:
            return None
        largest, *others = layout.terms_by_size()
        others.sort()
        pair_axes = set(layout.terms[largest])
        first_axes, second_axes = (set(layout.terms[term]) for term in others)
        period_axes = first_axes - pair_axes
        if second_axes - pair_axes != period_axes or not pair_axes <= first_axes | second_axes:
            return None
        pairs = layout.level_index(largest)
        levels = [layout.level_index(term) for term in others]
        period_keys = [index.keys(tuple(sorted(period_axes))) for index in levels]
        periods = np.unique(np.concatenate(period_keys))
        ends = []
        for term, index, keys in zip(others, levels, period_keys, strict=True):
            zone_axes = tuple(axis for axis in layout.terms[term] if axis in pair_axes)
            zones = pairs.groups(zone_axes)
            rows = np.searchsorted(zones.keys, index.keys(zone_axes))
            ends.append(_End(zones, rows * len(periods) + np.searchsorted(periods, keys)))
        n_first, n_second = (end.zones.count for end in ends)
        work = n_first * n_second * min(n_first, n_second) + n_second**3
        n_slots = (n_first + n_second) * len(periods)
        if work + n_slots * max(n_first, n_second) > _WORK_PER_CELL * layout.size:
            return None
        return cls((ends[0], ends[1]), len(periods))


class Kronecker:
    """A rough inverse of the equations without the pairs, when they are scaled to a unit diagonal.

    A level's own diagonal term is taken as it is, and not as the product assumes, as far as the
    inverse stays positive definite. H⁻¹ has no eigenvalue under 1/2, which shows how far that is.
    """

    def __init__(self, shape: ThreeWay, pair_weights: Floats, level_weights: Floats) -> None:
        first, second = shape.ends
        self._n_first = first.zones.count
        self._n_slots = (first.zones.count + second.zones.count) * shape.n_periods
        self._slots = np.r_[first.slots, second.slots + self._n_first * shape.n_periods]

        # H with a unit diagonal is [[I, N], [N', I]], for the scaled links N.
        links = np.zeros((first.zones.count, second.zones.count))
        links[first.zones.codes, second.zones.codes] = pair_weights
        first_weights = links.sum(axis=1)
        second_weights = links.sum(axis=0)
        links *= np.sqrt(ratio(1.0, first_weights))[:, None]
        links *= np.sqrt(ratio(1.0, second_weights)) / (1 + _RIDGE)
        self._links = links
        # No equation fixes the constant that the ends can exchange, so it gets any curvature.
        constant = np.sqrt(ratio(second_weights, second_weights.sum()))
        schur = np.eye(len(constant)) - links.T @ links + np.outer(constant, constant)
        self._schur_inverse = np.linalg.inv(schur)
        # How flat the flattest directions are: about 1 over the least eigenvalue.
        flatness = np.linalg.norm(self._schur_inverse - np.eye(len(schur))) + 1
        # Whether the ridge is small beside every eigenvalue, as it is unless regions are isolated.
        self.is_sharp = bool(flatness * _RIDGE < _RIDGE_SHARE)

        # Each level's weight, over what its zone and its period would give it.
        zones, periods = np.divmod(self._slots, shape.n_periods)
        period_shares = ratio(np.bincount(periods, level_weights), level_weights.sum())
        expected = np.r_[first_weights, second_weights][zones] * period_shares[periods]
        power = np.interp(np.log(flatness), np.log(_FLATNESS_RANGE), _POWER_RANGE)
        squares = ratio(level_weights, expected)[:, None] ** power
        self._rescale = np.sqrt(squares)
        self._own_part = np.maximum(1 - squares, _LEAST_EIGENVALUE - squares / 2)

    def solve(self, residuals: Floats) -> Floats:
        """``residuals`` is (levels, right-hand sides)."""
        n_sides = residuals.shape[1]
        table = np.zeros((self._n_slots, n_sides))
        table[self._slots] = residuals * self._rescale
        by_zone = table.reshape(sum(self._links.shape), -1)
        first = by_zone[: self._n_first]
        second = by_zone[self._n_first :]
        second[:] = self._schur_inverse @ (second - self._links.T @ first)
        first -= self._links @ second
        return table.take(self._slots, axis=0) * self._rescale + self._own_part * residuals
