import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import migstats as ms
from migstats.base.likelihood import cell_models
from migstats.base.validation import assign_folds

GRAVITY = ["migrants ~ np.log(distance)", "migrants ~ np.log(distance) | origin + destination"]


@pytest.fixture(scope="module")
def data():
    return ms.datasets.canada_shocks.load_pandas().data.query("year < 1971")


def by_glm(formula, data, hidden, scored):
    fit = smf.glm(formula, data[~hidden], family=sm.families.Poisson()).fit()
    return fit.predict(data[scored])


def check(scores, data, means):
    y = data["migrants"][means.index]
    assert scores["nobs"] == len(y)
    deviance = sm.families.Poisson().deviance(y, means) / len(y)
    cpc = 2 * np.minimum(y, means).sum() / (y + means).sum()
    expected = [deviance, np.sqrt(((y - means) ** 2).mean()), (y - means).abs().mean(), cpc]
    assert scores[["deviance", "rmse", "mae", "cpc"]].tolist() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("by", ["block", "pair", "period"])
def test_scores_are_those_of_refitted_glms(data, by):
    models = ms.compare_models(GRAVITY, data)
    folds = assign_folds(cell_models(models.values())[0], 3, 0, by)
    plain = "migrants ~ np.log(distance) + origin + destination"
    means = pd.concat([by_glm(plain, data, *split) for split in folds.splits()])
    check(models.cross_validate(3, by=by).loc[2], data, means)


def test_the_variants_scores_are_those_of_refitted_glms(data):
    variants = ms.compare_variants(data)
    cells = cell_models([variants[1]])[0]
    rows = pd.DataFrame(
        {axis.name: axis.labels[k] for axis, k in zip(cells.axes, cells.index.codes, strict=True)}
    ).assign(migrants=cells.y)
    splits = assign_folds(cells, 3, 0, "block").splits()
    plain = "migrants ~ origin + destination + C(year)"
    scores = variants.cross_validate(3)
    check(scores.loc[9], rows, pd.concat([by_glm(plain, rows, *split) for split in splits]))
    assert scores.index.equals(variants.table.index)
    assert scores["deviance"].idxmin() == 16
    assert scores.loc[16, ["difference", "se"]].tolist() == [0, 0]
    assert (scores["se"].drop(16) > 0).all()


def test_both_directions_and_a_run_of_periods_are_left_out_together(data):
    cells = cell_models(ms.compare_models(GRAVITY, data).values())[0]
    folds = data.assign(fold=assign_folds(cells, 5, 0, "block").of_cell)
    by_cell = folds.set_index(["origin", "destination", "year"])["fold"]
    assert by_cell.equals(by_cell.swaplevel(0, 1).reindex(by_cell.index))
    assert (folds.groupby(["origin", "destination", "fold"])["year"].agg(np.ptp) == 1).all()


@pytest.mark.parametrize(
    ("by", "scored"),
    [("pair", range(1, 13)), ("origin", [1, 5, 6, 7]), ("period", [2, 5, 8, 13])],
)
def test_a_variant_that_cannot_predict_has_no_score(data, by, scored):
    with pytest.warns(ms.IdentificationWarning, match="no held-out score"):
        scores = ms.compare_variants(data).cross_validate(by=by)
    assert scores["deviance"].dropna().index.tolist() == list(scored)


def test_too_few_periods_are_refused(data):
    with pytest.raises(ms.InputError, match="needs more than 10"):
        ms.compare_variants(data).cross_validate(10, by="period")


def test_the_evidence_has_tests_and_scores(data):
    text = str(ms.compare_variants(data).evidence(draws=19))
    assert text.index("Robust tests") < text.index("Held-out deviance") < text.index("No valid")
