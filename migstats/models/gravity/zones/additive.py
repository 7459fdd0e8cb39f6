"""The terms that a tree can sum: those of the form f(distance) + u(origin) + v(destination).

That form need hold only off the diagonal, and where every covariate of ``pairs=`` is 0, since the
other pairs are few enough to list. It is read from the formula's syntax, as is the smoothness of f,
because no sample could show that a term behaves so on every pair.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ....data.columns import holds_numbers
from ....formula.evaluation import columns_used
from ....formula.names import lookup
from ....formula.parsing import called, column_name, syntax
from ....numerics.arrays import Floats, Ints
from .table import ImplicitPairs
from .terms import TileTerms

_LOGARITHMS = (np.log, np.log2, np.log10)
_SMOOTH = (
    *_LOGARITHMS, np.log1p, np.exp, np.expm1, np.sqrt, np.cbrt, np.square, np.power, np.hypot,
    np.reciprocal, np.arcsinh, np.arctan, np.tanh,
)  # fmt: skip
_ARITHMETIC = ast.Add | ast.Sub | ast.Mult | ast.Div | ast.Pow
# What an expression may vary with, beside the ends 0 and 1.
_DISTANCE = 2
# The parts are measured from two origins and two destinations, which are all different zones.
_REFERENCE_ZONES = 4


class _Syntax:
    """Reads the form of the expressions of one formula."""

    def __init__(self, table: ImplicitPairs, terms: TileTerms) -> None:
        self._table = table
        self._sample = terms.design.recipe.sample
        self._namespace = terms.design.namespace

    def columns(self, codes: Iterable[str]) -> list[str]:
        return columns_used(codes, self._sample, self._namespace)

    def _tests_diagonal(self, node: ast.AST) -> bool:
        if isinstance(node, ast.Call) and called(node) in ("I", "C") and node.args:
            node = node.args[0]
        if not isinstance(node, ast.Compare) or len(node.ops) > 1:
            return False
        sides = {column_name(node.left), column_name(node.comparators[0])}
        return isinstance(node.ops[0], ast.Eq | ast.NotEq) and sides == set(self._table.ends)

    def varies_with(self, node: ast.expr) -> set[int]:
        """Which of the two ends and the distance an expression reads, off the diagonal."""
        if self._tests_diagonal(node):
            return set()
        sources = self._table.sources
        used = self.columns([ast.unparse(node)])
        found = {sources[name][0] for name in used if name in sources}
        return found | {_DISTANCE for name in used if name == "distance"}

    def _calls(self, node: ast.expr, functions: Iterable[Callable[..., object]]) -> bool:
        if not isinstance(node, ast.Call) or node.keywords:
            return False
        function = None
        if isinstance(node.func, ast.Name):
            function = lookup(node.func.id, self._namespace)
        elif isinstance(node.func, ast.Attribute) and isinstance(node.func.value, ast.Name):
            function = getattr(lookup(node.func.value.id, self._namespace), node.func.attr, None)
        return any(function is other for other in functions)

    def _is_smooth(self, node: ast.expr) -> bool:
        """Whether it is made of numbers by arithmetic and smooth functions."""
        if not self.varies_with(node):
            return True
        name = column_name(node)
        if name is not None:
            return holds_numbers(self._sample[name])
        if isinstance(node, ast.BinOp) and isinstance(node.op, _ARITHMETIC):
            return self._is_smooth(node.left) and self._is_smooth(node.right)
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
            return self._is_smooth(node.operand)
        if isinstance(node, ast.Call) and (called(node) == "I" or self._calls(node, _SMOOTH)):
            return all(map(self._is_smooth, node.args))
        return False

    def _is_product(self, node: ast.expr) -> bool:
        if len(self.varies_with(node)) < 2:
            return True
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
            return self._is_product(node.left) and self._is_product(node.right)
        return False

    def _is_sum(self, node: ast.expr) -> bool:
        if len(self.varies_with(node)) < 2:
            return True
        if isinstance(node, ast.BinOp):
            if isinstance(node.op, ast.Add | ast.Sub):
                return self._is_sum(node.left) and self._is_sum(node.right)
            if isinstance(node.op, ast.Mult) and not self.varies_with(node.left):
                return self._is_sum(node.right)
            is_scaled = isinstance(node.op, ast.Mult | ast.Div) and not self.varies_with(node.right)
            return is_scaled and self._is_sum(node.left)
        if isinstance(node, ast.Call) and called(node) == "I":
            return self._is_sum(node.args[0])
        if isinstance(node, ast.Call) and self._calls(node, _LOGARITHMS):
            return self._is_product(node.args[0])
        return False

    def is_additive(self, factors: Iterable[str]) -> bool:
        """Whether the product of these factors has the form that the tree needs."""
        varying = [node for node in map(syntax, factors) if self.varies_with(node)]
        read = set().union(*map(self.varies_with, varying))
        if len(read) < 2 and _DISTANCE not in read:
            return True
        if not all(map(self._is_smooth, varying)):
            return False
        return len(read) == 1 or (len(varying) == 1 and self._is_sum(varying[0]))


def are_additive(table: ImplicitPairs, terms: TileTerms) -> bool:
    live_zones = table.by_period(table.live).any(axis=1).sum(axis=1)
    products = [*terms.written, *([code] for code in (*terms.decays.values(), *terms.offsets))]
    is_additive = _Syntax(table, terms).is_additive
    return bool(live_zones.min() >= _REFERENCE_ZONES) and all(map(is_additive, products))


def _references(table: ImplicitPairs) -> Ints:
    """Two live origins above two live destinations, all with different labels."""
    chosen: list[int] = []
    for end in (0, 0, 1, 1):
        live = np.flatnonzero(table.live[end])
        is_taken = np.isin(live % table.n_zones, np.array(chosen) % table.n_zones)
        chosen.append(live[~is_taken][0])
    return np.reshape(chosen, (2, 2))


class AdditiveTerms:
    """The parts of the *columns*, which are the regressors and then the offset.

    ``by_zone`` has u and v, as (2, n, columns). ``curved`` lists the columns that also have a curve
    f. The parts are told apart at a ``usual_distance``, where each must be finite.
    """

    def __init__(self, table: ImplicitPairs, terms: TileTerms, usual_distance: float) -> None:
        self._table = table
        self._terms = terms
        self.usual_distance = usual_distance
        self._references = _references(table)

        columns = _Syntax(table, terms).columns
        self._curved_terms = replace(
            terms,
            written=tuple(term for term in terms.written if "distance" in columns(term)),
            decays={text: x for text, x in terms.decays.items() if "distance" in columns([x])},
            offsets=terms.offsets if "distance" in columns(terms.offsets) else (),
        )
        own = self._curved_terms
        factors = [code for term in own.written for code in term]
        self._used_by_curves = columns([*factors, *own.decays.values(), *own.offsets])
        is_curved = [*(name in own.names for name in terms.names), bool(own.offsets)]
        self.curved = np.flatnonzero(is_curved)

        self.by_zone = np.stack([self._part_of_end(0), self._part_of_end(1)])
        # A curve has its column's constant, and the origins have that of any other column.
        constant = self._at_usual_distance(self._references[:, :1])[:, 0]
        self.by_zone[0, table.live[0]] += np.where(is_curved, 0, constant)

    def _frame(self, pairs: Ints, distances: Floats | float, used: Iterable[str]) -> pd.DataFrame:
        """These pairs as if they were so far apart, and had no covariate."""
        table = self._table
        frame = table.frame(pairs[0], pairs[1], [name for name in used if name in table.sources])
        zeros = {name: 0.0 for name in used if name in table.covariates}
        return frame.assign(distance=distances, **zeros)

    def _at_usual_distance(self, pairs: Ints) -> Floats:
        frame = self._frame(pairs, self.usual_distance, self._terms.used)
        return with_offset(*self._terms.on_frame(frame, str))

    def _part_of_end(self, end: int) -> Floats:
        """How each zone's columns differ from those of the first reference, (n, columns)."""
        table = self._table
        zones = np.flatnonzero(table.live[end])
        usual, spare = self._references[1 - end]
        is_diagonal = zones % table.n_zones == usual % table.n_zones
        pairs = np.tile(np.where(is_diagonal, spare, usual), (2, 1))
        pairs[end] = zones
        own = self._at_usual_distance(pairs)
        pairs[end] = self._references[end, 0]
        part = np.zeros((table.size, len(own)))
        part[zones] = (own - self._at_usual_distance(pairs)).T
        return part

    def curves(self, distances: Floats) -> Floats:
        """f at some distances, (curved, distances). A value that is not finite is refused."""
        if not len(self.curved):
            return np.empty((0, len(distances)))
        pairs = np.broadcast_to(self._references[:, :1], (2, len(distances)))
        frame = self._frame(pairs, distances, self._used_by_curves)
        x, offset = self._curved_terms.on_frame(frame, str)
        return with_offset(x, offset) if self._curved_terms.offsets else x


def with_offset(x: Floats, offset: Floats | float) -> Floats:
    """The regressors and then the offset, (k + 1, pairs)."""
    return np.vstack([x, np.broadcast_to(offset, x.shape[1])])
