"""Looking up the names that a user gives, and telling why some are not found."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lamb._adata.genesets.parsing import GeneLists, Weights
from lamb._adata.input.columns import column
from lamb._adata.input.selection import Selection
from lamb._adata.messages import listing, warn

_SIGNS = {"+": 1.0, "-": -1.0, "−": -1.0}
_PREFIX = re.compile(r"[A-Za-z][\w.]*?[_:-]+")
_MONTHS = "(?:Jan|Feb|M[aä]r|Mrz|Apr|Sep|O[ck]t|Nov|De[cz])[a-z]*"
DATE = re.compile(rf"\d\d?[-. /]+{_MONTHS}([-. /]+\d+)?|{_MONTHS}[-. /]+\d+|\d+[-./]\d\d?[-./]\d+( 00:00:00)?")


class Lookup:
    """The genes of some data, by each name that a user may call them."""

    def __init__(self, genes: Iterable[str], symbols: Iterable[object] | None = None, any_case: bool = False) -> None:
        genes = list(genes)
        by_symbol: dict[str, list[str]] = {}
        for gene, symbol in zip(genes, [None] * len(genes) if symbols is None else symbols, strict=True):
            if isinstance(symbol, str):
                by_symbol.setdefault(symbol, []).append(gene)
        self.exact = {gene: [gene] for gene in genes} | by_symbol
        self._any_case = any_case
        self._plain = {self._simplified(name): found for name, found in reversed(self.exact.items())}
        self._seen: dict[str, Weights] = {}

    def __call__(self, name: str) -> Weights:
        """Find the genes that a name stands for, each with the sign that the name gives it."""
        if name not in self._seen:
            self._seen[name] = self._single(name)
        return self._seen[name]

    def match(self, weights: Weights, place: str) -> "Matched":
        """Look up a list."""
        found: Weights = {}
        absent = []
        for entry, weight in weights.items():
            for name in [entry] if self(entry) else self._parts(entry):
                if not (genes := self(name)):
                    absent.append(name.strip())
                for gene, sign in genes.items():
                    if found.setdefault(gene, sign * weight) * sign * weight < 0:
                        raise ValueError(f"`{place}` has {gene!r} both as an up and as a down gene. Keep one of them.")
        return Matched(found, list(dict.fromkeys(absent)))

    def match_all(self, lists: GeneLists, option: str) -> "dict[str, Matched]":
        """Look up each set, and warn if genes seem to have been skipped as headings."""
        genes = [heading for heading in lists.headings if heading in self.exact]
        if len(genes) > len(lists.headings) / 2:
            warn(
                f"In `{option}`, {listing(genes)} were read as headings, not as genes. A table needs a first row with "
                "the names of its columns; in a GMT file a description comes between the name and the genes."
            )
        self._seen |= {name: self(alias) for name, alias in lists.aliases.items() if not self(name)}
        return {name: self.match(weights, f"{option}[{name!r}]") for name, weights in lists.sets.items()}

    def _simplified(self, name: str) -> str:
        name = re.sub(r"^[\s\"'\u200b\ufeff]+|[\s\"'\u200b\ufeff]+$", "", str(name))
        return name.upper() if self._any_case else name

    def _single(self, name: str) -> Weights:
        plain = self._simplified(name)
        if genes := self.exact.get(name) or self._plain.get(plain):
            return dict.fromkeys(genes, 1.0)
        if plain[-1:] in _SIGNS:
            return dict.fromkeys(self._plain.get(plain[:-1].rstrip(), ()), _SIGNS[plain[-1]])
        return {}

    def _parts(self, entry: str) -> list[str]:
        """Split a pasted list such as "CD3D, CD3E", but not an absent name that has a space."""
        parts = [part for part in re.split(r"[\s,;|]+", entry) if part]
        found = sum(bool(self(part)) for part in parts)
        return parts if found > 1 or (found and re.search(r"[,;|\n\t]", entry)) else [entry]


@dataclass(frozen=True)
class Matched:
    """A list's genes under the data's names, and the names that stand for no gene."""

    weights: Weights
    absent: list[str]


@dataclass(frozen=True)
class Cause:
    """Why a name was not used: a few words for a table, and what to do about it, if anything can be done."""

    reason: str
    remedy: str = ""


ABSENT = Cause("not in the data")
MASKED = Cause("left out by mask_var", "Widen `mask_var`.")
DATED = Cause("dates, not genes", "A spreadsheet turns genes such as SEPT2 and MARCH1 into dates: restore them.")
UNINFORMATIVE = Cause("detected or missed in fewer than min_cells cells")


def causes(lists: Collection[Matched], lookup: Lookup, selection: Selection) -> dict[str, Cause]:
    """Find the likely cause for each name that stands for no gene."""
    absent = list(dict.fromkeys(name for found in lists for name in found.absent))
    why: dict[str, Cause] = {}
    if absent:
        for cause, applies in _explanations(list(lookup.exact), selection, absent):
            why |= {name: cause for name in absent if name not in why and applies(name)}
    return {name: why.get(name, ABSENT) for name in absent}


def left_out(genes: Iterable[str], selection: Selection) -> dict[str, Cause]:
    """Find the cause for each gene that the counts have and a fit has not."""
    masked = set(selection.counts.genes[~selection.gene_mask])
    return {gene: MASKED if gene in masked else UNINFORMATIVE for gene in genes}


def no_match(absent: Mapping[str, Cause], lookup: Lookup, place: str, set_names: Collection[str]) -> str:
    """Explain why no gene of some sets is in a place."""
    known = list(lookup.exact)
    if mendable := {name: cause for name, cause in absent.items() if cause.remedy}:
        hint = described(mendable, 3)
        if len(mendable) < len(absent) / 10:
            hint = f"{_other_kind(absent, known)} {hint}"
    elif sum(name in lookup.exact for name in set_names) > len(set_names) / 2:
        hint = "But the sets' names are genes: transpose the table, or swap its set and gene columns."
    else:
        hint = _other_kind(absent, known)
    examples = listing(list(absent)[:3])
    return f"None of the sets' genes, such as {examples}, is in {place}, which has {listing(known[:3])}. {hint}"


def described(by_name: Mapping[str, Cause], most: int = 8) -> str:
    """List the names of each cause, with its remedy."""
    names: dict[Cause, list[str]] = {}
    for name, cause in by_name.items():
        names.setdefault(cause, []).append(name)
    return " ".join(
        f"{cause.reason[0].upper()}{cause.reason[1:]}: {listing(names[cause], most)}. {cause.remedy}".strip()
        for cause in sorted(names, key=lambda cause: not cause.remedy)
    )


def _other_kind(given: Collection[str], known: Collection[str]) -> str:
    """Say how two lists with no name in common may differ."""
    for kind, pattern in {"Ensembl ids": r"ENS[A-Z]*G\d+.*", "numbers, such as Entrez ids": r"\d+"}.items():
        ours, theirs = (
            np.mean([re.fullmatch(pattern, str(name)) is not None for name in names]) > 0.5 for names in (known, given)
        )
        if ours != theirs:
            return (
                f"The {'data has' if ours else 'sets have'} {kind}, and the other side symbols. "
                "`gene_symbols` names a column of `var` with the sets' kind of name."
            )
    return "The names may be of another species or another kind."


def _explanations(
    known: list[str], selection: Selection, given: Collection[str]
) -> Iterable[tuple[Cause, Callable[[str], object]]]:
    """Yield each possible cause with its test, the most specific first."""
    adata, counts = selection.adata, selection.counts
    if selection.source.use_raw:
        yield (
            Cause("in adata.var_names but not in adata.raw", "Set `use_raw=False`."),
            set(adata.var_names).__contains__,
        )
    elif adata.raw is not None:
        yield Cause("only in adata.raw", "Set `use_raw=True`."), set(adata.raw.var_names).__contains__

    def same_after(change: Callable[[str], str]) -> Callable[[str], bool]:
        changed = {change(str(name)) for name in known}
        return lambda name: change(name) in changed

    remedy = "Human and mouse symbols differ so. Convert the case, or map to orthologues."
    yield Cause("in another letter case in the data", remedy), same_after(str.upper)
    for side, names in (("data's", known), ("lists'", given)):
        for prefix in common_prefixes(names):
            cause = Cause(f"unmatched because the {side} names have the prefix {prefix!r}", "Remove the prefix.")
            yield cause, same_after(lambda name, prefix=prefix: name.removeprefix(prefix))  # type: ignore[misc]
    cause = Cause("unmatched because of an id's version, such as '.12'", "Remove the versions on both sides.")
    yield cause, same_after(lambda name: re.sub(r"^(ENS[A-Z]*G\d+)\.\d+$", r"\1", name))
    cause = Cause("written with other punctuation in the data", "R changes '_' and '-': use the data's spelling.")
    yield cause, same_after(lambda name: re.sub(r"[._]", "-", name))
    for place, frame in counts.tables.items():
        for header in frame.columns:
            if isinstance(header, str) and not pd.api.types.is_numeric_dtype(values := column(frame, header, place)):
                remedy = f"{place}[{header!r}] has the sets' names: pass gene_symbols={header!r}."
                yield Cause(f"only in {place}[{header!r}]", remedy), set(map(str, values.dropna())).__contains__
    cause = Cause("in obs_names", "The matrix may be transposed: cells must be its rows, so pass adata.T.")
    yield cause, set(adata.obs_names[adata.obs_names.isin(given)]).__contains__
    yield DATED, DATE.fullmatch


def common_prefixes(names: Collection[str]) -> list[str]:
    """Find the prefixes, such as a genome's, that are too common to be part of a gene family's name."""
    counts = Counter(found[0] for name in names if (found := _PREFIX.match(str(name))))
    return [prefix for prefix, count in counts.items() if count > len(names) / 5]
