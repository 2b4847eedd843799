from collections.abc import Sequence

from anndata import AnnData

from lamb._adata.docstrings import GIVEN_LISTS, documented
from lamb._adata.genesets.given import GeneSets
from lamb._adata.input.columns import Mask
from lamb._adata.input.threshold import Threshold
from lamb._adata.messages import keeps_warnings
from lamb._adata.steps.scoring import (
    given_labels,
    score_lists,
    select_with_sets,
    source_for_sets,
)
from lamb._adata.store import reference_file, writing
from lamb._adata.store.following import input_options
from lamb._adata.store.result import STORED, Result


@keeps_warnings
@documented(GIVEN_LISTS)
def score_sets(
    adata: AnnData,
    sets: GeneSets,
    *,
    key: str = "lamb",
    key_added: str = "lamb_given",
    layer: str | None = STORED,
    use_raw: bool = STORED,
    threshold: Threshold = STORED,
    mask_var: Mask | None = STORED,
    mask_obs: Mask | None = None,
    min_cells: int = STORED,
    batch_key: str | Sequence[str] | None = STORED,
    depth: str | None = STORED,
    gene_symbols: str | None = STORED,
    n_jobs: int | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Score any gene lists in each cell, corrected for its depth. No earlier search is needed.

    Genes are matched by name. Their rates are fitted in `adata`, so a score compares a cell with the other
    cells of `adata` (of its batch, with `batch_key`).

    Parameters
    ----------
    adata
        The cells to score.
    sets
        Gene lists in any form of :doc:`/gene_lists`, or an AnnData or a reference file whose sets are transferred.
    key_added
        Where the scores go. Pass it as `key` to :mod:`lamb.get`, :mod:`lamb.pl` and
        :func:`~lamb.tl.rank_sets_groups`.

    Returns
    -------
    AnnData | None
        The copy, if ``copy=True``. Writes the scores to ``obsm["lamb_given_scores"]`` (NaN for a set with no
        usable gene), the fit to ``obs["lamb_given_tau"]`` and ``var["lamb_given_alpha"]``, and to
        ``uns["lamb_given"]`` the tables ``"members"``, ``"sets"``, which has each set's ``coverage``, and
        ``"unmatched"``, which has each name that was not used, and why. Beyond 4,090 sets, more than h5ad can
        hold as columns, the scores are a plain array; :func:`lamb.get.scores` names them.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(rng=0)
    >>> lamb.tl.score_sets(adata, {"mine": ["gene_801", "gene_802", "gene_803", "absent"]})
    >>> lamb.get.sets(adata, key="lamb_given")[["set", "size", "coverage"]]
        set  size  coverage
    0  mine     3      0.75
    """
    given = input_options(locals())
    keys = writing.check_writable(adata, key_added, copy)
    writing.protect(adata, key_added, "searches")
    sets = reference_file.opened(sets, key)
    source = source_for_sets(Result.find(adata, key), sets, key, given)
    matched = select_with_sets(adata, source, sets, key)
    return score_lists(matched, keys, given_labels(sets, key), n_jobs).write(copy)
