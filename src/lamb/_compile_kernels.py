"""Filling the cache of compiled code ahead of time, by running the tools on made-up cells."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import product

import numpy as np
from anndata import AnnData
from scipy import sparse

from lamb import tl
from lamb._adata.messages import LambWarning
from lamb._blocks.bits.packing import READ_TYPES, pack
from lamb._blocks.run.progress import progress_bar
from lamb._core.search.levels.constants import PANEL_GENES

_N_SETS = 3
_SET_SIZE = 10


def compile_kernels() -> None:
    """Compile the code of all tools now, for all kinds of input, and save it in the cache.

    Without this, each tool compiles what it needs at its first call. Call it while you build an image or a shared
    environment: its users then compile nothing, even if they cannot write to the cache. The cache is in the folder
    that the environment variable ``NUMBA_CACHE_DIR`` names, or else beside the package. See :doc:`/performance`.

    Examples
    --------
    >>> import lamb
    >>> lamb.compile_kernels()  # doctest: +SKIP
    """
    steps: list[Callable[[], None]] = [_search, _use_a_result, _search_as_the_paper, _cut, _search_many_cells, _read]
    with _without_remarks(), progress_bar("Compiling", len(steps)) as bar:
        for step in steps:
            step()
            bar.update()


@contextmanager
def _without_remarks() -> Iterator[None]:
    """Hide what the tools say about the made-up cells. That the cache cannot be saved is still logged."""

    def is_not_narration(record: logging.LogRecord) -> bool:
        return record.levelno != logging.INFO

    logging.getLogger("lamb").addFilter(is_not_narration)
    try:
        with warnings.catch_warnings(action="ignore", category=LambWarning):
            yield
    finally:
        logging.getLogger("lamb").removeFilter(is_not_narration)


def _made_up(n_cells: int = 400, n_genes: int = 100) -> AnnData:
    """Draw counts in which each of a few sets is raised in a fifth of the cells."""
    rng = np.random.default_rng(0)
    means = np.outer(rng.uniform(0.5, 1.5, n_cells), rng.uniform(0.1, 0.5, n_genes))
    means[:, : _N_SETS * _SET_SIZE] *= np.where(rng.random((n_cells, _N_SETS)) < 0.2, 10, 0.3).repeat(_SET_SIZE, axis=1)
    means[:, -_SET_SIZE:] *= 10
    adata = AnnData(sparse.csr_matrix(rng.poisson(means).astype(np.float32)))
    adata.var_names = [f"gene_{k}" for k in range(n_genes)]
    adata.obs["sample"] = rng.choice(["a", "b"], n_cells)
    adata.obs["age"] = rng.random(n_cells)
    adata.obsm["spatial"] = rng.random((n_cells, 2))
    return adata


def _search() -> None:
    tl.coherent_sets(_made_up(), threshold=0, batch_key="sample", covariates="age")
    continuous = _made_up()
    continuous.X.data *= np.random.default_rng(0).uniform(1, 2, continuous.X.nnz)
    tl.coherent_sets(continuous, threshold=0)


def _use_a_result() -> None:
    adata = _made_up()
    tl.coherent_sets(adata, threshold=0)
    given = {"given": list(adata.var_names[:_SET_SIZE])}
    tl.test_sets(adata, given, groupby="sample")
    tl.score_sets(adata, given)
    tl.set_recurrence(adata, "sample")
    tl.spatial_sets(adata)
    tl.latent_association(adata, method="paper")
    tl.latent_association(adata, method="refined")
    tl.fit_usage(_made_up(), sets=adata)
    tl.fit_usage(_made_up(), sets=given)


def _search_as_the_paper() -> None:
    adata = _made_up()
    tl.coherent_sets(adata, method="paper", threshold=0)
    # With batches, the residuals are laid out by cell.
    for batch_key in (None, "sample"):
        tl.coherent_sets(adata, method="paper", threshold=0, variance="per_gene", seeds=["gene_0"], batch_key=batch_key)


def _cut() -> None:
    tl.coherent_sets(_made_up(), threshold="auto")
    tl.coherent_sets(_made_up(n_genes=PANEL_GENES + 100), threshold="auto")


def _search_many_cells() -> None:
    """Search more cells than 16 bits can count."""
    tl.coherent_sets(_made_up(n_cells=2**16, n_genes=50), threshold=0, max_rounds=1)


def _read() -> None:
    """Read each type of matrix. The kernels that come after see only one."""
    everything = np.ones(2, bool)
    for value_type, index_type in product(READ_TYPES, (np.int32, np.int64)):
        dense = np.eye(2, dtype=value_type)
        compressed = sparse.csr_array(dense)
        compressed.indices = compressed.indices.astype(index_type)
        for matrix in (dense, compressed):
            pack(matrix, 0, everything, everything)
