"""Products with a kernel of the distances between n points, in time nearly proportional to n.

The kernel is K = exp(c'f(d)) off the diagonal, for some smooth *curves* f of the distance d and
their coefficients c. A ``quadtree`` sorts the pairs of points into a near field, which is exact,
and a far field, which is interpolated. The curves are evaluated once, so new coefficients cost one
exponential for each entry of the fields.

The error of interpolation is a share of the largest entry between two boxes. That may swamp the
product of a remote point, whose entries are all small. So the tree is *refined* for the kernel and
the vectors at hand: a far pair is split until its error is small beside what each point allows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from . import chebyshev, quadtree
from .arrays import Bools, Floats, Ints
from .charts import draw_chart
from .tree_fields import FarField, NearField, Shapes

# From straight distances to the curves' values, (curves, distances).
Curves = Callable[[Floats], Floats]
Field = NearField | FarField
# As the built-in map, but it may use threads.
Map = Callable[[Callable[[Any], Floats], Iterable[Any]], Iterable[Floats]]

# Once a tree must be refined, it is made this many times as exact as it need be, so that it also
# serves the similar kernels that follow.
_HEADROOM = 4
# A far pair takes about as long in a product as this many entries of the near field.
_ENTRIES_PER_FAR_PAIR = 400
# The fields index their entries with 32 bits.
_MAX_ENTRIES = 2**31 - 1
# More vectors than this are multiplied in turn, which bounds the working memory.
_VECTORS_AT_ONCE = 8


class TreeError(Exception):
    """A tree cannot do what is asked, as when it would need more entries than it was allowed."""


class Tree:
    """Distinct ``points``: unit vectors if ``spherical``, and otherwise points of a plane.

    Vectors have the row ``positions[i]`` for point i. The tree may hold ``budget`` entries.
    ``revision`` counts its refinements. The fields of a product are worked out through ``run``.
    """

    def __init__(
        self, points: Floats, spherical: bool, curves: Curves, budget: float, run: Map = map
    ) -> None:
        self.run = run
        self._curves = curves
        self._budget = min(budget, _MAX_ENTRIES)
        self._chart, places, is_held = draw_chart(points, spherical)
        codes = quadtree.morton_codes(places)
        by_code = np.argsort(codes)
        self._codes = codes[by_code]
        self._places = places[:, by_code]
        order = np.append(np.flatnonzero(is_held)[by_code], np.flatnonzero(~is_held))
        self.positions = np.argsort(order)
        self.points = points[order]
        self.revision = 0
        self.near: list[NearField] = []
        self._far: dict[int, FarField] = {}
        self._tabulated: WeakKeyDictionary[Field, Floats] = WeakKeyDictionary()

        far, direct = quadtree.descend(quadtree.ROOT_PAIR, self._codes)
        self._shapes = Shapes.of(far, self._chart)
        # Points off the chart are paired directly with those on it, and with each other.
        n_held = len(codes)
        starts, stops = quadtree.spans_of(direct, self._codes)
        starts = np.column_stack([starts, [n_held, 0], [n_held, n_held]])
        stops = np.column_stack([stops, [len(points), n_held], [len(points), len(points)]])
        self._add_near(starts, stops)

    def _check_budget(self, more_entries: int, n_far_pairs: int) -> None:
        entries = more_entries + sum(field.size for field in self.near)
        if entries + _ENTRIES_PER_FAR_PAIR * n_far_pairs > self._budget:
            raise TreeError

    def _add_near(self, starts: Ints, stops: Ints) -> None:
        sizes = (stops - starts).prod(axis=0)
        sizes[starts[0] == starts[1]] //= 2
        self._check_budget(int(sizes.sum()), len(self._shapes.of_pair))
        field = NearField(self.points, starts, stops)
        if field.size:
            self.near.append(field)

    def fields(self, order: int) -> list[Field]:
        """Together they cover every pair. ``order`` is the number of nodes along a box's side."""
        shapes = self._shapes
        if not shapes.pairs.size:
            return [*self.near]
        if order not in self._far:
            self._check_budget(len(shapes.width) * order**4, 0)
            self._far[order] = FarField(self._chart, self._places, self._codes, shapes, order)
        return [*self.near, self._far[order]]

    def size(self, order: int) -> int:
        """The number of entries in the fields."""
        return sum(field.size for field in self.fields(order))

    def curves_on(self, field: Field) -> Floats:
        """The curves at a field's distances, (curves, entries)."""
        if field not in self._tabulated:
            self._tabulated[field] = np.hstack([self._curves(x) for x in field.distances()])
        return self._tabulated[field]

    def _errors(self, shapes: Shapes, kernel: Kernel, order: int) -> Floats:
        """The error of an entry of each shape, as that of interpolating along a line.

        The line is as long as a box is wide, and is tried at the least and the greatest distance.
        """
        distances = self._chart.distances
        width = shapes.width
        top = shapes.height + width
        gap_across = np.maximum(shapes.across - width, 0)
        least = distances(gap_across, top, top + np.maximum(shapes.up - width, 0))
        greatest = distances(shapes.across + width, shapes.height, top + shapes.up)
        length = distances(width, top, top)
        starts = np.stack([least, np.maximum(greatest - length, least)])
        lines = starts[..., None] + length[:, None] * chebyshev.nodes(order + 2)
        values = kernel.of(self._curves(lines.ravel())).reshape(lines.shape)
        return np.asarray(chebyshev.error_of_fewer_nodes(values).max(axis=0))

    def _excess(
        self, shapes: Shapes, kernel: Kernel, order: int, vectors: Floats, allowed: Floats
    ) -> Floats:
        """The most that each pair's error may add to a product, over what is allowed there."""
        boxes, places = np.unique(shapes.pairs, return_inverse=True)
        first, second = places.reshape(shapes.pairs.shape)
        n_held = len(self._codes)
        sent = quadtree.reduce_by_box(np.add, vectors[:n_held], boxes, self._codes)
        borne = quadtree.reduce_by_box(np.minimum, allowed[:n_held], boxes, self._codes)
        worst = np.zeros(len(first))
        for own_sent, own_borne in zip(sent.T, borne.T, strict=True):
            worst = np.fmax(worst, own_sent[first] / own_borne[second])
            worst = np.fmax(worst, own_sent[second] / own_borne[first])
        return np.asarray(worst * self._errors(shapes, kernel, order)[shapes.of_pair])

    def refine(self, kernel: Kernel, order: int, vectors: Floats, allowed: Floats) -> bool:
        """Split far pairs until none adds more than the ``allowed`` error to any product.

        ``vectors`` are not negative, and ``allowed`` has their shape. Returns whether any split.
        """
        shapes = self._shapes
        if not shapes.pairs.size:
            return False
        excess = self._excess(shapes, kernel, order, vectors, allowed)
        if not (excess > 1).any():
            return False
        kept = []
        direct = []
        while True:
            is_coarse: Bools = excess > 1 / _HEADROOM
            kept.append(shapes.pairs[:, ~is_coarse])
            parts = quadtree.split(shapes.pairs[:, is_coarse], self._codes)
            far, more_direct = quadtree.descend(parts, self._codes)
            direct.append(more_direct)
            self._check_budget(0, sum(pairs.shape[1] for pairs in (*kept, far)))
            if not far.size:
                break
            shapes = Shapes.of(far, self._chart)
            excess = self._excess(shapes, kernel, order, vectors, allowed)
        self._shapes = Shapes.of(np.hstack(kept), self._chart)
        self._far = {}
        self._add_near(*quadtree.spans_of(np.hstack(direct), self._codes))
        self.revision += 1
        return True


class Kernel:
    """exp(``coefficients``'f(d) - ``shift``) between the points of a tree."""

    def __init__(self, tree: Tree, coefficients: Floats, shift: float) -> None:
        self._tree = tree
        self._coefficients = coefficients
        self._shift = shift
        self._values: WeakKeyDictionary[Field, Floats] = WeakKeyDictionary()

    def of(self, curves: Floats) -> Floats:
        """The kernel where the curves have these values, (curves, distances)."""
        logs = np.dot(self._coefficients, curves)
        logs -= self._shift
        return np.asarray(np.exp(logs, out=logs))

    def _values_on(self, field: Field) -> Floats:
        if field not in self._values:
            self._values[field] = self.of(self._tree.curves_on(field))
        return self._values[field]

    def near_entries(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        """The rows, columns and values of the near field, in one direction and in pieces."""
        for field in self._tree.near:
            values = self._values_on(field)
            for piece, rows, columns in field.pairs():
                yield rows, columns, values[piece]

    def _multiply_field(self, vectors: Floats, factors: Sequence[int], field: Field) -> Floats:
        values = self._values_on(field)
        curves = self._tree.curves_on(field)
        if factors:
            values = values * curves[factors[0]]
        for curve in factors[1:]:
            values *= curves[curve]
        starts = range(0, vectors.shape[1], _VECTORS_AT_ONCE)
        parts = (np.ascontiguousarray(vectors[:, at : at + _VECTORS_AT_ONCE]) for at in starts)
        return np.hstack([field.multiply(values, part) for part in parts])

    def multiply(self, vectors: Floats, order: int, factors: Sequence[int] = ()) -> Floats:
        """The product with (points, m). ``factors`` lists curves that multiply each entry."""
        tree = self._tree
        # The far field is the slowest, so it starts first.
        fields = tree.fields(order)[::-1]
        products = tree.run(partial(self._multiply_field, vectors, factors), fields)
        return sum(products, np.zeros(vectors.shape))
