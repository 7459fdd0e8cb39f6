"""No result depends on units, on the order of the rows, or on the type of the labels."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import migstats as ms

pytestmark = pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")
SIDE = 3
ZONES = np.arange(10, 10 + SIDE**2)
ABSORBED = " ~ np.log(distance) + x | origin + destination"


class World:
    """Zones on a grid, whose distances tie, in some unit of people and of length."""

    def __init__(self, seed, people=1.0, length=1.0, label=int, shuffle=False):
        rng = np.random.default_rng(seed)
        x, y = np.divmod(np.arange(len(ZONES)), SIDE)
        sizes = rng.integers(20_000, 90_000, len(ZONES))
        zones = pd.DataFrame(
            {"zone": ZONES, "x": 7 * x * length, "y": 7 * y * length, "pop": sizes}
        )
        cells = pd.MultiIndex.from_product([ZONES, ZONES, range(2000, 2007)])
        panel = cells.to_frame(False, ["origin", "destination", "year"]).query(
            "origin != destination"
        )
        i, j = panel["origin"] - 10, panel["destination"] - 10
        apart = np.hypot(x[i] - x[j], y[i] - y[j])
        mean = sizes[i] * sizes[j] / 1e7 / apart * rng.lognormal(0, 0.2, (9, 9))[i, j]
        panel["flow"] = rng.poisson(mean * rng.gamma(30, 1 / 30, len(panel))) * people
        panel["x"], panel["distance"], panel["near"] = (
            rng.normal(size=len(panel)),
            7 * apart * length,
            apart == 1,
        )
        panel["pop_origin"], panel["pop_destination"] = sizes[i] * people, sizes[j] * people
        zones["pop"] = zones["pop"] * people
        if shuffle:
            panel, zones = (
                panel.sample(frac=1, random_state=seed),
                zones.sample(frac=1, random_state=seed),
            )
        self.panel = panel.astype({"origin": label, "destination": label})
        self.zones = zones.astype({"zone": label})
        self.one = self.panel[self.panel["year"] == 2000].drop(columns="year")
        self.moves = self.one[["origin", "destination", "flow"]]
        self.people = self.zones.set_index("zone")["pop"]
        self.unit = people


def by_zone(values):
    return values.set_axis(values.index.astype(int)).sort_index()


def gravity(method, cov_type="HC1"):
    def job(world):
        model = ms.GravityModel.from_formula("flow" + ABSORBED, world.one)
        results = model.fit(method, cov_type=cov_type)
        scale = world.unit if method == "linear" else 1
        return np.r_[results.params, results.bse] / scale

    return job


def forecast(world):
    results = ms.FlowForecast(world.panel, world.people).fit()
    return by_zone(results.project(3).iloc[-1]) / world.unit


def schedule(world):
    ages = np.arange(0, 80)
    rates = (
        0.02 * np.exp(-0.1 * ages)
        + 0.06 * np.exp(-0.1 * (ages - 20) - np.exp(-0.4 * (ages - 20)))
        + 0.003
    )
    migrants = pd.Series(np.random.default_rng(0).poisson(1e5 * rates) * world.unit, ages)
    order = np.argsort(np.resize(world.one["x"].to_numpy(), 80))
    return ms.RogersCastro(migrants.iloc[order], pd.Series(1e5 * world.unit, ages)).fit().params


def stocks(world):
    moved = world.moves.pivot(index="origin", columns="destination", values="flow").fillna(0)
    natives = np.diag(world.people.reindex(moved.index))
    start, end = natives + moved, natives + 2 * moved - np.diag(moved.sum(axis=1))
    return by_zone(ms.flows_from_stocks(start, end, "pseudo_bayes").flows.sum()) / world.unit


def mobility(world):
    tables = {}
    for age in range(3):
        moves = world.panel[world.panel["year"] <= 2000 + age]
        moved = moves.pivot_table("flow", "origin", "destination", "sum", fill_value=0)
        tables[5 * age] = moved + np.diag(world.people.reindex(moved.index))
    return np.sort(ms.PeriodMobility(tables).fit().params)


def life_table(world):
    example = ms.datasets.ages_simulated.load_pandas()
    frames = []
    for frame in (example.data, example.regions):
        counts = frame.select_dtypes("number") * world.unit
        order = np.argsort(np.resize(world.one["x"].to_numpy(), len(frame)))
        frames.append(frame.assign(**counts).iloc[order])
    return ms.MultiregionalModel(*frames).fit().life_expectancy(sex="female")


JOBS = {
    **{method: gravity(method) for method in ("poisson", "gamma", "ols", "min_chi2", "linear")},
    **{kind: gravity("poisson", kind) for kind in ("quasi", "CR3", "dyadic", "jackknife")},
    "from_zones": lambda w: (
        ms.GravityModel.from_zones(
            "flow ~ np.log(distance) | origin + destination", w.moves, w.zones, x="x", y="y"
        )
        .fit()
        .params
    ),
    "variants": lambda w: ms.compare_variants(w.panel).table[["explained", "df_resid"]],
    "effects": lambda w: by_zone(ms.compare_variants(w.panel)[17].effects().bse.origin),
    "selection": lambda w: ms.select_model("flow ~ (origin + destination + year)**2", w.panel).path[
        "df_resid"
    ],
    "family": lambda w: ms.spatial_family(w.one).table["r2"],
    "local_decay": lambda w: by_zone(ms.local_decay(w.one).table),
    "laws": lambda w: ms.compare_laws(w.one, w.people, folds=2).table[["cpc", "heldout_cpc"]],
    "spatial_lag": lambda w: (
        ms.SpatialLagFlows.from_formula("np.log(flow) ~ np.log(distance)", w.one, neighbours="near")
        .fit("origin")
        .params.drop("Intercept")
    ),
    "indices": lambda w: ms.migration_indices(w.moves, population=w.people).system[
        ["intensity", "effectiveness"]
    ],
    "concentration": lambda w: ms.concentration_indices(w.moves).system.filter(like="gini"),
    "projection": lambda w: (
        by_zone(ms.ProvenanceDestination(w.moves, w.people).fit().project(5).iloc[-1]) / w.unit
    ),
    "net": lambda w: by_zone(ms.flows_from_net(w.moves, 0 * w.people).flows.sum()) / w.unit,
    "forecast": forecast,
    "schedule": schedule,
    "stocks": stocks,
    "mobility": mobility,
    "life_table": life_table,
}
CHANGES = {
    "thousands": {"people": 1e-3},
    "metres": {"length": 1e3},
    "miles": {"length": 1 / 1.609},
    "shuffled": {"shuffle": True},
    "text": {"label": str},
    "categories": {"label": "category", "shuffle": True},
}


@cache
def world(seed, change=None):
    return World(seed, **CHANGES.get(change, {}))


@pytest.mark.parametrize("name", JOBS)
def test_a_result_is_the_same_in_any_unit_order_and_type(name):
    seed = len(name)
    expected = np.asarray(JOBS[name](world(seed)), dtype=float)
    assert np.isfinite(expected).any()
    for change in CHANGES:
        if (name, change) == ("spatial_lag", "thousands"):
            # The model takes a move within a zone for a log of zero, whatever the unit.
            with pytest.warns(ms.DataWarning, match="depend on the unit"):
                JOBS[name](world(seed, change))
            continue
        found = np.asarray(JOBS[name](world(seed, change)), dtype=float)
        assert_allclose(found, expected, rtol=1e-4, atol=1e-9, err_msg=change)
