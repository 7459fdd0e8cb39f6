"""Comparing and selecting models of tables with any axes."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import migstats as ms

FORMULAS = {
    "A": "flow ~ origin + destination",
    "B": "flow ~ origin*destination + age",
    "C": "flow ~ origin*age + destination + x",
}


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    i, j, a, t = np.indices((5, 5, 3, 3)).reshape(4, -1)
    mean = 80 * np.exp(rng.normal(0, 0.6, (5, 5))[i, j] + 0.5 * a)
    frame = pd.DataFrame({"origin": i, "destination": j, "year": 2000 + t})
    frame["age"], frame["x"] = np.array(["0-4", "5-9", "10+"])[a], rng.normal(size=len(i))
    frame["flow"] = rng.poisson(rng.gamma(mean / 4, 4))
    frame[["origin", "destination"]] = frame[["origin", "destination"]].astype(str)
    return frame[i != j].sample(frac=1, random_state=0)


def glm(formula, data):
    return smf.glm(formula, data, family=sm.families.Poisson()).fit()


@pytest.mark.filterwarnings("ignore::migstats.InferenceWarning")
def test_models_share_their_cells_and_match_a_glm(data):
    models = ms.compare_models(FORMULAS, data)
    fits = {name: glm(formula, data) for name, formula in FORMULAS.items()}
    assert_allclose(models.table["deviance"], [fit.deviance for fit in fits.values()])
    tests = models.lr_tests()
    assert tests[["restricted", "full"]].to_numpy().tolist() == [["A", "B"], ["A", "C"]]
    df, full = fits["A"].df_resid - fits["C"].df_resid, fits["C"]
    f = (fits["A"].deviance - full.deviance) / df / (full.pearson_chi2 / full.df_resid)
    assert_allclose(tests.iloc[1, -2:].tolist(), [f, stats.f.sf(f, df, full.df_resid)], rtol=1e-5)
    assert len(str(ms.regression_table(models)).splitlines()) < 30
    models.save(stream := io.BytesIO())
    assert str(ms.load(stream).summary(tests=True)) == str(models.summary(tests=True))


@pytest.mark.parametrize("effects", ["+ origin + age", "| origin + age"])
def test_a_lag_in_one_model_takes_the_first_period_from_all(data, effects):
    formulas = [f"flow ~ 1 {effects}", f"flow ~ np.log(l(flow, 1)) {effects}"]
    if "|" in effects:
        formulas = [text + ":destination" for text in formulas]
    models = ms.compare_models(formulas, data)
    plain = formulas[0].replace("|", "+")
    assert_allclose(models[1].deviance, glm(plain, data.query("year > 2000")).deviance)
    assert models.lr_tests()["df"].tolist() == [1]


def test_unrelated_models_have_no_tests(data):
    models = ms.compare_models(["flow ~ origin", "flow ~ age"], data)
    assert models.lr_tests().empty and "No model is nested" in str(models.summary(tests=True))


def test_selection_finds_the_true_model_in_hierarchical_steps(data):
    start = "flow ~ origin*destination + origin*age + age*year"
    selection = ms.select_model(start, data, criterion="qbic")
    assert_allclose(selection.best.deviance, glm(FORMULAS["B"], data).deviance)
    dropped = selection.path["dropped"].tolist()
    assert dropped.index("age:year") < dropped.index("year")
    assert selection.path["qbic"].is_monotonic_decreasing
    assert selection.dispersion == selection[0].dispersion
    selection.save(stream := io.BytesIO())
    assert str(ms.load(stream).summary()) == str(selection.summary())
    assert "origin:age" in ms.select_model(start, data, keep="age:origin").best.model.formula
    with pytest.warns(ms.InferenceWarning, match="saturated"):
        ms.select_model("flow ~ origin*destination*age*year", data)


@pytest.mark.filterwarnings("ignore::migstats.InferenceWarning")
def test_terms_and_measures_match_a_glm(data):
    results = ms.LogLinearFlows.from_formula(FORMULAS["C"], data, time="year").fit()
    full, tests = glm(FORMULAS["C"], data), results.lr_test_terms()
    assert set(tests.index) == {"origin:age", "destination", "x"}
    for term, row in tests.iterrows():
        smaller = glm(f"{FORMULAS['C']} - {term}", data)
        assert_allclose(row["statistic"], smaller.deviance - full.deviance, rtol=1e-6)
        assert row["df"] == smaller.df_resid - full.df_resid
    y, mu = data["flow"], full.fittedvalues
    assert_allclose(results.explained, 1 - full.deviance / full.null_deviance)
    assert_allclose(results.cpc, np.minimum(y, mu).sum() / y.sum())
    assert_allclose(results.srmse, np.sqrt(((y - mu) ** 2).mean()) / y.mean())
    worst = results.largest_residuals(3, "negative")
    assert_allclose(worst["residual"], full.resid_pearson.nsmallest(3), rtol=1e-6)


def test_summaries_and_plots_cover_age(data):
    effects = ms.compare_models(FORMULAS, data)["C"].effects()
    assert "Effects of origin × age" in str(effects.summary())
    assert f"{effects['age']['5-9']:.3f}" in str(effects.summary("age"))
    figure = ms.graphics.plot_effects(effects, "age", zones=["2"])
    assert_allclose(figure.axes[1].lines[1].get_ydata(), effects["origin", "age"].loc["2"])


@pytest.mark.filterwarnings("ignore::migstats.IdentificationWarning")
def test_quasi_symmetry_has_its_degrees_of_freedom():
    data = ms.datasets.canada_1971.load_pandas().data
    ends = zip(data["origin"], data["destination"], strict=True)
    data["pair"] = [" & ".join(sorted(pair)) for pair in ends]
    formula = "migrants ~ origin + destination + pair"
    results = ms.LogLinearFlows.from_formula(formula, data).fit()
    assert results.df_resid == glm(formula, data).df_resid == 9 * 8 / 2
    assert_allclose(results.deviance, glm(formula, data).deviance)
