import pandas as pd
from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.store.result import STORED, Result
from lamb._adata.store.tables import top_genes


@documented()
def sets(adata: AnnData, *, key: str = "lamb", gene_symbols: str | None = STORED) -> pd.DataFrame:
    """Tabulate the sets.

    Parameters
    ----------
    adata
        An AnnData with a result.

    Returns
    -------
    pandas.DataFrame
        A row per set: ``set``, ``size``, ``core_size``, ``association`` (the mean over the core), ``evidence``,
        ``round``, ``found_by``, ``status``, ``top_genes``, ``parent`` (the broader set whose cells it subdivides) and
        ``explained`` (its fraction of what all sets explain). Other tools add columns, such as ``label``; see
        :doc:`/storage`.

        ``evidence`` tells which sets to trust. It is −log₁₀ of how many sets as coherent as the core chance would give,
        given the stronger sets. The higher it is, the likelier the set is to :ref:`return in other cells <evidence>`.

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
    result = Result(adata, key)
    table = result.sets.copy()
    if gene_symbols is not STORED:
        table["top_genes"] = top_genes(result.ids, result.members, result.symbols(gene_symbols))
    if "label" in table:
        table.insert(1, "label", table.pop("label"))
    return table
