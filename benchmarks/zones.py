"""Gravity without the pairs: python benchmarks/zones.py [ZONES] [--counties FLOWS ZONES] [--check]

Simulated zones have log-normal sizes, and lie around towns in a country the size of France. Moves
are drawn by rejection from a gravity model whose slope on log distance is -1.8, until 57 pairs a
zone have a flow: 2 million for 35,000 zones. --check also fits pair_table with from_formula.
"""

import argparse
import resource
import time

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import migstats as ms
from migstats.geography.sphere import arcs, unit_vectors

FORMULA = "migrants ~ np.log(distance) | origin + destination"
SLOPE, NEAR = -1.8, 200


def simulate(n: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    rng = np.random.default_rng(0)
    towns = rng.uniform([-2, 43], [8, 51], (n // 100 + 1, 2))
    lon, lat = (rng.choice(towns, n) + rng.normal(0, 0.3, (n, 2))).T
    points, size = unit_vectors(lon, lat), rng.lognormal(0, 1, n)
    chords, near = (x[:, 1:] for x in KDTree(points).query(points, NEAR + 1))
    edge = chords[:, -1].copy()
    near_mean = size[:, None] * size[near] * arcs(chords) ** SLOPE
    # No zone beyond an origin's neighbours is more attractive, for its size, than the last of them.
    bound = size * arcs(edge.copy()) ** SLOPE * size.sum()
    level = 8 * n / bound.sum()
    counts, far = np.zeros(near.shape, int), np.empty(0, int)
    while np.count_nonzero(counts) + len(pd.unique(far)) < 57 * n:
        for _ in range(4):
            origins = np.repeat(np.arange(n), rng.poisson(4 * level * bound))
            destinations = rng.choice(n, len(origins), p=size / size.sum())
            apart = np.linalg.norm(points[origins] - points[destinations], axis=1)
            ratio = arcs(apart.copy()) / arcs(edge[origins])
            kept = (ratio > 1 + 1e-9) & (rng.random(len(ratio)) < np.maximum(ratio, 1) ** SLOPE)
            far = np.append(far, origins[kept] * n + destinations[kept])
        counts += rng.poisson(16 * level * near_mean)
    keys, moves = np.unique(far, return_counts=True)
    rows, places = np.nonzero(counts)
    flows = {
        "origin": np.append(keys // n, rows),
        "destination": np.append(keys % n, near[rows, places]),
        "migrants": np.append(moves, counts[rows, places]),
    }
    return pd.DataFrame(flows), pd.DataFrame({"county": np.arange(n), "lat": lat, "lon": lon})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("zones", nargs="?", type=int, default=3000)
    parser.add_argument("--counties", nargs=2, help="CSV files: flows, and county, lat and lon")
    parser.add_argument("--check", action="store_true")
    options = parser.parse_args()
    if options.counties:
        codes = dict.fromkeys(["origin", "destination", "county"], str)
        flows, zones = (pd.read_csv(path, dtype=codes) for path in options.counties)
    else:
        flows, zones = simulate(options.zones)
    place = {"zone": "county", "lat": "lat", "lon": "lon"}
    build = ms.GravityModel.from_zones
    start, used = time.perf_counter(), time.process_time()
    results = build(FORMULA, flows, zones, **place).fit()
    print(
        f"{len(zones):,} zones, {len(flows):,} flows: {time.perf_counter() - start:.1f} s, "
        f"{time.process_time() - used:.1f} s of CPU, {results.passes:.1f} passes, "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB at the peak"
    )
    fits = [results]
    if options.check:
        fits.append(
            ms.GravityModel.from_formula(FORMULA, ms.pair_table(flows, zones, **place)).fit()
        )
    for fit in fits:
        print(
            f"slope {fit.params.iloc[0]:.9f} ({fit.bse.iloc[0]:.9f}), deviance {fit.deviance:.3f}, "
            f"CPC {fit.cpc:.8f}, {fit.nobs:,} pairs, converged: {fit.converged}"
        )


if __name__ == "__main__":
    main()
