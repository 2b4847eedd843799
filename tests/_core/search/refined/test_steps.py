"""The test, the update and the walks of the default method, against dense formulas or a known truth."""

from dataclasses import replace

import numpy as np
import pytest
from internals import Fit
from scenarios import overdispersed
from scipy import stats

import lamb
from lamb._core.model.nuisance import remove_sets
from lamb._core.model.residuals import Residuals
from lamb._core.model.tails import normal_score
from lamb._core.search.refined.associations import Associations
from lamb._core.search.refined.cores import settle
from lamb._core.search.refined.pairs import Pairs, strong_pairs
from lamb._core.search.refined.pool import Pool, pool_genes
from lamb._core.search.refined.profiles import Profile, profiles
from lamb._core.search.refined.seeds import axis_seeds, pair_seeds, principal_axes
from lamb._core.search.refined.update import Update
from lamb._core.search.refined.walks import Walk
from lamb._core.stats.multiple_testing import MultipleTest

BY = MultipleTest("by", 0.05)
UPDATE = Update(BY, 0.75, 4, 10)


@pytest.mark.parametrize("n_batches", [1, 3])
def test_sums_and_cumulants_match_the_dense_formulas(n_batches):
    adata = lamb.datasets.simulate(n_cells=1200, n_genes=200, correlations=[0.6, 0.4], set_size=20, rng=0)
    fit = Fit(adata.X, np.arange(1200) % n_batches)
    residuals, genes = fit.residuals(), fit.positions(range(20, 40))
    remove_sets(residuals, [fit.positions(range(20))])
    u, theta = fit.unit_residuals(residuals), fit.theta
    (tested,) = profiles(residuals, [genes])

    psi = u.T @ u[:, genes]
    psi[genes, range(len(genes))] = np.nan
    np.testing.assert_allclose(tested.association, np.nanmean(psi, axis=1), atol=1e-5)
    outside = np.setdiff1d(range(u.shape[1]), genes)
    score = u[:, genes].mean(axis=1)
    scale = np.sqrt(residuals.columns.misfit) / np.linalg.norm(fit.x - theta, axis=0)
    variance = score**2 @ (theta * (1 - theta)) * scale**2
    third = score**3 @ (theta * (1 - theta) * (1 - 2 * theta)) * scale**3
    np.testing.assert_allclose(tested.variance[outside], variance[outside], rtol=1e-3)
    np.testing.assert_allclose((tested.third / variance**1.5)[outside], (third / variance**1.5)[outside], atol=1e-3)
    np.testing.assert_allclose(residuals.cubes, (fit.unit_residuals() ** 3).sum(axis=0), atol=1e-5)


@pytest.mark.parametrize(("n", "p"), [(14, 0.001), (14, 0.02), (100, 0.01), (1000, 0.1), (500, 0.4)])
def test_the_tail_lies_around_the_exact_binomial_one(n, p):
    spread = np.sqrt(n * p * (1 - p))
    hits = np.arange(n + 1)
    exact = stats.binom.sf(hits - 1, n, p)
    for k in hits[(exact < 0.02) & (exact > 1e-6)]:
        ours = stats.norm.sf(normal_score((k - n * p) / spread, (1 - 2 * p) / spread))
        # The sum moves in whole steps, so too heavy a tail is one that errs by more than a detection.
        assert exact[k] / 1.5 < ours < 1.5 * exact[k - 1]


@pytest.mark.parametrize("rate", [0.02, 0.1, 0.4])
def test_the_tail_is_close_to_the_exact_one_for_unequal_weights(rate):
    weights = np.ceil(np.random.default_rng(0).exponential(10, 1000)).astype(int)
    chances = np.ones(1)
    for weight in weights:
        chances = np.pad(chances, (0, weight)) * (1 - rate) + np.pad(chances, (weight, 0)) * rate
    exact = np.cumsum(chances[::-1])[::-1]
    spread = np.sqrt((weights**2).sum() * rate * (1 - rate))
    skew = (weights**3).sum() * rate * (1 - rate) * (1 - 2 * rate) / spread**3
    for p in (1e-2, 1e-4, 1e-6):
        total = np.argmax(exact < p)
        ours = stats.norm.sf(normal_score((total - rate * weights.sum()) / spread, skew))
        assert 0.9 < ours / exact[total] < 1.6


def test_the_tail_is_normal_without_skew():
    assert normal_score(4.0, 0.0) == pytest.approx(4, abs=0.005)


def test_noise_genes_are_calibrated_against_a_rare_cell_type():
    rng = np.random.default_rng(0)
    x = rng.random((1000, 20_000), np.float32) < rng.uniform(0.012, 0.05, 20_000)
    x[:12, :15] = rng.random((12, 15)) < 0.9
    fit = Fit(x)
    (tested,) = profiles(fit.residuals(), [fit.positions(range(15))])
    p = stats.norm.sf(tested.z[fit.genes >= 15])
    assert 0.002 < np.mean(p < 0.01) < 0.02
    assert np.mean(p < 0.001) < 0.002


def test_depth_terms_remove_what_overdispersion_adds():
    fit = Fit(overdispersed(np.random.default_rng(0), 10_000, 400).X)
    worst = np.argsort(fit.unit_residuals().T @ fit.tau)[:20]
    (before,) = profiles(Residuals(fit.cells, fit.alpha), [worst])
    (after,) = profiles(fit.residuals(), [worst])
    assert np.median(before.z[worst]) > 4 > 2 > np.median(after.z[worst])


def handmade(association, genes):
    return Profile(np.array(genes), np.array(association), np.full(len(association), 1e-4), np.zeros(len(association)))


def test_tightness():
    tested = handmade([0.4] * 10 + [0.31, 0.29, 0.01], range(10))
    assert list(UPDATE(tested)) == list(range(11))
    assert list(replace(UPDATE, tightness=0.0)(tested)) == list(range(12))
    steep = handmade([0.9, 0.9, 0.5, 0.4, 0.3, 0.28, 0.26, 0.01], [0, 1])
    assert list(UPDATE(steep)) == list(range(6))


@pytest.mark.parametrize("correction", ["by", "bh", "bonferroni"])
@pytest.mark.parametrize("fdr", [0.05, 0.9])
def test_the_update_follows_its_rule(correction, fdr):
    rng, update = np.random.default_rng(0), Update(MultipleTest(correction, fdr), 0.75, 4, 10)
    for _ in range(100):
        association = rng.normal(0, 0.01, 200) + rng.exponential(rng.uniform(0, 0.04), 200) * (rng.random(200) < 0.3)
        profile = Profile(np.argsort(-association)[:8], association, rng.uniform(0.5, 2, 200) / 1e4, np.full(200, 2e-7))
        passed = np.flatnonzero(update.test.adjusted(profile.z) <= fdr)
        best = np.sort(np.append(np.zeros(10), association[passed]))
        bar = min(0.75 * profile.cohesion, max(best[-10], 0.3 * best[-1]))
        assert list(update(profile)) == list(passed[association[passed] >= bar])


@pytest.mark.parametrize("n_batches", [1, 3, 150])
def test_the_pool_holds_the_dense_associations(n_batches):
    adata = lamb.datasets.simulate(n_cells=1200, n_genes=600, correlations=[0.6, 0.4], set_size=20, rng=0)
    fit = Fit(adata.X, np.arange(1200) % n_batches)
    residuals = fit.residuals()
    associations = Associations(residuals)
    remove_sets(residuals, [fit.positions(range(20))])
    genes = np.arange(1, len(fit.genes), 2)
    pool, u = Pool(residuals, associations, genes), fit.unit_residuals(residuals)[:, genes]
    psi = u.T @ u - np.diag((u * u).sum(axis=0))
    pairs = np.column_stack(np.triu_indices(len(genes), 1))
    np.testing.assert_allclose(pool.cohesions(pairs), psi[pairs[:, 0], pairs[:, 1]], atol=5e-4)
    (planted,) = pool.positions([fit.positions(range(20, 40))])
    assert pool.shared_variance(planted) == pytest.approx(psi[np.ix_(planted, planted)].sum() / len(planted), abs=1e-3)
    assert set(pool.updated(UPDATE, [planted[:5]])[0]) <= set(planted)


def test_a_full_pool_takes_seeds_before_their_partners():
    pairs = Pairs(np.array([0, 1, 4, 5]), np.array([1, 2, 5, 6]), np.array([0.8, 0.4, 0.2, 0.19]), 8, 0)
    seeds = [np.array([0, 1]), np.array([4, 5])]
    for most, expected in {2: [0, 1], 5: [0, 1, 4, 5, 6], 99: [0, 1, 2, 4, 5, 6]}.items():
        assert list(pool_genes(seeds, pairs, most)) == expected


def test_settling_completes_a_set_and_drops_noise(planted):
    fit = Fit(planted.X)
    residuals, true = fit.residuals(), fit.positions(range(25))
    walks = [Walk(true[:5], 1.0, UPDATE, 3), Walk(fit.positions(range(200, 205)), 1.0, UPDATE, 2)]
    (core,), outcomes = settle(residuals, Associations(residuals), walks, 0.1, 100)
    assert set(core.profile.genes) <= set(true) and len(core.profile.genes) > 15
    assert list(UPDATE(core.profile)) == list(core.profile.genes)
    assert outcomes == {"fixed_point": 3, "empty": 2}


def test_a_set_shrinks_on_the_pool_as_it_does_with_the_exact_test(planted):
    fit = Fit(planted.X)
    residuals, start = fit.residuals(), fit.positions([*range(25), *range(200, 230)])
    genes, steps = start, 0
    while len(kept := np.intersect1d(genes, profiles(residuals, [genes], UPDATE)[0])) < len(genes):
        genes, steps = kept, steps + 1
    assert steps > 1
    assert list(start[Pool(residuals, Associations(residuals), start).shrunk(UPDATE, np.arange(55))]) == list(genes)


def test_pairs_are_the_strongest_and_follow_the_projection(planted):
    fit = Fit(planted.X)
    residuals = fit.residuals()
    pairs = strong_pairs(residuals, Associations(residuals))
    u = fit.unit_residuals(residuals)
    psi = np.triu(u.T @ u, 1)
    np.testing.assert_allclose(pairs.association, psi[pairs.first, pairs.second], atol=5e-4)
    assert set(zip(*np.nonzero(psi > 0.35), strict=True)) <= set(zip(pairs.first, pairs.second, strict=True))
    first_set = fit.positions(range(25))
    remove_sets(residuals, [first_set])
    assert np.isin(pairs.given(residuals).first, first_set).sum() < np.isin(pairs.first, first_set).sum() / 20


def test_a_stronger_seed_covers_its_neighbours():
    pairs = Pairs(np.array([0, 1, 2, 4, 0]), np.array([1, 2, 3, 5, 4]), np.array([0.8, 0.6, 0.5, 0.2, 0.1]), 6, 0)
    assert [list(seed) for seed in pair_seeds(pairs)] == [[0, 1], [4, 5]]


def test_axes_separate_equally_strong_sets():
    fit = Fit(lamb.datasets.simulate(n_genes=1000, correlations=[0.3] * 3, set_size=100, rng=0).X)
    seeds = [fit.genes[seed] // 100 for seed in axis_seeds(principal_axes(fit.residuals()))]
    assert all(max(np.mean(seed == s) for seed in seeds) > 0.9 for s in range(3))
