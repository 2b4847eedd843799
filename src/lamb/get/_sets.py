import pandas as pd
from anndata import AnnData

from lamb._adata import reading


def sets(adata: AnnData, *, key: str = "lamb") -> pd.DataFrame:
    """Give the table of sets.

    Parameters
    ----------
    adata
        An AnnData with a result.
    key
        The result's `key_added`.

    Returns
    -------
    pandas.DataFrame
        A row per set: ``set``, ``size``, ``core_size``, ``association`` (the mean over the core), ``round``,
        ``status`` and ``top_genes``.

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
    return reading.stored_table(adata, key, "sets")
