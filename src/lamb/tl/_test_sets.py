from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.docstrings import GIVEN_LISTS, documented
from lamb._adata.genesets.given import GeneSets
from lamb._adata.input.columns import Mask
from lamb._adata.input.threshold import Threshold
from lamb._adata.steps.coherence import coherence_table
from lamb._adata.steps.scoring import given_labels, select_with_sets, source_for_sets
from lamb._adata.store import reference_file
from lamb._adata.store.following import covariates_like, input_options
from lamb._adata.store.result import STORED, Result
from lamb._adata.store.tables import insert_labels


@documented(GIVEN_LISTS)
def test_sets(
    adata: AnnData,
    sets: GeneSets,
    *,
    groupby: str | None = None,
    key: str = "lamb",
    layer: str | None = STORED,
    use_raw: bool = STORED,
    threshold: Threshold = STORED,
    mask_var: Mask | None = STORED,
    mask_obs: Mask | None = None,
    min_cells: int = STORED,
    batch_key: str | Sequence[str] | None = STORED,
    depth: str | None = STORED,
    gene_symbols: str | None = STORED,
    covariates: str | Sequence[str] | None = STORED,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Test whether given sets are coherent in these cells.

    The p-value is for the hypothesis that a set's genes are independent given each cell's depth. It is valid for
    sets that were chosen without these cells. In real data with many cells even random lists depart from
    independence a little, so read the strength too.

    Parameters
    ----------
    adata
        The cells to test in.
    sets
        Gene lists in any form of :doc:`/gene_lists`, or an AnnData whose sets are tested.
    groupby
        A column of ``obs``. Each group is fitted and tested alone, so that its detection rates do not matter.

    Returns
    -------
    pandas.DataFrame
        A row per set, and per ``group`` with `groupby`: ``n_cells``, the ``size`` and ``coverage`` of the genes that
        could be used, their mean pairwise ``association``, ``z``, ``pval``, and ``pval_adj`` (Benjamini–Hochberg
        over all rows). NaN where fewer than two genes could be used. Sets that have labels get a column
        ``label``. Nothing is written to `adata`.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(correlations=[0.5], rng=0)
    >>> lists = {"planted": adata.var_names[:20], "noise": adata.var_names[-20:]}
    >>> (lamb.tl.test_sets(adata, lists)["pval_adj"] < 0.01).tolist()
    [True, False]
    """
    given = input_options(locals())
    run = Result.find(adata, key)
    sets = reference_file.opened(sets, key)
    matched = select_with_sets(adata, source_for_sets(run, sets, key, given), sets, key)
    covariates = covariates_like(run, adata, np.flatnonzero(matched.selection.cell_mask), covariates)
    return insert_labels(coherence_table(matched, groupby, covariates, n_jobs), given_labels(sets, key))


# Keeps pytest from collecting this function in a user's tests.
test_sets.__test__ = False  # type: ignore[attr-defined]
