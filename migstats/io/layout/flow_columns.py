"""Which columns of a long table hold the flows.

The *candidates* are the columns of figures that describe neither a zone nor a person, and are not
called something else, such as a distance. Titles only rank them, and the losers are named.
"""

from __future__ import annotations

import re
from collections import defaultdict
from enum import Enum, auto

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import names
from ...data import words
from ...data.periods import period_in, without_period
from ...numerics.arrays import Ints
from ..account import Account
from ..faults import ReadingError
from ..numbers import is_mark, is_number
from ..sheet import Sheet
from .ends import Pair
from .headers import argument_for, shown
from .layers import count_combinations, factors
from .structure import (
    counts_up,
    holds_years,
    is_constant_within,
    is_determined,
    sample_of,
    sharing_pairs,
)

# Rows that are enough to judge what a column holds, and whether it goes with a zone.
_SAMPLE = 2000
_ZONE_SAMPLE = 20_000
# In a long file, the rows of this many origins show whether a column goes with the pair.
_SAMPLED_ORIGINS = 3
# In fewer rows than this, true flows might look like serial numbers.
_SURELY_SERIAL = 20
_OTHER_MEASURES = (words.NOT_A_FLOW, words.QUANTITY, words.ERROR, words.CODE)


class Evidence(Enum):
    """What shows that some columns hold the flows."""

    NAME = auto()
    PERIODS = auto()
    GROUPS = auto()
    # It is merely the only column of figures.
    NONE = auto()


def _are_groups(titles: list[str]) -> bool:
    """Whether columns are ages, or groups crossed with ages or sexes, rather than measures."""
    parts = factors(titles)
    kinds = (words.AGE, words.SEX) if len(parts) > 1 else (words.AGE,)
    return any(
        all(words.says(kind, label) or words.says(words.TOTAL, label) for label in part)
        for part in parts
        for kind in kinds
    )


def _without_spans(periods: dict[int, str]) -> list[int]:
    """The dated columns, but for a span beside its own years, which sums or compares them."""
    known = set(periods.values())
    kept = []
    for column, period in periods.items():
        years = re.findall(r"\d{4}", period)
        if len(years) != 2 or not known.issuperset(years):
            kept.append(column)
    return kept


class FlowColumns:
    """Chooses among the ``free`` columns of ``body``, which are those without another role."""

    def __init__(
        self,
        sheet: Sheet,
        body: Ints,
        titles: list[str],
        free: list[int],
        ends: Pair,
        account: Account,
    ) -> None:
        self._sheet = sheet
        self._body = body
        self._titles = titles
        self._free = free
        self._ends = ends
        self._zones = [*ends[0], *ends[1]]
        self._account = account
        self._eligible = [
            k for k in free if not any(words.says(x, titles[k]) for x in _OTHER_MEASURES)
        ]
        self._numeric = [k for k in free if self._holds_figures(k)]
        self._figures = [k for k in self._eligible if k in self._numeric]

    def _saying(self, pattern: re.Pattern[str], columns: list[int]) -> list[int]:
        return [k for k in columns if words.says(pattern, self._titles[k])]

    def _holds_figures(self, column: int) -> bool:
        texts = [x for x in self._sheet.texts(self._body[:_SAMPLE, column]) if not is_mark(x)]
        return sum(map(is_number, texts)) >= len(texts) / 2

    def _describes_zone(self, column: int) -> bool:
        """Whether a column is the same wherever one end is, as a part of a zone's code is."""
        sample = self._body[:: len(self._body) // _ZONE_SAMPLE + 1]
        sample = sample[sample[:, self._zones].all(axis=1)]
        for end in self._ends:
            zones = list(sample[:, end].T)
            zones_repeat = 1 < count_combinations(zones) <= len(sample) / 2
            if zones_repeat and is_determined(sample[:, column], zones):
                return True
        return False

    def _is_candidate(self, column: int) -> bool:
        title = self._titles[column]
        if words.says(words.TRAIT, title) or words.is_place(title):
            return False
        if holds_years(self._sheet, self._body[:, column]):
            return False
        return bool(self._body[:, column].any()) and not self._describes_zone(column)

    def _goes_with_pair(self, column: int) -> bool:
        rows = self._body
        if len(rows) > _ZONE_SAMPLE:
            origins = rows[:, self._ends[0][-1]]
            chosen = np.isin(origins, pd.unique(origins[:_SAMPLE])[:_SAMPLED_ORIGINS])
            rows = rows[np.flatnonzero(chosen)[:_ZONE_SAMPLE]]
        return is_constant_within(rows[:, column], list(rows[:, self._zones].T))

    def _is_serial(self, column: int) -> bool:
        """Whether a column numbers the rows or the pairs, or describes a pair in every period."""
        return counts_up(self._sheet, self._body[:, column]) or self._goes_with_pair(column)

    def _is_symmetric(self, column: int) -> bool:
        """Whether a column is the same in both directions, as a distance is."""
        rows = self._body[:_ZONE_SAMPLE]
        finest = rows[:, [self._ends[0][-1], self._ends[1][-1]]]
        unordered = [finest.min(axis=1), finest.max(axis=1)]
        has_returns = count_combinations(unordered) < count_combinations(list(finest.T))
        return has_returns and is_determined(rows[:, column], unordered)

    def _rivals(self, chosen: list[int]) -> list[int]:
        """The other candidates whose figures could be flows."""
        others = [k for k in self._figures if k not in chosen and self._is_candidate(k)]
        # A column of two values answers yes or no.
        others = [k for k in others if len(pd.unique(sample_of(self._body[:, k]))) > 2]
        return [k for k in others if not self._is_serial(k) and not self._is_symmetric(k)]

    def _chosen(self, columns: list[int], rivals: list[int]) -> list[int]:
        if rivals:
            others = names((argument_for([k], self._titles) for k in rivals), 12)
            self._account.chose("flow", argument_for(columns, self._titles), others)
        return columns

    def _repeats_larger_zones(self, column: int) -> bool:
        """Whether a column has one figure for each pair of regions, repeated for their zones."""
        sample = sample_of(self._body)
        cells = sample[:, column]
        for pair in sharing_pairs(self._sheet, sample, self._titles):
            keys = list(sample[:, pair].T)
            if not set(pair) & set(self._zones) and is_constant_within(cells, keys):
                return True
        return False

    def _check_one_measure(self, dated: list[int]) -> None:
        """Beside its period, a title may name a group, such as men, or else a measure."""
        series = defaultdict(list)
        for k in dated:
            series[without_period(self._titles[k])].append(k)
        # Words that differ in every column are part of the periods' names.
        stems = [x for x in series if not words.says(words.TOTAL, x)]
        if len(stems) < 2 or len({period_in(self._titles[k]) for k in dated}) == len(dated):
            return
        kinds = (words.SEX, words.AGE, words.SEASON)
        if all(x.isdecimal() or any(words.says(kind, x) for kind in kinds) for x in stems):
            return
        first = {x: series[x][0] for x in stems}
        richest = max(stems, key=lambda x: len(pd.unique(self._body[:_SAMPLE, first[x]])))
        flow = argument_for(series[richest], self._titles)
        named = len({tuple(words.KIND_OF_FLOW.findall(words.plain(x))) for x in stems}) > 1
        if named or any(map(self._repeats_larger_zones, first.values())):
            measures = [argument_for(series[x], self._titles) for x in stems]
            raise ReadingError(
                f"Its columns of periods hold different measures, {names(stems)}, which must not "
                f"be added. Choose one, as with {flow=}.",
                {"flow": flow},
                equals={"flow": [x for x in measures if x != flow]},
            )
        self._account.add(
            f"The columns of {names(stems)} are taken to be groups of migrants. If they are "
            f"different measures, choose one, as with {flow=}.",
            warning=True,
        )

    def _by_name(self) -> list[list[int]]:
        """The columns whose titles speak of flows, from the plainest titles to the vaguest."""
        exact, moves, counts, totals, weights = (
            self._saying(pattern, self._figures) for pattern in words.FLOWS
        )
        # "Persons in origin" describes a zone, and "Person number" a person.
        counts = [k for k in counts if not words.ends_named(self._titles[k])]
        counts = [k for k in counts if not words.says(words.TRAIT, self._titles[k])]
        # A column called "flow" is taken even if it holds text, so that the text is refused.
        exact = exact or self._saying(words.FLOWS[0], self._eligible)
        return [rank for rank in (exact, moves, counts, totals, weights) if rank]

    def _single(self, column: int, ranks: list[list[int]]) -> list[int]:
        """The column that ranks first, unless its figures show that it is no flow."""
        rivals = self._rivals([column])
        # A column that is called the flow, with nothing to rival it, is the only candidate.
        if (ranks and not rivals) or not self._is_serial(column):
            return self._chosen([column], rivals)
        title = shown([column], self._titles)
        doubt = (
            f"{title} counts 1, 2, 3 or is the same in all of a pair's rows, as flows seldom are"
        )
        named = [k for k in rivals if any(k in rank for rank in ranks)]
        if len(named) == 1:
            self._account.add(f"{doubt}.")
            return self._chosen(named, [column, *(k for k in rivals if k not in named)])
        flow = argument_for([column], self._titles)
        if not ranks and len(self._body) >= _SURELY_SERIAL:
            raise ReadingError(f"{doubt}. If it does hold them, give {flow=}; or see count=True.")
        self._account.add(f"{doubt}. If it does hold them, give {flow=}.", warning=True)
        return self._chosen([column], rivals)

    def _refusal(self, best: list[int]) -> InputError:
        net = [self._titles[k] for k in self._saying(words.NET, self._free)]
        if net and not best:
            return InputError(
                f"It has net migration only, in {names(net, 3)}, and the models need gross flows. "
                "Ask the office for the moves in each direction."
            )
        choices = [self._titles[k] for k in best or self._figures or self._numeric]
        choices = choices or [title for title in self._titles if title]
        likeliest = [k for k in best if not self._is_serial(k)] or best
        equals = [argument_for([k], self._titles) for k in likeliest[1:]]
        return ReadingError(
            f"It does not say which column has the gross flows. Choose flow= from "
            f"{names(choices, 12)}, with a list if they are groups such as sexes; or give "
            "count=True if each row is one person.",
            {"flow": argument_for(likeliest[:1], self._titles)} if best else {"count": True},
            equals={"flow": equals} if equals else None,
        )

    def find(self, one_group: bool) -> tuple[list[int], Evidence]:
        """The columns of flows, and what shows it. With ``one_group``, only one will be kept."""
        titles = self._titles
        periods = {k: period_in(titles[k]) for k in self._figures if period_in(titles[k])}
        dated = _without_spans(periods)
        moves = self._saying(words.FLOWS[1], self._figures)
        # A title that speaks of moves and has no date outweighs the dated ones.
        if len(dated) > 1 and all(k in periods for k in moves):
            flows = [k for k in dated if k in moves] or dated
            if not one_group:
                self._check_one_measure(flows)
            sums = [k for k in periods if k not in dated] + self._saying(words.TOTAL, self._figures)
            return self._chosen(flows, self._rivals([*flows, *sums])), Evidence.PERIODS

        ranks = self._by_name()
        best = ranks[0] if ranks else list(filter(self._is_candidate, self._figures))
        if not ranks and len(best) > 1 and not _are_groups([titles[k] for k in best]):
            best = [k for k in best if not self._is_serial(k)] or best
        if len(best) == 1:
            flows = self._single(best[0], ranks)
            if flows == dated:
                return flows, Evidence.PERIODS
            return flows, Evidence.NAME if ranks else Evidence.NONE
        for columns in (best, self._saying(words.AGE, best)):
            if len(columns) > 1 and _are_groups([titles[k] for k in columns]):
                return self._chosen(columns, self._rivals(columns)), Evidence.GROUPS
        raise self._refusal(best)
