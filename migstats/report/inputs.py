"""Gathering what a report is made from, and matching it to the flows."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, TypeGuard

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.files import FilePath
from .._support.limits import check_memory
from .._support.messages import names, quote
from ..data.alignment import column_by, positions_of
from ..data.axes import refuse_ids, roles_of
from ..data.columns import (
    check_frame,
    check_usual_columns,
    column,
    flow_column,
    numbers,
    time_column,
)
from ..data.flows import FlowColumns, as_long
from ..data.labels import encode, plain_labels, union
from ..data.matrices import check_grid
from ..data.periods import is_ordered, time_order
from ..data.repeats import find_repeats, summed_flows
from ..data.rows import code_rows
from ..geography.geometry import read_zones, zone_geometry
from ..io import companions
from .axes import check_additive, find_axes, in_order, without_category_totals
from .naming import distinct_names, name_column
from .populations import Population, aligned_population, is_like_a_file, population_columns

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

ENDS = ["origin", "destination"]
_MEASURES = ["distance", "d_min", "d_max", "contiguity"]
_POPULATIONS = ["pop_origin", "pop_destination"]
_NOT_AXES = [*_MEASURES, *_POPULATIONS, "border"]
# Four rows of four panels fill a page.
_PANELS = 16
# Outlines are simplified by this share of the map's width, which is about a pixel on the page.
_MAP_TOLERANCE = 1 / 500


@dataclass(frozen=True)
class Choices:
    """The columns that the user has named."""

    zone: str | None
    zone_names: str | None
    distance: str | None
    populations: Sequence[str]
    by: Sequence[str]


@dataclass(frozen=True)
class Inputs:
    """``flows`` has the ends, ``flow`` and perhaps ``time``. ``pairs`` is indexed by the ends.

    ``detail`` has the ends, ``flow`` and any further axes. ``dates`` are the labels of the
    periods, even of a single one. ``rows`` are the data with all their columns, for formulas.
    ``detail_periods`` has the period of each row of ``detail``. ``following_population`` is the
    count of the period after the last. With ``stocks``, the figures are people at a date.
    """

    flows: pd.DataFrame
    zones: pd.Index
    periods: pd.Index | None
    population: Population | None
    arrivals_population: pd.Series | None
    pairs: pd.DataFrame | None
    boundaries: GeoDataFrame | None
    notes: list[str]
    dates: pd.Index
    detail: pd.DataFrame | None
    no_population: str
    rows: pd.DataFrame
    detail_periods: pd.Series | None
    following_population: pd.Series | None
    stocks: bool = False

    @property
    def unit(self) -> str:
        """What the figures count, for sentences and headings."""
        return "people" if self.stocks else "moves"

    @cached_property
    def two_ended(self) -> pd.Index:
        """The zones with known figures at both ends. Only they have a balance to rank."""
        known = self.moves.dropna(subset="flow")
        is_origin, is_destination = (self.zones.isin(known[end].unique()) for end in ENDS)
        return self.zones[is_origin & is_destination]

    @cached_property
    def moves(self) -> pd.DataFrame:
        return self.flows[self.flows["origin"] != self.flows["destination"]]

    @property
    def pooling(self) -> str:
        return "" if self.periods is None else f"The {len(self.periods)} periods are pooled here."

    @cached_property
    def panel_zones(self) -> tuple[pd.Index | None, str]:
        """The zones that get a panel, since a page holds only so many; and a sentence on that."""
        if len(self.zones) <= _PANELS:
            return None, ""
        leavers = self.moves.groupby("origin", observed=True)["flow"].sum()
        return leavers.nlargest(_PANELS).index, f" The {_PANELS} zones with most leavers are shown."

    @cached_property
    def distances(self) -> pd.DataFrame | None:
        if self.pairs is None:
            return None
        check_grid(len(self.zones), len(self.zones), "The matrix of distances", 28)
        return self.pairs["distance"].unstack().reindex(index=self.zones, columns=self.zones)


def is_path(given: object) -> TypeGuard[FilePath]:
    return isinstance(given, str | os.PathLike)


def one_row_a_cell(data: pd.DataFrame, duplicates: str) -> tuple[pd.DataFrame, list[str]]:
    """The ends, ``time`` if it varies, and ``flow``; and a note if rows were summed."""
    flow = flow_column(check_frame(data), None)
    time = time_column(data, None)
    flows = pd.DataFrame({end: column(data, end) for end in ENDS})
    if time is not None and data[time].nunique(dropna=False) > 1:
        flows["time"] = data[time]
    keys = list(flows.columns)
    flows["flow"] = numbers(data[flow], f"Column {quote(flow)}")
    repeats = find_repeats(data, [*ENDS, *filter(None, [time])], flow)
    if repeats is None:
        return flows, []
    over = names(repeats.differing) or "repeated rows"
    if duplicates != "sum":
        cell = quote(tuple(flows[keys].iloc[repeats.first[0]]))
        differences = f", which differ in {over}" if repeats.differing else ""
        raise InputError(
            f"{cell} has several rows{differences}. Call the column of periods 'time' (for a file, "
            "name it with time=), or add them up with duplicates='sum'."
        )
    return summed_flows(flows, keys, "flow").reset_index(), [f"Flows are summed over {over}."]


def _for_maps(boundaries: GeoDataFrame) -> GeoDataFrame:
    """The shapes alone, no finer than the page shows: every map repeats their points."""
    west, south, east, north = boundaries.total_bounds
    tolerance = _MAP_TOLERANCE * max(east - west, north - south)
    return boundaries.geometry.simplify(tolerance).to_frame("geometry")


def _boundaries(given: FilePath | GeoDataFrame, zone: str | None, zones: pd.Index) -> GeoDataFrame:
    """The zones' own shapes and attributes, indexed by zone."""
    shapes: GeoDataFrame = companions.read_boundaries(given) if is_path(given) else given
    if zone is None and hasattr(shapes, "geometry"):
        columns = shapes.drop(columns=shapes.geometry.name)
        found = {name: zones.isin(values.astype(str)).sum() for name, values in columns.items()}
        numbered = isinstance(shapes.index, pd.RangeIndex)
        indexed = 0 if numbered else zones.isin(shapes.index.astype(str)).sum()
        best = max(found, key=found.__getitem__, default=None)
        zone = best if best is not None and found[best] > indexed else None
        if zone is None and not indexed:
            raise InputError(
                f"No column of the boundaries ({names(columns)}) has the zones "
                f"({names(zones, 3)}). Add one that does."
            )
    labels, geometry = read_zones(shapes, zone)
    places = positions_of(zones, labels.astype(str), "The map")
    own = geometry.iloc[places].set_axis(zones).to_frame()
    if isinstance(shapes, pd.DataFrame):
        attributes = pd.DataFrame(shapes).drop(columns=[shapes.geometry.name])
        keys = (shapes.index if zone is None else pd.Index(shapes[zone])).astype(str)
        attributes = attributes.set_axis(keys)[~keys.duplicated()].reindex(zones)
        own = own.join(attributes.drop(columns=own.columns, errors="ignore"))
    return own


def _without_zone_totals(data: pd.DataFrame) -> pd.DataFrame:
    """Also without the totals of the periods, and with one type of label at both ends."""
    flow = flow_column(data, None)
    flows = numbers(data[flow], f"Column {quote(flow)}")
    rows = code_rows(data, roles_of(ENDS, time_column(data, None)), flows, complete=False)
    refuse_ids(rows.index, rows.axes)
    if data[ENDS[0]].dtype != data[ENDS[1]].dtype:
        coded = zip(ENDS, rows.index.codes, rows.labels, strict=False)
        data = data.assign(**{end: pd.Categorical.from_codes(*own) for end, *own in coded})
    return data if rows.totals is None else data[~rows.totals]


def _with_text_zones(frame: pd.DataFrame) -> pd.DataFrame:
    """Files give zones as text, so frames must too if they are to match."""
    coded = sum(column(frame, end).dtype.kind in "iuf" for end in ENDS)
    check_memory((90 + 60 * coded) * len(frame), f"A report on {len(frame):,} rows", "Merge zones.")
    return frame.assign(
        **{end: column(frame, end).astype(object).map(str, na_action="ignore") for end in ENDS}
    )


def _measures(frame: pd.DataFrame) -> pd.DataFrame:
    frame = _with_text_zones(as_long(frame, FlowColumns(), "distance", "distances"))
    others = frame.columns.drop(ENDS)
    if "distance" not in frame and len(others) == 1:
        frame = frame.rename(columns={others[0]: "distance"})
    column(frame, "distance")
    pairs = pd.DataFrame({x: column_by(frame, x, ENDS) for x in _MEASURES if x in frame})
    if not {"d_min", "d_max"} <= set(pairs):
        pairs = pairs.drop(columns=["d_min", "d_max"], errors="ignore")
    # A distance given one way serves both.
    return pairs.combine_first(pairs.swaplevel()).rename_axis(ENDS)


def _with_neighbours(pairs: pd.DataFrame, *frames: object) -> pd.DataFrame:
    """Contiguity from the first frame that has it, or that has the borders' lengths or flags."""
    for frame, name in product(frames, ("contiguity", "border")):
        if "contiguity" in pairs or not isinstance(frame, pd.DataFrame):
            continue
        if {*ENDS, name} <= set(frame) and frame[name].dtype.kind in "biuf":
            given = _with_text_zones(frame[[*ENDS, name]]).astype({name: float})
            near = column_by(given, name, ENDS).dropna()
            near = near.combine_first(near.swaplevel()).rename_axis(ENDS)
            near = near.reindex(pairs.index, fill_value=0.0)
            pairs = pairs.assign(contiguity=near if name == "contiguity" else 1.0 * (near > 0))
    return pairs


def _with_usual_names(data: pd.DataFrame, choices: Choices) -> pd.DataFrame:
    if len(choices.populations) > 2:
        raise InputError("population_column= takes the origins' column, then the destinations'.")
    named = dict(zip(_POPULATIONS, choices.populations, strict=False))
    for name in named.values():
        column(data, name, "population_column")
    if choices.distance is not None:
        column(data, choices.distance, "distance_column")
        named["distance"] = choices.distance
    # Columns of the usual names may be in other units than the ones chosen.
    stale = []
    if choices.populations:
        stale += _POPULATIONS
    if choices.distance not in (None, "distance"):
        stale += ["d_min", "d_max"]
    kept = data.drop(columns=[*stale, *named.values()], errors="ignore")
    return kept.assign(**{usual: data[name] for usual, name in named.items()})


def _with_plain_dates(data: pd.DataFrame) -> pd.DataFrame:
    """Sentences should not give the hour of a period that has none."""
    time = time_column(data, None)
    if time is None or data[time].dtype.kind != "M":
        return data
    if not data[time].equals(data[time].dt.normalize()):
        return data
    return data.assign(**{time: data[time].dt.strftime("%Y-%m-%d")})


def _split_axes(
    data: pd.DataFrame, duplicates: str, by: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame | None, list[str]]:
    """The rows used, the flows of each pair and period, those by any further axes, and notes."""
    flow = flow_column(data, None)
    keys = [*ENDS, *filter(None, [time_column(data, None)])]
    others = [x for x in data if isinstance(x, str) and x not in (*keys, flow, "flow", *_NOT_AXES)]
    axes = find_axes(data, keys, others, by)
    if not axes:
        flows, notes = one_row_a_cell(data, duplicates)
        return data, flows, None, notes
    if duplicates != "sum":
        again = data.duplicated([*keys, *axes])
        if again.any():
            # The refusal is to speak of rows that the categories do not tell apart.
            one_row_a_cell(data.merge(data.loc[again, [*keys, *axes]].head(1)), duplicates)
    data = data.assign(**{flow: numbers(data[flow], f"Column {quote(flow)}")})
    data = without_category_totals(data, axes, flow)
    if duplicates != "sum":
        check_additive(data, [name for name in axes if name not in by])
    flows = one_row_a_cell(data, "sum")[0]
    detail = data[ENDS].assign(flow=data[flow])
    for name in axes:
        detail[name] = in_order(data[name])
    return data, flows, detail, [f"Flows are summed over {names(axes)}, except where shown apart."]


def _with_names(inputs: Inputs, given: str | None) -> Inputs:
    """The zones as the boundaries name them."""
    if inputs.boundaries is None:
        return inputs
    shapes = _for_maps(inputs.boundaries)
    attributes = pd.DataFrame(inputs.boundaries).drop(columns=[inputs.boundaries.geometry.name])
    source = name_column(attributes, given)
    if source is None:
        return replace(inputs, boundaries=shapes)
    called = distinct_names(attributes[source])

    def at_ends(frame: pd.DataFrame) -> pd.DataFrame:
        return frame.assign(**{end: frame[end].map(called) for end in ENDS})

    by_zone = ("population", "arrivals_population", "following_population", "pairs")
    indexed = {x: getattr(inputs, x) for x in by_zone}
    return replace(
        inputs,
        flows=at_ends(inputs.flows),
        rows=at_ends(inputs.rows),
        detail=None if inputs.detail is None else at_ends(inputs.detail),
        zones=inputs.zones.map(called),
        boundaries=shapes.rename(index=called),
        notes=[*inputs.notes, f"Zones have the names in the boundaries' column {quote(source)}."],
        **{key: x.rename(index=called) for key, x in indexed.items() if x is not None},
    )


def _check_distances(pairs: pd.DataFrame, flows: pd.DataFrame) -> None:
    between = flows["origin"] != flows["destination"]
    moves = pd.MultiIndex.from_frame(flows.loc[between, ENDS]).unique()
    lacking = moves[~(pairs["distance"].reindex(moves).to_numpy() > 0)]
    if len(lacking):
        raise InputError(f"There is no positive distance for {names(lacking, 3)}. Add it.")


def gather(
    data: pd.DataFrame,
    population: FilePath | Population | None,
    distances: FilePath | pd.DataFrame | None,
    boundaries: FilePath | GeoDataFrame | None,
    choices: Choices,
    duplicates: str,
    opening: Mapping[str, companions.Companion],
) -> Inputs:
    data = _without_zone_totals(check_usual_columns(as_long(data, FlowColumns())))
    data = _with_text_zones(data)
    as_named = data.reset_index(drop=True)
    data = _with_plain_dates(_with_usual_names(as_named, choices))
    rows = data.join(as_named.drop(columns=data.columns, errors="ignore"))
    data, flows, detail, notes = _split_axes(data, duplicates, choices.by)
    zones = union(*(plain_labels(flows[end].dropna().unique()) for end in ENDS))
    time = time_column(data, None)
    every_period = pd.Index([])
    if time is not None:
        every_period = encode(data[time])[1]
        every_period = every_period[time_order(every_period, ordered=is_ordered(data[time]))]
    periods = every_period if "time" in flows else None
    if periods is not None:
        flows["time"] = pd.Categorical(flows["time"].astype(object), periods, ordered=True)
    arrivals = None
    how = opening["population"]
    if detail is not None:
        axes = detail.drop(columns=[*ENDS, "flow"]).items()
        how = replace(how, groups={str(k): set(map(str, x.unique())) for k, x in axes})
    no_population = (
        "No populations were given. Give a file of them (--population), or name their column in "
        "the flows (--population-column)."
    )
    if is_path(population) or is_like_a_file(population, zones):
        population = companions.read_population(population, zones, how)
    elif population is None and "pop_origin" in data:
        by_time = None if periods is None else time
        called = choices.populations[0] if choices.populations else "pop_origin"
        population, arrivals, no_population = population_columns(data, zones, by_time, called)
        notes.append(no_population)
    following = None
    if population is not None:
        population, following = aligned_population(population, zones, periods, every_period)

    if boundaries is not None:
        boundaries = _boundaries(boundaries, choices.zone, zones)
    pairs = None
    if distances is not None:
        if is_path(distances):
            distances = companions.read_distances(distances, opening["distances"])
        pairs = _measures(distances)
    elif "distance" in data:
        pairs = _measures(data)
        notes.append(f"Distances are those of the column {quote(choices.distance or 'distance')}.")
    if pairs is not None:
        _check_distances(pairs, flows)
    if boundaries is not None and (pairs is None or not set(_MEASURES) <= set(pairs)):
        measured = zone_geometry(boundaries).set_index(ENDS)[_MEASURES]
        taken = [name for name in _MEASURES if pairs is None or name not in pairs]
        pairs = measured if pairs is None else pairs.join(measured[taken])
        notes.append(f"Measured on the boundaries, in km: {', '.join(taken)}.")
    if pairs is not None:
        pairs = _with_neighbours(pairs, distances, data)
    inputs = Inputs(
        flows=flows,
        zones=zones,
        periods=periods,
        population=population,
        arrivals_population=arrivals,
        pairs=pairs,
        boundaries=boundaries,
        notes=notes,
        dates=every_period,
        detail=detail,
        no_population=no_population,
        rows=rows,
        detail_periods=None if detail is None or time is None else data[time],
        following_population=following,
    )
    return _with_names(inputs, choices.zone_names)


def pooled_pairs(inputs: Inputs) -> tuple[pd.DataFrame, str]:
    """A row for each pair with a distance, over all the periods; and what stands for size."""
    assert inputs.pairs is not None
    totals = summed_flows(inputs.flows, ENDS, "flow").reindex(inputs.pairs.index, fill_value=0.0)
    frame = inputs.pairs.assign(flow=totals).reset_index()
    inside = np.all([frame[end].isin(inputs.flows[end].unique()) for end in ENDS], axis=0)
    frame = frame[inside & (frame["origin"] != frame["destination"]) & frame["distance"].notna()]
    if inputs.population is None:
        sizes = [frame.groupby(end)["flow"].sum() for end in ENDS]
        said = "Without populations, each zone's total outflow and inflow stand for its size."
    else:
        people = pd.DataFrame(inputs.population).mean(axis=1)
        arrivals = people if inputs.arrivals_population is None else inputs.arrivals_population
        sizes = [people, arrivals]
        said = ""
    for name, end, size in zip(_POPULATIONS, ENDS, sizes, strict=True):
        frame = frame.assign(**{name: frame[end].map(size).astype(float)})
    return frame[(frame[_POPULATIONS] != 0).all(axis=1)], said
