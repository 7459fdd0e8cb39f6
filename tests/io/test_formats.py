"""Archives, Eurostat, SDMX and PC-Axis; the files beside the flows; and the flags for them."""

import gzip
import io
import itertools
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

import migstats as ms
from migstats import cli
from migstats.io import companions
from migstats.io.account import Account
from migstats.io.companions import Companion
from migstats.io.formats import text

FLOWS = {("Ax", "Bo"): 12, ("Ax", "Cu"): 5, ("Bo", "Ax"): 7, ("Bo", "Cu"): 31, ("Cu", "Ax"): 2}
LONG = "origin,destination,flow\n" + "".join(f"{a},{b},{x}\n" for (a, b), x in FLOWS.items())
ZONES = pd.Index(["Ax", "Bo", "Cu"])


def moves(frame):
    return frame.dropna(subset="flow").set_index(["origin", "destination"])["flow"].to_dict()


def zipped(files):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return io.BytesIO(out.getvalue())


@pytest.fixture
def write(tmp_path):
    def written(content, name="file.csv"):
        (path := tmp_path / name).write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return path

    return written


def test_the_one_table_of_an_archive_is_found():
    others = {"__MACOSX/._a.csv": "\0", "a_MetaData.csv": '"', "a.pdf": "%PDF", "b.txt": "Hello\n"}
    assert moves(ms.read_flows(zipped({"data/a.csv": LONG, **others}))) == FLOWS
    assert moves(ms.read_flows(zipped({"a.csv.gz": gzip.compress(LONG.encode())}))) == FLOWS


def test_several_tables_of_an_archive_are_chosen_as_sheets():
    pd.read_csv(io.StringIO(LONG)).to_excel(book := io.BytesIO(), sheet_name="S", index=False)
    files = {"x/a.csv": LONG.replace("12", "13"), "b.xlsx": book.getvalue()}
    with pytest.raises(ValueError, match=r"sheet= from 'x/a\.csv'.*'b\.xlsx/S'"):
        ms.read_flows(zipped(files))
    for sheet, first in (("a.csv", 13), (0, 13), ("b.xlsx", 12), ("b.xlsx/S", 12)):
        assert moves(ms.read_flows(zipped(files), sheet=sheet))["Ax", "Bo"] == first


def test_archives_keep_to_the_limits(monkeypatch):
    with pytest.raises(ValueError, match="within an archive"):
        ms.read_flows(zipped({"a.zip": zipped({"a.csv": LONG}).read()}))
    monkeypatch.setattr(ms.limits, "file_bytes", 5000)
    for files in ({"a.csv": LONG * 100}, {"a.csv": LONG * 50, "b.csv": LONG * 50}):
        with pytest.raises(ValueError, match="file_bytes"):
            ms.read_flows(zipped(files))


PACKED = "freq,partner,geo\\TIME_PERIOD\t2020 \t2021 \n" + "".join(
    f"A,{a},{b}\t{x} bde\t{': c' if x == 5 else f'{x}.125 '}\n" for (a, b), x in FLOWS.items()
)


def test_packed_keys_flags_and_colons(write):
    frame = ms.read_flows(write(PACKED, "estat_migr_imm5prv.tsv"))
    assert moves(frame[frame["time"] == 2020]) == FLOWS
    assert moves(frame[frame["time"] == 2021]) == {k: x + 0.125 for k, x in FLOWS.items() if x != 5}
    frame = ms.read_flows(write("A title\n" + PACKED, "migr_emi3nxt.tsv"))
    assert moves(frame[frame["time"] == 2020]) == {k[::-1]: x for k, x in FLOWS.items()}
    with pytest.warns(ms.DataWarning, match="For emigration, give origin='geo'"):
        ms.read_flows(write(PACKED))
    with pytest.raises(ValueError, match="'A,Bo' in row 4"):
        ms.read_flows(write(PACKED.replace("A,Bo,Ax", "A,Bo")))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "DATAFLOW,partner,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG",
            "ESTAT:MIGR_EMI3(1.0),{b},{a},2020,{x},p",
        ),
        (
            "DATAFLOW,COUNTERPART_AREA: Other,REF_AREA: Area,TIME_PERIOD: Time,OBS_VALUE",
            "X:INFLOW,{a},{b},2020,{x}",
        ),
        (
            "STRUCTURE,STRUCTURE_ID,STRUCTURE_NAME,partner,Partner,geo,Reporter,TIME_PERIOD,Time,"
            "OBS_VALUE,Observation value",
            "dataflow,X:Y,Immigration,{a[0]}1,{a},{b[0]}1,{b},2020,,{x},",
        ),
    ],
)
def test_sdmx(header, row, write):
    rows = [row.format(a=a, b=b, x=x) for (a, b), x in FLOWS.items()]
    frame = ms.read_flows(write("\n".join([header, *rows])))
    assert moves(frame) == FLOWS
    assert set(frame["time"]) == {2020}


@pytest.mark.parametrize("seed", range(8))
def test_pcaxis_cubes_are_read_whole(seed, write):
    rng = np.random.default_rng(seed)
    zones = ["Łódź", "Ax; upper", "Bo, lower"]
    axes = {"origin": zones, "destination": zones, "sex": ["M", "F"], "rok": ["2020", "2021"]}
    order, cut = [*map(str, rng.permutation(list(axes)))], rng.integers(1, 4)
    cells = list(itertools.product(*(axes[x] for x in order)))
    figures = rng.integers(1000, 9999, len(cells)) / 1000

    def listed(texts):
        return ",\n".join(f'"{x[:2]}"\n"{x[2:]}"' for x in texts)

    lines = ['CODEPAGE="iso-8859-2"', 'NOTE="DATA=; none"', 'TIMEVAL("rok")=TLIST(A1)']
    lines += [f"STUB={listed(order[:cut])}", f"HEADING={listed(order[cut:])}"]
    lines += [f'VALUES("{x}")={listed(labels)}' for x, labels in axes.items()]
    data = [f"{x:.3f}" for x in figures]
    if seed % 2:
        lines += [f'KEYS("{x}")=VALUES' for x in order[:cut]]
        step = int(np.prod([len(axes[x]) for x in order[cut:]]))
        for k in range(0, len(cells), step):
            data[k] = "\n" + "".join(f'"{x}",' for x in cells[k][:cut]) + data[k]
    content = ";\n".join([*lines, f"DATA={' '.join(data)};"])
    frame = ms.read_flows(write(content.encode("iso-8859-2")))
    frame["rok"] = frame["time"].astype(str)
    assert frame.set_index(order)["flow"].to_dict() == dict(zip(cells, figures, strict=True))


def test_pcaxis_marks_languages_and_damage(write):
    content = (
        'CHARSET="ANSI";STUB="Tulo";STUB[en]="Area of arrival";HEADING="Lahto";'
        'HEADING[en]="Area of departure";VALUES("Tulo")="Ax","Bo";VALUES("Lahto")="Ax","Bo";'
        'DATA=".." 7\n12 "-";'
    )
    assert moves(ms.read_flows(write(content))) == {
        ("Bo", "Ax"): 7,
        ("Ax", "Bo"): 12,
        ("Bo", "Bo"): 0,
    }
    assert moves(ms.read_flows(write(content.encode("utf-16"))))["Ax", "Bo"] == 12
    with pytest.raises(ValueError, match="has 3 cells"):
        ms.read_flows(write(content.replace("12 ", "")))


@pytest.mark.parametrize(("end", "within"), [("\n", ","), ("\r\n", ","), ("\n", "\n")])
def test_long_files_are_split_as_short_ones_are(end, within, monkeypatch):
    rows = [
        f'0{k % 7}, "a{within}{k % 3}",{k}.5,{"NA" if k % 5 else ""}' if k % 97 else ""
        for k in range(400)
    ]
    raw = end.join(rows).encode()
    short = text.read_text(raw, ",", None, Account())
    monkeypatch.setattr(text, "_LONG", 4)
    monkeypatch.setattr(text, "_BLOCK_BYTES", 500)
    long = text.read_text(raw, ",", None, Account())
    assert (long.values[long.codes] == short.values[short.codes]).all()
    assert (long.lines == short.lines).all()
    many = np.random.default_rng(0).geometric(0.1, 120_000)
    for ours, theirs in zip(long.factorize(many), pd.factorize(many), strict=True):
        assert (ours == theirs).all()


PEOPLE = "zone,population\nAx,52.000\nBo,61.500\nCu,47.250\n"
KM = "origin,destination,distance\nAx,Bo,12.5\nAx,Cu,8\nBo,Cu,4\n"


def test_each_companion_has_its_own_decimal_mark(write):
    for how in ({"usual": ","}, {"usual": ".", "decimal": ","}):
        people = companions.read_population(write(PEOPLE), ZONES, Companion("population", **how))
        assert people["Ax"] == 52_000
    assert companions.read_distances(write(KM), Companion("distances", ","))["distance"][0] == 12.5


@pytest.mark.parametrize(
    ("role", "content", "cause"),
    [
        ("population", PEOPLE, "--population-decimal for this file"),
        ("population", "zone,pop\nAx,about 5\nBo,6\nCu,7\n", "'about 5' in row 2, column B"),
        (
            "distances",
            KM.replace("8", "far"),
            "'far' in row 3, column C is not a number. Correct it.\n",
        ),
        (
            "distances",
            (KM + "é" * 9).encode() + b"\xff",
            "not utf-8 text. Give --distances-encoding",
        ),
    ],
)
def test_companions_pass_on_their_causes(role, content, cause, write, tmp_path, capsys):
    files = [write(LONG, "flows.csv"), f"--{role}", write(content), "-o", tmp_path / "r.html"]
    assert cli.main(["report", *map(str, files)]) == 1
    assert cause in capsys.readouterr().err


def test_companions_pass_on_their_warnings(write):
    path = write((KM + "Cu,Москва,9\nBo,Новгород,3\n").encode("cp1251"))
    with pytest.warns(ms.DataWarning, match="give distances_encoding="):
        companions.read_distances(path, Companion("distances"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        frame = companions.read_distances(path, Companion("distances", encoding="cp1251"))
    assert "Москва" in set(frame["destination"])
    assert not any("encoding" in str(x.message) for x in caught)


def test_flags_become_arguments(monkeypatch, capsys):
    def refuse(path, **settings):
        assert settings == {
            "origin": [0, "b"], "destination": 2, "skip": [4, 7, 8], "count": True,
            "where": {"sex": ["F", "a=b"]},
        }  # fmt: skip
        raise ms.InputError("Give count=True, where={'sex': 'F'}, skip=[3] or origin=[0, 'b'].")

    monkeypatch.setattr(cli, "read_flows", refuse)
    flags = (
        "--origin 0 --origin b --destination 2 --skip 4,7-8 --count --where sex=F --where sex=a=b"
    )
    assert cli.main(["read", "x.csv", *flags.split()]) == 1
    expected = "Give --count, --where 'sex'='F', --skip 3-3 or --origin 0 --origin 'b'."
    assert expected in capsys.readouterr().err


def test_named_ends_overrule_the_guess(write):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        frame = ms.read_flows(write(PACKED), origin="geo", destination="partner")
    assert moves(frame[frame["time"] == 2020]) == {k[::-1]: x for k, x in FLOWS.items()}
