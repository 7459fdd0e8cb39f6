import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.cluster import hierarchy

import migstats as ms
from migstats.numerics import deletion

TWO_WAY = "flow ~ np.log(distance) + z | origin + destination"
THREE_WAY = "flow ~ z | origin:year + destination:year + origin:destination"


def world(zones, periods=1, seed=0):
    rng = np.random.default_rng(seed)
    places = pd.DataFrame(rng.random((zones, 2)), columns=["x", "y"]).rename_axis("zone")
    cells = pd.MultiIndex.from_product([range(zones), range(zones), range(periods)])
    data = cells.to_frame(index=False, name=["origin", "destination", "year"])
    data = data.query("origin != destination").reset_index(drop=True)
    ends = (places.to_numpy()[data[end]] for end in ("origin", "destination"))
    data["distance"] = np.linalg.norm(np.subtract(*ends), axis=1)
    data["z"] = rng.normal(size=len(data))
    data["flow"] = rng.poisson(rng.gamma(4, 5 * np.exp(0.2 * data["z"]) / data["distance"]))
    return data, places


def fit(formula, data, cov_type="spatial", **options):
    model = ms.GravityModel.from_formula(formula, data)
    return model.fit(cov_type=cov_type, cov_kwds=options or None)


def test_spatial_errors_are_the_spread_of_newton_steps_without_each_pair_of_regions():
    data, places = world(30)
    regions = hierarchy.fcluster(hierarchy.linkage(places, "ward"), 5, "maxclust")
    ends = np.sort(regions[data[["origin", "destination"]]])
    plain = "flow ~ C(origin) + C(destination) + np.log(distance) + z"
    glm = smf.glm(plain, data, family=sm.families.Poisson()).fit(tol=1e-12)
    design, mu = glm.model.exog, glm.mu
    steps = []
    for pair in np.unique(ends, axis=0):
        rest = (ends != pair).any(axis=1)
        hessian = design[rest].T * mu[rest] @ design[rest]
        steps.append(np.linalg.solve(hessian, design[rest].T @ (data["flow"] - mu)[rest])[-2:])
    results = fit(TWO_WAY, data)
    assert results.cov_params().to_numpy() == pytest.approx(np.transpose(steps) @ steps, rel=1e-5)
    assert "pair of 5 regions (15 clusters)" in str(results.summary())
    for options in (
        {"regions": pd.Series(regions)},
        {"regions": dict(enumerate(regions))},
        {"coordinates": places},
        {"coordinates": places.reset_index()[::-1]},
        {"coordinates": places.set_axis(["lon", "lat"], axis=1)},
    ):
        assert np.allclose(fit(TWO_WAY, data, **options).bse, results.bse)


@pytest.mark.parametrize("route", ["levels", "iterations"])
@pytest.mark.parametrize(
    ("formula", "groups"),
    [
        (TWO_WAY, "origin"),
        (TWO_WAY, "year"),
        (THREE_WAY, "block"),
        ("flow ~ z | origin:destination + year", "destination"),
        ("flow ~ z | origin", "destination"),
        ("flow ~ z + np.log(distance)", "origin"),
    ],
)
def test_large_clusters_get_the_errors_of_small_ones(monkeypatch, formula, groups, route):
    data = world(20, 10)[0].eval("block = origin // 5 * 4 + destination // 5")
    monkeypatch.setattr(deletion, "_SMALL", 10**6)
    expected = fit(formula, data, "CR3", groups=groups).cov_params()
    monkeypatch.setattr(deletion, "_SMALL", 0)
    if route == "iterations":
        monkeypatch.setattr(deletion, "_LEVEL_WORK", 0)
        monkeypatch.setattr(deletion, "_ROW_WORK", 0)
    found = fit(formula, data, "CR3", groups=groups).cov_params()
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("work", [0, 1e11])
def test_a_slope_of_one_large_cluster_is_warned_of(monkeypatch, work):
    data = world(20, 10)[0].eval("own = z * (origin == 3)")
    monkeypatch.setattr(deletion, "_LEVEL_WORK", work)
    monkeypatch.setattr(deletion, "_ROW_WORK", 0)
    with pytest.warns(ms.InferenceWarning, match="'own' rests on a single"):
        fit("flow ~ own + np.log(distance) | origin + destination", data, "CR3", groups="origin")


def test_distances_that_are_not_given_are_bridged():
    data = world(30)[0]
    gaps = data.assign(km=data["distance"].where(data["distance"] < 0.6))
    bridged = fit(TWO_WAY, gaps, distance="km")
    assert "pair of 5 regions" in str(bridged.summary())
    assert np.allclose(bridged.bse, fit(TWO_WAY, data).bse, rtol=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no column 'distance'"),
        ({"groups": "origin"}, "takes one option"),
        ({"distance": "z"}, "not logs"),
        ({"regions": {0: "a", 1: "b"}}, "regions"),
        ({"coordinates": pd.DataFrame({"east": range(8)})}, "lat and lon"),
    ],
)
def test_bad_regions_are_refused(options, message):
    with pytest.raises(ms.InputError, match=message):
        fit("flow ~ z", world(8)[0].drop(columns="distance"), **options)


@pytest.mark.parametrize("end", ["origin", "destination"])
def test_a_regressor_of_zones_needs_their_clusters(end):
    data = world(12, 4)[0].eval(f"policy = 1 * ({end} < 6 and year > 1)")
    formula = "flow ~ policy + z | origin:destination + year"
    other = "origin" if end == "destination" else "destination"
    for kind, options in [("HC1", {}), ("CR3", {}), ("cluster", {"groups": other})]:
        with pytest.warns(ms.InferenceWarning, match=f"^'policy' varies .* '{end}'}}"):
            results = fit(formula, data, kind, **options)
        assert "varies only by" in str(results.summary())
    assert "varies only by" not in str(fit(formula, data, "CR3", groups=end).summary())


def test_a_placebo_is_the_fit_with_the_zones_shuffled():
    data = world(9, 3)[0]
    results = fit(THREE_WAY, data, "CR3")
    test = results.placebo_test("z", draws=19, seed=4)
    others = np.random.default_rng(4).permutation(9)
    moved = pd.MultiIndex.from_arrays([others[data.origin], others[data.destination], data.year])
    z = data.set_index(["origin", "destination", "year"])["z"][moved].to_numpy()
    first = fit(THREE_WAY, data.assign(z=z), "CR3")
    assert test.placebos.iloc[0].tolist() == pytest.approx([first.params["z"], first.tvalues["z"]])
    assert test.statistic == pytest.approx(results.tvalues["z"])
    assert test.pvalue == 0.05
    assert not test.cautions
    assert len(ms.graphics.plot_placebo(test).axes[0].patches) == 30

    stream = io.BytesIO()
    results.save(stream)
    stream.seek(0)
    assert np.allclose(ms.load(stream).placebo_test("z", 19, 4).placebos, test.placebos)


def test_a_regressor_without_effect_is_like_its_placebos():
    data = world(10)[0]
    rng = np.random.default_rng(0)
    pvalues = [
        fit("flow ~ z | origin + destination", data.assign(z=rng.normal(size=90)), "HC1")
        .placebo_test("z", 19, seed)
        .pvalue
        for seed in range(12)
    ]
    assert 0.3 < np.mean(pvalues) < 0.75


def test_a_smooth_regressor_breaks_the_placebos_assumption():
    data, places = world(25)
    east = places["x"].to_numpy()
    data["z"] = np.sin(3 * east[data["origin"]] * east[data["destination"]])
    with pytest.warns(ms.InferenceWarning, match="is smooth in space"):
        test = fit("flow ~ z | origin + destination", data).placebo_test("z", 19)
    assert "smooth in space" in " ".join(str(test).split())


@pytest.mark.parametrize(
    ("term", "message"), [("w", "one coefficient"), ("year", "same for all zones")]
)
def test_a_term_without_a_placebo_is_refused(term, message):
    with pytest.raises(ms.InputError, match=message):
        fit("flow ~ z + year", world(8, 3)[0], "HC1").placebo_test(term)


def test_a_gap_between_zones_needs_the_jackknife_and_has_no_robust_test():
    data = world(12, 4)[0]
    wages = np.random.default_rng(0).normal(size=(12, 4))
    data["gap"] = wages[data["destination"], data["year"]] - wages[data["origin"], data["year"]]
    with pytest.warns(ms.InferenceWarning, match="'gap' varies mostly with the zones.*jackknife"):
        fits = ms.fit_models("flow ~ csw0(z, gap) | origin:destination + year", data)
    assert fits.robust_tests(19)["pvalue"].isna().tolist() == [False, True]
