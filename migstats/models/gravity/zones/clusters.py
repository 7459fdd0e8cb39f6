"""Which pairs belong together, for each kind of errors.

A *cell* is one direction of a pair of zones in one period. A way of clustering either keeps the
pairs of zones apart, and is then a ``Pooling`` of each pair's cells, or it crosses groups of
origins with groups of destinations, and is then each zone's group at each end, as (2, n).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.messages import names
from ....base.covariance import MODEL_BASED
from ....data.columns import require_labels
from ....numerics.arrays import Floats, Ints
from ..inference.clusters import PAIR
from .reading import GENERAL
from .table import ImplicitPairs

COVARIANCES = "HC1", "HC0", "cluster", *MODEL_BASED


@dataclass(frozen=True)
class Pooling:
    """Whether one cluster has both ``directions`` of a pair, and whether all its ``periods``."""

    directions: bool
    periods: bool


EACH_CELL = Pooling(directions=False, periods=False)
Clustering = Pooling | Ints


@dataclass(frozen=True)
class Meat:
    """The sum of the outer products of the clusters' scores, and the clusters that have a cell."""

    matrix: Floats
    n_clusters: int


def read_groups(
    table: ImplicitPairs, kind: str, options: Mapping[str, object] | None
) -> dict[str, list[str]]:
    """The columns that are crossed in each way of clustering; none for the unordered pair."""
    if kind not in COVARIANCES:
        raise InputError(f"from_zones has cov_type {names(COVARIANCES)}, not {kind!r}. {GENERAL}")
    if kind != "cluster":
        if options:
            raise InputError(
                f"cov_kwds= has no use with cov_type={kind!r}. Pass cov_type='cluster'."
            )
        return {}
    given = None
    if isinstance(options, Mapping) and len(options) == 1:
        given = options.get("groups")
    ways = list(given) if isinstance(given, list | tuple) else [given]
    if ways == [PAIR] and PAIR not in table.sources:
        return {PAIR: []}

    groups = {way: _crossed_columns(table, way) for way in ways if isinstance(way, str)}
    columns = [name for crossed in groups.values() for name in crossed]
    are_distinct_texts = len(groups) == len(ways)
    if not (ways and are_distinct_texts and set(columns) <= set(table.sources)):
        raise InputError(
            "from_zones clusters by 'pair' alone, or by columns of the zones, as in "
            f"cov_kwds={{'groups': 'origin'}}. They are {names(table.sources, 12)}."
        )
    for name in columns:
        end, source = table.sources[name]
        zones = table.zones.set_index(table.labels)[table.live[end]]
        require_labels(pd.factorize(zones[source])[0], source, zones)
    return groups


def _crossed_columns(table: ImplicitPairs, way: str) -> list[str]:
    """A way of clustering is one column, or several joined by ':' or '^'."""
    if way in table.sources:
        return [way]
    return [name.strip() for name in way.replace("^", ":").split(":")]


def clustering_of(table: ImplicitPairs, crossed: Sequence[str]) -> Clustering:
    """The clusters of some crossed columns; with none, those of the unordered pair."""
    has_periods = table.n_periods > 1
    if not crossed:
        return Pooling(directions=True, periods=has_periods)
    codes = np.zeros((2, table.size), dtype=np.intp)
    for name in crossed:
        end, source = table.sources[name]
        levels, _ = pd.factorize(table.zones[source], use_na_sentinel=False)
        codes[end], _ = pd.factorize(codes[end] * table.size + levels)
    by_period = table.by_period(codes)
    keeps_pairs_apart = np.diff(np.sort(by_period), axis=2).all()
    if keeps_pairs_apart and (group_counts(codes) == table.size).any():
        return EACH_CELL
    if keeps_pairs_apart and (by_period == by_period[:, :1]).all():
        return Pooling(directions=False, periods=has_periods)
    return codes


def group_counts(codes: Ints) -> Ints:
    """The number of groups at each end."""
    return np.asarray(codes.max(axis=1) + 1)
