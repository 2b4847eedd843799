"""The `seeds` option."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from lamb._adata.genesets.matching import Lookup, warn_of_letter_case
from lamb._adata.genesets.parsing import GeneSets, Weights, holds_named_sets, read_genes, read_sets
from lamb._adata.genesets.unmatched import causes, described, left_out, not_found
from lamb._adata.genesets.weights import report_unused_sizes
from lamb._adata.input.fitting import Fitted
from lamb._adata.input.selection import Selection
from lamb._adata.messages import warn
from lamb._adata.store.tables import table, text

Seeds: TypeAlias = GeneSets


def matched_seeds(seeds: Seeds | None, selection: Selection) -> list[list[str]] | None:
    """List each seed's genes under the counts' names. A signed list makes two seeds: its up and its down genes."""
    if seeds is None:
        return None
    lookup = Lookup(selection.counts.genes, selection.counts.symbols)
    matched = [lookup.match(seed, "seeds") for seed in _read_seeds(seeds, lookup)]
    absent = causes(matched, lookup, selection)
    sides = []
    for found in matched:
        sides.append([gene for gene, weight in found.weights.items() if weight > 0])
        sides.append([gene for gene, weight in found.weights.items() if weight < 0])
    if not any(sides):
        raise not_found(absent, "seeds", lookup, selection)
    warn_of_letter_case(matched, "seeds")
    report_unused_sizes([found.weights for found in matched], "seeds", len(lookup.genes))
    if absent:
        warn(f"{len(absent):,} genes of `seeds` are not used. {described(absent, 30)}")
    return [genes for genes in sides if genes]


def seed_positions(seeds: list[list[str]], fit: Fitted) -> list[np.ndarray]:
    """Locate the seeds' genes among the fitted ones, of which there must be one."""
    kept = {gene: position for position, gene in enumerate(fit.genes)}
    positions = [np.array([kept[gene] for gene in seed if gene in kept], np.int64) for seed in seeds]
    lost = left_out((gene for seed in seeds for gene in seed if gene not in kept), fit.selection)
    if not any(map(len, positions)):
        raise ValueError(f"Left out of the fit: every seed. {described(lost)} Choose others, or lower `min_cells`.")
    if lost:
        warn(f"{len(lost)} genes of `seeds` are not used. {described(lost)}")
    return [genes for genes in positions if len(genes)]


def _read_seeds(seeds: Any, lookup: Lookup) -> list[Weights]:
    """Read a seed from each set, or from each item of a list."""
    if holds_named_sets(seeds):
        return list(read_sets(seeds, option="seeds", is_gene=lookup.knows).sets.values())
    is_weighted_list = isinstance(seeds, pd.Series) and pd.api.types.is_numeric_dtype(seeds)
    if is_weighted_list or isinstance(seeds, str | bytes | Mapping) or not isinstance(seeds, Iterable):
        seeds = [seeds]
    elif isinstance(seeds, set):
        seeds = sorted(seeds, key=str)
    each = [read_genes(seed, "seeds") for seed in seeds]
    if not any(each):
        raise ValueError("`seeds` is empty. Give gene names, or None to search everything.")
    return each


def storable_seeds(seeds: list[list[str]] | None) -> Any:
    """Return single genes as an array, and lists, which may be ragged, as a table."""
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
    return None if stored is None else [[str(gene)] for gene in np.asarray(stored)]
