"""Each fast solver against the general one, on tables that are hard for it."""

from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from conftest import simulated_pairs
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import migstats as ms
from migstats.models.gravity import curves, estimation
from migstats.models.gravity.inference import jackknife, refits
from migstats.models.gravity.studies import law_folds
from migstats.models.loglinear.solvers.solution import TableSolution
from migstats.numerics import absorb, kronecker, layouts, poisson
from migstats.numerics.dispersion import AlphaLikelihood
from migstats.numerics.families import LogNormal
from migstats.numerics.newton import fit_newton
from migstats.numerics.refits import WarmRefits

pytestmark = pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")
TWO_WAY = "flow ~ np.log(distance) + x + policy | origin + destination"
THREE_WAY = "flow ~ x + policy | origin:year + destination:year + origin:destination"
KINDS = ["plain", "steep", "far", "separated", "gaps", "thin", "weights"]


def hard_table(kind, zones=20, years=1):
    data = simulated_pairs(zones, years, seed=len(kind))
    rng = np.random.default_rng(0)
    data["policy"] = rng.binomial(1, 0.3, len(data)).astype(float)
    noise = rng.gamma(3, 1 / 3, len(data)) * np.exp(0.3 * data["x"])
    if kind == "steep":
        data["flow"] = rng.poisson(2000 * (data["distance"] / 50) ** -5 * noise)
    if kind == "far":
        across = (data["origin"] < "z10") != (data["destination"] < "z10")
        data["distance"] += 3e4 * across
        data["flow"] = rng.poisson(1e3 * (data["distance"] / 50) ** -2.5 * noise)
        data.loc[data.index[across][[0, -1]], "flow"] = 1
    if kind == "separated":
        data.loc[data["origin"] == "z03", "flow"] = 0
        data.loc[(data["destination"] == "z05") & (data["year"] == 2000), "flow"] = 0
        # All that reaches this zone comes from one other.
        data.loc[(data["destination"] == "z07") & (data["origin"] != "z08"), "flow"] = 0
    if kind == "gaps":
        data = data[(data["origin"] > "z04") | (data["year"] % 2 == 0)].sample(
            frac=0.8, random_state=0
        )
    if kind == "thin":
        data = data[rng.random(zones**2)[np.arange(len(data)) % (zones * (zones - 1))] < 0.3]
    return data.assign(w=rng.lognormal(0, 2, len(data)) if kind == "weights" else 1.0)


def model_of(formula, kind, **size):
    weights = "w" if kind == "weights" else None
    return ms.GravityModel.from_formula(formula, hard_table(kind, **size), weights=weights)


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    monkeypatch.setattr(layouts, "CACHED_CELLS", 200)
    monkeypatch.setattr(absorb, "_ALWAYS_DENSE", 0)


def use_general_solvers(monkeypatch):
    monkeypatch.setattr(poisson, "fit_from_sums", lambda *_: None)
    monkeypatch.setattr(kronecker.ThreeWay, "of", lambda _: None)
    monkeypatch.setattr(WarmRefits, "of", lambda *_: None)
    monkeypatch.setattr(estimation, "fit_logs", lambda *both: fit_newton(*both, LogNormal()))
    monkeypatch.setattr(absorb, "_ALWAYS_DENSE", 10_000)


def watch(monkeypatch, owner, name):
    """What a function returns, call by call."""
    returned, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a: returned.append(function(*a)) or returned[-1])
    return returned


def assert_same(fast, general):
    assert fast.converged and general.converged
    assert (fast.nobs, fast.df_resid) == (general.nobs, general.df_resid)
    assert_allclose(fast.params, general.params, rtol=1e-7, atol=1e-8)
    assert_allclose(fast.bse, general.bse, rtol=1e-6)
    assert_allclose(fast.fittedvalues, general.fittedvalues, rtol=1e-7)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["poisson", "ols"])
@pytest.mark.parametrize(("formula", "years"), [(TWO_WAY, 1), (THREE_WAY, 5)])
def test_fits(formula, years, method, kind, monkeypatch):
    model = model_of(formula, kind, years=years)
    taken = watch(monkeypatch, poisson, "fit_from_sums")
    fast = model.fit(method)
    assert all(taken) or kind in ("steep", "far", "thin")
    use_general_solvers(monkeypatch)
    general = model.fit(method)
    assert_same(fast, general)
    rows = hard_table(kind, years=years)
    assert_allclose(fast.predict(rows), general.predict(rows), rtol=1e-6)


def test_three_way_effects_take_few_passes_and_match_a_glm(monkeypatch):
    data = hard_table("plain", zones=8, years=4).assign(flow=lambda d: d["flow"] + 1)
    changes = watch(monkeypatch, poisson, "fit_near")
    fit = ms.GravityModel.from_formula(THREE_WAY, data).fit()
    (change,) = changes
    assert change.certain and change.passes < 25
    terms = [["origin", "year"], ["destination", "year"], ["origin", "destination"]]
    dummies = [pd.get_dummies(data.groupby(term).ngroup(), dtype=float) for term in terms]
    exog = np.hstack([data[["x", "policy"]], *dummies])
    glm = sm.GLM(data["flow"].to_numpy(), exog, sm.families.Poisson()).fit(wls_method="pinv")
    assert_allclose(fit.params, glm.params[:2], rtol=1e-6)


def test_a_fit_that_moves_far_is_confirmed_by_newtons_method(monkeypatch):
    data = hard_table("plain", years=5)
    data["flow"] *= 1 + 2000 * data["policy"]
    model = ms.GravityModel.from_formula(THREE_WAY, data)
    steps = watch(monkeypatch, poisson, "_newton_steps")
    fast = model.fit()
    assert steps
    use_general_solvers(monkeypatch)
    assert_same(fast, model.fit())


def test_three_way_effects_within_a_further_axis(monkeypatch):
    parts = [hard_table(kind, 10, 4).assign(sex=kind) for kind in ("plain", "separated")]
    effects = "origin:year:sex + destination:year:sex + origin:destination:sex"
    model = ms.GravityModel.from_formula(f"flow ~ x | {effects}", pd.concat(parts))
    fast = model.fit()
    use_general_solvers(monkeypatch)
    assert_same(fast, model.fit())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("formula", "years"), [(TWO_WAY, 1), (THREE_WAY, 4)])
def test_the_jackknife(formula, years, kind, monkeypatch):
    model = model_of(formula, kind, years=years)
    slow = watch(monkeypatch, jackknife, "_refit")
    fast = model.fit(cov_type="jackknife")
    assert not slow or kind != "plain"
    use_general_solvers(monkeypatch)
    assert_allclose(fast.cov_params(), model.fit(cov_type="jackknife").cov_params(), rtol=1e-5)


def test_the_jackknife_without_an_identified_slope():
    fit = model_of("flow ~ size | origin", "plain").fit(cov_type="jackknife")
    assert fit.bse.isna().all()


@pytest.mark.parametrize("others", [0, 1], ids=["lost", "separating"])
def test_the_jackknife_sees_a_regressor_that_needs_one_zone(others, monkeypatch):
    data = hard_table("plain")
    data["policy"] *= data["origin"] == "z04"
    data.loc[data.index[-1], ["policy", "flow"]] = others, 0
    slow = watch(monkeypatch, jackknife, "_refit")
    with pytest.warns(ms.InferenceWarning, match="Without the zone 'z04'"):
        fit = ms.GravityModel.from_formula(TWO_WAY, data).fit(cov_type="jackknife")
    assert_array_equal(fit.bse.isna(), [False, False, True])
    assert len(slow) < 4


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("formula", "years"), [(TWO_WAY, 1), (THREE_WAY, 4)])
def test_placebos(formula, years, kind, monkeypatch):
    fit = model_of(formula, kind, years=years).fit()
    slow = watch(monkeypatch, refits, "solve")
    fast = fit.placebo_test("policy", draws=19)
    # One general fit is that of the model without the regressor.
    assert len(slow) == 1 or kind != "plain"
    use_general_solvers(monkeypatch)
    general = fit.placebo_test("policy", draws=19)
    assert_allclose(fast.placebos, general.placebos, rtol=1e-6, atol=1e-7)


def test_placebos_that_separate_are_set_aside(monkeypatch):
    data = hard_table("steep", zones=12)
    data["policy"] = (data.index == data["flow"].idxmax()) | (data.index == 7)
    fit = ms.GravityModel.from_formula(TWO_WAY, data.astype({"policy": float})).fit()
    fast = fit.placebo_test("policy", draws=39)
    use_general_solvers(monkeypatch)
    general = fit.placebo_test("policy", draws=39)
    assert fast.set_aside and fast.set_aside == general.set_aside
    assert_allclose(fast.placebos, general.placebos, rtol=1e-5)


@pytest.mark.parametrize("kind", ["plain", "steep", "far", "separated"])
@pytest.mark.parametrize("constraint", ["both", "origin"])
def test_the_folds_of_laws(constraint, kind, monkeypatch):
    data = hard_table(kind)[["origin", "destination", "distance", "flow", "size"]]
    masses = 1e4 * data.groupby("origin")["size"].first()

    def scores():
        table = ms.compare_laws(data, masses, constraint=constraint, folds=2).table
        return table[["heldout_cpc", "heldout_deviance", "n_heldout"]]

    monkeypatch.setattr(law_folds, "_MANY_ROWS", 0)
    fast = scores()
    monkeypatch.setattr(law_folds, "_MANY_ROWS", np.inf)
    monkeypatch.setattr(law_folds, "_determines_all", lambda *_: False)
    assert_allclose(fast, scores(), rtol=1e-6)


@pytest.mark.parametrize("order", range(4))
def test_the_series_of_the_curves_meets_their_closed_form(order):
    x = np.r_[-800, np.linspace(-0.6, 0.6, 25), 1e-200, 30]
    step = 1e-5
    if order:
        lower = [curves.log_exprel(x + side, order - 1) for side in (step, -step)]
        expected = (lower[0] - lower[1]) / (2 * step)
    else:
        expected = np.log(special.exprel(x))
    assert_allclose(curves.log_exprel(x, order), expected, atol=2e-8)


@pytest.mark.parametrize("alpha", [1e-10, 1e-6, 1e-3, 0.1, 1e6])
def test_the_slope_in_alpha_keeps_its_digits(alpha):
    y = np.array([0, 1, 1, 4, 30, 900])
    mu = np.array([0.5, 3.0, 0.2, 5.0, 20.0, 800.0])
    with localcontext(prec=60):
        size = Decimal(np.exp(-np.log(alpha)))
        exact = 0
        for count, mean in zip(y.tolist(), map(Decimal, mu), strict=True):
            # The difference of two digamma functions is a finite sum at whole numbers.
            exact -= sum(1 / (size + k) for k in range(count))
            exact += (1 + mean / size).ln() - (mean - count) / (mean + size)
    slope = AlphaLikelihood(y.astype(float), None).slope(mu, np.log(alpha))
    assert_allclose(slope, float(exact), rtol=1e-7)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_selection_passes_its_support_down(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    axes = ["origin", "destination", "age", "year"]
    data = pd.DataFrame(np.indices((4, 4, 3, 3)).reshape(4, -1).T, columns=axes)
    data["flow"] = rng.poisson(rng.gamma(0.8, 3, len(data)))

    def select():
        formula = f"flow ~ ({' + '.join(axes)})**3"
        return ms.select_model(formula, data, categories=["age"], dispersion=20)

    fast = select()
    assert len(fast) > 2 and (fast[0].fittedvalues == 0).sum() > (fast.best.fittedvalues == 0).sum()
    monkeypatch.setattr(TableSolution, "supported", None)
    pd.testing.assert_frame_equal(fast.path, select().path)
