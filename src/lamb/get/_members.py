import pandas as pd
from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.store.result import STORED, Result


@documented()
def members(adata: AnnData, *, key: str = "lamb", gene_symbols: str | None = STORED) -> pd.DataFrame:
    """Tabulate the members of all sets.

    Parameters
    ----------
    adata
        An AnnData with a result.

    Returns
    -------
    pandas.DataFrame
        A row per set and gene, core first and then by association: ``set``, ``gene``, ``core``, ``association``,
        ``z``, ``pval_adj``, and ``weight``, which is how much of the gene the set explains, given the other sets.
        The p-values are not corrected for the search; see :func:`lamb.tl.test_sets`.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> list(lamb.get.members(adata))
    ['set', 'gene', 'core', 'association', 'z', 'pval_adj', 'weight']
    """
    result = Result(adata, key)
    genes = result.members["gene"]
    symbols = pd.Series(result.symbols(gene_symbols)(genes), dtype=genes.dtype)
    return result.with_labels(result.members.assign(gene=symbols))
