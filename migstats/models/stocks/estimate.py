"""Flows from tables of birthplace by residence at two censuses or more."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np

from ..._support.errors import InputError
from ..._support.messages import names, plural, quote
from ..._support.options import check_choice
from ..._support.progress import counted, showing_progress
from ..._support.warnings import DataWarning, warn
from ...data import frames
from ...data.by_zone import ByZone
from ...numerics.arrays import Floats, ratio
from .accounting import Ledger
from .methods import ACCOUNTING, TITLES, Moves, off_diagonal
from .reading import Square, foreign_stocks, read_censuses, read_events
from .results import StockFlows


def _dennett(ledger: Ledger, births: Floats, deaths: Floats) -> Floats:
    ledger.check_events(deaths, "deaths", 0)
    ledger.check_events(births, "births", 1)
    start, end = ledger.stocks
    total = np.abs(end.sum(0) - start.sum(0) - births + deaths).sum()
    away = off_diagonal(start)
    if total and not away.any():
        raise InputError(
            f"Nobody lives outside their birthplace at the start{ledger.when}, so Dennett's method "
            "has no pattern to follow. Use method='minimum'."
        )
    return total * ratio(away, away.sum())


def _rogers(ledger: Ledger) -> Floats:
    start = ledger.stocks[0]
    zones = ledger.zones
    _, sizes, vectors = np.linalg.svd(ratio(start, start.sum(0)))
    null = sizes < 1e-10 * sizes[0]
    if null.any():
        raise InputError(
            f"Rogers's method must invert the stocks at the start{ledger.when}, but the residents "
            f"of {names(zones[np.abs(vectors[null]).max(0) > 1e-6])} are none, or are not told "
            "apart by their birthplaces. Merge these zones, or use method='minimum'."
        )
    flows = Moves("rogers", ledger.stocks, 1.0).flows()
    flows[np.abs(flows) < 1e-13 * start.sum(0)[:, None]] = 0.0
    negative = int((flows < 0).sum())
    if negative:
        i, j = np.unravel_index(flows.argmin(), flows.shape)
        warn(
            f"Rogers's method gives {plural(negative, 'negative flow')}{ledger.when}, down to "
            f"{flows[i, j]:,.6g} from {quote(zones[i])} to {quote(zones[j])}. They are kept, but "
            "are not counts of people. Use method='minimum' or 'pseudo_bayes'.",
            DataWarning,
        )
    return flows


def _weight(method: str, weight: float | None) -> float:
    if weight is None:
        return {"pseudo_bayes": 0.87, "independent": 0.0}.get(method, 1.0)
    if method != "pseudo_bayes":
        raise InputError(f"weight= is for method='pseudo_bayes', not {method!r}. Leave it out.")
    if not isinstance(weight, int | float | np.number) or not 0 <= weight <= 1:
        raise InputError(f"weight={weight!r} must be a number from 0 (independent) to 1 (minimum).")
    return float(weight)


@frames.takes_frames(
    start=foreign_stocks, end=foreign_stocks, births=frames.people, deaths=frames.people
)
@showing_progress("estimating the flows")
def flows_from_stocks(
    start: Square | Mapping[Hashable, Square],
    end: Square | None = None,
    method: str = "minimum",
    system: str = "closed",
    births: ByZone | None = None,
    deaths: ByZone | None = None,
    *,
    weight: float | None = None,
    births_from: str = "natives",
    balance: str = "before",
    birthplace: str = "birthplace",
    residence: str = "residence",
    stock: str | None = None,
    time: str | None = None,
) -> StockFlows:
    """Estimate flows from tables of birthplace by residence at two censuses or more.

    Parameters
    ----------
    start, end : DataFrame
        Square, with birthplaces in rows and the natives on the diagonal, or long, in which case
        an absent row is zero. For a series of censuses leave out ``end``, and give as ``start``
        a mapping from dates to tables, or one long frame with a column of dates.
    method : str
        "difference", "difference_return", "dennett", "rogers", or demographic accounting by
        "minimum", "independent" or "pseudo_bayes".
    system : {"closed", "open"}
        For accounting. Where a birthplace's people differ in number between the censuses,
        "closed" scales both to the mean, and "open" takes the difference to have left or entered.
    births, deaths : Series or DataFrame, optional
        Counts over the whole interval by zone of residence, for accounting and "dennett". A
        series of censuses needs a column for each interval, named by its first census.
    weight : float, optional
        The share of the minimum flows in "pseudo_bayes", by default 0.87. The rest is independent.
    births_from : {"natives", "residents"}
        For accounting. Take births from those born in the zone, unless they are too few, or from
        all its residents in proportion.
    balance : {"before", "after"}
        For closed accounting. Whether the two totals are reconciled before births and deaths are
        removed, or after.
    birthplace, residence, stock, time : str, optional
        The columns of a long frame. The figures are looked for under "stock", "population" and
        "persons", and the dates under "time", "year" and "period".

    Returns
    -------
    StockFlows

    Notes
    -----
    Stocks do not determine flows, and no method comes close to observed ones: see the manual.
    With adjusted stocks s and e, losses ``o = max(s - e, 0)`` and gains ``a = max(e - s, 0)``,
    the minimum flow of birthplace k is ``o[k, i] * a[k, j] / a[k].sum()``, and the independent
    flow is ``s[k, i] * e[k, j] / e[k].sum()``.

    References
    ----------
    Abel, G. J. and Cohen, J. E. (2019). Bilateral international migration flow estimates for 200
    countries. Scientific Data, 6, 82.

    Examples
    --------
    >>> import pandas as pd
    >>> import migstats as ms
    >>> start = pd.DataFrame([[90, 10], [20, 80]], ["A", "B"], ["A", "B"])
    >>> end = pd.DataFrame([[75, 25], [24, 76]], ["A", "B"], ["A", "B"])
    >>> ms.flows_from_stocks(start, end).flows.round().to_numpy().tolist()
    [[0.0, 15.0], [4.0, 0.0]]
    """
    check_choice("method", method, TITLES)
    check_choice("system", system, ("closed", "open"))
    check_choice("births_from", births_from, ("natives", "residents"))
    check_choice("balance", balance, ("before", "after"))
    share = _weight(method, weight)
    stocks, zones, dates = read_censuses(start, end, (birthplace, residence, stock), time)
    born = read_events(births, zones, dates, "births")
    died = read_events(deaths, zones, dates, "deaths")
    if method not in (*ACCOUNTING, "dennett") and (born.any() or died.any()):
        warn(
            f"method={method!r} makes no use of births or deaths. Leave them out, or use "
            "method='minimum'.",
            DataWarning,
        )
        born = 0 * born
        died = 0 * died
    if method in (*ACCOUNTING, "dennett", "rogers") and not np.einsum("tii->t", stocks).all():
        warn(
            "A census counts nobody who lives in their birthplace, and this method needs whole "
            "populations. Put the natives on the diagonal.",
            DataWarning,
        )
    ledgers = []
    flows = []
    for t in counted(range(len(stocks) - 1), "interval"):
        when = "" if dates is None else f" of the interval from {quote(dates[t])}"
        ledger = Ledger(stocks[t : t + 2], zones, when)
        ledgers.append(ledger)
        if method in ACCOUNTING:
            ledger.settle(
                born[t],
                died[t],
                closed=system == "closed",
                native=births_from == "natives",
                early=balance == "before",
            )
        if method == "dennett":
            flows.append(_dennett(ledger, born[t], died[t]))
        elif method == "rogers":
            flows.append(_rogers(ledger))
        else:
            flows.append(Moves(method, ledger.stocks, share).flows())
    return StockFlows(
        method=method,
        system=system if method in ACCOUNTING else None,
        weight=share if method in ACCOUNTING else None,
        zones=zones,
        dates=dates,
        stocks=stocks,
        events=np.array([born, died]),
        adjusted=np.array([ledger.stocks for ledger in ledgers]),
        changes=np.array([ledger.changes for ledger in ledgers]),
        flows=np.array(flows),
    )
