import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lamb._core.stats.calls import GRADIENT, NO_SIGNAL, TWO_STATES, Cuts, learn_cuts, otsu_split, top_sets


def cuts_of(*columns, supported=1.0):
    return learn_cuts(np.column_stack(columns).astype(np.float32), np.full(len(columns), supported))


def two_states(rng, is_on):
    return np.where(is_on, rng.gamma(25, 0.004, len(is_on)), rng.exponential(0.002, len(is_on)))


@pytest.mark.parametrize("seed", range(5))
def test_otsu_split_leaves_the_least_variance_within(seed):
    values = np.sort(np.random.default_rng(seed).gamma(0.5, 1, 60))
    within = [k * values[:k].var() + (60 - k) * values[k:].var() for k in range(1, 60)]
    assert (values < otsu_split(values)).sum() == np.argmin(within) + 1


@pytest.mark.parametrize("fraction", [0.005, 0.1, 0.5, 0.95])
def test_two_states_are_cut_in_their_gap(fraction):
    rng = np.random.default_rng(0)
    is_on = rng.random(4000) < fraction
    usage = two_states(rng, is_on)
    found = cuts_of(usage)
    assert found.states[0] == TWO_STATES
    assert_array_equal(usage > found.cut[0], is_on)


@pytest.mark.parametrize("n_cells", [50, 500, 20_000])
def test_values_with_one_mode_hardly_ever_have_two_states(n_cells):
    rng = np.random.default_rng(0)
    shape = (n_cells, 25)
    draws = [rng.random(shape), rng.exponential(1, shape), rng.lognormal(0, 1, shape), rng.normal(1, 1, shape).clip(0)]
    assert (cuts_of(*np.hstack(draws).T / 1000).states == TWO_STATES).mean() <= 0.03


def test_a_graded_program_is_cut_where_the_other_sets_change():
    rng = np.random.default_rng(0)
    is_of_type = rng.random(3000) < 0.3
    graded = np.where(is_of_type, 0.01 + rng.exponential(0.02, 3000), rng.uniform(0, 0.01, 3000))
    found = cuts_of(graded, two_states(rng, ~is_of_type))
    assert found.states[0] == GRADIENT
    assert ((graded > found.cut[0]) == is_of_type).mean() > 0.98
    assert cuts_of(graded, two_states(rng, rng.permutation(is_of_type))).cut[0] > 2 * found.cut[0]


def test_no_more_cells_are_on_than_the_detections_support():
    rng = np.random.default_rng(0)
    # The second has a valley, as a short list has between the cells that detect one of its genes and the others.
    for usage in (rng.exponential(0.01, 2000), two_states(rng, rng.random(2000) < 0.4)):
        found = cuts_of(usage, supported=0.02)
        assert found.states[0] == GRADIENT
        assert (usage > found.cut[0]).mean() == pytest.approx(0.02, abs=0.001)
        assert cuts_of(usage, supported=0).states[0] == NO_SIGNAL


def test_a_split_that_other_sets_predict_is_not_raised_to_the_support():
    rng = np.random.default_rng(0)
    state = rng.normal(0, 1, 3000)
    usage, other = (np.exp(0.3 * state + rng.normal(0, 0.1, 3000)) / 100 for _ in range(2))
    assert cuts_of(usage, other, supported=0.05).cut[0] == pytest.approx(otsu_split(np.sort(usage)), rel=1e-3)
    assert (usage > cuts_of(usage, other, supported=0.005).cut[0]).mean() < 0.006
    assert (usage > cuts_of(usage, rng.permutation(other), supported=0.02).cut[0]).mean() < 0.021


def test_the_cut_in_a_flat_valley_hardly_changes_between_draws():
    rng = np.random.default_rng(0)

    def draw():
        return np.concatenate([two_states(rng, np.arange(3000) < 600), 0.1 * rng.random(60) ** 2])

    cuts = [cuts_of(draw()).cut[0] for _ in range(20)]
    assert np.std(cuts) < 0.15 * np.mean(cuts)


def test_order_and_missing_values_do_not_matter():
    rng = np.random.default_rng(0)
    usage = np.column_stack([two_states(rng, rng.random(12_000) < 0.2), rng.exponential(0.01, 12_000)])
    padded = np.pad(rng.permutation(usage), ((7, 0), (0, 1)), constant_values=np.nan)
    found = cuts_of(*padded.T)
    assert_allclose(found.cut, [*cuts_of(*usage.T).cut, np.nan])
    assert list(found.states) == [TWO_STATES, GRADIENT, NO_SIGNAL]


def test_the_top_set_is_on_and_a_gradient_comes_last():
    states = np.array([TWO_STATES, TWO_STATES, GRADIENT, NO_SIGNAL])
    cuts = Cuts(np.array([0.1, 0.01, 0.1, np.nan]), states, np.zeros(4), np.array([0.1, 0.002, 0.001, 0]))
    usage = np.array([[0.3, 0.02, 0, 0], [0.3, 0.009, 0.5, 0], [0, 0, 0.5, 0], [0, 0, 0, 0.9], [np.nan] * 4])
    assert list(top_sets(usage, cuts)) == [1, 0, 2, -1, -1]
