from checks import refused, untouched

import lamb


def test_a_strong_set_returns_and_a_borderline_one_does_not():
    adata = lamb.datasets.simulate(n_cells=300, n_genes=500, correlations=[0.7, 0.22], set_size=30, rng=0)
    lamb.tl.coherent_sets(adata, max_rounds=1)
    strong, borderline = lamb.tl.set_stability(adata, rng=0)["stability"]
    assert strong == 1
    assert borderline < 0.7
    by_set = lamb.get.members(adata).groupby("set")["stability"].mean()
    assert by_set["set_0"] > 0.9 > 0.7 > by_set["set_1"]


def test_the_seed_decides_and_a_views_parent_is_left_alone(searched_once):
    with untouched(searched_once):
        first, second, other = (
            lamb.tl.set_stability(searched_once[:], n_resamples=2, fraction=0.3, rng=rng) for rng in (0, 0, 1)
        )
    assert first.equals(second)
    assert not first.equals(other)


def test_refusals(searched):
    with refused(searched, ValueError, "`fraction`"):
        lamb.tl.set_stability(searched, fraction=1)
    subset = searched[:, 10:].copy()
    with refused(subset, ValueError, "no longer in the data"):
        lamb.tl.set_stability(subset)
