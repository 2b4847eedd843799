"""Which cores become sets, and with which members, against dense formulas or a known truth."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from internals import Fit
from scipy import stats

import lamb
from lamb._core.arrays import set_matrix
from lamb._core.model.nuisance import remove_sets
from lamb._core.search.refined import constants
from lamb._core.search.refined.axes import gene_weights
from lamb._core.search.refined.background import is_background, refitted_z
from lamb._core.search.refined.echoes import beyond_curves, join_two_echoes
from lamb._core.search.refined.evidence import Hypothesis, core_tests, log_choices
from lamb._core.search.refined.known import Known, activities_of
from lamb._core.search.refined.profiles import marginal, profiles, without_own_terms
from lamb._core.search.refined.selection import accept

#: What one of two summed activities leaves of the sum. It is above a half, since τ takes up some of what genes share.
HALF_NEW = 0.57


def marked(genes, n_genes=500):
    return np.isin(range(n_genes), genes)


def activities(residuals, *cores):
    return activities_of(profiles(residuals, cores), residuals)


def run_core_tests(residuals, cores):
    nothing = residuals.signals(set_matrix([cores[0]], residuals.cells.n_genes))
    return core_tests(residuals, [Hypothesis(genes, np.zeros((len(genes), 1))) for genes in cores], nothing)


@pytest.fixture(scope="module")
def large():
    """A strong and a weak set, in enough cells for a background and echoes."""
    fit = Fit(lamb.datasets.simulate(n_cells=8000, n_genes=500, correlations=[0.85, 0.2], set_size=80, rng=0).X)
    return fit, fit.positions(range(80)), fit.positions(range(80, 160)), fit.positions(range(160, 500))


@pytest.fixture(scope="module")
def mixtures():
    """Groups of 15 genes. The first follow activities a and b, and the next a + b, a + c, a again and −a."""
    rng = np.random.default_rng(0)
    a, b, c = rng.normal(size=(3, 12_000))
    followed = np.column_stack([a, b, (a + b) / 2**0.5, (a + c) / 2**0.5, a, -a])
    latent = rng.normal(size=(12_000, 1200))
    latent[:, :90] = 0.5 * np.repeat(followed, 15, axis=1) + 0.75**0.5 * latent[:, :90]
    fit = Fit(latent > rng.uniform(0.2, 0.8, 1200))
    return fit, [fit.positions(range(first, first + 15)) for first in range(0, 90, 15)]


def test_a_core_picked_from_noise_fails_the_core_test(planted):
    fit = Fit(planted.X)
    residuals, noise = fit.residuals(), fit.positions(range(75, 300))
    u = fit.unit_residuals(residuals)[:, noise]
    psi = u.T @ u - np.diag((u * u).sum(axis=0))
    greedy = [psi.max(axis=0).argmax()]
    while len(greedy) < 8:
        greedy.append(np.where(np.isin(range(len(psi)), greedy), -1, psi[greedy].sum(axis=0)).argmax())
    picked, real_genes = np.sort(noise[greedy]), fit.positions(range(8))
    assert profiles(residuals, [picked])[0].z[picked].mean() > 2.5
    by_chance, real = run_core_tests(residuals, [picked, real_genes])
    assert real.log_chance < np.log(0.05) < by_chance.log_chance
    u = fit.unit_residuals(residuals)[:, real_genes]
    terms = u * (u.sum(axis=1, keepdims=True) - u)
    assert real.robust_z == pytest.approx(np.median(terms.sum(axis=0) / np.linalg.norm(terms, axis=0)), rel=1e-4)


@pytest.mark.parametrize("size", [4, 30])
def test_the_core_test_is_calibrated_for_sets_chosen_blindly(size):
    rng = np.random.default_rng(size)
    rates = {"alpha": rng.lognormal(-1.5, 1.2, 2000), "tau": rng.lognormal(0, 0.5, 600)}
    fit = Fit(lamb.datasets.simulate(n_cells=600, n_genes=2000, correlations=[], rng=rng, **rates).X)
    residuals, n_genes = fit.residuals(), len(fit.genes)
    cores = np.sort([rng.choice(n_genes, size, replace=False) for _ in range(1500)])
    log_chances = [test.log_chance for test in run_core_tests(residuals, list(cores))]
    p = np.exp(log_chances - log_choices(cores, gene_weights(residuals)))
    assert 0.02 < np.mean(p < 0.05) < 0.065
    assert np.mean(p < 0.005) < 0.009


@pytest.mark.parametrize(("size", "share"), [(2, 0.01), (3, 0.01), (4, 1 / 16)])
def test_the_prices_of_all_sets_spend_no_more_than_the_level(size, share):
    weights = np.random.default_rng(0).uniform(0.1, 1, 30)
    spent = np.exp(-log_choices(np.array(list(combinations(range(30), size))), weights)).sum()
    assert 0.8 < spent / share <= 1


def test_own_activity_is_free_of_the_noise_of_the_signals(mixtures):
    fit, groups = mixtures
    a, b, both, half_new, again, opposite = activities(fit.residuals(), *groups)
    known = Known().plus(a).plus(b)
    own = [known.unexplained(activity, 2) for activity in (both, half_new, again, opposite)]
    np.testing.assert_allclose(own, [0, HALF_NEW, 0, 1], atol=0.07)
    assert known.unexplained(both, 1) == pytest.approx(HALF_NEW, abs=0.07)
    assert known.unexplained_by_all(opposite) < constants.OWN_VARIANCE
    signals = [fit.unit_residuals()[:, genes].sum(axis=1) for genes in (groups[0], groups[4])]
    assert 1 - stats.pearsonr(*signals).statistic ** 2 > 0.4


def test_only_new_activities_are_accepted(mixtures):
    fit, (a, b, both, half_new, again, _) = mixtures
    residuals = fit.residuals()
    first, second = activities(residuals, a, b)
    remove_sets(residuals, [a, b])
    cores = profiles(residuals, [both, half_new, again])
    assert all(np.median(core.z[core.genes]) > 8 for core in cores)
    assert [new.position for new in accept(residuals, cores, Known().plus(first).plus(second), 0.05, round_=1)] == [1]


def test_genes_of_two_sets_that_do_not_go_together_are_not_one_core(mixtures):
    fit, (a, b, both, *_) = mixtures
    residuals = fit.residuals()
    first, second = activities(residuals, a[:8], b[:8])
    known = Known().plus(first).plus(second)
    joined, of_both, of_first = profiles(residuals, [np.union1d(a[8:][:6], b[8:][:4]), both, a[8:]])
    (with_one_of_first,) = profiles(residuals, [np.union1d(a[8:][:1], b[8:])])
    pairs = [(core, first) for core in (of_both, joined, of_first, with_one_of_first)]
    with np.errstate(invalid="raise"):
        assert join_two_echoes(residuals, pairs, known).tolist() == [False, True, False, True]
    assert not join_two_echoes(residuals, pairs, Known().plus(first)).any()


def test_what_a_projection_took_can_be_put_back(mixtures):
    fit, groups = mixtures
    residuals = fit.residuals()
    (before,) = profiles(residuals, [groups[3]])
    remove_sets(residuals, groups[:2])
    remove_sets(residuals, groups[2:3])
    (after,) = profiles(residuals, [groups[3]])
    assert after.cohesion < 0.8 * before.cohesion
    np.testing.assert_allclose(marginal([after], residuals)[0].association, before.association, atol=1e-5)


def test_a_gene_of_an_earlier_core_is_judged_like_its_peers_outside_it(mixtures):
    fit, (a, _, both, half_new, again, _) = mixtures
    residuals = fit.residuals()
    remove_sets(residuals, [a[:8]])
    remove_sets(residuals, [both[:8]])
    (tested,) = profiles(residuals, [half_new])
    corrected = without_own_terms([tested], residuals)[0].association
    assert tested.association[a[:8]].mean() < 0.1 * tested.association[again].mean()
    assert corrected[a[:8]].mean() == pytest.approx(corrected[again].mean(), rel=0.35)
    np.testing.assert_array_equal(corrected[again], tested.association[again])


def test_the_background_is_recognised_and_not_selected(large):
    fit, strong, weak, noise = large
    residuals = fit.residuals()
    cores = profiles(residuals, [noise[:150], weak, strong, strong[:30]])
    assert np.median(cores[0].z[noise]) > 5
    assert [is_background(core, residuals.sensitivity, ~marked(strong)) for core in cores[:2]] == [True, False]
    assert [new.position for new in accept(residuals, cores, Known(), 0.05, round_=1)] == [2, 1]


def test_the_refit_centres_noise_genes(large):
    fit, strong, weak, noise = large
    residuals = fit.residuals()
    for tested in profiles(residuals, [strong, weak]):
        z = refitted_z(tested, residuals.sensitivity, marked(noise))[noise]
        assert abs(z.mean()) < 0.15 < abs(tested.z[noise].mean())


def test_curves_explain_a_sets_rare_genes_and_not_another_program(large, mixtures):
    fit, strong, _, _ = large
    residuals = fit.residuals()
    parent, rarest = activities(residuals, strong, strong[-8:])
    assert Known().plus(parent).unexplained(rarest, 1) > 0.25
    assert abs(beyond_curves(residuals, [(rarest, parent)])[0]) < 0.1

    fit, groups = mixtures
    residuals = fit.residuals()
    a, half_new = activities(residuals, groups[0], groups[3])
    only_a = replace(a, reach=marked([*groups[0], *groups[4]], len(fit.genes)))
    assert beyond_curves(residuals, [(half_new, only_a)])[0] == pytest.approx(HALF_NEW, abs=0.07)
