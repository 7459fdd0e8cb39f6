"""Time 400 regions by 101 ages by 2 sexes over 50 years: multiregional_speed.py [method]."""

import resource
import sys
import time

import numpy as np
import pandas as pd

import migstats as ms

rng = np.random.default_rng(0)
levels = {"sex": ["f", "m"], "age": range(101), "origin": range(400), "destination": range(400)}
moves = pd.MultiIndex.from_product(levels.values(), names=list(levels))
moves = pd.DataFrame(
    {name: pd.Categorical.from_codes(moves.codes[k], levels[name]) for k, name in enumerate(levels)}
)
moves["migrants"] = rng.integers(0, 3, len(moves), dtype=np.int32)
regions = pd.MultiIndex.from_product(list(levels.values())[:3], names=["sex", "age", "region"])
regions = regions.to_frame(index=False).assign(population=rng.uniform(8e3, 2e4, len(regions)))
regions["deaths"] = regions["population"] * 5e-5 * np.exp(0.09 * regions["age"])
regions["births"] = regions["population"] * 0.04 * regions["age"].between(18, 42)

began = time.process_time()
ms.MultiregionalModel(moves, regions).fit().project(50, *sys.argv[1:2])
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
print(f"{len(moves):,} rows: {time.process_time() - began:.1f} s of CPU, peak {peak:.2f} GB")
