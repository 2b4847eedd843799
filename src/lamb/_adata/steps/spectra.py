"""Another tool's spectra: telling them from gene lists, and laying them out as a row per set and gene."""

import math

import pandas as pd

from lamb._adata.genesets.given import GivenSets
from lamb._adata.steps.usage_model import NamedModel
from lamb._adata.store.result import Result
from lamb._adata.store.tables import table, text
from lamb._core import logger
from lamb._core.usage.fixed_spectra import spectra_of

#: Spectra span the cell: at least this many genes, as the variable genes of a factorisation are, or half of a panel.
_FEWEST_GENES = 500


def given_spectra(given: GivenSets, fixed: bool | None) -> pd.DataFrame | None:
    """Return the given weights if they are to stay fixed, and None if the sets are gene lists. See `tl.fit_usage`."""
    entries = given.entries
    weights = entries["weight"]
    if fixed and (weights < 0).any():
        raise ValueError(
            "`fixed=True` needs spectra, and `sets` has negative weights. Give the spectra themselves, as in cNMF's "
            "gene_spectra_tpm or starcat_spectra, and not their z-scores; or leave out `fixed`."
        )
    if fixed and not given.weighted:
        raise ValueError("`fixed=True` needs weights, and `sets` has none. Give a table of them, or leave out `fixed`.")
    if fixed is None and given.weighted:
        fixed = bool((weights > 0).all()) and _span_the_cell(given)
        if fixed:
            logger.info("`sets` is read as spectra, whose weights stay fixed. fixed=False reads it as gene lists.")
        else:
            logger.info("`sets` is read as gene lists, whose weights start the fit. fixed=True reads it as spectra.")
    if not fixed:
        return None
    return table({"set": text(given.matched)[entries["set"]], "gene": entries["gene"], "weight": weights})


def stored_spectra(result: Result) -> pd.DataFrame | None:
    """Return the spectra that a result's usages were fitted with, if they were fixed ones."""
    if not result.has_fixed_spectra:
        return None
    named = NamedModel.read(result)
    entries = spectra_of(named.model).tocoo()
    return table({"set": text(named.ids)[entries.col], "gene": named.genes[entries.row], "weight": entries.data})


def _span_the_cell(given: GivenSets) -> bool:
    """Tell spectra, which share most of their many genes, from lists of markers or pathways, which share few."""
    n_genes = given.entries["gene"].nunique()
    sets_per_gene = len(given.entries) / n_genes
    # A gene is in about one of K lists of markers, and in a third or more of K spectra. √K lies between for any K.
    share_genes = sets_per_gene > math.sqrt(len(given.matched))
    return share_genes and n_genes >= min(_FEWEST_GENES, given.selection.gene_mask.sum() / 2)
