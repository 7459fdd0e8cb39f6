"""The speed of opportunities and compare_laws, and the coverage of their intervals.

Run with "speed" or "coverage". Flows have the variance μ + μ² / 4 and a mean of 200.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import migstats as ms


def territory(n, rng):
    places, masses = rng.uniform(size=(n, 2)), 1e4 * rng.lognormal(size=n)
    i, j = np.nonzero(~np.eye(n, dtype=bool))
    labels = pd.Index([f"z{k:04}" for k in range(n)])
    distance = np.hypot(*(places[i] - places[j]).T) + 0.05
    data = pd.DataFrame({"origin": labels[i], "destination": labels[j], "distance": distance})
    return data, pd.Series(masses, labels), i, j


def with_flows(data, mean, rng):
    return data.assign(flow=rng.poisson(200 * mean / mean.mean() * rng.gamma(4, 1 / 4, len(mean))))


def timed(what, call, *arguments, **options):
    start, work = time.perf_counter(), time.process_time()
    call(*arguments, **options)
    spent, work = time.perf_counter() - start, time.process_time() - work
    print(f"{what}: {spent:.1f} s, of which {work:.1f} s on the processor", flush=True)


def speed(rng):
    timed("opportunities, 3,000 zones", ms.opportunities, *territory(3000, rng)[:2])
    data, masses, i, j = territory(341, rng)
    data = with_flows(
        data, masses.to_numpy()[i] * masses.to_numpy()[j] / data["distance"] ** 2, rng
    )
    for folds in (0, 5):
        timed(f"compare_laws, 341 zones, {folds} folds", ms.compare_laws, data, masses, folds=folds)
    for kind in ("HC1", "CR3"):
        timed(f"local_decay, 341 zones, {kind}", ms.local_decay, data, cov_type=kind)


def coverage(rng, n=30, draws=100):
    hits = []
    for _ in range(draws):
        data, masses, i, j = territory(n, rng)
        m_i, m_j = masses.to_numpy()[i], masses.to_numpy()[j]
        s, slopes = ms.opportunities(data, masses)["intervening"], rng.normal(-1.3, 0.3, n)
        gamma, a, b = 3 / masses.sum(), (m_i + s) ** 0.5, (m_i + s + m_j) ** 0.5
        kernels = {
            "schneider": (gamma, np.exp(-gamma * s) * -np.expm1(-gamma * m_j)),
            "extended_radiation": (0.5, (b - a) / ((a + 1) * (b + 1))),
        }
        local, hit = with_flows(data, m_i * m_j * data["distance"] ** slopes[i], rng), {}
        for kind in ("HC1", "CR3"):
            table = ms.local_decay(local, cov_type=kind).table
            hit["local", kind] = ((table["lower"] < slopes) & (slopes < table["upper"])).mean()
        for law, (true, kernel) in kernels.items():
            flows = with_flows(data, m_i * kernel / kernel.groupby(i).transform("sum"), rng)
            for kind in ("HC1", "CR3"):
                fit = ms.compare_laws(flows, masses, laws=law, folds=0, cov_type=kind)[law]
                low, high = fit.conf_int().iloc[0]
                hit[law, kind] = float(low < true < high)
        hits.append(hit)
    print((100 * pd.DataFrame(hits).mean()).round(1))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ms.MigstatsWarning)
    {"speed": speed, "coverage": coverage}[sys.argv[1]](np.random.default_rng(0))
