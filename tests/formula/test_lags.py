import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from conftest import gravity, simulated_pairs
from numpy.testing import assert_allclose

import migstats as ms

KEYS = ["origin", "destination", "year"]


def gappy():
    """Shuffled, every fourth year with one of them absent, and without some rows."""
    data = simulated_pairs(6, 6).query("year != 2003").sample(frac=0.9, random_state=0)
    return data.assign(year=4 * data["year"] - 6000)


def merged(data, name, years=0, turned=False):
    other = data[[*KEYS, name]].assign(year=data["year"] + years)
    if turned:
        other = other.rename(columns={"origin": "destination", "destination": "origin"})
    return data[KEYS].merge(other, how="left", on=KEYS)[name].to_numpy()


@pytest.mark.parametrize(
    ("term", "plain"),
    [
        ("l(x)", lambda d: merged(d, "x", 4)),
        ("l(x, 2)", lambda d: merged(d, "x", 8)),
        ("l(x, k=-1)", lambda d: merged(d, "x", -4)),
        ("np.log1p(reverse(flow))", lambda d: np.log1p(merged(d, "flow", turned=True))),
        (
            "l(np.log1p(reverse(flow)), 1)",
            lambda d: np.log1p(merged(d.assign(z=merged(d, "flow", 0, True)), "z", 4)),
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:The periods are unevenly spaced")
def test_shifts_go_by_label_and_predict_from_the_fitted_rows(term, plain):
    data = gappy()
    glm = smf.glm("flow ~ z", data.assign(z=plain(data)), family=sm.families.Poisson()).fit()
    results = gravity(f"flow ~ {term}", data)
    assert_allclose(results.params, glm.params, rtol=1e-6)
    assert sum(results.set_aside.values()) == len(data) - glm.nobs
    results.save(stream := io.BytesIO())
    rows = data.loc[results.fittedvalues.index[::7]]
    for fit in (results, ms.load(stream)):
        assert_allclose(fit.predict(rows[KEYS]), results.fittedvalues[rows.index])
        assert_allclose(fit.get_prediction().predicted_mean, results.fittedvalues)


def test_the_next_period_and_a_scenario(panel):
    past, new = panel.query("year < 1965"), panel.query("year == 1965")
    results = gravity("migrants ~ 1 + offset(np.log(l(migrants)))", past)
    last = past.query("year == 1964")["migrants"].to_numpy() * np.exp(results.params.iloc[0])
    assert_allclose(results.predict(new[KEYS]), last)
    doubled = results.predict(panel.assign(migrants=2 * panel["migrants"]))
    assert_allclose(doubled[new.index], 2 * last)
    loglinear = ms.LogLinearFlows.from_formula(
        "migrants ~ 1 + offset(np.log(l(migrants)))", past, time="year"
    ).fit()
    assert_allclose(loglinear.predict(past)[results.fittedvalues.index], results.fittedvalues)


@pytest.mark.filterwarnings("ignore:.*varies mostly with the zones")
def test_months_lag_by_their_meaning(panel):
    months = dict(enumerate(["Nov 2019", "Dec 2019", "Jan 2020", "Feb 2020", "Mar 2020"], 1961))
    formula = "migrants ~ np.log(l(migrants)) | origin:destination"
    by_month = ms.GravityModel.from_formula(
        formula, panel.assign(month=panel["year"].map(months)).drop(columns="year"), time="month"
    ).fit()
    assert_allclose(by_month.params, gravity(formula, panel).params)
    assert "short panels" in " ".join(by_month.summary().notes)
    assert "short panels" not in " ".join(gravity(formula.split("|")[0], panel).summary().notes)


def test_refusals_and_a_function_of_ones_own(panel, canada):
    for formula, data, message in [
        ("l(distance)", canada, "time="),
        ("l(migrants, 1.5)", panel, "whole number"),
        ("l(migrants - migrants.mean())", panel, "in a column"),
        ("reverse(migrants)", pd.concat([panel, panel]), "one row for each"),
    ]:
        with pytest.raises(ValueError, match=message):
            gravity(f"migrants ~ {formula}", data)
    own = ms.GravityModel.from_formula("migrants ~ l(distance)", canada, eval_env={"l": np.log})
    assert_allclose(own.fit().params, gravity("migrants ~ np.log(distance)", canada).params)


@pytest.mark.filterwarnings("ignore:.*varies mostly with the zones")
def test_quarters_written_as_numbers_follow_each_other(panel):
    quarters = dict(enumerate([20193, 20194, 20201, 20202, 20203], 1961))
    formula = "migrants ~ np.log(l(migrants))"
    by_quarter = gravity(formula, panel.assign(year=panel["year"].map(quarters)))
    assert_allclose(by_quarter.params, gravity(formula, panel).params)
