import numpy as np
import pytest
from scipy.stats import hypergeom

from lamb._core.stats.enrichment import Overlaps, log_tail, overlaps, rate_strata


def drawn(rng, n_sets, among, size=60):
    return [rng.choice(among, size, replace=False) for _ in range(n_sets)]


def test_the_tail_is_scipys_also_where_it_underflows():
    shared, among, a, b = np.array([[3, 100, 10, 10], [900, 20000, 1000, 1000], [5, 12, 5, 7], [40, 500, 100, 190]]).T
    np.testing.assert_allclose(log_tail(shared, among, a, b), hypergeom.logsf(shared - 1, among, a, b), rtol=1e-9)


def test_overlaps_are_those_of_a_test_of_every_pair():
    rng = np.random.default_rng(0)
    first, second = drawn(rng, 270, 100, 20), drawn(rng, 3, 50, 30)
    shared = np.array([[len(np.intersect1d(x, y)) for y in second] for x in first])
    pval = hypergeom.sf(np.arange(21) - 1, 1000, 20, 30)[shared] * shared.size
    found = overlaps(first, second, np.zeros(1000), 0.05)
    assert 0 < len(found.first) == (pval <= 0.05).sum() < pval.size
    np.testing.assert_allclose(found.pval_adj, np.sort(pval[found.first, found.second]))
    np.testing.assert_allclose(found.jaccard, (shared / (50 - shared))[found.first, found.second])


def test_two_sets_that_each_lost_their_best_partner_stay_single():
    first, second, jaccard = np.array([0, 1, 0, 1, 2, 2]), np.array([0, 0, 1, 1, 0, 2]), np.arange(6, 0, -1) / 10
    assert Overlaps(first, second, np.ones(6), jaccard, np.zeros(6)).one_to_one().tolist() == [0, 5]


@pytest.mark.parametrize("among", [200, 1000, 5000])
def test_random_lists_of_well_detected_genes_do_not_overlap(among):
    rng, strata = np.random.default_rng(0), rate_strata(-np.arange(5000.0))
    runs = [overlaps(drawn(rng, 10, among), drawn(rng, 20, among), strata, 0.05) for _ in range(40)]
    assert np.mean([len(found.first) > 0 for found in runs]) <= 0.1
