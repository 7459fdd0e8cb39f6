"""Periods are continued, and lagged, by the calendar."""

import numpy as np
import pandas as pd
import pytest
from conftest import gravity, simulated_pairs

import migstats as ms
from migstats.data.calendar import future_periods

RUNS = [
    ["2021-W51", "2021-W52", "2022-W01", "2022-W02"],
    ["2020-W51", "2020-W52", "2020-W53", "2021-W01"],
    ["2023 KW51", "2023 KW52", "2024 KW01", "2024 KW02"],
    [202351, 202352, 202401, 202402],
    ["2023-T3", "2023-T4", "2024-T1", "2024-T2"],
    ["3T2023", "4T2023", "1T2024", "2T2024"],
    ["2023 trimestre 3", "2023 trimestre 4", "2024 trimestre 1", "2024 trimestre 2"],
    ["2023K3", "2023K4", "2024K1", "2024K2"],
    [20233, 20234, 20241, 20242],
    ["2023-S1", "2023-S2", "2024-S1", "2024-S2"],
    ["H1 2023", "H2 2023", "H1 2024", "H2 2024"],
    [202311, 202312, 202401, 202402],
    [202311.0, 202312.0, 202401.0, 202402.0],
    [2023.11, 2023.12, 2024.01, 2024.02],
    [20231101, 20231201, 20240101, 20240201],
    [20231130, 20231231, 20240131, 20240229],
    ["2023_11", "2023_12", "2024_01", "2024_02"],
    ["2023M11", "2023M12", "2024M01", "2024M02"],
    ["Nov 2023", "Dec 2023", "Jan 2024", "Feb 2024"],
    ["01/11/2023", "01/12/2023", "01/01/2024", "01/02/2024"],
    ["2023/11/01", "2023/12/01", "2024/01/01", "2024/02/01"],
    ["2010-11", "2011-12", "2012-13", "2013-14"],
    ["1998/99", "1999/00", "2000/01", "2001/02"],
    ["t7", "t8", "t9", "t10"],
    [1990, 1995, 2000, 2005],
]


@pytest.mark.parametrize("run", RUNS, ids=lambda run: str(run[0]))
def test_the_next_labels_are_those_of_the_calendar(run):
    assert future_periods(pd.Index(run[:2]), 2).tolist() == run[2:]


@pytest.mark.parametrize("run", RUNS, ids=lambda run: str(run[0]))
def test_a_lag_crosses_the_end_of_the_year(run):
    data = simulated_pairs(5, 4)
    data["year"] = data["year"].map(dict(enumerate(run, 2000)))
    assert gravity("flow ~ l(x)", data).nobs == 3 * 20


@pytest.mark.parametrize(
    "run", [["Q3", "Q4"], ["W51", "W52"], ["2023-P11", "2023-P12"], ["mai 2023", "juin 2023"]]
)
def test_a_period_that_cannot_be_named_is_counted_from_the_last(run):
    assert future_periods(pd.Index(run), 1).tolist() == [f"{run[-1]} + 1"]


def test_uneven_censuses_warn_of_the_lags_that_they_lose():
    data = simulated_pairs(5, 4)
    data["year"] = data["year"].map({2000: 1990, 2001: 2000, 2002: 2010, 2003: 2015})
    with pytest.warns(ms.DataWarning, match="2000, 2010 have none"):
        gravity("flow ~ l(x)", data)
    data["wave"] = data["year"].rank(method="dense")
    assert ms.GravityModel.from_formula("flow ~ l(x)", data, time="wave").fit().nobs == 60


@pytest.mark.parametrize("closed", [True, False])
def test_a_table_without_the_oldest_ages_is_warned_of(closed):
    example = ms.datasets.ages_simulated.load_pandas()
    frames = []
    for frame in (example.data, example.regions):
        first = frame["age"].str.extract(r"(\d+)")[0].astype(int)
        frames.append(frame.assign(age=frame["age"] if closed else first)[first <= 60])
    with pytest.warns(ms.DataWarning, match="older ages"):
        ms.MultiregionalModel(*frames)


@pytest.mark.parametrize(
    "code",
    [
        "I(size_destination > size_origin)",
        "I(size_origin >= 'medium')",
        "I('medium' > size_origin)",
        "size_origin.between('small', 'medium')",
        "I(size_origin == size_origin.max())",
    ],
)
def test_ordered_categories_compare_as_in_pandas(canada, code):
    for end in ("origin", "destination"):
        sizes = ["small", "medium", "large"]
        canada[f"size_{end}"] = pd.cut(canada[f"pop_{end}"], [0, 8e5, 3e6, np.inf], labels=sizes)
    canada["right"] = eval(code, {"I": lambda x: x}, dict(canada))
    expected = gravity("migrants ~ right + np.log(distance)", canada)
    found = gravity(f"migrants ~ {code} + np.log(distance)", canada)
    np.testing.assert_allclose(found.params, expected.params)
    as_text = canada.astype({"size_origin": str, "size_destination": str})
    np.testing.assert_allclose(found.predict(as_text), expected.fittedvalues)


def test_ages_compared_as_text_are_warned_of():
    data = ms.datasets.ages_simulated.load_pandas().data
    with pytest.warns(ms.DataWarning, match="as text"):
        gravity("migrants ~ I(age >= '20-24')", data)


def test_listed_categories_and_a_named_year_are_axes_in_either_family(panel):
    expected = ms.compare_variants(panel)[15].deviance
    formula = "migrants ~ origin*destination + origin*year"
    assert ms.LogLinearFlows.from_formula(formula, panel).fit().deviance == pytest.approx(expected)
    waves = panel.rename(columns={"year": "wave"})
    formulas = ["migrants ~ origin*wave | origin:destination"]
    with pytest.warns(ms.IdentificationWarning):
        models = ms.compare_models(formulas, waves, categories=["wave"])
    assert models[1].deviance == pytest.approx(expected)
