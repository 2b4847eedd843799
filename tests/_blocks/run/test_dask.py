import sys

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from checks import assert_same_result, others_warnings_ignored
from scipy import sparse

import lamb

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")


@pytest.fixture(scope="module")
def several_blocks():
    adata = lamb.datasets.simulate(n_cells=8300, n_genes=150, correlations=[0.5, 0.3], set_size=20, rng=1)
    adata.obs["batch"] = pd.Categorical(np.arange(adata.n_obs) // 3000)
    lamb.tl.coherent_sets(adata, batch_key="batch")
    return adata


def as_dask(adata, chunks, container=np.asarray):
    values = da.from_array(adata.X.toarray(), chunks=chunks).map_blocks(container, meta=container(np.eye(1)))
    return ad.AnnData(values, obs=adata.obs[adata.obs.columns.difference(["lamb_tau"])], var=adata.var[[]])


CONTAINERS = [np.asarray, sparse.csr_matrix, sparse.csc_matrix]


@pytest.mark.parametrize(
    ("chunks", "container"),
    [*zip([(-1, -1), (70, -1), (-1, 64)], CONTAINERS, strict=True), *(((33, 110), kind) for kind in CONTAINERS)],
)
def test_any_chunking(searched_once, chunks, container):
    lazy = as_dask(searched_once, chunks, container)
    lamb.tl.coherent_sets(lazy, max_rounds=1)
    assert_same_result(lazy, searched_once)


@pytest.mark.parametrize("options", [{"method": "paper"}, {"method": "paper", "seeds": ["gene_3"]}, {"max_rounds": 1}])
def test_a_layer_with_masks(planted, options):
    planted.layers["lazy"] = as_dask(planted, (50, 100)).X
    masks = {"mask_obs": np.arange(400) % 200 >= 60, "mask_var": np.arange(300) < 190}
    lamb.tl.coherent_sets(planted, layer="lazy", key_added="lazy", **masks, **options)
    lamb.tl.coherent_sets(planted, **masks, **options)
    assert_same_result(planted, planted, key="lazy")


@pytest.mark.filterwarnings("ignore:.*had not settled")
def test_passes_do_not_grow_with_the_seeds(planted):
    def passes(seeds):
        count = []

        def counting(graph, keys, **options):
            count.append(1)
            return dask.get(graph, keys, **options)

        with dask.config.set(scheduler=counting):
            lamb.tl.coherent_sets(
                as_dask(planted, (200, -1)), method="paper", variance="per_gene", seeds=seeds, max_iter=2
            )
        return len(count)

    # Both runs report several sets, so both make the same passes after the search.
    many = [*planted.var_names[:75], *map(list, np.split(planted.var_names[:60], 20))]
    assert passes(["gene_0", "gene_25", "gene_50"]) == passes(many)


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    # Where forking is safe, the workers start from one process that has imported the package.
    method = "forkserver" if sys.platform == "linux" else "spawn"
    with others_warnings_ignored(), dask.config.set({"distributed.worker.multiprocessing-method": method}):
        if method == "forkserver":
            distributed.utils.get_mp_context().set_forkserver_preload(["distributed", "dask.array", "lamb"])
        with distributed.LocalCluster(**options) as cluster, cluster.get_client() as client:
            yield client


def test_a_cluster_survives_a_killed_worker(several_blocks, client, monkeypatch):
    import psutil
    from distributed import wait

    from lamb._blocks.run.dask_cells import DaskCells

    lazy = as_dask(several_blocks, (3000, 100), sparse.csr_matrix)
    original, passes, killed = DaskCells._sum_each, [], []

    def killing(cells, *arguments, **options):
        passes.append(1)
        if len(passes) == 30:
            wait(cells._blocks)  # Blocks that were just replaced may have no worker yet.
            holder = next(iter(client.who_has(client.futures_of(cells._blocks)).values()))[0]
            killed.append(client.run(lambda: psutil.Process().pid, workers=[holder])[holder])
            psutil.Process(killed[0]).kill()
        return original(cells, *arguments, **options)

    monkeypatch.setattr(DaskCells, "_sum_each", killing)
    lamb.tl.coherent_sets(lazy, batch_key="batch")
    assert killed
    assert_same_result(lazy, several_blocks)
