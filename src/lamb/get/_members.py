import pandas as pd
from anndata import AnnData

from lamb._adata.store import reading
from lamb._adata.store.reading import STORED


def members(adata: AnnData, *, key: str = "lamb", gene_symbols: str | None = STORED) -> pd.DataFrame:
    """Tabulate the members of all sets.

    Parameters
    ----------
    adata
        An AnnData with a result.
    key
        The result's `key_added`.
    gene_symbols
        A column of ``var`` whose values name the genes, or None for `var_names`. By default as in the run.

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
    table = reading.stored_table(adata, key, "members")
    table["gene"] = pd.Series(reading.symbols(adata, key, gene_symbols)(table["gene"]), dtype=table["gene"].dtype)
    return reading.with_labels(table, adata, key)
