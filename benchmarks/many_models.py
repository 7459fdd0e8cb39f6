"""Six nested models in one call, against six fits: python benchmarks/many_models.py [zones]"""

import sys
import time

import numpy as np
import pandas as pd

import migstats as ms

PERIODS = 10
CONTROLS = ["a", "b", "c", "d", "e"]
EFFECTS = "origin:year + destination:year"


def simulate(zones):
    rng = np.random.default_rng(0)
    labels = [f"zone {k}" for k in range(zones)]
    cells = pd.MultiIndex.from_product([labels, labels, range(PERIODS)])
    data = cells.to_frame(index=False, name=["origin", "destination", "year"])
    data[["x", *CONTROLS]] = rng.normal(size=(len(data), 6))
    mean = np.exp(2 - data["x"] + 0.1 * data[CONTROLS].sum(axis=1))
    return data.assign(flow=rng.poisson(rng.gamma(3, mean / 3)))


def one_by_one(data):
    terms = (" + ".join(["x", *CONTROLS[:count]]) for count in range(len(CONTROLS) + 1))
    return [ms.GravityModel.from_formula(f"flow ~ {x} | {EFFECTS}", data).fit() for x in terms]


def together(data):
    return ms.fit_models(f"flow ~ x + csw0({', '.join(CONTROLS)}) | {EFFECTS}", data)


if __name__ == "__main__":
    flows = simulate(int(sys.argv[1]) if sys.argv[1:] else 300)
    seconds = {one_by_one: [], together: []}
    for job in list(seconds) * 3:
        start = time.process_time()
        job(flows)
        seconds[job].append(time.process_time() - start)
    for job, own in seconds.items():
        print(f"{job.__name__}: {min(own):.2f} s of CPU, the least of three runs")
