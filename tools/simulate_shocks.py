"""Write datasets/canada_shocks.csv. Run it from the top of the checkout."""

import sys

import numpy as np
import pandas as pd
from simulate_canada import YEARS, drifts

from migstats.datasets import ledent_1983

sys.path.insert(0, "benchmarks")
from noise import canadian_noise

ADOPTIONS = (1968, 1972, 1976)
PAIRS_A_COHORT = 5
# The policy's effect on the log flow in its first year, and its yearly rise.
FIRST_EFFECT, RISE = 0.1, 0.03


def adoption_years(rng: np.random.Generator, zones: int) -> np.ndarray:
    """Both directions of a pair adopt together; most pairs never do."""
    years = np.full((zones, zones), np.inf)
    chosen = rng.permutation(np.column_stack(np.triu_indices(zones, 1)))
    for (i, j), year in zip(chosen, np.repeat(ADOPTIONS, PAIRS_A_COHORT), strict=False):
        years[i, j] = years[j, i] = year
    return years


def main() -> None:
    rng = np.random.default_rng(1961)
    paper = ledent_1983.load_pandas()
    effects = paper.main_effects
    zones = effects.index
    pairs = paper.overall * np.outer(effects["origin"], effects["destination"])
    mean = (pairs * paper.interaction.fillna(0).to_numpy())[:, :, None] * drifts(rng, 1, 0.08)
    mean = mean * drifts(rng, len(zones), 0.1)
    since = YEARS.to_numpy() - adoption_years(rng, len(zones))[:, :, None]
    mean = mean * np.exp(np.where(since >= 0, FIRST_EFFECT + RISE * since.clip(0), 0))
    cells = pd.MultiIndex.from_product(
        [zones, zones, YEARS], names=["origin", "destination", "year"]
    )
    miles = paper.road_miles.loc[zones, zones].fillna(0).to_numpy()
    columns = {
        "migrants": canadian_noise(rng, mean).ravel(),
        "distance": np.repeat(miles.ravel(), len(YEARS)),
        "policy": (since >= 0).ravel(),
    }
    data = pd.DataFrame(columns, cells).astype(int).reset_index()
    data.query("origin != destination").to_csv("datasets/canada_shocks.csv", index=False)


if __name__ == "__main__":
    main()
