"""The size and power of the robust test, the selection that it makes, and the panel errors.

Usage: python benchmarks/comparisons.py [tests] [selection] [coverage] [speed] [draws] [a.csv ...]

Each file, a real panel with origin, destination, year and migrants, is given a placebo.
"""

import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from noise import canadian_noise, variant_means

import migstats as ms

FLIPS = 199
ENDS = ["origin", "destination"]
SMALLER = "flow ~ origin*destination + destination*time"
LARGER = SMALLER + " + origin*time"
# Zones, periods, the typical flow, and the noise's own settings.
DESIGNS = {
    "Canada's noise": (10, 22, 2000, {}),
    "8 zones, 10 periods": (8, 10, 2000, {}),
    "30 zones, milder shocks": (30, 10, 200, {"persistence": 0.5, "reciprocity": 0.3}),
    "sparse": (15, 10, 1.5, {"dispersion": 2}),
    "a tenth unknown": (10, 22, 2000, {}),
    "four axes": (8, 8, 1000, {}),
    "Poisson": (10, 22, 200, {"variance": 0, "dispersion": 1}),
}
TRUE_TERMS = {
    13: "origin*destination",
    14: "origin*destination + time",
    15: "origin*destination + origin*time",
    16: "origin*destination + destination*time",
    17: "(origin + destination + time)**2",
}
AGES = np.array([0.5, 1.0, 0.3])


def draw(rng, design, variant):
    """A long frame of the true means and of flows around them."""
    zones, periods, size, noise = DESIGNS[design]
    mean = variant_means(rng, zones, periods, variant, size)
    if design == "four axes":
        mean = mean[..., None] * AGES
    names = [*ENDS, "time", "age"][: mean.ndim]
    data = pd.MultiIndex.from_product(map(range, mean.shape), names=names).to_frame(index=False)
    data = data.assign(mean=mean.ravel(), flow=canadian_noise(rng, mean, **noise).ravel())
    if design == "a tenth unknown":
        data.loc[rng.random(len(data)) < 0.1, ["mean", "flow"]] = np.nan
    return data[data["origin"] != data["destination"]]


def rejects(formulas, data, seed, **options):
    models = ms.compare_models(formulas, data, **options)
    robust = models.robust_tests(FLIPS, seed)["pvalue"].iloc[0]
    return robust <= 0.05, models.lr_tests()["f_pvalue"].iloc[0] <= 0.05


def tests(draws):
    print("Per cent rejected at 5%: size, the F test's size, power")
    for design in DESIGNS:
        rng, found = np.random.default_rng(1), []
        for seed in range(draws):
            formulas, options, other = [SMALLER, LARGER], {}, draw(rng, design, 17)
            if design == "four axes":
                smaller = f"{SMALLER} + age"
                formulas, options = [smaller, f"{smaller} + origin:age"], {"categories": ["age"]}
                other = draw(rng, design, 16)
                lift = rng.lognormal(0, 0.2, (8, len(AGES)))[other["origin"], other["age"]]
                other["flow"] = np.round(other["flow"] * lift)
            null = rejects(formulas, draw(rng, design, 16), seed, **options)
            found.append((*null, rejects(formulas, other, seed, **options)[0]))
        print(f"{design:26}", np.round(100 * np.mean(found, axis=0), 1), flush=True)


def selection(draws):
    print("Per cent of tables in which the true variant is selected: by the test, by QAIC")
    start = "flow ~ (origin + destination + time)**2"
    for variant, terms in TRUE_TERMS.items():
        rng, found = np.random.default_rng(2), []
        for _ in range(draws):
            data = draw(rng, "Canada's noise", variant)
            truth = (
                ms.LogLinearFlows.from_formula(f"flow ~ {terms}", data, time="time").fit().deviance
            )
            chosen = (ms.select_model(start, data, criterion=c).best for c in ("test", "qaic"))
            found.append([np.isclose(fit.deviance, truth) for fit in chosen])
        print(f"variant {variant}", np.round(100 * np.mean(found, axis=0), 1), flush=True)


def held(truth, effects):
    """The share of each kind of effect that its 95% interval holds."""
    lower, upper = effects.conf_int()
    shares = []
    for name in ("origin_time", "destination_time", "origin", "origin_destination"):
        low, true, high = (getattr(x, name).to_numpy() for x in (lower, truth, upper))
        known = np.isfinite(low) & (low > 0)
        shares.append(np.mean((low <= true) & (true <= high), where=known))
    pairs = effects.largest_asymmetries(10**6)
    affinity = truth.origin_destination.to_numpy()
    i, j = pairs["origin"], pairs["destination"]
    ratios = affinity[i, j] / affinity[j, i]
    return [*shares, np.mean((pairs["lower"] <= ratios) & (ratios <= pairs["upper"]))]


def coverage(draws):
    print("Per cent held by 95% intervals: push, pull, origin, affinity, asymmetry")
    for design in DESIGNS:
        rng, found = np.random.default_rng(3), []
        options = {"categories": ["age"]} if design == "four axes" else {}
        right = "(origin + destination + time)**2" + " + age" * bool(options)
        for _ in range(draws):
            data = draw(rng, design, 17)
            truth, fit = (
                ms.LogLinearFlows.from_formula(f"{left} ~ {right}", data, **options).fit()
                for left in ("mean", "flow")
            )
            true = truth.effects()
            found.append([held(true, fit.effects(cov_type=kind)) for kind in ("panel", "quasi")])
        panel, default = np.round(100 * np.mean(found, axis=0))
        print(f"{design:26} panel {panel}  default {default}", flush=True)


def placebo(paths, draws):
    """Variant 17 against itself with a course over time for a random half of the pairs."""
    print("Per cent of fake terms rejected on real flows: robust, F")
    absorbed = "origin:destination + origin:year + destination:year"
    for path in paths:
        data = pd.read_csv(path).query("origin != destination").dropna(subset="migrants")
        pairs = pd.factorize(data[ENDS].apply(frozenset, axis=1))[0]
        rng, found = np.random.default_rng(4), []
        for seed in range(draws):
            data["group"] = rng.integers(0, 2, pairs.max() + 1)[pairs]
            formulas = [f"migrants ~ {x} | {absorbed}" for x in ("1", "group:C(year)")]
            found.append(rejects(formulas, data, seed))
        print(f"{Path(path).name:26}", np.round(100 * np.mean(found, axis=0), 1), flush=True)


def speed(_):
    rng = np.random.default_rng(5)
    variants = ms.compare_variants(canadian_noise(rng, variant_means(rng, 400, 20, 17, 30)))
    for name, job in {
        "robust tests, 199 draws": lambda: variants.robust_tests(FLIPS),
        "cross-validation": variants.cross_validate,
        "panel errors": lambda: variants[17].effects(cov_type="panel").to_frame(),
    }.items():
        start = time.perf_counter()
        job()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"{name:26} {time.perf_counter() - start:5.1f} s, peak so far {peak:.2f} GB")


PARTS = {part.__name__: part for part in (tests, selection, coverage, speed)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", ms.MigstatsWarning)
    count = next((int(word) for word in sys.argv[1:] if word.isdecimal()), 200)
    panels = [word for word in sys.argv[1:] if word.endswith(".csv")]
    if panels:
        placebo(panels, count)
    for name in [word for word in sys.argv[1:] if word in PARTS] or ([] if panels else PARTS):
        PARTS[name](count)
