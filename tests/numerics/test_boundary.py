"""The three-way boundary and rank, against one dense linear programme."""

import numpy as np
import pytest
from oracles import dummies, separated

import migstats as ms
from migstats.numerics.cells import CellIndex
from migstats.numerics.separation import effects_support

TERMS = [(0, 1), (0, 2), (1, 2)]


def check(seed):
    rng = np.random.default_rng(seed)
    shape = (3, 3, 40) if seed % 10 == 0 else tuple(rng.integers(2, 8, 3))
    listed = rng.random(shape) < rng.choice([0.7, 1])
    if seed % 3 == 0:
        listed[:2, 2:] = listed[2:, :2] = False
    cells = np.argwhere(listed)
    positive = rng.random(len(cells)) < rng.uniform(0.1, 0.7)
    positive[0] = True
    design = dummies(cells, TERMS)
    kept = ~separated(design, positive)
    support = effects_support(CellIndex(tuple(cells.T), shape, len(cells)), TERMS, positive)
    assert support.exact and support.kept.tolist() == kept.tolist()
    assert support.rank == np.linalg.matrix_rank(design[kept])


@pytest.mark.parametrize("start", range(0, 100, 25))
def test_random_sparse_tables(start):
    for seed in range(start, start + 25):
        check(seed)


@pytest.mark.filterwarnings("ignore::migstats.SeparationWarning")
def test_a_large_sparse_table_stays_exact_or_says_so(monkeypatch):
    rng = np.random.default_rng(0)
    sizes = rng.lognormal(0, 1.2, 150)
    flows = rng.poisson(0.002 * np.outer(sizes, sizes)[..., None], (150, 150, 10))
    table = ms.compare_variants(flows).table
    assert table["df_exact"].all() and table["converged"].all()
    monkeypatch.setattr("migstats.numerics.separation.MAX_UNSETTLED", 10)
    with pytest.warns(ms.MigstatsWarning) as caught:
        variants = ms.compare_variants(flows, maxiter=50)
    assert any("not exact" in str(warning.message) for warning in caught)
    assert not variants[17].df_exact and "~" in str(variants)
