from collections.abc import Sequence
from typing import Literal

import pandas as pd
from anndata import AnnData

from lamb._adata import presets
from lamb._adata.docstrings import COMPARISONS, documented
from lamb._adata.input import columns
from lamb._adata.messages import keeps_warnings
from lamb._adata.steps.associating_traits import associate_traits
from lamb._adata.steps.strata import Design
from lamb._adata.store import comparisons, writing
from lamb._adata.store.result import Result


@keeps_warnings
@documented(COMPARISONS)
def associate_sets(
    adata: AnnData,
    keys: str | Sequence[str],
    *,
    sample_key: str | None = None,
    within: str | None = None,
    covariates: str | Sequence[str] | None = None,
    values: Literal["scores", "usage", "calls"] = presets.SCORES,
    key_added: str | None = None,
    key: str = "lamb",
) -> pd.DataFrame:
    """Find which sets rise or fall with traits, such as age, dose, stage or pseudotime.

    Only the order of a trait's values matters. If a trait follows the cells' depth, an effect counts only as far as
    the measures of :func:`~lamb.tl.rank_sets_groups` agree on it. The counts are not read again. See
    :doc:`/comparisons`.

    Parameters
    ----------
    adata
        An AnnData with scores.
    keys
        One or more columns of ``obs`` that hold numbers, ordered categories or dates. Cells with a missing or infinite
        value are left out for that column.
    sample_key
        The column that names each cell's donor or sample, to make the samples the units. A trait that varies mostly
        between samples, such as age, is correlated with the samples' means. Any other, such as pseudotime, is
        correlated within each sample in which it varies, and the samples' correlations get a t test. Cells without a
        sample are left out, with a warning.
        Without it the units are cells, and the p-values speak of these cells alone.

    Returns
    -------
    pandas.DataFrame
        A row per ``key``, stratum and ``set``, with the set that rises most first: ``effect`` (−1 to 1: the
        correlation with the normal scores of the trait's ranks, given the covariates), the two-sided ``pval``,
        ``pval_adj`` (Benjamini–Hochberg over all rows), the ``units`` (``"cells"``, ``"between samples"`` or
        ``"within samples"``), their number ``n``, the stratum ``within``, and ``test`` (``"correlation"``,
        ``"paired correlation"``, or the reason why the row is NaN). Also stored, with its options, in
        ``uns[key]["associate_sets"]``, or with `key_added` in ``uns[key][f"associate_sets_{key_added}"]``.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> adata.obs["dose"] = adata.obsm["activity"][:, 0]
    >>> lamb.tl.coherent_sets(adata)
    >>> lamb.tl.associate_sets(adata, "dose").query("effect > 0.5")["set"].tolist()
    ['set_0']
    """
    result = Result(adata, key)
    per_cell = result.chosen_values(values)
    writing.check_writable(adata, key)
    names = columns.column_list("keys", keys)
    if not names:
        raise ValueError("`keys` is empty. Name at least one numeric column of adata.obs.")
    entry = comparisons.new_entry(result, comparisons.TRAITS, key_added)
    design = Design.of(adata, names, sample_key, within, covariates)

    table = associate_traits(result, per_cell, names, design)
    params = {"keys": names, "values": per_cell.kind, **design.params()}
    comparisons.store(result, entry, params, table)
    return result.with_labels(table)
