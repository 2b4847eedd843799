"""What a user would do in a notebook before the search: unique names, the cells' metadata, symbols and genes."""

import gzip
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from anndata.utils import make_index_unique

from lamb._cli.console import logger, warn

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
    _drop_earlier_result(adata, options.key)
    if options.metadata is not None:
        _add_metadata(adata, options.metadata, options.mask_obs)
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


def _drop_earlier_result(adata: AnnData, key: str) -> None:
    """Keep the outputs from depending on an earlier run, whose options the tools would follow."""
    record = adata.uns.get(key)
    if isinstance(record, Mapping) and {"format", "params"} <= record.keys():
        warn(f"The input has a result under {key!r}. The outputs have the new one only; for both, give another --key.")
        del adata.uns[key]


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


def _add_metadata(adata: AnnData, path: Path, mask_obs: str | None) -> None:
    table = _read_metadata(path)
    if not (table.index.is_unique and adata.obs_names.is_unique):
        owner = "the input" if table.index.is_unique else repr(str(path))
        raise ValueError(f"Cells' names are repeated in {owner}, so --metadata cannot be matched. Make them unique.")
    is_listed = adata.obs_names.isin(table.index)
    if not is_listed.any():
        raise ValueError(
            f"{str(path)!r} names none of the input's cells. Its first column must hold names such as "
            f"{adata.obs_names[0]!r}, but starts with {table.index[0]!r}."
        )
    if not is_listed.all():
        warn(f"{str(path)!r} lacks {(~is_listed).sum():,} of the {adata.n_obs:,} cells. They get missing values.")
    if replaced := [name for name in table.columns if name in adata.obs]:
        logger.info("  The metadata replace the input's columns %s.", ", ".join(replaced))
    for name, values in table.items():
        column = values.reindex(adata.obs_names)
        if pd.api.types.infer_dtype(column) == "boolean":
            # A mask leaves out the cells that the table lacks, as those that failed a filter.
            column = column.astype("boolean").where(is_listed | (name != mask_obs), False)
        elif not pd.api.types.is_numeric_dtype(column):
            column = column.astype("category")
        adata.obs[str(name).replace("/", "_")] = column  # In HDF5, a slash would start a group.


def _read_metadata(path: Path) -> pd.DataFrame:
    """Read a table as pandas, R or Cell Ranger writes it. Only R's NA and empty fields are missing, not "None"."""
    try:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
            separator = "\t" if b"\t" in file.readline() else ","
        options = {"sep": separator, "index_col": 0, "keep_default_na": False, "low_memory": False}
        table = pd.read_csv(path, na_values=["", "NA", "NaN"], **options)
        table.index = pd.read_csv(path, dtype=str, **options).index.astype(str)
    except (ValueError, OSError) as error:
        raise ValueError(f"Cannot read {str(path)!r}: {error}. Give --metadata a CSV or TSV file in UTF-8.") from error
    if table.empty:
        raise ValueError(f"{str(path)!r} has no values. It needs headings, and commas or tabs between its columns.")
    return table
