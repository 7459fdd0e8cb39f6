"""Tables of models that a journal takes as they are."""

import csv
import io
import shutil
import subprocess
from xml.etree import ElementTree

import docx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import migstats as ms
from migstats.tables.terms import readable

pytestmark = pytest.mark.filterwarnings("ignore:The covariance was not positive")

TERMS = "flow ~ np.log(distance) + contig + np.log(pop_destination):contig"
GROUPS = {"R&D <b>5%</b>": 3, "=A1 $x_y$": 2}


@pytest.fixture(scope="module")
def data():
    rng, zones = np.random.default_rng(0), [f"z{k:02}" for k in range(12)]
    axes = {"origin": zones, "destination": zones, "year": [2001, 2002, 2003]}
    frame = pd.MultiIndex.from_product(axes.values(), names=[*axes]).to_frame(index=False)
    frame = frame.query("origin != destination").reset_index(drop=True)
    frame["distance"], frame["pop_destination"] = rng.uniform(1, 9, (2, len(frame)))
    frame["contig"] = rng.random(len(frame)) < 0.3
    return frame.assign(flow=rng.poisson(rng.gamma(5, 2e4 / frame["distance"])))


def fit(data, effects, ways=("origin", "destination"), method="poisson"):
    model = ms.GravityModel.from_formula(f"{TERMS} {effects}", data)
    return model.fit(method, cov_type="cluster", cov_kwds={"groups": list(ways)})


@pytest.fixture(scope="module")
def five(data):
    effects = ["", "| year", "| origin + year", "| origin:year", "| year:origin + destination:year"]
    return [fit(data, text) for text in effects]


@pytest.fixture(scope="module")
def mixed(data, five):
    models = [*five[:3], fit(data, "| year", ["origin"], "ols"), fit(data, "", method="negbin")]
    rows = {"=Sample & <i>": ["All", "@men", 2001, None, -0.25]}
    return ms.regression_table(models, groups=GROUPS, rows=rows, caption="Decay")


def cells(table):
    return {row[0]: row[1:] for row in csv.reader(io.StringIO(table.as_csv()))}


def test_five_clustered_models_fit(five, mixed):
    table = ms.regression_table(five)
    assert "Standard errors: clustered by origin and destination." in table.notes[0]
    assert not {"Estimator", "Standard errors"} & set(cells(table))
    assert cells(mixed)["Clusters (destination)"] == ["12", "12", "12", "", "12"]
    for each in (table, mixed):
        assert max(map(len, each.as_text().splitlines())) <= 100
        assert each.as_latex().count(r"\toprule") == 1


def test_finer_effects_and_dummies_count_as_effects(five, data):
    named = cells(ms.regression_table([*five, fit(data, "+ C(year)")]))
    assert named["Year effects"] == ["No", *["Yes"] * 5]
    assert named["Origin × year effects"] == ["No", "No", "No", "Yes", "Yes", "No"]
    assert "Year × origin effects" not in named and "year: 2002" in named


def test_unlike_estimators_get_a_caution(five, mixed):
    assert any("Pseudo-R²" in note and "different estimators" in note for note in mixed.notes)
    assert "estimators" not in str(ms.regression_table(five))


def test_labels(five):
    expected = {
        "contig[T.True]": "contig",
        "C(a, Treatment('x:y'))[T.b: [c]]:z": "a: b: [c] × z",
        "Q('my age')[T.20 (all]:sex[F]": "my age: 20 (all × sex: F",
        "bs(x, df=3)[0]": "bs(x, df=3)[0]",
        "C(a, Sum)[S.b]": "C(a, Sum)[S.b]",
    }
    assert readable([*expected], {}) == expected
    assert [*readable(["a[T.True]", "a"], {}).values()] == ["a[T.True]", "a"]
    for name in ("contig", "contig[T.True]"):
        assert "Border" in cells(ms.regression_table(five, keep=name, labels={name: "Border"}))
        assert "contig" not in cells(ms.regression_table(five, drop=name))


def test_groups_span_and_text_stays_text(mixed, tmp_path):
    first, second = GROUPS
    page = ElementTree.fromstring(f"<div>{mixed.as_html()}</div>")
    assert {x.text: int(x.get("colspan")) for x in page.iter("th") if x.get("colspan")} == GROUPS
    assert r"\multicolumn{3}{c}{R\&D" in mixed.as_latex() and "{5-6}" in mixed.as_latex()
    assert list(csv.reader(io.StringIO(mixed.as_csv())))[1] == [
        "",
        *[first] * 3,
        *[f"'{second}"] * 2,
    ]
    assert cells(mixed)["'=Sample & <i>"] == ["All", "'@men", "2001", "", "-0.250"]
    assert mixed.as_markdown().count("R&amp;D &lt;b&gt;") == 3
    titles, rules, columns = mixed.as_text().splitlines()[2:5]
    assert first in titles and len(rules.split()) == 2
    assert rules.index("-") <= columns.index("(1)") < columns.index("(3)") < rules.rindex(" ")
    mixed.save(tmp_path / "t.docx")
    top = docx.Document(tmp_path / "t.docx").tables[0].rows[0]
    assert [cell.text for cell in top.cells] == ["", *[first] * 3, *[second] * 2]


def test_groups_follow_a_split_table(five):
    latex = ms.regression_table(five * 2, groups=["A"] * 7 + [None, "B", "B"]).as_latex()
    assert latex.count(r"\toprule") > 1 and latex.count("{c}{A}") > 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": {"A": 6}}, "some of the 5"),
        ({"groups": {"A": ["(1)", "(3)"]}}, "side by side"),
        ({"groups": {"A": 2, "B": "(2)"}}, "no other"),
        ({"groups": ["A"]}, "1 titles for 5"),
        ({"rows": {"A": [1, 2]}}, "2 values for 5"),
        ({"rows": {"A": {"x": 1}}}, "'x'"),
    ],
)
def test_bad_rows_and_groups(five, options, message):
    with pytest.raises(ValueError, match=message):
        ms.regression_table(five, **options)


@pytest.mark.parametrize("cov_type", ["nonrobust", "quasi", "HC0", "HC1", "HC3"])
@pytest.mark.parametrize("margins", ["origin * C(year) + destination", "0"])
def test_loglinear_slopes_need_no_dummies(data, cov_type, margins):
    formula = f"flow ~ {margins} + np.log(distance) + pop_destination"
    results = ms.LogLinearFlows.from_formula(formula, data, time="year").fit(cov_type=cov_type)
    brief = ms.regression_table([results], digits=7, drop="Intercept").as_csv().splitlines()
    assert ("_coefficients" in vars(results._results)) == (cov_type == "HC3") and len(brief) < 18
    keep = ["np.log(distance)", "pop_destination", *["origin[T.z03]"] * (margins != "0")]
    full = ms.regression_table([results], digits=7, keep=keep).as_csv().splitlines()
    assert brief[:5] == full[:5] and full[5].startswith("origin: z03") == (margins != "0")
    assert f"[{results.bse['np.log(distance)']:.7f}]" in brief[2]
    if cov_type == "HC0":
        glm = smf.glm(formula, data, family=sm.families.Poisson()).fit(cov_type="HC0")
        assert f"[{glm.bse['np.log(distance)']:.7f}]" in brief[2]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_fits_a_portrait_page(five, mixed, tmp_path):
    body = ms.regression_table(five).as_latex() + mixed.as_latex()
    (tmp_path / "t.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{booktabs}}\\begin{{document}}\n{body}\\end{{document}}",
        encoding="utf-8",
    )
    mixed.save(tmp_path / "t.html")
    command = ["pdflatex", "-interaction=nonstopmode", "t"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert run.returncode == 0 and b"Overfull" not in run.stdout, run.stdout.decode()
