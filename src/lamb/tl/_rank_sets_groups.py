from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata import presets
from lamb._adata.docstrings import documented
from lamb._adata.steps.comparing_groups import compare_groups
from lamb._adata.store import writing
from lamb._adata.store.additions import Additions, amend
from lamb._adata.store.result import Result


@documented()
def rank_sets_groups(
    adata: AnnData,
    groupby: str,
    *,
    sample_key: str | None = None,
    reference: str | Sequence[str] = "rest",
    values: Literal["scores", "usage"] = presets.SCORES,
    key: str = "lamb",
) -> pd.DataFrame:
    """Find which sets are more active in which group.

    A difference counts only if several depth-corrected measures agree on it, so that a group is not called more
    active for being sequenced deeper. The counts are not read again.

    Parameters
    ----------
    adata
        An AnnData with scores.
    groupby
        A column of ``obs``. Cells without a label are left out.
    sample_key
        The column that names each cell's donor or sample. Give it to compare conditions: the units are then the
        samples' means (:func:`lamb.get.sample_scores`), paired if the samples on both sides are the same.
        Without it the units are cells, and the p-values speak of these cells alone.
    reference
        The group to compare each other with, a list of groups to pool for that, or ``"rest"``.

    Returns
    -------
    pandas.DataFrame
        A row per ``group`` and ``set``, most active first: ``effect`` (−1 to 1: 2 P − 1, where P is the chance that
        a unit of the group exceeds one of the reference), the mean values ``mean`` and ``mean_reference``, the
        numbers of units ``n`` and ``n_reference``, ``t``, the two-sided ``pval``, and ``pval_adj``
        (Benjamini–Hochberg over all rows). Also stored, with its options, in ``uns[key]["rank_sets_groups"]``.
        Sets that have labels get a column ``label``.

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
    references = [str(name) for name in ([reference] if np.ndim(reference) == 0 else reference)]

    table = compare_groups(result, per_cell, groupby, references, sample_key)
    params = {
        "groupby": groupby,
        "sample_key": sample_key,
        "reference": references[0] if len(references) == 1 else references,
        "values": per_cell.kind,
    }
    additions = Additions(entries={"rank_sets_groups": {"params": params, "table": table}})
    amend(result, additions, from_usage=per_cell.kind != "scores")
    return result.with_labels(table)
