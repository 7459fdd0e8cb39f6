"""from_zones with several periods, on both routes, against pair_table with from_formula."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import migstats as ms

pytestmark = pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")
PLACE = {"x": "x", "y": "y"}
KEYS = ["origin", "destination", "year"]
BOTH = "| origin:year + destination:year"
POWER = f"np.log(distance) {BOTH}"


@pytest.fixture(params=["exact", "tree"])
def route(request, monkeypatch):
    if request.param == "tree":
        monkeypatch.setattr("migstats.models.gravity.zones.estimation.tree_pays", lambda *_: True)
        monkeypatch.setattr("migstats.numerics.quadtree._DIRECT_IF_SEPARATED", 4)
        monkeypatch.setattr("migstats.numerics.quadtree._DIRECT_IF_ADJACENT", 20)
    return request.param


def simulate(n=50, years=(2012, 2010, 2011, 2015)):
    """Some zones have no flow in some years, and some flows are unknown."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 200, (2, n))
    labels = [f"z{k}" for k in rng.permutation(n)]
    zones = pd.DataFrame({"zone": labels, "x": x, "y": y, "pop": rng.lognormal(0, 0.7, n)})
    zones["region"] = rng.integers(0, 11, n)
    none = pd.DataFrame({"origin": "z0", "destination": "z1", "year": years, "flow": 0})
    data = ms.pair_table(none, zones, **PLACE)
    mean = data.pop_origin * data.pop_destination * (data.year - 2008) * 20 / data.distance**1.3
    data["flow"] = rng.poisson(mean * rng.gamma(2, 0.5, len(data))) * 1.0
    data.loc[rng.random(len(data)) < 0.01, "flow"] = np.nan
    data.loc[(data.origin == "z7") & (data.destination == "z8"), "flow"] = np.nan
    idle = (data.origin == "z3") | ((data.destination == "z5") & (data.year > 2010))
    data.loc[idle | ((data.origin == "z6") & (data.year == 2010)), "flow"] = 0
    near = data.loc[(data.distance < 20) & (data.year == 2010), KEYS[:2]].assign(near=1)
    return data.loc[data.flow != 0, [*KEYS, "flow"]].sample(frac=1, random_state=0), zones, near


def compare(terms, flows, zones, near, route, fit=None, **options):
    formula = f"flow ~ {terms}"
    data = ms.pair_table(flows, zones, **PLACE, **options).merge(near, how="left")
    data["near"] = data["near"].fillna(0)
    diagonal = options.get("diagonal", "exclude")
    theirs = ms.GravityModel.from_formula(formula, data, diagonal=diagonal).fit(**fit or {})
    model = ms.GravityModel.from_zones(formula, flows, zones, **PLACE, pairs=near, **options)
    ours = model.fit(**fit or {})
    assert ours.converged and ours.route == route
    pd.testing.assert_series_equal(ours.params, theirs.params, rtol=1e-6, atol=1e-8)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-6)
    for name in ("nobs", "df_resid", "df_model", "df_resid_inference", "set_aside", "absorbed"):
        assert getattr(ours, name) == getattr(theirs, name), name
    for name in ("deviance", "llf", "aic", "cpc", "pearson_chi2", "srmse"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-6), name
    return ours, theirs, data


@pytest.mark.parametrize(
    "terms",
    [
        f"near + {POWER}",
        "distance + np.log(pop_origin) | year^destination + origin^year",
        "np.log(distance) + np.log(pop_destination) | origin:year",
        "np.log(distance) + np.log(pop_origin) | destination:year",
        "np.log(distance) + np.log(pop_origin) + C(year) + near:C(year)",
    ],
)
def test_effects_by_period(terms, route):
    ours, theirs, data = compare(terms, *simulate(), route)
    stream = io.BytesIO()
    ours.save(stream)
    again = ms.load(stream)
    assert str(again.summary()) == str(ours.summary()) and again.route == route
    assert again.predict().equals(ours.predict())
    expected = theirs.predict(data)
    assert_allclose(again.predict(data[KEYS]), expected, rtol=1e-5)
    by_key = expected.set_axis(pd.MultiIndex.from_frame(data[KEYS]))
    assert_allclose(again.predict(), by_key[again.predict().index], rtol=1e-5)
    for sign in ("positive", "negative"):
        one, other = (x.largest_residuals(20, sign).reset_index(drop=True) for x in (again, theirs))
        pd.testing.assert_frame_equal(one[other.columns], other, rtol=1e-5)
    for name, effects in theirs.absorbed_effects.items():
        own = again.absorbed_effects[name]
        assert own.index.equals(effects.index) and own.index.names == effects.index.names
        assert (np.isinf(own) == np.isinf(effects)).all()
        # Each period has a constant that may move between the two ends.
        gaps = (own - effects)[np.isfinite(own)].groupby("year")
        assert (gaps.max() - gaps.min() < 1e-5).all()


@pytest.mark.parametrize(
    "groups",
    [
        "pair",
        "origin",
        "origin:destination",
        "destination:year",
        "year",
        "region_origin:region_destination",
        KEYS,
        ["origin:year", "destination:year"],
    ],
)
def test_clusters(groups, route):
    fit = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    compare(f"near + {POWER}", *simulate(), route, fit)


def test_pairs_across_tiles_and_idle_zones(route):
    flows, zones, near = simulate(330, years=(2010, 2011, 2012))
    number = flows["origin"].str[1:].astype(int)
    flows = flows[(number % 5 > 0) & ((number + flows["year"]) % 7 > 0)]
    compare(
        POWER, flows, zones, near, route, {"cov_type": "cluster", "cov_kwds": {"groups": "pair"}}
    )


@pytest.mark.parametrize("moves", [0, 1])
def test_zones_and_covariates_that_change(route, moves):
    flows, zones, near = simulate()
    by_year = zones.merge(flows[["year"]].drop_duplicates(), how="cross")
    by_year["pop"] *= np.random.default_rng(0).lognormal(0, 0.2, len(by_year))
    by_year.loc[9, "pop"] = np.nan
    by_year.loc[20, "x"] += 9 * moves
    by_year = by_year.query("zone != 'z9' or year < 2012")
    flows = flows.query("year < 2012 or (origin != 'z9' and destination != 'z9')")
    near = pd.concat([near.assign(year=2011), near[::2].assign(year=2015), near.assign(year=1990)])
    terms = "np.log(distance) + np.log(pop_destination) + near | origin:year"
    fit = {"cov_type": "cluster", "cov_kwds": {"groups": "pair"}}
    ours, _, _ = compare(terms, flows, by_year, near, route, fit)
    asked = pd.DataFrame({"origin": "z1", "destination": "z9", "year": [2010, 2015]})
    assert ours.predict(asked).isna().tolist() == [False, True]


def test_the_diagonal_and_a_period_without_flows(route):
    flows, zones, near = simulate()
    stayers = flows.drop_duplicates(["origin", "year"]).assign(destination=lambda x: x.origin)
    flows = pd.concat([flows, stayers.assign(flow=50), flows[:1].assign(year=2020, flow=0)])
    terms = f"np.log1p(distance) + I(origin == destination) {BOTH}"
    fit = {"cov_type": "cluster", "cov_kwds": {"groups": "pair"}}
    compare(terms, flows, zones, near, route, fit, diagonal="include")


@pytest.mark.parametrize(
    "term",
    [
        "np.log(distance):C(year)",
        "distance + I(region_origin == region_destination):I(year > 2011)",
        "C(np.where((region_origin == 2) & (year == 2015), region_destination % 2, 5))",
    ],
)
def test_terms_of_the_period(term):
    compare(f"{term} {BOTH}", *simulate(), "exact")


def test_one_period_may_be_named():
    flows, zones, near = simulate(years=[2010])
    named, _, _ = compare(POWER, flows, zones, near, "exact")
    plain, _, _ = compare("np.log(distance) | origin + destination", flows, zones, near, "exact")
    assert_allclose(named.params, plain.params)


def test_separated_zones_are_listed_by_period():
    flows, zones, _ = simulate()
    flows = flows.rename(columns={"year": "wave"}).astype({"wave": str})
    formula = "flow ~ distance | origin:wave + destination:wave"
    model = ms.GravityModel.from_zones(formula, flows, zones, **PLACE, time="wave")
    with pytest.warns(ms.SeparationWarning, match="in some period"):
        separated = model.fit().separated
    assert separated.loc["z6", "origin"].to_dict() == {
        "2010": True, "2011": False, "2012": False, "2015": False,
    }  # fmt: skip


def test_a_local_dask_cluster():
    distributed = pytest.importorskip("distributed")
    flows, zones, near = simulate(270, years=(2010, 2011))
    model = ms.GravityModel.from_zones(f"flow ~ near + {POWER}", flows, zones, **PLACE, pairs=near)
    fit = {"cov_type": "cluster", "cov_kwds": {"groups": "pair"}}
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **local) as cluster, cluster.get_client() as client:
        results = model.fit(executor=client.get_executor(pure=False), **fit)
    assert_allclose(results.cov_params(), model.fit(**fit).cov_params(), rtol=1e-9)


def test_refusals():
    flows, zones, near = simulate(12)

    def build(terms=POWER, flows=flows, zones=zones, **options):
        return ms.GravityModel.from_zones(f"flow ~ {terms}", flows, zones, **PLACE, **options)

    for effects in (
        "origin + destination",
        "origin:year + destination",
        "year",
        "origin:destination",
    ):
        with pytest.raises(ms.InputError, match="absorbs only 'origin:year'"):
            build(f"distance | {effects}")
    with pytest.raises(ms.InputError, match="time="):
        build("distance | origin:wave", flows.rename(columns={"year": "wave"}))
    with pytest.raises(ms.InputError, match="repeated"):
        build(flows=pd.concat([flows, flows[:1]]))
    with pytest.raises(ms.InputError, match="lacks a zone in the period"):
        build(zones=zones.assign(year=2010))
    with pytest.raises(ms.InputError, match="none of the flows' periods"):
        build(f"near + {POWER}", pairs=near.assign(year="first"))
    with pytest.raises(ms.InputError, match="'year'"):
        build(flows=flows.assign(year=flows["year"].where(flows["year"] > 2010)))
    results = build().fit()
    with pytest.raises(ms.InputError, match="'year'"):
        results.predict(flows[KEYS[:2]])
    with pytest.raises(ms.InputError, match="no year 1999"):
        results.predict(flows[KEYS].assign(year=1999))
