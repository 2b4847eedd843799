from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.store.result import Result


@documented()
def effective_number(adata: AnnData, *, key: str = "lamb") -> float:
    """Read the effective number of sets, in which a gene that N sets hold counts 1/N in each.

    Parameters
    ----------
    adata
        An AnnData with a result.

    Returns
    -------
    float
        For ``method="paper"``, that of all distinct fixed points; otherwise, and after
        :func:`~lamb.tl.edit_sets`, that of the reported sets.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> round(lamb.get.effective_number(adata))
    2
    """
    return float(Result(adata, key, needs="effective_number").entry("effective_number"))
