"""A decision is given, the only candidate, or announced; and a refusal shows the way through."""

import bz2
import gzip
import itertools
import lzma
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import migstats as ms
from migstats.cli import main

ZONES = ["Ava", "Bel", "Cis", "Dor", "Eck"]
PAIRS = pd.DataFrame(itertools.permutations(ZONES, 2), columns=["origin", "destination"])
FLOWS = PAIRS.assign(flow=np.random.default_rng(1).integers(30, 900, len(PAIRS)))
PANEL = pd.concat([FLOWS.assign(year=2020), FLOWS.assign(year=2021, flow=FLOWS["flow"] + 7)])


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(frame, titled=True, **options):
    frame.to_csv("the moves.csv", index=False, header=titled)
    return ms.read_flows("the moves.csv", **options)


def rows(frame):
    return sorted(map(tuple, frame[["origin", "destination", "flow"]].to_numpy()))


def run(line):
    """The table that a printed command writes."""
    command = shlex.split(line[line.index("migstats read") :])
    assert main([*command[1:], "-o", "out.csv"]) == 0
    return pd.read_csv("out.csv")


def under(lines, origin, destination):
    """The command that is offered for one direction."""
    start = lines.index(f"If people move from {origin} to {destination}:")
    return next(line for line in lines[start:] if line.startswith("  migstats read"))


def refusal(frame, match, **options):
    with pytest.raises(ms.InputError, match=match) as caught:
        read(frame, **options)
    return str(caught.value).splitlines()


def test_ends_in_any_language_are_offered_but_their_direction_is_not_guessed():
    finnish = PANEL.set_axis(["lähtö", "tulo", "muuttajat", "vuosi"], axis=1)
    lines = refusal(finnish, "'lähtö' and 'tulo' share their labels")
    assert "  1 'tulo': 'Bel', 'Cis', 'Dor'" in lines and "  3 'vuosi': '2020', '2021'" in lines
    found = run(under(lines, "'lähtö'", "'tulo'"))
    assert rows(found) == rows(PANEL) and set(found["time"]) == {2020, 2021}


BACKWARDS = FLOWS.rename(columns={"origin": "destination", "destination": "origin"})
MATRIX = FLOWS.pivot(index="origin", columns="destination", values="flow").fillna(0)


def moves(frame):
    return rows(frame.query("origin != destination"))


def test_an_unknown_direction_gets_a_command_for_each():
    lines = refusal(FLOWS.set_axis(["p", "q", "n"], axis=1), "nothing says")
    assert rows(run(under(lines, "'p'", "'q'"))) == rows(FLOWS)
    assert rows(run(under(lines, "'q'", "'p'"))) == rows(BACKWARDS)
    assert not any("best reading" in line for line in lines)


def test_a_matrix_of_unknown_direction_gets_a_command_for_each():
    lines = refusal(MATRIX.rename_axis("zone").reset_index(), "does not say")
    sides = ["the zone of the row", "the zone of the column"]
    assert moves(run(under(lines, *sides))) == rows(FLOWS)
    assert moves(run(under(lines, *sides[::-1]))) == rows(BACKWARDS)


def test_equally_good_flows_are_named_beside_the_command():
    frame = PAIRS.assign(n1=FLOWS["flow"], n2=FLOWS["flow"] * 2)
    lines = refusal(frame, "which column has the gross flows")
    assert "flow='n1' is written below, but 'n2' could as well" in lines[-4]


@pytest.mark.parametrize(
    "frame",
    [
        FLOWS.query("origin < destination").set_axis(["p", "q", "n"], axis=1),
        pd.DataFrame(
            {"area": ZONES, "n": [7, 9, 30, 12, 5], "kind": ["big", "small"] * 2 + ["big"]}
        ),
        PAIRS.assign(border=["open", "shut"] * 10),
        pd.DataFrame(
            {"region": np.repeat(ZONES, 2), "crop": ["rye", "oats"] * 5, "n": range(70, 80)}
        ),
    ],
    ids=["half of the flows", "a row for each zone", "no figures", "one column of places"],
)
def test_no_command_is_offered_for_a_useless_reading(frame):
    assert not any("migstats read" in line for line in refusal(frame, "moves.csv"))


def test_a_rival_header_of_a_matrix_is_named():
    body = "Ava,0,11,12\nBel,21,0,23\nCis,31,32,0\n"
    Path("two.csv").write_text(",Ava,Bel,Cis\n,Bel,Cis,Ava\n" + body)
    with pytest.warns(ms.DataWarning, match="header=1, but row 2"):
        ms.read_flows("two.csv", rows="origin")
    assert ("Ava", "Cis", 11) in rows(ms.read_flows("two.csv", rows="origin", header=2))


def test_codes_over_names_are_no_rival_header():
    body = "K1,Ava,0,11,12\nK2,Bel,21,0,23\nK3,Cis,31,32,0\n"
    Path("two.csv").write_text(",,K1,K2,K3\n,,Ava,Bel,Cis\n" + body)
    assert "could be meant" not in ms.read_flows("two.csv", rows="origin").attrs["account"]


def test_text_on_the_diagonal_is_in_the_account():
    Path("moves.csv").write_text("from,Ava,Bel,Cis\nAva,12o4,11,12\nBel,21,,23\nCis,31,32,7\n")
    account = ms.read_flows("moves.csv").attrs["account"]
    assert "Read as unknown on the diagonal: '12o4' in 1 cell." in account


def test_one_titled_end_gives_the_direction():
    frame = FLOWS[["destination", "origin", "flow"]].set_axis(["region", "previous", "n"], axis=1)
    assert rows(read(frame)) == rows(FLOWS)


def test_a_single_letter_gives_no_direction():
    refusal(FLOWS.set_axis(["a", "b", "n"], axis=1), "nothing says which has the origins")


@pytest.mark.parametrize("codes", [{}, dict(zip(ZONES, ["1", "2", "3", "4", "5"], strict=True))])
def test_a_row_of_data_is_never_the_header(codes):
    frame = FLOWS.replace(codes)
    assert rows(read(frame, titled=False, origin=0, destination=1, flow=2)) == rows(frame)
    with pytest.warns(ms.DataWarning, match="looks like a row of data"):
        read(FLOWS, titled=False, origin=0, destination=1, flow=2, header=1)


def test_a_second_column_of_counts_is_named_whatever_the_first_is_called():
    frame = FLOWS.assign(corrected=FLOWS["flow"] * 2)
    with pytest.warns(ms.DataWarning, match="flow='flow', but 'corrected'"):
        assert rows(read(frame)) == rows(FLOWS)
    assert rows(read(frame, flow="flow")) == rows(FLOWS)


@pytest.mark.parametrize("table", [FLOWS, PANEL])
def test_a_column_that_numbers_the_pairs_is_not_the_flow(table):
    frame = table.assign(count=table["flow"], flow=table.index + 1)
    with pytest.warns(ms.DataWarning, match="flow='count', but 'flow'"):
        assert rows(read(frame)) == rows(table)


def test_a_third_column_of_zones_is_named():
    with pytest.warns(ms.DataWarning, match="but 'born' could be meant"):
        read(FLOWS.assign(born=np.resize(ZONES[:3], len(FLOWS))))


def test_other_periods_are_named():
    with pytest.warns(ms.DataWarning, match="time=False, but 'vuosi'"):
        read(PANEL.rename(columns={"year": "vuosi"}))
    with pytest.warns(ms.DataWarning, match="time='date', but 'year'"):
        read(PANEL.assign(date=[f"{y}-0{k % 2 + 1}-01" for k, y in enumerate(PANEL["year"])]))


def test_two_measures_are_not_stacked():
    figures = np.random.default_rng(2).integers(5, 500, (4, len(PAIRS)))
    titles = ["flow_2010", "flow_2015", "inflow_2010", "inflow_2015"]
    frame = PAIRS.assign(**dict(zip(titles, figures, strict=True)))
    with pytest.warns(ms.DataWarning, match="but 'inflow_2010', 'inflow_2015'"):
        assert read(frame)["flow"].sum() == figures[:2].sum()
    frame = frame.rename(columns={"flow_2010": "outflow_2010", "flow_2015": "outflow_2015"})
    lines = refusal(frame, "different measures")
    assert run(lines[-1])["flow"].sum() in (figures[:2].sum(), figures[2:].sum())
    assert any("Choose the flow" in x and "inflow_2010" in x and "outflow_2010" in x for x in lines)
    assert read(frame, where={"column_group": "inflow"})["flow"].sum() == figures[2:].sum()


def test_an_end_that_is_constant_by_accident_is_refused():
    frame = FLOWS.rename(columns={"origin": "passport"}).assign(birthplace="Not applicable")
    assert rows(run(refusal(frame, "which is no place")[-1])) == rows(FLOWS)


def test_most_rows_are_not_set_aside_unasked():
    frame = pd.concat([FLOWS, *[FLOWS.assign(origin="")] * 2]).sort_values("origin")
    unlike = frame.assign(
        destination=frame["destination"].map(dict(zip(ZONES, "VWXYZ", strict=True)))
    )
    refusal(unlike, "Most rows, 40 of 60")
    for options in ({"unmatched": "keep"}, {"origin": "origin", "destination": "destination"}):
        with pytest.warns(ms.DataWarning) as caught:
            assert read(unlike, **options)["flow"].sum() == FLOWS["flow"].sum()
        assert any("40 rows whose origin" in str(x.message) for x in caught)
    # Ends that share their labels are the right columns, however many rows lack them.
    with pytest.warns(ms.DataWarning, match="40 rows whose origin"):
        assert rows(read(frame)) == rows(FLOWS)


def test_a_huge_zone_at_one_end_is_announced():
    unknown = pd.DataFrame({"origin": ZONES, "destination": "Ei tiedossa", "flow": 9000})
    with pytest.warns(ms.DataWarning, match="'Ei tiedossa' is the largest destination"):
        read(pd.concat([FLOWS, unknown]))


def test_a_table_with_one_direction_of_each_pair_is_announced():
    with (
        pytest.warns(ms.DataWarning, match="half of the flows"),
        pytest.warns(match="two ends differ"),
    ):
        read(FLOWS.query("origin < destination"))


def test_a_total_is_seen_in_the_name_beside_its_code():
    parts = pd.DataFrame({"origin": ["2", "3"], "destination": "1", "flow": [40, 25]})
    whole = pd.DataFrame({"origin": ["96"], "destination": "1", "flow": [71]})
    frame = pd.concat([parts.assign(name=["Bel", "Cis"]), whole.assign(name="Ava, total")])
    assert rows(read(frame)) == rows(parts)


@pytest.mark.usefixtures("no_drawing")
@pytest.mark.filterwarnings("ignore::migstats.InferenceWarning")
def test_ways_of_counting_are_not_added():
    twice = pd.concat([FLOWS.assign(reporter="sender"), FLOWS.assign(reporter="receiver")])
    with pytest.warns(ms.DataWarning, match="same moves in different ways"):
        assert "no meaningful total" in read(twice).attrs["account"]
    with pytest.raises(ms.InputError, match="'reporter' .* must not be added"):
        ms.write_report(twice, progress=False)
    with pytest.warns(ms.DataWarning, match="added over 'laji'"):
        ms.write_report(twice.rename(columns={"reporter": "laji"}), progress=False)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (PANEL.to_csv(index=False, sep="\t"), {"where": {"year": 2020}, "skip": [3]}),
        ("Moves\nfrom;A;B;Total\nA;-1;1.250;1.250\nB;980;-1;980\n", {"missing": -1}),
        ("from,to,2020,2021\nA,B,1,2\nB,A,3,4\n", {}),
        ("freq,partner,geo\\TIME_PERIOD\t2020\t2021\nA,AT,BE\t5\t6\nA,BE,AT\t7\t9\n", {}),
    ],
    ids=["long", "matrix", "wide", "eurostat"],
)
def test_a_reading_gives_the_arguments_that_repeat_it(text, options):
    Path("migr_imm's.csv").write_text(text)
    first = ms.read_flows("migr_imm's.csv", **options)
    arguments = first.attrs["arguments"]
    assert {"encoding", "sep", "layout", "header", "totals"} <= set(arguments)
    pd.testing.assert_frame_equal(ms.read_flows("migr_imm's.csv", **arguments), first)
    assert run(first.attrs["account"].splitlines()[-1])["flow"].sum() == first["flow"].sum()


def test_the_command_line_lists_the_columns(capsys):
    FLOWS.set_axis(["p", "q", "n"], axis=1).to_csv("moves.csv", index=False)
    assert main(["read", "moves.csv"]) == 1
    lines = capsys.readouterr().err.splitlines()
    assert "--origin 'p' and --destination 'q'" in lines[0]
    assert lines[2] == "  0 'p': 'Ava', 'Bel', 'Cis'"
    assert rows(run(under(lines, "'p'", "'q'"))) == rows(FLOWS)


def test_suppressed_counts_point_to_their_remedy():
    marked = FLOWS.astype({"flow": str})
    assert "fill_suppressed" in read(marked.replace(marked["flow"][0], "<5")).attrs["account"]
    assert "fill_suppressed" not in read(marked.replace(marked["flow"][0], "..")).attrs["account"]


@pytest.mark.parametrize("compression", ["gzip", "bzip2", "xz", None])
def test_r_files(compression):
    rdata = pytest.importorskip("rdata")
    frame = FLOWS.astype({"origin": object, "destination": object, "flow": float})
    # rdata cannot write the strings of pandas 3.
    frame.columns = frame.columns.astype(object)
    rdata.write_rds("one.rds", frame, compression=compression)
    rdata.write_rda("two.rda", {"old": frame[:8], "new": frame}, compression=compression)
    assert rows(ms.read_flows("one.rds")) == rows(FLOWS)
    assert rows(ms.read_flows("two.rda", sheet="new")) == rows(FLOWS)
    with pytest.raises(ms.InputError, match="sheet= from 'old', 'new'"):
        ms.read_flows("two.rda")


def test_spss_files_give_their_value_labels():
    pyreadstat = pytest.importorskip("pyreadstat")
    coded = FLOWS.assign(**{end: FLOWS[end].map(ZONES.index) for end in PAIRS})
    labels = {end: dict(enumerate(ZONES)) for end in PAIRS}
    pyreadstat.write_sav(coded, "moves.sav", variable_value_labels=labels)
    assert rows(ms.read_flows("moves.sav")) == rows(FLOWS)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_other_binary_formats_are_named(pack):
    FLOWS.to_pickle("moves.pkl")
    Path("moves.csv").write_bytes(pack(Path("moves.pkl").read_bytes()))
    with pytest.raises(ms.InputError, match="a Python pickle"):
        ms.read_flows("moves.csv")


def tabulated(*flags):
    pytest.importorskip("duckdb")
    assert main(["tabulate", "people.csv", "--weights", "w", "-o", "out.csv", *flags]) == 0
    return rows(pd.read_csv("out.csv"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_tabulate_decodes_and_tidies_as_read_does(encoding):
    text = "origin; destination; w\nCœuvres; Bel; 1.200,5\nCœuvres ;Bel;2,25\nBel;Cœuvres;3\n"
    Path("people.csv").write_bytes(text.encode(encoding))
    assert tabulated() == [("Bel", "Cœuvres", 3), ("Cœuvres", "Bel", 1202.75)]


def test_tabulate_finds_an_encoding_that_shows_late():
    text = "origin,destination,w\n" + "Ava,Bel,1\n" * 40_000 + "Orléans,Bel,2\n"
    Path("people.csv").write_bytes(text.encode("cp1252"))
    assert tabulated() == [("Ava", "Bel", 40_000), ("Orléans", "Bel", 2)]


def test_tabulate_asks_about_a_doubtful_weight(capsys):
    pytest.importorskip("duckdb")
    Path("people.csv").write_text("origin;destination;w\nAva;Bel;1,234\n")
    assert main(["tabulate", "people.csv", "--weights", "w"]) == 1
    assert "--decimal" in capsys.readouterr().err
    assert tabulated("--decimal", ",") == [("Ava", "Bel", 1.234)]


def test_tabulate_announces_labels_that_differ_only_in_capitals(capsys):
    Path("people.csv").write_text("origin,destination,w\nAva,Bel,1\nAVA,Bel,2\n")
    assert len(tabulated()) == 2
    assert "'AVA', 'Ava' are kept as different zones" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["people.csv", "people.parquet"])
def test_tabulate_names_a_weight_that_is_no_number(name, capsys):
    pytest.importorskip("duckdb")
    people = PAIRS.assign(w=["2.5"] * (len(PAIRS) - 1) + ["two"])
    (people.to_csv if name.endswith("csv") else people.to_parquet)(name, index=False)
    assert main(["tabulate", name, "--weights", "w"]) == 1
    message = capsys.readouterr().err
    assert "Column 'w' has 'two', which is not a number" in message and "DuckDB" not in message


def test_tabulate_passes_over_a_repeated_header_with_weights():
    Path("people.csv").write_text("origin,destination,w\nAva,Bel,2\n" * 2)
    assert tabulated() == [("Ava", "Bel", 4)]
