"""Each method against its formula, worked a cell at a time on made-up tables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import migstats as ms

ZONES = list("ABCD")
PAIRS = [(i, j) for i in range(4) for j in range(4) if i != j]
# Birthplaces are in rows. The total grows by 21 more than births less deaths.
START = np.array([[900, 60, 25, 40], [30, 700, 0, 55], [80, 15, 500, 35], [10, 5, 20, 30]], float)
END = np.array([[905, 85, 20, 52], [45, 690, 12, 41], [62, 28, 520, 50], [14, 0, 27, 25]], float)
# D has more births than natives at the end.
BIRTHS = np.array([60, 25, 45, 30], float)
DEATHS = np.array([35, 50, 15, 10], float)
EVENTS = {"births": pd.Series(BIRTHS, ZONES), "deaths": pd.Series(DEATHS, ZONES)}


def frame(values):
    return pd.DataFrame(values, ZONES, ZONES)


def estimate(method, **options):
    return ms.flows_from_stocks(frame(START), frame(END), method, **options)


def matrix(flow):
    """``flow(i, j)`` between each pair of zones, and zero on the diagonal."""
    flows = np.zeros((4, 4))
    for i, j in PAIRS:
        flows[i, j] = flow(i, j)
    return flows


def share_the_gap(start, end, gap):
    """Half is added to the natives at the start, and half taken from those at the end."""
    start[np.diag_indices(4)] *= 1 + gap / 2 / np.trace(start)
    end[np.diag_indices(4)] *= 1 - gap / 2 / np.trace(end)


def remove_events(start, end, births_from):
    for j in range(4):
        start[:, j] *= 1 - DEATHS[j] / start[:, j].sum()
        if births_from == "natives" and BIRTHS[j] <= end[j, j]:
            end[j, j] -= BIRTHS[j]
        else:
            end[:, j] *= 1 - BIRTHS[j] / end[:, j].sum()


def scaled_to(born, stocks):
    """Proportional fitting to these row sums, and to the table's own column sums."""
    residents = stocks.sum(axis=0)
    for _ in range(2000):
        stocks = stocks * (born / stocks.sum(axis=1))[:, None]
        stocks = stocks * residents / stocks.sum(axis=0)
    return stocks


def closed_stocks(balance, births_from):
    start = START.copy()
    end = END.copy()
    if balance == "before":
        share_the_gap(start, end, end.sum() - start.sum() - BIRTHS.sum() + DEATHS.sum())
    remove_events(start, end, births_from)
    if balance == "after":
        share_the_gap(start, end, end.sum() - start.sum())
    born = (start.sum(axis=1) + end.sum(axis=1)) / 2
    return scaled_to(born, start), scaled_to(born, end)


def open_stocks(births_from):
    start = START.copy()
    end = END.copy()
    remove_events(start, end, births_from)
    for k in range(4):
        surplus = start[k].sum() - end[k].sum()
        larger = start if surplus > 0 else end
        larger[k] -= abs(surplus) * larger[k] / larger[k].sum()
    return start, end


def accounting_flows(start, end, weight):
    """The flows of each birthplace, where ``weight`` is the share of the minimum flows."""
    lost = (start - end).clip(min=0)
    gained = (end - start).clip(min=0)
    flows = np.zeros((4, 4, 4))
    for k in range(4):
        for i, j in PAIRS:
            minimum = lost[k, i] * gained[k, j] / gained[k].sum()
            independent = start[k, i] * end[k, j] / end[k].sum()
            flows[k, i, j] = weight * minimum + (1 - weight) * independent
    return flows


@pytest.mark.parametrize("births_from", ["natives", "residents"])
@pytest.mark.parametrize("balance", ["before", "after"])
def test_closed_accounting(balance, births_from):
    start, end = closed_stocks(balance, births_from)
    results = estimate("minimum", balance=balance, births_from=births_from, **EVENTS)
    assert_allclose(results.adjusted_start, start, atol=1e-7)
    assert_allclose(results.adjusted_end, end, atol=1e-7)
    assert_allclose(results.flows, accounting_flows(start, end, 1).sum(axis=0), atol=1e-7)
    assert results.account["imbalance"].sum() == pytest.approx(21)
    assert_allclose(results.account["unexplained"], 0, atol=1e-7)


@pytest.mark.parametrize("births_from", ["natives", "residents"])
@pytest.mark.parametrize("balance", ["before", "after"])
def test_open_accounting_has_no_gap_to_balance(balance, births_from):
    start, end = open_stocks(births_from)
    results = estimate("minimum", system="open", balance=balance, births_from=births_from, **EVENTS)
    assert_allclose(results.adjusted_start, start)
    assert_allclose(results.adjusted_end, end)
    assert_allclose(results.flows, accounting_flows(start, end, 1).sum(axis=0))


@pytest.mark.parametrize(
    ("method", "weight"), [("minimum", 1), ("independent", 0), ("pseudo_bayes", 0.87)]
)
def test_accounting_by_birthplace_with_the_defaults(method, weight):
    flows = accounting_flows(*closed_stocks("before", "natives"), weight)
    results = estimate(method, **EVENTS)
    assert_allclose(results.flows, flows.sum(axis=0), atol=1e-7)
    listed = [flows[k, i, j] for k in range(4) for i, j in PAIRS]
    assert_allclose(results.by_birthplace()["flow"], listed, atol=1e-7)


def test_differencing():
    outward = matrix(lambda i, j: max(END[i, j] - START[i, j], 0))
    returning = matrix(lambda i, j: max(START[j, i] - END[j, i], 0))
    assert_allclose(estimate("difference").flows, outward)
    assert_allclose(estimate("difference_return").flows, outward + returning)


@pytest.mark.filterwarnings("ignore:Rogers's method gives:migstats.DataWarning")
def test_rogers():
    rates = np.linalg.inv(START) @ END
    assert_allclose(estimate("rogers").flows, matrix(lambda i, j: START[:, i].sum() * rates[i, j]))


@pytest.mark.parametrize("method", ["difference", "difference_return", "rogers"])
def test_unused_births_and_deaths_are_warned_of(method):
    with pytest.warns(ms.DataWarning) as caught:
        results = estimate(method, **EVENTS)
    assert any("no use of births or deaths" in str(x.message) for x in caught)
    assert not results.account[["births", "deaths"]].any(axis=None)


@pytest.mark.parametrize("with_events", [True, False])
def test_dennett(with_events):
    natural = BIRTHS - DEATHS if with_events else np.zeros(4)
    total = sum(abs(END[:, j].sum() - START[:, j].sum() - natural[j]) for j in range(4))
    lifetime_migrants = sum(START[i, j] for i, j in PAIRS)
    results = estimate("dennett", **(EVENTS if with_events else {}))
    assert_allclose(results.flows, matrix(lambda i, j: total * START[i, j] / lifetime_migrants))


def test_dennett_refuses_what_it_cannot_tell():
    with pytest.raises(ms.InputError, match="Nobody lives outside their birthplace"):
        ms.flows_from_stocks(frame(np.diag(np.diag(START))), frame(END), "dennett")
    for name, events in EVENTS.items():
        with pytest.raises(ms.InputError, match=f"{name} exceed.*'D'"):
            estimate("dennett", **{name: events * [1, 1, 1, 100]})
    results = estimate("dennett")
    for by_birthplace in (results.split, results.by_birthplace):
        with pytest.raises(ms.InputError, match="does not say where movers were born"):
            by_birthplace()
    assert "Dennett's rates" in str(results.summary())


def test_an_absent_row_of_a_long_census_is_zero():
    def long(stocks):
        rows = [(ZONES[k], ZONES[j], stocks[k, j]) for k, j in np.argwhere(stocks)]
        return pd.DataFrame(rows, columns=["birthplace", "residence", "stock"])

    results = ms.flows_from_stocks(long(START), long(END), system="open", **EVENTS)
    assert_allclose(results.flows, accounting_flows(*open_stocks("natives"), 1).sum(axis=0))


@pytest.mark.parametrize("total", [None, 200])
def test_a_long_seed_is_scaled_to_net_totals(total):
    # D is never an origin, and the diagonal must count for nothing.
    seed = START * np.array([1, 1, 1, 0])[:, None]
    net = np.array([-40, 10, -15, 45])

    def flows(unknowns):
        """c seed[i, j] exp(u[i] - u[j]), from ln c and then u, which is 0 for A."""
        u = np.r_[0, unknowns[1:]]
        return matrix(lambda i, j: seed[i, j] * np.exp(unknowns[0] + u[i] - u[j]))

    def gaps(unknowns):
        table = flows(unknowns)
        level = unknowns[0] if total is None else table.sum() - total
        return np.r_[level, (table.sum(axis=0) - table.sum(axis=1) - net)[1:]]

    expected = flows(optimize.fsolve(gaps, np.zeros(4), xtol=1e-10))
    columns = ["origin", "destination", "flow"]
    rows = [(ZONES[i], ZONES[j], seed[i, j]) for i, j in np.argwhere(seed)]
    results = ms.flows_from_net(pd.DataFrame(rows, columns=columns), pd.Series(net, ZONES), total)
    listed = [(ZONES[i], ZONES[j], expected[i, j]) for i, j in PAIRS]
    pd.testing.assert_frame_equal(
        results.to_frame(), pd.DataFrame(listed, columns=columns), rtol=1e-7
    )
