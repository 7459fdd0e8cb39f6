"""The columns of a formula on a tile of pairs."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.messages import quote
from ....data.columns import Describe, holds_numbers
from ....formula.design import Design, written_term
from ....formula.evaluation import columns_used, explain, is_flag, operand
from ....formula.names import Names
from ....formula.parsing import FormulaTerm, called, syntax
from ....formula.remembering import is_row_wise
from ....numerics.arrays import Floats, Ints
from .reading import GENERAL
from .table import ImplicitPairs

# The rows and columns of a tile, and its distances and pair covariates.
Place = tuple[slice, slice, Mapping[str, Floats]]
Reader = Callable[[Place], np.ndarray]


def _unboxed(values: object) -> Any:
    """patsy's C() wraps its values."""
    return getattr(values, "data", None) if hasattr(values, "contrast") else values


def check_own_row(code: str, sample: pd.DataFrame, namespace: Mapping[str, object]) -> None:
    """Refuse an expression whose value for a pair changes with the pairs around it."""
    if is_row_wise(code, namespace):
        return
    found = Names(sample, namespace)
    rewritten = found.rewrite(code)

    def run(rows: pd.DataFrame) -> np.ndarray:
        inputs = {alias: operand(rows[name]) for name, alias in found.aliases.items()}
        with np.errstate(all="ignore"):
            return np.asarray(_unboxed(eval(rewritten, {**found.scope(), **inputs})))

    def agrees(rows: Ints) -> bool:
        try:
            part = run(sample.iloc[rows])
            expected = whole[rows]
        except Exception:
            return False
        if part.shape != expected.shape or part.dtype.kind != "f":
            return pd.DataFrame(part).astype(str).equals(pd.DataFrame(expected).astype(str))
        return bool(np.allclose(part, expected, 1e-10, 1e-14, equal_nan=True))

    try:
        whole = run(sample)
    except Exception as error:
        raise explain(code, error, sample, found.aliases) from error
    order = np.random.default_rng(0).permutation(len(sample))
    parts = [*np.array_split(order, min(3, len(order))), *order[:8, None]]
    for name in filter(lambda name: holds_numbers(sample[name]), found.aliases):
        parts += np.array_split(np.argsort(sample[name].to_numpy(float)), min(3, len(order)))
    if not all(map(agrees, parts)):
        raise InputError(
            f"{code} depends on other rows, and from_zones never holds them all. Write its means, "
            "knots, bounds or cut points as numbers, or compute it in the table of zones. "
            f"Otherwise: {GENERAL}"
        )


def _only_compared(code: str, texts: set[str]) -> bool:
    """Whether text columns are only tested for equality with each other, as their codes can be."""
    nodes = list(ast.walk(syntax(code)))
    compared = 0
    for node in nodes:
        if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq):
            sides = [ast.unparse(side) for side in (node.left, *node.comparators)]
            compared += 2 * (len(sides) == 2 and set(sides) <= texts)
    return compared == sum(isinstance(node, ast.Name) and node.id in texts for node in nodes)


class TileDesign(Design):
    """A design that works on tiles, and computes what belongs to a zone once for the zone."""

    def __getstate__(self) -> dict[str, Any]:
        # Workers in other processes need the user's own functions, which a recipe leaves out.
        given = {k: v for k, v in self._given.items() if not isinstance(v, ModuleType)}
        return super().__getstate__() | {"_given": given}

    def _broadcast(self, code: str, table: ImplicitPairs, used: Sequence[str]) -> Reader | None:
        """Plain arithmetic runs on a column of origins and a row of destinations."""
        if not is_row_wise(code, self.namespace):
            return None
        node = syntax(code)
        sample = self.recipe.sample
        if isinstance(node, ast.Call) and called(node) in ("C", "I") and node.args:
            code = ast.unparse(node.args[0])
        found = Names(sample, self.namespace)
        rewritten = found.rewrite(code)
        texts = {n for n in used if not (holds_numbers(sample[n]) or is_flag(sample[n]))}
        if "C" in found.others or not _only_compared(
            rewritten, {found.aliases.get(n, n) for n in texts}
        ):
            return None
        held = {n: table.zones[table.sources[n][1]] for n in used if n in table.sources}
        # A zone with a missing value takes no part, so any value will do for it.
        arrays = {name: operand(values.ffill().bfill()).to_numpy() for name, values in held.items()}
        if texts:
            codes = pd.factorize(np.concatenate([arrays[name] for name in texts]))[0]
            arrays |= dict(zip(texts, codes.reshape(len(texts), -1), strict=True))
        compiled = compile(rewritten, "<formula>", "eval")
        scope = found.scope()

        def read(place: Place) -> np.ndarray:
            inputs = {}
            for name, alias in found.aliases.items():
                if name in arrays:
                    end = table.sources[name][0]
                    inputs[alias] = (
                        arrays[name][place[1]][None] if end else arrays[name][place[0], None]
                    )
                else:
                    inputs[alias] = place[2][name]
            return np.atleast_2d(eval(compiled, {**scope, **inputs}))[None]

        return read

    def _reader(
        self, code: str, table: ImplicitPairs, run: Callable[[pd.DataFrame], Any]
    ) -> Reader:
        """Gives a stack of arrays that broadcast to the tile. ``run`` works on a frame of pairs."""
        used = columns_used([code], self.recipe.sample, self.namespace)
        ends = {table.sources[name][0] if name in table.sources else -1 for name in used}
        everyone = np.arange(table.size)
        if ends in ({0}, {1}):
            end = ends.pop()
            live = np.flatnonzero(table.live[end])
            found = np.asarray(run(table.frame(live, live, used))).reshape(len(live), -1).T
            values = np.zeros((len(found), table.size), found.dtype)
            values[:, live] = found
            return lambda at: values[:, None, at[1]] if end else values[:, at[0], None]
        fast = self._broadcast(code, table, used)
        if fast:
            return fast

        def read(place: Place) -> np.ndarray:
            ends = np.meshgrid(everyone[place[0]], everyone[place[1]], indexing="ij")
            origins = ends[0].ravel()
            destinations = ends[1].ravel()
            shown = table.is_open(origins, destinations)
            frame = (
                table.frame(origins, destinations, used)[shown]
                if shown.any()
                else self.recipe.sample[:1]
            )
            found = np.asarray(run(frame)).reshape(len(frame), -1).T
            stack = np.zeros((len(found), len(shown)), found.dtype)
            stack[:, shown] = found[:, : shown.sum()]
            return stack.reshape(-1, *ends[0].shape)

        return read

    def expression(self, code: str, table: ImplicitPairs) -> Reader:
        found = Names(self.recipe.sample, self.namespace)
        rewritten = found.rewrite(code)

        def run(frame: pd.DataFrame) -> Floats:
            inputs = {alias: operand(frame[name]) for name, alias in found.aliases.items()}
            return np.asarray(eval(rewritten, {**found.scope(), **inputs}), float)

        return self._reader(code, table, run)

    def _factor_reader(self, code: str, table: ImplicitPairs) -> Reader:
        """Numbers as they are, and categories as the positions of their levels."""
        factor = self._factors[code]
        info = self._info.factor_infos[factor]

        def run(frame: pd.DataFrame) -> np.ndarray:
            return np.asarray(_unboxed(factor.eval(info.state, self._inputs(frame, [code]))))

        if info.type == "numerical":
            return self._reader(code, table, run)
        levels = pd.Index(info.categories, dtype=object)

        def positions(values: np.ndarray) -> Ints:
            if values.dtype == bool and list(levels) == [False, True]:
                return values.astype(np.intp)
            codes, found = pd.factorize(values.ravel(), use_na_sentinel=False)
            return levels.get_indexer(pd.Index(found, dtype=object))[codes].reshape(values.shape)

        used = columns_used([code], self.recipe.sample, self.namespace)
        one_end = {table.sources.get(name, (-1,))[0] for name in used} in ({0}, {1})
        if not one_end and (fast := self._broadcast(code, table, used)):
            return lambda place: positions(fast(place))
        return self._reader(code, table, lambda frame: positions(run(frame)))

    def columns(
        self, terms: Sequence[FormulaTerm], table: ImplicitPairs
    ) -> Callable[[Place], Iterator[np.ndarray]]:
        """The terms' columns in patsy's order. A level that was never seen gives NaN."""
        codings = self._info.term_codings if self.recipe.terms else {}
        parts = [s for term, subs in codings.items() if written_term(term) in terms for s in subs]
        readers = {f: self._factor_reader(f.name(), table) for part in parts for f in part.factors}

        def read(place: Place) -> Iterator[np.ndarray]:
            values = {factor: reader(place) for factor, reader in readers.items()}
            for part in parts:
                stacks = [
                    [np.append(row, np.nan)[values[f][0]] for row in coding.matrix.T]
                    if (coding := part.contrast_matrices.get(f))
                    else values[f]
                    for f in reversed(part.factors)
                ]
                for chosen in product(*stacks):
                    yield reduce(np.multiply, chosen) if chosen else np.ones((1, 1))

        return read


@dataclass(frozen=True)
class TileTerms:
    """``decays`` has the expression behind each of pareto, exponential and contiguity."""

    text: str
    response: str
    written: tuple[FormulaTerm, ...]
    decays: dict[str, str]
    offsets: tuple[str, ...]
    absorbed: tuple[int, ...]
    design: TileDesign

    @cached_property
    def names(self) -> dict[str, str]:
        return self.design.column_names(self.written) | {text: text for text in self.decays}

    @property
    def used(self) -> list[str]:
        return list(self.design.recipe.sample.columns)

    def on_frame(self, data: pd.DataFrame, describe: Describe) -> tuple[Floats, Floats | float]:
        """The columns and the offset for some rows."""
        decays = [self.design.finite(code, data, describe) for code in self.decays.values()]
        columns = np.vstack([self.design.dense(data, describe, self.written), *decays])
        offset = self.design.total(self.offsets, data, describe)
        return columns, 0.0 if offset is None else offset

    def on_pairs(
        self, table: ImplicitPairs, origins: Ints, destinations: Ints
    ) -> tuple[Floats, Floats | float]:
        frame = table.frame(origins, destinations, self.used)
        return self.on_frame(frame, lambda rows: table.describe(origins, destinations, rows))

    def refuse(self, table: ImplicitPairs, origins: Ints, destinations: Ints) -> InputError:
        """Why these pairs' columns are not finite."""
        self.on_pairs(table, origins, destinations)
        where = table.describe(origins, destinations, np.arange(len(origins)))
        return InputError(f"{quote(self.text)} has no value in {where}. List its levels in C().")
