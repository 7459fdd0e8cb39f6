import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import migstats as ms
from migstats.models.indices.concentration import concentration_indices
from migstats.models.schedule.indices import age_indices

PEER_NAMES = {
    "gini_orig_standardized": "gini_row_standardized",
    "gini_dest_standardized": "gini_col_standardized",
    "cv_off_diagonal": "cv",
    "effectivness": "effectiveness",
    "anmr": "net_rate",
    "cmp": "intensity",
    "peak_breadth_centred": "peak_breadth",
    "peak_share_centred": "peak_share",
}
FAULTY = ["mwg_orig", "mwg_dest", "mwg_mean", "cv", "peak_breadth", "peak_share"]
RATES = pd.Series(np.interp(range(80), [0, 17, 18, 22, 30, 31, 79], [2, 2, 6, 10, 6, 3, 3]) / 100)


@pytest.fixture
def reference(real_file):
    return lambda name: pd.read_csv(real_file(f"../reference/demography/{name}.csv"))


def expected(reference, name, case):
    peer = reference(name).rename(columns={"profile": "case"})
    rows = pd.concat([peer[~peer["measure"].isin(FAULTY)], reference("own_indices_corrected")])
    return rows[rows["case"] == case].set_index("measure")["value"].rename(PEER_NAMES)


@pytest.mark.parametrize("case", ["plane_mulligan_1", "plane_mulligan_2", "mexico"])
def test_flow_indices_match_r(case, real, reference):
    if case == "mexico":
        data = real("mexico_transitions_2015_2020.csv").rename(columns={"persons": "flow"})
        people = real("mexico_demography.csv").set_index("zone")["population_end"]
    else:
        data, people = reference("indices_small_input").query("case == @case").iloc[:, 1:], None
    found = concentration_indices(data)
    system = pd.concat([found.system, ms.migration_indices(data, population=people).system])
    wanted = expected(reference, "indices_system", case)
    assert set(found.system.index) <= set(wanted.index)
    assert system[wanted.index].to_dict() == pytest.approx(wanted.to_dict(), rel=1e-9, abs=1e-11)
    zones = reference("indices_zones").query("case == @case").set_index("zone")
    assert_allclose(found.zones, zones.loc[found.zones.index, found.zones.columns], atol=1e-12)


@pytest.mark.parametrize("case", ["BRA2000", "FRA2006", "ISL2008-17f", "ISL2008-17m"])
def test_age_indices_match_r(case, real, reference):
    data = real("age_profiles.csv").query("profile == @case and migrants > 0").set_index("age")
    found = age_indices(data["migrants"], data["population"])
    assert found.to_dict() == pytest.approx(expected(reference, "indices_age", case).to_dict())


def differences(values):
    return np.abs(np.subtract.outer(*[np.asarray(values)] * 2)).sum()


@pytest.mark.parametrize("draw", range(4))
def test_concentration_follows_its_definitions_without_closed_cells(draw):
    rng = np.random.default_rng(draw)
    pairs = [(i, j) for i in range(7) for j in range(7) if i != j]
    data = pd.DataFrame(pairs[1:], columns=["origin", "destination"])
    y = data["flow"] = rng.negative_binomial(1, 0.2, len(data))
    given = data[y > 0].sample(frac=1, random_state=draw)
    found = concentration_indices(given, structural_zeros=pairs[:1])
    fit = sm.formula.glm("flow ~ C(origin) + C(destination)", data, family=sm.families.Poisson())
    rows = data.groupby("origin")["flow"]
    wanted = {
        "connectivity": (y > 0).mean(),
        "inequality_sim": np.abs(y - fit.fit().mu).sum() / (2 * y.sum()),
        "gini_total": differences(y) / (2 * (len(y) - 1) * y.sum()),
        "gini_row_standardized": rows.apply(differences).sum() / differences(y),
        "cv": y.std() / y.mean(),
    }
    assert found.system[list(wanted)].to_dict() == pytest.approx(wanted)
    gini = rows.apply(differences) / (2 * (rows.size() - 1) * rows.sum())
    assert_allclose(found.zones["gini_out"], gini)
    assert_allclose(found.zones["cv_out"], rows.std(ddof=0) / rows.mean())


def test_each_period_is_described_as_if_alone(panel):
    people = ms.datasets.canada_simulated.load_pandas().population
    found, basic = concentration_indices(panel), ms.migration_indices(panel, population=people)
    for year, rows in panel.groupby("year"):
        alone = concentration_indices(rows.drop(columns="year"))
        assert_allclose(found.system_by_period.loc[year], alone.system)
        assert_allclose(found.zones_by_period.xs(year, level=1), alone.zones)
        single = ms.migration_indices(rows, population=people).system
        assert_allclose(basic.system_by_period.loc[year], single)
    summed = panel.groupby(["origin", "destination"], as_index=False)["migrants"].sum()
    assert_allclose(found.system, concentration_indices(summed).system)
    assert "summed over 5 periods" in str(found.summary())


def test_extreme_tables():
    even = concentration_indices(np.full((4, 4), 0.1)).system
    assert even["gini_total"] == 0 and np.isnan(even["gini_row_standardized"])
    cube = np.zeros((4, 4, 2))
    cube[0, 1, 0] = 5
    lone = concentration_indices(cube)
    assert lone.system[["gini_total", "weighted_gini_mean"]].tolist() == [1, 1]
    assert lone.zones["gini_out"].isna().tolist() == [False, True, True, True]
    assert lone.system_by_period.iloc[1].dropna().to_dict() == {"connectivity": 0}
    one_way = concentration_indices(pd.DataFrame([[1, 2], [4, 0]], list("ab"), list("xy")))
    assert np.isnan(one_way.system["gini_exchange"]) and one_way.system["connectivity"] == 0.75
    star = concentration_indices([[0, 3, 4], [5, 0, 0], [6, 0, 0]])
    assert star.system["inequality_sim"] == pytest.approx(0, abs=1e-9)


def test_an_unknown_flow_is_not_a_zero():
    cube = np.ones((4, 4, 2))
    cube[0, 1, 0] = np.nan
    with pytest.warns(ms.DataWarning, match="unknown"):
        found = concentration_indices(cube)
    assert found.system["gini_total"] == 0 and not found.system_by_period["gini_total"].any()


def test_the_scaled_indices_come_last():
    flows, people = [[0, 6, 0], [0, 0, 12], [0, 0, 0]], pd.Series([100, 200, 300])
    km = pd.DataFrame(np.ones((3, 3)))
    system = ms.migration_indices(flows, population=people, distance=km).system
    assert list(system.index[-4:]) == ["median_distance", "courgeau_k", "velocity", "preference"]
    assert_allclose(system.iloc[-3:], [3 / np.log(9), 0.3, 10])


@pytest.mark.parametrize("first", [0, 5])
def test_the_peak_is_placed_by_age_and_not_by_row(first):
    found = age_indices(RATES[first:].sample(frac=1, random_state=0).rename(str))
    assert found[["peak_age", "murc", "mdrc"]].tolist() == [22, 18, 31]
    assert found["peak_breadth"] == pytest.approx(2 + 40 + 42.5)


def test_unfit_ages_are_named():
    with pytest.raises(ValueError, match="single years"):
        age_indices(RATES[::5])
    with pytest.raises(ValueError, match="between ages 29 and 31"):
        age_indices(RATES.drop(30))
    with pytest.warns(ms.DataWarning, match="too near their end"):
        assert np.isnan(age_indices(RATES[20:])["peak_breadth"])
