import html
import re

import numpy as np
import pytest

import migstats as ms
from migstats.cli import main

pytestmark = [
    pytest.mark.usefixtures("no_drawing"),
    pytest.mark.filterwarnings("ignore:Intervals from a short history"),
]
ZONES = "origin + destination"


@pytest.fixture(scope="module")
def data():
    return ms.datasets.canada_shocks.load_pandas().data.query("1966 < year < 1972")


def words(path):
    return html.unescape(re.sub(r"<[^>]+>", " ", path.read_text(encoding="utf-8")))


def test_the_users_models_come_first_with_their_evidence(data, tmp_path):
    decay = f"migrants ~ np.log(distance) | {ZONES}"
    fit = ms.GravityModel.from_formula(decay, data).fit(cov_type="spatial")
    models = {"Sizes": f"migrants ~ 1 | {ZONES}", "<b>Decay": decay}
    path = ms.write_report(data, tmp_path / "page.html", models=models)
    text = words(path)
    slope, error = fit.params.iloc[0], fit.bse.iloc[0]
    assert text.index("Your models") < text.index("Coverage")
    assert f"{1 - 2**slope:.0%} smaller at twice the distance" in text and f"({error:.3f})" in text
    assert "supports adding np.log(distance) to “Sizes”" in text
    assert "“<b>Decay” best predicts" in text and "<b>Decay" not in path.read_text(encoding="utf-8")
    assert f"{fit.with_errors('CR3').bse.iloc[0]:.3f}" in text.split("errors change with")[1]


def test_other_rows_and_scales_are_not_ranked(data, tmp_path):
    formula = f"migrants ~ np.log(distance) | {ZONES}"
    models = {
        "All": formula,
        "Near": ms.GravityModel.from_formula(formula, data, subset="distance < 2500").fit(),
        "Logs": formula.replace("migrants", "np.log(migrants)"),
    }
    text = words(ms.write_report(data, tmp_path / "page.html", models=models))
    assert "“All” cannot be ranked against “Near”: they are fitted to different rows" in text
    assert "against “Logs”: they are on different scales" in text
    assert "best predicts" not in text


def test_a_formula_may_use_what_came_apart_from_the_flows(data, tmp_path):
    people = ms.datasets.canada_simulated.load_pandas().population
    miles = data.groupby(["origin", "destination"])["distance"].first().unstack()
    formula = "migrants ~ np.log(distance) + offset(np.log(pop_origin)) | destination"
    given = {"population": people, "distances": miles, "models": {"A": formula}}
    text = words(ms.write_report(data.drop(columns="distance"), tmp_path / "page.html", **given))
    whole = data.join(people.stack().rename("pop_origin"), on=["origin", "year"])
    slope = ms.GravityModel.from_formula(formula, whole).fit().params.iloc[0]
    assert f"−{np.abs(slope):.3f}, 95%" in text


def test_the_flag_takes_the_files_own_titles(data, tmp_path, capsys):
    data.to_csv(tmp_path / "flows.csv", index=False)
    command = ["report", str(tmp_path / "flows.csv"), "--flow", "migrants"]
    command += ["-o", str(tmp_path / "page.html"), "--model"]
    assert main([*command, "A=migrants ~ I(distance >= 900) | origin:year + destination"]) == 0
    assert "In “A”, a flow is" in words(tmp_path / "page.html")
    assert main([*command, "A=flow ~ distnace"]) != 0
    assert "Model 'A': There is no column 'distnace'" in capsys.readouterr().err
