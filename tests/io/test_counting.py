"""Spark needs Java and is slow to start: set MIGSTATS_TEST_SPARK=1 to include it."""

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
