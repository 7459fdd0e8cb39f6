"""Growth with size, hard tables and the cost of importing: python benchmarks/scaling.py"""

import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np
import simulated
from running import measure, store

import migstats as ms

# Each is made with 950 and 3,000 zones, or a like ratio: ten times the cells.
GROWTH = {
    "17 variants": ("migstats_variants", lambda zones: simulated.cube(zones // 3, 20), ""),
    "two-way gravity": ("migstats_gravity", simulated.pairs, ""),
    "three-way gravity": ("migstats_gravity", lambda zones: simulated.pairs(zones // 6, 20), ""),
    "read_flows": ("migstats_read", lambda zones: simulated.pairs(zones).iloc[:, :3], ".csv"),
    "pair_table": ("migstats_pairs", lambda zones: simulated.pairs(zones, zeros=False), ""),
}
HARD = {
    "decay of -4": {"decay": -4.0, "level": 1000},
    "decay of -6": {"decay": -6.0, "level": 1000},
    "two regions, hardly linked": {"decay": -2.5, "apart": 30_000.0},
}


def growth() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for title, (name, make, suffix) in GROWTH.items():
            small, large = (measure(name, store(make(n), folder, suffix)) for n in (950, 3000))
            print(
                f"{title}: {small['seconds']:.2f} s to {large['seconds']:.2f} s, "
                f"{large['seconds'] / small['seconds']:.1f} times the time and "
                f"{large['added'] / small['added']:.1f} times the added memory",
                flush=True,
            )


def hard_tables() -> None:
    warnings.simplefilter("ignore", ms.SeparationWarning)
    for title, shape in HARD.items():
        data, start = simulated.pairs(1000, **shape), time.perf_counter()
        formula = "flow ~ np.log(distance) | origin + destination"
        fit = ms.GravityModel.from_formula(formula, data).fit()
        seconds, used = time.perf_counter() - start, data.loc[fit.fittedvalues.index]
        ends = [used[end] for end in ("origin", "destination")]
        error = max(
            (fit.resid.groupby(e).sum() / used["flow"].groupby(e).sum()).abs().max() for e in ends
        )
        print(
            f"{title}: gravity converged={fit.converged} in {seconds:.2f} s, margins within "
            f"{error:.0e}"
        )
        data, start = simulated.pairs(200, 10, **shape), time.perf_counter()
        converged = ms.compare_variants(data).table["converged"].all()
        print(
            f"{title}: variants {converged=!s} in {time.perf_counter() - start:.2f} s", flush=True
        )


def importing() -> None:
    code = (
        "import sys, time; sys.dont_write_bytecode = False; clock = time.perf_counter; a = clock();"
        "import statsmodels.base.model; b = clock(); import migstats; migstats.GravityModel;"
        "print(b - a, clock() - b)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", code]).split() for _ in range(5)]
    base, ours = np.array(runs, dtype=float).min(axis=0)
    print(f"import: statsmodels.base.model takes {base:.2f} s, and GravityModel {ours:.2f} s more")


if __name__ == "__main__":
    growth()
    hard_tables()
    importing()
