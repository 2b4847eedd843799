from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.messages import keeps_warnings
from lamb._adata.steps.edited_tables import Merge, plan_edit
from lamb._adata.steps.editing import edit
from lamb._adata.store import writing
from lamb._adata.store.choosing import SetChoice
from lamb._adata.store.result import Result


@keeps_warnings
@documented()
def edit_sets(
    adata: AnnData,
    *,
    keep: SetChoice | None = None,
    drop: SetChoice | None = None,
    merge: Merge | None = None,
    key: str = "lamb",
    n_jobs: int | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Keep, order, drop or merge sets, and fit the usages again.

    Sets are named by id, by label or by their row in :func:`lamb.get.sets`. Ids stay as they are.

    Parameters
    ----------
    adata
        An AnnData with a result, and its counts.
    keep
        The sets to keep, in their new order. Any part of a merged set stands for it.
    drop
        The sets to remove.
    merge
        Sets to unite, such as ``["set_1", "set_4"]``, or several such lists. A merged set has the genes of all its
        parts, and the first one's id and place, and its label if you gave that.

    Returns
    -------
    AnnData | None
        The copy, if ``copy=True``. Scores, usages, parents, labels, candidates and the effective number are brought up
        to date; a result without usages gets none. Everything else that was added to the result is removed, such as
        comparisons, recurrence, stability, tissue statistics and your own columns. The log lists it.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.7, 0.6, 0.5], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> lamb.tl.edit_sets(adata, merge=["set_2", "set_0"])
    >>> list(lamb.get.usage(adata))
    ['set_1', 'set_2']
    """
    result = Result(adata, key)
    writing.check_writable(adata, key, copy)
    return edit(result, plan_edit(result, keep, drop, merge), n_jobs, copy)
