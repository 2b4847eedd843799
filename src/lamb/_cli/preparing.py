"""What a user would do in a notebook before the search: unique names, the cells' metadata, symbols and genes."""

from argparse import Namespace

import numpy as np
import pandas as pd
from anndata import AnnData
from anndata.utils import make_index_unique

from lamb._cli.console import logger
from lamb._cli.metadata import add_metadata
from lamb._cli.record import drop_earlier_result

_ENSEMBL_ID = r"ENS[A-Z]*G\d+|FBgn\d+|WBGene\d+"
#: The usual names of a column of symbols, best first, in lower case and without punctuation.
_SYMBOL_COLUMNS = ("genesymbols", "genesymbol", "symbol", "symbols", "featurename", "genename", "genenames", "name")
#: Cell Ranger's column of kinds of features, and its label for genes.
_KINDS = "feature_types"
_GENES = "Gene Expression"


def prepare(adata: AnnData, options: Namespace) -> None:
    """Change the AnnData in memory, and fill in the options that its content decides."""
    if options.use_raw and adata.raw is None:
        raise ValueError("The input has no .raw. Leave out --use-raw, or name a --layer.")
    drop_earlier_result(adata, options.key)
    if options.metadata is not None:
        add_metadata(adata, options.metadata, options.mask_obs)
    if not adata.obs_names.is_unique:
        adata.obs_names = _unique(adata.obs_names, "cells")
    if not adata.var_names.is_unique:
        adata.var_names = _unique(adata.var_names, "genes")
    if adata.raw is not None:
        # Files that were converted from Seurat have the names under a heading that anndata refuses to write.
        adata.raw.var.rename(columns={"_index": "gene_name"}, inplace=True)
        if options.use_raw and not adata.raw.var_names.is_unique:
            adata.raw.var.index = _unique(adata.raw.var_names, "genes of .raw")

    var = gene_table(adata, options)
    if options.gene_symbols is None:
        options.gene_symbols = _symbol_column(var)
    if options.mask_var is None:
        options.mask_var = _genes_among_features(var)


def gene_table(adata: AnnData, options: Namespace) -> pd.DataFrame:
    """Return the table that describes the columns of the counts."""
    return adata.raw.var if options.use_raw else adata.var


def _unique(names: pd.Index, what: str) -> pd.Index:
    repeated = names[names.duplicated()]
    logger.info("  Repeated names of %s, such as %r, get a suffix: %d in all.", what, repeated[0], len(repeated))
    return make_index_unique(names.astype(str))


def _symbol_column(var: pd.DataFrame) -> str | None:
    """Find the symbols of genes that are named by ids or by numbers."""
    if not len(var) or var.index.astype(str).str.match(rf"{_ENSEMBL_ID}|\d+$").mean() <= 0.5:
        return None
    by_plain_name = {"".join(filter(str.isalpha, name)).lower(): name for name in var.columns if isinstance(name, str)}
    for name in (by_plain_name[plain] for plain in _SYMBOL_COLUMNS if plain in by_plain_name):
        if var[name].astype(str).str.match(_ENSEMBL_ID, na=True).mean() <= 0.5:
            logger.info("  The genes are named by ids. Their symbols are taken from the column %r.", name)
            return name
    return None


def _genes_among_features(var: pd.DataFrame) -> np.ndarray | None:
    """Mask antibodies, guides and peaks, each of which has a depth of its own."""
    if _KINDS not in var:
        return None
    is_gene = var[_KINDS].isin([_GENES]).to_numpy()
    if is_gene.all() or not is_gene.any():
        return None
    others = var[_KINDS][~is_gene].astype(str).value_counts()
    logger.info("  Only genes take part, and not %s.", ", ".join(f"{kind} ({n:,})" for kind, n in others.items()))
    return is_gene
