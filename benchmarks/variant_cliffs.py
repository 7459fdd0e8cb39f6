"""The variants one step off the regular table, in processor time, with answers checked.

Set OPENBLAS_NUM_THREADS=1 for comparable times. The checks take longer than the fits.
"""

import argparse
import time
import warnings
from unittest import mock

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from simulated import cube, labels

import migstats as ms
from migstats.models.loglinear.solvers import solution
from migstats.numerics.absorb import NormalEquations


def timed(work, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def cases(flows):
    rng, (zones, _, periods) = np.random.default_rng(3), flows.shape
    holed = flows.copy()
    holed[7, :, :4] = holed[:, 7, :4] = np.nan
    people = rng.normal(12, 1.2, (zones, 1, 1)) + rng.normal(0, 0.05, (zones, 1, periods))
    return {
        "regular": (flows, None),
        "a zone unknown for four periods": (holed, None),
        "log-population offset": (flows, people),
        "full offset": (flows, rng.normal(0, 0.5, flows.shape)),
    }


def long_frame(flows, offset):
    i, j, t = np.nonzero(np.broadcast_to(~np.eye(len(flows), dtype=bool)[:, :, None], flows.shape))
    names = labels(len(flows))
    data = pd.DataFrame(
        {"origin": names[i], "destination": names[j], "year": 2000 + t, "flow": flows[i, j, t]}
    )
    if offset is not None:
        data["size"] = np.exp(np.broadcast_to(offset, flows.shape)[i, j, t])
    return data, None if offset is None else "np.log(size)"


def check_variants(found, flows, offset):
    with mock.patch.object(solution, "margins_suffice", return_value=False):
        general = ms.compare_variants(flows, offset=offset)
    for variants in found:
        for name in ("df_resid", "n_boundary", "df_exact", "converged"):
            assert variants.table[name].equals(general.table[name])
        assert_allclose(variants.table["deviance"], general.table["deviance"], rtol=1e-9)
        assert_allclose(variants.lr_tests()["dispersion"], general.lr_tests()["dispersion"], 1e-7)


def time_variants(flows, check):
    regular = {}
    for name, (values, offset) in cases(flows).items():
        found = []
        for kind, (data, known) in (
            ("array", (values, offset)),
            ("frame", long_frame(values, offset)),
        ):
            seconds, variants = timed(lambda d=data, k=known: ms.compare_variants(d, offset=k))
            ratio = seconds / regular.setdefault(kind, seconds)
            print(f"{name}, {kind}: {seconds:.2f} s, {ratio:.1f} times the regular table")
            found.append(variants)
            if name == "regular":
                spent = timed(lambda v=variants: (str(v.summary()), v.lr_tests()), 1)[0]
                print(f"summary and tests, {kind}: {spent:.2f} s, {spent / seconds:.1f} times")
        if check:
            check_variants(found, values, offset)


def check_errors(fit, effects):
    """Each variance is l'(D'WD)⁻l for the effect's own weights l, here by conjugate gradients."""
    cells, coding = fit._cells, effects._estimates._coding
    equations = NormalEquations(cells.layout, cells.mu)
    for term in (0,), (1,), (0, 2), (1, 2):
        level = coding.groups[term].count // 3
        weights = {t: np.zeros((g.count, 1)) for t, g in coding.groups.items()}
        weights[term][level] = 1
        for step in reversed(coding.steps):
            below = np.concatenate([weights[t] for t in step.lower])
            net = step.equations.solve(below - step.dummies.T @ weights[step.term])
            weights[step.term] += step.equations.weights[:, None] * (step.dummies @ net)
        stacked = np.concatenate([weights[t] for t in cells.margins])
        expected = np.sqrt(np.vdot(stacked, equations.solve(stacked)) * fit.dispersion)
        found = effects._estimates.log_errors(term).ravel()[coding.groups[term].keys[level]]
        assert_allclose(found, expected, rtol=1e-6)


def time_errors(flows, check):
    fit = ms.LogLinearFlows(flows).fit()
    seconds, effects = timed(fit.effects, 1)
    names = "origin", "destination", "origin_time", "destination_time"
    start = time.perf_counter()
    spent = timed(lambda: [getattr(effects.bse, name) for name in names], 1)[0]
    elapsed = time.perf_counter() - start
    print(f"effects: {seconds:.1f} s; their errors: {spent:.1f} s, {elapsed:.1f} s by the clock")
    if check:
        check_errors(fit, effects)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--zones", type=int, default=400)
    parser.add_argument("--only", choices=["variants", "errors"])
    parser.add_argument("--no-check", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ms.SeparationWarning)
    for part, run in ("variants", time_variants), ("errors", time_errors):
        if options.only in (None, part):
            run(cube(options.zones, 20), not options.no_check)
