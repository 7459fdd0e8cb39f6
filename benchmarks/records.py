"""Time ``migstats --help``, and ``migstats tabulate`` on Parquet under a cap on memory (Linux)."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

ZONES, YEARS, BLOCK = 300, 4, 5_000_000
COMMAND = [sys.executable, "-m", "migstats"]


def quickest(command: list[str]) -> float:
    times = []
    for _ in range(10):
        start = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        times.append(time.perf_counter() - start)
    return min(times)


def write_records(folder: Path, records: int) -> np.ndarray:
    """Write the files, and return numpy's own count of them. Zone 0 stands for a missing one."""
    rng, expected = np.random.default_rng(0), np.zeros((YEARS, ZONES**2))
    for k, first in enumerate(range(0, records, BLOCK)):
        size = min(BLOCK, records - first)
        origin, destination = rng.integers(ZONES, size=(2, size), dtype=np.int32)
        weight = rng.integers(1, 9, size, dtype=np.int8)
        expected[k % YEARS] += np.bincount(origin * ZONES + destination, weight, ZONES**2)
        columns = {"origin": pa.array(origin, mask=origin == 0), "destination": destination}
        (part := folder / f"year={k % YEARS}").mkdir(exist_ok=True)
        pq.write_table(pa.table(columns | {"weight": weight}), part / f"{k}.parquet")
    expected[:, :ZONES] = 0
    return expected.reshape(YEARS, ZONES, ZONES)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=200_000_000)
    parser.add_argument("--cap", type=int, default=2_000_000_000, help="in bytes")
    options = parser.parse_args()
    print(f"| `python -c pass` | {quickest([sys.executable, '-c', 'pass']):.3f} s |")
    print(f"| `migstats --help` | {quickest([*COMMAND, '--help']):.3f} s |")
    with tempfile.TemporaryDirectory() as folder:
        expected = write_records(Path(folder), options.records)
        output, start = Path(folder, "flows.csv"), time.perf_counter()
        child = subprocess.Popen(
            [*COMMAND, "tabulate", folder, "--by", "year", "--weights", "weight", "-o", output],
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (options.cap,) * 2),
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        assert status == 0, "The count failed."
        table, found = pd.read_csv(output), np.zeros_like(expected)
    found[table["year"], table["origin"], table["destination"]] = table["flow"]
    np.testing.assert_array_equal(found, expected)
    work, peak = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024e-9
    print(f"| {options.records:,} | {seconds:.0f} s, {work:.0f} s of processor, {peak:.2f} GB |")


if __name__ == "__main__":
    main()
