import numpy as np
import pytest

from lamb._core.search.loop import search

STEPS = {
    (0,): [1],  # With the seed kept, {0, 1}.
    (1,): [0],
    (0, 1): [0, 1],
    (2,): [3],
    (2, 3): [2, 3, 4],
    (2, 3, 4): [2, 3],
    (4,): [],
    (5,): [6],
    (5, 6): [6, 7],
    (6, 7): [0, 1],
}


def run(seeds, max_iter=100, leaders=None):
    asked = []

    def update(sets):
        asked.extend(tuple(genes) for genes in sets)
        return [np.array(STEPS[tuple(genes)], int) for genes in sets]

    ends, outcomes = search(update, [np.array(seed) for seed in seeds], 8, max_iter, leaders)
    return {tuple(map(tuple, end.sets)): (end.status, end.n_searches) for end in ends}, +outcomes, asked


def test_ends_are_labelled_and_no_set_is_updated_twice():
    ends, outcomes, asked = run([[0], [1], [2], [4], [5], [4, 3, 2]])
    assert ends == {((0, 1),): ("fixed_point", 3), ((2, 3, 4), (2, 3)): ("cycle", 2)}
    assert outcomes == {"fixed_point": 3, "cycle": 2, "empty": 1}
    assert sorted(asked) == sorted(STEPS)


@pytest.mark.parametrize(("max_iter", "outcome"), [(3, "max_iter"), (4, "fixed_point")])
def test_the_cap_counts_each_searchs_own_updates(max_iter, outcome):
    assert run([[5]], max_iter)[1] == {outcome: 1}
    assert run([[5], [0]], max_iter)[1]["fixed_point"] == 1 + (outcome == "fixed_point")


def test_following_a_leader_makes_no_false_fixed_point():
    ends, _, _ = run([[2, 3], [2, 3, 4]], leaders=lambda sets: [0] * len(sets))
    assert ends == {((2, 3, 4), (2, 3)): ("cycle", 2)}
