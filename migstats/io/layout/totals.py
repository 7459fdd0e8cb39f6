"""Recognising totals, and checking them against the cells.

A label is left out as a total if its name or the file says so, if its figures are the sum of other
labels' (``sums``), or if it is the largest zone and all but equals the rest together (``margins``).
A zone that only the figures condemn goes with a warning, and weaker evidence gives only a warning.
"""

from __future__ import annotations

import re

import numpy as np

from ..._support.errors import InputError
from ..._support.messages import names, plural, quote
from ...data import words
from ...numerics.arrays import Bools, Floats, Ints
from ..account import Account
from .axes import combination_key
from .margins import Margin
from .records import Labelled, Options, Records
from .sums import Sum, SumSearch

# The axes are the two ends, then any periods, then the groups.
_ENDS = (0, 1)
_TIME = 2
# Sums are looked for in the fullest lines only, so that a large file costs little more.
_SEARCHED_CELLS = 400_000
_LEAST_LINES = 50
_MOST_LINES = 600
# A total is half of all the figures along its axis, or a third if there are subtotals too.
_LEAST_SHARE = 0.3
# With this share, a name such as "All" is proof enough.
_ABOUT_HALF = 0.45
# Rounding and added noise may put a declared total this far from what its parts require.
_DECLARED_TOLERANCE = 0.05
_LISTED_CLAUSES = 3
_YEAR = re.compile(r"[12]\d{3}")
_WHOLE_GROUP = re.compile(
    r"(both|all|tous|toutes|todos|todas|ambos|alle|beide|les deux)( (les|los|las))? "
    r"(sexe?s|sexos|genders|geschlechter|ages?|age groups|edades|altersgruppen|persons|people)"
)


def _clauses(texts: list[str]) -> str:
    listed = "; ".join(texts[:_LISTED_CLAUSES])
    if len(texts) > _LISTED_CLAUSES:
        listed += f"; and {len(texts) - _LISTED_CLAUSES} more"
    return listed


class Totals:
    """Finds the totals on every axis: the two ends, the periods and the further labels.

    A *line* along axis ``k`` is the records that differ in that axis alone.
    """

    def __init__(
        self,
        records: Records,
        further: dict[str, Labelled],
        flows: Floats,
        diagonal: Bools,
        account: Account,
    ) -> None:
        self._records = records
        self._flows = flows
        self._diagonal = diagonal
        self._account = account
        self._main = records.main_axes
        self._axes = [*self._main, *further.values()]
        # What a message adds to a label, to say which axis it is on.
        self._where = [""] * len(self._main) + [f" in column {quote(x)}" for x in further]
        main_names = [*words.ENDS, "time"][: len(self._main)]
        self._declared = [records.declared.get(name, {}) for name in (*main_names, *further)]
        # A region is the same region at the other end.
        self._declared[:_TIME] = [self._declared[1 - k] | self._declared[k] for k in _ENDS]
        self._found: list[list[str]] = [[] for _ in self._axes]
        # Subtotals are checked as they are found; these are checked against all the cells.
        self._grand: list[list[str]] = [[] for _ in self._axes]
        self._doubts: dict[str, str] = {}
        # Zones that only the figures show to be totals, and those that lie outside the totals.
        self._unnamed: list[str] = []
        self._outside: list[str] = []
        self._kept = np.ones(len(flows), dtype=bool)
        # The flows that are still kept, with 0 for the rest and for the unknown.
        self._sizes = np.fmax(flows, 0)

    def drop(self, kept: Bools, options: Options) -> Bools:
        """The records that are not totals."""
        given = options.totals
        self._set_aside(~kept)
        absent = set(given or []).difference(*(axis.names for axis in self._axes))
        if absent:
            raise InputError(
                f"totals= names {names(sorted(absent))}, which the file does not have. "
                "Spell it as the file does, or leave it out."
            )
        for k in range(len(self._axes)):
            self._grand[k] = self._named(k, given)
            self._leave_out(k, self._grand[k])
        if given is None:
            for k in reversed(range(len(_ENDS), len(self._axes))):
                self._search_labels(k)
            for k in _ENDS:
                self._search_zones(k, drop_outside=options.unmatched != "keep")
            for k in _ENDS:
                self._try_largest_zone(k)
            for k in range(len(self._axes)):
                self._drop_declared(k)
            # These come last, since their figures may show which lines are outside the zones.
            for k in _ENDS:
                likely = self._records.likely_totals
                self._leave_out(k, [label for label in self._axes[k].names if label in likely])
            self._record_argument()
        self._report()
        return self._kept

    def check(self, kept: Bools, unsure: Bools) -> None:
        """``unsure`` are records left out that a total may or may not include."""
        for k, totals in enumerate(self._grand):
            if not totals:
                continue
            parts = kept & ~self._axes[k].among(totals)
            # A total is compared only where its labels on the other axes are kept.
            within = parts | ~kept
            for axis in self._other_axes(k):
                within &= axis.among(set(axis.used(kept)))
            self._margin(k).check(totals, parts, within, unsure, self._records.place, self._account)

    def _other_axes(self, k: int) -> list[Labelled]:
        return self._axes[:k] + self._axes[k + 1 :]

    def _is_group(self, k: int) -> bool:
        return k >= len(self._main)

    def _margin(self, k: int) -> Margin:
        lines, _ = combination_key(self._other_axes(k))
        return Margin(self._axes[k], lines, self._flows, self._diagonal)

    def _named(self, k: int, given: list[str] | None) -> list[str]:
        """The labels that the user, or else their own words, call totals."""
        labels = self._axes[k].names
        if given is not None:
            return [label for label in labels if label in given]
        found = [label for label in labels if words.says(words.TOTAL, label)]
        if k in _ENDS:
            return found + [x for x in labels if x in self._records.total_codes and x not in found]
        if not self._is_group(k):
            return found
        found += [x for x in labels if _WHOLE_GROUP.fullmatch(words.plain(x)) or x.lower() == "all"]
        if found and len(labels) - len(found) < 2:
            # Beside Women alone, the total is all that the file says of men.
            text = f"{names(found)}{self._where[k]} is kept, since its parts are not all there"
            self._account.add(f"{text}: do not add the groups. totals= drops it.", warning=True)
            return []
        return found

    def _leave_out(self, k: int, labels: list[str]) -> None:
        labels = [label for label in labels if label not in self._found[k]]
        if not labels:
            return
        self._found[k] += labels
        totals = self._kept & self._axes[k].among(set(labels))
        if self._is_group(k):
            # Some pairs or periods may have a total and no breakdown.
            key, size = combination_key(self._main)
            has_parts = np.zeros(size, dtype=bool)
            has_parts[key[self._kept & ~totals]] = True
            alone = totals & ~has_parts[key] & (self._flows > 0)
            if alone.any():
                totals &= ~alone
                self._account.add(
                    f"{names(labels)}{self._where[k]} is kept in {plural(int(alone.sum()), 'row')}"
                    f" with no parts, the first in {self._records.place(int(alone.argmax()))}."
                )
        self._set_aside(totals)

    def _set_aside(self, chosen: Bools) -> None:
        self._kept[chosen] = False
        self._sizes[chosen] = 0

    def _fullest_lines(self, k: int) -> tuple[Ints, Ints, int]:
        """The kept records of the fullest lines, the line of each, and the number of lines."""
        line_of, size = combination_key(self._other_axes(k))
        sizes = np.bincount(line_of, self._sizes, size)
        affordable = _SEARCHED_CELLS // len(self._axes[k].names)
        most = min(max(affordable, _LEAST_LINES), _MOST_LINES)
        lines = np.flatnonzero(sizes)
        if len(lines) > most:
            lines = lines[np.argpartition(-sizes[lines], most)[:most]]
        position: Ints = np.full(size, -1, dtype=np.int32)
        position[lines] = np.arange(len(lines))
        # Backwards, so that of repeated records the first is the one that stays.
        records = np.flatnonzero((position >= 0)[line_of] & self._kept)[::-1]
        return records, position[line_of[records]], len(lines)

    def _search(self, k: int) -> SumSearch:
        """The fullest lines as a table, with a column for each label."""
        axis = self._axes[k]
        records, rows, n_rows = self._fullest_lines(k)
        columns = axis.codes[records]
        flows = self._flows[records]
        values = np.zeros((n_rows, len(axis.names)))
        values[rows, columns] = np.where(np.isfinite(flows) & (flows >= 0), flows, np.nan)
        present = np.zeros(values.shape, dtype=bool)
        present[rows, columns] = True
        own = np.full(n_rows, -1)
        two_sided = None
        if k in _ENDS:
            other = self._axes[1 - k]
            column_of = {name: j for j, name in enumerate(axis.names)}
            same_zone = np.array([column_of.get(name, -1) for name in other.names])
            own[rows] = same_zone[other.codes[records]]
            two_sided = np.isin(np.arange(len(column_of)), same_zone)
        return SumSearch(values, present, axis.names, own, two_sided)

    def _settle(self, k: int, sums: list[Sum]) -> list[Sum]:
        """Leave out the sums that are sure, and return them. The others become doubts."""
        labels = self._axes[k].names
        sure = []
        clauses = []
        for found in sums:
            label = labels[found.total]
            name = f"{quote(label)}{self._where[k]}"
            parts = names([labels[j] for j in sorted(found.parts)], 3)
            if not found.sure:
                self._doubts[label] = f"{name} may be the sum of {parts}"
                continue
            if found.misses and k in _ENDS:
                text = f"The total {name} differs from {parts} in {plural(found.misses, 'place')}"
                self._account.add(f"{text}. Look for a mistyped figure.", warning=True)
            sure.append(found)
            clauses.append(f"{quote(label)} is the sum of {parts}")
        if sure:
            self._account.add(f"By the figures{self._where[k]}, {_clauses(clauses[::-1])}.")
            self._leave_out(k, [labels[found.total] for found in sure])
        return sure

    def _search_labels(self, k: int) -> None:
        """Look for sums among periods or groups."""
        axis = self._axes[k]
        are_years = k == _TIME and not self._is_group(k) and all(map(_YEAR.fullmatch, axis.names))
        if len(axis.names) < 3 or are_years:
            return
        sure = self._settle(k, self._search(k).sums())
        if sure and len(sure[-1].parts) == len(axis.used(self._kept)):
            self._grand[k].append(axis.names[sure[-1].total])

    def _search_zones(self, k: int, drop_outside: bool) -> None:
        labels = self._axes[k].names
        if len(labels) < 3:
            return
        search = self._search(k)
        sure = self._settle(k, search.sums())
        if not sure:
            return
        # A region is the same region at the other end.
        regions = [labels[found.total] for found in sure]
        self._unnamed += regions
        self._leave_out(1 - k, [label for label in regions if label in self._axes[1 - k].names])
        if drop_outside:
            self._drop_outside(k, sure)

        # A file with some sums may have others, which the figures cannot prove.
        used = set(self._axes[k].used(self._kept))
        left = np.flatnonzero([label in used for label in labels])
        for j in search.upper_level(sure[-1], left):
            self._doubts.setdefault(labels[j], f"{quote(labels[j])} may be a subtotal")
        for one, other in search.duplicates(left):
            self._doubts[labels[one]] = (
                f"{quote(labels[one])} has the figures of {quote(labels[other])}, as a region has "
                "those of its only district"
            )

    def _drop_outside(self, k: int, sure: list[Sum]) -> None:
        """Lines such as "Abroad", which stand between the total of the zones and a larger one."""
        axis = self._axes[k]
        zones = set(self._axes[1 - k].names)
        parts = [{axis.names[j] for j in found.parts} for found in sure]
        largest = parts[-1]
        if largest - zones and (largest & zones) in parts:
            outside = [label for label in axis.used(self._kept) if label not in zones]
            self._set_aside(axis.among(outside))
            self._outside += outside
            self._account.add(
                f"Left out: {names(outside)}, only as {words.ENDS[k]}s and outside the total of "
                "the zones. unmatched='keep' keeps them."
            )

    def _try_largest_zone(self, k: int) -> None:
        """A country above its regions may include a little that none of them does."""
        axis = self._axes[k]
        other = self._axes[1 - k]
        sizes = np.bincount(axis.codes, self._sizes)
        name = axis.names[sizes.argmax()]
        if not sizes.max() >= _LEAST_SHARE * sizes.sum() > 0:
            return
        margin = self._margin(k)
        one_sided = name not in other.names
        with_stayers = self._kept & ~other.among({name})
        readings = (with_stayers, with_stayers & ~self._diagonal)
        by_name = words.says(words.MAYBE_TOTAL, name) and sizes.max() >= _ABOUT_HALF * sizes.sum()
        if by_name or any(margin.is_total(name, kept, one_sided) for kept in readings):
            self._grand[k].append(name)
            self._unnamed.append(name)
            self._leave_out(k, [name])
        elif any(margin.is_nearly_total(name, kept, one_sided) for kept in readings):
            self._doubts[name] = f"{name!r} is kept as a zone, but is nearly the sum of the others"

    def _by_line(self, lines: Ints, size: int, records: Bools, combine: np.ufunc) -> Floats:
        found = np.zeros(size)
        combine.at(found, lines[records], self._sizes[records])
        return found

    def _drop_declared(self, k: int) -> None:
        """PC-Axis names its totals, but in the same way may name a label that is only a default."""
        axis = self._axes[k]
        used = axis.used(self._kept) if self._declared[k] else []
        totals = [label for label in self._declared[k] if label in used]
        if not totals or len(used) < 2:
            return
        lines, size = combination_key(self._other_axes(k))
        # Moves within a region may or may not be in its figures, so they prove nothing.
        compared = self._kept & np.isfinite(self._flows)
        if k in _ENDS:
            compared &= ~self._axes[1 - k].among(self._declared[k])
        accepted = []
        for label in totals:
            parts = set(self._declared[k][label] or used) - {label}
            if not parts.intersection(axis.names):
                continue
            own = compared & axis.among({label})
            rivals = compared & axis.among(parts) & np.isin(lines, lines[own])
            largest = self._by_line(lines, size, rivals, np.maximum)
            excess = np.fmax(largest - self._by_line(lines, size, own, np.add), 0)
            name = f"{quote(label)}{self._where[k]}"
            if excess.sum() > _DECLARED_TOLERANCE * largest.sum():
                self._doubts[label] = f"{name} is smaller than its parts, but may be their total"
            elif len(parts.intersection(axis.names)) < 2 and self._is_group(k):
                self._doubts[label] = f"{name} is declared a total, but its parts are not all there"
            else:
                accepted.append(label)
        if accepted:
            self._account.add(f"The file declares as totals{self._where[k]}: {names(accepted)}.")
            self._grand[k] += [label for label in accepted if not self._declared[k][label]]
            self._leave_out(k, accepted)

    def _record_argument(self) -> None:
        """totals= drops a label from every axis, so it cannot repeat one that is also kept."""
        dropped = [label for labels in (*self._found, self._outside) for label in labels]
        for axis, found in zip(self._axes, self._found, strict=True):
            if set(axis.names).intersection(dropped).difference(found, self._outside):
                return
        self._account.arguments["totals"] = list(dict.fromkeys(dropped))

    def _is_called_total(self, label: str) -> bool:
        declared = any(label in self._declared[k] for k in _ENDS)
        return declared or label in self._records.likely_totals or words.may_be_total(label)

    def _report(self) -> None:
        by_column: dict[str, list[str]] = {}
        for where, labels in zip(self._where, self._found, strict=True):
            by_column.setdefault(where, []).extend(labels)
        for where, labels in by_column.items():
            if labels:
                self._account.add(f"Left out as totals{where}: {names(dict.fromkeys(labels))}.")
        found = list(dict.fromkeys(label for labels in self._found for label in labels))
        unnamed = [x for x in dict.fromkeys(self._unnamed) if not self._is_called_total(x)]
        if unnamed:
            self._account.choices.append("totals")
            self._account.add(
                f"Only the figures say that {names(unnamed)} must be left out, as the sum of other "
                f"zones. Settle it with totals={found} to drop, or "
                f"totals={[x for x in found if x not in unnamed]} to keep.",
                warning=True,
            )
        doubts = {label: text for label, text in self._doubts.items() if label not in found}
        if doubts:
            self._account.add(
                f"{_clauses([*doubts.values()])}. If so, moves are counted twice. Settle "
                f"it with totals={[*found, *doubts]} to drop, or totals={found} to keep.",
                warning=True,
            )
