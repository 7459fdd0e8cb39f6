"""Write the simulated data with ages: python tools/simulate_ages.py

Four invented regions. Migration follows a Rogers-Castro schedule, mortality a Gompertz-Makeham
law and fertility a bell around age 30; every count is a Poisson draw around these.
"""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parent.parent / "datasets"
# People, the pull on the young and on the retired, relative mortality, and children per woman.
REGIONS = {
    "Capital": (2_400_000, 1.8, 0.5, 0.92, 1.55),
    "Coast": (1_100_000, 0.8, 2.2, 0.97, 1.75),
    "Plains": (900_000, 0.7, 0.8, 1.05, 2.05),
    "Uplands": (400_000, 0.5, 0.9, 1.15, 2.15),
}
AGES = np.arange(100)
GROUPS = np.array([f"{a // 5 * 5}-{a // 5 * 5 + 4}" if a < 85 else "85+" for a in AGES])


def main() -> None:
    rng = np.random.default_rng(2024)
    young = 0.02 * np.exp(-0.1 * AGES) + 0.06 * np.exp(
        -0.1 * (AGES - 20) - np.exp(-0.4 * (AGES - 20))
    )
    retiring = 0.002 * np.exp(-(((AGES - 65) / 4) ** 2))
    bell = np.exp(-(((AGES - 30) / 8) ** 2)) * ((AGES >= 15) & (AGES < 50))
    regions, moves, women = [], [], {}
    for sex, frailty, share in (("female", 1.0, 0.488), ("male", 1.5, 0.512)):
        for name, (size, _, _, mortality, children) in REGIONS.items():
            hazard = (2e-4 + 1.5e-5 * np.exp(0.1 * AGES) + 4e-3 * (AGES == 0)) * frailty * mortality
            alive = np.exp(-np.cumsum(hazard) - 0.004 * AGES)
            people = rng.poisson(size / 140 * alive)
            if sex == "female":
                women[name] = people
            births = rng.poisson(women[name] * children * share * bell / bell.sum())
            counts = {
                "population": people,
                "deaths": rng.poisson(people * hazard),
                "births": births,
            }
            regions.append(pd.DataFrame({"region": name, "age": AGES, "sex": sex, **counts}))
            for other, (mass, draw, rest, _, _) in REGIONS.items():
                rates = (
                    (young * draw + retiring * rest + 0.003)
                    * np.sqrt(mass / 1e7)
                    * rng.lognormal(0, 0.1)
                )
                cells = {"origin": name, "destination": other, "age": AGES, "sex": sex}
                if other != name:
                    moves.append(pd.DataFrame({**cells, "migrants": rng.poisson(people * rates)}))
    tables = {"moves": pd.concat(moves), "regions": pd.concat(regions)}
    profile = pd.concat(
        [
            tables["moves"].groupby("age")["migrants"].sum(),
            tables["regions"].groupby("age")["population"].sum(),
        ],
        axis=1,
    )
    profile.loc[:89].to_csv(FOLDER / "ages_simulated_profile.csv")
    for name, table in tables.items():
        keys = list(table.columns[: table.columns.get_loc("sex") + 1])
        grouped = table.assign(age=GROUPS[table["age"]]).groupby(keys, sort=False).sum()
        grouped.to_csv(FOLDER / f"ages_simulated_{name}.csv")


if __name__ == "__main__":
    main()
