from collections.abc import Sequence
from typing import Literal

import pandas as pd
from anndata import AnnData

from lamb._adata import presets
from lamb._adata.docstrings import COMPARISONS, documented
from lamb._adata.messages import keeps_warnings
from lamb._adata.steps.comparing_groups import compare_groups, read_reference
from lamb._adata.steps.strata import Design
from lamb._adata.store import comparisons, writing
from lamb._adata.store.result import Result


@keeps_warnings
@documented(COMPARISONS)
def rank_sets_groups(
    adata: AnnData,
    groupby: str,
    *,
    sample_key: str | None = None,
    reference: str | Sequence[str] = "rest",
    within: str | None = None,
    covariates: str | Sequence[str] | None = None,
    values: Literal["scores", "usage", "calls"] = presets.SCORES,
    key_added: str | None = None,
    key: str = "lamb",
) -> pd.DataFrame:
    """Find which sets are more active in which group.

    A difference counts only if several depth-corrected measures agree on it, so that a group is not called more
    active for being sequenced deeper. The counts are not read again. See :doc:`/comparisons`.

    Parameters
    ----------
    adata
        An AnnData with scores.
    groupby
        A column of ``obs``. Cells without a label are left out.
    sample_key
        The column that names each cell's donor or sample. Give it to compare conditions: the units are then the
        samples' means (:func:`lamb.get.sample_scores`), paired if most samples are on both sides. Cells without a
        sample are left out, with a warning.
        Without it the units are cells, and the p-values speak of these cells alone.
    reference
        The group to compare each other with, a list of groups to pool for that, or ``"rest"`` for all other groups. A
        group that is itself called "rest" is named by ``["rest"]``.

    Returns
    -------
    pandas.DataFrame
        A row per ``group``, stratum and ``set``, most active first: ``effect`` (−1 to 1: 2 P − 1, where P is the
        chance that a unit of the group exceeds one of the reference with the same covariates), the unadjusted means
        ``mean`` and ``mean_reference``, the numbers of units ``n`` and ``n_reference``, ``t``, the two-sided
        ``pval``, ``pval_adj`` (Benjamini–Hochberg over all rows), the stratum ``within``, and ``test``
        (``"paired"``, ``"Welch"``, or the reason why the row is NaN). Sets that have labels get a column ``label``.
        Also stored, for :func:`lamb.get.rank_sets_groups` and :func:`lamb.pl.rank_sets_groups`.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6], set_size=40, rng=0)
    >>> adata.obs["state"] = ["on" if value > 0 else "off" for value in adata.obsm["activity"][:, 0]]
    >>> lamb.tl.coherent_sets(adata)
    >>> lamb.tl.rank_sets_groups(adata, "state").query("effect > 0.5")["group"].tolist()
    ['on']
    """
    result = Result(adata, key)
    per_cell = result.chosen_values(values)
    writing.check_writable(adata, key)
    entry = comparisons.new_entry(result, comparisons.GROUPS, key_added)
    design = Design.of(adata, [groupby], sample_key, within, covariates)
    references = read_reference(reference)

    table = compare_groups(result, per_cell, groupby, references, design)
    params = {"groupby": groupby, "reference": references, "values": per_cell.kind, **design.params()}
    comparisons.store(result, entry, params, table)
    return result.with_labels(table)
