"""The one reader of genes and of sets of genes, in whatever form they are given."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.genesets.files import is_path, read_file
from lamb._adata.genesets.table_layouts import Extracted, Weighted, extract_sets, is_blank
from lamb._adata.store.result import Result
from lamb._adata.store.tables import ranked_members

Genes: TypeAlias = str | os.PathLike[str] | Iterable[Any]
GeneSets: TypeAlias = Mapping[Any, Any] | pd.DataFrame | pd.Series | AnnData | str | os.PathLike[str] | Iterable[Any]
#: A set's genes in their order, each with its weight: 1 in a plain list, and never 0.
Weights: TypeAlias = dict[str, float]

_DIRECTIONS = dict.fromkeys(("up", "+", "pos", "positive"), 1.0) | dict.fromkeys(
    ("down", "dn", "-", "neg", "negative"), -1.0
)


@dataclass(frozen=True)
class GeneLists:
    """Named sets, not yet matched to any data."""

    sets: dict[str, Weights]
    #: The cells of a table or file that were skipped as headings.
    headings: list[str]
    #: Another name for some genes, which the result that they come from knows.
    aliases: Mapping[str, str]


def read_sets(
    sets: GeneSets | Extracted, key: str = "lamb", option: str = "sets", *, allow_none: bool = False
) -> GeneLists:
    """Read named sets. `key` is the result to take from an AnnData."""
    extracted = _extracted(sets, key, option)
    lists: dict[str, Weights] = {}
    for name, genes in _flattened(extracted.sets, key, option):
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


def names_sets(value: object) -> bool:
    """Tell a form that holds named sets from one that holds the genes of one."""
    if isinstance(value, AnnData | pd.DataFrame) or is_path(value):
        return True
    if not isinstance(value, Mapping) or _has_directions(value):
        return False
    return not all(
        _direction(item) or not isinstance(item, Iterable | AnnData | os.PathLike) for item in value.values()
    )


def _extracted(sets: Any, key: str, option: str) -> Extracted:
    if isinstance(sets, Extracted):
        return sets
    if isinstance(sets, AnnData):
        result = Result(sets, key)
        members = ranked_members(result.members)
        lists: dict[object, Any] = {name: [] for name in result.ids}
        weights = members.get("given_weight", np.ones(len(members)))
        for name, gene, weight in zip(members["set"].tolist(), members["gene"].tolist(), weights, strict=True):
            lists[name].append(Weighted(gene, weight))
        return Extracted(lists)
    if is_path(sets) or (isinstance(sets, str) and os.path.isfile(sets)):  # noqa: PTH113 (Path raises for long text.)
        return read_file(Path(sets))
    if isinstance(sets, pd.DataFrame):
        return extract_sets(sets, f"`{option}`")
    if isinstance(sets, pd.Series) and not isinstance(sets.index, pd.RangeIndex):
        if any(isinstance(item, Iterable) and not isinstance(item, str) for item in sets):
            return Extracted(dict(sets.items()))
        if sets.index.is_unique and not pd.api.types.is_float_dtype(sets) and sets.dtype != bool:  # Each gene's module.
            return extract_sets(pd.DataFrame({"set": sets.array, "gene": sets.index}).dropna(), f"`{option}`")
        if not pd.api.types.is_numeric_dtype(sets):
            return extract_sets(pd.DataFrame({"set": sets.index, "gene": sets.array}), f"`{option}`")
    if isinstance(sets, Mapping) and all(isinstance(item, Real) for item in sets.values()) and sets:
        raise TypeError(f"`{option}` maps names to numbers. Give the weights of one set as a dict {{'name': weights}}.")
    if isinstance(sets, Mapping):
        return Extracted(dict(sets))
    if isinstance(sets, list | tuple) and sets and all(map(names_sets, sets)):
        return _joined([_extracted(part, key, option) for part in sets], option)
    given = f"the text {sets[:60]!r}, which is no file" if isinstance(sets, str) else f"a {type(sets).__name__}"
    raise TypeError(
        f"`{option}` must be a dict such as {{'name': genes}}, a DataFrame, an AnnData, or the path of a GMT, CSV or "
        f"TSV file, not {given}."
    )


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


def _flattened(sets: Mapping[object, object], key: str, option: str) -> Iterator[tuple[str, object]]:
    """Name the sets of a collection within a collection "outer: inner"."""
    for given, genes in sets.items():
        name = ": ".join(map(_text, given)) if isinstance(given, tuple) else _text(given)
        if not names_sets(genes):
            yield name, genes
            continue
        place = f"{option}[{name!r}]"
        inner = list(_flattened(_extracted(genes, key, place).sets, key, place))
        if len(inner) == 1 and not isinstance(genes, Mapping):
            yield name, inner[0][1]
        else:
            yield from ((f"{name}: {part}", part_genes) for part, part_genes in inner)


def _entries(genes: Any, option: str) -> Iterator[tuple[str, float]]:
    if isinstance(genes, pd.DataFrame | AnnData) or is_path(genes):
        lists = read_sets(genes, option=option).sets
        if len(lists) > 1:
            raise ValueError(f"`{option}` must be one list of genes, but this table or file has {len(lists)} sets.")
        yield from next(iter(lists.values())).items()
    elif isinstance(genes, Mapping) and _has_directions(genes):
        for direction, part in genes.items():
            yield from ((gene, _direction(direction) * abs(weight)) for gene, weight in _entries(part, option))
    elif isinstance(genes, Mapping) and names_sets(genes):
        yield from _entries(list(genes.values()), option)
    elif isinstance(genes, Mapping) or _is_weight_series(genes):
        yield from _entries(
            [gene if weight is None else Weighted(gene, weight) for gene, weight in genes.items()], option
        )
    elif isinstance(genes, str | bytes | Weighted) or not isinstance(genes, Iterable):
        yield from _entries([genes], option)
    else:
        items = np.atleast_1d(genes).tolist() if isinstance(genes, np.ndarray) else genes
        for item in sorted(items, key=str) if isinstance(items, set | frozenset) else items:
            if isinstance(item, str) and item.strip():  # By far the most common case comes first.
                yield str(item), 1.0
            elif isinstance(item, Weighted):
                yield _gene(item.gene, option), _weight(item, option)
            elif isinstance(item, tuple | list) and len(item) == 2 and _is_weight(item[1]):
                yield _gene(item[0], option), _weight(Weighted(*item), option)
            elif isinstance(item, Iterable) and not isinstance(item, str | bytes):
                yield from _entries(item, option)
            elif not is_blank(item) and item != b"":
                yield _gene(item, option), 1.0


def _text(name: object) -> str:
    return name.decode() if isinstance(name, bytes) else str(name)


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
    return pd.api.types.is_numeric_dtype(genes) or all(_is_weight(item) or _direction(item) for item in genes)


def _weight(entry: Weighted, option: str) -> float:
    given: Any = entry.weight
    try:
        weight = _direction(given) or float(given.replace("−", "-") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        weight = math.nan
    if not math.isfinite(weight):
        raise ValueError(f"`{option}` gives {entry.gene!r} the weight {given!r}. Give a finite number, 'up' or 'down'.")
    return weight


def _direction(word: object) -> float:
    """Read a word such as "up" as ±1, and anything else as 0."""
    return _DIRECTIONS.get(word.strip().lower(), 0.0) if isinstance(word, str) else 0.0


def _has_directions(genes: Mapping[object, object]) -> bool:
    return bool(genes) and all(map(_direction, genes))
