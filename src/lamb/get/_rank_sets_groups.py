import pandas as pd
from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.store import comparisons


@documented()
def rank_sets_groups(adata: AnnData, *, key_added: str | None = None, key: str = "lamb") -> pd.DataFrame:
    """Return a stored comparison of groups.

    Parameters
    ----------
    adata
        An AnnData on which :func:`lamb.tl.rank_sets_groups` has run.
    key_added
        The name that the comparison was given, if any.

    Returns
    -------
    pandas.DataFrame
        The table that :func:`lamb.tl.rank_sets_groups` returned, with the sets' present labels.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6], set_size=40, rng=0)
    >>> adata.obs["state"] = ["on" if value > 0 else "off" for value in adata.obsm["activity"][:, 0]]
    >>> lamb.tl.coherent_sets(adata)
    >>> table = lamb.tl.rank_sets_groups(adata, "state", reference="off", key_added="states")
    >>> lamb.get.rank_sets_groups(adata, key_added="states")[["group", "set", "test"]].to_numpy().tolist()
    [['on', 'set_0', 'Welch']]
    """
    result, _, table = comparisons.load_groups(adata, key, key_added)
    return result.with_labels(table)
