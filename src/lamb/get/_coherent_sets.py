from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.store.result import STORED, Result


@documented()
def coherent_sets(
    adata: AnnData, *, key: str = "lamb", core_only: bool = False, gene_symbols: str | None = STORED
) -> dict[str, list[str]]:
    """List the genes of each set, the most specific first.

    They are ranked by ``weight`` in :func:`~lamb.get.members`, or as in that table if the result has no weights.

    Parameters
    ----------
    adata
        An AnnData with a result.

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
    result = Result(adata, key)
    symbols = result.symbols(gene_symbols)
    return {name: list(dict.fromkeys(symbols(genes))) for name, genes in result.gene_lists(core_only=core_only).items()}
