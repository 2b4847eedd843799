from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.input import columns, fitting, options
from lamb._adata.input.selection import Selection, select
from lamb._adata.messages import listing
from lamb._adata.store import findings, reading, writing
from lamb._blocks.bits.block import Block
from lamb._blocks.run.cells import Cells
from lamb._blocks.run.progress import progress_bar
from lamb._core import logger
from lamb._core.model.nuisance import remove_depth
from lamb._core.model.residuals import Residuals
from lamb._core.stats import recurrence


def set_recurrence(
    adata: AnnData,
    sample_key: str,
    *,
    min_sample_size: int = 50,
    fdr: float = 0.01,
    key: str = "lamb",
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Find the samples within which each set is coherent, to tell shared programs from private ones.

    Each sample is fitted alone, so differences between samples count for nothing. Each set gets a status in it:

    ``"coherent"``
        The core's genes go together within the sample: the test of :func:`~lamb.tl.test_sets` is significant, and
        at least half of them rank with the genes that follow the rest of the core best.
    ``"used"``
        They do not, but they are expressed at half of the highest sample's level or more, as the genes of a clone
        that fills its sample are, or those of a run's artefact.
    ``"absent"``
        Neither.
    ``"too small"``
        The sample has too few cells to show the set as it is in the other samples. This is no negative.

    Parameters
    ----------
    adata
        An AnnData with sets, and their counts.
    sample_key
        The column of ``obs`` that names each cell's donor, sample or run. Cells without a name are left out.
    min_sample_size
        Samples with fewer cells are not tested, and are too small for every set.
    fdr
        The level of the tests, corrected by Benjamini–Hochberg over all sets and samples. It is low because a
        single false call would make a set look private, and a sample that recovers a set passes easily.
    key
        The result's `key_added`.
    n_jobs
        As in :func:`~lamb.tl.coherent_sets`.

    Returns
    -------
    pandas.DataFrame
        A row per ``set``: ``n_samples``, the samples within which it is coherent, and ``n_used``, ``n_absent`` and
        ``n_too_small``. ``n_samples`` becomes a column of ``uns[key]["sets"]``, and :func:`lamb.get.recurrence`
        reads the sets × samples tables from ``uns[key]["recurrence"]``.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=600, n_genes=600, correlations=[0.6], set_size=40, rng=0)
    >>> adata.obs["donor"] = ["a", "b", "c"] * 200
    >>> lamb.tl.coherent_sets(adata)
    >>> lamb.tl.set_recurrence(adata, "donor")["n_samples"].tolist()
    [3]
    """
    members, cores = (findings.rising_genes(adata, key, core_only) for core_only in (False, True))
    writing.check_writable(adata, key)
    least, fdr = options.whole_number("min_sample_size", min_sample_size, 10), options.number("fdr", fdr, 0, 1)
    source = reading.stored_source(adata, key, same_subset=True)
    selection = select(adata, replace(source, min_cells=min(source.min_cells, recurrence.FEWEST_DETECTIONS)))
    selection = selection.including(gene for core in cores.values() for gene in core)
    genes, rows = selection.counts.genes[selection.gene_mask], np.flatnonzero(selection.cell_mask)
    cores = {name: [gene for gene in core if gene in genes][: recurrence.MOST_GENES] for name, core in cores.items()}
    if lost := [name for name, core in cores.items() if len(core) < 2 <= len(members[name])]:
        raise ValueError(
            f"The genes of {listing(lost)} are not in the data. Use the AnnData from before it was subset."
        )
    covariates = reading.stored_covariates(adata, key, rows)
    codes, samples = columns.labels(columns.column(adata.obs, sample_key, option="sample_key").iloc[rows], "sample_key")
    sizes = np.bincount(codes[codes >= 0], minlength=len(samples))
    if sizes.max(initial=0) < least:
        raise ValueError(
            f"No sample of {sample_key!r} has min_sample_size={least} cells; the largest has {sizes.max(initial=0)}. "
            "Give a column with larger samples, or lower `min_sample_size`."
        )

    detections, found = np.zeros((len(samples), len(genes))), [recurrence.Evidence.untested(len(cores))] * len(samples)
    with (
        fitting.loaded(selection, n_jobs, n_sets=len(cores), covariates=covariates) as cells,
        progress_bar("Testing", len(samples), "sample") as bar,
    ):
        for i in range(len(samples) if cores else 0):
            part = cells.copy()
            part.take_cells(codes == i)
            detections[i] = part.sum(Block.gene_counts)
            if sizes[i] >= least:
                found[i] = _within(selection, part, rows[codes == i], cores, members, covariates)
            bar.update()
    evidence = recurrence.Evidence.stacked(found)
    judged = recurrence.judge(evidence, detections, sizes, _positions(genes, cores), fdr)
    if small := [name for name, size in zip(samples, sizes, strict=True) if size < least]:
        logger.info("Too small to test, with fewer than %d cells: %s.", least, listing(small))

    per_pair = vars(judged) | {name: getattr(evidence, name) for name in ("association", "recovered", "pval")}
    table = pd.MultiIndex.from_product([list(cores), samples], names=["set", "sample"]).to_frame(index=False)
    table = table.assign(n_cells=np.tile(sizes, len(cores)), **{name: v.T.ravel() for name, v in per_pair.items()})
    names = "n_samples", "n_used", "n_absent", "n_too_small"
    counts = {name: (judged.status == s).sum(axis=0) for name, s in zip(names, recurrence.STATUSES, strict=True)}
    params = {"sample_key": str(sample_key), "min_sample_size": least, "fdr": fdr}
    writing.amend(adata, key, sets={"n_samples": counts["n_samples"]}, recurrence={"params": params, "table": table})
    return reading.with_labels(pd.DataFrame({"set": list(cores), **counts}), adata, key)


def _within(
    selection: Selection,
    cells: Cells,
    rows: np.ndarray,
    cores: dict[str, list[str]],
    members: dict[str, list[str]],
    covariates: list[str],
) -> recurrence.Evidence:
    """Fit one sample's cells, which are the AnnData's `rows`, and test the sets in them."""
    try:
        fit = fitting.fit(selection, cells, rows)
    except fitting.TooLittleData:
        return recurrence.Evidence.untested(len(cores))
    residuals = Residuals(fit.cells, fit.thresholds.alpha)
    remove_depth(residuals, columns.read_covariates(selection.adata, covariates, fit.rows))
    positions = _positions(fit.genes, cores), _positions(fit.genes, members)
    return recurrence.evidence(residuals, *positions, fit.in_mask, fit.depth_given)


def _positions(genes: pd.Index, lists: dict[str, list[str]]) -> list[np.ndarray]:
    return [genes.get_indexer(pd.Index(names)) for names in lists.values()]
