"""The error of each period estimator on sampled tables: python benchmarks/period_accuracy.py"""

import sys
import warnings
from itertools import accumulate, product

import numpy as np
import pandas as pd

import migstats as ms

PLACES, AGES, SAMPLES, WITH_INTERVALS = 6, np.arange(0, 70, 5), 20, 5
ESTIMATORS = {
    "direct": {"method": "direct"},
    "direct, smooth=3": {"method": "direct", "smooth": 3},
    "constrained": {},
    "constrained, smooth=3": {"smooth": 3},
    "constrained, penalty=1": {"penalty": 1},
    "constrained, penalty=auto": {"penalty": "auto"},
}


def moves(rng: np.random.Generator) -> np.ndarray:
    targets = rng.dirichlet(np.ones(PLACES), PLACES) * (1 - np.eye(PLACES))
    return targets / targets.sum(axis=1, keepdims=True) - np.eye(PLACES)


def one_peak(rng: np.random.Generator) -> np.ndarray:
    """Every place has the same peak in young adulthood, and fixed destinations."""
    leaving = 0.03 + 0.12 * np.exp(-(((AGES - 25) / 10) ** 2))
    return np.eye(PLACES) + leaving[:, None, None] * moves(rng)


def two_peaks(rng: np.random.Generator) -> np.ndarray:
    """A fall in childhood, a sudden rise at 20, and retirement to other destinations."""
    young = 0.07 * np.exp(-AGES / 10) + 0.11 * (AGES >= 20) * np.exp(-(AGES - 20) / 12) + 0.01
    old = 0.06 * np.exp(-(((AGES - 60) / 7) ** 2))
    levels = rng.uniform(0.5, 1.5, (2, PLACES, 1))
    working = young[:, None, None] * levels[0] * moves(rng)
    return np.eye(PLACES) + working + old[:, None, None] * levels[1] * moves(rng)


def own_peaks(rng: np.random.Generator) -> np.ndarray:
    """Every flow peaks at an age of its own, so that ages share no pattern."""
    peaks = rng.uniform(15, 55, (PLACES, PLACES))
    curves = 0.03 + 0.12 * np.exp(-(((AGES[:, None, None] - peaks) / 10) ** 2))
    flows = curves * np.maximum(moves(rng), 0)
    return flows + np.eye(PLACES) * (1 - flows.sum(axis=2, keepdims=True))


def measure(steps: np.ndarray, people: int, rng: np.random.Generator, bootstrap: bool) -> list:
    tables = rng.multinomial(people, np.array(list(accumulate(steps, np.matmul))))
    model, true = ms.PeriodMobility(dict(zip(AGES, tables, strict=True))), steps[1:].ravel()
    peak = np.zeros(steps[1:].shape, dtype=bool)
    peak[np.einsum("aii->a", steps[1:]).argmin()] = np.eye(PLACES)
    rows = []
    for name, options in ESTIMATORS.items():
        fit = model.fit(**options)
        row = {"people": people, "estimator": name, "error": 100 * np.abs(fit.params - true).mean()}
        if bootstrap:
            lower, upper = fit.conf_int(draws=100).to_numpy().T
            covered = 100 * ((lower <= true) & (true <= upper))
            row |= {"coverage": covered.mean(), "at peak": covered[peak.ravel()].mean()}
            row["width"] = 100 * np.mean(upper - lower)
        rows.append(row)
    return rows


def main() -> None:
    warnings.simplefilter("ignore", ms.InferenceWarning)
    print("Mean absolute error; coverage of 95% intervals, overall and for staying at the peak")
    print("of mobility; and their width. All in points, by people per row.")
    for truth in (one_peak, two_peaks, own_peaks):
        if sys.argv[1:] and truth.__name__ not in sys.argv:
            continue
        rng, rows = np.random.default_rng(0), []
        for people, sample in product((300, 3_000, 300_000), range(SAMPLES)):
            rows += measure(truth(rng), people, rng, sample < WITH_INTERVALS)
        table = pd.DataFrame(rows).pivot_table(index="estimator", columns="people", sort=False)
        print(truth.__name__, table.round(3).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
