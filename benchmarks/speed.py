"""migstats beside its peers: python benchmarks/speed.py [CASE ...] [--counties FLOWS ZONES]

It needs Linux, R, and: pip install pyfixest spint ipfn
"""

import argparse
import tempfile
from functools import cache

import numpy as np
import pandas as pd
import simulated
from running import measure, measure_loglin, store

import migstats as ms

PYFIXEST = ["pyfixest_map", "pyfixest_lsmr"]
# The peers stop at looser tolerances than ours.
AGREEMENT = 1e-4
CASES = {
    "variants-array": ("migstats_variants", lambda: simulated.cube(400, 20), ["loglin"]),
    "variants-frame": ("migstats_variants", lambda: long_cube(), ["loglin"]),
    "variants-sparse": ("migstats_variants", lambda: simulated.pairs(3000, 20, 0.015, False), []),
    "ipf": ("migstats_ipf", lambda: simulated.cube(100, 20, 1000) + 1, ["ipfn"]),
    "gravity-100": (
        "migstats_gravity",
        lambda: simulated.pairs(100),
        ["spint", "statsmodels", *PYFIXEST],
    ),
    "gravity-1000": ("migstats_gravity", lambda: simulated.pairs(1000), PYFIXEST),
    "gravity-3000": ("migstats_gravity", lambda: simulated.pairs(3000), PYFIXEST),
    "gravity-400": ("migstats_gravity", lambda: simulated.pairs(400), PYFIXEST),
    "local-400": ("migstats_local", lambda: simulated.pairs(400), ["dense_design"]),
    "ring": ("migstats_gravity", lambda: simulated.neighbours(50_000, True), ["sparse_newton"]),
    "plane": ("migstats_gravity", lambda: simulated.neighbours(50_000, False), ["sparse_newton"]),
    "cr3-1000": ("migstats_cr3", lambda: simulated.pairs(1000), []),
    "cr3-panel": ("migstats_cr3", lambda: simulated.pairs(100, 10), []),
    "panel": ("migstats_gravity", lambda: simulated.pairs(200, 20), PYFIXEST),
}


def long_cube() -> pd.DataFrame:
    flows, names = simulated.cube(400, 20), simulated.labels(400)
    index = pd.MultiIndex.from_product(
        [names, names, range(20)], names=["origin", "destination", "year"]
    )
    return pd.Series(flows.ravel(), index, name="flow").reset_index().query("origin != destination")


def counties(flows: str, zones: str) -> pd.DataFrame:
    places = pd.read_csv(zones, dtype={"county": str})
    table = ms.pair_table(ms.read_flows(flows), places, zone="county", lat="lat", lon="lon")
    return table[["origin", "destination", "flow", "distance"]]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"by default all: {', '.join(CASES)}")
    parser.add_argument("--counties", nargs=2, help="CSV files: flows, and county, lat and lon")
    parser.add_argument("--alone", action="store_true", help="leave out the peers")
    options, agreed = parser.parse_args(), True
    if options.counties:
        CASES["counties"] = "migstats_gravity", lambda: counties(*options.counties), PYFIXEST
    with tempfile.TemporaryDirectory() as folder:
        loglin = cache(lambda: measure_loglin(simulated.cube(400, 20), folder))
        for case in options.cases or CASES:
            name, make, peers = CASES[case]
            path = store(data := make(), folder)
            flows = np.ravel(data["flow"] if isinstance(data, pd.DataFrame) else data)
            print(f"{case}: {len(flows):,} flows, {np.mean(flows == 0):.1%} zeros")
            del data, flows
            ours = measure(name, path)
            print(f"  {'migstats':14}{ours['seconds']:8.3f} s{ours['peak']:6.2f} GB", flush=True)
            for peer in [] if options.alone else peers:
                theirs = loglin() if peer == "loglin" else measure(peer, path)
                gaps = np.abs(
                    np.divide(theirs["answer"], ours["answer"][: len(theirs["answer"])]) - 1
                )
                agreed &= bool(agrees := gaps.max() < AGREEMENT)
                print(
                    f"  {peer:14}{theirs['seconds']:8.3f} s{theirs['peak']:6.2f} GB"
                    f"{theirs['seconds'] / ours['seconds']:8.1f} times as long; relative gap "
                    f"{gaps.max():.0e}{'' if agrees else ': ANSWERS DIFFER'}",
                    flush=True,
                )
    return 0 if agreed else 1


if __name__ == "__main__":
    raise SystemExit(main())
