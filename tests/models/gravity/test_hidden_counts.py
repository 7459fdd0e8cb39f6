import numpy as np
import pandas as pd
import patsy
import pytest
from scipy import optimize, stats

import migstats as ms
from migstats.cli import main

FORMULA = "flow ~ np.log(distance) | origin + destination"
ENDS = ["origin", "destination"]
without_totals = pytest.mark.filterwarnings("ignore:Without totals")


def table(zones=12, periods=1, size=8, seed=0):
    rng = np.random.default_rng(seed)
    places = rng.random(zones) + 1j * rng.random(zones)
    cells = pd.MultiIndex.from_product([range(zones), range(zones), range(2000, 2000 + periods)])
    data = cells.to_frame(index=False, name=[*ENDS, "year"]).query("origin != destination")
    distance = np.abs(places[data["origin"]] - places[data["destination"]]) + 0.05
    flows = rng.poisson(rng.gamma(2, size / 2 / distance**1.5))
    return data.assign(distance=distance, flow=flows).reset_index(drop=True)


def hiding(data, below, least=0):
    return data.assign(flow=data["flow"].mask((data["flow"] >= least) & (data["flow"] < below)))


def totals(data, *further):
    return [data.groupby([end, *further])["flow"].sum() for end in ENDS]


@without_totals
@pytest.mark.parametrize(("least", "size"), [(0, 8), (1, 2)])
def test_the_fit_is_the_maximum_of_the_censored_likelihood(least, size):
    data = hiding(table(8, 2, size), 10, least)
    design = np.asarray(patsy.dmatrix("C(origin) + C(destination) + np.log(distance)", data))
    hidden = data["flow"].isna().to_numpy()
    counts = np.arange(least, 10)[:, None]

    def laws(point):
        size = np.exp(-point[-1])
        return size, size / (size + np.exp(design @ point[:-1]))

    def loss(point):
        size, p = laws(point)
        published = stats.nbinom.logpmf(data["flow"][~hidden], size, p[~hidden]).sum()
        return -published - np.log(stats.nbinom.pmf(counts, size, p[hidden]).sum(axis=0)).sum()

    best = optimize.minimize(loss, np.r_[2, np.zeros(design.shape[1])]).x
    size, p = laws(best)
    chances = stats.nbinom.pmf(counts, size, p[hidden])
    filled = ms.fill_suppressed(FORMULA, data, 10)
    assert filled.slopes["censored"].item() == pytest.approx(best[-2], rel=2e-3)
    assert filled.alpha == pytest.approx(1 / size, rel=1e-2)
    expected = (counts * chances).sum(axis=0) / chances.sum(axis=0)
    assert filled.data["flow"][hidden].to_numpy() == pytest.approx(expected, rel=3e-3)
    assert filled.data["flow"][~hidden].equals(data["flow"][~hidden])


@pytest.mark.parametrize("seed", range(3))
def test_totals_are_met_under_the_threshold_and_the_slope_comes_back(seed):
    data = table(25, 2, seed=seed)
    below = {2000: 20, 2001: 8}
    published = hiding(data, data["year"].map(below))
    filled = ms.fill_suppressed(FORMULA, published, below, *totals(data, "year"))
    for found, wanted in zip(totals(filled.data, "year"), totals(data, "year"), strict=True):
        assert np.allclose(found, wanted, atol=1e-3)
    own = filled.data[filled.hidden]
    assert own["flow"].between(0, own["year"].map(below) - 1).all()
    truth = ms.GravityModel.from_formula(FORMULA, data).fit().params.item()
    errors = (filled.slopes.iloc[0] / truth - 1).abs()
    assert errors["filled"] < 0.005 < min(errors["zeros"], errors["unknown"])


def test_hidden_cells_may_be_nan_zero_or_absent():
    data = table(12, 3)
    published = hiding(data, 12)
    given = [12, *totals(data)]
    expected = ms.fill_suppressed(FORMULA, published, *given).data
    zeros = ms.fill_suppressed(FORMULA, published.fillna(0), *given, hidden="zero").data
    assert np.allclose(zeros, expected)
    pairs = data[[*ENDS, "distance"]].drop_duplicates()
    absent = ms.fill_suppressed(FORMULA, published.dropna(), *given, hidden="absent", pairs=pairs)
    assert np.allclose(absent.data.sort_values([*ENDS, "year"]), expected)


def test_an_absent_cell_takes_its_distance_from_the_way_back_or_is_refused():
    data = table()
    one_way = data[(data["flow"] >= 12) | (data["origin"] < data["destination"])]
    filled = ms.fill_suppressed(
        FORMULA, hiding(one_way, 12), 12, *totals(data), hidden=["nan", "absent"]
    )
    assert np.allclose(filled.data.sort_values(ENDS)["distance"], data["distance"])
    with pytest.raises(ms.InputError, match="No row gives 'distance'"):
        ms.fill_suppressed(FORMULA, hiding(data, 12).dropna(), 12, hidden="absent")


def test_a_zone_without_a_published_move_gets_its_total():
    data = table()
    data.loc[data["origin"] == 3, "flow"] = 2
    filled = ms.fill_suppressed(FORMULA, hiding(data, 12), 12, *totals(data))
    assert filled.data.query("origin == 3")["flow"].sum() == pytest.approx(22)


def test_a_total_that_cannot_be_met_is_named():
    data = table()
    leavers = totals(data)[0]
    leavers[5] += 10_000
    with pytest.warns(ms.DataWarning, match="cannot be met .* the origin 5"):
        filled = ms.fill_suppressed(FORMULA, hiding(data, 12), 12, leavers)
    assert filled.unmet["zone"].tolist() == [5]
    assert filled.data["flow"][filled.hidden].max() == 11


def test_draws_are_whole_and_centred_on_the_fills():
    data = table(20, size=2)
    filled = ms.fill_suppressed(FORMULA, hiding(data, 5, least=1), 5, *totals(data))
    draws = np.array([filled.draw(seed)["flow"][filled.hidden] for seed in range(200)])
    assert set(draws.ravel()) == {1, 2, 3, 4}
    assert np.abs(draws.mean(axis=0) - filled.data["flow"][filled.hidden]).max() < 0.3
    assert filled.draw(1).equals(filled.draw(1))
    gini = [ms.concentration_indices(x).system.iloc[0] for x in (data, filled.draw())]
    assert gini[1] == pytest.approx(gini[0], rel=0.02)


def test_what_is_doubtful_is_said():
    data = table()
    with pytest.warns(ms.InferenceWarning, match="Without totals"):
        ms.fill_suppressed(FORMULA, hiding(data, 12), 12)
    with pytest.raises(ms.InputError, match="No cell is hidden"):
        ms.fill_suppressed(FORMULA, data, 12)
    with pytest.warns(ms.DataWarning, match="published counts under the threshold"):
        ms.fill_suppressed(FORMULA, hiding(data, 12), 15, *totals(data))


def test_a_threshold_is_noticed_and_rounding_is_not():
    data = table(25)
    for published in (hiding(data, 12), hiding(data, 12).fillna(0)):
        with pytest.warns(ms.DataWarning, match="between 1 and 11.*fill_suppressed"):
            ms.GravityModel.from_formula(FORMULA, published).fit()
    ms.GravityModel.from_formula(FORMULA, data.assign(flow=data["flow"] // 5 * 5)).fit()


@without_totals
@pytest.mark.filterwarnings("ignore::migstats.DataWarning")
@pytest.mark.usefixtures("no_drawing")
def test_the_report_fills_them(tmp_path):
    published = hiding(table(), 12).drop(columns="year")
    published.to_csv(tmp_path / "flows.csv", index=False)
    page = tmp_path / "page.html"
    assert (
        main(["report", str(tmp_path / "flows.csv"), "-o", str(page), "--hidden-below", "12"]) == 0
    )
    with pytest.warns(ms.InferenceWarning):
        moves = ms.fill_suppressed(FORMULA, published, 12).data["flow"].sum()
    text = page.read_text(encoding="utf-8")
    assert f"{published['flow'].isna().sum()} cells hid a count" in text
    assert f"cover {moves:,.0f}" in text or f"cover {int(moves):,}" in text


def test_absent_cells_are_found_on_every_axis_and_for_every_zone_with_a_total():
    data = table(10, 2).rename(columns={"year": "sex"}).replace({"sex": {2000: "F", 2001: "M"}})
    data.loc[(data[ENDS] == 3).any(axis=1), "flow"] = 1
    given = {"hidden": "absent", "pairs": data[[*ENDS, "distance"]].drop_duplicates()}
    filled = ms.fill_suppressed(FORMULA, hiding(data, 12).dropna(), 12, *totals(data), **given)
    assert len(filled.data.dropna()) == len(data)
    assert filled.data["flow"].sum() == pytest.approx(data["flow"].sum())


def test_a_threshold_that_is_too_low_is_doubted():
    with pytest.warns(ms.MigstatsWarning) as caught:
        ms.fill_suppressed(FORMULA, hiding(table(25), 12), 4)
    assert "No published count is under 12" in str(caught[0].message)
