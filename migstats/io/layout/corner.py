"""Finding a matrix: a row and a column that list the same zones."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ...data.labels import fold
from .. import words
from ..numbers import is_mark, is_number
from ..sheet import TOP, Sheet
from .labels import clean, match_ends, split_end
from .layers import factors
from .records import Labelled, fill_forward, written

_LABEL_COLUMNS = 8
_MOST_ROWS = 20_000
_WORD = re.compile(r"[^\W_]+")
_DIRECTION = re.compile(
    r"(?i)(?<![^\W_])(from|to|von|nach|vers|desde|hacia|origin|destination|departure|arrival)$"
)
_GAPS = " _,;:|/-–"


@dataclass(frozen=True)
class Corner:
    """``joined`` says that the names start in the row above; ``shared`` counts the zones."""

    row: int
    column: int
    joined: bool
    shared: int


def header_texts(sheet: Sheet, row: int, joined: bool) -> list[str]:
    texts = sheet.row(row)
    if not joined:
        return texts
    return [f"{a} {b}".strip() for a, b in zip(sheet.row(row - 1), texts, strict=True)]


def _mostly_numbers(texts: list[str]) -> bool:
    return 2 * sum(map(is_number, texts[:50])) > len(texts[:50])


def _figures_below(sheet: Sheet, row: int, columns: list[int]) -> bool:
    """Two columns of zones in a long table share labels too, but hold no figures."""
    body = sheet.codes[row + 1 : row + 30][:, columns[:30]]
    return 2 * sum(any(map(is_number, sheet.texts(cells))) for cells in body.T) >= len(body.T)


def _labels(sheet: Sheet, row: int, column: int) -> list[str]:
    cells = sheet.codes[row + 1 : row + _MOST_ROWS, column]
    most = max(1000, 20 * sheet.codes.shape[1])
    return sheet.texts(cells[np.sort(np.unique(cells, return_index=True)[1])[:most]])


def _header_rows(sheet: Sheet) -> Iterable[int]:
    """Zones may be numbered, but a header cannot come after rows of figures."""
    figures = 0.0
    for row in range(min(TOP, len(sheet.codes) - 1)):
        texts = [x for x in sheet.row(row) if x]
        if len(texts) > 1:
            some = any(is_number(x) and not words.period_in(x) for x in texts[1:50])
            figures = figures + max(_mostly_numbers(texts), some / 4)
            if figures > 3:
                return
            yield row


def _in_rows(sheet: Sheet, row: int, layers: list[list[str]]) -> Sheet:
    sheet = replace(sheet)
    texts = [x for layer in layers for x in layer]
    codes = written(sheet, Labelled.of(np.arange(len(texts)), texts)).reshape(len(layers), -1)
    grid = np.vstack([sheet.codes[:row], codes.astype(sheet.codes.dtype), sheet.codes[row + 1 :]])
    lines = np.insert(sheet.lines, [row] * (len(layers) - 1), sheet.lines[row])
    return replace(sheet, codes=grid, lines=lines)


def with_periods_apart(sheet: Sheet) -> Sheet | None:
    """A header such as "North 2019, North 2020" as two rows, of zones and of periods."""
    for row in _header_rows(sheet):
        texts = sheet.row(row)
        dated = {k: words.without_period(x) for k, x in enumerate(texts) if words.period_in(x)}
        zones = set(dated.values())
        periods = [*map(words.period_in, texts)]
        repeated = "" not in zones and 1 < len(zones) <= len(dated) / 2
        if repeated and 2 * len(dated) >= sum(map(bool, texts)) and len(set(periods) - {""}) > 1:
            return _in_rows(sheet, row, [[dated.get(k, x) for k, x in enumerate(texts)], periods])
    return None


def _around_zone(text: str, zones: set[str]) -> tuple[str, str, str] | None:
    """The longest zone in a header, with what stands before it and after it."""
    found = list(_WORD.finditer(text))[:16]
    spans = [(a.start(), b.end()) for k, a in enumerate(found) for b in found[k:]]
    spans += [(a.start(), len(text)) for a in found]
    spans = [(a, b) for a, b in spans if text[a:b].casefold() in zones]
    if not spans:
        return None
    start, stop = max(spans, key=lambda span: (span[1] - span[0], span[0]))
    return text[:start], text[start:stop], text[stop:]


def _compound(texts: list[str], zones: set[str]) -> list[tuple[str, str]] | None:
    """Each header as a zone and the rest, if most are so made and every zone comes again."""
    if not any(_around_zone(text, zones) for text in texts[:: len(texts) // 20 + 1]):
        return None
    cuts = [_around_zone(text, zones) for text in texts]
    found = [cut for cut in cuts if cut]
    frames = sorted({(a, b) for a, _, b in found if a or b}, key=lambda x: (-len("".join(x)), x))
    own = {zone for _, zone, _ in found}
    if len(frames) < 2 or not 1 < len(own) <= len(found) / 2 or 2 * len(found) < len(texts):
        return None
    parts = []
    for text, cut in zip(texts, cuts, strict=True):
        # A total, or a place that the rows lack, is framed by the same words as the zones.
        framed = (
            (a, text[len(a) : len(text) - len(b)], b)
            for a, b in frames
            if text.startswith(a) and text.endswith(b)
        )
        before, zone, after = cut or next(framed, ("", text, ""))
        before = before.strip(_GAPS)
        direction = _DIRECTION.search(before)
        if direction:
            before = before[: direction.start()]
            zone = f"{direction[0]} {zone}"
        rest = f"{before.strip(_GAPS)} {after.strip(_GAPS)}".strip()
        parts.append((zone, re.sub(r"^\((.*)\)$", r"\1", rest) or "Total" * bool(cut)))
    return parts


def with_groups_apart(sheet: Sheet) -> Sheet | None:
    """A header such as "Under 15 To North" as a row of zones, and rows of the other labels."""
    columns = range(min(_LABEL_COLUMNS, sheet.codes.shape[1] - 4))
    stubs = {k: [x for x in _labels(sheet, 0, k) if x] for k in columns}
    # Figures would be found in any header that has an age, so numbered zones must come first.
    named = [k for k in columns if k == 0 or not _mostly_numbers(stubs[k])]
    for column in reversed(named):
        labels = stubs[column]
        zones = {x.casefold() for x in clean(labels)[0].values()} - {""}
        for row in _header_rows(sheet):
            texts = sheet.row(row)
            if _mostly_numbers(texts) or not (parts := _compound(texts[column + 1 :], zones)):
                continue
            groups = [rest for _, rest in parts if rest]
            layers = [texts[: column + 1] + [zone for zone, _ in parts]]
            for factor in factors(groups):
                label = dict(zip(groups, factor, strict=True))
                layers.append([""] * (column + 1) + [label.get(rest, "") for _, rest in parts])
            return _in_rows(sheet, row, layers)
    return None


def with_headings_apart(sheet: Sheet) -> Sheet | None:
    """Headings such as "From North" over lists of zones, as a last column of the other end."""
    counts = np.count_nonzero(sheet.codes, axis=1)
    full = np.flatnonzero(counts > 1)
    if not len(full):
        return None
    header = full[0]
    titles = sheet.row(full[0])
    ends = [end for x in titles if (end := words.end_of(x)) is not None]
    if len(ends) != 1:
        return None
    (end,) = ends
    heads = np.flatnonzero((counts == 1) & (np.arange(len(counts)) < full[-1]))
    heads = heads[heads > header]
    texts = sheet.texts(sheet.codes[heads].max(axis=1))
    # A lone label with no direction may be a heading or a zone without its figure.
    if len(heads) < 2 or heads[0] > full[1] or any(split_end(x)[1] != 1 - end for x in texts):
        return None
    rows = np.r_[header, heads]
    sheet = replace(sheet)
    labels = [words.ENDS[1 - end], *(split_end(x)[0] for x in texts)]
    added = np.zeros(len(counts), dtype=sheet.codes.dtype)
    added[rows] = written(sheet, Labelled.of(np.arange(len(rows)), labels))
    grid = np.column_stack([sheet.codes, fill_forward(added) * (counts > 1)])
    grid[rows[1:]] = 0
    kept = grid.any(axis=1)
    return replace(sheet, codes=grid[kept], lines=sheet.lines[kept])


def _words(text: str) -> set[str]:
    found = re.findall(r"[^\W\d_]+|\d+", text.lower() if text.isascii() else fold(text))
    return {"".join(found), *(word.lstrip("0") for word in found)} if found else set()


def _is_data(sheet: Sheet, row: int, zoned: list[int]) -> bool:
    """Whether a row whose numbers match a column of codes is just a row of a long table."""
    texts = sheet.row(row)
    below = sheet.codes[row + 1 : row + _MOST_ROWS]
    if not any(is_number(texts[k]) for k in zoned):
        return False
    worded = [k for k, x in enumerate(texts) if not is_number(x) and not is_mark(x)]
    same = below == sheet.codes[row]
    return int(np.sum(same[:, worded].any(axis=1) & ~same[:, zoned].all(axis=1))) > 1


def find_corner(sheet: Sheet, only_row: int | None) -> Corner | None:
    found: dict[Corner, list[int]] = {}
    figures = 0
    columns = range(min(_LABEL_COLUMNS, sheet.codes.shape[1] - 2))
    vocabulary = [set().union(*map(_words, _labels(sheet, 0, column))) for column in columns]
    rows = _header_rows(sheet) if only_row is None else [only_row]
    for row in (row for row in rows if row < len(sheet.codes) - 1):
        own = sheet.row(row)
        numeric = _mostly_numbers([text for text in own if text])
        figures += numeric
        for joined in (False, True) if row > 0 and not numeric else (False,):
            header = header_texts(sheet, row, joined)
            said = [*map(_words, header)]
            for column in columns:
                if numeric and own[column] and (is_number(own[column]) or (found and figures > 1)):
                    continue
                # Matching is slow, and hopeless unless headers of figures share words with labels.
                alike = [k for k in range(column + 1, len(own)) if said[k] & vocabulary[column]]
                if not alike or not any(_figures_below(sheet, row, [k]) for k in alike[:30]):
                    continue
                start = column + 1 if column > 0 or numeric else column
                labels, across = match_ends(_labels(sheet, row, column), header[start:])
                down = set(labels) - {""}
                over = set(across) - {""}
                zoned = [k for k, x in enumerate(across, start) if x in down and k > column]
                shared = len(down & over)
                enough = shared >= max(2, min(len(down), len(over)) / 2)
                if enough and _figures_below(sheet, row, zoned) and not _is_data(sheet, row, zoned):
                    named = not _mostly_numbers(list(down & over))
                    found[Corner(row, column, joined, shared)] = zoned if named else []
    # Small figures can match a header of ages, but a column under a zone holds no labels.
    under = {k for zoned in found.values() for k in zoned}
    corners = [x for x in found if x.column not in under]
    return max(corners, key=lambda x: (x.shared, -x.row, -x.column), default=None)


def evidence_of_flows(sheet: Sheet, corner: Corner) -> str:
    """Whether the words of a rectangular table show flows: "strong", "weak" or not at all.

    Any table of figures has this shape, so its words must say that it holds flows.
    """
    labels = sheet.codes[corner.row + 1 : TOP, corner.column]
    headers = [x for x in sheet.row(corner.row)[corner.column + 1 :] if x]
    headers = [x for x in headers if not words.says(words.TOTAL, x)]
    measures = sum(words.is_measure(x) and not x.isdecimal() for x in headers)
    if len(set(labels)) <= 0.8 * len(labels) or 2 * measures >= len(headers):
        return ""
    said = sheet.texts(sheet.codes[: corner.row + 2].ravel())
    if len(set().union(*map(words.ends_named, said))) == 2:
        return "strong"
    # "Current" or "to" within a heading may mean an end, but only "origin" and "destination" must.
    bare = any(words.plain(x) in ("from", "to") for x in said)
    named = bare or any(map(words.is_exact, words.plain(" ".join(said)).split()))
    if not named or any(words.says(words.QUANTITY, x) for x in headers):
        return ""
    # With one end named, only the columns' own names can show that they are the other.
    places = all(words.says(words.COMPASS, x) or words.is_place(x) for x in headers)
    return "strong" if places and (bare or any(map(words.is_exact, said))) else "weak"


def rectangular_corner(sheet: Sheet, only_row: int | None) -> Corner | None:
    """For origins and destinations that differ: the last row of names before the figures."""
    header = only_row
    for row in range(0 if only_row is None else only_row + 1, min(TOP, len(sheet.codes))):
        texts = sheet.row(row)
        filled = [k for k, text in enumerate(texts) if text]
        rest = [texts[k] for k in filled[1:]]
        if header is not None and len(rest) > 1 and all(is_number(x) or is_mark(x) for x in rest):
            if is_number(texts[filled[0]]) and sheet.codes[header, : filled[0]].any():
                return None
            if not all(map(words.period_in, rest)):
                return Corner(header, filled[0], False, 0)
        elif header is None and _mostly_numbers(rest) and row and sheet.codes[row - 1, 1:].all():
            # These are figures under a header that was not understood.
            return None
        elif only_row is None and len(set(clean(texts)[0].values()) - {""}) > 1:
            asides = (words.period_in(x) or words.says(words.ERROR, x) for x in rest)
            header = header if any(asides) else row
    return None
