import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from conftest import gravity, simulated_pairs
from numpy.testing import assert_allclose
from oracles import dummies, limiting_glm, separated

import migstats as ms
from migstats.numerics import layouts

quiet = pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")
SLOPES = ["np.log(distance)", "x"]
ABSORBED = "flow ~ np.log(distance) + x | origin + destination"
DUMMIES = "flow ~ np.log(distance) + x + origin + destination"
FRENCH = {
    "unconstrained": "+ log(pop_origin) + log(pop_destination)",
    "origin": "+ log(pop_destination) | origin",
    "both": "| origin + destination",
}
ERRORS = {
    "nonrobust": {"cov_type": "nonrobust"},
    "HC0": {"cov_type": "HC0"},
    "HC1": {},
    "cluster_origin": {"cov_type": "cluster", "cov_kwds": {"groups": "origin"}},
    "cluster_two_way": {"cov_type": "cluster", "cov_kwds": {"groups": ["origin", "destination"]}},
    "dyadic": {"cov_type": "dyadic"},
}


@pytest.mark.parametrize("name", FRENCH)
@pytest.mark.parametrize("kind", ERRORS)
def test_france_matches_r(real, name, kind):
    expected = real("../reference/france_gravity.csv").query("model == @name").set_index("term")
    formula = f"migrants ~ log(distance) + contiguity {FRENCH[name]}"
    results = gravity(formula, real("france_pairs.csv"), **ERRORS[kind])
    assert_allclose(results.params[expected.index], expected["coef"], rtol=1e-8)
    assert_allclose(results.bse[expected.index], expected[kind], rtol=1e-6)
    for figure in ("deviance", "pearson_chi2", "df_resid", "llf"):
        assert getattr(results, figure) == pytest.approx(expected[figure].iloc[0], rel=1e-9)


def test_austria_matches_spint():
    data = ms.datasets.austria.load_pandas().data
    results = gravity("flow ~ distance | origin + destination", data)
    found = results.params["distance"], results.deviance, results.srmse, results.cpc
    assert_allclose(found, [-0.00791533, 9360.482, 0.379257, 0.884529], rtol=2e-6)


@pytest.mark.filterwarnings("ignore:No flow lies between")
def test_us_counties_match_pyfixest(real):
    zones = real("us_counties.csv")[["county", "lat", "lon"]]
    pairs = ms.pair_table(real("us_county_flows.csv"), zones, "county", lat="lat", lon="lon")
    with pytest.warns(ms.SeparationWarning):
        results = gravity("migrants ~ np.log(distance) | origin + destination", pairs)
    assert (len(pairs), results.nobs) == (9_850_182, 7_769_057)
    assert results.params.iloc[0] == pytest.approx(-1.867933, abs=1e-6)
    assert results.deviance == pytest.approx(16_651_751.5, abs=0.1)


@quiet
@pytest.mark.parametrize("number", range(1, 13))
def test_published_cases_of_separation(real, number):
    data = real(f"separation/{number:02}.csv")
    formula = "y ~ " + " + ".join(["1", *data.filter(regex="^x")])
    if effects := " + ".join(data.filter(regex="^id")):
        formula += f" | {effects}"
    results = ms.GravityModel.from_formula(formula, data, origin=None, destination=None).fit()
    assert results.separated.tolist() == data["separated"].astype(bool).tolist()
    assert results.converged
    assert_allclose(results.predict(data), results.fittedvalues.reindex(data.index, fill_value=0))


@quiet
@pytest.mark.parametrize("seed", range(40))
def test_sparse_problems_match_a_linear_programme_and_a_glm(seed):
    rng = np.random.default_rng(seed)
    ids, x = rng.integers(0, 5, (30, 3)), rng.integers(-1, 2, (30, 2)) * (rng.random((30, 2)) < 0.3)
    y = rng.poisson(2, 30) * (rng.random(30) < 0.45) + (np.arange(30) == 0)
    terms = [(k,) for k in range(seed % 4)]
    data = pd.DataFrame(np.c_[y, x * [1, 1e6], ids], columns=["y", "u", "v", "a", "b", "c"])
    formula = "y ~ u + v" + (" | " + " + ".join("abc"[: len(terms)]) if terms else "")
    results = ms.GravityModel.from_formula(formula, data, origin=None, destination=None).fit()
    design = np.c_[dummies(ids, [(), *terms]), x]
    fitted, deviance, df_resid = limiting_glm(design, y)
    assert results.separated.tolist() == separated(design, y).tolist()
    assert_allclose(results.predict(data), fitted, atol=1e-6)
    assert (results.deviance, results.df_resid) == (pytest.approx(deviance, abs=1e-6), df_resid)


@pytest.mark.parametrize("kind", ["nonrobust", "HC0"])
@pytest.mark.parametrize(
    ("options", "family"),
    [
        ({"method": "poisson"}, sm.families.Poisson()),
        ({"method": "negbin", "alpha": 0.4}, sm.families.NegativeBinomial(alpha=0.4)),
        ({"method": "gamma"}, sm.families.Gamma(sm.families.links.Log())),
    ],
)
def test_weighted_estimators_match_a_glm(options, family, kind):
    data = simulated_pairs().eval("flow = flow + 1")
    model = ms.GravityModel.from_formula(ABSORBED, data, weights="w", offset="np.log(size)")
    results = model.fit(cov_type=kind, **options)
    plain = smf.glm(
        DUMMIES, data, family=family, var_weights=data["w"], offset=np.log(data["size"])
    )
    expected = plain.fit(cov_type=kind, tol=1e-13, tol_criterion="params")
    assert_allclose(results.params, expected.params[SLOPES], rtol=1e-7)
    assert_allclose(results.bse, expected.bse[SLOPES], rtol=1e-6)
    for name in ("deviance", "pearson_chi2", "llf", "aic", "df_resid", "df_model", "null_deviance"):
        assert getattr(results, name) == pytest.approx(getattr(expected, name), rel=1e-7), name
    assert_allclose(results.resid_pearson, expected.resid_pearson, atol=1e-6)
    assert_allclose(results.resid_deviance, expected.resid_deviance, atol=1e-6)


def test_negative_binomial_alpha_by_maximum_likelihood():
    data, formula = simulated_pairs(), "flow ~ np.log(distance) + x"
    results = gravity(formula, data, method="negbin")
    expected = smf.negativebinomial(formula, data).fit(disp=0, maxiter=500)
    expected = expected.model.fit(expected.params, method="newton", disp=0)
    assert_allclose([*results.params, results.alpha], expected.params, rtol=1e-6)
    assert_allclose([results.llf, results.aic], [expected.llf, expected.aic])
    assert results.prsquared == pytest.approx(expected.prsquared, rel=1e-4)
    with pytest.warns(ms.InferenceWarning, match="biased"):
        gravity(ABSORBED, data, method="negbin")
    with pytest.warns(ms.InferenceWarning, match="not overdispersed"):
        assert gravity(formula, data.eval("flow = 1e4 / distance"), method="negbin").alpha == 0


@pytest.mark.parametrize("kind", ["nonrobust", "HC1"])
def test_ols_says_how_many_zeros_it_lost(kind):
    data = simulated_pairs()
    with pytest.warns(ms.DataWarning, match=f"loses {(data['flow'] == 0).sum()} zero"):
        results = gravity(ABSORBED, data, method="ols", cov_type=kind)
    plain = smf.ols(DUMMIES.replace("flow", "np.log(flow)"), data.query("flow > 0"))
    expected = plain.fit(cov_type=kind)
    for name in ("params", "bse", "pvalues"):
        assert_allclose(getattr(results, name), getattr(expected, name)[SLOPES], rtol=1e-6)
    assert_allclose([results.llf, results.prsquared], [expected.llf, expected.rsquared])
    assert "with a zero flow" in results.summary().as_text()


@quiet
def test_three_way_effects_on_both_paths(monkeypatch):
    data = simulated_pairs(zones=7, years=4)
    effects = "origin:year + destination:year + origin:destination"
    on_grid = gravity(f"flow ~ x | {effects}", data, cov_type="HC0")
    monkeypatch.setattr(layouts, "_MAX_PADDING", 0)
    on_list = gravity(f"flow ~ x | {effects}", data, cov_type="HC0")
    codes = np.column_stack([pd.factorize(data[n])[0] for n in ("origin", "destination", "year")])
    design = np.c_[data["x"], dummies(codes, [(0, 1), (0, 2), (1, 2)])]
    fitted, _, df_resid = limiting_glm(design, data["flow"].to_numpy())
    for results in (on_grid, on_list):
        assert_allclose(results.predict(data), fitted, atol=1e-6)
        assert results.df_resid == df_resid
    assert_allclose(on_grid.bse, on_list.bse)


def test_dyadic_errors_by_their_definition():
    data = simulated_pairs(zones=25, years=2)
    results = gravity("flow ~ x", data, cov_type="dyadic")
    design, mean = results.model.exog, results.fittedvalues.to_numpy()
    ends = data[["origin", "destination"]].to_numpy(dtype=str)
    joined = (ends[:, None, :, None] == ends[None, :, None, :]).any(axis=(2, 3))
    scores = design * results.resid.to_numpy()[:, None]
    bread = np.linalg.inv(design.T * mean @ design)
    assert_allclose(results.cov_params(), bread @ scores.T @ joined @ scores @ bread)


def test_clusters_by_name_interaction_or_labels():
    data = simulated_pairs(years=3)
    pair = data["origin"] + data["destination"]
    expected = smf.poisson("flow ~ x", data).fit(
        cov_type="cluster", cov_kwds={"groups": pd.factorize(pair)[0]}, disp=0
    )
    small_sample = np.sqrt((len(data) - 1) / (len(data) - 2))
    for groups in ("origin:destination", pair.to_numpy(), pair[::-1], pair.tolist()):
        results = gravity("flow ~ x", data, cov_type="cluster", cov_kwds={"groups": groups})
        assert_allclose(results.bse * small_sample, expected.bse, rtol=1e-6)


def test_an_indefinite_covariance_is_repaired():
    with pytest.warns(ms.InferenceWarning, match="not positive semi-definite"):
        results = gravity(DUMMIES, simulated_pairs(), **ERRORS["cluster_two_way"])
    assert np.linalg.eigvalsh(results.cov_params()).min() > -1e-12
    assert "clustered by origin and destination" in results.summary().as_text()


def test_absorbed_and_collinear_regressors_have_no_number():
    data = simulated_pairs()
    with pytest.warns(ms.IdentificationWarning, match="'size', .*coefficient of 'x' includes"):
        results = gravity("flow ~ size + x + I(3e7 * x) | origin", data)
    assert results.params.isna().tolist() == results.bse.isna().tolist() == [True, False, True]
    assert results.params["x"] == pytest.approx(gravity("flow ~ x | origin", data).params["x"])
    assert results.summary().as_text().count("not identified") == 2


def test_failure_to_converge_shows():
    with pytest.warns(ms.ConvergenceWarning):
        results = gravity(ABSORBED, simulated_pairs(), maxiter=1)
    assert not results.converged and "did not converge" in results.summary().as_text()


def test_likelihood_ratio_and_wald_tests():
    data = simulated_pairs()
    full, plain = gravity(ABSORBED, data, cov_type="nonrobust"), smf.poisson(DUMMIES, data)
    expected, tests = plain.fit(disp=0, method="newton", maxiter=200), full.lr_test_terms()
    for term, df in (("x", 1), ("origin", 11)):
        smaller = smf.glm(DUMMIES.replace(f" + {term}", ""), data, family=sm.families.Poisson())
        statistic = 2 * (expected.llf - smaller.fit().llf)
        assert_allclose(tests.loc[term, ["statistic", "df"]], [statistic, df])
    restricted = gravity("flow ~ np.log(distance) | origin + destination", data)
    assert_allclose(full.compare_lr_test(restricted), tests.loc["x"])
    wald = full.wald_test_terms().table.loc["x", "statistic"]
    assert wald == pytest.approx(expected.tvalues["x"] ** 2)
    for other, message in (
        (gravity("flow ~ distance", data), "not nested"),
        (gravity("flow ~ x", data.iloc[1:]), "same rows"),
        (gravity("flow ~ x", data, method="negbin"), "method"),
    ):
        with pytest.raises(ValueError, match=message):
            full.compare_lr_test(other)


def test_the_constructor_agrees_with_the_formula():
    data = simulated_pairs()
    expected = gravity("flow ~ x + offset(np.log(size))", data)
    exog, offset = sm.add_constant(data[["x"]].to_numpy()), np.log(data["size"])
    results = ms.GravityModel(data["flow"], exog, offset=offset[::-1]).fit()
    assert results.params.index.tolist() == ["const", "x1"]
    assert_allclose(results.bse, expected.bse)
    assert_allclose(results.predict(exog, offset=offset.to_numpy()), expected.fittedvalues)
    with pytest.raises(ValueError, match="offset="):
        results.predict(exog)
    zones = data[["origin", "destination"]]
    absorbing = ms.GravityModel(data["flow"], data[["x"]], absorb=zones, **zones).fit()
    assert_allclose(absorbing.bse, gravity("flow ~ x | origin + destination", data).bse)
    assert_allclose(absorbing.predict(data), absorbing.fittedvalues)


def test_three_way_effects_match_pyfixest():
    """pyfixest 0.60, with fixef_rm="none" and ssc(k_adj=False)."""
    formula = "flow ~ x | origin^year + destination^year + origin^destination"
    results = gravity(formula, simulated_pairs(zones=15, years=6), **ERRORS["cluster_origin"])
    found = results.params["x"], results.bse["x"], results.deviance
    assert_allclose(found, [0.26102647308436, 0.01997672164178, 4688.937865190367], rtol=1e-8)
