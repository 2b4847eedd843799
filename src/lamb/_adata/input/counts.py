"""Finding the count matrix, and saying what is wrong with it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from lamb._adata.input.symbols import gene_tables, read_symbols
from lamb._adata.input.text import names_of
from lamb._adata.lazy import in_memory
from lamb._adata.messages import listing, unknown
from lamb._blocks.bits.packing import NOT_FINITE, pick, sliceable
from lamb._core.stats.value_kinds import kind_of

#: Whether another matrix would serve is judged by this many of its first cells.
_HEAD_CELLS = 500


@dataclass(frozen=True)
class Counts:
    """A matrix, its genes, the tables that describe them, and what to call it."""

    matrix: Any
    genes: pd.Index
    tables: dict[str, Any]
    name: str
    #: What the user calls each gene: its entry in the `gene_symbols` column, or else its name. May repeat.
    symbols: pd.Index

    def named_by(self, adata: AnnData, gene_symbols: str | None) -> Self:
        """Take the symbols from a column of `var`."""
        if gene_symbols is None:
            return self
        translate = read_symbols(adata, gene_symbols)
        return replace(self, symbols=pd.Index(translate(self.genes)))


def find_counts(adata: AnnData, layer: str | None, use_raw: bool, gene_symbols: str | None = None) -> Counts:
    """Pick X, a layer or `.raw`."""
    if use_raw and layer is not None:
        raise ValueError("`layer` and `use_raw=True` both say where the counts are. Give only one.")
    index = adata.var_names
    tables = {"adata.var": adata.var}
    if use_raw:
        if adata.raw is None:
            raise ValueError("`use_raw=True`, but adata.raw is empty. Leave it out, or name a `layer`.")
        matrix = adata.raw.X
        name = "adata.raw"
        index = adata.raw.var_names
        tables = gene_tables(adata)
    elif layer is not None:
        if layer not in _layers(adata):
            raise unknown("layer", layer, _layers(adata), "adata.layers")
        matrix = adata.layers[layer]
        name = f"adata.layers[{layer!r}]"
    else:
        matrix = adata.X
        name = "adata.X"
    if matrix is None:
        raise ValueError(f"{name} is empty. {alternatives(adata)}")
    if matrix.dtype.kind not in "biuf":
        raise ValueError(f"{name} holds {matrix.dtype} values. Convert them to real numbers.")
    genes = _unique_names(index, name, use_raw)
    return Counts(matrix, genes, tables, name, genes).named_by(adata, gene_symbols)


def _unique_names(index: pd.Index, name: str, in_raw: bool) -> pd.Index:
    """Read the genes' names as text, and refuse repeated ones."""
    genes = names_of(index)
    if genes.is_unique:
        return genes
    owner = "raw" if in_raw else "adata"
    steps = [f"{owner}.var_names_make_unique()"]
    # anndata can add its suffixes to plain text only.
    if index.inferred_type == "bytes":
        steps.insert(0, f"{owner}.var_names = {owner}.var_names.map(bytes.decode)")
    elif index.inferred_type != "string":
        steps.insert(0, f"{owner}.var_names = {owner}.var_names.astype(str)")
    if in_raw:
        steps = ["raw = adata.raw.to_adata()", *steps, "adata.raw = raw"]
    repeated = list(genes[genes.duplicated()].unique())
    raise ValueError(f"{name} has duplicate gene names: {listing(repeated)}. Run `{'; '.join(steps)}` first.")


def reject_flaws(adata: AnnData, counts: Counts, flaws: frozenset[str]) -> None:
    """Raise for values that cannot be counts."""
    if NOT_FINITE in flaws:
        raise ValueError(
            f"{counts.name} has NaN or infinite values. If an outer `concat` put them where a sample lacks a gene, "
            "use join='inner'. Otherwise replace them (with 0, if they mean not detected), or leave their cells or "
            "genes out with `mask_obs` or `mask_var`."
        )
    if flaws:
        raise ValueError(
            f"{counts.name} has negative values, as scaled data has, so it no longer shows which genes were "
            f"detected. {alternatives(adata)}"
        )


def _layers(adata: AnnData) -> list[str]:
    return [name for name in adata.layers if name is not None]  # anndata 0.13 lists X as None.


def alternatives(adata: AnnData) -> str:
    """Say where else there are counts, or at least values that show what was detected."""
    heads = {option: head for option, matrix in _places(adata).items() if (head := _usable_head(matrix)) is not None}
    with_counts = [option for option, head in heads.items() if kind_of(head).name == "counts"]
    if heads:
        return f"Use {' or '.join(with_counts or heads)}."
    return "Keep counts or log-normalised values in a layer, before scaling, and name it with `layer`."


def way_to_counts(adata: AnnData, instead_of: Any) -> str:
    """Say where there are counts, other than in one matrix."""
    heads = {option: _usable_head(matrix) for option, matrix in _places(adata).items() if matrix is not instead_of}
    if found := [option for option, head in heads.items() if head is not None and kind_of(head).name == "counts"]:
        return f"Give the counts: use {' or '.join(found)}."
    return "Give the raw counts if you can: keep them in a layer, and name it with `layer`."


def _places(adata: AnnData) -> dict[str, Any]:
    """List the matrices of an AnnData, by the options that choose them."""
    places = {f"`layer={name!r}`": adata.layers[name] for name in _layers(adata)}
    if adata.raw is not None:
        places["`use_raw=True`"] = adata.raw.X
    places["`layer=None, use_raw=False`"] = adata.X
    return {option: matrix for option, matrix in places.items() if matrix is not None}


def _usable_head(matrix: Any) -> sparse.csr_array | None:
    """Read the first cells, unless their values are negative, missing, all zero, or continuous without any zero."""
    if matrix.dtype.kind not in "biuf":
        return None
    head = in_memory(sliceable(matrix)[: min(matrix.shape[0], _HEAD_CELLS)])
    values = pick(head, np.arange(head.shape[0]), np.arange(head.shape[1]))
    if not values.nnz or not np.isfinite(values.data).all() or (values.data < 0).any():
        return None
    has_zeros = values.nnz < np.prod(values.shape)
    return values if has_zeros or kind_of(values).name == "counts" else None
