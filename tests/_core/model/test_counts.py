import numpy as np
import pytest
from scipy import sparse

from lamb._core.model.counts import as_counts


def draw(log_mean, n_genes, seed=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(np.outer(rng.lognormal(0, 0.5, 200), rng.lognormal(log_mean, 1, n_genes)))


def normalised(counts, total):
    return (counts / counts.sum(axis=1, keepdims=True) * total).astype(np.float32)


FORMS = {
    "counts": lambda x: x,
    "normalised": lambda x: normalised(x, np.median(x.sum(axis=1))),
    "log1p": lambda x: np.log1p(normalised(x, 1e4)),
    "log2": lambda x: np.log2(1 + normalised(x, 1e6)),
    "log of counts": lambda x: np.log1p(x.astype(np.float32)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("log_mean", "n_genes"), [(-2, 500), (3, 30)], ids=["droplets", "deep panel"])
def test_counts_are_recovered(form, log_mean, n_genes):
    counts = draw(log_mean, n_genes)
    for values in (FORMS[form](counts), sparse.csc_matrix(FORMS[form](counts))):
        found = as_counts(values)
        np.testing.assert_array_equal(found.counts.toarray(), counts)
        assert found.exact.all()


def test_binary_values_and_empty_cells():
    bits = draw(-2, 50) > 0
    bits[3] = False
    np.testing.assert_array_equal(as_counts(bits).counts.toarray(), bits)


def test_rounded_logarithms_give_nearly_the_counts():
    counts = draw(-1, 500)
    found = as_counts(FORMS["log1p"](counts).round(3))
    np.testing.assert_allclose(found.counts.toarray(), counts, rtol=0.02)


def test_continuous_channels_leave_the_other_genes_their_counts():
    counts = draw(0, 100)
    values = np.hstack([normalised(counts, 100), np.random.default_rng(0).random((200, 10)) / 50])
    for form in (values, np.log1p(values)):
        found = as_counts(form)
        np.testing.assert_array_equal(found.counts.toarray(), np.hstack([counts, np.ones((200, 10))]))
        assert not found.exact.any()


def test_continuous_values_are_read_by_rank():
    values = draw(0, 300) * np.random.default_rng(0).lognormal(size=(200, 300))
    counts = as_counts(values).counts.toarray()
    np.testing.assert_array_equal(counts, as_counts(np.log1p(values)).counts.toarray())
    np.testing.assert_array_equal(counts > 0, values > 0)
    assert (np.diff(np.take_along_axis(counts, values.argsort(axis=1), axis=1)) >= 0).all()
    assert counts.max() > 10


def test_values_up_to_the_threshold_give_no_count_and_the_input_is_kept():
    counts = draw(0, 100)
    values = sparse.csr_array(counts.astype(np.float32))
    np.testing.assert_array_equal(as_counts(values, 2).counts.toarray(), counts * (counts > 2))
    np.testing.assert_array_equal(values.toarray(), counts)
