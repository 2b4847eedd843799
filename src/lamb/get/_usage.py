import pandas as pd
from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.store.result import Result


@documented()
def usage(adata: AnnData, *, key: str = "lamb", smoothed: bool = False) -> pd.DataFrame:
    """Read how much of each cell each set explains, given all the other sets.

    Parameters
    ----------
    adata
        An AnnData with a result.
    smoothed
        Read the usages that :func:`~lamb.tl.spatial_sets` averaged over each cell's neighbours in the tissue.

    Returns
    -------
    pandas.DataFrame
        Cells × sets: the share of the cell's expected counts that comes from the set (:doc:`/usages`). A row adds up
        to less than 1, and the rest is background. NaN for cells that were left out.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> lamb.get.usage(adata).shape
    (500, 2)
    """
    return Result(adata, key).values("usage_smoothed" if smoothed else "usage").table
