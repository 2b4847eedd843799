"""Telling a table's layout, and taking the gene lists out of it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import pandas as pd

from lamb._adata.messages import listing

# The headers that decoupler, MSigDB, scanpy, Seurat, WGCNA, Hotspot and this package use, the least ambiguous first.
_GENE_HEADERS = (
    *("target", "gene", "genesymbol", "officialgenesymbol", "symbol", "genename", "genes", "genesymbols", "symbols"),
    *("feature", "features", "marker", "markers", "names", "targets", "geneid", "ensemblid"),
)
_SET_HEADERS = (
    *("set", "source", "geneset", "setname", "gsname", "term", "pathway", "signature", "program", "programme"),
    *("module", "cluster", "group", "celltype", "tf", "name"),
)
_WEIGHT_HEADERS = ("givenweight", "weight", "weights", "mor", "sign", "direction")


@dataclass(frozen=True)
class Extracted:
    """Each set's entries, not yet checked, and the cells that were skipped as headings of lists of genes."""

    sets: dict[object, object]
    headings: list[str] = field(default_factory=list)


def is_blank(value: object) -> bool:
    """Tell the padding of a short list."""
    if isinstance(value, str):
        return not value.strip()
    return value is None or value is pd.NA or (pd.api.types.is_float(value) and value != value)


def gene_header(headers: Iterable[object]) -> int | None:
    """Find the column whose header says that it holds genes."""
    return _find(headers, _GENE_HEADERS)


def set_header(headers: Iterable[object]) -> int | None:
    """Find the column whose header says that it holds the sets' names."""
    return _find(headers, _SET_HEADERS)


def extract_sets(frame: pd.DataFrame, place: str, name: str = "genes") -> Extracted:
    """Read a row per set and gene, a column of genes per set, or genes × sets weights.

    `name` is that of the set in a table that holds one and does not name it.
    """
    frame = _tidied(frame)
    genes, sets = gene_header(frame.columns), set_header(frame.columns)
    text = [i for i in range(frame.shape[1]) if not _is_numeric(frame.iloc[:, i])]
    repeating = [i for i in range(frame.shape[1]) if _repeats(frame.iloc[:, i])]
    if genes is None and len(others := [i for i in text if i != sets]) == 1 and sets in repeating:
        genes = others[0]
    if genes is None and len(text) == 2 and len(others := [i for i in text if i in repeating]) == 1:
        sets, genes = others[0], next(i for i in text if i not in others)
    if genes is None and len(text) == 1 and text[0] == 0 and frame.shape[1] > 1:
        genes, sets = 0, None
    if genes is None:
        if 0 < len(text) < frame.shape[1] or repeating:  # Numbers in every column are ids.
            raise _unclear(frame, place)
        lists = {header: column.tolist() for header, column in _by_header(frame, place).items()}
        return Extracted(dict(lists.items()), [str(header) for header in frame.columns])

    weights = _find(frame.columns, _WEIGHT_HEADERS[:1] if "core" in frame.columns else _WEIGHT_HEADERS)
    if sets is None and (others := [i for i in text if i not in (genes, weights)]):
        if len(others) > 1 or others[0] not in repeating:
            raise _unclear(frame, place)
        sets = others[0]
    if sets is None and weights is None and frame.shape[1] > 1:
        matrix = frame.set_index(frame.columns[genes]).apply(pd.to_numeric, errors="coerce")
        return Extracted(
            {header: column[column.fillna(0) != 0] for header, column in _by_header(matrix, place).items()}
        )
    entries = frame.iloc[:, genes].tolist()
    if weights is not None:
        entries = [
            None if is_blank(g) else Weighted(g, w) for g, w in zip(entries, frame.iloc[:, weights], strict=True)
        ]
    if sets is None:
        return Extracted({name: entries})
    lists = {}
    for owner, gene, entry in zip(frame.iloc[:, sets].tolist(), frame.iloc[:, genes].tolist(), entries, strict=True):
        if not is_blank(owner):
            lists.setdefault(owner, []).append(entry)
        elif not is_blank(entry):
            raise ValueError(
                f"In {place}, the column {frame.columns[sets]!r} is empty in the row of {gene!r}. "
                "Name a set in every row, or drop the rows that have none."
            )
    return Extracted(dict(lists.items()))


@dataclass(frozen=True, slots=True)
class Weighted:
    """A gene and its weight, as they were given."""

    gene: object
    weight: object


def _find(headers: Iterable[object], wanted: tuple[str, ...]) -> int | None:
    plain = [re.sub(r"[\W_]", "", str(header)).lower() for header in headers]
    return next((plain.index(header) for header in wanted if header in plain), None)


def _tidied(frame: pd.DataFrame) -> pd.DataFrame:
    """Make an index of names a column, and drop the row numbers and empty columns that saving a table leaves."""
    frame = frame.set_axis(frame.columns.to_flat_index(), axis=1)
    named = gene_header(frame.columns) is not None
    if isinstance(frame.index, pd.MultiIndex) or (named and set_header([frame.index.name]) is not None):
        frame = frame.reset_index(allow_duplicates=True)
    elif not named and len(frame) and not _is_numeric(frame.index.to_series()):
        frame = frame.reset_index(names=frame.index.name or "gene", allow_duplicates=True)
    unnamed = [re.fullmatch(r"\s*|Unnamed: \d+", str(header)) is not None for header in frame.columns]
    return frame.iloc[:, [i for i, bare in enumerate(unnamed) if not (bare and _is_filler(frame.iloc[:, i]))]]


def _present(column: pd.Series) -> list[object]:
    return [value for value in column.tolist() if not is_blank(value)]


def _is_filler(column: pd.Series) -> bool:
    return not _present(column) or _is_numeric(column)


def _is_numeric(column: pd.Series) -> bool:
    values = _present(column.head(100))
    return bool(values) and all(isinstance(value, int | float) or _is_number(value) for value in values)


def _is_number(value: object) -> bool:
    return isinstance(value, str) and re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", value) is not None


def _repeats(column: pd.Series) -> bool:
    """Tell a column of labels from one of genes, which are listed about once each."""
    values = [str(value) for value in _present(column)]
    return 0 < 2 * len(set(values)) <= len(values)


def _by_header(frame: pd.DataFrame, place: str) -> dict[object, pd.Series]:
    if not frame.columns.is_unique:
        repeated = list(frame.columns[frame.columns.duplicated()].unique())
        raise ValueError(f"{place} has several columns called {listing(repeated)}. Give each set its own name.")
    return dict(frame.items())


def _unclear(frame: pd.DataFrame, place: str) -> ValueError:
    return ValueError(
        f"Cannot tell which of the columns {listing(list(frame.columns))} of {place} hold the sets and the genes. "
        "Call them 'set' and 'gene' (and 'weight'), or give a table with only a column of gene names per set."
    )
