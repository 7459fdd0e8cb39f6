"""Products with a tree against those with the dense matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from migstats.geography.sphere import unit_vectors
from migstats.numerics.tree import Kernel, Tree, TreeError


def scatter(layout, n=1500):
    rng = np.random.default_rng(0)
    points = rng.random((n, 2))
    if layout == "nested":
        points *= 10.0 ** -rng.integers(0, 12, (n, 1))
    if layout == "line":
        points[:, 1] = 0
    if layout == "pole":
        return unit_vectors(360 * points[:, 0], 90 - 30 * points[:, 1])
    if layout == "date line":
        return unit_vectors(150 + 60 * points[:, 0], 50 * points[:, 1] - 40)
    if layout == "overseas":
        points[:60] += [13, -6]
        points[60:90] += [-9, -4]
        return unit_vectors(10 * points[:, 0], 42 + 10 * points[:, 1])
    if layout == "globe":
        return unit_vectors(360 * points[:, 0], 160 * points[:, 1] - 80)
    return points


def plant(points, curves, budget=1e9):
    tree = Tree(points, points.shape[1] == 3, curves, budget)
    assert_allclose(tree.points[tree.positions], points)
    distances = cdist(tree.points, tree.points)
    np.fill_diagonal(distances, np.inf)
    return tree, distances


@pytest.mark.parametrize(
    "layout", ["square", "nested", "line", "pole", "date line", "overseas", "globe"]
)
def test_products_with_a_power(layout):
    tree, distances = plant(scatter(layout), lambda d: np.stack([np.log(d), d]))
    kernel = Kernel(tree, np.array([-1.5, 0]), 0)
    vectors = np.random.default_rng(1).lognormal(size=(len(distances), 9))
    assert tree.size(4) < 0.95 * distances.size / 2 or layout == "globe"
    assert_allclose(kernel.multiply(vectors, 8), distances**-1.5 @ vectors, rtol=5e-6)
    assert_allclose(kernel.multiply(vectors, 10, [1]), distances**-0.5 @ vectors, rtol=1e-7)


def test_refinement_saves_the_products_of_remote_points():
    points = scatter("square")
    points[:3] = [[2, 0.5], [1.5, 1.9], [-0.8, 0]]
    tree, distances = plant(points, lambda d: d[None])
    kernel = Kernel(tree, np.array([-60.0]), 0)
    vectors = np.ones((len(points), 1))
    expected = np.exp(-60 * distances) @ vectors
    assert not np.allclose(kernel.multiply(vectors, 8), expected, rtol=1e-3, atol=0)
    assert tree.refine(kernel, 8, vectors, 1e-7 * expected)
    assert_allclose(kernel.multiply(vectors, 8), expected, rtol=1e-7)
    assert not tree.refine(kernel, 8, vectors, 1e-7 * expected)


@pytest.mark.parametrize("n", [1, 2, 30])
def test_few_points(n):
    tree, distances = plant(scatter("square", n), lambda d: d[None])
    found = Kernel(tree, np.array([-1.0]), 0).multiply(np.eye(n), 8)
    assert_allclose(found, np.exp(-distances))


def test_the_budget():
    with pytest.raises(TreeError):
        plant(scatter("square"), lambda d: d[None], budget=10_000)
