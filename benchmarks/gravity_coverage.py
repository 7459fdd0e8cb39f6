"""How often 95% intervals hold a gravity slope: python benchmarks/gravity_coverage.py [--draws N]

Zones lie at random on a square, with log-normal sizes and a mean flow of 200. Counts are
Poisson-lognormal, with variance μ + μ²/4. Everything is drawn anew each time.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import migstats as ms

TWO_WAY = "flow ~ x | origin + destination"
THREE_WAY = "flow ~ x | origin:year + destination:year + origin:destination"
SPREAD, RECIPROCAL, SERIAL, NEIGHBOURS = np.sqrt(np.log(1.25)), 0.75, 0.5, 4


def shocks(rng: np.random.Generator, distances: np.ndarray, kind: str) -> np.ndarray:
    """Standard normal shocks of one period, one for each pair."""
    noise = rng.standard_normal(distances.shape)
    if kind == "neighbours":
        # Half of the variance is shared with the pairs between the nearest zones of the two ends.
        near = distances.argsort(axis=1).argsort(axis=1) < NEIGHBOURS
        shared = near @ rng.standard_normal(distances.shape) @ near.T / NEIGHBOURS
        noise = (noise + shared) / np.sqrt(2)
    if kind == "reciprocal":
        common = np.triu(rng.standard_normal(distances.shape))
        noise = np.sqrt(RECIPROCAL) * (common + common.T) + np.sqrt(1 - RECIPROCAL) * noise
    return noise


def simulate(
    rng: np.random.Generator, zones: int, periods: int, kind: str
) -> tuple[pd.DataFrame, float]:
    """The flows, and the true slope of x: a log distance, or in a panel a policy's dummy."""
    places = rng.random(zones) + 1j * rng.random(zones)
    distances, sizes = np.abs(places[:, None] - places), rng.standard_normal(zones)
    x, slope = np.log(distances + 0.05)[None], -1.0
    logs = sizes[:, None] + sizes - x
    if periods > 1:
        logs = logs + rng.normal(0, 0.5, logs.shape)
        # 30% of the pairs adopt the policy, large ones more often, each at a date of its own.
        appeal = logs[0] / logs.std() + rng.standard_normal(distances.shape)
        dates = np.where(
            appeal > np.quantile(appeal, 0.7), rng.integers(1, periods, appeal.shape), periods
        )
        x, slope = (np.arange(periods)[:, None, None] >= dates).astype(float), 0.3
        logs = (
            logs
            + slope * x
            + rng.normal(0, 0.2, (periods, zones, 1))
            + rng.normal(0, 0.2, (periods, 1, zones))
        )
    noise = [shocks(rng, distances, kind)]
    for _ in range(periods - 1):
        noise.append(SERIAL * noise[-1] + np.sqrt(1 - SERIAL**2) * shocks(rng, distances, kind))
    cells = np.nonzero(np.broadcast_to(1 - np.eye(zones), logs.shape))
    mean = np.exp(logs[cells]) * 200 / np.exp(logs[cells]).mean()
    flow = rng.poisson(mean * np.exp(SPREAD * np.array(noise)[cells] - SPREAD**2 / 2))
    columns = dict(zip(("year", "origin", "destination"), cells, strict=True))
    columns["distance"] = distances[cells[1:]]
    return pd.DataFrame({**columns, "x": x[cells], "flow": flow}), slope


def coverage(zones: int, periods: int, kind: str, draws: int, only: str | None) -> dict[str, float]:
    rng = np.random.default_rng([zones, periods, len(kind)])
    options = {name: {"cov_type": name} for name in ("HC1", "WZ", "CR3", "spatial", "jackknife")}
    options["jackknife"]["cov_kwds"] = {"progress": False}
    if periods > 1:
        options["CR3, bias"] = {"cov_type": "CR3", "bias_correction": True}
    options = {only: options[only]} if only else options
    held = {name: [] for name in options}
    for draw in range(draws):
        data, slope = simulate(rng, zones, periods, kind)
        model = ms.GravityModel.from_formula(THREE_WAY if periods > 1 else TWO_WAY, data)
        for name, chosen in options.items():
            # The jackknife refits for every zone, so it gets fewer draws.
            if name != "jackknife" or (periods == 1 and draw < draws // 4):
                lower, upper = model.fit(**chosen).conf_int().loc["x"]
                held[name].append(lower <= slope <= upper)
    return {name: 100 * np.mean(found) for name, found in held.items() if found}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=600)
    parser.add_argument("--only", help="one cov_type")
    given = parser.parse_args()
    warnings.simplefilter("ignore", ms.MigstatsWarning)
    for periods in (1, 5):
        for kind in ("independent", "reciprocal", "neighbours"):
            for zones in (10, 20, 50):
                found = coverage(zones, periods, kind, given.draws, given.only)
                listed = "  ".join(f"{name} {share:.1f}" for name, share in found.items())
                print(f"{zones} zones, {periods} periods, {kind}: {listed}", flush=True)


if __name__ == "__main__":
    main()
