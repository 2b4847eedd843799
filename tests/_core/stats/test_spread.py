import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lamb._core.stats import spread as module
from lamb._core.stats.spread import group_means, spread


def test_means_are_those_of_pandas_in_any_slices(monkeypatch):
    rng = np.random.default_rng(0)
    values = rng.random((500, 4), np.float32)
    groups = rng.integers(-1, 5, 500)
    rows = np.flatnonzero(rng.random(500) < 0.8)
    values[groups == 2, 0] *= 9
    expected = pd.DataFrame(values[rows]).groupby(groups[rows]).mean().reindex(range(6))
    whole = spread(values, rows, groups, 6)
    monkeypatch.setattr(module, "_VALUES_PER_SLICE", 30)
    assert_allclose(group_means(values, rows, groups, 6), expected, rtol=1e-5)
    assert (spread(values, rows, groups, 6).is_used == whole.is_used).all()


@pytest.mark.parametrize("sizes", [[1000, 1000], [1980, 20], [1200, 500, 200, 80, 14, 5, 1], [10] * 200])
@pytest.mark.parametrize("fraction_on", [0.001, 0.01, 0.1, 0.5, 0.99])
def test_a_set_is_hardly_ever_given_to_only_some_of_random_groups(sizes, fraction_on):
    rng = np.random.default_rng(0)
    values = rng.lognormal(0, 0.7, (2000, 400)) * np.where(rng.random((2000, 400)) < fraction_on, 1, 0.005)
    groups = np.repeat(np.arange(len(sizes)), sizes)
    is_used = spread(values, np.arange(2000), groups, len(sizes)).is_used[np.array(sizes) >= 10]
    assert np.mean(is_used.any(axis=0) & ~is_used.all(axis=0)) <= 0.01


@pytest.mark.parametrize("users", [[0], [4], [1, 3], [0, 1, 2, 3], [0, 1, 2, 3, 4]])
def test_the_groups_that_use_a_set_are_found_whether_large_or_small(users):
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(5), [2000, 400, 100, 40, 30])
    values = rng.gamma(8, size=(len(groups), 20)) * np.where(np.isin(groups, users), 1, 0.02)[:, None]
    is_used = spread(values, np.arange(len(groups)), groups, 6).is_used
    assert (np.isin(np.arange(6), users) == is_used.T).all()


def test_one_odd_cell_in_a_tiny_group_does_not_take_a_marker_from_its_group():
    groups = np.repeat([0, 1, 2], [300, 700, 1])
    values = np.where(groups == 0, 0.2, 0.001)[:, None] * np.random.default_rng(0).gamma(4, 0.25, (1001, 1))
    values[-1] = 0.7
    assert spread(values, np.arange(1001), groups, 3).is_used.ravel().tolist() == [True, False, False]


def test_the_floor_of_a_rare_program_does_not_put_it_in_all_groups():
    groups = np.arange(3000) % 3
    values = np.random.default_rng(0).gamma(4, 0.00005, (3000, 2))
    values[[0, 3, 6], 0] = 0.02
    values[:150, 1] = 0.02
    assert spread(values, np.arange(3000), groups, 3).is_used.sum(axis=0).tolist() == [0, 3]
