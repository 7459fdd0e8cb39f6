"""Coverage of the 95% intervals of largest_asymmetries: of all pairs, and of the first ten."""

import numpy as np

import migstats as ms

rng = np.random.default_rng(0)
for size, draws in ((10, 100), (60, 20)):
    covered = []
    for _ in range(draws):
        masses, affinity = rng.normal(0, 0.5, size), rng.normal(0, 0.2, (size, size))
        means = 100 * np.exp(masses[:, None] + masses + affinity)
        truth, found = (
            ms.LogLinearFlows(flows, terms="ij").fit().effects(scale=1)
            for flows in (means, np.maximum(rng.poisson(means), 1))
        )
        pairs, w = found.largest_asymmetries(size**2), truth.origin_destination.to_numpy()
        ratios = (w / w.T)[pairs["origin"], pairs["destination"]]
        covered.append((pairs["lower"] < ratios) & (ratios < pairs["upper"]))
    hits = np.array(covered)
    print(f"{size} zones: all pairs {hits.mean():.1%}, first ten {hits[:, :10].mean():.1%}")
