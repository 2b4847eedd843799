import numpy as np
from anndata import AnnData

from lamb._adata import detection, tables, writing
from lamb._adata.columns import Mask
from lamb._adata.gene_sets import GeneSets, column_names, given_sets
from lamb._adata.reading import STORED, stored_source
from lamb._core.activity import activity_scores


def score_sets(
    adata: AnnData,
    sets: GeneSets,
    *,
    key: str = "lamb",
    key_added: str = "lamb_given",
    layer: str | None = STORED,
    use_raw: bool = STORED,
    threshold: float = STORED,
    mask_var: Mask | None = None,
    mask_obs: Mask | None = None,
    min_cells: int = STORED,
    batch_key: str | None = STORED,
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
        Gene lists by name, or an AnnData whose sets are transferred.
    key
        The result to take from `sets`, if that is an AnnData. A run under this key in `adata` gives the defaults
        of the options below; without one they are those of :func:`~lamb.tl.coherent_sets`.
    key_added
        Where the scores go. Pass it as `key` to :mod:`lamb.get`, :mod:`lamb.pl` and
        :func:`~lamb.tl.rank_sets_groups`.
    layer, use_raw, threshold, mask_var, mask_obs, min_cells, batch_key, n_jobs, copy
        As in :func:`~lamb.tl.coherent_sets`.

    Returns
    -------
    AnnData | None
        The copy, if ``copy=True``. Writes the scores to ``obsm["lamb_given_scores"]`` (NaN for a set with no
        usable gene), the fit to ``obs["lamb_given_tau"]`` and ``var["lamb_given_alpha"]``, and to
        ``uns["lamb_given"]`` the tables ``"members"`` and ``"sets"``, which has each set's ``coverage``.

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
        threshold=threshold,
        mask_var=mask_var,
        mask_obs=mask_obs,
        min_cells=min_cells,
        batch_key=batch_key,
    )
    selection = detection.select(adata, source)
    given = given_sets(sets, key, selection.counts)
    with detection.fitted(selection, n_jobs) as fit:
        given.warn_of_low_coverage(fit.genes)
        positions = given.positions(fit.genes)
        sizes = np.array([len(genes) for genes in positions])
        scores = activity_scores(fit.cells, fit.thresholds.alpha, positions)
        scores[:, sizes == 0] = np.nan
        names = column_names(given.lists)
        described = {
            "top_genes": tables.text(tables.top_genes(fit.genes[genes]) for genes in positions),
            "column": tables.text(names),
        }
        members = {
            "set": np.repeat(tables.text(given.lists), sizes),
            "gene": tables.text(fit.genes[np.concatenate(positions)]),
            "core": np.ones(sizes.sum(), bool),
        }
        sets_table = given.coverage(fit.genes).join(tables.table(described))
        slots = writing.result_slots(fit, keys, {}, sets=sets_table, members=tables.table(members))
        slots |= writing.score_slots(fit, keys, scores, names)
    return writing.write(adata, keys, slots, copy)
