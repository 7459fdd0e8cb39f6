"""The zones of a long table: which columns spell them, and whether the two ends agree."""

from __future__ import annotations

import re
from collections import defaultdict
from itertools import product

import numpy as np

from ..._support.errors import InputError
from ..._support.messages import names
from ...data import words
from ...numerics.arrays import Ints
from ..account import Account
from ..sheet import Sheet
from .labels import alike_labels, match_ends, wordiness
from .layers import combined, count_combinations
from .records import Labelled

# The columns that spell the origin, and those that spell the destination.
Pair = tuple[list[int], list[int]]
# Zones that are enough to judge what a column holds.
_SAMPLE = 2000
_COORDINATE = re.compile(r"-?\d+[.,]\d{3,}")
# With fewer zones than this, the ends may well differ by chance.
_FEW_ZONES = 3
# A zone paired with this share of the others is too large to miss one end by chance.
_WELL_CONNECTED = 0.7


class _End:
    """The distinct rows of the columns that describe one end.

    ``columns`` could spell a zone, and each of ``identifying`` does so by itself. ``joins`` are
    the sets of columns, such as a state's code and a county's, that might do so together.
    """

    def __init__(self, sheet: Sheet, body: Ints, columns: list[int], titles: list[str]) -> None:
        cells = body[:, columns]
        complete = cells.all(axis=1)
        if complete.any():
            cells = cells[complete]
        first_rows = np.unique(combined(list(cells.T)), return_index=True)[1]
        cells = cells[first_rows]
        self._titles = titles
        self._texts = {k: sheet.texts(codes) for k, codes in zip(columns, cells.T, strict=True)}
        self._wordiness = {k: wordiness(self._texts[k][:_SAMPLE]) for k in columns}
        if len(columns) > 1:
            columns = [k for k in columns if not self._holds_coordinates(k)]
        self.columns = columns
        self.identifying = [k for k in columns if len(set(self._texts[k])) == len(cells)]
        self.joins = self._joins()

    def _holds_coordinates(self, column: int) -> bool:
        return any(map(_COORDINATE.fullmatch, self._texts[column][:_SAMPLE]))

    def holds_names(self, column: int) -> bool:
        return self._wordiness[column] > 0

    def _joins(self) -> list[list[int]]:
        """Codes are joined with codes and names with names, if there are several of a kind."""
        places = [k for k in self.columns if words.is_place(self._titles[k])]
        coded = [k for k in places if not self.holds_names(k)]
        worded = [k for k in places if self.holds_names(k)]
        joins = [columns for columns in (coded, worded) if len(columns) > 1]
        if not joins and len(places) > 1:
            return [places]
        return joins

    def single(self, prefer: str | None) -> list[int]:
        """The identifying column that is most like a name, or a code; a list of one or none."""
        if prefer == "codes":
            titled = [k for k in self.identifying if words.says(words.CODE, self._titles[k])]
            return sorted(titled or self.identifying, key=lambda k: self._wordiness[k])[:1]
        return sorted(self.identifying, key=lambda k: -self._wordiness[k])[:1]

    def singles_against(self, other: _End) -> list[list[int]]:
        """An end that has a single column decides how the other is written."""
        columns = self.columns if len(other.columns) == 1 else self.identifying
        return [[k] for k in columns]

    def labels(self, columns: list[int]) -> list[str]:
        spellings = zip(*(self._texts[k] for k in columns), strict=True)
        return list({"-".join(parts) for parts in spellings})


def zone_columns(
    sheet: Sheet, body: Ints, candidates: Pair, titles: list[str], prefer: str | None
) -> Pair:
    """The finest description that both ends have; names rather than codes, if they are distinct."""
    if len(candidates[0]) == len(candidates[1]) == 1:
        return candidates
    origin = _End(sheet, body, candidates[0], titles)
    destination = _End(sheet, body, candidates[1], titles)

    def count_zones(pair: Pair) -> tuple[int, int]:
        """How many are at both ends, and how many there are in all."""
        one, other = map(set, match_ends(origin.labels(pair[0]), destination.labels(pair[1])))
        return len(one & other), len(one | other)

    preferred = (origin.single(prefer), destination.single(prefer))
    coded = (origin.single("codes"), destination.single("codes"))
    joined = [x for x in product(origin.joins, destination.joins) if len(x[0]) == len(x[1])]
    n_shared, n_zones = count_zones(preferred) if all(preferred) else (0, 0)
    if n_shared and prefer is not None:
        return preferred
    if n_shared:
        # One name, or one part of a code, may stand for different places at the two ends.
        rivals = joined[:1]
        if preferred[0] != coded[0] and preferred[1] != coded[1]:
            rivals.insert(0, coded)
        for rival in rivals:
            rival_shared, rival_zones = count_zones(rival)
            if 0 < rival_shared <= n_zones < rival_zones:
                return rival
        return preferred

    singles = product(origin.singles_against(destination), destination.singles_against(origin))
    choices = [*singles, *joined]
    shared = [count_zones(pair)[0] for pair in choices]
    if any(shared):
        return choices[int(np.argmax(shared))]

    # The ends have no zone in common, however they are spelt.
    if all(preferred):
        if origin.holds_names(preferred[0][0]) and destination.holds_names(preferred[1][0]):
            return preferred
        return coded
    if joined:
        return joined[0]
    columns = candidates[1] if preferred[0] else candidates[0]
    raise InputError(
        f"None of the columns {names(titles[k] for k in columns)} identifies a zone by itself. "
        "Choose with origin= and destination=, which take a list of columns to join them."
    )


def _parent_columns(zones: tuple[int, int], titles: list[str]) -> list[tuple[int, int]]:
    """Pairs of columns of places whose titles differ in the same words as the zones' do."""
    tokens = [set(words.plain(title).split()) for title in titles]
    of_origin = tokens[zones[0]] - tokens[zones[1]]
    of_destination = tokens[zones[1]] - tokens[zones[0]]
    if not (of_origin and of_destination):
        return []
    others = [k for k in range(len(titles)) if k not in zones]
    return [
        (one, other)
        for one, other in product(others, repeat=2)
        if of_origin <= tokens[one]
        and tokens[other] == (tokens[one] - of_origin) | of_destination
        and words.is_place(titles[one])
    ]


def _needs_parent(
    body: Ints, zones: tuple[int, int], parents: tuple[int, int], times: list[int]
) -> bool:
    """Whether, within a period, label and parent together name more places than either does."""
    rows = body[body[:, [*parents, *zones]].all(axis=1)]
    # The destinations are stacked under the origins.
    zone = rows[:, list(zones)].T.ravel()
    parent = rows[:, list(parents)].T.ravel()
    periods = [np.tile(rows[:, k], 2) for k in times]
    apart = max(count_combinations([zone, *periods]), count_combinations([parent, *periods]))
    return count_combinations([zone, parent, *periods]) > apart


def with_parents(
    body: Ints, ends: Pair, times: list[int], titles: list[str], account: Account
) -> Pair:
    """Counties are numbered, and often named, within their state, so they need its column."""
    if len(ends[0]) > 1 or len(ends[1]) > 1:
        return ends
    zones = (ends[0][0], ends[1][0])
    title = titles[zones[0]]
    if words.says(words.LARGE_PLACE, title):
        return ends
    for parents in _parent_columns(zones, titles):
        if not _needs_parent(body, zones, parents, times):
            continue
        joined = ([parents[0], zones[0]], [parents[1], zones[1]])
        text = f"A label in {title!r} goes with several in {titles[parents[0]]!r}"
        if words.says(words.LARGE_PLACE, titles[parents[0]]):
            text += f", so the two are joined. origin={[title]} keeps it alone."
            account.add(text, warning=True)
            return joined
        origin = [titles[k] for k in joined[0]]
        destination = [titles[k] for k in joined[1]]
        account.add(f"{text}. To join them, give {origin=}, {destination=}.", warning=True)
    return ends


def _names_codes(end: Labelled, cells: Ints) -> bool:
    """Whether a column has a name for each code, unlike a group, which comes with them all."""
    n_names = count_combinations([cells])
    return n_names > 1 and n_names > count_combinations([cells, end.codes]) / 2


def totals_named_beside(
    sheet: Sheet, end: Labelled, other: Labelled, rows: Ints, columns: list[int], titled: bool
) -> list[str]:
    """The codes at one end only whose names, in one of ``columns``, always call them totals.

    Unless the columns are ``titled`` as that end's, their cells must show that they are its names.
    """
    two_sided = set(other.names)
    one_sided = [k for k, label in enumerate(end.names) if label not in two_sided]
    if not one_sided or not columns:
        return []
    some_row = np.zeros(len(end.names), dtype=np.intp)
    some_row[end.codes] = rows
    is_total = np.zeros(len(end.names), dtype=bool)
    for column in columns:
        # One row of each code spares most columns a full reading.
        examples = sheet.values[sheet.codes[some_row[one_sided], column]]
        if not any(isinstance(x, str) and words.says(words.TOTAL, x) for x in examples):
            continue
        cells = sheet.codes[rows, column]
        if titled or _names_codes(end, cells):
            codes, texts = sheet.labels(cells)
            says_total = np.array([words.says(words.TOTAL, text) for text in texts])
            is_total |= np.bincount(end.codes[~says_total[codes]], minlength=len(is_total)) == 0
    return [end.names[k] for k in one_sided if is_total[k]]


def _in_one_case(end: Labelled, other: Labelled, time: list[Ints], account: Account) -> Labelled:
    """A label that one end also has in other capitals, for other pairs, is the same zone."""
    other_names = set(other.names)
    spellings = defaultdict(list)
    for name in end.names:
        spellings[name.casefold()].append(name)
    renamed: dict[str, str] = {}
    for alike in spellings.values():
        usual = [name for name in alike if name in other_names]
        if len(alike) == 1 or len(usual) != 1:
            continue
        rows = end.among(alike)
        partners = [codes[rows] for codes in (other.codes, *time)]
        if count_combinations(partners) == count_combinations([*partners, end.codes[rows]]):
            renamed |= dict.fromkeys(alike, usual[0])
    if not renamed:
        return end
    account.renamed(list(renamed), list(renamed.values()))
    return Labelled.of(end.codes, [renamed.get(name, name) for name in end.names])


def _well_connected(labels: list[str], end: Labelled, other: Labelled, n_other: int) -> list[str]:
    """Those of the labels that are paired with most of the other end's zones."""
    rows = end.among(set(labels))
    size = len(other.names)
    pairs = np.unique(end.codes[rows].astype(np.int64) * size + other.codes[rows])
    n_partners = np.bincount(pairs // size)
    least = max(_FEW_ZONES, _WELL_CONNECTED * (n_other - 1))
    return [end.names[k] for k in np.flatnonzero(n_partners >= least)]


def _disagreement(origins: Labelled, destinations: Labelled, totals: list[str]) -> str:
    """A sentence on labels that may be one place spelt in two ways, or else nothing."""
    sending, receiving = (
        [name for name in end.names if name not in totals and not words.says(words.TOTAL, name)]
        for end in (origins, destinations)
    )
    one_sided = set(sending) ^ set(receiving)
    for alike in alike_labels(dict.fromkeys([*sending, *receiving])):
        if one_sided.intersection(alike):
            return f"{names(alike)} are kept as different zones"

    only_sending = [name for name in sending if name in one_sided]
    only_receiving = [name for name in receiving if name in one_sided]
    if not (only_sending and only_receiving) or min(len(sending), len(receiving)) < _FEW_ZONES:
        return ""
    if len(only_sending) < len(sending):
        # A small zone may be at one end by chance, but not one that is paired with nearly all.
        only_sending = _well_connected(only_sending, origins, destinations, len(receiving))
        only_receiving = _well_connected(only_receiving, destinations, origins, len(sending))
    if not (only_sending and only_receiving):
        return ""
    return (
        f"The two ends differ: it has {names(only_sending, 3)} only as origins, and "
        f"{names(only_receiving, 3)} only as destinations"
    )


def _renamed(end: Labelled, labels: list[str]) -> Labelled:
    return end if end.names == labels else Labelled.of(end.codes, labels)


def spelt_alike(ends: list[Labelled], time: list[Ints], account: Account) -> list[Labelled]:
    origins, destinations = ends
    sending, receiving = match_ends(origins.names, destinations.names)
    account.renamed([*origins.names, *destinations.names], [*sending, *receiving])
    origins = _renamed(origins, sending)
    destinations = _renamed(destinations, receiving)
    origins = _in_one_case(origins, destinations, time, account)
    destinations = _in_one_case(destinations, origins, time, account)
    return [origins, destinations]


def warn_of_spellings(ends: list[Labelled], totals: list[str], account: Account) -> None:
    doubt = _disagreement(ends[0], ends[1], totals)
    if doubt:
        account.add(
            f"{doubt}. If they are the same places, spell them alike or choose other columns with "
            "origin= and destination=; if not, give unmatched='keep'.",
            warning=True,
        )
