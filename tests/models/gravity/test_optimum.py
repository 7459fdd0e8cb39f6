"""A fit that says it converged is at the best optimum, and one at the optimum says so."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special
from statsmodels.genmod.families import Poisson

import migstats as ms
from migstats.models.gravity.curves import ExponentialOfMean, PowerOfMean

pytestmark = pytest.mark.filterwarnings("ignore")
EFFECTS = " | origin + destination"


def fit(formula, data, *args, **options):
    return ms.GravityModel.from_formula(formula + EFFECTS, data).fit(*args, **options)


def overdispersed(seed):
    rng = np.random.default_rng(seed)
    i, j = np.nonzero(1 - np.eye(5))
    size, x = rng.normal(0, 1.5, 5), rng.normal(size=20)
    flow = rng.poisson(np.exp(2 + size[i] + size[j] + 0.5 * x) * rng.gamma(3, 1 / 3, 20))
    return pd.DataFrame({"origin": i, "destination": j, "x": x, "flow": flow})


def islands(gap, zones=12):
    rng = np.random.default_rng(0)
    group = np.arange(zones) * 3 // zones
    place = rng.uniform(0, 100, zones) + gap * group
    i, j = np.nonzero(1 - np.eye(zones))
    distance = abs(place[i] - place[j])
    flow = rng.poisson(200 * np.exp(-0.05 * distance))
    columns = {"origin": i, "destination": j, "distance": distance, "flow": flow}
    return pd.DataFrame(columns | {"home": group[i], "away": group[j]})


def bounded(seed):
    rng = np.random.default_rng(seed)
    i, j = np.nonzero(1 - np.eye(6))
    # Flows fall with one bound and rise with the other, so either sign of the decay fits a part.
    low, high = rng.uniform(1, 10, 30), rng.uniform(10, 100, 30)
    flow = 1 + rng.poisson(3 * high**1.5 / low**1.5)
    return pd.DataFrame({"origin": i, "destination": j, "low": low, "high": high, "flow": flow})


def test_negbin_passes_a_local_maximum_at_zero():
    results = fit("flow ~ x", overdispersed(26), "negbin")
    # R's glm.nb(init.theta = 3).
    assert results.converged
    found = results.alpha, results.llf, results.params["x"]
    assert found == pytest.approx((0.04512, -48.9315, 0.2387), abs=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_no_given_alpha_is_likelier(seed):
    data = overdispersed(seed)
    given = [fit("flow ~ x", data, "negbin", alpha=a).llf for a in np.geomspace(1e-3, 3, 10)]
    assert fit("flow ~ x", data, "negbin").llf >= max(given) - 1e-7


@pytest.mark.parametrize("gap", [700, 1000, 30_000])
@pytest.mark.parametrize("method", ["poisson", "negbin", "min_chi2", "ols"])
def test_islands_converge_to_the_fit_within_them(gap, method):
    data = islands(gap)
    inside = data.home == data.away
    whole, within = (
        fit("flow ~ distance", d, method, cov_type="HC0") for d in (data, data[inside])
    )
    assert whole.converged
    assert whole.params["distance"] == pytest.approx(within.params["distance"], rel=1e-6)
    assert whole.bse["distance"] == pytest.approx(within.bse["distance"], rel=1e-6)
    found, expected = (r.get_prediction(data[inside]).summary_frame() for r in (whole, within))
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_islands_agree_with_a_plain_glm_and_send_what_they_receive():
    data = islands(1000)
    results = fit("flow ~ distance", data)
    formula = "flow ~ distance + C(origin) + C(destination)"
    plain = smf.glm(formula, data[data.home == data.away], family=Poisson()).fit()
    assert results.params["distance"] == pytest.approx(plain.params["distance"])
    logs = np.log(results.predict(data))
    for k in range(3):
        leaving, entering = (data.home == k) & (data.away != k), (data.home != k) & (data.away == k)
        assert special.logsumexp(logs[leaving]) == pytest.approx(special.logsumexp(logs[entering]))


def test_a_decay_at_infinity_has_not_converged():
    data = islands(1000).assign(low=lambda d: 1.0 + 9 * (d.home != d.away))
    data["high"] = data.low * 2
    assert not fit("flow ~ exponential(low, high)", data).converged


@pytest.mark.parametrize("gap", [1000, 30_000])
@pytest.mark.parametrize("term", ["distance", "offset(I(-0.05 * distance))"])
@pytest.mark.parametrize("method", ["auto", "glm"])
def test_loglinear_islands(gap, term, method):
    data = islands(gap)
    inside = data.home == data.away
    formula = f"flow ~ C(origin) + C(destination) + {term}"
    results = ms.LogLinearFlows.from_formula(formula, data).fit(method)
    gravity = fit(f"flow ~ {term}", data)
    expected = fit(f"flow ~ {term}", data[inside]).fittedvalues
    assert results.converged and gravity.converged
    assert results.df_resid == gravity.df_resid
    np.testing.assert_allclose(results.fittedvalues[inside], expected, rtol=1e-6)
    np.testing.assert_allclose(gravity.fittedvalues[inside], expected, rtol=1e-6)
    nearer = data[inside].assign(distance=lambda d: d.distance / 2)
    np.testing.assert_allclose(results.predict(nearer), gravity.predict(nearer), rtol=1e-6)


@pytest.mark.parametrize(
    ("seed", "kind", "method"),
    [
        (0, "pareto", "poisson"),
        (4, "exponential", "poisson"),
        (4, "exponential", "negbin"),
        (7, "exponential", "ols"),
        (13, "exponential", "gamma"),
        (18, "pareto", "min_chi2"),
    ],
)
def test_no_given_decay_fits_better(seed, kind, method):
    data = bounded(seed)
    curve = (PowerOfMean if kind == "pareto" else ExponentialOfMean)(
        data.low.values, data.high.values
    )
    grid = np.linspace(-3, 3, 7) * (1 if kind == "pareto" else 0.15)
    given = [fit("flow ~ offset(o)", data.assign(o=curve.value(a)), method) for a in grid]
    free = fit(f"flow ~ {kind}(low, high)", data, method)
    loss = {"negbin": lambda r: -r.llf, "min_chi2": lambda r: r.chi2}.get(
        method, lambda r: r.deviance
    )
    assert free.converged
    assert loss(free) <= min(map(loss, given)) + 1e-8


@pytest.mark.parametrize("gap", [700, 1000, 30_000])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_loglinear_errors_on_islands(gap, cov_type):
    data = islands(gap)
    model = ms.LogLinearFlows.from_formula("flow ~ C(origin) + C(destination) + distance", data)
    results = model.fit(cov_type=cov_type)
    within = fit("flow ~ distance", data[data.home == data.away], cov_type=cov_type)
    assert np.isfinite(results.bse).all()
    assert results.bse["distance"] == pytest.approx(within.bse["distance"], rel=1e-4)
