from anndata import AnnData

from lamb._adata.store import reading
from lamb._adata.store.reading import STORED


def coherent_sets(
    adata: AnnData, *, key: str = "lamb", core_only: bool = False, gene_symbols: str | None = STORED
) -> dict[str, list[str]]:
    """List the genes of each set, the most specific first.

    They are ranked by ``weight`` in :func:`~lamb.get.members`, or as in that table if the result has no weights.

    Parameters
    ----------
    adata
        An AnnData with a result.
    key
        The result's `key_added`.
    core_only
        Keep the core genes alone.
    gene_symbols
        A column of ``var`` whose values name the genes, or None for `var_names`. By default as in the run.

    Returns
    -------
    dict[str, list[str]]
        With `var_names`, ready for :func:`scanpy.tl.score_genes` and :func:`scanpy.pl.dotplot`.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> genes = lamb.get.coherent_sets(adata)["set_0"]
    >>> list(adata.var.loc[genes[:10], "set"].unique())
    ['planted_0']
    """
    lists, symbols = reading.gene_lists(adata, key, core_only), reading.symbols(adata, key, gene_symbols)
    return {name: list(dict.fromkeys(symbols(genes))) for name, genes in lists.items()}
