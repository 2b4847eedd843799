"""Every storage gives the same blocks and the same values."""

from operator import attrgetter
from typing import NamedTuple

import anndata as ad
import h5py
import numpy as np
import pytest
from scipy import sparse

from lamb._blocks.bits import packing, slices
from lamb._blocks.bits.block import Block
from lamb._blocks.bits.packing import NEGATIVE, NOT_FINITE, block_ranges, join_cells, pack, pick
from lamb._blocks.run import resources
from lamb._blocks.run.cells import add_up
from lamb._blocks.run.loading import load_cells
from lamb._core.model.covariates import Covariates

FORMS = {"dense": np.asarray, "csr": sparse.csr_matrix, "csc": sparse.csc_array}
COUNTS = np.random.default_rng(0).poisson(0.7, (900, 23)).astype(np.float32)


@pytest.fixture(params=[(place, form) for place in ("memory", "disk", "dask") for form in FORMS], ids="-".join)
def matrix(request, tmp_path, monkeypatch):
    place, form = request.param
    monkeypatch.setattr(packing, "BLOCK_CELLS", 150)
    monkeypatch.setattr(slices, "VALUES_AT_ONCE", 2000)
    if place == "memory":
        yield FORMS[form](COUNTS)
    elif place == "dask":
        array = pytest.importorskip("dask.array").from_array(COUNTS, chunks=(333, 10))
        yield array.map_blocks(FORMS[form], meta=FORMS[form](np.eye(1, dtype=np.float32)))
    else:
        with h5py.File(tmp_path / "counts.h5", "w") as file:
            ad.io.write_elem(file, "X", FORMS[form](COUNTS))
            yield file["X"] if form == "dense" else ad.io.sparse_dataset(file["X"])


def packed(x, threshold=0):
    return pack(x, threshold, np.ones(x.shape[0], bool), np.ones(x.shape[1], bool))


def detected(block):
    return block.dense(slice(None)).T


def test_bits_and_values_follow_masks_and_subsets(matrix, monkeypatch):
    rng = np.random.default_rng(1)
    cell_mask, gene_mask, order = rng.random(900) < 0.8, np.arange(23) % 5 > 0, rng.permutation(18)[:15]
    keep = rng.random(cell_mask.sum()) < 0.6
    expected = COUNTS[cell_mask][keep][:, gene_mask][:, order]
    with load_cells(matrix, 1, cell_mask, gene_mask, 2) as cells:
        monkeypatch.setattr(resources, "available_memory", lambda: 2e5)  # Columns are swept more than once.
        above = (chosen := COUNTS[cell_mask][:, gene_mask])[chosen > 1]
        assert cells.tally.n_whole == cells.tally.by_octave.sum() == len(above)
        cells.attach(row=np.flatnonzero(cell_mask))
        cells.take_genes(order)
        cells.take_cells(keep)
        assert cells.collect(attrgetter("n_cells")) == [part.stop - part.start for part in block_ranges(keep.sum())]
        np.testing.assert_array_equal(cells.gather(detected), expected > 1)
        np.testing.assert_array_equal(cells.gather(lambda block: block["row"]), np.flatnonzero(cell_mask)[keep])

        parts = cells.collect_values(lambda _, values: values)
        assert all(isinstance(part, sparse.csr_array) and part.dtype == np.float32 for part in parts)
        assert all(part.has_sorted_indices for part in parts)
        np.testing.assert_array_equal(sparse.vstack(parts).toarray(), expected)
        np.testing.assert_array_equal(cells.sum_values(lambda _, values: values.sum(axis=0)), expected.sum(axis=0))
        assert cells.without_bits(np.arange(0)).sum_values(lambda _, values: values.shape[0]) == len(expected)

        masked, even = cells.without_bits(np.array([20, 0])), np.arange(len(expected)) % 2 == 0
        masked.take_cells(even)
        total = masked.sum_values(lambda _, values: values.sum(axis=0))
        np.testing.assert_array_equal(total, COUNTS[cell_mask][keep][even][:, [20, 0]].sum(axis=0))

        high = cells.map_values(lambda _, values: packed(values, 2))
        np.testing.assert_array_equal(high.gather(detected), expected > 2)
        np.testing.assert_array_equal(cells.gather(detected), expected > 1)


@pytest.mark.parametrize("share", [0.02, 0.5, 0.99, 1])
def test_any_cells_of_any_pieces_are_joined(share):
    rng = np.random.default_rng(0)
    parts = np.split(rng.random((900, 11)) < 0.5, [200, 328, 601])
    chosen = [np.flatnonzero(rng.random(len(part)) < share) for part in parts]
    joined = join_cells([packed(part) for part in parts], chosen)
    expected = np.vstack([part[cells] for part, cells in zip(parts, chosen, strict=True)])
    np.testing.assert_array_equal(joined.bits, packed(expected).bits)
    np.testing.assert_array_equal(detected(joined), expected)


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_array])
def test_repeated_and_unsorted_entries_add_up(form):
    values = form((np.float32([200, 1, 100, -1, 1]), [2, 0, 2, 1, 1], [0, 3, 5, 5]), shape=(3, 3))
    expected, block = values.toarray(), packed(values, 250)
    np.testing.assert_array_equal(detected(block), expected > 250)
    assert not block.flaws
    picked = pick(values, np.arange(3), np.arange(3))
    np.testing.assert_array_equal(picked.toarray(), expected)
    assert (picked.nnz, values.nnz) == (2, 5)


@pytest.mark.parametrize("form", FORMS.values())
@pytest.mark.parametrize(("value", "flaw"), [(-1, NEGATIVE), (np.nan, NOT_FINITE), (-np.inf, NOT_FINITE)])
def test_flaws_count_only_where_the_masks_let_them(form, value, flaw):
    values, most = np.ones((3, 3), np.float32), np.array([True, False, True])
    values[1, 1] = value
    assert packed(form(values)).flaws == {flaw}
    assert not pack(form(values), 0, most, np.ones(3, bool)).flaws | pack(form(values), 0, np.ones(3, bool), most).flaws


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", ">f4"])
def test_a_value_equal_to_the_threshold_is_not_detected(dtype):
    assert detected(packed(np.array([[0.1, 0.3, 0.31]], dtype), 0.3)).tolist() == [[0, 0, 1]]


@pytest.mark.parametrize("form", FORMS.values())
def test_detected_values_are_tallied(form):
    values = np.array([[0, 1, 1, 1.5, 2], [1e-4, 1e-30, 7, 1e12, 0]])
    tally = packing.pack_and_tally(form(values), 0, np.arange(2), np.arange(5)).tally
    octaves = np.clip(np.floor(np.log2(values[values > 0])).astype(int) - packing.LOWEST_OCTAVE, 0, 63)
    np.testing.assert_array_equal(tally.by_octave, np.bincount(octaves, minlength=64))
    assert tally.n_whole == 5


def test_named_sums_keep_their_names():
    class Sums(NamedTuple):
        size: int
        pair: tuple

    total = add_up([Sums(1, (2, 3)), Sums(10, (20, 30))])
    assert (total.size, total.pair) == (11, (22, 33))


def test_covariates_are_expanded_by_each_block():
    numbers, codes = np.arange(1200.0), np.arange(1200) // 400
    covariates = Covariates.of(1200, [numbers, np.ones(1200)], [codes])
    with load_cells(np.ones((1200, 2), np.float32), 0, np.ones(1200, bool), np.ones(2, bool), 1) as cells:
        expanded = cells.gather(covariates.attach(cells))
        assert cells.gather(Covariates.of(1200).attach(cells)).shape == (1200, 0)
        assert cells.sum(Block.gene_counts).tolist() == [1200, 1200]
    expected = np.column_stack([(numbers - numbers.mean()) / numbers.std(), 0 * numbers, codes == 1, codes == 2])
    np.testing.assert_allclose(expanded, expected, atol=1e-6)
    assert covariates.n_columns == 4
