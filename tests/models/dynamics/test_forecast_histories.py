"""Forecasts from histories with seasons, gaps, drifting pairs and unusual periods."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import migstats as ms
from migstats.data.periods import seasons_of
from migstats.models.dynamics.forecast import model, pairs

ZONES = list("ABCDE")
PAIRS = ~np.eye(5, dtype=bool)
BASE = np.random.default_rng(0).uniform(500, 3000, (5, 5)) * PAIRS
QUARTERS = np.array([0.8, 1.1, 1.5, 0.6])
CANADA = ms.datasets.canada_simulated.load_pandas()
FLOWS = CANADA.data[["origin", "destination", "year", "migrants"]]
LABELS = {
    "years": (lambda k: 2000 + k, 1),
    "censuses": (lambda k: f"{1900 + 5 * k}-{1905 + 5 * k}", 1),
    "spans": (lambda k: f"{1993 + k}/{(94 + k) % 100:02}", 1),
    "counted": (lambda k: f"t{k + 3}", 1),
    "julys": (lambda k: pd.Timestamp(2000 + k, 7, 1), 1),
    "third quarters": (lambda k: f"{2000 + k}Q3", 1),
    "days": (lambda k: pd.Timestamp(2000, 1, 1) + pd.Timedelta(days=k), 1),
    "halves": (lambda k: f"{2000 + k // 2}-H{k % 2 + 1}", 2),
    "quarters": (lambda k: f"Q{k % 4 + 1} {2019 + k // 4}", 4),
    "fractions": (lambda k: 2000 + k / 4, 4),
    "periods": (lambda k: pd.Period("2019Q2") + k, 4),
    "quarter ends": (lambda k: (pd.Period("2019Q2") + k).end_time.normalize(), 4),
    "months": (lambda k: (pd.Period("2019-07") + k).strftime("%b %Y"), 12),
    "packed": (lambda k: int((pd.Period("2019-07") + k).strftime("%Y%m")), 12),
}


def tables(means, labels, seed=0):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(means).astype(float)
    return {t: pd.DataFrame(x, ZONES, ZONES) for t, x in zip(labels, counts, strict=True)}


def steady(levels, labels=None):
    labels = range(2000, 2000 + len(levels)) if labels is None else labels
    return tables(np.multiply.outer(levels, BASE), labels)


def quarterly(n_periods=30):
    quarters = pd.period_range("2010Q1", periods=n_periods, freq="Q")
    return steady(QUARTERS[quarters.quarter - 1], quarters.astype(str))


def levels_ahead(results, steps):
    totals = results.forecast_flows(steps).groupby("time", sort=False)["flow"].sum()
    return totals / BASE.sum()


def reopened(results):
    stream = io.BytesIO()
    results.save(stream)
    return ms.load(stream)


@pytest.mark.parametrize("name", LABELS)
def test_labels_tell_the_seasons_and_continue_past_gaps(name):
    write, n_seasons = LABELS[name]
    labels = [write(k) for k in range(40) if k not in (1, 20, 21, 38)]
    assert seasons_of(pd.Index(labels)) == n_seasons
    ahead = ms.FlowForecast(steady(np.ones(36), labels)).fit().forecast_flows(2)
    assert list(ahead["time"].unique()) == [write(40), write(41)]


@pytest.mark.parametrize("option", ["blended", "smoothed"])
@pytest.mark.parametrize("skip", [None, [2015], ["2017Q2"]])
def test_seasons_are_kept_across_gaps(option, skip):
    flows = quarterly()
    del flows["2016Q1"]
    results = ms.FlowForecast(flows, skip=skip).fit(pairs=option)
    assert_allclose(levels_ahead(results, 4), QUARTERS[[2, 3, 0, 1]], rtol=0.02)
    assert results.settings["persistence"] == pytest.approx(0.7**0.25)
    assert reopened(results).forecast_flows(2).equals(results.forecast_flows(2))


@pytest.mark.filterwarnings("ignore:The last period.*is unusual")
def test_seasons_can_be_stated_or_refused():
    numbered = dict(enumerate(quarterly().values()))
    results = ms.FlowForecast(numbered).fit(seasons=4)
    assert_allclose(levels_ahead(results, 2), QUARTERS[2:], rtol=0.02)
    flat = ms.FlowForecast(quarterly()).fit(seasons=1)
    assert_allclose(levels_ahead(flat, 2), QUARTERS[1], rtol=0.02)
    with pytest.warns(ms.DataWarning, match="do not cover all 4 seasons"):
        ms.FlowForecast(steady([1, 1, 1], ["2010Q1", "2010Q2", "2010Q3"])).fit()
    with pytest.raises(ms.InputError, match="seasons=0"):
        flat.model.fit(seasons=0)


def test_a_file_from_before_seasons_keeps_its_figures_with_a_warning():
    flows = steady(np.ones(12), [f"{2010 + k // 4}Q{k % 4 + 1}" for k in range(12)])
    flat = ms.FlowForecast(flows).fit(seasons=1)
    record = {key: x for key, x in flat._record().items() if key not in ("pairs", "seasons")}
    with pytest.warns(ms.DataWarning, match="saved without the seasons"):
        assert model._read(record, {}).forecast_flows(2).equals(flat.forecast_flows(2))


def test_populations_follow_seasonal_flows_and_seasonal_growth():
    flows = quarterly(32)
    rates = np.array([0.001, 0.002, 0.008, 0.001])
    people = [pd.Series(1e7, ZONES)]
    for k, moves in enumerate(flows.values()):
        people.append((people[-1] + moves.sum() - moves.sum(axis=1)) * (1 + rates[k % 4]))
    people = pd.concat(people, axis=1, keys=[*flows, "2018Q1"])
    results = ms.FlowForecast(flows, people, timing="start").fit()
    path = results.get_projection(4, growth="past")
    assert_allclose(path.population.sum(axis=1).pct_change().iloc[1:], rates, atol=1e-6)
    ahead = results.forecast_flows(4, growth="past")
    out, into = (ahead.groupby(["time", end])["flow"].sum().unstack() for end in ahead.columns[:2])
    assert_allclose(into - out, path.net_migration)
    assert "same_season" in results.backtest(4, first=12, growth="past").baselines


def test_the_seasonal_baseline_repeats_the_year_before():
    flows = quarterly()
    cube = np.array(list(flows.values()))
    errors = ms.FlowForecast(flows).fit().backtest(1, first=12).flow_table.loc[1]
    expected = 100 * np.abs(cube[12:] - cube[8:-4]).sum() / cube[12:].sum()
    assert errors["same_season"] == pytest.approx(expected)
    assert errors["forecast"] < errors["same_season"]


@pytest.mark.parametrize("timing", ["start", "middle", "end"])
def test_a_skipped_year_is_as_good_as_missing(timing):
    spoilt = FLOWS.assign(migrants=FLOWS["migrants"] * np.where(FLOWS["year"] == 1975, 3, 1))
    skipped = ms.FlowForecast.from_formula(
        "migrants ~ 1", spoilt, population=CANADA.population, timing=timing, skip=[1975]
    ).fit()
    absent = FLOWS.query("year != 1975")
    missing = ms.FlowForecast(absent, CANADA.population, timing=timing, skip=[1975]).fit()
    bounds = [x.get_projection(3, growth="past").conf_int() for x in (skipped, missing)]
    assert_allclose(*bounds)
    assert "Skipped: 1975" in str(skipped.summary())
    assert "Missing: 1 period" in str(missing.summary())
    for growth in (None, "past"):
        scores = missing.backtest(3, growth=growth)
        assert scores.table["forecast"].max() < 2 and scores.flow_table["forecast"].max() < 30
        assert scores.coverage().min(axis=None) > 50
        assert scores.errors.query("start + horizon == 1975")["observed"].isna().all()


def test_a_skipped_last_year_is_forecast_over():
    skipped = ms.FlowForecast(FLOWS, skip=[1982]).fit().forecast_flows(2)
    earlier = ms.FlowForecast(FLOWS.query("year < 1982")).fit().forecast_flows(3)
    pd.testing.assert_frame_equal(skipped, earlier.query("time > 1982").reset_index(drop=True))


def test_the_count_after_the_last_year_is_found_beyond_a_gap():
    flows = FLOWS.query("year < 1980 and year != 1978")
    start = ms.FlowForecast(flows, CANADA.population, timing="start").fit().project(1).loc[1980]
    assert_allclose(start, CANADA.population.loc[start.index, 1980])


def test_unknown_counts_are_estimated_and_not_scored():
    flows = steady(np.ones(12))
    whole = ms.FlowForecast(flows).fit().forecast_flows(1)["flow"]
    flows[2011].loc["A", "B"] = flows[2003].loc["C", "A"] = np.nan
    results = ms.FlowForecast(dict(reversed(flows.items()))).fit()
    assert_allclose(results.forecast_flows(1)["flow"], whole, rtol=0.02)
    assert "2 unknown counts" in str(results.summary())
    assert reopened(results).summary().as_text() == results.summary().as_text()
    cube = np.array(list(flows.values()))
    missed = np.abs(np.diff(cube[4:], axis=0))
    error = results.backtest(1).flow_table.loc[1, "last_rates"]
    assert error == pytest.approx(100 * np.nansum(missed) / np.nansum(cube[5:]))
    flows[2006] *= np.nan
    assert "Skipped: 2006" in str(ms.FlowForecast(flows).fit().summary())


@pytest.mark.parametrize(
    ("unknown", "skip", "message"),
    [
        ("origin == 'Quebec' and destination == 'Ontario'", None, "every period from 'Quebec'"),
        ("year == 1970 and origin != 'Quebec'", None, "Most counts are unknown in 1970"),
        ("year > 1965 and origin < 'C'", None, "allows 10%"),
        ("year < 0", [2020], "skip= names 2020"),
        ("year < 0", range(1963, 1983), "2 periods"),
        ("year < 0", range(1961, 1983), "leaves no period"),
    ],
)
def test_too_many_holes_are_refused(unknown, skip, message):
    flows = FLOWS.assign(migrants=FLOWS["migrants"].mask(FLOWS.eval(unknown)))
    with pytest.raises(ms.InputError, match=message):
        ms.FlowForecast(flows, skip=skip)


@pytest.mark.parametrize(("level", "words"), [(1.35, "35% above"), (0.7, "30% below")])
def test_an_unusual_last_year_is_named_and_can_be_skipped(level, words):
    flows = steady([*np.ones(12), level])
    with pytest.warns(ms.DataWarning, match=f"2012, is unusual: migration is {words}"):
        assert "is unusual" in str(ms.FlowForecast(flows).fit().summary())
    assert_allclose(levels_ahead(ms.FlowForecast(flows, skip=[2012]).fit(), 3), 1, rtol=0.02)


def test_short_histories_and_few_starts_bring_warnings():
    with pytest.warns(ms.InferenceWarning, match="only 9 periods"):
        ms.FlowForecast(steady(np.ones(9))).fit().forecast_flows(1)
    results = ms.FlowForecast(steady(np.ones(10))).fit()
    results.forecast_flows(1)
    results.backtest(1)
    with pytest.warns(ms.InferenceWarning, match="only 4 starts"):
        results.backtest(2)


def test_smoothing_weights_fall_with_the_time_that_has_passed():
    terms = np.random.default_rng(0).uniform(size=(4, 2))
    positions, q = np.array([0, 1, 4, 5]), np.array([0.1, 5])
    gains = pairs.smoothing_gains(300 * q, 300)
    assert_allclose(gains, (np.sqrt(q**2 + 4 * q) - q) / 2)
    *_, last = pairs.running_means(terms, positions, gains)
    assert_allclose(last, np.average(terms, 0, (1 - gains) ** (5 - positions[:, None])))


@pytest.mark.parametrize("drift", [0, 0.03])
def test_smoothed_pairs_follow_drift_and_ignore_noise(drift):
    walk = np.random.default_rng(1).normal(0, drift, (30, 5, 5)).cumsum(axis=0)
    flows = tables(10 * BASE * np.exp(walk), range(2000, 2030))
    results = ms.FlowForecast(flows).fit(pairs="smoothed", imbalance=1)
    scores = results.backtest(3, first=12)
    errors = scores.flow_table.loc[1]
    blended = results.model.fit(imbalance=1).backtest(3, first=12).flow_table.loc[1]
    assert errors["forecast"] < (blended["forecast"] if drift else 0.95 * errors["last_rates"])
    assert 70 < scores.coverage()["flows", "80%"].mean() < 92


def test_real_quarters_and_drifting_pairs(real):
    quarters = ms.FlowForecast(real("canada_quarterly_flows.csv")).fit()
    assert quarters.backtest(1, first=40).flow_table.loc[1, "forecast"] <= 16
    years = ms.FlowForecast(real("canada_flows.csv"), real("canada_population.csv"), timing="start")
    errors = years.fit(pairs="smoothed").backtest(1, first=10).flow_table.loc[1]
    assert errors["forecast"] < errors["last_rates"]
