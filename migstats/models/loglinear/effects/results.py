"""The effects of a log-linear model as labelled multiplicative factors."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from ...._support.errors import InputError
from ...._support.limits import check_memory
from ...._support.messages import names
from ...._support.options import check_alpha, check_choice, check_whole
from ....data import frames
from ....data.axes import Axis
from ....data.by_zone import population_table
from ....data.columns import check_frame
from ....data.flowtable import FlowTable
from ....formula.names import EvalEnv, caller_namespace
from ....formula.parsing import parse
from ....numerics.arrays import Bools, Floats, Term
from ....tables import Summarised, Table
from .asymmetries import ranked_asymmetries
from .estimation import EffectEstimates
from .second_stage import SecondStageResults, chosen_effect, regress_effect
from .tables import Population, effects_table, leading_axis


def _over_geometric_mean(values: Floats, axis: int | None = None) -> Floats:
    return values / np.exp(np.log(values).mean(axis=axis, keepdims=True))


def _instability(series: Floats, modelled: Bools) -> tuple[Floats, Floats]:
    """Ledent's u for each row, and the number of periods that it covers."""
    series = np.where(modelled, series, 0.0)
    length = modelled.sum(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        shares = series / series.sum(axis=1, keepdims=True)
    return np.maximum(special.xlogy(shares, length * shares).sum(axis=1), 0), length[:, 0]


class EffectValues:
    """One labelled value for each level of each effect.

    A structural zero is NaN. ``factors["origin", "age"]`` gives the effect of any axes. The
    attributes with time are None when the table has no periods.
    """

    def __init__(self, table: FlowTable, values: Callable[[Term], Floats]) -> None:
        self._table = table
        self._values = values

    def _labels(self, axis: int) -> pd.Index:
        return self._table.labels[axis].rename(self._table.names[axis])

    def _name(self, term: Term) -> str:
        roles = ["origin", "destination"]
        if self._table.has_time:
            roles.append("time")
        axes = (*roles, *self._table.names[len(roles) :])
        return "_".join(axes[axis] for axis in term) or "overall"

    def _labelled(self, term: Term) -> Any:
        values = self._values(term)
        labels = [self._labels(axis) for axis in term]
        if len(term) == 2:
            return pd.DataFrame(values, *labels)
        if not term:
            return float(values)
        index = labels[0] if len(term) == 1 else pd.MultiIndex.from_product(labels)
        return pd.Series(values.ravel(), index, name=self._name(term))

    def __getitem__(self, axes: str | tuple[str, ...]) -> Any:
        known = self._table.names
        wanted = (axes,) if isinstance(axes, str) else axes
        if not set(wanted) <= set(known):
            raise KeyError(
                f"{axes!r} does not name axes of the table, which are {names(known, 9)}."
            )
        term = tuple(sorted({known.index(name) for name in wanted}))
        effect = self._labelled(term)
        return effect.T if len(term) == 2 and known[term[0]] != wanted[0] else effect

    def _timed(self, *term: int) -> Any:
        return self._labelled(term) if self._table.has_time else None

    @property
    def overall(self) -> float:
        """The constant w, or the total T."""
        return float(self._values(()))

    @property
    def origin(self) -> pd.Series:
        """The push of each origin, w_i."""
        return self._labelled((0,))

    @property
    def destination(self) -> pd.Series:
        """The pull of each destination, w_j."""
        return self._labelled((1,))

    @property
    def time(self) -> pd.Series:
        """The level of each period, w_t."""
        return self._timed(2)

    @property
    def origin_destination(self) -> pd.DataFrame:
        """The affinity of each pair, w_ij, with origins in rows."""
        return self._labelled((0, 1))

    @property
    def origin_time(self) -> pd.DataFrame:
        """Each origin's push by period, w_it."""
        return self._timed(0, 2)

    @property
    def destination_time(self) -> pd.DataFrame:
        """Each destination's pull by period, w_jt."""
        return self._timed(1, 2)

    @property
    def origin_destination_time(self) -> pd.Series:
        """The three-way effect w_ijt."""
        return self._timed(0, 1, 2)


class Effects(EffectValues, Summarised):
    """The factors whose product is the fit. ``results.effects()`` returns them.

    A term outside the model has factors of 1, a zero margin gives 0, and a structural zero or
    an effect that is not identified gives NaN. The attributes with time are None when the table
    has no periods. ``effects["origin", "age"]`` gives the effect of any axes.

    Attributes
    ----------
    coding : {"geometric", "total"}
    cov_type : {"quasi", "panel"}
        The kind of the errors.

    References
    ----------
    Ledent, J. (1983), Cahiers québécois de démographie 12(2), 223-250, doi:10.7202/600508ar.

    Examples
    --------
    >>> import migstats as ms
    >>> data = ms.datasets.canada_1971.load_pandas().data
    >>> model = ms.LogLinearFlows.from_formula("migrants ~ origin + destination", data)
    >>> effects = model.fit().effects()
    >>> print(effects.origin.idxmax(), f"{effects.origin.max():.2f}")
    ONT 3.90
    """

    def __init__(
        self,
        table: FlowTable,
        estimates: EffectEstimates,
        coding: str,
        divisors: dict[Term, Floats] | None = None,
    ) -> None:
        self._estimates = estimates
        self.coding = coding
        self.cov_type = estimates.cov_type
        self._divisors = divisors or {}
        super().__init__(table, self._factors)

    def _factors(self, term: Term) -> Floats:
        return self._estimates.factors(term) / self._divisors.get(term, 1.0)

    def _shown(self) -> Table:
        return self.summary("main")

    @property
    def bse(self) -> EffectValues:
        """Standard errors of the factors, by the delta method, of the kind ``cov_type``."""
        return EffectValues(self._table, lambda t: self._values(t) * self._estimates.log_errors(t))

    def conf_int(self, alpha: float = 0.05) -> tuple[EffectValues, EffectValues]:
        """Return the lower and the upper ends of intervals that are symmetric in logs.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.
        """
        check_alpha(alpha)

        def end(quantile: float) -> EffectValues:
            errors = self._estimates.log_errors
            return EffectValues(
                self._table, lambda t: self._values(t) * np.exp(quantile * errors(t))
            )

        return end(stats.norm.ppf(alpha / 2)), end(stats.norm.isf(alpha / 2))

    @cached_property
    def _zones(self) -> pd.Index:
        return self._table.zones.rename("zone")

    def _by_zone(self, origin: Floats, destination: Floats) -> pd.DataFrame:
        ends = {"origin": pd.Series(origin, self._table.labels[0])}
        ends["destination"] = pd.Series(destination, self._table.labels[1])
        return pd.DataFrame(ends, index=self._zones)

    def _population(self, population: Population) -> Floats:
        periods = self._table.labels[2] if self._table.has_time else None
        return population_table(population, self._zones, periods)

    @frames.takes_frames()
    def per_capita(self, population: Population, method: str = "ledent") -> Effects:
        """Divide the effects of zones and periods by the matching effects of population.

        Parameters
        ----------
        population : DataFrame or Series
            Zones in rows and periods in columns, a long frame, or one value for each zone.
            Zones and periods outside the model are ignored.
        method : {"ledent", "shares"}
            Divide a zone's effect in each period by its population, as the paper does, or by its
            share of the total. The paper's way removes national growth twice, so that constant
            rates show a falling push; prefer ``"shares"``.

        Returns
        -------
        Effects
            The overall and origin-destination effects are unchanged.
        """
        check_choice("method", method, ("ledent", "shares"))
        if self._divisors or self.coding != "geometric":
            raise InputError("Per-capita effects start from the plain ones: results.effects().")
        people = self._population(population)
        divisors: dict[Term, Floats] = {}
        for axis in (0, 1):
            own = people[self._zones.get_indexer(self._table.labels[axis])]
            divisors[axis,] = _over_geometric_mean(np.exp(np.log(own).mean(axis=1)))
            if self._table.has_time:
                own = own / people.sum(axis=0) if method == "shares" else own
                divisors[axis, 2] = _over_geometric_mean(own, 1)
                divisors[2,] = _over_geometric_mean(people.sum(axis=0))
        return Effects(self._table, self._estimates, self.coding, divisors)

    def ranks(self) -> pd.DataFrame:
        """Rank the zones as origins and as destinations; 1 has the largest effect."""
        # Rounding keeps effects that are equal in theory tied.
        values = self._by_zone(self._values((0,)), self._values((1,))).astype("float32")
        return values.rank(ascending=False, method="min").astype("Int64")

    def largest_asymmetries(self, n: int = 10, *, alpha: float = 0.05) -> pd.DataFrame:
        """List the pairs whose two directions differ most, allowing for their errors.

        Parameters
        ----------
        n : int
            The most pairs. One with moves in one direction only has no ratio, and is left out.
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        DataFrame
            ``origin`` and ``destination`` of the direction with the larger origin-destination
            effect; its ``ratio`` to the smaller, from ``lower`` to ``upper``; and the moves
            observed that way and back, ``flow`` and ``counterflow``. The effects allow for each
            zone's push and pull, so the flow may be the smaller of the two.

        Notes
        -----
        Pairs are ranked by the empirical Bayes estimate of the log ratio, a τ² / (τ² + s²). Here
        a is the log ratio, s its error, and τ² the variance of the true log ratios over all pairs.
        A large ratio of few movers thus ranks low. The ratio and its interval are not shrunk, and
        do not allow for the pair's having been picked from many.
        """
        check_whole(n, "n", 1)
        check_alpha(alpha)
        estimates = self._estimates
        if (0, 1) not in estimates.terms:
            raise InputError(
                "The model has no origin-destination term, so it has no asymmetries. Add "
                f"{':'.join(self._table.names[:2])} to it."
            )
        return ranked_asymmetries(self._table, estimates, n, alpha, estimates.dispersion)

    @frames.takes_frames()
    def stability(
        self, population: Population | None = None, *, printed: bool = False, method: str = "ledent"
    ) -> pd.DataFrame:
        """Measure how much each zone's push and pull vary over time; 0 is constant.

        The index is u = Σ q ln(T q), with q the zone's T effects scaled to sum to 1.

        Parameters
        ----------
        population : DataFrame, optional
            Adds the columns ``population``, ``origin_per_capita`` and ``destination_per_capita``.
        printed : bool
            Give T·u, as Ledent's Table 3 prints it.
        method : {"ledent", "shares"}
            As in :meth:`per_capita`.

        Returns
        -------
        DataFrame
            A row for each zone, with columns ``origin`` and ``destination``.
        """
        if not self._table.has_time:
            raise InputError(
                "Stability needs several periods. Fit from_formula with time=, or an array with "
                "periods on its third axis."
            )

        def index(series: Floats, modelled: Bools) -> Floats:
            u, length = _instability(series, modelled)
            return u * length if printed else u

        terms = (0, 2), (1, 2)
        frame = self._by_zone(*(index(self._values(t), self._estimates.modelled(t)) for t in terms))
        if population is None:
            return frame
        people = self._population(population)
        frame["population"] = index(people, people > 0)
        per_capita = self.per_capita(population, method).stability(printed=printed)
        return frame.join(per_capita.add_suffix("_per_capita"))

    @frames.takes_frames()
    def regress(
        self, formula: str, data: pd.DataFrame, *, eval_env: EvalEnv = 0
    ) -> SecondStageResults:
        """Regress the log of an effect on the traits of zones or periods: Ledent's second stage.

        Parameters
        ----------
        formula : str
            Such as ``"push ~ unemployment + np.log(wage)"``. The response is ``push`` or ``pull``,
            which are by period if the model has that term; ``origin`` or ``destination``, for
            one effect a zone; or ``time``.
        data : DataFrame
            A row for each effect, with the model's columns of zones and periods. The zones'
            column may also be called ``zone``. Effects without a row are named in a warning.
        eval_env : int, mapping or EvalEnvironment
            Where the formula finds other names: so many frames above the caller, or a mapping.

        Returns
        -------
        SecondStageResults

        Notes
        -----
        The error is the effect's sampling error plus a first-order autoregression within each
        zone. The fit is generalised least squares. Effects by zone and period get a constant
        for each zone and each period, since their coding has removed both.
        """
        parsed = parse(formula)
        table = self._table
        name, term = chosen_effect(parsed, self._estimates.terms, table.has_time)
        effect = pd.DataFrame(
            {
                "value": self._values(term).ravel(),
                "log_std_err": self._estimates.log_errors(term).ravel(),
            },
            pd.MultiIndex.from_product([self._labels(axis) for axis in term]),
        )
        response = f"log {name}" + (" per capita" if self._divisors else "")
        namespace = caller_namespace(eval_env)
        return regress_effect(
            response, effect, parsed, check_frame(data), namespace, by_zone=term != (2,)
        )

    def to_frame(self, *, errors: bool = True, alpha: float = 0.05) -> pd.DataFrame:
        """List the effects of the model's terms, one level a row.

        Parameters
        ----------
        errors : bool
            Add ``std_err``, ``lower``, ``upper`` and ``log_std_err``.
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        DataFrame
            ``effect`` names the attribute, such as ``"origin_time"``. The table's own columns
            follow, missing where the effect lacks that axis, and then ``value``.
        """
        columns = {"value": self._values}
        if errors:
            lower, upper = self.conf_int(alpha)
            columns |= {"std_err": self.bse._values, "lower": lower._values, "upper": upper._values}
            columns["log_std_err"] = self._estimates.log_errors
        # Nullable integers keep years whole beside the missing ones.
        axes = [
            pd.array(labels, "Int64" if labels.dtype.kind == "i" else None)
            for labels in self._table.labels
        ]
        parts = []
        for term in sorted({*self._estimates.terms, *self._divisors}, key=lambda t: (len(t), t)):
            modelled = self._estimates.modelled(term)
            rows = int(modelled.sum())
            width = 3 + len(axes) + len(columns)
            check_memory(20 * rows * width, f"Listing {rows:,} effects", "Take one term at a time.")
            levels = dict(zip(term, np.argwhere(modelled).T, strict=True))
            none = np.full(modelled.sum(), -1)
            part: dict[str, Any] = {"effect": self._name(term)}
            for axis, name in enumerate(self._table.names):
                part[name] = axes[axis].take(levels.get(axis, none), allow_fill=True)
            part |= {name: np.asarray(values(term))[modelled] for name, values in columns.items()}
            parts.append(pd.DataFrame(part))
        return pd.concat(parts, ignore_index=True)

    @frames.takes_frames()
    def summary(
        self,
        part: str | None = None,
        population: Population | None = None,
        *,
        method: str = "ledent",
    ) -> Table:
        """Set out the effects in the shape of Ledent's Tables 2 to 5.

        Parameters
        ----------
        part : {"main", "time", "stability", "interaction", "asymmetry"}, optional
            One table; or the name of an axis, such as ``"age"``, for every term with that axis.
            By default, all that the model has.
        population : DataFrame or Series, optional
            Adds the per-capita columns.
        method : {"ledent", "shares"}
            As in :meth:`per_capita`.

        Returns
        -------
        Table
        """
        table = effects_table(self, self._table, self._estimates, part, population, method)
        if self._divisors:
            table.title = "Per-capita effects of the log-linear model"
        return table


def is_per_capita(effects: Effects) -> bool:
    return bool(effects._divisors)


def terms_along(effects: Effects, name: str | None) -> list[tuple[list[Axis], Axis]]:
    """The model's terms, or those with the axis named, each with the axis it runs along."""
    table = effects._table
    terms = [[table.axes[k] for k in t] for t in sorted(effects._estimates.terms, key=len) if t]
    if name is None:
        return [(term, leading_axis(term)) for term in terms]
    check_choice("axis", name, table.names)
    return [(term, axis) for term in terms for axis in term if axis.name == name]
