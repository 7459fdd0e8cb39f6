"""The rows and columns of figures in a matrix, and the labels written around them.

A sheet may hold several blocks, one under another, each with its own row of zones::

    titles
                     upper header rows, such as periods
    corner           head: the zones
                     lower header rows, such as sexes
    stubs, zones     figures
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ...data import words
from ...data.periods import period_in
from ...numerics.arrays import Bools, Ints
from ..numbers import is_mark, is_number
from ..sheet import Sheet, column_letter
from .corner import Corner, header_texts
from .direction import Wording, end_in_rows
from .labels import clean, match_ends, wordiness
from .layers import Layer, factors, split_periods
from .records import fill_forward, latest

# Rows further above the zones are titles.
_MOST_UPPER_ROWS = 5
# A label that comes under this share of the zones is a group, such as a sex.
_UNDER_MOST_ZONES = 0.8
# A row of numbers heads a block only if this share of them are zones, since flows match by chance.
_NEARLY_ALL_ZONES = 0.9
# A heading that spans columns has at least this many under it, on average.
_LEAST_SPAN = 3
# The kinds of cell. A margin of error or a percentage counts as a mark.
_BLANK, _PROSE, _MARK, _FIGURE = range(4)


def are_errors(texts: list[str]) -> Bools:
    """The lines that hold margins of error, shares or flags, if others hold the estimates."""
    errors = np.array([words.says(words.ERROR, text) for text in texts], dtype=bool)
    return errors & ~errors.all()


@dataclass
class Side:
    """The rows, or the columns, of figures in all the blocks.

    Each has a place in the sheet, a zone and a block. ``layers`` are keyed by the stub, or by the
    header row's distance from the zones. ``unnamed`` has the stand-ins for zones that are blank.
    """

    places: list[int] = field(default_factory=list)
    zones: list[str] = field(default_factory=list)
    blocks: list[int] = field(default_factory=list)
    layers: dict[int, Layer] = field(default_factory=dict)
    unnamed: set[str] = field(default_factory=set)

    def extend(self, places: Ints, zones: list[str], layers: dict[int, Layer]) -> None:
        """Add a block's lines, apart from those of margins of error."""
        kept = np.ones(len(places), dtype=bool)
        for layer in layers.values():
            kept &= ~are_errors(layer.texts)
        chosen = np.flatnonzero(kept)
        # A layer that only some blocks have is blank in the others.
        for key in {**self.layers, **layers}:
            new = layers.get(key, Layer([""] * len(places)))
            texts = np.array(new.texts, dtype=object)
            texts = texts[latest(texts != "")]
            own = self.layers.setdefault(key, Layer([""] * len(self.places), new.title))
            own.texts.extend(texts[chosen])
        block = self.blocks[-1] + 1 if self.blocks else 0
        self.places += places[chosen].tolist()
        self.zones += [zones[k] for k in chosen]
        self.blocks += [block] * len(chosen)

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
                if rest:
                    groups += map(Layer, factors(rest))
            elif layer.varies:
                groups.append(layer)
        return periods, groups


@dataclass(frozen=True)
class _Block:
    """Rows of the sheet: titles from ``top``, the header from ``start``, the zones in ``head``."""

    top: int
    start: int
    head: int
    upper: list[int]
    lower: list[int]
    rows: Ints
    columns: Ints


def _kind(text: str) -> int:
    if not text:
        return _BLANK
    if is_number(text):
        return _FIGURE
    if is_mark(text) or text.startswith(("±", "+/-")) or text.endswith("%"):
        return _MARK
    return _PROSE


class Matrix:
    """All the blocks of a sheet, gathered into two ``sides``: the rows and the columns.

    ``zones`` are the labels that both sides have. ``body`` and ``columns`` are the rows and columns
    of figures, margins of error included. ``tidied`` has labels as written and as matched.
    """

    def __init__(self, sheet: Sheet, corner: Corner) -> None:
        self._sheet = sheet
        self._corner = corner
        self._first_header = self._header(corner.row)
        # The label of each row of the sheet, as written and as matched with the header.
        self._written = sheet.texts(sheet.codes[:, corner.column])
        self._written[: corner.row + 1] = [""] * (corner.row + 1)
        self._matched, across = match_ends(self._written, self._first_header)
        self.zones = (set(self._matched) & set(across)) - {""}
        zone_columns = [k for k, label in enumerate(across) if label in self.zones]
        self._subheadings = self._spread_zone_headings(zone_columns)

        zone_rows = [k for k, label in enumerate(self._matched) if label and self._is_zone(label)]
        self.stubs = self._find_stubs(zone_rows, zone_columns)
        self.columns = self._find_columns(zone_rows, zone_columns)
        self._n_prose, self._n_marks, self._n_figures = self._count_kinds()

        self.wording = Wording()
        self.sides = (Side(), Side())
        self.body = np.empty(0, dtype=int)
        self.tidied: tuple[list[str], list[str]] = ([], [])
        self._read_blocks()

    def _is_zone(self, label: str) -> bool:
        """Where origins and destinations are different sets, any label may be a zone."""
        return label in self.zones or not self.zones

    def _header(self, row: int) -> list[str]:
        """A row's texts, blank over the row labels."""
        texts = header_texts(self._sheet, row, self._corner.joined)
        column = self._corner.column
        # R leaves out the cell above the row labels, which shifts the header to the left.
        if column == 0 and texts[0] and not texts[-1]:
            below = self._sheet.codes[row + 1 : row + 2, 0]
            if self._sheet.codes[row, 0] in below:
                texts = ["", *texts[:-1]]
        return [""] * (column + 1) + texts[column + 1 :]

    def _groups_under_zones(self, filled: Bools) -> set[str]:
        """The labels, such as Men and Women, whose rows of figures follow nearly every zone."""
        labels = self._matched
        is_zone = np.array([label in self.zones for label in labels])
        zone_row = latest(is_zone)
        under_zone = np.flatnonzero(filled & ~is_zone & (zone_row > 0))
        pairs = {(labels[k], labels[zone_row[k]]) for k in under_zone}
        n_zones = Counter(label for label, _ in pairs)
        least = max(2, _UNDER_MOST_ZONES * len(self.zones))
        return {label for label, n in n_zones.items() if n >= least}

    def _spread_zone_headings(self, zone_columns: list[int]) -> list[str]:
        """Where zones are headings, give each row its zone, and return what the row itself says."""
        written = self._written
        matched = self._matched
        filled = np.asarray(self._sheet.codes[:, zone_columns].any(axis=1))
        groups = self._groups_under_zones(filled)
        # A heading need not be a zone that the columns have: "Abroad" has its own rows too.
        is_heading = np.array([bool(label) and label not in groups for label in matched])
        heading_row = latest(is_heading)
        subheadings = [""] * len(written)
        for row in np.flatnonzero(filled & ~is_heading & (heading_row > 0)):
            label = matched[row]
            heading = heading_row[row]
            if label not in groups or words.says(words.NOT_A_FLOW, label):
                continue
            if not label and filled[heading]:
                continue
            subheadings[row] = written[row]
            # Any figures beside the heading are the sum of the groups under it.
            subheadings[heading] = "Total" if label else ""
            written[row] = written[heading]
            matched[row] = matched[heading]
        # A heading without figures is no row of the table once it has passed its zone on.
        for row in np.flatnonzero(is_heading[:-1] & ~filled[:-1]):
            if not is_heading[row + 1] and matched[row + 1] == matched[row]:
                written[row] = ""
                matched[row] = ""
        return subheadings

    def _holds_labels(self, column: int, zone_rows: list[int]) -> bool:
        sheet = self._sheet
        titles = sheet.texts(sheet.codes[self._corner.row : zone_rows[0], column])
        if not any(titles):
            return True
        if any(words.says(words.CODE, x) or words.says(words.TIME, x) for x in titles):
            return True
        texts = [text for text in sheet.texts(sheet.codes[zone_rows, column]) if not is_mark(text)]
        return sum(map(is_number, texts)) < len(texts) / 2

    def _find_stubs(self, zone_rows: list[int], zone_columns: list[int]) -> list[int]:
        """The columns up to that of the zones, and any of labels between it and the figures."""
        stubs = list(range(self._corner.column + 1))
        if zone_columns:
            between = range(len(stubs), zone_columns[0])
            stubs += [k for k in between if self._holds_labels(k, zone_rows)]
        return stubs

    def _find_columns(self, zone_rows: list[int], zone_columns: list[int]) -> Ints:
        body = self._sheet.codes[zone_rows]
        filled = np.asarray(body.any(axis=0))
        # A wide table repeats its stubs for each printed page.
        repeats_stub = np.zeros(len(filled), dtype=bool)
        for stub in self.stubs:
            repeats_stub |= (body == body[:, [stub]]).all(axis=0)
        return np.union1d(np.flatnonzero(filled & ~repeats_stub), zone_columns).astype(int)

    def _count_kinds(self) -> list[Ints]:
        """How many cells of prose, marks and figures each row has, outside the stubs."""
        sheet = self._sheet
        codes, texts = sheet.labels(sheet.codes[:, self.columns].ravel())
        kinds = np.array([_kind(text) for text in texts], dtype=np.int8)
        grid = kinds[codes].reshape(len(sheet.codes), -1)
        return [(grid == kind).sum(axis=1) for kind in (_PROSE, _MARK, _FIGURE)]

    def _heads_block(self, row: int) -> bool:
        has_flows = self._n_figures[row] and not any(map(is_number, self.zones))
        if self._matched[row] in self.zones or has_flows:
            return False
        texts = self._header(row)
        labels = [label for label in match_ends(list(self.zones), texts)[1] if label]
        least = max(2, _NEARLY_ALL_ZONES * len(labels)) if self._n_figures[row] > 1 else 1
        return texts == self._first_header or len(self.zones.intersection(labels)) >= least

    def _read_blocks(self) -> None:
        height = len(self._sheet.codes)
        filled = self._n_prose + self._n_marks + self._n_figures > 0
        later = range(self._corner.row + 1, height)
        heads = [self._corner.row, *(k for k in later if filled[k] and self._heads_block(k))]
        top = 0
        for head, stop in zip(heads, [*heads[1:], height], strict=True):
            rows = self._rows_of_figures(np.arange(head + 1, stop))
            if len(rows):
                self._add(self._block(top, head, rows))
                top = rows[-1] + 1
        self._add_titles(top, height)

    def _is_numeric_header(self, row: int, stub_texts: set[str]) -> bool:
        """Whether a row's numbers are periods, or the codes that the stubs have too."""
        cells = [text for text in self._sheet.texts(self._sheet.codes[row, self.columns]) if text]
        if all(period_in(text) or words.says(words.TOTAL, text) for text in cells):
            return True
        return len(cells) > 2 and stub_texts.issuperset(cells)

    def _rows_of_figures(self, rows: Ints) -> Ints:
        """Of the rows under one header, those that are part of the table."""
        sheet = self._sheet
        is_zone = np.array([self._matched[row] in self.zones for row in rows], dtype=bool)
        n_figures = self._n_figures[rows]
        n_prose = self._n_prose[rows]
        has_figures: Bools = (n_figures > 0) & (n_figures + self._n_marks[rows] > n_prose)
        stub_texts = set(sheet.texts(sheet.codes[rows][:, self.stubs].ravel()))
        for k in np.flatnonzero(has_figures & ~is_zone):
            among_zones = is_zone[:k].any() and is_zone[k:].any()
            if not among_zones and self._is_numeric_header(rows[k], stub_texts):
                has_figures[k] = False
        if not has_figures.any():
            return rows[:0]
        # Past the last figures, a zone's name starts a footnote unless marks follow it.
        past_figures = np.arange(len(rows)) > np.flatnonzero(has_figures)[-1]
        is_footnote = past_figures & (n_prose > 0)
        return rows[has_figures | (is_zone & ~is_footnote)]

    def _block(self, top: int, head: int, rows: Ints) -> _Block:
        codes = self._sheet.codes
        names_start = head - 1 if self._corner.joined else head
        highest = max(top, names_start - _MOST_UPPER_ROWS)
        start = names_start
        while start > highest and codes[start - 1, self.columns].any():
            start -= 1
        header = self._header(head)
        columns = np.array([k for k in self.columns if header[k] or codes[rows, k].any()])
        upper = list(range(start, names_start))
        lower = list(range(head + 1, rows[0]))
        return _Block(top, start, head, upper, lower, rows, columns)

    def _zones_down(self, block: _Block) -> list[str]:
        """The zone of each row as written. A blank beside another label is a merged cell."""
        merged = self._sheet.codes[block.rows][:, self._other_stubs()].any(axis=1)
        own = np.array([row if self._written[row] else 0 for row in block.rows])
        return [self._written[row] for row in fill_forward(own, merged)]

    def _zones_across(self, block: _Block) -> list[str]:
        """The zone of each column as written. A blank with labels only under it is merged."""
        codes = self._sheet.codes
        header = self._header(block.head)
        labelled_below = codes[block.lower][:, block.columns].any(axis=0)
        labelled_above = codes[block.upper][:, block.columns].any(axis=0)
        own = np.array([column if header[column] else 0 for column in block.columns])
        return [header[column] for column in fill_forward(own, labelled_below & ~labelled_above)]

    def _other_stubs(self) -> list[int]:
        return [k for k in self.stubs if k != self._corner.column]

    def _add(self, block: _Block) -> None:
        down = self._zones_down(block)
        across = self._zones_across(block)
        self._gather_wording(block, down, across)
        # A block may have only some of the zones, so the labels of all the rows help to match.
        tidy_down, tidy_across = match_ends([*down, *self._written], across)
        tidy_down = tidy_down[: len(down)]
        self.tidied = ([*down, *across], [*tidy_down, *tidy_across])
        self._add_rows(block, tidy_down)
        self._add_columns(block, tidy_across, across)
        self.body = np.r_[self.body, block.rows]

    def _add_rows(self, block: _Block, labels: list[str]) -> None:
        sheet = self._sheet
        rows = block.rows
        zones = [x or f"row {sheet.lines[row]}" for x, row in zip(labels, rows, strict=True)]
        layers = {
            stub: Layer(sheet.texts(sheet.codes[rows, stub]), self._stub_title(block, stub))
            for stub in self._other_stubs()
        }
        layers[self._corner.column] = Layer([self._subheadings[row] for row in rows])
        self.sides[0].extend(rows, zones, layers)

    def _add_columns(self, block: _Block, labels: list[str], written: list[str]) -> None:
        sheet = self._sheet
        side = self.sides[1]
        # A column with no zone, such as one of totals, may be named in the row above.
        fallbacks = written
        if block.upper:
            fallbacks = sheet.texts(fill_forward(sheet.codes[block.upper[-1], block.columns]))
        zones = []
        for label, fallback, column in zip(labels, fallbacks, block.columns, strict=True):
            zones.append(label or fallback or f"column {column_letter(column)}")
            if not (label or fallback):
                side.unnamed.add(zones[-1])
        layers = {}
        for row in block.upper + block.lower:
            title = " ".join(sheet.texts(sheet.codes[row, self.stubs])).strip(" :")
            layers[row - block.head] = Layer(sheet.texts(sheet.codes[row, block.columns]), title)
        side.extend(block.columns, zones, layers)

    def _stub_title(self, block: _Block, stub: int) -> str:
        """The lowest header of a stub, passing over headings that stand alone."""
        codes = self._sheet.codes
        rows = [k for k in range(block.start, block.rows[0]) if np.count_nonzero(codes[k]) > 1]
        return next(filter(None, self._sheet.texts(codes[rows[::-1], stub])), "")

    def _add_titles(self, start: int, stop: int) -> None:
        for row in range(start, stop):
            self.wording.titles += filter(None, self._sheet.row(row))

    def _gather_wording(self, block: _Block, down: list[str], across: list[str]) -> None:
        """Gather the words that may tell the direction."""
        sheet = self._sheet
        wording = self.wording
        for side, labels in enumerate((down, across)):
            end = clean(labels)[1]
            if end is not None:
                wording.clues.append((end_in_rows(end, side), next(filter(None, labels))))
        self._add_titles(block.top, block.start)
        corner = sheet.texts(sheet.codes[block.start : block.rows[0]][:, self.stubs].ravel())
        wording.corners.append([text for text in corner if text])
        for stub in range(self._corner.column):
            codes = set(sheet.codes[block.rows, stub]) - {0}
            if len(codes) == 1:
                wording.beside += sheet.texts(list(codes))
        over_zones = [self._is_zone(label) for label in match_ends(self._written, across)[1]]
        for row in block.upper + block.lower:
            spanning = fill_forward(sheet.codes[row, block.columns])[over_zones]
            # A heading may be centred over its columns, but does not change from one to the next.
            texts = set(sheet.texts(spanning)) - {""}
            if len(texts) <= max(1, len(spanning) // _LEAST_SPAN):
                wording.above += sorted(texts)

    def preferred_labels(self, prefer: str | None) -> dict[str, str]:
        """From the labels that matched to the names, or codes, in a stub beside them."""
        lines = zip(self.sides[0].places, self.sides[0].zones, strict=True)
        zone_of = {row: zone for row, zone in lines if zone in self.zones}
        as_matched = {zone: zone for zone in zone_of.values()}
        choices = [as_matched]
        for stub in self._other_stubs():
            texts = self._sheet.texts(self._sheet.codes[list(zone_of), stub])
            tidy = clean(texts)[0]
            pairs = {(zone, tidy[x]) for zone, x in zip(zone_of.values(), texts, strict=True) if x}
            labels = dict(pairs)
            one_to_one = len(pairs) == len(labels) == len(set(labels.values()))
            if one_to_one and len(labels) == len(as_matched):
                choices.append(labels)
        pick = min if prefer == "codes" else max
        return pick(choices, key=lambda labels: wordiness(labels.values()))
