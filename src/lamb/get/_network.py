import pandas as pd
from anndata import AnnData

from lamb._adata.store import reading
from lamb._adata.store.reading import STORED


def network(
    adata: AnnData, *, key: str = "lamb", core_only: bool = False, gene_symbols: str | None = STORED
) -> pd.DataFrame:
    """Lay out the sets as a network for decoupler.

    Parameters
    ----------
    adata
        An AnnData with a result.
    key
        The result's `key_added`.
    core_only
        Keep the core genes alone.
    gene_symbols
        A column of ``var`` whose values name the genes, or None for `var_names`. By default as in the run.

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
    members = reading.stored_table(adata, key, "members")
    members = members[members["core"] | (not core_only)]
    edges = pd.DataFrame(
        {
            "source": members["set"],
            "target": reading.symbols(adata, key, gene_symbols)(members["gene"]),
            "weight": members.get("association", members.get("given_weight", 1.0)),
        }
    )
    # Two genes may share a symbol, and decoupler refuses a repeated edge.
    return edges.drop_duplicates(["source", "target"]).reset_index(drop=True)
