"""The speed of SpatialLagFlows, and the coverage of its intervals and the size of its tests.

Run as ``python benchmarks/spatial_lag.py speed`` or ``... coverage [draws] [zones]``.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy.spatial import Delaunay

import migstats as ms

RHO = np.array([0.3, 0.2, 0.0])
SIZES, EFFECTS = "y ~ x + push + pull", "y ~ x | origin + destination"


class World:
    """Random places, which are neighbours where their Voronoi cells touch."""

    def __init__(self, size):
        self.rng = np.random.default_rng(0)
        places, near = self.rng.random((size, 2)), np.zeros((size, size), dtype=bool)
        for triangle in Delaunay(places).simplices:
            near[np.ix_(triangle, triangle)] = True
        np.fill_diagonal(near, False)
        self.w, mass = near / near.sum(axis=1)[:, None], self.rng.normal(size=size)
        i, j = self.cells = np.nonzero(1 - np.eye(size))
        x = np.log(np.linalg.norm(places[i] - places[j], axis=1))
        self.data = pd.DataFrame({"origin": i, "destination": j, "near": near[i, j], "x": x})
        self.data = self.data.assign(push=mass[i], pull=mass[j])

    def settle(self, terms):
        """Solve the model by repeated substitution, independently of the package."""
        y = np.zeros_like(self.w)
        for _ in range(40):
            y[self.cells] = terms + (RHO[0] * self.w @ y + RHO[1] * y @ self.w.T)[self.cells]
        return y[self.cells]

    def draw(self, uneven=False):
        data = self.data
        spread = np.exp(-0.25 * (data["push"] + data["pull"])) if uneven else 1
        errors = 0.8 * spread * self.rng.normal(size=len(data))
        terms = 1 - data["x"] + 0.7 * (data["push"] + data["pull"]) + errors
        return data.assign(y=self.settle(terms.to_numpy()))


def speed():
    for size in (200, 341, 500):
        data = World(size).draw()
        for formula in (SIZES, EFFECTS):
            start = time.perf_counter()
            ms.SpatialLagFlows.from_formula(formula, data, "near").fit().summary()
            print(f"{size} zones, {formula}: {time.perf_counter() - start:.1f} s")


def coverage(draws=300, size=40):
    world = World(size)
    total = 0.7 * world.settle(1.0).mean()
    cases = {
        "sizes": (SIZES, False, False),
        "zone effects": (EFFECTS, False, False),
        "zone effects, corrected": (EFFECTS, True, False),
        "sizes, uneven variance": (SIZES, False, True),
    }
    table = {}
    for name, (formula, correct, uneven) in cases.items():
        rows = []
        for _ in range(draws):
            model = ms.SpatialLagFlows.from_formula(formula, world.draw(uneven), "near")
            fit = model.fit(bias_correction=correct)
            truth = pd.Series([*RHO, -1], [*fit.rho.index, "x"])
            row = dict((fit.params - truth).abs()[truth.index] < 1.96 * fit.bse[truth.index])
            if formula == SIZES:
                miss = abs(fit.impacts().loc["push", "total"] - total)
                row["impact"] = miss < 1.96 * fit.impacts_bse().loc["push", "total"]
            restricted = model.fit("additive", bias_correction=correct)
            rows.append(row | {"test rejects": fit.compare_lr_test(restricted)[1] < 0.05})
        table[name] = pd.DataFrame(rows).mean()
    print(pd.DataFrame(table).T.round(3).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore", ms.InferenceWarning)
    {"speed": speed, "coverage": coverage}[sys.argv[1]](*map(int, sys.argv[2:]))
