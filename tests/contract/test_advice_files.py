"""Doing what an error about a file, a map or a table of zones advises succeeds."""

import gzip
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from advice import case, changed, follow, option

import migstats as ms

HEAD = "origin,destination,flow\n"
LONG = HEAD + "A,B,5\nB,A,7\nA,C,2\nC,A,4\nB,C,9\nC,B,3\n"
BODY = "A,0,5,2\nB,7,0,9\nC,4,3,0\n"
MATRIX = "origin,A,B,C\n" + BODY
FLOWS = pd.DataFrame({"origin": [*"ABACBC"], "destination": [*"BACACB"], "flow": range(3, 9)})
YEARS = pd.concat([FLOWS.assign(wave=1), FLOWS.assign(wave=2)], ignore_index=True)
ZONES = pd.DataFrame({"zone": [*"ABC"], "lat": [45.0, 46, 48], "lon": [3.0, 5, 4]})
PEOPLE = "zone,population\nA,500\nB,600\nC,700\n"
KM = "origin,destination,distance\nA,B,5\nA,C,8\nB,C,4\n"


def written(content, name="flows.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def read(content=LONG, name="flows.csv", **options):
    return ms.read_flows(written(content, name), **options)


def workbook(**options):
    pytest.importorskip("openpyxl")
    pytest.importorskip("python_calamine")
    with pd.ExcelWriter("flows.xlsx") as book:
        for title in ("one", "two"):
            FLOWS.to_excel(book, sheet_name=title, index=False)
    return ms.read_flows("flows.xlsx", **options)


def pairs(flows=FLOWS, zones=ZONES, **options):
    return ms.pair_table(flows, zones, **{"lat": "lat", "lon": "lon"} | options)


def fit(flows=FLOWS):
    return ms.LogLinearFlows.from_formula("flow ~ origin", flows).fit()


def report(flows=FLOWS, path="report.html", **options):
    pytest.importorskip("matplotlib")
    return ms.write_report(flows, path, progress=False, **options)


def report_with(argument, text, **options):
    return report(**{argument: written(text, "beside.csv")}, **options)


def shapes(crs=4326, zones="ABC", side=1):
    geopandas, shapely = map(pytest.importorskip, ["geopandas", "shapely"])
    boxes = [shapely.box(k * side, 0, (k + 1) * side, side) for k in range(len(zones))]
    return geopandas.GeoDataFrame({"zone": [*zones]}, geometry=boxes, crs=crs)


def measured(change=lambda map_: map_, tolerance=None, **options):
    return ms.zone_geometry(change(shapes(**options)), "zone", tolerance=tolerance)


def mapped(name):
    shapes().to_file("map.geojson")
    written(PEOPLE, "people.csv"), written("nothing", "text.geojson")
    return report(boundaries=name)


def reloaded(name):
    fit().save("fit.zip")
    written(LONG)
    return ms.load(name)


# fmt: off
READING = [
    *(case(phrase, read, wrong, LONG) for phrase, wrong in [
        ("It is empty", ""),
        ("no data under it", HEAD),
        ("Fill it", LONG + "D,,7\n"),
        ("NUL or control bytes", LONG + "\0\1\2"),
        ("Save it as CSV or xlsx", "<html><body></body></html>"),
        ("never closes", LONG + '"D,A,1\n'),
        ("Download it again", gzip.compress(LONG.encode())[:-12]),
        ("no figure for any flow", HEAD + "A,B,..\nB,A,..\n"),
        ("Write them all alike", HEAD + 'A,B,1.5\nB,A,"2,5"\n'),
    ]),
    case("Put quotes around", read, LONG + "A,D,1,200\n", LONG + 'A,D,"1200"\n'),
    case("Check its name", lambda name: (written(LONG), ms.read_flows(name)), "no", "flows.csv"),
    option("Give decimal=", partial(read, "origin\tdestination\tflow\nA\tB\t1.234\nB\tA\t2.345\n"),
           {}, {"decimal": "."}, {"decimal": ","}),
    option("missing= or zero=", partial(read, LONG + "A,D,few\n"), {}, {"missing": "few"},
           {"zero": "few"}),
    option("name it in missing=", partial(read, LONG + "A,D,-9\n"), {}, {"missing": "-9"},
           {"missing": [-9]}),
    option("Keep it in one", read, {"zero": "x", "missing": "x"}, {"zero": ()}),
    option("Give rows=", partial(read, ",A,B,C\n" + BODY), {}, {"rows": "origin"},
           {"rows": "destination"}),
    option("unmatched='keep'", partial(read, MATRIX.replace("C,4", "D,4")),
           {"rows": "origin"}, {"unmatched": "keep"}, {"unmatched": "drop"}),
    option("No table of flows", partial(read, "p,q,r\nA,X,1\nA,Y,2\n"), {},
           {"origin": "p", "destination": "q", "flow": "r"}),
    option("give skip=[8]", partial(read, LONG + "D,,7\n"), {}, {"skip": [8]}),
    case("no figures under", partial(read, rows="origin"), "p,q,r\nA,X,u\nB,Y,v\n", MATRIX),
    option("No flow is left", read, {"totals": [*"ABC"]}, {"totals": []}),
    option("Correct flow=", read, {"flow": "people"}, {"flow": "flow"}),
    option("a position", partial(read, "origin,destination,n,n\nA,B,1,2\nB,A,3,4\n"), {"flow": "n"},
           {"flow": 2}),
    option("Choose flow=", partial(read, "origin,destination,p,q\nA,B,1,2\nB,A,3,4\n"), {},
           {"flow": "p"}),
    option("different columns", read, {"origin": "origin", "destination": "origin"},
           {"destination": "destination"}),
    case("its own name", partial(read, rows="origin"), MATRIX + "\n" + MATRIX, MATRIX),
    option("Leave out sheet=", read, {"sheet": "one"}, {"sheet": None}),
    option("Try 'utf-8'", read, {"encoding": "klingon"}, {"encoding": "utf-8"}),
    option("Give encoding=", partial(read, LONG.replace("A", "É").encode("cp1252")),
           {"encoding": "utf-8"}, {"encoding": "cp1252"}),
    option("one character", read, {"sep": "comma"}, {"sep": ","}),
    option("totals= names", read, {"totals": ["All"]}, {"totals": []}),
    option("cannot be opened", read, {"content": b"PK\3\4 cut short", "name": "flows.xlsx"},
           {"content": LONG, "name": "flows.csv"}),
    option("Several sheets", workbook, {}, {"sheet": "two"}),
    option("has no sheet", workbook, {"sheet": "three"}, {"sheet": "one"}),
]
PAIRS = [
    option("same spelling and type", pairs, {"zones": ZONES[1:]}, {"zones": ZONES}),
    option("go in x= and y=", pairs, {"zones": changed(ZONES, "lat", 5e5)},
           {"lat": None, "lon": None, "x": "east", "y": "north",
            "zones": ZONES.eval("north = lat * 1e4\neast = lon * 1e4")}),
    option("give lat= and lon=", pairs, {"lon": None}, {"lon": "lon"}),
    option("not planar", pairs, {"lat": None, "lon": None, "x": "lon", "y": "lat"},
           {"lat": "lat", "lon": "lon", "x": None, "y": None}),
    option("A pair is repeated", partial(pairs, YEARS), {}, {"time": "wave"},
           {"duplicates": "sum"}),
    case("in the period of", lambda k: pairs(YEARS, pd.concat(
        [ZONES.assign(wave=1), ZONES.assign(wave=2)[k:]]), time="wave"), 1, 0),
    case("would be replaced", pairs, FLOWS.assign(distance=1), FLOWS),
    case("as a GeoDataFrame", measured, pd.DataFrame, lambda map_: map_),
    option("has no zone", measured, {"zones": ["A", "B", None]}, {"zones": "ABC"}),
    option("dissolve(by='zone')", measured, {"zones": "AAB"},
           {"change": lambda map_: map_.dissolve(by="zone")}),
    option("set_crs(4326)", measured, {"crs": None}, {"change": lambda map_: map_.set_crs(4326)}),
    option("two zones or more", measured, {"tolerance": -1}, {"tolerance": 0}),
    option("too wide", measured, {"tolerance": 1e7}, {"tolerance": 10}),
    case("has no polygon", measured,
         lambda map_: map_.set_geometry([*map_.geometry[:2], map_.geometry[2].centroid], crs=4326),
         lambda map_: map_[:2]),
    option("allow_override=True", measured, {"side": 5000},
           {"change": lambda map_: map_.set_crs(3857, allow_override=True)}),
]
WRITING = [
    case("Create it first", lambda name: fit().save(name), "absent/fit.zip", "fit.zip"),
    case("it is a folder", lambda name: (Path("a.zip").mkdir(exist_ok=True), fit().save(name)),
         "a.zip", "b.zip"),
    case("named like a table", lambda save: save(fit()), lambda r: r.save("a.csv"),
         lambda r: r.summary().save("a.csv"), lambda r: r.save("a.zip")),
    case("Cannot save the label", lambda kind: fit(FLOWS.assign(**{
        end: FLOWS[end].map(kind) for end in ("origin", "destination")})).save("a.zip"), Path, str),
    case("results.save(path)", reloaded, "flows.csv", "fit.zip"),
    case("save()", lambda use: use(fit()), lambda r: r.remove_data(), lambda r: r.save("a.zip")),
    case("Cannot tell the format", lambda name: fit().summary().save(name), "a.pdf", "a.tex"),
    case("it has data", lambda name: getattr(ms.datasets.austria.load_pandas(), name), "x", "data"),
    option("in .html", report, {"path": "report.pdf"}, {"path": "report.html"}),
    option("only for reading a file", lambda **k: (written(LONG), report(**k)), {"sep": ","},
           {"flows": "flows.csv"}),
    case("Write to another", lambda name: report(written(LONG, "a.html"), name), "a.html",
         "b.html"),
    option("duplicates='sum'", partial(report, YEARS), {}, {"duplicates": "sum"}),
    *(case(phrase, partial(report_with, "population"), wrong, PEOPLE) for phrase, wrong in [
        ("spelt as in the flows", PEOPLE.replace("C,", "D,")),
        ("is the population?", "zone,p,q\nA,1,2\nB,3,4\nC,5,6\n"),
        ("It repeats", PEOPLE + "A,400\n"),
        ("Keep one", "zone,2000,2001\nA,100,200\nB,300,400\nC,500,600\n"),
    ]),
    option("Give decimal=", partial(
        report_with, "population", "zone\tpopulation\nA\t1.500\nB\t1.600\nC\t1.700\n"),
        {}, {"decimal": ","}),
    case("no positive distance", partial(report_with, "distances"), KM.replace("4", "0"), KM),
    option("Give decimal='.'", partial(
        report_with, "distances", KM.replace(",", "\t").replace("5", "5.125")), {},
        {"decimal": "."}),
    case("in its corner", partial(report_with, "distances"), ",A,B,C\n" + BODY, MATRIX),
    case("There is no file", mapped, "absent.geojson", "map.geojson"),
    case("is not a map", mapped, "text.geojson", "map.geojson"),
    case("Give GeoJSON", mapped, "people.csv", "map.geojson"),
    case("Add one that does", lambda z: report(boundaries=shapes(zones=z)), "XYZ", "ABC"),
]
# fmt: on


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("advice", READING + PAIRS + WRITING)
def test_following_the_advice_succeeds(advice):
    follow(advice)


def test_the_limit_on_files_can_be_raised(monkeypatch):
    def within(size):
        monkeypatch.setattr(ms.limits, "file_bytes", size)
        assert np.sum(read()["flow"]) == 30

    follow(("raise migstats.limits.file_bytes", within, 10, [1000]))
