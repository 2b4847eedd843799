"""Sets as positions among the genes that they could have held, for tests of their overlap."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from anndata import AnnData

from lamb._adata.genesets.matching import Lookup, caseless
from lamb._adata.genesets.parsing import GeneLists, GeneSets, Weights, read_sets
from lamb._adata.genesets.unmatched import ABSENT, no_match
from lamb._adata.genesets.weights import report_unused_down_genes, report_unused_sizes
from lamb._adata.store import reference_file
from lamb._adata.store.result import Result


@dataclass(frozen=True)
class Family:
    """Sets, and if a run made them, the rates of the genes that it could choose from."""

    lists: GeneLists
    rates: dict[str, float] | None

    @classmethod
    def read(cls, sets: GeneSets, key: str, option: str, gene_symbols: str | None) -> Self:
        """Read a result, whose genes `gene_symbols` gives a second name, or any other sets."""
        sets = reference_file.opened(sets, key)
        if not isinstance(sets, AnnData):
            return cls(read_sets(sets, key, option), None)
        result = Result(sets, key)
        lists = read_sets(sets, key, option, allow_none=True)
        genes = result.genes
        aliases = result.symbols(gene_symbols).by_name
        return cls(GeneLists(lists.sets, [], aliases), dict(zip(genes["gene"], genes["alpha"], strict=True)))

    @property
    def names(self) -> list[str]:
        return list(self.lists.sets)

    @property
    def genes(self) -> list[str]:
        """The genes of the run, or else those of the sets."""
        return list(self.rates or dict.fromkeys(gene for genes in self.lists.sets.values() for gene in genes))


class Universe:
    """The genes among which overlaps are counted. `aliases` gives some of them a second name."""

    def __init__(self, genes: Iterable[str], aliases: Mapping[str, str]) -> None:
        self.genes = list(genes)
        self._lookup = Lookup(self.genes, map(aliases.get, self.genes))
        self._position = {gene: position for position, gene in enumerate(self.genes)}

    def held_by(self, genes: Iterable[str], aliases: Mapping[str, str]) -> list[str]:
        """List the genes that some names stand for."""
        held = self._lookup.match(dict.fromkeys(genes, 1.0), "universe", aliases).weights
        return [gene for gene in self.genes if gene in held]

    def positions(self, family: Family, option: str) -> list[np.ndarray]:
        """Locate each set's genes: of a signed set those that go up, which is what being in a found set means."""
        matched = self._lookup.match_all(family.lists, option)
        sets = {name: found.weights for name, found in matched.items()}
        report_unused_sizes(sets.values(), option, len(self.genes))
        report_unused_down_genes(sets, option)
        return [self._rising(weights) for weights in sets.values()]

    def require_any(self, family: Family, place: str) -> None:
        """Refuse a family none of whose genes is here."""
        if not self.held_by(family.genes, family.lists.aliases):
            raise ValueError(no_match(dict.fromkeys(family.genes, ABSENT), self._lookup, place, family.names))

    def _rising(self, weights: Weights) -> np.ndarray:
        return np.array([self._position[gene] for gene, weight in weights.items() if weight > 0], np.int64)


def shared_universe(a: Family, b: Family, given: list[str] | None) -> tuple[Universe, np.ndarray]:
    """Find the genes that both families could have held, and their rates (all 1 if neither is a run's).

    A catalogue could have held any gene. Of two catalogues, only the genes in either are known to be possible.
    """
    first, second = (b, a) if a.rates is None and b.rates is not None else (a, b)
    universe = Universe(first.genes, first.lists.aliases)
    universe.require_any(second, "`a`" if first is a else "`b`")
    genes = universe.genes
    if second.rates is not None:
        genes = universe.held_by(second.genes, second.lists.aliases)
    elif first.rates is None:
        spellings = {caseless(name): name for name in reversed(given or [*first.genes, *second.genes])}
        genes = list(spellings.values())
    if given is not None:
        genes = Universe(genes, first.lists.aliases).held_by(given, {})
        if not genes:
            raise ValueError("`universe` has none of the genes of `a` and `b`. Name its genes as they do.")
    rates = np.ones(len(genes)) if first.rates is None else np.array([first.rates[gene] for gene in genes])
    return Universe(genes, first.lists.aliases), rates
