import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from conftest import simulated_pairs
from numpy.testing import assert_allclose

import migstats as ms

pytestmark = pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")
TABLE = "origin*year + destination*year + origin*destination"
DUMMIES = "C(origin)*C(year) + C(destination)*C(year) + C(origin)*C(destination)"
PANELS = [
    (ms.GravityModel, "x | origin:year + destination:year + origin:destination", {}),
    (ms.GravityModel, f"x + {DUMMIES}", {}),
    (ms.LogLinearFlows, f"x + {TABLE}", {"time": "year"}),
]


def totals(data, *more):
    ends = ("origin", "destination")
    return {f"{end}_totals": data.groupby([end, *more])["flow"].sum() for end in ends}


def poisson(formula, data, **options):
    return smf.glm(formula, data, family=sm.families.Poisson(), **options).fit(tol=1e-12)


@pytest.mark.parametrize(("model", "terms", "options"), PANELS)
def test_new_years_match_a_glm_with_the_old_fit_as_offset(model, terms, options):
    data = simulated_pairs(6, 5).sample(frac=1, random_state=0).eval("flow = flow + 1")
    past, new = data.query("year < 2003"), data.query("year >= 2003")
    fit = model.from_formula(f"flow ~ {terms}", past, **options).fit()
    offset = np.log(fit.predict(new.assign(year=2000)))
    glm = poisson("flow ~ C(origin)*C(year) + C(destination)*C(year)", new, offset=offset)
    given = totals(new, "year")
    assert_allclose(fit.rebalance(new, **given), glm.fittedvalues, rtol=1e-5)
    frame = fit.get_prediction(new, **given).summary_frame(obs=True)
    inside = new["flow"].between(frame["obs_ci_lower"], frame["obs_ci_upper"])
    scores = fit.score(new, **given)
    assert_allclose(scores[["deviance", "coverage"]], [glm.deviance, inside.mean()], rtol=1e-5)
    assert fit.score(data)[["nobs", "n_unpredicted"]].tolist() == [len(past), len(new)]
    for too_few in (totals(new), {"origin_totals": given["origin_totals"]}):
        with pytest.raises(ValueError, match="year.*do not determine"):
            fit.rebalance(new, **too_few)


@pytest.mark.parametrize(
    ("model", "sign"), [(ms.GravityModel, "|"), (ms.LogLinearFlows, "+")], ids=["gravity", "table"]
)
def test_a_new_zone_and_the_errors_of_means(model, sign):
    data = simulated_pairs(7)
    zone = data["origin"].iloc[0]
    old = data[(data["origin"] != zone) & (data["destination"] != zone)]
    fit = model.from_formula(f"flow ~ x {sign} origin + destination", old).fit(cov_type="HC0")
    glm = poisson("flow ~ origin + destination", data, offset=fit.params["x"] * data["x"])
    assert_allclose(fit.rebalance(data, **totals(data)), glm.fittedvalues, rtol=1e-6)
    glm = smf.glm("flow ~ x + origin + destination", old, family=sm.families.Poisson())
    theirs = glm.fit(cov_type="HC0").get_prediction(old).summary_frame()
    assert_allclose(fit.get_prediction(old).summary_frame(), theirs, rtol=1e-4)
    assert_allclose(fit.score(old)[["cpc", "srmse"]], [fit.cpc, fit.srmse])


@pytest.mark.parametrize("unit", [1, 0.0013])
def test_intervals_hold_overdispersed_flows(unit):
    rng, data = np.random.default_rng(0), simulated_pairs(40)
    mean = np.exp(5 + rng.normal(size=len(data)))
    old, new = (
        data.assign(m=mean, flow=unit * rng.poisson(mean * rng.gamma(10, 0.1, len(data))))
        for _ in range(2)
    )
    fit = ms.GravityModel.from_formula("flow ~ np.log(m) | origin", old).fit()
    assert_allclose(fit.variance_function["square"], 0.1, rtol=0.2)
    assert_allclose(fit.score(new, alpha=0.2)["coverage"], 0.8, atol=0.04)


def test_the_second_stage_recovers_a_slope_and_names_what_is_unmatched():
    rng, data = np.random.default_rng(0), simulated_pairs(8, 12)
    traits = data[["origin", "year"]].drop_duplicates()
    traits["u"] = rng.normal(size=len(traits)) + traits["year"] - 2000
    data = data.merge(traits)
    data["flow"] = rng.poisson(np.exp(6 + 0.2 * data["u"]))
    effects = ms.LogLinearFlows.from_formula(f"flow ~ {TABLE}", data, time="year").fit().effects()
    fit = effects.regress("push ~ u + C(origin)", traits.sample(frac=1, random_state=0))
    assert_allclose(fit.params, [0.2], atol=0.01)
    assert "log push" in str(ms.regression_table([fit])) and "jackknife" in str(fit.summary())
    fit.save(stream := io.BytesIO())
    pd.testing.assert_frame_equal(ms.load(stream).conf_int(), fit.conf_int())
    with pytest.warns(ms.MigstatsWarning, match="without a row.*year 2003"):
        pull = effects.regress(
            "pull ~ u", traits.query("year != 2003").rename(columns={"origin": "zone"})
        )
    assert pull.nobs == 88 and abs(pull.params["u"]) < 0.01
    with pytest.raises(ValueError, match="'year' is spanned"):
        effects.regress("push ~ u + year", traits)
    with pytest.raises(ValueError, match="differing rows"):
        effects.regress("time ~ u", traits)
    yearly = traits.groupby("year", as_index=False)["u"].mean()
    assert_allclose(effects.regress("time ~ u", yearly).params["u"], 0.2, atol=0.01)
