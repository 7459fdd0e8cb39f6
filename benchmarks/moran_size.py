"""How often Moran's test rejects at 5%, on flows that are independent unless a row says not.

Run ``python benchmarks/moran_size.py [draws] [pairs.csv]``. The file, with the columns origin,
destination, migrants, distance and border, adds draws around the fit to a real table.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.spatial import Delaunay

import migstats as ms

FORMULA = "migrants ~ np.log(distance) | origin + destination"


def country(rng, zones, mean=200.0, missing=0.0):
    places, sizes = rng.uniform(size=(zones, 2)), rng.lognormal(size=zones)
    border = np.zeros((zones, zones))
    for corners in Delaunay(places).simplices:
        border[np.ix_(corners, corners)] = 1
    i, j = np.nonzero(1 - np.eye(zones))
    distance = np.linalg.norm(places[i] - places[j], axis=1) + 0.05
    mu = sizes[i] * sizes[j] / distance
    data = {"origin": i, "destination": j, "distance": distance, "border": border[i, j]}
    known = rng.uniform(size=len(i)) >= missing
    return pd.DataFrame({**data, "mu": np.where(known, mu * mean / mu.mean(), np.nan)})


def counts(rng, data, variance):
    mu = data["mu"].fillna(0).to_numpy()
    if variance == "21 mu":
        mu = rng.gamma(mu / 20, 20)
    elif variance != "mu":
        shocks, spread = rng.normal(size=len(mu)), np.log(1.25)
        if variance == "reciprocal":
            ends = np.sort(data[["origin", "destination"]], axis=1)
            pair = np.unique(ends, axis=0, return_inverse=True)[1].ravel()
            shocks = 0.5 * shocks + np.sqrt(0.75) * rng.normal(size=len(mu))[pair]
        mu = mu * np.exp(np.sqrt(spread) * shocks - spread / 2)
    return np.where(data["mu"].isna(), np.nan, rng.poisson(mu))


def size(label, layout, variance, draws, method="poisson"):
    rng, rejected = np.random.default_rng(19), []
    for _ in range(draws):
        data = layout(rng)
        data = data.assign(migrants=counts(rng, data, variance))
        results = ms.GravityModel.from_formula(FORMULA, data).fit(method)
        rejected.append(results.moran("border")["pvalue"] < 0.05)
    shares = " | ".join(f"{share:.1f}" for share in 100 * np.mean(rejected, axis=0))
    print(f"| {label} | {variance} | {method} | {shares} |", flush=True)


def main(draws=500, path=None):
    warnings.simplefilter("ignore", ms.MigstatsWarning)
    print("| table | variance | method | origin | destination | both |")
    wide = "mu + mu²/4"
    if path:
        real = pd.read_csv(path, dtype={"origin": str, "destination": str})
        real["mu"] = ms.GravityModel.from_formula(FORMULA, real).fit().fittedvalues
        for variance in (wide, "21 mu"):
            size("real", lambda rng: real, variance, draws)
    for zones in (10, 20, 50):
        for variance in ("mu", wide):
            size(f"{zones} zones", lambda rng, n=zones: country(rng, n), variance, draws)
    size("30 zones, 30% missing", lambda rng: country(rng, 30, missing=0.3), wide, draws)
    size("30 zones, mean flow 1", lambda rng: country(rng, 30, mean=1), wide, draws)
    size("30 zones", lambda rng: country(rng, 30), wide, draws, "negbin")
    for method in ("gamma", "ols"):
        size("30 zones, mean flow 1e6", lambda rng: country(rng, 30, 1e6), wide, draws, method)
    size("30 zones", lambda rng: country(rng, 30), "reciprocal", draws)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
