import numpy as np
import pandas as pd
import pytest

import migstats as ms

ENDS = ["origin", "destination"]
ZONES = list("ABCDE")
MERGER = {"A": "AB", "B": "AB"}


def flows(seed=0):
    levels = [ZONES, ZONES, [2000, 2001], [20, 40], ["F", "M"]]
    cells = pd.MultiIndex.from_product(levels, names=[*ENDS, "year", "age", "sex"])
    data = cells.to_frame(index=False).query("origin != destination")
    return data.assign(flow=np.random.default_rng(seed).integers(1, 99, len(data)))


def matrix(data):
    return data.pivot_table("flow", "origin", "destination", aggfunc="sum", fill_value=0)


@pytest.mark.parametrize("seed", range(3))
def test_a_split_is_the_product_with_the_matrix_of_shares(seed):
    data = flows(seed)
    shares = pd.DataFrame(np.random.default_rng(seed).dirichlet([1] * 3, 5), ZONES, list("xyz"))
    lookup = shares.stack().rename_axis(["old", "new"]).rename("share").reset_index()
    recoded = ms.recode_zones(data, lookup)
    assert np.allclose(matrix(recoded), shares.T @ matrix(data) @ shares)
    axes = ["year", "age", "sex"]
    assert np.allclose(recoded.groupby(axes)["flow"].sum(), data.groupby(axes)["flow"].sum())


def test_moves_within_a_merged_zone_go_to_the_diagonal_and_are_counted():
    data = flows()
    inside = matrix(data).loc["A", "B"] + matrix(data).loc["B", "A"]
    recoded = ms.recode_zones(data, MERGER)
    assert matrix(recoded).loc["AB", "AB"] == inside
    assert f"{inside:,} moves fell inside" in recoded.attrs["account"]
    assert recoded.dtypes.equals(data.dtypes)
    square = ms.recode_zones(matrix(data).where(lambda x: x > 0), MERGER)
    assert np.allclose(square.fillna(0), matrix(recoded))


def test_unknown_cells_stay_unknown():
    data = flows().astype({"flow": float})
    data.loc[data.query("origin == 'A' and destination == 'C'").index[0], "flow"] = np.nan
    with pytest.warns(ms.DataWarning, match="unknown part"):
        recoded = ms.recode_zones(data, MERGER)
    assert recoded[recoded["flow"].isna()][ENDS].to_numpy().tolist() == [["AB", "C"]]


def test_a_split_invents_no_moves_between_its_parts():
    data = pd.DataFrame({"origin": ["A", "A"], "destination": ["A", "B"], "flow": [100, 10]})
    lookup = pd.DataFrame({"old": "A", "new": ["N", "S"], "share": [0.3, 0.7]})
    found = ms.recode_zones(data, lookup).set_index(ENDS)["flow"]
    assert found[["N", "S"]].dropna().tolist() == pytest.approx([3, 30, 7, 70])
    assert found[[("N", "S"), ("S", "N")]].isna().all()


def test_a_lookup_may_differ_by_period_and_serves_populations_too():
    lookup = pd.DataFrame({"old": ["A", "A"], "new": ["B", "C"], "year": [2000, 2001]})
    data = flows()
    expected = data.copy()
    for end in ENDS:
        expected.loc[data[end] == "A", end] = data["year"].map({2000: "B", 2001: "C"})
    assert matrix(ms.recode_zones(data, lookup)).equals(matrix(expected))
    people = pd.DataFrame({2000: [1, 2, 4], 2001: [10, 20, 40]}, list("ABC"))
    assert ms.recode_zones(people, lookup).to_numpy().tolist() == [[3, 20], [4, 50]]
    long = people.stack().rename_axis(["zone", "year"]).rename("people").reset_index()
    assert ms.recode_zones(long, lookup)["people"].tolist() == [3, 20, 4, 50]
    assert ms.recode_zones(people[2000], MERGER).to_dict() == {"AB": 3, "C": 4}


def test_linked_changes_make_one_stable_zone():
    changes = pd.DataFrame(
        {"old": ["A", "A", "C"], "new": ["A", "B", "B"], "year": [1990, 1990, 2001]}
    )
    recoded = ms.recode_zones(flows(), changes, stable=True)
    assert sorted(set(recoded["origin"])) == ["A + B + C", "D", "E"]
    assert recoded["flow"].sum() == flows()["flow"].sum()


def test_codes_match_whether_they_are_numbers_or_text():
    people = pd.Series([1, 2, 4], [11, 12, 13])
    assert ms.recode_zones(people, {"11": "12"}).to_dict() == {12: 3, 13: 4}


@pytest.mark.parametrize(
    ("lookup", "message"),
    [
        (pd.DataFrame({"old": "A", "new": ["N", "S"], "share": [0.3, 0.6]}), "'A' make 0.9"),
        (pd.DataFrame({"old": "A", "new": ["N", "S"]}), "'A' make 2"),
        (pd.DataFrame({"from": ["A"], "to": "B"}), "no column 'old'"),
        ({"Z": "A"}, "same spelling"),
    ],
)
def test_a_bad_lookup_is_refused(lookup, message):
    with pytest.raises(ms.InputError, match=message):
        ms.recode_zones(flows(), lookup)


def test_what_is_left_out_or_forgotten_is_said():
    with pytest.warns(ms.DataWarning, match="Left out.*'distance'"):
        ms.recode_zones(flows().assign(distance=lambda x: x["origin"].map(ord)), MERGER)
    with pytest.warns(ms.DataWarning, match="lacks 'E'"):
        ms.recode_zones(flows(), dict.fromkeys("ABCD", "North"))


def test_no_column_of_a_lookup_is_passed_over():
    lookup = pd.DataFrame({"old": ["A"], "new": "B", "jahr": 2000})
    recoded = ms.recode_zones(flows().rename(columns={"year": "jahr"}), lookup)
    assert recoded.query("origin == 'A'")["jahr"].unique().tolist() == [2001]
    with pytest.raises(ms.InputError, match="'Share' would have no effect"):
        ms.recode_zones(flows(), pd.DataFrame({"old": ["A"], "new": "B", "Share": 0.1}))
    with pytest.warns(ms.DataWarning, match="'b' is spelt otherwise"):
        ms.recode_zones(flows(), {"A": "X", "b": "X"})


def test_one_unknown_cell_of_a_known_diagonal_stays_unknown():
    square = matrix(flows()) + np.diag([np.nan, 9, 9, 9, 9])
    with pytest.warns(ms.DataWarning, match="unknown part"):
        assert np.isnan(ms.recode_zones(square, MERGER).loc["AB", "AB"])


def test_a_wide_frame_is_a_matrix_if_zones_head_it_and_is_doubted_if_periods_do_not():
    wide = pd.DataFrame([[1, 2], [3, 4], [5, 6]], list("ABC"), list("DE"))
    assert ms.recode_zones(wide, MERGER | {"C": "C", "D": "Y", "E": "Y"}).loc["AB", "Y"] == 10
    with pytest.warns(ms.DataWarning, match="all added up"):
        ms.recode_zones(wide.set_axis(["people", "income"], axis=1), MERGER)
