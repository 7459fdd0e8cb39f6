"""The columns of a formula on a tile: a rectangle of origins by destinations.

A table of every pair of zones may be too large to hold, so it is evaluated a tile at a time. Each
expression gets a *reader*, by the first of three routes that applies:

1. By zone. An expression of one end alone is evaluated once for every zone, and then sliced.
2. By broadcasting. Plain arithmetic runs on a column of origins and a row of destinations.
3. By frame. Anything else, such as a spline, runs on a frame with a row for each pair of the tile.

The readers' values are then coded and multiplied into columns, as patsy would do it. All this is
right only if no value depends on other rows, which ``depends_on_other_rows`` tests.
"""

from __future__ import annotations

import ast
import pickle
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from importlib import import_module
from itertools import product
from types import ModuleType
from typing import Any, Protocol

import numpy as np
import pandas as pd
import patsy

from .._support.errors import InputError
from .._support.messages import quote
from ..data.columns import holds_numbers
from ..numerics.arrays import Bools, Floats, Ints
from .design import Design, written_term
from .evaluation import columns_used, explain, is_flag, operand
from .names import Names
from .parsing import FormulaTerm, called, category_column, syntax
from .remembering import is_row_wise

# An expression is tried on this many parts of a sample, and on this many rows alone.
_TRIAL_PARTS = 3
_TRIAL_ROWS = 8
# The same arithmetic on arrays of different lengths may differ in its last digits: by this share
# of a value, or, where terms cancel, by this share of the largest value.
_TRIAL_RTOL = 1e-10
_TRIAL_SHARE_OF_LARGEST = 1e-14
# Up to this many levels, comparing texts with each is faster than making objects of them to hash.
_FEW_LEVELS = 8


class PairTable(Protocol):
    """A table of every pair of zones. An *end* is 0 for the origin and 1 for the destination."""

    @property
    def zones(self) -> pd.DataFrame:
        """A row for each zone."""

    @property
    def live(self) -> Bools:
        """Whether each zone takes part at each end, (2, zones)."""

    @property
    def sources(self) -> Mapping[str, tuple[int, str]]:
        """For each column that belongs to one end, that end and the column of ``zones``."""

    def is_open(self, origins: Ints, destinations: Ints) -> Bools:
        """Whether each of these pairs takes part."""

    def frame(self, origins: Ints, destinations: Ints, names: Iterable[str]) -> pd.DataFrame:
        """The named columns, with a row for each of these pairs."""


@dataclass(frozen=True)
class TileData:
    """A tile's zones, and the columns that belong to its pairs, each (origins, destinations)."""

    origins: slice
    destinations: slice
    pair_columns: Mapping[str, Floats]


# Gives an expression's columns, in an array that broadcasts to (columns, origins, destinations).
Reader = Callable[[TileData], np.ndarray]
# Gives an expression's values on a frame, as (rows,) or (rows, columns).
_OnFrame = Callable[[pd.DataFrame], np.ndarray]


def _unboxed(values: object) -> Any:
    """The values inside the box that patsy's C() puts around them."""
    if hasattr(values, "contrast"):
        return getattr(values, "data", None)
    return values


def _evaluate(rewritten: str, found: Names, frame: pd.DataFrame) -> Any:
    inputs = {alias: operand(frame[name]) for name, alias in found.aliases.items()}
    return eval(rewritten, {**found.scope(), **inputs})


def _trial_subsets(sample: pd.DataFrame, used: Iterable[str]) -> list[Ints]:
    """Sets of rows on which a mean, a rank or a quantile would differ from the whole sample's."""
    n_parts = min(_TRIAL_PARTS, len(sample))
    shuffled = np.random.default_rng(0).permutation(len(sample))
    subsets = np.array_split(shuffled, n_parts)
    subsets.extend(shuffled[:_TRIAL_ROWS, None])
    for name in used:
        if holds_numbers(sample[name]):
            ascending = np.argsort(sample[name].to_numpy(float))
            subsets.extend(np.array_split(ascending, n_parts))
    return subsets


def _rounding_error(values: np.ndarray) -> float:
    """What rounding may leave of a zero, in the values' own unit."""
    if values.dtype.kind != "f":
        return 0.0
    return _TRIAL_SHARE_OF_LARGEST * float(np.abs(values[np.isfinite(values)]).max(initial=0))


def _same_values(found: np.ndarray, expected: np.ndarray, rounding: float) -> bool:
    if found.shape == expected.shape and found.dtype.kind == "f":
        return bool(np.allclose(found, expected, _TRIAL_RTOL, rounding, equal_nan=True))
    return pd.DataFrame(found).astype(str).equals(pd.DataFrame(expected).astype(str))


def depends_on_other_rows(code: str, sample: pd.DataFrame, namespace: Mapping[str, object]) -> bool:
    """Whether an expression gives some rows other values alone than among the whole sample."""
    if is_row_wise(code, namespace):
        return False
    found = Names(sample, namespace)
    rewritten = found.rewrite(code)

    def run(frame: pd.DataFrame) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(_unboxed(_evaluate(rewritten, found, frame)))

    # The code is the user's, and may raise anything.
    try:
        on_whole = run(sample)
    except Exception as error:
        raise explain(code, error, sample, found.aliases) from error
    rounding = _rounding_error(on_whole)
    for rows in _trial_subsets(sample, found.aliases):
        try:
            on_subset = run(sample.iloc[rows])
            expected = on_whole[rows]
        except Exception:
            return True
        if not _same_values(on_subset, expected, rounding):
            return True
    return False


def _only_compared(code: str, texts: set[str]) -> bool:
    """Whether text columns are only tested for equality with each other, as their codes can be."""
    mentions = 0
    comparisons = 0
    for node in ast.walk(syntax(code)):
        if isinstance(node, ast.Name) and node.id in texts:
            mentions += 1
        elif isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq):
            sides = [ast.unparse(side) for side in (node.left, *node.comparators)]
            if len(sides) == 2 and set(sides) <= texts:
                comparisons += 1
    return mentions == 2 * comparisons


def _single_end(table: PairTable, used: Sequence[str]) -> int | None:
    """The end to which all these columns belong, if there is one."""
    if not all(name in table.sources for name in used):
        return None
    ends = {table.sources[name][0] for name in used}
    return ends.pop() if len(ends) == 1 else None


def _on_tile(by_zone: np.ndarray, end: int, tile: TileData) -> np.ndarray:
    """Turn (..., zones) into (..., origins, 1) or (..., 1, destinations)."""
    if end == 0:
        return by_zone[..., tile.origins, None]
    return by_zone[..., None, tile.destinations]


def _columns_on(frame: pd.DataFrame, run: _OnFrame) -> np.ndarray:
    """An expression's values, as (columns, rows)."""
    return run(frame).reshape(len(frame), -1).T


def _reader_by_zone(table: PairTable, used: Sequence[str], end: int, run: _OnFrame) -> Reader:
    live = np.flatnonzero(table.live[end])
    found = _columns_on(table.frame(live, live, used), run)
    by_zone = np.zeros((len(found), len(table.zones)), found.dtype)
    by_zone[:, live] = found
    return partial(_on_tile, by_zone, end)


def _zone_arrays(table: PairTable, used: Sequence[str], texts: set[str]) -> dict[str, np.ndarray]:
    """Each zone's value of the columns that belong to an end. Texts become shared codes."""
    arrays = {}
    for name in used:
        if name in table.sources:
            _, source = table.sources[name]
            # A zone with a missing value takes no part, so any value will do for it.
            arrays[name] = operand(table.zones[source].ffill().bfill()).to_numpy()
    if texts:
        codes, _ = pd.factorize(np.concatenate([arrays[name] for name in texts]))
        arrays.update(zip(texts, codes.reshape(len(texts), -1), strict=True))
    return arrays


def _level_positions(levels: pd.Index, values: np.ndarray) -> Ints:
    """Each value's position among a category's levels; -1 if it is none of them."""
    if values.dtype == bool and list(levels) == [False, True]:
        return values.astype(np.intp)
    if values.dtype.kind == "U" and len(levels) <= _FEW_LEVELS:
        found = np.full(values.shape, -1)
        for position, level in enumerate(levels):
            if isinstance(level, str):
                found[values == level] = position
        return found
    codes, distinct = pd.factorize(values.ravel(), use_na_sentinel=False)
    positions = levels.get_indexer(pd.Index(distinct, dtype=object))
    return positions[codes].reshape(values.shape)


def _subterm_columns(subterm: Any, values: Mapping[Any, np.ndarray]) -> Iterator[np.ndarray]:
    """Every product of one column from each factor. ``values`` has each factor's reading."""
    if not subterm.factors:
        yield np.ones((1, 1))
        return
    columns_by_factor: list[Iterable[np.ndarray]] = []
    # patsy lets the leftmost factor vary fastest.
    for factor in reversed(subterm.factors):
        contrast = subterm.contrast_matrices.get(factor)
        if contrast is None:
            columns_by_factor.append(values[factor])
        else:
            positions = values[factor][0]
            # The position -1, of a level that was never seen, picks the NaN.
            coded = [np.append(by_level, np.nan)[positions] for by_level in contrast.matrix.T]
            columns_by_factor.append(coded)
    for chosen in product(*columns_by_factor):
        yield reduce(np.multiply, chosen)


@dataclass(frozen=True)
class _Remade:
    """Stands in a pickle for a variable that is made again where it arrives."""

    make: Callable[[Any], object]
    source: object


def _sendable(value: object) -> object:
    """pickle finds no name for a module, nor for the function that wraps a stateful transform."""
    if isinstance(value, ModuleType):
        return _Remade(import_module, value.__name__)
    transform = getattr(value, "__patsy_stateful_transform__", None)
    if transform is None:
        return value
    # As a decorator, stateful_transform leaves the wrapper under the name of the class.
    under_its_name = getattr(sys.modules.get(transform.__module__), transform.__name__, None)
    return value if under_its_name is value else _Remade(patsy.stateful_transform, transform)


class TileDesign(Design):
    """A design that can also be evaluated on tiles."""

    def __getstate__(self) -> dict[str, Any]:
        # Workers in other processes need the user's own functions, which a recipe leaves out.
        given = {name: _sendable(value) for name, value in self._given.items()}
        return super().__getstate__() | {"_given": given}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for name, value in self._given.items():
            if isinstance(value, _Remade):
                self._given[name] = value.make(value.source)

    def check_sendable(self) -> None:
        """Refuse a variable of the formula that pickle cannot take to another process."""
        for name, value in self._given.items():
            try:
                pickle.dumps(_sendable(value))
            except (pickle.PicklingError, AttributeError, TypeError) as error:
                raise InputError(
                    f"The formula's {quote(name)} cannot be sent to another process. Define it "
                    "with def at the top level of a module, or leave out executor= to use threads."
                ) from error

    def _factor_values(self, code: str, frame: pd.DataFrame) -> Any:
        factor = self._factors[code]
        return factor.eval(self._info.factor_infos[factor].state, self._inputs(frame, [code]))

    def _learns_levels(self, code: str) -> bool:
        """Whether a factor is a category whose levels are the values that happen to occur."""
        info = self._info.factor_infos[self._factors[code]]
        if info.type != "categorical":
            return False
        if self._is_category(code):
            return True
        with np.errstate(all="ignore"):
            values = self._factor_values(code, self.recipe.sample[:1])
        if hasattr(values, "contrast") and values.levels is not None:
            return False
        dtype = getattr(_unboxed(values), "dtype", None)
        if isinstance(dtype, pd.CategoricalDtype):
            # Categories that one row brings with it, as those of pd.cut, are given in advance.
            return len(dtype.categories) < 2
        return not pd.api.types.is_bool_dtype(dtype)

    def open_categories(self, table: PairTable) -> dict[str, list[str]]:
        """The factors of which any pair may have a new level, and the columns that each reads."""
        found = {}
        for code in self._factors:
            used = columns_used([code], self.recipe.sample, self.namespace)
            if _single_end(table, used) is None and self._learns_levels(code):
                found[code] = used
        return found

    def first_of_each_level(self, code: str, frame: pd.DataFrame) -> dict[Hashable, int]:
        """Each value that a category takes on a frame, and the first row that has it."""
        if frame.empty:
            return {}
        values = pd.Series(self._plain_values(code, frame)).drop_duplicates()
        return {None if pd.isna(value) else value: row for row, value in values.items()}

    def _plain_values(self, code: str, frame: pd.DataFrame) -> np.ndarray:
        if self._is_category(code):
            values = frame[category_column(code)]
            if values.dtype == float:
                # A column of the pairs may have a new level, which coding it would refuse.
                return values.to_numpy()
        return np.asarray(_unboxed(self._factor_values(code, frame)))

    def terms_reader(
        self, terms: Sequence[FormulaTerm], table: PairTable
    ) -> Callable[[TileData], Iterator[np.ndarray]]:
        """Gives the terms' columns in patsy's order. A level that was never seen gives NaN."""
        subterms = []
        if self.recipe.terms:
            for term, codings in self._info.term_codings.items():
                if written_term(term) in terms:
                    subterms.extend(codings)
        factors = dict.fromkeys(factor for subterm in subterms for factor in subterm.factors)
        readers = {factor: self.factor_reader(factor.name(), table) for factor in factors}

        def read(tile: TileData) -> Iterator[np.ndarray]:
            values = {factor: reader(tile) for factor, reader in readers.items()}
            for subterm in subterms:
                yield from _subterm_columns(subterm, values)

        return read

    def expression_reader(self, code: str, table: PairTable) -> Reader:
        """For one numeric expression outside the terms, such as an offset."""
        found = Names(self.recipe.sample, self.namespace)
        rewritten = found.rewrite(code)

        def run(frame: pd.DataFrame) -> Floats:
            return np.asarray(_evaluate(rewritten, found, frame), float)

        return self._reader(code, table, run)

    def factor_reader(self, code: str, table: PairTable) -> Reader:
        """Gives numbers as they are, and categories as the positions of their levels."""
        info = self._info.factor_infos[self._factors[code]]
        run = partial(self._plain_values, code)
        if info.type == "numerical":
            return self._reader(code, table, run)
        levels = pd.Index(info.categories, dtype=object)
        return self._reader(code, table, run, partial(_level_positions, levels))

    def _reader(
        self,
        code: str,
        table: PairTable,
        run: _OnFrame,
        encode: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ) -> Reader:
        """Choose the route. Whichever it is, ``encode`` is applied to the values."""

        def run_and_encode(frame: pd.DataFrame) -> np.ndarray:
            return encode(run(frame))

        used = columns_used([code], self.recipe.sample, self.namespace)
        end = _single_end(table, used)
        if end is not None:
            return _reader_by_zone(table, used, end, run_and_encode)
        broadcast = self._reader_by_broadcasting(code, table, used)
        if broadcast is not None:
            return lambda tile: encode(broadcast(tile))
        return self._reader_by_frame(table, used, run_and_encode)

    def _reader_by_broadcasting(
        self, code: str, table: PairTable, used: Sequence[str]
    ) -> Reader | None:
        """None unless the code does to arrays of any shape what it does to a frame's columns."""
        if not is_row_wise(code, self.namespace):
            return None
        node = syntax(code)
        if isinstance(node, ast.Call) and called(node) in ("C", "I") and node.args:
            code = ast.unparse(node.args[0])
        sample = self.recipe.sample
        found = Names(sample, self.namespace)
        rewritten = found.rewrite(code)
        texts = {n for n in used if not (holds_numbers(sample[n]) or is_flag(sample[n]))}
        text_aliases = {found.aliases.get(name, name) for name in texts}
        if "C" in found.others or not _only_compared(rewritten, text_aliases):
            return None
        by_zone = _zone_arrays(table, used, texts)
        compiled = compile(rewritten, "<formula>", "eval")
        scope = found.scope()

        def read(tile: TileData) -> np.ndarray:
            inputs = {}
            for name, alias in found.aliases.items():
                if name in by_zone:
                    end, _ = table.sources[name]
                    inputs[alias] = _on_tile(by_zone[name], end, tile)
                else:
                    inputs[alias] = tile.pair_columns[name]
            return np.atleast_2d(eval(compiled, {**scope, **inputs}))[None]

        return read

    def _reader_by_frame(self, table: PairTable, used: Sequence[str], run: _OnFrame) -> Reader:
        """The code sees only the open pairs; the others get 0."""
        zones = np.arange(len(table.zones))

        def read(tile: TileData) -> np.ndarray:
            ends = np.meshgrid(zones[tile.origins], zones[tile.destinations], indexing="ij")
            origins = ends[0].ravel()
            destinations = ends[1].ravel()
            is_open = table.is_open(origins, destinations)
            if is_open.any():
                found = _columns_on(table.frame(origins, destinations, used)[is_open], run)
            else:
                # Any row shows how many columns there are.
                found = _columns_on(self.recipe.sample[:1], run)[:, :0]
            columns = np.zeros((len(found), len(is_open)), found.dtype)
            columns[:, is_open] = found
            return columns.reshape(-1, *ends[0].shape)

        return read
