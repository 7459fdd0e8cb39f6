"""Labels of periods and ages that text does not sort, and the lags that rest on them."""

import numpy as np
import pandas as pd
import pytest

import migstats as ms
from migstats.data.ordering import meaningful_order
from migstats.formula.shifts import with_shifts
from migstats.models.gravity.results import fit_of


def panel(periods):
    rng = np.random.default_rng(0)
    rows = [(i, j, t) for t in periods for i in "abcd" for j in "abcd" if i != j]
    data = pd.DataFrame(rows, columns=["origin", "destination", "year"])
    return data.assign(x=rng.uniform(1, 9, len(data)), migrants=rng.poisson(30, len(data)))


def lagged(data):
    return ms.GravityModel.from_formula("migrants ~ l(x)", data, time="year").fit()


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("year", ["98/99", "99/00", "00/01"]),
        ("year", ["FY98", "FY99", "FY00", "FY01"]),
        ("period", ["90-95", "95-00", "00-05"]),
        ("period", ["Q4-19", "Q1-20", "Q2-20"]),
        ("age", ["Infant", "1-4", "5-9", "10-14"]),
        ("age", ["Under 28 days", "1-5 months", "6-11 months", "1-4 years", "10-14 years"]),
    ],
)
def test_order(name, labels):
    index = pd.Index(sorted(labels))
    assert list(index[meaningful_order(index, name)]) == labels


@pytest.mark.parametrize(
    "periods",
    [
        ["Jan", "Feb", "Apr"],
        ["H2 2019", "H1 2020", "H1 2021"],
        ["2019-W52", "2020-W1", "2020-W3"],
        ["FY99", "FY00", "FY02"],
    ],
)
def test_a_lag_does_not_jump_a_gap(periods):
    data = panel(periods)
    assert set(data.loc[lagged(data).fittedvalues.index, "year"]) == {periods[1]}


@pytest.mark.parametrize("periods", [[2000, 2004, 2008], [2000, 2004, 2009]])
def test_new_periods_do_not_change_the_step(periods):
    data = panel(periods)
    results = lagged(data)
    new = pd.concat([data[12:], panel([2002, 2006])], ignore_index=True)
    shifted = with_shifts(new, fit_of(results).design.recipe.variables)
    np.testing.assert_allclose(shifted["l(x)"][:24], data["x"][:24])


def test_new_rows_keep_the_fitted_order_of_periods():
    months = ["Nov", "Dec", "Jan", "Feb"]
    data = panel(months)
    results = lagged(data.assign(year=pd.Categorical(data["year"], months, ordered=True)))
    np.testing.assert_allclose(results.predict(data[12:]), results.fittedvalues)
    with pytest.raises(ValueError, match="lists the fitted periods too"):
        results.predict(panel(["Mar"]))
    later = panel(["Mar"]).astype({"year": pd.CategoricalDtype([*months, "Mar"], ordered=True)})
    expected = np.exp(results.params.iloc[0] + results.params.iloc[1] * data["x"][-12:])
    np.testing.assert_allclose(results.predict(later), expected)
