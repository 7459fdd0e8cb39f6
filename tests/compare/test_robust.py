import numpy as np
import pandas as pd
import patsy
import pytest
from noise import canadian_noise, variant_means
from scipy import optimize

import migstats as ms
from migstats.numerics.sign_flips import random_signs

PAIRS = "origin*destination"
SMALLER = f"flow ~ {PAIRS} + destination*time"
LARGER = f"{SMALLER} + origin*time"


def panel(seed, variant=16, zones=8, periods=5, **noise):
    rng = np.random.default_rng(seed)
    flows = canadian_noise(rng, variant_means(rng, zones, periods, variant), **noise)
    cells = pd.MultiIndex.from_product(map(range, flows.shape))
    data = cells.to_frame(index=False, name=["origin", "destination", "time"])
    data = data.assign(flow=flows.ravel() + 1).query("origin != destination")
    return data.reset_index(drop=True)


def dense_test(data, smaller, larger, mu, effects, pools, draws):
    """The method written out with whole matrices."""
    small, large = (np.asarray(patsy.dmatrix(right, data)) for right in (smaller, larger))

    def project(design, weights, values):
        roots = np.sqrt(weights)[:, None]
        return design @ np.linalg.lstsq(design * roots, values * roots, rcond=None)[0]

    def cap(values):
        return np.minimum(values, np.quantile(values, 0.75))

    z = (data["flow"].to_numpy() / mu - 1)[:, None]
    m = pd.Series(mu).groupby([data["origin"], data["destination"]]).transform("mean").to_numpy()
    squares = (z - project(small, cap(m), z))[:, 0] ** 2
    w = m
    for _ in range(3):
        parts = np.column_stack([1 / m, np.ones(len(m))])
        w = 1 / (parts @ optimize.nnls(parts * w[:, None], squares * w)[0])
    w = cap(w)
    ends = np.sort(data[["origin", "destination"]].to_numpy())
    groups = np.unique(ends, axis=0, return_inverse=True)[1].ravel()
    e = z - project(small, w, z)
    totals = (pd.Series(w).groupby([data[x] for x in term]).transform("sum") for term in effects)
    kept = np.prod([1 - w / total for total in totals], axis=0)[:, None]
    signs = random_signs(groups.max() + 1, draws, 0)[groups]
    flipped = np.hstack([e, e / np.sqrt(kept) * signs])
    fitted = project(large, w, flipped)
    gained = w @ fitted**2 - w @ project(small, w, flipped) ** 2
    members = pd.get_dummies(data.groupby(pools).ngroup()).to_numpy(float).T
    pooled = (members * w @ (flipped - fitted)) ** 2 / (members @ w)[:, None]
    statistics = gained / pooled.sum(axis=0)
    return statistics[0], np.mean(statistics >= statistics[0])


@pytest.mark.parametrize("unknown", [0, 0.1])
def test_the_test_is_the_dense_one(unknown):
    data = panel(0).sample(frac=1 - unknown, random_state=0).sort_index().reset_index(drop=True)
    gaps = panel(0).merge(data, "left", on=["origin", "destination", "time"], suffixes=("_", ""))
    models = ms.compare_models([SMALLER, LARGER], gaps.drop(columns="flow_"))
    smaller = "C(origin):C(destination) + C(destination):C(time)"
    cell = ["origin", "destination", "time"]
    mu = np.asarray(models[1].predict(data))
    larger = f"{smaller} + C(origin):C(time)"
    statistic, pvalue = dense_test(data, smaller, larger, mu, [cell[:2], cell[1:]], cell, 99)
    found = models.robust_tests(99).iloc[0]
    assert found["statistic"] == pytest.approx(statistic, rel=1e-3)
    assert found["pvalue"] == pytest.approx(pvalue, abs=0.011)


def test_a_regressor_of_pairs_pools_their_periods():
    data = panel(1)
    data["x"] = np.random.default_rng(1).normal(size=(8, 8))[data["origin"], data["destination"]]
    formulas = [f"flow ~ {x} | origin + destination + time" for x in ("1", "x")]
    models = ms.compare_models(formulas, data)
    smaller = "C(origin) + C(destination) + C(time)"
    mu = np.asarray(models[1].fittedvalues)
    pair = ["origin", "destination"]
    statistic, pvalue = dense_test(
        data, smaller, f"{smaller} + x", mu, [["origin"], ["destination"], ["time"]], pair, 99
    )
    found = models.robust_tests(99).iloc[0]
    assert found["statistic"] == pytest.approx(statistic, rel=1e-5)
    assert found["pvalue"] == pytest.approx(pvalue)


def test_both_families_and_the_variants_give_one_answer():
    data = panel(2)
    absorbed = "flow ~ 1 | origin:destination + destination:time"
    gravity = ms.compare_models([absorbed, f"{absorbed} + origin:time"], data).robust_tests()
    loglinear = ms.compare_models([SMALLER, LARGER], data).robust_tests()
    variants = ms.compare_variants(data).robust_tests().set_index(["restricted", "full"])
    assert gravity["pvalue"][0] == loglinear["pvalue"][0] == variants["pvalue"][16, 17]
    assert variants["pvalue"][11, 12] == variants["pvalue"][16, 17]
    assert "effect for each series" in variants["note"][11, 12]


def test_the_seed_decides_and_the_order_of_rows_does_not():
    data = panel(3)

    def pvalues(rows, seed):
        return ms.compare_variants(rows).robust_tests(99, seed)["pvalue"]

    shuffled = data.sample(frac=1, random_state=0).astype({"origin": str, "destination": str})
    assert pvalues(data, 0).equals(pvalues(shuffled, 0))
    assert not pvalues(data, 0).equals(pvalues(data, 1))


def test_lasting_shocks_are_not_taken_for_a_term_and_a_real_one_is_found():
    def rejections(variant):
        panels = (panel(seed, variant, periods=10) for seed in range(20))
        tests = (ms.compare_models([SMALLER, LARGER], x).robust_tests(99) for x in panels)
        return sum(test["supported"][0] for test in tests)

    assert rejections(16) <= 3
    assert rejections(17) >= 18


def test_an_offset_stays_in_the_test():
    data = panel(4, variant=17, periods=10)
    push = ms.LogLinearFlows.from_formula(LARGER, data).fit().effects().origin_time.to_numpy()
    data["push"] = np.log(push[data["origin"], data["time"]])
    formulas = [f"{x} + offset(push)" for x in (SMALLER, LARGER)]
    assert ms.compare_models([SMALLER, LARGER], data).robust_tests()["pvalue"][0] < 0.01
    assert ms.compare_models(formulas, data).robust_tests()["pvalue"][0] > 0.5


def test_the_pair_term_has_no_test():
    tests = ms.compare_variants(panel(5)).robust_tests(19)
    assert tests["pvalue"].isna().equals(tests["term"] == "ij")
    assert tests.query("term == 'ij'")["note"].str.contains("cross_validate").all()


def test_few_zones_need_a_stricter_level_or_have_no_test():
    with pytest.warns(ms.InferenceWarning, match="only 6 zones"):
        tests = ms.compare_variants(panel(6, zones=6)).robust_tests().dropna()
    assert (tests["supported"] == (tests["pvalue"] <= 0.01)).all()
    tests = ms.compare_variants(panel(6, zones=4)).robust_tests()
    assert tests["pvalue"].isna().all()
    assert tests["note"].str.contains("fewer than 5 zones").all()


def test_regions_flip_together():
    models = ms.compare_models([SMALLER, LARGER], panel(7, zones=16))
    alone = models.robust_tests(groups={zone: zone for zone in range(16)})
    together = models.robust_tests(groups=pd.Series(np.arange(16) // 2))
    assert together["statistic"][0] == pytest.approx(alone["statistic"][0])
    assert together["pvalue"][0] != alone["pvalue"][0]
    with pytest.raises(ms.InputError, match="15"):
        models.robust_tests(groups=pd.Series(np.arange(15) // 2))


@pytest.mark.parametrize("variant", [13, 14, 16, 17])
def test_selection_by_test_finds_the_true_variant(variant, tmp_path):
    data = panel(8, variant, zones=10, periods=12)
    chosen = ms.select_model("flow ~ (origin + destination + time)**2", data, criterion="test")
    assert chosen.best.deviance == pytest.approx(ms.compare_variants(data)[variant].deviance)
    assert (chosen.path["pvalue"].dropna() > 0.05).all()
    chosen.save(tmp_path / "chosen")
    assert ms.load(tmp_path / "chosen").path.equals(chosen.path)


def test_the_old_figures_warn_only_if_the_residuals_contradict_them():
    def read_each(data):
        models = ms.compare_models([SMALLER, LARGER], data)
        yield "robust_tests", models.lr_tests
        yield "criterion='test'", lambda: ms.select_model(LARGER, data)
        yield "cov_type='panel'", lambda: models[2].effects().bse.origin

    for remedy, read in read_each(panel(9, zones=10, periods=12)):
        with pytest.warns(ms.InferenceWarning, match=remedy):
            read()
    for _, read in read_each(panel(9, zones=10, periods=12, variance=0, dispersion=3)):
        read()


def test_an_f_test_between_two_wrong_models_warns():
    variants = ms.compare_variants(panel(10, periods=10, variance=0, dispersion=1))
    with pytest.warns(ms.InferenceWarning, match="some smaller models"):
        variants.lr_tests()


def test_a_regressor_of_plain_noise_has_a_test():
    data = panel(11)
    data["x"] = np.random.default_rng(0).normal(size=len(data))
    formulas = [f"flow ~ {x} | origin + destination" for x in ("1", "x")]
    assert 0 < ms.compare_models(formulas, data).robust_tests(19)["pvalue"][0] <= 1
