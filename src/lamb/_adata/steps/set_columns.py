"""The columns of the table of sets that found and given sets have in common."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lamb._adata.input.fitting import Fitted
from lamb._adata.input.selection import Selection
from lamb._adata.input.symbols import Symbols
from lamb._adata.store.tables import gene_lists, rises, text, top_genes
from lamb._core.tree.nesting import parents


def top_genes_column(selection: Selection, ids: Sequence[str], members: pd.DataFrame) -> np.ndarray:
    """Join each set's best genes, as the user calls them."""
    counts = selection.counts
    return top_genes(ids, members, Symbols(dict(zip(counts.genes, counts.symbols, strict=True))))


def core_positions(fit: Fitted, ids: Sequence[str], members: pd.DataFrame) -> list[np.ndarray]:
    """Locate the rising genes of each set's core among the fitted ones."""
    usable = members[members["core"] & rises(members) & members["gene"].isin(fit.genes)]
    cores = gene_lists(ids, usable[["set", "gene"]])
    return [fit.genes.get_indexer(pd.Index(core)) for core in cores.values()]


def parent_column(fit: Fitted, ids: Sequence[str], members: pd.DataFrame) -> np.ndarray:
    """Find the broader set whose cells each set subdivides; "" where there is none."""
    found = parents(fit.cells, fit.thresholds.mean_alpha, core_positions(fit, ids, members))
    return text("" if parent < 0 else ids[parent] for parent in found)
