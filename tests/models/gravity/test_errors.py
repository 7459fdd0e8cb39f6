"""Errors that allow for leverage, the jackknife and the bias correction."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from conftest import gravity, simulated_pairs
from numpy.testing import assert_allclose
from oracles import dummies, full_rank, reference

import migstats as ms

quiet = pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")
THREE_WAY = "origin:year + destination:year + origin:destination"
EFFECTS = {
    "": [()],
    "origin": [(0,)],
    "origin + destination": [(0,), (1,)],
    "origin:year + destination:year": [(0, 2), (1, 2)],
    THREE_WAY: [(0, 2), (1, 2), (0, 1)],
}


def panel_with_gaps():
    data = simulated_pairs(7, 3, seed=3).sample(frac=0.9, random_state=0)
    return data.assign(flow=data["flow"].where(data["destination"] != "z02", 0))


def by_deletion(results, data, terms, method):
    """Each variance of the slope of x, from dense matrices and a step without each cluster."""
    rows = data.loc[results.fittedvalues.index]
    codes = np.column_stack(
        [pd.factorize(rows[k], sort=True)[0] for k in ("origin", "destination", "year")]
    )
    design = np.column_stack([rows["x"], full_rank(dummies(codes, terms))])
    y, mu, a = (
        rows["flow"].to_numpy(),
        results.fittedvalues.to_numpy(),
        np.nan_to_num(results.alpha),
    )
    score, weight = (
        rows["w"].to_numpy()
        * {
            "poisson": lambda: np.array([y - mu, mu]),
            "negbin": lambda: np.array(
                [(y - mu) / (1 + a * mu), mu * (1 + a * y) / (1 + a * mu) ** 2]
            ),
            "ols": lambda: np.array([np.log(y / mu), np.ones(len(y))]),
            "min_chi2": lambda: np.array([y**2 / mu - mu, y**2 / mu + mu]),
        }[method]()
    )
    hessian = design.T * weight @ design

    def steps(labels, deleted):
        found = []
        for label in np.unique(labels):
            own = labels == label
            less = hessian - deleted * design[own].T * weight[own] @ design[own]
            found.append((np.linalg.pinv(less, 1e-11) @ design[own].T @ score[own])[0])
        return np.array(found)

    one, other, each = rows["origin"].to_numpy(), rows["destination"].to_numpy(), np.arange(len(y))
    ordered, unordered = one + other, np.where(one < other, one + other, other + one)
    plain = steps(ordered, False)
    return {
        "HC2": steps(each, True) @ steps(each, False),
        "HC3": np.sum(steps(each, True) ** 2),
        "CR3": np.sum(steps(unordered, True) ** 2),
        "WZ": steps(ordered, True) @ plain * len(plain) / (len(plain) - 1),
    }


@quiet
@pytest.mark.parametrize("method", ["poisson", "negbin", "ols", "min_chi2"])
@pytest.mark.parametrize("effects", EFFECTS)
def test_leverage_against_dense_deletion(effects, method):
    data = panel_with_gaps()
    formula = "flow ~ x + offset(np.log(size))" + (f" | {effects}" if effects else "")
    model = ms.GravityModel.from_formula(formula, data, weights="w")
    options = {"alpha": 0.2} if method == "negbin" else {}
    wanted = by_deletion(model.fit(method, **options), data, EFFECTS[effects], method)
    for kind, variance in wanted.items():
        assert_allclose(
            model.fit(method, cov_type=kind, **options).bse["x"] ** 2, variance, rtol=1e-5
        )


@quiet
def test_many_pair_effects_are_taken_a_batch_at_a_time(monkeypatch):
    model = ms.GravityModel.from_formula(f"flow ~ x | {THREE_WAY}", panel_with_gaps())
    whole = [model.fit(cov_type=kind).bse for kind in ("HC3", "CR3")]
    monkeypatch.setattr("migstats.numerics.leverage._FEW_LEVELS", 0)
    monkeypatch.setattr("migstats.numerics.leverage._WHOLE_RATIO", 0)
    monkeypatch.setattr("migstats.numerics.leverage._BATCH", 50)
    assert_allclose([model.fit(cov_type=kind).bse for kind in ("HC3", "CR3")], whole)


@pytest.mark.parametrize("kind", ["HC2", "HC3"])
def test_against_frozen_r(kind):
    rows = reference("bundled_gravity.csv").dropna(subset=kind)
    for (table, formula, method, weighted), r in rows.groupby(
        ["table", "formula", "method", "weighted"]
    ):
        data = getattr(ms.datasets, table).load_pandas().data
        model = ms.GravityModel.from_formula(
            formula.replace("log(", "np.log("),
            data.assign(w=np.resize([1, 2, 3], len(data))),
            weights="w" if weighted else None,
        )
        assert_allclose(model.fit(method, cov_type=kind).bse["np." + r["term"]], r[kind], rtol=1e-5)


@pytest.mark.parametrize(("kind", "power"), [("HC2", 1), ("HC3", 2)])
def test_loglinear_models_allow_for_leverage(canada, kind, power):
    formula = "migrants ~ origin + destination + np.log(distance)"
    glm = smf.glm(formula, canada, family=sm.families.Poisson()).fit(tol=1e-12)
    weights = glm.resid_response**2 / (1 - glm.get_hat_matrix_diag()) ** power
    bread, design = glm.cov_params().to_numpy(), glm.model.exog
    ours = ms.LogLinearFlows.from_formula(formula, canada).fit(cov_type=kind)
    assert_allclose(
        ours.bse**2, np.diag(bread @ (design.T * weights.to_numpy()) @ design @ bread), rtol=1e-5
    )


@quiet
@pytest.mark.parametrize(
    ("terms", "method"),
    [
        ("x | origin + destination", "poisson"),
        (f"x | {THREE_WAY}", "poisson"),
        ("x + contiguity(w)", "min_chi2"),
        ("x | origin", "ols"),
    ],
)
def test_the_jackknife_is_the_spread_of_plain_refits(terms, method, capsys):
    data, formula = panel_with_gaps(), f"flow ~ {terms}"
    results = gravity(
        formula, data, method=method, cov_type="jackknife", cov_kwds={"progress": True}
    )
    zones = sorted(set(data["origin"]))
    refits = [
        gravity(
            formula, data[(data["origin"] != z) & (data["destination"] != z)], method=method
        ).params
        for z in zones
    ]
    assert_allclose(results.bse**2, np.var(refits, axis=0) * (len(zones) - 1), rtol=1e-4)
    assert "zone 1 of 7" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:No flow is zero")
def test_what_one_row_or_zone_identifies_is_not_trusted(canada):
    data = canada.assign(one=(canada.index == 5) * 1.0)
    model = ms.GravityModel.from_formula("migrants ~ np.log(distance) + one | origin", data)
    rest = ms.GravityModel.from_formula("migrants ~ np.log(distance) | origin", canada.drop(5))
    for kind in ("HC2", "HC3", "CR3"):
        with pytest.warns(ms.InferenceWarning, match="of 'one' rests on a single row"):
            assert_allclose(
                model.fit(cov_type=kind).bse.iloc[0], rest.fit(cov_type=kind).bse, rtol=1e-6
            )
    with pytest.warns(ms.InferenceWarning, match="do not identify 'one'"):
        assert model.fit(cov_type="jackknife").bse.isna().tolist() == [False, True]


def test_pair_means_the_unordered_pair_unless_it_is_a_column(canada):
    ends = canada[["origin", "destination"]]
    formula, options = "migrants ~ np.log(distance) | origin", {"cov_type": "cluster"}
    labels = ends.min(axis=1) + ends.max(axis=1)
    by_name = gravity(formula, canada, cov_kwds={"groups": "pair"}, **options)
    assert_allclose(
        by_name.bse, gravity(formula, canada, cov_kwds={"groups": labels}, **options).bse
    )
    own = gravity(
        formula, canada.assign(pair=ends["origin"]), cov_kwds={"groups": "pair"}, **options
    )
    assert "(10 clusters)" in str(own.summary()) and "(45 clusters)" in str(by_name.summary())


def test_the_summary_points_to_larger_errors(canada):
    formula = "migrants ~ np.log(distance) | origin + destination"
    default, careful = gravity(formula, canada), gravity(formula, canada, cov_type="CR3")
    times = (careful.bse / default.bse).iloc[0]
    assert default.cov_type == "HC1" and times > 1.25
    assert any(
        f"({times:.1f} times)" in note and "cov_type='CR3'" in note
        for note in default.summary().notes
    )
    assert "Ask for it" not in str(careful.summary())


def test_sizes_and_misuse_are_refused_at_once(canada, monkeypatch):
    model = ms.GravityModel.from_formula("migrants ~ distance | origin + destination", canada)
    with pytest.raises(ValueError, match="three-way"):
        model.fit(bias_correction=True)
    with pytest.raises(ValueError, match="one way only"):
        model.fit(cov_type="CR3", cov_kwds={"groups": ["origin", "destination"]})
    with pytest.raises(ValueError, match="no zones.*HC3"):
        ms.GravityModel(canada["migrants"], canada["distance"]).fit(cov_type="CR3")
    monkeypatch.setattr(ms.limits, "coefficients", 5)
    monkeypatch.setattr(ms.limits, "jackknife_rows", 500)
    for kind, advice in (("CR3", "'pair'"), ("jackknife", "dyadic")):
        with pytest.raises(ValueError, match=f"over the limit.*{advice}"):
            model.fit(cov_type=kind)
    assert model.fit(cov_type="cluster", cov_kwds={"groups": "pair"}).bse.iloc[0] > 0


@quiet
def test_the_correction_shows_both_estimates_and_is_saved():
    data = panel_with_gaps()
    plain = gravity(f"flow ~ x | {THREE_WAY}", data, cov_type="WZ")
    corrected = plain.model.fit(cov_type="WZ", bias_correction=True)
    corrected.save(stream := io.BytesIO())
    assert_allclose([corrected.params_uncorrected, corrected.bse], [plain.params, plain.bse])
    assert not np.allclose(corrected.params, plain.params)
    for value in (plain.params["x"], corrected.params["x"]):
        assert f"{value:.4f}" in str(ms.load(stream).summary())
    # A weight of 2 on every row changes nothing.
    doubled = ms.GravityModel.from_formula(f"flow ~ x | {THREE_WAY}", data.assign(w=2), weights="w")
    assert_allclose(doubled.fit(bias_correction=True).params, corrected.params, rtol=1e-6)


@quiet
def test_weidner_and_zylkins_published_figures(real):
    data = real("wz_trade.csv")
    three = gravity(f"trade ~ fta | {THREE_WAY}", data, cov_type="WZ", bias_correction=True)
    assert_allclose([three.params["fta"], three.bse["fta"]], [0.1703722, 0.0419558558], rtol=1e-6)
    assert_allclose(
        three.model.fit(cov_type="CR3", cov_kwds={"groups": "origin:destination"}).bse,
        0.06098981965,
        rtol=1e-6,
    )
    formula = "trade ~ ln_distw + contig + colony + comlang_off + comleg + fta"
    two = gravity(f"{formula} | origin:year + destination:year", data, cov_type="WZ")
    assert_allclose(
        two.bse, [0.0463104, 0.0734243, 0.1115109, 0.076557, 0.0490544, 0.0908957], atol=1e-7
    )


def test_france(real):
    formula = "migrants ~ np.log(distance) + contiguity | origin + destination"
    model = ms.GravityModel.from_formula(formula, real("france_pairs.csv"))
    wanted = {
        "HC2": [0.0459948355, 0.03695821362],
        "HC3": [0.05714269261, 0.04172877987],
        "CR3": [0.0809591532, 0.05767309982],
        "jackknife": [0.1004850314, 0.2078777338],
    }
    for kind, errors in wanted.items():
        assert_allclose(model.fit(cov_type=kind).bse[::-1], errors, rtol=1e-6)
