import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.store.result import STORED, Result


@documented()
def candidates(adata: AnnData, *, key: str = "lamb", gene_symbols: str | None = STORED) -> pd.DataFrame:
    """List every distinct fixed point and cycle that the searches ended in.

    Parameters
    ----------
    adata
        An AnnData with a result.

    Returns
    -------
    pandas.DataFrame
        A row each: ``size``, ``status``, ``n_searches`` that ended there, the reported ``set`` that stands for it
        (empty if none does), and its ``genes``. A cycle appears as its largest set for ``method="paper"``,
        and as the genes common to it for ``"refined"``.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata, method="paper")
    >>> lamb.get.candidates(adata)["status"][0]
    'fixed_point'
    """
    result = Result(adata, key, needs="candidates")
    table = result.table("candidates")
    table.loc[~table["set"].isin(result.ids), "set"] = ""
    names = np.array(result.symbols(gene_symbols)(result.genes["gene"]), object)
    end_to_end = names[np.asarray(result.entry("candidate_genes"))]
    table["genes"] = [list(genes) for genes in np.split(end_to_end, table["size"].cumsum())[:-1]]
    return result.with_labels(table)
