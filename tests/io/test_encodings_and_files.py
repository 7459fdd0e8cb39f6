import gzip
import io

import openpyxl
import pandas as pd
import pytest

import migstats as ms


def table(names=("Québec", "Île-de-France", "Zürich")):
    rows = [(a, b) for a in names for b in names if a != b]
    frame = pd.DataFrame(rows, columns=["origin", "destination"])
    return frame.assign(flow=[1.234 + 500.5 * k for k in range(len(rows))])


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


WRITERS = {
    "a.csv": lambda frame, path: frame.to_csv(path, index=False, encoding="utf-8-sig"),
    "b.csv": lambda frame, path: frame.to_csv(
        path, index=False, sep=";", decimal=",", encoding="cp1252"
    ),
    "c.xls": lambda frame, path: frame.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "d.txt": lambda frame, path: frame.to_csv(
        path, index=False, sep="|", encoding="utf-16-be", lineterminator="\r"
    ),
    "e.txt": lambda frame, path: frame.to_csv(path, index=False, sep=" "),
    "f.csv.gz": lambda frame, path: frame.to_csv(path, index=False),
    "g.xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "h.ods": lambda frame, path: frame.to_excel(path, index=False),
    "i.parquet": lambda frame, path: frame.set_index("origin").to_parquet(path),
    "j.dta": lambda frame, path: frame.to_stata(path, write_index=False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats(name, tmp_path):
    WRITERS[name](table(), tmp_path / name)
    assert_same(ms.read_flows(tmp_path / name), table())


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp949", ["서울특별시", "부산광역시", "경기도"]),
        ("cp932", ["東京都", "大阪府", "北海道"]),
        ("gb18030", ["北京市", "上海市", "浙江省", "新疆"]),
        ("cp950", ["臺北市", "高雄市", "新北市"]),
        ("cp1251", ["Москва", "Санкт-Петербург", "Татарстан"]),
        ("cp1250", ["Łódzkie", "Śląskie", "Małopolskie"]),
    ],
)
def test_code_pages_are_guessed_aloud(encoding, names):
    raw = table(names).to_csv(index=False).encode(encoding)
    with pytest.warns(ms.DataWarning, match="encoding="):
        assert_same(ms.read_flows(io.BytesIO(raw)), table(names))
    assert_same(ms.read_flows(io.BytesIO(raw), encoding=encoding), table(names))


def test_a_stray_byte_does_not_change_the_encoding():
    raw = table().to_csv(index=False).encode().replace(b"Qu", b"Q\xe9", 1)
    with pytest.raises(ValueError, match="Line 2 is not utf-8"):
        ms.read_flows(io.BytesIO(raw))


def test_a_file_of_many_blocks_keeps_its_text(monkeypatch):
    monkeypatch.setattr("migstats.io.formats.text._BLOCK_CELLS", 900)
    monkeypatch.setattr("migstats.io.sheet._MANY_VALUES", 50)
    monkeypatch.setattr("migstats.io.sheet._CHUNK_CELLS", 50)
    expected = table([f"{k:03}" for k in range(30)]).assign(
        km=lambda d: d["flow"].where(d.index != 400)
    )
    assert_same(ms.read_flows(io.StringIO(expected.to_csv(index=False))), expected)


def test_sheets_and_typed_numbers(tmp_path):
    matrix = pd.DataFrame([[0, 1.234], [5.678, 0]], pd.Index(["01", "02"], name="from"), [1, 2])
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Notes": ["None"]}).to_excel(book, sheet_name="Notes")
        matrix.to_excel(book, sheet_name="2019")
        table().to_excel(book, sheet_name="2020", index=False)
    with pytest.raises(ValueError, match="sheet= from '2019', '2020'"):
        ms.read_flows(path)
    assert ms.read_flows(path, sheet=2019).iloc[1].tolist() == ["01", "02", 1.234]
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(ValueError, match="damaged"):
        ms.read_flows(path)


def test_limits(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(path := tmp_path / "stray.xlsx")
    with pytest.raises(ValueError, match="stray, distant cell"):
        ms.read_flows(path)
    text = table().to_csv().encode() * 100
    for limit, source in [
        ("workbook_bytes", path),
        ("table_cells", io.BytesIO(text)),
        ("file_bytes", io.BytesIO(gzip.compress(text))),
    ]:
        monkeypatch.setattr(ms.limits, limit, 1000)
        with pytest.raises(ValueError, match=f"limits.{limit}"):
            ms.read_flows(source)


def test_an_id_taken_for_a_zone_is_refused():
    data = pd.DataFrame({"origin": range(20_000), "destination": range(1, 20_001), "flow": 1})
    with pytest.raises(ValueError, match="ID column"):
        ms.compare_variants(data)


def by_pair(frame):
    return frame.set_index([c for c in ("time", "origin", "destination") if c in frame])["flow"]


def test_statistics_canada(real_file):
    frame = ms.read_flows(real_file("raw/statcan_1710002201.csv"))
    assert frame[["origin", "destination", "time"]].nunique().tolist() == [13, 13, 5]
    year = by_pair(frame)["2013/2014"].unstack()
    assert year.loc["Ontario", "Newfoundland and Labrador"] == 2272
    north = ["Yukon", "Northwest Territories", "Nunavut"]
    assert year.drop(index=north, columns=north).sum().sum() == 266_738


def test_us_census(real_file):
    with (
        pytest.warns(ms.DataWarning, match="Foreign Country"),
        pytest.warns(ms.DataWarning, match="Only the figures say that 'United States2'"),
    ):
        flows = by_pair(ms.read_flows(real_file("raw/us_census_2019.xls"))).unstack()
    assert flows.drop(index="Puerto Rico", columns="Puerto Rico").sum().sum() == 7_398_337
    assert (flows.loc["California", "Texas"], flows.loc["Texas", "California"]) == (82_235, 37_063)


def test_ons(real_file):
    flows = by_pair(ms.read_flows(real_file("raw/ons_2018.xlsx"), sheet="IM2018-T7a"))
    assert (len(flows), flows.sum(), flows["Middlesbrough", "Hartlepool"]) == (
        341**2,
        3_375_856,
        139,
    )


def test_kosis(real_file):
    with pytest.warns(ms.DataWarning, match="zero="):
        flows = by_pair(ms.read_flows(real_file("raw/kosis_annual.xlsx")))
    assert (len(flows), flows[2020].sum()) == (17 * 17 * 51, 7_735_491)
    assert flows[2020, "11 Seoul", "26 Busan"] == 13_209
