"""Coverage of RogersCastro's intervals, and its search against many random starts.

Run as ``python benchmarks/schedule_accuracy.py coverage 50`` or ``... search 32``.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import migstats as ms
from migstats.models.schedule import curve, search
from migstats.models.schedule.profile import read_profile

BASIC = {
    "a1": 0.02,
    "alpha1": 0.1,
    "a2": 0.06,
    "alpha2": 0.1,
    "mu2": 20,
    "lambda2": 0.4,
    "c": 0.003,
}
EXTRA = {"a3": 0.006, "alpha3": 0.2, "mu3": 64, "lambda3": 0.4, "a4": 1e-5, "lambda4": 0.07}


def draw(rng, params, width):
    """Counts with three times Poisson's variance, from 50,000 people at each age."""
    mean = 5e4 * ms.RogersCastro.schedule(params, range(90))
    data = pd.DataFrame({"migrants": rng.negative_binomial(mean / 2, 1 / 3), "population": 5e4})
    return data.groupby(data.index // width * width).sum()


def coverage(rng, runs):
    for method, width in [("poisson", 1), ("poisson", 5), ("ls", 1)]:
        fits = (ms.RogersCastro(**draw(rng, BASIC, width)).fit(method) for _ in range(runs))
        ends, truth = np.array([fit.conf_int() for fit in fits]), list(BASIC.values())
        covered = (ends[..., 0] <= truth) & (ends[..., 1] >= truth)
        print(method, width, covered.mean().round(3), covered.mean(axis=0).round(2), flush=True)


def against_random_starts(rng, runs):
    for run in range(runs):
        size, width = (7, 9, 11, 13)[run % 4], (1, 5)[run // 4 % 2]
        names = curve.parameter_names(curve.FORMS[size])
        reach = {name: 0.15 if name[:2] == "mu" or name == "lambda4" else 0.7 for name in names}
        truth = {k: (BASIC | EXTRA)[k] * np.exp(rng.uniform(-x, x)) for k, x in reach.items()}
        data = draw(rng, truth, width)
        fit = ms.RogersCastro(**data, parameters=size).fit()
        brute = search.ScheduleSearch(
            read_profile(data["migrants"], data["population"], None), "poisson"
        )
        ranges = np.log([search.SHAPES.get(name, (0.01, 3))[-2:] for name in names]).T
        starts = np.exp(rng.uniform(*ranges, (30, size)))
        least = min(brute.polish(curve.as_parts(curve.FORMS[size], x), 100).loss for x in starts)
        excess = fit.deviance - least * brute.worth
        print(size, width, f"{excess:.3f}", fit.converged, fit.components["supported"].all())


if __name__ == "__main__":
    warnings.simplefilter("ignore", ms.MigstatsWarning)
    study = {"coverage": coverage, "search": against_random_starts}[sys.argv[1]]
    study(np.random.default_rng(0), int(sys.argv[2]))
