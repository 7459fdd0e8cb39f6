"""Inputs that must never turn into a wrong number, or into an obscure error."""

import datetime
import gzip
import io
import json
import struct
import subprocess
import sys
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from dateutil import tz

import migstats as ms
from migstats.cli import main

HEAD = ["origin", "destination", "flow"]
PAIRS = [["A", "B"], ["B", "A"], ["A", "C"], ["C", "A"]]


def xlsx(last, label="C"):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [HEAD, ["A", "B", 1], ["B", "A", 2], ["A", "C", None], [label, "A", last]]:
        book.active.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def edited(raw, change):
    with zipfile.ZipFile(io.BytesIO(raw)) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return out.getvalue()


def ods(last):
    pytest.importorskip("odf")
    frame = pd.DataFrame([[*p, x] for p, x in zip(PAIRS, [1, 2, 3, 4], strict=True)], columns=HEAD)
    frame.to_excel(stream := io.BytesIO(), engine="odf", index=False)
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    number = '<table:table-cell office:value-type="float" office:value="{}"/>'
    ends = [text.format("flow"), number.format(1), number.format(2), "", last]
    rows = "".join(
        f"<table:table-row>{''.join(map(text.format, pair))}{end}</table:table-row>"
        for pair, end in zip([HEAD[:2], *PAIRS], ends, strict=True)
    ).encode()

    def change(name, x):
        if name != "content.xml":
            return x
        return x[: x.index(b"<table:table-row")] + rows + x[x.index(b"</table:table>") :]

    return edited(stream.getvalue(), change)


def xls(error):
    xlwt = pytest.importorskip("xlwt")
    sheet = (book := xlwt.Workbook()).add_sheet("flows")
    for k, row in enumerate([HEAD, ["A", "B", 1], ["B", "A", 2], *PAIRS[2:]]):
        for column, value in enumerate(row):
            sheet.write(k, column, value)
    if error == "cell":
        sheet.row(4).set_cell_error(2, "#REF!")
    else:
        sheet.write(4, 2, xlwt.Formula("1/0"))
    book.save(stream := io.BytesIO())
    empty, failed = (struct.pack("<BxBxxxH", *x, 0xFFFF) for x in [(3, 0), (2, 7)])
    return stream.getvalue().replace(empty, failed if error == "formula" else empty)


@pytest.mark.parametrize(
    ("make", "text"),
    [
        *[(lambda x=x: xlsx(x), x) for x in ("#N/A", "#REF!", "#DIV/0!", "#NAME?")],
        (lambda: xlsx("=1+2"), "#UNCALCULATED"),
        (
            lambda: edited(
                xlsx("=1+2"),
                lambda _, x: (
                    x.replace(b"</f>", b"</f><v>0</v>")
                    .replace(b"<v />", b"")
                    .replace(b"<v></v>", b"")
                    .replace(b"<v/>", b"")
                ),
            ),
            "#UNCALCULATED",
        ),
        (lambda: ods('<table:table-cell table:formula="of:=1+2"/>'), "#UNCALCULATED"),
        (
            lambda: ods(
                '<table:table-cell table:formula="of:=1/0" office:value-type="float" '
                'office:value="0"><text:p>#DIV/0!</text:p></table:table-cell>'
            ),
            "#DIV/0!",
        ),
        (lambda: xls("cell"), "#REF!"),
        (lambda: xls("formula"), "#DIV/0!"),
        (lambda: xls(None), "#UNCALCULATED"),
    ],
)
def test_a_cell_in_error_is_unknown_and_a_blank_is_zero(make, text):
    raw = make()
    with pytest.warns(ms.DataWarning, match="row 5, column C") as told:
        flows = ms.read_flows(io.BytesIO(raw), zero="")
    np.testing.assert_array_equal(flows.flow, [1, 2, 0, np.nan])
    assert f"missing={[text]}" in str(told[0].message)
    with warnings.catch_warnings(action="error"):
        assert ms.read_flows(io.BytesIO(raw), zero="", missing=[text]).flow.isna().sum() == 1


def test_a_label_in_error_does_not_take_the_one_above():
    with pytest.raises(ValueError, match="row 5.*'#REF!' for a label"):
        ms.read_flows(io.BytesIO(xlsx(4, label="#REF!")))


def table(zone, page):
    return io.BytesIO(f"origin,destination,flow\nA,B,1\nB,A,2\nA,{zone},3\n".encode(page))


@pytest.mark.parametrize(
    ("zone", "page"),
    [
        (x, "cp1250")
        for x in [
            "Győr",
            "Iaşi",
            "Bacău",
            "Přerov",
            "Poznań",
            "Gdańsk",
            "Wrocław",
            "Dębica",
            "Poreč",
            "Bihać",
            "Lučenec",
            "Elbląg",
        ]
    ]
    + [(x, "cp1257") for x in ["Rīga", "Cēsis", "Liepāja", "Klaipėda", "Trakų", "Alūksne"]],
)
def test_other_code_pages_are_warned_of(zone, page):
    with pytest.warns(ms.DataWarning, match="encoding="):
        ms.read_flows(table(zone, page))
    assert zone in set(ms.read_flows(table(zone, page), encoding=page).destination)


@pytest.mark.parametrize(
    "zone",
    ["Québec", "São Paulo", "A Coruña", "Genève", "Tromsø", "Île-de-France", "Köln", "Sjælland"],
)
def test_western_text_is_not(zone):
    with warnings.catch_warnings(action="error"):
        assert zone in set(ms.read_flows(table(zone, "cp1252")).destination)


def test_overlapping_parts_count_once():
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    box = shapely.box
    for kind in (shapely.MultiPolygon, shapely.GeometryCollection):
        parts = [box(0, 45, 0.7, 46), box(0.3, 45, 1, 46), box(0.1, 45.2, 0.2, 45.8)]
        frame = geopandas.GeoDataFrame(geometry=[kind(parts), box(1, 45, 2, 46)], crs=4326)
        row = ms.zone_geometry(frame).iloc[0]
        assert row.area_origin == pytest.approx(row.area_destination, rel=1e-5)


@pytest.fixture(scope="module")
def fitted():
    data = ms.datasets.canada_1971.load_pandas().data
    return ms.GravityModel.from_formula("migrants ~ distance", data).fit()


@pytest.mark.parametrize(
    "zone",
    [
        "dateutil/Europe/Paris",
        tz.tzutc(),
        tz.tzoffset(None, 3600),
        datetime.timezone(datetime.timedelta(hours=2), "Home"),
    ],
)
def test_any_time_zone_is_saved(zone):
    data = ms.datasets.canada_simulated.load_pandas().data.query("year > 1980")
    try:
        data = data.assign(year=pd.to_datetime(data.year.astype(str)).dt.tz_localize(zone))
    except AttributeError:
        pytest.skip("This pandas cannot use dateutil's zone files.")
    fit = ms.LogLinearFlows.from_formula("migrants ~ origin + year", data, time="year").fit()
    fit.save(stream := io.BytesIO())
    pd.testing.assert_series_equal(ms.load(stream).params, fit.params)


def test_a_read_only_file_is_kept(fitted, tmp_path):
    (path := tmp_path / "fit.zip").write_text("mine")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        fitted.save(path)
    assert path.read_text() == "mine"
    path.chmod(0o644)
    fitted.save(path)
    assert ms.load(path).params.equals(fitted.params)


def test_damage_is_refused_or_harmless(fitted):
    fitted.save(stream := io.BytesIO())
    raw, rng = stream.getvalue(), np.random.default_rng(0)

    def flipped(content):
        content = bytearray(content)
        content[rng.integers(len(content))] ^= 1 << rng.integers(8)
        return bytes(content)

    members, refused = zipfile.ZipFile(stream).namelist(), 0
    for k in range(400):
        chosen = "migstats.json" if k % 4 == 1 else rng.choice(members)
        copy = (
            edited(raw, lambda name, x, chosen=chosen: flipped(x) if name == chosen else x)
            if k % 2
            else flipped(raw)
        )
        try:
            assert ms.load(io.BytesIO(copy)).params.equals(fitted.params)
        except ValueError as error:
            assert "damaged" in str(error)
            refused += 1
    assert refused > 250


def test_a_fault_in_restoring_a_file_without_a_digest_is_damage(fitted):
    def change(name, content):
        if name != "migstats.json":
            return content
        return json.dumps({"format_version": 1, "kind": json.loads(content)["kind"], "state": 3})

    fitted.save(stream := io.BytesIO())
    with pytest.raises(ValueError, match="damaged"):
        ms.load(io.BytesIO(edited(stream.getvalue(), change)))


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
@pytest.mark.parametrize("copies", [40, 700])
def test_a_large_gzip_is_refused_within_the_memory(tmp_path, copies):
    (path := tmp_path / "flows.gz").write_bytes(gzip.compress(b"A,B,12\n" * 10**6) * copies)
    program = (
        "import resource, sys, migstats; resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2); "
        "migstats.read_flows(sys.argv[1])"
    )
    said = subprocess.run([sys.executable, "-c", program, path], capture_output=True, text=True)
    assert "LimitError" in said.stderr and "Split" in said.stderr


@pytest.mark.parametrize("name", ["time=2020/a.csv", "my  sep= zero='x'.csv"])
def test_a_path_is_not_rewritten(name, capsys):
    assert main(["read", name]) == 1
    assert name in capsys.readouterr().err


def test_a_cell_is_not_rewritten_and_the_advice_works(tmp_path, capsys):
    (path := tmp_path / "a.csv").write_text("origin,destination,flow\nA,B,1\nB,A,see time= it's\n")
    assert main(["read", str(path)]) == 1
    said = capsys.readouterr().err
    assert "see time= it's" in said and "--missing" in said
    assert main(["read", str(path), "--missing", "see time= it's"]) == 0


def test_columns_of_one_name_are_chosen_by_position(tmp_path, capsys):
    (path := tmp_path / "a.csv").write_text("origin,destination,n,n\nA,B,1,10\nB,A,2,20\n")
    assert main(["read", str(path), "--flow", "n"]) == 1
    assert "--flow a position" in capsys.readouterr().err
    assert main(["read", str(path), "--flow", "3"]) == 0
    assert "total 30" in capsys.readouterr().out


@pytest.mark.parametrize("suffix", ["xlsx", "PARQUET", "csv.gz"])
def test_csv_is_not_written_under_another_name(tmp_path, suffix):
    assert main(["read", "--example", "-o", str(tmp_path / f"long.{suffix}")]) == 1
    assert not list(tmp_path.iterdir())
