import pandas as pd
from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.store.result import Result


@documented()
def calls(adata: AnnData, *, key: str = "lamb") -> pd.DataFrame:
    """Read which cells are on for each set.

    Parameters
    ----------
    adata
        An AnnData on which :func:`lamb.tl.call_cells` has run.

    Returns
    -------
    pandas.DataFrame
        Cells × sets, True where the set is on. For a set whose ``states`` in :func:`lamb.get.sets` is ``"gradient"``,
        that is its high end (:doc:`/calls`). Cells and sets without usages are missing, not off: a column that has any
        is of pandas' nullable type ``"boolean"``.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> lamb.tl.call_cells(adata)
    >>> calls = lamb.get.calls(adata)
    >>> on = adata[calls.index[calls["set_0"]]]
    >>> 0 < on.n_obs < adata.n_obs
    True
    """
    table = Result(adata, key).values("calls").table
    return table.astype({name: "boolean" if has_gaps else bool for name, has_gaps in table.isna().any().items()})
