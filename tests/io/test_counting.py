"""Spark needs Java and is slow to start: set MIGSTATS_TEST_SPARK=1 to include it."""

import gzip
import os
import re
import subprocess
import sys
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import migstats as ms
from migstats.cli import main

pa = pytest.importorskip("pyarrow")
LONG = 2**60 + 1


@pytest.fixture(
    scope="module", params=["pandas", "arrow", "polars", "lazy", "duckdb", "dask", "spark"]
)
def engine(request):
    """Turns an Arrow table into the engine's own frame."""

    def in_pandas(table):
        return table.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)

    if request.param == "pandas":
        yield lambda table: in_pandas(table).set_axis([7] * len(table))
    elif request.param == "arrow":
        yield lambda table: table
    elif request.param in ("polars", "lazy"):
        polars = pytest.importorskip("polars")
        yield polars.DataFrame if request.param == "polars" else polars.LazyFrame
    elif request.param == "duckdb":
        with pytest.importorskip("duckdb").connect() as connection:
            yield connection.from_arrow
    elif request.param == "dask":
        dask, distributed = map(pytest.importorskip, ["dask.dataframe", "distributed"])
        local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
        with distributed.LocalCluster(n_workers=2, **local) as cluster, distributed.Client(cluster):
            yield lambda table: dask.from_pandas(in_pandas(table), npartitions=3)
    else:
        if not os.environ.get("MIGSTATS_TEST_SPARK"):
            pytest.skip("set MIGSTATS_TEST_SPARK=1")
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
            settings = {
                "spark.driver.host": "127.0.0.1",
                "spark.driver.bindAddress": "127.0.0.1",
                "spark.ui.enabled": "false",
                "spark.sql.shuffle.partitions": "2",
            }
            builder = pytest.importorskip("pyspark.sql").SparkSession.builder
            with builder.master("local[1]").config(map=settings).getOrCreate() as spark:
                yield spark.createDataFrame


@pytest.mark.parametrize("weights", [None, "w"])
def test_every_record_is_counted_or_reported(engine, weights):
    rng = np.random.default_rng(0)
    choices = {
        "from.zone": ["01", "1", "NA", "", None],
        "to": ["01", "1", "NA", None],
        "the year": [2000, LONG, None],
        "w": [0.0, 0.5, 2.25, 7.0, np.nan, None],
    }
    data = {key: [x[k] for k in rng.integers(len(x), size=900)] for key, x in choices.items()}
    expected, lost = Counter(), Counter()
    for origin, destination, year, weight in zip(*data.values(), strict=True):
        if not (origin and destination):
            end = "a destination" if origin else "an origin" if destination else "either zone"
            lost[f"without {end}"] += 1
        elif weights and pd.isna(weight):
            lost["without a weight"] += 1
        else:
            expected[origin, destination, year] += weight if weights else 1
    with pytest.warns(ms.DataWarning, match="without an origin.*'the year' is missing in"):
        table = ms.tabulate_flows(engine(pa.table(data)), "from.zone", "to", "the year", weights)
    assert list(table) == ["origin", "destination", "the year", "flow"]
    found = {(a, b, None if pd.isna(t) else t): x for a, b, t, x in table.itertuples(index=False)}
    assert found == expected and len(table) == len(expected)
    assert table.attrs["set_aside"] == lost
    assert table["origin"].is_monotonic_increasing


def test_a_flow_without_any_weight_is_unknown(engine):
    data = pa.table({"origin": [1, 2, None], "destination": [2, 1, 1], "w": [3, None, 4]})
    with pytest.warns(ms.DataWarning, match="1 record without a weight.*weigh 4 in all"):
        table = ms.tabulate_flows(engine(data), weights="w")
    expected = pd.DataFrame({"origin": [1, 2], "destination": [2, 1], "flow": [3, np.nan]})
    pd.testing.assert_frame_equal(table, expected)


def test_faults_are_named(engine):
    data = {"origin": ["a"] * 3, "destination": ["b"] * 3, "w": [5, -1, np.inf], "t": ["x"] * 3}
    records = engine(pa.table(data))
    for options, message in [
        ({"weights": "w"}, "negative or infinite in 2 records, of 'a' to 'b'"),
        ({"weights": "t"}, "'t' holds .*not numbers"),
        ({"origin": "Origin"}, "Did you mean 'origin'"),
        ({"by": ["t", "t"]}, "Use each once"),
    ]:
        with pytest.raises(ValueError, match=message):
            ms.tabulate_flows(records, **options)


def test_categories_keep_their_order():
    pl = pytest.importorskip("polars")
    data = {"origin": ["a"] * 3, "destination": ["b"] * 3, "age": ["old", "young", "old"]}
    frame = pl.DataFrame(data, schema_overrides={"age": pl.Enum(["young", "unused", "old"])})
    for records in (frame, frame.lazy(), frame.to_pandas()):
        table = ms.tabulate_flows(records, by=["age"])
        assert table[["age", "flow"]].to_numpy().tolist() == [["young", 1], ["old", 2]]


def tabulated(tmp_path, *arguments):
    pytest.importorskip("duckdb")
    assert main(["tabulate", *map(str, arguments), "-o", str(tmp_path / "out.csv")]) == 0
    return (tmp_path / "out.csv").read_text("utf-8-sig").splitlines()[1:]


def test_the_command_keeps_codes_as_text(tmp_path, capsys):
    path = tmp_path / "it's [1] $sep.csv"
    path.write_text("a.b;to;w\n01;1;2\n01;1;0.5\n#1;NA;1\n;1;1\n-9;1;1\n1;01;-9\n1;01;3\n")
    flags = ["--origin", "a.b", "--destination", "to", "--weights", "w", "--missing=-9"]
    assert tabulated(tmp_path, path, *flags) == ["#1,NA,1.0", "01,1,2.5", "1,01,3.0"]
    assert "2 records without an origin; 1 record without a weight" in capsys.readouterr().out


def test_the_command_reads_partitions(tmp_path):
    data = pa.table({"origin": ["01", "01", "02", None], "destination": ["02", "02", "01", "01"]})
    pytest.importorskip("pyarrow.parquet").write_to_dataset(data, tmp_path / "moves", ["origin"])
    (tmp_path / "moves" / "_SUCCESS").touch()
    assert tabulated(tmp_path, tmp_path / "moves") == ["01,02,2", "02,01,1"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("origin,destination,w\na,b,many\n", "many.*--missing"),
        ("from,destination,w\na,b,1\n", "no column 'origin'.*--origin"),
        ("origin,destination,w\n", "no rows"),
        ("origin,destination,w\na,b,1\r\nb,a,1\n", "end in different ways"),
        ("origin,destination,w\na,b,1\na,b,1,2\nb,a,1\n", "error"),
    ],
)
def test_the_command_names_faults(tmp_path, capsys, text, message):
    pytest.importorskip("duckdb")
    (path := tmp_path / "moves.csv").write_text(text)
    assert main(["tabulate", str(path), "--weights", "w"]) == 1
    assert re.search(message, capsys.readouterr().err)


@pytest.mark.parametrize("flags", ["--help", "--version", "tabulate --help", "report --help"])
def test_help_imports_no_numerical_library(flags):
    command = [sys.executable, "-X", "importtime", "-m", "migstats", *flags.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "migstats.cli" in imported and "migstats" in done.stdout
    assert not imported & {"pandas", "numpy", "scipy", "statsmodels", "narwhals", "duckdb"}


@pytest.mark.parametrize("kind", ["float32", "float64", "int64", "decimal", "text"])
def test_a_mark_is_found_in_any_type_of_number(kind, tmp_path):
    types = {"decimal": pa.decimal128(22, 2), "text": pa.string()}
    weights = pa.array([2.0, 9999.0, 3.0, 4.0])
    weights = pa.array(["2", "9999.0", "3", "4"]) if kind == "text" else weights
    data = {
        "origin": ["a", "a", "b", "b"],
        "destination": pa.array([1.5, 1.5, 2.5, 9999], pa.float32()),
        "w": weights.cast(types.get(kind, kind)),
    }
    pytest.importorskip("pyarrow.parquet").write_table(pa.table(data), tmp_path / "a.parquet")
    flags = ["--weights", "w", "--missing", "9999"]
    assert tabulated(tmp_path, tmp_path / "a.parquet", *flags) == ["a,1.5,2.0", "b,2.5,3.0"]


def test_only_folders_within_the_one_given_replace_a_column(tmp_path):
    study = tmp_path / "year=2024" / "wave=1" / "study"
    for folder in ("sex=F%2FX", "sex=__HIVE_DEFAULT_PARTITION__"):
        (study / folder).mkdir(parents=True)
        (study / folder / "a.csv").write_text("origin,destination,year,sex\na,b,2018,?\n")
    flags = ["--by", "year", "--by", "wave", "--by", "sex"]
    assert tabulated(tmp_path, study, *flags) == ["a,b,2018,1,F/X,1", "a,b,2018,1,,1"]
    assert tabulated(tmp_path, study / "*" / "a.csv", *flags) == ["a,b,2018,1,?,2"]


@pytest.mark.parametrize("before", [5, 30_000])
@pytest.mark.parametrize("row", ["a,b, c,1", "a,b", 'a,"b,1'])
def test_a_faulty_row_is_named_among_sound_files(row, before, tmp_path, capsys):
    pytest.importorskip("duckdb")
    sound = "origin,destination,age\n" + "a,b,1\n" * before
    (tmp_path / "good.csv").write_text(sound)
    (tmp_path / "bad.csv").write_text(f"{sound}{row}\nb,a,2\n")
    assert main(["tabulate", str(tmp_path)]) == 1
    assert re.search(rf"ine {before + 2:,} of \S*bad.csv", capsys.readouterr().err)


def test_text_files_may_differ_in_form(tmp_path):
    (folder := tmp_path / "moves").mkdir()
    (folder / "a.csv").write_text("sep=;\norigin;destination\na; b \norigin;destination\n")
    (folder / "b.tsv").write_text("destination\torigin\nb\ta\n", encoding="utf-16")
    (folder / "c.csv.gz").write_bytes(gzip.compress(b"origin,destination\na,b\n"))
    (folder / "d.csv").touch()
    assert tabulated(tmp_path, folder) == ["a,b,3"]


def test_labels_stay_text_in_a_spreadsheet_and_come_back(tmp_path):
    labels = ["-15 ans", "+65", "=A1", "@home", "'=own", "'s-Hertogenbosch"]
    records = pd.DataFrame({"origin": "a", "destination": "b", "=age": labels})
    records.to_parquet(tmp_path / "a.parquet")
    written = tabulated(tmp_path, tmp_path / "a.parquet", "--by", "=age")
    assert all(line.startswith("a,b,'") for line in written)
    first = (tmp_path / "out.csv").rename(tmp_path / "first.csv")
    assert set(ms.read_flows(first, unmatched="keep", totals=[])["=age"]) == set(labels)
    assert tabulated(tmp_path, first, "--by", "=age") == written


@pytest.mark.parametrize("extra", [[], [None]])
def test_arrow_dictionaries_may_differ_between_chunks(extra):
    def chunk(prefix):
        labels = [f"{prefix}{k}" for k in range(100)] + extra
        return pa.DictionaryArray.from_arrays(pa.array(range(100), pa.int8()), labels)

    ends = {"origin": "aba", "destination": "bab"}
    table = ms.tabulate_flows(
        pa.table({end: pa.chunked_array(map(chunk, own)) for end, own in ends.items()})
    )
    expected = {(f"a{k}", f"b{k}"): 2 for k in range(100)}
    expected |= {(f"b{k}", f"a{k}"): 1 for k in range(100)}
    assert {(a, b): x for a, b, x in table.itertuples(index=False)} == expected


@pytest.mark.filterwarnings("error::FutureWarning")
def test_dask_needs_no_further_package():
    dask = pytest.importorskip("dask.dataframe")
    data = pd.DataFrame({"origin": list("aabc"), "destination": list("bbaa"), "n": [1, 2, 3, 4]})
    records = dask.from_pandas(data, npartitions=2).astype({"origin": "category"})
    table = ms.tabulate_flows(records, weights="n")
    assert table.to_numpy().tolist() == [["a", "b", 3], ["b", "a", 3], ["c", "a", 4]]
