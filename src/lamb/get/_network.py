import pandas as pd
from anndata import AnnData

from lamb._adata import reading


def network(adata: AnnData, *, key: str = "lamb", core_only: bool = False) -> pd.DataFrame:
    """Give the sets as a network for decoupler.

    Parameters
    ----------
    adata
        An AnnData with a result.
    key
        The result's `key_added`.
    core_only
        Give the core genes alone.

    Returns
    -------
    pandas.DataFrame
        ``source`` is the set, ``target`` the gene, and ``weight`` its association (1 for given gene lists).

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> list(lamb.get.network(adata))
    ['source', 'target', 'weight']
    """
    members = reading.stored_table(adata, key, "members")
    members = members[members["core"] | (not core_only)].reset_index(drop=True)
    return pd.DataFrame(
        {"source": members["set"], "target": members["gene"], "weight": members.get("association", 1.0)}
    )
