import numpy as np
import pandas as pd
import pytest
from conftest import gravity, simulated_pairs
from numpy.testing import assert_allclose
from scipy import integrate, optimize
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import migstats as ms
from migstats.models.gravity.curves import Contact, ExponentialOfMean, PowerOfMean

ALL = {"d_min": "d_min", "d_max": "d_max", "contiguity": "contiguity"}
SIZE = "offset(np.log(pop_origin * pop_destination))"


def mean_distance(decay, low, high):
    if low == high:
        return low
    moments = [integrate.quad(lambda x, k=k: x**k * decay(x), low, high, epsabs=0) for k in (0, 1)]
    return moments[1][0] / moments[0][0]


@pytest.fixture(scope="module")
def pairs():
    data = simulated_pairs(zones=14)
    sizes = data.groupby("origin")["size"].first() * 1e6
    return data.assign(
        pop_origin=data["origin"].map(sizes),
        pop_destination=data["destination"].map(sizes),
        d_min=np.maximum(data["distance"] - 60 * data["w"], 0),
        d_max=data["distance"] + 70,
        contiguity=(data["distance"] < 150) * data["w"],
        flow=data["flow"] * 10,
    )


@pytest.mark.parametrize("a", [-6, -2 - 1e-9, -2, -1.9, -1, -1 + 1e-7, -0.5, 0, 1.5])
def test_closed_forms_agree_with_integration(a):
    low, high = np.array([0.01, 1, 5, 9.999999, 9]), np.array([1, 30, 5, 10, 10])
    b = (a + 2) / 5
    power = [mean_distance(lambda x: x**a, *ends) for ends in zip(low, high, strict=True)]
    rate = [mean_distance(lambda x: np.exp(b * x), *ends) for ends in zip(low, high, strict=True)]
    assert_allclose(PowerOfMean(low, high).value(a), a * np.log(power), rtol=1e-9)
    assert_allclose(ExponentialOfMean(low, high).value(b), b * np.array(rate), rtol=1e-9)
    for curve, at in (
        (PowerOfMean(low, high), a),
        (ExponentialOfMean(low, high), b),
        (Contact(low / 10), a),
    ):
        for function, derivative in (
            (curve.value, curve.slope),
            (curve.slope, curve.second_derivative),
        ):
            numerical = (function(at + 1e-5) - function(at - 1e-5)) / 2e-5
            assert_allclose(derivative(at), numerical, rtol=1e-6, atol=1e-8)


def test_france(real):
    data = real("france_pairs.csv")
    table = ms.spatial_family(data, **ALL).table
    assert_allclose(
        table["r2"], [0.9212, 0.9117, 0.9338, 0.9074, 0.9533, 0.9574, 0.9517], atol=5e-5
    )
    assert_allclose(table["a"].dropna(), [-0.97040, -0.91529, -0.44477], atol=5e-6)
    assert_allclose(table["b"].dropna(), [-0.0047482, -0.0047914, -0.0023470], atol=5e-8)
    assert_allclose(table["alpha"].dropna(), [3.3143, 3.6891], atol=5e-5)
    table = ms.spatial_family(data, **ALL, method="poisson").table
    found = table.loc["P", "a"], *table.loc["IIa", ["a", "alpha"]]
    assert_allclose(found, [-0.90438, -0.41659, 3.6914], rtol=2e-5)


@pytest.mark.parametrize("a", [-0.4, -1, -1.001, -2, -3])
@pytest.mark.parametrize("alpha", [-0.45, 3, 40])
def test_known_parameters_are_recovered(pairs, a, alpha):
    ends = zip(np.maximum(pairs["d_min"], 0.05 * pairs["d_max"]), pairs["d_max"], strict=True)
    factor = np.array([mean_distance(lambda x: x**a, *own) for own in ends]) ** a
    mean = pairs.eval("pop_origin * (1 + @alpha * contiguity)") * factor
    mean *= 2000 / mean.median()
    formula = "flow ~ contiguity(contiguity) + pareto(d_min, d_max, floor=0.05) | origin"
    exact = gravity(formula, pairs.assign(flow=mean), method="min_chi2")
    assert_allclose(exact.params, [alpha, a], rtol=1e-7)
    drawn = gravity(
        formula, pairs.assign(flow=np.random.default_rng(0).poisson(mean)), cov_type="nonrobust"
    )
    assert (np.abs(drawn.params - [alpha, a]) < 4 * drawn.bse).all()
    assert_allclose(drawn.predict(pairs.head(9)), drawn.fittedvalues.head(9))


@pytest.mark.parametrize("method", ["poisson", "min_chi2"])
def test_estimates_and_sandwich_match_a_general_optimiser(pairs, method):
    y, d, c = (pairs[name].to_numpy() for name in ("flow", "distance", "contiguity"))

    def losses(p):
        mean = np.exp(p[0]) * d ** p[1] * (1 + p[2] * c)
        return mean - y * np.log(mean) if method == "poisson" else (y - mean) ** 2 / mean

    results = gravity(
        "flow ~ pareto(distance) + contiguity(contiguity)", pairs, method=method, cov_type="HC0"
    )
    found = results.params.to_numpy()
    best = optimize.minimize(
        lambda p: losses(p).sum(), found + 0.05, method="Nelder-Mead", tol=1e-9
    )
    assert_allclose(found, best.x, atol=1e-5)
    bread = np.linalg.inv(approx_hess(found, lambda p: losses(p).sum()))
    scores = approx_fprime(found, losses, centered=True)
    assert_allclose(results.cov_params(), bread @ scores.T @ scores @ bread, rtol=1e-3)


def test_the_unit_of_distance_changes_only_the_rates(pairs):
    metres = pairs.assign(**{name: pairs[name] * 1000 for name in ("distance", "d_min", "d_max")})
    one, other = (ms.spatial_family(data, **ALL).table for data in (pairs, metres))
    assert_allclose(one[["a", "alpha", "r2"]], other[["a", "alpha", "r2"]], rtol=1e-7)
    assert_allclose(one["b"], other["b"] * 1000, rtol=1e-7)


def test_terms_combine_in_the_order_written(pairs):
    tanner = gravity("flow ~ exponential(distance) + contiguity + pareto(distance)", pairs)
    plain = gravity("flow ~ contiguity + distance + np.log(distance)", pairs)
    assert tanner.params.index[1:].tolist() == [
        "contiguity",
        "exponential(distance)",
        "pareto(distance)",
    ]
    assert_allclose(tanner.bse, plain.bse)
    flag = gravity("flow ~ contiguity(contiguity > 0)", pairs).params.iloc[1]
    assert np.log1p(flag) == pytest.approx(
        gravity("flow ~ I(contiguity > 0)", pairs).params.iloc[1]
    )
    larger = gravity("flow ~ pareto(distance) + contiguity(contiguity)", pairs)
    assert larger.compare_lr_test(gravity("flow ~ np.log(distance)", pairs))[2] == 1


def test_contiguity_on_its_bound_is_not_an_estimate(pairs):
    data = pairs.assign(flow=pairs["flow"].where(pairs["contiguity"] == 0, 0))
    with pytest.warns(ms.ConvergenceWarning, match="may not exist"):
        assert not gravity("flow ~ contiguity(contiguity)", data).converged


def test_minimum_chi_squared_claims_no_likelihood(pairs):
    results = gravity("flow ~ pareto(distance)", pairs, method="min_chi2")
    assert np.isnan([results.llf, results.aic, results.bic]).all()
    assert (
        "AIC" not in results.summary().as_text() and "Fitted total" in results.summary().as_text()
    )
    with pytest.raises(ValueError, match="no likelihood"):
        results.compare_lr_test(gravity("flow ~ 1", pairs, method="min_chi2"))
    with pytest.warns(ms.InferenceWarning, match="biased where flows are small"):
        gravity("flow ~ pareto(distance)", pairs.eval("flow = flow // 100"), method="min_chi2")


def test_the_family_says_what_it_left_out(pairs):
    family = ms.spatial_family(pairs)
    assert list(family) == ["P", "E"] and "IIa, which needs contiguity=" in str(family)
    with pytest.raises(KeyError, match="needs models Ia"):
        family["global"]
    holed = pairs.assign(contiguity=pairs["contiguity"].where(pairs.index > 0))
    with pytest.warns(ms.DataWarning) as caught:
        family = ms.spatial_family(holed, **ALL)
    assert len(caught) == 1 and {family[name].nobs for name in family} == {len(pairs) - 1}


def test_residuals_of_the_global_model(pairs):
    family = ms.spatial_family(pairs, **ALL)
    fitted = sum(family[name].fittedvalues for name in ("Ia", "Ib", "IIa", "IIb")) / 4
    residuals, model = (pairs["flow"] - fitted) / np.sqrt(fitted), family["global"]
    into, out = (residuals.groupby(pairs[end]).sum() for end in ("destination", "origin"))
    assert_allclose(
        model.residual_indices(), pd.concat([into, out, into - out, into + out], axis=1)
    )
    assert model.largest_residuals(3, "negative").index.equals(residuals.nsmallest(3).index)
    assert model.largest_flows(1)["observed"].item() == pairs["flow"].max()
    assert_allclose(
        model.intensity()["observed"], pairs.eval("flow / pop_origin / pop_destination")
    )
    assert_allclose(model.predict(pairs), fitted)
    assert "Largest negative" in model.residual_summary().as_text()


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("pareto(d_min)", "d_min is zero in row .*'z00' to"),
        ("pareto(d_max, d_min)", "least distance first"),
        ("contiguity(x)", "x is negative"),
        ("exponential(d_min, d_max, floor=0.1)", "Write exponential"),
        ("pareto(distance):x", "interaction"),
    ],
)
def test_mistakes_are_named(pairs, term, message):
    with pytest.raises(ValueError, match=message):
        gravity(f"flow ~ {term}", pairs)


@pytest.mark.parametrize(
    ("given", "advice"),
    [
        ({"distance": "distance"}, "IIa, IIb: add contiguity='border'."),
        ({"contiguity": "border"}, "P, E, IIa, IIb: add distance='distance'."),
        ({}, "P, E, IIa, IIb: add distance='distance', contiguity='border'."),
    ],
)
def test_only_arguments_that_were_not_given_are_suggested(given, advice):
    flows = ms.datasets.canada_1971.load_pandas().data
    d = flows["distance"]
    flows = flows.assign(low=d / 2, high=2 * d, border=(d < 700).astype(float))
    family = ms.spatial_family(flows, d_min="low", d_max="high", **{"distance": None, **given})
    assert f"The frame has columns for {advice}" in family.summary().notes
