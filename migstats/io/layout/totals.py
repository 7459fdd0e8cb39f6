"""Recognising totals, and checking them against the cells."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ..._support.errors import InputError
from ..._support.messages import names, plural, quote
from ...numerics.arrays import Bools, Floats, Ints
from .. import words
from ..account import Account
from .axes import combined, main_axes
from .records import Labelled, Options, Records
from .sums import Sum, SumSearch, exact_bits, rounding_unit

_AGREEING = 0.9
_TOTAL_SHARE = 0.02
_DOUBTFUL_SHARE = 0.06
# A file may have a total of its own name for each zone.
_MOST_CHECKED = 5
# Sums are looked for in the fullest lines only, so that a large file costs little more.
_LINES = 600
_SEARCHED_CELLS = 400_000
_LEAST_BITS = 9
_WHOLE_GROUP = re.compile(
    r"(both|all|tous|toutes|todos|todas|ambos|alle|beide|les deux)( (les|los|las))? "
    r"(sexe?s|sexos|genders|geschlechter|ages?|age groups|edades|altersgruppen|persons|people)"
)


@dataclass(frozen=True)
class _Sums:
    """Sums across one axis: ``slots`` numbers the combinations of the others."""

    axis: Labelled
    slots: Ints
    flows: Floats
    diagonal: Bools

    def over(self, chosen: Bools, values: Floats | Bools | None = None) -> Floats:
        weights = np.nan_to_num((self.flows if values is None else values)[chosen].astype(float))
        return np.bincount(self.slots[chosen], weights, self.slots.max() + 1).astype(float)

    def compare(self, name: str, parts: Bools, within: Bools) -> tuple[Ints, Floats, Bools]:
        """The total's records, the sums of their parts, and which of them agree."""
        own = np.flatnonzero(self.axis.among({name}) & within & ~np.isnan(self.flows))
        at = self.slots[own]
        given = self.flows[own]
        full, moves = (self.over(chosen)[at] for chosen in (parts, parts & ~self.diagonal))
        unknown = self.over(parts & ~self.diagonal, np.isnan(self.flows))[at] > 0
        # Offices round each figure by itself.
        unit = rounding_unit(self.flows[parts][:100_000])
        slack = 0.75 * unit * np.sqrt(self.over(parts, np.ones(len(parts)))[at] + 1)
        close = (np.abs(given - full) <= slack) | (np.abs(given - moves) <= slack)
        return own, full, close | (unknown & (given >= moves))


def _unnamed_total(sums: _Sums, name: str, kept: Bools, one_sided: bool, share: float) -> bool:
    """Whether a line is the sum of the others within a share, as a country above its regions is."""
    parts = kept & ~sums.axis.among({name})
    if len(sums.axis.used(parts)) < (2 if one_sided else 3):
        return False
    own, full, agree = sums.compare(name, parts, kept)
    unknown = sums.over(parts & ~sums.diagonal, np.isnan(sums.flows))[sums.slots[own]] > 0
    given = sums.flows[own][~unknown]
    known = full[~unknown]
    if np.count_nonzero(full) < 3 or np.count_nonzero(known) < 2 or not agree[unknown].all():
        return False
    alike = np.isclose(given, known, share).mean() >= 0.7
    close = alike and np.isclose(given.sum(), known.sum(), share)
    if share > _TOTAL_SHARE or not close:
        return bool(close)
    telling = exact_bits(given, min(rounding_unit(given), 1)) >= _LEAST_BITS
    return bool(telling and (one_sided or (agree.mean() >= _AGREEING and given.mean() >= 20)))


def _check(
    sums: _Sums,
    found: list[str],
    kept: Bools,
    within: Bools,
    unsure: Bools,
    records: Records,
    account: Account,
) -> None:
    faults = []
    for name in found[:_MOST_CHECKED]:
        own, full, agree = sums.compare(name, kept, within)
        remark = ""
        if not agree.all():
            agree |= sums.compare(name, kept | unsure, within)[2]
        if len(own) > 4 and agree.mean() < 0.5:
            # The total may leave out a zone, as a country's does its territories.
            sizes = np.bincount(sums.axis.codes[kept], np.nan_to_num(sums.flows[kept]))
            apart = sums.axis.names[np.abs(sizes - (full - sums.flows[own]).sum()).argmin()]
            without = sums.compare(name, kept & ~sums.axis.among({apart}), within)[2]
            if without.all():
                agree = without
                remark = f" without {quote(apart)}"
        if len(own) and agree.all():
            account.add(f"The total {quote(name)} agrees with the cells{remark}.")
            return
        # Several totals that each fall well short are subtotals, which claim nothing of the whole.
        if len(own) and (len(found) == 1 or sums.flows[own].sum() > 0.9 * full.sum()):
            k = agree.argmin()
            faults.append(
                f"The total {quote(name)} differs from the cells in {np.sum(~agree):,} of "
                f"{len(own):,} places: {records.place(own[k])} has {sums.flows[own[k]]:,.10g} and "
                f"they add up to {full[k]:,.10g}. Look for a lost, mistyped or subtotal line."
            )
    if faults:
        account.add(faults[0], warning=True)


def _clauses(texts: list[str]) -> str:
    return "; ".join(texts[:3]) + (f"; and {len(texts) - 3} more" if len(texts) > 3 else "")


class Totals:
    """Finds the totals on every axis: the two ends, the periods and the further labels."""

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
        self._main = main_axes(records)
        self._axes = [*self._main, *further.values()]
        self._titles = [""] * len(self._main) + [f" in column {quote(x)}" for x in further]
        self._found: list[list[str]] = [[] for _ in self._axes]
        # Subtotals are checked as they are found; these are checked against all the cells.
        self._grand: list[list[str]] = [[] for _ in self._axes]
        self._doubts: dict[str, str] = {}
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
            for k in reversed(range(2, len(self._axes))):
                self._search(k)
            for k in (0, 1):
                self._search(k, options.unmatched != "keep")
            for k in (0, 1):
                self._largest_zone(k)
        self._report()
        return self._kept

    def check(self, kept: Bools, unsure: Bools) -> None:
        """``unsure`` are records left out that a total may or may not include."""
        for k, found in enumerate(self._grand):
            if found:
                others = (axis for j, axis in enumerate(self._axes) if j != k)
                within = np.all([axis.among(set(axis.used(kept))) for axis in others], axis=0)
                parts = kept & ~self._axes[k].among(found)
                within &= parts | ~kept
                _check(self._sums(k), found, parts, within, unsure, self._records, self._account)

    def _slots(self, k: int) -> tuple[Ints, int]:
        return combined(axis for j, axis in enumerate(self._axes) if j != k)

    def _sums(self, k: int) -> _Sums:
        return _Sums(self._axes[k], self._slots(k)[0], self._flows, self._diagonal)

    def _named(self, k: int, given: list[str] | None) -> list[str]:
        labels = self._axes[k].names
        is_group = k >= len(self._main)
        if given is not None:
            return [x for x in labels if x in given]
        found = [x for x in labels if words.says(words.TOTAL, x)]
        if not is_group:
            return found
        found += [x for x in labels if _WHOLE_GROUP.fullmatch(words.plain(x)) or x.lower() == "all"]
        if found and len(labels) - len(found) < 2:
            # Beside Women alone, the total is all that the file says of men.
            text = f"{names(found)}{self._titles[k]} is kept, since its parts are not all there"
            self._account.add(f"{text}: do not add the groups. totals= drops it.", warning=True)
            return []
        return found

    def _leave_out(self, k: int, labels: list[str]) -> None:
        labels = [x for x in labels if x not in self._found[k]]
        if not labels:
            return
        self._found[k] += labels
        totals = self._kept & self._axes[k].among(set(labels))
        if k >= len(self._main):
            # Some pairs or periods may have a total and no breakdown.
            key, size = combined(self._main)
            covered = np.zeros(size, dtype=bool)
            covered[key[self._kept & ~totals]] = True
            alone = totals & ~covered[key] & (self._flows > 0)
            if alone.any():
                totals &= ~alone
                self._account.add(
                    f"{names(labels)}{self._titles[k]} is kept in {plural(int(alone.sum()), 'row')}"
                    f" with no parts, the first in {self._records.place(int(alone.argmax()))}."
                )
        self._set_aside(totals)

    def _set_aside(self, chosen: Bools) -> None:
        self._kept[chosen] = False
        self._sizes[chosen] = 0

    def _sample(self, k: int) -> SumSearch:
        axis = self._axes[k]
        (slots, size) = self._slots(k)
        sizes = np.bincount(slots, self._sizes, size)
        most = min(max(_SEARCHED_CELLS // len(axis.names), 50), _LINES)
        lines = np.flatnonzero(sizes)
        if len(lines) > most:
            lines = lines[np.argpartition(-sizes[lines], most)[:most]]
        position = np.full(size, -1, dtype=np.int32)
        position[lines] = np.arange(len(lines))
        # Backwards, so that of repeated records the first is the one that stays.
        taken = np.flatnonzero((position >= 0)[slots] & self._kept)[::-1]
        at = position[slots[taken]], axis.codes[taken]
        values = np.zeros((len(lines), len(axis.names)))
        present = np.zeros(values.shape, dtype=bool)
        flows = self._flows[taken]
        values[at] = np.where(np.isfinite(flows) & (flows >= 0), flows, np.nan)
        present[at] = True
        own = np.full(len(lines), -1)
        inner = None
        if k < 2:
            other = self._axes[1 - k]
            column = {x: j for j, x in enumerate(axis.names)}
            same = np.array([column.get(x, -1) for x in other.names])
            own[at[0]] = same[other.codes[taken]]
            inner = np.isin(np.arange(len(column)), same)
        return SumSearch(values, present, axis.names, own, inner)

    def _search(self, k: int, drop_outside: bool = False) -> None:
        labels = self._axes[k].names
        is_time = k == 2 and self._records.time is not None
        if len(labels) < 3 or (is_time and all(re.fullmatch(r"[12]\d{3}", x) for x in labels)):
            return
        search = self._sample(k)
        sums = search.sums()
        sure = [x for x in sums if x.sure]
        said = {x.total: names([labels[j] for j in sorted(x.parts)], 3) for x in sums}
        for x in sums:
            name = f"{quote(labels[x.total])}{self._titles[k]}"
            if not x.sure:
                self._doubts[labels[x.total]] = f"{name} may be the sum of {said[x.total]}"
            elif x.misses and k < 2:
                text = (
                    f"The total {name} differs from {said[x.total]} in {plural(x.misses, 'place')}"
                )
                self._account.add(f"{text}. Look for a mistyped figure.", warning=True)
        if not sure:
            return
        listed = (f"{quote(labels[x.total])} is the sum of {said[x.total]}" for x in sure[::-1])
        self._account.add(f"By the figures{self._titles[k]}, {_clauses(list(listed))}.")
        found = [labels[x.total] for x in sure]
        self._leave_out(k, found)
        if k >= 2:
            if len(sure[-1].parts) == len(self._axes[k].used(self._kept)):
                self._grand[k].append(found[-1])
            return
        # A region is the same region at the other end.
        self._leave_out(1 - k, [x for x in found if x in self._axes[1 - k].names])
        if drop_outside:
            self._outside(k, sure)
        left = set(self._axes[k].used(self._kept))
        others = np.flatnonzero([x in left for x in labels])
        for j in search.upper_level(sure[-1], others):
            self._doubts.setdefault(labels[j], f"{quote(labels[j])} may be a subtotal")
        for one, other in search.twins(others):
            self._doubts[labels[one]] = (
                f"{quote(labels[one])} has the figures of {quote(labels[other])}, as a region has "
                "those of its only district"
            )

    def _outside(self, k: int, sure: list[Sum]) -> None:
        """Lines such as "Abroad", which stand between the total of the zones and a larger one."""
        labels = self._axes[k].names
        zones = set(self._axes[1 - k].names)
        whole = {labels[j] for j in sure[-1].parts}
        inner = whole & zones
        if whole > inner and any({labels[j] for j in x.parts} == inner for x in sure):
            outside = [x for x in self._axes[k].used(self._kept) if x not in zones]
            self._set_aside(self._axes[k].among(outside))
            self._account.add(
                f"Left out: {names(outside)}, only as {words.ENDS[k]}s and outside the total of "
                "the zones. unmatched='keep' keeps them."
            )

    def _largest_zone(self, k: int) -> None:
        """A country above its regions may include a little that none of them does."""
        axis = self._axes[k]
        other = self._axes[1 - k]
        kept = self._kept
        sizes = np.bincount(axis.codes, self._sizes)
        name = axis.names[sizes.argmax()]
        if not sizes.max() >= 0.3 * sizes.sum() > 0:
            return
        sums = self._sums(k)
        others = kept & ~other.among({name})
        worded = words.says(words.MAYBE_TOTAL, name) and sizes.max() >= 0.45 * sizes.sum()
        total, nearly = (
            any(
                _unnamed_total(sums, name, x, name not in other.names, share)
                for x in (others, others & ~self._diagonal)
            )
            for share in (_TOTAL_SHARE, _DOUBTFUL_SHARE)
        )
        if worded or total:
            self._grand[k].append(name)
            self._leave_out(k, [name])
        elif nearly:
            self._doubts[name] = f"{name!r} is kept as a zone, but is nearly the sum of the others"

    def _report(self) -> None:
        found = list(dict.fromkeys(name for own in self._found for name in own))
        for title in dict.fromkeys(self._titles):
            own = (x for t, x in zip(self._titles, self._found, strict=True) if t == title)
            labels = list(dict.fromkeys(name for x in own for name in x))
            if labels:
                self._account.add(f"Left out as totals{title}: {names(labels)}.")
        doubts = {x: text for x, text in self._doubts.items() if x not in found}
        if doubts:
            self._account.add(
                f"{_clauses([*doubts.values()])}. If so, moves are counted twice. Settle "
                f"it with totals={[*found, *doubts]} to drop, or totals={found} to keep.",
                warning=True,
            )
