import numpy as np
import pytest
from scipy.spatial.distance import cdist

from lamb._core.search.overlap import effective_number, jaccard, leaders, representatives


def test_jaccard_matches_scipy():
    held = np.random.default_rng(0).random((6, 40)) < 0.4
    sets = [np.flatnonzero(row) for row in held]
    np.testing.assert_allclose(jaccard(sets[:2], sets), 1 - cdist(held[:2], held, "jaccard"))


def test_effective_number():
    a, b = np.arange(4), np.arange(4, 10)
    assert effective_number([]) == 0
    assert effective_number([a, a, a, b]) == pytest.approx(2)
    assert effective_number([a, np.arange(2, 6)]) == pytest.approx(1.5)


def test_the_most_central_set_represents_its_cluster():
    sets = [np.arange(0, 21), np.arange(0, 20), np.arange(1, 20), np.arange(30, 40), np.arange(50, 60)]
    assert 3 < effective_number(sets) < 4
    assert list(representatives(sets))[3:] == [3, 4]
    assert list(representatives(sets))[:3] == [1, 1, 2]


def test_leaders():
    assert leaders([np.arange(10), np.arange(20, 30), np.arange(1, 11), np.arange(5, 15)], 0.6) == [0, 1, 0, 3]


def test_leaders_follow_their_definition():
    rng = np.random.default_rng(0)
    sets = [rng.choice(12, rng.integers(2, 9), replace=False) for _ in range(80)]
    close, expected = jaccard(sets, sets) >= 0.6, []
    for i in range(len(sets)):
        expected.append(next(j for j in range(i + 1) if close[i, j] and (j == i or expected[j] == j)))
    assert leaders(sets, 0.6) == expected
