import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import migstats as ms

PAPER = ms.datasets.ledent_1983.load_pandas()
quiet = pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")
NAMES = [
    "origin",
    "destination",
    "time",
    "origin_destination",
    "origin_time",
    "destination_time",
    "origin_destination_time",
]
AXES = [(0,), (1,), (2,), (0, 1), (0, 2), (1, 2), (0, 1, 2)]


def cubes(effects, shape):
    """Each effect spread over the whole table."""
    for name, axes in zip(NAMES, AXES, strict=True):
        values = getattr(effects, name).to_numpy()
        yield (
            axes,
            np.broadcast_to(
                values.reshape([shape[a] if a in axes else 1 for a in range(3)]), shape
            ),
        )


def check_constraints(results, shape, coding="geometric"):
    effects = results.effects(coding)
    fitted = results.fitted_table.to_numpy().reshape(shape)
    positive = fitted > 0
    product = effects.overall * np.prod([cube for _, cube in cubes(effects, shape)], axis=0)
    known = positive & ~np.isnan(product)
    assert_allclose(product[known], fitted[known], rtol=1e-8)
    if coding == "geometric":
        assert effects.overall == pytest.approx(np.exp(np.log(fitted[positive]).mean()), rel=1e-9)
        for axes, cube in cubes(effects, shape):
            logs = np.log(np.where(positive, cube, 1))
            for axis in axes:
                sums = logs.sum(tuple(a for a in range(3) if a == axis or a not in axes))
                assert np.abs(np.nan_to_num(sums)).max() < 1e-8
    return known.sum() == positive.sum()


def test_constraints_on_the_canadian_file(real):
    variants = ms.compare_variants(real("canada_flows.csv"))
    assert all(check_constraints(variants[number], (10, 10, 52)) for number in variants)


@quiet
@pytest.mark.parametrize("seed", range(8))
def test_constraints_under_irregular_zeros(seed):
    rng = np.random.default_rng(seed)
    flows = rng.poisson(3, (6, 6, 4)).astype(float)
    flows[rng.random(flows.shape) < 0.15] = np.nan
    flows[:, 2] = 0
    for terms in ("ijt", "ij,it,jt", "it,jt", "ij,t", "j"):
        results = ms.LogLinearFlows(flows, terms).fit()
        assert check_constraints(results, flows.shape) and check_constraints(
            results, flows.shape, "total"
        )
        pull = results.effects().destination
        assert pull[2] == 0 and (pull.drop(2) > 0).all()


def test_disconnected_regions_leave_main_effects_unidentified():
    flows = np.random.default_rng(0).poisson(30, (6, 6)).astype(float)
    flows[:3, 3:] = flows[3:, :3] = np.nan
    with pytest.warns(ms.IdentificationWarning):
        effects = ms.LogLinearFlows(flows, "ij").fit().effects()
    assert effects.origin.isna().all() and effects.time is None
    assert effects.origin_destination.notna().sum().sum() == 12


def test_published_tables_come_back():
    main = PAPER.main_effects
    flows = PAPER.overall * PAPER.interaction.mul(main["origin"], axis=0) * main["destination"]
    effects = ms.LogLinearFlows(flows, "ij").fit().effects()
    assert effects.overall == pytest.approx(PAPER.overall, rel=1e-3)
    assert_allclose(effects.origin, main["origin"], rtol=1e-3)
    assert_allclose(effects.destination, main["destination"], rtol=1e-3)
    assert_allclose(effects.origin_destination, PAPER.interaction, rtol=1e-3)
    assert_allclose(
        effects.per_capita(main["population"]).origin, main["origin_per_capita"], rtol=0.01
    )
    assert effects.ranks().loc["Ontario"].tolist() == [1, 1]


def test_published_asymmetries():
    ratios = ms.asymmetry(PAPER.interaction.iloc[::-1])
    assert ratios.iloc[0].tolist()[:2] == ["Alberta", "British Columbia"]
    assert_allclose(ratios["ratio"].head(), [1.201, 1.149, 1.145, 1.131, 1.105], atol=1e-3)
    assert ms.asymmetry_counts(PAPER.interaction).tolist() == [12, 11, 8, 9, 5]


def test_published_effective_distances():
    miles = PAPER.road_miles.replace(355, 335).iloc[::-1]
    given = ms.effective_distances(PAPER.interaction, miles, h=0.8884)
    assert_allclose(given.distances, PAPER.effective_miles, rtol=0.004)
    estimated = ms.effective_distances(PAPER.interaction, miles)
    assert estimated.h == pytest.approx(0.96916, abs=5e-6)
    assert_allclose([estimated.criterion, given.criterion], [9.549, 10.330], atol=5e-4)
    with pytest.raises(ValueError, match="lacks the origin 'Quebec'"):
        ms.effective_distances(PAPER.interaction, miles.drop("Quebec"))
    with pytest.raises(ValueError, match="is 0 for 'Quebec', 'Ontario'"):
        ms.effective_distances(PAPER.interaction, miles.replace(335, 0))
    with pytest.raises(ValueError, match="do not fall"):
        ms.effective_distances(1 / PAPER.interaction, miles)


@pytest.mark.parametrize(("decay", "h"), [("power", 1.7), ("exponential", 0.002)])
def test_pure_decay_gives_the_physical_distances(decay, h):
    miles = PAPER.road_miles
    flows = 1e6 * (miles**-h if decay == "power" else np.exp(-h * miles))
    interaction = ms.LogLinearFlows(flows, "ij").fit().effects().origin_destination
    found = ms.effective_distances(interaction, miles, decay=decay)
    assert found.h == pytest.approx(h)
    assert_allclose(found.distances, miles, rtol=1e-6)


def test_errors_match_a_glm_in_sum_coding():
    data = ms.datasets.yamaguchi.load_pandas().data
    data["x"] = np.random.default_rng(0).normal(size=len(data))
    formula = "count ~ C(origin, Sum)*C(destination, Sum) + C(country, Sum) + x"
    glm = smf.glm(formula, data, family=sm.families.Poisson()).fit(scale="X2")
    effects = ms.LogLinearFlows.from_formula(formula, data, diagonal="include").fit().effects()
    for name, value, error, lower in [
        ("Intercept", effects.overall, effects.bse.overall, effects.conf_int()[0].overall),
        (
            "C(origin, Sum)[S.LoM]:C(destination, Sum)[S.Farm]",
            *(
                e.origin_destination.loc["LoM", "Farm"]
                for e in (effects, effects.bse, effects.conf_int()[0])
            ),
        ),
    ]:
        assert_allclose(
            [np.log(value), error / value, np.log(lower)],
            [glm.params[name], glm.bse[name], glm.conf_int()[0][name]],
            rtol=1e-6,
        )
    assert np.log(effects["country"]["UK"]) == pytest.approx(glm.params["C(country, Sum)[S.UK]"])


def test_total_reference_coding(canada):
    matrix = canada.pivot(index="origin", columns="destination", values="migrants")
    effects = ms.LogLinearFlows(matrix, "ij").fit().effects("total", scale=1)
    total = matrix.sum().sum()
    shares = matrix.sum(axis=1) / total
    assert_allclose([effects.overall, effects.bse.overall], [total, np.sqrt(total)])
    assert_allclose(effects.origin, shares)
    assert_allclose(effects.bse.origin, np.sqrt(shares * (1 - shares) / total))
    assert_allclose(effects.origin_destination, matrix / np.outer(shares, matrix.sum()))


def test_per_capita_removes_population(panel):
    people = ms.datasets.canada_simulated.load_pandas().population
    panel["migrants"] = (
        people.stack().loc[pd.MultiIndex.from_frame(panel[["origin", "year"]])].to_numpy()
    )
    effects = ms.compare_variants(panel)[17].effects()
    per_capita = effects.per_capita(people.iloc[::-1])
    assert_allclose(per_capita.origin, 1)
    assert_allclose(per_capita.origin_time * effects.time, 1)
    totals = people.loc[:, :1965].sum()
    assert_allclose(effects.time / per_capita.time, totals / np.exp(np.log(totals).mean()))
    stability = effects.stability(people, printed=True)
    shares = people.loc["Quebec", :1965] / people.loc["Quebec", :1965].sum()
    assert stability.loc["Quebec", "population"] == pytest.approx(
        5 * (shares * np.log(5 * shares)).sum()
    )
    assert_allclose(effects.stability()["destination"], 0, atol=1e-12)
    for bad, message in [
        (people.drop("Quebec"), "zone 'Quebec'"),
        (people.drop(columns=1963), "period 1963"),
        (people * 0, "is 0 for 'Alberta', 1961"),
    ]:
        with pytest.raises(ValueError, match=message):
            effects.per_capita(bad)


@pytest.mark.filterwarnings("ignore::migstats.InferenceWarning")
def test_tidy_frame_and_summary(panel):
    effects = ms.compare_variants(panel)[17].effects()
    frame = effects.to_frame()
    assert frame["effect"].value_counts(sort=False).tolist() == [1, 10, 10, 5, 90, 50, 50]
    row = frame.query("effect == 'origin_time' and origin == 'Quebec' and year == 1963").iloc[0]
    assert row["lower"] < row["value"] == effects.origin_time.loc["Quebec", 1963] < row["upper"]
    assert (
        len(
            effects.summary(population=ms.datasets.canada_simulated.load_pandas().population).tables
        )
        == 6
    )


def test_descriptive_indices():
    data = pd.DataFrame(
        {
            "origin": list("ABAC"),
            "destination": list("BACC"),
            "flow": [30, 10, 20, 99],
            "km": [1, 1, 7, 0],
        }
    )
    found = ms.migration_indices(data, population={"A": 500, "B": 300, "C": 200}, distance="km")
    assert found.zones.loc["A"].tolist() == [10, 50, -40, 60, pytest.approx(-200 / 3)]
    expected = {
        "migrants": 60,
        "effectiveness": 200 / 3,
        "intensity": 6,
        "net_rate": 4,
        "mean_distance": 3,
        "median_distance": 1,
        "courgeau_k": 6 / np.log(9),
        "velocity": 1000 * (40 / (500 * 300) + 20 / (500 * 200)),
        "preference": 1000 * (40 / (500 * 300) + 20 / (500 * 200)) * 1000 / 60,
    }
    assert found.system.to_dict() == pytest.approx(expected)


def test_indices_by_period(panel):
    found = ms.migration_indices(
        panel, population=ms.datasets.canada_simulated.load_pandas().population
    )
    system = found.system_by_period
    assert_allclose(system["migrants"], panel.groupby("year")["migrants"].sum())
    assert_allclose(system["net_rate"], system["intensity"] * system["effectiveness"] / 100)
