from collections.abc import Sequence

from anndata import AnnData

from lamb._adata.checks import count_checks, design
from lamb._adata.genesets.given import GeneSets
from lamb._adata.input import fitting
from lamb._adata.input.columns import Mask
from lamb._adata.input.threshold import Threshold
from lamb._adata.steps.scoring import given_labels, scored_slots, select_with_sets, threshold_for
from lamb._adata.store import writing
from lamb._adata.store.reading import STORED, stored_source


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
        Gene lists in any form of :doc:`/gene_lists`, or an AnnData whose sets are transferred.
    key
        The result to take from `sets`, if that is an AnnData. A run under this key in `adata` gives the defaults
        of the options below; without one they are those of :func:`~lamb.tl.coherent_sets`.
    key_added
        Where the scores go. Pass it as `key` to :mod:`lamb.get`, :mod:`lamb.pl` and
        :func:`~lamb.tl.rank_sets_groups`.
    mask_var
        The genes to use. After a run with a mask, by default the depths come from the run's genes, and listed genes
        outside of it are still used. None fits the depths from all genes.
    layer, use_raw, threshold, mask_obs, min_cells, batch_key, depth, gene_symbols, n_jobs, copy
        As in :func:`~lamb.tl.coherent_sets`.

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
    keys = writing.check_writable(adata, key_added, copy)
    writing.protect(adata, key_added, "searches")
    source = stored_source(
        adata,
        key,
        layer=layer,
        use_raw=use_raw,
        threshold=threshold_for(adata, sets, key, threshold),
        mask_var=mask_var,
        mask_obs=mask_obs,
        min_cells=min_cells,
        batch_key=batch_key,
        depth=depth,
        gene_symbols=gene_symbols,
    )
    given = select_with_sets(adata, source, sets, key)
    selection = given.selection
    with fitting.fitted(selection, n_jobs, associating=False, n_sets=len(given.lists)) as fit:
        count_checks.review(fit)
        design.note_nested(adata, source.batch_key, fit.rows)
        given.warn_of_low_coverage(fit.genes)
        slots = scored_slots(fit, given, keys, given_labels(sets, key))
    return writing.write(adata, keys, slots, copy)
