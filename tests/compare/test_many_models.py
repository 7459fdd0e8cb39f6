import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import migstats as ms
from migstats.formula.stepwise import expand

DECAY = "migrants ~ np.log(distance) | origin + destination"
PLAIN = "migrants ~ np.log(distance) + policy + origin + destination"


@pytest.fixture(scope="module")
def data():
    return ms.datasets.canada_shocks.load_pandas().data.query("1966 < year < 1972")


def fit(formula, data, method="poisson", **options):
    return ms.GravityModel.from_formula(formula, data, **options).fit(method)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("y ~ x + sw(a, b)", ["y ~ x + a", "y ~ x + b"]),
        ("y ~ csw0(a, I(b + 1))", ["y ~ 1", "y ~ a", "y ~ a + I(b + 1)"]),
        ("y ~ 0 + sw0(a) + x", ["y ~ 0 + x", "y ~ 0 + a + x"]),
        ("y ~ sw(a, b) - 1", ["y ~ a - 1", "y ~ b - 1"]),
        ("y ~ x:csw(a, b)", ["y ~ x:(a)", "y ~ x:(a + b)"]),
        ("y ~ x | sw0(i + j)", ["y ~ x", "y ~ x | i + j"]),
        ("c(y, np.log(y + 1)) ~ x", ["y ~ x", "np.log(y + 1) ~ x"]),
        ("y + z ~ Q('sw(a, b)') + np.sw(a)", [f"{k} ~ Q('sw(a, b)') + np.sw(a)" for k in "yz"]),
    ],
)
def test_stepwise_formulas(written, meant):
    assert expand(written) == meant


@pytest.mark.parametrize("method", ["poisson", "negbin", "ols"])
def test_each_model_is_its_own_fit(data, method):
    data = data.assign(x=np.where(data.index % 7, data.index % 5, np.nan))
    formula = "migrants ~ csw(np.log(distance), policy, x) | origin + sw(destination, year)"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.DataWarning)
        fits = ms.fit_models(formula, data, method=method)
        alone = [fit(each, data, method) for each in expand(formula)]
    assert list(fits) == [1, 2, 3, 4, 5, 6]
    for together, own in zip(fits.values(), alone, strict=True):
        assert together.nobs == own.nobs
        assert np.allclose([together.params, together.bse], [own.params, own.bse], rtol=1e-6)


def test_keys_are_what_varies(data):
    by_year = ms.fit_models(DECAY, data, split="year")
    assert list(by_year) == [1967, 1968, 1969, 1970, 1971]
    assert by_year[1969].params.equals(fit(DECAY, data.query("year == 1969")).params)
    assert list(ms.fit_models(DECAY, data, method=["ols", "gamma"])) == ["ols", "gamma"]
    both = ms.fit_models({"A": DECAY, "B": PLAIN}, data, split="year", subset="year == 1970")
    assert list(both) == [("A", 1970), ("B", 1970)]
    assert "A 1970" in str(both)


def test_a_shared_warning_is_given_once_and_a_failure_loses_nothing(data, tmp_path):
    data = data.assign(distance=data["distance"].where(data.index != data.index[0]))
    with pytest.warns(ms.MigstatsWarning) as caught:
        fits = ms.fit_models("migrants ~ distance + sw0(policy, polcy)", data)
    shared, failure = (str(warning.message) for warning in caught)
    assert shared.startswith("1 row set aside") and failure.startswith("Model (3): It is left out")
    assert list(fits) == [1, 2]
    with pytest.raises(KeyError, match="Did you mean 'policy'"):
        fits[3]
    fits.save(tmp_path / "fits")
    assert ms.load(tmp_path / "fits").failures == fits.failures
    with pytest.raises(ms.InputError, match="polcy"):
        ms.fit_models("migrants ~ polcy", data)


def test_a_subset_keeps_the_lags_and_leads_of_other_rows(data):
    by_pair = data.groupby(["origin", "destination"])["migrants"]
    shifted = data.assign(lag=by_pair.shift(1), lead=by_pair.shift(-2)).query("year == 1969")
    expected = fit("migrants ~ np.log(lag) + np.log(lead)", shifted)
    formula = "migrants ~ np.log(l(migrants)) + np.log(f(migrants, 2))"
    year = 1969
    for subset in ("year == @year", (data["year"] == year)[::-1], list(data["year"] == year)):
        found = ms.GravityModel.from_formula(formula, data, subset=subset).fit()
        assert np.allclose(found.params, expected.params)
        assert found.set_aside == {"outside the subset": 360}


@pytest.mark.parametrize("subset", ["yaer > 1", "year > 3000", "year", [True, False]])
def test_a_bad_subset_is_refused(data, subset):
    with pytest.raises(ms.InputError, match="subset="):
        fit(DECAY, data, subset=subset)


def test_rows_outside_a_log_linear_subset_are_not_zeros(data):
    subset = "distance < 2500 and year > 1968"
    formula = "migrants ~ origin + destination + C(year)"
    found = ms.LogLinearFlows.from_formula(formula, data, subset=subset).fit()
    glm = smf.glm(formula, data.query(subset), family=sm.families.Poisson()).fit()
    assert (found.deviance, found.df_resid) == pytest.approx((glm.deviance, glm.df_resid))


@pytest.mark.parametrize("kind", ["HC3", "CR3", "spatial", "quasi", "dyadic"])
def test_other_errors_are_those_of_a_fit_with_them(data, kind):
    model = ms.GravityModel.from_formula(DECAY, data)
    first = model.fit()
    assert np.allclose(first.with_errors(kind).bse, model.fit(cov_type=kind).bse)
    assert first.cov_type == "HC1"


def test_a_ratio_has_the_error_of_its_gradient(data):
    results = fit(PLAIN, data)
    names = ["policy", "np.log(distance)"]
    a, b = results.params[names]
    gradient = np.array([1 / b, -a / b**2])
    error = np.sqrt(gradient @ results.cov_params().loc[names, names] @ gradient)
    found = results.combine(lambda b: b["policy"] / b["np.log(distance)"])
    assert found[["estimate", "se"]].tolist() == pytest.approx([a / b, error], rel=1e-6)
    assert results.combine(lambda b: b["policy"])["pvalue"] == pytest.approx(results.pvalues.policy)
    assert np.allclose(results.combine(lambda b: 2 * b[names])["se"], 2 * results.bse[names])
    with pytest.raises(ms.InputError, match="no coefficient 'x'"):
        results.combine(lambda b: b["x"])


def test_reset_is_the_test_of_the_squared_predictor(data):
    def glm(formula, rows):
        return smf.glm(formula, rows, family=sm.families.Poisson()).fit(cov_type="HC0", tol=1e-12)

    squared = data.assign(square=np.log(glm(PLAIN, data).mu) ** 2)
    expected = glm(f"{PLAIN} + square", squared).pvalues["square"]
    for formula in (PLAIN, DECAY.replace(" |", " + policy |")):
        assert fit(formula, data).with_errors("HC0").reset_test().pvalue == pytest.approx(expected)


def test_the_fitted_matrix(data):
    results = fit(PLAIN, data)
    fitted = data.assign(mu=results.fittedvalues)
    for period, rows in ((None, fitted), (1970, fitted.query("year == 1970"))):
        expected = rows.pivot_table("mu", "origin", "destination", aggfunc="sum")
        pd.testing.assert_frame_equal(results.fitted_matrix(period), expected, check_like=True)


def test_least_squares_are_ranked_by_their_squared_errors_and_scales_are_not_mixed(data):
    fits = ms.fit_models("np.log(migrants) ~ sw0(np.log(distance))", data, method="linear")
    scores = fits.cross_validate()
    assert np.allclose(scores["deviance"], scores["rmse"] ** 2)
    assert scores["deviance"][1] == pytest.approx(np.log(data["migrants"]).var(), rel=0.05)
    with pytest.raises(ms.InputError, match="different scales"):
        ms.fit_models(DECAY, data, method=["poisson", "ols"]).cross_validate()
    with pytest.raises(ms.InputError, match="different rows"):
        ms.fit_models(DECAY, data, split="year").robust_tests()


def test_a_trait_of_zones_has_no_robust_test(data):
    data = data.assign(size=data.groupby(["destination", "year"])["migrants"].transform("sum"))
    with pytest.warns(ms.InferenceWarning, match="varies only by destination"):
        fits = ms.fit_models("migrants ~ sw0(np.log(size)) | origin", data)
    assert "CR3 errors by zone" in fits.robust_tests()["note"][0]


def cells(table, title):
    rows = [line.split() for line in str(table).splitlines()]
    place = next(k for k, row in enumerate(rows) if row[:1] == [title])
    return rows[place][1:], rows[place + 1]


def test_factors_and_rows_of_ones_own_in_a_table(data):
    fits = ms.fit_models("migrants ~ np.log(distance) + sw0(policy) | origin + destination", data)
    rows = {
        "Twice": lambda x: x.combine(lambda b: 2 * b["policy"]),
        "RESET": lambda x: x.reset_test(),
    }
    table = ms.regression_table(fits, exponentiate=True, rows=rows, stars=[])
    b, error = fits[2].params["policy"], fits[2].bse["policy"]
    assert cells(table, "policy") == ([f"{np.exp(b):.3f}"], [f"({np.exp(b) * error:.3f})"])
    assert cells(table, "Twice") == ([f"{2 * b:.3f}"], [f"({2 * error:.3f})"])
    assert len(cells(table, "RESET")[0]) == 2


def test_the_description_is_of_the_rows_used(data):
    table = ms.descriptive_table(fit(DECAY, data, subset="distance < 1000"))
    logs = np.log(data.query("distance < 1000")["distance"])
    expected = [f"{x:.2f}" for x in logs.agg(["mean", "std", "min", "median", "max"])]
    assert cells(table, "np.log(distance)")[0] == [str(len(logs)), *expected, "0.0"]
    with pytest.raises(ms.InputError, match="different rows"):
        ms.descriptive_table(ms.fit_models(DECAY, data, split="year"))


@pytest.mark.parametrize("panels", [False, True])
def test_the_plot_shows_each_interval(data, panels):
    fits = ms.fit_models(DECAY, data, split="year")
    ax = ms.graphics.plot_coefficients(fits, panels=panels).axes[0]
    drawn = [ends[:, 0] for lines in ax.collections for ends in lines.get_segments()]
    assert np.allclose(drawn, [each.conf_int().iloc[0] for each in fits.values()])


def test_other_packages_fits_go_into_a_table(data):
    pyfixest, linearmodels = map(pytest.importorskip, ["pyfixest", "linearmodels"])
    data = data.assign(y=np.log(data["migrants"]))
    theirs = [
        pyfixest.feols("y ~ policy", data, vcov="hetero"),
        linearmodels.IV2SLS.from_formula("y ~ 1 + policy", data).fit(debiased=True),
    ]
    table = ms.regression_table([fit("y ~ policy", data, "linear"), *theirs], stats="rsquared")
    for row in (*cells(table, "policy"), cells(table, "R²")[0]):
        assert row == row[:1] * 3


def test_the_published_figures_of_the_guide_to_trade_policy(real_file):
    trade = pd.read_csv(real_file("yotov_trade.csv"))
    decay = "sw(np.log(distance), C(year):np.log(distance))"
    formula = f"trade ~ {decay} + cntg + lang + clny | origin:year + destination:year"
    fits = ms.fit_models(formula, trade, cov_type="cluster", cov_kwds={"groups": "pair"})
    first, last = (f"C(year)[{year}]:np.log(distance)" for year in (1986, 2006))
    change = fits[2].combine(lambda b: 100 * (b[last] - b[first]) / b[first])
    found = fits[1].params.iloc[0], fits[1].bse.iloc[0], fits[1].reset_test().pvalue, *change[:2]
    assert found == pytest.approx([-0.8409, 0.0317, 0.6416, -2.7503, 3.0039], abs=5e-5)
