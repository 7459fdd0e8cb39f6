"""The mass that lies between two zones, and the mass around a destination."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.messages import names, plural, quote, some
from .._support.warnings import DataWarning, warn
from ..data import frames
from ..data.alignment import check_values
from ..data.axes import encode_axes, roles_of
from ..data.by_zone import zone_series, zone_vector
from ..data.columns import check_frame, column, describe_rows, numbers
from ..data.labels import find_labels, plain_labels, recode, union
from ..data.matrices import check_grid
from ..data.totals import Naming, named_like_totals, naming_of
from ..numerics.arrays import Floats, Ints

# Distances within this ratio are equal. Their rounding follows the size of the coordinates, which
# may be a million times a short distance, and so is far more than a float's last digit.
_TIED_RATIO = 1 + 1e-9


@dataclass(frozen=True)
class Territory:
    """Zones with their masses and all their distances. The diagonal of each matrix is NaN."""

    zones: pd.Index
    masses: Floats
    distances: Floats

    @cached_property
    def intervening(self) -> Floats:
        between = np.full(self.distances.shape, np.nan)
        for row, out in zip(self.distances, between, strict=True):
            # NaN sorts last, which drops the origin.
            order = np.argsort(row)[:-1]
            ranked = row[order]
            masses = self.masses[order]
            passed = np.r_[0.0, np.cumsum(masses)]
            n_no_further = np.searchsorted(ranked, ranked * _TIED_RATIO, side="right")
            tied = passed[n_no_further] - passed[1:]
            out[order] = passed[:-1] + tied
        return between

    @cached_property
    def accessibility(self) -> Floats:
        pulls = self.masses / self.distances
        return np.asarray(np.nansum(pulls, axis=1) - pulls.T)


def read_territory(
    data: pd.DataFrame, masses: pd.Series, distance: str, ends: Sequence[str]
) -> tuple[Territory, Ints, Ints]:
    """The territory, and each row's origin and destination among its zones."""
    if ends[0] == ends[1]:
        raise InputError("origin= and destination= must name two columns.")
    index, axes = encode_axes(data, roles_of(ends))
    zones = union(axes[0].labels, axes[1].labels)
    i, j = (
        recode(codes, axis.labels, zones) for codes, axis in zip(index.codes, axes, strict=True)
    )
    totals = zones[[naming_of(zone) is Naming.TOTAL for zone in zones]]
    if len(totals):
        raise InputError(f"{names(totals)} is a total, and has no place on a map. Drop its rows.")
    given = zone_series(masses, zones, "masses")
    sizes = zone_vector(given, zones, "masses")
    check_values(sizes, [zones], "The mass", zero=True)
    check_grid(len(zones), len(zones), "The matrix of distances", 56)
    lengths = numbers(column(data, distance, "distance"), f"Column {quote(distance)}")
    known = (i != j) & ~np.isnan(lengths)
    describe = describe_rows(data, ends)
    bad = np.flatnonzero(known & ((lengths <= 0) | np.isinf(lengths)))
    if len(bad):
        raise InputError(
            f"Column {quote(distance)} is not a positive, finite distance in {describe(bad)}. "
            "Correct it, or merge zones that have the same centre."
        )
    matrix = np.full((len(zones), len(zones)), np.nan)
    matrix[i[known], j[known]] = lengths[known]
    if (known & (matrix[i, j] != lengths)).any():
        # A repeated pair takes its least distance, whichever of its rows comes last.
        np.minimum.at(matrix, (i[known], j[known]), lengths[known])
        bad = np.flatnonzero(known & (lengths > matrix[i, j] * _TIED_RATIO))
        if len(bad):
            raise InputError(
                f"Another row gives a different distance for the pair in {describe(bad)}. Give "
                "each pair one distance, or take the periods one at a time."
            )
    lacking = np.isnan(matrix)
    np.fill_diagonal(lacking, False)
    total = int(lacking.sum())
    if total:
        pairs = (f"{quote(zones[a])} to {quote(zones[b])}" for a, b in np.argwhere(lacking))
        raise InputError(
            f"Opportunities need the distance of every pair, which is missing for "
            f"{plural(total, 'pair')}: {some(pairs, total)}. Add them; migstats.pair_table does "
            "so from coordinates. A pair's flow may be NaN."
        )
    listed = plain_labels(given.index)
    extra = listed[(find_labels(listed, zones) < 0) & ~named_like_totals(listed)]
    if len(extra):
        warn(
            f"masses has {names(extra)}, which the data lack, and which is therefore not counted "
            "as an opportunity. Add its pairs to count it, or drop it from masses.",
            DataWarning,
        )
    return Territory(zones, sizes, matrix), i, j


@frames.takes_frames(masses=frames.people)
def opportunities(
    data: pd.DataFrame,
    masses: pd.Series,
    distance: str = "distance",
    *,
    origin: str = "origin",
    destination: str = "destination",
) -> pd.DataFrame:
    """Measure each pair's intervening opportunities and its destination's accessibility.

    Parameters
    ----------
    data : DataFrame
        A row for every ordered pair of zones; see :func:`pair_table`. Pairs may be repeated, as
        in several years, if their distance is the same.
    masses : Series
        The size of each zone, such as its population or its jobs.
    distance, origin, destination : str
        The columns of distances and of zones.

    Returns
    -------
    DataFrame
        ``intervening`` and ``accessibility``, on the index of ``data``; NaN within a zone.

    Notes
    -----
    From i to j, ``intervening`` is Σ m_k over the zones k that are no further from i than j is,
    and ``accessibility`` is Σ m_k / d_jk. Both sums leave out i and j. Distances that differ by
    under one part in a billion are equal.

    References
    ----------
    Stouffer, S. A. (1940). Intervening opportunities. American Sociological Review 5(6), 845-867.

    Examples
    --------
    >>> import migstats as ms
    >>> flows = ms.datasets.canada_1971.load_pandas().data
    >>> masses = flows.groupby("origin")["pop_origin"].first()
    >>> flows = flows.join(ms.opportunities(flows, masses))
    >>> print((flows["intervening"] == 0).sum())
    10
    """
    territory, i, j = read_territory(check_frame(data), masses, distance, (origin, destination))
    found = {"intervening": territory.intervening, "accessibility": territory.accessibility}
    by_row = {name: matrix[i, j] for name, matrix in found.items()}
    return pd.DataFrame(by_row, data.index, copy=False)
