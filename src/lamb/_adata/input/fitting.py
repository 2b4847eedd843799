"""The one way in: from an AnnData to checked, filtered and fitted blocks of cells."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, Self

import numpy as np
import pandas as pd

from lamb._adata.input import columns, options
from lamb._adata.input.counts import alternatives, reject_flaws
from lamb._adata.input.selection import Selection, Source
from lamb._adata.input.threshold import AUTO, detection_limit
from lamb._adata.input.values import TooLittleData, checked_values
from lamb._adata.messages import listing
from lamb._blocks.bits.block import Block
from lamb._blocks.run.cells import Cells
from lamb._blocks.run.footprint import Work
from lamb._blocks.run.loading import load_cells
from lamb._core import logger
from lamb._core.model.filtering import Kept, drop_uninformative
from lamb._core.model.thresholds import Thresholds, fit_rates, fit_thresholds, tau_of
from lamb._core.search.levels.fitting import Levels, Zeros, depth_from_zeros, fit_levels
from lamb._core.usage.sampling import most_training_cells


@dataclass(frozen=True)
class Fitted:
    """Blocks with fitted thresholds. `rows` and `genes` say which cells and genes they hold, in their order."""

    selection: Selection
    cells: Cells
    rows: np.ndarray
    genes: pd.Index
    thresholds: Thresholds
    batches: list[str]
    left_out: dict[str, int]
    #: Whether each gene is inside `mask_var`. The depths are fitted from those genes, unless `depth` gives them.
    in_mask: np.ndarray
    #: With ``threshold="auto"`` only.
    levels: Levels | None = None

    @property
    def by_zeros(self) -> Self | None:
        """The same fit with every gene binarised at zero. None if too few genes have zeros."""
        if self.levels is None:
            return self
        if (zeros := self.levels.zeros) is None:
            return None
        return replace(
            self,
            cells=zeros.cells,
            rows=self.rows[zeros.rows],
            genes=self.genes[zeros.genes],
            thresholds=replace(self.thresholds, alpha=zeros.alpha),
            in_mask=self.in_mask[zeros.genes],
            levels=None,
        )

    @property
    def depth_given(self) -> bool:
        """Whether τ was fitted to something other than these bits."""
        return self.selection.source.depth is not None or self.levels is not None

    @property
    def symbols(self) -> pd.Index:
        """What the user calls each gene."""
        counts = self.selection.counts
        return counts.symbols[counts.genes.get_indexer(self.genes)]

    def positions(self, names: list[str]) -> np.ndarray:
        """Locate genes that must all have been kept."""
        found = self.genes.get_indexer(pd.Index(names))
        if lost := [name for name, position in zip(names, found, strict=True) if position < 0]:
            raise ValueError(
                f"Left out of the fit: {listing(lost)}. A gene must pass `mask_var`, and be both detected and missed "
                f"in at least min_cells={self.selection.source.min_cells} cells. "
                f"{_lower_min_cells(self.selection.source)}, or choose other genes."
            )
        return found


@contextmanager
def packed(
    selection: Selection,
    n_jobs: int | None,
    *,
    associating: bool = True,
    n_sets: int = 0,
    covariates: Sequence[str] = (),
) -> Iterator[Cells]:
    """Pack the selected cells and genes. Refuse negative or missing values, and work that the memory cannot hold.

    The keywords describe that work: whether sets are searched or tested, how many are scored, and the covariates.
    """
    adata = selection.adata
    source = selection.source
    rows = np.flatnonzero(selection.cell_mask)
    _, batches = columns.batches(adata, source.batch_key, rows)
    n_batches = max(len(batches), 1)
    n_covariates = columns.read_covariates(adata, covariates, rows).n_columns
    work = Work(associating, n_sets, n_batches, n_covariates, most_training_cells(n_batches))
    with load_cells(
        selection.counts.matrix,
        detection_limit(source.threshold),
        selection.cell_mask,
        selection.gene_mask,
        options.job_count(n_jobs),
        work,
    ) as cells:
        reject_flaws(adata, selection.counts, frozenset().union(*cells.collect(attrgetter("flaws"))))
        yield cells


@contextmanager
def loaded(selection: Selection, n_jobs: int | None, **work: Any) -> Iterator[Cells]:
    """Do as `packed`, and check that the values can be read as counts."""
    with packed(selection, n_jobs, **work) as cells, checked_values(selection, cells):
        yield cells


@contextmanager
def fitted(selection: Selection, n_jobs: int | None, *, fewest_genes: int = 2, **work: Any) -> Iterator[Fitted]:
    """Load, filter and fit. The other keywords are those of `packed`."""
    with packed(selection, n_jobs, **work) as cells:
        with checked_values(selection, cells):
            found = fit(selection, cells, np.flatnonzero(selection.cell_mask), fewest_genes=fewest_genes)
        yield found


def fit(selection: Selection, cells: Cells, rows: np.ndarray, *, fewest_genes: int = 2) -> Fitted:
    """Filter and fit loaded cells, which are the AnnData's `rows`. Changes `cells`."""
    if selection.source.threshold == AUTO:
        return _fit_levels(selection, cells, rows, fewest_genes)
    return _fit_zeros(selection, cells, rows, fewest_genes)


def _fit_zeros(selection: Selection, cells: Cells, rows: np.ndarray, fewest_genes: int) -> Fitted:
    source = selection.source
    in_mask = selection.depth_mask[selection.gene_mask]
    masked = cells if in_mask.all() else _with_genes(cells, np.flatnonzero(in_mask))
    kept = drop_uninformative(masked, source.min_cells)
    if len(kept.genes) < fewest_genes or len(kept.cells) < 2:
        raise TooLittleData(_why_too_few(selection, kept, len(rows)))
    if masked is not cells:
        # The mask's genes alone decide on the cells. Each of those detects one, so no other is dropped.
        cells.take_cells(np.isin(np.arange(len(rows)), kept.cells))
        extended = drop_uninformative(cells, source.min_cells)
        kept = Kept(kept.cells, extended.genes, extended.left_out | {"empty_cells": kept.left_out["empty_cells"]})
    left_out = _masked(selection) | kept.left_out
    reasons = [f"{count} {reason.replace('_', ' ')}" for reason, count in left_out.items() if count]
    logger.info(
        "Using %d cells and %d genes. Left out: %s.", cells.n_cells, cells.n_genes, ", ".join(reasons) or "nothing"
    )

    rows = rows[kept.cells]
    batch, batches = columns.batches(selection.adata, source.batch_key, rows)
    depth = _given_depths(selection, rows)
    thresholds = fit_thresholds(masked, batch, depth)
    if not thresholds.converged:
        source.warn_if_new(
            f"The thresholds still moved after {thresholds.n_steps} steps, and the last step is used.",
            "Remove nearly empty cells, or give each cell's size as `depth`.",
        )
    if masked is not cells:
        thresholds = replace(thresholds, alpha=fit_rates(cells, masked.gather(tau_of), batch).alpha)
    genes = selection.counts.genes[selection.gene_mask][kept.genes]
    return Fitted(selection, cells, rows, genes, thresholds, batches, left_out, in_mask[kept.genes])


def _fit_levels(selection: Selection, cells: Cells, rows: np.ndarray, fewest_genes: int) -> Fitted:
    """Fit the zeros, if there are enough, and then all genes with a cut for each."""
    source = selection.source
    n_loaded = len(rows)
    zeros = None
    tau = None
    failure = TooLittleData(f"No gene of {selection.counts.name} varies enough between the cells. Give more cells.")
    try:
        zeros = _fit_zeros(selection, cells.copy(), rows, fewest_genes)
        tau = depth_from_zeros(zeros.cells, zeros.in_mask)
    except TooLittleData as error:
        failure = error
    usable = np.flatnonzero(cells.sum(Block.gene_counts) >= source.min_cells)
    n_rare = cells.n_genes - len(usable)
    in_mask = selection.depth_mask[selection.gene_mask][usable]
    if in_mask.sum() < fewest_genes:
        raise failure
    cells.take_genes(usable)
    occupied = _with_genes(cells, np.flatnonzero(in_mask)).gather(Block.cell_counts) > 0
    keep = occupied if zeros is None or tau is None else np.isin(rows, zeros.rows)
    cells.take_cells(keep)
    rows = rows[keep]
    batch, batches = columns.batches(selection.adata, source.batch_key, rows)
    depth = _given_depths(selection, rows)
    found = fit_levels(cells, batch, in_mask, source.min_cells, tau, depth)
    if found is None or (zeros is None and len(found.genes) < fewest_genes):
        raise failure

    genes = selection.counts.genes[selection.gene_mask][usable[found.genes]]
    levels = found.levels
    if zeros is not None:
        cell_positions = np.searchsorted(rows, zeros.rows)
        gene_positions = genes.get_indexer(zeros.genes)
        levels = replace(levels, zeros=Zeros(zeros.cells, zeros.thresholds.alpha, cell_positions, gene_positions))
    left_out = _masked(selection) | {
        "empty_cells": n_loaded - len(rows),
        "rare_genes": n_rare,
        "ubiquitous_genes": len(usable) - len(genes),
    }
    logger.info("Cut %d of %d genes by their level.", levels.cut.sum(), len(genes))
    return Fitted(
        selection, found.cells, rows, genes, found.thresholds, batches, left_out, in_mask[found.genes], levels
    )


def fit_part(selection: Selection, cells: Cells, rows: np.ndarray, keep: np.ndarray) -> Fitted:
    """Filter and fit some of the loaded cells, and leave `cells` as it is."""
    part = cells.copy()
    part.take_cells(keep)
    return fit(selection, part, rows[keep])


def _masked(selection: Selection) -> dict[str, int]:
    return {"masked_cells": int((~selection.cell_mask).sum()), "masked_genes": int((~selection.gene_mask).sum())}


def _given_depths(selection: Selection, rows: np.ndarray) -> np.ndarray | None:
    source = selection.source
    if source.depth is None:
        return None
    with source.reading("depth"):
        return columns.depths(selection.adata, source.depth, rows)


def _with_genes(cells: Cells, genes: np.ndarray) -> Cells:
    part = cells.copy()
    part.take_genes(genes)
    return part


def _why_too_few(selection: Selection, kept: Kept, n_cells: int) -> str:
    source = selection.source
    name = selection.counts.name
    rare = kept.left_out["rare_genes"]
    ubiquitous = kept.left_out["ubiquitous_genes"]
    if kept.left_out["empty_cells"] == n_cells and not rare + ubiquitous:
        if detection_limit(source.threshold):
            return f"No cells are left: no value of {name} is above threshold={source.threshold}. Lower `threshold`."
        return f"No cells are left: {name} is all zeros in the chosen cells and genes. {alternatives(selection.adata)}"
    if ubiquitous > rare and n_cells >= 2 * source.min_cells:
        if_deep = "" if source.threshold == AUTO else " If these are deep counts, give threshold='auto'."
        return (
            f"Too few genes are left: {name} has no zeros, or hardly any, as imputed data has, so {ubiquitous:,} genes "
            "count as detected everywhere. Use the counts, or set `threshold` to the value that means not detected."
            + if_deep
        )
    return (
        f"Too few cells or genes are left: of {rare + ubiquitous + len(kept.genes):,} genes, {len(kept.genes)} are "
        f"both detected and missed in at least min_cells={source.min_cells} of the {n_cells:,} cells. "
        f"{_lower_min_cells(source)}, or give more cells and genes."
    )


def _lower_min_cells(source: Source) -> str:
    """Name the remedy. Some tools have no such option, and take it from the run."""
    if "min_cells" in source.followed:
        return f"Lower `min_cells`, here or else in the run under key={source.origin!r} that this call follows"
    return "Lower `min_cells`"
