import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.input import options
from lamb._adata.messages import keeps_warnings
from lamb._adata.steps.stability import resample
from lamb._adata.store import writing
from lamb._adata.store.additions import amend
from lamb._adata.store.result import Result


@keeps_warnings
@documented()
def set_stability(
    adata: AnnData,
    *,
    n_resamples: int = 10,
    fraction: float = 0.632,
    rng: int | np.random.Generator | None = None,
    key: str = "lamb",
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Measure how often each set and member returns when the search is repeated on a subset of the cells.

    Cells are drawn without replacement, because the genes of a repeated cell would form a set.

    Parameters
    ----------
    adata
        An AnnData with sets, and the counts that they were found in.
    n_resamples
        How many times to search, each with the stored options.
    fraction
        The fraction of the cells in each search. The default is the fraction that a bootstrap sample holds.
    rng
        A seed or a generator.

    Returns
    -------
    pandas.DataFrame
        A row per ``set``: ``stability``, the fraction of the searches in which a set had a Jaccard index of at least
        0.5 with it, and ``jaccard``, the mean index of its best match. Both become columns of ``uns[key]["sets"]``.
        ``uns[key]["members"]`` gets ``stability`` too: how often the best match held the gene.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> lamb.tl.set_stability(adata, n_resamples=3, rng=0)["stability"].tolist()
    [1.0]
    """
    result = Result(adata, key, needs="searches")
    writing.check_writable(adata, key)
    n_resamples = options.whole_number("n_resamples", n_resamples, 1)
    fraction = options.number("fraction", fraction, 0, 1)

    additions = resample(result, n_resamples, fraction, np.random.default_rng(rng), n_jobs)
    amend(result, additions)
    return result.with_labels(result.sets[["set"]].assign(**additions.sets))
