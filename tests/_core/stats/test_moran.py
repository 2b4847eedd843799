from itertools import permutations, product

import numpy as np
import pytest
from scipy import sparse, stats

from lamb._core.stats.moran import Moran
from lamb._core.stats.tissue import nearest, neighbour_graph


def test_moments_are_those_of_all_shuffles():
    rng, moran, each = np.random.default_rng(0), Moran(1), []
    for size in (7, 3, 1):
        weights = rng.random((size, size)) * (rng.random((size, size)) < 0.6) * ~np.eye(size, dtype=bool)
        values = rng.exponential(size=size) + size
        moran.add(sparse.csr_array(weights), values[:, None])
        z = (values - values.mean())[list(permutations(range(size)))]
        each.append(((z @ weights) * z).sum(axis=1))
    q = np.sum(list(product(*each)), axis=1)
    np.testing.assert_allclose(moran.cumulants[:, 0], [q.mean(), q.var(), stats.moment(q, 3)])


@pytest.mark.parametrize("used", [1, 0.1, 0.03])
def test_pvalues_are_uniform_for_skewed_values_in_sections_that_differ(used):
    rng, moran = np.random.default_rng(0), Moran(2000)
    for size, level in (300, 1), (500, 3):
        values = level * rng.gamma(0.5, size=(size, 2000)) * (rng.random((size, 2000)) < used) + level
        moran.add(neighbour_graph(rng.random((size, 2)), 18, 1), values)
    pval = moran.pval()
    assert 0.035 < (pval < 0.05).mean() < 0.065
    assert (pval < 0.001).mean() < 0.004
    if used >= 0.1:  # With a handful of cells, I has few distinct values, and only the tail can be right.
        assert stats.kstest(pval, "uniform").statistic < 0.05


def test_nothing_is_significant_where_all_are_neighbours():
    rng, moran = np.random.default_rng(0), Moran(50)
    moran.add(neighbour_graph(rng.random((12, 2)), 18, 1), rng.exponential(size=(12, 50)))
    np.testing.assert_allclose(moran.index(), -1 / 11)
    assert (moran.pval() == 1).all()


def test_a_repeated_point_is_not_its_own_neighbour():
    distances, found = nearest(np.repeat([[0.0, 0], [5, 5]], 6, axis=0), 3)
    assert not distances.any()
    assert (found != np.arange(12)[:, None]).all()
