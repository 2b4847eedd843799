import numpy as np
import pytest
from scipy import sparse

from lamb._blocks.bits.packing import NEGATIVE, pack_and_tally


@pytest.mark.parametrize("store", [np.asarray, np.asfortranarray, sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize("dtype", [np.bool_, np.int8, np.uint16, np.uint32, np.float32])
def test_every_type_of_value_packs_as_numpy_compares(dtype, store):
    rng = np.random.default_rng(0)
    values = rng.poisson(0.7, (200, 9)).astype(dtype)
    rows, columns = np.flatnonzero(rng.random(200) < 0.8), np.array([1, 2, 5, 8])
    has_sign = values.dtype.kind in "if"
    values[rows[0], 2] = -1 if has_sign else 0
    block, tally = pack_and_tally(store(values), 0, rows, columns)
    expected = values[rows][:, columns] > 0
    np.testing.assert_array_equal(block.dense(slice(None)).T, expected)
    assert tally.n_whole == tally.by_octave.sum() == expected.sum()
    assert block.flaws == ({NEGATIVE} if has_sign else set())
