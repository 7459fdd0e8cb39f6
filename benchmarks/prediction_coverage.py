"""Coverage of prediction intervals, and of the second stage's intervals.

python benchmarks/prediction_coverage.py [FLOWS.csv ...]

Each file has the columns origin, destination, year and migrants. Without files, it simulates.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import migstats as ms

PANEL = "migrants ~ 1 | origin:year + destination:year + origin:destination"
TABLE = "migrants ~ origin*year + destination*year + origin*destination"


def next_year(data, year, window):
    past, new = data[data.year.between(year - window, year - 1)], data[data.year == year]
    fit = ms.GravityModel.from_formula(PANEL, past).fit()
    totals = {f"{e}_totals": new.groupby(e).migrants.sum() for e in ("origin", "destination")}
    return [fit.score(new, alpha=alpha, **totals)["coverage"] for alpha in (0.2, 0.05)]


def grid(years):
    levels = [range(10), range(10), range(years)]
    data = pd.MultiIndex.from_product(levels, names=["origin", "destination", "year"])
    return data.to_frame(index=False).query("origin != destination")


def autoregression(rng, rho, shape):
    values = rng.normal(size=shape)
    for t in range(1, shape[1]):
        values[:, t] = rho * values[:, t - 1] + np.sqrt(1 - rho**2) * values[:, t]
    return values


def flows(rng, square):
    data = grid(11)
    o, d, t = data.to_numpy().T
    size = rng.normal(0, 0.8, (10, 1)) + rng.normal(0, 0.1, (10, 11))
    mean = np.exp(5.5 + size[o, t] + size[d, t] + rng.normal(0, 0.5, (10, 10))[o, d])
    data["migrants"] = rng.poisson(mean * rng.gamma(1 / square, square, len(data)))
    held = rng.random(len(data)) < 0.1
    fit = ms.GravityModel.from_formula(PANEL, data[~held]).fit()
    return [fit.score(data[held], alpha=a)["coverage"] for a in (0.2, 0.05)] + next_year(
        data, 10, 10
    )


def second_stage(rng, rho):
    data = grid(20)
    o, _, t = data.to_numpy().T
    x, error = autoregression(rng, 0.8, (11, 20)), 0.1 * autoregression(rng, rho, (11, 20))
    level = 0.1 * x + error
    data["migrants"] = rng.poisson(np.exp(5 + level[o, t] + level[10, t]))
    effects = ms.LogLinearFlows.from_formula(TABLE, data, time="year").fit().effects()
    push = effects.regress("push ~ x", data.assign(x=x[o, t]))
    national = x[10] + x[:10].mean(axis=0)
    time = effects.regress("time ~ x", data.assign(x=national[t]))
    mean = data.assign(x=x[:10].mean(axis=1)[o])
    ends = [fit.conf_int().loc["x"] for fit in (push, time, effects.regress("origin ~ x", mean))]
    return [lower <= 0.1 <= upper for lower, upper in ends]


def main(paths):
    warnings.simplefilter("ignore", ms.MigstatsWarning)
    for path in paths:
        data = pd.read_csv(path)
        for window in (3, 10):
            years = sorted(set(data.year))[window:]
            held = np.mean([next_year(data, year, window) for year in years], axis=0)
            print(path, f"{window} years fitted, {len(years)} tests; 80%, 95%:", held.round(3))
    if not paths:
        rng = np.random.default_rng(0)
        for square in (1e-6, 0.05):
            held = np.mean([flows(rng, square) for _ in range(30)], axis=0)
            print(f"alpha={square}: held-out 80%, 95%; new year 80%, 95%:", held.round(3))
        for rho in (0.0, 0.8):
            held = np.mean([second_stage(rng, rho) for _ in range(100)], axis=0)
            print(f"rho={rho}: 95% for push, time, origin:", held.round(3))


if __name__ == "__main__":
    main(sys.argv[1:])
