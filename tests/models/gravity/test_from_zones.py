"""from_zones against pair_table with from_formula."""

import io
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import migstats as ms

pytestmark = pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")
PLACE = {"lat": "lat", "lon": "lon"}
BOTH = "flow ~ np.log(distance) | origin + destination"


def simulate(n=40, seed=0, level=1.0):
    rng = np.random.default_rng(seed)
    zones = pd.DataFrame({"zone": [f"z{k}" for k in rng.permutation(n)]})
    zones["lat"], zones["lon"] = rng.uniform(42, 50, n), rng.uniform(-4, 8, n)
    zones["pop"], zones["region"] = rng.lognormal(8, 1, n), rng.choice(list("abc"), n)
    zones["district"] = rng.integers(0, 12, n)
    none = pd.DataFrame({"origin": ["z0"], "destination": ["z1"], "flow": [0]})
    data = ms.pair_table(none, zones, **PLACE)
    mean = level * np.sqrt(data.pop_origin * data.pop_destination) / (data.distance + 5) ** 1.4
    data["flow"] = rng.poisson(mean * rng.gamma(2, 0.5, len(data)))
    data.loc[(data.origin == "z3") | (data.destination == "z5"), "flow"] = 0
    ends = ["origin", "destination"]
    near = data.loc[data.distance < 150, ends].assign(near=1)
    return data.loc[data.flow > 0, [*ends, "flow"]].sample(frac=1, random_state=0), zones, near


def soften(distance):
    return np.sqrt(distance + 10)


def compare(formula, flows, zones, near, fit=None, **options):
    data = ms.pair_table(flows, zones, **PLACE, **options).merge(near, how="left")
    data["near"] = data["near"].fillna(0)
    diagonal = options.get("diagonal", "exclude")
    theirs = ms.GravityModel.from_formula(formula, data, diagonal=diagonal).fit(**fit or {})
    model = ms.GravityModel.from_zones(formula, flows, zones, **PLACE, pairs=near, **options)
    ours = model.fit(**fit or {})
    assert ours.converged and (ours.nobs, ours.df_resid) == (theirs.nobs, theirs.df_resid)
    pd.testing.assert_series_equal(ours.params, theirs.params, rtol=1e-6, atol=1e-8)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-5)
    for name in ("deviance", "cpc", "llf", "aic", "bic", "pearson_chi2", "df_resid_inference"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-6, err_msg=name)
    for name, effects in theirs.absorbed_effects.items():
        assert_allclose(ours.absorbed_effects[name][effects.index], effects, atol=1e-6)
    assert_allclose(ours.predict(data[["origin", "destination"]]), theirs.predict(data), rtol=1e-6)
    for sign in ("positive", "negative"):
        one, other = (x.largest_residuals(30, sign) for x in (ours, theirs))
        assert_allclose(one.iloc[:, 2:], other.iloc[:, 2:], rtol=1e-5)
    return ours, theirs, data


@pytest.mark.parametrize("effects", ["", "| origin", "| destination", "| destination + origin"])
@pytest.mark.parametrize(
    ("seed", "terms"),
    list(
        enumerate(
            [
                "1",
                "np.log(distance) + np.log(pop_origin) + np.log(pop_destination) + near",
                "pareto(distance) + exponential(distance) + contiguity(near)",
                "np.log(distance):C(region_origin) + I(region_origin == region_destination)",
                "distance + offset(np.log(pop_origin * pop_destination))",
                "soften(distance) + C(near) + region_origin * region_destination",
                "pd.cut(distance, [0, 100, 300, 5000]) + I(region_origin == 'a'):near",
                "bs(distance, knots=[300], lower_bound=0, upper_bound=1500, degree=2)",
                "np.abs(np.log(pop_origin / pop_destination)) + distance + I(2 * distance)",
            ]
        )
    ),
)
def test_any_terms(seed, terms, effects):
    compare(f"flow ~ {terms} {effects}", *simulate(seed=seed))


@pytest.mark.parametrize(
    "groups",
    [
        "origin",
        "pair",
        ["origin", "destination"],
        ["district_origin", "destination"],
        "region_origin:district_destination",
    ],
)
def test_clusters_across_tiles(groups):
    fit = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    compare(BOTH.replace("|", "+ near |"), *simulate(300, level=0.1), fit)


@pytest.mark.parametrize("kind", ["HC0", "quasi", "nonrobust"])
def test_other_errors(kind):
    compare(BOTH, *simulate(), {"cov_type": kind})


def test_unknown_flows_missing_values_repeats_and_the_diagonal():
    flows, zones, near = simulate()
    stay = pd.DataFrame({"origin": zones.zone, "destination": zones.zone, "flow": 30})
    flows = pd.concat([flows, flows[:9], stay[::2]], ignore_index=True).astype({"flow": float})
    flows.loc[20:24, "flow"], zones.loc[7, "pop"] = np.nan, np.nan
    formula = "flow ~ distance:np.log(pop_origin) + I(origin == destination) | origin + destination"
    ours, theirs, _ = compare(formula, flows, zones, near, diagonal="include", duplicates="sum")
    assert ours.set_aside == theirs.set_aside


@pytest.mark.parametrize("kind", ["int64", "category"])
def test_labels_of_any_kind(kind):
    flows, zones, near = simulate()
    for frame in (flows, zones, near):
        for name in frame.columns.intersection(["zone", "origin", "destination"]):
            frame[name] = frame[name].str[1:].astype(int).astype(kind)
    compare(BOTH, flows, zones.set_index("zone"), near)


def test_saving_tables_and_scenarios():
    formula = BOTH.replace("|", "+ near + np.log(pop_origin) |")
    ours, theirs, data = compare(formula, *simulate())
    ours.save(stream := io.BytesIO())
    again = ms.load(stream)
    assert str(again.summary()) == str(ours.summary())
    assert again.largest_residuals(sign="negative").equals(ours.largest_residuals(sign="negative"))
    closer = data.assign(distance=data.distance / 2)
    assert_allclose(again.predict(closer), theirs.predict(closer), rtol=1e-6)
    with pytest.warns(ms.IdentificationWarning):
        assert again.predict(data[:1].assign(pop_origin=5.0)).isna().all()
    lines = str(ms.regression_table([ours, theirs])).splitlines()
    for name in ("np.log(distance)", "Origin effects", "Observations", "Deviance"):
        cells = next(line for line in lines if line.startswith(name)).split()
        assert cells[-1] == cells[-2]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("center(distance)", "other rows"),
        ("I(distance / distance.max())", "other rows"),
        ("I(pop_origin > pop_origin.median())", "other rows"),
        ("bs(distance, df=4)", "other rows"),
        ("pd.qcut(distance, 3)", "other rows"),
        ("offset(distance.rank())", "other rows"),
        ("reverse(flow)", "other rows"),
        ("distance | region_origin", "absorbs only"),
        ("pareto(distance, distance)", "cannot fit"),
        ("np.log(district_origin)", "not finite in the pair"),
        ("distance + I(origin == 'z3')", "z3.*do not exist"),
        ("distance + I(origin != 'z3') | destination", "z3.*do not exist"),
    ],
)
def test_refusals(terms, message):
    flows, zones, _ = simulate()
    with pytest.raises(ValueError, match=message):
        ms.GravityModel.from_zones(f"flow ~ {terms}", flows, zones, **PLACE).fit()


def test_faulty_input_and_warnings(capsys):
    flows, zones, near = simulate()
    for bad, message in (
        (pd.concat([flows, flows[:1]]), "repeated"),
        (flows.assign(year=np.arange(len(flows)) % 2), "one period"),
        (flows.replace("z1", "elsewhere"), "lacks the origin 'elsewhere'"),
        (flows.assign(flow=-1), "negative"),
    ):
        with pytest.raises(ValueError, match=message):
            ms.GravityModel.from_zones(BOTH, bad, zones, **PLACE)
    with pytest.warns(ms.DataWarning, match="pairs="):
        ms.GravityModel.from_zones("flow ~ near", flows.merge(near, how="left").fillna(0), zones)
    model = ms.GravityModel.from_zones(BOTH, flows, zones, **PLACE)
    with pytest.warns(ms.SeparationWarning, match="z3"):
        model.fit(progress=True)
    assert "pass over the pairs" in capsys.readouterr().err
    with pytest.warns(ms.ConvergenceWarning):
        assert not model.fit(maxiter=2).converged
    for options in ({"method": "negbin"}, {"cov_type": "CR3"}):
        with pytest.raises(ValueError, match="pair_table"):
            model.fit(**options)


def test_flows_that_all_touch_one_zone_are_refused():
    flows, zones, _ = simulate(level=20)
    hub = flows[(flows.origin == "z1") | (flows.destination == "z1")]
    with pytest.raises(ValueError, match="do not exist"):
        ms.GravityModel.from_zones("flow ~ 1 | origin + destination", hub, zones).fit()


@pytest.fixture(scope="module")
def threaded():
    flows, zones, near = simulate(600, level=0.1)
    formula = BOTH.replace("|", "+ near + C(region_origin == region_destination) |")
    model = ms.GravityModel.from_zones(formula, flows, zones, **PLACE, pairs=near)
    return model, model.fit().cov_params()


def test_processes(threaded):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_allclose(threaded[0].fit(executor=pool).cov_params(), threaded[1], rtol=1e-9)


def test_a_local_dask_cluster(threaded):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **local) as cluster, cluster.get_client() as client:
        results = threaded[0].fit(executor=client.get_executor(pure=False))
    assert_allclose(results.cov_params(), threaded[1], rtol=1e-9)


@pytest.mark.parametrize("seed", range(16))
def test_islands_steep_decays_and_wild_flows(seed):
    rng = np.random.default_rng(seed)
    _, zones, near = simulate(int(rng.choice([8, 30, 120])), seed)
    zones.loc[:2, "lon"] += 40 * (seed % 2)
    data = ms.pair_table(
        pd.DataFrame({"origin": ["z0"], "destination": "z1", "flow": 0}), zones, **PLACE
    )
    mean = data.pop_origin * data.pop_destination / data.distance ** rng.uniform(2, 3)
    data["flow"] = rng.poisson(mean * rng.lognormal(0, 1.5, len(data))) * 10.0 ** (seed - 6)
    decay = "distance" if seed % 3 == 0 else "np.log(distance)"
    flows = data.loc[data.flow > 0, ["origin", "destination", "flow"]]
    compare(f"flow ~ {decay} | origin + destination", flows, zones, near)


def test_the_pilot_fit_leads_to_the_same_estimates(monkeypatch):
    monkeypatch.setattr("migstats.models.gravity.zones.estimation._PILOT_ZONES", 40)
    compare(BOTH, *simulate(150))
