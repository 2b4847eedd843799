import anndata as ad
import numpy as np
import pytest
import transforms
from scipy import sparse
from transforms import CONTINUOUS, CORRECTED, DISTORTED, RECOVERABLE, RESAMPLED, noise

from lamb._blocks.run.loading import load_cells
from lamb._core.model.counts import as_counts, unrounded_counts
from lamb._core.stats.count_signs import find_signs
from lamb._core.stats.value_kinds import kind_of, sample_values

KINDS = {"counts": RECOVERABLE | RESAMPLED, "continuous": CONTINUOUS, "distorted": DISTORTED | CORRECTED}


def stored(values):
    return sparse.csr_array(values.astype(np.float32))


@pytest.fixture(scope="module")
def counts():
    return noise(n_cells=400)


@pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind, forms in KINDS.items() for name in forms])
def test_each_transformation_is_told(counts, kind, name):
    assert kind_of(stored(KINDS[kind][name](counts))).name == kind


@pytest.mark.parametrize("name", RECOVERABLE)
def test_what_passes_for_counts_gives_them_back(counts, name):
    found = as_counts(stored(RECOVERABLE[name](counts))).counts.toarray()
    np.testing.assert_allclose(found, counts, rtol=0.06)


@pytest.mark.parametrize(
    "name", ["square root", "logged twice", "rounded logs", "one decimal", "two decimals", "binned"]
)
def test_a_deep_panel_is_told_too(name):
    values = (DISTORTED | RECOVERABLE)[name](noise(n_cells=400, n_genes=100, log_mean=2))
    assert kind_of(stored(values)).name == "distorted"


def test_one_transformed_sample_among_many_is_told(counts):
    values = np.vstack([counts[:370], DISTORTED["square root"](counts[370:])])
    assert kind_of(stored(values)).name == "distorted"


@pytest.mark.parametrize(("n_genes", "log_mean"), [(12, 1), (100, 2), (300, -1), (600, 0), (3000, -2)])
@pytest.mark.parametrize("fewest_cells", [0, 10])
def test_poisson_counts_are_the_limit_and_hardly_ever_show_a_sign(n_genes, log_mean, fewest_cells):
    values = noise(n_genes, 800, n_genes, log_mean, spread=0.2, shape=1e6)
    values = stored(values[:, (values > 0).sum(axis=0) >= fewest_cells])
    assert np.any(list(find_signs(values, unrounded_counts(values)).values()), axis=0).mean() <= 0.01


@pytest.mark.parametrize("n_cells", [1, 2, 5, 20])
def test_a_few_cells_of_counts_pass(counts, n_cells):
    for first in range(0, 100, 20):
        values = counts[first : first + n_cells]
        assert kind_of(stored(values[:, values.any(axis=0)])).name == "counts"


@pytest.mark.parametrize(
    ("form", "threshold", "kind"),
    [
        (lambda counts: counts, 2, "counts"),
        (np.log1p, 1, "counts"),
        (transforms.logged, 0.01, "counts"),
        (transforms.logged, 2.5, "uneven"),
        (lambda counts: np.where(counts > 0, counts, 1e-4), 0.1, "counts"),
    ],
)
def test_a_threshold_must_stand_for_one_count_in_all_cells(counts, form, threshold, kind):
    assert kind_of(stored(form(counts)), threshold).name == kind


def sample_of(matrix):
    with load_cells(matrix, 0, np.ones(matrix.shape[0], bool), np.ones(matrix.shape[1], bool), 1) as cells:
        return sample_values(cells, np.arange(matrix.shape[1])).toarray()


@pytest.mark.parametrize("log_mean", [-1, 8], ids=["sparse", "without zeros"])
def test_the_sample_is_bounded_and_ignores_order_and_storage(log_mean):
    values = noise(0, 6000, 40, log_mean)
    rng = np.random.default_rng(0)
    genes = rng.permutation(40)
    sample = sample_of(values)
    assert 800 < len(sample) < 1200
    shuffled = sample_of(sparse.csc_array(values[rng.permutation(6000)][:, genes]))
    assert sorted(map(tuple, sample[:, genes])) == sorted(map(tuple, shuffled))


@pytest.mark.parametrize(
    "name",
    ["pbmc3k", "darmanis_brain", "merfish_hypothalamus", "xenium_breast", "atac_granja_bmmc", "shakespeare", "lastfm"],
)
def test_real_counts_pass_and_so_do_their_logarithms(data, name):
    counts = sparse.csr_array(ad.read_h5ad(data / f"{name}.h5ad", backed="r").X[:500])
    assert kind_of(stored(counts)).name == "counts"
    assert kind_of(stored(counts * (1e4 / np.maximum(counts.sum(axis=1), 1))[:, None]).log1p()).name == "counts"


def test_corrected_counts_of_real_cells_are_told(data):
    counts = ad.read_h5ad(data / "paul15.h5ad").X[::8].toarray()
    assert kind_of(stored(transforms.sct_counts(counts))).name == "distorted"
