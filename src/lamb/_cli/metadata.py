"""The table of `--metadata`, as columns of `obs`."""

import codecs
import gzip
from pathlib import Path

import pandas as pd
from anndata import AnnData

from lamb._cli.console import logger, warn

_MISSING = ["", "NA", "NaN"]


def add_metadata(adata: AnnData, path: Path, mask_obs: str | None) -> None:
    """Match the table's rows to the cells by their names."""
    table = _read(path)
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
            column = column.map(_trimmed, na_action="ignore").astype("category")
        adata.obs[str(name).replace("/", "_")] = column  # In HDF5, a slash would start a group.


def _trimmed(value: object) -> str:
    """Keep a stray space from making a second group of the same name."""
    return str(value).strip()


def _read(path: Path) -> pd.DataFrame:
    """Read a table as pandas, R, Cell Ranger or a spreadsheet writes it. Only NA and empty fields are missing."""
    try:
        encoding, separator = _dialect(path)
        options = {"sep": separator, "encoding": encoding, "skipinitialspace": True}
        options |= {"keep_default_na": False, "low_memory": False}
        table = pd.read_csv(path, index_col=0, na_values=_MISSING, **options)
        if separator == ";":
            # Such files mostly have decimal commas, as those of R's `write.csv2` do.
            with_commas = pd.read_csv(path, index_col=0, na_values=_MISSING, decimal=",", **options)
            for name, values in with_commas.select_dtypes("number").items():
                table[name] = values.to_numpy()
        # As an index, names such as 007 would be read as numbers.
        names = pd.read_csv(path, index_col=False, usecols=[0], dtype=str, **options).iloc[:, 0]
        table.index = pd.Index(names.str.strip())
    except (ValueError, OSError) as error:
        reason = str(error).strip().rstrip(".")
        raise ValueError(f"Cannot read {str(path)!r}: {reason}. Give --metadata a CSV or TSV file in UTF-8.") from error
    # A spreadsheet saves its empty rows too.
    table = table[(table.index != "") | table.notna().any(axis=1).to_numpy()].rename(columns=str.strip)
    if table.empty:
        raise ValueError(f"{str(path)!r} has no values. It needs headings, and commas or tabs between its columns.")
    return table


def _dialect(path: Path) -> tuple[str, str]:
    """Tell a file's encoding by its byte-order mark, and its separator by its headings."""
    opener = gzip.open if path.suffix == ".gz" else open
    with opener(path, "rb") as file:
        encoding = "utf-16" if file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8"
    with opener(path, "rt", encoding=encoding) as file:
        headings = file.readline()
    return encoding, "\t" if "\t" in headings else max(",;", key=headings.count)
