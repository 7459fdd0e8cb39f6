"""Each fast path of the gravity fit gives what the general one does."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import migstats as ms
from migstats.data import labels
from migstats.formula import design
from migstats.numerics import absorb, arrays, cross_blocks, layouts, multilevel
from migstats.numerics.newton import Problem
from migstats.numerics.poisson_table import PoissonTable

pytestmark = pytest.mark.filterwarnings("ignore")
LOCAL = "flow ~ C(origin):np.log(distance) | origin + destination"
PLAIN = "flow ~ np.log(distance) + z | origin + destination"


def pairs(zones=32, seed=0):
    rng = np.random.default_rng(seed)
    i, j = np.nonzero(~np.eye(zones, dtype=bool))
    distance, size = rng.uniform(1, 30, len(i)), rng.lognormal(0, 0.7, zones)
    mean = 30 * size[i] * size[j] * distance ** rng.normal(-1, 0.2, zones)[i]
    flow = rng.poisson(mean * rng.gamma(4, 1 / 4, len(i)))
    columns = {"origin": i, "destination": j, "flow": flow, "distance": distance}
    frame = pd.DataFrame(columns).assign(z=rng.normal(size=len(i)), w=rng.uniform(1, 2, len(i)))
    return frame.sample(frac=1, random_state=seed)


def awkward():
    """Origins without flows, with one to the nearest zone, with one elsewhere, and with a gap."""
    data = pairs().astype({"flow": float})
    rank = data.groupby("origin")["distance"].rank()
    data.loc[data["origin"].isin([3, 5, 7]), "flow"] = 0
    data.loc[(data["origin"] == 5) & (rank == 1), "flow"] = 4
    data.loc[(data["origin"] == 7) & (rank == 9), "flow"] = 4
    data.loc[(data["origin"] == 9) & (rank == 2), "distance"] = np.nan
    return data[data["origin"] != 11]


def both(monkeypatch, formula, data, model=None, **options):
    fast = ms.GravityModel.from_formula(formula, data, **model or {})
    assert sparse.issparse(fast._sample.regressors.columns)
    with monkeypatch.context() as patch:
        patch.setattr(design, "_MANY_SLOPES", np.inf)
        general = ms.GravityModel.from_formula(formula, data, **model or {})
    return fast.fit(**options), general.fit(**options)


def assert_same(one, other):
    assert one.converged
    assert (one.nobs, one.df_resid, one.df_model) == (other.nobs, other.df_resid, other.df_model)
    pd.testing.assert_series_equal(one.params, other.params, rtol=1e-6, atol=1e-8)
    assert_allclose(one.cov_params(), other.cov_params(), rtol=1e-5, atol=1e-9)
    assert_allclose(one.fittedvalues, other.fittedvalues, rtol=1e-6, atol=1e-9)


def test_local_decay_is_the_glm():
    data = pairs()
    fit = ms.GravityModel.from_formula(LOCAL, data).fit(cov_type="HC0")
    formula = "flow ~ C(origin):np.log(distance) + C(origin) + C(destination)"
    glm = sm.GLM.from_formula(formula, data, family=sm.families.Poisson())
    glm = glm.fit(cov_type="HC0", tol=1e-12)
    assert_allclose(fit.params, glm.params[fit.params.index], rtol=1e-7)
    assert_allclose(fit.bse, glm.bse[fit.params.index], rtol=1e-6)


@pytest.mark.parametrize("make", [pairs, awkward])
@pytest.mark.parametrize(
    "formula",
    [
        LOCAL,
        "flow ~ z + distance:C(destination) + offset(w) | origin + destination",
        "flow ~ np.log(distance) + C(origin):np.log(distance) | origin + destination",
        "flow ~ C(origin):center(distance) + C(destination):center(distance) | origin",
        "flow ~ C(origin, Sum):z + z + pareto(distance) | destination",
        "flow ~ C(origin):z + C(origin):I(2 * z) | origin + destination",
        "flow ~ C(origin):z:w + C(destination)",
    ],
)
def test_local_slopes(monkeypatch, formula, make):
    data = make()
    fast, general = both(monkeypatch, formula, data)
    assert_same(fast, general)
    for new in (data, data.head(90).assign(distance=7.0, z=0.3)):
        assert_allclose(fast.predict(new), general.predict(new), rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        *({"cov_type": kind} for kind in ("quasi", "nonrobust", "HC3", "CR3", "dyadic")),
        *({"method": method} for method in ("negbin", "ols", "min_chi2")),
        {"cov_type": "cluster", "cov_kwds": {"groups": "pair"}},
        {"model": {"weights": "w"}},
    ],
    ids=str,
)
def test_local_slopes_with_options(monkeypatch, options):
    assert_same(*both(monkeypatch, LOCAL, pairs(), **options))


def test_local_slopes_far_from_zero(monkeypatch):
    formula = "flow ~ C(origin):I(z + 1e5) | origin + destination"
    assert_same(*both(monkeypatch, formula, pairs()))


def test_local_results_are_whole(monkeypatch, tmp_path):
    data = awkward()
    fast, general = both(monkeypatch, LOCAL, data)
    fast.save(tmp_path / "local.zip")
    fast = ms.load(tmp_path / "local.zip")
    assert_same(fast, general)
    assert str(fast.summary()) == str(general.summary())
    assert_array_equal(fast.model.exog, general.model.exog)
    assert_allclose(fast.lr_test_terms(), general.lr_test_terms(), rtol=1e-6, atol=1e-12)
    frames = [fit.get_prediction(data.head(50)).summary_frame() for fit in (fast, general)]
    pd.testing.assert_frame_equal(*frames, rtol=1e-5)
    with pytest.raises(ValueError, match="99"):
        fast.predict(data.head(1).assign(origin=99))


def test_local_slopes_need_no_dense_design(monkeypatch):
    data = awkward()
    monkeypatch.setattr(ms.limits, "table_cells", 10 * len(data))
    model = ms.GravityModel.from_formula(LOCAL, data)
    fit = model.fit()
    assert fit.params.isna().sum() == 2
    assert_allclose(fit.predict(data)[fit.fittedvalues.index], fit.fittedvalues)
    with pytest.raises(ValueError, match="HC1"):
        model.fit(cov_type="HC3")


@pytest.mark.parametrize("work", [2e9, 300])
@pytest.mark.parametrize("more", ["", " + year"])
def test_near_neighbours(monkeypatch, work, more):
    rng, n, k = np.random.default_rng(0), 1300, np.arange(3900)
    data = pd.DataFrame({"origin": k % n, "destination": (k % n + 1 + k // n) % n})
    data["distance"], data["z"] = rng.uniform(1, 9, (2, len(k)))
    data["year"], data["flow"] = rng.integers(3, size=len(k)), rng.poisson(15 / data["distance"])
    monkeypatch.setattr(multilevel, "_MAX_BANDED_WORK", work)
    with monkeypatch.context() as patch:
        # With no dense factorisation to fall back on, and too few steps for plain iterations.
        patch.setattr(absorb, "_MAX_ITERATIONS", 400)
        patch.setattr(absorb, "DENSE_LIMIT", 0)
        fast = ms.GravityModel.from_formula(PLAIN + more, data).fit()
        predicted = fast.predict(data)
    monkeypatch.setattr(absorb, "_GRAPH_LEVELS", np.inf)
    general = ms.GravityModel.from_formula(PLAIN + more, data).fit()
    assert_same(fast, general)
    assert_allclose(predicted, general.predict(data), rtol=1e-6)


@pytest.mark.parametrize("kind", ["HC1", "quasi"])
@pytest.mark.parametrize("effects", ["origin + destination", "destination + origin"])
def test_two_way_in_blocks(monkeypatch, kind, effects):
    data = awkward()
    model = ms.GravityModel.from_formula(f"flow ~ distance + z + I(2 * z) | {effects}", data)
    general = model.fit(cov_type=kind)
    for module in (arrays, layouts):
        monkeypatch.setattr(module, "CACHED_CELLS", 100)
    monkeypatch.setattr(cross_blocks, "_CACHED_CELLS", 100)
    monkeypatch.setattr(absorb, "_ALWAYS_DENSE", 0)
    assert_same(model.fit(cov_type=kind), general)


def test_islands_are_not_taken_as_joined():
    data = pairs(12)
    index = ms.GravityModel.from_formula(PLAIN, data)._sample.index
    layout = layouts.choose_layout(index, [(0,), (1,)])
    flows = 1.0 + ((data["origin"] < 6) == (data["destination"] < 6)).to_numpy()
    matrix = PoissonTable(layout, Problem(flows, np.empty((0, len(flows))), np.log(flows)), None)
    matrix.move_to(np.empty(0), np.zeros(layout.n_levels))
    assert matrix.is_joined(0.5)
    assert not matrix.is_joined(1.5)


@pytest.mark.parametrize("dtype", ["string", "str", object])
@pytest.mark.parametrize("in_runs", [True, False])
def test_long_columns_of_labels(monkeypatch, dtype, in_runs):
    numbers = np.random.default_rng(0).integers(90, size=70).repeat(20)
    numbers = numbers if in_runs else np.random.default_rng(0).permutation(numbers)
    values = pd.Series(numbers.astype(str), dtype=dtype).mask(numbers % 7 == 0)
    monkeypatch.setattr(labels, "_PIECE", 199)
    monkeypatch.setattr(labels, "_LONG_COLUMN", 199)
    codes, found = labels.encode(values)
    expected, names = pd.factorize(values, sort=True)
    assert_array_equal(codes, expected)
    assert list(found) == list(names)


def test_a_ring_of_unequal_zones_converges_quickly():
    """Some means fall far below their flows on the way, and must not hold up the rest."""
    rng, n, k = np.random.default_rng(0), 8000, np.arange(24_000)
    i, j, size = k % n, (k % n + 1 + k // n * 7) % n, rng.lognormal(0, 1.5, n)
    data = pd.DataFrame({"origin": i, "destination": j, "distance": rng.uniform(1, 9, len(k))})
    data["flow"] = 1 + rng.poisson(10 * size[i] * size[j] / data["distance"])
    formula = "flow ~ np.log(distance) | origin + destination"
    fit = ms.GravityModel.from_formula(formula, data).fit(maxiter=30)
    assert fit.converged
    for end in (i, j):
        assert_allclose(np.bincount(end, fit.fittedvalues), np.bincount(end, data["flow"]), 1e-8)


@pytest.mark.parametrize("kind", ["HC1", "CR3", "dyadic"])
def test_narrow_codes(monkeypatch, tmp_path, kind):
    data = awkward()
    general = ms.GravityModel.from_formula(PLAIN, data).fit(cov_type=kind)
    monkeypatch.setattr("migstats.numerics.cells._MANY_CELLS", 0)
    ms.GravityModel.from_formula(PLAIN, data).fit(cov_type=kind).save(tmp_path / "fit.zip")
    fast = ms.load(tmp_path / "fit.zip")
    assert_same(fast, general)
    assert str(fast.summary()) == str(general.summary())
    assert_allclose(fast.predict(data), general.predict(data))
