import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from conftest import gravity, simulated_pairs
from numpy.testing import assert_allclose

import migstats as ms

FORMULA = "flow ~ np.log(distance) + x + offset(np.log(w)) | origin + destination"


@pytest.fixture
def data():
    return simulated_pairs()


def test_effects_add_up_to_the_fit(data):
    data.loc[data["destination"] == "z03", "flow"] = 0
    with pytest.warns(ms.SeparationWarning, match="11 zero flows"):
        results = gravity("flow ~ x | origin + destination", data)
    effects = results.absorbed_effects
    logs = data["origin"].map(effects["origin"]) + data["destination"].map(effects["destination"])
    assert_allclose(np.exp(logs + results.params["x"] * data["x"]), results.predict(data))
    assert effects["destination"]["z03"] == -np.inf
    assert results.set_aside == {"separated": 11} and len(results.fittedvalues) == 121


@pytest.mark.parametrize("kind", ["nonrobust", "HC0"])
def test_predictions_and_intervals_match_a_glm(data, kind):
    scenario = data.assign(distance=data["distance"] + 50).iloc[::-3]
    plain = smf.glm(
        "flow ~ np.log(distance) + x + origin + destination",
        data,
        family=sm.families.Poisson(),
        offset=np.log(data["w"]),
    ).fit(cov_type=kind, tol=1e-13)
    expected = plain.get_prediction(scenario, offset=np.log(scenario["w"])).summary_frame()
    found = gravity(FORMULA, data, cov_type=kind).get_prediction(scenario).summary_frame()
    assert_allclose(found[expected.columns], expected, rtol=1e-6)
    assert found.index.equals(scenario.index)


def test_prediction_in_a_new_process(data, tmp_path):
    results = gravity(FORMULA.replace("+ x", "+ standardize(x)"), data)
    results.save(tmp_path / "fit")
    data.to_csv(tmp_path / "data.csv")
    script = (
        "import migstats as ms, pandas as pd;"
        "print(ms.load('fit').predict(pd.read_csv('data.csv').head(5)).tolist())"
    )
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    assert_allclose(json.loads(output), results.fittedvalues.head(5))


def test_rows_that_cannot_be_predicted(data):
    with pytest.warns(ms.IdentificationWarning):
        results = gravity("flow ~ size + x | origin", data)
    with pytest.raises(ValueError, match="'Atlantis', unseen"):
        results.predict(data.replace("z01", "Atlantis"))
    with pytest.warns(ms.IdentificationWarning, match="do not determine"):
        assert results.predict(data.assign(size=7.0)).isna().all()
    assert results.predict(data.assign(destination=data["origin"])).isna().all()


def test_a_scenario_meets_its_totals():
    data = simulated_pairs(years=2)
    results = gravity("flow ~ np.log(distance) | origin:year + destination:year", data)
    totals = [data.groupby([end, "year"])["flow"].sum() for end in ("origin", "destination")]
    scenario = data.assign(
        distance=data["distance"] * np.where(data["origin"] < "z04", 1, data["w"])
    )
    found = results.rebalance(scenario, origin_totals=totals[0], destination_totals=totals[1])
    scenario["known"] = results.params.iloc[0] * np.log(scenario["distance"])
    expected = gravity("flow ~ offset(known) | origin:year + destination:year", scenario)
    assert_allclose(found, expected.fittedvalues, rtol=1e-7)
    outflows = data.groupby("origin")["flow"].sum() * 2
    doubled = results.rebalance(data, origin_totals=outflows[::-1])
    assert_allclose(doubled, 2 * results.fittedvalues, rtol=1e-7)
    with pytest.raises(ValueError, match="z00"):
        results.rebalance(data, origin_totals=outflows.drop("z00"))


def test_a_zero_under_a_log_names_the_column_and_the_pair(data):
    diagonal = data.head(1).assign(destination="z00", distance=0.0)
    data = pd.concat([data, diagonal], ignore_index=True)
    assert gravity(FORMULA, data).set_aside == {"on the diagonal": 1}
    data.loc[1, "distance"] = 0
    with pytest.raises(ValueError, match=r"'z00' to 'z02'.*'distance' is 0"):
        gravity(FORMULA, data)


def test_one_mask_serves_offset_weights_and_clusters(data):
    data["group"] = data["origin"]
    for row, name in enumerate(["flow", "x", "w", "size", "group"]):
        data.loc[row * 7, name] = None

    def fit(frame):
        model = ms.GravityModel.from_formula(FORMULA, frame, weights="size")
        return model.fit(cov_type="cluster", cov_kwds={"groups": "group"})

    with pytest.warns(ms.DataWarning, match="missing value"):
        results = fit(data.convert_dtypes())
    assert results.set_aside == {"with an unknown flow": 1, "with a missing value": 4}
    assert_allclose(results.bse, fit(data.dropna()).bse)
    assert results.fittedvalues.index.equals(data.dropna().index)


def test_zeros_left_out_are_noticed(data):
    with pytest.warns(ms.DataWarning, match="pair_table"):
        gravity(FORMULA, data.query("flow > 0"))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("flow ~ distanse", {}, "Did you mean 'distance'"),
        ("flow ~ x | log(size)", {}, "Cannot absorb"),
        ("x ~ distance", {}, "negative in row"),
        ("flow ~ x", {"cov_type": "cluster"}, "groups"),
        ("flow ~ x", {"cov_kwds": {"groups": "origin"}}, "cov_type='cluster'"),
        ("flow ~ x", {"cov_type": "cluster", "cov_kwds": {"groups": "year"}}, "one cluster"),
        ("flow ~ x", {"cov_type": "HC9"}, "not known"),
        ("flow ~ x", {"alpha": 1}, "negbin"),
    ],
)
def test_mistakes_are_named(data, formula, options, message):
    with pytest.raises(ValueError, match=message):
        gravity(formula, data, **options)


CITIES = pd.DataFrame(
    {"zone": ["NA", "01", "P"], "lat": [0, 0, 90], "lon": [179.5, -179.5, 0], "pop": [1, 2, 3]}
)
MOVES = pd.DataFrame(
    {"origin": ["NA", "P"], "destination": ["01", "NA"], "year": [1, 2], "flow": [5, np.nan]}
)


def test_pair_table_fills_zeros_and_measures_distances():
    table = ms.pair_table(MOVES, CITIES, lat="lat", lon="lon")
    table = table.set_index(["origin", "destination", "year"])
    assert len(table) == 12 and table["flow"].sum() == 5 and (table["flow"] == 0).sum() == 10
    assert np.isnan(table.loc[("P", "NA", 2), "flow"])
    row = table.loc[("NA", "01", 1), ["flow", "distance", "pop_origin", "pop_destination"]]
    assert_allclose(row, [5, 111.195, 1, 2], rtol=1e-5)
    assert table.loc[("01", "P", 2), "distance"] == pytest.approx(90 * 111.195, rel=1e-5)
    plane = CITIES.assign(east=[0, 3, 0], north=[0, 4, 1])
    assert ms.pair_table(MOVES, plane, x="east", y="north")["distance"][0] == 5


def test_pair_table_with_zones_by_period():
    zones = pd.concat([CITIES.head(2).assign(year=1), CITIES.assign(year=2, pop=[7, 8, 9])])
    table = ms.pair_table(MOVES.assign(note="seen"), zones, lat="lat", lon="lon")
    assert table["pop_origin"].tolist() == [1, 2, 7, 7, 8, 8, 9, 9]
    assert table["note"].notna().sum() == 2


def test_pair_table_names_what_is_wrong():
    with pytest.raises(ValueError, match="lacks the origin 'P'"):
        ms.pair_table(MOVES, CITIES.head(2))
    with pytest.raises(ValueError, match="'lon' is missing or out of range for 'NA', '01'"):
        ms.pair_table(MOVES, CITIES, lat="lon", lon="lat")
    with pytest.raises(ValueError, match="repeated in row 0"):
        ms.pair_table(MOVES.iloc[[0, 0]], CITIES)
    assert ms.pair_table(MOVES.iloc[[0, 0]], CITIES, duplicates="sum")["flow"].sum() == 10
