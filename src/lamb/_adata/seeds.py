"""The `seeds` option."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from lamb._adata.tables import table, text

Seeds = str | Iterable[str | Iterable[str]]


def gene_names(genes: Any, option: str) -> list[str]:
    """Read one name, or several, without repeats."""
    names = list(genes) if isinstance(genes, Iterable) and not isinstance(genes, str) else [genes]
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f"`{option}` needs gene names, at least one, but got {names[:3]!r}. Give them as strings.")
    return list(dict.fromkeys(map(str, sorted(names) if isinstance(genes, set | frozenset) else names)))


def seed_lists(seeds: Seeds | None) -> list[list[str]] | None:
    """Give each seed as a list of genes."""
    if seeds is None:
        return None
    each = list(seeds) if isinstance(seeds, Iterable) and not isinstance(seeds, str) else [seeds]
    if not each:
        raise ValueError("`seeds` is empty. Give gene names, or None to search everything.")
    return [gene_names(seed, "seeds") for seed in each]


def storable_seeds(seeds: list[list[str]] | None) -> Any:
    """Give single genes as an array, and lists, which may be ragged, as a table."""
    if seeds is None:
        return None
    genes = text(gene for seed in seeds for gene in seed)
    if len(genes) == len(seeds):
        return genes
    return table({"seed": np.repeat(np.arange(len(seeds)), [len(seed) for seed in seeds]), "gene": genes})


def stored_seeds(stored: Any) -> list[list[str]] | None:
    """Read back what `storable_seeds` gave."""
    if hasattr(stored, "columns"):
        return [list(genes) for _, genes in stored.groupby("seed")["gene"]]
    return seed_lists(stored)
