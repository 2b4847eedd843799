import pandas as pd
from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.genesets.parsing import Genes
from lamb._adata.steps.best_sets import best_sets
from lamb._adata.store.result import STORED, Result


@documented()
def best_set(adata: AnnData, genes: Genes, *, key: str = "lamb", gene_symbols: str | None = STORED) -> pd.Series:
    """Find, for each gene, the set that explains most of it: the one in which its ``weight`` is highest.

    A set's number can change with the data, and its markers do not. So ``sets=lamb.get.best_set(adata, ["MS4A1"])``
    picks the B cell set for a plot.

    Parameters
    ----------
    adata
        An AnnData with a result that has usages.
    genes
        One gene or several. A name that the data does not have is an error.

    Returns
    -------
    pandas.Series
        Each gene's set, indexed by the genes as they were given. None for a gene that no set explains.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> lamb.get.best_set(adata, ["gene_0", "gene_40", "gene_599"]).to_dict()
    {'gene_0': 'set_0', 'gene_40': 'set_1', 'gene_599': None}
    """
    return best_sets(Result(adata, key), genes, gene_symbols)
