import pandas as pd
from anndata import AnnData

from lamb._adata.store import reading
from lamb._adata.store.reading import STORED
from lamb._adata.store.tables import top_genes


def sets(adata: AnnData, *, key: str = "lamb", gene_symbols: str | None = STORED) -> pd.DataFrame:
    """Tabulate the sets.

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
        A row per set: ``set``, ``size``, ``core_size``, ``association`` (the mean over the core), ``round``,
        ``status``, ``top_genes``, ``parent`` (the broader set whose cells it subdivides) and ``explained`` (its share
        of what all sets explain). Other tools add columns, such as ``label``; see :doc:`/storage`.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> lamb.get.sets(adata)[["set", "round"]]
         set  round
    0  set_0      0
    1  set_1      0
    """
    table = reading.stored_table(adata, key, "sets")
    if gene_symbols is not STORED:
        symbols = reading.symbols(adata, key, gene_symbols)
        table["top_genes"] = [top_genes(symbols(genes)) for genes in reading.gene_lists(adata, key).values()]
    if "label" in table:
        table.insert(1, "label", table.pop("label"))
    return table
