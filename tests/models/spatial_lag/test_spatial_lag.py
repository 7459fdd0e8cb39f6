"""The spatial lag model, against dense matrices of all the pairs and the French estimates."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import migstats as ms

FORMULA = "y ~ push + pull + x"
RHO = ["rho_origin", "rho_destination", "rho_both"]


def world(size=11, hollow=True, seed=0, rho=(0.3, 0.2, -0.1), island=True):
    """Flows drawn from the model, and the three dense matrices of lags."""
    rng = np.random.default_rng(seed)
    near = np.triu(rng.random((size, size)) < 2 / size, 1) | np.eye(size, k=1, dtype=bool)
    near[0] &= not island
    near |= near.T
    w, eye = near / np.maximum(near.sum(axis=1), 1)[:, None], np.eye(size)
    i, j = np.nonzero(1 - eye * hollow)
    kept = np.ix_(i * size + j, i * size + j)
    lags = np.array([np.kron(a, b)[kept] for a, b in ((w, eye), (eye, w), (w, w))])
    push, pull = rng.normal(size=(2, size))
    data = pd.DataFrame({"origin": i, "destination": j, "near": near[i, j], "push": push[i]})
    data = data.assign(pull=pull[j], x=rng.normal(size=len(i)))
    terms = 1 + data["push"] + 0.5 * data["pull"] - data["x"] + rng.normal(0, 0.5, len(i))
    return data.assign(y=np.linalg.solve(dense(lags, rho), terms)), lags


def dense(lags, rho):
    return np.eye(lags.shape[1]) - np.tensordot(np.asarray(rho), lags, 1)


def model(data, formula=FORMULA, **options):
    return ms.SpatialLagFlows.from_formula(formula, data, neighbours="near", **options)


@pytest.mark.parametrize("diagonal", ["exclude", "include"])
def test_the_fit_maximises_the_dense_likelihood(diagonal):
    data, lags = world(hollow=diagonal == "exclude")
    results = model(data, diagonal=diagonal).fit()

    def loglike(p):
        s = dense(lags, p[:3])
        e = s @ data["y"] - results.model.exog @ p[3:-1]
        return np.linalg.slogdet(s)[1] - (len(e) * np.log(2 * np.pi * p[-1]) + e @ e / p[-1]) / 2

    best = np.append(results.params, results.sigma2)
    assert_allclose(results.llf, loglike(best), rtol=1e-11)
    assert_allclose(approx_fprime(best, loglike, centered=True), 0, atol=1e-4)
    covariance = np.linalg.inv(-approx_hess(best, loglike))[:-1, :-1]
    assert_allclose(results.cov_params(), covariance, rtol=5e-3, atol=1e-6)
    expected = np.linalg.solve(dense(lags, results.rho), results.model.exog @ best[3:-1])
    assert_allclose(results.equilibrium(), expected, atol=1e-10)


@pytest.mark.parametrize("diagonal", ["exclude", "include"])
def test_impacts_are_those_of_changing_each_zone_in_turn(diagonal):
    data, lags = world(hollow=diagonal == "exclude")
    results = model(data, diagonal=diagonal).fit()
    leaves, enters = (np.eye(11, dtype=bool)[data[end]] for end in ("origin", "destination"))
    parts = {
        "total": leaves | True, "origin": leaves & ~enters, "destination": enters & ~leaves,
        "intra": leaves & enters, "network": ~leaves & ~enters,
    }  # fmt: skip
    together = {"push": ["push"], "pull": ["pull"], "size": ["push", "pull"]}
    ours = results.impacts(together)

    def brute(p):
        shocks = [p[4] * leaves, p[5] * enters, p[4] * leaves + p[5] * enters]
        changes = [np.linalg.solve(dense(lags, p[:3]), shock) for shock in shocks]
        return np.array([c[parts[k]].sum() for c in changes for k in ours]) / len(data)

    best = results.params.to_numpy()
    assert_allclose(ours.to_numpy().ravel(), brute(best), atol=1e-11)
    slopes = approx_fprime(best, brute, centered=True)
    errors = np.sqrt(np.diag(slopes @ results.cov_params().to_numpy() @ slopes.T))
    assert_allclose(results.impacts_bse(together).to_numpy().ravel(), errors, rtol=1e-5)
    moved = results.equilibrium(data.assign(x=data["x"] + 1)) - results.equilibrium()
    assert_allclose(results.impacts().loc["x", "total"], moved.mean())


def test_forms_and_their_tests():
    data = world()[0]
    fits = {k: model(data).fit(k) for k in range(1, 10)}
    plain = smf.ols(FORMULA, data).fit()
    assert_allclose([*fits[1].params, fits[1].llf], [*plain.params, plain.llf])
    assert_allclose(fits[8].rho.iloc[2], -fits[8].rho.iloc[:2].prod())
    assert list(fits[3].params.index[:2]) == ["rho_origin", "Intercept"]
    table = fits[9].lr_tests()
    assert_allclose(table["statistic"], [2 * (fits[9].llf - fits[k].llf) for k in range(1, 9)])
    assert table["df"].tolist() == [3, 2, 2, 2, 2, 2, 1, 1]
    assert list(fits[8].lr_tests().index) == ["none", "destination", "origin"]
    assert fits[7].compare_lr_test(model(data[::-1], "y ~ x").fit("origin"))[2] == 3
    for other in (fits[4], fits[8], model(data, "y ~ I(x**2)").fit("origin")):
        with pytest.raises(ValueError, match="not nested"):
            fits[7].compare_lr_test(other)
    with pytest.raises(ValueError, match="different flows"):
        fits[9].compare_lr_test(model(world(seed=1)[0]).fit(1))


@pytest.mark.parametrize("effects", ["origin", "destination", "origin + destination"])
def test_absorbed_effects_are_dummies(effects):
    data = world()[0]
    dummies = " + ".join(f"C({end})" for end in effects.split(" + "))
    one, other = model(data, f"y ~ x | {effects}"), model(data, f"y ~ x + {dummies}")
    with pytest.warns(ms.InferenceWarning, match="bias_correction"):
        plain = one.fit(), other.fit()
    for a, b in (plain, (one.fit(bias_correction=True), other.fit(bias_correction=True))):
        assert_allclose(a.params, b.params[a.params.index], atol=1e-6)
        assert_allclose(a.bse, b.bse[a.params.index], rtol=1e-4)
        assert_allclose([a.llf, a.df_resid, a.df_model], [b.llf, b.df_resid, b.df_model])
        assert list(b.impacts().index) == ["x"]


def test_the_correction_is_the_likelihood_of_contrasts():
    data, lags = world(hollow=False, island=False)
    results = model(data, "y ~ x | origin", diagonal="include").fit(bias_correction=True)
    basis = np.linalg.svd(np.eye(11)[data["origin"]])[0][:, 11:]
    logdet = np.linalg.slogdet(basis.T @ dense(lags, results.rho) @ basis)[1]
    variance = (results.resid**2).sum() / 110
    assert_allclose(results.llf, logdet - 55 * (np.log(2 * np.pi * variance) + 1))


def test_predictions_labels_and_saving():
    data = world()[0]
    formula = "y ~ center(x) + push + offset(pull)"
    results = model(data, formula).fit()
    named = data.assign(**{e: "z" + data[e].astype(str) for e in ("origin", "destination")})
    shuffled = named.astype({"origin": "category"}).sample(frac=1, random_state=0)
    square = named.pivot(index="origin", columns="destination", values="near").astype(float)
    again = ms.SpatialLagFlows.from_formula(formula, shuffled, square.fillna(0)[::-1]).fit()
    assert_allclose(again.fittedvalues.sort_index(), results.fittedvalues, atol=1e-6)
    new = data.assign(x=data["x"] + 2, pull=data["pull"] + 1)
    results.save(stream := io.BytesIO())
    for fit in (results, ms.load(stream)):
        change = 2 * results.params["center(x)"] + 1
        assert_allclose(fit.predict(new), results.fittedvalues + change)
        assert_allclose(fit.predict(new.iloc[[7, 3]]), fit.predict(new).iloc[[7, 3]])
        assert str(fit.summary()) == str(results.summary())
    assert results.predict(data.assign(destination=data["origin"])).isna().all()
    assert "rho_both" in str(ms.regression_table([results, results.model.fit("origin")]))
    with pytest.raises(ValueError, match="no row for 0 to 1"):
        results.equilibrium(data[1:])


def test_a_term_that_the_effects_absorb_cannot_be_changed():
    data = world()[0]
    with pytest.warns(ms.IdentificationWarning, match="push"):
        results = model(data, f"{FORMULA} | origin").fit(bias_correction=True)
    assert results.impacts().loc["push"].isna().all()
    with pytest.raises(ValueError, match="'push' is not identified"):
        results.predict(data.assign(push=0.0))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.drop(index=3), "no row for 0 to 4"),
        (lambda d: pd.concat([d, d[:1]]), "several rows for 0 to 1"),
        (lambda d: d.assign(y=d["y"].mask(d.index == 3)), "'y' is missing.*0 to 4"),
        (lambda d: d.assign(near=d["near"] | (d.index == 3)), "not mutual: 0 to 4"),
        (lambda d: d.assign(near=True), "neighbour"),
        (lambda d: d.assign(y=d["x"]), "too little variation"),
    ],
)
def test_refusals(spoil, message):
    with pytest.raises(ValueError, match=message):
        model(spoil(world()[0])).fit()


def test_flows_must_be_logs():
    data = world()[0].assign(flow=np.arange(110) * 10)
    with pytest.warns(ms.DataWarning, match="log1p"):
        model(data, "flow ~ x")
    with pytest.raises(ValueError, match="zero has no log"):
        model(data, "np.log(flow) ~ x")


def test_an_unstable_process_gets_no_errors():
    data = world(rho=(0.52, 0.52, 0), island=False)[0]
    with pytest.warns(ms.ConvergenceWarning, match="stable"):
        results = model(data).fit("additive")
    assert not results.converged and results.bse.isna().all()


def test_the_plot_and_the_report(canada, tmp_path):
    from matplotlib.figure import Figure

    results = model(world()[0]).fit("additive")
    ax = Figure().add_subplot()
    ms.graphics.plot_spatial_lag({"one": results}, ax=ax)
    assert_allclose(ax.lines[1].get_xdata(), results.params[RHO[:2]])
    data = canada.assign(contiguity=(canada["distance"] < 900) * 0.2)
    assert "origins (ρ)" in ms.write_report(data, tmp_path / "a.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::migstats.InferenceWarning")
def test_france(real, real_file):
    data = real("france_pairs.csv")
    reference = pd.read_csv(real_file("../reference/spatial/france_sar.csv"))
    people = data.groupby("origin")["pop_origin"].first()
    data["P_ld"] = np.log(data["distance"])
    within = pd.DataFrame({"origin": people.index, "destination": people.index})
    data = pd.concat([data, within.assign(migrants=0, P_ld=0.0, border=0.0)], ignore_index=True)
    data["O_lp"], data["D_lp"] = (np.log(data[e].map(people)) for e in ("origin", "destination"))
    labels = dict(zip(["rho_o", "rho_d", "rho_w", "(Intercept)"], [*RHO, "Intercept"], strict=True))
    groups = reference[reference["source"] == "own exact ML"].groupby(["table", "model"])
    assert len(groups) == 9
    for (table, form), rows in groups:
        terms = "| origin + destination" if "effects" in table else "+ O_lp + D_lp"
        diagonal = "include" if table == "complete" else "exclude"
        results = ms.SpatialLagFlows.from_formula(
            f"np.log1p(migrants) ~ P_ld {terms}", data, "border", diagonal=diagonal
        ).fit(int(form[-1]))
        names = rows["term"].replace(labels)
        assert_allclose(results.params[names], rows["coef"], atol=5e-6)
        assert_allclose(results.bse[names], rows["se"], rtol=2e-4)
        assert_allclose([results.sigma2, results.llf], rows[["sigma2", "llf"]].iloc[0], rtol=1e-6)
