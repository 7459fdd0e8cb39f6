import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from oracles import dummies, limiting_glm
from statsmodels.base.model import LikelihoodModelResults, Model

import migstats as ms
from migstats.numerics import rank

LogLinear = ms.LogLinearFlows
quiet = pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")
STATISTICS = ["deviance", "pearson_chi2", "llf"]


def axes_of(terms):
    return [["ijtk".index(letter) for letter in term] for term in terms.split(",")]


def check_against_glm(results, flows, kept, terms, offset=None):
    design = dummies(np.argwhere(kept), axes_of(terms))
    fitted, deviance, df = limiting_glm(
        design, flows[kept], None if offset is None else offset[kept]
    )
    assert results.converged and results.df_exact
    assert results.df_resid == df
    assert results.n_boundary == (fitted == 0).sum()
    assert_allclose(results.fittedvalues, fitted, rtol=1e-6, atol=1e-7)
    assert results.deviance == pytest.approx(deviance, abs=1e-6)
    assert results.pearson_chi2 == pytest.approx((results.resid_pearson**2).sum(), abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "glm"])
def test_canadian_variants_match_r(real, method):
    variants = ms.compare_variants(real("canada_flows.csv"), "migrants", "year", method=method)
    for row in real("../reference/canada_variants.csv").itertuples():
        results = variants[row.variant]
        assert results.df_resid == row.df_resid
        for name in STATISTICS:
            assert getattr(results, name) == pytest.approx(getattr(row, name), rel=1e-9)


@pytest.mark.parametrize("method", ["ipf", "glm"])
def test_italian_models_match_r(real, method):
    data = real("italy_flows.csv")
    for row in real("../reference/italy_models.csv").itertuples():
        results = LogLinear.from_formula(f"migrants ~ {row.terms}", data, time="year").fit(method)
        assert results.df_resid == row.df_resid
        for name in STATISTICS:
            assert getattr(results, name) == pytest.approx(getattr(row, name), rel=1e-9)


@quiet
@pytest.mark.parametrize("seed", range(36))
def test_sparse_variants_agree_with_a_plain_glm(seed):
    rng = np.random.default_rng(seed)
    zones, periods = rng.integers(3, 7), rng.integers(2, 5)
    flows = rng.poisson(rng.choice([0.3, 0.7, 1.5]), (zones, zones, periods)).astype(float)
    flows[0, 1, 0] = 2.5
    # No further zeros, whole pairs (both on the margin path), or single cells (the general path).
    closed = rng.random([(1, 1, 1), (zones, zones, 1), flows.shape][seed % 3]) < 0.2 * (
        seed % 3 > 0
    )
    closed = np.broadcast_to(closed, flows.shape).copy()
    closed[0, 1] = False
    kept = ~closed & ~np.eye(zones, dtype=bool)[:, :, None]
    method = ["auto", "ipf", "glm", "ipf"][seed % 4]
    variants = ms.compare_variants(flows, structural_zeros=closed, method=method)
    for number, terms in variants.table["terms"].items():
        check_against_glm(variants[number], flows, kept, terms)


@quiet
@pytest.mark.parametrize("seed", range(16))
def test_four_way_tables_with_unknown_cells_and_offsets(seed):
    rng = np.random.default_rng(seed)
    flows = rng.poisson(rng.choice([0.4, 1.2]), (4, 3, 3, 2)).astype(float)
    flows[rng.random(flows.shape) < 0.1] = np.nan
    offset = rng.normal(size=flows.shape)
    terms = ["ij,it,jt,tk,ik", "ijt,ik,jk", "ijt,ijk,tk", "ij,t,k"][seed % 4]
    for method in ("ipf", "glm"):
        results = LogLinear(flows, terms, offset=offset).fit(method)
        check_against_glm(results, flows, ~np.isnan(flows), terms, offset)


def test_boundary_with_positive_margins():
    # Haberman's table: zeros in opposite corners leave every margin positive.
    flows = np.array([[[0, 3], [4, 5]], [[6, 7], [8, 0]]])
    with pytest.warns(ms.SeparationWarning, match=r"Every margin is positive.*\(0, 0, 0\)"):
        results = LogLinear(flows, "ij,it,jt", diagonal="include").fit()
    assert results.df_resid == 0
    assert_allclose(results.fittedvalues, flows.ravel(), atol=1e-7)


def test_zone_without_inflows_has_no_coefficient_and_is_no_reference(canada):
    canada.loc[canada["destination"] == "ALTA", "migrants"] = 0
    with pytest.warns(ms.SeparationWarning, match="zero for destination 'ALTA'"):
        results = LogLinear.from_formula("migrants ~ origin + destination", canada).fit()
    kept = canada[canada["destination"] != "ALTA"]
    glm = smf.glm("migrants ~ origin + destination", kept, family=sm.families.Poisson()).fit()
    assert np.isnan(results.params["destination[T.ALTA]"])
    assert_allclose(results.params[glm.params.index], glm.params, atol=1e-7)
    assert results.df_resid == glm.df_resid
    assert "not identified" in str(results.summary())
    assert results.t_test("origin[T.BC] = 0").tvalue == pytest.approx(glm.tvalues["origin[T.BC]"])
    with pytest.raises(ValueError, match="not identified"):
        results.t_test("destination[T.ALTA] = 0")


def test_large_regular_table_has_exact_degrees_of_freedom(monkeypatch):
    monkeypatch.setattr(rank, "DENSE_LIMIT", 10)
    monkeypatch.setattr(rank, "_FEW_LEVELS", 10)
    flows = np.random.default_rng(0).poisson(20, (30, 30, 8, 4))
    results = LogLinear(flows, "ij,it,jt,ik,jk,tk").fit()
    n_parameters = 870 + 59 * (7 + 3) + 7 * 3
    assert (results.df_resid, results.df_exact) == (870 * 32 - n_parameters, True)


@pytest.mark.parametrize(
    "terms",
    [
        "origin + destination + np.log(distance)",
        "origin + far + destination + offset(np.log(distance))",
        "np.log(pop_origin) + pop_destination + origin:np.log(distance)",
        "0 + np.log(distance)",
        "C(origin, Sum) + C(destination, Treatment('ONT')) + bs(distance, 4)",
    ],
)
@pytest.mark.parametrize("cov_type", ["nonrobust", "quasi", "HC0", "HC1"])
def test_coefficients_match_statsmodels(canada, terms, cov_type):
    canada["far"] = np.where(canada["distance"] > 1500, "yes", "no")
    results = LogLinear.from_formula(f"migrants ~ {terms}", canada).fit(cov_type=cov_type)
    plain, _, offset = terms.partition(" + offset")
    glm = smf.glm(
        f"migrants ~ {plain}", canada, family=sm.families.Poisson(),
        offset=np.log(canada["distance"]) if offset else None,
    ).fit(cov_type="HC0" if "HC" in cov_type else "nonrobust", tol=1e-12)  # fmt: skip
    factor = {"quasi": glm.pearson_chi2 / glm.df_resid, "HC1": 90 / glm.df_resid}.get(cov_type, 1)
    assert list(results.params.index) == list(glm.params.index)
    assert_allclose(results.params, glm.params, rtol=1e-6, atol=1e-9)
    assert_allclose(results.bse, glm.bse * np.sqrt(factor), rtol=1e-5)
    assert_allclose([results.llf, results.aic, results.bic], [glm.llf, glm.aic, glm.bic_llf])
    assert_allclose(results.resid_deviance, glm.resid_deviance, atol=1e-5)
    assert_allclose(results.predict(canada), glm.fittedvalues, rtol=1e-6)


def test_interaction_coefficients_rebuild_the_fit(panel):
    formula = "migrants ~ origin*destination + origin*year + destination*year"
    model = LogLinear.from_formula(formula, panel, time="year")
    results = model.fit()
    assert isinstance(model, Model) and isinstance(results._results, LikelihoodModelResults)
    assert results.params.notna().sum() == results.df_model + 1
    assert results.df_resid == 4 * (100 - 30 + 1)
    glm = smf.glm(formula, panel.astype({"year": "category"}))
    assert glm.exog_names == list(results.params.index)
    assert_allclose(np.exp(glm.exog @ results.params.fillna(0)), results.fittedvalues, rtol=1e-8)


def test_covariate_absorbed_by_margins_is_not_identified(canada):
    with pytest.warns(ms.IdentificationWarning, match="pop_origin"):
        results = LogLinear.from_formula("migrants ~ origin + pop_origin + distance", canada).fit()
    assert results.params.isna().tolist() == [False] * 10 + [True, False]


def test_time_is_a_category_bare_and_a_number_in_expressions(panel):
    results = LogLinear.from_formula(
        "migrants ~ origin + I(year - 1961)", panel.iloc[1:], time="year"
    ).fit()
    panel.loc[0, "migrants"] = 0
    glm = smf.glm("migrants ~ origin + I(year - 1961)", panel, family=sm.families.Poisson()).fit()
    assert_allclose(results.params, glm.params, atol=1e-7)
    assert len(results.fittedvalues) == 449 and results.nobs == 450


def test_ledent_index(panel):
    results = ms.compare_variants(panel)[17]
    fitted = results.fittedvalues
    assert results.ledent_index == pytest.approx(
        (fitted * np.log(fitted / panel["migrants"])).sum()
    )
    assert ms.compare_variants(panel.iloc[1:])[17].ledent_index == np.inf


def test_unknown_cells_are_predicted_but_not_fitted(panel):
    panel["migrants"] = panel["migrants"].where(panel.index != 7)
    formula = "migrants ~ origin*year + destination"
    results = LogLinear.from_formula(formula, panel, time="year").fit()
    glm = smf.glm(formula, panel.astype({"year": "category"}), family=sm.families.Poisson()).fit()
    assert 7 not in results.fittedvalues.index
    assert results.set_aside == {"with an unknown flow": 1}
    assert_allclose(results.predict(panel), glm.predict(panel), rtol=1e-6)
    assert results.fitted_table.isna().sum() == 1 and len(results.fitted_table) == 500
    saturated = LogLinear.from_formula(
        "migrants ~ origin*destination*year", panel, time="year"
    ).fit()
    with pytest.warns(ms.IdentificationWarning, match="row 7"):
        assert saturated.predict(panel).isna().sum() == 1


def test_likelihood_ratio_tests_refuse_what_they_cannot_compare(panel, canada):
    variants = ms.compare_variants(panel)
    statistic, pvalue, df = variants[17].compare_lr_test(variants[14])
    assert statistic == pytest.approx(variants[14].deviance - variants[17].deviance)
    assert (df, pvalue) == (72, 0)
    with pytest.raises(ValueError, match="not nested"):
        variants[15].compare_lr_test(variants[16])
    with pytest.raises(ValueError, match="Swap"):
        variants[14].compare_lr_test(variants[17])
    with pytest.raises(ValueError, match="same cells"):
        variants[17].compare_lr_test(ms.compare_variants(panel.iloc[1:])[14])

    def fit(terms):
        return LogLinear.from_formula(f"migrants ~ {terms}", canada).fit()

    by_size = fit("np.log(pop_origin) + offset(np.log(pop_destination))")
    assert fit("origin + destination").compare_lr_test(by_size)[2] == 17
    with pytest.raises(ValueError, match="not nested"):
        fit("origin + distance").compare_lr_test(by_size)


@pytest.mark.filterwarnings("ignore::migstats.InferenceWarning")
def test_variant_table_and_tests(panel):
    variants = ms.compare_variants(panel, flow="migrants", time="year")
    published = ms.datasets.ledent_1983.load_pandas().variants
    pd.testing.assert_frame_equal(variants.table[["group", "terms"]], published[["group", "terms"]])
    flows = panel["migrants"]
    null = 2 * (flows * np.log(flows / flows.mean())).sum()
    assert_allclose(variants.table["explained"], 1 - variants.table["deviance"] / null)
    tests = variants.lr_tests().set_index(["restricted", "full"])
    assert len(tests) == 27
    row = tests.loc[(16, 17)]
    assert (row["term"], row["df"]) == ("it", 36)
    assert row["f_statistic"] == pytest.approx(row["statistic"] / 36 / variants[17].dispersion)


def test_variants_with_an_offset(canada):
    variants = ms.compare_variants(canada, offset="-np.log(distance)")
    assert list(variants) == [2, 5, 8, 13]
    glm = smf.glm(
        "migrants ~ origin + destination", canada, family=sm.families.Poisson(),
        offset=-np.log(canada["distance"]),
    ).fit()  # fmt: skip
    assert variants[8].deviance == pytest.approx(glm.deviance)


def test_failure_to_converge_warns_and_shows(panel):
    with pytest.warns(ms.ConvergenceWarning):
        results = LogLinear.from_formula("migrants ~ origin + destination", panel, time="year").fit(
            maxiter=1
        )
    assert not results.converged and "did not converge" in str(results.summary())
