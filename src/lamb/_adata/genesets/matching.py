"""The one matcher of gene names, for scores, tests, seeds, labels, matches and transfers.

A name is looked up as it is spelt, and only then in any letter case. Case can tell genes apart, as in the fly's dl and
Dl, so another case counts only where it leaves no choice.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from lamb._adata.genesets.parsing import GeneLists, Weights
from lamb._adata.messages import listing, warn
from lamb._core import logger

_SIGN_OF_SUFFIX = {"+": 1.0, "-": -1.0, "−": -1.0}
#: What pasting leaves around a name: space, quotes and invisible characters.
_WRAPPING = "\"' \t\r\n\xa0\u2009\u200b\u202f\u3000\ufeff"
#: Up to this fraction of the genes may be in another letter case without a warning. Human catalogues that write C1orf54
#: as C1ORF54 reach 0.2%, and those of another species nearly 100%.
_RECASED_FRACTION = 0.05
#: One list among many is taken for another species' if most of its names, and at least this many, are in another case.
_FEWEST_RECASED = 3


@dataclass(frozen=True)
class Matched:
    """A list's genes under the data's names, and what became of the names that the data does not have."""

    weights: Weights
    #: The names that stand for no gene.
    absent: list[str]
    #: The names that were found in another letter case.
    recased: list[str]


class Lookup:
    """The genes of some data, by each name that a user may call them."""

    def __init__(self, genes: Iterable[str], symbols: Iterable[object] | None = None, *, any_case: bool = True) -> None:
        self._any_case = any_case
        self.genes = list(genes)
        by_symbol: dict[str, list[str]] = {}
        if symbols is not None:
            for gene, symbol in zip(self.genes, symbols, strict=True):
                if isinstance(symbol, str):
                    by_symbol.setdefault(symbol, []).append(gene)
        #: The genes that each name and each symbol stands for.
        self.exact = {gene: [gene] for gene in self.genes} | by_symbol
        # A catalogue names each gene many times.
        self._searches: dict[tuple[str, str | None], tuple[Weights, bool]] = {}

    def find(self, name: str, alias: str | None = None) -> Weights:
        """Find the genes that a name, or else its alias, stands for. A suffix + or - gives them their sign."""
        return self._search(name, alias)[0]

    def knows(self, name: str) -> bool:
        """Tell whether a name stands for any gene."""
        return bool(self.find(name))

    def match(self, weights: Weights, place: str, aliases: Mapping[str, str] | None = None) -> Matched:
        """Look up a list. `place` is what a message calls it."""
        aliases = aliases or {}
        searches = [
            (name, weight, *self._search(name, aliases.get(name)))
            for entry, weight in weights.items()
            for name in self._names_in(entry, aliases.get(entry))
        ]
        spelt_alike = {gene for _, _, signs, is_recased in searches if not is_recased for gene in signs}
        found: Weights = {}
        absent = []
        recased = []
        for name, weight, signs, is_recased in searches:
            # A list that spells a name in two ways means two genes.
            if not signs or (is_recased and not spelt_alike.isdisjoint(signs)):
                absent.append(name.strip())
                continue
            if is_recased:
                recased.append(name.strip())
            for gene, sign in signs.items():
                first_weight = found.setdefault(gene, sign * weight)
                if first_weight * sign * weight < 0:
                    raise ValueError(f"`{place}` has {gene!r} both as an up and as a down gene. Keep one of them.")
        return Matched(found, list(dict.fromkeys(absent)), recased)

    def match_all(self, lists: GeneLists, option: str) -> dict[str, Matched]:
        """Look up each set, and warn if genes seem to have been skipped as headings."""
        genes = [heading for heading in lists.headings if heading in self.exact]
        if len(genes) > len(lists.headings) / 2:
            warn(
                f"In `{option}`, {listing(genes)} were read as headings, not as genes. A table needs a first row with "
                "the names of its columns. Read a GMT file without descriptions with "
                'lamb.io.read_sets(..., layout="rows"), and such a GMX file with layout="columns".'
            )
        return {name: self.match(weights, f"{option}[{name!r}]", lists.aliases) for name, weights in lists.sets.items()}

    def pair(self, names: Sequence[str], symbols: Sequence[str]) -> dict[str, int]:
        """Pair these genes one to one with those of other data. Give each its partner's position, in that order."""
        # A name is surer than a symbol, which several genes may share.
        own_names = set(self.genes)
        partners = {name: position for position, name in enumerate(names) if name in own_names}
        for genes_called in (self._as_spelt, self._in_any_case):
            unpaired = set(range(len(names))).difference(partners.values())
            for position in sorted(unpaired):
                candidates = [*genes_called(names[position]), *genes_called(symbols[position])]
                free = [gene for gene in candidates if gene not in partners]
                if free:
                    partners[min(free)] = position
        return {gene: partners[gene] for gene in sorted(partners, key=partners.__getitem__)}

    def _search(self, name: str, alias: str | None) -> tuple[Weights, bool]:
        """Find a name's genes with their signs, and tell whether that took another letter case."""
        if (name, alias) not in self._searches:
            self._searches[name, alias] = next(self._findings(name, alias), ({}, False))
        return self._searches[name, alias]

    def _findings(self, name: str, alias: str | None) -> Iterator[tuple[Weights, bool]]:
        """Yield what each way of reading a name finds, the surest first."""
        readings = [(name, 1.0)]
        plain = _unwrapped(name)
        if plain[-1:] in _SIGN_OF_SUFFIX:
            readings.append((plain[:-1], _SIGN_OF_SUFFIX[plain[-1]]))
        if alias is not None:
            readings.append((alias, 1.0))
        for genes_called, is_recased in ((self._as_spelt, False), (self._in_any_case, True)):
            for spelling, sign in readings:
                if genes := genes_called(spelling):
                    yield dict.fromkeys(genes, sign), is_recased

    def _names_in(self, entry: str, alias: str | None) -> list[str]:
        """Split a pasted list such as "CD3D, CD3E", but not an absent name that has a space."""
        if self.find(entry, alias):
            return [entry]
        parts = [part for part in re.split(r"[\s,;|]+", entry) if part]
        n_known = sum(map(self.knows, parts))
        has_separator = re.search(r"[,;|\n\t]", entry) is not None
        return parts if n_known > 1 or (n_known and has_separator) else [entry]

    def _as_spelt(self, name: str) -> list[str]:
        return self.exact.get(name) or self._by_unwrapped_name.get(_unwrapped(name), [])

    def _in_any_case(self, name: str) -> list[str]:
        if not self._any_case:
            return []
        choices = self._by_caseless_name.get(caseless(name), [])
        # A gene's name and its symbol may differ only in case, and are then one choice.
        genes = max(choices, key=len, default=[])
        return genes if all(set(choice) <= set(genes) for choice in choices) else []

    @cached_property
    def _by_unwrapped_name(self) -> dict[str, list[str]]:
        return {_unwrapped(name): genes for name, genes in reversed(self.exact.items())}

    @cached_property
    def _by_caseless_name(self) -> dict[str, list[list[str]]]:
        choices: dict[str, list[list[str]]] = {}
        for name, genes in self._by_unwrapped_name.items():
            choices.setdefault(name.upper(), []).append(genes)
        return choices


def caseless(name: str) -> str:
    """Reduce a name to what all of its spellings have in common."""
    return _unwrapped(name).upper()


def warn_of_letter_case(lists: Collection[Matched], option: str) -> None:
    """Report the names that were matched in another letter case: in a warning if they suggest another species."""
    names = list(dict.fromkeys(name for found in lists for name in found.recased))
    if not names:
        return
    message = (
        f"The data spells {len(names):,} names of `{option}` in another letter case, and they were matched so: "
        f"{listing(names)}."
    )
    n_genes = len({gene for found in lists for gene in found.weights})
    has_foreign_list = any(
        len(found.recased) >= _FEWEST_RECASED and len(found.recased) > len(found.weights) / 2 for found in lists
    )
    if has_foreign_list or len(names) > _RECASED_FRACTION * n_genes:
        warn(
            f"{message} Between species, such as human and mouse, that finds most orthologues but not all. "
            "Map the names to the data's own to be sure."
        )
    else:
        logger.info("%s", message)


def _unwrapped(name: str) -> str:
    return str(name).strip().strip(_WRAPPING)
