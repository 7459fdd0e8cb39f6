import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import migstats as ms


def margins_of(table, terms):
    return {t: table.sum(tuple(a for a in range(table.ndim) if a not in t)) for t in terms}


@pytest.mark.filterwarnings("ignore::migstats.SeparationWarning")
@pytest.mark.parametrize("draw", range(12))
@pytest.mark.parametrize(
    ("shape", "terms"),
    [
        ((7,), [()]),
        ((5, 8), [(1,)]),
        ((9, 13), [(0,), (1,)]),
        ((90, 90), [(0,), (1,)]),
        ((20, 20, 20), [(0,), (1,)]),
        ((20, 20, 20), [(0,), (2,), (0, 2), (1, 2)]),
        ((4, 5, 3), [(0,), (1,), (2,)]),
    ],
)
def test_margins_and_zeros_are_kept_and_no_cell_moves_by_one(shape, terms, draw):
    rng = np.random.default_rng(draw)
    seed = rng.lognormal(0, 1.5, shape) * (rng.random(shape) < 0.8)
    margins = margins_of(rng.poisson(seed * [0.2, 5, 1e7][draw % 3]), terms)
    found = ms.ipf(seed, margins, integer=True)
    assert found.fitted.dtype == np.int64 and not found.fitted[seed == 0].any()
    assert np.abs(found.fitted - ms.ipf(seed, margins, tol=1e-13).fitted).max() < 1
    for term, total in margins_of(found.fitted, terms).items():
        assert_array_equal(total, margins[term])
    assert (found.converged, found.max_error, found.missed) == (True, 0, {})


def test_labels_are_kept_and_a_loose_tolerance_does_no_harm():
    seed = pd.DataFrame(1 - np.eye(3), list("abc"), list("abc"))
    rows, columns = pd.Series({"c": 2001, "a": 5000, "b": 3000}), [3500, 3500, 3001]
    found = ms.ipf(seed, {0: rows, 1: columns}, integer=True, tol=0.1).fitted
    assert found.sum(axis=1).to_dict() == rows.to_dict() and found.sum().tolist() == columns


def test_small_cells_keep_their_share():
    seed = np.where(np.add.outer(range(200), range(200)) % 2, 0.3, 0.1)
    found = ms.ipf(seed, {0: [40] * 200, 1: [40] * 200}, integer=True).fitted
    assert found[seed == 0.1].mean() == pytest.approx(0.1, abs=0.01)


def test_three_margins_that_no_rounding_keeps_are_reported():
    # Any two of these four cells share a level of some axis, so two persons cannot be placed.
    seed = np.indices((2, 2, 2)).sum(axis=0) % 2
    with pytest.warns(ms.DataWarning, match="miss margin 2 by up to 1. Kept exactly: 0.*1"):
        found = ms.ipf(seed, dict.fromkeys(range(3), (1, 1)), integer=True)
    assert (found.missed, found.converged, found.max_error) == ({2: 1}, False, 1)


def test_margins_that_are_not_whole_are_refused():
    with pytest.raises(ValueError, match="margin 1 is not whole"):
        ms.ipf(np.ones((2, 2)), {0: [2, 3], 1: [2.5, 2.5]}, integer=True)
    with pytest.raises(ValueError, match="agree exactly"):
        ms.ipf(np.ones((2, 2)), {0: [200, 300], 1: [250, 251]}, integer=True, rescale=True)


def test_nobody_to_place():
    assert not ms.ipf(np.ones((2, 2)), {0: [0, 0], 1: [0, 0]}, integer=True).fitted.any()
