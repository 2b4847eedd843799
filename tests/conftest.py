import anndata as ad
import pytest
from scenarios import DATA

import lamb

pytest.register_assert_rewrite("seams", "remedies")


@pytest.fixture(scope="session")
def _planted():
    adata = lamb.datasets.simulate(
        n_cells=400, n_genes=300, correlations=[0.7, 0.55, 0.45], set_size=25, tau="high", rng=0
    )
    adata.obs["side"] = ["up" if value > 0 else "down" for value in adata.obsm["activity"][:, 0]]
    adata.obs["side"] = adata.obs["side"].astype("category")
    return adata


@pytest.fixture(scope="session")
def _searched(_planted):
    return lamb.tl.coherent_sets(_planted, copy=True)


@pytest.fixture
def planted(_planted):
    """Three planted sets, not yet searched."""
    return _planted.copy()


@pytest.fixture
def searched(_searched):
    """The same data with the default result."""
    return _searched.copy()


@pytest.fixture(scope="session")
def _searched_once(_planted):
    return lamb.tl.coherent_sets(_planted, max_rounds=1, copy=True)


@pytest.fixture
def searched_once(_searched_once):
    """The result of one round, for tests of how a matrix is read. Later rounds see only the packed detections."""
    return _searched_once.copy()


@pytest.fixture(scope="session")
def data():
    if DATA is None:
        pytest.skip("LAMB_DATA is not set")
    return DATA


@pytest.fixture(scope="session")
def _pbmc(data):
    return lamb.tl.coherent_sets(ad.read_h5ad(data / "pbmc3k.h5ad"), copy=True)


@pytest.fixture
def pbmc(_pbmc):
    return _pbmc.copy()
