"""From the cells of the records to flows, and to typed further columns."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import plural, some
from ...numerics.arrays import Bools, Floats, Ints
from .. import numbers, words
from ..account import Account
from ..sheet import Sheet, as_text
from .records import Options, Records

_SAMPLE = 50_000


class Cells:
    """The records' flows; NaN for marks, and for text that ``check`` will refuse if it is kept."""

    def __init__(self, sheet: Sheet, records: Records, options: Options, account: Account) -> None:
        self._sheet = sheet
        self._records = records
        self._account = account
        self._codes, distinct = sheet.factorize(records.cells)
        self._values = sheet.values[distinct]
        self.decimal = options.decimal or self._decimal()
        found = numbers.plain_numbers(self._values) if self.decimal != "," else None
        self._plain = found is not None
        if found is None:
            found = numbers.to_numbers(self._values, self.decimal or ".")
        self._numbers = found
        self._declared = np.zeros(len(distinct), dtype=bool)
        for marks, meaning in ((options.missing, np.nan), (options.zero, 0.0)):
            if marks:
                marked = np.array([as_text(value) in marks for value in self._values], dtype=bool)
                self._numbers[marked] = meaning
                self._declared[marked] = True
        self.flows: Floats = self._numbers[self._codes]

    def _decimal(self) -> str | None:
        sheet = self._sheet
        records = self._records
        many = len(self._values) > _SAMPLE and numbers.plain_numbers(self._values) is not None
        own = self._values[:_SAMPLE] if many else self._values
        decimal = numbers.proven_decimal(own)
        if decimal or not (either := numbers.doubtful(own)):
            return decimal
        decimal = numbers.likely_decimal(own, sheet.separator)
        measures = (x for name, x in records.extras.items() if not words.says(words.CODE, name))
        samples = (sheet.values[pd.unique(codes)[:_SAMPLE]] for codes in measures)
        proofs = set(map(numbers.proven_decimal, samples))
        verdicts = ({decimal} | proofs) - {None}
        if len(verdicts) != 1:
            first = next(k for k, value in enumerate(self._values) if numbers.doubtful([value]))
            raise InputError(
                f"{either[0]!r} in {records.place(int((self._codes == first).argmax()))} may have "
                "decimals or thousands, and the table does not settle it. Give decimal='.' or ','."
            )
        decimal = verdicts.pop()
        value = numbers.to_numbers(either[:1], str(decimal))[0]
        self._account.add(f"{either[0]!r} is read as {value:g}. If that is wrong, give decimal=.")
        return decimal

    def unavailable(self) -> Bools:
        """Records with a mark that cannot mean zero."""
        marked = np.isnan(self._numbers)
        marked[marked] = [not numbers.is_ambiguous(as_text(x)) for x in self._values[marked]]
        return marked[self._codes]

    def _refuse(self, faulty: list[np.intp] | Ints, kept: Bools, fault: str) -> None:
        if len(faulty):
            record = int((np.isin(self._codes, faulty) & kept).argmax())
            text = as_text(self._values[self._codes[record]])[:60]
            raise InputError(f"{text!r} in {self._records.place(record)} {fault}")

    def check(self, kept: Bools, diagonal: Bools) -> None:
        """Refuse what is not a flow, and account for the marks."""
        used = np.bincount(self._codes[kept], minlength=len(self._values)) > 0
        unread = np.flatnonzero(used & ~np.isfinite(self._numbers))
        texts = {k: as_text(self._values[k]) for k in unread}
        self._refuse(
            [k for k, x in texts.items() if not (numbers.is_mark(x) or self._declared[k])], kept,
            "is not a number. Correct it, or name it in missing= or zero=; see also decimal=.",
        )  # fmt: skip
        self._refuse(
            np.flatnonzero(used & (self._numbers < 0)), kept,
            "is negative. This looks like net migration, and the models need gross flows. If it "
            "marks a suppressed cell, name it in missing=.",
        )  # fmt: skip
        if not np.isfinite(self._numbers[used]).any():
            raise InputError(
                "It has no figure for any flow. Check flow=, or recalculate the workbook."
            )
        errors = [k for k, x in texts.items() if numbers.is_error(x) and not self._declared[k]]
        if errors:
            faulty = np.isin(self._codes, errors) & kept
            self._account.add(
                f"Read as unknown: {plural(int(faulty.sum()), 'cell')} in error or never "
                f"calculated, the first in {self._records.place(int(faulty.argmax()))}. Correct "
                f"and recalculate the workbook, or give missing={[texts[k] for k in errors]}.",
                warning=True,
            )
        moves = np.bincount(self._codes[kept & ~diagonal], minlength=len(self._values))
        for ambiguous in (False, True):
            tally: Counter[str] = Counter()
            for k, text in texts.items():
                if moves[k] and ambiguous == (numbers.is_ambiguous(text) and not self._declared[k]):
                    tally[text] += int(moves[k])
            listed = some(f"{text!r} in {plural(n, 'cell')}" for text, n in tally.most_common())
            if tally and ambiguous:
                self._account.add(
                    f"Read as unknown: {listed}. If that means no moves, give zero={[*tally]}; if "
                    "not, missing=.",
                    warning=True,
                )
            elif tally:
                self._account.add(f"Unavailable or suppressed, and so unknown: {listed}.")
        written = self._values[:0] if self._plain else self._values[used]
        flagged = [x for x in written if isinstance(x, str) and numbers.is_flagged(x)]
        if flagged:
            self._account.add(f"Flags after figures are dropped, as in {flagged[0]!r}.")

    def further_column(self, name: str, codes: Ints) -> np.ndarray | pd.Index:
        """Numbers if that is plainly what the cells are; codes and anything else stay text."""
        local, distinct = pd.factorize(codes)
        values = self._sheet.values[distinct]
        separator = self._sheet.separator
        found = None if words.says(words.CODE, name) else self._further_numbers(values, separator)
        if found is None:
            texts = [as_text(value) for value in values]
            # Only in a text file can the name of an error be what someone typed.
            texts = [x if separator or not numbers.is_error(x) else "" for x in texts]
            return pd.Index([text or None for text in texts]).take(local)
        whole = (np.abs(found) < 2**53).all() and (found % 1 == 0).all()
        return (found.astype(np.int64) if whole else found)[local]

    def _further_numbers(self, values: np.ndarray, separator: str) -> Floats | None:
        sample = values[:_SAMPLE]
        if any(isinstance(x, str) and re.match(r"0\d|\d{16,}$", x) for x in sample):
            return None
        try:
            decimal = numbers.proven_decimal(sample) or self.decimal
        except ValueError:
            return None
        if decimal is None and (either := numbers.doubtful(sample)):
            usual = "." if separator in (",", "\t") and either[0][-4] == "." else None
            decimal = numbers.likely_decimal(sample, separator) or usual
            if decimal is None:
                return None
        if decimal != "," and (found := numbers.plain_numbers(values)) is not None:
            return found
        found = numbers.to_numbers(values, decimal or ".")
        rest = [as_text(value) for value in values[np.isnan(found)]]
        flagged = any(numbers.is_flagged(x) for x in sample if isinstance(x, str))
        if flagged or len(rest) == len(found) or not all(map(numbers.is_mark, rest)):
            return None
        return found
