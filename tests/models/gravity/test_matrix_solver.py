"""The matrix solver against the general one."""

import numpy as np
import pytest
from conftest import gravity, simulated_pairs
from numpy.testing import assert_allclose

from migstats.numerics import poisson


def both_ways(formula, data, monkeypatch):
    taken, fast = [], poisson.fit_from_sums
    monkeypatch.setattr("migstats.numerics.layouts.CACHED_CELLS", 100)
    monkeypatch.setattr(poisson, "fit_from_sums", lambda *a: taken.append(fast(*a)) or taken[-1])
    one = gravity(formula, data)
    monkeypatch.setattr(poisson, "fit_from_sums", lambda *a: None)
    other = gravity(formula, data)
    assert one.converged and other.converged
    assert_allclose(one.fittedvalues, other.fittedvalues, rtol=1e-7)
    assert_allclose(one.predict(data), other.predict(data), rtol=1e-7)
    assert_allclose([one.params, one.bse], [other.params, other.bse], rtol=1e-6)
    return taken[0] is not None


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "terms",
    [
        "np.log(distance) | origin + destination",
        "I(1000 * distance) + x + w + offset(np.log(1e9 * size)) | destination + origin",
        "offset(-2 * np.log(distance)) | origin + destination",
    ],
)
def test_the_matrix_solver_agrees(terms, seed, monkeypatch):
    data = simulated_pairs(25, seed=seed).sample(frac=0.8, random_state=seed)
    assert both_ways(f"flow ~ {terms}", data if seed else data.sort_index(), monkeypatch)


def test_a_nearly_absorbed_regressor_takes_the_general_path(monkeypatch):
    assert not both_ways(
        "flow ~ I(1e4 * size + x) | origin + destination", simulated_pairs(), monkeypatch
    )


@pytest.mark.filterwarnings("ignore::migstats.SeparationWarning")
@pytest.mark.parametrize("decay", [-2, -5])
def test_strong_decay_and_a_single_link_between_regions(decay, monkeypatch):
    data = simulated_pairs(40)
    across = (data["origin"] < "z20") != (data["destination"] < "z20")
    data["distance"] += 1e4 * across
    data["flow"] = (
        np.random.default_rng(0).poisson(1e3 * (data["distance"] / 50) ** decay) * ~across
    )
    data.loc[across.idxmax(), "flow"] = 1
    both_ways("flow ~ np.log(distance) | origin + destination", data, monkeypatch)
