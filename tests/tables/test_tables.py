import copy
import csv
import io
import pickle
import shutil
import subprocess
from xml.etree import ElementTree

import docx
import numpy as np
import pytest
import statsmodels.formula.api as smf
from conftest import gravity
from saved_samples import SAMPLES
from statsmodels.iolib.summary2 import summary_col

import migstats as ms
from migstats._support.messages import Note, key_of

AWKWARD = ["R&D <5%_x", "Washington, DC", "=A1", r"$a^b$ ~{\c} #|", "[1] *x* --", "<b>Zürich</b>"]


@pytest.fixture
def models(canada):
    formula = "migrants ~ np.log(distance) "
    return [
        gravity(formula + "+ np.log(pop_origin)", canada, method="ols"),
        gravity(formula + "| origin + destination", canada, cov_type="dyadic"),
    ]


@pytest.fixture
def awkward(canada):
    data = canada.replace(dict(zip(canada["origin"].unique(), AWKWARD, strict=False)))
    table = ms.compare_variants(data)[13].effects().summary()
    table.title, table.notes = AWKWARD[0], AWKWARD
    return table


def test_regression_table(models, canada):
    plain = smf.ols("np.log(migrants) ~ np.log(distance)", canada).fit()
    table = ms.regression_table(
        [*models, plain], ["A", "B", "C"], labels={"np.log(distance)": "Distance"}, digits=2,
        stats=["nobs", "aic"], caption="Decay", notes="Source: census.", drop="Intercept",
    )  # fmt: skip
    rows = list(csv.reader(io.StringIO(table.as_csv())))
    named = {row[0]: row[1:] for row in rows}
    assert rows[2][2] == f"−{-models[1].params.iloc[0]:.2f}***"
    assert rows[3][3] == f"[{plain.bse.iloc[1]:.2f}]"
    assert named["Origin effects"] == ["No", "Yes", "No"] and named["Observations"] == ["90"] * 3
    assert "dyadic" in named["Standard errors"][1] and "Intercept" not in named
    assert "Source: census." in named and "those of the logs" in table.as_text()
    with pytest.raises(ValueError, match="2 models and 1 names"):
        ms.regression_table(models, ["A"])


def test_a_family_and_a_single_note(canada):
    table = ms.regression_table(ms.spatial_family(canada), stars=False)
    table.notes = "Source: census."
    assert table.as_text().endswith("=\nSource: census.") and "*" not in table.as_text()
    with pytest.warns(ms.DataWarning, match="repeated in row 0"):
        ms.spatial_family(canada.iloc[[*range(90), 0]])


def test_text_stays_text(awkward, tmp_path):
    markdown = pytest.importorskip("markdown_it").MarkdownIt("commonmark").enable("table")
    for page in (awkward.as_html(), markdown.render(awkward.as_markdown())):
        cells = {cell.text for cell in ElementTree.fromstring(f"<div>{page}</div>").iter()}
        assert set(AWKWARD) <= cells
    cells = {cell for row in csv.reader(io.StringIO(awkward.as_csv())) for cell in row}
    assert {"'=A1", "Washington, DC"} <= cells and "=A1" not in cells
    awkward.save(tmp_path / "table.docx")
    first = docx.Document(tmp_path / "table.docx").tables[0]
    assert set(AWKWARD) <= {cell.text for cell in first.columns[0].cells}


@pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_within_the_page(models, awkward, tmp_path):
    large = ms.LogLinearFlows(np.random.default_rng(0).poisson(50, (45, 45)), "ij").fit().effects()
    tables = [ms.regression_table(models), awkward, large.summary()]
    tables += [make().summary() for make in SAMPLES.values()]
    body = "\n\\clearpage\n".join(table.as_latex() for table in tables)
    (tmp_path / "all.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{booktabs}}\\begin{{document}}\n{body}\\end{{document}}",
        encoding="utf-8",
    )
    run = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "all"], cwd=tmp_path, capture_output=True
    )
    log = run.stdout.decode(errors="replace")
    assert run.returncode == 0 and "Overfull" not in log and "too large" not in log, log


@pytest.mark.parametrize("suffix", ["txt", "tex", "html", "md", "csv"])
def test_saving_by_suffix(models, tmp_path, suffix):
    models[1].summary().save(path := tmp_path / f"table.{suffix}")
    assert f"{-models[1].params.iloc[0]:.4f}" in path.read_text(encoding="utf-8")
    with pytest.raises(ValueError, match="summary"):
        models[1].save(path)


def test_analyses_show_in_jupyter(panel):
    variants = ms.compare_variants(panel)
    for shown in (variants, variants[17].effects(), ms.migration_indices(panel)):
        assert "<table>" in shown._repr_html_()


def test_other_packages_tables(models, canada):
    from maketables import ETable
    from stargazer.stargazer import Stargazer

    models = [
        *models,
        ms.LogLinearFlows.from_formula("migrants ~ origin + np.log(distance)", canada).fit(),
    ]
    for text in (
        summary_col(models, float_format="%.3f").as_text(),
        Stargazer(models).render_latex(),
        ETable(models).make(type="tex"),
    ):
        for model in models:
            assert f"{-model.params['np.log(distance)']:.3f}" in text


def test_notes_keep_their_keys(models):
    table = models[1].summary()
    table.notes = Note("source", "Source: census.")
    assert [key_of(note) for note in table.notes] == ["source"]
    table.notes = [*table.notes, Note("empty", ""), "Mine."]
    for own in (table, copy.deepcopy(table), pickle.loads(pickle.dumps(table))):
        assert own.notes == ["Source: census.", "Mine."]
        assert [key_of(note) for note in own.notes] == ["source", None]
        assert own.as_text().endswith("Source: census.\nMine.")
