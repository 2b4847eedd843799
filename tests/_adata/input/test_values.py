"""Values that are not counts make no set in noise, and the user is told what was used of them."""

import warnings

import anndata as ad
import dask.array as da
import numpy as np
import pytest
from checks import refused
from scipy import sparse
from transforms import CONTINUOUS, CORRECTED, DISTORTED, NEARLY_COUNTS, RECOVERABLE, RESAMPLED, logged, noise

import lamb

pytestmark = pytest.mark.filterwarnings("ignore:.*Give threshold='auto' to use")
#: The exact forms give the very counts, and need no search of their own.
SILENT = {name: RECOVERABLE[name] for name in ("float16", "two decimals")} | RESAMPLED | NEARLY_COUNTS
WARNED = CONTINUOUS | DISTORTED | CORRECTED


def wrapped(values):
    return ad.AnnData(sparse.csr_matrix(values.astype(np.float32)))


def searched(adata, **options):
    """Search, and return the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Not counts|Dropped", lamb.LambWarning)
        lamb.tl.coherent_sets(adata, n_jobs=1, **options)
    return [str(warning.message) for warning in caught]


@pytest.fixture(scope="module")
def pure_noise():
    return noise(n_cells=1000, n_genes=700, log_mean=-1)


@pytest.fixture(scope="module")
def with_program():
    """The first 25 genes are raised in the first 200 cells."""
    counts = noise(1, 700, 700)
    rng = np.random.default_rng(0)
    counts[:200, :25] += rng.poisson(2 * counts[:200].mean(axis=1, keepdims=True) / counts.mean(), (200, 25))
    return counts


# "auto" searches the zeros first, as the default does. Only the corrections change those.
@pytest.mark.parametrize(
    ("name", "threshold"), [*((name, "auto") for name in SILENT | WARNED), *((name, 0) for name in CORRECTED)]
)
def test_no_set_in_transformed_noise(pure_noise, name, threshold):
    adata = wrapped((SILENT | WARNED)[name](pure_noise))
    # Of these only the zeros are used, and the other cases search the same zeros for all rounds.
    is_repeat = name in DISTORTED and np.array_equal(adata.X.toarray() > 0, pure_noise > 0)
    said = searched(adata, threshold=threshold, **({"max_rounds": 1} if is_repeat else {}))
    assert not is_repeat or any("Only their zeros are used" in text for text in said)
    assert lamb.get.coherent_sets(adata) == {}
    assert sum(text.startswith("Not counts") for text in said) == (name in WARNED)


def test_a_program_outlasts_a_correction(with_program):
    adata = wrapped(CORRECTED["SCT counts"](with_program))
    searched(adata)
    [core] = lamb.get.coherent_sets(adata, core_only=True).values()
    assert max(map(int, core)) < 25
    assert set(lamb.get.candidates(adata)["set"]) <= {"", "set_0"}


@pytest.mark.parametrize("threshold", [0, "auto"])
def test_distorted_values_give_the_result_of_their_zeros(with_program, threshold):
    adata = wrapped(DISTORTED["square root"](with_program))
    zeros = wrapped(with_program > 0)
    [said] = searched(adata, threshold=threshold, max_rounds=1)
    assert "Only their zeros are used" in said
    assert not searched(zeros, threshold=threshold, max_rounds=1)
    assert lamb.get.coherent_sets(adata) == lamb.get.coherent_sets(zeros) != {}
    np.testing.assert_array_equal(lamb.get.usage(adata), lamb.get.usage(zeros))


def test_a_reference_is_applied_to_the_zeros_of_distorted_values(with_program):
    reference = wrapped(with_program)
    assert not searched(reference)
    query = wrapped(DISTORTED["logged twice"](with_program))
    with pytest.warns(lamb.LambWarning, match="Not counts"):
        lamb.tl.fit_usage(query, sets=reference)
    assert lamb.get.usage(query)["set_0"][:200].mean() == pytest.approx(
        lamb.get.usage(reference)["set_0"][:200].mean(), rel=0.3
    )


@pytest.mark.parametrize("storage", ["dask", "backed", "csc"])
def test_any_storage_is_checked_and_read_by_its_zeros(with_program, storage, tmp_path):
    expected = wrapped(with_program > 0)
    lamb.tl.fit_usage(expected, sets={"program": [str(k) for k in range(25)]})
    adata = wrapped(DISTORTED["rounded logs"](with_program))
    if storage == "backed":
        adata.write_h5ad(tmp_path / "values.h5ad")
        adata = ad.read_h5ad(tmp_path / "values.h5ad", backed="r")
    else:
        adata.X = adata.X.tocsc() if storage == "csc" else da.from_array(adata.X.toarray(), chunks=(300, 400))
    with pytest.warns(lamb.LambWarning, match="Not counts"):
        lamb.tl.fit_usage(adata, sets={"program": [str(k) for k in range(25)]})
    np.testing.assert_allclose(adata.obsm["lamb_given_usage"], expected.obsm["lamb_given_usage"], atol=1e-6)


def test_distorted_values_without_zeros_are_refused():
    counts = noise(0, 300, 60, 6)
    adata = wrapped(np.rint(logged(counts) + 1))
    adata.layers["counts"] = counts
    with refused(adata, ValueError, "Not counts.*too few genes have zeros.*use `layer='counts'`"):
        lamb.tl.coherent_sets(adata, threshold="auto")


@pytest.mark.parametrize("plot", [lamb.pl.thresholds, lamb.pl.network, lamb.pl.association])
def test_going_back_to_a_run_warns_only_of_values_that_it_did_not_warn_of(with_program, plot):
    adata = wrapped(DISTORTED["square root"](with_program))
    assert searched(adata, max_rounds=1)
    plot(adata[:600], show=False)
    adata = wrapped(with_program)
    assert not searched(adata, max_rounds=1)
    adata.X = adata.X.sqrt()
    with pytest.warns(lamb.LambWarning, match="Not counts"):
        plot(adata, show=False)
