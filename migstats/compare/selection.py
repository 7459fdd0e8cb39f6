"""Backward selection among hierarchical log-linear models."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.messages import Note
from .._support.options import check_choice
from .._support.progress import counted, showing_progress
from .._support.warnings import InferenceWarning, recording, warn
from ..base.evidence import Nesting
from ..base.likelihood import MeanResults, cell_models, warn_of_assumptions
from ..base.robust import DRAWS, SignFlipTester
from ..base.saving.archive import reads
from ..data import frames
from ..data.columns import check_frame, time_column
from ..data.flows import FlowColumns
from ..data.flowtable import FlowTable
from ..data.tabulating import TableOptions
from ..formula.names import EvalEnv, caller_namespace
from ..formula.parsing import Formula, FormulaTerm, category_column, parse
from ..models.loglinear.model import model_of, submodel_of
from ..models.loglinear.reading import TO_SPLIT, read_cells
from ..models.loglinear.results import LogLinearResults, give_warnings
from ..models.loglinear.specification import StructuralZeros, Zones
from ..numerics.counts import unit_of
from ..tables.panel import Columns, Panel, fixed, frame_panel, label
from .formulas import ModelComparison, comparison_parts, constant_formula

# Each term as written, under the set of its axes and covariates.
_Key = frozenset[str]
_Terms = dict[_Key, FormulaTerm]


# The dispersion, as a share of the largest flow, that rounding leaves in a perfect fit.
_ROUNDING = 1e-9


def _least_dispersion(table: FlowTable) -> float:
    """Counts vary at least as Poisson's do. Other figures may be in any unit."""
    flows = table.counts.values
    return unit_of(flows) or float(_ROUNDING * flows.max())


def _score(fit: MeanResults, criterion: str, dispersion: float) -> float:
    penalty = 2 if criterion == "qaic" else math.log(fit.nobs)
    return float(fit.deviance / dispersion + penalty * (fit.df_model + 1))


class ModelSelection(ModelComparison):
    """The models on the path of :func:`select_model`, numbered by step from 0.

    Attributes
    ----------
    criterion : {"qaic", "qbic", "test"}
    dispersion : float
        The one dispersion that every step used.

    Examples
    --------
    >>> import migstats as ms
    >>> data = ms.datasets.canada_shocks.load_pandas().data
    >>> selection = ms.select_model("migrants ~ origin*destination + year", data, criterion="test")
    >>> selection.path.columns.tolist()
    ['dropped', 'deviance', 'df_resid', 'pvalue']
    """

    _kind = "selection"
    _same_offsets = True
    _title = "Backward selection of a log-linear model"

    def __init__(
        self,
        results: Mapping[Hashable, MeanResults],
        nested: list[Nesting],
        null_deviance: float,
        criterion: str,
        dispersion: float,
    ) -> None:
        super().__init__(results, nested, null_deviance)
        self.criterion = criterion
        self.dispersion = dispersion

    @property
    def best(self) -> MeanResults:
        """The results of the last model, which no further drop improves."""
        return self[len(self) - 1]

    @property
    def path(self) -> pd.DataFrame:
        """Each step's term ``dropped``, its deviance and df_resid, and the criterion or pvalue."""
        path = self.table[["deviance", "df_resid"]].rename_axis("step")
        path.insert(0, "dropped", ["", *(term for _, _, term in self._pairs)])
        if self.criterion == "test":
            with recording():
                return path.assign(pvalue=[np.nan, *self.robust_tests()["pvalue"]])
        scores = [_score(fit, self.criterion, self.dispersion) for fit in self.values()]
        return path.assign(**{self.criterion: scores})

    def _further_panels(self) -> list[Panel]:
        formats: Columns = {"dropped": ("Dropped", label)}
        if self.criterion == "test":
            formats["pvalue"] = "Robust p", fixed(3)
        else:
            formats[self.criterion] = self.criterion.upper(), fixed(1)
        return [frame_panel(self.path, formats, stub="Model", heading="Path")]

    def _notes(self, null_deviance: str) -> list[str]:
        how = f"{self.criterion.upper()} at a dispersion of {self.dispersion:,.2f}"
        if self.criterion == "test":
            how = "the robust test; a term that has none, as that of the pairs, is kept"
        chosen = (
            f"Model {len(self) - 1} is chosen, by {how}. Tests and intervals do not allow for the "
            "selection."
        )
        return [Note("chosen", chosen), *super()._notes(null_deviance)]

    def _record(self) -> dict[str, Any]:
        return super()._record() | {"criterion": self.criterion, "dispersion": self.dispersion}


@reads("selection")
def _read(record: dict[str, Any], namespace: Mapping[str, object]) -> ModelSelection:
    parts = comparison_parts(record, namespace)
    return ModelSelection(*parts, record["criterion"], record["dispersion"])


def _key(term: FormulaTerm, axes: Sequence[str]) -> _Key:
    return frozenset(name if (name := category_column(c) or c) in axes else c for c in term)


def _hierarchy(formula: Formula, axes: Sequence[str]) -> _Terms:
    """An interaction of axes brings every term within it, written or not."""
    terms: _Terms = {}
    for term in filter(None, formula.terms):
        smallest = 1 if _key(term, axes) <= set(axes) else len(term)
        for size in range(smallest, len(term) + 1):
            for part in combinations(term, size):
                terms.setdefault(_key(part, axes), part)
    return dict(sorted(terms.items(), key=lambda item: len(item[0])))


def _written(start: Formula, terms: _Terms) -> Formula:
    parts = [":".join(term) for term in terms.values()] or ["1"]
    parts += [f"offset({code})" for code in start.offsets]
    return parse(f"{start.response} ~ {' + '.join(parts)}{'' if () in start.terms else ' - 1'}")


def _own_dispersion(
    largest: MeanResults, terms: _Terms, without: Callable[[_Key], MeanResults], table: FlowTable
) -> float:
    dispersion = largest.dispersion
    if not largest.df_resid and terms:
        highest = [*terms][-1]
        dispersion = without(highest).dispersion
        warn(
            f"The model is saturated, so {':'.join(terms[highest])} is taken for noise and "
            "gives the dispersion. To judge that term too, give dispersion=.",
            InferenceWarning,
        )
    if math.isnan(dispersion):
        raise InputError("No degrees of freedom are left for a dispersion. Give dispersion=.")
    return max(dispersion, _least_dispersion(table))


def _by_criterion(
    current: MeanResults, tried: Mapping[_Key, MeanResults], criterion: str, dispersion: float
) -> _Key | None:
    """The term whose dropping improves the criterion most; None if none does."""
    scores = {key: _score(fit, criterion, dispersion) for key, fit in tried.items()}
    best = min(scores, key=scores.__getitem__)
    # The margin lets a term go that adds nothing, whatever the rounding.
    return best if scores[best] <= _score(current, criterion, dispersion) + 1e-6 else None


class _ByTest:
    """Chooses the term with the largest robust p-value, unless the data support it."""

    def __init__(self, largest: MeanResults) -> None:
        if not largest.df_resid:
            raise InputError(
                "The model is saturated, so none of its terms can be tested. Start from one "
                "without its highest term, such as 'flow ~ (origin + destination + year)**2'."
            )
        self._tester = SignFlipTester(
            cell_models([largest])[0], DRAWS, 0, "pair", same_offsets=True
        )
        self._tester.require_enough_zones()
        self._tester.warn_of_few_zones()

    def __call__(self, current: MeanResults, tried: Mapping[_Key, MeanResults]) -> _Key | None:
        full, *smaller = cell_models([current, *tried.values()])
        pvalues = {}
        for key, restricted in zip(tried, smaller, strict=True):
            test = self._tester.test(restricted, full)
            # A term that has no valid test stays, unless it adds nothing at all.
            pvalues[key] = 1.0 if test.adds_nothing else np.nan_to_num(test.pvalue)
        weakest = max(pvalues, key=pvalues.__getitem__)
        return weakest if pvalues[weakest] > self._tester.level else None


@frames.takes_frames()
def select_model(
    formula: str,
    data: pd.DataFrame,
    *,
    time: str | None = None,
    criterion: str = "qaic",
    dispersion: float | None = None,
    keep: str | Sequence[str] = (),
    origin: str = "origin",
    destination: str = "destination",
    categories: Sequence[str] = (),
    diagonal: str = "exclude",
    structural_zeros: StructuralZeros | None = None,
    zones: Zones | None = None,
    duplicates: str = "raise",
    cov_type: str = "nonrobust",
    eval_env: EvalEnv = 0,
) -> ModelSelection:
    """Drop terms from a log-linear model, one at a time, while a criterion improves.

    Parameters
    ----------
    formula : str
        The largest model to consider. A term can go only when no other term contains it.
    data : DataFrame
        A long frame.
    time : str, optional
        The column of periods. By default ``time``, ``year`` or ``period``, if there is one.
    criterion : {"qaic", "qbic", "test"}
        G² over the dispersion, plus 2 or ln(cells) for each parameter; or the robust test of
        :meth:`ModelComparison.robust_tests`, which drops the term with the largest p-value while
        that is over 0.05. Prefer the test: on real flows the criteria keep terms that are not
        there. A term without a valid test, such as that of the pairs, is kept.
    dispersion : float, optional
        By default that of the largest model, and at least 1. A saturated model has none, so that
        of the model without its highest term is taken, with a warning.
    keep : str or list of str
        Terms that must stay, such as ``"origin:destination"``.
    origin, destination, categories, diagonal, structural_zeros, zones, duplicates, eval_env
        As in :meth:`LogLinearFlows.from_formula`.
    cov_type : str
        As in :meth:`LogLinearFlows.fit`. It does not change the selection.

    Returns
    -------
    ModelSelection

    References
    ----------
    Burnham, K. P. and Anderson, D. R. (2002). Model Selection and Multimodel Inference, 2nd ed.

    Examples
    --------
    >>> import migstats as ms
    >>> data = ms.datasets.canada_shocks.load_pandas().data
    >>> formula = "migrants ~ (origin + destination + year)**2"
    >>> ms.select_model(formula, data, criterion="test").path["dropped"].tolist()
    ['', 'origin:year']
    """
    check_choice("criterion", criterion, ("qaic", "qbic", "test"))
    if criterion == "test" and dispersion is not None:
        raise InputError("criterion='test' needs no dispersion. Leave out dispersion=.")
    if dispersion is not None and not 0 < dispersion < math.inf:
        raise InputError(f"dispersion={dispersion} must be positive; 1 is that of Poisson flows.")
    start = parse(formula)
    data = check_frame(data)
    columns = FlowColumns(None, time_column(data, time), origin, destination)
    options = TableOptions(diagonal, structural_zeros, zones, duplicates, TO_SPLIT)
    cells = read_cells([start], data, caller_namespace(eval_env), columns, categories, options)
    path: list[LogLinearResults] = [model_of(start, cells).fit(cov_type=cov_type)]
    axes = list(cells.table.names)
    terms = _hierarchy(start, axes)
    kept = set()
    for text in [keep] if isinstance(keep, str) else keep or ():
        own = {_key(term, axes) for term in parse(f"y ~ {text}").terms if term}
        if not own <= set(terms):
            raise InputError(f"keep= names {text!r}, which is not in the formula. Add it there.")
        kept |= own

    def without(key: _Key) -> LogLinearResults:
        smaller = _written(start, {other: term for other, term in terms.items() if other != key})
        # Only the models on the path give their warnings.
        with recording():
            return submodel_of(smaller, cells, path[-1]).fit(cov_type=cov_type)

    choose: Callable[[MeanResults, Mapping[_Key, MeanResults]], _Key | None]
    if criterion == "test":
        dispersion = path[0].dispersion
        choose = _ByTest(path[0])
    else:
        what = f"{criterion.upper()} assumes"
        warn_of_assumptions(path, what, "It keeps terms that are not there: use criterion='test'.")
        if dispersion is None:
            dispersion = _own_dispersion(path[0], terms, without, cells.table)
        choose = partial(_by_criterion, criterion=criterion, dispersion=dispersion)

    steps: list[Nesting] = []
    with showing_progress("selecting a model"):
        # A formula without a constant keeps its last term.
        while len(terms) > (() not in start.terms):
            free = [key for key in terms if key not in kept and not any(key < k for k in terms)]
            tried = {key: without(key) for key in counted(free, f"step {len(path)}, term")}
            dropped = choose(path[-1], tried) if tried else None
            if dropped is None:
                break
            give_warnings(tried[dropped])
            steps.append((len(path), len(path) - 1, ":".join(terms.pop(dropped))))
            path.append(tried[dropped])
    with recording():
        null_deviance = model_of(constant_formula([start]), cells).fit(cov_type=cov_type).deviance
    return ModelSelection(dict(enumerate(path)), steps, null_deviance, criterion, dispersion)
