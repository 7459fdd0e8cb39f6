"""CPU time and peak memory of FlowForecast: 400 zones, 20 periods, ten steps with intervals."""

import argparse
import resource
import sys
import time

import numpy as np
import pandas as pd

import migstats as ms

ZONES, PERIODS, STEPS = 400, 20, 10

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", choices=["blended", "smoothed"])
    pairs = parser.parse_args().pairs
    rng = np.random.default_rng(0)
    sizes = rng.lognormal(11, 1, ZONES)
    push, pull = rng.lognormal(0, 0.1, (2, PERIODS, ZONES))
    year, i, j = np.nonzero(np.broadcast_to(1 - np.eye(ZONES), (PERIODS, ZONES, ZONES)))
    moves = rng.poisson(0.04 * sizes[i] * sizes[j] / sizes.sum() * push[year, i] * pull[year, j])
    flows = pd.DataFrame({"origin": i, "destination": j, "year": 2000 + year, "flow": moves})
    began = time.process_time()
    results = ms.FlowForecast(flows, pd.Series(sizes)).fit(pairs=pairs)
    results.get_projection(STEPS).conf_int()
    results.forecast_flows(STEPS)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    print(f"{time.process_time() - began:.1f} s of CPU time, {peak / 1e9:.2f} GB at the peak")
