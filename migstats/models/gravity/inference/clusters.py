"""Which rows belong together, for each kind of errors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.messages import quote
from ....base.cells import unordered_pairs
from ....data.columns import column
from ....data.labels import encode
from ....numerics.arrays import Bools, Ints
from ....numerics.cells import CellIndex, compress
from ..arrays import aligned
from ..sample import Sample
from .regions import regions_of, used_zones

PAIR = "pair"
ORDERED_PAIR = "ordered pair"
_DEFAULT_GROUPS = {"CR3": PAIR, "WZ": ORDERED_PAIR}
# An extent so large that ``compress`` sorts the keys, and makes no table of all possible ones.
_UNBOUNDED = 2**62


def _pairs(sample: Sample, *, ordered: bool) -> Ints:
    """A code for each row's pair of zones; unless ``ordered``, both directions share it."""
    zones, origins, destinations = sample.zone_codes("Clustering by pair")
    codes = np.full(len(sample.used), -1)
    if ordered:
        codes[sample.used] = origins * len(zones) + destinations
    else:
        first = np.minimum(origins, destinations)
        codes[sample.used] = first * len(zones) + np.maximum(origins, destinations)
    return codes


def _region_pairs(sample: Sample, options: Mapping[str, object] | None) -> dict[str, Ints]:
    zones, origins, destinations = used_zones(sample, "cov_type='spatial'")
    regions = regions_of(sample, zones, options)
    codes = np.full(len(sample.used), -1)
    codes[sample.used] = unordered_pairs(regions[origins], regions[destinations]).codes
    return {f"pair of {regions.max() + 1} regions": codes}


def _crossed(data: pd.DataFrame, name: str) -> Ints:
    """The codes of a column, or of an interaction such as origin:destination."""
    parts = [name] if name in data else name.replace("^", ":").split(":")
    encoded = [encode(column(data, part.strip(), "groups")) for part in parts]
    codes = encoded[0][0]
    for other, labels in encoded[1:]:
        # A missing label has the code -1, so all codes are shifted by 1.
        keys = (codes + 1) * (len(labels) + 1) + (other + 1)
        crossed = compress(keys, _UNBOUNDED).codes
        codes = np.where((codes < 0) | (other < 0), -1, crossed)
    return codes


def _named_groups(sample: Sample, names: Sequence[str]) -> dict[str, Ints]:
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError("Give groups as names of columns, or as a label for each row.")
    clusters = {}
    for name in names:
        if name == PAIR and name not in sample.data:
            clusters[name] = _pairs(sample, ordered=False)
        else:
            clusters[name] = _crossed(sample.data, name)
    return clusters


def _given_groups(sample: Sample, groups: object) -> dict[str, Ints]:
    """``groups`` names columns, or holds a label for each row in one or more ways."""
    data = sample.data
    if isinstance(groups, str):
        groups = [groups]
    if isinstance(groups, list | tuple):
        # A list as long as the data holds labels, unless all of them name columns.
        are_names = len(groups) != len(data) or all(name in data for name in groups)
        if are_names:
            return _named_groups(sample, groups)
    clusters = {}
    for k, (key, labels) in enumerate(aligned(groups, data.index, "groups").items(), 1):
        name = key if isinstance(key, str) else f"group {k}"
        clusters[name] = encode(labels)[0]
    return clusters


def read_clusters(
    sample: Sample, cov_type: str, cov_kwds: Mapping[str, object] | None
) -> dict[str, Ints]:
    """Codes of each way of clustering, on all the rows of the data; -1 where missing."""
    if cov_type == "spatial":
        return _region_pairs(sample, cov_kwds)
    if cov_type in _DEFAULT_GROUPS and not cov_kwds:
        if not sample.terms.ends:
            raise InputError(
                f"{cov_type=} clusters by pair, and the model has no zones. Give it origin= and "
                "destination=, or give cov_kwds={'groups': ...}, or use cov_type='HC3'."
            )
        return {_DEFAULT_GROUPS[cov_type]: _pairs(sample, ordered=cov_type == "WZ")}
    if cov_type not in ("cluster", *_DEFAULT_GROUPS):
        if cov_kwds and not (cov_type == "jackknife" and set(cov_kwds) == {"progress"}):
            raise InputError(f"cov_kwds= has no use with {cov_type=}. Pass cov_type='cluster'.")
        return {}
    if not isinstance(cov_kwds, Mapping) or set(cov_kwds) != {"groups"}:
        raise InputError(
            f"{cov_type=} takes one option, its columns: cov_kwds={{'groups': 'origin'}}."
        )
    clusters = _given_groups(sample, cov_kwds["groups"])
    if len(clusters) > 1 and cov_type != "cluster":
        raise InputError(
            f"{cov_type=} clusters in one way only. For several use cov_type='cluster', and for "
            "origins and destinations together cov_type='jackknife'."
        )
    return clusters


def complete_clusters(clusters: Mapping[str, Ints], used: Bools) -> tuple[Bools, list[str]]:
    """The rows used that have every cluster, and the columns that lack some."""
    present = {name: codes[used] >= 0 for name, codes in clusters.items()}
    complete = np.all(list(present.values()), axis=0)
    return complete, [name for name, rows in present.items() if not rows.all()]


def cluster_index(clusters: Mapping[str, Ints], sample: Sample) -> CellIndex:
    """The rows used, with an axis for each way of clustering."""
    groups = [compress(codes[sample.used], codes.max() + 1) for codes in clusters.values()]
    for name, group in zip(clusters, groups, strict=True):
        if group.count < 2:
            raise InputError(f"{quote(name)} has one cluster only. Cluster by another column.")
    shape = tuple(group.count for group in groups)
    return CellIndex(tuple(group.codes for group in groups), shape, len(sample.y))
