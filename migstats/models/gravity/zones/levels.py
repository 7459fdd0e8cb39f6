"""The pairs from which the coding of the terms is learnt.

They must have every level of every category: the levels name the coefficients, and the first is
the reference. A sample with every zone settles the categories of one end. A category of both ends
may have a level on a single pair, so the pairs are searched for any that the sample lacks.

A list of pairs is an array of (2, pairs), with the origins above the destinations.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain

import numpy as np

from ...._support.errors import LimitError
from ...._support.limits import limits
from ....formula.tiles import TileData, TileDesign
from ....numerics.arrays import Ints
from .passes import cores
from .table import ImplicitPairs, Listed

# The pairs of each kind that the sample takes.
_SAMPLE_PAIRS = 2000
# Each zone is sampled with this many partners, since its pair with one of them may be closed.
_SAMPLE_PARTNERS = 3
# Two zones stand for all that are like them, since a zone's pair with itself may be closed.
_ZONES_OF_A_KIND = 2


def sample_pairs(table: ImplicitPairs, flows: Listed) -> Ints:
    """Open pairs that have every zone at both ends, and are likely to have every level."""
    rng = np.random.default_rng(0)
    origins = []
    destinations = []
    for period, live in enumerate(table.by_period(table.live).swapaxes(0, 1)):
        live_origins, live_destinations = (period * table.n_zones + np.flatnonzero(x) for x in live)
        if not live.any(axis=1).all():
            continue
        # Pairs at random.
        origins.append(rng.choice(live_origins, _SAMPLE_PAIRS))
        destinations.append(rng.choice(live_destinations, _SAMPLE_PAIRS))
        # Every zone at both ends.
        n_zones = max(len(live_origins), len(live_destinations))
        for shift in range(_SAMPLE_PARTNERS):
            origins.append(np.resize(live_origins, n_zones))
            destinations.append(np.resize(np.roll(live_destinations, shift), n_zones))
    # Pairs with a flow, which random ones seldom are.
    rows = rng.choice(len(flows.values), min(len(flows.values), _SAMPLE_PAIRS), replace=False)
    origins.append(flows.origins[rows])
    destinations.append(flows.destinations[rows])
    # Pairs with each covariate: some at random, and one for each of its values.
    for covariate in table.covariates.values():
        at_random = rng.permutation(len(covariate.values))[:_SAMPLE_PAIRS]
        _, first_of_each = np.unique(covariate.values, return_index=True)
        rows = np.union1d(at_random, first_of_each[:_SAMPLE_PAIRS])
        origins.append(covariate.origins[rows])
        destinations.append(covariate.destinations[rows])

    pairs = np.stack([np.concatenate(origins), np.concatenate(destinations)])
    pairs = pairs[:, table.is_open(*pairs)]
    return np.hstack([pairs, *_pairs_of_missed_zones(table, pairs)])


def _pairs_of_missed_zones(table: ImplicitPairs, sampled: Ints) -> Iterator[Ints]:
    """An open pair, if there is one, for each zone whose sampled pairs were all closed."""
    for end in (0, 1):
        missed = table.live[end].copy()
        missed[sampled[end]] = False
        for zone in np.flatnonzero(missed):
            pairs = np.tile(table.partners(int(zone)), (2, 1))
            pairs[end] = zone
            yield pairs[:, np.flatnonzero(table.is_open(*pairs))[:1]]


def pairs_with_new_levels(table: ImplicitPairs, design: TileDesign) -> Ints:
    """Open pairs that have every level that the design has not seen."""
    found = [np.empty((2, 0), np.intp)]
    for code, used in design.open_categories(table).items():
        if all(name in table.covariates for name in used):
            found.append(_search_listed(table, design, code, used))
            continue
        zones = _distinct_zones(table, used)
        searched = table if len(zones) == table.size else table.among(zones)
        found.append(zones[_search(searched, design, code, used)])
    return np.hstack(found)


def _search_listed(
    table: ImplicitPairs, design: TileDesign, code: str, used: Sequence[str]
) -> Ints:
    """A pair for each level of a category of the covariates, which are 0 unless listed."""
    listed = table.irregular_pairs()
    pairs = np.stack([listed.origins, listed.destinations])
    # The origin with the most pairs that are not listed supplies those.
    n_unlisted = table.count_partners(0) - listed.margins(table.size)[0]
    origin = int(np.argmax(n_unlisted))
    pairs = np.hstack([pairs, [np.full(table.n_zones, origin), table.partners(origin)]])
    pairs = pairs[:, table.is_open(*pairs)]
    first_rows = design.first_of_each_level(code, table.frame(pairs[0], pairs[1], used))
    _check_count(code, len(first_rows))
    return pairs[:, list(first_rows.values())]


def _distinct_zones(table: ImplicitPairs, used: Sequence[str]) -> Ints:
    """Zones whose open pairs have every combination of these columns that any open pair has."""
    if not all(name in table.sources for name in used):
        return np.arange(table.size)
    # A zone with a closed pair of its own cannot stand for another. A closed diagonal is common.
    closed = table.closed
    on_diagonal = closed.origins == closed.destinations
    if on_diagonal.sum() == table.size:
        closed = closed.keep(~on_diagonal)
    is_special = closed.margins(table.size).any(axis=0)

    sources = dict.fromkeys(table.sources[name][1] for name in used)
    periods = np.arange(table.size) // table.n_zones
    traits = [*(table.zones[source] for source in sources), *table.live, is_special, periods]
    alike = table.zones.groupby(traits, sort=False, dropna=False, observed=True)
    needed = np.flatnonzero(is_special | (alike.cumcount().to_numpy() < _ZONES_OF_A_KIND))
    return table.in_every_period(np.unique(needed % table.n_zones))


def _tile_data(table: ImplicitPairs, rows: slice, columns: slice, used: Sequence[str]) -> TileData:
    listed = [name for name in used if name in table.covariates]
    pair_columns = {name: table.covariates[name].tile(rows, columns) for name in listed}
    if "distance" in used and table.points is not None:
        pair_columns["distance"] = table.distances(rows, columns)
    return TileData(rows, columns, pair_columns)


def _search(table: ImplicitPairs, design: TileDesign, code: str, used: Sequence[str]) -> Ints:
    """One pass over the pairs, for the new levels of one category."""
    read = design.factor_reader(code, table)

    def in_tile(rows: slice, columns: slice) -> dict[Hashable, Ints]:
        is_new = read(_tile_data(table, rows, columns, used))[0] < 0
        if not is_new.any():
            return {}
        shape = (rows.stop - rows.start, columns.stop - columns.start)
        pairs = (
            np.argwhere(np.broadcast_to(is_new, shape)) + np.array([rows.start, columns.start])
        ).T
        pairs = pairs[:, table.is_open(*pairs)]
        first_rows = design.first_of_each_level(code, table.frame(pairs[0], pairs[1], used))
        return {level: pairs[:, row].copy() for level, row in first_rows.items()}

    def from_block(rows: slice) -> dict[Hashable, Ints]:
        found: dict[Hashable, Ints] = {}
        # Closed pairs may have no value.
        with np.errstate(all="ignore"):
            for columns in table.blocks[rows.start // table.n_zones]:
                found |= in_tile(rows, columns)
                _check_count(code, len(found))
        return found

    new_levels: dict[Hashable, Ints] = {}
    with ThreadPoolExecutor(cores()) as pool:
        for found in pool.map(from_block, chain.from_iterable(table.blocks)):
            new_levels |= found
            _check_count(code, len(new_levels))
    return np.array(list(new_levels.values()), np.intp).reshape(-1, 2).T


def _check_count(code: str, n_levels: int) -> None:
    if n_levels > limits.coefficients:
        raise LimitError(
            f"{code} has more levels than the limit of {limits.coefficients:,} coefficients. "
            "Merge its levels, or raise migstats.limits.coefficients."
        )
