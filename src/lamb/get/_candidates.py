import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.store import reading
from lamb._adata.store.reading import STORED


def candidates(adata: AnnData, *, key: str = "lamb", gene_symbols: str | None = STORED) -> pd.DataFrame:
    """List every distinct fixed point and cycle that the searches ended in.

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
    table = reading.stored_table(adata, key, "candidates")
    names = np.array(
        reading.symbols(adata, key, gene_symbols)(reading.stored_table(adata, key, "genes")["gene"]), object
    )
    genes = names[np.asarray(reading.record(adata, key)["candidate_genes"])]
    table["genes"] = [list(part) for part in np.split(genes, table["size"].cumsum())[:-1]]
    return reading.with_labels(table, adata, key)
