"""Forecasts of births, deaths and international migration, and the simulated paths."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import migstats as ms

ZONES = list("ABCDE")
PAIRS = 1 - np.eye(5)


def system(rates, seed=0):
    """Yearly flows and populations at the start, with these rates of other growth."""
    rng = np.random.default_rng(seed)
    people = [np.array([1.0, 2, 3, 4, 5]) * 1e5]
    flows = {}
    for year, rate in enumerate(rates, 2000):
        push, pull = rng.lognormal(0, 0.05, (2, 5))
        moves = rng.poisson(0.005 * np.outer(people[-1] * push, pull) * PAIRS)
        flows[year] = pd.DataFrame(moves, ZONES, ZONES)
        people.append((people[-1] + moves.sum(axis=0) - moves.sum(axis=1)) * (1 + rate))
    return flows, pd.DataFrame(people, range(2000, 2001 + len(rates)), ZONES).T


def wandering(years, seed=0):
    rng = np.random.default_rng(seed)
    rates = np.zeros((years, 5))
    for t in range(1, years):
        rates[t] = 0.7 * rates[t - 1] + rng.normal(0, 0.003) + rng.normal(0, 0.003, 5)
    return 0.01 + rates


def fitted(flows, people, **options):
    return ms.FlowForecast(flows, people, timing="start", **options).fit()


def rates_of(path):
    return path.growth / (path.population.iloc[:-1] + path.net_migration)


def test_the_central_rates_follow_the_equations():
    rates = wandering(15)
    flows, people = system(rates)
    nation = np.average(rates, axis=1, weights=people.to_numpy().T[:-1])

    def forecast(columns, share):
        changes = [np.median(np.abs(np.diff(y))) for y in columns]
        tried = []
        for gain in (0.2, 0.4, 0.6, 0.8, 1):
            missed, ahead = 0, []
            for y, change in zip(columns, changes, strict=True):
                limit, long_run = 3 * max(change, np.median(changes)), share * np.median(y)
                level = np.clip(y[0] - long_run, -limit, limit)
                for value in y[1:]:
                    error = np.clip(value - long_run - 0.7 * level, -limit, limit)
                    level, missed = 0.7 * level + gain * error, missed + abs(error)
                ahead.append([long_run + 0.7**h * level for h in (1, 2, 3)])
            tried.append((missed, ahead))
        return np.transpose(min(tried)[1])

    expected = forecast([nation], 1) + forecast(rates.T - nation, 0.8)
    assert_allclose(rates_of(fitted(flows, people).get_projection(3, growth="past")), expected)


def test_a_census_revision_is_not_carried_on():
    rates = np.full((15, 5), 0.01) + np.random.default_rng(0).normal(0, 2e-4, (15, 5))
    rates[-1, 0] = 0.1
    path = fitted(*system(rates)).get_projection(2, growth="past")
    assert_allclose(rates_of(path), 0.01, atol=0.002)


@pytest.mark.parametrize(("timing", "lacking"), [("start", 1), ("middle", 0.5), ("end", 0)])
def test_the_start_has_the_growth_since_the_last_count(timing, lacking):
    moves = pd.DataFrame(100 * PAIRS, ZONES, ZONES)
    people = pd.DataFrame({2000 + t: 1e6 * 1.02**t for t in range(12)}, ZONES)
    results = ms.FlowForecast(dict.fromkeys(people, moves), people, timing=timing).fit()
    path = results.get_projection(2, growth="past")
    assert_allclose(path.population["A"], 1e6 * 1.02 ** (11 + lacking + np.arange(3)), rtol=1e-4)
    bounds = path.conf_int().iloc[0]
    assert (bounds["upper", "A"] > bounds["lower", "A"]) == (lacking > 0)
    assert results.project(1, people[2005], "past").iloc[0].equals(people[2005])


def test_intervals_hold_when_the_growth_is_unknown():
    held = {"past": [], "known": []}
    for seed in range(40):
        flows, people = system(wandering(25, seed), seed)
        results = fitted({t: x for t, x in flows.items() if t < 2020}, people.loc[:, :2020])
        for name, growth in (("past", "past"), ("known", ms.Growth(birth_rate=0.01))):
            bounds = results.get_projection(5, growth=growth).conf_int(0.2, draws=400).loc[2025]
            held[name].append(people[2025].between(bounds["lower"], bounds["upper"]).mean())
    assert 0.7 < np.mean(held["past"]) < 0.92
    assert np.mean(held["known"]) < 0.6


@pytest.mark.parametrize("skip", [None, [2008, 2013]])
def test_the_backtest_knows_nothing_of_the_future(skip):
    rates = wandering(20)
    flows, people = system(rates)
    scores = fitted(flows, people, skip=skip).backtest(3, growth="past")
    past = fitted({t: x for t, x in flows.items() if t < 2014}, people.loc[:, :2014], skip=skip)
    projected = scores.errors["projected"].unstack().loc[2014]
    assert_allclose(projected.loc["forecast"], past.project(3, growth="past").iloc[1:])
    recent = rates[[t for t in range(14) if not {2000 + t, 2001 + t} & set(skip or ())][-5:]].mean(
        axis=0
    )
    assert_allclose(projected.loc["no_migration", 3], people[2014] * (1 + recent) ** 3)
    assert "forecast from its past" in str(scores.summary())


def test_the_paths_give_the_intervals_and_those_of_groups():
    results = fitted(*system(wandering(15)))
    path = results.get_projection(4, growth="past")
    for of in ("population", "net_migration"):
        paths = path.simulate(300, seed=2, of=of)
        upper = path.conf_int(0.2, draws=300, seed=2, of=of)["upper"]
        pd.testing.assert_frame_equal(paths.groupby("time").quantile(0.9), upper)
    assert_allclose(path.simulate(of="net_migration").sum(axis=1), 0, atol=1e-6)
    assert path.simulate().sum(axis=1).xs(2019, level="time").std() > 1000
    closed = results.get_projection(4)
    assert_allclose(closed.simulate().sum(axis=1), closed.population.iloc[0].sum())
    assert results.get_projection(0, growth="past").simulate(of="net_migration").empty


def test_past_growth_needs_a_history_of_populations():
    flows, people = system(wandering(12))
    with pytest.raises(ms.InputError, match="never changes"):
        ms.FlowForecast(flows, people[2000]).fit().project(2, growth="past")
    with pytest.raises(ms.InputError, match="needs populations"):
        ms.FlowForecast(flows).fit().backtest(2, growth="past")
    with pytest.raises(ms.InputError, match="Give 'past' or a Growth"):
        fitted(flows, people).project(2, growth="last")
    with pytest.raises(ms.InputError, match="takes growth='past'"):
        fitted(flows, people).backtest(2, growth=ms.Growth())


@pytest.mark.parametrize(("name", "first"), [("canada", 10), ("australia", 5), ("irs_state", 5)])
def test_real_backtests_with_unknown_growth(real, name, first):
    results = fitted(real(f"{name}_flows.csv"), real(f"{name}_population.csv"))
    scores = results.backtest(5, first=first, growth="past")
    assert scores.table.loc[5, "forecast"] <= 0.95 * scores.table.loc[5, "markov"]
    assert 67 <= scores.coverage()["population", "80%"].mean() <= 92
