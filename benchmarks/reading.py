"""read_flows against pandas.read_csv, on a plain long CSV of 3 million rows.

Run as ``python benchmarks/reading.py``. It compares the least processor time of three runs.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import migstats as ms


def long_table(zones: int = 548, years: int = 10) -> pd.DataFrame:
    labels = [f"Zone {k:03}" for k in range(zones)]
    axes = {"year": range(2010, 2010 + years), "origin": labels, "destination": labels}
    frame = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    rng = np.random.default_rng(0)
    frame["flow"] = rng.poisson(rng.lognormal(3, 1.5, len(frame)))
    return frame[frame["origin"] != frame["destination"]]


def seconds(read, path: Path, total: int) -> float:
    start = time.process_time()
    frame = read(path)
    taken = time.process_time() - start
    assert frame["flow"].sum() == total
    return taken


def main() -> None:
    table = long_table()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "flows.csv")
        for order, frame in (("sorted", table), ("shuffled", table.sample(frac=1, random_state=0))):
            frame.to_csv(path, index=False)
            runs = [
                [seconds(read, path, table["flow"].sum()) for read in (pd.read_csv, ms.read_flows)]
                for _ in range(3)
            ]
            plain, ours = np.min(runs, axis=0)
            print(
                f"{len(frame):,} rows, {order}: read_csv {plain:.2f} s, read_flows {ours:.2f} s, "
                f"{ours / plain:.1f} times as long"
            )


if __name__ == "__main__":
    main()
