"""Finding the count matrix, and saying what is wrong with it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.messages import listing, unknown
from lamb._blocks.loading import is_dask
from lamb._blocks.packing import NOT_FINITE, pack, sliceable


@dataclass(frozen=True)
class Counts:
    """A matrix, its genes, the tables that describe them, and what to call it."""

    matrix: Any
    genes: pd.Index
    tables: dict[str, Any]
    name: str


def find_counts(adata: AnnData, layer: str | None, use_raw: bool) -> Counts:
    """Pick X, a layer or `.raw`."""
    if use_raw and layer is not None:
        raise ValueError("`layer` and `use_raw=True` both say where the counts are. Give only one.")
    tables = {"adata.var": adata.var}
    if use_raw:
        if adata.raw is None:
            raise ValueError("`use_raw=True`, but adata.raw is empty. Leave it out, or name a `layer`.")
        counts = Counts(adata.raw.X, adata.raw.var_names, tables | {"adata.raw.var": adata.raw.var}, "adata.raw")
    elif layer is not None:
        if layer not in _layers(adata):
            raise unknown("layer", layer, _layers(adata), "adata.layers")
        counts = Counts(adata.layers[layer], adata.var_names, tables, f"adata.layers[{layer!r}]")
    else:
        counts = Counts(adata.X, adata.var_names, tables, "adata.X")
    if counts.matrix is None:
        raise ValueError(f"{counts.name} is empty. {_alternatives(adata)}")
    if counts.matrix.dtype.kind not in "biuf":
        raise ValueError(f"{counts.name} holds {counts.matrix.dtype} values. Convert them to real numbers.")
    if not counts.genes.is_unique:
        repeated = list(counts.genes[counts.genes.duplicated()].unique())
        remedy = "adata.var_names_make_unique()"
        if use_raw:
            remedy = "raw = adata.raw.to_adata(); raw.var_names_make_unique(); adata.raw = raw"
        raise ValueError(f"{counts.name} has duplicate gene names: {listing(repeated)}. Run `{remedy}` first.")
    return counts


def reject_flaws(adata: AnnData, counts: Counts, flaws: frozenset[str]) -> None:
    """Raise for values that cannot be counts."""
    if NOT_FINITE in flaws:
        raise ValueError(
            f"{counts.name} has NaN or infinite values. Replace them (with 0, if they mean not detected), "
            "or leave their cells or genes out with `mask_obs` or `mask_var`."
        )
    if flaws:
        raise ValueError(
            f"{counts.name} has negative values, as scaled data has, so it no longer shows which genes were "
            f"detected. {_alternatives(adata)}"
        )


def _layers(adata: AnnData) -> list[str]:
    return [name for name in adata.layers if name is not None]  # anndata 0.13 lists X as None.


def _alternatives(adata: AnnData) -> str:
    places = {f"`layer={name!r}`": adata.layers[name] for name in _layers(adata)}
    if adata.raw is not None:
        places["`use_raw=True`"] = adata.raw.X
    places["`layer=None, use_raw=False`"] = adata.X
    if usable := [option for option, matrix in places.items() if matrix is not None and _looks_usable(matrix)]:
        return f"Use {' or '.join(usable)}."
    return "Keep counts or log-normalised values in a layer, before scaling, and name it with `layer`."


def _looks_usable(matrix: Any) -> bool:
    """Judge by the first cells."""
    head = sliceable(matrix)[: min(matrix.shape[0], 500)]
    head = head.compute() if is_dask(head) else head
    block = pack(head, 0, np.ones(head.shape[0], bool), np.ones(head.shape[1], bool))
    return not block.flaws and block.gene_counts().sum() < block.n_cells * block.n_genes
