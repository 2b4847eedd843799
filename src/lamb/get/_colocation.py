import pandas as pd
from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.store.result import Result


@documented()
def colocation(adata: AnnData, *, key: str = "lamb") -> pd.DataFrame:
    """Read which sets lie next to which, beyond being used by the same cells.

    For sets a and b this is the partial correlation of a cell's usage of a with its neighbours' mean usage of b, given
    the cell's own b and its neighbours' a, averaged with the same for b and a. It is taken within sections.

    Parameters
    ----------
    adata
        An AnnData on which :func:`lamb.tl.spatial_sets` has run.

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
    return Result(adata, key).colocation()
