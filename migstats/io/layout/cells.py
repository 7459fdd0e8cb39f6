"""From the cells of the records to flows, and to typed further columns."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import plural, some
from ...data import words
from ...numerics.arrays import Bools, Floats, Ints
from .. import numbers
from ..account import Account
from ..faults import DoubtfulDecimalError, FaultyFigureError, FaultyTableError
from ..sheet import Sheet, as_text
from .records import Options, Records

# Distinct values that are enough to show how numbers are written.
_SAMPLE = 50_000
# Of a cell that is refused, a message quotes this many characters.
_QUOTED = 60
# A float holds every whole number below this.
_EXACT_INTEGERS = 2**53
# A leading zero, or more digits than a float holds, shows a code.
_CODE = re.compile(r"0\d|\d{16,}$")


def _flagged(values: np.ndarray) -> str:
    """The first figure that has a flag after it, if there is one."""
    return next((x for x in values if isinstance(x, str) and numbers.is_flagged(x)), "")


def _listed(tally: Counter[str]) -> str:
    return some(f"{text!r} in {plural(n, 'cell')}" for text, n in tally.most_common())


def _proven_decimal(values: np.ndarray) -> str | None:
    """Figures with different decimal marks are a fault of the table that was found."""
    try:
        return numbers.proven_decimal(values)
    except InputError as error:
        raise FaultyTableError(str(error)) from None


class Cells:
    """The records' flows; NaN for marks, and for text that ``check`` will refuse if it is kept."""

    def __init__(self, sheet: Sheet, records: Records, options: Options, account: Account) -> None:
        self._sheet = sheet
        self._records = records
        self._account = account
        self._missing = options.missing
        # Each distinct value is read once: the other arrays are indexed by these codes.
        self._codes, distinct = sheet.factorize(records.cells)
        self._values = sheet.values[distinct]
        self.decimal = options.decimal or self._decimal()
        found = numbers.plain_numbers(self._values, self.decimal)
        self._plain = found is not None
        if found is None:
            found = numbers.to_numbers(self._values, self.decimal or ".")
        self._numbers = found
        self._declared = np.zeros(len(distinct), dtype=bool)
        for marks, meaning in ((options.missing, np.nan), (options.zero, 0.0)):
            if marks:
                marked = np.array([as_text(value) in marks for value in self._values], dtype=bool)
                marked |= np.isin(found, numbers.marked_numbers(marks)) & ~self._declared
                self._numbers[marked] = meaning
                self._declared[marked] = True
        self.flows: Floats = self._numbers[self._codes]

    def _decimal(self) -> str | None:
        """The decimal mark, or None if no figure depends on it."""
        values = self._values
        if len(values) > _SAMPLE and numbers.plain_numbers(values) is not None:
            values = values[:_SAMPLE]
        proven = _proven_decimal(values)
        if proven:
            return proven
        doubtful = numbers.doubtful(values)
        if not doubtful:
            return None

        # The whole numbers beside them, and the other columns of measures, must not disagree.
        verdicts = {numbers.likely_decimal(values, self._sheet.separator)}
        for name, codes in self._records.extras.items():
            if not words.says(words.CODE, name):
                verdicts.add(_proven_decimal(self._sheet.values[pd.unique(codes)[:_SAMPLE]]))
        marks = [mark for mark in verdicts if mark]
        if len(marks) != 1:
            first = next(k for k, value in enumerate(self._values) if numbers.doubtful([value]))
            place = self._records.place(int((self._codes == first).argmax()))
            raise DoubtfulDecimalError(
                f"{doubtful[0]!r} in {place} may have decimals or thousands, and the table does "
                "not settle it. Give decimal='.' or ','.",
                # Counts are whole, so the mark more likely separates thousands.
                {"decimal": "," if "." in doubtful[0] else "."},
            )
        value = numbers.to_numbers(doubtful[:1], marks[0])[0]
        self._account.add(f"{doubtful[0]!r} is read as {value:g}. If that is wrong, give decimal=.")
        self._account.arguments["decimal"] = marks[0]
        return marks[0]

    def unavailable(self) -> Bools:
        """Records with a mark that cannot mean zero."""
        marked = np.isnan(self._numbers)
        marked[marked] = [not numbers.is_ambiguous(as_text(x)) for x in self._values[marked]]
        return marked[self._codes]

    def _refuse(self, faulty: list[np.intp] | Ints, kept: Bools, fault: str, remedy: str) -> None:
        if len(faulty):
            record = int((np.isin(self._codes, faulty) & kept).argmax())
            text = as_text(self._values[self._codes[record]])[:_QUOTED]
            place = self._records.place(record)
            # One value throughout is a mark, where several are figures of another kind.
            mark = as_text(self._values[faulty[0]])
            best = {"missing": [*self._missing, mark]} if len(faulty) == 1 else None
            raise FaultyFigureError(f"{text!r} in {place} {fault} {remedy}", remedy, best)

    def check(self, kept: Bools, diagonal: Bools) -> None:
        """Refuse what is not a flow, and account for the marks."""
        used = np.bincount(self._codes[kept], minlength=len(self._values)) > 0
        unread = np.flatnonzero(used & ~np.isfinite(self._numbers))
        texts = {k: as_text(self._values[k]) for k in unread}
        undeclared = {k: text for k, text in texts.items() if not self._declared[k]}
        self._refuse(
            [k for k, text in undeclared.items() if not numbers.is_mark(text)],
            kept,
            "is not a number.",
            "Correct it, or name it in missing= or zero=; see also decimal=.",
        )
        self._refuse(
            np.flatnonzero(used & (self._numbers < 0)),
            kept,
            "is negative.",
            "This looks like net migration, and the models need gross flows. If it marks a "
            "suppressed cell, name it in missing=.",
        )
        if not np.isfinite(self._numbers[used]).any():
            raise InputError(
                "It has no figure for any flow. Check flow=, or recalculate the workbook."
            )
        self._report_errors({k: x for k, x in undeclared.items() if numbers.is_error(x)}, kept)
        self._report_marks(texts, kept & ~diagonal)
        if not self._plain:
            flagged = _flagged(self._values[used])
            if flagged:
                self._account.add(f"Flags after figures are dropped, as in {flagged!r}.")

    def report_diagonal(self, diagonal: Bools) -> None:
        """Text on a matrix's diagonal is never refused, though it may be a mistyped figure."""
        unread = self._codes[diagonal & np.isnan(self.flows)]
        tally = Counter(as_text(value)[:_QUOTED] for value in self._values[unread])
        del tally[""]
        if tally:
            self._account.add(f"Read as unknown on the diagonal: {_listed(tally)}.")

    def _report_errors(self, errors: dict[np.intp, str], kept: Bools) -> None:
        if errors:
            faulty = np.isin(self._codes, list(errors)) & kept
            self._account.add(
                f"Read as unknown: {plural(int(faulty.sum()), 'cell')} in error or never "
                f"calculated, the first in {self._records.place(int(faulty.argmax()))}. Correct "
                f"and recalculate the workbook, or give missing={list(errors.values())}.",
                warning=True,
            )

    def _report_marks(self, marks: dict[np.intp, str], moves: Bools) -> None:
        """Only marks for moves are counted, since tables often leave the diagonal blank."""
        n_cells = np.bincount(self._codes[moves], minlength=len(self._values))
        unavailable: Counter[str] = Counter()
        ambiguous: Counter[str] = Counter()
        for k, text in marks.items():
            if n_cells[k]:
                may_be_zero = numbers.is_ambiguous(text) and not self._declared[k]
                tally = ambiguous if may_be_zero else unavailable
                tally[text] += int(n_cells[k])
        if unavailable:
            self._account.add(f"Unavailable or suppressed, and so unknown: {_listed(unavailable)}.")
        if any(map(numbers.is_suppressed, unavailable)):
            self._account.add(
                "Suppressed counts can be filled by migstats.fill_suppressed, or by the report's "
                "--hidden-below."
            )
        if ambiguous:
            self._account.add(
                f"Read as unknown: {_listed(ambiguous)}. If that means no moves, give "
                f"zero={[*ambiguous]}; if not, missing=.",
                warning=True,
            )

    def further_column(self, name: str, codes: Ints) -> np.ndarray | pd.Index:
        """Numbers if that is plainly what the cells are; codes and anything else stay text."""
        local, distinct = pd.factorize(codes)
        values = self._sheet.values[distinct]
        found = None if words.says(words.CODE, name) else self._further_numbers(values)
        if found is None:
            texts = [as_text(value) for value in values]
            # Only in a text file can the name of an error be what someone typed.
            if not self._sheet.separator:
                texts = ["" if numbers.is_error(text) else text for text in texts]
            return pd.Index([text or None for text in texts]).take(local)
        if (np.abs(found) < _EXACT_INTEGERS).all() and (found % 1 == 0).all():
            return found.astype(np.int64)[local]
        return found[local]

    def _further_decimal(self, sample: np.ndarray) -> str | None:
        """The decimal mark of a further column, or None if its numbers cannot be read safely."""
        try:
            decimal = numbers.proven_decimal(sample) or self.decimal
        except InputError:
            return None
        if decimal:
            return decimal
        doubtful = numbers.doubtful(sample)
        if not doubtful:
            return "."
        separator = self._sheet.separator
        likely = numbers.likely_decimal(sample, separator)
        if likely is None and separator in numbers.POINT_SEPARATORS and "." in doubtful[0]:
            return "."
        return likely

    def _further_numbers(self, values: np.ndarray) -> Floats | None:
        sample = values[:_SAMPLE]
        if any(isinstance(value, str) and _CODE.match(value) for value in sample):
            return None
        decimal = self._further_decimal(sample)
        if decimal is None:
            return None
        found = numbers.plain_numbers(values, decimal)
        if found is not None:
            return found
        found = numbers.to_numbers(values, decimal)
        unread = [as_text(value) for value in values[np.isnan(found)]]
        # Outside the flows, 12b is more likely a label than a figure with a flag.
        if _flagged(sample) or len(unread) == len(found) or not all(map(numbers.is_mark, unread)):
            return None
        return found
