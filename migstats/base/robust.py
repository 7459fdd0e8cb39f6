"""Tests of nested Poisson models that hold when shocks last, are reciprocal and grow with the flow.

This module decides what is tested, and on which cells; ``numerics.sign_flips`` has the test.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._support.errors import InputError
from .._support.limits import check_memory
from .._support.messages import Note, key_of
from .._support.options import check_choice, check_whole
from .._support.warnings import InferenceWarning, warn
from ..data.by_zone import ByZone, zone_codes_of
from ..formula.parsing import mentions
from ..numerics.arrays import Floats, Ints, Term, is_function_of
from ..numerics.cells import CellIndex, closure, maximal_terms
from ..numerics.families import Poisson
from ..numerics.layouts import choose_layout
from ..numerics.newton import Problem, fit_newton
from ..numerics.rank import column_scales, random_member, spans
from ..numerics.separation import find_support
from ..numerics.sign_flips import (
    PROBE_SEED,
    UnitDesign,
    WeightedProjection,
    capped,
    flipped_statistics,
    permutation_pvalue,
    precision_weights,
    random_signs,
)
from .cells import CellModel, unordered_pairs, zone_ranks
from .zone_traits import follow_zones

DRAWS = 999
LEVEL = 0.05
# With fewer zones than this the test rejects too often, so a stricter level is asked of it.
_ENOUGH_ZONES = 8
STRICT_LEVEL = 0.01
_FEWEST_ZONES = 5
# A residual sum of squares this small, against the number of cells, is a perfect fit's.
_PERFECT = 1e-20

WITHIN_SERIES = Note("within_series", "Tested with an effect for each series in both models.")
_WITHIN_GROUP = Note(
    "within_group",
    "No valid test: each added parameter belongs to one pair, and so cannot be told from that "
    "pair's lasting shocks. Compare the models with cross_validate().",
)
_OF_ZONES = Note(
    "zone_level",
    "No valid test: the regressor varies with the zones, so any push or pull that the smaller "
    "model lacks would pass for its effect. Use CR3 errors by zone, the jackknife or a placebo.",
)
_TOO_FEW_ZONES = Note("few_zones", f"No valid test with fewer than {_FEWEST_ZONES} zones.")
_NOTHING_LEFT = Note("exact_fit", "No test: the larger model leaves no residual to compare with.")
_NOTHING_ADDED = Note("nothing_added", "No test: the larger model adds nothing on these cells.")
_NOT_CONVERGED = Note("not_converged", "No test: the smaller model did not converge.")


@dataclass(frozen=True)
class RobustTest:
    statistic: float = np.nan
    pvalue: float = np.nan
    note: str = ""

    @property
    def adds_nothing(self) -> bool:
        return key_of(self.note) == "nothing_added"


@dataclass(frozen=True)
class _Added:
    """What the larger model adds: terms of effects, and the positions of its further columns."""

    terms: tuple[Term, ...]
    columns: Ints


def _added(small: CellModel, large: CellModel) -> _Added:
    terms = [term for term in large.terms if term not in closure(small.terms)]
    owners = np.array(large.column_terms, dtype=object)
    if not (len(small.columns) or len(owners)):
        return _Added(tuple(terms), np.empty(0, dtype=np.intp))

    def is_new(own_terms: Sequence[Term], columns: Floats) -> bool:
        member = random_member(large.index, own_terms, columns)
        return not spans(small.index, small.terms, small.columns, member)

    # The same term may be dummies in one model and absorbed in the other.
    terms = [term for term in terms if is_new([term], large.columns[:0])]
    new = [x for x in dict.fromkeys(owners) if is_new([], large.columns[owners == x])]
    return _Added(tuple(terms), np.flatnonzero(np.isin(owners, new)))


def _lies_within_groups(added: _Added, large: CellModel, groups: Ints) -> bool:
    """Whether some added term has each of its parameters inside one group."""
    if any(term[:2] == (0, 1) for term in added.terms):
        return True
    owners = np.array(large.column_terms, dtype=object)[added.columns]
    confined = np.array([len(np.unique(groups[large.columns[k] != 0])) <= 1 for k in added.columns])
    return any(confined[owners == owner].all() for owner in set(owners))


def _is_trait_of_zones(added: _Added, large: CellModel) -> bool:
    """Whether all that is added are slopes on the zones' traits, rather than their own effects."""
    owners = (large.column_terms[k] for k in added.columns)
    if added.terms or any(mentions(term, end) for term in owners for end in large.names[:2]):
        return False
    period = () if large.time_axis is None else (large.time_axis,)
    periods = large.index.groups(period)
    codes = (*large.index.codes[:2], periods.codes)
    index = CellIndex(codes, (*large.index.shape[:2], periods.count), large.index.size)
    absorbed = [end for end in (0, 1) if (end, *period) in closure(large.terms)]
    if len(absorbed) == 2:
        return False
    columns = large.columns[added.columns]
    keys = [index.keys((end, 2)) for end in (0, 1)]
    of_one_end = np.array([sum(is_function_of(x, own) for own in keys) == 1 for x in columns])
    return bool((of_one_end | follow_zones(columns, index, absorbed)).all())


def _is_change_over_time(added: _Added, large: CellModel) -> bool:
    time = large.time_axis
    in_effects = all(time in term for term in added.terms)
    return time is not None and in_effects and bool(large.timed[added.columns].all())


def _with_series_effects(model: CellModel) -> CellModel:
    if model.series_term in closure(model.terms):
        return model
    terms = maximal_terms([*model.terms, model.series_term])
    return replace(model, terms=terms, means=partial(_refitted_means, model, terms))


def _refitted_means(model: CellModel, terms: tuple[Term, ...]) -> Floats:
    """The fit with more effects. It starts from the old means, which hold any offset or curve."""
    old = model.means()
    live = np.flatnonzero(old > 0)
    index = model.index.take(live)
    support, identified = find_support(index, terms, model.y[live] > 0, model.columns[:, live])
    live = live[support.kept]
    columns = model.columns[np.ix_(identified, live)]
    problem = Problem(model.y[live], columns, np.log(old[live]), separable=not support.exact)
    fit = fit_newton(choose_layout(index.take(support.kept), terms), problem, Poisson())
    means = np.zeros(len(old))
    means[live] = fit.mu if fit.converged else np.nan
    return means


@dataclass(frozen=True)
class _Part:
    """Relative errors as (layers, units), and both models' designs on those units."""

    errors: Floats
    smaller: UnitDesign
    larger: UnitDesign


@dataclass(frozen=True)
class _Problem:
    """``parts`` add up to the errors, and the added terms lie wholly in the first of them."""

    parts: list[_Part]
    series_means: Floats
    pools: Ints
    groups: Ints


def _pools(index: CellIndex, terms: Iterable[Term], columns: Floats) -> Ints:
    """The units of one ordered pair on which the added terms are equal."""
    axes = tuple(sorted({0, 1}.union(*terms)))
    pools = index.groups(axes).codes
    if len(columns):
        mixture = np.random.default_rng(0).normal(size=len(columns)) / column_scales(columns)
        # Summed in one order, so that equal rows give equal sums.
        values = np.unique(sum(map(np.multiply, mixture, columns)), return_inverse=True)[1]
        pools = np.unique(pools * (values.max() + 1) + values, return_inverse=True)[1]
    return pools


def _by_cell(
    small: CellModel, large: CellModel, added: _Added, means: Floats, groups: Ints
) -> _Problem:
    live = means > 0
    index = large.index.take(live)
    series = index.groups(large.series_term).codes
    series_means = np.bincount(series, means[live]) / np.bincount(series)
    part = _Part(
        (large.y[live] / means[live] - 1)[None],
        UnitDesign(index, small.terms, small.columns[:, live]),
        UnitDesign(index, large.terms, large.columns[:, live]),
    )
    pools = _pools(index, added.terms, large.columns[np.ix_(added.columns, live)])
    return _Problem([part], series_means[series], pools, groups[live])


def _by_series(
    small: CellModel, large: CellModel, added: _Added, means: Floats, groups: Ints, panel: Ints
) -> _Problem | None:
    """A complete panel splits into its series' means and each period's departures from them.

    The two are orthogonal, and the periods share one design. None if the split does not apply.
    """
    time = large.time_axis
    changes = {time in term for term in added.terms}
    grid = means[panel]  # (periods, series)
    live = grid.all(axis=0)
    if len(small.columns) or len(large.columns) or len(changes) > 1 or grid[:, ~live].any():
        return None
    grid = grid[:, live]
    cells = panel[:, live]
    index = large.index.take(cells[0])
    errors = large.y[cells] / grid - 1
    level = errors.mean(axis=0, keepdims=True)
    none = np.empty((0, index.size))

    def timeless(terms: Iterable[Term]) -> tuple[Term, ...]:
        return maximal_terms([axis for axis in term if axis != time] for term in terms)

    def changing(terms: Iterable[Term]) -> tuple[Term, ...]:
        return timeless(term for term in terms if time in term)

    designs = [
        [UnitDesign(index, select(model.terms), none) for model in (small, large)]
        for select in (timeless, changing)
    ]
    parts = [_Part(level, *designs[0]), _Part(errors - level, *designs[1])]
    if changes == {True}:
        # The effects of the series leave nothing of their means.
        parts = parts[1:]
    pools = _pools(index, timeless(added.terms), none)
    return _Problem(parts, grid.mean(axis=0), pools, groups[cells[0]])


def _complete_panel(model: CellModel) -> Ints | None:
    """The position of each cell, as (periods, series); None unless every series has each period."""
    if model.time_axis is None:
        return None
    series = model.index.groups(model.series_term)
    shape = model.index.shape[model.time_axis], series.count
    if math.prod(shape) != model.index.size:
        return None
    panel = np.full(shape, -1)
    panel[model.index.codes[model.time_axis], series.codes] = np.arange(model.index.size)
    return panel if panel.min() >= 0 else None


def _flip(problem: _Problem, signs: np.ndarray) -> RobustTest:
    first_weights = capped(problem.series_means)
    squares = sum(
        (WeightedProjection(part.smaller, first_weights).residuals(part.errors) ** 2).mean(axis=0)
        for part in problem.parts
    )
    weights = capped(precision_weights(problem.series_means, np.asarray(squares)))
    weights /= weights.mean()
    tested = problem.parts[0]
    smaller = WeightedProjection(tested.smaller, weights)
    larger = WeightedProjection(tested.larger, weights)
    residuals = smaller.residuals(tested.errors)
    probe = smaller.residuals(np.random.default_rng(PROBE_SEED).normal(size=(1, len(weights))))
    left = larger.residuals(probe)
    if np.mean(left**2) < 1e-12 or np.mean(residuals**2) < _PERFECT:
        return RobustTest(note=_NOTHING_LEFT)
    if np.mean((probe - left) ** 2) < 1e-16:
        return RobustTest(note=_NOTHING_ADDED)
    statistics = flipped_statistics(
        residuals, smaller, larger, problem.pools, problem.groups, signs
    )
    return RobustTest(float(statistics[0]), permutation_pvalue(statistics))


class SignFlipTester:
    """Tests any nested models of one set of cells, all with the same random signs."""

    def __init__(
        self,
        cells: CellModel,
        draws: int,
        seed: int,
        groups: str | ByZone,
        *,
        same_offsets: bool = False,
    ) -> None:
        """Models with the ``same_offsets`` and the same terms are tested only once."""
        self._same_offsets = same_offsets
        draws = check_whole(draws, "draws", int(1 / LEVEL) - 1)
        origins, destinations, zones = zone_ranks(cells.axes)
        ends = origins[cells.index.codes[0]], destinations[cells.index.codes[1]]
        self.n_zones = min(int(np.count_nonzero(np.bincount(end))) for end in ends)
        if isinstance(groups, str):
            check_choice("groups", groups, ["pair"])
        else:
            regions = zone_codes_of(groups, zones, "groups=")
            ends = regions[ends[0]], regions[ends[1]]
            self.n_zones = min(self.n_zones, len(np.unique(regions)))
        found = unordered_pairs(*ends)
        check_memory(2 * found.count * draws, f"{draws:,} draws of signs", "Take fewer draws.")
        self._groups = found.codes
        self._signs = random_signs(found.count, draws, check_whole(seed, "seed", 0))
        self._panels: dict[tuple[str, ...], Ints | None] = {}
        self._done: dict[Hashable, RobustTest] = {}

    @property
    def level(self) -> float:
        """The p-value up to which the data are said to support a term."""
        return LEVEL if self.n_zones >= _ENOUGH_ZONES else STRICT_LEVEL

    def require_enough_zones(self) -> None:
        if self.n_zones < _FEWEST_ZONES:
            raise InputError(f"{_TOO_FEW_ZONES} Compare the models with cross_validate().")

    def warn_of_few_zones(self) -> None:
        if _FEWEST_ZONES <= self.n_zones < _ENOUGH_ZONES:
            warn(
                f"With only {self.n_zones} zones or regions, the robust test rejects too often. "
                f"A term counts as supported only if p is at most {STRICT_LEVEL}.",
                InferenceWarning,
            )

    def test(self, small: CellModel, large: CellModel) -> RobustTest:
        if self.n_zones < _FEWEST_ZONES:
            return RobustTest(note=_TOO_FEW_ZONES)
        small = small.on_axes_of(large)
        large = large.on_axes_of(small)
        added = _added(small, large)
        if not (added.terms or len(added.columns)):
            return RobustTest(note=_NOTHING_ADDED)
        if _lies_within_groups(added, large, self._groups):
            return RobustTest(note=_WITHIN_GROUP)
        if _is_trait_of_zones(added, large):
            return RobustTest(note=_OF_ZONES)
        note = ""
        if _is_change_over_time(added, large) and small.series_term not in closure(small.terms):
            small = _with_series_effects(small)
            large = _with_series_effects(large)
            note = WITHIN_SERIES
        # Several pairs of variants become one test once the series have their effects.
        key = frozenset(small.terms), frozenset(large.terms), large.names
        shared = not (len(small.columns) or len(large.columns))
        found = self._done.get(key) if shared and note else None
        if found is None:
            found = self._run(small, large, added)
        if shared and self._same_offsets:
            self._done[key] = found
        return replace(found, note=found.note or note)

    def _run(self, small: CellModel, large: CellModel, added: _Added) -> RobustTest:
        means = small.means()
        if np.isnan(means).any():
            return RobustTest(note=_NOT_CONVERGED)
        if large.names not in self._panels:
            self._panels[large.names] = _complete_panel(large)
        panel = self._panels[large.names]
        problem = None
        if panel is not None:
            problem = _by_series(small, large, added, means, self._groups, panel)
        return _flip(problem or _by_cell(small, large, added, means, self._groups), self._signs)
