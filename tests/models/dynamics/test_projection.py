import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import migstats as ms

METHODS = ["markov", "potentials", "potentials_rates", "retention"]
ENDS = ["origin", "destination"]
EXAMPLE = ms.datasets.dionne_example.load_pandas()
SIMULATED = ms.datasets.canada_simulated.load_pandas()


@pytest.fixture
def example():
    return ms.ProvenanceDestination(EXAMPLE.flows, EXAMPLE.population).fit()


def system(flows, population, **options):
    labels = [*"ABCD"][: len(flows)]
    frame, people = pd.DataFrame(flows, labels, labels), pd.Series(population, labels)
    return ms.ProvenanceDestination(frame, people, **options).fit()


@pytest.mark.parametrize(
    ("method", "forward", "back"),
    [
        ("markov", [0.2212, 0.1396, 0.6392], [0.4424, 0.4166, 0.1411]),
        ("potentials_rates", [0.1588, 0.1332, 0.7080], [0.4533, 0.4467, 0.1000]),
        ("retention", [0.3540, 0.2052, 0.4408], [0.4304, 0.3012, 0.2684]),
    ],
)
def test_the_papers_table_2(example, method, forward, back):
    assert_allclose(example.project(100, method, EXAMPLE.population).loc[100], forward, atol=1.5e-4)
    assert_allclose(
        example.backproject(100, method, EXAMPLE.population).loc[100], back, atol=1.5e-4
    )


@pytest.mark.parametrize(
    ("method", "forward", "back"),
    [
        ("markov", [0.221208, 0.139523, 0.639269], [0.442369, 0.416564, 0.141067]),
        ("potentials", [0.165585, 0.131463, 0.702952], [0.453183, 0.444953, 0.101864]),
        ("potentials_rates", [0.158531, 0.133178, 0.708291], [0.453265, 0.446676, 0.100059]),
        ("retention", [0.353980, 0.205208, 0.440812], [0.430395, 0.301191, 0.268414]),
    ],
)
def test_equilibria_and_their_speed(example, method, forward, back):
    assert_allclose(example.equilibrium(method), forward, atol=6e-7)
    assert_allclose(example.equilibrium(method, "backward"), back, atol=6e-7)
    roots = np.sort(np.abs(np.linalg.eigvals(example.step_matrix(method))))
    modulus, half_life = example.equilibrium_speed(method)
    assert_allclose([modulus, modulus**half_life], [roots[-2], 0.5])


@pytest.mark.parametrize("seed", range(5))
def test_identities(seed):
    rng = np.random.default_rng(seed)
    flows, middle = rng.poisson(40, (4, 4)) * (1 - np.eye(4)), rng.uniform(1e3, 1e4, 4)
    fit, net = system(flows, middle), flows.sum(axis=0) - flows.sum(axis=1)
    first, last = middle - net / 2, middle + net / 2
    assert_allclose(first @ fit.emigration_probabilities, last)
    assert_allclose(last @ fit.provenance_probabilities, first)
    assert_allclose(fit.potentials(), middle)
    assert_allclose(first @ fit.step_matrix(), last)
    assert fit.provenance_rates.loc["B", "A"] == pytest.approx(flows[0, 1] / middle[1])
    assert_allclose([fit.project(0).loc[0], fit.backproject(0).loc[0]], [last, first])
    for timing, people in (("start", first), ("end", last)):
        assert_allclose(system(flows, people, timing=timing).params, fit.params)
    for method in METHODS:
        assert_allclose(fit.project(30, method).sum(axis=1), middle.sum())


def test_every_input_gives_the_rates_of_a_poisson_glm(panel):
    people = SIMULATED.population
    data = panel.join(people.stack().rename("pop"), on=["origin", "year"])
    tables = {
        year: rows.pivot(index="origin", columns="destination", values="migrants").iloc[:, ::-1]
        for year, rows in data.iloc[::-1].groupby("year", sort=False)
    }
    model = ms.ProvenanceDestination.from_formula("migrants ~ pop", data)
    fit = model.fit()
    for flows in (panel, tables):
        other = ms.ProvenanceDestination(flows, people).fit()
        assert_allclose(other.project(3), fit.project(3))
    rows = data.query("origin == 'Quebec' and destination == 'Ontario'")
    glm = sm.GLM(
        rows["migrants"], np.ones(5), sm.families.Poisson(), exposure=rows["pop"].to_numpy()
    )
    rate, name = np.exp(glm.fit().params.iloc[0]), "Quebec -> Ontario"
    assert_allclose([fit.params[name], fit.bse[name]], [rate, rate * glm.fit().bse.iloc[0]], 1e-6)
    sandwich = rate * glm.fit(cov_type="HC0").bse.iloc[0] * np.sqrt(5 / 4)
    assert model.fit("periods").bse[name] == pytest.approx(sandwich)
    assert fit.conf_int().loc[name, 0] < rate < fit.conf_int().loc[name, 1]
    assert fit.t_test(np.eye(90)[0]).sd.item() == pytest.approx(fit.bse.iloc[0])


def test_growth_adds_up_and_is_undone():
    fit = system([[0, 30], [10, 0]], [1000, 500])
    arrivals = pd.DataFrame({"B": [5, -2], "A": [1, 0]}, index=[1, 2])
    growth = ms.Growth(birth_rate=0.02, deaths={"A": 8, "B": 3}, international=arrivals)
    path = fit.get_projection(2, "markov", fit.start_population, growth=growth)
    assert_allclose(path.population.loc[1], [990 * 1.02 - 7, 510 * 1.02 + 2])
    assert_allclose(path.population.diff()[1:], path.net_migration + path.growth)
    back = fit.get_projection(
        1, "markov", path.population.loc[1], growth=growth, direction="backward"
    )
    assert_allclose(back.population.loc[1], [1010, 490])
    assert_allclose([back.net_migration.loc[1], back.growth.loc[1]], [[-20, 20], [12.8, 12.2]])


def test_intervals(panel):
    path = system([[0, 300], [100, 0]], [1e5, 5e4]).get_projection(1, "markov")
    bounds = path.conf_int(draws=4000)
    width = (bounds["upper"] - bounds["lower"]).loc[1]
    assert_allclose(width, 2 * 1.96 * np.sqrt(400), rtol=0.06)
    path = ms.ProvenanceDestination(panel, SIMULATED.population).fit().get_projection(5)
    assert path.conf_int().equals(path.conf_int()) and not path.conf_int().equals(
        path.conf_int(seed=1)
    )
    assert (path.conf_int()["lower"] < path.population)[1:].all(axis=None)


def test_negative_populations_and_split_systems_are_announced(example):
    with pytest.warns(ms.DataWarning, match="'B' at step 3"):
        example.project(5, growth=ms.Growth(deaths={"A": 0, "B": 0.09, "C": 0}))
    split = system([[0, 5, 0, 0], [3, 0, 0, 0], [0, 0, 0, 2], [0, 0, 4, 0]], [100] * 4)
    for method in METHODS:
        with pytest.raises(ValueError, match=r"no single equilibrium.*\['C', 'D'\]"):
            split.equilibrium(method)
    assert "no single equilibrium" in str(split.summary())
    sinks = system([[0, 5, 5], [0, 0, 0], [0, 0, 0]], [100] * 3)
    assert_allclose(sinks.equilibrium("markov", "backward"), [1, 0, 0])
    with pytest.raises(ValueError, match="no single"):
        sinks.equilibrium("markov")


@pytest.mark.parametrize("timing", ["start", "end"])
def test_a_true_markov_system_is_projected_without_error(timing):
    rates, people, tables = np.array([[-0.03, 0.03], [0.01, -0.01]]), [np.array([900, 100.0])], {}
    for year in range(8):
        middle = people[-1] @ np.linalg.inv(np.eye(2) - rates / 2)
        tables[year] = pd.DataFrame(middle[:, None] * rates)
        people.append(2 * middle - people[-1])
    counted = pd.DataFrame(people[timing == "end" :]).T
    scores = ms.ProvenanceDestination(tables, counted, timing=timing).backtest(2, 3)
    assert scores.table["markov"].max() < 1e-10 < scores.table["no_migration"].min()
    assert len(scores.errors.index.unique("start")) == 4
    del tables[4]
    with pytest.raises(ValueError, match="skip from 3 to 5"):
        ms.ProvenanceDestination(tables, counted, timing=timing).backtest(2, 3)


@pytest.mark.parametrize(
    "write",
    [
        lambda k: f"t{k + 8}",
        lambda k: f"{1998 + k}/{(99 + k) % 100:02}",
        lambda k: f"Q{(k + 2) % 4 + 1} {2019 + (k + 2) // 4}",
        lambda k: (pd.Period("2019-11") + k).strftime("%b %Y"),
        lambda k: int((pd.Period("2019-11") + k).strftime("%Y%m")),
        lambda k: pd.Timestamp(2000 + k, 7, 1),
    ],
)
def test_periods_are_in_the_order_of_time(panel, write):
    names = {1961 + k: write(k) for k in range(6)}
    people, data = SIMULATED.population[list(names)], panel.assign(year=panel["year"].map(names))
    plain = ms.ProvenanceDestination(panel, people, timing="start")
    model = ms.ProvenanceDestination(data, people := people.rename(columns=names), timing="start")
    assert_allclose(model.fit().project(1), plain.fit().project(1))
    assert_allclose(model.backtest(2, 2).table, plain.backtest(2, 2).table)
    with pytest.raises(ValueError, match="skip"):
        ms.ProvenanceDestination(data[data["year"] != write(2)], people).backtest(1, 1)


def test_an_unknown_order_is_announced(panel):
    data = panel.assign(year=panel["year"].map(dict(enumerate("vwxyz", 1961))))
    with pytest.warns(ms.DataWarning, match="taken in the order"):
        ms.ProvenanceDestination(data, SIMULATED.population[1961])


def test_canadian_backtest(real):
    flows = real("canada_flows.csv")
    people = real("canada_population.csv").set_index(["province", "year"])["population"].unstack()
    scores = ms.ProvenanceDestination(flows, people, timing="start").backtest().table.loc[10]
    reference = {"markov": 2.55, "potentials": 2.56, "retention": 2.73, "no_migration": 2.66}
    # The reference averages two July populations, where timing="start" adds half the net flow.
    assert_allclose(scores[list(reference)], list(reference.values()), atol=0.06)

    totals = [flows.groupby(["year", end])["migrants"].sum().unstack() for end in ENDS]
    other = people.T.diff().shift(-1) - totals[1] + totals[0]
    middle, errors = (people + people.shift(-1, axis=1)) / 2, []
    for year in range(1976, 2014):
        fit = ms.ProvenanceDestination(flows.query("-5 <= year - @year < 0"), middle).fit()
        growth = ms.Growth(international=other.loc[year : year + 9].set_axis(range(1, 11)))
        paths = [fit.project(10, m, people[year], growth=growth) for m in list(reference)[:3]]
        errors.append([100 * abs(path.loc[10] / people[year + 10] - 1).mean() for path in paths])
    assert_allclose(np.mean(errors, axis=0), list(reference.values())[:3], atol=0.005)


def test_mistakes_are_named(example):
    flows, people, model = EXAMPLE.flows, EXAMPLE.population, ms.ProvenanceDestination
    for call, message in [
        (lambda: model(flows, people.replace(0.25, 0.02)), "more leavers.*'B'"),
        (lambda: model(flows, people.rename({"B": "b"})), "lacks the zone 'B'"),
        (lambda: model(flows, pd.concat([people, pd.Series({"D": 1})])), "'D'"),
        (lambda: model(flows.drop(columns="C"), people), "columns, lacks the zone 'C'"),
        (lambda: model(flows.replace(0.02, np.nan), people), "'B', 'A'"),
        (lambda: model(EXAMPLE.data.replace(0.02, np.nan), people), r"unknown.*'B', 'A'"),
        (lambda: model.from_formula("migrants ~ pop_origin", EXAMPLE.data[:4]), "'C' is never"),
        (lambda: example.project(2, growth=ms.Growth(birth_rate=11)), "per thousand"),
        (lambda: example.project(2, growth=ms.Growth(deaths=-1)), "deaths="),
        (lambda: example.project(2.5), "whole number"),
        (lambda: example.get_projection(2).conf_int(), "numbers of people"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
