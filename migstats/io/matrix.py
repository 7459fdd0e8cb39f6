"""Matrices, with any further header rows and label columns, in one block or several."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ..core.messages import plural
from ..numerics.arrays import Bools, Ints
from . import words
from .account import Account
from .corner import Corner, header_texts
from .direction import Wording, rows_end
from .labels import clean, match_ends, wordiness
from .numbers import is_mark, is_number
from .records import Labelled, Options, Records, fill_forward
from .sheet import Sheet, column_letter

_HEADER_ROWS = 3


@dataclass(frozen=True)
class Line:
    """A row or a column of figures. ``group`` is the code of any further label, such as a sex."""

    place: int
    zone: str
    period: str = ""
    group: int = 0


def _kind(text: str) -> int:
    """-1 for a blank, 0 for prose, 1 for a mark, an error or a share, and 2 for a number."""
    if not text or is_number(text):
        return 2 if text else -1
    return int(is_mark(text) or text.startswith(("±", "+/-")) or text.endswith("%"))


def _describe(sheet: Sheet, places: Ints, zones: list[str], layers: list[Ints]) -> list[Line]:
    """Read the layers of labels that run along the lines: periods, measures and groups."""
    periods, kept, others = [""] * len(places), np.ones(len(places), dtype=bool), []
    for layer in layers:
        texts = sheet.texts(filled := fill_forward(layer))
        distinct = set(texts) - {""}
        if (errors := np.array([words.says(words.ERROR, x) for x in sheet.texts(layer)])).any():
            kept &= ~errors | errors.all()
        dated = [x for x in distinct if words.period_in(x) or words.says(words.TOTAL, x)]
        # Zone codes can look like years, but each zone has its own.
        codes = len(set(zip(texts, zones, strict=True))) == len(distinct) == len(set(zones)) > 1
        if any(map(words.period_in, dated)) and len(dated) == len(distinct) and not codes:
            short = words.periods_of(texts)
            found = [a or b for a, b in zip(short, texts, strict=True)]
            periods = [f"{a} {b}".strip() for a, b in zip(periods, found, strict=True)]
        else:
            others.append(filled)
    lines = [Line(int(places[k]), zones[k], periods[k]) for k in np.flatnonzero(kept)]

    def repeats(lines: list[Line]) -> int:
        keys = [(x.zone, x.period, x.group) for x in lines if not words.says(words.TOTAL, x.zone)]
        return len(keys) - len(set(keys))

    for layer in others if repeats(lines) else []:
        grouped = [replace(x, group=int(g)) for x, g in zip(lines, layer[kept], strict=True)]
        if not repeats(grouped) and len(grouped) >= 1.5 * len({x.zone for x in lines}):
            return grouped
    return lines


class _Matrix:
    def __init__(self, sheet: Sheet, corner: Corner) -> None:
        self.sheet, self.corner, self.wording = sheet, corner, Wording()
        self.captions: list[str] = []
        self.header = self._header(corner.row)
        self.raw = sheet.texts(sheet.codes[:, corner.column])
        self.raw[: corner.row + 1] = [""] * (corner.row + 1)
        self.labels, across = match_ends(self.raw, self.header)
        self.zones = (set(self.labels) & set(across)) - {""}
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

    def _header(self, row: int) -> list[str]:
        texts, column = header_texts(self.sheet, row, self.corner.joined), self.corner.column
        # R leaves out the cell above the row labels, which shifts the header to the left.
        first = self.sheet.codes[row : row + 2, 0]
        if column == 0 and texts[0] and not texts[-1] and first.tolist() == [first[0]] * 2:
            texts = ["", *texts[:-1]]
        return [""] * (column + 1) + texts[column + 1 :]

    def _is_label_column(self, column: int, rows: list[int]) -> bool:
        texts = [x for x in self.sheet.texts(self.sheet.codes[rows, column]) if not is_mark(x)]
        title = " ".join(self.sheet.texts(self.sheet.codes[self.corner.row : rows[0], column]))
        named = any(words.says(pattern, title) for pattern in (words.CODE, words.TIME))
        return named or not title.strip() or 2 * sum(map(is_number, texts)) < len(texts)

    def _is_header(self, row: int) -> bool:
        has_flows = self.figures[row] and not any(map(is_number, self.zones))
        if self.labels[row] in self.zones or has_flows:
            return False
        texts = self._header(row)
        found = [x for x in match_ends(list(self.zones), texts)[1] if x]
        shared = {x for x in found if x in self.zones}
        least = max(2, 0.9 * len(found)) if self.figures[row] > 1 else 1
        return texts == self.header or len(shared) >= least

    def blocks(self) -> list[tuple[list[Line], list[Line]]]:
        """The rows and the columns under each header."""
        size, start = len(self.sheet.codes), self.corner.row
        filled = self.prose + self.figures + self.marks > 0
        heads = [start, *(k for k in range(start + 1, size) if filled[k] and self._is_header(k))]
        found, top = [], 0
        for head, stop in zip(heads, [*heads[1:], size], strict=True):
            if len(rows := self._body(head, stop)):
                found.append(self._block(head, rows, top, len(heads) > 1))
                top = rows[-1] + 1
        self.wording.titles += [x for k in range(top, size) for x in self.sheet.row(k) if x]
        return found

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

    def _block(
        self, head: int, rows: Ints, top: int, several: bool
    ) -> tuple[list[Line], list[Line]]:
        sheet, codes, first = self.sheet, self.sheet.codes, head - self.corner.joined
        start = first
        while start > max(top, first - _HEADER_ROWS) and codes[start - 1, self.columns].any():
            start -= 1
        upper, lower = list(range(start, first)), list(range(head + 1, rows[0]))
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
        layers = [*codes[rows][:, stubs].T, *self._sections(head, rows)]
        row_lines = _describe(sheet, rows, down, layers)
        column_lines = _describe(sheet, columns, across, [codes[k, columns] for k in upper + lower])
        if several and not any(line.period for line in (*row_lines, *column_lines)):
            upwards = reversed(range(top, rows[0]))
            captions = (x for k in upwards for x in sheet.texts(codes[k, self.stubs]))
            self.captions.append(next(filter(None, map(words.period_in, captions)), ""))
        return row_lines, column_lines

    def _sections(self, head: int, rows: Ints) -> list[Ints]:
        """Headings among the rows, such as years, as one more label of each row."""
        headings = self.sheet.codes[head + 1 : rows[-1] + 1, self.stubs].max(axis=1)
        headings[rows - head - 1] = 0
        layer = fill_forward(headings)[rows - head - 1]
        return [layer] if layer.all() and layer.min() < layer.max() else []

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
        sheet, codes, wording = self.sheet, self.sheet.codes, self.wording
        for axis, labels in enumerate((down, across)):
            if (end := clean(labels)[1]) is not None:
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
            if len(texts := set(sheet.texts(spanning)) - {""}) <= max(1, len(spanning) // 3):
                wording.above += sorted(texts)

    def preferred_labels(self, rows: list[Line], prefer: str | None) -> dict[str, str]:
        """From the labels that matched to the names, or codes, in the column beside them."""
        rows = [line for line in rows if line.zone in self.zones]
        options = [{line.zone: line.zone for line in rows}]
        for column in (k for k in self.stubs if k != self.corner.column):
            texts = self.sheet.texts(self.sheet.codes[[line.place for line in rows], column])
            tidy = clean(texts)[0]
            pairs = {(line.zone, tidy[x]) for line, x in zip(rows, texts, strict=True) if x}
            if len(pairs) == len(dict(pairs)) == len({x for _, x in pairs}) == len(options[0]):
                options.append(dict(pairs))
        return (min if prefer == "codes" else max)(options, key=lambda x: wordiness(x.values()))


def _numbered_totals(lines: list[Line]) -> list[Line]:
    """Several totals along one axis are kept apart, so that each can be checked."""
    seen: Counter[tuple[str, str, int]] = Counter()
    numbered = []
    for line in lines:
        seen[key := (line.zone, line.period, line.group)] += 1
        again = seen[key] > 1 and words.says(words.TOTAL, line.zone)
        numbered.append(replace(line, zone=f"{line.zone} ({seen[key]})") if again else line)
    return numbered


def _check_periods(lines: list[Line], zones: set[str]) -> None:
    """A heading centred over its block, without merged cells, would be spread the wrong way."""
    undated = any(line.zone in zones and not line.period for line in lines)
    if undated or any(x.period and re.fullmatch(r"column [A-Z]+", x.zone) for x in lines):
        raise ValueError(
            "Some figures have a zone but no period, or the reverse. Write each heading at the "
            "start of its block, or over every column."
        )


def read_matrix(sheet: Sheet, corner: Corner, options: Options, account: Account) -> Records:
    matrix = _Matrix(sheet, corner)
    if not (blocks := matrix.blocks()):
        raise ValueError(f"There are no figures under the zones of row {sheet.lines[corner.row]}.")
    end = rows_end(matrix.wording, options.rows, account)
    account.renamed(*matrix.tidied)
    captions = matrix.captions if len(set(matrix.captions)) > 1 and all(matrix.captions) else []
    rows: list[Line] = []
    columns: list[Line] = []
    grids = []
    for k, (down, across) in enumerate(blocks):
        cells = np.indices((len(down), len(across))).reshape(2, -1)
        grids.append(cells + np.c_[[len(rows), len(columns)]])
        dated = len(captions) == len(blocks)
        rows += _numbered_totals([replace(x, period=captions[k]) if dated else x for x in down])
        columns += _numbered_totals(across)
    picks, axes = np.hstack(grids), (rows, columns)
    places = [np.array([line.place for line in lines]) for lines in axes]
    if errors := len(set(matrix.columns) - set(places[1])):
        account.add(f"Left out: {plural(errors, 'column')} of margins of error, shares or flags.")
    if skipped := len(sheet.codes) - len(rows) - 1:
        account.add(f"Left out: {plural(skipped, 'row')} of titles, headers and notes.")
    shown = matrix.preferred_labels(rows, options.labels)
    zones = [Labelled.of(picks[k], [shown.get(x.zone, x.zone) for x in axes[k]]) for k in (0, 1)]
    dated_axes = [k for k in (0, 1) if any(line.period for line in axes[k])]
    time = None
    if dated_axes and options.time is not False:
        time = Labelled.of(picks[dated_axes[0]], [line.period for line in axes[dated_axes[0]]])
        _check_periods(axes[dated_axes[0]], matrix.zones)
    records = Records(
        (zones[end], zones[1 - end]),
        time,
        sheet.codes[places[0][picks[0]], places[1][picks[1]]],
        lambda k: sheet.place(places[0][picks[0, k]], places[1][picks[1, k]]),
        is_matrix=True,
    )
    for k, name in enumerate(("row_group", "column_group")):
        if (groups := np.array([line.group for line in axes[k]])).any():
            records.extras[name] = groups[picks[k]]
    return records
