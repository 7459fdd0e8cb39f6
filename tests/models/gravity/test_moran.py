"""Moran's test, against dense algebra on statsmodels' fits and against R's spdep."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from conftest import simulated_pairs
from numpy.testing import assert_allclose

import migstats as ms

TWO_WAY = "flow ~ np.log(distance) | origin + destination"


def bordered(zones=14, **options):
    data = simulated_pairs(zones, **options)
    return data.assign(border=(data["distance"] < 160) * 1.0, flow=data["flow"] + 1.0)


def square(data, name="border"):
    return data.pivot(index="origin", columns="destination", values=name).fillna(0)


def fit(formula, data, method="poisson", **options):
    return ms.GravityModel.from_formula(formula, data, **options).fit(method)


def brute_force(rows, near, design, residuals):
    """``design`` and ``residuals`` are weighted."""
    mean = near.to_numpy() / np.maximum(near.to_numpy().sum(axis=1), 1)[:, None]
    i, j = (near.index.get_indexer(rows[end]) for end in ("origin", "destination"))
    maker = (np.eye(len(i)) - design @ np.linalg.pinv(design, 1e-10))[np.ix_(i != j, i != j)]
    e, i, j, same, table = (
        np.asarray(residuals)[i != j],
        i[i != j],
        j[i != j],
        np.eye(len(near)),
        [],
    )
    for left, right in ((mean, same), (same, mean), (mean, mean)):
        lag = left[np.ix_(i, i)] * right[np.ix_(j, j)]
        found, null = e @ lag @ e / (e @ e), np.trace(maker @ lag) / np.trace(maker)
        z = (found - null) * (e @ e) / np.sqrt(e**2 @ (lag + lag.T) ** 2 @ e**2 / 2)
        table.append([found * len(e) / lag.sum(), null * len(e) / lag.sum(), z])
    return np.array(table)


def by_glm(terms, rows, near, family=None, weights=None):
    family = family or sm.families.Poisson()
    glm = smf.glm(f"flow ~ {terms}", rows, family=family, var_weights=weights).fit(tol=1e-12)
    design = glm.model.exog * np.sqrt(glm.model.weights)[:, None]
    return brute_force(rows, near, design, glm.resid_pearson)


@pytest.mark.parametrize(
    "effects", [[], ["origin"], ["origin", "destination"], ["origin:band", "destination", "kind"]]
)
@pytest.mark.parametrize("seed", range(2))
def test_any_effects_with_weights_missing_pairs_and_one_way_neighbours(effects, seed, monkeypatch):
    monkeypatch.setattr("migstats.models.gravity.inference.moran._BLOCK_CELLS", 70)
    data = bordered(22, seed=seed)
    data = data.assign(band=data["distance"] > 250, kind=np.arange(len(data)) % 3)
    near = square(data.assign(border=data["border"] * (data["x"] < 1)))
    rows = data.sample(frac=0.85, random_state=seed)
    rows["flow"] = np.r_[0, rows["flow"].iloc[1:]]
    formula = " | ".join(filter(None, ["flow ~ np.log(distance) + x", " + ".join(effects)]))
    for term in effects:
        rows[term.replace(":", "_")] = rows[term.split(":")].astype(str).sum(axis=1)
    terms = ["np.log(distance)", "x", *(f"C({term.replace(':', '_')})" for term in effects)]
    expected = by_glm(" + ".join(terms), rows, near, weights=rows["w"])
    assert_allclose(fit(formula, rows, weights="w").moran(near).iloc[:, :3], expected, atol=1e-5)


@pytest.mark.parametrize("method", ["negbin", "gamma", "ols"])
def test_each_estimator_tests_its_own_residuals(method):
    data, terms = bordered(), "np.log(distance) + origin + destination"
    options = {"alpha": 0.3} if method == "negbin" else {}
    results = ms.GravityModel.from_formula(TWO_WAY, data).fit(method, **options)
    if method == "ols":
        family, data["flow"] = sm.families.Gaussian(), np.log(data["flow"])
    elif method == "gamma":
        family = sm.families.Gamma(sm.families.links.Log())
    else:
        family = sm.families.NegativeBinomial(alpha=results.alpha)
    expected = by_glm(terms, data, square(data), family)
    assert_allclose(results.moran().iloc[:, :3], expected, atol=1e-4)


def test_separated_rows_and_the_diagonal_are_not_tested():
    data = bordered()
    near, stayers = square(data), data.drop_duplicates("origin")
    stayers = stayers.assign(destination=stayers["origin"], distance=20.0, border=1.0)
    data = pd.concat([data, stayers], ignore_index=True)
    data.loc[data["origin"] == "z03", "flow"] = 0
    with pytest.warns(ms.SeparationWarning):
        results = fit(TWO_WAY, data, diagonal="include")
    expected = by_glm("np.log(distance) + origin + destination", data[data["flow"] > 0], near)
    assert_allclose(results.moran().iloc[:, :3], expected, atol=1e-5)


def test_a_regional_link_is_found_also_after_loading():
    data = bordered(30)
    region = data.loc[(data["origin"] == "z00") & (data["distance"] < 220), "destination"]
    data.loc[data["origin"].isin(region) & ~data["destination"].isin(region), "flow"] *= 8
    results = fit(TWO_WAY, data.assign(near=data["border"]), "gamma")
    test = results.moran(neighbours="near")
    assert list(test) == ["I", "expected", "z", "pvalue"]
    assert list(test.index) == ["origin", "destination", "both"]
    assert (test["I"] > test["expected"]).all() and (test["pvalue"] < 0.01).all()
    results.save(stream := io.BytesIO())
    loaded = ms.load(stream)
    for given in ("border", square(data).iloc[::-1]):
        assert_allclose(loaded.moran(given), test)
    with pytest.raises(ValueError, match="no column 'near'.*square frame"):
        loaded.moran("near")


def test_refusals_and_cautions():
    with pytest.raises(ValueError, match="Fit each period"):
        fit(TWO_WAY, bordered(years=2)).moran()
    with pytest.raises(ValueError, match="method='poisson'"):
        fit(TWO_WAY, bordered().eval("flow = 100 * flow"), "min_chi2").moran()
    with pytest.raises(ValueError, match="fits exactly"):
        fit(TWO_WAY, bordered().eval("flow = 1000 / distance")).moran()
    with pytest.warns(ms.InferenceWarning, match="12 parameters for 30 flows"):
        fit(TWO_WAY, bordered(6).eval("border = distance < 350")).moran()
    data = bordered(30)
    with pytest.warns(ms.InferenceWarning, match="'origin', 'both'"):
        test = fit("flow ~ np.log(distance)", data[data["origin"] == "z00"]).moran(square(data))
    assert test["I"].notna().tolist() == [False, True, False]


def test_france(real):
    data = real("france_pairs.csv")
    test = fit("migrants ~ np.log(distance) | origin + destination", data).moran("border")
    assert_allclose(test["I"], [0.3166733921, 0.2903356529, 0.1922434979], atol=1e-7)
    assert_allclose(test["expected"], [-0.009074653135, -0.00902023765, -2.14066e-05], atol=1e-8)
    assert_allclose(test["z"], [17.4234512, 15.6819822, 30.6048869], rtol=1e-6)
    test = fit("migrants ~ np.log(distance) + contiguity | origin + destination", data).moran()
    assert_allclose(test["z"], [18.49531683, 18.11391031, 26.72871495], rtol=1e-6)
