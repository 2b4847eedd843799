import numpy as np
import pytest
from internals import cells_of

from lamb._core.model.detection_sampling import choose_by_detections
from lamb._core.model.sampling import draw_sample, sampling_chances


def test_each_batch_gets_its_share_or_its_minimum():
    sizes = np.array([9000, 900, 100])
    batch = np.repeat(np.arange(3), sizes)
    assert np.bincount(batch, sampling_chances(batch, 1000, 200, 10_000)) == pytest.approx([900, 200, 100])
    assert np.bincount(batch, sampling_chances(batch, 1000, 200, 150)) == pytest.approx([900, 90, 50])


def test_cells_are_drawn_at_their_chance_whatever_the_order():
    rng = np.random.default_rng(0)
    counts = rng.poisson(2, (4000, 30))
    counts[:100] = 0
    labels = rng.integers(0, 1000, 30).astype(np.uint64)
    chances = np.repeat([0.5, 0, 0.2, 1], [100, 900, 2500, 500])
    sample = draw_sample(cells_of(counts), chances, labels)
    assert np.histogram(sample.rows, [0, 1000, 3500, 4000])[0] == pytest.approx([0, 500, 500], abs=4 * 20)
    assert sample.rows.min() >= 1000
    np.testing.assert_array_equal(sample.counts.toarray(), counts[sample.rows])
    np.testing.assert_array_equal(sample.totals.counts, counts[sample.rows].sum(axis=0))
    np.testing.assert_array_equal(sample.totals.detected, (counts[sample.rows] > 0).sum(axis=0))

    rows = rng.permutation(4000)
    genes = rng.permutation(30)
    again = draw_sample(cells_of(counts[rows][:, genes]), chances[rows], labels[genes])
    np.testing.assert_array_equal(np.sort(rows[again.rows]), sample.rows)
    np.testing.assert_array_equal(again.totals.hashes, sample.totals.hashes[genes])


def test_cells_are_chosen_by_their_detections_whatever_their_order_and_depth():
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.outer(np.linspace(0.5, 2, 4000), rng.uniform(0.05, 1, 200)))
    counts[:100] = 0

    def choose(counts):
        return choose_by_detections(cells_of(counts), 1000, (counts > 0).sum(axis=0))

    chosen = choose(counts)
    assert not chosen[:100].any()
    assert chosen[100:].reshape(4, -1).sum(axis=1) == pytest.approx([250] * 4, abs=4 * 14)
    rows = rng.permutation(4000)
    np.testing.assert_array_equal(choose(counts[rows][:, rng.permutation(200)]), chosen[rows])
