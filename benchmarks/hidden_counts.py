"""How well filling recovers the slope of a table whose small counts are hidden.

Usage: python benchmarks/hidden_counts.py real PAIRS.csv      with migrants and distance
       python benchmarks/hidden_counts.py coverage [draws]
       python benchmarks/hidden_counts.py scale FLOWS.csv ZONES.csv ZONE THRESHOLD
"""

import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd

import migstats as ms

FORMULA = "migrants ~ np.log(distance) | origin + destination"
ENDS = ["origin", "destination"]
NOISES = {
    "negative binomial": lambda rng, mean: rng.gamma(3, mean / 3),
    "lognormal": lambda rng, mean: mean * rng.lognormal(-0.125, 0.5, len(mean)),
    "variance 5 times the mean": lambda rng, mean: rng.gamma(mean / 4, 4),
}


def hide(data, below):
    totals = [data.groupby(end)["migrants"].sum() for end in ENDS]
    return data.assign(migrants=data["migrants"].where(data["migrants"] >= below)), totals


def real(path):
    data = pd.read_csv(path, dtype=dict.fromkeys(ENDS, str))
    truth = ms.GravityModel.from_formula(FORMULA, data).fit().params.iloc[0]
    print("Per cent error of the slope: zeros, unknown, filled, filled with totals")
    for below in (6, 20, 50):
        published, totals = hide(data, below)
        slopes = ms.fill_suppressed(FORMULA, published, below).slopes.iloc[0, :3].tolist()
        slopes.append(
            ms.fill_suppressed(FORMULA, published, below, *totals).slopes["filled"].item()
        )
        print(below, np.round(100 * (np.array(slopes) / truth - 1), 2))


def simulate(rng, noise, zones=40):
    places = rng.random(zones) + 1j * rng.random(zones)
    sizes = rng.lognormal(0, 0.8, zones)
    i, j = np.nonzero(~np.eye(zones, dtype=bool))
    distance = np.abs(places[i] - places[j]) + 0.05
    mean = sizes[i] * sizes[j] / distance
    flows = rng.poisson(noise(rng, 30 * mean / mean.mean()))
    return pd.DataFrame({"origin": i, "destination": j, "distance": distance, "migrants": flows})


def holds(data):
    lower, upper = (
        ms.GravityModel.from_formula(FORMULA, data).fit(cov_type="CR3").conf_int().iloc[0]
    )
    return lower <= -1 <= upper


def coverage(draws=200):
    print("Per cent of CR3 intervals that hold the slope: whole, zeros, filled, with totals")
    for name, noise in NOISES.items():
        rng, found = np.random.default_rng(0), []
        for _ in range(int(draws)):
            data = simulate(rng, noise)
            below = int(data["migrants"].quantile(0.6)) + 1
            published, totals = hide(data, below)
            fills = (ms.fill_suppressed(FORMULA, published, below, *x).data for x in ([], totals))
            found.append([*map(holds, (data, published.fillna(0), *fills))])
        print(f"{name:26}", np.round(100 * np.mean(found, axis=0), 1), flush=True)


def scale(flows, zones, zone, below):
    flows = pd.read_csv(flows, dtype=dict.fromkeys(ENDS, str))
    zones = pd.read_csv(zones, dtype={zone: str})[[zone, "lat", "lon"]]
    data = ms.pair_table(flows, zones, zone, lat="lat", lon="lon")[[*ENDS, "distance", "migrants"]]
    start = time.perf_counter()
    print(ms.fill_suppressed(FORMULA, data, int(below), hidden="zero"))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{time.perf_counter() - start:.0f} s ({time.process_time():.0f} of CPU), {peak:.1f} GB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ms.MigstatsWarning)
    {part.__name__: part for part in (real, coverage, scale)}[sys.argv[1]](*sys.argv[2:])
