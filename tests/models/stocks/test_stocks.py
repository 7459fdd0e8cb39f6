"""Flows from stocks and from net totals."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import migstats as ms

pytestmark = pytest.mark.filterwarnings("ignore::migstats.DataWarning")
ZONES = list("ABCD")
REFERENCES = {
    "diff_zero": {"method": "difference"},
    "diff_return": {"method": "difference_return"},
    "rates_dennett": {"method": "dennett"},
    "rates_rogers": {"method": "rogers"},
    "min_open_dr": {"system": "open"},
    "min_closed": {},
    "indep_closed": {"method": "independent"},
    "min_closed_after": {"balance": "after"},
    "min_closed_births_prop": {"births_from": "residents"},
    "pb_closed": {"method": "pseudo_bayes"},
}


def frame(values):
    return pd.DataFrame(values, ZONES[: len(values)], ZONES[: len(values)], dtype=float)


def censuses(seed, count=2):
    rng = np.random.default_rng(seed)
    return [frame(rng.integers(1, 60, (4, 4)) + 900 * np.eye(4)) for _ in range(count)]


def long(table):
    return (
        table.rename_axis(index="birthplace", columns="residence").stack().reset_index(name="stock")
    )


def beside(results, table):
    keys = [key for key in ("birthplace", "origin", "destination") if key in table]
    found = results.by_birthplace() if "birthplace" in keys else results.to_frame()
    return found.merge(table, how="left", on=keys).fillna(0)


def fit_real(real, place, options):
    zones = real(f"{place}_demography.csv").set_index("zone")
    events = {"births": zones["births"], "deaths": zones["deaths"]}
    return ms.flows_from_stocks(real(f"{place}_stocks.csv"), **events, **options)


@pytest.fixture
def reference(real):
    return lambda name: real(f"../reference/demography/{name}.csv")


@pytest.mark.parametrize("name", REFERENCES)
def test_migest_and_the_unrounded_references(name, real, reference):
    fits = {"mexico": fit_real(real, "mexico", REFERENCES[name])}
    for case, data in reference("ffs_small_input_stocks").groupby("case"):
        vital = reference("ffs_small_input_vital").set_index(["case", "zone"]).loc[case]
        start, end = (data.assign(stock=data[x]) for x in ("stock_start", "stock_end"))
        fits[case] = ms.flows_from_stocks(start, end, **vital, **REFERENCES[name])
    closed = "closed" in name
    for table, gap in (
        (reference("ffs_small_flows"), 0.3 if closed else 1e-5),
        (reference("ffs_small_by_birthplace"), 0.3 if closed else 1e-5),
        (reference("ffs_mexico_flows").assign(case="mexico"), 1 if closed else 1e-3),
        (reference("own_ffs_closed_unrounded"), 0.01),
    ):
        for case, rows in table.groupby("case") if name in table else ():
            both = beside(fits[case], rows)
            assert_allclose(both["flow"], both[name], atol=gap)


@pytest.mark.parametrize(
    "name, published",
    [
        ("diff_zero", "sd_drop_neg"),
        ("diff_return", "sd_rev_neg"),
        ("rates_dennett", "mig_rate"),
        ("min_open_dr", "da_min_open"),
        ("min_closed", "da_min_closed"),
        ("pb_closed", "da_pb_closed"),
    ],
)
def test_abel_and_cohen(name, published, real, reference):
    results = fit_real(real, "world", REFERENCES[name])
    both = beside(results, reference("world_flows_abel_cohen_published"))
    assert (both["flow"] - both[published]).abs().sum() < 0.01 * both[published].sum()
    both = beside(results, reference("ffs_world_flows"))
    assert_allclose(both["flow"], both[name], atol=3 if "closed" in name else 0.01)


def test_net_flows_of_migest(reference):
    for _, data in reference("net_flows").groupby("case"):
        net = data.groupby("origin")["net_origin"].first()
        # migest counts the seed's diagonal in the total, so only the plain case can agree.
        plain = reference("net_flows").query("case == 'small'")
        for total, name in ((None, "net_matrix_ipf"), (200, "cm_net_tot")):
            both = beside(ms.flows_from_net(data, net, total), plain)
            assert_allclose(both["flow"], both[name], atol=1e-5)


@pytest.mark.parametrize("system", ["open", "closed"])
@pytest.mark.parametrize("method", ["minimum", "independent", "pseudo_bayes"])
@pytest.mark.parametrize("seed", range(3))
def test_accounting_accounts_for_everyone(seed, method, system):
    start, end = censuses(seed)
    births, deaths = pd.Series([5, 9, 0, 30], ZONES), pd.Series([8, 0, 20, 3], ZONES)
    results = ms.flows_from_stocks(start, end, method, system, births, deaths)
    assert_allclose(results.account["unexplained"], 0, atol=1e-6)
    for census, given in (("start", start), ("end", end)):
        rows = results.adjustments.query("census == @census")
        changes = rows.pivot_table("change", "birthplace", "residence", "sum", fill_value=0)
        adjusted = getattr(results, f"adjusted_{census}")
        assert_allclose(given.add(changes, fill_value=0), adjusted)
        assert (adjusted >= 0).all(axis=None)


@pytest.mark.parametrize("method", ["difference", "difference_return", "rogers", "pseudo_bayes"])
def test_the_split_adds_up_the_birthplaces(method):
    results = ms.flows_from_stocks(*censuses(1), method)
    rows, split = results.by_birthplace(), results.split().set_index(["origin", "destination"])
    out, back = rows["birthplace"] == rows["origin"], rows["birthplace"] == rows["destination"]
    for kind, chosen in (("outward", out), ("return", back), ("onward", ~out & ~back)):
        assert_allclose(split[kind], rows[chosen].groupby(split.index.names)["flow"].sum())
    assert_allclose(split.sum(axis=1), results.to_frame()["flow"])


def test_known_answers():
    start, rates = censuses(0)[0], frame(0.8 * np.eye(4) + 0.05)
    found = ms.flows_from_stocks(start, start @ rates, "rogers").flows
    assert_allclose(found, 0.05 * start.sum().to_numpy()[:, None] * (1 - np.eye(4)))
    account = ms.flows_from_stocks(start, start * 0.9, system="open").account
    assert_allclose(account["to_outside"], 0.1 * start.sum())
    assert not account["from_outside"].any()
    start, end = frame([[90, 10], [20, 80]]), frame([[75, 25], [24, 76]])
    half = ms.flows_from_stocks(start, end, "pseudo_bayes", weight=0.5).flows
    assert_allclose(half.loc["A", "B"], (15 + 90 * 0.25 + 20 * 0.76) / 2)


@pytest.mark.parametrize("polars", [False, True])
def test_a_shuffled_series_gives_each_interval_and_is_saved(polars):
    convert = pytest.importorskip("polars").from_pandas if polars else pd.DataFrame
    tables = dict(zip((2000, 2005, 2010), censuses(2, 3), strict=True))
    data = pd.concat([long(x).assign(year=t) for t, x in tables.items()])
    births = pd.DataFrame({2005: [1, 2, 3, 4], 2000: [9, 8, 7, 6]}, ZONES[::-1])
    listed = births.rename_axis(index="zone", columns="year").stack().reset_index(name="births")
    shuffled = convert(data.sample(frac=1, random_state=0))
    for stocks, born in ((shuffled, births), (tables, convert(listed)), (tables, dict(births))):
        results = ms.flows_from_stocks(stocks, births=born)
        results.save(stream := io.BytesIO())
        assert str(ms.load(stream).summary()) == str(results.summary())
        for t in births:
            alone = ms.flows_from_stocks(tables[t], tables[t + 5][::-1], births=births[t])
            assert_allclose(ms.load(stream).flows.loc[t], alone.flows, atol=1e-7)


def test_bad_stocks_are_named():
    start, end = censuses(0)
    many = pd.Series([0, 5000, 0, 0], ZONES)
    for match, change in {
        "deaths exceed.*'B'": {"deaths": many},
        "births exceed.*'B'": {"births": many},
        "births lacks the zone 'A'": {"births": many[1:]},
        "lacks 'D' and adds 'E'": {"end": end.rename(index={"D": "E"}, columns={"D": "E"})},
        "nan for 'A', 'A'": {"end": end.mask(end > 800)},
        "repeated": {"end": pd.concat([long(end)] * 2)},
        "closed system.*'A'": {"end": end.mul([0, 1, 1, 1], axis=0)},
        "invert.*'A'": {"start": start * [0, 1, 1, 1], "method": "rogers"},
        "weight=2": {"method": "pseudo_bayes", "weight": 2},
        "two censuses": {"end": None},
    }.items():
        with pytest.raises(ValueError, match=match):
            ms.flows_from_stocks(**{"start": start, "end": end} | change)
    with pytest.warns(ms.DataWarning, match="negative flow"):
        ms.flows_from_stocks(start, end, "rogers")
    with pytest.warns(ms.DataWarning, match="census error"):
        ms.flows_from_stocks(start, 1.2 * end)


@pytest.mark.parametrize("seed", range(30))
def test_a_table_is_recovered_from_its_net_totals(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(3, 15)
    pattern = rng.lognormal(0, 3, (size, size)) * (rng.random((size, size)) < 0.4)
    np.fill_diagonal(pattern, 0)
    pattern[0, 1] = 1
    push = rng.lognormal(0, 2, size)
    truth = pattern * push[:, None] / push
    net = pd.Series(truth.sum(0) - truth.sum(1))
    for found in (
        ms.flows_from_net(pattern, net),
        ms.flows_from_net(pattern / 1e6, net, truth.sum()),
    ):
        assert_allclose(found.flows, truth, rtol=1e-5, atol=1e-8 * truth.sum())


def test_net_totals_at_and_beyond_the_limits():
    chain = frame([[0, 1, 0], [0, 0, 1], [0, 0, 0]])
    for match, net, total in (
        ("sum to zero", [1, 1, 1], None),
        ("cannot reach the net totals of.*'A'", [5, 0, -5], None),
        ("net gains alone", [-5, 0, 5], 4),
        ("from 10 to 10", [-5, 0, 5], 7),
        ("from 10 to 10", [-5, 0, 5], 12),
        ("missing.*'B'", [0, np.nan, 0], None),
    ):
        with pytest.raises(ValueError, match=match):
            ms.flows_from_net(chain, pd.Series(net, chain.index), total)
    with pytest.warns(ms.SeparationWarning, match="'B' to 'C'"):
        found = ms.flows_from_net(chain, {"A": -5, "B": 5, "C": 0})
    assert_allclose(found.flows, [[0, 5, 0], [0, 0, 0], [0, 0, 0]])
    least = ms.flows_from_net(frame(np.ones((3, 3))), {"A": -5, "B": 2, "C": 3}, 5)
    assert_allclose(least.flows, [[0, 2, 3], [0, 0, 0], [0, 0, 0]], atol=1e-7)


def test_events_may_be_columns_of_a_table_of_zones():
    start, end = censuses(0)
    table = pd.DataFrame({"population": 1000, "births": [1, 2, 3, 4], "deaths": 2}, ZONES)
    for given in (table, table.reset_index(names="zone")[::-1]):
        account = ms.flows_from_stocks(start, end, births=given, deaths=given).account
        assert_allclose(account[["births", "deaths"]], table[["births", "deaths"]])
