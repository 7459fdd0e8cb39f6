"""The two parts of a product with a symmetric matrix whose entries are a function of distance.

Each *field* lists the distances at which it needs that function, and multiplies by the values
there. The near field has an entry for each of its pairs of points. The far field stands for the
points of a box by a grid of Chebyshev's nodes, as in Fong and Darve's fast multipole method.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from . import chebyshev, quadtree
from .arrays import Floats, Ints
from .charts import Chart

# Distances are worked out in pieces of about this length, which stay in the cache.
_PIECE = 1 << 18
# Far pairs are multiplied in batches of about this many, for the same reason.
_BATCH_PAIRS = 512
# A batch pads its shapes to one number of pairs. Each must fill this share of it.
_LEAST_FILL = 0.75


def expand_runs(starts: Ints, lengths: Ints) -> Ints:
    """The numbers from each start, one run after another."""
    offsets = np.cumsum(lengths) - lengths
    return np.repeat(starts - offsets, lengths) + np.arange(lengths.sum())


class NearField:
    """The pairs of some blocks of the matrix, each pair in one direction.

    ``starts`` and ``stops`` are (2, blocks), and bound each block's rows and then its columns.
    Where these are the same, the block has the pairs above its diagonal.
    """

    def __init__(self, points: Floats, starts: Ints, stops: Ints) -> None:
        self._points = points
        heights = stops[0] - starts[0]
        rows = expand_runs(starts[0], heights)
        by_row = np.argsort(rows, kind="stable")
        rows = rows[by_row]
        blocks = np.repeat(np.arange(len(heights)), heights)[by_row]
        on_diagonal = starts[0] == starts[1]
        firsts = np.where(on_diagonal[blocks], rows + 1, starts[1, blocks])
        lengths = stops[1, blocks] - firsts
        self._columns = expand_runs(firsts, lengths).astype(np.int32)
        self._row_starts = np.zeros(len(points) + 1, np.int32)
        self._row_starts[1:] = np.bincount(rows, lengths, len(points)).cumsum()
        self.size = len(self._columns)

    def pairs(self) -> Iterator[tuple[slice, Ints, Ints]]:
        """A piece of the entries at a time: its place among them, its rows and its columns."""
        starts = self._row_starts
        edges = np.append(starts.searchsorted(np.arange(0, self.size, _PIECE)), len(starts) - 1)
        for top, bottom in pairwise(edges):
            piece = slice(starts[top], starts[bottom])
            rows = np.repeat(np.arange(top, bottom), np.diff(starts[top : bottom + 1]))
            if len(rows):
                yield piece, rows, self._columns[piece].astype(np.intp)

    def distances(self) -> Iterator[Floats]:
        axes = np.ascontiguousarray(self._points.T)
        for _, rows, columns in self.pairs():
            yield np.sqrt(sum((axis[rows] - axis[columns]) ** 2 for axis in axes))

    def multiply(self, values: Floats, vectors: Floats) -> Floats:
        shape = (len(vectors), len(vectors))
        half = sparse.csr_array((values, self._columns, self._row_starts), shape)
        return np.asarray(half @ vectors + half.T @ vectors)


@dataclass(frozen=True)
class Shapes:
    """The distinct shapes of some far pairs. Pairs of one shape have the same distances.

    A shape is a box of some ``width``, whose lower edge is at a ``height``, and another that lies
    ``across`` and ``up`` from it. ``pairs`` has the lower box first. A pair ``is_mirrored`` if its
    other box lies to the left, and ``of_pair`` numbers its shape, the commonest first.
    """

    width: Floats
    height: Floats
    across: Floats
    up: Floats
    pairs: Ints
    is_mirrored: np.ndarray
    of_pair: Ints

    @classmethod
    def of(cls, pairs: Ints, chart: Chart) -> Shapes:
        _, rows = quadtree.cells_of(pairs)
        pairs = np.where(rows[0] > rows[1], pairs[::-1], pairs)
        columns, rows = quadtree.cells_of(pairs)
        levels = quadtree.levels_of(pairs[0])
        across = columns[1] - columns[0]
        # On a plane the distances do not depend on the height.
        traits = np.stack([levels, rows[0] * chart.spherical, np.abs(across), rows[1] - rows[0]])
        by_shape = np.lexsort(traits)
        is_first = np.diff(traits[:, by_shape], prepend=-1).any(axis=0)
        numbers = np.cumsum(is_first) - 1
        commonest = np.argsort(-np.bincount(numbers), kind="stable")
        of_pair = np.empty(len(levels), np.intp)
        of_pair[by_shape] = np.argsort(commonest)[numbers]
        distinct = traits[:, by_shape[is_first][commonest]]
        width = 0.5 ** distinct[0]
        height, right, up = distinct[1:] * width
        return cls(width, height, right, up, pairs, across < 0, of_pair)


@dataclass(frozen=True)
class _Side:
    """One box of each pair of a batch, as (shapes, pairs); ``adder`` sums by ``distinct`` box."""

    boxes: Ints
    distinct: Ints
    adder: sparse.csr_array

    @classmethod
    def of(cls, boxes: Ints) -> _Side:
        slots = np.argsort(boxes, axis=None)
        distinct, starts = np.unique(boxes.ravel()[slots], return_index=True)
        adder = sparse.csr_array((np.ones(boxes.size), slots, np.append(starts, boxes.size)))
        return cls(boxes, distinct, adder)


def _batches(of_pair: Ints, pairs: Ints, padding: int) -> Iterator[tuple[slice, _Side, _Side]]:
    """Runs of shapes with about as many pairs each, and the two boxes of these pairs."""
    counts = np.bincount(of_pair)
    starts = np.cumsum(counts) - counts
    pairs = np.column_stack([pairs[:, np.argsort(of_pair, kind="stable")], [padding, padding]])
    first = 0
    while first < len(counts):
        most = counts[first]
        last = min(first + _BATCH_PAIRS // most + 1, np.sum(counts >= _LEAST_FILL * most))
        shapes = slice(first, last)
        slots = np.arange(most)
        chosen = np.where(slots < counts[shapes, None], starts[shapes, None] + slots, -1)
        yield shapes, _Side.of(pairs[0, chosen]), _Side.of(pairs[1, chosen])
        first = last


def _with_ancestors(keys: Ints) -> Ints:
    found = [np.unique(keys)]
    while found[-1][-1] > 1:
        found.append(np.unique(np.maximum(found[-1] >> 2, 1)))
    return np.unique(np.concatenate(found))


class FarField:
    """Far pairs of boxes, each box with ``order`` by ``order`` nodes.

    A product spreads each point's value over the nodes of its smallest box, and passes these up to
    the larger boxes. It multiplies between the nodes of each pair, and then comes down again.
    """

    def __init__(
        self, chart: Chart, places: Floats, codes: Ints, shapes: Shapes, order: int
    ) -> None:
        self._chart = chart
        self._shapes = shapes
        self._order = order
        self._keys = _with_ancestors(shapes.pairs)
        self._interpolation = self._interpolate(places, codes)
        self._families = list(self._by_level_and_quadrant())
        # The mirror images of the boxes follow them, and then comes an empty box for padding.
        n_boxes = len(self._keys)
        boxes = self._keys.searchsorted(shapes.pairs) + n_boxes * shapes.is_mirrored
        self._batches = list(_batches(shapes.of_pair, boxes, 2 * n_boxes))
        self.size = len(shapes.width) * order**4

    def _interpolate(self, places: Floats, codes: Ints) -> sparse.csr_array:
        """The weights of the nodes of each point's smallest box, (points, boxes times nodes)."""
        keys = self._keys
        starts, stops = quadtree.spans_of(keys, codes)
        smallest = np.zeros(len(codes), np.intp)
        # Smaller boxes have larger keys.
        members = expand_runs(starts, stops - starts)
        np.maximum.at(smallest, members, np.repeat(np.arange(len(keys)), stops - starts))
        corners = np.stack(quadtree.cells_of(keys))[:, smallest]
        within = places * 2.0 ** quadtree.levels_of(keys)[smallest] - corners
        by_column, by_row = (chebyshev.basis(axis, self._order) for axis in within)
        weights = by_row[:, :, None] * by_column[:, None, :]
        n_nodes = self._order**2
        columns = (smallest * n_nodes).astype(np.int32)[:, None] + np.arange(n_nodes, dtype="i4")
        row_starts = n_nodes * np.arange(len(codes) + 1, dtype=np.int32)
        shape = (len(codes), len(keys) * n_nodes)
        return sparse.csr_array((weights.ravel(), columns.ravel(), row_starts), shape)

    def _by_level_and_quadrant(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        """From the top down: children, their parents, and the parents' basis at their nodes."""
        keys = self._keys
        levels = quadtree.levels_of(keys)
        bases = chebyshev.quadrant_bases(self._order)
        for level in range(1, levels[-1] + 1):
            for quadrant, basis in enumerate(bases):
                children = np.flatnonzero((levels == level) & (keys % 4 == quadrant))
                if len(children):
                    yield children, keys.searchsorted(keys[children] >> 2), basis

    def distances(self) -> Iterator[Floats]:
        """For each shape, from each node of the first box to each node of the second."""
        shapes = self._shapes
        nodes = chebyshev.nodes(self._order)
        length = _PIECE // self._order**4 + 1
        for start in range(0, len(shapes.width), length):
            # The axes are the shape, the first node's row and column, and the second node's.
            piece = np.s_[start : start + length, None, None, None, None]
            width = shapes.width[piece]
            across = shapes.across[piece] + width * (nodes - nodes[:, None, None])
            first_height = shapes.height[piece] + width * nodes[:, None, None, None]
            second_height = shapes.height[piece] + shapes.up[piece] + width * nodes[:, None]
            yield self._chart.distances(across, first_height, second_height).ravel()

    def _mirrored(self, at_nodes: Floats) -> Floats:
        mirror = np.arange(self._order**2).reshape(self._order, -1)[:, ::-1]
        return at_nodes.take(mirror.ravel(), axis=-1)

    def _between_boxes(self, values: Floats, sources: Floats) -> Floats:
        n_boxes, n_vectors, n_nodes = sources.shape
        matrices = values.reshape(-1, n_nodes, n_nodes)
        sources = np.concatenate([sources, self._mirrored(sources), np.zeros_like(sources[:1])])
        sums = np.zeros((len(sources), n_vectors * n_nodes))
        for shapes, first, second in self._batches:
            forward = matrices[shapes]
            backward = forward.transpose(0, 2, 1)
            for source, matrix, target in ((first, forward, second), (second, backward, first)):
                sent = sources[source.boxes].reshape(len(matrix), -1, n_nodes) @ matrix
                sums[target.distinct] += target.adder @ sent.reshape(target.boxes.size, -1)
        both = sums[:-1].reshape(2, n_boxes, n_vectors, n_nodes)
        return np.asarray(both[0] + self._mirrored(both[1]))

    def multiply(self, values: Floats, vectors: Floats) -> Floats:
        """Points that come after those of the chart take no part."""
        n_points = self._interpolation.shape[0]
        n_vectors = vectors.shape[1]
        spread = self._interpolation.T @ vectors[:n_points]
        sources = spread.reshape(len(self._keys), -1, n_vectors).transpose(0, 2, 1).copy()
        for children, parents, basis in reversed(self._families):
            sources[parents] += np.tensordot(sources[children], basis, 1)
        sums = self._between_boxes(values, sources)  # (boxes, vectors, nodes)
        for children, parents, basis in self._families:
            sums[children] += np.tensordot(sums[parents], basis.T, 1)
        product = np.zeros(vectors.shape)
        product[:n_points] = self._interpolation @ sums.transpose(0, 2, 1).reshape(-1, n_vectors)
        return product
