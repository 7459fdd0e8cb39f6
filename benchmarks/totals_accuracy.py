"""How often read_flows drops a real label as a total, and how often it finds planted sums.

Run as ``python benchmarks/totals_accuracy.py [tables]``.
"""

from __future__ import annotations

import io
import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd

import migstats as ms

FAULTS = ("exact", "rounded to 5", "rounded to 10", "small cells hidden", "zeros absent")


def table(rng: np.random.Generator, zones: int, groups: int, mean: float) -> pd.DataFrame:
    labels = [[f"z{k}" for k in range(zones)]] * 2 + [[f"g{k}" for k in range(groups)]]
    index = pd.MultiIndex.from_product(labels, names=["origin", "destination", "group"])
    size, share = rng.lognormal(0, 0.7, zones), rng.lognormal(0, 0.5, groups)
    pairs = np.outer(size, size) * rng.lognormal(0, rng.choice([0, 0.7]), (zones, zones))
    expected = (pairs[:, :, None] * share).ravel()
    frame = pd.DataFrame({"flow": rng.poisson(mean * expected / expected.mean())}, index)
    return frame.reset_index().query("origin != destination")


def with_sum(frame: pd.DataFrame, column: str, name: str, parts: list[str]) -> pd.DataFrame:
    rows = frame[frame[column].isin(parts)].assign(**{column: name})
    return pd.concat([frame, rows.groupby(list(frame)[:3], as_index=False).sum()])


def published(frame: pd.DataFrame, fault: str) -> pd.DataFrame:
    flow = frame["flow"]
    if fault.startswith("rounded"):
        unit = int(fault.split()[-1])
        return frame.assign(flow=(flow + unit // 2) // unit * unit)
    if fault == "small cells hidden":
        return frame.assign(flow=flow.astype(str).mask(flow < 10, ".."))
    return frame[flow > 0] if fault == "zeros absent" else frame


def outcome(frame: pd.DataFrame, planted: set[str]) -> str:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            read = ms.read_flows(io.StringIO(frame.to_csv(index=False)))
        except ValueError:
            return "refused"
    before, after = ({*x["origin"], *x["destination"], *x["group"]} for x in (frame, read))
    if before - planted - after:
        return "real label dropped"
    if any("totals=" in str(x.message) for x in caught):
        return "warned"
    return "missed" if planted & after else "right"


def main(tables: int) -> None:
    rng = np.random.default_rng(0)
    for kind in ("no sums", "groups", "regions"):
        for fault in FAULTS:
            tally: Counter[str] = Counter()
            for _ in range(tables if kind == "no sums" else tables // 5):
                zones, groups = rng.integers(3, 9), rng.integers(1, 7)
                mean = rng.choice([0.5, 2, 10, 50, 500] if kind == "no sums" else [100, 1000])
                zones, groups = zones + 4 * (kind == "regions"), groups + 2 * (kind == "groups")
                frame = table(rng, zones, groups, mean)
                if kind == "groups":
                    frame = with_sum(frame, "group", "S", [f"g{k}" for k in range(groups)])
                    frame = with_sum(frame, "group", "T", ["g0", "g2"])
                if kind == "regions":
                    order = [f"z{k}" for k in rng.permutation(zones)]
                    for end in ("origin", "destination")[: rng.integers(1, 3)]:
                        frame = with_sum(with_sum(frame, end, "S", order[:3]), end, "T", order[3:])
                tally[outcome(published(frame, fault), {"S", "T"})] += 1
            print(f"{kind}, {fault}: {dict(tally)}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
