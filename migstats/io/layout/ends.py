"""The zones of a long table: which columns spell them, and whether the two ends agree."""

from __future__ import annotations

import re
from collections import defaultdict
from itertools import product

import numpy as np

from ..._support.errors import InputError
from ..._support.messages import names
from ...data.labels import likeness
from ...numerics.arrays import Ints
from .. import words
from ..account import Account
from ..sheet import Sheet
from .labels import match_ends, wordiness
from .layers import combined, distinct
from .records import Labelled

# The columns that spell the origin, and those that spell the destination.
Pair = tuple[list[int], list[int]]
_SAMPLE = 2000


class _End:
    """The distinct rows of the columns that describe one end."""

    def __init__(self, sheet: Sheet, body: Ints, columns: list[int], titles: list[str]) -> None:
        cells = body[:, columns]
        whole = cells.all(axis=1)
        if whole.any():
            cells = cells[whole]
        cells = cells[np.unique(combined(list(cells.T)), return_index=True)[1]]
        self.texts = {k: sheet.texts(codes) for k, codes in zip(columns, cells.T, strict=True)}
        self.wordy = {k: wordiness(self.texts[k][:_SAMPLE]) for k in columns}
        measured = re.compile(r"-?\d+[.,]\d{3,}").fullmatch
        if len(columns) > 1:
            columns = [k for k in columns if not any(map(measured, self.texts[k][:_SAMPLE]))]
        self.singles = [[k] for k in columns]
        self.finest = [k for k in columns if len(set(self.texts[k])) == len(cells)]
        self.coded = [k for k in self.finest if words.says(words.CODE, titles[k])] or self.finest
        parts = [k for k in columns if words.is_place(titles[k])]
        kinds = ([k for k in parts if (self.wordy[k] > 0) == named] for named in (False, True))
        self.joins = [own for own in kinds if len(own) > 1] or [parts] * (len(parts) > 1)

    def single(self, prefer: str | None) -> list[int]:
        if prefer == "codes":
            return sorted(self.coded, key=self.wordy.__getitem__)[:1]
        return sorted(self.finest, key=lambda k: -self.wordy[k])[:1]

    def labels(self, columns: list[int]) -> list[str]:
        return list(set(map("-".join, zip(*(self.texts[k] for k in columns), strict=True))))


def zone_columns(
    sheet: Sheet, body: Ints, candidates: Pair, titles: list[str], prefer: str | None
) -> Pair:
    """The finest description that both ends have; names rather than codes, if they are distinct."""
    if len(candidates[0]) == len(candidates[1]) == 1:
        return candidates
    first, second = (_End(sheet, body, columns, titles) for columns in candidates)

    def zones(pair: Pair) -> tuple[int, int]:
        """How many are at both ends, and how many there are in all."""
        one, other = map(set, match_ends(first.labels(pair[0]), second.labels(pair[1])))
        return len(one & other), len(one | other)

    chosen, coded = ((first.single(how), second.single(how)) for how in (prefer, "codes"))
    joined = [pair for pair in product(first.joins, second.joins) if len(pair[0]) == len(pair[1])]
    if all(chosen) and (found := zones(chosen))[0]:
        # One name, or one part of a code, may stand for different places at the two ends.
        rivals = [coded] * (chosen[0] != coded[0] and chosen[1] != coded[1]) + joined[:1]
        finer = (x for x in rivals if (own := zones(x))[0] and own[1] > found[1] >= own[0])
        return next(finer, chosen) if prefer is None else chosen
    # An end that has a single column decides how the other is written.
    singles = [
        end.singles if len(other.singles) == 1 else [[k] for k in end.finest]
        for end, other in ((first, second), (second, first))
    ]
    options = [*product(singles[0], singles[1]), *joined]
    shared = [zones(pair)[0] for pair in options]
    if any(shared):
        return options[int(np.argmax(shared))]
    if all(chosen):
        by_code = any(
            end.wordy[own[0]] <= 0 for end, own in zip((first, second), chosen, strict=True)
        )
        return coded if by_code else chosen
    if joined:
        return joined[0]
    columns = candidates[1] if chosen[0] else candidates[0]
    raise InputError(
        f"None of the columns {names(titles[k] for k in columns)} identifies a zone by itself. "
        "Choose with origin= and destination=, which take a list of columns to join them."
    )


def with_parents(
    body: Ints, ends: Pair, times: list[int], titles: list[str], account: Account
) -> Pair:
    """Counties are numbered, and often named, within their state, so they need its column."""
    if len(ends[0]) > 1 or len(ends[1]) > 1:
        return ends
    tokens = [set(words.plain(title).split()) for title in titles]
    own = tokens[ends[0][0]], tokens[ends[1][0]]
    marks = own[0] - own[1], own[1] - own[0]
    if not all(marks) or words.says(words.LARGE_PLACE, titles[ends[0][0]]):
        return ends
    for parents in product(range(len(titles)), repeat=2):
        one, other = (tokens[k] for k in parents)
        twins = marks[0] <= one and other == (one - marks[0]) | marks[1]
        if not twins or {*parents} & {*ends[0], *ends[1]} or not words.is_place(titles[parents[0]]):
            continue
        rows = body[body[:, [*parents, *ends[0], *ends[1]]].all(axis=1)]
        zone, parent = (rows[:, list(x)].T.ravel() for x in ((*ends[0], *ends[1]), parents))
        when = [np.tile(rows[:, k], 2) for k in times]
        both = distinct([zone, parent, *when])
        if both > max(distinct([zone, *when]), distinct([parent, *when])):
            joined = [parents[0], *ends[0]], [parents[1], *ends[1]]
            text = f"A label in {titles[ends[0][0]]!r} goes with several in {titles[parents[0]]!r}"
            if words.says(words.LARGE_PLACE, titles[parents[0]]):
                text += f", so the two are joined. origin={[titles[ends[0][0]]]} keeps it alone."
                account.add(text, warning=True)
                return joined
            origin, destination = ([titles[k] for k in end] for end in joined)
            account.add(f"{text}. To join them, give {origin=}, {destination=}.", warning=True)
    return ends


def with_totals_named(sheet: Sheet, end: Labelled, other: Labelled, beside: list[Ints]) -> Labelled:
    """A code at one end only is a total if the name beside it always says so."""
    zones = np.zeros(len(end.names), dtype=bool)
    for cells in beside:
        codes, texts = sheet.labels(cells)
        said = np.array([words.says(words.TOTAL, x) for x in texts])
        if said.any():
            zones |= np.bincount(end.codes[~said[codes]], minlength=len(zones)) == 0
    marked = [
        f"{x} Total" if total and x not in other.names and not words.says(words.TOTAL, x) else x
        for x, total in zip(end.names, zones, strict=True)
    ]
    return Labelled(end.codes, marked)


def _in_one_case(ends: list[Labelled], time: list[Ints], account: Account) -> list[Labelled]:
    """A label that one end also has in other capitals, for other pairs, is the same zone."""
    for k in (0, 1):
        end = ends[k]
        others = set(ends[1 - k].names)
        spellings = defaultdict(list)
        for name in end.names:
            spellings[name.casefold()].append(name)
        renamed: dict[str, str] = {}
        for alike in (x for x in spellings.values() if len(x) > 1):
            rows = end.among(alike)
            key = [codes[rows] for codes in (ends[1 - k].codes, *time)]
            usual = [name for name in alike if name in others]
            if len(usual) == 1 and distinct(key) == distinct([*key, end.codes[rows]]):
                renamed |= dict.fromkeys(alike, usual[0])
        if renamed:
            account.renamed(list(renamed), list(renamed.values()))
            ends[k] = Labelled.of(end.codes, [renamed.get(x, x) for x in end.names])
    return ends


def _disagreement(ends: list[Labelled]) -> str:
    zones = [[x for x in end.names if not words.says(words.TOTAL, x)] for end in ends]
    loose = [
        [x for x in zones[k] if x not in other] for k, other in enumerate(map(set, zones[::-1]))
    ]
    spellings = defaultdict(list)
    for name in dict.fromkeys([*zones[0], *zones[1]]):
        spellings[likeness(name)].append(name)
    for alike in spellings.values():
        if len(alike) > 1 and set(alike) & {*loose[0], *loose[1]}:
            return f"{names(alike)} are kept as different zones"
    if not all(loose) or min(map(len, zones)) < 3:
        return ""
    if len(loose[0]) < len(zones[0]):
        # A small zone may be at one end by chance, but not one that is paired with nearly all.
        for k, end in enumerate(ends):
            rows = end.among(set(loose[k]))
            size = len(ends[1 - k].names)
            pairs = np.unique(end.codes[rows].astype(np.int64) * size + ends[1 - k].codes[rows])
            busy = np.bincount(pairs // size) >= max(3, 0.7 * (len(zones[1 - k]) - 1))
            loose[k] = [end.names[j] for j in np.flatnonzero(busy)]
    said = f"{names(loose[0], 3)} only as origins, and {names(loose[1], 3)} only as destinations"
    return f"The two ends differ: it has {said}" if all(loose) else ""


def agreed(
    raw: list[Labelled], time: list[Ints], settled: bool, account: Account
) -> list[Labelled]:
    """The two ends spelt alike, with a warning of what is left."""
    zones = match_ends(raw[0].names, raw[1].names)
    account.renamed([*raw[0].names, *raw[1].names], [*zones[0], *zones[1]])
    ends = [
        x if x.names == new else Labelled.of(x.codes, new)
        for x, new in zip(raw, zones, strict=True)
    ]
    ends = _in_one_case(ends, time, account)
    if not settled and (text := _disagreement(ends)):
        account.add(
            f"{text}. If they are the same places, spell them alike or choose other columns with "
            "origin= and destination=; if not, give unmatched='keep'.",
            warning=True,
        )
    return ends
