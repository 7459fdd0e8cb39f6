"""From the rows and columns of a matrix to records, with their periods and groups."""

from __future__ import annotations

from collections import Counter
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._support.errors import InputError
from ..._support.messages import names, plural, some
from ...data import words
from ...numerics.arrays import Ints
from ..account import Account
from ..faults import FaultyTableError
from ..sheet import Sheet
from .blocks import Matrix, Side, are_errors
from .corner import Corner
from .direction import rows_end
from .labels import misspelling
from .layers import REPEATED, Layer, count_combinations, headings, needed
from .records import Labelled, Options, Records, add_to_sheet


class _Group(NamedTuple):
    """Labels such as sexes, along the rows (side 0) or the columns (side 1)."""

    side: int
    layer: Layer


def _report_left_out(sheet: Sheet, matrix: Matrix, account: Account) -> None:
    rows, columns = matrix.sides
    errors = len(set(matrix.columns) - set(columns.places))
    if errors:
        account.add(f"Left out: {plural(errors, 'column')} of margins of error, shares or flags.")
    skipped = len(sheet.codes) - len(rows.places) - 1
    if skipped:
        account.add(f"Left out: {plural(skipped, 'row')} of titles, headers and notes.")


def _report_rivals(sheet: Sheet, corner: Corner, matrix: Matrix, account: Account) -> None:
    """A row of zones that comes after figures is no rival, since it heads a block of its own."""
    first_figures = matrix.sides[0].places[0]
    rivals = [f"row {sheet.lines[row]}" for row in corner.rivals if row < first_figures]
    if rivals:
        account.chose("header", int(sheet.lines[corner.row]), some(rivals))


def _correct_misspelling(rows: Side, columns: Side, account: Account) -> None:
    for wrong, right in misspelling(rows.zones, columns.zones).items():
        text = f"The column {wrong!r} is taken to be the row {right!r}."
        account.add(f"{text} If it is another place, give unmatched='keep'.", warning=True)
        columns.zones = [right if zone == wrong else zone for zone in columns.zones]


def _join_parents(sides: tuple[Side, Side], groups: list[list[Layer]], account: Account) -> None:
    """Labels that go with the same zones along both sides, as states do, are part of the zone."""
    for layers in product(*groups):
        down, across = (
            list(zip(layer.texts, side.zones, strict=True))
            for layer, side in zip(layers, sides, strict=True)
        )
        shared = {
            (parent, zone)
            for parent, zone in set(down) & set(across)
            if parent and not words.says(words.TOTAL, zone)
        }
        several_parents = len({parent for parent, _ in shared}) > 1
        names_repeat = len({zone for _, zone in shared}) < len(shared)
        if several_parents and names_repeat:
            for k, lines in enumerate((down, across)):
                sides[k].zones = ["-".join(line) if line in shared else line[1] for line in lines]
                groups[k].remove(layers[k])
            example = "-".join(min(shared))
            account.add(f"Zones are joined with the labels beside them, as {example!r}.")
            return


def _row_headings(sheet: Sheet, matrix: Matrix) -> tuple[list[Layer], list[str]]:
    """The labels that captions and headings give to the rows, and any periods among them."""
    rows = matrix.sides[0]
    runs, layers, periods = headings(
        matrix.body, lambda row: sheet.texts(sheet.codes[row, matrix.stubs])
    )
    runs = runs[np.searchsorted(matrix.body, rows.places)]
    layers = [Layer([layer.texts[run] for run in runs], layer.title) for layer in layers]
    layers = [layer for layer in layers if not rows.names_zones(layer)]
    if periods:
        periods = [periods[run] for run in runs]
    # Zone codes can look like years.
    if periods and rows.names_zones(Layer(periods)):
        periods = []
    return layers, periods


def _lines_of_cells(sides: tuple[Side, Side], above: list[Layer], account: Account) -> Ints:
    """The row and the column of each record, as positions in the sides: shape (2, records)."""
    rows, columns = sides
    chosen = np.equal.outer(rows.blocks, columns.blocks)
    if above:
        errors = are_errors(above[0].texts)
        if errors.any():
            account.add(f"Left out: the rows under {above[0].texts[errors.argmax()]!r}.")
            chosen[errors] = False
    return np.array(np.nonzero(chosen))


def _check_periods(side: Side, periods: list[str], zones: set[str]) -> None:
    """A heading centred over its block, without merged cells, would be spread the wrong way."""
    for zone, period in zip(side.zones, periods, strict=True):
        if (period and zone in side.unnamed) or (not period and zone in zones):
            raise InputError(
                "Some figures have a zone but no period, or the reverse. Write each heading at the "
                "start of its block, or over every column."
            )


def _needed_groups(
    sides: tuple[Side, Side], lines: Ints, time: Labelled | None, groups: list[_Group]
) -> list[_Group]:
    """The groups that tell figures apart, if the pairs are indeed given several times."""
    if not groups:
        return []
    known = []
    is_total = np.zeros(lines.shape[1], dtype=bool)
    for side, own in zip(sides, lines, strict=True):
        zones = Labelled.of(own, side.zones)
        is_total |= zones.among({zone for zone in zones.names if words.says(words.TOTAL, zone)})
        known.append(zones.codes)
    if time:
        known.append(time.codes)
    inner = ~is_total
    known = [codes[inner] for codes in known]
    if inner.sum() < REPEATED * count_combinations(known):
        return []
    codes = [Labelled.of(lines[side][inner], layer.texts).codes for side, layer in groups]
    return sorted((groups[k] for k in needed(known, codes)), key=lambda group: group.side)


def _numbered_totals(side: Side, labels: list[list[str]]) -> list[str]:
    """Several totals along one side are kept apart, so that each can be checked."""
    seen: Counter[tuple[object, ...]] = Counter()
    zones = []
    for key in zip(side.zones, side.blocks, *labels, strict=True):
        seen[key] += 1
        zone = key[0]
        if seen[key] > 1 and words.says(words.TOTAL, zone):
            zone += f" ({seen[key]})"
        zones.append(zone)
    return zones


def _position(sides: tuple[Side, Side], group: _Group) -> str:
    """Whether a group's label belongs to a "block", a "row" or a "column"."""
    blocks = sides[group.side].blocks
    if len(set(zip(blocks, group.layer.texts, strict=True))) == len(set(blocks)):
        return "block"
    return ("row", "column")[group.side]


def _add_groups(
    sheet: Sheet,
    sides: tuple[Side, Side],
    lines: Ints,
    groups: list[_Group],
    records: Records,
    account: Account,
) -> None:
    """They keep the table's own titles, but a lone label along a side is named after that side."""
    positions = [_position(sides, group) for group in groups]
    use_titles = "block" in positions or len(set(positions)) < len(positions)
    for position, (side, layer) in zip(positions, groups, strict=True):
        name = layer.title if use_titles and layer.title else f"{position}_group"
        name = records.add_label(name, add_to_sheet(sheet, Labelled.of(lines[side], layer.texts)))
        records.titles[layer.title or name] = name
        account.add(f"The column {name!r} holds {names(dict.fromkeys(layer.texts), 4)}.")


def _periods_and_groups(
    sheet: Sheet, matrix: Matrix, account: Account
) -> tuple[list[list[str]], list[_Group], list[Layer]]:
    """The periods along each side, all that may be groups, and the headings above the rows."""
    rows, columns = matrix.sides
    row_periods, row_layers = rows.periods_and_groups()
    column_periods, column_layers = columns.periods_and_groups()
    _join_parents(matrix.sides, [row_layers, column_layers], account)
    above, caption_periods = _row_headings(sheet, matrix)
    if caption_periods and not any(row_periods) and not any(column_periods):
        row_periods = caption_periods
    groups = [_Group(0, layer) for layer in row_layers]
    groups += [_Group(1, layer) for layer in column_layers]
    groups += [_Group(0, layer) for layer in above]
    return [row_periods, column_periods], groups, above


def read_matrix(sheet: Sheet, corner: Corner, options: Options, account: Account) -> Records:
    matrix = Matrix(sheet, corner)
    sides = matrix.sides
    if not sides[0].places:
        raise FaultyTableError(
            f"There are no figures under the zones of row {sheet.lines[corner.row]}."
        )
    # The rows are side 0, so the end that is in the rows is also the side that has the origins.
    origin_side = rows_end(matrix.wording, options.rows, account)
    _report_rivals(sheet, corner, matrix, account)
    account.renamed(*matrix.tidied)
    _report_left_out(sheet, matrix, account)
    if not options.unmatched:
        _correct_misspelling(*sides, account)

    periods, groups, above = _periods_and_groups(sheet, matrix, account)
    lines = _lines_of_cells(sides, above, account)
    time = None
    for k in (0, 1):
        if not any(periods[k]):
            continue
        if time is None and options.time is not False:
            _check_periods(sides[k], periods[k], matrix.zones)
            time = Labelled.of(lines[k], periods[k])
        else:
            groups.append(_Group(k, Layer(periods[k])))
    groups = _needed_groups(sides, lines, time, groups)

    preferred = matrix.preferred_labels(options.labels)
    zones = []
    for k in (0, 1):
        along = [layer.texts for side, layer in groups if side == k]
        labels = _numbered_totals(sides[k], [periods[k], *along])
        zones.append(Labelled.of(lines[k], [preferred.get(label, label) for label in labels]))
    rows = np.array(sides[0].places)[lines[0]]
    columns = np.array(sides[1].places)[lines[1]]
    records = Records(
        ends=(zones[origin_side], zones[1 - origin_side]),
        time=time,
        cells=sheet.codes[rows, columns],
        place=lambda record: sheet.place(rows[record], columns[record]),
        is_matrix=True,
    )
    if time:
        layers = [layer for side in sides for layer in side.layers.values()]
        records.titles = {x.title: "time" for x in layers if x.title and x.is_dated}
    _add_groups(sheet, sides, lines, groups, records, account)
    account.arguments |= {"layout": "matrix", "rows": words.ENDS[origin_side]}
    if sheet.frame is None:
        account.arguments["header"] = int(sheet.lines[corner.row])
    return records
