"""Each sample is the same three-zone table, so a transposed or shifted reading fails."""

import io
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import migstats as ms

FLOWS = {"AB": 12, "AC": 34, "BA": 56, "BC": 78, "CA": 91, "CB": 23}
NAMES = {"Alby": "A", "Bern": "B", "Cork": "C"}
MATRIX = "Alby,Bern,Cork\nAlby,,12,34\nBern,56,,78\nCork,91,23,\n"
TRANSPOSED = "Alby,Bern,Cork\nAlby,-,56,91\nBern,12,-,23\nCork,34,78,-\n"
PAIRS = "Alby,Bern,12\nAlby,Cork,34\nBern,Alby,56\nBern,Cork,78\nCork,Alby,91\nCork,Bern,23\n"


def read(text, **options):
    return ms.read_flows(io.StringIO(text), **options)


def moves(frame, names=NAMES):
    frame = frame[frame["origin"] != frame["destination"]]
    pairs = frame["origin"].map(names) + frame["destination"].map(names)
    assert pairs.is_unique
    return dict(zip(pairs, frame["flow"], strict=True))


SINGLE = {
    "long": "origin,destination,flow\n" + PAIRS,
    "french": "Région de résidence antérieure,Région de résidence actuelle,Effectif\n" + PAIRS,
    "spanish": "Provincia de procedencia,Provincia de destino,Total\n" + PAIRS,
    "german": "Herkunftsland,Zielland,Anzahl\n" + PAIRS,
    "ends in the labels": "GEO,Place of destination,VALUE\n"
    + "".join('"{}, place of origin",{},{}\n'.format(*x.split(",")) for x in PAIRS.split()),
    "variable names below": "Origine,Destination,Flux\nDCRAN,CODGEO,NBFLUX\n" + PAIRS,
    "source with a year": "origin,destination,flow\n" + PAIRS + "\nSource: ONS, Census, 2021\n",
    "a total for each zone": "origin,destination,flow\nAlby,Alby Total Migration,46\n" + PAIRS,
    "numbered notes": f"origin,{MATRIX}\n1,Provisional\n2,Includes islands\n",
    "top and side": "Origin (top) / destination (side)," + TRANSPOSED,
    "flagged": "OutLA,InLA,Moves\n" + PAIRS.replace("12", "12¹").replace("34", "34 1)"),
    "birthplace": "birthplace,residence,people\n" + PAIRS,
    "long with notes": "Moves by origin, destination, and year\n\nFrom,To,N\n"
    + PAIRS.replace("Bern,Alby", "\nFrom,To,N\nBern*,Alby")
    + "Total,,294\n\nSource: the office, table 3, as revised\n* revised\n",
    "merged origins": "from,to,count\nAlby,Bern,12\n,Cork,34\nBern,Alby,56\n,Cork,78\n"
    "Cork,Alby,91\n,Bern,23\n",
    "long with totals": "origin,destination,flow\nAlby,Total,46\nTotal,Alby,147\n" + PAIRS,
    "corner": "origin," + MATRIX,
    "corner of destinations": "Current residence," + TRANSPOSED,
    "both in the corner": "To \\ From," + TRANSPOSED,
    "arrows": "Origin → / Destination ↓," + TRANSPOSED,
    "spanning": ",Herkunft,,\n," + TRANSPOSED,
    "side by side": "Destination,Origin,,\n," + TRANSPOSED,
    "sentence": "Moves (rows: destination; columns: origin)\n," + TRANSPOSED,
    "prefixes": ",To Alby,To Bern,To Cork\nFrom Alby,,12,34\nFrom Bern,56,,78\nFrom Cork,91,23,\n",
    "heading beside": ",,Alby,Bern,Cork\nOrigin,Alby,,12,34\n,Bern,56,,78\n,Cork,91,23,\n",
    "reordered": "from,CORK,Alby2,Bern (a)\nAlby,34,,12\nBern¹,78,56,\nCork,,91,23\n",
    "totals": "origin,Population,Alby,Bern,Cork,Total,Net\nAlby,900,,12,34,46,101\n"
    "Bern,800,56,,78,134,-99\nCork,700,91,23,,114,-2\nTotal,2400,147,35,112,294,0\n1 A note\n",
    "country": "origin,Eire,Alby,Bern,Cork\nEire,294,147,35,112\nAlby,46,,12,34\n"
    "Bern,134,56,,78\nCork,114,91,23,\n",
    "codes and names": "code,origin,01,02,2A\n01,Alby,,12,34\n02,Bern,56,,78\n2A,Cork,91,23,\n",
    "codes under names": ",,Alby,Bern,Cork\norigin,code,11,12,13\nAlby,11,,12,34\nBern,12,56,,78\n"
    "Cork,13,91,23,\n",
    "errors": "from,Alby,,Bern,,Cork,\n,Est.,MOE,Est.,MOE,Est.,MOE\nAlby,,,12,+/-1,34,+/-2\n"
    "Bern,56,+/-3,,,78,+/-4\nCork,91,+/-5,23,+/-6,,\n",
    "header again": "from,Alby,Bern,Cork\nAlby,,12,34\n\nfrom,Cork,Bern,Alby\nBern,78,,56\n"
    "Cork,,23,91\n",
}


@pytest.mark.parametrize("name", SINGLE)
def test_one_period(name):
    by_arithmetic = pytest.warns(ms.DataWarning, match="Only the figures say that 'Eire'")
    with by_arithmetic if name == "country" else nullcontext():
        frame = read(SINGLE[name])
    assert list(frame.columns) == ["origin", "destination", "flow"]
    assert moves(frame) == FLOWS


def wide(header, gap=""):
    rows = [line.rpartition(",") for line in PAIRS.split()]
    return header + "".join(f"{pair},{n}{gap},{2 * int(n)}{gap}\n" for pair, _, n in rows)


DOUBLED = "Alby,Bern,Cork\nAlby,,24,68\nBern,112,,156\nCork,182,46,\n"
PERIODS = {
    "columns": wide("origin,destination,2019,2020\n"),
    "named columns": wide("origin,destination,flow_2019,flow_2020\n"),
    "with a change": wide("origin,destination,2019,2020,Change 2019-2020,2019-2020\n")
    .replace("\n", ",1,1\n")
    .replace("0,1,1\n", "0\n", 1),
    "zone and year": "from,Alby 2019,Alby 2020,Bern 2019,Bern 2020,Cork 2019,Cork 2020\n"
    "Alby,,,12,24,34,68\nBern,56,112,,,78,156\nCork,91,182,23,46,,\n",
    "years below": wide("origin,destination,Migrants,\n,,2019,2020\n"),
    "with errors": wide("origin,destination,2019,,2020,\n,,Estimate,MOE,Estimate,MOE\n", ",5"),
    "second header": "from,Alby,,Bern,,Cork,\n,2019,2020,2019,2020,2019,2020\nAlby,,,12,24,34,68\n"
    "Bern,56,112,,,78,156\nCork,91,182,23,46,,\n",
    "first header": ",2019,,,2020,,\nfrom,Alby,Bern,Cork,Alby,Bern,Cork\nAlby,,12,34,,24,68\n"
    "Bern,56,,78,112,,156\nCork,91,23,,182,46,\n",
    "in rows": "year,from,Alby,Bern,Cork\n2019,Alby,,12,34\n,Bern,56,,78\n,Cork,91,23,\n"
    "2020,Alby,,24,68\n,Bern,112,,156\n,Cork,182,46,\n",
    "sections": f"from,{MATRIX}{DOUBLED}".replace("Cork\n", "Cork\n2019\n", 1).replace(
        "\nAlby,Bern,Cork", "\n2020"
    ),
    "stacked": f"Year 2019\nfrom,{MATRIX}\nYear 2020\nfrom,{DOUBLED}",
}


@pytest.mark.parametrize("name", PERIODS)
def test_periods(name):
    frame = read(PERIODS[name])
    assert list(frame.columns) == ["origin", "destination", "time", "flow"]
    found = {year: moves(rows) for year, rows in frame.groupby("time")}
    assert found == {2019: FLOWS, 2020: {pair: 2 * n for pair, n in FLOWS.items()}}


@pytest.mark.parametrize(
    "start",
    [",", "zone,", "Moves from each region to another\n,", "Origin-destination,", "To:,", ""],
)
def test_a_silent_matrix_is_refused(start):
    text = start + MATRIX.replace(",,", ",0,").replace(",\n", ",0\n")
    with pytest.raises(ValueError, match="rows="):
        read(text)
    assert moves(read(text, rows="origin")) == FLOWS
    assert moves(read(text, rows="destination"))["BA"] == 12


def test_contradictions_are_not_settled_silently():
    with pytest.raises(ValueError, match="disagree"):
        read(",Origin,,\norigin," + MATRIX)
    with pytest.warns(ms.DataWarning, match="opposite"):
        read("origin," + MATRIX, rows="destination")


@pytest.mark.parametrize(
    "labels",
    [
        ["01", "2A", "NA"],
        ["1", "2", "3"],
        ["2001", "2002", "2003"],
        ["Paris 1", "Paris 2", "Paris"],
        ["Zone (1)", "Zone (2)", "Frankfurt (Oder)"],
        ["De Witt", "To", "Todos Santos"],
        ["A", "D", "X"],
        ["Region (A)", "Region (B)", "Region (D)"],
        ["Ain (01)", "Nord (59)", "Paris (75)"],
        ["De Bilt", "De Wolden", "Ede"],
    ],
)
def test_labels_stay_text_and_distinct(labels):
    for text in (SINGLE["long"], SINGLE["corner"]):
        for name, label in zip(NAMES, labels, strict=True):
            text = text.replace(name, label)
        assert moves(read(text), dict(zip(labels, "ABC", strict=True))) == FLOWS


def test_further_columns_are_kept():
    text = (
        "origin_code,origin_name,dest_code,dest_name,Year,sex,pop_origin,km,migrants\n"
        "01,Alby,02,Bern,2020,F,900,1.5,3\n01,Alby,02,Bern,2020,M,900,..,4\n"
    )
    frame = read(text)
    assert frame.iloc[0].to_dict() == {
        "origin": "Alby", "destination": "Bern", "time": 2020, "flow": 3, "origin_code": "01",
        "dest_code": "02", "sex": "F", "pop_origin": 900, "km": 1.5,
    }  # fmt: skip
    assert read(text, labels="codes")["origin"].tolist() == ["01", "01"]
    assert moves(read(PAIRS, header=0, origin=1, destination=0, flow=2))["BA"] == 12


def test_rectangular_and_one_sided_tables():
    frame = read("origin,North,South\nPeru,1,2\nMali,3,4\nLaos,5,6\n")
    assert frame.iloc[3].tolist() == ["Mali", "South", 4]
    text = SINGLE["corner"] + "Abroad,7,8,9\n"
    with pytest.warns(ms.DataWarning, match="'Abroad' only as origins"):
        assert moves(read(text)) == FLOWS
    assert read(text, unmatched="keep")["flow"].sum() == 294 + 24


def test_marks_are_never_zero_unless_said():
    text = "from,to,n\n" + "".join(
        f"a,z{k},{mark}\n"
        for k, mark in enumerate(["..", "x", "d", "N/A", "<5", "-", "", "0", "7p"])
    )
    with pytest.warns(ms.DataWarning, match="zero="):
        np.testing.assert_equal(read(text)["flow"].to_numpy(), [np.nan] * 7 + [0, 7])
    np.testing.assert_equal(
        read(text, zero=["-", ""])["flow"].to_numpy(), [np.nan] * 5 + [0, 0, 0, 7]
    )


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.234", "5,5"], [1234, 5.5]),
        (["1.234", "0.5"], [1.234, 0.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1.234", "87"], [1234, 87]),
        (["1\u202f234,5", "1'000"], [1234.5, 1000]),
        (["1,5E3", "2"], [1500, 2]),
        (["1.234", "5.678"], "decimal="),
        (["1,234", "87"], "decimal="),
        (["1,5", "2.5"], "different decimal marks"),
        (["12", "-3"], "row 3, column C.*net migration"),
        (["12", "(3)"], "net migration"),
        (["12", "1O"], "'1O' in row 3"),
        (["12", "3%"], "not a number"),
    ],
)
def test_numbers(cells, expected):
    text = f"from;to;n\na;b;{cells[0]}\nb;a;{cells[1]}\n"
    if isinstance(expected, str):
        with pytest.raises(ValueError, match=expected):
            read(text)
    else:
        assert read(text)["flow"].tolist() == expected


def test_a_country_is_a_total_despite_suppression_or_is_announced():
    with pytest.warns(ms.DataWarning, match="Only the figures say that 'Eire'"):
        assert read(SINGLE["country"].replace("78", "x"))["flow"].sum() == 294 - 78
    text = "origin,A,B,C,Oz\nA,0,120,31,157\nB,98,0,55,159\nC,41,77,0,123\nOz,145,205,90,439\n"
    with pytest.warns(ms.DataWarning, match="'Oz' is kept as a zone"):
        read(text)


def test_namesakes_and_groups_under_years():
    text = "origin_code,origin_name,dest_code,dest_name,n\n01,Lee,02,Clay,5\n02,Clay,03,Lee,7\n"
    assert read(text)["destination"].tolist() == ["02", "03"]
    frame = read(
        ",,2019,,2020,\norigin,destination,Male,Female,Male,Female\nA,B,1,2,3,4\nB,A,5,6,7,8\n"
    )
    assert frame.iloc[2].tolist() == ["A", "B", 2020, 3, "Male"]


def test_totals_are_checked():
    assert "agrees" in read(SINGLE["totals"]).attrs["account"]
    with pytest.warns(ms.DataWarning, match="row 3, column F has 143 and they add up to 134"):
        read(SINGLE["totals"].replace("134", "143"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("origin,destination,flow\n", "no data"),
        ("from,p,q,r\n,1,2,3\n,4,5,6\n", "No table"),
        ("a,b,c\n" + PAIRS, "origin="),
        ("from,to,men,women\nAlby,Bern,1,2\nBern,Alby,3,4\n", "flow= from 'men', 'women'"),
        (SINGLE["long"] + "Alby,Dale,1,234\n", "Row 8 has more cells"),
        (SINGLE["long"] + ",Dale,1\n", "no label in row 8, column A"),
        (SINGLE["long"] + '"Dale,Alby,1\n', "quote"),
        (SINGLE["corner"].replace("Cork\n", "Corcaigh\n"), "'Cork'.*'Corcaigh'"),
        (SINGLE["corner"] + "\n" + SINGLE["corner"], "appears again"),
        (PERIODS["first header"].replace(",2019,,,2020,,", ",,2019,,,2020,"), "no period"),
        (PERIODS["stacked"].replace("2020\nfrom", "2020\nto"), "disagree"),
        ("from,AL,BE,CO\nAlby,0,1,2\nBern,3,0,4\nCork,5,6,0\n", "columns differ"),
        ("origin,destination,Persons in origin,Moved\na,b,500,1\nb,a,700,2\n", "flow="),
        ("TIL;FRA;TID;N\n" + PAIRS.replace(",", ";").replace("\n", ";7\n"), "origin="),
        ("<html><table></table></html>", "HTML"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_pandas_own_pivots(panel):
    expected = panel.set_index(["origin", "destination", "year"])["migrants"]
    for columns in (["origin", "year"], ["year", "destination"], "origin", "year"):
        frame = read(expected.unstack(columns).to_csv())
        found = frame.dropna().set_index(["origin", "destination", "time"])["flow"]
        pd.testing.assert_series_equal(
            found.sort_index(), expected.sort_index(), check_dtype=False, check_names=False
        )
