"""The one reader of genes and of sets of genes, in whatever form they are given."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.genesets.entries import Extracted, Hints, Weighted, direction, is_blank, number
from lamb._adata.genesets.files import is_path, read_file
from lamb._adata.genesets.table_layouts import extract_sets
from lamb._adata.input.text import decoded
from lamb._adata.store import reference_file
from lamb._adata.store.result import Result
from lamb._adata.store.tables import ranked_members

Genes: TypeAlias = str | os.PathLike[str] | Iterable[Any]
GeneSets: TypeAlias = Mapping[Any, Any] | pd.DataFrame | pd.Series | AnnData | str | os.PathLike[str] | Iterable[Any]
#: A set's genes in their order, each with its weight: 1 in a plain list, and never 0.
Weights: TypeAlias = dict[str, float]


@dataclass(frozen=True)
class GeneLists:
    """Named sets, not yet matched to any data."""

    sets: dict[str, Weights]
    #: The cells of a table or file that were skipped as headings.
    headings: list[str]
    #: Another name for some genes, which the result that they come from knows.
    aliases: Mapping[str, str]


def read_sets(
    sets: GeneSets | Extracted,
    key: str = "lamb",
    option: str = "sets",
    *,
    allow_none: bool = False,
    is_gene: Callable[[str], bool] | None = None,
) -> GeneLists:
    """Read named sets. `key` is the result to take from an AnnData. `is_gene` shows which way round a table is."""
    sets = reference_file.opened(sets, key)
    collections = _Collections(key, Hints(is_gene=is_gene))
    extracted = collections.extracted(sets, option)
    lists: dict[str, Weights] = {}
    for name, genes in collections.flattened(extracted.sets, option):
        if name in lists:
            raise ValueError(f"Two sets in `{option}` are called {name!r}, as text. Give each set its own name.")
        lists[name] = read_genes(genes, f"{option}[{name!r}]")
    if not lists and not allow_none:
        raise ValueError(f"There are no sets in `{option}`. Give at least one gene list.")
    if not any(lists.values()) and not allow_none:
        raise ValueError(f"`{option}` needs gene names, at least one, but all of its lists are empty.")
    aliases = Result(sets, key).symbols().by_name if isinstance(sets, AnnData) else {}
    return GeneLists(lists, extracted.headings, aliases)


def read_genes(genes: object, option: str) -> Weights:
    """Read one list, without its padding, its repeats and its genes of weight 0."""
    weights: Weights = {}
    for gene, weight in _entries(genes, option):
        if weight and weights.setdefault(gene, weight) != weight:
            raise ValueError(
                f"`{option}` has {gene!r} twice, with the weights {weights[gene]:g} and {weight:g}. Keep one of them."
            )
    return weights


def gene_names(genes: object, option: str) -> list[str]:
    """Read one list, which must hold a gene, for a use in which weights play no part."""
    if not (names := list(read_genes(genes, option))):
        raise ValueError(f"`{option}` needs gene names, at least one, but is empty.")
    return names


def are_weighted(sets: Mapping[str, Weights]) -> bool:
    """Tell sets with weights from plain lists."""
    return any(weight != 1 for weights in sets.values() for weight in weights.values())


def holds_named_sets(value: object) -> bool:
    """Tell a form that holds named sets from one that holds the genes of one."""
    if isinstance(value, AnnData | pd.DataFrame) or is_path(value):
        return True
    if not isinstance(value, Mapping) or _is_split_by_direction(value):
        return False
    # A dict of one set maps its genes to numbers, or to words such as "up".
    return any(isinstance(item, Iterable | AnnData | os.PathLike) and not direction(item) for item in value.values())


@dataclass(frozen=True)
class _Collections:
    """Opens the forms that hold named sets."""

    key: str
    hints: Hints

    def extracted(self, sets: Any, option: str) -> Extracted:
        """Take out the sets, each of which may again be a collection."""
        if isinstance(sets, Extracted):
            return sets
        sets = reference_file.opened(sets, self.key)
        if isinstance(sets, AnnData):
            return _sets_of_result(Result(sets, self.key))
        if is_path(sets) or (isinstance(sets, str) and os.path.isfile(sets)):  # noqa: PTH113 (Path raises for long text.)
            return read_file(Path(sets), self.hints)
        if isinstance(sets, pd.DataFrame):
            return extract_sets(sets, f"`{option}`", self.hints)
        if isinstance(sets, pd.Series) and (extracted := _sets_of_series(sets, option)):
            return extracted
        if isinstance(sets, Mapping):
            if sets and all(isinstance(item, Real) for item in sets.values()):
                remedy = "Give the weights of one set as a dict {'name': weights}."
                raise TypeError(f"`{option}` maps names to numbers. {remedy}")
            return Extracted(dict(sets))
        if isinstance(sets, list | tuple) and sets and all(map(holds_named_sets, sets)):
            return _joined([self.extracted(part, option) for part in sets], option)
        given = f"the text {sets[:60]!r}, which is not a file" if isinstance(sets, str) else f"a {type(sets).__name__}"
        raise TypeError(
            f"`{option}` must be a dict such as {{'name': genes}}, a DataFrame, an AnnData, or the path of a GMT, CSV "
            f"or TSV file, not {given}."
        )

    def flattened(self, sets: Mapping[object, object], option: str) -> Iterator[tuple[str, object]]:
        """Name the sets of a collection within a collection "outer: inner"."""
        for given, genes in sets.items():
            name = ": ".join(map(_text, given)) if isinstance(given, tuple) else _text(given)
            if not holds_named_sets(genes):
                yield name, genes
                continue
            place = f"{option}[{name!r}]"
            inner = list(self.flattened(self.extracted(genes, place).sets, place))
            is_one_list = len(inner) == 1 and not isinstance(genes, Mapping)
            for inner_name, inner_genes in inner:
                yield (name if is_one_list else f"{name}: {inner_name}"), inner_genes


def _sets_of_result(result: Result) -> Extracted:
    members = ranked_members(result.members)
    lists: dict[str, list[Weighted]] = {name: [] for name in result.ids}
    weights = members.get("given_weight", np.ones(len(members)))
    for name, gene, weight in zip(members["set"].tolist(), members["gene"].tolist(), weights, strict=True):
        lists[name].append(Weighted(gene, weight))
    return Extracted(lists)


def _sets_of_series(series: pd.Series, option: str) -> Extracted | None:
    """Read each set's list, each gene's set, or a gene per row of its set. None for any other Series."""
    if isinstance(series.index, pd.RangeIndex):
        return None
    if any(isinstance(item, Iterable) and not isinstance(item, str | bytes) for item in series):
        return Extracted(dict(series.items()))
    holds_labels = not pd.api.types.is_float_dtype(series) and series.dtype != bool
    if series.index.is_unique and holds_labels:
        frame = pd.DataFrame({"set": series.array, "gene": series.index}).dropna()
    elif not pd.api.types.is_numeric_dtype(series):
        frame = pd.DataFrame({"set": series.index, "gene": series.array})
    else:
        return None
    return extract_sets(frame, f"`{option}`", Hints(layout="long"))


def _joined(parts: list[Extracted], option: str) -> Extracted:
    sets: dict[object, object] = {}
    for part in parts:
        if repeated := [name for name in part.sets if name in sets]:
            raise ValueError(
                f"Several parts of `{option}` have a set called {repeated[0]!r}. "
                "Name the parts, as in {'first': ..., 'second': ...}."
            )
        sets |= part.sets
    return Extracted(sets, [heading for part in parts for heading in part.headings])


def _entries(genes: Any, option: str) -> Iterator[tuple[str, float]]:
    """Yield the genes of one list with their weights."""
    if isinstance(genes, pd.DataFrame | AnnData) or is_path(genes):
        lists = read_sets(genes, option=option).sets
        if len(lists) > 1:
            raise ValueError(f"`{option}` must be one list of genes, but this table or file has {len(lists)} sets.")
        yield from next(iter(lists.values())).items()
    elif isinstance(genes, Mapping) and _is_split_by_direction(genes):
        for word, part in genes.items():
            for gene, weight in _entries(part, option):
                yield gene, direction(word) * abs(weight)
    elif isinstance(genes, Mapping) and holds_named_sets(genes):
        yield from _entries(list(genes.values()), option)
    elif isinstance(genes, Mapping) or _is_weight_series(genes):
        items = [gene if weight is None else Weighted(gene, weight) for gene, weight in genes.items()]
        yield from _entries_of_items(items, option)
    elif isinstance(genes, str | bytes) or not isinstance(genes, Iterable):
        yield from _entries_of_items([genes], option)
    elif isinstance(genes, np.ndarray):
        yield from _entries_of_items(np.atleast_1d(genes).tolist(), option)
    elif isinstance(genes, set | frozenset):
        yield from _entries_of_items(sorted(genes, key=str), option)
    else:
        yield from _entries_of_items(genes, option)


def _entries_of_items(items: Iterable[Any], option: str) -> Iterator[tuple[str, float]]:
    for item in items:
        if isinstance(item, str) and item.strip():  # By far the most common case comes first.
            yield str(item), 1.0
        elif isinstance(item, Weighted):
            yield _gene(item.gene, option), _weight(item, option)
        elif isinstance(item, tuple | list) and len(item) == 2 and _is_weight(item[1]):
            yield _gene(item[0], option), _weight(Weighted(*item), option)
        elif isinstance(item, Iterable) and not isinstance(item, str | bytes):
            yield from _entries(item, option)
        elif not is_blank(item):
            yield _gene(item, option), 1.0


def _text(name: object) -> str:
    return str(decoded(name))


def _gene(name: object, option: str) -> str:
    if not isinstance(name, str | bytes):
        remedy = "Use adata.var_names[...] for positions or a mask, and `.astype(str)` for numeric ids."
        raise ValueError(f"`{option}` needs gene names, as strings, but has {name!r}. {remedy}")
    return _text(name)


def _is_weight(value: object) -> bool:
    return isinstance(value, Real) and not is_blank(value)


def _is_weight_series(genes: object) -> bool:
    if not isinstance(genes, pd.Series) or pd.api.types.is_numeric_dtype(genes.index):
        return False
    return pd.api.types.is_numeric_dtype(genes) or all(_is_weight(item) or direction(item) for item in genes)


def _weight(entry: Weighted, option: str) -> float:
    weight = direction(entry.weight) or number(entry.weight)
    if not math.isfinite(weight):
        raise ValueError(
            f"`{option}` gives {entry.gene!r} the weight {entry.weight!r}. Give a finite number, 'up' or 'down'."
        )
    return weight


def _is_split_by_direction(genes: Mapping[object, object]) -> bool:
    """Tell a dict such as {"up": genes, "down": genes}."""
    return bool(genes) and all(map(direction, genes))
