"""Totals are planted in tables whose parts are known, and must be all that goes."""

import io
import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

import migstats as ms

ZONES = [*"ABCDEFGH"]


def table(seed=0, zones=ZONES, high=900, **further):
    axes = {"origin": zones, "destination": zones, **further}
    frame = pd.DataFrame(itertools.product(*axes.values()), columns=list(axes))
    frame["flow"] = np.random.default_rng(seed).integers(0, high, len(frame))
    return frame[frame["origin"] != frame["destination"]]


def with_sums(frame, column, sums):
    for name, parts in sums.items():
        rows = frame[frame[column].isin(parts)].assign(**{column: name})
        frame = pd.concat([frame, rows.groupby(list(frame)[:-1], as_index=False).sum()])
    return frame.sample(frac=1, random_state=0)


def read(frame, **options):
    return ms.read_flows(io.StringIO(frame.to_csv(index=False)), **options)


def read_by_arithmetic(frame, **options):
    with pytest.warns(ms.DataWarning, match="Only the figures say"):
        return read(frame, **options)


def assert_same(frame, expected):
    rows = (sorted(map(tuple, x[list(expected)].to_numpy())) for x in (frame, expected))
    assert next(rows) == next(rows)


@pytest.mark.parametrize("name", ["Both sexes", "Yhteensä", "0"])
def test_totals_of_two_further_axes(name):
    parts = table(
        sex=["1", "2"] if name == "0" else ["M", "F"], age=["0-14", "15-39", "40-64", "65+"]
    )
    sexes = with_sums(parts, "sex", {name: list(parts["sex"].unique())})
    frame = read(
        with_sums(sexes, "age", {"15-64": ["15-39", "40-64"], "Kaikki": ["0-14", "15-64", "65+"]})
    )
    assert_same(frame.astype({"sex": str}), parts)
    assert "Left out as totals in column 'age': '15-64', 'Kaikki'" in frame.attrs["account"]


@pytest.mark.parametrize("ends", [["origin"], ["destination"], ["origin", "destination"]])
@pytest.mark.parametrize("unit", [1, 5])
def test_regions_at_several_levels(ends, unit):
    frame = parts = table(year=[2020, 2021])
    for end in ends:
        regions = {"Up": [*"AD"], "Mid": [*"BFH"], "Low": [*"CEG"], "Main": ["Up", "Mid"]}
        frame = with_sums(frame, end, regions | {"Oz": ZONES})
    frame, parts = (x.assign(flow=(x["flow"] + unit // 2) // unit * unit) for x in (frame, parts))
    assert_same(read_by_arithmetic(frame), parts.rename(columns={"year": "time"}))


def test_regions_among_many_districts():
    zones = [f"d{k}" for k in range(90)]
    frame = parts = table(zones=zones)
    for end in ("origin", "destination"):
        frame = with_sums(frame, end, {f"r{k}": zones[k::9] for k in range(9)})
    assert_same(read_by_arithmetic(frame), parts)


def test_a_span_of_periods_goes_and_a_year_never_does():
    parts = table(year=["2020", "2021"])
    assert set(read(with_sums(parts, "year", {"2020-2021": ["2020", "2021"]}))["time"]) == {
        2020,
        2021,
    }
    assert read(with_sums(parts, "year", {"2022": ["2020", "2021"]}))["time"].nunique() == 3


def test_coded_sums_and_the_rest_of_the_world():
    parts = table()
    abroad = pd.DataFrame({"origin": "98", "destination": ZONES, "flow": range(40, 48)})
    frame = with_sums(pd.concat([parts, abroad]), "origin", {"97": ZONES, "96": ["97", "98"]})
    assert_same(read_by_arithmetic(frame), parts)
    assert_same(read_by_arithmetic(frame, unmatched="keep"), pd.concat([parts, abroad]))
    with pytest.warns(ms.DataWarning, match="'96' is the largest origin"):
        assert_same(read(frame, totals=[]), frame)


def test_a_total_without_its_parts_is_not_lost():
    parts = table(year=[2020, 2021], sex=["M", "F"])
    frame = with_sums(parts, "sex", {"Total": ["M", "F"]})
    assert read(frame.query("year == 2021 or sex == 'Total'"))["flow"].sum() == parts["flow"].sum()
    with pytest.warns(ms.DataWarning, match="parts are not all there"):
        assert set(read(frame.query("sex != 'M'"))["sex"]) == {"F", "Total"}


def test_doubt_is_announced_with_the_argument_that_settles_it():
    parts = table(year=[2020, 2021])
    frame = with_sums(parts, "origin", {"Up": [*"AD"], "Low": [*"BCEFG"], "Isle": ["H"]})
    with (
        pytest.warns(ms.DataWarning, match="only district.*totals="),
        pytest.warns(ms.DataWarning, match="Only the figures"),
    ):
        assert {"H", "Isle"} < set(read(frame)["origin"])
    assert read(frame, totals=["Up", "Low", "Isle"])["flow"].sum() == parts["flow"].sum()


@pytest.mark.parametrize("high", [2, 4, 30])
def test_coincidences_in_small_tables_drop_nothing(high):
    for seed in range(30):
        frame = table(seed, ZONES[: 3 + seed % 3], high, group=[*"uvwx"][: 1 + seed % 4])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ms.DataWarning)
            assert_same(read(frame), frame)


def test_the_codes_of_the_irs(real_file):
    path = real_file("raw/irs_stateinflow1516.csv")
    frame = ms.read_flows(
        path, origin="y1_statefips", destination="y2_statefips", flow="n2", missing=-1
    )
    assert frame["origin"].nunique() == 51
    assert frame.query("origin != destination")["flow"].sum() == 6_263_262


@pytest.mark.parametrize("ages", [3, 6, 30])
def test_persons_with_equal_weights_are_not_each_others_totals(ages):
    pairs = table()
    age = np.arange(len(pairs))
    frame = pd.concat(pairs.assign(age=20 + (age + k) % ages) for k in (0, 1))
    assert_same(read(frame), frame)
