import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.store import reading


def colocation(adata: AnnData, *, key: str = "lamb") -> pd.DataFrame:
    """Read which sets lie next to which, beyond being used by the same cells.

    For sets a and b this is the partial correlation of a cell's usage of a with its neighbours' mean usage of b, given
    the cell's own b and its neighbours' a, averaged with the same for b and a. It is taken within sections.

    Parameters
    ----------
    adata
        An AnnData on which :func:`lamb.tl.spatial_sets` has run.
    key
        The result's `key_added`.

    Returns
    -------
    pandas.DataFrame
        Sets × sets, symmetric, from −1 to 1: positive for sets whose cells mingle or border on each other, and near 0
        for those that only share cells. The diagonal is the plain correlation of a set with itself in the neighbours.
        A set whose usage does not vary has NaN.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> adata.obsm["spatial"] = adata.obsm["activity"]
    >>> lamb.tl.spatial_sets(adata)
    >>> lamb.get.colocation(adata).shape
    (2, 2)
    """
    record = reading.record(adata, key)
    if "colocation" not in record:
        call = "lamb.tl.spatial_sets(adata" + (")" if key == "lamb" else f", key={key!r})")
        raise KeyError(f"adata.uns[{key!r}] holds no colocation. Run {call} first.")
    names = list(reading.stored_table(adata, key, "sets")["set"])
    return pd.DataFrame(np.array(record["colocation"], np.float64), index=names, columns=names)
