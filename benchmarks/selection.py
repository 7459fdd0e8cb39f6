"""How often select_model finds the true model, and the size of the F test of a term."""

import sys
import warnings

import numpy as np
import pandas as pd

import migstats as ms

TRUE = "flow ~ origin*destination + origin*age + year"
START = "flow ~ origin*destination + origin*age + destination*age + age*year"
NOISES = {"variance 5 × mean": lambda mean: mean / 4, "variance mean + mean²/20": lambda _: 20}


def table(rng, noise):
    """Six zones, six ages and three years, with negative binomial flows around TRUE."""
    i, j, a, t = np.indices((6, 6, 6, 3)).reshape(4, -1)
    logs = rng.normal(0, 0.7, (6, 6))[i, j] + rng.normal(0, 0.3, (6, 6))[i, a]
    mean = 100 * np.exp(logs + rng.normal(0, 0.5, 6)[a] + 0.15 * t)
    flow = rng.poisson(rng.gamma(noise(mean), mean / noise(mean)))
    return pd.DataFrame({"origin": i, "destination": j, "age": a, "year": t, "flow": flow})


def trial(data):
    options = {"time": "year", "categories": ["age"]}
    tests = ms.LogLinearFlows.from_formula(START, data, **options).fit().lr_test_terms()
    found = {key: tests.loc["destination:age", key] < 0.05 for key in ("pvalue", "f_pvalue")}
    for name, own in {"qaic": {}, "qbic": {"criterion": "qbic"}, "aic": {"dispersion": 1}}.items():
        dropped = ms.select_model(START, data, **options, **own).path["dropped"]
        found[name] = set(dropped) == {"", "destination:age", "age:year"}
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", ms.MigstatsWarning)
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    for name, noise in NOISES.items():
        rng = np.random.default_rng(0)
        shares = pd.DataFrame([trial(table(rng, noise)) for _ in range(runs)]).mean()
        print(name, shares.round(3).to_dict(), flush=True)
