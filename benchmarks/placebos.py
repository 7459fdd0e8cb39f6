"""Fake regressors and policies on real flows, and the event study on simulated ones.

Usage: python benchmarks/placebos.py smooth PAIRS.csv [draws]     one period, with distance in km
       python benchmarks/placebos.py policies PANEL.csv [draws]   with year and migrants
       python benchmarks/placebos.py events [draws]
       python benchmarks/placebos.py scale [zones]
"""

import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd
from noise import canadian_noise, variant_means

import migstats as ms

ENDS = ["origin", "destination"]
THREE_WAY = "origin:year + destination:year + origin:destination"
BY_DESTINATION = "origin:year + origin:destination"
CR3 = {"cov_type": "CR3"}
CR3_BY_ZONE = {"cov_type": "CR3", "cov_kwds": {"groups": "destination"}}


def show(title, found):
    shares = "  ".join(
        f"{name} {100 * share:.1f}" for name, share in pd.DataFrame(found).mean().items()
    )
    print(f"{title}: {shares}", flush=True)


def read(path):
    data = pd.read_csv(path, dtype=dict.fromkeys(ENDS, str)).query("origin != destination")
    codes, zones = pd.factorize(pd.concat([data[end] for end in ENDS]))
    return data, *np.split(codes, 2), len(zones)


def smooth(path, draws=200):
    """A symmetric fake regressor, alike for the pairs whose ends are within a range."""
    data, i, j, size = read(path)
    distances = np.zeros((size, size))
    distances[i, j] = data["distance"]
    formula = "migrants ~ np.log(distance) + contiguity + fake | origin + destination"
    for reach in (0, 75, 150, 300):
        near = np.exp(-((distances / reach) ** 2)) if reach else np.eye(size)
        near /= np.linalg.norm(near, axis=1, keepdims=True)
        rng, found = np.random.default_rng(reach), []
        for _ in range(int(draws)):
            field = near @ rng.standard_normal((size, size)) @ near.T
            model = ms.GravityModel.from_formula(formula, data.assign(fake=(field + field.T)[i, j]))
            kinds = ("HC1", "CR3", "spatial")
            found.append({k: model.fit(cov_type=k).pvalues["fake"] < 0.05 for k in kinds})
        show(f"Per cent rejected at a range of {reach} km", found)


def policies(path, draws=200):
    """Half of the destinations, or of the pairs, adopt a fake policy at one of three dates."""
    data, i, j, size = read(path)
    years = np.unique(data["year"])
    units = {"destinations": j, "pairs": np.minimum(i, j) * size + np.maximum(i, j)}
    for name, absorbed in (("destinations", BY_DESTINATION), ("pairs", THREE_WAY)):
        codes = pd.factorize(units[name])[0]
        count = codes.max() + 1
        rng, found = np.random.default_rng(1), []
        for _ in range(int(draws)):
            dates = rng.choice(rng.choice(years[2:-1], 3, replace=False), count)
            adopts = rng.permutation(count) < count // 2
            data["policy"] = 1 * (adopts[codes] & (data["year"] >= dates[codes]))
            model = ms.GravityModel.from_formula(f"migrants ~ policy | {absorbed}", data)
            pvalues = {"CR3 by pair": model.fit(**CR3).pvalues["policy"]}
            if name == "destinations":
                pvalues["CR3 by destination"] = model.fit(**CR3_BY_ZONE).pvalues["policy"]
            study = ms.event_study(f"migrants ~ 1 | {absorbed}", data, leads=0)
            pvalues["event study"] = study.pvalues["policy"]
            found.append({key: value < 0.05 for key, value in pvalues.items()})
        show(f"Per cent of fake policies of {name} rejected", found)


def staggered(rng, zones=20, periods=12):
    """A third of the pairs adopt at one of three dates. The effect starts at 0.1, and grows."""
    dates = np.triu(rng.choice([3, 6, 9, 99], (zones, zones), p=[1 / 9] * 3 + [2 / 3]), 1)
    since = np.arange(periods) - (dates + dates.T)[:, :, None]
    effects = np.where(since >= 0, 0.1 + 0.06 * since, 0)
    flows = canadian_noise(rng, variant_means(rng, zones, periods, 17) * np.exp(effects))
    cells = pd.MultiIndex.from_product(map(range, flows.shape), names=[*ENDS, "year"])
    columns = {"flow": flows.ravel(), "policy": 1 * (since >= 0).ravel(), "effect": effects.ravel()}
    data = pd.DataFrame(columns, cells).reset_index().query("origin != destination")
    return data, data.query("policy == 1")["effect"].mean()


def events(draws=200):
    rng, found = np.random.default_rng(2), []
    for _ in range(int(draws)):
        data, truth = staggered(rng)
        study = ms.event_study(f"flow ~ 1 | {THREE_WAY}", data)
        pooled = ms.GravityModel.from_formula(f"flow ~ policy | {THREE_WAY}", data).fit(**CR3)
        row = {"truth": truth, "leads rejected": study.leads_test["pvalue"] < 0.05}
        for name, fit in (("study", study), ("one dummy", pooled)):
            lower, upper = fit.conf_int().loc["policy"]
            row |= {name: fit.params["policy"], f"{name} covers": lower <= truth <= upper}
        found.append(row)
    show("Means, times 100", found)


def scale(zones=3000):
    zones = int(zones)
    rng = np.random.default_rng(3)
    places = rng.random(zones) + 1j * rng.random(zones)
    sizes = rng.lognormal(0, 1, zones)
    i, j = (end.astype(np.int32) for end in np.nonzero(~np.eye(zones, dtype=bool)))
    distance = np.abs(places[i] - places[j]) + 0.01
    flow = rng.poisson(rng.gamma(2, 0.1 * sizes[i] * sizes[j] / distance))
    data = pd.DataFrame({"origin": i, "destination": j, "distance": distance, "flow": flow})
    del i, j, distance, flow
    model = ms.GravityModel.from_formula("flow ~ np.log(distance) | origin + destination", data)
    for options in ({"cov_type": "spatial"}, {**CR3, "cov_kwds": {"groups": "origin"}}):
        start = time.perf_counter()
        error = model.fit(**options).bse.iloc[0]
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"{options}: {error:.5f} in {time.perf_counter() - start:.0f} s, {peak:.1f} GB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ms.MigstatsWarning)
    parts = {part.__name__: part for part in (smooth, policies, events, scale)}
    parts[sys.argv[1]](*sys.argv[2:])
