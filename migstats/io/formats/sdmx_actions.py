"""The rows of an SDMX-CSV message that are no standing observation.

A message is a list of changes to a database, to be applied in order. A row may merge (M, or the
older I and A), replace (R) or delete (D) an observation, or hold only attributes of a series.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import plural
from ...numerics.arrays import Bools, Ints
from ..account import Account
from ..sheet import Sheet

# The columns that come before the dimensions, attributes and figures.
FIXED = (
    "DATAFLOW", "STRUCTURE", "STRUCTURE_ID", "STRUCTURE_NAME", "ACTION", "VALID_FROM", "VALID_TO",
    "SERIES_KEY", "OBS_KEY",
)  # fmt: skip
# A message does not say which of its columns are attributes. These are the usual ones.
_ATTRIBUTE = re.compile(
    r"(OBS|CONF|COMMENT|ATTR)(_.*)?|UNIT_MULT|DECIMALS|TIME_FORMAT|(LAST.)?UPDATED?|PREPARED", re.I
)
_ACTIONS = ("", "M", "I", "A", "R", "D")
# What a row has for a dimension that it is not about.
_NO_LABEL = ("", "~")


def _cells_that(sheet: Sheet, column: int, test: Callable[[str], bool]) -> Bools:
    codes, texts = sheet.labels(sheet.codes[1:, column])
    return np.array([test(text) for text in texts], dtype=bool)[codes]


def _actions(sheet: Sheet, column: int) -> tuple[Bools, Bools]:
    """The rows that delete, and those that replace."""
    codes, texts = sheet.labels(sheet.codes[1:, column])
    letters = np.array([text[:1].upper() for text in texts])
    unknown = ~np.isin(letters, _ACTIONS)[codes]
    if unknown.any():
        row = int(unknown.argmax())
        raise InputError(
            f"{texts[codes[row]]!r} in {sheet.place(row + 1, column)} is not an ACTION of SDMX. "
            "Write M to merge, R to replace or D to delete."
        )
    return (letters == "D")[codes], (letters == "R")[codes]


def _dimensions(sheet: Sheet, ids: list[str], observed: Bools) -> list[int]:
    """The columns that identify an observation, and so are filled in every one."""
    others = {"", *FIXED} - {"DATAFLOW", "STRUCTURE_ID"}
    candidates = [k for k, x in enumerate(ids) if x not in others and not _ATTRIBUTE.fullmatch(x)]
    # Dimensions usually precede the figures, and there a blank is a lost label.
    figures = ids.index("OBS_VALUE")
    return [k for k in candidates if k < figures or sheet.codes[1:, k][observed].all()]


def _about_series(sheet: Sheet, dimensions: list[int], observed: Bools) -> Bools:
    """Rows without a figure that leave out a dimension which all the observations have."""
    partial = np.zeros(len(observed), dtype=bool)
    if observed.all():
        return partial
    for k in dimensions:
        unlabelled = _cells_that(sheet, k, _NO_LABEL.__contains__)
        if not unlabelled[observed].any():
            partial |= unlabelled
    return partial


def _expired(sheet: Sheet, ids: list[str]) -> Bools:
    """The earlier versions in a history. Data as of one moment begin and end at that moment."""
    ends = sheet.codes[1:, ids.index("VALID_TO")]
    if ends.all():
        return np.zeros(len(ends), dtype=bool)
    return np.asarray(ends != 0)


def _last_alike(sheet: Sheet, columns: list[int], chosen: Bools) -> Ints:
    """For each row, the last chosen row with the same cells in these columns, or else -1."""
    key = np.zeros(len(chosen), dtype=np.int64)
    for k in columns:
        key = pd.factorize(key * len(sheet.values) + sheet.codes[1:, k])[0]
    last = np.full(key.max() + 1, -1)
    np.maximum.at(last, key[chosen], np.flatnonzero(chosen))
    return last[key]


def _deleted(sheet: Sheet, ids: list[str], dimensions: list[int], deletes: Bools) -> Bools:
    """The rows that a later one deletes. A blank in that one stands for every label."""
    deleted = np.zeros(len(deletes), dtype=bool)
    if not deletes.any():
        return deleted
    rows = np.flatnonzero(deletes)
    cells = sheet.codes[rows + 1]
    others = [k for k, code in enumerate(ids) if code and code not in FIXED and k not in dimensions]
    # A row that marks some attributes, and not the figure, deletes only those.
    of_figure = (cells[:, ids.index("OBS_VALUE")] != 0) | ~cells[:, others].any(axis=1)
    stated = cells[:, dimensions] != 0
    for pattern in np.unique(stated[of_figure], axis=0):
        chosen = np.zeros(len(deletes), dtype=bool)
        chosen[rows[of_figure & (stated == pattern).all(axis=1)]] = True
        columns = [k for k, is_stated in zip(dimensions, pattern, strict=True) if is_stated]
        deleted |= _last_alike(sheet, columns, chosen) > np.arange(len(deletes))
    return deleted


def _superseded(sheet: Sheet, dimensions: list[int], standing: Bools, sets_figure: Bools) -> Bools:
    """Of the rows for one observation, all but the last that sets its figure."""
    last = _last_alike(sheet, dimensions, standing & sets_figure)
    return np.asarray((last >= 0) & (last != np.arange(len(last))))


def check_no_deletions(sheet: Sheet, ids: list[str]) -> None:
    """For a message whose figures are not in OBS_VALUE, and so cannot be told from its labels."""
    if "ACTION" in ids and "STRUCTURE_ID" in ids:
        deletes, _ = _actions(sheet, ids.index("ACTION"))
        if deletes.any():
            raise InputError(
                f"Row {sheet.lines[deletes.argmax() + 1]} deletes data, and no column is named "
                "OBS_VALUE. Give that name to the column of flows, and remove any other measures."
            )


def standing_observations(sheet: Sheet, ids: list[str], account: Account) -> Sheet:
    """The message as a database would hold it. ``ids`` has each column's code, if it has one."""
    if not {"STRUCTURE_ID", "ACTION"} & set(ids):
        return sheet
    standing = np.ones(len(sheet.codes) - 1, dtype=bool)

    def leave_out(rows: Bools, reason: str, *, warning: bool) -> None:
        rows = rows & standing
        if rows.any():
            standing[rows] = False
            account.add(
                f"Left out: {plural(int(rows.sum()), 'row')} {reason}. The first is row "
                f"{sheet.lines[rows.argmax() + 1]}.",
                warning=warning,
            )

    deletes = replaces = np.zeros(len(standing), dtype=bool)
    if "ACTION" in ids:
        deletes, replaces = _actions(sheet, ids.index("ACTION"))
    observed = (sheet.codes[1:, ids.index("OBS_VALUE")] != 0) & ~deletes
    dimensions = _dimensions(sheet, ids, observed)
    if "VALID_TO" in ids:
        leave_out(_expired(sheet, ids), "whose VALID_TO has passed", warning=True)
    deleted = _deleted(sheet, ids, dimensions, deletes & standing)
    leave_out(deletes, "whose ACTION is D, for delete", warning=True)
    leave_out(_about_series(sheet, dimensions, observed), "of attributes only", warning=False)
    leave_out(deleted, "that a later row deletes", warning=True)
    if "ACTION" in ids:
        superseded = _superseded(sheet, dimensions, standing, observed | replaces)
        leave_out(superseded, "for an observation that another row updates", warning=True)
    if standing.all():
        return sheet
    if not standing.any():
        raise InputError("No observation is left once its ACTIONs are applied. Download the data.")
    kept = np.append(True, standing)
    return replace(sheet, codes=np.asfortranarray(sheet.codes[kept]), lines=sheet.lines[kept])
