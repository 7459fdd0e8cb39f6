import html
import json
import re

import geopandas as gpd
import pytest
from shapely import box

import migstats as ms
from migstats.cli import main

pytestmark = pytest.mark.filterwarnings("default::migstats.MigstatsWarning")
SIMULATED = ms.datasets.canada_simulated.load_pandas()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, panel):
    monkeypatch.chdir(tmp_path)
    panel.to_csv("flows.csv", index=False)
    return tmp_path


def headings(page):
    return re.findall(r"<h2[^>]*>(.*?)</h2>", page)


def test_variants_of_a_file(panel, capsys):
    panel.replace("Alberta", "NA").to_csv("flows.csv", index=False)
    assert main(["variants", "flows.csv"]) == 0
    output = capsys.readouterr().out
    evidence, table = output.split("Hierarchical log-linear")
    assert "Robust tests" in evidence and "Held-out deviance" in evidence
    assert next(line for line in table.splitlines() if "ij,it,jt" in line).split()[4] == "284"
    assert "Read 450 rows for 10 zones in 5 periods" in output


def test_the_example_report(folder):
    assert main(["report", "--example"]) == 0
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert headings(page) == [
        "Findings",
        "Gains, losses and flows",
        "Log-linear models",
        "Push, pull and affinity",
        "Gravity models",
        "Laws of spatial interaction",
        "Outlook",
        "What was left out",
        "Appendix",
    ]
    assert "Simulated" in page and 'caution">' not in page
    assert all(
        link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="(.{5})', page)
    )


def test_one_period_with_populations_and_a_map(panel, folder):
    name = {"Alberta": "<script>R&D $x$"}
    flows = panel.query("year == 1961").replace(name)
    flows.pivot(index="origin", columns="destination", values="migrants").to_csv("matrix.csv")
    people = SIMULATED.population.rename(name)[1961]
    people.rename("population").to_csv("people.csv", sep=";")
    squares = [box(k % 4, k // 4, k % 4 + 1, k // 4 + 1) for k in range(10)]
    zones = gpd.GeoDataFrame({"n": range(10), "name": people.index}, geometry=squares, crs=4326)
    (folder / "map.json").write_text(json.dumps(zones.__geo_interface__))
    assert (
        main(["report", "matrix.csv", "--population", "people.csv", "--boundaries", "map.json"])
        == 0
    )
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "four variants" in page and "Residuals by zone" in page and "The figure" not in page
    assert "<script>" not in page and html.escape(name["Alberta"]) in page
    assert f"{ms.compare_variants(flows.drop(columns='year'))[8].deviance:,.0f}" in page


@pytest.mark.usefixtures("no_drawing")
def test_files_of_populations_and_distances(panel):
    def cells(population, distances):
        path = ms.write_report(panel, population=population, distances=distances)
        return re.findall("<td.*", path.read_text(encoding="utf-8"))

    people = SIMULATED.population
    miles = ms.datasets.ledent_1983.load_pandas().road_miles
    miles = ((miles + miles.T) / 2).rename_axis(index=None, columns=None)
    people.to_csv("people.csv")
    miles.to_csv("miles.csv")
    people.stack().rename("pop").to_csv("long_people.csv")
    miles.stack().rename_axis(["from", "to"]).rename("km").to_csv("long_miles.csv")
    from_frames = cells(people, miles)
    assert from_frames != []
    assert cells("people.csv", "miles.csv") == from_frames
    assert cells("long_people.csv", "long_miles.csv") == from_frames


@pytest.mark.usefixtures("no_drawing")
def test_frames_of_other_shapes_and_types(canada, folder):
    numbers = {zone: k for k, zone in enumerate(canada["origin"].unique(), 1)}
    data = canada.assign(**{end: canada[end].map(numbers) for end in ("origin", "destination")})
    data.pivot(index="origin", columns="destination", values="distance").to_csv("miles.csv")
    matrix = data.pivot(index="origin", columns="destination", values="migrants")
    people = data[["origin", "pop_origin"]].drop_duplicates(ignore_index=True)
    partial = data[data["origin"] != 1].astype({"origin": "category", "destination": "category"})
    for flows, inputs in (
        (matrix, {"population": people, "distances": "miles.csv"}),
        (partial, {}),
    ):
        page = ms.write_report(flows, **inputs).read_text(encoding="utf-8")
        assert "Spatial models of the flows" in page and "Projection of the population" in page


def test_an_unknown_cell_of_a_matrix_stays_unknown(canada):
    matrix = canada.pivot(index="origin", columns="destination", values="migrants")
    matrix.iloc[0, 1] = None
    page = ms.write_report(matrix).read_text(encoding="utf-8")
    assert "unknown in 1 cell" in page
    assert "<figure>" in page and "The figure" not in page


def test_migrants_are_not_taken_for_distances(panel):
    panel.query("year == 1961").drop(columns="year").assign(km=50).to_csv("km.csv", index=False)
    with pytest.raises(ValueError, match="columns origin, destination and distance"):
        ms.write_report(panel, distances="km.csv")


def test_read_writes_the_long_table(panel, folder):
    panel.replace("Alberta", "=A1").to_csv("flows.csv", index=False)
    assert main(["read", "flows.csv", "-o", "long.csv"]) == 0
    text = (folder / "long.csv").read_text(encoding="utf-8-sig")
    assert text.startswith("origin,destination,time,flow") and "\n'=A1," in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "no file absent.csv"),
        (["silent.csv"], "--rows 'origin'"),
        (["flows.csv", "--flow", "people"], "no column 'people'"),
        (["flows.csv", "--population", "silent.csv"], "silent.csv: It lacks the zone"),
        (["flows.csv", "--distances", "absent.csv"], "no file"),
        (["flows.csv", "--boundaries", "silent.csv"], "not a map"),
        (["flows.csv", "-o", "flows.csv"], "one of the inputs"),
        (["flows.csv", "-o", "absent/report.html"], "folder"),
        (["flows.csv", "--distance-column", "km"], "no column 'km'"),
        (["flows.csv", "--population-column", "x", "--population", "silent.csv"], "not both"),
        (["rounds.csv"], "differ in 'round'.*--duplicates 'sum'"),
    ],
)
def test_a_mistake_is_one_line_and_spares_the_old_report(arguments, message, folder, capsys):
    (folder / "report.html").write_text("old")
    (folder / "silent.csv").write_text(",a,b\na,0,1\nb,2,0\n")
    (folder / "rounds.csv").write_text("from,to,round,flow\na,b,1,1\na,b,2,2\nb,a,2,3\n")
    assert main(["report", *arguments]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(message, line) and (folder / "report.html").read_text() == "old"
    assert len(list(folder.iterdir())) == 4
