"""Moran's test in the report."""

import pytest
from conftest import simulated_pairs

import migstats as ms


@pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")
@pytest.mark.usefixtures("no_drawing")
def test_the_report_tests_dependence_where_neighbours_are_known(tmp_path):
    data = simulated_pairs(14)
    data["contiguity"] = (data["distance"] < 160) * 1.0
    formula = "flow ~ np.log(distance) | origin + destination"
    test = ms.GravityModel.from_formula(formula, data).fit().moran("contiguity")
    page = ms.write_report(data, tmp_path / "a.html").read_text(encoding="utf-8")
    shown = page.partition("Dependence between neighbouring flows")[2]
    assert all(f"{value:.3f}" in shown for value in test["pvalue"].clip(0.001))
    plain = ms.write_report(data.drop(columns="contiguity"), tmp_path / "b.html")
    made, _, omitted = plain.read_text(encoding="utf-8").rpartition("What was left out")
    assert "Moran" not in made and "Moran" in omitted
