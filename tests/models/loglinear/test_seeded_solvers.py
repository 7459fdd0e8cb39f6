"""The fits by factors, and the errors of large models, against the general paths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import migstats as ms
from migstats.models.loglinear.effects import estimation
from migstats.models.loglinear.solvers import solution

pytestmark = [
    pytest.mark.filterwarnings("ignore::migstats.SeparationWarning"),
    pytest.mark.filterwarnings("ignore::migstats.IdentificationWarning"),
    pytest.mark.filterwarnings("ignore::migstats.InferenceWarning"),
]


def random_table(seed):
    rng = np.random.default_rng(seed)
    shape = (rng.integers(4, 9), rng.integers(4, 9), rng.integers(2, 6))
    flows = rng.poisson(rng.choice([0.15, 0.4, 1, 20]) * rng.lognormal(0, 1, shape)).astype(float)
    if seed % 5 == 0:
        flows[:2, 2:] = flows[2:, :2] = 0
    if seed % 4 in (1, 3):
        flows[1, :, :1] = flows[:, 1, :1] = np.nan
    if seed % 4 > 1:
        flows[rng.random(shape) < rng.choice([0.02, 0.3])] = np.nan
    flows[0, 1, -1] = 3
    two_way = sum(rng.normal(size=np.where(np.arange(3) == k, 1, shape)) for k in range(3))
    return flows, [None, two_way, rng.normal(size=shape)][seed % 3]


@pytest.mark.parametrize("seed", range(36))
def test_variants_agree_with_the_fits_by_cell(seed, monkeypatch):
    flows, offset = random_table(seed)
    monkeypatch.setattr("migstats.models.loglinear.solvers.seeded._MOST_HOLES", float(seed < 24))
    fast = ms.compare_variants(flows, offset=offset)
    monkeypatch.setattr(solution, "margins_suffice", lambda *_: False)
    general = ms.compare_variants(flows, offset=offset)
    exact = ["df_resid", "n_boundary", "df_exact", "converged"]
    assert fast.table[exact].equals(general.table[exact])
    assert fast.null_deviance == pytest.approx(general.null_deviance)
    assert sum(fast[k]._solution.factors is not None for k in fast) >= 14
    for k in fast:
        assert_allclose(fast[k].fitted_table, general[k].fitted_table, rtol=1e-6)
        for name in ("deviance", "pearson_chi2"):
            assert_allclose(getattr(fast[k], name), getattr(general[k], name), 1e-7, 1e-7)


@pytest.mark.parametrize("full", [False, True])
def test_an_offset_is_folded_only_if_it_is_two_way_and_survives_saving(full, tmp_path):
    rng = np.random.default_rng(0)
    flows, people = rng.poisson(9.0, (12, 12, 5)).astype(float), rng.normal(12, 1, (12, 5))
    flows[0, :, :2] = flows[:, 0, :2] = flows[3, 4, 2] = np.nan
    offset = people[:, None] + people
    offset[7, 9, 3] += 1e-6 * full
    fit = ms.LogLinearFlows(flows, "ij,t", offset=offset).fit()
    assert (fit._solution.factors.weights is not None) == full
    fit.save(tmp_path / "fit.zip")
    newton = ms.LogLinearFlows(flows, "ij,t", offset=offset).fit("glm")
    for one in (fit, ms.load(tmp_path / "fit.zip")):
        assert_allclose(one.fitted_table, newton.fitted_table, rtol=1e-8)
        assert_allclose(one.effects().time, newton.effects().time, rtol=1e-8)


@pytest.mark.parametrize("coding", ["geometric", "total"])
@pytest.mark.parametrize("seed", range(8))
def test_errors_of_large_models_agree_with_a_pass_for_each_level(seed, coding, monkeypatch):
    flows, offset = random_table(seed)
    variants = ms.compare_variants(flows, offset=offset)
    fits = [variants[k] for k in (1, 4, 9, 10, 12, 13, 14, 16, 17)]
    four = np.random.default_rng(seed).poisson(4, (4, 4, 3, 2))
    fits.append(ms.LogLinearFlows(four, ["ijk,it,jt", "ij,it,jt,tk"][seed % 2]).fit())
    general = [fit.effects(coding, scale=2).to_frame()["log_std_err"] for fit in fits]
    monkeypatch.setattr(estimation, "_FEW_LEVELS", 0)
    for fit, expected in zip(fits, general, strict=True):
        found = fit.effects(coding, scale=2).to_frame()["log_std_err"]
        assert_allclose(found**2, expected**2, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("coding", ["geometric", "total"])
def test_errors_of_large_models_allow_for_slopes(coding, monkeypatch):
    data = ms.datasets.canada_simulated.load_pandas().data
    data["x"] = np.random.default_rng(0).normal(size=len(data))
    formula = "migrants ~ (origin + destination + year)**2 + x"
    fit = ms.LogLinearFlows.from_formula(formula, data, time="year").fit()
    monkeypatch.setattr(estimation, "_FEW_LEVELS", np.inf)
    expected = fit.effects(coding).to_frame()["log_std_err"]
    monkeypatch.setattr(estimation, "_FEW_LEVELS", 0)
    assert_allclose(fit.effects(coding).to_frame()["log_std_err"], expected, rtol=1e-7)


@pytest.mark.parametrize("offset", ["np.log(people)", "noise"])
def test_a_shuffled_frame_with_an_offset_predicts_its_unknown_cells(offset, tmp_path):
    rng = np.random.default_rng(0)
    data = ms.datasets.canada_simulated.load_pandas().data.sample(frac=1, random_state=0)
    groups = data.groupby(["origin", "year"], observed=True).ngroup()
    data["people"] = rng.lognormal(12, 1, groups.max() + 1)[groups]
    data["noise"] = rng.normal(size=len(data))
    data["migrants"] = data["migrants"].mask(rng.random(len(data)) < 0.02)
    variants = ms.compare_variants(data, offset=offset)
    assert (variants[17]._solution.factors.weights is None) == (offset != "noise")
    variants.save(tmp_path / "variants.zip")
    newton = ms.compare_variants(data, offset=offset, method="glm")
    for found in (variants, ms.load(tmp_path / "variants.zip")):
        assert_allclose(found.lr_tests()["f_statistic"], newton.lr_tests()["f_statistic"], 1e-6)
        for k in (9, 14, 17):
            assert_allclose(found[k].predict(data), newton[k].predict(data), rtol=1e-6)
