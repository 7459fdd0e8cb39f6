"""Rare levels, wide designs, processes and idle zones, against pair_table with from_formula."""

import io
import multiprocessing
import statistics
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import migstats as ms
from migstats.models.gravity.zones import memory

pytestmark = pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")
PLACE = {"x": "x", "y": "y"}
ENDS = ["origin", "destination"]
CITIES = "(size_origin < 3) & (size_destination < 3)"


def simulate(n=300, sending=1.0, receiving=1.0):
    """Only shares of the zones send and receive. Zones 0 to 2 by size exchange many migrants."""
    rng = np.random.default_rng(1)
    x, y = rng.uniform(0, 200, (2, n))
    zones = pd.DataFrame({"zone": range(n), "x": x, "y": y, "size": rng.permutation(n)})
    classes = ["village", "town", "city"]
    zones["kind"] = pd.Categorical(rng.choice(classes, n), classes, ordered=True)
    km = np.hypot(x - x[:, None], y - y[:, None]) + np.diag(np.full(n, np.inf))
    is_city = zones["size"].to_numpy() < 3
    active = np.outer(rng.random(n) < sending, rng.random(n) < receiving)
    moves = rng.poisson(60 / km * np.where(np.outer(is_city, is_city), 30, active))
    start, end = np.nonzero(moves)
    return pd.DataFrame({"origin": start, "destination": end, "flow": moves[start, end]}), zones


def compare(terms, flows, zones, **fit):
    formula = f"flow ~ {terms}"
    data = ms.pair_table(flows, zones, **PLACE)
    theirs = ms.GravityModel.from_formula(formula, data).fit(**fit)
    ours = ms.GravityModel.from_zones(formula, flows, zones, **PLACE).fit(**fit)
    pd.testing.assert_series_equal(ours.params, theirs.params, rtol=1e-6, atol=1e-8)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-5)
    assert (ours.nobs, ours.df_resid) == (theirs.nobs, theirs.df_resid)
    return ours, theirs, data


def reopened(results, **options):
    results.save(stream := io.BytesIO())
    return ms.load(stream, **options)


@pytest.mark.parametrize(
    "term",
    [
        f"C(np.where({CITIES}, 'cities', 'other'))",
        f"np.where({CITIES}, 'top', np.where(distance > 50, 'far', 'near'))",
        f"C(np.where({CITIES}, -1, 0))",
        f"C(({CITIES}).astype(int))",
        f"C(pd.Categorical(np.where({CITIES}, 'cities', 'other')))",
        f"I({CITIES})",
        "pd.cut(size_origin + size_destination, [0, 3, 300, 600])",
        "C(pd.cut(size_origin + size_destination, [0, 3, 300, 600], labels=False))",
    ],
)
def test_a_rare_level(term):
    ours, theirs, data = compare(f"np.log(distance) + {term} | origin", *simulate())
    cities = data.query(CITIES)
    assert_allclose(reopened(ours).predict(cities[ENDS]), theirs.predict(cities), rtol=1e-6)


def test_a_third_level_beside_zero_and_one():
    flows, zones = simulate()
    term = f"C(np.where({CITIES}, 2, distance > 100))"
    ours = ms.GravityModel.from_zones(f"flow ~ {term}", flows, zones, **PLACE).fit()
    data = ms.pair_table(flows, zones, **PLACE)
    means = data["flow"].groupby(np.where(data.eval(CITIES), 2, data["distance"] > 100)).mean()
    assert_allclose(np.exp(ours.params), [means[0], *(means[1:] / means[0])], rtol=1e-6)


def test_a_rare_level_of_two_covariates():
    flows, zones = simulate()
    pairs = flows[ENDS].assign(road=np.arange(len(flows)) % 2, rail=1 - np.arange(len(flows)) % 2)
    pairs.loc[77, ["road", "rail"]] = 1
    pairs = pairs[pairs.index % 3 > 0]
    model = ms.GravityModel.from_zones("flow ~ C(road + rail)", flows, zones, pairs=pairs)
    assert np.exp(model.fit().params.iloc[[0, 2]].sum()) == pytest.approx(flows["flow"][77])


def test_a_level_that_only_idle_zones_have():
    flows, zones = simulate()
    flows = flows[~flows["origin"].isin(zones["zone"][zones["size"] < 3])]
    term = f"C(np.where({CITIES}, 'a', np.where(distance > 50, 'far', 'near')))"
    ours, _, _ = compare(f"{term} | origin", flows, zones)
    assert ours.params.isna().tolist() == [False, True]


def test_a_level_that_only_closed_pairs_have():
    flows, zones = simulate()
    cities = zones["zone"][zones["size"] < 3]
    flows["flow"] = flows["flow"].mask(flows[ENDS].isin(list(cities)).all(axis=1))
    term = f"C(np.where({CITIES}, 'a', np.where(size_origin > size_destination, 'down', 'up')))"
    assert len(compare(f"{term} | origin", flows, zones)[0].params) == 1


def test_a_zone_with_one_known_flow_keeps_its_level():
    flows, zones = simulate()
    zones["group"] = np.where(zones["zone"] == 7, "alone", "other")
    own = pd.DataFrame({"origin": 7, "destination": np.delete(zones["zone"], 7), "flow": np.nan})
    own.loc[100, "flow"] = 5
    compare("distance + group_origin", pd.concat([flows[flows["origin"] != 7], own]), zones)


@pytest.mark.parametrize("levels", ["'a', 'b'", "'b', 'a'", "True, False"])
def test_a_rare_level_without_a_flow_is_refused(levels):
    flows, zones = simulate()
    flows = flows[~flows[ENDS].isin(list(zones["zone"][zones["size"] < 3])).all(axis=1)]
    formula = f"flow ~ distance + C(np.where({CITIES}, {levels})) | origin"
    with pytest.raises(ms.InputError, match=r"np\.where.*do not exist"):
        ms.GravityModel.from_zones(formula, flows, zones, **PLACE).fit()


def test_numbered_zones_are_categories():
    ours, _, _ = compare("origin:np.log(distance) | origin", *simulate(25))
    assert len(ours.params) == 25


@pytest.mark.parametrize(
    "term",
    [
        "I(kind_destination > kind_origin)",
        "I(kind_destination >= 'town'):distance",
        "C(np.where(kind_destination < kind_origin, 'down', 'other'))",
        "distance + offset(0.5 * (kind_destination > kind_origin))",
    ],
)
def test_ordered_categories_compare_in_their_order(term):
    flows, zones = simulate(60)
    ours, theirs, data = compare(f"{term} | origin", flows, zones)
    assert_allclose(reopened(ours).predict(data[ENDS]), theirs.predict(data), rtol=1e-6)
    formula = f"flow ~ {term} | origin".replace("'town'", "1")
    ranked = zones.assign(kind=zones["kind"].cat.codes)
    by_rank = ms.GravityModel.from_zones(formula, flows, ranked, **PLACE).fit()
    assert_allclose(ours.params, by_rank.params, rtol=1e-6)


@pytest.mark.parametrize("unit", [1, 1000])
def test_a_statistic_is_refused_in_any_unit(unit):
    flows, zones = simulate(30)
    zones[["x", "y"]] *= unit
    with pytest.raises(ms.InputError, match="other rows"):
        ms.GravityModel.from_zones("flow ~ center(distance ** -6)", flows, zones, **PLACE)


def test_the_limit_on_coefficients(monkeypatch):
    flows, zones = simulate(100)
    model = ms.GravityModel.from_zones("flow ~ kind_origin:distance", flows, zones, **PLACE)
    monkeypatch.setattr(ms.limits, "coefficients", 4)
    assert len(model.fit().params) == 4
    monkeypatch.setattr(ms.limits, "coefficients", 3)
    with pytest.raises(ms.LimitError, match=r"limits\.coefficients"):
        model.fit()
    with pytest.raises(ms.LimitError, match="more levels"):
        ms.GravityModel.from_zones("flow ~ C(distance // 0.5)", flows, zones, **PLACE)


def test_a_wide_design_stays_within_the_memory_or_is_refused(monkeypatch):
    flows, zones = simulate(520, receiving=0.9)
    zones["group"] = zones["size"] % 16
    formula = "flow ~ C(group_origin):np.log(distance) | origin"
    model = ms.GravityModel.from_zones(formula, flows[::20], zones, **PLACE)
    monkeypatch.setattr(memory, "_SMALL_BYTES", 0)

    def peak_with(free):
        monkeypatch.setattr("migstats._support.limits.free_memory", lambda: free)
        monkeypatch.setattr(memory, "free_memory", lambda: free)
        tracemalloc.start()
        try:
            model.fit(cov_type="cluster", cov_kwds={"groups": "pair"})
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_with(75e6) < 75e6
    with pytest.raises(ms.LimitError, match="16 regressors"):
        peak_with(40e6)


class Root:
    """A stateful transform that needs no state."""

    def memorize_chunk(self, values):
        pass

    def memorize_finish(self):
        pass

    def transform(self, values):
        return np.sqrt(values)


@patsy.stateful_transform
class DecoratedRoot(Root):
    pass


def soften(distance):
    return np.sqrt(distance + 10)


VARIABLES = {
    "root": patsy.stateful_transform(Root),
    "decorated": DecoratedRoot,
    "spline": patsy.bs,
    "soften": soften,
    "statistics": statistics,
    "unnamed": lambda distance: distance**0.5,
}


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize(
    "term",
    [
        "bs(distance, knots=[90], lower_bound=0, upper_bound=300)",
        "spline(distance, knots=[90], lower_bound=0, upper_bound=300)",
        "0 + cr(distance, knots=[90], lower_bound=0, upper_bound=300)",
        "root(distance)",
        "decorated(distance)",
        "distance + offset(-root(distance) / 9)",
        "soften(distance)",
        "I(distance ** statistics.mean([0, 1]))",
    ],
)
def test_functions_reach_other_processes(pool, term):
    flows, zones = simulate(30)
    formula = f"flow ~ {term}"
    data = ms.pair_table(flows, zones, **PLACE)
    expected = ms.GravityModel.from_formula(formula, data, eval_env=VARIABLES).fit().params
    model = ms.GravityModel.from_zones(formula, flows, zones, **PLACE, eval_env=VARIABLES)
    results = model.fit(executor=pool)
    assert_allclose(results.params, expected, rtol=1e-5)
    again = reopened(results, namespace=VARIABLES).model.fit(executor=pool)
    assert_allclose(again.params, expected, rtol=1e-5)


def test_a_function_that_cannot_be_sent_is_named(pool):
    formula = "flow ~ unnamed(distance)"
    model = ms.GravityModel.from_zones(formula, *simulate(30), **PLACE, eval_env=VARIABLES)
    with pytest.raises(ms.InputError, match="'unnamed' cannot be sent"):
        model.fit(executor=pool)


@pytest.mark.parametrize(
    ("effects", "groups"),
    [
        ("origin", "pair"),
        ("destination", "pair"),
        ("origin + destination", "pair"),
        ("origin + destination", ENDS),
    ],
)
def test_idle_zones(effects, groups):
    fit = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    terms = f"np.log(distance) + I(size_origin > size_destination) | {effects}"
    ours, theirs, data = compare(terms, *simulate(530, 0.35, 0.4), **fit)
    again = reopened(ours)
    assert_allclose(again.predict(data[ENDS]), theirs.predict(data), rtol=1e-6)
    assert again.srmse == pytest.approx(theirs.srmse)
    one, other = (results.largest_residuals(9, "negative") for results in (again, theirs))
    assert_allclose(one, other, rtol=1e-5)


@pytest.mark.parametrize("effects", ["origin", "destination", "origin + destination"])
def test_idle_zones_are_not_visited(effects):
    flows, zones = simulate(2000, 0.1, 0.1)
    formula = f"flow ~ np.log(distance) | {effects}"
    # Any fit of every pair takes a pass for each step, and more.
    results = ms.GravityModel.from_zones(formula, flows, zones, **PLACE).fit()
    assert results.converged and results.passes < results.iterations / 3
