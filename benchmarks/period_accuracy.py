"""The error of each period estimator on sampled tables: python benchmarks/period_accuracy.py"""

import warnings

import numpy as np
import pandas as pd

import migstats as ms

PLACES, AGES, SAMPLES = 6, np.arange(0, 70, 5), 40
ESTIMATORS = {
    "direct": {"method": "direct"},
    "direct, smooth=3": {"method": "direct", "smooth": 3},
    "constrained": {},
    "constrained, smooth=3": {"smooth": 3},
    "constrained, penalty=0.1": {"penalty": 0.1},
    "constrained, penalty=1": {"penalty": 1},
}


def truth(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Transitions with a peak in young adulthood, and the shares that they leave."""
    targets = rng.dirichlet(np.ones(PLACES), PLACES) * (1 - np.eye(PLACES))
    moves = targets / targets.sum(axis=1, keepdims=True) - np.eye(PLACES)
    leaving = 0.03 + 0.12 * np.exp(-(((AGES - 25) / 10) ** 2))
    steps = np.eye(PLACES) + leaving[:, None, None] * moves
    shares = [steps[0]]
    for step in steps[1:]:
        shares.append(shares[-1] @ step)
    return steps[1:].ravel(), np.array(shares)


def main() -> None:
    warnings.simplefilter("ignore", ms.InferenceWarning)
    rng, rows = np.random.default_rng(0), []
    for people in (300, 3_000, 300_000):
        for sample in range(SAMPLES):
            true, shares = truth(rng)
            model = ms.PeriodMobility(dict(zip(AGES, rng.multinomial(people, shares), strict=True)))
            for name, options in ESTIMATORS.items():
                fit = model.fit(**options)
                row = {"people": people, "estimator": name}
                row["error"] = 100 * np.abs(fit.params - true).mean()
                if sample < 5:
                    lower, upper = fit.conf_int(draws=200).to_numpy().T
                    row["coverage"] = 100 * np.mean((lower <= true) & (true <= upper))
                rows.append(row)
    table = pd.DataFrame(rows).pivot_table(index="estimator", columns="people", sort=False)
    print("Mean absolute error in points, and coverage of 95% intervals, by people per row")
    print(table.round(2))


if __name__ == "__main__":
    main()
