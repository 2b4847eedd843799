"""Filling the cache of compiled code ahead of time."""

from lamb import datasets, tl


def compile_kernels() -> None:
    """Compile the kernels now, and save them in the cache, so that later calls start at once.

    Examples
    --------
    >>> import lamb
    >>> lamb.compile_kernels()
    """
    adata = datasets.simulate(n_cells=300, n_genes=120, correlations=[0.9, 0.9], set_size=20, tau="high", rng=0)
    tl.coherent_sets(adata, copy=True)
    tl.coherent_sets(adata, method="paper", copy=True)
