"""Carrying flows and populations to other zones."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.limits import check_cells
from .._support.messages import names, plural, quote
from .._support.options import as_list
from .._support.warnings import DataWarning, warn
from ..data import frames
from ..data.columns import column, describe_rows, numbers, require_labels
from ..data.flows import FlowColumns
from ..data.labels import encode, find_labels, of_one_type, recode, union
from ..data.repeats import further_axes
from ..numerics.arrays import Floats, Ints
from ..tables.panel import count
from .long_form import long_form
from .lookups import Lookup, read_lookup, stable_lookup

# A lookup that lists more than this share of the zones was probably meant to list them all.
_MOSTLY_LISTED = 0.75


class _Crosswalk:
    """For each zone and period of the data, its new zones and their shares."""

    def __init__(
        self, lookup: pd.DataFrame, zones: pd.Index, periods: pd.Index | None, *, is_partial: bool
    ) -> None:
        olds, old_labels = encode(lookup["old"])
        entries = lookup.assign(zone=find_labels(old_labels, zones)[olds]).query("zone >= 0")
        if entries.empty:
            raise InputError(
                f"The lookup has {names(old_labels)}, and the data none of them but "
                f"{names(zones)}. Give the labels the same spelling and type."
            )
        self.n_periods = 1 if periods is None else len(periods)
        every = pd.MultiIndex.from_product([range(len(zones)), range(self.n_periods)])
        slots = every.to_frame(index=False, name=["zone", "when"])
        dated = entries[entries["period"].notna()]
        if len(dated) and periods is None:
            raise InputError("The lookup differs by period. Name the data's periods with time=.")
        if periods is not None:
            dated = dated.assign(when=recode(*encode(dated["period"]), periods))
            if len(dated) and (dated["when"] < 0).all():
                raise InputError(f"The lookup has none of the periods {names(periods)}.")
            dated = dated[dated["when"] >= 0]
        same = pd.DataFrame({"zone": range(len(zones)), "new": zones.astype(object), "share": 1.0})
        # An entry for the period comes first, then one for all periods, and then the zone itself.
        ranks = [dated, *(slots.merge(x) for x in (entries[entries["period"].isna()], same))]
        table = pd.concat([own.assign(rank=k) for k, own in enumerate(ranks) if len(own)])
        table = table.assign(slot=(table["zone"] * self.n_periods + table["when"]).astype(int))
        table = table[table["rank"] == table.groupby("slot")["rank"].transform("min")]
        table = table.sort_values("slot", kind="stable")

        self.unused = old_labels[find_labels(old_labels, zones) < 0]
        spellings = {str(zone).strip().casefold() for zone in zones}
        misspelt = [label for label in self.unused if str(label).strip().casefold() in spellings]
        if misspelt:
            warn(f"The lookup's {names(misspelt)} is spelt otherwise in the data.", DataWarning)
        listed = zones[np.unique(entries["zone"])]
        self.unlisted = zones[~zones.isin(listed)]
        # A new zone that stays as it is needs no entry.
        forgotten = self.unlisted[find_labels(self.unlisted, encode(lookup["new"])[1]) < 0]
        if len(forgotten) and not is_partial and len(listed) > _MOSTLY_LISTED * len(zones):
            warn(f"The lookup lacks {names(forgotten)}, which is kept as it is.", DataWarning)
        self.new_codes, self.new_zones = encode(_of_one_type(table["new"], zones))
        self.shares = table["share"].to_numpy()
        self._sizes = np.bincount(table["slot"], minlength=len(every))
        self._starts = np.cumsum(self._sizes) - self._sizes

    def entries(self, zones: Ints, when: Ints) -> tuple[Ints, Ints]:
        """Each row once for each of its zone's parts, and that part's place in the crosswalk."""
        slots = zones.astype(np.intp) * self.n_periods + when
        sizes = self._sizes[slots]
        check_cells(int(sizes.sum()), "Splitting the zones", "Split into fewer parts.", 100)
        rows = np.repeat(np.arange(len(slots)), sizes)
        within = np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[rows]
        return rows, self._starts[slots][rows] + within


def _of_one_type(labels: pd.Series, zones: pd.Index) -> pd.Series:
    """A new zone that is also an old one keeps its spelling; a mixture of types becomes text."""
    codes, distinct = pd.factorize(labels)
    places = find_labels(pd.Index(distinct).astype(str), zones.astype(str))
    written = [zones[k] if k >= 0 else label for k, label in zip(places, distinct, strict=True)]
    found = pd.Series(written).infer_objects()
    return (found.astype(str) if found.dtype == object else found).iloc[codes]


def _between_parts(
    result: pd.DataFrame, walk: _Crosswalk, cells: pd.DataFrame, ends: list[str]
) -> pd.DataFrame:
    """Moves between the parts of a split zone were never counted, so those cells are unknown.

    ``cells`` has a row for each old zone and each level of the other axes.
    """
    rows, first = walk.entries(cells["zone"].to_numpy(), cells["when"].to_numpy())
    again, second = walk.entries(*(cells[name].to_numpy()[rows] for name in ("zone", "when")))
    parts = dict(zip(ends, (walk.new_codes[first][again], walk.new_codes[second]), strict=True))
    between = cells.drop(columns=["zone", "when"]).iloc[rows[again]].assign(**parts)
    between = between[between[ends[0]] != between[ends[1]]].drop_duplicates()
    return result.merge(between, how="outer") if len(between) else result


def _parts_of_rows(
    walk: _Crosswalk, codes: list[Ints], when: Ints
) -> tuple[Ints, list[Ints], Floats]:
    """Each row once for each of its new cells, with that cell's zones and its share."""
    rows, entries = walk.entries(codes[0], when)
    new_ends = [walk.new_codes[entries]]
    shares = walk.shares[entries]
    if len(codes) == 2:
        again, entries = walk.entries(codes[1][rows], when[rows])
        rows = rows[again]
        new_ends = [new_ends[0][again], walk.new_codes[entries]]
        # Those who stayed in a zone that is split stay in one of its parts.
        stayed = (codes[0] == codes[1])[rows]
        shares = shares[again] * np.where(stayed, new_ends[0] == new_ends[1], walk.shares[entries])
        rows, shares, *new_ends = (own[shares > 0] for own in (rows, shares, *new_ends))
    return rows, new_ends, shares


def _recode_long(
    data: pd.DataFrame,
    lookup: pd.DataFrame,
    ends: list[str],
    measures: list[str],
    time: str | None,
    by: Sequence[str] | None,
    *,
    is_partial: bool,
) -> pd.DataFrame:
    timed = [] if time is None else [time]
    others = [name for name in data if name not in (*ends, *timed, *measures)]
    if by is None:
        by = further_axes(data, [*ends, *timed], others)
    axes = list(dict.fromkeys([*timed, *(column(data, name, "by").name for name in by)]))
    dropped = [name for name in others if name not in axes]
    if dropped:
        warn(
            f"Left out, since it may not be added up: {names(dropped)}. Name axes with by=, and "
            "counts with values=.",
            DataWarning,
        )
    repeats = np.flatnonzero(data.duplicated([*ends, *axes]))
    if len(repeats):
        warn(
            f"Rows that repeat a cell, such as {describe_rows(data, ends)(repeats)}, are added up. "
            "If they differ in an axis, name it with by=.",
            DataWarning,
        )
    codes, zones = _coded_zones(data, ends)
    when, periods = (np.zeros(len(data), np.intp), None) if time is None else encode(data[time])
    require_labels(when, time or "", data)
    walk = _Crosswalk(lookup, zones, periods, is_partial=is_partial)

    rows, new_ends, shares = _parts_of_rows(walk, codes, when)
    values = pd.DataFrame(
        {x: numbers(data[x], f"Column {quote(x)}")[rows] * shares for x in measures}
    )
    keys = [*new_ends, *(data[name].iloc[rows].reset_index(drop=True) for name in axes)]
    grouping = {"observed": True, "dropna": False}
    sums = values.groupby(keys, **grouping).sum(min_count=1)
    unknown = values.isna()
    if len(ends) == 2:
        stayed = (codes[0] == codes[1])[rows]
        # A wholly blank diagonal was never counted, and must not hide the moves that fall on it.
        unknown.loc[stayed, unknown[stayed].all()] = False
    result = sums.mask(unknown.groupby(keys, **grouping).any().to_numpy())
    result = result.rename_axis([*ends, *axes]).reset_index()

    account = [f"{plural(len(zones), 'zone')} became {len(walk.new_zones):,}."]
    if len(walk.unlisted):
        account.append(f"Not in the lookup, and kept as they are: {names(walk.unlisted)}.")
    if len(walk.unused):
        account.append(f"In the lookup, but not in the data: {names(walk.unused)}.")
    first = values[measures[0]]
    if len(ends) == 2:
        inside = first[(new_ends[0] == new_ends[1]) & (codes[0] != codes[1])[rows]].sum()
        account.append(f"{count(inside)} moves fell inside a new zone, and are on the diagonal.")
        cells = data[axes].assign(zone=codes[0], when=when).drop_duplicates()
        result = _between_parts(result, walk, cells, ends)
    in_unknown = sums[measures[0]].sum() - result[measures[0]].sum()
    if in_unknown > 1e-9 * first.sum():
        text = (
            f"{count(round(in_unknown, 1))} known people or moves lie in new cells that have an "
            "unknown part, and so are unknown. Fill those first, as migstats.fill_suppressed does."
        )
        account.append(text)
        warn(text, DataWarning)
    for name in ends:
        result[name] = walk.new_zones[result[name]]
    for name in measures:
        if data[name].dtype.kind in "iu" and (result[name] % 1 == 0).all():
            result[name] = result[name].astype(np.int64)
    result = result[[name for name in data if name in result]]
    result.attrs = {"account": "\n".join(account)}
    return result


def _coded_zones(data: pd.DataFrame, ends: list[str]) -> tuple[list[Ints], pd.Index]:
    encoded = [encode(column(data, end)) for end in ends]
    for (codes, _), end in zip(encoded, ends, strict=True):
        require_labels(codes, end, data)
    labels = [own for _, own in encoded]
    zones = labels[0] if len(ends) == 1 else union(*of_one_type(*labels))
    return [recode(codes, own, zones) for codes, own in encoded], zones


@frames.takes_frames(lookup=frames.labelled)
def recode_zones(
    data: pd.DataFrame | pd.Series,
    lookup: Lookup,
    *,
    stable: bool = False,
    flow: str | None = None,
    values: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    origin: str = "origin",
    destination: str = "destination",
    zone: str = "zone",
    time: str | None = None,
) -> pd.DataFrame | pd.Series:
    """Carry flows or populations to other zones, which merge, split or rename the old ones.

    Parameters
    ----------
    data : DataFrame or Series
        Flows, as a long frame or a matrix. Or populations: a Series by zone, a frame with zones in
        rows and periods in columns, or a long frame with a column of zones.
    lookup : Series, dict or DataFrame
        From each old zone to its new one; or the columns ``old`` and ``new``, with ``share`` if
        zones are split, and with a column of periods if it differs between them. A zone that it
        does not list is kept as it is.
    stable : bool
        Take the lookup for a list of changes, at any dates, and merge the zones that they link.
        That gives the smallest zones that are the same throughout, named as in "A + B".
    flow : str, optional
        The column of flows in a long frame, if it has none of the usual names.
    values : str or list of str, optional
        Its columns of counts, if there are several, or if that of people is not ``population``.
    by : str or list of str, optional
        Its further axes, such as age. By default, the columns that tell a cell's rows apart.
    origin, destination, zone, time : str, optional
        Its columns of zones and of periods.

    Returns
    -------
    DataFrame or Series
        Laid out as the data were. ``attrs["account"]`` says how many moves fell inside a new zone;
        they are on the diagonal. A cell is unknown if any part of it is, as are the moves between
        the parts of a split zone.

    Examples
    --------
    >>> import migstats as ms
    >>> flows = ms.datasets.canada_simulated.load_pandas().data
    >>> merged = ms.recode_zones(flows, {"Manitoba": "Prairies", "Saskatchewan": "Prairies"})
    >>> print(merged["origin"].nunique(), merged["migrants"].sum() == flows["migrants"].sum())
    9 True
    """
    columns = data.columns if isinstance(data, pd.DataFrame) else pd.Index([])
    if stable:
        lookup = stable_lookup(lookup)
    table, time = read_lookup(lookup, time, columns)
    roles = FlowColumns(flow, time, origin, destination)
    given = long_form(data, roles, zone, as_list(values or flow), encode(table["old"])[1])
    axes = None if by is None else as_list(by)
    result = _recode_long(
        given.long, table, given.ends, given.measures, given.time, axes, is_partial=stable
    )
    restored = given.restore(result)
    restored.attrs = result.attrs
    return restored
