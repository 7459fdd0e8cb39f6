"""Write the simulated Canadian panel in datasets/. Run it from the top of the checkout."""

import numpy as np
import pandas as pd

from migstats.datasets import ledent_1983

YEARS = pd.RangeIndex(1961, 1983, name="year")


def drifts(rng: np.random.Generator, count: int, step: float) -> np.ndarray:
    """Invented effects over time: random walks with a geometric mean of 1."""
    logs = rng.normal(0, step, (count, len(YEARS))).cumsum(axis=1)
    return np.exp(logs - logs.mean(axis=1, keepdims=True))


def main() -> None:
    rng = np.random.default_rng(1983)
    paper = ledent_1983.load_pandas()
    zones, effects = paper.main_effects.index, paper.main_effects
    pairs = paper.overall * np.outer(effects["origin"], effects["destination"])
    mean = (pairs * paper.interaction.fillna(0).to_numpy())[:, :, None] * drifts(rng, 1, 0.05)
    mean = mean * drifts(rng, 10, 0.05)[:, None] * drifts(rng, 10, 0.07)
    flows = rng.poisson(mean * rng.lognormal(0, 0.05, mean.shape))
    cells = pd.MultiIndex.from_product(
        [zones, zones, YEARS], names=["origin", "destination", "year"]
    )
    data = pd.Series(flows.ravel(), cells, name="migrants").reset_index()
    data.query("origin != destination").to_csv("datasets/canada_simulated.csv", index=False)

    growth = np.exp(np.outer(rng.uniform(0.003, 0.025, 10), YEARS - np.mean(YEARS)))
    population = 1_200_000 * effects[["population"]].to_numpy() * growth
    frame = pd.DataFrame(population.round(-2).astype(int), zones, YEARS)
    frame.to_csv("datasets/canada_simulated_population.csv")


if __name__ == "__main__":
    main()
