import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import migstats as ms

EXAMPLE = ms.datasets.ages_simulated.load_pandas()
MOVES, REGIONS = EXAMPLE.data, EXAMPLE.regions


def fit(moves=MOVES, regions=REGIONS, **options):
    return ms.MultiregionalModel(moves, regions, **options).fit()


def same(ours, theirs, keys, columns, **tolerance):
    both = theirs.rename(columns={"from": "origin", "to": "destination"}).merge(ours, on=keys)
    assert len(both) == len(theirs) > 0
    for name in columns:
        assert_allclose(both[f"{name}_y"], both[f"{name}_x"], **tolerance)


@pytest.fixture
def reference(real_file):
    return lambda name: pd.read_csv(real_file(f"../reference/demography/{name}.csv"))


@pytest.mark.parametrize("option", ["multiple", "single"])
def test_yugoslavia_matches_mstls(real, reference, option):
    data = real("yugoslavia_1961_moves.csv"), real("yugoslavia_1961_population.csv")
    results = ms.MultiregionalModel(*data).fit(option)
    table = reference("yugoslavia_life_table").query("option == @option")
    same(results.life_table(), table, ["age", "origin", "destination"], "PlLS", atol=1e-12)
    path = results.project(8, closing="rogers").eval("year = 1961 + 5 * step")
    theirs = reference("yugoslavia_projection").query("option == @option")
    same(path, theirs, ["year", "region", "age"], ["population"], rtol=1e-11)
    if option == "multiple":
        assert_allclose(results.life_expectancy().loc["Slovenia"], [7.579, 64.899], atol=5e-4)
        assert_allclose(results.growth_ratio, 1.030967, atol=5e-7)


@pytest.mark.filterwarnings("ignore::migstats.DataWarning")
def test_new_zealand_matches_mstls_from_its_census(real, reference):
    regions = reference("nz_input_vital_rates").eval("population = population_2006")
    regions = regions.query("sex == 'female'").eval("deaths = death_rate * population")
    regions = regions.eval("births = births_of_this_sex_per_woman * population")
    census = real("nz_transitions.csv").query("year == 2006 and sex == 'female'")
    results = fit(census, regions, interval=5)
    table = reference("nz_female_life_table")
    same(results.life_table(), table, ["age", "origin", "destination"], "PlLS", atol=1e-7)
    path = results.project(4, closing="rogers").eval("year = 2006 + 5 * step")
    same(path, reference("nz_female_projection"), ["year", "region", "age"], ["population"])


@pytest.mark.parametrize("closing", ["pooled", "rogers"])
@pytest.mark.parametrize("late_births", [0, 20])
def test_the_stable_population_is_the_limit_of_the_projection(closing, late_births):
    results = fit(regions=REGIONS.assign(births=REGIONS["births"] + late_births))
    path = results.project(1500, closing=closing)
    last, before = (path.loc[path["step"] == k, "population"] for k in (1500, 1499))
    stable = results.get_stable_population(closing)["population"]
    assert_allclose(last / last.sum(), stable, rtol=1e-6)
    if closing == "pooled":
        assert_allclose(last.sum() / before.sum(), results.growth_ratio)


def test_expectancies_follow_from_the_table():
    results = fit()
    rows = results.life_table("male").query("age == '20-24'")
    alive, years = (rows[name].to_numpy().reshape(4, 4) for name in "lT")
    assert_allclose(results.life_expectancy(20).loc["male"], years / alive.sum(1)[:, None])
    by_residence = results.life_expectancy("20-24", sex="male", by="residence")
    assert_allclose(by_residence, np.linalg.solve(alive, years))


@pytest.mark.parametrize("closing", ["pooled", "rogers"])
def test_methods_agree_without_moves_and_on_totals_where_regions_are_alike(closing):
    def paths(results, **options):
        return (results.project(4, m, closing, **options) for m in ("markov", "potentials"))

    pd.testing.assert_frame_equal(*paths(fit(), changes={1: {"migration": 0}}))
    alike = REGIONS.assign(deaths=REGIONS["population"] * 0.02, births=0)
    markov, potentials = paths(fit(regions=alike))
    assert_allclose(*(x.groupby("step")["population"].sum() for x in (markov, potentials)))
    assert not np.allclose(markov["population"], potentials["population"])


def test_a_change_is_a_restart_with_other_rates():
    results, other = fit(), fit(MOVES.assign(migrants=2 * MOVES["migrants"]))
    wanted = other.project(2, start=results.project(2).query("step == 2")).query("step == 2")
    for change in (other, {"migration": 2}):
        found = results.project(4, changes={3: change}).query("step == 4")
        assert_allclose(found["population"], wanted["population"])


def test_international_migrants_are_counted():
    still = REGIONS.assign(deaths=1e-5, births=0)
    totals = fit(regions=still.assign(immigrants=3)).project(2).groupby("step")["population"].sum()
    assert_allclose(np.diff(totals), 5 * 3 * len(REGIONS), rtol=1e-5)
    leaving = fit(regions=REGIONS.assign(emigrants=REGIONS["deaths"] / 2))
    pd.testing.assert_frame_equal(leaving.project(2, international=False), fit().project(2))
    pd.testing.assert_frame_equal(
        leaving.project(2), fit().project(2, changes={1: {"mortality": 1.5}})
    )


def test_order_types_and_saving_change_nothing():
    def awkward(frame):
        frame = frame.sample(frac=1, random_state=0).astype({"age": "category"})
        return frame.assign(sex=np.where(frame["sex"] == "female", 2, 1))

    fit(awkward(MOVES), awkward(REGIONS), female=2).save(stream := io.BytesIO())
    assert_allclose(ms.load(stream).life_expectancy(sex=1), fit().life_expectancy(sex="male"))
    assert_allclose(ms.load(stream).growth_ratio, fit().growth_ratio)


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        (REGIONS.drop(index=1), "no row for .region 'Capital', age '5-9'"),
        (REGIONS.query("age != '5-9'"), "between '0-4' and '10-14'"),
        (pd.concat([REGIONS.replace("0-4", "1-4"), REGIONS[:1].assign(age="0")]), "one width"),
        (REGIONS.assign(population=REGIONS["population"] * (REGIONS.index > 0)), "zero.*'0-4'"),
        (REGIONS.assign(deaths=0), "Nobody dies.*'Capital'"),
        (REGIONS.assign(deaths=np.nan), "'deaths'.*missing"),
        (REGIONS.query("region != 'Coast'"), "'Coast', which the population lacks"),
    ],
)
def test_faults_are_named(regions, message):
    with pytest.raises(ValueError, match=message):
        fit(regions=regions)


def test_doubts_are_named():
    with pytest.warns(ms.DataWarning, match="negative.*region .*age "):
        fit(MOVES.assign(migrants=100 * MOVES["migrants"]))
    with pytest.warns(ms.DataWarning, match="no row for .age '5-9'"):
        fit(MOVES.query("age != '5-9'"))
    with pytest.raises(ValueError, match="lack those who stayed"):
        fit(interval=5)


def test_transitions_become_rates_at_the_age_of_moving():
    rows = [(o, d, a, a if o != d else 100 - a) for o in "AB" for d in "AB" for a in (5, 10, 15)]
    census = pd.DataFrame(rows, columns=["origin", "destination", "age", "migrants"])
    regions = pd.DataFrame({"region": [*"AAAABBBB"], "age": [0, 5, 10, 15] * 2})
    regions = regions.assign(population=1000, deaths=20, births=0)
    moves = regions.assign(origin=regions["region"], destination=[*"BBBBAAAA"])
    moves["migrants"] = [10, 15, 25, 30] * 2
    assert_allclose(
        fit(census, regions, interval=5).life_table()["L"], fit(moves, regions).life_table()["L"]
    )


def test_potentials_take_a_cohort_from_its_start_to_its_observed_end():
    flows, middle = np.array([[0, 30, 5], [10, 0, 40], [2, 8, 0]]), np.array([900, 2000, 400])
    rows = [(i, j, age, flows[i, j]) for i, j in np.ndindex(3, 3) for age in range(4)]
    moves = pd.DataFrame(rows, columns=["origin", "destination", "age", "migrants"])
    regions = pd.DataFrame(np.ndindex(3, 4), columns=["region", "age"])
    regions = regions.assign(population=middle.repeat(4), deaths=regions["age"] // 3, births=0)
    net = flows.sum(axis=0) - flows.sum(axis=1)
    start = regions.assign(population=(middle - net / 2).repeat(4))
    path = fit(moves, regions).project(1, "potentials", start=start)
    assert_allclose(path.query("step == 1 and age == 2")["population"], middle + net / 2)


def test_boys_and_the_pooled_closing_follow_their_formulas():
    results = fit()
    path = results.project(1).set_index(["step", "sex", "region"]).sort_index(kind="stable")

    def by_age(values):
        return values.to_numpy().reshape(4, 18).T

    def matrices(sex, name):
        return results.life_table(sex)[name].to_numpy().reshape(18, 4, 4)

    women, men, later = (
        by_age(path.loc[key, "population"]) for key in [(0, "female"), (0, "male"), (1, "male")]
    )
    sons = by_age(REGIONS.query("sex == 'male'")["births"]) / women
    s, years = matrices("female", "S"), matrices("male", "L")
    births = sum(women[x] * sons[x] + women[x] @ s[x] * sons[x + 1] for x in range(17))
    assert_allclose(later[0], 5 / 4 * births @ (np.eye(4) + matrices("male", "P")[0]))
    assert_allclose(later[-1], men[-2:].sum(0) @ np.linalg.solve(years[-2:].sum(0), years[-1]))
