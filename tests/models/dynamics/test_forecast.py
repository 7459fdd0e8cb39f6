import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import migstats as ms
from migstats.models.dynamics.forecast import estimation

CANADA = ms.datasets.canada_simulated.load_pandas()
FLOWS, PEOPLE = CANADA.data[["origin", "destination", "year", "migrants"]], CANADA.population
EXAMPLE = ms.datasets.dionne_example.load_pandas()
SHORT = pytest.mark.filterwarnings("ignore:Intervals from a short history")
FEW_STARTS = pytest.mark.filterwarnings("ignore:The back-test has only")
UNUSUAL = pytest.mark.filterwarnings("ignore:The last period.*is unusual")


@pytest.fixture(scope="module")
def fit():
    return ms.FlowForecast(FLOWS, PEOPLE, timing="start").fit()


@SHORT
@UNUSUAL
def test_rates_that_only_change_in_level_follow_the_formula():
    rng = np.random.default_rng(0)
    rates, people = rng.uniform(0.01, 0.05, (4, 4)) * (1 - np.eye(4)), rng.uniform(1e4, 9e4, (6, 4))

    def flows(x):
        return rates * np.outer(x, (x / x.sum()) ** 0.3)

    tables = {t: pd.DataFrame(flows(people[t]) * k) for t, k in enumerate([2, 0.5, 3, 1.5, 1])}
    fit = ms.FlowForecast(tables, pd.DataFrame(people.T), timing="start").fit(
        elasticity=0.3, persistence=0.6, imbalance=0.5
    )
    now, forecast = people[5], fit.forecast_flows(3)
    for h in (1, 2, 3):
        present = flows(now)
        long_run = (present + present.T) / 2 + 0.5 * (present - present.T) / 2
        expected = long_run + 0.6**h * (present - long_run)
        now = now + expected.sum(axis=0) - expected.sum(axis=1)
        assert_allclose(forecast.query("time == 4 + @h")["flow"], expected[rates > 0])
        assert_allclose(fit.project(3).loc[5 + h], now)


def test_scaling_that_does_not_converge_is_reported(monkeypatch):
    monkeypatch.setattr(estimation, "_PLAIN_SWEEPS", 1)
    monkeypatch.setattr(estimation, "_ACCELERATED_SWEEPS", 1)
    with pytest.warns(ms.ConvergenceWarning, match="push and pull did not converge"):
        ms.FlowForecast(FLOWS, PEOPLE, timing="start").fit()


def test_push_and_pull_are_found_for_regions_that_exchange_almost_nobody():
    rng = np.random.default_rng(0)
    region = np.arange(12) % 3
    mean = np.where(region[:, None] == region, 1000, 0.1) * (1 - np.eye(12))
    push, pull = rng.lognormal(0, 0.2, (2, 4, 12))
    flows = mean * push[:, :, None] * pull[:, None, :]
    usual = estimation._FactoredFlows(mean, np.ones((4, 12)), np.ones((4, 12)))
    found = estimation._push_and_pull(usual, flows.sum(axis=2), flows.sum(axis=1))
    assert_allclose(mean * np.einsum("ti,tj->tij", *found), flows, rtol=1e-3)


@SHORT
def test_moves_to_a_zone_that_starts_a_period_empty_do_not_stop_the_scaling():
    rng = np.random.default_rng(0)
    flows = rng.poisson(50, (6, 5, 5)) * (1 - np.eye(5))
    flows[:, 0] = 0
    flows[0, 0, 1] = 1
    people = np.full((5, 6), 5000.0)
    people[0, 2] = flows[2, :, 0].sum()
    tables = {t: pd.DataFrame(table) for t, table in enumerate(flows)}
    # A ConvergenceWarning would fail the test.
    fit = ms.FlowForecast(tables, pd.DataFrame(people), timing="end").fit()
    others = fit.forecast_flows(1).query("origin > 0 and destination > 0")
    assert others["flow"].mean() == pytest.approx(50, rel=0.1)
    assert others.eval("0 < lower < 50 < upper").all()


@pytest.mark.parametrize("seed", range(5))
@SHORT
@UNUSUAL
def test_wild_systems_keep_their_total_and_stay_positive(seed):
    rng = np.random.default_rng(seed)
    size = 2 + seed
    people = pd.Series(rng.lognormal(7, 1.5, size))
    tables = {
        t: pd.DataFrame(people.to_numpy()[:, None] * rng.dirichlet(np.ones(size), size) * 0.2)
        for t in range(5)
    }
    frame = pd.DataFrame(dict.fromkeys(tables, people))
    fit = ms.FlowForecast(tables, frame, timing="start").fit(elasticity=1)
    start = people * rng.lognormal(0, 4, size) * (people.index > 0)
    path, flows = fit.get_projection(30, start), fit.forecast_flows(30, start)
    assert_allclose(path.population.sum(axis=1), start.sum())
    assert (path.conf_int() >= 0).all(axis=None) and (path.population >= 0).all(axis=None)
    out, into = (flows.groupby(["time", end])["flow"].sum().unstack() for end in flows.columns[:2])
    assert_allclose(into - out, path.net_migration, atol=1e-9 * start.sum())
    assert flows.eval("0 <= lower <= flow <= upper").all()


def test_growth_adds_up_and_cannot_overdraw(fit):
    path = fit.get_projection(3, growth=ms.Growth(birth_rate=0.01))
    assert_allclose(path.population.sum(axis=1).pct_change().iloc[1:], 0.01)
    with pytest.warns(ms.DataWarning, match="Edward.*held at zero"):
        path = fit.get_projection(3, growth=ms.Growth(deaths=60_000))
    assert path.population.min(axis=None) == 0 and "held at zero" in str(path.summary())
    assert_allclose(path.population.diff().iloc[1:], path.net_migration + path.growth, atol=1e-6)


def test_intervals_are_seeded_and_widen(fit):
    path = fit.get_projection(5)
    bounds = path.conf_int(seed=1)
    assert bounds.equals(path.conf_int(seed=1)) and not bounds.equals(path.conf_int(seed=2))
    assert ((bounds["upper"] - bounds["lower"]).diff().iloc[1:] > 0).all(axis=None)
    net = path.conf_int(of="net_migration")
    assert ((net["lower"] < path.net_migration) & (path.net_migration < net["upper"])).all(
        axis=None
    )


@pytest.mark.parametrize(
    "write",
    [
        lambda k: 1990 + 5 * k,
        lambda k: f"t{k + 3}",
        lambda k: f"{1993 + k}/{(94 + k) % 100:02}",
        lambda k: f"{1990 + 5 * k}-{1995 + 5 * k}",
        lambda k: f"Q{k % 4 + 1} {2019 + k // 4}",
        lambda k: (pd.Period("2019-07") + k).strftime("%b %Y"),
        lambda k: int((pd.Period("2019-07") + k).strftime("%Y%m")),
        lambda k: pd.Timestamp(2000 + k, 7, 1),
        lambda k: pd.Period("2019Q2") + k,
    ],
)
@SHORT
@pytest.mark.filterwarnings("ignore:The flows do not cover all 12 seasons")
def test_labels_continue_the_calendar(panel, write):
    data = panel.assign(year=panel["year"].map(lambda year: write(year - 1961)))
    fit = ms.FlowForecast(data.sample(frac=1, random_state=0), PEOPLE[1961]).fit()
    assert list(fit.project(3).index) == [write(k) for k in range(5, 9)]
    assert list(fit.forecast_flows(2)["time"].unique()) == [write(5), write(6)]


@pytest.mark.parametrize("timing", ["start", "end"])
@FEW_STARTS
def test_the_backtest_is_a_fit_to_the_past(timing):
    known = FLOWS.query("year < 1982")
    scores = ms.FlowForecast(known, PEOPLE, timing=timing).fit().backtest(1, first=20)
    past = ms.FlowForecast(FLOWS.query("year < 1981"), PEOPLE, timing=timing).fit()
    rows = past.forecast_flows(1).merge(FLOWS.query("year == 1981"))
    missed = (rows["flow"] - rows["migrants"]).abs().sum() / rows["migrants"].sum()
    assert_allclose(scores.flow_table.loc[1, ["forecast", "no_migration"]], [100 * missed, 100])
    held = rows.eval("lower <= migrants <= upper").mean()
    assert_allclose(scores.coverage().loc[1, ("flows", "95%")], 100 * held)


def test_both_families_share_the_backtest(fit):
    ours, model = fit.backtest(3), ms.ProvenanceDestination(FLOWS, PEOPLE, timing="start")
    theirs = model.backtest(5, 3)
    assert list(ours.table) == ["forecast", "markov", "last_rates", "no_migration"]
    assert list(theirs.table) == [
        "markov",
        "potentials",
        "potentials_rates",
        "retention",
        "no_migration",
    ]
    assert_allclose(ours.table.iloc[:, 1:], theirs.baselines)
    assert (theirs.coverage()["population"].diff(axis=1)["95%"] > 0).all()
    single = model.backtest(1, 3, methods=["markov", "last_rates", "gravity"])
    assert_allclose(single.table["markov"], single.table["last_rates"])
    assert_allclose(single.flow_table["gravity"], single.flow_table["markov"], rtol=0.1)


def test_flows_alone(fit):
    alone = ms.FlowForecast.from_formula("migrants ~ 1", FLOWS).fit(imbalance=1)
    totals = alone.forecast_flows(20).groupby("time")["flow"].sum()
    assert_allclose(totals, FLOWS.query("year == 1982")["migrants"].sum(), rtol=1e-3)
    assert "Error of the flows" in str(alone.backtest(2).summary())
    with pytest.raises(ValueError, match="needs populations"):
        alone.project(1)
    for results in (alone, fit):
        results.save(stream := io.BytesIO())
        assert ms.load(stream).forecast_flows(2).equals(results.forecast_flows(2))
        assert "Long-run pull" in str(results.summary())


@pytest.mark.parametrize(
    ("kept", "message"),
    [
        ("year < 1963", "2 periods.*3 or more"),
        ("year < 1964 or year > 1979", "skip from 1963 to 1980.*at most half"),
        (
            "year > 1962 or (origin != 'Quebec' and destination != 'Quebec')",
            "'Quebec' in 1961.*appear",
        ),
        ("year < 1982 or destination != 'Quebec'", "enters 'Quebec' in 1982"),
    ],
)
@pytest.mark.filterwarnings("ignore:Some zones have no row")
def test_broken_histories_are_refused(kept, message):
    with pytest.raises(ValueError, match=message):
        ms.FlowForecast(FLOWS.query(kept), PEOPLE)


def test_the_fan_chart_draws_the_intervals(fit):
    from matplotlib.figure import Figure

    path, ax = fit.get_projection(4), Figure().add_subplot()
    ms.graphics.plot_forecast(path, zones=["Quebec"], ax=ax)
    tops = [band.get_paths()[0].vertices[:, 1].max() for band in ax.collections]
    assert_allclose(tops, [path.conf_int(a)["upper", "Quebec"].max() / 1000 for a in (0.05, 0.2)])


@pytest.mark.parametrize(
    ("name", "first", "horizon", "most"), [("canada", 10, 10, 0.82), ("us_state", 5, 5, 0.95)]
)
def test_real_backtests(real, name, first, horizon, most):
    model = ms.FlowForecast(
        real(f"{name}_flows.csv"), real(f"{name}_population.csv"), timing="start"
    )
    scores = model.fit().backtest(horizon, first=first)
    assert scores.table.loc[horizon, "forecast"] < most * scores.table.loc[horizon, "markov"]
    held = scores.coverage().mean()
    assert held[:, "80%"].between(70, 92).all() and (held[:, "95%"] >= 88).all()


def test_gravity_flows_grow_with_both_populations():
    fit = ms.ProvenanceDestination(EXAMPLE.flows, EXAMPLE.population).fit()
    constants = EXAMPLE.flows.fillna(0) / np.outer(EXAMPLE.population, EXAMPLE.population)
    path = fit.project(40, "gravity").to_numpy()
    middle = (path[1:] + path[:-1]) / 2
    flows = constants.to_numpy() * middle[:, :, None] * middle[:, None, :]
    assert_allclose(np.diff(path, axis=0), flows.sum(axis=1) - flows.sum(axis=2), atol=1e-12)
    assert_allclose(fit.backproject(40, "gravity", fit.project(40, "gravity").loc[40]), path[::-1])
    with pytest.warns(ms.DataWarning, match="circle"):
        rest = fit.equilibrium("gravity")
    assert_allclose(fit.project(5, "gravity", rest).loc[5], rest)
    with pytest.raises(ValueError, match="not linear"):
        fit.step_matrix("gravity")


def test_gravity_lets_a_zone_that_gains_from_all_absorb_them():
    fit = ms.ProvenanceDestination([[0, 5, 9], [3, 0, 8], [1, 2, 0]], [100, 200, 300]).fit()
    assert_allclose(fit.equilibrium("gravity"), [0, 0, 1])
    far = fit.project(400, "gravity")
    assert_allclose(fit.equilibrium_speed("gravity")["modulus"], far[1][400] / far[1][399])
    with pytest.raises(ValueError, match="no single"):
        ms.ProvenanceDestination([[0, 5], [5, 0]], [100, 200]).fit().equilibrium("gravity")


def test_one_call_gives_dionnes_table():
    fit = ms.ProvenanceDestination(EXAMPLE.flows, EXAMPLE.population).fit()
    printed = [0.1588, 0.1332, 0.7080, 0.4533, 0.4467, 0.1000]
    assert_allclose(fit.equilibria(100)["potentials_rates"], printed, atol=1.5e-4)
    assert_allclose(fit.equilibria(), fit.equilibria(3000))
