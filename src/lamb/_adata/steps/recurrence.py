"""Testing a result's sets within each sample."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lamb._adata.input import columns, fitting
from lamb._adata.input.selection import Selection, select
from lamb._adata.messages import listing, warn
from lamb._adata.steps.coherence import residuals_of
from lamb._adata.steps.samples import sample_codes
from lamb._adata.store.following import covariates_like, source_like
from lamb._adata.store.result import Result
from lamb._blocks.bits.block import Block
from lamb._blocks.run.cells import Cells
from lamb._blocks.run.progress import progress_bar
from lamb._core import logger
from lamb._core.arrays import set_matrix
from lamb._core.stats import recurrence
from lamb._core.stats.unmeasured_genes import filled_in

GeneLists = dict[str, list[str]]
#: The columns that count the samples of each of `recurrence.STATUSES`.
_COUNTS = ("n_samples", "n_used", "n_absent", "n_too_small", "n_not_measured")


def find_recurrence(
    result: Result, sample_key: str, min_sample_size: int, fdr: float, n_jobs: int | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Make a table with a row per set, which counts the samples of each status, and one per set and sample."""
    members = result.gene_lists(rising_only=True)
    selection, cores = _select_cores(result, members)
    genes = selection.counts.genes[selection.gene_mask]
    rows = np.flatnonzero(selection.cell_mask)
    covariates = covariates_like(result, result.adata, rows)
    columns.labelled_rows(result.adata, sample_key, rows, "sample_key")  # This warns of cells without a sample.
    labels = sample_codes(result.adata, sample_key, rows)
    codes = labels.codes
    samples = list(labels.categories)
    sizes = np.bincount(codes[codes >= 0], minlength=len(samples))
    if sizes.max(initial=0) < min_sample_size:
        raise ValueError(
            f"No sample of {sample_key!r} has min_sample_size={min_sample_size} cells; the largest has "
            f"{sizes.max(initial=0)}. Give a column with larger samples, or lower `min_sample_size`."
        )

    detections = np.zeros((len(samples), len(genes)))
    found = [recurrence.Evidence.untested(len(cores))] * len(samples)
    with (
        fitting.loaded(selection, n_jobs, n_sets=len(cores), covariates=covariates) as cells,
        progress_bar("Testing", len(samples), "sample") as bar,
    ):
        for sample in range(len(samples) if cores else 0):
            own_cells = cells.copy()
            own_cells.take_cells(codes == sample)
            detections[sample] = own_cells.sum(Block.gene_counts)
            if sizes[sample] >= min_sample_size:
                found[sample] = _test_sample(selection, own_cells, rows[codes == sample], cores, members, covariates)
            bar.update()
    evidence = recurrence.Evidence.stacked(found)
    judged = recurrence.judge(evidence, detections, sizes, _positions(genes, cores), fdr)
    unmeasured = _unmeasured(result, _positions(genes, cores), detections, sizes)
    judged = replace(
        judged,
        status=np.where(unmeasured, recurrence.NOT_MEASURED, judged.status),
        level=np.where(unmeasured, np.nan, judged.level),
    )
    if small := [name for name, size in zip(samples, sizes, strict=True) if size < min_sample_size]:
        logger.info("Too small to test, with fewer than %d cells: %s.", min_sample_size, listing(small))

    per_set = pd.DataFrame({"set": result.ids})
    for name, status in zip(_COUNTS, recurrence.STATUSES, strict=True):
        per_set[name] = (judged.status == status).sum(axis=0)
    if not unmeasured.any():
        del per_set["n_not_measured"]
    per_pair = pd.MultiIndex.from_product([result.ids, samples], names=["set", "sample"]).to_frame(index=False)
    per_pair["n_cells"] = np.tile(sizes, len(cores))
    measured = {"association": evidence.association, "recovered": evidence.recovered, "pval": evidence.pval}
    for name, samples_by_sets in (vars(judged) | measured).items():
        per_pair[name] = samples_by_sets.T.ravel()
    return per_set, per_pair


def _unmeasured(result: Result, cores: list[np.ndarray], detections: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Tell, as samples × sets, where a set has too few genes to be judged, as on a panel or after padding."""
    is_measured = np.ones(detections.shape, bool)
    all_detections = detections.sum(axis=0)
    for sample, own in enumerate(detections):
        # The other samples say what to expect, scaled to this one's depth in the genes that it detects.
        others = all_detections - own
        expected = others * own.sum() / max(others[own > 0].sum(), 1)
        is_measured[sample] = ~filled_in(own, np.minimum(expected, sizes[sample]), sizes[sample])

    # A set that was given or found as one marker needs only that.
    full_sizes = np.asarray(result.sets.get("n_given", result.sets.get("core_size", 2)))
    n_measured = is_measured @ set_matrix(cores, detections.shape[1]).T
    unmeasured = n_measured < np.clip(full_sizes, 1, 2)
    lacks_only_some = unmeasured.any(axis=0) & ~unmeasured.all(axis=0)
    if partly := [result.ids[position] for position in np.flatnonzero(lacks_only_some)]:
        warn(
            f"The genes of {listing(partly)} are zero in all cells of some samples, along with other common genes, as "
            f"after an outer `concat`. There they have the status {recurrence.NOT_MEASURED!r}. If those samples did "
            "measure the genes, read it as absent."
        )
    return unmeasured


def _select_cores(result: Result, members: GeneLists) -> tuple[Selection, GeneLists]:
    """Select the run's cells and genes, and list the core genes by which each set is tested."""
    cores = result.gene_lists(core_only=True, rising_only=True)
    source = source_like(result, {}, same_subset=True)
    source = replace(source, min_cells=min(source.min_cells, recurrence.FEWEST_DETECTIONS))
    selection = select(result.adata, source).including(gene for core in cores.values() for gene in core)
    genes = selection.counts.genes[selection.gene_mask]
    cores = {name: [gene for gene in core if gene in genes][: recurrence.MOST_GENES] for name, core in cores.items()}
    if lost := [name for name, core in cores.items() if len(core) < 2 <= len(members[name])]:
        raise ValueError(
            f"The genes of {listing(lost)} are not in the data. Use the AnnData from before it was subset."
        )
    return selection, cores


def _test_sample(
    selection: Selection, cells: Cells, rows: np.ndarray, cores: GeneLists, members: GeneLists, covariates: list[str]
) -> recurrence.Evidence:
    """Fit one sample's cells, which are the AnnData's `rows`, and test the sets in them."""
    try:
        fit = fitting.fit(selection, cells, rows)
    except fitting.TooLittleData:
        return recurrence.Evidence.untested(len(cores))
    return recurrence.evidence(
        residuals_of(fit, covariates),
        _positions(fit.genes, cores),
        _positions(fit.genes, members),
        fit.in_mask,
        fit.depth_given,
    )


def _positions(genes: pd.Index, lists: GeneLists) -> list[np.ndarray]:
    return [genes.get_indexer(pd.Index(names)) for names in lists.values()]
