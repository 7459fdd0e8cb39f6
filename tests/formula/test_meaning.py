"""A formula means what it says, or is refused in words that say what to write."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from conftest import gravity, simulated_pairs
from numpy.testing import assert_allclose

import migstats as ms

RIGHT = " ~ np.log(distance) | origin + destination"
DUMMIES = " ~ np.log(distance) + C(origin) + C(destination)"
SLOPE = "np.log(distance)"


@pytest.mark.parametrize(
    "left",
    [
        "np.log(migrants)",
        "np.log1p(migrants)",
        "np.arcsinh(migrants)",
        "np.log10(migrants + 1)",
        "np.log(migrants / pop_origin)",
        "I(100 * np.log(migrants) - np.log(pop_origin))",
    ],
)
def test_a_logged_left_side_is_fitted_as_it_is_written(canada, left):
    expected = smf.ols(left + DUMMIES, canada).fit(cov_type="HC1")
    results = gravity(left + RIGHT, canada, method="ols")
    assert_allclose(results.params[SLOPE], expected.params[SLOPE])
    assert_allclose(results.bse[SLOPE], expected.bse[SLOPE])
    assert_allclose(results.predict(canada), expected.fittedvalues)


def test_a_flow_over_a_log_is_still_a_flow(canada):
    results = gravity("I(migrants / np.log(distance))" + RIGHT, canada, method="ols")
    expected = smf.ols("np.log(migrants / np.log(distance))" + DUMMIES, canada).fit()
    assert_allclose(results.params[SLOPE], expected.params[SLOPE])


@pytest.mark.parametrize("method", ["ols", "poisson"])
@pytest.mark.parametrize(
    ("name", "transform"),
    [("y", np.log), ("y", np.log1p), ("y", np.arcsinh), ("ln_y", lambda x: np.log(x).round(2))],
)
def test_a_column_of_logs_is_warned_of(canada, method, name, transform):
    canada[name] = transform(canada["migrants"])
    with pytest.warns(ms.DataWarning, match="seems to hold logs"):
        gravity(name + RIGHT, canada, method=method)


def test_models_of_flows_say_that_a_log_is_no_flow(canada):
    with pytest.warns(ms.DataWarning, match="is a log"):
        ms.LogLinearFlows.from_formula("np.log(migrants) ~ origin", canada)
    with pytest.raises(ms.InputError, match="It is a log.*method='linear'"):
        gravity("np.log(migrants / pop_origin)" + RIGHT, canada)
    canada.loc[0, "migrants"] = 0
    with pytest.warns(ms.DataWarning, match="loses 1 zero flow"):
        assert gravity("np.log(migrants)" + RIGHT, canada, method="ols").nobs == 89


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "HC2", "HC3"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_least_squares_of_net_flows_match_statsmodels(cov_type, weights):
    data = simulated_pairs(8)
    data["net"] = data["flow"] - data["flow"].mean()
    dummies = "net ~ x + distance + C(origin)"
    expected = smf.wls(dummies, data, weights=data["w"] if weights else 1).fit(cov_type=cov_type)
    model = ms.GravityModel.from_formula("net ~ x + distance | origin", data, weights=weights)
    model.fit("linear", cov_type=cov_type).save(stream := io.BytesIO())
    results = ms.load(stream)
    terms = ["x", "distance"]
    for name in ("params", "bse", "pvalues"):
        assert_allclose(getattr(results, name), getattr(expected, name)[terms], rtol=1e-8)
    for name in ("rsquared", "rsquared_adj", "llf", "aic", "resid", "df_resid"):
        assert_allclose(getattr(results, name), getattr(expected, name), rtol=1e-8)
    effects = smf.wls("net ~ C(origin)", data, weights=data["w"] if weights else 1).fit()
    assert_allclose(results.rsquared_within, 1 - expected.ssr / effects.ssr)
    if cov_type in ("nonrobust", "HC1"):
        errors = results.get_prediction(data).se_mean
        assert_allclose(errors, expected.get_prediction(data).se_mean, rtol=1e-7)
    assert_allclose(results.score(data)["rmse"], np.sqrt((expected.resid**2).mean()))
    assert "Within R²" in str(results.summary())


@pytest.mark.parametrize("cov_type", ["CR3", "dyadic", "jackknife", "WZ"])
def test_linear_errors_are_those_of_ols_on_the_exponential(cov_type):
    data = simulated_pairs().assign(y=lambda x: x["x"] + np.sin(x["distance"]))
    formula = "{} ~ x + w | origin + destination"
    linear = gravity(formula.format("y"), data, method="linear", cov_type=cov_type)
    logs = gravity(formula.format("np.exp(y)"), data, method="ols", cov_type=cov_type)
    assert_allclose([linear.params, linear.bse], [logs.params, logs.bse], rtol=1e-6)


def test_tables_give_least_squares_its_r_squared(canada):
    results = gravity("migrants" + RIGHT, canada, method="ols")
    expected = smf.ols("np.log(migrants)" + DUMMIES, canada).fit().rsquared
    assert f"{expected:.3f}" in str(ms.regression_table([results], stats=["rsquared"]))
    assert not hasattr(gravity("migrants" + RIGHT, canada), "rsquared")


@pytest.mark.parametrize("reference", ["1963", "reference=1963", "2"])
@pytest.mark.filterwarnings("ignore::migstats.InferenceWarning")
def test_a_stated_reference_is_the_base_of_an_interaction(panel, reference):
    panel["treated"] = 1 * (panel["origin"] == "Quebec")
    effects = " | origin:destination + destination:year"
    results = gravity(f"migrants ~ C(year, Treatment({reference})):treated" + effects, panel)
    others = [1961, 1962, 1964, 1965]
    by_hand = " + ".join(f"I(1.0 * (year == {year}) * treated)" for year in others)
    assert np.isnan(results.params.iloc[2]) and "is the reference" in str(results.summary())
    assert_allclose(
        results.params.dropna(), gravity(f"migrants ~ {by_hand}" + effects, panel).params
    )


@pytest.mark.parametrize("model", [ms.GravityModel, ms.LogLinearFlows])
def test_a_reference_without_effect_is_warned_of(model):
    with pytest.warns(ms.InferenceWarning, match="reference level has no effect"):
        model.from_formula("flow ~ C(year, Treatment(2001)):x", simulated_pairs(5, 3)).fit()


@pytest.mark.parametrize(
    ("term", "advice"),
    [
        ("pd.cut(distance, [0, 500, 2000])", "no category to .*outside its bins"),
        ("C(pd.cut(distance, [500, 900, 9000])):pop_origin", "outside its bins"),
        ("(1 | origin)", "random effects"),
        ("(1 + distance || origin)", "random effects"),
        ("(distance | origin)", "random effects"),
        ("i(origin, distance, ref='BC')", r"C\(year, Treatment"),
        ("factor(origin)", r"write C\(x\)"),
        ("I(distance^2)", "no power"),
    ],
)
@pytest.mark.parametrize("model", [ms.GravityModel, ms.LogLinearFlows])
def test_terms_from_other_languages_are_explained(canada, model, term, advice):
    with pytest.raises(ms.InputError, match=advice):
        model.from_formula(f"migrants ~ {term}", canada).fit()


@pytest.mark.parametrize("term", ["l(x)", "reverse(x)"])
def test_stacked_scenarios_do_not_share_their_shifts(term):
    data = simulated_pairs(5, 4)
    results = gravity(f"flow ~ {term}", data)
    recent = data[data["year"] >= 2002]
    with pytest.raises(ms.InputError, match="each scenario"):
        results.predict(pd.concat([recent, recent.assign(x=recent["x"] + 1)], ignore_index=True))
    twice = results.predict(pd.concat([recent, recent], ignore_index=True))
    assert_allclose(twice, np.tile(results.predict(recent), 2))
