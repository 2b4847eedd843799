"""Where the counts are, and which cells and genes take part."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from anndata import AnnData

from lamb._adata.input import columns, options
from lamb._adata.input.counts import Counts, find_counts
from lamb._adata.input.threshold import Threshold, checked_threshold
from lamb._adata.messages import inherited, warn


@dataclass(frozen=True)
class Source:
    """The options that say where the counts are, what is detected, and which cells and genes take part."""

    layer: str | None = None
    use_raw: bool = False
    threshold: Threshold = 0
    mask_var: Any = None
    mask_obs: Any = None
    min_cells: int = 10
    batch_key: columns.Columns | None = None
    depth: str | None = None
    gene_symbols: str | None = None
    #: The options that the user did not give, and that were taken from the run under the key `origin`.
    followed: frozenset[str] = frozenset()
    origin: str | None = None
    #: Genes outside `mask_var` that get rates, but are not used to fit the depths.
    extra_genes: tuple[str, ...] = ()
    #: The warnings of the run whose cells are read again.
    earlier_warnings: tuple[str, ...] = ()

    def reading(self, option: str) -> AbstractContextManager[None]:
        """Make an error say so if `option` follows an earlier run."""
        return inherited(option, self.origin if option in self.followed else None)

    def warn_if_new(self, finding: str, details: str) -> None:
        """Warn, unless the run has reported the same finding. Its details may differ, as after subsetting."""
        if not any(message.startswith(finding) for message in self.earlier_warnings):
            warn(f"{finding} {details}")


@dataclass(frozen=True)
class Selection:
    """A checked `Source`, resolved against an AnnData."""

    adata: AnnData
    source: Source
    counts: Counts
    cell_mask: np.ndarray
    gene_mask: np.ndarray
    #: The genes of `gene_mask` that are outside `mask_var`, if there are any.
    extra_mask: np.ndarray | None = None

    @property
    def depth_mask(self) -> np.ndarray:
        """The genes from which the depths are fitted."""
        return self.gene_mask if self.extra_mask is None else self.gene_mask & ~self.extra_mask

    def including(self, genes: Iterable[str]) -> Self:
        """Let genes take part that a run's mask left out, at the run's depths. The user's own mask stays as it is."""
        if "mask_var" not in self.source.followed:
            return self
        gene_mask = self.gene_mask | self.counts.genes.isin(set(genes))
        return replace(self, gene_mask=gene_mask, extra_mask=gene_mask & ~self.depth_mask)

    def params(self) -> dict[str, Any]:
        """Return the options in a form that can be saved."""
        source = self.source
        batch_key = columns.column_list("batch_key", source.batch_key)
        return {
            "layer": source.layer,
            "use_raw": bool(source.use_raw),
            "threshold": checked_threshold(source.threshold),
            # A column's name is kept as it was given, and any other mask as the array that it came to.
            "mask_var": source.mask_var if isinstance(source.mask_var, str | None) else self.depth_mask,
            "mask_obs": source.mask_obs if isinstance(source.mask_obs, str | None) else self.cell_mask,
            "min_cells": int(source.min_cells),
            "batch_key": batch_key if len(batch_key) > 1 else next(iter(batch_key), None),
            "depth": source.depth,
            "gene_symbols": source.gene_symbols,
        }


def select(adata: AnnData, source: Source) -> Selection:
    """Check all that can be checked without reading the counts."""
    options.check_adata(adata)
    checked_threshold(source.threshold)
    options.whole_number("min_cells", source.min_cells, 1)
    with source.reading("use_raw" if source.use_raw else "layer"):
        counts = find_counts(adata, source.layer, source.use_raw)
    counts = counts.named_by(adata, source.gene_symbols)
    cell_mask = columns.mask("mask_obs", source.mask_obs, adata.obs_names, {"adata.obs": adata.obs})
    with source.reading("mask_var"):
        gene_mask = columns.mask("mask_var", source.mask_var, counts.genes, counts.tables)
    if cell_mask.sum() < 2 or gene_mask.sum() < 2:
        raise ValueError(
            f"Too few cells or genes: {cell_mask.sum()} cells and {gene_mask.sum()} genes are selected. "
            "Give more data, or widen `mask_obs` and `mask_var`."
        )
    if source.depth is not None:
        with source.reading("depth"):
            columns.column(adata.obs, source.depth, option="depth")
    with source.reading("batch_key"):
        columns.batches(adata, source.batch_key, np.flatnonzero(cell_mask))
    return Selection(adata, source, counts, cell_mask, gene_mask).including(source.extra_genes)
