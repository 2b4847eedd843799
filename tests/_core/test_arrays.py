import numpy as np
import pytest
from scipy import sparse

from lamb._core.arrays import group_sums, ratio_or_zero, weighted_quantile


@pytest.mark.parametrize("shape", [(30,), (30, 4), (30, 2, 3), (30, 0), (0, 4)])
@pytest.mark.parametrize("weighted", [False, True])
def test_sums_by_group_match_a_loop(shape, weighted):
    rng = np.random.default_rng(0)
    values = rng.random(shape, np.float32)
    groups = rng.choice([0, 1, 3], shape[0])
    weights = rng.random(shape[0]) if weighted else np.ones(shape[0])
    expected = np.zeros((5, *shape[1:]))
    for row, group, weight in zip(values, groups, weights, strict=True):
        expected[group] += weight * row.astype(float)
    given = weights if weighted else None
    np.testing.assert_allclose(group_sums(values, groups, 5, given), expected)
    if len(shape) == 2:
        np.testing.assert_allclose(group_sums(sparse.csr_array(values), groups, 5, given), expected)


@pytest.mark.parametrize("fraction", [0.1, 0.5, 0.875])
def test_whole_weights_act_as_repeats(fraction):
    rng = np.random.default_rng(0)
    values = rng.random(40)
    weights = rng.integers(0, 5, 40)
    ordered = np.sort(np.repeat(values, weights))
    assert weighted_quantile(values, weights, fraction) == ordered[int(np.ceil(fraction * len(ordered))) - 1]


def test_a_ratio_is_zero_without_a_denominator():
    np.testing.assert_array_equal(ratio_or_zero(np.array([1, 2]), np.array([[0], [4]])), [[0, 0], [0.25, 0.5]])
