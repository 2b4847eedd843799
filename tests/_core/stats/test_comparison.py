"""The linear model and the comparison of groups, against scipy and statsmodels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from statsmodels.regression.linear_model import OLS

from lamb._core.stats.comparison import Comparison
from lamb._core.stats.linear_model import Moments, Untestable, mean_difference, partial_correlation
from lamb._core.stats.measures import Measures
from lamb._core.stats.units import Observations


def compared(values, group, sample=None, covariates=None, reference=(1,), **options):
    """Compare group 0 with some groups, by the values alone."""
    covariates = np.empty((len(values), 0)) if covariates is None else covariates
    observations = Observations(Measures.plain(values, np.ones(len(values))), sparse.csr_array(covariates), sample)
    groups = np.arange(group.max() + 1)
    comparison = Comparison(is_tested=groups == 0, is_reference=np.isin(groups, reference), **options)
    (difference,) = comparison.run(observations, group)
    return difference


def assert_same_test(difference, t, pval):
    assert_allclose([difference.evidence.t, difference.evidence.pval], [t, pval])


def with_intercept(*columns):
    return np.column_stack([*columns, np.ones(len(columns[0]))])


def test_moments_are_added_and_subtracted():
    covariates, values = np.random.default_rng(0).normal(3, 1, (2, 50, 4))
    whole = Moments.of(sparse.csr_array(covariates), values)
    first, second = (Moments.of(covariates[part], values[part]) for part in (slice(12), slice(12, 50)))
    assert_allclose(whole.zy, 49 * np.cov(covariates.T, values.T)[:4, 4:])
    for actual, expected in ((first + second, whole), (whole - first, second)):
        for field, value in vars(expected).items():
            assert_allclose(getattr(actual, field), value)


@pytest.mark.parametrize("by_sample", [False, True])
@pytest.mark.parametrize("reference", [(2, 3), (0, 1, 2, 3)])
def test_pooled_groups_give_welchs_test(by_sample, reference):
    rng = np.random.default_rng(0)
    group = rng.integers(0, 4, 300)
    values = rng.normal(5, 1 + group[:, None], (300, 3))
    sample = 3 * (group > 0) + rng.integers(0, 3, 300) if by_sample else None
    frame = pd.DataFrame(values, sample)
    units = [frame[side].groupby(level=0).mean() for side in (group == 0, np.isin(group, reference) & (group > 0))]
    difference = compared(values, group, sample, reference=reference)
    assert difference.test == "Welch"
    assert_same_test(difference, *stats.ttest_ind(*units, equal_var=False))


def test_shared_samples_give_the_paired_test_and_the_others_are_left_out():
    values = np.random.default_rng(0).normal(size=(10, 4))
    sample = np.array([0, 1, 2, 0, 1, 2, 3, 4, 5, 6])
    difference = compared(values, (np.arange(10) >= 3).astype(int), sample)
    assert (difference.test, difference.n, difference.n_reference) == ("paired", 3, 3)
    assert_same_test(difference, *stats.ttest_rel(values[:3], values[3:6]))


def test_pairs_with_covariates_give_the_model_with_a_level_for_each_sample():
    rng = np.random.default_rng(0)
    group, sample = np.divmod(np.arange(16), 8)
    changing = rng.normal(size=(16, 2)) + group[:, None]
    values = rng.normal(size=(16, 1)) + changing[:, :1]
    covariates = np.column_stack([changing, rng.normal(size=8)[sample]])
    fit = OLS(values, np.column_stack([group == 0, changing, np.eye(8)[sample]])).fit()
    assert_same_test(compared(values, group, sample, covariates), fit.tvalues[:1], fit.pvalues[:1])


def test_a_covariate_that_names_the_pairs_gives_the_paired_test():
    values = np.random.default_rng(0).normal(size=(12, 4))
    group, patient = np.divmod(np.arange(12), 6)
    difference = compared(values, group, np.arange(12), np.eye(6)[patient])
    assert_same_test(difference, *stats.ttest_rel(values[:6], values[6:]))


def test_unequal_variances_with_covariates_give_a_sandwich_estimate():
    rng = np.random.default_rng(0)
    is_first = np.arange(60) < 15
    batch = np.eye(3)[rng.integers(3, size=60)]
    age = rng.normal(size=60) + is_first
    values = rng.normal(0, 1 + 2 * is_first) + age
    design = with_intercept(is_first, age, batch[:, 1:])
    fit = OLS(values, design).fit()
    leverage = fit.get_influence().hat_matrix_diag
    variance = {
        side: (fit.resid**2)[is_first == side].sum() / (1 - leverage)[is_first == side].sum() for side in (0, 1)
    }
    error = np.sqrt(np.linalg.pinv(design)[0] ** 2 @ np.where(is_first, variance[1], variance[0]))

    # An indicator for every batch, and a repeated column, are collinear.
    covariates = np.column_stack([age, batch, age])
    estimate = mean_difference(*(Moments.of(covariates[side], values[side, None]) for side in (is_first, ~is_first)))
    assert_allclose([estimate.value[0], estimate.t[0]], [fit.params[0], fit.params[0] / error])


def test_a_small_group_without_variance_gets_the_error_of_least_squares():
    rng = np.random.default_rng(0)
    group = (np.arange(1000) >= 20).astype(int)
    calls = (rng.random((1000, 1)) < 0.05) * group[:, None].astype(float)
    assert compared(calls, group).evidence.pval < 1e-9
    guarded = compared(calls, group, pooled_from_ratio=1).evidence
    assert_allclose(guarded.t, OLS(calls, with_intercept(group == 0)).fit().tvalues[0])
    assert guarded.pval > 0.2


def test_partial_correlations_give_the_t_of_least_squares():
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(25, 3)) + rng.normal(size=(25, 1))
    values = rng.normal(size=(25, 4)) + covariates[:, 1:2]
    estimate = partial_correlation(Moments.of(np.column_stack([covariates, covariates[:, 2]]), values))
    fits = [OLS(column, with_intercept(covariates)).fit() for column in values.T]
    assert_allclose(estimate.t, [fit.tvalues[0] for fit in fits])
    assert estimate.freedom == fits[0].df_resid
    with pytest.raises(Untestable, match="confounded"):
        partial_correlation(Moments.of(np.column_stack([covariates, covariates[:, 0] - covariates[:, 1]]), values))


@pytest.mark.parametrize("by_sample", [False, True])
@pytest.mark.parametrize("reference", [(1,), (0, 1, 2)])
def test_constant_values_are_no_evidence(by_sample, reference):
    rng = np.random.default_rng(0)
    values = np.tile(np.float32([0, 1, 0.3]), (300, 1))
    sample = rng.integers(7, size=300) if by_sample else None
    evidence = compared(values, rng.integers(3, size=300), sample, rng.normal(size=(300, 1)), reference).evidence
    assert_allclose([evidence.effect, evidence.t, evidence.pval - 1], 0, atol=1e-9)


def test_a_group_depends_on_no_group_outside_its_reference():
    rng = np.random.default_rng(0)
    group = np.repeat([0, 1, 2], 50)
    covariates = rng.normal(size=(150, 1)) + group[:, None]
    values = rng.normal(size=(150, 2)) + 9 * covariates * (group == 2)[:, None]
    alone = compared(values[:100], group[:100], covariates=covariates[:100]).evidence
    assert_same_test(compared(values, group, covariates=covariates), alone.t, alone.pval)
