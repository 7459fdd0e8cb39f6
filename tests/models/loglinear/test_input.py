import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import migstats as ms

LogLinear = ms.LogLinearFlows
QUASI = "migrants ~ origin + destination"


def fit(data, formula=QUASI, **options):
    return LogLinear.from_formula(formula, data, **options).fit()


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (-1, r"'migrants' is negative in row 3 \('QUE' to 'NFLD'\)"),
        (np.inf, "infinite in row 3"),
        ("1,200", "text.*row 3 has '1,200'"),
    ],
)
def test_bad_flows_name_the_row(canada, value, message):
    canada["migrants"] = canada["migrants"].astype(object)
    canada.loc[3, "migrants"] = value
    with pytest.raises(ValueError, match=message):
        fit(canada)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("migrant ~ origin", "Did you mean 'migrants'"),
        ("migrants ~ origin + np.log(distanse)", "Did you mean 'distance'"),
        ("migrants ~ origin + as_text", "'as_text' holds numbers as text"),
        ("migrants ~ origin + np.log(as_text)", "'as_text' holds text"),
        ("migrants ~ origin + np.log(distance - 164)", "column 'distance' is 164"),
        ("migrants ~ origin | destination", "no '|'"),
        ("~ origin", "left of"),
        ("migrants ~ origin +", "Cannot read"),
        ("migrants ~ origin - offset(distance)", "sign inside"),
    ],
)
def test_bad_formulas(canada, formula, message):
    canada["as_text"] = canada["distance"].astype(str)
    canada.loc[5, "distance"] = 164
    with pytest.raises(ValueError, match=message):
        fit(canada, formula)


def test_repeated_cells_are_refused_or_summed(panel):
    with pytest.raises(ValueError, match=r"differ in 'year'.*duplicates='sum'"):
        fit(panel)
    totals = panel.groupby(["origin", "destination"], as_index=False)["migrants"].sum()
    assert fit(panel, duplicates="sum").deviance == pytest.approx(fit(totals).deviance)


@pytest.mark.parametrize(
    ("one", "other"), [("Québec", "Quebec "), ("01", "1"), ("St-Jean", "st jean")]
)
def test_labels_that_nearly_match(canada, one, other):
    data = canada.replace({"origin": {"QUE": one}, "destination": {"QUE": other}})
    with pytest.warns(ms.DataWarning, match="nearly match"):
        LogLinear.from_formula(QUASI, data)


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow", "category"])
def test_dtypes_and_the_frame_is_untouched(canada, backend):
    canada["near"] = canada["distance"] < 900
    formula = QUASI + " + np.log(distance) + near"
    expected = fit(canada, formula).params
    if backend == "category":
        data = canada.astype({"origin": "category", "destination": "category"})
        data["origin"] = data["origin"].cat.add_categories("unused")
    else:
        data = canada.convert_dtypes(dtype_backend=backend)
    before = data.copy()
    pd.testing.assert_series_equal(fit(data, formula).params, expected)
    pd.testing.assert_frame_equal(data, before)


def test_results_do_not_follow_later_changes_to_the_data(canada):
    canada = canada.astype({"migrants": float, "distance": float})
    expected = fit(canada, QUASI + " + distance")
    frame = canada.copy()
    results = fit(frame, QUASI + " + distance")
    frame.loc[:, ["migrants", "distance"]] = 1.0
    assert_allclose(results.bse, expected.bse)
    assert_allclose(results.resid, expected.resid)


def test_columns_with_awkward_names(canada):
    data = canada.rename(columns={"distance": "C", "origin": "from zone", "migrants": "np"})
    results = fit(data, "np ~ C(Q('from zone')) + np.log(C)", origin="from zone")
    assert results.deviance == pytest.approx(
        fit(canada, "migrants ~ origin + np.log(distance)").deviance
    )


def test_matrix_is_aligned_by_label(canada):
    matrix = canada.pivot(index="origin", columns="destination", values="migrants")
    results = LogLinear(matrix.iloc[::-1, np.roll(np.arange(10), 3)], "i,j").fit()
    assert results.deviance == pytest.approx(fit(canada).deviance)
    assert results.fittedvalues["PEI", "NFLD"] == pytest.approx(fit(canada).fittedvalues[0])


def test_rectangular_table_and_the_diagonal():
    data = ms.datasets.yamaguchi.load_pandas().data
    formula = "count ~ (origin + destination)*country"
    included = fit(data, formula, diagonal="include")
    assert (included.df_resid, round(included.deviance, 1)) == (48, 5591.5)
    excluded = fit(data, formula)
    # Xie (1992), Table 1, null association.
    assert (excluded.df_resid, round(excluded.deviance, 1)) == (33, 1336.2)
    assert excluded.set_aside == {"on the diagonal": 15}
    apart = fit(data.assign(destination="son " + data["destination"]), formula)
    assert apart.deviance == pytest.approx(included.deviance)


def test_every_way_to_mark_structural_zeros(canada):
    canada["closed"] = canada.index == 0
    canada.loc[0, "migrants"] = 0
    matrix = canada.pivot_table("closed", "origin", "destination", "max", fill_value=False)
    expected = fit(canada.assign(migrants=canada["migrants"].mask(canada["closed"])))
    pair = {"origin": "PEI", "destination": "NFLD"}
    for marks in (
        "closed",
        canada["closed"],
        matrix,
        [("PEI", "NFLD")],
        [pair],
        pd.DataFrame([pair]),
    ):
        results = fit(canada, structural_zeros=marks)
        assert (results.df_resid, results.deviance) == (70, pytest.approx(expected.deviance))
    with pytest.raises(ValueError, match="'Yukon'"):
        fit(canada, structural_zeros=[("Yukon", "BC")])
    with pytest.warns(ms.DataWarning, match="covers positive flows"):
        fit(canada, structural_zeros=[("BC", "NS")])


def test_zone_absent_from_a_period(panel):
    gone = (panel["year"] == 1961) & panel[["origin", "destination"]].eq("Alberta").any(axis=1)
    with pytest.warns(ms.DataWarning, match="'Alberta' in 1961.*structural_zeros"):
        assert fit(panel[~gone], time="year").nobs == 450
    marks = [{"zone": "Alberta", "year": 1961}]
    assert fit(panel[~gone], time="year", structural_zeros=marks).nobs == 432


def test_absent_cell_needs_its_covariates(canada):
    with pytest.raises(ValueError, match=r"no row for cell \('PEI', 'NFLD'\).*'distance'"):
        fit(canada.iloc[1:], QUASI + " + distance")


def test_zones_argument(canada):
    zones = [*sorted(canada["origin"].unique()), "YUK"]
    with pytest.warns(ms.SeparationWarning, match="'YUK'"):
        assert fit(canada, zones=zones).nobs == 110
    with pytest.raises(ValueError, match="'ALTA'"):
        fit(canada, zones=zones[1:])


def test_id_column_taken_for_a_zone_is_refused_quickly():
    data = pd.DataFrame({"origin": np.arange(20_000), "destination": 5, "migrants": 1})
    with pytest.raises(ValueError, match="ID column"):
        fit(data)
