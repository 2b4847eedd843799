import numpy as np
import pytest
from scipy import sparse, stats

from lamb._blocks.bits.block import Block
from lamb._blocks.run.thread_cells import ThreadCells
from lamb._core.search.levels import constants
from lamb._core.search.levels.count_model import CountModel, fit_counts
from lamb._core.search.levels.cuts import cut_genes
from lamb._core.search.levels.grades import grade


def draw(rng, size, mean, dispersion):
    return rng.poisson(rng.gamma(1 / dispersion, np.outer(size, mean) * dispersion))


def cut(counts, batch=None):
    cells, genes = np.ones(len(counts), bool), np.ones(counts.shape[1], bool)
    batch = np.zeros(len(counts), int) if batch is None else batch
    found = cut_genes(ThreadCells(counts, 0, cells, genes, 1), batch, eligible=genes, in_size=genes, min_cells=10)
    return found, found.cells.gather(lambda block: Block.dense(block, slice(None)).T).astype(bool)


def test_the_count_model_recovers_its_parameters_despite_a_loud_marker():
    rng = np.random.default_rng(0)
    size, mean, dispersion = rng.lognormal(-0.125, 0.5, 5000), rng.uniform(3, 30, 30), rng.uniform(0.1, 0.6, 30)
    counts = np.column_stack([draw(rng, size, mean, dispersion), rng.poisson(5000 * size * (rng.random(5000) < 0.05))])
    counts = sparse.csr_array(counts.astype(np.float32))
    model = fit_counts(counts, np.zeros(5000, int), 1, np.ones(31, bool))
    np.testing.assert_allclose(model.mean[0, :30], mean, rtol=0.05)
    np.testing.assert_allclose(model.dispersion[:30], dispersion, rtol=0.2)
    assert np.corrcoef(model.sizes(counts), size)[0, 1] > 0.96 > 0.5 > np.corrcoef(counts.sum(axis=1), size)[0, 1]


@pytest.mark.parametrize(("mean", "dispersion"), [(3, 0.05), (10, 0.5), (500, 0.2)])
def test_a_grade_is_the_rate_at_which_so_high_a_count_is_expected(mean, dispersion):
    shape = 1 / dispersion
    law = stats.nbinom(shape, shape / (shape + mean))
    counts, ones = law.ppf([0.6, 0.8, 0.9, 0.97]), np.ones(4)
    model = CountModel(np.array([[mean]], float), np.array([dispersion]), np.ones(1), 0)
    matrix = sparse.csr_array(counts[:, None].astype(np.float32))
    grades = grade(matrix, model, np.ones(1, np.uint64), np.ones(1, bool), np.zeros(4, np.int32), ones, 2 * ones)
    lowest, highest = (np.log(-law.logcdf(x) / 2) for x in (counts, counts - 1))
    assert (lowest - 0.2 < (grades + 0.5) / 8 - 12).all()
    assert (highest + 0.2 > (grades + 0.5) / 8 - 12).all()


def test_the_chance_of_a_bit_has_no_saw_tooth_in_depth():
    rng = np.random.default_rng(1)
    counts = rng.poisson(np.outer(rng.uniform(0.6, 1.6, 6000), np.full(300, 2.0)))
    found, bits = cut(counts)

    def roughness(high):
        # Genes of one mean all have their teeth at the same depths.
        order = np.argsort(found.size)
        size, chance = (values[order].reshape(60, -1).mean(axis=1) for values in (found.size, high.mean(axis=1)))
        return (chance - np.polyval(np.polyfit(size, chance, 3), size)).std()

    assert found.cut.all()
    assert roughness(bits) < 0.004 < 0.02 < roughness(counts > 3 * found.size[:, None])


@pytest.mark.parametrize("share", [0.03, 0.1, 0.3])
def test_a_marker_is_cut_between_its_cells_and_the_rest(share):
    rng = np.random.default_rng(2)
    size, marked = rng.lognormal(0, 0.4, 3000), rng.random(3000) < share
    counts = draw(rng, size, np.full(40, 5.0), 0.2)
    counts[marked, 0] = draw(rng, size[marked], [100], 0.1)[:, 0]
    assert np.corrcoef(cut(counts)[1][:, 0], marked)[0, 1] > 0.75


def test_binary_and_rare_genes_keep_their_zeros():
    rng = np.random.default_rng(3)
    counts = np.hstack([rng.random((800, 10)) < 0.9, 7 * (rng.random((800, 10)) < 0.04), rng.poisson(9, (800, 10))])
    found, bits = cut(counts)
    assert found.cut.tolist() == [False] * 20 + [True] * 10
    np.testing.assert_array_equal(bits[:, :20], counts[:, :20] > 0)


def test_a_shift_between_batches_sets_no_more_bits_in_either():
    rng = np.random.default_rng(4)
    batch, counts = np.arange(2000) % 2, draw(rng, np.ones(2000), np.full(40, 20.0), 0.2)
    counts[batch == 1, :5] = draw(rng, np.ones(1000), np.full(5, 80.0), 0.2)
    bits = cut(counts, batch)[1][:, :5]
    assert bits[batch == 1].mean() == pytest.approx(bits[batch == 0].mean(), rel=0.35)


def test_cuts_from_a_sample_do_not_depend_on_order(monkeypatch):
    monkeypatch.setattr(constants, "SAMPLE_COUNTS", 1)
    rng = np.random.default_rng(5)
    counts = draw(rng, rng.lognormal(0, 0.5, 5000), rng.lognormal(1, 1, 40), 0.3)
    cells, genes = rng.permutation(5000), rng.permutation(40)
    np.testing.assert_array_equal(cut(counts[cells][:, genes])[1], cut(counts)[1][cells][:, genes])
