"""Which sets are drawn, and the names and colours that they and the groups get."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata import columns, reading
from lamb._adata.messages import unknown

Choice = str | int | Sequence[str | int] | None


def chosen_sets(adata: AnnData, key: str, sets: Choice) -> dict[str, list[str]]:
    """Give the genes of the sets that are named, or numbered; None is all."""
    lists = reading.gene_lists(adata, key)
    if sets is None:
        return lists
    names, chosen = list(lists), {}
    for given in [sets] if isinstance(sets, str | int | np.integer) else sets:
        name = names[given] if isinstance(given, int | np.integer) and 0 <= given < len(names) else given
        if not isinstance(name, str) or name not in lists:
            raise unknown("set", name, names, f"adata.uns[{key!r}]")
        chosen[name] = lists[name]
    if not chosen:
        raise ValueError("`sets` is empty. Name at least one set, or give None for all.")
    return chosen


class Symbols:
    """The names to draw for genes: a column of `var`, or of `raw.var`, where it has one."""

    def __init__(self, adata: AnnData, gene_symbols: str | None) -> None:
        self._names: dict[str, Any] = {}
        if gene_symbols is not None:
            frames = [adata.var] if adata.raw is None else [adata.raw.var, adata.var]
            for frame in [frame for frame in frames if gene_symbols in frame.columns] or [adata.var]:
                self._names |= columns.column(frame, gene_symbols, "adata.var").dropna().items()

    def __call__(self, genes: Sequence[str]) -> list[str]:
        return [str(self._names.get(gene, gene)) for gene in genes]

    def titles(self, sets: dict[str, list[str]], separator: str = ": ") -> list[str]:
        """Name each set by its first three genes."""
        return [f"{name}{separator}{', '.join(self(genes[:3]))}" for name, genes in sets.items()]


def group_colours(adata: AnnData, groupby: str, groups: Sequence[str]) -> list[Any]:
    """Give the AnnData's own colours for some groups, or else those that scanpy would choose."""
    from scanpy.plotting import palettes

    categories = [str(name) for name in pd.Categorical(columns.column(adata.obs, groupby)).categories]
    colours = adata.uns.get(f"{groupby}_colors", ())
    if len(colours) < len(categories):
        colours = palettes.default_20 if len(categories) <= 20 else palettes.default_102
    return [colours[categories.index(name) % len(colours)] for name in groups]
