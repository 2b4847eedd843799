"""Gene lists that the user gives, matched to the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lamb._adata.genesets.matching import Lookup, Matched, warn_of_letter_case
from lamb._adata.genesets.parsing import Genes, GeneSets, gene_names, read_sets
from lamb._adata.genesets.unmatched import Cause, causes, described, fixable, left_out, no_match, not_found
from lamb._adata.genesets.weights import report_unused_sizes
from lamb._adata.input.selection import Selection
from lamb._adata.messages import listing, warn
from lamb._adata.store.tables import table, text
from lamb._core import logger

__all__ = ["GeneSets", "GivenSets", "given_sets", "required_genes"]

_LOW_COVERAGE = 0.5


@dataclass(frozen=True)
class GivenSets:
    """Named gene lists under the data's names. Methods take the genes that a fit `kept`, and skip the others."""

    matched: dict[str, Matched]
    selection: Selection
    absent: dict[str, Cause]

    @cached_property
    def lists(self) -> dict[str, list[str]]:
        return {name: list(found.weights) for name, found in self.matched.items()}

    @property
    def weighted(self) -> bool:
        return bool((self.entries["weight"] != 1).any())

    def positions(self, kept: pd.Index) -> list[np.ndarray]:
        """Locate each set's genes among the kept ones, in the set's order."""
        return self._by_set(self._used(kept), "position")

    def weights(self, kept: pd.Index) -> list[np.ndarray]:
        """List the weights of the genes in `positions`."""
        return self._by_set(self._used(kept), "weight")

    def members(self, kept: pd.Index) -> pd.DataFrame:
        """Tabulate the genes that are used, a row per set and gene."""
        used = self._used(kept)
        columns = {"set": text(self.matched)[used["set"]], "gene": used["gene"], "core": np.ones(len(used), bool)}
        if self.weighted:
            columns["given_weight"] = used["weight"]
        return table(columns)

    def unmatched(self, kept: pd.Index) -> pd.DataFrame:
        """Tabulate the names that are not used, a row per set and name, with the reason."""
        why = self._causes(kept)
        set_names = []
        genes = []
        for name, found in self.matched.items():
            unused = [*found.absent, *(gene for gene in found.weights if gene in why)]
            set_names += [name] * len(unused)
            genes += unused
        return table({"set": text(set_names), "gene": text(genes), "reason": text(why[gene].reason for gene in genes)})

    def coverage(self, kept: pd.Index) -> pd.DataFrame:
        """Count each set's genes: given, known by name, and kept by the fit."""
        matched = np.array([len(found.weights) for found in self.matched.values()], np.int64)
        given = matched + [len(found.absent) for found in self.matched.values()]
        used = np.bincount(self._used(kept)["set"], minlength=len(given))
        counts = {"n_given": given, "n_matched": matched, "size": used, "coverage": used / np.maximum(given, 1)}
        return table({"set": text(self.matched), **counts})

    def warn_of_low_coverage(self, kept: pd.Index) -> None:
        """Name the genes that are not used: in a warning if that can be fixed or a set loses most, else in the log."""
        why = self._causes(kept)
        low = self.coverage(kept).query(f"coverage < {_LOW_COVERAGE}")
        if len(low):
            counts = [f"{name}: {used} of {given}" for name, used, given in low[["set", "size", "n_given"]].values]
            warn(
                f"Low coverage, under half of the genes, in {listing(counts)}. A set with too few genes left gets NaN. "
                + described(why)
            )
        elif why:
            message = f"{len(why):,} of the sets' genes are not used. {described(why)}"
            if fixable(self.absent):
                warn(message)
            else:
                logger.info("%s", message)

    def warn_of_fixable_names(self) -> None:
        """Name the genes that the data has under another name, for a use that reports its coverage itself."""
        if names := fixable(self.absent):
            warn(f"{len(names):,} of the sets' genes are not used. {described(names)}")

    def report_unused_sizes(self) -> None:
        """Say that a use takes only the signs of the weights."""
        sets = [found.weights for found in self.matched.values()]
        report_unused_sizes(sets, "sets", len(self.selection.counts.genes))

    @cached_property
    def entries(self) -> pd.DataFrame:
        """A row per matched gene: the number of its `set`, the `gene` and its `weight`."""
        sets = [found.weights for found in self.matched.values()]
        return table(
            {
                "set": np.repeat(np.arange(len(sets)), [len(weights) for weights in sets]),
                "gene": text(gene for weights in sets for gene in weights),
                "weight": np.array([weight for weights in sets for weight in weights.values()], np.float64),
            }
        )

    def _used(self, kept: pd.Index) -> pd.DataFrame:
        position = kept.get_indexer(pd.Index(self.entries["gene"]))
        return self.entries.assign(position=position)[position >= 0]

    def _by_set(self, used: pd.DataFrame, name: str) -> list[np.ndarray]:
        starts = np.searchsorted(used["set"], np.arange(1, len(self.matched)))
        return np.split(np.array(used[name]), starts)

    def _causes(self, kept: pd.Index) -> dict[str, Cause]:
        lost = pd.Index(self.entries["gene"].unique()).difference(kept, sort=False)
        return self.absent | left_out(lost, self.selection)


def given_sets(sets: GeneSets, key: str, selection: Selection) -> GivenSets:
    """Read sets and match them to the counts' genes or their symbols. Refuse them if no gene matches."""
    # A result stays tied to the names that its own genes had, so a refit could not follow them into another case.
    is_own_result = sets is selection.adata
    lookup = Lookup(selection.counts.genes, selection.counts.symbols, any_case=not is_own_result)
    matched = lookup.match_all(read_sets(sets, key, is_gene=lookup.knows), "sets")
    absent = causes(matched.values(), lookup, selection)
    if not any(found.weights for found in matched.values()):
        raise ValueError(no_match(absent, lookup, selection.counts.name, matched))
    warn_of_letter_case(matched.values(), "sets")
    return GivenSets(matched, selection, absent)


def required_genes(genes: Genes, option: str, selection: Selection) -> list[str]:
    """Read one list, all of whose genes the counts must have, and return the counts' names for them."""
    lookup = Lookup(selection.counts.genes, selection.counts.symbols)
    found = lookup.match(dict.fromkeys(gene_names(genes, option), 1.0), option)
    if found.absent:
        raise not_found(causes([found], lookup, selection), option, lookup, selection)
    warn_of_letter_case([found], option)
    return list(found.weights)
