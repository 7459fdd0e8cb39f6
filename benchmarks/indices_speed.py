"""Time the concentration indices and controlled rounding: indices_speed.py [zones]."""

import sys
import time

import numpy as np
import pandas as pd

import migstats as ms

n = int(sys.argv[1]) if len(sys.argv) > 1 else 3000
rng = np.random.default_rng(0)
sizes = rng.lognormal(0, 1, n)
seed = np.outer(sizes, sizes) * rng.lognormal(0, 1, (n, n)) * (1 - np.eye(n))
flows = rng.poisson(seed)
origins, destinations = np.indices((n, n)).reshape(2, -1)
long = pd.DataFrame({"origin": origins, "destination": destinations, "flow": flows.ravel()})
margins = {0: flows.sum(axis=1), 1: flows.sum(axis=0)}


def timed(name, function, *arguments, **options):
    began = time.process_time()
    result = function(*arguments, **options)
    print(f"{name}, {n:,} zones: {time.process_time() - began:.1f} s of processor time")
    return result


timed("concentration of a matrix", ms.concentration_indices, flows)
timed("concentration of a long frame", ms.concentration_indices, long)
real = timed("ipf", ms.ipf, seed, margins).fitted
whole = timed("ipf in whole persons", ms.ipf, seed, margins, integer=True)
small = real < 0.5
print(f"margins missed: {whole.missed}; largest change {np.abs(whole.fitted - real).max():.6f}")
print(f"persons in cells below 0.5: {real[small].sum():,.0f}, then {whole.fitted[small].sum():,}")
