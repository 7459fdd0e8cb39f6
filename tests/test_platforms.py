"""Narrow encodings, locked files and names that ignore case, as on Windows and macOS."""

import io
import os
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import pytest

import migstats as ms
from migstats.cli import main
from migstats.tables import Table
from migstats.tables.panel import Panel

FORMS = ("as_text", "as_markdown", "as_csv", "as_latex", "as_html")


@pytest.fixture
def table():
    rows = [["Pearson χ²", "12"], ["Łódź", "7"], ["Αθήνα", "3"]]
    return Table("Fit of λ", [Panel([["", "ρ ≥ 0"]], rows, "lr")], ["σ × 2"])


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "cp437", "cp932", "utf-8"])
def test_tables_print_on_any_output_and_are_saved_alike(encoding, table, tmp_path):
    exact = [getattr(table, form)() for form in FORMS]
    suffixes = (".txt", ".md", ".csv", ".tex", ".html")
    for suffix in suffixes:
        table.save(tmp_path / f"wide{suffix}")
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)):
        texts = [getattr(table, form)() for form in FORMS]
        print(table, repr(table), *texts)
        shown = str(table)
        for suffix in suffixes:
            table.save(tmp_path / f"narrow{suffix}")
    assert texts == exact == [f"{text}" for text in texts]
    for suffix in suffixes:
        wide, narrow = (tmp_path / f"{name}{suffix}" for name in ("wide", "narrow"))
        assert wide.read_bytes() == narrow.read_bytes()
    if encoding == "utf-8":
        assert shown == exact[0]
    if encoding == "ascii":
        assert "Fit of lambda" in shown and "Pearson chi2" in shown and r"\u0141\xf3d" in shown
        assert len({len(line) for line in shown.splitlines()[1:-1]}) == 1


@pytest.mark.parametrize(
    "command",
    ["read {0} -o {1}", "tabulate {0} -o {1}", "report --example --population {0} -o {1}"],
)
def test_an_input_under_another_name_is_not_overwritten(command, tmp_path, capsys, monkeypatch):
    if "tabulate" in command:
        pytest.importorskip("duckdb")
    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_text("origin,destination,flow\na,b,1\nb,a,2\n")
    os.link("a.csv", "b.csv")
    assert main(command.format("a.csv", "b.csv").split()) == 1
    assert "one of the inputs" in capsys.readouterr().err


def test_a_file_that_is_open_elsewhere(table, tmp_path, monkeypatch):
    def locked(self, target):
        raise PermissionError(13, "Access is denied")

    (path := tmp_path / "table.txt").write_text("earlier")
    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(PermissionError, match=r"table\.txt: it seems to be open.*Close it"):
        table.save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "earlier"


@pytest.mark.parametrize(
    "statement", ["import migstats.graphics", "from migstats.models.gravity import results"]
)
def test_no_import_overrides_a_scripts_filters(statement):
    script = (
        "import warnings; warnings.simplefilter('error', UserWarning); own = warnings.filters[:];"
        f"{statement}; assert warnings.filters[: len(own)] == own"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(ms.__file__).parents[1])
