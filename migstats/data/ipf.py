"""Iterative proportional fitting of a seed to given margins."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support.errors import InputError
from .._support.limits import check_memory
from .._support.messages import names, plural, quote, some
from .._support.options import check_iteration_options
from .._support.warnings import DataWarning, SeparationWarning, warn, warn_not_converged
from ..numerics.arrays import Floats, Ints, Term, ratio
from ..numerics.cells import CellIndex, maximal_terms
from ..numerics.feasibility import scale_to_margins
from ..numerics.rounding import round_to_margins
from . import frames
from .axes import Axis, Role
from .columns import check_unique, matrix_values, numbers
from .labels import find_labels, plain_labels
from .totals import to_leave_out, totals_of_rows


@dataclass(frozen=True)
class IPFResult:
    """A seed scaled to its margins.

    Attributes
    ----------
    fitted : ndarray, DataFrame or Series
        Of the same kind, and with the same labels, as the seed.
    converged : bool
        Whether every margin is met within the tolerance.
    iterations : int
    max_error : float
        The largest relative error of a margin.
    missed : dict
        With ``integer=True``, each margin that the whole numbers do not keep, and its largest
        error in persons. It is empty if all are kept exactly.
    """

    fitted: Any
    converged: bool
    iterations: int
    max_error: float
    missed: dict[Hashable, int] = field(default_factory=dict)


class UnmetMarginError(InputError):
    """No table with the seed's zeros has this margin. ``fault`` says where, for callers' advice."""

    def __init__(self, key: Hashable, where: str, shortfall: float) -> None:
        super().__init__(key, where, shortfall)
        self.fault = f"Margin {quote(key)} cannot be met at {where}"

    def __str__(self) -> str:
        return (
            f"{self.fault}: the seed's zeros and the other margins leave it {self.args[2]:,.6g} "
            "short. Make more cells of the seed positive, or correct the margins."
        )


@dataclass(frozen=True)
class _Seed:
    index: CellIndex
    values: Floats
    labels: Sequence[pd.Index]
    names: Sequence[Any]
    labelled: bool

    def describe(self, term: Term, keys: Ints) -> str:
        codes = np.unravel_index(keys[:5], [self.index.shape[axis] for axis in term] or [1])
        levels = [self.labels[axis][code] for axis, code in zip(term, codes, strict=False)]
        cells = (cell if len(cell) > 1 else cell[0] for cell in zip(*levels, strict=True))
        return some(map(quote, cells), len(keys)) if term else "the total"


def _read_seed(seed: ArrayLike | pd.Series | pd.DataFrame) -> _Seed:
    cells = getattr(seed, "size", 0)
    check_memory(
        cells * (56 + 8 * getattr(seed, "ndim", 0)),
        f"Scaling {cells:,} cells",
        "Merge levels, or give the seed as a Series of its positive cells alone.",
    )
    if isinstance(seed, pd.Series):
        check_unique(seed.index, "The index of the seed")
        levels = [
            pd.factorize(seed.index.get_level_values(k), use_na_sentinel=False)
            for k in range(seed.index.nlevels)
        ]
        labels = [plain_labels(found) for _, found in levels]
        index = CellIndex(tuple(codes for codes, _ in levels), tuple(map(len, labels)), len(seed))
        return _Seed(index, numbers(seed, "The seed"), labels, list(seed.index.names), True)
    labelled = isinstance(seed, pd.DataFrame)
    if isinstance(seed, pd.DataFrame):
        values = matrix_values(seed, "the seed")
        labels = [seed.index, seed.columns]
    else:
        values = np.atleast_1d(np.asarray(seed, dtype=float))
        labels = [pd.RangeIndex(size) for size in values.shape]
    index = CellIndex.from_positions(np.arange(values.size), values.shape)
    return _Seed(index, values.ravel(), labels, [axis.name for axis in labels], labelled)


def _read_margin(
    key: Hashable, margin: ArrayLike | pd.Series | pd.DataFrame, seed: _Seed
) -> tuple[Term, Floats]:
    """The margin's axes in ascending order, and its flat values in that order."""
    what = f"Margin {quote(key)}"
    known = range(len(seed.labels))
    parts = key if isinstance(key, tuple) else (key,)
    axes = [seed.names.index(p) if isinstance(p, str) and p in seed.names else p for p in parts]
    if len(set(axes)) < len(axes) or not all(axis in known for axis in axes):
        options = [*known, *filter(None, seed.names)]
        raise InputError(
            f"{what} does not name distinct axes of the seed. Use {names(options, 12)}."
        )
    shape = tuple(seed.index.shape[axis] for axis in axes)
    check_memory(
        64 * math.prod(shape),
        f"{what}, of shape {shape},",
        "Check that none of its axes is an ID, or merge levels.",
    )
    if seed.labelled and isinstance(margin, pd.Series | pd.DataFrame):
        margin = _aligned(what, margin, axes, seed)
    values = np.asarray(margin, dtype=float)
    if values.shape != shape:
        raise InputError(
            f"{what} has shape {values.shape}, but these axes of the seed have {shape}. "
            "Give one total for each level."
        )
    term = tuple(sorted(axes))
    flat = values.transpose(np.argsort(axes)).flatten()
    bad = np.flatnonzero(~np.isfinite(flat) | (flat < 0))
    if len(bad):
        raise InputError(
            f"{what} is missing, negative or infinite at {seed.describe(term, bad)}. Give a total "
            "of 0 or more for each level."
        )
    return term, flat


def _aligned(what: str, margin: pd.Series | pd.DataFrame, axes: list[int], seed: _Seed) -> Floats:
    given = _read_seed(margin)
    if len(given.labels) != len(axes):
        raise InputError(f"{what} needs {plural(len(axes), 'level')} of labels, one for each axis.")
    order = list(range(len(axes)))
    wanted = [seed.names[axis] for axis in axes]
    if None not in wanted and set(wanted) == set(given.names):
        order = [given.names.index(name) for name in wanted]
    codes = []
    for axis, level in zip(axes, order, strict=True):
        found = find_labels(given.labels[level], seed.labels[axis])
        if (found < 0).any():
            raise InputError(
                f"{what} has {names(given.labels[level][found < 0])}, which the seed lacks. "
                "Drop it, or spell it as in the seed."
            )
        codes.append(found[given.index.codes[level]])
    # A level may be left out only if the seed has nothing there.
    values = np.zeros([seed.index.shape[axis] for axis in axes])
    values[tuple(seed.index.codes[axis][seed.values > 0] for axis in axes)] = np.nan
    values[tuple(codes)] = given.values
    return values


def _reconcile(
    keys: list[Any],
    terms: list[Term],
    targets: list[Floats],
    seed: _Seed,
    rescale: bool,
    tol: float,
) -> None:
    """Check, or make, each margin agree with the earlier ones wherever they overlap."""
    for later, term in enumerate(terms):
        own = CellIndex.from_positions(
            np.arange(len(targets[later])), tuple(seed.index.shape[a] for a in term) or (1,)
        )
        given = targets[later].copy()
        for _ in range(1000):
            agreed = True
            for earlier in range(later):
                shared = tuple(axis for axis in term if axis in terms[earlier])
                theirs = targets[earlier].reshape([seed.index.shape[a] for a in terms[earlier]])
                wanted = np.ravel(
                    theirs.sum(tuple(k for k, a in enumerate(terms[earlier]) if a not in shared))
                )
                groups = own.keys(tuple(term.index(axis) for axis in shared))
                found = np.bincount(groups, targets[later], len(wanted))
                off = np.flatnonzero(np.abs(found - wanted) > max(tol, 1e-9) * wanted)
                if len(off) and not (rescale and found[off].all()):
                    raise InputError(
                        f"Margins {quote(keys[earlier])} and {quote(keys[later])} disagree on "
                        f"{seed.describe(shared, off[:1])}: {wanted[off[0]]:,.10g} against "
                        f"{found[off[0]]:,.10g}. Correct them, or pass rescale=True if it is "
                        "rounding."
                    )
                agreed &= bool(np.allclose(found, wanted, rtol=1e-14, atol=0))
                targets[later] *= ratio(wanted, found)[groups]
            if agreed:
                break
        change = np.abs(targets[later] - given).sum()
        if change > 0.01 * given.sum() + 0.5 * len(given):
            warn(
                f"Margin {quote(keys[later])} was rescaled by {change / given.sum():.1%}, which is "
                "more than rounding. Check that the margins count the same people.",
                DataWarning,
            )


def _whole_targets(
    keys: Sequence[Hashable], terms: list[Term], targets: list[Floats], seed: _Seed, advice: str
) -> list[Floats]:
    for key, term, target in zip(keys, terms, targets, strict=True):
        if target.sum() >= 2**53:
            raise InputError(f"Margin {quote(key)} is too large to count exactly. Drop integer=.")
        bad = np.flatnonzero(~np.isclose(target, np.rint(target), 1e-15, 1e-6))
        if len(bad):
            raise InputError(
                f"integer=True needs whole margins, but margin {quote(key)} is not whole at "
                f"{seed.describe(term, bad)}, where it starts with {target[bad[0]]:,.15g}. {advice}"
            )
    return [np.rint(target) for target in targets]


def _rounded(
    keys: Sequence[Hashable], terms: list[Term], targets: list[Floats], seed: _Seed, real: Floats
) -> tuple[Floats, dict[Hashable, int]]:
    """Whole cells, and the largest error of each margin that they miss."""
    groups = [seed.index.keys(term) for term in terms]
    # A margin that another contains is kept with it.
    needed = [terms.index(term) for term in maximal_terms(terms)]
    whole = round_to_margins(real, [groups[k] for k in needed], [targets[k] for k in needed])
    missed = {
        key: error
        for key, group, target in zip(keys, groups, targets, strict=True)
        if (error := int(np.abs(np.bincount(group, whole, len(target)) - target).max()))
    }
    if missed:
        kept = [key for key in keys if key not in missed]
        errors = (f"margin {quote(key)} by up to {error:,}" for key, error in missed.items())
        warn(
            f"The whole numbers miss {', '.join(errors)}. Kept exactly: {names(kept) or 'none'}. "
            "Every cell is within 1 of the real fit. Only two margins of a converged fit are sure "
            "to be kept, so list first the two that matter most.",
            DataWarning,
        )
    return whole, missed


@frames.takes_frames()
def ipf(
    seed: ArrayLike | pd.Series | pd.DataFrame,
    margins: Mapping[Any, Any],
    *,
    integer: bool = False,
    rescale: bool = False,
    tol: float = 1e-10,
    maxiter: int = 10_000,
) -> IPFResult:
    """Scale a seed to given margins by iterative proportional fitting.

    Parameters
    ----------
    seed : array, DataFrame or Series
        The starting table, of any number of axes; a Series has a level of its index for each.
        Its zeros stay zero.
    margins : mapping
        For an axis or a tuple of axes, by number or name, the totals to meet. If both are
        labelled, totals are matched to the seed by label.
    integer : bool
        Return whole numbers, each less than 1 from the real fit. The margins must be whole. One
        or two are kept exactly, however many axes they have; see the notes for more.
    rescale : bool
        Scale later margins to agree with earlier ones, where rounding has set them apart.
    tol : float
        The relative error allowed in any margin.
    maxiter : int
        The most sweeps over the margins.

    Returns
    -------
    IPFResult

    Raises
    ------
    InputError
        If margins disagree, or if no table with the seed's zeros can meet them.

    Notes
    -----
    For each margin in turn, every cell is multiplied by its target total over its current total.
    With row and column totals the result is ``fitted[i, j] = a[i] * b[j] * seed[i, j]``, so the
    seed's odds ratios are kept.

    With three margins or more, not counting any that another contains, a rounding that keeps
    them all may not exist. One is sought if at most 5,000 cells need rounding, for up to ten
    seconds. Failing that, the first two are kept, a warning and ``missed`` give the errors of
    the others, and ``converged`` is false.

    References
    ----------
    Deming, W. E. and Stephan, F. F. (1940). On a least squares adjustment of a sampled frequency
    table when the expected marginal totals are known. Annals of Mathematical Statistics, 11(4),
    427-444.

    Examples
    --------
    >>> import migstats as ms
    >>> ms.ipf([[1, 1], [1, 1]], {(0,): [30, 10], (1,): [20, 20]}).fitted
    array([[15., 15.],
           [ 5.,  5.]])
    """
    check_iteration_options(tol, maxiter)
    table = _read_seed(seed)
    every = tuple(range(len(table.labels)))
    bad = np.flatnonzero(~np.isfinite(table.values) | (table.values < 0))
    if len(bad):
        raise InputError(
            f"The seed is missing, negative or infinite at "
            f"{table.describe(every, table.index.keys(every)[bad])}. Use 0 for an impossible cell."
        )
    if table.labelled:
        axes = [
            Axis(name or f"axis {k}", Role.CATEGORY, labels)
            for k, (name, labels) in enumerate(zip(table.names, table.labels, strict=True))
        ]
        totals = [x for x in totals_of_rows(axes, table.index, table.values) if x.certain]
        to_leave_out(axes, totals, kept_roles=[Role.CATEGORY])
    if not isinstance(margins, Mapping) or not margins:
        raise InputError("Give the margins as a mapping, such as {(0,): rows, (1,): columns}.")
    keys = list(margins)
    terms, targets = map(
        list, zip(*(_read_margin(k, margins[k], table) for k in keys), strict=True)
    )
    if integer:
        advice = "Round the margins so that their totals agree, or drop integer=."
        targets = _whole_targets(keys, terms, targets, table, advice)
        # A rounding is sure to exist only if the real fit is out by less than a person in all.
        tol = min(tol, 1e-10, max(0.01 / max(targets[0].sum(), 1), 1e-14))
    _reconcile(keys, terms, targets, table, rescale, tol)
    if integer:
        advice = "It was scaled to agree with an earlier one. Make their totals agree exactly."
        targets = _whole_targets(keys, terms, targets, table, advice)

    live = table.values > 0
    for term, target in zip(terms, targets, strict=True):
        live &= target[table.index.keys(term)] > 0
    index = table.index.take(live)
    shortfall = [
        np.where(np.bincount(index.keys(term), minlength=len(t)) == 0, t, 0.0)
        for term, t in zip(terms, targets, strict=True)
    ]
    fitted = np.zeros(len(live))
    converged = True
    iterations = 0
    if live.any() and not any(gap.any() for gap in shortfall):
        scaled = scale_to_margins(index, terms, table.values[live], targets, tol, maxiter)
        fitted[live] = scaled.fitted
        converged = scaled.converged
        iterations = scaled.iterations
        shortfall = scaled.shortfall or shortfall
    for key, term, gap in zip(keys, terms, shortfall, strict=True):
        if gap.any():
            raise UnmetMarginError(key, table.describe(term, np.flatnonzero(gap)), gap.sum())
    if not converged:
        warn_not_converged("IPF", iterations)
    elif len(forced := np.flatnonzero(live & (fitted == 0))):
        warn(
            "The margins can be met only with zeros where the seed is positive, at "
            f"{table.describe(every, table.index.keys(every)[forced])}. This is the limiting "
            "table.",
            SeparationWarning,
        )
    missed: dict[Hashable, int] = {}
    if integer:
        fitted, missed = _rounded(keys, terms, targets, table, fitted)
    error = max(
        float(ratio(np.abs(np.bincount(table.index.keys(term), fitted, len(t)) - t), t).max())
        for term, t in zip(terms, targets, strict=True)
    )
    shaped = _in_form_of(seed, fitted.astype(np.int64) if integer else fitted, table)
    return IPFResult(shaped, converged and not missed, iterations, error, missed)


def _in_form_of(seed: ArrayLike | pd.Series | pd.DataFrame, fitted: Floats, table: _Seed) -> Any:
    if isinstance(seed, pd.Series):
        return pd.Series(fitted, index=seed.index, name=seed.name)
    grid = fitted.reshape(table.index.shape)
    return pd.DataFrame(grid, seed.index, seed.columns) if isinstance(seed, pd.DataFrame) else grid
