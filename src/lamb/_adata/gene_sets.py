"""Gene lists that the user gives, and how they match the data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata import reading
from lamb._adata.columns import column
from lamb._adata.counts import Counts
from lamb._adata.messages import listing, warn
from lamb._adata.seeds import gene_names
from lamb._adata.tables import table, text

GeneSets: TypeAlias = Mapping[str, Iterable[str]] | AnnData
_LOW_COVERAGE = 0.5


@dataclass(frozen=True)
class GivenSets:
    """Named gene lists, and the genes of the matrix that they are looked up in."""

    lists: dict[str, list[str]]
    known: pd.Index

    def positions(self, kept: pd.Index) -> list[np.ndarray]:
        """Locate each set's genes among the kept ones, in the set's order, skipping the others."""
        found = (kept.get_indexer(pd.Index(genes)) for genes in self.lists.values())
        return [positions[positions >= 0] for positions in found]

    def coverage(self, kept: pd.Index) -> pd.DataFrame:
        """Count each set's genes: given, known by name, and kept by the fit."""
        given = np.array([len(genes) for genes in self.lists.values()], np.int64)
        matched, used = (np.array(list(map(len, self.positions(index))), np.int64) for index in (self.known, kept))
        counts = {"n_given": given, "n_matched": matched, "size": used, "coverage": used / given}
        return table({"set": text(self.lists), **counts})

    def warn_of_low_coverage(self, kept: pd.Index) -> None:
        """Name the sets that have lost more than half of their genes."""
        low = self.coverage(kept).query(f"coverage < {_LOW_COVERAGE}")
        if len(low):
            described = [f"{name}: {used} of {given}" for name, used, given in low[["set", "size", "n_given"]].values]
            warn(
                f"Low coverage, under half of the genes, in {listing(described)}. The other genes are not in the data, "
                "or are detected or missed in fewer than `min_cells` cells. A set with too few genes left gets NaN."
            )


def given_sets(sets: GeneSets, key: str, counts: Counts) -> GivenSets:
    """Read a dict of gene lists, or the sets of an AnnData, and refuse them if no gene is in the counts."""
    if isinstance(sets, AnnData):
        sets = reading.gene_lists(sets, key)
    if not isinstance(sets, Mapping):
        raise TypeError(f"`sets` must be an AnnData or a dict such as {{'name': genes}}, not a {type(sets).__name__}.")
    lists = {str(name): gene_names(genes, f"sets[{name!r}]") for name, genes in sets.items()}
    if len(lists) < len(sets):
        raise ValueError("Two of the sets' names are the same as text. Give each set its own name.")
    if not lists:
        raise ValueError("There are no sets to work on. Give at least one gene list.")
    wanted = pd.Index([gene for genes in lists.values() for gene in genes]).unique()
    if not wanted.isin(counts.genes).any():
        raise ValueError(
            f"None of the sets' genes, such as {listing(list(wanted[:3]))}, is in {counts.name}, which has "
            f"{listing(list(counts.genes[:3]))}. {_likely_cause(wanted, counts)}"
        )
    return GivenSets(lists, counts.genes)


def _likely_cause(wanted: pd.Index, counts: Counts) -> str:
    if wanted.str.upper().isin(counts.genes.str.upper()).any():
        return "They differ in letter case, as human and mouse symbols do. Convert the case, or map to orthologues."
    ours, theirs = (np.mean(names.str.match(r"ENS[A-Z]*G\d+")) > 0.5 for names in (counts.genes, wanted))
    cause = "The names may be of another species or another kind."
    if ours != theirs:
        cause = f"The {'data has' if ours else 'sets have'} Ensembl ids, and the other side symbols."
    elif ours:
        cause = "The Ensembl ids may be of another species, or carry a version such as '.12' on one side."
    for place, frame in counts.tables.items():
        for name in frame.columns:
            if column(frame, name, place).isin(wanted).any():
                return f"{cause} {place}[{name!r}] has the sets' names: translate the sets with it."
    return f"{cause} Translate the sets' genes to the names in `var_names`."


def column_names(names: Iterable[str]) -> list[str]:
    """Give distinct names that can be saved as columns: a slash breaks writing, and anndata reserves `_index`."""
    columns: dict[str, None] = {}
    for name in names:
        safe = name.replace("/", "_").replace("\\", "_")
        while safe in columns or safe in ("", ".", "..", "_index"):
            safe += "_"
        columns[safe] = None
    return list(columns)
