"""Shared data. Slow imports are in the fixtures, since xdist reads this file before it starts its workers."""

import os
import pickle
from contextlib import suppress

import pytest

pytest.register_assert_rewrite("seams", "remedies")


@pytest.fixture(scope="session")
def _planted():
    import lamb

    adata = lamb.datasets.simulate(
        n_cells=400, n_genes=300, correlations=[0.7, 0.55, 0.45], set_size=25, tau="high", rng=0
    )
    adata.obs["side"] = ["up" if value > 0 else "down" for value in adata.obsm["activity"][:, 0]]
    adata.obs["side"] = adata.obs["side"].astype("category")
    return adata


@pytest.fixture(scope="session")
def _searched(_planted):
    import lamb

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
    import lamb

    return lamb.tl.coherent_sets(_planted, max_rounds=1, copy=True)


@pytest.fixture
def searched_once(_searched_once):
    """The result of one round, for tests of how a matrix is read. Later rounds see only the packed detections."""
    return _searched_once.copy()


@pytest.fixture(scope="session")
def data():
    from scenarios import DATA

    if DATA is None:
        pytest.skip("LAMB_DATA is not set")
    return DATA


@pytest.fixture(scope="session")
def _pbmc(data, tmp_path_factory):
    """The default result for pbmc3k. The first of xdist's workers that needs it leaves it for the others."""
    import anndata as ad

    import lamb

    own = tmp_path_factory.getbasetemp() / "pbmc.pickle"
    shared = own.parents[1] / own.name if "PYTEST_XDIST_WORKER" in os.environ else own
    if shared.exists():
        return pickle.loads(shared.read_bytes())
    adata = lamb.tl.coherent_sets(ad.read_h5ad(data / "pbmc3k.h5ad"), copy=True)
    own.write_bytes(pickle.dumps(adata))
    with suppress(PermissionError):  # On Windows, another worker may be reading its own.
        own.replace(shared)
    return adata


@pytest.fixture
def pbmc(_pbmc):
    return _pbmc.copy()
