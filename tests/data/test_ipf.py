import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from oracles import dummies, full_rank

import migstats as ms


@pytest.mark.parametrize("seed", range(5))
def test_agrees_with_a_glm_whose_offset_is_the_seed(seed):
    rng = np.random.default_rng(seed)
    start, flows = rng.gamma(2, size=(2, 3, 4, 5))
    fit = ms.ipf(start, {(1, 0): flows.sum(2).T, (0, 2): flows.sum(1), (1, 2): flows.sum(0)})
    design = full_rank(dummies(np.argwhere(start > 0), [(0, 1), (0, 2), (1, 2)]))
    glm = sm.GLM(flows.ravel(), design, sm.families.Poisson(), offset=np.log(start.ravel())).fit()
    assert fit.converged and fit.max_error < 1e-9
    assert_allclose(fit.fitted.ravel(), glm.fittedvalues, rtol=1e-6)


def test_labelled_margins_are_matched_by_label():
    seed = pd.DataFrame(1.0, pd.Index(["a", "b"], name="origin"), ["x", "y"])
    margins = {"origin": pd.Series({"b": 10, "a": 30}), 1: pd.Series({"y": 8, "x": 32})}
    expected = pd.DataFrame([[24.0, 6.0], [8.0, 2.0]], seed.index, seed.columns)
    pd.testing.assert_frame_equal(ms.ipf(seed, margins).fitted, expected)
    pd.testing.assert_series_equal(ms.ipf(seed.stack(), margins).fitted, expected.stack())
    with pytest.raises(ValueError, match="Margin 'origin' is missing.*'b'"):
        ms.ipf(seed, {"origin": pd.Series({"a": 1})})


def test_disagreeing_margins_are_refused_or_rescaled():
    margins = {(0,): [500, 500], (1,): [400, 601]}
    with pytest.raises(ValueError, match=r"Margins \(0,\) and \(1,\) disagree.*rescale=True"):
        ms.ipf(np.ones((2, 2)), margins)
    fitted = ms.ipf(np.ones((2, 2)), margins, rescale=True).fitted
    assert_allclose(fitted.sum(0), np.array([400, 601]) / 1.001)


@pytest.mark.parametrize(
    ("seed", "rows", "columns"),
    [
        ([[0, 0], [1, 1]], [1, 1], [1, 1]),
        (1 - np.eye(3), [10, 1, 1], [10, 1, 1]),
        (np.eye(2), [1, 2], [2, 1]),
    ],
)
def test_margins_out_of_reach(seed, rows, columns):
    with pytest.raises(ValueError, match=r"Margin \(\d,\) cannot be met at"):
        ms.ipf(seed, {(0,): rows, (1,): columns})


def test_margins_met_only_in_the_limit():
    with pytest.warns(ms.SeparationWarning, match=r"\(0, 1\)"):
        fit = ms.ipf([[1, 1], [0, 1]], {0: [1, 1], 1: [1, 1]}, maxiter=10)
    assert fit.converged
    assert_allclose(fit.fitted, np.eye(2))


def test_too_few_iterations_warn():
    with pytest.warns(ms.ConvergenceWarning):
        assert not ms.ipf([[1, 9], [5, 1]], {0: [1, 3], 1: [2, 2]}, maxiter=1).converged
