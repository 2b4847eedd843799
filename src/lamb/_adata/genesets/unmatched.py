"""Telling why some of the names that a user gives are not used, and what can be done about it."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from operator import methodcaller

import numpy as np
import pandas as pd

from lamb._adata.genesets.matching import Lookup, Matched, caseless
from lamb._adata.input.columns import column, readable_names
from lamb._adata.input.selection import Selection
from lamb._adata.input.text import decoded
from lamb._adata.messages import listing, unknown

_PREFIX = re.compile(r"[A-Za-z][\w.]*?[_:-]+")
_MONTHS = "(?:Jan|Feb|M[aä]r|Mrz|Apr|Sep|O[ck]t|Nov|De[cz])[a-z]*"
DATE = re.compile(rf"\d\d?[-. /]+{_MONTHS}([-. /]+\d+)?|{_MONTHS}[-. /]+\d+|\d+[-./]\d\d?[-./]\d+( 00:00:00)?")
_VERSIONED_ID = re.compile(r"^(ENS[A-Z]*G\d+)\.\d+$")
_KINDS_OF_ID = {"Ensembl ids": r"ENS[A-Z]*G\d+.*", "numbers, such as Entrez ids": r"\d+"}


@dataclass(frozen=True)
class Cause:
    """Why a name was not used: a few words for a table, and what to do about it, if anything can be done."""

    reason: str
    remedy: str = ""


#: A cause, and the test of whether it applies to a name.
Explanation = tuple[Cause, Callable[[str], object]]

ABSENT = Cause("not in the data")
MASKED = Cause("left out by mask_var", "Widen `mask_var`.")
DATED = Cause("dates, not genes", "A spreadsheet turns genes such as SEPT2 and MARCH1 into dates: restore them.")
UNINFORMATIVE = Cause("detected or missed in fewer than min_cells cells")
_CASE_UNCLEAR = Cause("in another letter case in the data", "Spell them alike on both sides.")


def causes(lists: Iterable[Matched], lookup: Lookup, selection: Selection) -> dict[str, Cause]:
    """Find the likely cause for each name that stands for no gene."""
    absent = list(dict.fromkeys(name for found in lists for name in found.absent))
    if not absent:
        return {}
    explanations: list[Explanation] = [
        (_CASE_UNCLEAR, _same_after(str, lookup.exact)),
        *_in_other_matrix(selection),
        *_spelt_otherwise(list(lookup.exact), absent),
        *_in_other_place(selection, absent),
        (DATED, DATE.fullmatch),
    ]
    return {name: next((cause for cause, applies in explanations if applies(name)), ABSENT) for name in absent}


def left_out(genes: Iterable[str], selection: Selection) -> dict[str, Cause]:
    """Find the cause for each gene that the counts have and a fit has not."""
    masked = set(selection.counts.genes[~selection.gene_mask])
    return {gene: MASKED if gene in masked else UNINFORMATIVE for gene in genes}


def fixable(absent: Mapping[str, Cause]) -> dict[str, Cause]:
    """Keep the names whose cause has a remedy."""
    return {name: cause for name, cause in absent.items() if cause.remedy}


def described(by_name: Mapping[str, Cause], most: int = 8) -> str:
    """List the names of each cause, with its remedy. Causes that have one come first."""
    names: dict[Cause, list[str]] = {}
    for name, cause in by_name.items():
        names.setdefault(cause, []).append(name)
    sentences = []
    for cause in sorted(names, key=lambda cause: not cause.remedy):
        reason = cause.reason[0].upper() + cause.reason[1:]
        sentences.append(f"{reason}: {listing(names[cause], most)}. {cause.remedy}".strip())
    return " ".join(sentences)


def no_match(absent: Mapping[str, Cause], lookup: Lookup, place: str, set_names: Collection[str]) -> str:
    """Explain why no gene of some sets is in a place."""
    known = list(lookup.exact)
    if explained := fixable(absent):
        hint = described(explained, 3)
        # A cause that explains so few names is not the main one.
        if len(explained) < len(absent) / 10:
            hint = f"{_other_kind(absent, known)} {hint}"
    elif sum(map(lookup.knows, set_names)) > len(set_names) / 2:
        hint = (
            "But the sets' names are genes. Read a transposed table of weights with "
            'lamb.io.read_sets(..., layout="sets_by_genes"), or name the columns there with `set_col` and `gene_col`.'
        )
    else:
        hint = _other_kind(absent, known)
    examples = listing(list(absent)[:3])
    return f"None of the sets' genes, such as {examples}, is in {place}, which has {listing(known[:3])}. {hint}"


def not_found(absent: Mapping[str, Cause], option: str, lookup: Lookup, selection: Selection) -> KeyError:
    """Make the error for genes that the counts lack, with a suggestion for the first."""
    suggestion = unknown("gene", next(iter(absent)), lookup.exact, selection.counts.name).args[0]
    if len(absent) == 1 and ABSENT in absent.values():
        return KeyError(suggestion)
    return KeyError(f"`{option}` has names that do not match. {described(absent, 30)} {suggestion}")


def common_prefixes(names: Collection[str]) -> list[str]:
    """Find the prefixes, such as a genome's, that are too common to be part of a gene family's name."""
    counts = Counter(found[0] for name in names if (found := _PREFIX.match(str(name))))
    return [prefix for prefix, count in counts.items() if count > len(names) / 5]


def _other_kind(given: Collection[str], known: Collection[str]) -> str:
    """Say how two lists with no name in common may differ."""
    for kind, pattern in _KINDS_OF_ID.items():
        data_has_ids = _mostly_match(pattern, known)
        if data_has_ids != _mostly_match(pattern, given):
            return (
                f"The {'data has' if data_has_ids else 'sets have'} {kind}, and the other side symbols. "
                "`gene_symbols` names a column of `var` with the sets' kind of name."
            )
    return "The names may be of another species or another kind."


def _mostly_match(pattern: str, names: Collection[str]) -> bool:
    return bool(np.mean([re.fullmatch(pattern, str(name)) is not None for name in names]) > 0.5)


def _same_after(change: Callable[[str], str], known: Iterable[str]) -> Callable[[str], bool]:
    changed = {caseless(change(name)) for name in known}
    return lambda name: caseless(change(name)) in changed


def _among(names: Iterable[object]) -> Callable[[str], bool]:
    return Lookup(str(decoded(name)) for name in names).knows


def _in_other_matrix(selection: Selection) -> Iterator[Explanation]:
    adata = selection.adata
    if selection.source.use_raw:
        yield Cause("in adata.var_names but not in adata.raw", "Set `use_raw=False`."), _among(adata.var_names)
    elif adata.raw is not None:
        yield Cause("only in adata.raw", "Set `use_raw=True`."), _among(adata.raw.var_names)


def _spelt_otherwise(known: list[str], absent: list[str]) -> Iterator[Explanation]:
    for side, names in (("data's", known), ("lists'", absent)):
        for prefix in common_prefixes(names):
            cause = Cause(f"unmatched because the {side} names have the prefix {prefix!r}", "Remove the prefix.")
            yield cause, _same_after(methodcaller("removeprefix", prefix), known)
    cause = Cause("unmatched because of an id's version, such as '.12'", "Remove the versions on both sides.")
    yield cause, _same_after(lambda name: _VERSIONED_ID.sub(r"\1", name), known)
    cause = Cause("written with other punctuation in the data", "R changes '_' and '-': use the data's spelling.")
    yield cause, _same_after(lambda name: name.replace(".", "-").replace("_", "-"), known)
    cause = Cause("unmatched because bytes were turned into text such as \"b'CD3D'\"", "Remove the b and the quotes.")
    yield cause, _same_after(lambda name: name.removeprefix("b'"), known)


def _in_other_place(selection: Selection, absent: list[str]) -> Iterator[Explanation]:
    for place, frame in selection.counts.tables.items():
        for header in readable_names(frame):
            values = column(frame, header, place)
            if not pd.api.types.is_numeric_dtype(values):
                remedy = f"{place}[{header!r}] has the sets' names: pass gene_symbols={header!r}."
                yield Cause(f"only in {place}[{header!r}]", remedy), _among(values.dropna().unique())
    cells = selection.adata.obs_names
    cause = Cause("in obs_names", "The matrix may be transposed: cells must be its rows, so pass adata.T.")
    yield cause, set(cells[cells.isin(absent)]).__contains__
