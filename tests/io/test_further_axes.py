"""Tables with further labels, zones in several columns, and evidence too weak to go by."""

import io
from itertools import product

import numpy as np
import pandas as pd
import pytest

import migstats as ms

ZONES = ["Alby", "Bern", "Cork", "Dale", "East Dale", "Fife"]
AXES = {
    "Sex": ["Men", "Women"],
    "Age": ["0-14", "15-64", "65+"],
    "Tenure": ["Owner", "Private tenant"],
    "Year": ["2019", "2020"],
}
PAIRS = [(a, b, 7 * k * k + 11) for k, (a, b) in enumerate(product(ZONES[:4], repeat=2)) if a != b]


def read(text, **options):
    return ms.read_flows(io.StringIO(text), **options)


def csv(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def long(pairs=PAIRS, header="origin,destination,flow"):
    return header + "\n" + csv(pairs)


def triples(frame):
    frame = frame[frame["origin"] != frame["destination"]]
    return sorted(zip(frame["origin"], frame["destination"], frame["flow"], strict=True))


def merged(keys):
    """Each label written only where it, or one outside it, changes."""
    before = [(), *keys]
    return [
        [x if key[: k + 1] != last[: k + 1] else "" for k, x in enumerate(key)]
        for key, last in zip(keys, before, strict=False)
    ]


def write(layout, zones, axes, value, rng):
    groups = list(product(*(AXES[axis] for axis in axes)))
    pairs = list(product(zones, repeat=2))

    def line(a, g):
        return [value[a, b, g] for b in zones]

    if layout == "long":
        rows = [[*g, a, b, value[a, b, g]] for g in groups for a, b in pairs]
        return [[*axes, "origin", "destination", "flow"], *rng.permutation(rows)]
    if layout == "long, merged":
        keys = [(*g, a, b) for g in groups for a, b in pairs]
        rows = [[*x, value[k[-2], k[-1], k[:-2]]] for k, x in zip(keys, merged(keys), strict=True)]
        return [[*axes, "origin", "destination", "flow"], *rows]
    if layout == "long, header rows":
        head = [["", "", *level] for level in zip(*merged(groups), strict=True)]
        head[-1][:2] = "origin", "destination"
        return head + [[a, b, *(value[a, b, g] for g in groups)] for a, b in pairs]
    if layout in ("headings", "long, headings"):
        rows = [["origin", *(zones if layout == "headings" else ["destination", "flow"])]]
        for g, labels in zip(groups, merged(groups), strict=True):
            rows += [[x] for x in labels if x]
            if layout == "headings":
                rows += [[a, *line(a, g)] for a in zones]
            else:
                rows += [[a, b, value[a, b, g]] for a, b in pairs]
        return rows
    if layout in ("stubs", "merged stubs"):
        keys = [(*g, a) for g in groups for a in zones]
        shown = keys if layout == "stubs" else merged(keys)
        rows = [[*x, *line(k[-1], k[:-1])] for k, x in zip(keys, shown, strict=True)]
        return [[*axes, "origin", *zones], *rows]
    if layout == "zones as headings":
        rows = [["origin", *[""] * (len(axes) - 1), *zones]]
        for a in zones:
            rows += [[a], *([*g, *line(a, g)] for g in groups)]
        return rows
    if layout in ("blocks", "blocks with cells"):
        rows = [["Moves between districts"]]
        for g in groups:
            said = zip(axes, g, strict=True)
            rows += [[f"{a}: {x}"] if layout == "blocks" else [a, x] for a, x in said]
            rows += [["origin", *zones], *([a, *line(a, g)] for a in zones), []]
        return rows
    keys = [(*g, b) for g in groups for b in zones]
    body = [[a, *(value[a, k[-1], k[:-1]] for k in keys)] for a in zones]
    if layout == "compound":
        return [["origin", *(f"{' '.join(k[:-1])} To {k[-1]}" for k in keys)], *body]
    head = [["", *level] for level in zip(*merged(keys), strict=True)]
    head[-1][0] = "origin"
    return head + body


LAYOUTS = [
    "long", "long, merged", "long, header rows", "long, headings", "stubs", "merged stubs",
    "headings", "zones as headings", "blocks", "blocks with cells", "header rows", "compound",
]  # fmt: skip


@pytest.mark.parametrize("seed", range(9))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_random_tables_are_read_back_whole(layout, seed):
    rng = np.random.default_rng([seed, LAYOUTS.index(layout)])
    zones = rng.permutation(ZONES)[: rng.integers(3, 7)].tolist()
    axes = rng.permutation(list(AXES))[: 1 + seed % 3].tolist()
    keys = list(product(zones, zones, product(*(AXES[axis] for axis in axes))))
    value = dict(zip(keys, (rng.permutation(9000)[: len(keys)] + 3000).tolist(), strict=True))
    options = {}
    if layout == "long, header rows" and axes in (["Sex"], ["Tenure"]):
        options["flow"] = AXES[axes[0]]
    frame = read(csv(write(layout, zones, axes, value, rng)), **options)
    assert frame.shape == (len(keys), 3 + len(axes))
    labels = frame.drop(columns=["origin", "destination", "flow"]).astype(str).to_numpy()
    found = zip(frame["origin"], frame["destination"], map(frozenset, labels), strict=True)
    expected = {(a, b, frozenset(g)): n for (a, b, g), n in value.items()}
    assert dict(zip(found, frame["flow"], strict=True)) == expected


GROUPED = long(
    [
        (a, b, y, s, n * k + y)
        for a, b, n in PAIRS
        for y in (2019, 2020)
        for k, s in enumerate("FM")
    ],
    "origin,destination,Year,sex,flow",
)


def test_where_selects_as_pandas_would():
    whole = read(GROUPED)
    frame = read(GROUPED, where={"Sex": "M", "year": [2020], "origin": ["Alby", "Cork"]})
    expected = whole.query("sex == 'M' and time == 2020 and origin in ['Alby', 'Cork']")
    pd.testing.assert_frame_equal(frame, expected.reset_index(drop=True))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"sex": "Women"}}, "'Women' in 'sex'. Choose from 'F', 'M'"),
        ({"where": {"age": 3}}, "'age', which is not a column"),
        ({"where": "sex=F"}, "takes a dict"),
        ({"skip": -1}, "skip="),
        ({"skip": 1000}, "leaves no row"),
        ({"count": True, "flow": "flow"}, "Leave out flow="),
        ({"origin": []}, "empty list"),
    ],
)
def test_wrong_choices_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        read(GROUPED, **options)


def test_rows_are_skipped():
    text = "from,to,n\nx,y,1\n" + long() + "Alby,Bern,lost\n"
    assert triples(read(text, skip=[1, 2, 16])) == PAIRS
    assert triples(read("from,to,n\nx,y,1\n" + long(), skip=2)) == PAIRS


@pytest.mark.parametrize("spelling", ["State - {}", "{} Region", "Province of {}"])
def test_ends_that_are_plainly_the_same_are_matched(spelling):
    frame = read(long((a, spelling.format(b.upper()), n) for a, b, n in PAIRS))
    assert triples(frame) == PAIRS
    assert "Labels tidied" in frame.attrs["account"]


def test_capitals_are_matched_unless_they_tell_rows_apart():
    assert triples(read(long().replace("Alby", "ALBY", 1))) == PAIRS
    with pytest.warns(ms.DataWarning, match="'Alby', 'ALBY' are kept as different"):
        read(long() + "ALBY,Bern,5\n")


@pytest.mark.parametrize("names", [{"Cork": "Corcaigh"}, dict(zip(ZONES, "PQRSTU", strict=True))])
def test_ends_that_differ_are_announced(names):
    text = long((a, names.get(b, b), n) for a, b, n in PAIRS)
    with pytest.warns(ms.DataWarning, match="only as origins.*unmatched='keep'"):
        read(text)
    assert len(read(text, unmatched="keep")) == len(PAIRS)


def test_both_ends_take_codes_if_one_must():
    rows = [(ZONES.index(a), a, ZONES.index(b), n) for a, b, n in PAIRS]
    frame = read(long(rows, "origin code,origin name,destination code,flow"))
    assert set(frame["origin"]) == set(frame["destination"]) == set("0123")


CODES = dict(zip(ZONES, ["01,001", "01,003", "02,001", "02,003"], strict=False))
CODED = [(CODES[a], CODES[b], n) for a, b, n in PAIRS]
JOINED = [(a.replace(",", "-"), b.replace(",", "-"), n) for a, b, n in CODED]


def test_a_zone_may_be_several_columns():
    text = long(CODED, "y1_state,y1_county,y2_state,y2_county,flow")
    assert triples(read(text, origin=["y1_state", "y1_county"], destination=[2, 3])) == JOINED
    with pytest.warns(ms.DataWarning, match="joined"):
        assert triples(read(text, origin="y1_county", destination="y2_county")) == JOINED
    assert read(text, origin="y1_state", destination="y2_state")["origin"].nunique() == 2
    assert triples(read(text.replace("y1", "origin").replace("y2", "dest"))) == JOINED


def test_namesakes_in_a_matrix_are_joined_with_their_states():
    zones = list(product(["Ohio", "Utah"], ["Lee", "Clay", "Polk"]))
    rows = [["", "", *(state for state, _ in zones)], ["", "origin", *(x for _, x in zones)]]
    rows += [[*zone, *(17 * k + j * j for j in range(6))] for k, zone in enumerate(zones)]
    frame = read(csv(rows))
    assert frame.iloc[9].tolist() == ["Ohio-Clay", "Utah-Lee", 26]


def test_persons_are_counted_only_when_asked():
    people = [(a, b, 20 + k) for a, b, n in PAIRS for k in range(n % 5 + 1)]
    for title in ("age", "rooms"):
        with pytest.raises(ValueError, match="count=True"):
            read(long(people, f"origin,destination,{title}"))
    counts = [(a, b, n % 5 + 1) for a, b, n in PAIRS]
    text = long(people, "origin,destination,age")
    assert triples(read(text, count=True)) == counts
    assert read(text, count=True, where={"age": 20})["flow"].tolist() == [1] * len(PAIRS)
    assert triples(read(long((x[:2] for x in people), "from,to"), count=True)) == counts


def test_parts_of_codes_are_not_flows():
    rows = [(a, 41 + ZONES.index(a), b, -n) for a, b, n in PAIRS]
    with pytest.raises(ValueError, match="net migration only"):
        read(long(rows, "Origin,Part,Destination,Net"))


@pytest.mark.parametrize(
    "header", ["Current residence,Cars,Boats", "Origin,Men,Women", "To,Arrivals,Departures"]
)
def test_one_word_does_not_make_a_matrix(header):
    text = header + "\nAlby,1,2\nBern,3,4\nCork,5,6\n"
    with pytest.raises(ValueError, match="No table of flows"):
        read(text)
    assert (
        len(read(text, rows="origin" if "Origin" in header else "destination", unmatched="keep"))
        == 6
    )


def test_a_doubtful_matrix_is_announced():
    with pytest.warns(ms.DataWarning, match="taken to be zones"):
        read("Country of origin,Cars,Boats\nAlby,1,2\nBern,3,4\nCork,5,6\n")


@pytest.mark.parametrize("top", [",Place of work", "Residents by place of work"])
def test_commuters_start_from_home(top):
    frame = read(f"{top}\nCurrent residence,Alby,Bern\nAlby,0,12\nBern,56,0\n")
    assert triples(frame) == [("Alby", "Bern", 12), ("Bern", "Alby", 56)]
    assert triples(read(long(header="Current residence,Workplace,Count"))) == PAIRS


def test_zones_not_stated_are_counted():
    rows = [row for b in ZONES[:4] for row in (*(x for x in PAIRS if x[1] == b), ("", b, 9))]
    with pytest.warns(ms.DataWarning, match="4 rows whose origin is not stated, with flows of 36"):
        assert triples(read(long(rows))) == PAIRS


@pytest.mark.parametrize("numbers", [",,-1", "(1),(2),(3)", "1,2,3"])
def test_a_row_of_column_numbers_is_no_flow(numbers):
    numbers = numbers + ",-2" if numbers.startswith(",") else numbers
    extra = ",agi" * numbers.startswith(",")
    assert triples(read(long(header=f"from,to,flow{extra}\n{numbers}"))) == PAIRS


@pytest.mark.parametrize("row", ["D, East,Alby,1", "D, East,Zed,1", "Alby,D, East,2019"])
def test_an_unquoted_comma_is_never_a_note(row):
    for text in (long() + row + "\n", long(header=f"origin,destination,flow\n{row}")):
        with pytest.raises(ValueError, match="more cells than the header"):
            read(text)


def test_ages_across_the_top():
    rows = [(a, b, n, n + 3, n + 500) for a, b, n in PAIRS]
    frame = read(long(rows, "outla,inla,Age_0,Age_1,Age_2"), where={"age": 1})
    assert triples(frame) == [(a, b, n + 3) for a, b, n in PAIRS]


def test_a_long_table_of_codes_is_no_matrix():
    rows = [(a, ZONES[a], "Men", b, ZONES[b], (a + b) % 6) for a in range(6) for b in range(6)]
    with pytest.raises(ValueError, match="Name the columns"):
        read(long(rows, "k1,n1,sex,k2,n2,count"))


def test_one_misspelt_letter_is_matched_with_a_warning():
    zones = [*ZONES[:4], "Northeast"]
    rows = [[a, *(19 * k * k + 3 * j + 40 for j in range(5))] for k, a in enumerate(zones)]
    text = csv([["origin", *ZONES[:4], "Norrheast"], *rows])
    with pytest.warns(ms.DataWarning, match="'Norrheast' is taken to be the row 'Northeast'"):
        assert set(read(text)["destination"]) == set(zones)
    assert "Norrheast" in set(read(text, unmatched="keep")["destination"])


@pytest.mark.filterwarnings("ignore::migstats.DataWarning")
@pytest.mark.parametrize(
    ("name", "options", "pair", "moves"),
    [
        ("iceland_MAN01001.csv", {}, ("capital area", "Southwest"), 854),
        ("irs_1718de.xls", {"sheet": "State Inflow", "flow": 5}, ("42", "10"), 8969),
        (
            "nz_transitions.zip",
            {"origin": "ur5_rc13desc", "destination": "rc13desc"},
            ("Auckland Region", "Northland Region"),
            40605,
        ),
    ],
)
def test_offices_files(real_file, name, options, pair, moves):
    frame = ms.read_flows(real_file(f"raw/{name}"), **options)
    assert frame.groupby(["origin", "destination"])["flow"].sum()[pair] == moves


@pytest.mark.parametrize(
    "across",
    [["Sex", "Age"], ["Year", "Sex", "Age"], ["Sex", "destination"], ["destination", "Age"]],
)
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_pandas_own_pivots_with_groups(across, suffix, tmp_path):
    axes = {"origin": ZONES[:4], "destination": ZONES[:4], **AXES}
    del axes["Tenure"]
    index = pd.MultiIndex.from_product(axes.values(), names=list(axes))
    flows = pd.Series(np.random.default_rng(3).permutation(len(index)) + 500, index)
    table, path = flows.unstack(across), tmp_path / f"pivot.{suffix}"
    if suffix == "xlsx":
        pytest.importorskip("openpyxl")
    table.to_csv(path) if suffix == "csv" else table.to_excel(path)
    frame = ms.read_flows(path).sort_values("flow")
    for row, key in zip(frame.astype(str).to_numpy(), flows.sort_values().index, strict=True):
        assert tuple(row[:2]) == key[:2]
        assert {row[2], *row[4:]} == set(key[2:])


def test_origins_as_headings_of_a_long_table():
    rows = [row for a in ZONES[:4] for row in ([a], *(("", b, n) for x, b, n in PAIRS if x == a))]
    assert triples(read(long(rows))) == PAIRS


def test_persons_with_equal_weights_are_not_sums_of_each_other():
    rows = [(a, b, 20 + k + j, n / 2) for k, (a, b, n) in enumerate(PAIRS) for j in (0, 1)]
    frame = read(long(rows, "origin,destination,age,weight"))
    assert triples(frame.groupby(["origin", "destination"], as_index=False).sum()) == PAIRS


def test_rows_under_a_heading_that_is_no_zone_stay_its_own():
    rows = [["origin", *ZONES[:4]]]
    for k, a in enumerate([*ZONES[:4], "Abroad"]):
        rows += [
            [a],
            *([year, *(k * 97 + j * j + year for j in range(4))] for year in (2019, 2020)),
        ]
    frame = read(csv(rows), unmatched="keep", where={"origin": "Abroad", "time": 2020})
    assert frame["flow"].tolist() == [2408, 2409, 2412, 2417]
