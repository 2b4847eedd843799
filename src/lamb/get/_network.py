import pandas as pd
from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.store.result import STORED, Result


@documented()
def network(
    adata: AnnData, *, key: str = "lamb", core_only: bool = False, gene_symbols: str | None = STORED
) -> pd.DataFrame:
    """Lay out the sets as a network for decoupler.

    Parameters
    ----------
    adata
        An AnnData with a result.

    Returns
    -------
    pandas.DataFrame
        ``source`` is the set, ``target`` the gene, and ``weight`` its association (for given gene lists,
        their own weight, or 1).

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> list(lamb.get.network(adata))
    ['source', 'target', 'weight']
    """
    result = Result(adata, key)
    members = result.members[result.members["core"]] if core_only else result.members
    edges = pd.DataFrame(
        {
            "source": members["set"],
            "target": result.symbols(gene_symbols)(members["gene"]),
            "weight": members.get("association", members.get("given_weight", 1.0)),
        }
    )
    # Two genes may share a symbol, and decoupler refuses a repeated edge.
    return edges.drop_duplicates(["source", "target"]).reset_index(drop=True)
