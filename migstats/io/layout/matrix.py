"""Matrices, with any further header rows and label columns, in one block or several."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from ..._support.errors import InputError
from ..._support.messages import names, plural
from ...numerics.arrays import Bools, Ints
from .. import words
from ..account import Account
from ..numbers import is_mark, is_number
from ..sheet import Sheet, column_letter
from .corner import Corner, header_texts
from .direction import Wording, rows_end
from .labels import clean, match_ends, misspelling, wordiness
from .layers import Layer, distinct, factors, headings, needed, split_periods
from .records import Labelled, Options, Records, fill_forward, written

_HEADER_ROWS = 5


@dataclass
class _Axis:
    """The rows, or the columns, of figures in all the blocks.

    ``layers`` are keyed by the label column, or by the header row's distance from the zones.
    """

    places: list[int] = field(default_factory=list)
    zones: list[str] = field(default_factory=list)
    blocks: list[int] = field(default_factory=list)
    layers: dict[int, Layer] = field(default_factory=dict)

    def extend(self, places: Ints, zones: list[str], layers: dict[int, Layer]) -> None:
        """Add a block's lines, apart from those of margins of error."""
        kept = np.ones(len(places), dtype=bool)
        for layer in layers.values():
            kept &= ~_errors(layer.texts)
        chosen = np.flatnonzero(kept)
        size = len(self.places)
        for key in {**self.layers, **layers}:
            new = layers.get(key, Layer([""] * len(places)))
            texts = np.array(new.texts, dtype=object)
            texts = texts[fill_forward(np.where(texts != "", np.arange(len(texts)), 0))]
            self.layers.setdefault(key, Layer([""] * size, new.title)).texts.extend(texts[chosen])
        self.places += places[chosen].tolist()
        self.zones += [zones[k] for k in chosen]
        self.blocks += [self.blocks[-1] + 1 if size else 0] * len(chosen)

    def names_zones(self, layer: Layer) -> bool:
        """Whether each label belongs to one zone, as its code does."""
        pairs = set(zip(layer.texts, self.zones, strict=True))
        return len(pairs) == len(set(layer.texts)) >= len(set(self.zones)) > 1

    def periods_and_groups(self) -> tuple[list[str], list[Layer]]:
        periods = [""] * len(self.places)
        groups: list[Layer] = []
        for layer in self.layers.values():
            # Zone codes can look like years.
            if self.names_zones(layer):
                continue
            if layer.is_dated:
                found, rest = split_periods(layer.texts)
                periods = [f"{a} {b}".strip() for a, b in zip(periods, found, strict=True)]
                groups += map(Layer, factors(rest) if rest else [])
            elif layer.varies:
                groups.append(layer)
        return periods, groups


def _errors(texts: list[str]) -> Bools:
    errors = np.array([words.says(words.ERROR, x) for x in texts], dtype=bool)
    return errors & ~errors.all()


def _kind(text: str) -> int:
    """-1 for a blank, 0 for prose, 1 for a mark, an error or a share, and 2 for a number."""
    if not text or is_number(text):
        return 2 if text else -1
    return int(is_mark(text) or text.startswith(("±", "+/-")) or text.endswith("%"))


class _Matrix:
    def __init__(self, sheet: Sheet, corner: Corner) -> None:
        self.sheet = sheet
        self.corner = corner
        self.wording = Wording()
        self.axes = (_Axis(), _Axis())
        self.body = np.empty(0, dtype=int)
        self.header = self._header(corner.row)
        self.raw = sheet.texts(sheet.codes[:, corner.column])
        self.raw[: corner.row + 1] = [""] * (corner.row + 1)
        self.labels, across = match_ends(self.raw, self.header)
        self.zones = (set(self.labels) & set(across)) - {""}
        self.inner = self._under_zones([k for k, x in enumerate(across) if x in self.zones])
        first = next((k for k, x in enumerate(across) if x in self.zones), corner.column + 1)
        sample = [k for k, x in enumerate(self.labels) if x and (x in self.zones or not self.zones)]
        self.stubs = [
            k for k in range(first) if k <= corner.column or self._is_label_column(k, sample)
        ]
        body = sheet.codes[sample]
        repeated = [(body == body[:, [k]]).all(axis=0) for k in self.stubs if body[:, k].any()]
        twins = np.any(repeated, axis=0)
        filled = np.setdiff1d(np.flatnonzero(~twins & body.any(axis=0)), self.stubs)
        zoned = [k for k, x in enumerate(across) if x in self.zones]
        self.columns = np.union1d(filled, zoned).astype(int)
        codes, texts = sheet.labels(sheet.codes[:, self.columns].ravel())
        kinds = np.array([*map(_kind, texts)])
        kinds = kinds.astype(np.int8)[codes].reshape(len(sheet.codes), -1)
        self.prose, self.marks, self.figures = ((kinds == k).sum(axis=1) for k in range(3))

    def _under_zones(self, columns: list[int]) -> list[str]:
        """Where zones are headings, give each row its zone, and return what the row itself says."""
        filled = np.asarray(self.sheet.codes[:, columns].any(axis=1))
        inner = [""] * len(self.raw)
        zoned = np.array([x in self.zones for x in self.labels])
        above = fill_forward(np.where(zoned, np.arange(len(zoned)), 0))
        below = np.flatnonzero(filled & ~zoned & (above > 0))
        tally = Counter(x for x, _ in {(self.labels[k], self.labels[above[k]]) for k in below})
        common = {x for x, n in tally.items() if n >= max(2, 0.8 * len(self.zones))}
        # A heading need not be a zone that the columns have: "Abroad" has its own rows too.
        heads = np.array([bool(x) and x not in common for x in self.labels])
        above = fill_forward(np.where(heads, np.arange(len(heads)), 0))
        for k in np.flatnonzero(filled & ~heads & (above > 0)):
            label = self.labels[k]
            head = above[k]
            if (
                label in common
                and not words.says(words.NOT_A_FLOW, label)
                and (label or not filled[head])
            ):
                inner[k] = self.raw[k]
                inner[head] = "Total" * bool(label)
                self.raw[k], self.labels[k] = self.raw[head], self.labels[head]
        for head in np.flatnonzero(heads[:-1] & ~filled[:-1]):
            if not heads[head + 1] and self.labels[head + 1] == self.labels[head]:
                self.raw[head] = self.labels[head] = ""
        return inner

    def _header(self, row: int) -> list[str]:
        texts = header_texts(self.sheet, row, self.corner.joined)
        column = self.corner.column
        # R leaves out the cell above the row labels, which shifts the header to the left.
        first = self.sheet.codes[row : row + 2, 0]
        if column == 0 and texts[0] and not texts[-1] and first.tolist() == [first[0]] * 2:
            texts = ["", *texts[:-1]]
        return [""] * (column + 1) + texts[column + 1 :]

    def _is_label_column(self, column: int, rows: list[int]) -> bool:
        texts = [x for x in self.sheet.texts(self.sheet.codes[rows, column]) if not is_mark(x)]
        titles = self.sheet.texts(self.sheet.codes[self.corner.row : rows[0], column])
        named = any(words.says(words.CODE, x) or words.says(words.TIME, x) for x in titles)
        return named or not any(titles) or 2 * sum(map(is_number, texts)) < len(texts)

    def _is_header(self, row: int) -> bool:
        has_flows = self.figures[row] and not any(map(is_number, self.zones))
        if self.labels[row] in self.zones or has_flows:
            return False
        texts = self._header(row)
        found = [x for x in match_ends(list(self.zones), texts)[1] if x]
        shared = {x for x in found if x in self.zones}
        least = max(2, 0.9 * len(found)) if self.figures[row] > 1 else 1
        return texts == self.header or len(shared) >= least

    def read_blocks(self) -> None:
        """Gather the rows and the columns under each header."""
        size = len(self.sheet.codes)
        start = self.corner.row
        filled = self.prose + self.figures + self.marks > 0
        heads = [start, *(k for k in range(start + 1, size) if filled[k] and self._is_header(k))]
        top = 0
        for head, stop in zip(heads, [*heads[1:], size], strict=True):
            rows = self._body(head, stop)
            if len(rows):
                self._block(head, rows, top)
                top = rows[-1] + 1
                self.body = np.r_[self.body, rows]
        self.wording.titles += [x for k in range(top, size) for x in self.sheet.row(k) if x]

    def _body(self, head: int, stop: int) -> Ints:
        rows = np.arange(head + 1, stop)
        zoned = np.array([self.labels[k] in self.zones for k in rows], dtype=bool)
        figured: Bools = (self.figures + self.marks > self.prose)[rows] & (self.figures[rows] > 0)
        stubs = set(self.sheet.texts(self.sheet.codes[rows][:, self.stubs].ravel()))
        for k in np.flatnonzero(figured & ~zoned):
            cells = [x for x in self.sheet.texts(self.sheet.codes[rows[k], self.columns]) if x]
            dates = all(words.period_in(x) or words.says(words.TOTAL, x) for x in cells)
            leading = not zoned[:k].any() or not zoned[k:].any()
            figured[k] = not (leading and (dates or (len(cells) > 2 and set(cells) <= stubs)))
        if not figured.any():
            return rows[:0]
        # Past the last figures, a zone's name starts a footnote unless marks follow it.
        past = np.arange(len(rows)) > np.flatnonzero(figured)[-1]
        return rows[figured | (zoned & ~(past & (self.prose[rows] > 0)))]

    def _block(self, head: int, rows: Ints, top: int) -> None:
        sheet = self.sheet
        codes = self.sheet.codes
        first = head - self.corner.joined
        start = first
        while start > max(top, first - _HEADER_ROWS) and codes[start - 1, self.columns].any():
            start -= 1
        upper = list(range(start, first))
        lower = list(range(head + 1, rows[0]))
        header = self._header(head)
        columns = np.array([k for k in self.columns if header[k] or codes[rows, k].any()])
        merged = codes[lower][:, columns].any(axis=0) & (codes[upper][:, columns] == 0).all(axis=0)
        own = fill_forward(np.array([k if header[k] else 0 for k in columns]), merged)
        across = [header[k] for k in own]
        stubs = [k for k in self.stubs if k != self.corner.column]
        named = np.array([k if self.raw[k] else 0 for k in rows])
        down = [self.raw[k] for k in fill_forward(named, codes[rows][:, stubs].any(axis=1))]
        self._gather_wording(down, across, top, start, upper, head, rows, columns)
        tidy = match_ends([*down, *self.raw], across)
        self.tidied = [*down, *across], [*tidy[0][: len(down)], *tidy[1]]
        spans = [sheet.texts(fill_forward(codes[k, columns])) for k in upper[-1:]] or [across]
        across = [
            x or span or f"column {column_letter(k)}"
            for x, span, k in zip(tidy[1], spans[0], columns, strict=True)
        ]
        down = [x or f"row {sheet.lines[k]}" for x, k in zip(tidy[0], rows, strict=False)]
        beside = {
            k: Layer(sheet.texts(codes[rows, k]), self._title(k, start, rows[0])) for k in stubs
        }
        beside[self.corner.column] = Layer([self.inner[k] for k in rows])
        self.axes[0].extend(rows, down, beside)
        titles = {k: " ".join(sheet.texts(codes[k, self.stubs])).strip(" :") for k in upper + lower}
        over = {k - head: Layer(sheet.texts(codes[k, columns]), x) for k, x in titles.items()}
        self.axes[1].extend(columns, across, over)

    def _title(self, column: int, start: int, stop: int) -> str:
        """The lowest header of a label column, passing over headings that stand alone."""
        rows = [k for k in range(start, stop) if np.count_nonzero(self.sheet.codes[k]) > 1]
        return next(filter(None, self.sheet.texts(self.sheet.codes[rows[::-1], column])), "")

    def _gather_wording(
        self,
        down: list[str],
        across: list[str],
        top: int,
        start: int,
        upper: list[int],
        head: int,
        rows: Ints,
        columns: Ints,
    ) -> None:
        """Gather the words that may tell the direction."""
        sheet = self.sheet
        codes = self.sheet.codes
        wording = self.wording
        for axis, labels in enumerate((down, across)):
            end = clean(labels)[1]
            if end is not None:
                wording.clues.append((end ^ axis, next(filter(None, labels))))
        wording.titles += [x for k in range(top, start) for x in sheet.row(k) if x]
        corner = sheet.texts(codes[start : rows[0]][:, self.stubs].ravel())
        wording.corners.append([*filter(None, corner)])
        beside = codes[rows][:, [k for k in self.stubs if k < self.corner.column]]
        for layer in beside.T:
            if len(set(layer) - {0}) == 1:
                wording.beside += sheet.texts([layer.max()])
        zoned = [x in self.zones or not self.zones for x in match_ends(self.raw, across)[1]]
        for row in [*upper, *range(head + 1, rows[0])]:
            spanning = fill_forward(codes[row, columns])[zoned]
            # A heading may be centred over its columns, but does not change from one to the next.
            texts = set(sheet.texts(spanning)) - {""}
            if len(texts) <= max(1, len(spanning) // 3):
                wording.above += sorted(texts)

    def preferred_labels(self, prefer: str | None) -> dict[str, str]:
        """From the labels that matched to the names, or codes, in the column beside them."""
        lines = zip(self.axes[0].places, self.axes[0].zones, strict=True)
        rows = {place: zone for place, zone in lines if zone in self.zones}
        options = [{zone: zone for zone in rows.values()}]
        for column in (k for k in self.stubs if k != self.corner.column):
            texts = self.sheet.texts(self.sheet.codes[list(rows), column])
            tidy = clean(texts)[0]
            pairs = {(zone, tidy[x]) for zone, x in zip(rows.values(), texts, strict=True) if x}
            if len(pairs) == len(dict(pairs)) == len({x for _, x in pairs}) == len(options[0]):
                options.append(dict(pairs))
        return (min if prefer == "codes" else max)(options, key=lambda x: wordiness(x.values()))


def _numbered_totals(axis: _Axis, labels: list[list[str]]) -> list[str]:
    """Several totals along one axis are kept apart, so that each can be checked."""
    seen: Counter[tuple[object, ...]] = Counter()
    numbered = []
    for key in zip(axis.zones, axis.blocks, *labels, strict=True):
        seen[key] += 1
        again = seen[key] > 1 and words.says(words.TOTAL, key[0])
        numbered.append(f"{key[0]} ({seen[key]})" if again else key[0])
    return numbered


def _check_periods(axis: _Axis, periods: list[str], zones: set[str]) -> None:
    """A heading centred over its block, without merged cells, would be spread the wrong way."""
    for zone, period in zip(axis.zones, periods, strict=True):
        if re.fullmatch(r"column [A-Z]+", zone) if period else zone in zones:
            raise InputError(
                "Some figures have a zone but no period, or the reverse. Write each heading at the "
                "start of its block, or over every column."
            )


def _join_parents(axes: tuple[_Axis, _Axis], groups: list[list[Layer]], account: Account) -> None:
    """Labels that go with the same zones along both sides, as states do, are part of the zone."""
    for pair in product(*groups):
        parts = [
            {(x, zone) for x, zone in zip(layer.texts, axis.zones, strict=True) if x}
            for layer, axis in zip(pair, axes, strict=True)
        ]
        shared = {part for part in parts[0] & parts[1] if not words.says(words.TOTAL, part[1])}
        if len({x for x, _ in shared}) > 1 and len(shared) > len({zone for _, zone in shared}):
            for layer, axis, own in zip(pair, axes, groups, strict=True):
                lines = zip(layer.texts, axis.zones, strict=True)
                axis.zones = ["-".join(line) if line in shared else line[1] for line in lines]
                own.remove(layer)
            account.add(
                f"Zones are joined with the labels beside them, as {'-'.join(min(shared))!r}."
            )
            return


def _telling(
    axes: tuple[_Axis, _Axis], picks: Ints, periods: list[Ints], groups: list[tuple[int, Layer]]
) -> list[tuple[int, Layer]]:
    """The groups that tell figures apart, if the pairs are indeed given several times."""
    if not groups:
        return []
    zones = [Labelled.of(pick, axis.zones) for pick, axis in zip(picks, axes, strict=True)]
    totals = [x.among({y for y in x.names if words.says(words.TOTAL, y)}) for x in zones]
    cells = ~totals[0] & ~totals[1]
    known = [codes[cells] for codes in (zones[0].codes, zones[1].codes, *periods)]
    if cells.sum() < 1.5 * distinct(known):
        return []
    codes = [Labelled.of(picks[k][cells], layer.texts).codes for k, layer in groups]
    return [groups[k] for k in needed(known, codes)]


def _group_names(axes: tuple[_Axis, _Axis], groups: list[tuple[int, Layer]]) -> list[str]:
    """The table's own titles, except that a lone label along a side is named after that side."""
    sides = [
        "block"
        if len(set(zip(axes[k].blocks, layer.texts, strict=True))) == len(set(axes[k].blocks))
        else ("row", "column")[k]
        for k, layer in groups
    ]
    titled = "block" in sides or len(set(sides)) < len(sides)
    return [
        (titled and x.title) or f"{side}_group" for side, (_, x) in zip(sides, groups, strict=True)
    ]


def read_matrix(sheet: Sheet, corner: Corner, options: Options, account: Account) -> Records:
    matrix = _Matrix(sheet, corner)
    matrix.read_blocks()
    rows, columns = axes = matrix.axes
    if not rows.places:
        raise InputError(f"There are no figures under the zones of row {sheet.lines[corner.row]}.")
    end = rows_end(matrix.wording, options.rows, account)
    account.renamed(*matrix.tidied)
    errors = len(set(matrix.columns) - set(columns.places))
    if errors:
        account.add(f"Left out: {plural(errors, 'column')} of margins of error, shares or flags.")
    skipped = len(sheet.codes) - len(rows.places) - 1
    if skipped:
        account.add(f"Left out: {plural(skipped, 'row')} of titles, headers and notes.")
    for wrong, right in (
        misspelling(rows.zones, columns.zones).items() if not options.unmatched else ()
    ):
        text = f"The column {wrong!r} is taken to be the row {right!r}."
        account.add(f"{text} If it is another place, give unmatched='keep'.", warning=True)
        columns.zones = [right if x == wrong else x for x in columns.zones]

    periods, groups = map(list, zip(*(axis.periods_and_groups() for axis in axes), strict=True))
    _join_parents(axes, groups, account)
    runs, above, dates = headings(matrix.body, lambda k: sheet.texts(sheet.codes[k, matrix.stubs]))
    runs = runs[np.searchsorted(matrix.body, rows.places)]
    above = [Layer([layer.texts[k] for k in runs], layer.title) for layer in above]
    above = [layer for layer in above if not rows.names_zones(layer)]
    if dates and not any(map(any, periods)):
        dated = Layer([dates[k] for k in runs])
        periods[0] = periods[0] if rows.names_zones(dated) else dated.texts
    kept = ~_errors(above[0].texts) if above else np.ones(len(runs), dtype=bool)
    if not kept.all():
        account.add(f"Left out: the rows under {above[0].texts[kept.argmin()]!r}.")
    picks = np.array(np.nonzero(np.equal.outer(rows.blocks, columns.blocks) & kept[:, None]))
    candidates = [(k, layer) for k in (0, 1) for layer in groups[k]] + [(0, x) for x in above]
    time = None
    for k in (k for k in (0, 1) if any(periods[k])):
        if time is None and options.time is not False:
            _check_periods(axes[k], periods[k], matrix.zones)
            time = Labelled.of(picks[k], periods[k])
        else:
            candidates.append((k, Layer(periods[k])))
    chosen = _telling(axes, picks, [time.codes] if time else [], candidates)
    chosen.sort(key=lambda group: group[0])

    shown = matrix.preferred_labels(options.labels)
    zones = []
    for k, axis in enumerate(axes):
        labels = _numbered_totals(axis, [periods[k], *(x.texts for at, x in chosen if at == k)])
        zones.append(Labelled.of(picks[k], [shown.get(x, x) for x in labels]))
    places = [np.array(axis.places)[pick] for axis, pick in zip(axes, picks, strict=True)]
    records = Records(
        (zones[end], zones[1 - end]),
        time,
        sheet.codes[places[0], places[1]],
        lambda k: sheet.place(places[0][k], places[1][k]),
        is_matrix=True,
    )
    if time:
        titles = (x.title for axis in axes for x in axis.layers.values() if x.is_dated)
        records.titles = dict.fromkeys(filter(None, titles), "time")
    for name, (k, layer) in zip(_group_names(axes, chosen), chosen, strict=True):
        name = records.add_label(name, written(sheet, Labelled.of(picks[k], layer.texts)))
        records.titles[layer.title or name] = name
        account.add(f"The column {name!r} holds {names(dict.fromkeys(layer.texts), 4)}.")
    return records
