"""Recognising totals, and checking them against the cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.messages import names, quote
from ..numerics.arrays import Bools, Floats, Ints
from . import words
from .account import Account
from .records import Labelled, Records

_AGREEING, _TOTAL_SHARE, _DOUBTFUL_SHARE = 0.9, 0.02, 0.06
# A file may have a total of its own name for each zone.
_MOST_CHECKED = 5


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
        at, given = self.slots[own], self.flows[own]
        full, moves = (self.over(chosen)[at] for chosen in (parts, parts & ~self.diagonal))
        unknown = self.over(parts & ~self.diagonal, np.isnan(self.flows))[at] > 0
        # Offices round each figure by itself.
        known = np.nan_to_num(self.flows[parts][:100_000])
        units = (100, 10, 5, 1, 0.1, 0.01)
        unit = next(
            (u for u in units if np.allclose(known / u, np.round(known / u), 0, 1e-6)), 1e-3
        )
        slack = 0.75 * unit * np.sqrt(self.over(parts, np.ones(len(parts)))[at] + 1)
        close = (np.abs(given - full) <= slack) | (np.abs(given - moves) <= slack)
        return own, full, close | (unknown & (given >= moves))


def _sums(records: Records, flows: Floats, axes: list[Labelled], k: int, diagonal: Bools) -> _Sums:
    keys = [axis.codes for other, axis in enumerate(axes) if other != k]
    # Further columns are groups, such as sexes, only if they are needed to tell records apart.
    for codes in [*records.extras.values(), *records.typed.values()]:
        if not pd.DataFrame(dict(enumerate([*keys, axes[k].codes]))).duplicated().any():
            break
        if 10 * len(pd.unique(codes)) <= max(len(codes), 100):
            keys.append(pd.factorize(codes)[0])
    slots = pd.DataFrame(dict(enumerate(keys))).groupby(list(range(len(keys)))).ngroup().to_numpy()
    return _Sums(axes[k], slots, flows, diagonal)


def _unnamed_total(sums: _Sums, name: str, kept: Bools, one_sided: bool, share: float) -> bool:
    """Whether a line is the sum of the others within a share, as a country above its regions is."""
    parts = kept & ~sums.axis.among({name})
    if len(sums.axis.used(parts)) < (2 if one_sided else 3):
        return False
    own, full, agree = sums.compare(name, parts, kept)
    unknown = sums.over(parts & ~sums.diagonal, np.isnan(sums.flows))[sums.slots[own]] > 0
    given, known = sums.flows[own][~unknown], full[~unknown]
    if np.count_nonzero(full) < 3 or np.count_nonzero(known) < 2 or not agree[unknown].all():
        return False
    alike = np.isclose(given, known, share).mean() >= 0.7
    close = alike and np.isclose(given.sum(), known.sum(), share)
    return bool(close and (one_sided or share > _TOTAL_SHARE or agree.mean() >= _AGREEING))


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
            if (without := sums.compare(name, kept & ~sums.axis.among({apart}), within)[2]).all():
                agree, remark = without, f" without {quote(apart)}"
        if len(own) and agree.all():
            account.add(f"The total {quote(name)} agrees with the cells{remark}.")
            return
        if len(own):
            k = agree.argmin()
            faults.append(
                f"The total {quote(name)} differs from the cells in {np.sum(~agree):,} of "
                f"{len(own):,} places: {records.place(own[k])} has {sums.flows[own[k]]:,.10g} and "
                f"they add up to {full[k]:,.10g}. Look for a lost, mistyped or subtotal line."
            )
    if faults:
        account.add(faults[0], warning=True)


def drop_totals(
    records: Records,
    flows: Floats,
    kept: Bools,
    diagonal: Bools,
    given: list[str] | None,
    account: Account,
) -> tuple[Bools, list[tuple[_Sums, list[str]]]]:
    """The records that are not totals, and what to check once the zones are settled."""
    axes = [*records.ends, *([] if records.time is None else [records.time])]
    found = [
        [x for x in axis.names if (words.says(words.TOTAL, x) if given is None else x in given)]
        for axis in axes
    ]
    if absent := set(given or []).difference(*found):
        raise ValueError(
            f"totals= names {names(sorted(absent))}, which the file does not have. "
            "Spell it as the file does, or leave it out."
        )
    for axis, labels in zip(axes, found, strict=True):
        kept = kept & ~axis.among(labels) if labels else kept
    for k, axis in enumerate(axes[:2] if given is None else []):
        sizes = np.bincount(axis.codes[kept], np.nan_to_num(flows[kept]), len(axis.names))
        name = axis.names[sizes.argmax()]
        if sizes.max() >= 0.3 * sizes.sum() > 0:
            one_sided = name not in axes[1 - k].names
            sums = _sums(records, flows, axes, k, diagonal)
            others = kept & ~axes[1 - k].among({name})
            worded = words.says(words.MAYBE_TOTAL, name) and sizes.max() >= 0.45 * sizes.sum()
            choices = others, others & ~diagonal
            total, nearly = (
                any(_unnamed_total(sums, name, x, one_sided, share) for x in choices)
                for share in (_TOTAL_SHARE, _DOUBTFUL_SHARE)
            )
            if worded or total:
                found[k].append(name)
                kept = kept & ~axis.among({name})
            elif nearly:
                text = f"{name!r} is kept as a zone, but is nearly the sum of the others."
                account.add(f"{text} Settle it with totals=.", warning=True)
    if labels := list(dict.fromkeys(name for own in found for name in own)):
        account.add(f"Left out as totals: {names(labels)}.")
    checks = [(_sums(records, flows, axes, k, diagonal), own) for k, own in enumerate(found) if own]
    return kept, checks


def check_totals(
    checks: list[tuple[_Sums, list[str]]],
    records: Records,
    kept: Bools,
    unsure: Bools,
    account: Account,
) -> None:
    """``unsure`` are records left out that a total may or may not include."""
    for sums, found in checks:
        others = [end for end in (*records.ends, records.time) if end and end is not sums.axis]
        within = np.all([end.among(set(end.used(kept))) for end in others], axis=0)
        _check(sums, found, kept, within, unsure, records, account)
