"""Gravity without the pairs: python benchmarks/zones.py [ZONES] [options]

Simulated zones have log-normal sizes, and lie around towns in a country the size of France. Moves
are drawn by rejection from a gravity model, until 57 pairs a zone have a flow in each period: 2
million for 35,000 zones. The slope is -1.8 on log distance, or -0.03 on the distance in km.
"""

import argparse
import resource
import time

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import migstats as ms
from migstats.geography.sphere import arcs, great_circles, unit_vectors

TERMS = {"power": "np.log(distance)", "exponential": "distance"}
DECAYS = {"power": lambda km: km**-1.8, "exponential": lambda km: np.exp(-0.03 * km)}
FLOWS_PER_ZONE = 57
# Moves to this many neighbours are drawn directly, and the others between districts by rejection.
NEAR = 200
DISTRICTS = 2000
# Each round proposes this many distant moves for each zone.
PROPOSALS = 16


def km_between(first, second):
    return arcs(np.linalg.norm(first - second, axis=1))


def draw_flows(rng, points, size, decay):
    n = len(points)
    chords, near = (x[:, 1:] for x in KDTree(points).query(points, min(NEAR + 1, n)))
    near_km = arcs(chords)
    edge = near_km[:, -1].copy()
    near_mean = size[:, None] * size[near] * decay(near_km)
    del chords, near_km

    centres = points[:DISTRICTS]
    to_centre, district = KDTree(centres).query(points)
    by_district = pd.DataFrame({"radius": arcs(to_centre), "edge": edge}).groupby(district)
    radius = by_district["radius"].max().to_numpy()
    # No move between two districts is shorter than this, unless it is to a neighbour.
    least_km = great_circles(centres) - radius - radius[:, None]
    bound = decay(np.maximum(least_km, by_district["edge"].min().to_numpy()[:, None]))
    weight = np.bincount(district, size)
    proposed = weight[:, None] * weight * bound
    level = PROPOSALS * n / proposed.sum()
    members = np.argsort(district)
    size_so_far = np.cumsum(size[members])

    def zones_in(districts):
        """One zone of each, in proportion to size."""
        places = np.cumsum(weight)[districts] - weight[districts] * rng.random(len(districts))
        return members[np.minimum(size_so_far.searchsorted(places), n - 1)]

    far = np.empty(0, int)
    rounds = 0
    expected_near = 0
    while expected_near + len(pd.unique(far)) < FLOWS_PER_ZONE * n:
        rounds += 1
        drawn = np.repeat(np.arange(proposed.size), rng.poisson(level * proposed).ravel())
        origins, destinations = map(zones_in, np.divmod(drawn, len(centres)))
        km = km_between(points[origins], points[destinations])
        kept = km > edge[origins] * (1 + 1e-9)
        kept[kept] = rng.random(kept.sum()) * bound.flat[drawn[kept]] < decay(km[kept])
        far = np.append(far, origins[kept] * n + destinations[kept])
        expected_near = -np.expm1(-rounds * level * near_mean).sum()
    counts = rng.poisson(rounds * level * near_mean)
    keys, moves = np.unique(far, return_counts=True)
    rows, places = np.nonzero(counts)
    flows = {
        "origin": np.append(keys // n, rows),
        "destination": np.append(keys % n, near[rows, places]),
        "migrants": np.append(moves, counts[rows, places]),
    }
    return pd.DataFrame(flows)


def simulate(n: int, decay: str = "power", periods: int = 1) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The flows and the zones. With several periods, the flows have the column ``year``."""
    rng = np.random.default_rng(0)
    towns = rng.uniform([-2, 43], [8, 51], (n // 100 + 1, 2))
    lon, lat = (rng.choice(towns, n) + rng.normal(0, 0.3, (n, 2))).T
    points = unit_vectors(lon, lat)
    size = rng.lognormal(0, 1, n)
    zones = pd.DataFrame({"county": np.arange(n), "lat": lat, "lon": lon})
    if periods == 1:
        return draw_flows(rng, points, size, DECAYS[decay]), zones
    panel = []
    for year in range(2001, 2001 + periods):
        size = size * rng.lognormal(0, 0.1, n)
        panel.append(draw_flows(rng, points, size, DECAYS[decay]).assign(year=year))
    return pd.concat(panel, ignore_index=True), zones


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("zones", nargs="?", type=int, default=3000)
    parser.add_argument("--decay", choices=TERMS, default="power")
    parser.add_argument("--periods", type=int, default=1)
    parser.add_argument("--exact", action="store_true", help="take exact passes, not the tree")
    parser.add_argument("--counties", nargs=2, help="CSV files: flows, and county, lat and lon")
    parser.add_argument("--check", action="store_true", help="also fit pair_table by from_formula")
    options = parser.parse_args()
    if options.counties:
        codes = dict.fromkeys(["origin", "destination", "county"], str)
        flows, zones = (pd.read_csv(path, dtype=codes) for path in options.counties)
    else:
        flows, zones = simulate(options.zones, options.decay, options.periods)
    effects = "origin:year + destination:year" if options.periods > 1 else "origin + destination"
    formula = f"migrants ~ {TERMS[options.decay]} | {effects}"
    place = {"zone": "county", "lat": "lat", "lon": "lon"}
    build = ms.GravityModel.from_zones
    start = time.perf_counter()
    used = time.process_time()
    results = build(formula, flows, zones, **place).fit(exact=options.exact)
    print(
        f"{len(zones):,} zones, {len(flows):,} flows: {time.perf_counter() - start:.1f} s, "
        f"{time.process_time() - used:.1f} s of CPU, route {results.route}, "
        f"{results.passes:.2f} passes, {peak_megabytes():.0f} MB at the peak"
    )
    fits = [results]
    if options.check:
        pairs = ms.pair_table(flows, zones, **place)
        fits.append(ms.GravityModel.from_formula(formula, pairs).fit())
    for fit in fits:
        print(
            f"slope {fit.params.iloc[0]:.9g} ({fit.bse.iloc[0]:.9g}), deviance {fit.deviance:.3f}, "
            f"CPC {fit.cpc:.8f}, {fit.nobs:,} pairs, converged: {fit.converged}"
        )


if __name__ == "__main__":
    main()
