import numpy as np
import pytest
from scipy import sparse

from lamb._blocks.bits.packing import block_ranges, pack


def packed(x):
    return pack(x, 0, np.ones(x.shape[0], bool), np.ones(x.shape[1], bool))


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize("n_cells", [1, 63, 64, 65, 2049, 4096])
def test_products_match_dense(n_cells, listed):
    rng = np.random.default_rng(n_cells)
    x = rng.random((n_cells, 37)) < np.geomspace(1, 0.002, 37)
    block = packed(sparse.csr_array(x))
    if listed:
        block = block.with_cell_lists()
        assert 1 < len(block.lists.starts) <= 38
    by_cell, by_gene = rng.normal(size=(n_cells, 35)), rng.normal(size=(37, 5))
    weights = sparse.random_array((4, 37), density=0.3, format="csr", random_state=rng)
    np.testing.assert_array_equal(block.dense(slice(None)), x.T)
    np.testing.assert_array_equal(block.gene_counts(), x.sum(axis=0))
    np.testing.assert_array_equal(block.cell_counts(), x.sum(axis=1))
    np.testing.assert_array_equal(block.gene_sums(x.astype(np.uint16)), x.T.astype(int) @ x)
    np.testing.assert_allclose(block.gene_sums(by_cell), x.T @ by_cell, atol=1e-10)
    np.testing.assert_allclose(block.cell_sums(by_gene), x @ by_gene, atol=1e-10)
    np.testing.assert_array_equal(block.pair_counts(np.arange(3, 37), np.uint16), x.T[3:].astype(int) @ x[:, 3:])
    batch = rng.integers(3, size=n_cells, dtype=np.int32)
    by_batch = np.stack([x[batch == b].T @ by_cell[batch == b] for b in range(3)], axis=1)
    np.testing.assert_allclose(block.attach(batch=batch).batch_sums(by_cell, 3), by_batch, atol=1e-10)
    np.testing.assert_allclose(block.set_sums(weights), weights @ x.T, atol=1e-10)


def test_pair_counts_fill_a_strip_and_do_not_overflow():
    rng = np.random.default_rng(0)
    x = rng.random((1000, 300)) < rng.random(300)
    x[:, ::7] = True
    np.testing.assert_array_equal(packed(x).pair_counts(np.arange(300), np.uint16), x.T.astype(int) @ x[:, :256])


def test_lists_are_small_and_do_not_outlive_their_bits():
    x = np.random.default_rng(0).random((3000, 200)) < np.geomspace(0.5, 0.001, 200)
    block, ones = packed(x).with_cell_lists(), np.ones((3000, 1))
    assert 0.15 < block.lists.cells.nbytes / block.bits.nbytes < 0.21
    np.testing.assert_array_equal(block.take_genes(np.arange(200)[::-1]).gene_sums(ones)[::-1, 0], x.sum(axis=0))


@pytest.mark.parametrize("n_cells", [2, 1001, 4096, 8193, 100_000])
def test_blocks_cover_the_cells_and_fit_16_bit_counts(n_cells):
    ranges = block_ranges(n_cells)
    assert [j for rows in ranges for j in range(rows.start, rows.stop)] == list(range(n_cells))
    assert max(rows.stop - rows.start for rows in ranges) < 2**16
