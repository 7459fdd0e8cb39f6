"""Comparing one label's figures with the sum of the others', over all the records."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._support.messages import quote
from ...numerics.arrays import Bools, Floats, Ints
from ..account import Account
from .records import Labelled
from .sums import AGREEING, LARGE_COUNT, ROUNDING_SAMPLE, exact_bits, rounding_unit

# Offices round each figure by itself, so n figures may be off by this many units times sqrt(n).
_SLACK_UNITS = 0.75
# A line is near a sum if it is so in this share of the places, and overall.
_MOSTLY = 0.7
# A line this close to the sum of the others is dropped, given this many bits against chance.
_TOTAL_TOLERANCE = 0.02
_LEAST_BITS = 9
# A line this close is kept, with a warning.
_DOUBTFUL_TOLERANCE = 0.06
# A file may have a total of its own name for each zone.
_MOST_CHECKED = 5
# In fewer places, leaving out some zone could make a total agree by chance.
_LEAST_PLACES = 5
# Of several totals, one that is under this share of all the cells is a subtotal.
_WHOLE_SHARE = 0.9


class _Comparison(NamedTuple):
    """A total's records, and for each the sum of its parts, and whether any of them is unknown."""

    records: Ints
    given: Floats
    added: Floats
    incomplete: Bools
    agree: Bools


@dataclass(frozen=True)
class Margin:
    """Sums across one axis. ``lines`` numbers each record's combination of the other axes."""

    axis: Labelled
    lines: Ints
    flows: Floats
    diagonal: Bools

    def _sum(self, chosen: Bools, values: Floats | Bools) -> Floats:
        weights = np.nan_to_num(values[chosen].astype(float))
        return np.bincount(self.lines[chosen], weights, self.lines.max() + 1).astype(float)

    def _compare(self, name: str, parts: Bools, within: Bools) -> _Comparison:
        records = np.flatnonzero(self.axis.among({name}) & within & ~np.isnan(self.flows))
        lines = self.lines[records]
        given = self.flows[records]
        # A total may or may not count those who stay.
        added = self._sum(parts, self.flows)[lines]
        moves = self._sum(parts & ~self.diagonal, self.flows)[lines]
        incomplete = self._sum(parts & ~self.diagonal, np.isnan(self.flows))[lines] > 0
        n_figures = self._sum(parts, parts)[lines] + 1
        unit = rounding_unit(self.flows[parts][:ROUNDING_SAMPLE])
        slack = _SLACK_UNITS * unit * np.sqrt(n_figures)
        close = (np.abs(given - added) <= slack) | (np.abs(given - moves) <= slack)
        agree = close | (incomplete & (given >= moves))
        return _Comparison(records, given, added, incomplete, agree)

    def _if_near(
        self, name: str, kept: Bools, one_sided: bool, tolerance: float
    ) -> _Comparison | None:
        """The comparison of a line with the sum of the others, if they are within a share."""
        parts = kept & ~self.axis.among({name})
        least_parts = 2 if one_sided else 3
        if len(self.axis.used(parts)) < least_parts:
            return None
        found = self._compare(name, parts, kept)
        given = found.given[~found.incomplete]
        added = found.added[~found.incomplete]
        if np.count_nonzero(found.added) < 3 or np.count_nonzero(added) < 2:
            return None
        near = (
            found.agree[found.incomplete].all()
            and np.isclose(given, added, rtol=tolerance).mean() >= _MOSTLY
            and np.isclose(given.sum(), added.sum(), rtol=tolerance)
        )
        return found if near else None

    def is_nearly_total(self, name: str, kept: Bools, one_sided: bool) -> bool:
        return self._if_near(name, kept, one_sided, _DOUBTFUL_TOLERANCE) is not None

    def is_total(self, name: str, kept: Bools, one_sided: bool) -> bool:
        """Whether a line is the sum of the others, as a country above its regions is.

        A label that both ends have is more likely a zone, and needs more proof.
        """
        found = self._if_near(name, kept, one_sided, _TOTAL_TOLERANCE)
        if found is None:
            return False
        given = found.given[~found.incomplete]
        if exact_bits(given, min(rounding_unit(given), 1)) < _LEAST_BITS:
            return False
        return one_sided or bool(found.agree.mean() >= AGREEING and given.mean() >= LARGE_COUNT)

    def _label_of_size(self, size: float, parts: Bools) -> str:
        sizes = np.bincount(self.axis.codes[parts], np.nan_to_num(self.flows[parts]))
        return self.axis.names[np.abs(sizes - size).argmin()]

    def check(
        self,
        totals: list[str],
        parts: Bools,
        within: Bools,
        unsure: Bools,
        place: Callable[[int], str],
        account: Account,
    ) -> None:
        """Say that one of the totals agrees with the parts, or else warn of the first that differs.

        Only their records ``within`` are compared. They may or may not include those ``unsure``.
        """
        faults = []
        for name in totals[:_MOST_CHECKED]:
            records, given, added, _, agree = self._compare(name, parts, within)
            if not len(records):
                continue
            if not agree.all():
                agree |= self._compare(name, parts | unsure, within).agree
            if agree.all():
                account.add(f"The total {quote(name)} agrees with the cells.")
                return
            if len(records) >= _LEAST_PLACES and agree.mean() < 0.5:
                # The total may leave out a zone, as a country's does its territories.
                apart = self._label_of_size((added - given).sum(), parts)
                if self._compare(name, parts & ~self.axis.among({apart}), within).agree.all():
                    account.add(
                        f"The total {quote(name)} agrees with the cells without {quote(apart)}."
                    )
                    return
            if len(totals) == 1 or given.sum() > _WHOLE_SHARE * added.sum():
                k = agree.argmin()
                faults.append(
                    f"The total {quote(name)} differs from the cells in {np.sum(~agree):,} of "
                    f"{len(records):,} places: {place(records[k])} has {given[k]:,.10g} and they "
                    f"add up to {added[k]:,.10g}. Look for a lost, mistyped or subtotal line."
                )
        if faults:
            account.add(faults[0], warning=True)
