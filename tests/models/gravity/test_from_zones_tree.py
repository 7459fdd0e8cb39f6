"""The tree of from_zones against its exact passes."""

import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import migstats as ms
from migstats.models.gravity.zones import levels, passes, sites, spot_check, tree_meat, tree_sums
from migstats.numerics.tree import Tree

pytestmark = pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")
ENDS = ["origin", "destination"]
BOTH = "| origin + destination"
POWER = f"np.log(distance) {BOTH}"


@pytest.fixture(autouse=True)
def trees_for_few_zones(monkeypatch):
    monkeypatch.setattr("migstats.models.gravity.zones.estimation.tree_pays", lambda *_: True)
    monkeypatch.setattr("migstats.numerics.quadtree._DIRECT_IF_SEPARATED", 50)
    monkeypatch.setattr("migstats.numerics.quadtree._DIRECT_IF_ADJACENT", 150)


def place(n=400, seed=0):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 500, (2, n))
    zones = pd.DataFrame({"zone": range(n), "x": x, "y": y, "pop": rng.lognormal(0, 1, n)})
    return zones.assign(region=rng.choice(list("abcdefghijkl"), n))


def draw(zones, decay=lambda km: (km + 1) ** -1.8, per_zone=100, seed=0):
    """Overdispersed flows. Zone 3 sends no one, and zone 5 receives no one."""
    rng = np.random.default_rng(seed)
    km = cdist(zones[["x", "y"]], zones[["x", "y"]])
    pull = decay(km) * zones["pop"].to_numpy()
    np.fill_diagonal(pull, 0)
    mean = per_zone * zones["pop"].to_numpy()[:, None] * pull / pull.sum(axis=1, keepdims=True)
    moves = rng.poisson(mean * rng.gamma(3, 1 / 3, mean.shape))
    moves[3] = moves[:, 5] = 0
    start, end = np.nonzero(moves)
    return pd.DataFrame({"origin": start, "destination": end, "flow": moves[start, end] * 1.0})


def neighbours(zones, km=25):
    start, end = np.nonzero(cdist(zones[["x", "y"]], zones[["x", "y"]]) < km)
    return pd.DataFrame({"origin": start, "destination": end, "near": 1})


def build(terms, flows, zones, **options):
    where = {"lat": "lat", "lon": "lon"} if "lat" in zones else {"x": "x", "y": "y"}
    return ms.GravityModel.from_zones(f"flow ~ {terms}", flows, zones, **where, **options)


def compare(model, route="tree", **fit):
    ours = model.fit(**fit)
    exact = model.fit(exact=True, **fit)
    assert (ours.route, exact.route) == (route, "exact")
    assert ours.converged and exact.converged
    assert_allclose(ours.params, exact.params, rtol=1e-6, atol=5e-6 * exact.bse.min())
    assert_allclose(ours.bse, exact.bse, rtol=1e-6)
    for name in ("nobs", "df_resid", "df_resid_inference", "deviance", "llf", "cpc", "srmse"):
        assert getattr(ours, name) == pytest.approx(getattr(exact, name), rel=1e-6), name
    assert_allclose(ours.predict(), exact.predict(), rtol=1e-5)
    return ours


@pytest.fixture
def no_pass(monkeypatch):
    """Fails a test that visits every pair."""
    monkeypatch.setattr(passes.Passes, "by_task", lambda *_: pytest.fail("A pass was made."))
    monkeypatch.setattr(levels, "_search", lambda *_: pytest.fail("The pairs were searched."))


@pytest.mark.parametrize(
    "terms",
    [
        POWER,
        f"pareto(distance) + exponential(distance) + contiguity(near) {BOTH}",
        f"np.log(distance) * C(near) + I(np.log(distance) ** 2) {BOTH}",
        f"np.sqrt(distance + 3) + offset(-np.log1p(distance)) {BOTH}",
        f"distance + I(2 * distance) + np.log(pop_origin) + np.log(distance) {BOTH}",
        f"offset(-1.8 * np.log(distance)) + near {BOTH}",
        f"near {BOTH}",
        "np.log(distance) + np.log(pop_destination) + region_destination | origin",
        "np.log(distance) + np.log(pop_origin):region_origin | destination",
        "np.log(distance) + np.log(pop_origin * pop_destination) + near",
        "0 + distance + offset(np.log(pop_origin) + 0.5 * np.log(pop_destination / distance))",
    ],
)
def test_terms_that_the_tree_takes(terms):
    zones = place()
    compare(build(terms, draw(zones), zones, pairs=neighbours(zones)))


@pytest.mark.parametrize(
    "term",
    [
        "I(distance < 50)",
        "np.abs(distance - 100)",
        "np.minimum(distance, 80)",
        "I(region_origin == region_destination)",
        "np.log(pop_origin):np.log(distance)",
        "np.log(pop_origin + pop_destination)",
        "I(pop_origin * pop_destination)",
        "I((pop_origin > 1) + (pop_destination > 1))",
        "np.log(740 - distance)",
    ],
)
def test_terms_that_take_exact_passes(term):
    zones = place(100)
    assert build(f"{term} | origin", draw(zones), zones).fit().route == "exact"


def test_an_executor_takes_exact_passes():
    zones = place(100)
    with ThreadPoolExecutor(1) as pool:
        assert build(POWER, draw(zones), zones).fit(executor=pool).route == "exact"


@pytest.mark.parametrize(
    "groups",
    ["pair", "origin", "region_destination", ENDS, "region_origin:region_destination"],
)
def test_clusters(groups):
    zones = place()
    flows = draw(zones)
    flows.loc[::7, "flow"] = np.nan
    model = build(f"near + {POWER}", flows, zones, pairs=neighbours(zones))
    compare(model, cov_type="cluster", cov_kwds={"groups": groups})


@pytest.mark.parametrize("kind", ["HC0", "quasi", "nonrobust"])
def test_other_errors(kind):
    zones = place()
    compare(build(POWER, draw(zones), zones), cov_type=kind)


@pytest.mark.parametrize("groups", [None, "pair", "destination", ENDS])
def test_no_pass_is_made(no_pass, groups):
    zones = place()
    fit = {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if groups else {}
    model = build(f"C(near) + {POWER}", draw(zones), zones, pairs=neighbours(zones))
    stream = io.BytesIO()
    model.fit(**fit).save(stream)
    again = ms.load(stream)
    assert again.route == "tree" and again.srmse > 0


@pytest.mark.parametrize("seed", range(7))
def test_steep_decays_islands_and_huge_flows(seed):
    zones = place(300, seed)
    zones.loc[:20, ["x", "y"]] = zones.loc[:20, ["x", "y"]] / 10 + [900, 200 * seed]
    zones.loc[21, "x"] = -300
    if seed % 2:
        terms = f"distance {BOTH}"
        flows = draw(zones, lambda km: np.exp(-km / (31 - 3 * seed)), 10.0 ** (2 + seed // 2), seed)
    else:
        terms = POWER
        flows = draw(
            zones, lambda km: (km + 1e-9) ** -(2 + seed / 2), 10.0 ** (2 + seed // 2), seed
        )
    ferries = pd.DataFrame({"origin": [0, 50, 60], "destination": [40, 1, 21], "flow": [2, 3, 1]})
    compare(build(terms, pd.concat([flows, ferries]), zones, duplicates="sum"))


@pytest.mark.parametrize("terms", [POWER, f"distance {BOTH}"])
def test_regions_across_the_globe(terms):
    zones = place()
    flows = draw(zones)
    zones = zones.assign(lon=zones["x"] / 50, lat=42 + zones["y"] / 60)
    zones.loc[:9, ["lon", "lat"]] += [55, -65]
    zones.loc[10:19, ["lon", "lat"]] += [-160, -60]
    compare(build(terms, flows, zones))


@pytest.mark.parametrize("seed", [1, 3])
def test_an_island_that_no_flow_reaches(seed):
    zones = place(150, seed)
    zones.loc[:9, ["x", "y"]] = zones.loc[:9, ["x", "y"]] / 10 + 6000
    compare(build(POWER, draw(zones, lambda km: (km + 1) ** -2.0, 3, seed), zones))


def test_a_kernel_that_would_underflow():
    zones = place(100)
    flows = draw(zones, lambda km: np.exp(-km / 20))
    zones["offset"] = np.where(zones["zone"] == 7, -650, 0)
    compare(build("distance + offset(offset_origin)", flows, zones), route="exact")


def test_towns_within_towns():
    zones = place()
    zones[["x", "y"]] *= 10.0 ** -(zones[["zone"]].to_numpy() % 5 * 2)
    compare(build(POWER, draw(zones, lambda km: (km + 1e-12) ** -0.7), zones))


@pytest.mark.parametrize("groups", ["pair", ENDS])
def test_shared_centres_and_the_diagonal(groups):
    zones = place()
    zones.loc[:150, ["x", "y"]] = zones.loc[:150, ["x", "y"]] // 250 * 250
    stayers = pd.DataFrame({"origin": zones["zone"], "destination": zones["zone"]})
    flows = pd.concat([draw(zones), stayers.assign(flow=np.ceil(1e4 * zones["pop"]))[::2]])
    terms = f"np.log1p(distance) + I(origin == destination) {BOTH}"
    model = build(terms, flows, zones, diagonal="include")
    compare(model, cov_type="cluster", cov_kwds={"groups": groups})


def test_a_shared_centre_has_no_log_distance():
    zones = place(1500)
    flows = draw(zones, per_zone=5)
    twins = pd.DataFrame({"origin": [10, 1100], "destination": [1100, 10], "flow": np.nan})
    zones.loc[1100, ["x", "y"]] = zones.loc[10, ["x", "y"]]
    with pytest.raises(ms.InputError, match="not finite in the pair from 1100 to 10"):
        build(POWER, pd.concat([flows, twins[:1]]), zones).fit()
    compare(build(POWER, pd.concat([flows, twins]), zones))


@pytest.mark.parametrize("effects", [BOTH, "| destination", ""])
def test_gaps(effects):
    zones = place()
    flows = draw(zones, lambda km: (km + 1) ** -3.0)
    # The largest flows are unknown, and so are nearly all of one zone's and all of another's.
    flows.loc[flows["flow"].nlargest(200).index, "flow"] = np.nan
    unknown = pd.DataFrame({"origin": np.repeat([7, 8], 400), "destination": [*range(400)] * 2})
    flows = pd.concat([flows[~flows["origin"].isin([7, 8])], unknown], ignore_index=True)
    flows.loc[len(flows) - 1, "flow"] = 3
    zones.loc[9, "pop"] = np.nan
    compare(build(f"np.log(distance) + np.log(pop_origin) {effects}", flows, zones))


@pytest.mark.parametrize("weight", [1e-7, 1e7])
def test_weighted_counts(weight):
    zones = place()
    flows = draw(zones)
    flows["flow"] *= weight * np.random.default_rng(0).lognormal(0, 1, len(flows))
    compare(build(POWER, flows, zones))


def test_zones_without_flows():
    zones = place(700)
    flows = draw(zones)
    compare(build(POWER, flows[(flows["origin"] % 3 > 0) & (flows["destination"] % 4 > 0)], zones))


def test_separation_by_a_regressor_is_refused(no_pass):
    zones = place()
    flows = draw(zones)
    empty = neighbours(zones).merge(flows, how="left").query("flow.isna()").drop(columns="flow")
    with pytest.raises(ms.InputError, match=r"'near'.*do not exist"):
        build(f"near + {POWER}", flows, zones, pairs=empty).fit()


@pytest.mark.parametrize("maxiter", [1, 2])
def test_too_few_steps(no_pass, maxiter):
    zones = place()
    with pytest.warns(ms.ConvergenceWarning):
        results = build(POWER, draw(zones), zones).fit(maxiter=maxiter, cov_type="nonrobust")
    assert (results.converged, results.iterations) == (False, maxiter)


def test_a_coarse_tree_is_tightened(monkeypatch):
    monkeypatch.setattr(tree_sums, "_CHECKED", (tree_sums._ROUGH, *tree_sums._CHECKED))
    zones = place()
    compare(build(POWER, draw(zones), zones))


def test_exact_passes_take_over_when_the_check_fails(monkeypatch):
    monkeypatch.setattr(tree_sums, "_CHECKED", (tree_sums._ROUGH,))
    zones = place()
    model = build(POWER, draw(zones), zones)
    compare(model, route="exact")
    monkeypatch.setattr(spot_check, "TOLERANCE", np.inf)
    unchecked = model.fit()
    assert unchecked.route == "tree"
    assert not np.allclose(unchecked.bse, model.fit(exact=True).bse, rtol=1e-6, atol=0)


def test_an_exact_pass_gives_the_errors_when_their_check_fails(monkeypatch):
    monkeypatch.setattr(tree_meat, "passes_check", lambda *_: False)
    zones = place()
    model = build(POWER, draw(zones), zones)
    compare(model)
    compare(model, cov_type="cluster", cov_kwds={"groups": "origin"})


def test_a_tree_that_is_too_large_gives_way(monkeypatch):
    monkeypatch.setattr(sites, "free_memory", lambda: 1e6)
    zones = place()
    compare(build(POWER, draw(zones), zones), route="exact")


def test_counties_under_exponential_decay(real_file, monkeypatch):
    """Alaska and Hawaii have huge effects, which magnify any error in their distant pairs."""
    monkeypatch.undo()
    codes = dict.fromkeys([*ENDS, "county"], str)
    flows = pd.read_csv(real_file("us_county_flows.csv"), dtype=codes)
    zones = pd.read_csv(real_file("us_counties.csv"), dtype=codes)
    model = build(
        f"distance {BOTH}", flows.rename(columns={"migrants": "flow"}), zones, zone="county"
    )
    refined = compare(model)
    # Without refinement the tree is wrong, and the check must notice.
    monkeypatch.setattr(Tree, "refine", lambda *_: False)
    unrefined = model.fit()
    assert_allclose(unrefined.params, refined.params, rtol=1e-6)
    assert_allclose(unrefined.bse, refined.bse, rtol=1e-6)
