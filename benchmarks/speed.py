"""migstats beside its peers, and beside an earlier commit: python benchmarks/speed.py [CASE ...]

It needs Linux. Each peer is timed if it is installed: R's loglin and fixest, and
pip install pyfixest spint ipfn
"""

import argparse
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
import running
import simulated
import zones

import migstats as ms

PYFIXEST = "pyfixest_map", "pyfixest_lsmr"
# The peers stop at looser tolerances than ours.
AGREEMENT = 1e-4


@dataclass(frozen=True)
class Case:
    """``ours`` and the ``peers`` are contenders; ``fixest`` names that package's function."""

    ours: str
    make: Callable[[], object]
    peers: Sequence[str] = ()
    fixest: str | None = None


def poisson(make: Callable[[], pd.DataFrame], *more: str) -> Case:
    return Case("migstats_gravity", make, (*more, *PYFIXEST), "fepois")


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


CASES = {
    "variants-array": Case("migstats_variants", partial(simulated.cube, 400, 20), ["loglin"]),
    "variants-frame": Case("migstats_variants", long_cube, ["loglin"]),
    "variants-sparse": Case("migstats_variants", partial(simulated.pairs, 3000, 20, 0.015, False)),
    "selection": Case("migstats_selection", simulated.five_axes),
    "ipf": Case("migstats_ipf", lambda: simulated.cube(100, 20, 1000) + 1, ["ipfn"]),
    "first-fit": Case("migstats_first_fit", partial(simulated.pairs, 2), fixest="start"),
    "gravity-10": poisson(partial(simulated.pairs, 10, level=1000)),
    "gravity-100": poisson(partial(simulated.pairs, 100), "spint", "statsmodels"),
    "gravity-400": poisson(partial(simulated.pairs, 400)),
    "gravity-1000": poisson(partial(simulated.pairs, 1000)),
    "gravity-3000": poisson(partial(simulated.pairs, 3000)),
    "tenth": poisson(partial(simulated.some_pairs, 2000, 0.1)),
    "panel": poisson(partial(simulated.pairs, 200, 20)),
    "events": poisson(partial(simulated.event_panel, 100, 20, 30)),
    "ols": Case("migstats_ols", partial(simulated.pairs, 1000), fixest="feols"),
    "negbin-100": Case("migstats_negbin", partial(simulated.pairs, 100), fixest="fenegbin"),
    "negbin-400": Case("migstats_negbin", partial(simulated.pairs, 400), fixest="fenegbin"),
    "local-400": Case("migstats_local", partial(simulated.pairs, 400), ["dense_design"]),
    "ring": Case(
        "migstats_gravity", partial(simulated.neighbours, 50_000, True), ["sparse_newton"]
    ),
    "plane": Case(
        "migstats_gravity", partial(simulated.neighbours, 50_000, False), ["sparse_newton"]
    ),
    "cr3-1000": Case("migstats_cr3", partial(simulated.pairs, 1000)),
    "cr3-panel": Case("migstats_cr3", partial(simulated.pairs, 100, 10)),
    "jackknife": Case("migstats_jackknife", partial(simulated.pairs, 250)),
    "laws": Case("migstats_laws", partial(simulated.pairs, 400)),
    "zones-1000": Case("migstats_zones", partial(zones.simulate, 1000)),
    "zones-10000": Case("migstats_zones", partial(zones.simulate, 10_000)),
    "zones-35000": Case("migstats_zones", partial(zones.simulate, 35_000)),
}


@cache
def is_installed(peer: str) -> bool:
    if peer in ("loglin", "fixest"):
        return running.r_has("fixest" if peer == "fixest" else "stats")
    return peer in ("dense_design", "sparse_newton") or bool(find_spec(peer.partition("_")[0]))


@cache
def loglin(folder: str) -> dict:
    return running.measure_loglin(simulated.cube(400, 20), folder)


def contenders(case: Case, options: argparse.Namespace, folder: str) -> dict[str, Callable]:
    """A call for each contender that measures it, ours first."""
    data = case.make()
    path = running.store(data, folder)
    calls = {"migstats": partial(running.measure, case.ours, path, options.cores)}
    if options.against:
        earlier = running.unpack_commit(options.against, folder)
        calls[options.against] = partial(running.measure, case.ours, path, options.cores, earlier)
    if options.alone:
        return calls
    if case.fixest == "start" and is_installed("fixest"):
        calls["fixest"] = partial(running.measure_fixest_start, options.cores)
    elif case.fixest and is_installed("fixest"):
        for threads, label in ((1, "fixest, 1 thread"), (2, "fixest, 2 threads")):
            calls[label] = partial(running.measure_fixest, case.fixest, data, threads, folder)
    for peer in filter(is_installed, case.peers):
        calls[peer] = partial(running.measure, peer, path, options.cores)
    if "loglin" in calls:
        calls["loglin"] = partial(loglin, folder)
    return calls


def compare(calls: dict[str, Callable], rounds: int) -> bool:
    """Print each contender's best round, and say whether all the answers agree."""
    # Taking turns spreads the machine's slow spells over all the contenders.
    results = [{name: call() for name, call in calls.items()} for _ in range(rounds)]
    best = {name: min((r[name] for r in results), key=lambda x: x["seconds"]) for name in calls}
    ours = best.pop("migstats")
    print(f"  {'migstats':18}{ours['seconds']:8.3f} s{ours['peak']:6.2f} GB", flush=True)
    agreed = True
    for name, theirs in best.items():
        gaps = np.abs(np.divide(theirs["answer"], ours["answer"][: len(theirs["answer"])]) - 1)
        gap = gaps.max(initial=0)
        agreed &= bool(gap < AGREEMENT)
        print(
            f"  {name:18}{theirs['seconds']:8.3f} s{theirs['peak']:6.2f} GB"
            f"{theirs['seconds'] / ours['seconds']:8.2f} times as long; relative gap "
            f"{gap:.0e}{'' if gap < AGREEMENT else ': ANSWERS DIFFER'}",
            flush=True,
        )
    return agreed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"by default all: {', '.join(CASES)}")
    parser.add_argument("--counties", nargs=2, help="CSV files: flows, and county, lat and lon")
    parser.add_argument("--alone", action="store_true", help="leave out the peers")
    parser.add_argument("--against", metavar="COMMIT", help="also time migstats at this commit")
    parser.add_argument(
        "--cores", type=int, default=1, help="for all but fixest, which gets 1 and 2"
    )
    parser.add_argument("--rounds", type=int, default=1, help="take the best of so many turns")
    options = parser.parse_args()
    if options.counties:
        CASES["counties"] = poisson(partial(counties, *options.counties))
    agreed = True
    with tempfile.TemporaryDirectory() as folder:
        for name in options.cases or CASES:
            print(name, flush=True)
            agreed &= compare(contenders(CASES[name], options, folder), options.rounds)
    return 0 if agreed else 1


if __name__ == "__main__":
    raise SystemExit(main())
