import pandas as pd
from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.store.result import Result


@documented()
def scores(adata: AnnData, *, key: str = "lamb") -> pd.DataFrame:
    """Read each set's activity in each cell.

    Parameters
    ----------
    adata
        An AnnData with a result.

    Returns
    -------
    pandas.DataFrame
        Cells × sets: 0 where no gene of the set is detected, 1 where as many are as the depth predicts, 2 at three
        times that rate. NaN for cells that were left out.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> lamb.get.scores(adata).shape
    (500, 2)
    """
    return Result(adata, key).values("scores").table
